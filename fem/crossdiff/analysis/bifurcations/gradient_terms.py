"""The Taylor terms of a model's flow and advection, in the fields and their slopes."""

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import NDArray

from crossdiff.analysis.uniform import UniformSystem, compiled
from crossdiff.arrays import Array
from crossdiff.model.model import Model
from crossdiff.model.symbols import derivative, without_slopes

# Terms that cancel, as the mean of u ∂u/∂x does, leave this share of their sizes.
_CANCELS = 1e-13


@lru_cache(maxsize=64)
def _terms(
    model: Model, order: int, dtype: type
) -> tuple[np.ndarray, list[int], Callable[..., Array]]:
    """The places of the derivatives that are not zero, which entry each has, and the entries.

    A place is a row and `order` variables. Each is numbered 4·field + part, where the part is 0 for
    f or the field itself, and 1 + the axis for a component of G or of the gradient.
    """
    variables = [
        variable
        for field, u in enumerate(model.state_symbols)
        for variable in (u, *model.slope_symbols[3 * field : 3 * field + 3])
    ]
    rows = [
        entry
        for field, (f, flow) in enumerate(zip(model.advection, model.flow, strict=True))
        for entry in (f, *map(sympy.Add, flow, model.downhill[field, :]))
    ]
    found: dict[tuple[int, ...], sympy.Expr] = {(row,): e for row, e in enumerate(rows)}
    for done in range(order):
        found = {
            (*place, number): derivative(entry, variable)
            for place, entry in found.items()
            for number, variable in enumerate(variables)
            if (not done or number >= place[-1]) and entry.has(variable)
        }
    found = {place: e for place, entry in found.items() if (e := without_slopes(entry)) != 0}
    pairs = [
        ((row, *turned), which)
        for which, (row, *rest) in enumerate(found)
        for turned in sorted(set(itertools.permutations(rest)))
    ]
    places = np.array([place for place, _ in pairs], int).reshape(-1, order + 1)
    entries = [e.subs(sympy.zoo, sympy.nan) for e in found.values()]
    return places, [which for _, which in pairs], compiled(model, entries, dtype)


class GradientTerms:
    """Those of one order, at a uniform state."""

    def __init__(self, system: UniformSystem, state: Array, order: int) -> None:
        self._places, which, function = _terms(system.model, order, system.dtype)
        self.values, self._size = function(*state, *system.parameters.values())[which], system.size

    def of(self, shapes: Sequence[np.ndarray], vectors: Sequence[Array]) -> NDArray[np.complex128]:
        """For the waves shape · exp(i k·x), the shape of the wave whose k is the sum of theirs."""
        rows, *variables = self._places.T
        terms = self.values * np.append(1, 1j * sum(vectors))[rows % 4]
        for shape, k, variable in zip(shapes, vectors, variables, strict=True):
            terms = terms * np.outer(shape, np.append(1, 1j * k)).ravel()[variable]
        into = rows // 4 == np.arange(self._size)[:, None]
        total = into @ terms
        return np.where(np.abs(total) > _CANCELS * (into @ np.abs(terms)), total, 0)

    def is_even_in(self, axis: int) -> bool:
        return not self.values[(self._places % 4 == 1 + axis).sum(axis=1) % 2 == 1].any()
