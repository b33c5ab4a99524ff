"""The collocation equations M u' = T F(u) of a periodic orbit, and Newton's method for them.

Each cause of a family of orbits adds an unknown and a condition: the phase has the period, a symmetry
the speed of a moving frame, and a conserved mass a source that vanishes. A last pair serves the
search: the parameter with the plane of a step along a branch, or a damping with the amplitude.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.monodromy import Border, Monodromy
from crossdiff.branches.orbits.shape import most_uneven
from crossdiff.branches.orbits.shifts import Shifts
from crossdiff.branches.orbits.stage_solvers import StageSolvers
from crossdiff.branches.steady_states import density_marks
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.conserved import held_at_rest
from crossdiff.discrete.scales import species_scales
from crossdiff.errors import SolverError
from crossdiff.stepping.schemes import PDE_TOLERANCE

_ITERATIONS = 14
# The tolerance in time is by default this share of that in space. One orbit on a line costs so
# little that it gets the last share of either.
_SHARE_OF_SPACE, _WITHOUT_A_MESH, _ALONE = 0.1, 1e-5, 0.1
# An orbit that moves by this share of its amplitude in a period is not periodic.
_DRIFT = 1e-3
# The linear systems are solved to this share: with factors, and with an iteration.
_SOLVED = {True: 1e-4, False: 3e-3}
# Newton's method ends at this share of the tolerance in time. It keeps its Jacobian while each
# correction is below the second share of the last.
_CONVERGED, _QUICK = {True: 1e-4, False: 3e-2}, 0.25
# A motion that differs from the passing of time, or from none, by less than this share is no other one.
_DISTINCT = 1e-2
# A change of the period counts this much in lengths, against a relative one of the states.
_PERIOD_WEIGHT = 0.3
# No species is followed further below its largest size than this.
_LEAST_SIZE = 1e-100
# A density may dip this share of its size below zero, and has all but died out below the second.
_UNDERSHOOT, _FADED = 1e-2, 1e-2


class Drifting(SolverError):
    """The solution is periodic only in a moving frame."""


@dataclass(frozen=True)
class Linearization:
    monodromy: Monodromy
    causes: tuple[str, ...]
    """Of the multipliers that must be 1."""
    moved: Array
    """By motion that changes the orbit, the size of that change at unit speed."""


class OrbitEquations:
    """`parameters` follow a cycle's value, which is measured against `span`.

    Without them the value is a damping κ: the equations gain -κ (u - `centre`)/T.
    """

    def __init__(
        self,
        borders: Borders,
        parameters: Callable[[float], Parameters] | None = None,
        span: float = 1.0,
    ) -> None:
        self.borders, self.system = borders, borders.system
        self.parameters, self.span = parameters, span
        self.solvers, self.scales = StageSolvers(self.system), np.ones(self.system.width)
        self._shifts = Shifts(borders)
        self.centre: Array | float = 0.0
        self._vectors = [self.system.vector() for _ in range(3)]
        case = self.system.case
        usual = _SHARE_OF_SPACE * case.domain.error_limit if case.domain else _WITHOUT_A_MESH
        usual = min(usual, PDE_TOLERANCE) * (
            _ALONE if not parameters and self.system.space.dimension < 2 else 1
        )
        self.tolerance: float = (case.time and case.time.tolerance) or usual
        """Of the error in time, against the range of each species."""

    def on(self, borders: Borders) -> "OrbitEquations":
        other = OrbitEquations(borders, self.parameters, self.span)
        other.scales = self.scales
        return other

    def use(self, cycle: Cycle) -> None:
        if self.parameters:
            self.system.set_parameters(self.parameters(cycle.value))

    def largest(self, values: Array) -> Array:
        """(steps, fields): the maxima over space, and over any stages."""
        system, steps = self.system, len(values)
        tops = values.max(axis=1) if values.ndim == 3 else values
        by_node = tops.reshape(steps, system.space.owned, system.width).swapaxes(0, 1)
        return system.largest(by_node.reshape(-1, steps * system.width)).reshape(steps, -1)

    def sizes(self, cycle: Cycle) -> Array:
        """Of the fields over the whole orbit."""
        self.use(cycle)
        return species_scales(self.system, np.abs(cycle.values).max(axis=(0, 1)))

    def local_sizes(self, cycle: Cycle) -> Array:
        """(steps, fields). A density that all but dies out must be followed there too."""
        sizes, high = self.sizes(cycle), self.largest(np.abs(cycle.values))
        below = self.largest(-cycle.values).max(axis=0)
        is_density = (below <= _UNDERSHOOT * sizes * density_marks(self.system)) & (
            self.system.mass > 0
        )
        own = np.maximum(high, _LEAST_SIZE * sizes)
        return np.where(is_density & (high.max(axis=0) >= sizes), own, sizes)

    def shifted(self, cycle: Cycle, factor: float, change: Cycle) -> Cycle:
        """Their sum. Where a density all but dies out, the change is that of its logarithm."""
        total, sizes = cycle.plus(factor, change), self.local_sizes(cycle)
        if not (is_fading := sizes < _FADED * sizes.max(axis=0)).any():
            return total
        least = np.tile(np.where(is_fading, _FADED * sizes, np.inf), self.system.space.owned)
        chosen = cycle.values > least[:, None]
        own = cycle.values[chosen]
        total.values[chosen] = own * np.exp(np.clip(factor * change.values[chosen] / own, -30, 30))
        return total

    def swings(self, cycle: Cycle) -> Array:
        """By field, the largest range of a node's values."""
        return np.asarray(self.largest(np.ptp(cycle.values, axis=(0, 1))[None])[0])

    def row(self, cycle: Cycle, values: Array) -> Array:
        """Whose product with a change is the relative inner product of that with `values`."""
        system = self.system
        shares = system.mass / (system.space.nodes * system.evolving * self.scales**2)
        return np.asarray(values * np.tile(shares, system.space.owned) * cycle.weights[..., None])

    def inner(self, cycle: Cycle, first: Array, second: Array) -> float:
        return float(self.system.comm.allreduce(np.vdot(self.row(cycle, first), second)))

    def dot(self, first: Cycle, second: Cycle) -> float:
        numbers = _PERIOD_WEIGHT**2 * first.log_period * second.log_period
        numbers += first.value * second.value / self.span**2 if self.parameters else 0
        return float(self.inner(first, first.values, second.values) + numbers)

    def norm(self, change: Cycle) -> float:
        return float(np.sqrt(self.dot(change, change)))

    def oscillation(self, cycle: Cycle) -> Cycle:
        return Cycle(cycle.mesh, cycle.values - cycle.mean, 0.0)

    def _damping(self, cycle: Cycle) -> float:
        return 0.0 if self.parameters else cycle.value / cycle.period

    def _rates(self, cycle: Cycle) -> Array:
        rates, damping = cycle.slopes() / cycle.period, self._damping(cycle)
        return rates + damping * (cycle.values - self.centre) if damping else rates

    def misses(self, cycle: Cycle) -> tuple[Array, Array]:
        """M u' - F at the stages, and how far the masses are from their values."""
        system, (u, rate, out) = self.system, self._vectors
        self.use(cycle)
        found, rates = np.empty(cycle.values.shape), self._rates(cycle)
        for index in np.ndindex(found.shape[:2]):
            u.array[:], rate.array[:] = cycle.values[index], rates[index]
            system.residual(0.0, u, rate, out)
            found[index] = out.array_r
        if not len(laws := self._laws()):
            return found, np.zeros(0)
        means = system.integral(cycle.mean.reshape(-1, system.width)) / system.measure
        return found, laws @ (means - self.borders.masses.means(system.parameters))

    def _laws(self) -> Array:
        return held_at_rest(self.system, self.borders.masses.laws(self.system.parameters))

    def _motions(self, cycle: Cycle, slopes: Array) -> list[Array]:
        """The changes under the symmetries, as far as they are not those of a wave that travels."""
        system = self.system
        if not len(self.borders.motions) or most_uneven(system, cycle) is None:
            return []
        shifts = np.moveaxis(
            np.array([[*map(self._shifts.of, step)] for step in cycle.values]), 2, 0
        )
        whole = sum(self.inner(cycle, each, each) for each in shifts)
        if self.borders.motions.are_rotations:  # all of them may leave the orbit alone
            means = system.integral(cycle.mean.reshape(-1, system.width)) / system.measure
            spread = cycle.values - np.tile(means, system.space.owned)
            whole = max(whole, self.inner(cycle, spread, spread))
        along = [
            self.inner(cycle, each, slopes) / self.inner(cycle, slopes, slopes) for each in shifts
        ]
        shifts = shifts - np.multiply.outer(along, slopes)
        squares, ways = np.linalg.eigh([[self.inner(cycle, a, b) for a in shifts] for b in shifts])
        return list(np.tensordot(ways.T[squares > _DISTINCT**2 * whole], shifts, 1))

    def linearized(
        self, cycle: Cycle, normal: Cycle, accuracy: float | None = None
    ) -> Linearization:
        """The last condition is the product with `normal`."""
        system, mass, slopes = self.system, self.solvers.mass, cycle.slopes()
        self.use(cycle)
        motions, laws = self._motions(cycle, slopes), self._laws()
        tests = [np.outer(system.weights / system.measure, law).ravel() for law in laws]
        sources = [each * np.tile(self.scales**2, system.space.owned) for each in tests]
        corner = np.zeros((2 + len(motions) + len(laws),) * 2)
        corner[-1, 0] = _PERIOD_WEIGHT**2 * normal.log_period
        if self.parameters:
            step = 1e-5 * max(abs(cycle.value), 1e-3 * self.span)
            ahead, behind = (
                self.misses(replace(cycle, value=cycle.value + h)) for h in (step, -step)
            )
            last, by_mass = ((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True))
            corner[1 + len(motions) :, -1] = *by_mass, normal.value / self.span**2
            self.use(cycle)
        elif normal.value:  # no damping
            last, corner[-1, -1] = np.zeros(slopes.shape), 1.0
        else:
            last = mass(cycle.values - self.centre) / cycle.period
        columns = [-mass(self._rates(cycle)), *(-mass(each) / cycle.period for each in motions)]
        columns += [np.broadcast_to(each, slopes.shape) for each in sources]
        rows = [self.row(cycle, each) for each in (slopes, *motions)]
        rows += [cycle.weights[..., None] * each for each in tests]
        border = Border(
            np.array([*columns, last]), np.array([*rows, self.row(cycle, normal.values)]), corner
        )
        accuracy = accuracy or _SOLVED[False] / 3
        sizes = self.local_sizes(cycle)
        solver = self.solvers.at(cycle, sizes, self._damping(cycle))
        monodromy = Monodromy(self.solvers, solver, cycle, sizes, border, accuracy)
        monodromy.hold([np.roll(each[:, -1], 1, axis=0) for each in (slopes, *motions)], tests)
        motion = "rotation" if self.borders.motions.are_rotations else "translation"
        return Linearization(
            monodromy,
            ("phase", *[motion] * len(motions), *["mass"] * len(laws)),
            np.sqrt([self.inner(cycle, each, each) for each in motions]),
        )

    def _solved(
        self, linear: Linearization, loads: Array | None, targets: Array
    ) -> tuple[Cycle, Array]:
        monodromy = linear.monodromy
        self.use(monodromy.cycle)
        values, numbers = monodromy.solve(loads, targets, _SOLVED[monodromy.is_direct])
        return Cycle(monodromy.cycle.mesh, values, numbers[0], numbers[-1]), numbers

    def correction(self, linear: Linearization, cycle: Cycle) -> tuple[Cycle, Array]:
        """Within the plane; and the border's numbers."""
        misses, excess = self.misses(cycle)
        if not np.isfinite(self.system.comm.allreduce(misses.sum())):
            raise SolverError("the equations have no value along the orbit.")
        targets = np.concatenate([np.zeros(1 + len(linear.moved)), -excess, [0.0]])
        return self._solved(linear, -misses, targets)

    def tangent(self, linear: Linearization) -> Cycle:
        """The change whose product with the normal is 1."""
        return self._solved(linear, None, np.eye(len(linear.causes) + 1)[-1])[0]

    def size_of(self, change: Cycle, cycle: Cycle) -> float:
        """Of a correction, against what the orbit must be known to."""
        count = len(self.system.case.species)
        swing = (self.swings(cycle) / self.scales)[: self.system.evolving].max()
        units = np.minimum(self.local_sizes(cycle), max(swing, 1e-3) * self.scales)
        sizes = (self.largest(np.nan_to_num(np.abs(change.values), nan=np.inf)) / units)[:, :count]
        return float(np.max([sizes.max(), abs(change.log_period), abs(change.value) / self.span]))

    def converged(self, linear: Linearization) -> float:
        return self.tolerance * _CONVERGED[linear.monodromy.is_direct]

    def refuse_drift(self, linear: Linearization, cycle: Cycle, numbers: Array) -> None:
        shifts = np.abs(numbers[1 : 1 + len(linear.moved)]) * linear.moved
        if (shifts > _DRIFT * self.norm(self.oscillation(cycle))).any():
            raise Drifting("the pattern travels or rotates while it oscillates")

    def correct(self, guess: Cycle, normal: Cycle) -> tuple[Cycle, int] | None:
        """The orbit in the plane through `guess`, and how often the Jacobian was formed."""
        cycle, linear, previous, formed = guess, None, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                try:
                    if is_fresh := linear is None:
                        linear, formed = self.linearized(cycle, normal), formed + 1
                    assert linear is not None
                    change, numbers = self.correction(linear, cycle)
                except (SolverError, np.linalg.LinAlgError):
                    return None
                size, wanted = self.size_of(change, cycle), self.converged(linear)
                if not np.isfinite(size) or self.norm(change) > 1 or formed > 5:
                    return None
                if is_fresh or size < previous:
                    cycle = self.shifted(cycle, 1.0, change)
                rate = size / previous if np.isfinite(previous) else 1.0
                # Near a branch point, round-off over a tiny eigenvalue stops the corrections shrinking.
                if size * min(3 * rate, 1) < wanted or (rate > _QUICK and size < 100 * wanted):
                    self.refuse_drift(linear, cycle, numbers)
                    return cycle, formed
                if not is_fresh and rate > _QUICK:
                    linear = None
                previous = size
        return None
