"""The data of [fields]: values on a grid or at scattered points, and linear between them."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array
from crossdiff.case.images import PICTURES, TIFFS, read_image
from crossdiff.case.points import column_names, read_points
from crossdiff.errors import InputError, located
from crossdiff.model.names import find_name

# A place may lie this many spacings of the data outside them, and takes the nearest value.
_REACH = 2.0


class FieldData(ABC):
    is_image = False
    spacing: float
    _steepest: Array
    """By axis, the largest slope."""

    def __init__(self, name: str, path: Path, axes: int, values: Array) -> None:
        self.name, self.path, self.axes = name, path, axes
        self._range = float(values.min()), float(values.max())
        self.warnings: list[str] = []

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

    def values(self, points: Array, axis: int | None = None) -> Array:
        cells, weights = [], []
        for a, line in enumerate(self._lines):
            x = points[..., a]
            cells.append(cell := np.clip(np.searchsorted(line, x) - 1, 0, len(line) - 2))
            width = line[cell + 1] - line[cell]
            share, slope = (
                (x - line[cell]) / width,
                (np.abs(x - np.clip(x, line[0], line[-1])) < 1e-9 * width) / width,
            )
            weights.append(
                (-slope, slope) if a == axis else (1 - np.clip(share, 0, 1), np.clip(share, 0, 1))
            )
        total = np.zeros(points.shape[:-1])
        for corner in itertools.product((0, 1), repeat=self.axes):
            weight = functools.reduce(
                np.multiply, (w[side] for w, side in zip(weights, corner, strict=True))
            )
            total += weight * self._values[tuple(map(np.add, cells, corner))]
        return total

    def distances(self, points: Array) -> Array:
        gaps = (
            np.maximum((line[0] - x) / (line[1] - line[0]), (x - line[-1]) / (line[-1] - line[-2]))
            for line, x in zip(self._lines, points.T, strict=True)
        )
        return np.asarray(functools.reduce(np.maximum, gaps) / _REACH)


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

    def lay_over(self, bounds: Array, is_surface: bool) -> None:
        from scipy.spatial import Delaunay, QhullError

        if not self._is_nearest or (is_surface and self.axes == 3):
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
        if self._is_nearest and axis is not None:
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
    return _read(name, path, axes, periodic, (domain, status.st_mtime_ns, status.st_size))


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
