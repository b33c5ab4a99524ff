"""The map of a small disturbance over one period, as far as it has been seen.

Diffusion leaves the map few directions that matter. Each product costs a sweep through the steps,
so all products are kept: one subspace serves every linear system at a cycle, and its multipliers
too, which no library's Krylov solver offers. The period is cut into segments, each with a subspace of
its own, wherever disturbances grow too much to be followed in one piece.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.stage_solvers import StageSolvers, StepSolver
from crossdiff.errors import SolverError

# Within a segment, a disturbance may grow by this factor: with factors, and with an iteration.
_GROWTH = {True: 1e3, False: 30.0}
# A vector with less than this share outside a subspace lies within it.
_WITHIN = 1e-11
MOST_DIRECTIONS = 240


@dataclass(frozen=True)
class Border:
    """Unknown numbers, whose `columns` add to the equations, and as many conditions.

    These read `rows`·change + `corner` @ numbers = target. Columns and rows are shaped as cycles.
    """

    columns: Array
    rows: Array
    corner: Array


@dataclass
class Segment:
    """`basis` is orthonormal at its first step. `images` are at the next segment's first step."""

    steps: range
    units: Array
    basis: Array
    images: Array
    readings: Array
    """What the border's rows give for each vector of the basis."""


class Monodromy:
    """The first `neutral` vectors of each basis belong to the multipliers that must be 1.

    `sizes` is (steps, fields), in each step. `accuracy` is that of a product.
    """

    def __init__(
        self,
        solvers: StageSolvers,
        solver: StepSolver,
        cycle: Cycle,
        sizes: Array,
        border: Border,
        accuracy: float,
    ) -> None:
        self.system, self.cycle, self.border = solvers.system, cycle, border
        self.accuracy, self.is_direct = accuracy, solvers.is_direct(cycle)
        self._mass, self._solve = solvers.mass, solver
        self._pulls = cycle.scheme.slopes.sum(axis=1) / (cycle.steps * cycle.period)[:, None]
        owned, self._sizes = self.system.space.owned, sizes
        self._evolves = np.tile(self.system.mass, owned)
        self._random = np.random.default_rng([0, self.system.comm.rank])
        self._responses: list[tuple[list[Array], Array]] | None = None
        self.dimension, self.neutral = self.system.space.nodes * self.system.evolving, 0
        self.exponents = self._exponents()
        empty, cuts = np.zeros((0, len(self._evolves))), self._cuts()
        self.segments = [
            Segment(range(a, b), self._units(a), empty, empty, np.zeros((0, len(border.rows))))
            for a, b in zip(cuts, [*cuts[1:], len(cycle.values)], strict=True)
        ]

    def total(self, values: Any) -> Any:
        comm = self.system.comm
        return values if comm.size == 1 else comm.allreduce(values)

    def length(self, vector: Array) -> float:
        return float(np.sqrt(self.total(np.vdot(vector, vector).real)))

    def random(self) -> Array:
        return np.asarray(self._random.normal(size=len(self._evolves)) * self._evolves)

    def _units(self, step: int) -> Array:
        return np.tile(self._sizes[step % len(self._sizes)], self.system.space.owned)

    def _exponents(self) -> Array:
        """By step, the logarithm of the growth across the orbit. Zero if there is little in all."""
        vector, slopes = self.random(), self.cycle.slopes()[:, -1] * self._evolves
        found = np.zeros(len(slopes))
        # The first round also shows how a rough disturbance is smoothed.
        for _ in range(2):
            for step, slope in enumerate(slopes):
                start = vector / (self.length(vector) or 1) * self._units(step)
                end = self._sweep(range(step, step + 1), start, None, 0.1)[-1, -1]
                vector, along = (
                    each / self._units(step + 1) for each in (end * self._evolves, slope)
                )
                vector -= self.total(along @ vector) / (self.total(along @ along) or 1) * along
                found[step] = np.log(self.length(vector) + 1e-300)
            if not np.maximum(found, 0).sum() > np.log(_GROWTH[self.is_direct]):
                return 0 * found
        return found

    def _cuts(self) -> list[int]:
        """What has shrunk far in one segment would be lost before it grows again."""
        cuts, sizes = [0], [0.0]
        for step, exponent in enumerate(self.exponents):
            sizes.append(sizes[-1] + exponent)
            if np.ptp(sizes) > np.log(_GROWTH[self.is_direct]) and step > cuts[-1]:
                cuts, sizes = [*cuts, step], [0.0, exponent]
        return cuts

    def _sweep(self, steps: range, start: Array, loads: Array | None, accuracy: float) -> Array:
        """The stages of these steps. An iteration errs by a share of the largest state so far."""
        path, size = np.empty((len(steps), *self.cycle.values.shape[1:])), 0.0
        for number, step in enumerate(steps):
            given = np.outer(self._pulls[step], self._mass(start))
            if loads is not None:
                given += loads[step]
            if not self.is_direct:
                scaled = start / self._units(step) * self._evolves
                size = max(size, self.length(scaled) / np.sqrt(self.dimension))
                if not size:  # the loads alone set the size
                    rough = self._solve(step, given, np.inf) / self._units(step)
                    size = self.length(rough[-1] * self._evolves) / np.sqrt(self.dimension)
            path[number] = self._solve(step, given, accuracy * size)
            start = path[number, -1]
        return path

    def path(self, number: int, start: Array, loads: Array | None = None) -> Array:
        """Through one segment, from a vector of its subspace."""
        segment = self.segments[number]
        return self._sweep(segment.steps, start * segment.units, loads, self.accuracy)

    def following(self, number: int) -> Segment:
        return self.segments[(number + 1) % len(self.segments)]

    def _ends(self, number: int, path: Array) -> tuple[Array, Array]:
        steps = self.segments[number].steps
        readings = np.tensordot(self.border.rows[:, steps.start : steps.stop], path, 3)
        return path[-1, -1] / self.following(number).units * self._evolves, self.total(readings)

    def outside(self, segment: Segment, vector: Array) -> Array:
        return np.asarray(vector - self.total(segment.basis @ vector) @ segment.basis)

    def _add(self, number: int, vector: Array) -> float:
        """The length of the part that was new. Its image is then the segment's last."""
        segment, whole = self.segments[number], self.length(vector)
        if len(segment.basis) >= self.dimension:
            return 0.0
        vector = self.outside(segment, self.outside(segment, vector))
        if not np.isfinite(size := self.length(vector)):
            raise SolverError("the linearised equations have no finite solution along the orbit.")
        if size <= _WITHIN * whole:
            return 0.0
        image, readings = self._ends(number, self.path(number, vector / size))
        segment.basis = np.vstack([segment.basis, vector / size])
        segment.images = np.vstack([segment.images, image])
        segment.readings = np.vstack([segment.readings, readings])
        return size

    def hold(self, right: Sequence[Array], left: Sequence[Array]) -> None:
        """The eigenvectors for 1: `right` ones at the start of each step, and constant `left` ones."""
        for number, segment in enumerate(self.segments):
            own = [each[segment.steps.start] / segment.units for each in right]
            for vector in [*own, *(each * segment.units for each in left)]:
                self._add(number, vector * self._evolves)
        self.neutral = len(right) + len(left)

    def extend(self, vectors: Sequence[Array]) -> Array:
        """Adds one direction to each subspace: its vector, plus the image of the one before.

        Returns the image of the whole, as far as it is new.
        """
        carried = np.zeros(len(self._evolves))
        for number, segment in enumerate(self.segments):
            size = self._add(
                number, carried + vectors[number] if number < len(vectors) else carried
            )
            carried = size * segment.images[-1] if size else 0 * carried
        return self.outside(self.segments[0], carried)

    @property
    def directions(self) -> int:
        return max(len(segment.basis) for segment in self.segments)

    @property
    def trivial(self) -> float:
        """The multiplier of the phase, which is 1 but for the error."""
        pairs = (
            (self.following(k).basis[0], each.images[0]) for k, each in enumerate(self.segments)
        )
        return float(self.total(np.array([basis @ image for basis, image in pairs])).prod())

    def projected(self, skipped: int = 0) -> tuple[Array, list[slice]]:
        """The cyclic matrix of the segments' maps, and each segment's part of its vectors."""
        ends = np.cumsum([0, *(max(len(each.basis) - skipped, 0) for each in self.segments)])
        parts, matrix = list(map(slice, ends[:-1], ends[1:])), np.zeros((ends[-1], ends[-1]))
        for number, segment in enumerate(self.segments):
            block = self.following(number).basis[skipped:] @ segment.images[skipped:].T
            matrix[parts[(number + 1) % len(parts)], parts[number]] = block
        return np.asarray(self.total(matrix)), parts

    def _response(self, loads: Array) -> tuple[list[Array], Array]:
        """With no disturbance at the cuts: what arrives at each segment, and the rows' readings."""
        zero = np.zeros(len(self._evolves))
        ends = [self._ends(k, self.path(k, zero, loads)) for k in range(len(self.segments))]
        return [end for end, _ in (ends[-1], *ends[:-1])], sum(each for _, each in ends)  # type: ignore[return-value]

    def solve(self, loads: Array | None, targets: Array, tolerance: float) -> tuple[Array, Array]:
        """The periodic change of the stages under these loads, and the border's numbers."""
        segments, border = self.segments, self.border
        if self._responses is None:
            self._responses = [self._response(-column) for column in border.columns]
        zero = [np.zeros(len(self._evolves))] * len(segments), np.zeros(len(targets))
        responses = [*self._responses, zero if loads is None else self._response(loads)]
        arriving = [np.array([ends[k] for ends, _ in responses]) for k in range(len(segments))]
        read = np.column_stack([readings for _, readings in responses])
        while True:
            matrix, parts = self.projected()
            seen = self.total(
                np.vstack([s.basis @ a.T for s, a in zip(segments, arriving, strict=True)])
            )
            readings = np.vstack([segment.readings for segment in segments]).T
            whole = np.block(
                [
                    [np.eye(len(matrix)) - matrix, -seen[:, :-1]],
                    [readings, read[:, :-1] + border.corner],
                ]
            )
            found = _solution(whole, np.append(seen[:, -1], targets - read[:, -1]))
            factors = np.append(found[len(matrix) :], 1.0)
            ends = [
                found[parts[k - 1]] @ segments[k - 1].images + factors @ arriving[k]
                for k in range(len(segments))
            ]
            misses = [self.outside(s, end) for s, end in zip(segments, ends, strict=True)]
            miss, size = (self.length(np.concatenate(each)) for each in (misses, ends))
            before = sum(len(segment.basis) for segment in segments)
            if not miss > tolerance * size or self.directions >= MOST_DIRECTIONS:
                break
            self.extend(misses)
            if sum(len(segment.basis) for segment in segments) == before:
                break
        given = (0 if loads is None else loads) - np.tensordot(factors[:-1], border.columns, 1)
        paths = [self.path(k, found[parts[k]] @ s.basis, given) for k, s in enumerate(segments)]
        return np.concatenate(paths), factors[:-1]


def _solution(matrix: Array, given: Array) -> Array:
    """A subspace that is still too small may leave the matrix singular."""
    if not np.isfinite(matrix).all():
        raise SolverError("the linearised equations have no finite solution along the orbit.")
    try:
        return np.asarray(np.linalg.solve(matrix, given))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, given)[0])
