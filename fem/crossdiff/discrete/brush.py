"""What a brush adds to a solution, and the cells that this needs."""

from collections.abc import Sequence

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.stages import Dab
from crossdiff.discrete.system import System
from crossdiff.errors import InputError

# A dab reaches this many radii, and a mesh that adapts gives it this many nodes to a radius.
_REACH, _NODES_A_RADIUS = 2.5, 2.0


def _distances(system: System, t: float, points: Array, dab: Dab) -> Array:
    """In radii, at the time t, and across the seams of a periodic domain."""
    space = system.space
    if len(dab.at) != space.axes:
        raise InputError(f"[stages] brush: give {space.axes} number(s) in 'at', not {len(dab.at)}.")
    images = points[None, :, : space.axes]
    for period in space.periods:
        images = np.concatenate([images - period, images, images + period])
    gaps = np.linalg.norm(system.stretched(t, images) - dab.at, axis=2)
    return np.asarray(gaps.min(axis=0) / dab.radius)


def sizes_for_dabs(system: System, t: float, dabs: Sequence[Dab]) -> Array:
    """(cells, directions): the present sizes, or less under a dab."""
    space, sizes = system.space, system.space.geometry.sizes
    grown = np.abs(system.stretched(t, np.ones(3)) - system.stretched(t, np.zeros(3))).max()
    for dab in dabs:
        radius = dab.radius / grown
        reach = _REACH + np.linalg.norm(space.geometry.sizes, axis=1) / (2 * radius)
        is_under = _distances(system, t, space.geometry.centres, dab) < reach
        wanted = np.minimum(sizes, radius * space.degree / _NODES_A_RADIUS)
        sizes = np.where(is_under[:, None], wanted, sizes)
    return sizes


def brushed(
    system: System, t: float, values: Array, dabs: Sequence[Dab], densities: Sequence[bool]
) -> Array:
    """A dab takes no more of a density than there is."""
    values = values.copy()
    for dab in dabs:
        species = system.model.fields.index(dab.species)
        distances = _distances(system, t, system.space.points[: system.space.owned], dab)
        if system.largest(-distances[:, None])[0] < -_REACH:
            raise InputError(
                f"[stages] brush: the dab at {dab.at} touches no node. It is outside the domain, "
                "or smaller than the cells."
            )
        # Its tail would be a seed everywhere, ahead of any front.
        added = dab.add * np.exp(-(distances**2)) * (distances < 2 * _REACH)
        least = -np.maximum(values[:, species], 0) if densities[species] else -np.inf
        values[:, species] += np.maximum(added, least)
    return values
