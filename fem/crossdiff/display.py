"""What lets cases and results show themselves in a notebook, and turn into xarray's data.

Results are made on every floor, and these two jobs need the upper ones. So the methods here look
them up only when they are called, as the package's `__init__.py` does for its names.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import Dataset


class Displayed:
    """In Jupyter, a dataclass shows its equations, a table of its fields and its picture."""

    def _repr_html_(self) -> str:
        page: str = import_module("crossdiff.figures.notebook").as_html(self)
        return page


class Stored(Displayed):
    """A result with solutions in its `folder`."""

    def to_xarray(self) -> "Dataset":
        """Its data with their coordinates. Solutions are read from the folder as they are needed."""
        data: Dataset = import_module("crossdiff.results.datasets").as_dataset(self)
        return data
