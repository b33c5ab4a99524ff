"""Adds the inputs to a system whose own equations for them are 0 = -w."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.delays import Delays
from crossdiff.discrete.inputs.sums import Sums
from crossdiff.discrete.matrices import consistent_mass
from crossdiff.model.symbols import symbol

if TYPE_CHECKING:
    from crossdiff.discrete.system import System

# An anchor is this share of the rate at which diffusion damps the longest wave.
_ANCHOR = 0.01


class InputTerms:
    """With them the rows of F are M (L[argument] - w).

    `System.jacobian` holds what is local. If the model `is_nonlocal`, `subtract_change` adds the rest.
    """

    def __init__(self, system: "System") -> None:
        self.system, self.delays = system, Delays(system)
        self.is_nonlocal = bool(system.model.sums)
        self.keeps_tails = False
        """Whether minute values must be free of the round-off of large ones far away, as ahead of a front."""
        self._mass = None if system.lumped else consistent_mass(system.space)
        self._work: Any = self._mass and self._mass.createVecs()

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.system)

    def load(self, values: Array) -> Array:
        """M times one value for each owned node."""
        if self._mass is None:
            return np.asarray(self.system.weights * values)
        given, result = self._work
        given.array[:] = values
        self._mass.mult(given, result)
        return np.asarray(result.array_r)

    def subtract_from(self, t: float, u: Any, out: Any) -> None:
        """Completes the residual M u' - F."""
        state, rows, delays = (
            self.system.by_node(u),
            out.array.reshape(-1, self.system.width),
            self.delays,
        )
        for w, species, (known, own) in zip(
            delays.fields, delays.sources, delays.parts(t), strict=True
        ):
            rows[:, w] -= self.load(known + own * state[:, species] if own else known)
        if self.is_nonlocal:
            for w, values in zip(self.sums.fields, self.sums.values(t, state), strict=True):
                rows[:, w] -= self.load(values)

    def fill(self, t: float, state: Array) -> None:
        """Gives each input in `state` its value, in turn, as its argument may hold earlier ones."""
        delays, sums = self.delays, self.sums
        for w, species, (known, own) in zip(
            delays.fields, delays.sources, delays.parts(t), strict=True
        ):
            state[:, w] = known + own * state[:, species]
        for number, (w, linear) in enumerate(zip(sums.fields, sums.maps, strict=True)):
            state[:, w] = linear(sums.arguments.values(t, state)[number])

    def linearize(self, t: float, u: Any) -> None:
        """Fix the state about which `subtract_change` acts."""
        if self.is_nonlocal:
            self.sums.linearize(t, self.system.by_node(u))

    def subtract_change(
        self, x: Any, out: Any, transposed: bool = False, single: bool = False
    ) -> None:
        """Adds the nonlocal part of (shift M - ∂F/∂u) x to `out`, or that of the transpose."""
        if not self.is_nonlocal:
            return
        system = self.system
        given, rows = system.by_node(x), out.array.reshape(-1, system.width)
        for w, linear, slopes in self.sums.linearized:
            if transposed:
                change = linear.change(self.load(given[:, w]), transposed=True)
                for field, slope in slopes:
                    rows[:, field] -= slope * change
            else:
                real = np.float32 if single and not self.keeps_tails else np.float64
                first, *others = (
                    np.multiply(slope, given[:, field], out=np.empty(len(given), real))
                    for field, slope in slopes
                )
                rows[:, w] -= self.load(linear.change(sum(others, first)))
        for field, _, value in self._anchors:
            rows[:, field] += value * self.load(given[:, field])

    @cached_property
    def _anchors(self) -> list[tuple[int, int, float]]:
        """They make the local Jacobian regular, and `subtract_change` takes them out again."""
        if not (loose := loose_fields(self.system)):
            return []
        system, ones = self.system, np.ones((1, self.system.width))
        spread = system.coefficients(0.0, system.space.bounds.mean(axis=0)[None], ones)[0, 0]
        rates = _ANCHOR * system.sample_k2[:2].max() * np.nan_to_num(spread.diagonal(), posinf=0)
        return [(field, field, -float(rates[field]) or -1.0) for field in loose]

    def couplings(self, t: float) -> list[tuple[int, int, float]]:
        """The entries that the inputs add to J, as row, column and value."""
        delays = self.delays
        weights = (own for _, own in delays.parts(t))
        return [*zip(delays.fields, delays.sources, weights, strict=True), *self._anchors]


def loose_fields(system: "System") -> list[int]:
    """The unknowns of constraints whose level only a sum over space sets."""
    model, case = system.model, system.case
    held = {c.species for c in (*case.boundary, *case.held) if c.kind == "value"}
    return [
        field
        for field, name in enumerate(model.species)
        if field >= model.evolving and name not in held and model.jacobian[field, field] == 0
        if any(each.argument.has(symbol(name)) for each in model.sums)
    ]
