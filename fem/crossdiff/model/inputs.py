"""The inputs w of a model: linear maps of pointwise expressions, over time or over space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import sympy

type Kind = Literal["delay", "convolve", "mean", "integral"]


@dataclass(frozen=True)
class Input:
    """The auxiliary `field` w = L[`argument`], where the argument has no gradients.

    Its equation in the model is 0 = argument - w, as if L were the identity. The analysis multiplies
    the argument by L's factor for a wave; the solvers put L's action on a vector in its place.
    The argument of a delay is one species; any other may hold earlier inputs.
    """

    field: str
    kind: Kind
    argument: sympy.Expr
    shape: sympy.Expr = sympy.S.Zero
    """A delay's lag, or a kernel as a function of `DISTANCE`."""
    reflects: bool = False
    """Whether a convolution mirrors its argument in the sides of a box."""

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Input":
        return replace(self, argument=change(self.argument), shape=change(self.shape))
