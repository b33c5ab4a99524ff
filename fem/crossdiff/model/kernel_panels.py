"""Cuts the distances into panels, on each of which a kernel is a polynomial to round-off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from crossdiff.arrays import Array
from crossdiff.errors import InputError

type Radial = Callable[[Array], Array]

NODES, WEIGHTS = legendre.leggauss(20)
TO_LEGENDRE = legendre.legvander(NODES, len(NODES) - 1) * WEIGHTS[:, None]
TO_LEGENDRE *= np.arange(len(NODES)) + 0.5
"""From the values at the nodes to the coefficients, as `values @ TO_LEGENDRE`."""
_OCTAVES = 2.0 ** np.arange(-80, 81)
# A panel may err by the first share of the integral of |K|, and a tail below the second is left out.
_ACCURATE, _NEGLIGIBLE = 1e-13, 1e-17
# An integral whose octaves shrink more slowly than this is taken to diverge.
_SHRINKING = 0.98
_MOST_PANELS, _MOST_HALVINGS = 4000, 45


@dataclass(frozen=True)
class Panels:
    """`density` is K times the measure of a sphere, at the Gauss `points` of each panel.

    `core` and `tail` are its integrals below the first panel and beyond the last.
    """

    low: Array
    high: Array
    points: Array
    density: Array
    core: float
    tail: float

    @property
    def masses(self) -> Array:
        return np.asarray(self.density * WEIGHTS * (self.high - self.low)[:, None] / 2)


def _points(low: Array, high: Array) -> Array:
    return np.asarray((low + high)[:, None] / 2 + (high - low)[:, None] / 2 * NODES)


def corners(switches: Sequence[Radial]) -> Array:
    """Where any of the `switches` changes sign. Inner ones come first, as they bracket the others."""
    from scipy.optimize import brentq

    found: list[float] = []
    for switch in switches:
        samples = np.union1d(np.outer(_OCTAVES, 2 ** (np.arange(16) / 16)), found)
        signs = np.sign(switch(samples))
        for i in np.flatnonzero(np.abs(np.diff(signs)) > 0)[:_MOST_PANELS]:
            found.append(brentq(switch, *samples[i : i + 2], xtol=1e-300, rtol=1e-15, disp=False))
    return np.unique(found)


def _beyond(masses: Array, total: float, where: str) -> float:
    """The sum of the geometric series that the last two `masses` start."""
    before, last = masses[-2:]
    if abs(last) <= _NEGLIGIBLE * total and abs(last) <= abs(before):
        return 0.0
    if not abs(last) < _SHRINKING * abs(before):
        raise InputError(f"is not integrable {where}")
    return float(last**2 / (before - last))


def panels_of(density: Radial, breaks: Array, cut_off: float) -> Panels:
    """Raises the end of a sentence about the kernel."""
    edges: Array = np.union1d(_OCTAVES, [*breaks, min(cut_off, _OCTAVES[-1])])
    edges = edges[edges <= cut_off]
    low, high = edges[:-1], edges[1:]
    values = density(points := _points(low, high))
    if (lost := ~np.isfinite(values)).any():
        values = _without_overflow(points, values, lost)
    masses, sizes = (each @ WEIGHTS * (high - low) / 2 for each in (values, np.abs(values)))
    core = _beyond(masses[1::-1], sizes.sum(), "at distance 0")
    tail = 0.0
    if cut_off > _OCTAVES[-1]:
        tail = _beyond(sizes, sizes.sum(), "over long distances") * np.sign(masses[-1])
    (kept,) = np.nonzero(sizes[::-1].cumsum()[::-1] > _NEGLIGIBLE * sizes.sum())
    count = kept[-1] + 1 if kept.size else 1
    low, high, values = low[:count], high[:count], values[:count]

    for _ in range(_MOST_HALVINGS):
        widths = high - low
        errors = np.abs(values @ TO_LEGENDRE[:, -3:]).sum(axis=1) * widths
        total = np.abs(values) @ WEIGHTS @ widths / 2
        if not (rough := errors > _ACCURATE * total).any() or len(low) > _MOST_PANELS:
            break
        middle = (low + high)[rough] / 2
        starts, ends = np.append(low[rough], middle), np.append(middle, high[rough])
        low, high = np.append(low[~rough], starts), np.append(high[~rough], ends)
        values = np.vstack(
            [values[~rough], np.nan_to_num(density(_points(starts, ends)), posinf=0)]
        )
    if errors.sum() > np.sqrt(_ACCURATE) * total:
        raise InputError(f"cannot be integrated near distance {low[errors.argmax()]:.3g}")
    order = low.argsort()
    low, high = low[order], high[order]
    return Panels(low, high, _points(low, high), values[order], core, tail)


def _without_overflow(points: Array, values: Array, lost: Array) -> Array:
    """A formula such as exp(r)/(1 + exp(r))² has no value long after it has faded."""
    first = int(lost.argmax())
    masses = np.abs(values * points).ravel()[:first]
    if first and masses[-1] <= _NEGLIGIBLE * masses.max():
        return np.where(lost, 0, values)
    if not first:
        raise InputError("has no finite value near distance 0")
    if np.isinf(values.flat[first]) and masses[-1] == masses.max():
        raise InputError("is not integrable over long distances")
    raise InputError(f"has no finite value at distance {points.flat[first]:.3g}")
