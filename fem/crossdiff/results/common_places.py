"""One set of places for frames that may lie on different meshes, and the frames' values there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array, Indices
from crossdiff.case.growing import growth_at
from crossdiff.case.loading import load_case
from crossdiff.errors import InputError
from crossdiff.results.fields import StoredField
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result, frames_of

# Places that agree to so many digits of the domain's extent are one.
_DIGITS = 12


@dataclass(frozen=True, eq=False)
class Frame:
    """A place p of the domain before its growth is now at `origin` + (p - `origin`) `factors`."""

    result: Result
    field: StoredField
    origin: Array
    factors: Array

    def nodes(self) -> Array:
        """Before the growth."""
        points = np.concatenate([patch.points for patch in self.field.patches()])
        return np.asarray(self.origin + (points - self.origin) / self.factors)

    def grown(self, points: Array, axis: int | slice = slice(None)) -> Array:
        return np.asarray(self.origin[axis] + (points - self.origin[axis]) * self.factors[axis])


def frames_in(result: Result) -> list[Frame]:
    axes = result.summary["axes"]
    origin, factors = np.zeros(axes), np.ones((len(result.times), axes))
    if result.summary.get("grows"):
        case = load_case(result.folder / CASE)
        assert case.domain is not None
        origin = np.array(case.domain.origin[:axes])
        factors = growth_at(case.domain, case.parameters, np.array(result.times), axes).T
    return [
        Frame(result, f, origin, own) for f, own in zip(frames_of(result), factors, strict=True)
    ]


def _rounded(points: Array, extent: float) -> Array:
    return np.round(points, _DIGITS - int(np.ceil(np.log10(extent)))) + 0.0


def _line(places: Array) -> Array:
    """Each once, in order, and without the round-off that would hide x = 0 from a selection."""
    line = np.sort(places)
    extent = np.abs(line).max()
    return _rounded(line[np.diff(line, prepend=-np.inf) > 10.0**-_DIGITS * extent], extent)


def _finest(lines: Sequence[Array]) -> Array:
    """Places of these lines that are, everywhere, about as dense as the densest of them."""
    lines = list({line.tobytes(): line for line in lines}.values())
    if len(lines) == 1:
        return lines[0]
    places = np.unique(np.concatenate(lines))
    wanted = np.full(len(places), np.inf)
    for line in lines:
        wanted = np.minimum(wanted, np.interp(places, line, np.gradient(line), np.inf, np.inf))
    counts = np.append(0, np.cumsum(np.diff(places) / np.minimum(wanted[1:], wanted[:-1])))
    return np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, places)


class CommonPlaces:
    """The `lines` of a grid, or else the `points` that are the nodes of the largest mesh.

    `counts` asks for an even grid over the bounding box.
    """

    def __init__(self, frames: Sequence[Frame], counts: Sequence[int] | None) -> None:
        meshes = list({frame.field.folder: frame for frame in frames}.values())
        self.lines: list[Array] | None = None
        self._own: tuple[Path, Indices] | None = None
        self._latest: tuple[Path, Callable[[StoredField], Array]] | None = None
        summary = meshes[0].result.summary
        if counts:
            ends = np.vstack([(nodes.min(0), nodes.max(0)) for nodes in map(Frame.nodes, meshes)])
            along = zip(_rounded(ends, np.abs(ends).max()).T, counts, strict=True)
            self.lines = [np.linspace(x.min(), x.max(), count) for x, count in along]
        elif summary["box"] or summary["axes"] <= 1:
            by_mesh = [[*map(_line, mesh.nodes().T)] for mesh in meshes]
            self.lines = [_finest(lines) for lines in zip(*by_mesh, strict=True)]
        else:
            largest = max(meshes, key=_size)
            nodes = largest.nodes()
            kept = np.arange(len(nodes))
            if len(largest.field.ranks()) > 1:  # they share the nodes between them
                places = _rounded(nodes, np.abs(nodes).max())
                kept = np.sort(np.unique(places, axis=0, return_index=True)[1])
            self._own, self.points = (largest.field.folder, kept), nodes[kept]
        self.shape = (len(self.points),) if self.lines is None else tuple(map(len, self.lines))

    @cached_property
    def points(self) -> Array:
        assert self.lines is not None
        grid = np.meshgrid(*self.lines, indexing="ij")
        return np.reshape(grid, (len(grid), int(np.prod(self.shape)))).T

    def values(self, frame: Frame) -> Array:
        """(*shape, species). They are NaN outside the frame's domain."""
        if self._latest is None or self._latest[0] != frame.field.folder:
            self._latest = frame.field.folder, self._sampler(frame)
        return self._latest[1](frame.field).reshape(*self.shape, -1)

    def _sampler(self, frame: Frame) -> Callable[[StoredField], Array]:
        if (nodes := self._own_nodes(frame)) is not None:
            return lambda field: field.at_nodes()[nodes]
        return frame.field.sampler(frame.grown(self.points))

    def _own_nodes(self, frame: Frame) -> Indices | None:
        """The node at each place, if the places are all nodes of this frame."""
        if self.lines is None:
            return self._own[1] if self._own and self._own[0] == frame.field.folder else None
        if not self.lines:
            return np.zeros(1, int)
        nodes, index, is_on = frame.nodes(), [], np.True_
        for line, x in zip(self.lines, nodes.T, strict=True):
            index.append(np.searchsorted((line[1:] + line[:-1]) / 2, x))
            is_on = is_on & (
                np.abs(x - line[index[-1]]) <= 10.0 ** (1 - _DIGITS) * np.abs(line).max()
            )
        found = np.full(self.shape, -1)
        found[tuple(each[is_on] for each in index)] = np.flatnonzero(is_on)
        return found.ravel() if found.min() >= 0 else None


def _size(frame: Frame) -> tuple[float, int]:
    """The extent of its domain, and then the bytes of its mesh, which need not be read for that."""
    extent = np.ptp(frame.result.summary["bounds"], axis=0).max()
    files = frame.field.folder.glob("mesh_*.npz")
    return float(f"{extent:.3g}"), sum(path.stat().st_size for path in files)


def grid_counts(grid: int | Sequence[int] | None, result: Result) -> list[int] | None:
    if grid is None:
        return None
    axes, counts = result.summary["axes"], np.ravel(grid)
    if not axes or result.summary["dimension"] < axes:
        raise InputError("grid: only a domain that fills a part of its space can be put on a grid.")
    if counts.dtype.kind not in "iu" or len(counts) not in (1, axes) or counts.min() < 2:
        raise InputError(f"grid: give a count from 2 up, or one for each of the {axes} axes.")
    if (total := np.resize(counts, axes).prod(dtype=float)) > limits.PIXELS:
        raise InputError(f"grid: this has {total:,.0f} points; the limit is {limits.PIXELS:,}.")
    return [*np.resize(counts, axes).tolist()]
