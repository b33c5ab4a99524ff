"""A run from the initial data, and the loops in which it nearly returns to an earlier state."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.orbits.accuracy import with_cells
from crossdiff.branches.orbits.cycle import FEWEST_STEPS, MOST_STEPS, Cycle
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.steady_states import density_marks
from crossdiff.case.case import Times
from crossdiff.discrete.consistency import consistent
from crossdiff.discrete.error.estimate import AIM, estimate_error, targets_for, wanted_sizes
from crossdiff.discrete.error.transfer import transferred
from crossdiff.discrete.problem import system_on
from crossdiff.errors import SolverError
from crossdiff.stepping.error_control import starting_progress
from crossdiff.stepping.stepper import Stepper

# With a mesh and without one: the most steps of the run. Half of them are remembered, within these bytes.
_MOST_STEPS, _MOST_BYTES = {True: 8000, False: 15_000}, 4e8
# It ends after so many loops, and is irregular only with more than the fewest.
_MOST_LOOPS, _FEWEST_LOOPS = 200, 5
# A state is told from others by this many sums of each species' values, with random signs.
_SUMS = 48
# A return misses by a share of the loop's width. Below the first it is a return; below the second
# worth Newton's method; and below the third, no more loops are awaited that might close better.
_RETURN, _NEAR, _CLOSED = 0.5, 0.05, 1e-3
_LONGEST_LAG = 16
_WITHOUT_A_MESH = 1e-5
# A density that falls below this share of its size is interpolated by its logarithm.
_FADED = 1e-3
# The chord of a step misses the path by up to this share of a loop's width.
_SAG = 0.01
# A run is at rest if the later half of its time has changed it by less than this share.
_AT_REST = 1e-8
# The mesh is looked at after this many steps, and is refined beyond this multiple of the tolerance.
_MESH_STEPS, _LOOSENESS, _MOST_MESHES = 48, 10, 12


@dataclass(frozen=True)
class Loop:
    """A piece of the run. It passes near its start `lag` times, the last of them at its end."""

    problem: SteadyProblem
    times: Array
    states: Sequence[Array]
    period: float
    miss: float
    lag: int

    @property
    def score(self) -> float:
        return self.miss * self.lag**2

    def cycle(self) -> Cycle:
        """What it lacks to close is spread over the period."""
        from scipy.interpolate import CubicSpline

        shares = 1 + (self.times - self.times[-1]) / self.period
        system, states = self.problem.system, np.array(self.states)
        least, sizes = states.min(axis=0), np.abs(states).max(axis=0)
        is_fading = (least > 0) & (least < _FADED * sizes)
        is_fading &= np.tile(density_marks(system), system.space.owned)
        states[:, is_fading] = np.log(states[:, is_fading])
        spline, inside = CubicSpline(shares, states), np.append(0, shares[shares > 1e-9])
        count = np.clip(len(inside) // 3, FEWEST_STEPS, MOST_STEPS // 4)
        mesh = np.interp(np.linspace(0, len(inside) - 1, count + 1), range(len(inside)), inside)
        gap = spline(1.0) - spline(0.0)
        cycle = Cycle.of(lambda t: spline(t) - np.outer(t - 0.5, gap), mesh, np.log(self.period))
        cycle.values[..., is_fading] = np.exp(cycle.values[..., is_fading])
        return cycle


class Run:
    """Iterating gives the loops that are worth a try. `end` then says what became of the run."""

    def __init__(self, problem: SteadyProblem, state: Array, densities: Sequence[bool]) -> None:
        self.problem, self.state, self.densities = problem, state, densities
        self.end: Literal["steady", "fading", "drifting", "irregular"] | SolverError = "drifting"
        self.first: Loop | None = None
        self.best: Loop | None = None
        self.time, self._steps, self._next_try, self._meshes = 0.0, 0, 0.0, 0
        self._loops = 0.0

    def __iter__(self) -> Iterator[Loop]:
        try:
            while (finer := (yield from self._on_one_mesh())) is not None:
                moved = transferred(self.problem.system, self.state, finer.system)
                self.problem, self.state = finer, consistent(finer.system, 0.0, moved)
        except SolverError as error:
            self.end = error

    def _on_one_mesh(self) -> Generator[Loop, None, SteadyProblem | None]:
        system, started = self.problem.system, self.time
        # A guess needs no accuracy, and the end only bounds the first step.
        times = system.case.time or Times(1.0, (0.0, 1.0))
        if not system.space.dimension:
            times = replace(times, tolerance=times.tolerance or _WITHOUT_A_MESH)
        if times is not system.case.time:
            system = system_on(replace(system.case, time=times), system.space)
        progress = starting_progress(system, self.state, times.end)
        most = _MOST_STEPS[bool(system.space.dimension)]
        past = _Past(self.problem, int(min(most / 2, max(_MOST_BYTES / 8 / system.unknowns, 100))))
        pending, deadline, look, looked = None, np.inf, 8, started
        with Stepper(system, system.vector(self.state), progress, self.densities) as stepper:
            past.add(started, self.state)
            while self._steps < most and self._loops < _MOST_LOOPS:
                stepper.step(1e300)
                self.time, self._steps = started + progress.time, self._steps + 1
                self.state = system.by_node(stepper.state).copy()
                past.add(self.time, self.state)
                if progress.steps % _MESH_STEPS == 0 and (finer := self._finer()):
                    return finer
                if progress.steps < look:
                    continue
                look += max(4, min(progress.steps, len(past.times)) // 24)
                if past.excursions(stepper.scales, 2)[-1] < _AT_REST:
                    self.end = "steady"
                    break
                if loop := past.best_loop(stepper.scales):
                    self.first = self.first or loop
                    self.best = min(self.best or loop, loop, key=lambda each: each.score)
                    self._loops += min((self.time - looked) * loop.lag / loop.period, loop.lag + 1)
                    self.end = "irregular" if self._loops > _FEWEST_LOOPS else self.end
                    if loop.miss < _NEAR and self.time >= self._next_try:
                        deadline = min(deadline, self.time + 1.1 * loop.period)
                        pending = min(pending or loop, loop, key=lambda each: each.score)
                looked = self.time
                if pending and (pending.miss < _CLOSED or self.time >= deadline):
                    yield pending
                    pending, deadline, self._next_try = None, np.inf, 2 * self.time
            widths = past.excursions(stepper.scales, 5)
            if self.end != "steady" and (widths[1:] < 0.97 * widths[:-1]).all():
                self.end = "fading"
        if pending:
            yield pending
        return None

    def _finer(self) -> SteadyProblem | None:
        problem, system = self.problem, self.problem.system
        if problem.planner is None or self._meshes == _MOST_MESHES:
            return None
        found = estimate_error(
            system, 0.0, self.state, peak=1e3 * system.largest(np.abs(self.state))
        )
        limit = _LOOSENESS * problem.domain.error_limit if problem.domain else 0
        if max(found.error.max(), found.worst.max() / 3) < limit:
            return None
        self._meshes += 1
        targets = targets_for(problem.tolerance, found.variation).scaled(AIM)
        return with_cells(problem, [wanted_sizes(system.space, found, targets)])


class _Past:
    def __init__(self, problem: SteadyProblem, most: int) -> None:
        self.problem, self._most, space = problem, most, problem.system.space
        self.times: list[float] = []
        self._states: list[Array] = []
        self._sums: list[Array] = []
        signs = np.random.default_rng(0).choice([-1.0, 1.0], space.nodes) / np.sqrt(space.nodes)
        own = np.arange(space.first, space.first + space.owned)
        self._signs, self._bins, self._count = signs[own], own % _SUMS, min(_SUMS, space.nodes)

    def add(self, time: float, state: Array) -> None:
        system = self.problem.system
        columns = state.T[: system.evolving] * self._signs
        sums = np.array([np.bincount(self._bins, column, self._count) for column in columns])
        self.times.append(time)
        self._states.append(state.ravel())
        self._sums.append(system.comm.allreduce(sums))
        del self.times[: -self._most], self._states[: -self._most], self._sums[: -self._most]

    def _offsets(self, scales: Array) -> Array:
        """From the latest state, relative to the species' sizes."""
        sums = np.array(self._sums)
        return np.reshape((sums - sums[-1]) / scales[: sums.shape[1], None], (len(sums), -1))

    def excursions(self, scales: Array, parts: int) -> Array:
        """How far the state has ranged in each of these equal parts of the remembered time."""
        offsets, edges = (
            self._offsets(scales),
            np.linspace(self.times[0], self.times[-1], parts + 1),
        )
        starts = np.searchsorted(self.times, edges[:-1], "right") - 1
        ends = np.searchsorted(self.times, edges[1:]) + 1
        ranges = (np.ptp(offsets[a:b], axis=0) for a, b in zip(starts, ends, strict=True))
        return np.array([np.linalg.norm(each) for each in ranges])

    def best_loop(self, scales: Array) -> Loop | None:
        """Of those that end now."""
        from scipy.interpolate import CubicSpline

        times, offsets = np.array(self.times), self._offsets(scales)
        chords = np.diff(offsets, axis=0)
        along = -(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
        gaps = np.linalg.norm(offsets[:-1] + np.clip(along, 0, 1)[:, None] * chords, axis=1)
        widths = np.maximum.accumulate(np.linalg.norm(offsets, axis=1)[::-1])[::-1][1:]
        is_near = np.concatenate([[False], gaps < _RETURN * widths, [False]])
        passes, loops = np.flatnonzero(np.diff(is_near)).reshape(-1, 2)[::-1], list[Loop]()
        for lag, (first, last) in enumerate(passes[:_LONGEST_LAG], 1):
            step = first + int(gaps[first:last].argmin())
            least = (gaps[step] / widths[step] - _SAG) * lag**2
            if any(loop.score < least for loop in loops):
                continue
            around = slice(max(step - 2, 0), step + 4)
            trials = np.linspace(times[max(step - 1, 0)], times[min(step + 2, len(gaps))], 300)
            misses = np.linalg.norm(CubicSpline(times[around], offsets[around])(trials), axis=1)
            if 0 < misses.argmin() < len(trials) - 1:
                period, miss = times[-1] - trials[misses.argmin()], misses.min() / widths[step]
                kept = slice(around.start, None)
                loops.append(Loop(self.problem, times[kept], self._states[kept], period, miss, lag))
        return min(loops, key=lambda loop: loop.score, default=None)
