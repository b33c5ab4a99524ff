"""An integration whose case changes on the way, and into which a brush is dipped."""

from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import sympy
from numpy.typing import ArrayLike

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.case.stage_cases import case_during, obstacle
from crossdiff.case.stages import Dab
from crossdiff.discrete.brush import brushed, sizes_for_dabs
from crossdiff.discrete.error.planning import is_too_coarse, wishes_of
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.problem import prepare, system_on
from crossdiff.discrete.well_posedness import check_coefficients
from crossdiff.errors import InputError
from crossdiff.stepping.error_control import starting_progress
from crossdiff.stepping.integration import Integration
from crossdiff.stepping.mesh_control import MeshControl
from crossdiff.stepping.run_state import RunState, still_densities

# A stage may make a delay this many times longer, so that much of the past is kept.
_LONGER_DELAY = 4.0
# The warnings of later stages are kept among the faults of the solution, under keys that start so.
STAGE_NOTE = "stage: "


def with_case(state: RunState, case: Case) -> tuple[RunState, ArrayLike]:
    """The same solution on the same mesh under the terms of `case`, and its largest cell sizes."""
    old, initial = state.problem, case.initial
    assert initial is not None
    if old.equilibrium is not None:  # that of the start, which `case` need no longer have
        levels = map(sympy.Float, old.equilibrium)
        known = dict(zip(initial.equilibrium_symbols, levels, strict=True))
        case = replace(
            case,
            initial=replace(
                initial, expressions=tuple(e.xreplace(known) for e in initial.expressions)
            ),
            history={name: past.xreplace(known) for name, past in case.history.items()},
        )
    domain = old.domain
    if old.planner and domain and case.domain:
        domain = replace(case.domain, degree=domain.degree)
    fresh = prepare(replace(case, domain=domain), old.system.comm, in_time=True)
    system = system_on(fresh.system.case, old.system.space)
    problem = replace(
        fresh,
        case=replace(fresh.case, domain=case.domain),
        system=system,
        equilibrium=old.equilibrium,
    )
    sizes = still_densities(case.model.fields, state.sizes, state.worst)
    largest: ArrayLike = np.inf
    if fresh.planner:
        largest = fresh.planner.largest or fresh.system.largest(fresh.system.space.geometry.sizes)
    return replace(state, problem=problem.with_densities(sizes)), largest


class StagedIntegration(Integration):
    """`ahead` holds the changes to come: their times, their dabs, and the cases that follow them.

    A stage's end only cuts the step that would pass it. So a run that repeats the changes which were
    made to a live one takes the same steps.
    """

    def __init__(self, state: RunState, is_live: bool = False) -> None:
        first = state.problem.case
        cases = [case_during(first, number) for number in range(len(first.stages) + 1)]
        self.ahead: deque[tuple[float, Sequence[Dab], Case | None]] = deque()
        ended = 0
        for number, stage in enumerate(first.stages):
            if cause := obstacle(*cases[number : number + 2]):
                raise InputError(f"[stages {number + 1}] set: the run cannot go on where {cause}.")
            following = first.stages[number + 1].settings if first.stages[number + 1 :] else {}
            if state.start_on is None and stage.until <= state.progress.time:
                ended += 1
            else:
                changes = following != stage.settings
                self.ahead.append((stage.until, stage.dabs, cases[number + 1] if changes else None))
        if ended:
            state = with_case(state, cases[ended])[0]
        self.past_kept = _LONGER_DELAY if is_live or first.stages else 1.0
        super().__init__(state)
        self.end_stages()

    def step(self, target: float, stop: float = np.inf) -> None:
        self.stepper.stop = min(stop, self.ahead[0][0] if self.ahead else np.inf)
        super().step(target)
        self.end_stages()

    def end_stages(self) -> None:
        """Those that end now, unless the steps up to here have to be taken again."""
        while self.ahead and self.progress.time >= self.ahead[0][0] * (1 - 1e-12):
            if (decision := self._look()).again:
                return
            if decision.plan:
                self.settled = self.state()
                self._move(decision.plan, decision.error)
            self._change(*self.ahead.popleft()[1:])
            self._renew_last_row()

    def _renew_last_row(self) -> None:
        """It must show the dabs. An item of the rows may hold many steps."""
        if not self._rows:
            return
        times, extent = self._rows.pop()
        if np.size(times) > 1:
            earlier = Extent(*(member[:-1] for member in astuple(extent)))
            self._rows.append((np.asarray(times)[:-1], earlier))  # type: ignore[arg-type]
        self._rows.append((self.progress.time, self.stepper.extent))

    def _change(self, dabs: Sequence[Dab], case: Case | None) -> None:
        if case is not None:
            self._take_case(case)
        if dabs and self.control and self.control.planner:
            self._refine_to(sizes_for_dabs(self.system, self.progress.time, dabs))
        if dabs:
            state = self.state()
            values = brushed(self.system, self.progress.time, state.values, dabs, state.densities)
            self._jump_to(replace(state, values=values))

    def _take_case(self, case: Case) -> None:
        state, largest = with_case(self.state(), case)
        if control := self.control:
            self.control = MeshControl(state.problem)
            self.control.note_new_mesh(state.progress)
            self.control.meshes, self.control.margin = control.meshes, control.margin
        notes = {STAGE_NOTE + text[:30]: (0.0, text) for text in state.problem.warnings}
        self._jump_to(replace(state, worst={**state.worst, **notes}))
        if self.problem.planner:
            self._refine_to(np.minimum(self.system.space.geometry.sizes, largest))

    def _refine_to(self, sizes: Array) -> None:
        space, planner = self.system.space, self.problem.planner
        if planner and is_too_coarse(space, sizes):
            self.settled = self.state()
            self._move(planner.plan(wishes_of(space, sizes), 0), np.zeros(self.values.shape))

    def _jump_to(self, state: RunState) -> None:
        """Nothing that the steps so far have learnt of bounds and of slow motion holds any more."""
        system, values, before = state.problem.system, state.values, state.progress
        t = self.stepper.clock(before.time)
        values.ravel()[system.fixed] = system.fixed_values(t)
        fresh = starting_progress(system, values, before.time + 1e3 * before.step)
        progress = replace(
            before,
            # Only without noise is a step that is too long taken again.
            step=min(before.step, fresh.step) if system.case.noise else before.step,
            motion=np.maximum(before.motion, fresh.motion),
            peak=np.maximum(before.peak, fresh.peak),
            bounds=fresh.bounds,
        )
        if past := state.past:
            past = past.extended(before.time, values[:, system.inputs.delays.kept], anew=True)
        self._go_on_from(replace(state, values=values, progress=progress, past=past))
        try:
            check_coefficients(system, t, self.values)
        except InputError as error:
            raise InputError(str(error).replace("the initial state", self.when)) from None
