"""Cross-diffusion thresholds at which long waves destabilise a uniform oscillation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crossdiff.analysis.dispersion import runs_away
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.model.symbols import symbol


@dataclass(frozen=True)
class Threshold:
    """Long waves grow where `parameter` is `unstable_side` `value`."""

    parameter: str
    value: float
    unstable_side: Literal["above", "below"]
    well_posed: bool

    def __str__(self) -> str:
        side = ">" if self.unstable_side == "above" else "<"
        return (
            f"{self.parameter} {side} {self.value:.7g}{'' if self.well_posed else ' (ill-posed)'}"
        )


def cross_diffusion_parameters(system: UniformSystem) -> list[str]:
    """Those that appear off the diagonal of D, and not in the kinetics, a lag or a kernel."""
    model = system.model
    others = (*model.kinetics, *(term.shape for term in model.inputs))
    crossing = [
        d
        for (i, j), d in model.diffusion.todok().items()
        if i != j and i < len(model.species) and j not in model.inner
    ]
    return [
        name
        for name in model.parameters
        if any(d.has(symbol(name)) for d in crossing)
        and not any(f.has(symbol(name)) for f in others)
    ]


def thresholds(
    system: UniformSystem,
    states: Array,
    period_derivative: Callable[[Array], float],
    offset: float = 0.0,
) -> tuple[Threshold, ...]:
    """The zeros of T'(0), given as `offset` plus a linear function of D at `states`."""
    found = []
    for name in cross_diffusion_parameters(system):
        value = system.parameters[name]
        for _ in range(12):
            changed = system.at({name: value})
            slope = period_derivative(changed.diffusion(states, by=name))
            size = offset + period_derivative(changed.diffusion(states))
            if not (np.isfinite([slope, size]).all() and slope):
                break
            if abs(size / slope) <= 1e-10 * abs(value):
                side: Literal["above", "below"] = "above" if slope < 0 else "below"
                found.append(
                    Threshold(name, value, side, not runs_away(changed.linearize(states)).any())
                )
                break
            value -= size / slope
    return tuple(found)
