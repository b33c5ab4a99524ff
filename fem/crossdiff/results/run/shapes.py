"""Names the shape of a pattern on a rectangle: spots, holes, stripes, or a mixture."""

import numpy as np
from scipy import ndimage

from crossdiff.case.loading import load_case
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result

SHAPES = ("spots", "holes", "stripes", "mixed")
_PIXELS = 160
# A patch is round if its area is less than this many times that of the largest disk within it.
_ROUND = 1.8


def pattern_shape(result: Result) -> tuple[str, float]:
    """The shape in the first species, and the share of the rarer phase that is in round patches."""
    low, top = np.array(result.summary["bounds"])
    size, domain = top - low, load_case(result.folder / CASE).domain
    wraps = [domain is not None and axis in domain.periodic for axis in range(2)]
    counts = np.maximum(np.rint(_PIXELS * size / size.max()), 2).astype(int)
    points = low + (np.indices(counts).reshape(2, -1).T + 0.5) / counts * size
    field = result.sample(points)[result.species[0]].reshape(counts)
    high = field > (field.min() + field.max()) / 2
    rare, name = (high, "spots") if high.mean() < 0.5 else (~high, "holes")
    # A patch that a seam cuts is seen whole among the copies around it.
    margins = [(count * wrap,) * 2 for count, wrap in zip(counts, wraps, strict=True)]
    rare, own = np.pad(rare, margins, "wrap"), np.pad(rare, margins)
    labels, count = ndimage.label(rare)
    patches = np.arange(1, count + 1)
    areas, within = (ndimage.sum_labels(each, labels, patches) for each in (rare, own))
    radii = ndimage.maximum(ndimage.distance_transform_edt(rare), labels, patches)
    share = float(within[areas < _ROUND * np.pi * np.square(radii)].sum() / within.sum())
    return (name if share > 0.9 else "stripes" if share < 0.1 else "mixed"), share
