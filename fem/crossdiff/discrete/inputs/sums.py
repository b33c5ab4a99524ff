"""The inputs that sum over space: means, integrals and convolutions."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.arguments import Arguments
from crossdiff.errors import InputError
from crossdiff.model.inputs import Input

if TYPE_CHECKING:
    from crossdiff.discrete.system import System


class LinearMap(Protocol):
    """L, between values at the owned nodes. All calls are collective."""

    @property
    def gain(self) -> float:
        """A bound on |L f| over |f|."""

    @property
    def width(self) -> float:
        """A typical distance over which it moves things; zero if it acts everywhere alike."""

    def __call__(self, values: Array) -> Array: ...

    def change(self, values: Array, transposed: bool = False) -> Array:
        """For a change of the argument."""

    def response(self, k2: Array) -> Array:
        """The factor on a wave."""

    def error(self, values: Array) -> float:
        """The relative error that the mesh's own estimate does not show."""


class Total:
    """The integral, or the mean."""

    def __init__(self, system: "System", is_mean: bool) -> None:
        self.system, self.gain = system, 1.0 if is_mean else system.measure
        self.width = 0.0
        self._weights = system.weights * (self.gain / system.measure)

    def __call__(self, values: Array) -> Array:
        return self.change(values)

    def change(self, values: Array, transposed: bool = False) -> Array:
        if transposed:
            return np.asarray(self._weights * self.system.comm.allreduce(values.sum()))
        return np.full(len(values), self.system.comm.allreduce(float(self._weights @ values)))

    def response(self, k2: Array) -> Array:
        return np.asarray(self.gain * (k2 == 0))

    def error(self, values: Array) -> float:
        return 0.0


def _map_of(system: "System", term: Input) -> LinearMap:
    if term.kind != "mean" and not system.space.dimension:
        raise InputError(f"[equations]: {term.kind}() sums over space, so it needs a [domain].")
    if term.kind != "convolve":
        return Total(system, term.kind == "mean")
    from crossdiff.discrete.inputs.convolution import Convolution  # SciPy's FFT is slow to load

    return Convolution(system, term.shape, term.reflects)


class Sums:
    """Input number i is the field `fields[i]` = `maps[i]` of its argument."""

    def __init__(self, system: "System") -> None:
        self.system, terms = system, system.model.sums
        self.fields = [system.model.fields.index(term.field) for term in terms]
        self.arguments = Arguments(system, [term.argument for term in terms])
        shared: dict[object, LinearMap] = {}
        for term in terms:
            if (key := (term.kind, term.shape, term.reflects)) not in shared:
                shared[key] = _map_of(system, term)
        self.maps = [shared[term.kind, term.shape, term.reflects] for term in terms]
        self._slopes: list[list[tuple[int, Array]]] = []

    def values(self, t: float, state: Array) -> list[Array]:
        given = self.arguments.values(t, state)
        return [linear(values) for linear, values in zip(self.maps, given, strict=True)]

    def linearize(self, t: float, state: Array) -> None:
        self._slopes = [[] for _ in self.maps]
        slopes = self.arguments.slopes(t, state)
        for (number, field), slope in zip(self.arguments.entries, slopes, strict=True):
            self._slopes[number].append((field, slope))

    @property
    def linearized(self) -> list[tuple[int, LinearMap, list[tuple[int, Array]]]]:
        """For each input that depends on fields: its own, its map, and its argument's slope by each."""
        return [row for row in zip(self.fields, self.maps, self._slopes, strict=True) if row[2]]

    def on_waves(
        self, t: float, points: Array, state: Array, k2: Array | None, parameters: Any = None
    ) -> Array:
        """(k², points, fields, fields): what the inputs add to J. Without `k2`, the most that they can."""
        width = self.system.width
        found = np.zeros((1 if k2 is None else len(k2), len(points), width, width))
        slopes = self.arguments.slopes_at(t, points, state, parameters)
        for (number, field), slope in zip(self.arguments.entries, slopes, strict=True):
            linear = self.maps[number]
            factors = linear.gain if k2 is None else linear.response(k2)
            found[..., self.fields[number], field] = np.outer(factors, slope)
        return np.nan_to_num(found, posinf=0, neginf=0)

    def error(self, t: float, state: Array) -> float:
        given = self.arguments.values(t, state)
        return max(linear.error(values) for linear, values in zip(self.maps, given, strict=True))
