"""The errors of an orbit and of its multipliers, and the steps and cells that would lower them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.finer_level import SATURATION, FinerLevel
from crossdiff.branches.orbits.cycle import MOST_STEPS, Cycle, mesh_with, step_errors
from crossdiff.branches.orbits.equations import Linearization, OrbitEquations
from crossdiff.branches.orbits.monodromy import Monodromy
from crossdiff.branches.orbits.multipliers import Multipliers, Ritz, leading_multipliers
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.discrete.error.estimate import (
    AIM,
    Estimate,
    Targets,
    estimate_error,
    targets_for,
    wanted_sizes,
)
from crossdiff.discrete.error.planning import first_margin, mirrored, wishes_of
from crossdiff.discrete.local_waves import wave_rates

# New steps aim at this share of the tolerance.
_AIM = 0.3
# With factors, and with an iteration: the multipliers are found to this share of the tolerance in
# time, and a disturbance may err by this multiple of it between the nodes.
_FOUND, _DISTURBED = {True: 1e-3, False: 3.0}, {True: 1.0, False: 30.0}
# A species counts as swinging by at least this share of what the liveliest one does.
_LEAST_SWING = 1e-2
# Disturbances that shrink below this in a period are not resolved.
_RESOLVED = 0.02
# A step spans at most this angle, and this growth, of a wave that lasts. A longer one would damp it.
_ANGLE, _GROWTH, _LASTING = 2.5, 8.0, 4.0
# The cells' errors are looked at in this many of the steps, spread evenly.
_PHASES = 8


@dataclass(frozen=True)
class Orbit:
    """A solution of the collocation equations, with what is known of it."""

    cycle: Cycle
    multipliers: Multipliers
    space_error: float
    time_error: float
    time_excess: float
    """The largest error in time, of the orbit or of a disturbance, over its tolerance."""
    mesh: Array
    """The steps that it wants."""

    @property
    def error(self) -> float:
        return self.space_error + self.time_error

    @property
    def wants_steps(self) -> bool:
        return self.time_excess > 1 and len(self.cycle.values) < MOST_STEPS


@dataclass(frozen=True)
class Study:
    """An orbit with all that went into judging it. It holds the factors of every step."""

    orbit: Orbit
    ritz: Ritz
    states: list[Estimate]
    shapes: list[Estimate]
    """Of a disturbance that has a part of each of the leading multipliers."""


def own_step_errors(equations: OrbitEquations, cycle: Cycle) -> Array:
    """By step, against the range of each species, or its size there if that is less."""
    system, sizes, swings = equations.system, equations.sizes(cycle), equations.swings(cycle)
    swings = np.maximum(swings, _LEAST_SWING * (swings / sizes)[: system.evolving].max() * sizes)
    units = np.minimum(equations.local_sizes(cycle), swings + 1e-12 * sizes) / (
        system.mass + 1e-300
    )
    return step_errors(cycle, None, lambda x: (equations.largest(np.abs(x)) / units).max(axis=1))


def steps_for(equations: OrbitEquations, cycle: Cycle, excess: Array) -> Array:
    """The mesh on which errors that are `excess` times their tolerance would be well within it."""
    factors = (_AIM / np.maximum(excess, 1e-30)) ** (1 / (cycle.values.shape[1] + 1))
    lengths = cycle.steps * np.clip(factors, 0.2, 3)
    return mesh_with(cycle.mesh, np.minimum(lengths, _longest_steps(equations, cycle)))


def _longest_steps(equations: OrbitEquations, cycle: Cycle) -> Array:
    """For the waves about the mean state, which no disturbance shows once the steps have damped them."""
    system, states = equations.system, cycle.values[:, -1]
    by_node = states.reshape(len(states), system.space.owned, system.width).swapaxes(0, 1)
    means = system.integral(by_node.reshape(-1, len(states) * system.width)) / system.measure
    places = np.tile(system.space.bounds.mean(axis=0), (len(states), 1))
    equations.use(cycle)
    rates = wave_rates(system, 0.0, places, means.reshape(len(states), -1), system.sample_k2[::2])
    rates = cycle.period * np.moveaxis(rates, 2, 0).reshape(len(states), -1)
    needs = np.maximum(np.abs(rates.imag) / _ANGLE * (rates.real > -_LASTING), rates.real / _GROWTH)
    return np.asarray(1 / np.maximum(needs.max(axis=1), 1))


class Judge:
    """For the orbits on one mesh in space."""

    def __init__(self, problem: SteadyProblem, equations: OrbitEquations) -> None:
        self.problem, self.equations, self.system = problem, equations, equations.system
        limit = problem.domain.error_limit if problem.domain else equations.tolerance
        self.tolerance = limit if equations.parameters else problem.tolerance
        """In space. Branches have that of the diagram."""
        # On a line only sums over space need an iteration, and they can afford a finer one.
        self._iterated = (
            equations.tolerance * _FOUND[False] / (30 if self.system.space.dimension == 1 else 1)
        )

    def linearized(self, cycle: Cycle, normal: Cycle) -> Linearization:
        """Fit for the multipliers."""
        return self.equations.linearized(cycle, normal, self._iterated / 5)

    def _multipliers(self, monodromy: Monodromy, count: int, most: int) -> tuple[Multipliers, Ritz]:
        tolerance = (
            self.equations.tolerance * _FOUND[True] if monodromy.is_direct else self._iterated
        )
        return leading_multipliers(monodromy, count, most, tolerance)

    def studied(self, linear: Linearization, count: int, most: int) -> Study:
        equations, monodromy = self.equations, linear.monodromy
        cycle, is_direct = monodromy.cycle, monodromy.is_direct
        found, ritz = self._multipliers(monodromy, count, most)
        own = own_step_errors(equations, cycle)
        theirs, disturbance, sizes = np.zeros(len(own)), None, np.abs(found.values)
        if (is_resolved := (sizes > _RESOLVED) & (found.values.imag >= 0)).any():
            first, path = ritz.path(np.asarray(is_resolved / np.maximum(sizes, 1), complex))
            disturbance = replace(cycle, values=path)
            theirs = self._disturbed_errors(cycle, disturbance, first)
        excess = np.maximum(own, theirs / _DISTURBED[is_direct]) / equations.tolerance
        # Where growth makes up for decay, both must be right, whatever the multipliers seem to be.
        across = np.abs(monodromy.exponents) ** ((stages := cycle.values.shape[1]) + 1)
        excess = np.maximum(excess, across / _ANGLE ** (stages + 1))
        theirs = np.maximum(theirs, cycle.scheme.error_constant * across)
        mesh = steps_for(equations, cycle, excess)
        states, shapes, share = self._in_space(cycle, disturbance)
        # At the ends of the steps the order is higher than between them.
        share += 3 * (np.maximum(own, theirs) ** (2 * stages / (stages + 1))).sum()
        errors = found.errors + (share + abs(monodromy.trivial - 1)) * np.maximum(sizes, _RESOLVED)
        orbit = Orbit(
            cycle,
            replace(found, errors=errors, neutral=linear.causes),
            max((float(each.at_rest.max()) for each in states), default=0.0) + self._of_sums(cycle),
            float(own.max()),
            float(max(excess.max(), (cycle.steps / _longest_steps(equations, cycle)).max() / 1.5)),
            mesh,
        )
        return Study(orbit, ritz, states, shapes)

    def _disturbed_errors(self, cycle: Cycle, disturbance: Cycle, first: Array) -> Array:
        equations = self.equations
        weights = self.system.mass / equations.local_sizes(cycle)

        def sizes(values: Array) -> Array:
            return np.asarray((equations.largest(np.abs(values)) * weights).max(axis=1))

        # Where it all but vanishes, it is the iteration's error or round-off that is left.
        own = sizes(disturbance.values)
        own = np.maximum(own, 1e-3 * np.minimum(np.maximum.accumulate(own), max(own[0], own[-1])))
        return step_errors(disturbance, first, sizes) / (own + 1e-300)

    def _of_sums(self, cycle: Cycle) -> float:
        system, state = self.system, cycle.values[-1, -1].reshape(-1, self.system.width)
        return system.inputs.sums.error(0.0, state) if system.model.sums else 0.0

    def _in_space(
        self, cycle: Cycle, disturbance: Cycle | None
    ) -> tuple[list[Estimate], list[Estimate], float]:
        """The cells' estimates, and the relative error of a multiplier that they give."""
        system, states, shapes, share = self.system, [], [], 0.0
        if not system.space.dimension:
            return [], [], 0.0
        scales, frequency = self.equations.sizes(cycle), 2 * np.pi / cycle.period
        chosen = np.unique(np.linspace(0, len(cycle.values) - 1, _PHASES + 1).round().astype(int))[
            1:
        ]
        spans = np.diff(np.append(0, cycle.mesh[chosen + 1])) * cycle.period
        activity = frequency * system.measure * self.equations.swings(cycle) ** 2 / 8
        for number, (step, span) in enumerate(zip(chosen, spans, strict=True)):
            state = cycle.values[step, -1].reshape(-1, system.width)
            states.append(
                own := estimate_error(system, 0.0, state, peak=1e3 * scales, activity=activity)
            )
            rate = max(own.rate, frequency)
            if disturbance and number % 2 == 0:
                shape = disturbance.values[step, -1].reshape(state.shape)
                shape = shape / ((system.largest(np.abs(shape)) / scales * system.mass).max() or 1)
                mass = abs(system.integral((shape / scales) ** 2 @ system.mass)[0]) * scales**2
                shapes.append(
                    estimate_error(
                        system, 0.0, state, shape, peak=1e3 * scales, activity=rate * mass
                    )
                )
            energy = (own.energy * own.variation).max() + (shapes[-1].energy.max() if shapes else 0)
            share += 2 * rate * span * energy
        return states, shapes, share

    def space_excess(self, study: Study) -> float:
        if not study.states:
            return 0.0
        worst = max(each.worst.max() for each in study.states) / (2 * self.tolerance)
        return float(max(study.orbit.space_error / (0.6 * self.tolerance), worst))

    def refined(self, study: Study, excess: float) -> SteadyProblem | None:
        """On a mesh whose errors would be some times less than `excess` says. None if there is none."""
        space, cut = self.system.space, 3 * min(max(excess, 1), 1e4)
        if self.problem.planner is None:
            return None
        usual = [
            targets_for(self.tolerance, 1 + each.variation).scaled(AIM) for each in study.states
        ]
        wishes = [wanted_sizes(space, *pair) for pair in zip(study.states, usual, strict=True)]
        if self.space_excess(study) < excess:  # the trouble is not in the state's own cells
            for estimates in (study.states, study.shapes):
                energy = max((each.energy.max() for each in estimates), default=0) / cut + 1e-18
                wishes += [
                    wanted_sizes(space, e, Targets(np.inf, energy, np.inf)) for e in estimates
                ]
        return with_cells(self.problem, wishes)

    @cached_property
    def _finer(self) -> tuple[FinerLevel, OrbitEquations]:
        level = FinerLevel(self.problem.borders)
        return level, self.equations.on(
            level.borders
        ) if self.system.space.dimension else self.equations

    def lifted(self, cycle: Cycle) -> Cycle:
        """At the next higher degree, in space and in time."""
        cycle = cycle.on(cycle.mesh, cycle.values.shape[1] + 1)
        return cycle.mapped(self._finer[0].lifted) if self.system.space.dimension else cycle

    @property
    def finer_equations(self) -> OrbitEquations:
        equations = self._finer[1]
        equations.scales = self.equations.scales
        equations.system.set_parameters(self.system.parameters)
        return equations

    def finer_multipliers(self, cycle: Cycle, normal: Cycle, count: int) -> Multipliers:
        judge = Judge(self.problem, self.finer_equations)
        monodromy = judge.linearized(cycle, normal).monodromy
        return self._multipliers(monodromy, count, count)[0]

    def compared(self, orbit: Orbit, finer: Cycle) -> Orbit:
        """With the errors that this solution on the finer level shows."""
        equations, own, start = self.finer_equations, orbit.multipliers, self.lifted(orbit.cycle)
        change = finer.plus(-1.0, start)
        sizes = np.sqrt(equations.inner(finer, finer.values, finer.values))
        error = max(
            np.sqrt(equations.inner(finer, change.values, change.values)) / sizes,
            abs(change.log_period),
        )
        theirs = self.finer_multipliers(finer, equations.oscillation(finer), len(own.values))
        ranked = np.abs(np.append(theirs.values, 0 * own.values)[: len(own.values)])
        gaps = np.abs(own.values[:, None] - np.append(theirs.values, 0)).min(axis=1)
        gaps = np.maximum(gaps, np.abs(np.abs(own.values) - ranked))
        least = (theirs.errors / np.maximum(np.abs(theirs.values), 1)).max(initial=0)
        errors = SATURATION * gaps + least * np.maximum(np.abs(own.values), 1)
        space_error = max(SATURATION * error - orbit.time_error, orbit.space_error / 2)
        return replace(
            orbit, multipliers=replace(own, errors=errors), space_error=float(space_error)
        )


def with_cells(problem: SteadyProblem, wishes: Iterable[Array]) -> SteadyProblem | None:
    """On a mesh that has all these sizes, and no larger cells than now. None if it is no finer."""
    planner, space = problem.planner, problem.system.space
    assert planner is not None
    sizes = np.minimum.reduce([space.geometry.sizes, *wishes])
    plan = planner.plan(mirrored(wishes_of(space, sizes), planner.domain), first_margin(space))
    if plan.nodes <= space.nodes * (1.3 if plan.is_limited else 1):
        return None
    finer = problem.on(plan.layout)
    return replace(finer, planner=None) if plan.is_limited else finer
