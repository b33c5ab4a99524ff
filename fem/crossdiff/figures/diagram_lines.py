"""The lines and the marks that the figures of `continue` share."""

from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.diagram import BranchPoint

# By kind of point: the marker, its filling, and its name. Those of orbits are filled.
_MARKS = {
    "branch": ("o", "white", "branch point"),
    "fold": ("s", "white", "fold"),
    "hopf": ("^", "white", "Hopf point"),
    "orbit-branch": ("o", "black", "branch point of orbits"),
    "orbit-fold": ("s", "black", "fold of orbits"),
    "period-doubling": ("D", "black", "period doubling"),
    "torus": ("*", "black", "torus point"),
    "cusp": ("v", "white", "cusp"),
    "bogdanov-takens": ("D", "white", "Bogdanov-Takens point"),
}
_PIECES = 6


def runs[T](kinds: Sequence[T]) -> list[tuple[T, slice]]:
    """Runs of equal segments, as slices of the points at their ends."""
    groups = (
        (kind, [i for i, _ in run]) for kind, run in groupby(enumerate(kinds), lambda e: e[1])
    )
    return [(kind, slice(run[0], run[-1] + 2)) for kind, run in groups]


def smooth[P: BranchPoint](points: Sequence[P], height: Callable[[P], Any]) -> Array:
    """(places, 2): the points and more between them, on cubics that have no extremes of their own."""
    from scipy.interpolate import PchipInterpolator

    places = np.array([(p.value, height(p)) for p in points], float).reshape(-1, 2)
    if len(points) < 2:
        return places
    steps = np.abs(np.diff([point.arclength for point in points])) + 1e-9
    lengths = np.append(0, steps.cumsum())
    between = lengths[:-1, None] + np.outer(steps, np.arange(_PIECES) / _PIECES)
    return np.asarray(PchipInterpolator(lengths, places)(np.append(between, lengths[-1])))


def draw_line[P: BranchPoint](
    axes: Any, points: Sequence[P], height: Callable[[P], Any], colour: Any
) -> None:
    """Solid where it is stable, and else dashed."""
    x, y = smooth(points, height).T
    stability = [
        bool(a.stable or b.stable) and not (a.unstable or b.unstable) for a, b in pairwise(points)
    ]
    for stable, part in runs(np.repeat(stability, _PIECES).tolist()):
        axes.plot(x[part], y[part], color=colour, **line_style(stable))


def line_style(stable: bool) -> dict[str, Any]:
    return {"ls": "-", "lw": 2, "zorder": 2.5} if stable else {"ls": "--", "lw": 1}


def draw_marks[P: BranchPoint](axes: Any, points: Sequence[P], height: Callable[[P], Any]) -> None:
    for kind, (mark, filling, label) in _MARKS.items():
        if places := [(p.value, height(p)) for p in points if p.kind == kind]:
            style = {"mfc": filling, "ms": 9 if mark == "*" else 5.5, "zorder": 4, "clip_on": False}
            axes.plot(*np.transpose(places), mark, color="black", label=label, **style)


def draw_number(axes: Any, place: tuple[float, Any], number: int, colour: Any) -> None:
    box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colour}
    axes.text(*place, str(number), ha="center", va="center", fontsize=8, color=colour, bbox=box)
