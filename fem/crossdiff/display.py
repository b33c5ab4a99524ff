"""What lets cases and results show themselves in a notebook, and turn into xarray's data.

Results are made on every floor, and these two jobs need the upper ones. So the methods here look
them up only when they are called, as the package's `__init__.py` does for its names.
"""

import weakref
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xarray import Dataset

_origins: dict[int, dict[str, Any]] = {}


class Displayed:
    """In Jupyter, a dataclass shows its equations, a table of its fields and its picture."""

    def _repr_html_(self) -> str:
        page: str = import_module("crossdiff.figures.notebook").as_html(self)
        return page


class Stored(Displayed):
    """A result with solutions in its `folder`."""

    folder: Path

    def to_xarray(self, grid: int | Sequence[int] | None = None) -> "Dataset":
        """One variable a species, at the mesh's nodes. Long runs are read as they are needed.

        `grid`, a count or one for each axis, asks for evenly spaced places instead.
        """
        data: Dataset = import_module("crossdiff.results.datasets").as_dataset(self, grid)
        return data

    def to_pyvista(self, time: float | None = None) -> Any:
        """The mesh with each species on it, in the frame at `time` or else the last."""
        return import_module("crossdiff.results.reading").as_mesh(self.folder, time)


def with_origin[T](result: T, **origin: Any) -> T:
    """Notes what a result without a folder needs to show itself, but is no field of it."""
    _origins[id(result)] = origin
    weakref.finalize(result, _origins.pop, id(result), None)
    return result


def origin_of(result: object) -> dict[str, Any]:
    return _origins.get(id(result), {})
