"""The vertices along one axis of a box, for a wanted size at each place."""

import itertools
import math

import numpy as np

from crossdiff.arrays import Array
from crossdiff.mesh.size_field import SizeField


def graded_line(
    ends: tuple[float, float], field: SizeField, corners: Array, multiple: int, equal: float
) -> Array:
    """`corners` become vertices. Equal cells come in `multiple`s.

    They keep the symmetries of a pattern, and are taken if they are at most `equal` times as many.
    """
    cuts = fixed = np.unique([*ends, *corners])
    while True:
        widths = np.diff(cuts)
        sizes = field((cuts[:-1] + widths / 2)[:, None], widths / 2)
        if not (wide := widths > sizes / 2).any():
            break
        parts = np.where(wide, np.minimum(np.ceil(2 * widths / sizes), 4), 1).astype(int)
        cuts = np.interp(np.cumsum([0, *np.repeat(1 / parts, parts)]), range(len(cuts)), cuts)
    counts = np.cumsum([0, *widths / sizes])
    uniform = multiple * math.ceil((ends[1] - ends[0]) / sizes.min() / multiple - 1e-6)
    if not len(corners) and uniform <= max(equal * counts[-1], multiple):
        return np.linspace(*ends, uniform + 1)
    vertices = [fixed]
    for start, stop in itertools.pairwise(np.interp(fixed, cuts, counts)):
        shares = np.linspace(start, stop, max(1, math.ceil(stop - start - 1e-6)) + 1)
        vertices.append(np.interp(shares[1:-1], counts, cuts))
    return np.sort(np.concatenate(vertices))


def is_equal(vertices: Array) -> bool:
    widths = np.diff(vertices)
    return bool(np.ptp(widths) <= 1e-9 * widths[0] + 4 * np.spacing(np.abs(vertices).max()))
