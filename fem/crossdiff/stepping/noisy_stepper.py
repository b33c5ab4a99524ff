"""Steps with noise: the trapezoidal rule, with the noise as a source that is constant over a step.

    M (u₁ - u₀) = Δt (F(u₀) + F(u₁))/2 + ∫ g ΔW φ

For linear equations this gives each mode its exact stationary variance, however stiff it is. The
amplitude g is taken where half a step without noise leads, so that the integral is Itô's.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.noise.loads import NoiseLoads
from crossdiff.discrete.positivity import NO_BOUND, SignGuard
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.noisy_steps import StepLimits, power_below
from crossdiff.stepping.stepper import Stepper

# Δt² u_tt may be this many tolerances of a species' size, and so many deviations of a step's noise.
_BEND, _BEND_BY_NOISE = 30, 12
# A step may double if its bend is below this share of that. The rates are looked at every few steps.
_STRAIGHT, _REVIEW_STEPS = 0.2, 4
# No step is shorter than this share of its power of two, unless two targets are that near.
_SLIVER = 0.25
# Noise hides the error of following data that change with time, so steps take this share of what they may.
_SHARE_OF_DATA = 0.25


class _Guard(SignGuard):
    def lift(self, state: Array, undershoots: Array, overshoots: Any = 0.0) -> None:
        """Without a mesh, the nodes may be the members of an ensemble, which die one by one."""
        if self.system.space.dimension:
            super().lift(state, undershoots, overshoots)
        else:
            np.maximum(state, 0, out=state, where=undershoots > 0)


class NoisyStepper(Stepper):
    def __init__(
        self, system: System, state: Any, progress: Progress, kept: Sequence[bool] | None = None
    ) -> None:
        self._noise, kept = NoiseLoads(system), list(kept or [False] * system.width)
        for source in self._noise.sources:
            kept[source.species] &= source.term.vanishes_at_zero
            if progress.bounds is not None:
                progress.bounds = progress.bounds.copy()
                progress.bounds[:, source.species] = -NO_BOUND, NO_BOUND
        super().__init__(system, state, progress, kept)
        self.guard = _Guard(system, kept, progress.bounds)
        self._limits = StepLimits(self._noise, self.tolerance)
        self._masses = self._noise.rule.tested(np.ones(1), power=2)[:, None]
        self._evolves = np.tile(system.mass, system.space.owned)
        self._evolves[system.fixed] = 0
        self._before, self._half = system.vector(), system.vector()
        self._amplitudes = self.added_mass = np.zeros(system.width)
        """By field, what the noise has added in the last step."""
        if not progress.steps:
            self._start_afresh()

    def _with_all_data(self) -> System:
        """An amplitude may jump, or be brief, as any term may."""
        system, kinetics = copy.copy(self.system), list(self.system.model.kinetics)
        for source in self._noise.sources:
            kinetics[source.species] += source.term.amplitude
        system.case = replace(system.case, model=replace(system.model, kinetics=tuple(kinetics)))
        return system

    def _situation(self) -> tuple[float, Array, Extent, Array, Any]:
        t, state = self.clock(self.progress.time), self.system.by_node(self.state)
        return t, state, self.extent, self.progress.peak, self.extent.low >= 0

    def _start_afresh(self) -> None:
        self.progress.step = self._limits.first(*self._situation())

    def pass_jump(self) -> bool:
        step = self.progress.step
        if not super().pass_jump():
            return False
        self.progress.step = step
        if self._latest_jump() == self._jumps[0]:
            self._start_afresh()
        return True

    def _latest_jump(self) -> float:
        """The echo of a delay leaves nothing rough."""
        jumps = np.setdiff1d(self.forcing.jumps, self.forcing.echoes)
        return float(jumps[jumps <= self._jumps[0]].max(initial=0))

    def _length(self, wanted: float, remaining: float) -> float:
        """To the next multiple of a power of two."""
        t = self.progress.time
        unit = power_below(min(wanted, _SHARE_OF_DATA * self.forcing.longest_step(t)))
        step = (np.floor(t / unit + _SLIVER) + 1) * unit - t
        step = remaining if remaining < step + _SLIVER * unit else step
        return float(step if step <= self._max_step else step / 2)

    def step(self, target: float) -> None:
        progress = self.progress
        step, started = progress.step, progress.time
        super().step(target)
        excess, taken = self._bend(progress.time - started), progress.time - started
        if excess > 1 or self._has_failed:
            step = min(step, power_below(max(taken, _SLIVER * step))) / 2
        elif progress.steps % _REVIEW_STEPS == 0:
            may_grow = excess < _STRAIGHT and taken > 0.6 * step
            age = progress.time - self._latest_jump() if may_grow else np.inf
            step = self._limits.longest(*self._situation(), step * (1 + may_grow), age)
        progress.step = step

    def _attempt(self, step: float) -> Array:
        system, rejected = self.system, self.progress.rejected
        self.residual().copy(self._before)
        undershoots = super()._attempt(step)
        self._has_failed = self.progress.rejected > rejected
        self.added_mass = self._loads.sum(axis=0)
        if system.comm.size > 1:
            self.added_mass = system.comm.allreduce(self.added_mass)
        return undershoots

    def _prepare(self, step: float) -> None:
        super()._prepare(step)
        system, start = self.system, self.progress.time
        with np.errstate(all="ignore"):
            self._loads, self._amplitudes = self._noise.over(
                start, start + step, self._midway(step)
            )
        for species in np.flatnonzero(self._amplitudes == np.inf).tolist():
            raise SolverError(
                f"[noise] {system.model.fields[species]}: the amplitude is not finite at t = {start:.6g}."
            )
        self._source = self._loads.ravel() / step

    def _midway(self, step: float) -> Array:
        """By an implicit half step, which is safe for stiff modes."""
        system, state = self.system, self.system.by_node(self.state)
        if not self._noise.felt:
            return state
        ksp = self._ts.getSNES().getKSP()
        self.linear.update(ksp, self.clock(self.progress.time), self.state, 2 / step)
        ksp.setOperators(self.linear.operator, self.linear.approximation)
        ksp.solve(self._before, self._half)
        return state - system.by_node(self._half) if ksp.is_converged else state

    def _function(self, ts: Any, t: float, u: Any, rate: Any, out: Any) -> None:
        """Constraints and given values hold at the step's end, and not on average over it."""
        if t == self.progress.time:
            out.array[:] = self._evolves * self._before.array_r - 2 * self._source
        else:
            self.system.residual(self.clock(t), u, rate, out)

    def _bend(self, step: float) -> float:
        """Δt² u_tt of the last step, beyond what the noise explains, over what is allowed."""
        system, count = self.system, self.system.evolving
        turn = self._evolves * (self.residual().array_r - self._before.array_r)
        bends = step * system.largest(np.abs(turn.reshape(-1, system.width)) / self._masses)
        bends = np.minimum(bends, 2 * self.change)  # a stiff mode can at most change its sign
        sizes = np.maximum(self.extent.size, self.tolerance * self.scales)
        kicks = self._kicks(step, np.zeros(system.width))
        kicks = np.maximum(kicks, system.largest(np.abs(self._loads) / self._masses) / 3)
        beyond = (bends / sizes)[:count].max() - _BEND_BY_NOISE * (kicks / sizes)[:count].max()
        return float(beyond / (_BEND * self.tolerance))

    def _kicks(self, step: float, spreads: Array) -> Array:
        variances = self._limits.variances(self.progress.time, step, spreads)
        return np.asarray(self._amplitudes * np.sqrt(step * variances))

    def roughness(self) -> float:
        """About how much of the solution white noise leaves in waves too short for the mesh."""
        system, state = self.system, self.system.by_node(self.state)
        spreads = self._limits.spreads(self.progress.time, state)
        norms = np.sqrt(np.abs(system.integral(state**2)) / system.measure)
        found = [0.0]
        for i in (source.species for source in self._noise.sources if source.is_rough):
            life = min(self.progress.time, system.spacing**2 / (2 * spreads[i] or 1e-300))
            found.append(self._kicks(life, 0 * spreads)[i] / (norms[i] or np.inf))
        return float(max(found))
