"""The figure of `analyze`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.analysis.dispersion import eigenvalues, rate_and_spread
from crossdiff.analysis.stability import Equilibrium
from crossdiff.figures.style import colour, new_figure

_MOST_PANELS = 3


def dispersion_figure(title: str, equilibria: Sequence[Equilibrium]) -> Figure:
    """A panel for each positive equilibrium; the others are shown only if there is none."""
    usable = [found for found in equilibria if found.eigenvalues]
    shown = ([found for found in usable if found.is_positive] or usable)[-_MOST_PANELS:]
    figure, (row,) = new_figure(title, 1, len(shown), (5.6, 3.8))
    for axes, found in zip(row, shown, strict=True):
        state = ", ".join(f"{name} = {value:.4g}" for name, value in found.state.items())
        axes.set_title(f"{state} ({found.type})", fontsize=10)
        axes.axhline(0, color="0.4", lw=0.7)
        if np.any(found.diffusion):
            _draw_relation(axes, found)
        else:
            axes.axvline(0, color="0.4", lw=0.7)
            axes.plot(np.real(found.eigenvalues), np.imag(found.eigenvalues), "o", color=colour(0))
            axes.set(xlabel="real part of the eigenvalue", ylabel="imaginary part")
    return figure


def _draw_relation(axes: Any, found: Equilibrium) -> None:
    linear = found.linearization
    edges = [band.high if math.isfinite(band.high) else 4 * band.low for band in found.bands]
    own, (rate, spread) = np.abs(np.diag(linear.diffusion)), rate_and_spread(linear)
    balance = (np.abs(found.eigenvalues).max() or rate) / own[own > 0].min(initial=spread)
    has_band = any(band.low for band in found.bands) or max(edges, default=0) > 0.2 * balance
    k = np.linspace(0, 1.25 * math.sqrt(max(edges) if has_band else balance), 500)
    leading = eigenvalues(linear, k**2)[:, 0]
    turning = leading.imag != 0
    for part, style, label in ((~turning, "-", "stationary"), (turning, "--", "oscillatory")):
        if part.any():
            joined = np.where(part | np.roll(part, 1) & (k > 0), leading.real, np.nan)
            axes.plot(k, joined, style, color=colour(0), label=label)
    for number, band in enumerate(found.bands):
        ends = np.minimum(np.sqrt([band.low, band.high]), k[-1])
        axes.axvspan(
            *ends, color=colour(1), alpha=0.1, lw=0, label=None if number else "unstable band"
        )
    if found.modes:
        places = (
            [math.sqrt(mode.k2) for mode in found.modes],
            [mode.growth_rate for mode in found.modes],
        )
        axes.plot(*places, "o", color=colour(1), ms=3.5, label="growing modes of the domain")
    axes.set(xlabel="wavenumber k", ylabel="growth rate", xlim=(0, k[-1]))
    axes.legend(fontsize=9)
