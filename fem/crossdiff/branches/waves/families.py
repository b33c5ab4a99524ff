"""The trains of a model, by a parameter and the wavenumber.

All share one interval, whose lengths a further parameter stretches. So the wavenumber is continued
as any parameter is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.branches.accuracy import Assessor
from crossdiff.branches.arclength import Tracer
from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.waves.bloch import Bloch
from crossdiff.branches.waves.ends import extended
from crossdiff.branches.waves.freezing import corrected
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.trains import in_frame, widest_spacing
from crossdiff.branches.waves.windows import Wave, on_window
from crossdiff.case.parameters import Parameters
from crossdiff.errors import CrossdiffError
from crossdiff.model.model import Model
from crossdiff.model.symbols import DISTANCE, symbol
from crossdiff.model.vectors import FluxTerm

_STRETCH = "stretch of lengths"
# The meshes have the first number of equal cells, times a power of two up to the second.
_FEWEST_CELLS, _MOST_DOUBLINGS = 7, 5
# A mesh serves while the error is between these shares of the tolerance.
_FINE_ENOUGH, _TOO_FINE = 0.3, 1e-3
# Steps, relative to the amplitude and to the span; and the angle by which the tangent may turn.
_LONGEST, _AT_A_FOLD, _SHORTEST, _TURN = 0.16, 0.03, 1e-4, 0.5
_MOST_STEPS = 200
# Slower growth than this share of the rate is noise, as is the pull of the mesh on the whole train.
_NOISE, _NEARLY_PERIODIC = 1e-7, 1e-4

type Place = tuple[float, float]
"""The parameter's value, and the logarithm of the wavenumber."""


def stretched(model: Model) -> Model:
    """With x in units of the parameter `_STRETCH`."""
    s = symbol(_STRETCH)
    slopes = {slope: slope / s for slope in model.slope_symbols}
    return replace(
        model,
        parameters=(*model.parameters, _STRETCH),
        transport=tuple(
            tuple(FluxTerm(t.coefficient / s**2, t.potential) for t in terms)
            for terms in model.transport
        ),
        flow=tuple(tuple(sympy.S(g.xreplace(slopes)) / s for g in rest) for rest in model.flow),
        advection=tuple(sympy.S(f.xreplace(slopes)) for f in model.advection),
        inputs=tuple(
            replace(each, shape=s * each.shape.xreplace({DISTANCE: s * DISTANCE}))
            for each in model.inputs
        ),
    )


@dataclass(frozen=True)
class Train:
    family: "Family"
    place: Place
    level: int
    state: Array

    @property
    def wave(self) -> Wave:
        """With its system set to this place."""
        problem = self.family.problem(self.level)
        problem.system.set_parameters(self.family.parameters(self.place))
        return Wave(problem, self.state)

    @property
    def wavenumber(self) -> float:
        return float(np.exp(self.place[1]))

    @cached_property
    def speed(self) -> float:
        return self.wave.speed * self.family.wavenumber / self.wavenumber

    @cached_property
    def error(self) -> float:
        frame = self.wave.problem.borders
        return Assessor(frame, 1.0).cells(self.state, self.family.rate)[1]

    @cached_property
    def is_resolved(self) -> bool:
        wave = self.wave
        is_damped = wave.problem.system.spacing <= widest_spacing(wave.problem.system, wave.profile)
        return is_damped and self.error < _FINE_ENOUGH * self.family.tolerance

    @cached_property
    def _linearized(self) -> Bloch:
        return Bloch(self.wave.problem.borders, self.state)

    def _bloch(self) -> Bloch:
        self._linearized.system.set_parameters(self.family.parameters(self.place))
        return self._linearized

    @cached_property
    def diffusions(self) -> tuple[float, float]:
        """Of the phase, along x and along the stripes. Zero within round-off, or without a meaning."""
        bloch, stretch = self._bloch(), self.family.wavenumber / self.wavenumber
        found = bloch.sideband(), bloch.zigzag() if bloch.makes_stripes else 0.0
        along, across = (d * stretch**2 * (abs(d) > bloch.least_diffusion) for d in found)
        return along, across

    @cached_property
    def instability(self) -> str | None:
        """On the line: "sideband", "bloch", or None if it is stable."""
        if self.diffusions[0] < 0:
            return "sideband"
        bloch = self._bloch()
        q = _NEARLY_PERIODIC * bloch.wavenumber
        noise = _NOISE * bloch.rate + 2 * max(bloch.from_zero(q).real.max(), 0)
        if any(values[0].real > noise for values in (bloch.values(q), *bloch.scan().values())):
            return "bloch"
        if bloch.system.model.sums:  # a mean acts only on disturbances of the train's own period
            own = eigensolver_for(self.wave.problem.borders).rightmost(self.state, verify=False)
            return "bloch" if own.unstable else None
        return None


class Family:
    """`span` is the length of the parameter's range."""

    def __init__(self, start: Wave, name: str, span: float, rate: float) -> None:
        self._start, self._profile, self.name = start, start.profile, name
        self._spans, self.rate = (span, 2.0), rate
        self.wavenumber = 2 * np.pi / self._profile.length
        self.tolerance = start.problem.system.space.domain.error_limit
        case = start.problem.system.case
        own = Parameters(extended(case.parameters, {_STRETCH: 1.0}), case.parameters.named)
        self._case = replace(case, model=stretched(case.model), parameters=own)
        self.problem, self.parameters = cache(self._problem), lru_cache(64)(self._parameters)

    def _parameters(self, place: Place) -> Parameters:
        stretch = float(self.wavenumber / np.exp(place[1]))
        return self._case.parameters.changed({self.name: place[0], _STRETCH: stretch})

    def _problem(self, level: int) -> SteadyProblem:
        first, line = (
            self._start.problem,
            np.linspace(self._profile.x[0], self._profile.x[-1], _FEWEST_CELLS * 2**level + 1),
        )
        own = on_window(first, self._case, (line,))
        return in_frame(own, first.borders.masses, first.borders.motions, self._profile).problem

    def any_rank(self, signal: int) -> bool:
        return bool(self._start.problem.system.comm.allreduce(signal))

    def first(self) -> Train | None:
        place = self._case.parameters[self.name], float(np.log(self.wavenumber))
        tries = (self._on(self._profile, place, level) for level in range(_MOST_DOUBLINGS + 1))
        return next((t for t in tries if t and t.is_resolved), None)

    def _on(self, profile: Profile, place: Place, level: int) -> Train | None:
        guess = Train(self, place, level, profile.on(self.problem(level).system))
        state = corrected(guess.wave.problem, guess.state, 0.2)
        return None if state is None else replace(guess, state=state)

    def _resolved(self, train: Train) -> Train | None:
        """On the mesh that it needs. None if that is beyond the finest."""
        if train.is_resolved:
            if train.error > _TOO_FINE * self.tolerance or not train.level:
                return train
            coarser = self._on(train.wave.profile, train.place, train.level - 1)
            return coarser if coarser and coarser.is_resolved else train
        if train.level == _MOST_DOUBLINGS:
            return None
        finer = self._on(train.wave.profile, train.place, train.level + 1)
        return finer and self._resolved(finer)

    def between(self, first: Train, second: Train, share: float) -> Train | None:
        """Of two neighbours."""
        level = max(first.level, second.level)
        system, weights = self.problem(level).system, np.array([1 - share, share])
        state = np.tensordot(weights, [t.wave.profile.on(system) for t in (first, second)], 1)
        place = first.place[0], float(weights @ [first.place[1], second.place[1]])
        return self._on(Profile.of(system, state), place, level)

    def walk(self, train: Train, axis: int, goal: float) -> Iterator[Train | float]:
        """Along one coordinate of the `Place`, to the `goal`. A number ends it: there the branch turns back.

        It does so at a fold, and also where the amplitude passes through zero.
        """
        way, step = np.sign(goal - train.place[axis]), _LONGEST / 2
        scales, level = np.minimum(train.wave.profile.ranges, 2 * train.wave.profile.sizes), -1
        for _ in range(_MOST_STEPS):
            if train.place[axis] == goal or step < _SHORTEST:
                return
            position = np.append(train.state, train.place[axis])
            try:
                if level != train.level:
                    tracer, level = self._tracer(train, axis, scales), train.level
                    tangent = way * np.append(tracer.slope(position), 1.0)
                    tangent /= tracer.norm(tangent)
                solved = _stepped(tracer, position, tangent, step, goal)
            except CrossdiffError:  # the equations have no value there
                solved = None
            if solved is None or (way * solved[1][-1] <= 0 and step > _AT_A_FOLD):
                step /= 2
                continue
            new, turned = solved
            if way * turned[-1] <= 0:
                yield float(position[-1] + step * tangent[-1] ** 2 / (tangent[-1] - turned[-1]) / 2)
                return
            place = (
                (float(new[-1]), train.place[1]) if axis == 0 else (train.place[0], float(new[-1]))
            )
            found = Train(self, place, level, new[:-1].reshape(train.state.shape))
            if found.wave.profile.is_level:  # it has slipped onto the uniform state
                step /= 2
                continue
            if (resolved := self._resolved(found)) is None:
                return
            yield (train := resolved)
            tangent, step = turned, min(1.5 * step, _LONGEST)

    def _tracer(self, train: Train, axis: int, scales: Array) -> Tracer:
        value, log = train.place

        def at(x: float) -> Parameters:
            return self.parameters((x, log) if axis == 0 else (value, x))

        tracer = Tracer(self.problem(train.level).borders, at, self._spans[axis])
        tracer.measure_against(scales)
        return tracer


def _stepped(
    tracer: Tracer, position: Array, tangent: Array, step: float, goal: float
) -> tuple[Array, Array] | None:
    """The next position, which is not beyond the `goal`, and its tangent. None if the step is too long."""
    guess, normal, way = position + step * tangent, tangent, np.sign(tangent[-1])
    if is_last := way * (guess[-1] - goal) >= 0:
        guess = position + tangent * (goal - position[-1]) / tangent[-1]
        normal = np.append(np.zeros(len(guess) - 1), way)
    solved = tracer.correct(guess, normal)
    if solved is None or tracer.norm(solved[1] - tangent) > _TURN:
        return None
    if is_last:
        solved[0][-1] = goal
    is_near = tracer.norm(solved[0] - guess) < _TURN * step and way * (solved[0][-1] - goal) <= 0
    return solved[:2] if is_near else None
