"""The data of [fields]: values on a grid or at scattered points, and between them."""

import functools
import hashlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array, Indices
from crossdiff.case.images import PICTURES, TIFFS, read_image
from crossdiff.case.points import column_names, read_points
from crossdiff.case.samples import Samples, file_name, read_samples
from crossdiff.errors import InputError, located
from crossdiff.model.names import find_name

# A place may lie this many spacings of the data outside them, and takes the nearest value.
_REACH = 2.0
# Between the samples of a smooth function: its slope over theirs, and a share beyond their range.
_OVERSHOOT, _SPARE_RANGE = 1.25, 0.01


class FieldData(ABC):
    is_image = False
    is_smooth = False
    samples: Samples | None = None
    """Those that a result keeps in its folder. Of other data it names the file."""
    spacing: float
    _steepest: Array
    """By axis, the largest slope."""

    def __init__(self, name: str, path: Path, axes: int, values: Array) -> None:
        self.name, self.path, self.axes = name, path, axes
        self._range = float(values.min()), float(values.max())
        self.warnings: list[str] = []

    def digest(self) -> str:
        if self.samples:
            return self.samples.digest
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @abstractmethod
    def values(self, points: Array, axis: int | None = None) -> Array:
        """Or their derivative along an `axis`. Points are (..., axes)."""

    @abstractmethod
    def lay_over(self, bounds: Array, is_surface: bool) -> None:
        """Tells the data their domain's lowest and highest x, y, z, before any value is asked for."""

    @abstractmethod
    def distances(self, points: Array) -> Array:
        """From the data, in units of how far they reach."""

    def bounds(self, low: Array, high: Array, axis: int | None = None) -> tuple[Array, Array]:
        if axis is not None:
            most = np.full(low.shape[:-1], self._steepest[axis])
            return -most, most
        middle, change = self.values((low + high) / 2), (high - low) / 2 @ self._steepest
        return np.maximum(middle - change, self._range[0]), np.minimum(
            middle + change, self._range[1]
        )

    def check_cover(self, points: Array) -> None:
        if len(points) and (far := self.distances(points[:, : self.axes])).max() > 1:
            point = ", ".join(f"{x:.6g}" for x in points[far.argmax(), : self.axes])
            raise InputError(
                f"[fields] {self.name}: the points do not cover the domain: none is near ({point})."
            )


class _OnGrid(FieldData):
    def __init__(self, name: str, path: Path, lines: Sequence[Array], values: Array) -> None:
        super().__init__(name, path, len(lines), values)
        self._values = values
        self._use(lines)

    def _use(self, lines: Sequence[Array]) -> None:
        self._lines, self.spacing = lines, min(float(np.diff(line).mean()) for line in lines)
        changes = (np.moveaxis(np.diff(self._values, axis=a), a, -1) for a in range(self.axes))
        slopes = (change / np.diff(line) for change, line in zip(changes, lines, strict=True))
        self._steepest = np.array([np.abs(slope).max() for slope in slopes])

    def lay_over(self, bounds: Array, is_surface: bool) -> None:
        """The grid has its own places."""

    def _stencil(self, line: Array, x: Array, is_slope: bool) -> tuple[Indices, Sequence[Array]]:
        """The first of the neighbours along one axis, and the weight of each."""
        cell = np.clip(np.searchsorted(line, x) - 1, 0, len(line) - 2)
        width = line[cell + 1] - line[cell]
        if is_slope:
            slope = (np.abs(x - np.clip(x, line[0], line[-1])) < 1e-9 * width) / width
            return cell, (-slope, slope)
        share = np.clip((x - line[cell]) / width, 0, 1)
        return cell, (1 - share, share)

    def values(self, points: Array, axis: int | None = None) -> Array:
        along = [
            self._stencil(line, points[..., a], a == axis) for a, line in enumerate(self._lines)
        ]
        flat, steps = self._values.ravel(), np.cumprod([1, *self._values.shape[:0:-1]])[::-1]

        def summed(a: int, index: Indices) -> Array:
            if a == self.axes:
                return flat[index]
            return np.asarray(
                sum(w * summed(a + 1, index + k * steps[a]) for k, w in enumerate(along[a][1]))
            )

        return summed(
            0, np.asarray(sum(first * step for (first, _), step in zip(along, steps, strict=True)))
        )

    def distances(self, points: Array) -> Array:
        gaps = (
            np.maximum((line[0] - x) / (line[1] - line[0]), (x - line[-1]) / (line[-1] - line[-2]))
            for line, x in zip(self._lines, points.T, strict=True)
        )
        return np.asarray(functools.reduce(np.maximum, gaps) / _REACH)


class _Smooth(_OnGrid):
    """Cubics through four evenly spaced neighbours. Data of one sign keep it."""

    is_smooth = True

    def __init__(self, name: str, path: Path, lines: Sequence[Array], values: Array) -> None:
        super().__init__(name, path, lines, values)
        self._steepest *= _OVERSHOOT
        low, high = self._range
        self.spacing = max(self.spacing, (high - low) / (self._steepest.max() or 1) or np.inf)
        spare = _SPARE_RANGE * (high - low)
        self._range = (
            max(low - spare, 0 if low >= 0 else -np.inf),
            min(high + spare, 0 if high <= 0 else np.inf),
        )

    def _stencil(self, line: Array, x: Array, is_slope: bool) -> tuple[Indices, Sequence[Array]]:
        """They reach a little beyond the ends, as a curved mesh may."""
        width = (line[-1] - line[0]) / (len(line) - 1)
        place = np.clip((x - line[0]) / width, -_REACH, len(line) - 1 + _REACH)
        first = np.clip(np.nan_to_num(place).astype(int) - 1, 0, len(line) - 4)
        a, b, c, d = (place - first - k for k in range(4))
        others = zip(((b, c, d), (a, c, d), (a, b, d), (a, b, c)), (-6, 2, -2, 6), strict=True)
        if is_slope:
            return first, [(p * q + q * r + r * p) / (n * width) for (p, q, r), n in others]
        return first, [p * q * r / n for (p, q, r), n in others]

    def values(self, points: Array, axis: int | None = None) -> Array:
        found = super().values(points, axis)
        return found if axis is not None else np.clip(found, *self._range)


class _Image(_OnGrid):
    """Pixels are cells that fill the domain's box, and the values belong to their centres."""

    is_image = True

    def __init__(self, name: str, path: Path, pixels: Array, periodic: Sequence[int]) -> None:
        for axis in range(pixels.ndim):
            ends = [(int(a == axis),) * 2 for a in range(pixels.ndim)]
            pixels = np.pad(pixels, ends, "wrap" if axis in periodic else "edge")
        self._shares = [(np.arange(count) - 0.5) / (count - 2) for count in pixels.shape]
        self._is_laid = False
        super().__init__(name, path, self._shares, pixels)

    def lay_over(self, bounds: Array, is_surface: bool) -> None:
        if not self._is_laid:  # a curved mesh changes its box a little as it adapts
            along = zip(*bounds, self._shares, strict=False)
            self._use([low + ((high - low) or 1) * shares for low, high, shares in along])
        self._is_laid = True


class _Scattered(FieldData):
    """Outside the points, and on a surface, the nearest one counts."""

    def __init__(self, name: str, path: Path, points: Array, values: Array) -> None:
        from scipy.spatial import KDTree

        super().__init__(name, path, points.shape[1], values)
        self._points, self._values, self._tree = points, values, KDTree(points)
        gaps = self._tree.query(points, [min(2 * self.axes, len(points) - 1) + 1])[0]
        self.spacing, self._reach = float(np.median(gaps)), _REACH * float(gaps.max())
        self._steepest, self._is_nearest = np.full(self.axes, 1e100), True
        self._is_on_surface = False

    def lay_over(self, bounds: Array, is_surface: bool) -> None:
        from scipy.spatial import Delaunay, QhullError

        self._is_on_surface = is_surface and self.axes == 3
        if not self._is_nearest or self._is_on_surface:
            return
        try:
            self._cells = Delaunay(self._points)
        except QhullError:
            raise InputError(
                f"[fields] {self.name}: the points lie on one line or plane, and fill no domain."
            ) from None
        corners = self._values[self._cells.simplices]
        slopes = (corners[:, None, :-1] - corners[:, None, -1:]) @ self._cells.transform[:, :-1]
        self._slopes, self._is_nearest = np.nan_to_num(slopes[:, 0]), False
        self._steepest = np.abs(self._slopes).max(axis=0)

    def values(self, points: Array, axis: int | None = None) -> Array:
        flat = points.reshape(-1, self.axes)
        result, outside = np.zeros(len(flat)), np.ones(len(flat), bool)
        # Before there is a mesh, only the guess at its cells asks for a slope, and gets zero.
        if self._is_on_surface and axis is not None:
            raise InputError(
                f"[fields] {self.name}: scattered points on a surface give no gradient. Give a formula."
            )
        if not self._is_nearest:
            cells = self._cells.find_simplex(flat)
            last, slopes, outside = self._cells.simplices[cells, -1], self._slopes[cells], cells < 0
            planes = self._values[last] + ((flat - self._points[last]) * slopes).sum(axis=1)
            result = np.where(outside, 0, planes if axis is None else slopes[:, axis])
        if axis is None:
            result[outside] = self._values[self._tree.query(flat[outside])[1]]
        return result.reshape(points.shape[:-1])

    def distances(self, points: Array) -> Array:
        is_outside = self._is_nearest or self._cells.find_simplex(points) < 0
        return np.asarray(self._tree.query(points)[0] / self._reach * is_outside)


def read_field(
    name: str, path: Path, axes: int, periodic: tuple[int, ...], domain: Hashable
) -> FieldData:
    """Cases with the same file and `domain` get the same object, and so equal expressions."""
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    if (status := path.stat()).st_size > limits.DATA_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.DATA_FILE_BYTES:,} bytes.")
    if path.suffix.lower() == ".npz":
        with located(path.name):
            return sampled_field(name, read_samples(path), axes)
    return _read(name, path, axes, periodic, (domain, status.st_mtime_ns, status.st_size))


def sampled_field(name: str, samples: Samples, axes: int) -> FieldData:
    """Equal samples give the same object, and so equal expressions."""
    if len(samples.places) > axes:
        raise InputError(f"the data have {len(samples.places)} coordinates; the domain has {axes}.")
    return _from_samples(name, samples)


@functools.cache  # as long as the expressions that hold them
def _from_samples(name: str, samples: Samples) -> FieldData:
    path, places = Path(file_name(name)), samples.places
    found: FieldData
    if samples.is_grid:
        found = (_Smooth if samples.is_smooth else _OnGrid)(name, path, places, samples.values)
    else:
        found = _Scattered(name, path, np.column_stack(places), samples.values)
    found.samples, found.is_image = samples, samples.grows
    return found


@functools.lru_cache(maxsize=16)
def _read(name: str, path: Path, axes: int, periodic: tuple[int, ...], key: Hashable) -> FieldData:
    if path.suffix.lower() not in (*PICTURES, *TIFFS):
        return _from_points(name, path, axes)
    with located(path.name):
        pixels, notes = read_image(path)
        if axes == 1 and pixels.shape[1] > 1:
            raise InputError("on an interval, an image must be one pixel high.")
    image = _Image(name, path, pixels[:, 0] if axes == 1 else pixels, periodic)
    image.warnings = [f"[fields] {name}, {path.name}: {note}" for note in notes]
    return image


def _from_points(name: str, path: Path, axes: int) -> FieldData:
    """Along an axis that the file does not name, nothing varies. A lone column may have any name."""
    columns = [column for column in column_names(path) if column]
    given = len(list(itertools.takewhile({c.lower() for c in columns}.__contains__, "xyz"[:axes])))
    others = [column for column in columns if column.lower() not in ("x", "y", "z")]
    wanted = others[0] if len(others) == 1 and not find_name(name, others) else name
    points, values = read_points(path, given, [wanted])
    lines = [np.unique(x) for x in points.T]
    if np.prod([float(len(line)) for line in lines]) == len(points) and min(map(len, lines)) > 1:
        return _OnGrid(name, path, lines, values.reshape([*map(len, lines)]))
    return _Scattered(name, path, points, values[:, 0])
