"""A result's figure as an object of Matplotlib."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.errors import InputError, unknown
from crossdiff.figures.by_result import figures_of
from crossdiff.figures.style import upright_labels
from crossdiff.results.diagram_tables import holds_diagram, read_diagram
from crossdiff.results.reading import open_result


def figure(
    result: Any,
    name: str | None = None,
    *,
    axes: Any = None,
    times: float | Sequence[float] | None = None,
    species: str | Sequence[str] | None = None,
) -> Figure:
    """The figure `name` of a case, a result or a results folder; by default its main one.

    The names are those of the files that the commands write, such as "snapshots" or "dispersion".
    With `axes`, one for each panel, it is drawn into those. `times` and `species` choose the panels
    of a solution. Nothing is saved, and neither pyplot nor rcParams are touched.
    """
    if isinstance(result, str | os.PathLike):
        result = read_diagram(Path(result)) if holds_diagram(Path(result)) else open_result(result)
    chosen = (None if each is None else np.ravel(each).tolist() for each in (times, species))
    if not (figures := figures_of(result, *chosen)):
        raise InputError(f"this {type(result).__name__} has no figure.")
    if name is not None and name not in figures:
        raise InputError(unknown("figure", str(name), figures))
    drawn = figures[name or next(iter(figures))](axes)
    if axes is None:
        upright_labels(drawn)
    return drawn
