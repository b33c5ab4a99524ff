"""Pseudo-arclength steps on the curve F(u, P) = 0.

A position is the rank's flat state with P appended. Lengths are relative: densities over their
size, in the root mean square, and P over its range.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.newton import CONVERGED
from crossdiff.branches.spectrum import Eigensolver, Spectrum
from crossdiff.branches.steady_problem import negative_rates
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.scales import nonlinear_sizes, sizes_that_matter, species_scales
from crossdiff.discrete.system import System
from crossdiff.linear.factorization import Factorization

_ITERATIONS = 9
# Near a branch point the correction is round-off over a tiny eigenvalue, and stops shrinking.
# It is then accepted up to this size.
_STALLED = 1e-6
# After a correction this small, the last Jacobian still serves.
_FRESH = 1e-5


@dataclass(frozen=True)
class Point:
    """A converged steady state, with the curve's unit tangent and the spectrum there."""

    position: Array
    tangent: Array
    spectrum: Spectrum
    error: float | None = None
    """The relative error in space, once it has been judged."""

    @property
    def value(self) -> float:
        return float(self.position[-1])


class Tracer:
    def __init__(
        self, system: System, parameters: Callable[[float], Parameters], span: float
    ) -> None:
        self.system, self.parameters, self.span = system, parameters, span
        self.eigensolver, self._factors = Eigensolver(system), Factorization(system)
        self.scales = np.ones(system.width)

    def state(self, position: Array) -> Array:
        """(owned nodes, species), with the system set to the position's parameter value."""
        self.system.set_parameters(self.parameters(float(position[-1])))
        return position[:-1].reshape(-1, self.system.width)

    def measure_against(self, scales: Array) -> None:
        self.scales = scales
        weights = np.tile(scales**-2.0 / self.system.unknowns, self.system.space.owned)
        self._weights = np.append(weights, self.span**-2.0 * (self.system.comm.rank == 0))

    def widen_scales(self, position: Array) -> None:
        sizes = self.system.largest(np.abs(position[:-1].reshape(-1, self.system.width)))
        self.measure_against(np.maximum(self.scales, sizes))

    def start_scales(self, position: Array) -> None:
        """The species' sizes, or for a state near zero how much it would change over the range."""
        change = np.abs(np.nan_to_num(self.slope(position))).reshape(-1, self.system.width)
        state = self.state(position)
        sizes, bends = self.system.largest(np.abs(state)), nonlinear_sizes(self.system, state)
        reach = self.system.largest(change) * self.span
        reach = np.nan_to_num(np.where(reach > 0, np.minimum(reach, bends), bends), posinf=0)
        reach = np.where(reach > 0, reach, sizes_that_matter(self.system, 0.0, state, reach))
        is_small = (sizes < 0.1 * reach).all()
        self.measure_against(reach if is_small else species_scales(self.system, state))

    def dot(self, first: Array, second: Array) -> float:
        return float(self.system.comm.allreduce(self._weights @ (first * second)))

    def norm(self, vector: Array) -> float:
        return self.dot(vector, vector) ** 0.5

    def _linearize(self, position: Array, shift: float = 0.0) -> tuple[Array, Array]:
        """Factorise at `position`; returns -F and its derivative by P, by a difference."""
        step = 1e-5 * max(abs(position[-1]), 1e-3 * self.span)
        ahead, behind, rates = (
            negative_rates(self.system, self.state(np.append(position[:-1], position[-1] + offset)))
            for offset in (step, -step, 0)
        )
        self._factors.factor(position[:-1], shift)
        return rates, (ahead - behind) / (2 * step)

    def slope(self, position: Array, shift: float = 0.0) -> Array:
        """du/dP. A small shift makes it exist at a branch point."""
        return -self._factors.solve(self._linearize(position, shift)[1])

    def correct(self, guess: Array, normal: Array) -> tuple[Array, Array, int] | None:
        """The solution in the plane through `guess`, its tangent, and the iterations it took."""
        position, previous = guess.copy(), np.inf
        with np.errstate(all="ignore"):
            for iteration in range(1, _ITERATIONS + 1):
                if previous > _FRESH:
                    rates, push = self._linearize(position)
                    along = np.append(-self._factors.solve(push), 1.0)
                else:
                    rates = negative_rates(self.system, self.state(position))
                change = np.append(-self._factors.solve(rates), 0.0)
                change -= along * self.dot(normal, change) / (crossing := self.dot(normal, along))
                size = self.norm(change)
                if not np.isfinite(size * crossing) or (
                    iteration > 2 and size > 2 * previous + _STALLED
                ):
                    return None
                position += change
                if size < CONVERGED or (previous / 4 < size < _STALLED):
                    return position, along * np.sign(crossing) / self.norm(along), iteration
                previous = size
        return None

    def point(self, position: Array, tangent: Array, verify: bool = True) -> Point:
        return Point(
            position, tangent, self.eigensolver.rightmost(self.state(position), verify=verify)
        )

    def between(self, first: Point, second: Point, share: float) -> Array:
        """The cubic that has both points' positions and tangents."""
        chord = second.position - first.position
        length, rest = self.norm(chord), 1 - share
        bends = [length * p.tangent / self.norm(p.tangent) - chord for p in (first, second)]
        return first.position + share * chord + share * rest * (rest * bends[0] - share * bends[1])
