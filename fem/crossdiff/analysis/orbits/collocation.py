"""A periodic orbit as polynomials on intervals of time, for Radau IIA collocation.

The scheme is L-stable, so the same mesh gives Floquet multipliers under stiff diffusion. A place
on an orbit is counted in intervals: a jump may last less than round-off of the period.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from crossdiff.analysis.orbits.coordinates import Coordinates
from crossdiff.arrays import Array

STAGES = 4
NODES = (np.sort(legendre.legroots([0] * (STAGES - 1) + [1, -1]).real) + 1) / 2
_POWERS = np.arange(1, STAGES + 1)
_TO_POWERS = np.linalg.inv(np.vander(np.append(0, NODES), increasing=True))


def scheme(nodes: Array) -> tuple[Array, Array]:
    """The two matrices of collocation at `nodes`, for a polynomial that is stored at 0 and NODES.

    The first takes it to its values at `nodes`. The second takes its slopes there to its rise
    from 0 to each of NODES.
    """
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    values = np.vander(nodes, STAGES + 1, increasing=True) @ _TO_POWERS
    return np.where(np.abs(values) < 1e-12, 0, values / values.sum(axis=1, keepdims=True)), (
        NODES[:, None] ** _POWERS / _POWERS
    ) @ to_powers


WEIGHTS = scheme(NODES)[1]
# A species that moves less than this share of what another does is measured as if it moved so much.
_LEAST_AMPLITUDE = 1e-4


@dataclass(frozen=True)
class Orbit:
    """`points` is (intervals, stages, species), in `coordinates`. An interval ends at its last stage."""

    coordinates: Coordinates
    points: Array
    durations: Array

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    @property
    def states(self) -> Array:
        return self.coordinates.evaluated(self.points)[0]

    @property
    def quadrature(self) -> Array:
        """The weights of an integral over time."""
        return np.outer(self.durations, WEIGHTS[-1])

    @cached_property
    def amplitudes(self) -> Array:
        ranges = np.ptp(self.points, axis=(0, 1))
        return np.maximum(ranges, _LEAST_AMPLITUDE * min(ranges.max(), 1) + 1e-300)

    @cached_property
    def _polynomials(self) -> Array:
        """Their coefficients, by interval, power and species."""
        starts = np.roll(self.points[:, -1:], 1, axis=0)
        coefficients = _TO_POWERS[:, 1:] @ (self.points - starts)
        coefficients[:, :1] = starts
        return coefficients

    @property
    def directions(self) -> Array:
        """Unit tangents at the intervals' ends, with each species measured by its amplitude.

        They come from the polynomials: on a slow stretch, the kinetics are mostly round-off.
        """
        tangents = _POWERS @ self._polynomials[:, 1:] / self.amplitudes
        return np.asarray(tangents / (np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300))

    def at(self, places: Array) -> Array:
        interval = np.clip(places.astype(int), 0, len(self.points) - 1)
        powers = (places - interval)[..., None] ** np.arange(STAGES + 1)
        return np.asarray(np.einsum("...a,...as->...s", powers, self._polynomials[interval]))

    def places(self, times: Array) -> Array:
        ends = np.append(0, np.cumsum(self.durations))
        return np.asarray(np.interp(times, ends, np.arange(len(ends))))

    def path(self, samples: int) -> Array:
        """The states at `samples` places of each interval, in their order and closed."""
        count = len(self.points)
        return self.coordinates.states(self.at(np.linspace(0, count, samples * count + 1)))

    def on(self, mesh: Array) -> "Orbit":
        """The same curve on intervals that end at the places `mesh`."""
        times = np.append(0, np.cumsum(self.durations))
        ends = np.interp(mesh, np.arange(len(times)), times)
        durations = np.diff(ends)
        stages = self.places(ends[:-1, None] + np.outer(durations, NODES))
        return Orbit(self.coordinates, self.at(stages), durations)

    def from_its_slowest(self) -> "Orbit":
        """Starting after the longest interval, where the map over a period is best conditioned."""
        shift = -1 - int(self.durations.argmax())
        points, durations = (np.roll(a, shift, axis=0) for a in (self.points, self.durations))
        return replace(self, points=points, durations=durations)

    @cached_property
    def roughness(self) -> Array:
        """The fourth root of each interval's term of degree 4, which is in proportion to its width."""
        scale = np.where(
            self.coordinates.logarithmic, np.minimum(self.amplitudes, 1), self.amplitudes
        )
        return np.asarray(np.abs(self._polynomials[:, -1] / scale).max(axis=1) ** (1 / STAGES))

    @cached_property
    def _lengths(self) -> Array:
        ends = self.points[:, -1] / self.amplitudes
        return np.asarray(np.linalg.norm(ends - np.roll(ends, 1, axis=0), axis=1) + 1e-300)

    @cached_property
    def changes_of_pace(self) -> Array:
        """How much the logarithms of speed and duration differ from those of the two neighbours.

        A mesh that limits these is graded towards each fold of a slow stretch.
        """
        logs = np.log([self._lengths / self.durations, self.durations])
        changes = np.abs(logs - np.roll(logs, 1, axis=1)).max(axis=0)
        return np.asarray(changes + np.roll(changes, -1))

    @cached_property
    def demand(self) -> Array:
        """The share of a mesh that each interval should get."""
        lengths, turns = self._lengths, self.changes_of_pace
        cost = (
            3 * self.roughness / (self.roughness.sum() + 1e-300)
            + lengths / lengths.sum()
            + 0.5 * self.durations / self.period
            + 2 * turns / (turns.sum() + 100)
        )
        return np.asarray(cost / cost.sum())

    def adapted_mesh(self, intervals: int) -> Array:
        total = np.append(0, np.cumsum(self.demand))
        return np.interp(np.linspace(0, total[-1], intervals + 1), total, np.arange(len(total)))


def interval_maps(durations: Array, slopes: Array) -> Array:
    """The maps of w' = slopes(t) w over each interval; `slopes` is (..., intervals, stages, n, n)."""
    size = slopes.shape[-1]
    blocks = np.einsum("ab,...brc->...arbc", WEIGHTS, slopes * durations[:, None, None, None])
    matrices = np.eye(STAGES * size) - blocks.reshape(*slopes.shape[:-3], STAGES * size, -1)
    start = np.tile(np.eye(size), (STAGES, 1))
    stages = np.linalg.solve(matrices, np.broadcast_to(start, (*matrices.shape[:-1], size)))
    return stages[..., -size:, :]


def composed(maps: Array) -> tuple[Array, Array]:
    """The product of `maps` (..., intervals, n, n), as a matrix and the logarithm of a factor."""
    logarithm = np.zeros(maps.shape[:-3])
    while (count := maps.shape[-3]) > 1:
        pairs = maps[..., 1::2, :, :] @ maps[..., : count - 1 : 2, :, :]
        sizes = np.abs(pairs.real).max(axis=(-2, -1), keepdims=True) + 1e-300
        logarithm += np.log(sizes).sum(axis=(-3, -2, -1))
        maps = np.concatenate([pairs / sizes, maps[..., count - count % 2 :, :, :]], axis=-3)
    return maps[..., 0, :, :], logarithm
