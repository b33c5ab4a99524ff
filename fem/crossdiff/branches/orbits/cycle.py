"""A periodic function of time, as a polynomial on each step; and the steps that it needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.diagram import Nodal
from crossdiff.branches.orbits.radau import STAGES, Radau, radau

FEWEST_STEPS, MOST_STEPS = 6, 600
# No step is longer than this many times its neighbour.
_GRADING = 2.5


@dataclass(frozen=True)
class Cycle:
    """An orbit, a guess of one, or a change of one. Time is the share of the period.

    `values` is (steps, stages, the rank's flat state). Each step starts where the last one ends.
    """

    mesh: Array
    values: Nodal
    log_period: float
    value: float = 0.0
    """Of the parameter that is continued."""

    @classmethod
    def of(
        cls,
        function: Callable[[Array], Array],
        mesh: Array,
        log_period: float,
        value: float = 0.0,
        stages: int = STAGES,
    ) -> "Cycle":
        times = stage_times(mesh, stages)
        values = function(times.ravel())
        return cls(mesh, values.reshape(*times.shape, values.shape[1]), log_period, value)

    @property
    def period(self) -> float:
        return float(np.exp(self.log_period))

    @property
    def scheme(self) -> Radau:
        return radau(self.values.shape[1])

    @property
    def steps(self) -> Array:
        return np.diff(self.mesh)

    @property
    def starts(self) -> Array:
        return np.roll(self.values[:, -1], 1, axis=0)

    @property
    def weights(self) -> Array:
        """(steps, stages): of the mean over the period."""
        return np.outer(self.steps, self.scheme.weights)

    @property
    def mean(self) -> Array:
        return np.tensordot(self.weights, self.values, 2)

    def slopes(self) -> Array:
        """At the stages, by the share of the period."""
        rises = self.values - self.starts[:, None]
        return np.asarray(self.scheme.slopes @ rises / self.steps[:, None, None])

    def at(self, times: Array) -> Array:
        times = np.mod(times, 1)
        steps = np.clip(np.searchsorted(self.mesh, times, "right") - 1, 0, len(self.values) - 1)
        basis = self.scheme.basis((times - self.mesh[steps]) / self.steps[steps])
        found = np.empty((len(times), self.values.shape[2]))
        for step in np.unique(steps):
            start = self.values[step - 1, -1]
            found[steps == step] = start + basis[steps == step] @ (self.values[step] - start)
        return found

    def on(self, mesh: Array, stages: int | None = None) -> "Cycle":
        return Cycle.of(self.at, mesh, self.log_period, self.value, stages or self.values.shape[1])

    def mapped(self, change: Callable[[Array], Array]) -> "Cycle":
        """With each flat state changed, as for another mesh in space."""
        values = [[change(state).ravel() for state in step] for step in self.values]
        return replace(self, values=np.array(values))

    def twice(self, sign: float = 1.0) -> "Cycle":
        """Two periods as one, the second of them times `sign`."""
        mesh = np.append(self.mesh[:-1], 1 + self.mesh) / 2
        values = np.concatenate([self.values, sign * self.values])
        return Cycle(mesh, values, self.log_period + np.log(2), self.value)

    def plus(self, factor: float, other: "Cycle") -> "Cycle":
        """Both have the same steps."""
        return Cycle(
            self.mesh,
            self.values + factor * other.values,
            self.log_period + factor * other.log_period,
            self.value + factor * other.value,
        )

    def times(self, factor: float) -> "Cycle":
        return Cycle(self.mesh, factor * self.values, factor * self.log_period, factor * self.value)


def along_parameter(cycle: Cycle, sign: float) -> Cycle:
    """The normal of the planes in which the value is fixed."""
    return Cycle(cycle.mesh, np.zeros(cycle.values.shape), 0.0, float(np.sign(sign)))


def stage_times(mesh: Array, stages: int) -> Array:
    return np.asarray(mesh[:-1, None] + np.outer(np.diff(mesh), radau(stages).nodes))


def step_errors(cycle: Cycle, first: Array | None, sizes: Callable[[Array], Array]) -> Array:
    """By step, the largest error between the nodes, from the jumps of the highest derivative.

    `sizes` measures one flat state a step. `first` is the start of a path that does not close.
    """
    scheme, steps, starts = cycle.scheme, cycle.steps, cycle.starts
    order = len(scheme.nodes)
    if first is not None:
        starts[0] = first
    top = scheme.powers[-1] @ (cycle.values - starts[:, None]) / steps[:, None] ** order
    jumps = (top - np.roll(top, 1, axis=0)) / ((steps + np.roll(steps, 1)) / 2)[:, None]
    before, after = sizes(jumps), sizes(np.roll(jumps, -1, axis=0))
    if first is not None:
        before[0], after[-1] = after[0], before[-1]
    derivative = np.prod(np.arange(1, order + 1)) * (before + after) / 2
    return np.asarray(scheme.error_constant * derivative * steps ** (order + 1))


def mesh_with(mesh: Array, lengths: Array) -> Array:
    """The steps that are no longer than the `lengths` which those of `mesh` want."""
    middles, lengths = (mesh[1:] + mesh[:-1]) / 2, np.minimum(lengths, 1 / FEWEST_STEPS)
    apart = np.abs(middles[:, None] - middles)
    lengths = (lengths + np.log(_GRADING) * np.minimum(apart, 1 - apart)).min(axis=1)
    counts = np.append(0, np.cumsum(np.diff(mesh) / lengths))
    count = int(np.clip(np.ceil(counts[-1] - 1e-6), FEWEST_STEPS, MOST_STEPS))
    return np.interp(np.linspace(0, counts[-1], count + 1), counts, mesh)
