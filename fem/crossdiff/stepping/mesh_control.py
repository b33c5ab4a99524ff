"""Follows a run's error in space, and says when the mesh must change and to what.

Errors of the rates add up: they make the solution run early or late. That lag, times the rate at which
the solution changes, joins the error of holding the solution on the mesh.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.error.estimate import (
    AIM,
    AT_REST,
    WARNING_SHARE,
    Estimate,
    Targets,
    Youth,
    estimate_error,
    targets_for,
    wanted_sizes,
)
from crossdiff.discrete.error.planning import (
    Plan,
    Wanted,
    first_margin,
    is_too_coarse,
    joined,
    wishes_of,
)
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.initial.first_mesh import has_rough_start
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import velocities
from crossdiff.stepping.error_control import Progress

# δ is measured against the energy and this share of the rate at which ∫ u² changes.
_ACTIVITY = 0.1
# A mesh is made coarser, after this many steps, if less than this share of its cells is needed.
_COARSEN_STEPS, _COARSEN_SHARE = 24, 0.45
# The margin grows if a mesh lasts fewer steps than the first number, and shrinks after the second.
_SHORT_LIFE, _LONG_LIFE, _MOST_MARGIN = 40, 200, 40
# The pace is judged in blocks of this many steps. If the rest of the run would take the second number,
# the mesh aims nearer to the tolerance; if the third, and a jump is the cause, its cells grow.
_BLOCK_STEPS, _MANY_STEPS, _TOO_MANY_STEPS = 160, 2500, 12_000
_MOST_RETRIES, _PAST_SAMPLES = 10, 6
# A solution that is lifted by this share of its cells' error is, as measured, this much further from
# the true one than those errors say.
_NOTABLE_LIFT, _LIFTED = 0.01, 2
# The error at a node may be this many times the mean of its cell.
_PEAK = 8
# The steps leave noise of this share of the tolerance, times the change since the last check.
_NOISE = 0.005


@dataclass
class SpaceError:
    """What a run knows of its error in space. Arrays have one entry a species."""

    lag: Array
    """∫ δ dt."""
    detour: Array
    """∫ δ ‖u_t‖ dt."""
    path: Array
    """∫ ‖u_t‖ dt / ‖u‖."""
    smeared: Array
    """The square of the relative error that upwinding has left."""
    early: Array
    """What is left, at the next frame, of the error of rough data."""
    latest: Array
    worst: float = 0.0
    where: str = ""
    rough_since: float = 0.0
    avoidable: float = 0.0
    """The worst error but for those that white noise leaves on any mesh. `where` is its place."""


@dataclass(frozen=True)
class Decision:
    """If `again`, the steps since the last check must be repeated on the new mesh."""

    plan: Plan | None = None
    again: bool = False
    error: Any = None
    """By node and species, the error that the solution takes along to the new mesh."""


class MeshControl:
    def __init__(self, problem: Problem) -> None:
        case, space = problem.case, problem.system.space
        assert case.time is not None
        self.planner, self.tolerance = problem.planner, problem.tolerance
        self.saves, self.case = np.array(case.time.saves), case
        self.margin, self.meshes = first_margin(space), 1
        self.is_limited = False
        self._starts_rough = has_rough_start(case)
        self._slack = self._least_slack = 1.0
        self._born = self._looked = self._retries = 0
        self._block = 0, 0.0, 0.0
        self._failed: Wanted = ()

    def _horizon(self, since: float) -> float:
        """The time until the next frame."""
        return float(self.saves[np.searchsorted(self.saves[:-1], since, "right")] - since)

    def _youth(self, t: float, since: float) -> Youth | None:
        return Youth(t - since, self._horizon(since)) if t - since < self._horizon(since) else None

    def _early_error(self, system: System, t: float, state: Array, peak: Array) -> Array:
        youth = Youth(0.0, self._horizon(t))
        found, whole = (estimate_error(system, t, state, peak=peak, youth=y) for y in (youth, None))
        # Detail that does not diffuse away stays in sight, and is counted then.
        return np.where(found.error < 0.5 * whole.error, found.error, 0)

    def check(
        self,
        system: System,
        progress: Progress,
        state: Array,
        before: tuple[float, Array],
        ledger: SpaceError,
        lifted: Array,
    ) -> Decision:
        """`before` holds the time and the state of the last check. Adds to `ledger`.

        `lifted` is how far each species has since had to be brought back within its bounds.
        """
        t, change = progress.time, state - before[1]
        if self.case.noise:  # a rough path has no rate, and so no lag
            youth = self._youth(t, ledger.rough_since)
            found = estimate_error(system, t, state, peak=progress.peak, youth=youth)
            is_white = any(term.length == 0 for term in self.case.noise)  # its energy is infinite
            ledger.latest = np.minimum(found.error if is_white else found.at_rest, 1)
            return Decision()
        span, youth = t - before[0], self._youth(t, ledger.rough_since)
        unit = np.maximum(progress.peak, np.finfo(float).tiny)
        moved, squares = system.integral(np.hstack([np.abs(change), (change / unit) ** 2])).reshape(
            2, -1
        )
        extent, distance = measure_extent(system, state), unit * np.sqrt(np.abs(squares))
        scale = np.maximum(extent.high - extent.low, system.largest(np.abs(change)))
        noise = _NOISE * self.tolerance * system.largest(np.abs(change))
        estimate = estimate_error(
            system,
            t,
            state,
            peak=progress.peak,
            activity=_ACTIVITY * scale * np.abs(moved) / span,
            noise=noise,
            youth=youth,
        )
        travelled = distance / estimate.norms
        path = np.minimum(ledger.path + np.minimum(travelled, 1), t * travelled / span)
        # A small disturbance has no path to speak of, but it grows early or late all the same.
        path += min(1.0, (t - ledger.rough_since) * estimate.rate)
        # Only what moves can lag: a corner that rests has a large δ, but its change has none.
        rates = estimate.energy
        if (rates * path > 0.02 * self.tolerance).any():
            rates = np.minimum(
                rates, estimate_error(system, t, state, change, noise=noise, youth=youth).energy
            )
        weight = AT_REST * estimate.variation + path * rates / np.maximum(estimate.energy, 1e-300)
        is_lifted = lifted > _NOTABLE_LIFT * system.largest(estimate.absolute)
        factor = np.where(is_lifted, _LIFTED, 1)
        targets = targets_for(self.tolerance / factor, weight)

        decision = (
            self._decide(system, progress, state, estimate, targets) if self.planner else Decision()
        )
        if not decision.again:
            ledger.lag, ledger.detour = ledger.lag + rates * span, ledger.detour + rates * distance
            ledger.smeared = ledger.smeared + estimate.smearing * span
            ledger.path = ledger.path + np.minimum(travelled, 1)
            late = np.minimum(ledger.lag * distance / span, ledger.detour) / estimate.norms
            if before[0] == ledger.rough_since and (before[0] or self._starts_rough):
                ledger.early = factor * self._early_error(system, *before, progress.peak)
            first = self._horizon(ledger.rough_since)
            early = ledger.early * first / max(first, t - ledger.rough_since)
            ledger.latest = np.minimum(
                np.sqrt(factor**2 * (estimate.at_rest**2 + late**2) + early**2 + ledger.smeared), 1
            )
        return decision

    def _decide(
        self, system: System, progress: Progress, state: Array, estimate: Estimate, targets: Targets
    ) -> Decision:
        assert self.planner is not None
        space, excess, age = system.space, targets.excess(estimate), progress.steps - self._born
        is_slow = self._ease_if_slow(system, progress, state, estimate)
        if self.is_limited and not self._looked > self._born:
            self._slack = max(self._slack, 2.5 * excess)
        self._slack = max(self._least_slack, min(self._slack, 8 * excess))
        excess, is_due = excess / self._slack, progress.steps - self._looked >= _COARSEN_STEPS
        if self._looked <= self._born or is_due:
            self._looked, is_due = max(progress.steps, self._born + 1), True
        if excess < WARNING_SHARE and not (is_due or is_slow):
            self._retries, self._failed = 0, ()
            return Decision()

        tails = self.planner.sizes_for_growth(system, progress.time, state)
        sizes = np.minimum(wanted_sizes(space, estimate, targets.scaled(AIM * self._slack)), tails)
        must = (
            is_slow
            or excess >= WARNING_SHARE
            or (not self.is_limited and is_too_coarse(space, tails))
        )
        again = not is_slow and excess > 1 and self._retries < _MOST_RETRIES
        if not again:
            self._retries, self._failed = 0, ()
        if not must and (
            age < _COARSEN_STEPS or self.planner.share_needed(space, sizes) > _COARSEN_SHARE
        ):
            return Decision()
        if must and not self._retries and self.meshes > 1:
            self.margin *= 1.4 if age < _SHORT_LIFE else 1 / 1.4 if age > _LONG_LIFE else 1
            self.margin = min(max(self.margin, first_margin(space)), _MOST_MARGIN)
        if system.model.delays:  # the past moves to the new mesh too
            for earlier in system.inputs.delays.some_earlier_states(state, _PAST_SAMPLES):
                theirs = estimate_error(system, progress.time, earlier, peak=progress.peak)
                needed = wanted_sizes(space, theirs, targets.scaled(AIM * self._slack))
                sizes = np.minimum(sizes, np.maximum(needed, space.geometry.sizes))
        wanted = joined(wishes_of(space, sizes), self._failed)
        if again:  # the mesh must still hold the solution as it was at the last check
            self._retries, self._failed = self._retries + 1, wanted
            wanted = joined(wanted, wishes_of(space, 1.5 * space.geometry.sizes))
        plan = self.planner.plan(wanted, self.margin)
        if not must and plan.nodes > 1.5 * _COARSEN_SHARE * space.nodes:
            self._looked += age
            return Decision()
        self.is_limited = plan.is_limited
        return Decision(plan, again, _PEAK * space.largest_around(estimate.absolute)[: space.owned])

    def _ease_if_slow(
        self, system: System, progress: Progress, state: Array, estimate: Estimate
    ) -> bool:
        """Whether the cells must grow: a jump that travels takes ever smaller ones, and shorter steps."""
        assert self.planner is not None
        steps, time, pace = self._block
        if progress.steps - steps < _BLOCK_STEPS:
            return False
        now = (progress.time - time) / (progress.steps - steps)
        self._block = progress.steps, progress.time, now
        if (
            now > 1.5 * pace or system.space.layout is None
        ):  # steps that still grow foretell nothing
            return False
        left, spare = (
            (self.saves[-1] - progress.time) / now,
            max(0.4 * self.planner.domain.error_limit / self.tolerance, 1),
        )
        shares = np.array([(estimate.squares * estimate.rough).sum(), estimate.squares.sum()])
        rough, whole = system.comm.allreduce(shares)
        if left > _MANY_STEPS and self._least_slack < spare:
            self._least_slack = spare
        if left > _TOO_MANY_STEPS and rough > whole / 2 and system.space.degree > 1:
            smallest = -system.largest(-system.space.geometry.sizes).max()
            smallest *= left / _MANY_STEPS
            if system.added_diffusion is not None:
                speeds = np.abs(velocities(system, progress.time, system.space.with_ghosts(state)))
                reach = system.largest(speeds.max(axis=2)).max() * (self.saves[-1] - progress.time)
                smallest = min(reach / _MANY_STEPS, 1e4 * smallest) or smallest
            self.planner = replace(self.planner, smallest=smallest)
            return True
        return False

    def note_new_mesh(self, progress: Progress) -> None:
        self.meshes += 1
        self._born = self._looked = progress.steps
