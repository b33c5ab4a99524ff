"""Results as xarray's datasets: one variable a species, over the frames and the places."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from crossdiff.arrays import Array
from crossdiff.branches.diagram import Branch, Curve, Diagram
from crossdiff.errors import InputError
from crossdiff.results.common_places import CommonPlaces, Frame, frames_in, grid_counts
from crossdiff.results.reading import Result, frame_file, open_result
from crossdiff.results.sweeps import Sweep

type Grid = int | Sequence[int] | None

# Less is read at once, and then outlasts its folder.
EAGER_BYTES = 50_000_000
_SUFFIXES = {"minimum": "min", "maximum": "max", "mean": "mean"}


def as_dataset(source: Any, grid: Grid = None) -> xarray.Dataset:
    if isinstance(source, Sweep):
        data = _of_sweep(source, grid)
    elif isinstance(source, Diagram):
        data = _of_branches(
            [*source.branches, *source.curves], grid, source.second_value if source.curves else None
        )
    elif isinstance(source, Branch | Curve):
        data = _of_branches([source], grid)
    else:
        result = source if isinstance(source, Result) else open_result(source.folder)
        data = _of_result(result, grid).assign_attrs(title=result.summary["title"])
    found = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    found["error_estimate"] = getattr(source, "error_estimate", None)
    found["warnings"] = "\n".join(found.get("warnings", ())) or None
    data.attrs |= {
        name: int(value) if isinstance(value, bool) else value  # as netCDF has no truth values
        for name, value in found.items()
        if isinstance(value, str | int | float)
    }
    return data.load() if data.nbytes < EAGER_BYTES else data


def _of_result(result: Result, grid: Grid) -> xarray.Dataset:
    frame_file(result, None)
    frames, summary = np.array(frames_in(result)), result.summary
    if summary["kind"] == "branch":
        data = _fields(frames, {"point": np.arange(len(frames))}, grid)
        return data.assign_coords(_named(data, {summary["parameter"]: summary["values"]}, "point"))
    if result.is_in_time:
        return _fields(frames, {"t": result.times}, grid)
    return _fields(frames[-1:].reshape(()), {}, grid)


def _of_branches(
    branches: Sequence[Branch | Curve], grid: Grid, second: float | None = None
) -> xarray.Dataset:
    """The points in their order along each branch, and one branch after another.

    `second` is the branches' value of the parameter along which only the curves move.
    """
    results = [open_result(branch.folder) for branch in branches]
    frames = [
        own[point.point]
        for branch, own in zip(branches, map(frames_in, results), strict=True)
        for point in branch.points
    ]
    data = _fields(np.array(frames), {"point": np.arange(len(frames))}, grid)
    owners = ("curve" if isinstance(branch, Curve) else "branch" for branch in branches)
    rows = [
        {owner: branch.number, "second_value": second} | _flat(point)
        for branch, owner in zip(branches, owners, strict=True)
        for point in branch.points
    ]
    columns, summary = _columns(rows), results[-1].summary
    names = {"value": summary["parameter"], "second_value": summary.get("second_parameter")}
    names |= {"branch": "branch", "curve": "curve", "point": "frame"}
    labels = {names[key]: columns.pop(key) for key in names if key in columns}
    labels.pop(None, None)
    data = data.assign_coords(_named(data, labels, "point"))
    return data.assign(_named(data, columns, "point"))


def _of_sweep(sweep: Sweep, grid: Grid) -> xarray.Dataset:
    """With all frames if the points save at the same times, and else with the last one of each."""
    shape = tuple(map(len, sweep.grid.values()))
    done = [point.number for point in sweep.points if point.status == "completed"]
    results = {number: open_result(sweep.folder / "points" / str(number)) for number in done}
    if not results:
        raise InputError(f"no point of the sweep in {sweep.folder} has been completed.")
    times, *others = {result.times for result in results.values()}
    frames = np.full((math.prod(shape), 1 if others else len(times)), None)
    for number, result in results.items():
        frames[number] = frames_in(result)[-frames.shape[1] :]
    along = dict(sweep.grid) | ({} if others else {"t" + "_" * ("t" in sweep.grid): times})
    data = _fields(frames.reshape(tuple(map(len, along.values()))), along, grid)
    rows: list[dict[str, Any]] = [{} for _ in frames]
    for point in sweep.points:
        rows[point.number] = _flat(dataclasses.replace(point, values={}))
    columns = {name: column.reshape(shape) for name, column in _columns(rows).items()}
    return data.assign(_named(data, columns, *list(data.sizes)[: len(shape)]))


def _flat(point: Any) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value in vars(point).items():
        if isinstance(value, Mapping):
            row |= {f"{key}_{_SUFFIXES.get(name, name)}": entry for key, entry in value.items()}
        elif isinstance(value, complex):
            row |= {f"{name}_real": value.real, f"{name}_imag": value.imag}
        elif value is not None or name == "stable":
            row[name] = value
    return row


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What a row lacks or leaves undecided is NaN, or empty text."""
    columns = {}
    for name in dict.fromkeys(key for row in rows for key in row):
        entries = [row.get(name) for row in rows]
        if any(isinstance(entry, str) for entry in entries):
            columns[name] = np.array([entry or "" for entry in entries])
        else:
            columns[name] = np.array(entries, float if None in entries else None)
    return columns


def _unused(name: str, taken: Any) -> str:
    """The user's names come first."""
    return _unused(name + "_", taken) if name in taken else name


def _named(data: xarray.Dataset, columns: Mapping[Any, Any], *dims: Any) -> dict[str, Any]:
    dims = tuple(next(iter(data.sizes)) if dim == "point" else dim for dim in dims)
    return {_unused(name, {*data.variables, *data.sizes}): (dims, x) for name, x in columns.items()}


def _fields(frames: Any, along: Mapping[str, Any], grid: Grid) -> xarray.Dataset:
    """`frames` has an axis for each of the coordinates `along`, and None where there is no frame."""
    present: list[Frame] = [frame for frame in frames.flat if frame]
    result = present[0].result
    places = CommonPlaces(present, grid_counts(grid, result))
    coords: dict[str, Any] = {_unused(n, result.species): np.array(x) for n, x in along.items()}
    lead, taken, grows = tuple(coords), {*result.species, *coords}, result.summary.get("grows")
    names = [_unused(name, taken) for name in "xyz"[: result.summary["axes"]]]
    if places.lines is None:
        dims = [_unused("node", taken)]
        axes = [(dims[0], x) for x in places.points.T]
    else:
        dims = [_unused(f"{name}0", taken) for name in names] if grows else names
        axes = list(zip(dims, places.lines, strict=True))
        coords |= dict(axes)
    for axis, (name, (dim, x)) in enumerate(zip(names, axes, strict=True)):
        now = _Frames(frames, x.shape, lambda frame, x=x, axis=axis: frame.grown(x, axis))
        coords[name] = ((*lead, dim), indexing.LazilyIndexedArray(now)) if grows else (dim, x)

    def species(name: str) -> Any:
        def read(frame: Frame) -> Array:
            values = places.values(frame)[..., result.species.index(name)]
            is_kept = name in frame.result.summary.get("non_negative", ())
            return np.maximum(values, 0) if is_kept else values

        return (*lead, *dims), indexing.LazilyIndexedArray(_Frames(frames, places.shape, read))

    data = xarray.Dataset({name: species(name) for name in result.species}, coords)
    return xarray.open_dataset(data, engine=_AsOpened)  # type: ignore[arg-type]


class _AsOpened(BackendEntrypoint):
    """What xarray has opened keeps what has been read, and can be written to."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> Any:
        return filename_or_obj


class _Frames(BackendArray):
    """Reads only the frames that are asked for."""

    def __init__(self, frames: Any, shape: tuple[int, ...], read: Callable[..., Array]) -> None:
        self._frames, self._each, self._read = frames, shape, read
        self.shape, self.dtype = frames.shape + shape, np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> Array:
        picked = [np.arange(count)[each] for count, each in zip(self.shape, key, strict=True)]
        rows, count = [np.atleast_1d(each) for each in picked], self._frames.ndim
        values = np.full(tuple(map(len, rows)), np.nan)
        for place in np.ndindex(values.shape[:count]):
            if frame := self._frames[tuple(row[i] for row, i in zip(rows, place, strict=False))]:
                values[place] = self._read(frame)[np.ix_(*rows[count:])]
        return values.reshape([len(each) for each in picked if np.ndim(each)])
