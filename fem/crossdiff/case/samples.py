"""Values with their places, and the .npz file that keeps them beside a result's case.toml."""

import hashlib
import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array
from crossdiff.errors import InputError

AXES = ("x", "y", "z")


def file_name(field: str) -> str:
    return f"{field}.field.npz"


@dataclass(frozen=True, eq=False)
class Samples:
    """`places` has x, y, z as far as needed: the ascending lines of a grid, or scattered points."""

    places: tuple[Array, ...]
    values: Array
    is_smooth: bool = False
    """Then the grid is so fine that cubics between its points stand for a function."""
    grows: bool = False
    """With a growing domain, like an image."""
    notes: tuple[str, ...] = ()

    @property
    def is_grid(self) -> bool:
        return self.values.ndim == len(self.places)

    def _arrays(self) -> dict[str, Array]:
        flags = {"smooth": np.array(self.is_smooth), "grows": np.array(self.grows)}
        return dict(zip(AXES, self.places, strict=False)) | {"values": self.values} | flags

    @cached_property
    def digest(self) -> str:
        found = hashlib.sha256()
        for array in self._arrays().values():
            found.update(repr(array.shape).encode() + array.tobytes())
        return found.hexdigest()

    @cached_property
    def as_file(self) -> bytes:
        np.savez_compressed(file := io.BytesIO(), allow_pickle=False, **self._arrays())
        return file.getvalue()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and self.digest == other.digest


def real_numbers(values: object) -> Array:
    """A copy. What a masked array hides is NaN."""
    try:
        array: Any = np.ma.asarray(values)
    except (TypeError, ValueError):
        array = np.ma.asarray(None)
    if array.dtype.kind not in "biuf":
        kind = "complex" if array.dtype.kind == "c" else "not numbers"
        raise InputError(f"the values must be real numbers, but are {kind}.")
    if array.size > limits.PIXELS:
        raise InputError(f"there are {array.size:,} values; the limit is {limits.PIXELS:,}.")
    return np.array(array.astype(float).filled(np.nan), order="C")


def at_places(places: list[Array], values: Array) -> tuple[tuple[Array, ...], Array]:
    """Checked, and in ascending order."""
    if not places or any(x.ndim != 1 or not np.isfinite(x).all() for x in places):
        raise InputError("each of the coordinates x, y, z must be one row of finite numbers.")
    if values.shape == tuple(map(len, places)):
        orders = [np.argsort(line) for line in places]
        lines = tuple(line[order] for line, order in zip(places, orders, strict=True))
        for name, line in zip(AXES, lines, strict=False):
            if len(line) < 2 or not np.diff(line).all():
                raise InputError(f"{name} must have two or more places, which all differ.")
        return lines, values[np.ix_(*orders)]
    if any(x.shape != values.shape for x in places):
        raise InputError(f"values of the shape {values.shape} do not match their coordinates.")
    points, first = np.unique(np.column_stack(places), axis=0, return_index=True)
    if len(points) <= len(places):
        raise InputError(f"{len(points)} point(s) are too few to interpolate between.")
    return tuple(np.ascontiguousarray(points.T)), values[first]


def read_samples(path: Path) -> Samples:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.DATA_FILE_BYTES:
                raise InputError(f"it unpacks to more than {limits.DATA_FILE_BYTES:,} bytes.")
        with np.load(path) as file:
            places = [real_numbers(file[name]) for name in AXES[: sum(a in file for a in AXES)]]
            values = real_numbers(file["values"])
            is_smooth, grows = (bool(file.get(key, False)) for key in ("smooth", "grows"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError("this is no .npz file with `values`, and x, y, z as needed.") from None
    if not np.isfinite(values).all():
        raise InputError("not all values are finite numbers.")
    return Samples(*at_places(places, values), is_smooth and min(values.shape) > 3, grows)
