"""Pseudo-arclength steps on the curve F(u, P) = 0.

A position is the rank's flat state with P appended. Lengths are relative: densities over their
size, in the root mean square, and P over its range. Fields without a time derivative do not count.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.diagram import Nodal
from crossdiff.branches.neutral.borders import BorderedJacobian, Borders
from crossdiff.branches.newton import CONVERGED
from crossdiff.branches.spectrum import Spectrum
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.scales import nonlinear_sizes, sizes_that_matter, species_scales
from crossdiff.linear.factorization import is_dear_to_factorise

ITERATIONS = 9
# Near a branch point the correction is round-off over a tiny eigenvalue, and stops shrinking.
# It is then accepted up to this size.
STALLED = 1e-6
# After a correction this small, the last Jacobian still serves.
_FRESH = 1e-5
# Within a step, the problem's rate stays above this share of its value at the start.
_RATE_KEPT = 0.05
# A branch is straight if it leaves its tangent at less than this angle.
_STRAIGHT = 1e-8
# The last point's factors serve for at most so many corrections, as long as each is below this
# share of the one before.
_STALE_STEPS, _SHRINKING = 10, 0.4


@dataclass(frozen=True)
class Point:
    """A converged steady state, with the curve's unit tangent and the spectrum there."""

    position: Nodal
    tangent: Nodal
    spectrum: Spectrum
    error: float | None = None
    """The relative error in space, once it has been judged."""

    @property
    def value(self) -> float:
        return float(self.position[-1])


class Tracer:
    def __init__(
        self, borders: Borders, parameters: Callable[[float], Parameters], span: float
    ) -> None:
        self.borders, self.system = borders, borders.system
        self.parameters, self.span = parameters, span
        self.eigensolver, self._factors = eigensolver_for(borders), BorderedJacobian(borders)
        self.scales, self.size = (
            np.ones(self.system.width),
            self.system.space.owned * self.system.width,
        )
        self._units = np.array([span])
        """Of the numbers that follow the state in a position."""
        self._was_exact = self._has_factors = False
        self._saves_factors = is_dear_to_factorise(self.system)
        self._factored_at: Array | None = None
        """The position that was corrected last, if the factors are those of its Jacobian."""

    def state(self, position: Array) -> Array:
        """(owned nodes, species), with the system set to the position's parameter value."""
        self.system.set_parameters(self.parameters(float(position[-1])))
        return position[:-1].reshape(-1, self.system.width)

    def measure_against(self, scales: Array) -> None:
        self.scales = scales
        space = self.system.space
        shares = self.system.mass / (space.nodes * self.system.evolving)
        weights = np.tile(shares * scales**-2.0, space.owned)
        self._weights = np.append(weights, self._units**-2.0 * (self.system.comm.rank == 0))

    def widen_scales(self, position: Array) -> None:
        sizes = self.system.largest(np.abs(position[: self.size].reshape(-1, self.system.width)))
        self.measure_against(np.maximum(self.scales, sizes))

    def set_out(self, point: Point) -> None:
        """Before a step from it."""
        self.widen_scales(point.position)
        # Where nothing can grow, that share is all of the rate, and would shrink with every step.
        rates = np.append(point.spectrum.rate, -point.spectrum.values[:1].real)
        self.eigensolver.least_rate = _RATE_KEPT * float(rates.max())

    def start_scales(self, position: Array) -> None:
        """The species' sizes, or for a state near zero how much it would change over the range."""
        change = np.abs(np.nan_to_num(self.slope(position))).reshape(-1, self.system.width)
        state = self.state(position)
        sizes, bends = self.system.largest(np.abs(state)), nonlinear_sizes(self.system, state)
        reach = self.system.largest(change) * self.span
        reach = np.nan_to_num(np.where(reach > 0, np.minimum(reach, bends), bends), posinf=0)
        reach = np.where(reach > 0, reach, sizes_that_matter(self.system, 0.0, state, reach))
        is_small = (sizes < 0.1 * reach)[: self.system.evolving].all()
        self.measure_against(reach if is_small else species_scales(self.system, state))

    def dot(self, first: Array, second: Array) -> float:
        own, comm = float(self._weights @ (first * second)), self.system.comm
        return own if comm.size == 1 else float(comm.allreduce(own))

    def norm(self, vector: Array) -> float:
        return self.dot(vector, vector) ** 0.5

    def shares_within(self, vectors: Array, others: Array) -> Array:
        """For each of these changes of the state, the share of its square in the span of the others."""
        weights, total = self._weights[: self.size], self.system.comm.allreduce
        weighted = others * weights
        gram, loads = (total(weighted @ each.T) for each in (others, vectors))
        sizes = np.sqrt(gram.diagonal())[:, None] + np.finfo(float).tiny
        gram, loads = gram / sizes / sizes.T, loads / sizes
        inside = (loads * np.linalg.lstsq(gram, loads, rcond=1e-8)[0]).sum(axis=0)
        return np.asarray(inside / (total(vectors**2 @ weights) + np.finfo(float).tiny))

    def slope(self, position: Array, shift: float = 0.0) -> Array:
        """du/dP; it factorises at `position`. A small shift makes it exist at a branch point."""
        step = 1e-5 * max(abs(position[-1]), 1e-3 * self.span)
        self._factors.factor(self.state(position), shift)
        self._has_factors, self._factored_at = True, None
        ahead, behind = (
            self._factors.misses(self.state(np.append(position[:-1], position[-1] + offset)))
            for offset in (step, -step)
        )
        self.state(position)
        return self._factors.solve(
            *((b - a) / (2 * step) for a, b in zip(ahead, behind, strict=True))
        )

    def correct(
        self, guess: Array, normal: Array, shift: float = 0.0
    ) -> tuple[Array, Array, int] | None:
        """The solution in the plane through `guess`, its tangent, and the iterations it took."""
        position, previous = guess.copy(), np.inf
        with np.errstate(all="ignore"):
            for iteration in range(1, ITERATIONS + 1):
                if previous > _FRESH:
                    along = np.append(self.slope(position, shift), 1.0)
                misses = self._factors.misses(self.state(position))
                change = np.append(-self._factors.solve(*misses), 0.0)
                change -= along * self.dot(normal, change) / (crossing := self.dot(normal, along))
                size = self._step_size(change)
                if not np.isfinite(size * crossing) or (
                    iteration > 2 and size > 2 * previous + STALLED
                ):
                    return None
                position += change
                if size < CONVERGED or (previous / 4 < size < STALLED):
                    self._was_exact = iteration == 1 and not shift
                    if size < CONVERGED and previous > _FRESH and not shift:
                        self._factored_at = position
                    return position, along * np.sign(crossing) / self.norm(along), iteration
                previous = size
        return None

    def advance(
        self, before: Point | None, point: Point, step: float
    ) -> tuple[Array, Array, int] | None:
        """As `correct`, one step along the tangent, from the cubic through the last two points.

        A straight branch, such as a uniform state that the parameter leaves alone, needs no new factors.
        """
        tangent = point.tangent / self.norm(point.tangent)
        guess = point.position + step * tangent
        if self._was_exact:
            with np.errstate(all="ignore"):
                change = self._factors.solve(*self._factors.misses(self.state(guess)))
            if self._step_size(np.append(change, 0.0)) < _STRAIGHT * step:
                return guess - np.append(change, 0.0), tangent, 1
        if before is not None:
            length = self.norm(point.position - before.position)
            bend = self.between(before, point, 1 + step / length) - guess
            if len(self.borders.motions):
                # No correction undoes a slide along a symmetry, and the cubic would amplify it.
                bend = (
                    step**2 / (2 * length) * (tangent - before.tangent / self.norm(before.tangent))
                )
            guess = guess + bend - tangent * self.dot(tangent, bend)
        if self._saves_factors and self._has_factors and not len(self.borders.motions):
            guess, left = self._improved(guess, tangent)
            if left > _FRESH:
                self.slope(guess)
                guess, _ = self._improved(guess, tangent)
        return self.correct(guess, tangent)

    def _improved(self, guess: Array, tangent: Array) -> tuple[Array, float]:
        """Across the unit tangent, by the factors that were used last, so that new ones are needed only
        at the solution. There they serve the tangent and the spectrum too.

        The number is the size of the last correction.
        """
        best, position, previous = guess, guess, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_STALE_STEPS):
                misses = self._factors.misses(self.state(position))
                change = np.append(-self._factors.solve(*misses), 0.0)
                change -= tangent * self.dot(tangent, change)
                if not (size := self._step_size(change)) < _SHRINKING * previous:
                    break
                best, position = position, position + change
                if size * min(size / previous or 1, 1) < CONVERGED / 4:
                    return position, 0.0
                previous = size
        return best, previous

    def _step_size(self, change: Array) -> float:
        """As `norm`, in which the unknowns of constraints count too."""
        system, size = self.system, self.norm(change)
        if not system.model.constraints:
            return size
        sizes = system.largest(np.abs(change[: self.size].reshape(-1, system.width))) / self.scales
        return max(size, float(sizes[system.evolving : len(system.case.species)].max()))

    def point(self, position: Array, tangent: Array, verify: bool = True) -> Point:
        can_lend = self._saves_factors and position is self._factored_at
        with self.eigensolver.borrowing(self._factors.local if can_lend else None):
            spectrum = self.eigensolver.rightmost(self.state(position), verify=verify)
        return Point(position, tangent, spectrum)

    def between(self, first: Point, second: Point, share: float) -> Array:
        """The cubic that has both points' positions and tangents."""
        chord = second.position - first.position
        length, rest = self.norm(chord), 1 - share
        bends = [length * p.tangent / self.norm(p.tangent) - chord for p in (first, second)]
        return first.position + share * chord + share * rest * (rest * bends[0] - share * bends[1])
