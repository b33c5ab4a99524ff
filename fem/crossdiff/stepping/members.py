"""Runs members of an ensemble, and keeps only the moments of their frames."""

import re
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.noise.copies import Points
from crossdiff.discrete.problem import Problem, system_on
from crossdiff.errors import SolverError
from crossdiff.stepping.run import run_to_end
from crossdiff.stepping.run_state import RunState, state_at_start

# So many members of an SDE take their steps together. No number of ranks changes these groups.
_TOGETHER = 500
# A dozen warnings say what is wrong, and more would only be those again.
_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Moments:
    """Arrays are (frames, nodes + 1, species). The last row is for the mean over the domain."""

    members: int
    mean: Array
    squares: Array
    """The sum of the squared deviations from the mean."""
    steps: int
    """The most that any member took."""
    error_estimate: float | None
    tolerance: float
    warnings: tuple[str, ...]

    @property
    def variance(self) -> Array:
        return self.squares / max(self.members - 1, 1)

    def joined(self, other: "Moments") -> "Moments":
        """By the formula of Chan, Golub and LeVeque, which loses no digits to a large mean."""
        members, gap = self.members + other.members, other.mean - self.mean
        share = other.members / members
        kinds: dict[str, str] = {}
        for warning in (*self.warnings, *other.warnings):
            kinds.setdefault(re.sub(r"-?\b\d[\d.e+-]*", "", warning), warning)
        return Moments(
            members,
            self.mean + share * gap,
            self.squares + other.squares + self.members * share * gap**2,
            max(self.steps, other.steps),
            self.error_estimate and max(self.error_estimate, other.error_estimate or 0),
            self.tolerance,
            tuple(kinds.values())[:_MOST_WARNINGS],
        )


def groups_of(case: Case, done: int, members: int) -> list[range]:
    """The seeds that are still to run."""
    assert case.initial is not None
    size = _TOGETHER if case.noise and case.domain is None else 1
    seeds = range(case.initial.seed + done, case.initial.seed + members)
    return [seeds[first : first + size] for first in range(0, len(seeds), size)]


def run_members(
    problem: Problem, seeds: range, start_on: Callable[[Problem], Start]
) -> Moments | signal.Signals:
    """Or the signal that stopped them."""
    recorder = _MomentRecorder()
    try:
        run_to_end(_starting_state(problem, seeds, start_on), recorder, bar=False)
    except SolverError as error:
        who = (
            f"seed {seeds[0]}" if len(seeds) == 1 else f"one of the seeds {seeds[0]} to {seeds[-1]}"
        )
        raise SolverError(f"with {who}, {recorder.summary.get('error', error)}") from None
    if (summary := recorder.summary)["status"] != "completed":
        return signal.Signals[summary["signal"]]
    entries = {key: summary[key] for key in ("steps", "error_estimate", "tolerance")}
    mean, squares = np.array(recorder.moments).swapaxes(0, 1)
    return Moments(len(seeds), mean, squares, warnings=tuple(summary["warnings"]), **entries)


def _seeded(problem: Problem, seed: int, count: int = 1) -> Problem:
    def changed(case: Case) -> Case:
        assert case.initial is not None
        return replace(case, initial=replace(case.initial, seed=seed))

    space = Points(count) if count > 1 else problem.system.space
    system = system_on(changed(problem.system.case), space)
    return replace(problem, case=changed(problem.case), system=system)


def _starting_state(
    problem: Problem, seeds: range, start_on: Callable[[Problem], Start]
) -> RunState:
    def of_all(group: Problem) -> Start:
        assert problem.case.initial is not None
        differing = seeds if problem.case.initial.noise_symbols else seeds[:1]
        starts = [start_on(_seeded(problem, seed)) for seed in differing]
        values = np.vstack([start.values for start in starts] * (len(seeds) // len(starts)))
        by_field = zip(*(start.sizes for start in starts), strict=True)
        return Start(values, [None if None in sizes else max(sizes) for sizes in by_field])

    group = _seeded(problem, seeds[0], len(seeds))
    return state_at_start(group, of_all if len(seeds) > 1 else start_on)


class _MomentRecorder:
    path = Path()

    def __init__(self) -> None:
        self.moments: list[tuple[Array, Array]] = []
        self.summary: dict[str, Any] = {}

    @property
    def frames(self) -> int:
        return len(self.moments)

    def begin(self, state: RunState) -> None:
        self._system = state.problem.system

    def add_frame(self, time: float, values: Array) -> None:
        system = self._system
        values = values[:, : len(system.case.species)]
        if system.space.dimension:
            members = np.vstack([values, system.integral(values) / system.measure])[None]
        else:
            members = np.stack([values, values], axis=1)
        mean = members.mean(axis=0)
        self.moments.append((mean, ((members - mean) ** 2).sum(axis=0)))

    def update_summary(self, timings: Mapping[str, float], **entries: Any) -> None:
        self.summary = entries

    def use_mesh(self, problem: Problem, time: float) -> None:
        """The members share one mesh, and keep it."""

    def add_row(self, time: float, extent: Extent) -> None:
        """Their steps differ, so only their frames can be compared."""

    def add_checkpoint(self, state: RunState) -> None:
        """A member that is stopped starts again."""
