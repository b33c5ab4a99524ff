"""What error a step may make, and how long a step may be, so that no weak signal is lost.

An implicit method damps whatever it does not resolve, and a tolerance relative to the densities
does not resolve a disturbance that is smaller than itself. So the error is measured against how
far the solution has lately moved, and steps stay short while a uniform state is unstable.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.local_waves import wave_matrices, wave_rates
from crossdiff.discrete.positivity import starting_bounds
from crossdiff.discrete.scales import fastest_rate
from crossdiff.discrete.system import System
from crossdiff.model.elimination import eliminated

# The recent motion is the path of about ten steps.
_MEMORY = 0.9
# Round-off: errors below these fractions of a species' size, now and at its peak, are accepted.
_FLOOR, _PEAK_FLOOR = 1e-12, 1e-15
CONSTANTS = (_MEMORY, _FLOOR, _PEAK_FLOOR)
"""For compiled code that does as `record_step` and `allowed_error` do."""
# A state is nearly uniform if each species varies by less than this fraction.
_NEARLY_UNIFORM = 0.02
# An unstable mode with eigenvalue λ gets steps of at most this over |λ|.
_GROWTH_STEP = 0.7
# Losses may keep a species far below what its sources alone would bring.
_EXPECTED = 1e-3


@dataclass
class Progress:
    """All that a run needs to go on, besides the solution. Arrays have one entry a species."""

    time: float
    step: float
    motion: Array
    peak: Array
    steps: int = 0
    rejected: int = 0
    bounds: Array | None = None
    """The lowest and the highest values that the equations have kept each species to."""


def starting_progress(system: System, state: Array, end: float) -> Progress:
    extent = measure_extent(system, state)
    spread = extent.high - extent.low
    step = min(1e-3 * end, 1e-2 / max(_mean_rate(system, extent), 1 / end))
    bounds = starting_bounds(system, state, extent)
    return Progress(
        0.0,
        step,
        np.where(spread > _FLOOR * extent.size, spread, 1e-3 * extent.size),
        extent.size,
        bounds=bounds,
    )


def expected_sizes(system: System, state: Any, times: Array, spans: Array) -> Array:
    """By species, a small share of the change that the rates at `times` would make in `spans`."""
    work, sizes = system.vector(), np.zeros(system.width)
    for t, span in zip(times, spans, strict=True):
        system.residual(t, state, None, work)
        rates = np.abs(np.nan_to_num(work.array_r)) * span * system.space.nodes / system.measure
        rates[system.fixed] = np.abs(np.nan_to_num(work.array_r[system.fixed]))
        sizes = np.maximum(sizes, system.largest(rates.reshape(-1, system.width)))
    return _EXPECTED * sizes * system.mass


def record_step(progress: Progress, change: Array, extent: Extent) -> None:
    progress.motion = _MEMORY * progress.motion + change
    progress.peak = np.maximum(progress.peak, extent.size)


def allowed_error(progress: Progress, extent: Extent, tolerance: float, scales: Array) -> Array:
    """`scales` gives a species that is absent, or minute, the round-off of the others."""
    floor = _FLOOR * extent.size + _PEAK_FLOOR * np.maximum(progress.peak, scales)
    return np.asarray(tolerance * np.minimum(extent.size, progress.motion) + floor)


def _mean_rate(system: System, extent: Extent) -> float:
    centre, mean = (
        system.space.bounds.mean(axis=0, keepdims=True),
        extent.total[None] / system.measure,
    )
    kinetics = eliminated(system.coefficients(0.0, centre, mean)[0, 1], system.evolving)
    return fastest_rate(np.nan_to_num(kinetics, posinf=0, neginf=0))


def longest_step(system: System, t: float, extent: Extent, scales: Array) -> float:
    """Infinite unless the state is nearly uniform and unstable to a wave that the mesh holds."""
    if (
        system.mass * (extent.high - extent.low) > _NEARLY_UNIFORM * np.maximum(extent.size, scales)
    ).any():
        return np.inf
    centre, mean = (
        system.space.bounds.mean(axis=0, keepdims=True),
        extent.total[None] / system.measure,
    )
    fastest = _fastest_growth(wave_rates(system, t, centre, mean, system.sample_k2))[0]
    return float(_GROWTH_STEP / fastest) if fastest else np.inf


def _fastest_growth(rates: NDArray[np.complex128]) -> Array:
    """By point, the largest |λ| among those of `wave_rates` that grow."""
    sizes = np.abs(rates)
    grows = rates.real > 1e-10 * sizes[0].max(axis=(0, 2))[:, None] + 1e-13 * sizes
    return np.asarray((sizes * grows).max(axis=(0, 1, 3)))


def outrun_growth(system: System, times: Array, states: Array, steps: Array) -> NDArray[np.bool_]:
    """Which of an ODE's steps, from these states, are longer than `longest_step`."""
    matrices = wave_matrices(system, times, np.zeros((len(times), 3)), states, system.sample_k2)
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    found = steps * np.sqrt(np.square(matrices[0, 0]).sum(axis=(1, 2))) > _GROWTH_STEP
    rates = np.linalg.eigvals(matrices[:, :, found]).astype(complex)
    found[found] = steps[found] * _fastest_growth(rates) > _GROWTH_STEP
    return np.asarray(found)


def with_other_fields(system: System, allowed: Array, loose: Array) -> list[float]:
    """A constraint's unknown keeps no error from step to step, and an auxiliary's shows in its species."""
    count, named = system.evolving, len(system.case.species)
    return [
        *allowed[:count].tolist(),
        *(allowed + loose)[count:named].tolist(),
        *[1e300] * (system.width - named),
    ]
