"""Arrays and functions that a script gives as fields or as initial data.

Each becomes `Samples`, which a result keeps, so that its folder stands without the script.
"""

import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.samples import AXES, Samples, at_places, file_name, real_numbers
from crossdiff.errors import InputError

# A function is sampled until cubics miss it by the first share of its range, or there are as many
# samples as the budget allows. Beyond the second share it counts as rough.
_ACCURATE, _SMOOTH = 1e-8, 1e-4
# By dimension. The first counts are of no round number, which a wave could hide between.
_FIRST_SAMPLES, _MOST_SAMPLES = (4100, 258**2, 54**3), (2**18, 2**21, 2**22)
_MOST_CALLS = 300_000


@dataclass(frozen=True)
class Box:
    """Where data are needed. Of a disk or a sphere, only what is near it counts."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    periodic: tuple[int, ...]
    shape: str

    def needs(self, places: list[Array], margin: float) -> Any:
        """`margin` is in units of the radius. What a mesh file leaves out is not known here."""
        if self.shape not in ("disk", "sphere"):
            return np.True_
        along = zip(places, self.low, self.high, strict=True)
        radius = np.sqrt(sum(((2 * x - low - high) / (high - low)) ** 2 for x, low, high in along))
        return (radius < 1 + margin) & ((radius > 1 - margin) | (self.shape == "disk"))


def mesh_box(path: Path) -> tuple[Array, Array]:
    if not path.is_file():
        raise InputError(f"there is no mesh file {path}.")
    return _mesh_box(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _mesh_box(path: Path, stamp: int) -> tuple[Array, Array]:
    # Meshes are read on a later floor, which nothing else in a case needs.
    points = import_module("crossdiff.mesh.files").read_mesh(path).points
    return points.min(axis=0), points.max(axis=0)


class PythonData:
    """Stands in a case's tables. An array is copied at once, and a function is called later."""

    def __init__(self, given: Any) -> None:
        self._function = given if callable(given) else None
        self._places, self._values = _own_places(np.empty(0) if callable(given) else given)
        self._latest: tuple[Box, Samples] | None = None
        self._mark = uuid.uuid4().hex[:12]

    @staticmethod
    def can_take(given: Any) -> bool:
        return callable(given) or getattr(given, "ndim", 0) > 0

    def __repr__(self) -> str:
        """No two are alike, as results are remembered by the text of their case."""
        return f"<{'function' if self._function else 'array'} {self._mark}>"

    def __deepcopy__(self, memo: object) -> "PythonData":
        return self

    @property
    def is_stretched(self) -> bool:
        """Over the domain's box, for want of places of its own."""
        return self._function is None and not self._places

    def samples(self, box: Box) -> Samples:
        """A function gives the same ones again for the same box, even if it draws random numbers."""
        if self._latest is None or self._latest[0] != box:
            if self._function:
                found = _sampled(self._function, box)
            else:
                places = (
                    (self._places, self._values) if self._places else _spread(self._values, box)
                )
                found = _without_gaps(Samples(*places), box)
            self._latest = box, found
        return self._latest[1]


def _own_places(given: Any) -> tuple[tuple[Array, ...], Array]:
    """Those of xarray's DataArray. A plain array has none."""
    if not hasattr(given, "coords"):
        return (), real_numbers(given)
    names = AXES[: sum(name in given.coords and given[name].ndim > 0 for name in AXES)]
    used = list(dict.fromkeys(d for n in names if n in given.coords for d in given[n].dims))
    if other := [name for name in given.dims if name not in used]:
        raise InputError(
            f"the data vary along {other[0]!r}, which has no coordinate x, y or z. Pick one entry, "
            f"as in .isel({other[0]}=-1), or give the coordinate."
        )
    if absent := [name for name in names if name not in given.coords]:
        raise InputError(f"the data have no coordinate {absent[0]}.")
    places = [real_numbers(given[name].values) for name in names]
    return at_places(places, real_numbers(given.transpose(*used).values))


def _spread(values: Array, box: Box) -> tuple[tuple[Array, ...], Array]:
    """Evenly from end to end. A periodic axis leaves out its high end, which is the low one."""
    names = ", ".join(AXES[: len(box.low)])
    if values.ndim != len(box.low) or min(values.shape) < 2:
        raise InputError(
            f"the array has the shape {values.shape}, but needs an axis for each of {names}, in "
            "that order, with two or more values."
        )
    values = np.pad(values, [(0, int(a in box.periodic)) for a in range(values.ndim)], "wrap")
    return tuple(map(np.linspace, box.low, box.high, values.shape)), values


def _without_gaps(samples: Samples, box: Box) -> Samples:
    """Off the domain, a value that is missing takes the nearest one."""
    if not (gaps := ~np.isfinite(samples.values)).any():
        return samples
    if len(samples.places) != len(box.low) or not samples.is_grid:
        raise InputError("not all values are finite numbers.")
    places = list(np.meshgrid(*samples.places, indexing="ij", sparse=True))
    margin = 1 / max(gaps.shape) if box.shape == "sphere" else -1e-9
    if (faults := gaps if gaps.all() else gaps & box.needs(places, margin)).any():
        first = np.unravel_index(faults.argmax(), gaps.shape)
        point = ", ".join(f"{line[i]:.6g}" for line, i in zip(samples.places, first, strict=True))
        if box.shape != "mesh" or gaps.all():
            raise InputError(f"the value at ({point}) is not a finite number.")
        note = f"{gaps.mean():.1%} of the mesh's box has no value, and takes the nearest one."
        samples = replace(samples, notes=(note,))
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return replace(samples, values=samples.values[tuple(nearest)])


def _called(function: Callable[..., Any], places: list[Array]) -> Array:
    shape = places[0].shape
    try:
        with np.errstate(all="ignore"):
            values = function(*places)
    except Exception as error:
        names = ", ".join(AXES[: len(places)])
        raise InputError(
            f"the function, called with the arrays ({names}), raised {type(error).__name__}: "
            f"{str(error)[:200].rstrip('.')}."
        ) from error
    if (values := real_numbers(values)).shape != shape:
        raise InputError(
            f"the function gave the shape {values.shape} for coordinates of the shape {shape}. It "
            "must give one value for each place."
        )
    return values


def _one_by_one(function: Callable[..., Any], box: Box) -> Callable[..., Any] | None:
    """If it works on numbers only, as with `math` or `if`, or gives a constant."""
    trial = [np.linspace(*ends, 7)[1:-1] for ends in zip(box.low, box.high, strict=True)]
    each = np.vectorize(function, otypes=[float])
    for candidate, answer in ((function, None), (each, each)):
        try:
            _called(candidate, trial)
        except InputError:
            continue
        return answer
    return None


def _sampled(function: Callable[..., Any], box: Box) -> Samples:
    sides, each = np.subtract(box.high, box.low), _one_by_one(function, box)
    most = _MOST_CALLS if each else _MOST_SAMPLES[len(sides) - 1]
    counts = sides * (_FIRST_SAMPLES[len(sides) - 1] / sides.prod()) ** (1 / len(sides))
    counts, is_last = np.maximum(counts.round().astype(int), 18), False
    while True:
        lines = tuple(map(np.linspace, box.low, box.high, counts))
        places = list(np.meshgrid(*lines, indexing="ij"))
        samples = _without_gaps(Samples(lines, _called(each or function, places)), box)
        misses = _misses(samples.values, box.needs(places, 4 / counts.min()))
        if is_last or misses.max() <= _ACCURATE:
            break
        # The miss falls as the fourth power of the spacing, once that resolves the function.
        factors = np.clip(1.1 * (misses / _ACCURATE) ** 0.25, 1, 8)
        room = math.log(most / counts.prod()) / np.log(factors).sum()
        counts, is_last = np.ceil(counts * factors ** min(max(room, 0), 1)).astype(int), room <= 1
    if misses.max() <= _SMOOTH:
        return replace(samples, is_smooth=True)
    note = (
        f"the function jumps or bends between its {' × '.join(map(str, counts))} samples, and is "
        "taken as linear there. A formula would be exact."
    )
    return replace(samples, notes=(*samples.notes, note))


def _misses(values: Array, needed: Any) -> Array:
    """By axis, those of the cubic through four neighbours, as shares of the range: 3 Δ⁴/128."""
    needed, found = np.broadcast_to(needed, values.shape), []
    noise = 32 * np.finfo(float).eps * np.abs(values[needed]).max()
    for axis in range(values.ndim):
        bends = np.abs(np.diff(values, 4, axis))[
            np.take(needed, range(2, values.shape[axis] - 2), axis)
        ]
        found.append(3 / 128 * max(bends.max() - noise, 0))
    return np.array(found) / (np.ptp(values[needed]) or 1)


def with_data_as_fields(
    document: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, tuple[str, PythonData]]]:
    """The tables as a file would have them; and by field, the place of its data, and those."""
    plain, found, text = dict(document), {}, str(document)
    for table in ("fields", "initial"):
        entries = document.get(table)
        for key, data in entries.items() if isinstance(entries, dict) else ():
            if not isinstance(data, PythonData):
                continue
            name = key
            if table == "initial":
                name = f"{key}_initial"
                while name in text:
                    name += "0"
                plain[table] = plain[table] | {key: name}
            found[name] = f"[{table}] {key}", data
    if found and isinstance(fields := plain.get("fields", {}), dict):
        plain["fields"] = fields | {name: file_name(name) for name in found}
    return plain, found
