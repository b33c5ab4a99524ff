"""The figure of `analyze`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.analysis import waves
from crossdiff.analysis.dispersion import eigenvalues, rate_and_spread
from crossdiff.analysis.stability import Equilibrium
from crossdiff.arrays import Array
from crossdiff.figures.style import colour, legend_below, new_figure

_MOST_PANELS, _MOST_ROOT_MODES = 3, 4


def dispersion_figure(title: str, equilibria: Sequence[Equilibrium], into: Any = None) -> Figure:
    """A panel for each equilibrium with all its species; the others are shown only if there is none.

    With drift, a second row has the speed of the leading wave. With delays, a last one has the roots.
    """
    usable = [found for found in equilibria if found.eigenvalues]
    shown = ([found for found in usable if found.is_interior] or usable)[-_MOST_PANELS:]
    drifts = any(found.linearization.drift is not None for found in shown)
    delays = any(found.roots and found.linearization.has_transport for found in shown)
    rows = 1 + drifts + delays
    figure, grid = new_figure(title, rows, len(shown), (5.6, 2.9 if rows > 1 else 4.1), into)
    for (axes, *below), found in zip(grid.T, shown, strict=True):
        state = ", ".join(f"{name} = {value:.4g}" for name, value in found.state.items())
        axes.set_title(f"{state} ({found.type})", fontsize=10)
        axes.axhline(0, color="0.4", lw=0.7)
        if found.linearization.has_transport:
            _draw_relation(axes, found, k := wavenumbers_to_show(found))
            if drifts:
                _draw_speed(below[0], found, k)
            if delays:
                _draw_roots(below[-1], found)
        else:
            axes.axvline(0, color="0.4", lw=0.7)
            axes.plot(np.real(found.eigenvalues), np.imag(found.eigenvalues), "o", color=colour(0))
            axes.set(xlabel="real part of the eigenvalue", ylabel="imaginary part")
    legend_below(grid, 2 * len(shown))
    return figure


def _draw_roots(axes: Any, found: Equilibrium) -> None:
    """Those of the modes that lead."""
    leading = sorted(found.roots, key=lambda mode: -mode.roots[0].real)[:_MOST_ROOT_MODES]
    axes.axvline(0, color="0.4", lw=0.7)
    for index, mode in enumerate(sorted(leading, key=lambda mode: mode.k2)):
        name = f"mode {mode.label}" if mode.label else f"k² = {mode.k2:.4g}"
        style = {"color": colour(index), "ms": 4, "mfc": "none", "label": f"roots of {name}"}
        axes.plot(np.real(mode.roots), np.imag(mode.roots), "osD^"[index], **style)
    axes.set(xlabel="real part of the root", ylabel="imaginary part")


def wavenumbers_to_show(found: Equilibrium) -> Array:
    linear = found.linearization
    edges = [band.high if math.isfinite(band.high) else 4 * band.low for band in found.bands]
    own, (rate, spread) = np.abs(np.diag(linear.diffusion)), rate_and_spread(linear)
    balance = (np.abs(found.eigenvalues).max() or rate) / own[own > 0].min(initial=spread)
    has_band = any(band.low for band in found.bands) or max(edges, default=0) > 0.2 * balance
    if not linear.is_plain:
        has_band, balance = max(edges, default=0) > 0, 3 * rate / spread
    if linear.inputs and linear.has("convolve") and not has_band:
        balance = max(balance, float(5 / linear.inputs.reaches.max()) ** 2)
    return np.linspace(0, 1.25 * math.sqrt(max(edges) if has_band else balance), 500)


def _draw_speed(axes: Any, found: Equilibrium, k: Array) -> None:
    linear, k = found.linearization, k[1:]
    vectors = map(waves.forwards, waves.fastest_waves(linear, k))
    speeds = np.array([-waves.critical_rate(linear, vector).imag for vector in vectors]) / k
    # Where another eigenvalue or direction takes the lead, the speed jumps.
    steps = np.pad(np.abs(np.diff(speeds)), 1, mode="edge")
    jumps = steps[1:-1] > 5 * np.maximum(steps[:-2], steps[2:]) + 1e-9 * np.abs(speeds).max()
    axes.axhline(0, color="0.4", lw=0.7)
    axes.plot(k, np.where(np.append(jumps, False), np.nan, speeds), color=colour(2))
    _shade_bands(axes, found, k[-1])
    if modes := [
        (math.sqrt(m.k2), m.speed) for m in found.modes if m.speed is not None and linear.axes == 1
    ]:
        axes.plot(*np.transpose(modes), "o", color=colour(1), ms=3.5)
    # Long waves may be faster by far than those that matter.
    low, high = np.percentile(np.append(speeds[len(k) // 10 :], 0), (0, 100))
    if high > low and np.ptp(speeds) > 3 * (high - low):
        axes.set_ylim(1.5 * low - 0.1 * (high - low), 1.5 * high + 0.1 * (high - low))
    along = "towards +x" if linear.axes == 1 else "in the fastest direction"
    axes.set(xlabel="wavenumber k", ylabel=f"speed {along}", xlim=(0, k[-1]))


def _shade_bands(axes: Any, found: Equilibrium, reach: float) -> None:
    for band in found.bands:
        ends = np.minimum(np.sqrt([band.low, band.high]), reach)
        axes.axvspan(*ends, color=colour(1), alpha=0.1, lw=0, label="unstable band")


def _draw_relation(axes: Any, found: Equilibrium, k: Array) -> None:
    values = eigenvalues(found.linearization, k**2)
    leading = values[:, 0]
    turning = np.abs(leading.imag) > 1e-12 * np.abs(values).max(axis=1)
    if not found.linearization.is_plain:
        turning[0] = turning[1]
    for part, style, label in ((~turning, "-", "stationary"), (turning, "--", "oscillatory")):
        if part.any():
            joined = np.where(part | np.roll(part, 1) & (k > 0), leading.real, np.nan)
            axes.plot(k, joined, style, color=colour(0), label=label)
    _shade_bands(axes, found, k[-1])
    if found.linearization.has("mean", "integral"):
        uniform = found.eigenvalues[0].real
        axes.plot(0, uniform, "s", color=colour(0), ms=5, clip_on=False, label="uniform mode")
    if found.modes:
        places = (
            [math.sqrt(mode.k2) for mode in found.modes],
            [mode.growth_rate for mode in found.modes],
        )
        axes.plot(*places, "o", color=colour(1), ms=3.5, label="growing modes of the domain")
    label = "growth rate" + ", fastest direction" * (found.linearization.axes > 1)
    axes.set(xlabel="wavenumber k", ylabel=label, xlim=(0, k[-1]))
