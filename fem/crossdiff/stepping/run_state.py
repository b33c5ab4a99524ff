"""All that a run needs to go on, and what keeps its results."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.initial.first_mesh import resolved_start
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.inputs.past import Past
from crossdiff.discrete.problem import Problem
from crossdiff.stepping.error_control import Progress, starting_progress
from crossdiff.stepping.mass_balance import Balance
from crossdiff.stepping.mesh_control import SpaceError


@dataclass(frozen=True)
class RunState:
    """Where a run starts or goes on. `worst` holds what its checks have found so far."""

    problem: Problem
    values: Array
    progress: Progress
    sizes: list[float | None]
    """At the start: the size of each species that was non-negative, and None for the others."""
    kept: list[bool]
    """The species that the equations have kept non-negative."""
    notes: tuple[str, ...]
    space_error: SpaceError
    balance: Balance
    worst: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    start_on: Callable[[Problem], Start] | None = None
    """Gives the initial data on another mesh, while the run has not left them."""
    past: Past | None = None
    """Of the delayed species, once the run has left the initial data."""

    @property
    def densities(self) -> list[bool]:
        return [size is not None for size in self.sizes]


def still_densities(
    species: Sequence[str], sizes: Sequence[float | None], worst: Collection[str]
) -> list[float | None]:
    """Once a species has truly turned negative, its terms are taken as they are written."""
    return [
        None if f"negative {name}" in worst else size
        for name, size in zip(species, sizes, strict=True)
    ]


def empty_ledgers(width: int) -> tuple[SpaceError, Balance]:
    zero = np.zeros(width)
    return SpaceError(zero, zero, zero, zero, zero, zero), Balance(zero, zero, zero, zero)


def _without_fluctuations(problem: Problem, sizes: list[float | None]) -> list[float | None]:
    """A species that starts at zero, and has noise there, is no density."""
    stirred = {term.species for term in problem.case.noise if not term.vanishes_at_zero}
    fields = zip(problem.case.model.fields, sizes, strict=True)
    return [None if size == 0 and name in stirred else size for name, size in fields]


def state_at_start(problem: Problem, start_on: Callable[[Problem], Start]) -> RunState:
    """On a mesh that is adapted to the initial data."""
    times = problem.case.time
    assert times is not None
    problem, start = resolved_start(problem, start_on, times.saves[1])
    if (sizes := _without_fluctuations(problem, start.sizes)) != start.sizes:
        problem, start = problem.with_densities(sizes), replace(start, sizes=sizes)
    return RunState(
        problem,
        start.values,
        starting_progress(problem.system, start.values, times.end),
        start.sizes,
        start.densities,
        (*problem.warnings, *start.warnings, *start.hints),
        *empty_ledgers(problem.system.width),
        start_on=start_on,
    )


class Recorder(Protocol):
    """Keeps what a run produces."""

    @property
    def frames(self) -> int: ...
    @property
    def path(self) -> Path: ...
    def begin(self, state: RunState) -> None: ...
    def use_mesh(self, problem: Problem, time: float) -> None: ...
    def add_row(self, time: float, extent: Extent) -> None: ...
    def add_frame(self, time: float, values: Array) -> None: ...
    def add_checkpoint(self, state: RunState) -> None: ...
    def update_summary(self, timings: Mapping[str, float], **entries: Any) -> None: ...
