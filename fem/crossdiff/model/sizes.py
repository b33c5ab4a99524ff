"""The sizes of the species that the kinetics themselves suggest, in whatever units they have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model import kinks


@dataclass(frozen=True)
class NaturalSizes:
    """At `sizes`, terms that are added still differ from their mean by up to e^`imbalance`."""

    sizes: Array
    imbalance: float


def natural_sizes(
    kinetics: Sequence[sympy.Expr],
    variables: Sequence[sympy.Symbol],
    values: Mapping[sympy.Symbol, float],
) -> NaturalSizes:
    """The sizes of `variables`, the species first, at which the terms are most alike.

    Terms that are added should be equal, arguments of functions 1, and each f_i/u_i the same
    rate. That is a linear least-squares problem in the logarithms, so a change of units moves
    its solution by just that change. What it leaves open is a symmetry of the kinetics.
    """
    balance = _Balance(variables, values)
    rates = (balance.magnitude(sympy.S(f)) for f in kinetics)
    balance.equate([f - own for f, own in zip(rates, balance.unit, strict=False) if f is not None])
    rows = np.array([np.zeros(len(variables) + 1), *balance.rows])
    logs = np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=1e-10)[0]
    imbalance = np.abs(rows @ np.append(logs, 1)).max()
    return NaturalSizes(np.exp(np.clip(logs, -600, 600)), float(imbalance))


class _Balance:
    """A magnitude is the row r with log|expression| ≈ r · (log variables, 1); `rows` should vanish."""

    def __init__(
        self, variables: Sequence[sympy.Symbol], values: Mapping[sympy.Symbol, float]
    ) -> None:
        self.unit, self.rows = np.eye(len(variables) + 1), list[Array]()
        self._variables = dict(zip(variables, self.unit, strict=False))
        self._numbers = {name: sympy.Float(float(value)) for name, value in values.items()}

    def equate(self, magnitudes: Sequence[Array]) -> Array | None:
        if not magnitudes:
            return None
        mean = np.asarray(sum(magnitudes) / len(magnitudes))
        self.rows += [magnitude - mean for magnitude in magnitudes]
        return mean

    def _is_constant(self, part: sympy.Expr) -> bool:
        return bool(part.free_symbols.isdisjoint(self._variables))

    def _value(self, constant: sympy.Expr) -> sympy.Expr:
        """1 stands in for what has no real value; the kinetics are refused elsewhere."""
        value = constant.xreplace(self._numbers).evalf()
        return value if value.is_Float or value == 0 else sympy.S.One

    def magnitude(self, part: sympy.Expr) -> Array | None:
        """None if it is zero."""
        if part in self._variables:
            return self._variables[part]
        if self._is_constant(part):
            size = abs(self._value(part))
            if 1e-300 < float(size) < math.inf:  # spares SymPy's slow logarithm
                return self.unit[-1] * math.log(size)
            return self.unit[-1] * float(sympy.log(size)) if size else None
        if part.is_Pow and self._is_constant(part.exp):
            base = self.magnitude(part.base)
            return None if base is None else float(self._value(part.exp)) * base
        known = len(self.rows)
        inner = [m for m in map(self.magnitude, part.args) if m is not None]
        if part.is_Mul:
            if len(inner) == len(part.args):
                return np.asarray(sum(inner))
            del self.rows[known:]
            return None
        if part.is_Add or isinstance(part, kinks.fabs | kinks.fmax):
            return self.equate(inner)
        if isinstance(part, kinks.step | sympy.atan2):
            self.equate(inner)
        else:
            self.rows += inner
        return 0 * self.unit[-1]
