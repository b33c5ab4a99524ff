"""A solution's error in space, from the errors of its cells, and the cell sizes that would lower it.

Three measures count. The relative L² error is the one that is reported. The relative error δ of the
energy ∫ D |∇u|² is that of the rates: it moves fronts and eigenvalues. The local error keeps a narrow
feature from hiding in the norm of a wide domain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.error.cell_errors import slope_factor
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import missing_diffusion
from crossdiff.runtime.libraries import MPI

# A mesh is changed once the first share of a target is reached, and then aims at the second.
WARNING_SHARE, AIM = 0.6, 0.2
AT_REST = 0.5
# A species below the first share of its peak is round-off, and so is an error below the second of its size.
_ROUND_OFF, _NOISE = 1e-9, 1e-11
# A cell is rough if its error is above this share of the change across it. Its error then falls
# with no more than the square of its size.
_ROUGH = 0.01
# An upwinded cell errs by about this share of the change across it.
_SMEARED = 0.15
# The local error counts in full where the feature reaches this share of the domain along the other
# axes. So a singular corner is not refined for ever.
_LONG = 0.01
# It is measured against the species' range, or against this share of its size if that is more.
_LEAST_SPREAD = 0.05
# It counts less where diffusion is this many times below its largest; a jump is this share of the range.
_FADED, _JUMP = 10, 0.1
_MOST_SHRINKING, _MOST_GROWTH = 8.0, 4.0
# Roughness that the data left has diffused away after this many times spacing²/D.
_YOUNG = 3
# A held region's edge errs by this share of a node spacing, which shifts the whole solution. As only
# far more cells lower that, it gets these multiples of the target as its limit and as its aim.
_EDGE_SHIFT, _EDGE_LIMIT, _EDGE_AIM = 0.15, 2.2, 4.0


@dataclass(frozen=True)
class Youth:
    """Rough data were given `age` ago. What diffuses away within `horizon` does no harm."""

    age: float
    horizon: float


@dataclass(frozen=True)
class Estimate:
    """Arrays of shape (cells, directions, species), and their totals by species."""

    squares: Array
    energies: Array
    local: Array
    rough: NDArray[np.bool_]
    at_jumps: NDArray[np.bool_]
    error: Array
    """Relative, in L²."""
    energy: Array
    """δ."""
    worst: Array
    """The largest local error, over the species' range."""
    norms: Array
    variation: Array
    """‖u - mean‖ over ‖u‖."""
    rate: float
    """The largest of any species' own rate of growth or decay."""
    absolute: Array
    """(cells, species): the errors in the species' own units."""
    smearing: Array
    """The rate at which upwinding adds to the square of the relative error."""
    misplaced: Array
    """By species, the relative error from the edges of held regions that cut through cells."""
    at_edges: NDArray[np.bool_]

    @property
    def at_rest(self) -> Array:
        """The relative error of a solution that does not move: δ spreads through its variation."""
        return np.asarray(
            np.hypot(self.error, AT_REST * self.energy * self.variation) + self.misplaced
        )


@dataclass(frozen=True)
class Targets:
    error: Any
    energy: Any
    local: Any

    def excess(self, estimate: Estimate) -> float:
        ratios = (
            estimate.error / self.error,
            estimate.energy / self.energy,
            estimate.worst / self.local,
            estimate.misplaced / (_EDGE_LIMIT * self.error),
        )
        return float(np.max(ratios))

    def scaled(self, factor: float) -> "Targets":
        return Targets(factor * self.error, factor * self.energy, factor * self.local)


def targets_for(tolerance: Any, weight: Any = 1.0) -> Targets:
    """A mesh is too coarse beyond these. δ times `weight` is the error that it causes."""
    return Targets(0.6 * tolerance, 0.3 * tolerance / np.maximum(weight, 0.02), 2 * tolerance)


def estimate_error(
    system: System,
    t: float,
    state: Array,
    field: Array | None = None,
    *,
    peak: Any = 0.0,
    activity: Any = 0.0,
    noise: Any = 0.0,
    youth: Youth | None = None,
    unseen: Array | None = None,
) -> Estimate:
    """That of `state`, or of a `field` that obeys the equations linearised about it.

    `activity` is a rate of change of ∫ u², which δ is measured against where the energy is less.
    `noise` is the error that the steps leave in the values, and that no mesh would remove.
    `unseen` holds errors of the cells that the values do not show.
    """
    space, geometry, width = system.space, system.space.geometry, system.width
    ghosted = space.with_ghosts(state)
    own = system.on_cells(system.diagonals, t, ghosted)[:, None]
    diffusion, sizes = np.maximum(own[..., :width], 0), geometry.sizes[..., None]
    values = ghosted if field is None else space.with_ghosts(field)
    largest = system.largest(np.abs(values))
    unit = np.maximum(np.maximum(largest, _ROUND_OFF * peak), np.finfo(float).tiny)
    values = values / unit
    cells = system.cell_errors(values)
    errors, changes = np.maximum(cells.values - _NOISE - noise / unit, 0), cells.slopes * sizes
    rough = errors > _ROUGH * changes
    smearing = np.zeros(width)
    if unseen is not None:
        errors = np.maximum(errors, unseen / unit)
    errors[..., list(system.model.inner)] = 0
    if youth:  # a constraint that differentiates rough data is rougher still, until they are smooth
        errors[..., system.evolving :] *= diffusion[..., system.evolving :] > 0
    if field is None and (added := system.added_diffusion) is not None and added.any():
        share = added[:, None] / np.where(added[:, None] > 0, added[:, None] + diffusion, 1)
        errors = np.maximum(errors, _SMEARED * share * changes)
        smearing = geometry.volumes @ (share * added[:, None] * cells.slopes**2).sum(axis=1)
    rate = float(system.largest(np.abs(own[:, 0, width:])).max())
    if youth:
        horizon = min(youth.horizon, 1 / rate if rate else np.inf)
        crossing = sizes**2 / space.degree / np.where(diffusion > 0, diffusion, np.nan)
        discount = np.where(youth.age < _YOUNG * crossing, crossing / (3 * horizon), 1)
        if system.added_diffusion is not None:  # what drifts across its cell first is not gone
            discount = np.where(missing_diffusion(system, t, ghosted) > 0, 1, discount)
        errors = errors * np.minimum(discount, 1)

    volumes, owned = geometry.volumes[:, None, None], values[: space.owned]
    means, norms = system.integral(np.hstack([owned, owned**2])).reshape(2, width) / system.measure
    norms = np.maximum(np.abs(norms), (1 - largest / unit) ** 2) + 1e-300
    squares = volumes * errors**2 / (norms * system.measure)
    energies = volumes * diffusion * (slope_factor(space.degree) * errors / sizes) ** 2
    spread = np.maximum(system.largest(values) + system.largest(-values), _LEAST_SPREAD)
    jumps = _at_jumps(system, (errors > _JUMP**3 * spread) & (changes > _JUMP * spread))
    if system.has_fixed:
        energies *= np.where(system.largest(jumps.astype(float)) > 0, _reach(space)[..., None], 1)
        energies *= ~jumps[:, None]
    misplaced, at_edges = np.zeros(width), np.zeros(jumps.shape, bool)
    if system.case.shapes:
        at_edges = system.edge_cells
        lengths = (geometry.volumes / geometry.sizes.min(axis=1))[:, None] * at_edges
        sums = system.comm.allreduce(
            np.array([lengths, lengths * np.linalg.norm(changes, axis=1)]).sum(axis=1)
        )
        misplaced = _EDGE_SHIFT / space.degree * sums[1] / (sums[0] + 1e-300) / np.sqrt(norms)
        # The corners of a staircase are no feature of the solution.
        is_near = space.largest_around(at_edges * 1.0)[geometry.corners].any(axis=1)[:, None]
        energies, errors = energies * ~is_near, errors * ~is_near
    totals = np.array(
        [x.sum(axis=(0, 1)) for x in (squares, energies, volumes * diffusion * cells.slopes**2)]
    )
    system.comm.Allreduce(MPI.IN_PLACE, totals)
    energy = totals[2] + activity / unit / unit + 1e-300
    # Where diffusion fades, a solution may have a corner or a jump that no cell is small enough for.
    spreads = np.sqrt(_FADED * diffusion / (system.largest(diffusion[:, 0]) + 1e-300))
    local = errors / np.minimum(spread, 1) * np.minimum(spreads, 1) * _reach(space)[..., None]
    return Estimate(
        squares,
        energies / energy,
        local,
        rough,
        jumps.any(axis=1),
        np.sqrt(totals[0]),
        totals[1] / energy,
        system.largest(local.reshape(-1, width)),
        unit * np.sqrt(norms * system.measure),
        np.sqrt(np.clip(1 - means**2 / norms, 0, 1)),
        rate,
        unit * cells.values.max(axis=1),
        system.comm.allreduce(smearing) / (2 * norms * system.measure),
        misplaced,
        at_edges,
    )


def _at_jumps(system: System, is_steep: Any) -> NDArray[np.bool_]:
    """(cells, species): where boundary values jump at a point. The energy has no limit there."""
    space, held = system.space, np.zeros((system.space.owned, system.width))
    if not system.has_fixed or space.dimension == 1:
        return np.zeros((len(is_steep), system.width), bool)
    held.ravel()[system.fixed] = 1
    is_point = is_steep.sum(axis=1) > 1 if space.grid else is_steep[:, 0] & (_reach(space) < 1)
    return np.asarray(is_point & (space.cell_means(space.with_ghosts(held)) > 0))


def _reach(space: Space) -> Array:
    sizes = space.geometry.sizes / (_LONG * np.ptp(space.bounds, axis=0).max())
    if space.dimension == 1:
        return np.ones(sizes.shape)
    if space.grid:
        sizes = np.column_stack(
            [np.delete(sizes, a, 1).max(axis=1) for a in range(space.dimension)]
        )
    return np.asarray(np.minimum(sizes, 1) ** 2)


def wanted_sizes(space: Space, estimate: Estimate, targets: Targets) -> Array:
    """(cells, directions): the sizes at which the targets are met with the fewest cells."""
    order = space.degree + 1
    with np.errstate(divide="ignore", over="ignore"):
        factors = np.minimum.reduce(
            [
                _shared_evenly(space, estimate.squares / targets.error**2, order),
                _shared_evenly(space, estimate.energies / targets.energy, order - 1),
                (targets.local / estimate.local) ** (1 / order),
            ]
        )
        factors = np.where(estimate.rough & (factors < 1), factors ** min(order / 2, 1.5), factors)
        shrunk = _EDGE_AIM * targets.error / estimate.misplaced
    factors = np.where(estimate.at_edges[:, None], np.minimum(factors, shrunk), factors)
    sizes = space.geometry.sizes * np.clip(factors.min(axis=2), 1 / _MOST_SHRINKING, _MOST_GROWTH)
    if space.dimension == 2:  # a point wants square cells: a thin one holds it no better
        sizes[estimate.at_jumps] = np.exp(
            np.log(sizes[estimate.at_jumps]).mean(axis=1, keepdims=True)
        )
    return np.asarray(sizes)


def _shared_evenly(space: Space, squares: Array, order: int) -> Array:
    """The factors on the sizes that give all new cells the same error, with a sum of 1.

    A box is refined by slabs, and each axis gets an equal part.
    """
    dimension, counts = space.dimension, np.ones((1, 1))
    if space.grid:
        slabs, cells = space.geometry.slabs, np.array([len(line) - 1 for line in space.grid])
        sums = np.zeros((cells.max(), *squares.shape[1:]))
        np.add.at(sums, (slabs, np.arange(dimension)), squares)
        space.comm.Allreduce(MPI.IN_PLACE, sums)
        squares = dimension * sums[slabs, np.arange(dimension)]
        dimension, counts = 1, (cells.prod() / cells)[:, None]
    power = 1 / (2 * order + dimension)
    total = space.comm.allreduce((squares ** (dimension * power)).sum(axis=0)) / counts
    return np.asarray(total ** (-1 / (2 * order)) * squares**-power)
