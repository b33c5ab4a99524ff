"""Keeps as much of a run's past as its delays will read."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.delays import sampled_lags
from crossdiff.discrete.inputs.past import Past
from crossdiff.discrete.problem import Problem


class Memory:
    def __init__(
        self, problem: Problem, past: Past | None, values: Array, kept: float = 1.0
    ) -> None:
        """Without a `past`, the run starts from these `values`. `kept` counts longest delays."""
        system, times = problem.system, problem.case.time
        assert times is not None
        self._delays = delays = system.inputs.delays
        delays.use_history(problem.equilibrium)
        delays.past = past or Past((0.0,), (0,), (values[:, delays.kept],))
        lags = sampled_lags(system.model, system.parameters, times.end)
        self._longest = kept * float(lags.max() + np.abs(np.diff(lags)).max())

    @property
    def past(self) -> Past:
        assert self._delays.past is not None
        return self._delays.past

    def add(self, t: float, values: Array, anew: bool = False) -> None:
        """`anew` at a time where derivatives may jump."""
        past = self.past.extended(t, values[:, self._delays.kept], anew)
        self._delays.past = past.since(t - self._longest)
