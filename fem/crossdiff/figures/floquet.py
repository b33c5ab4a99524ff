"""The figure of `floquet`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.figures.style import colour, new_figure

type Pairs = Sequence[tuple[float, float]]


def floquet_figure(
    title: str, species: Sequence[str], orbit: Orbit, curve: Pairs, modes: Pairs, into: Any = None
) -> Figure:
    """`curve` and `modes` hold pairs of k² and the largest multiplier."""
    figure, (row,) = new_figure(title, 1, 2 if curve else 1, (5, 3.8), into)
    path = orbit.path(4)
    if len(species) > 1:
        row[0].plot(path[:, 0], path[:, 1], color=colour(0))
        row[0].set(xlabel=species[0], ylabel=species[1])
    else:  # one species oscillates only with a delay
        times = np.append(0, np.cumsum(np.repeat(orbit.durations / 4, 4)))
        row[0].plot(times, path[:, 0], color=colour(0))
        row[0].set(xlabel="t", ylabel=species[0], xlim=(0, orbit.period))
    row[0].set(title=f"orbit of period {orbit.period:.6g}")
    if not curve:
        return figure
    k2, sizes = np.transpose(curve)
    reach = 1.6 * k2[np.flatnonzero(sizes > min(0.03, sizes[0] / 2))[-1]]
    if (
        reach > k2[-1] and np.isfinite(sizes).all()
    ):  # the multipliers level off, or never stop changing
        reach = min(4 * k2[np.abs(sizes - sizes[-1]) >= 0.1 * np.ptp(sizes)][-1], k2[-1])
    shown = k2 <= 1.5 * reach
    row[1].axhline(1, color="0.4", lw=0.7)
    row[1].plot(np.sqrt(k2[shown]), sizes[shown], color=colour(0))
    if marked := [(k**0.5, size) for k, size in modes[1:] if k <= reach]:
        row[1].plot(*np.transpose(marked), "o", color=colour(1), ms=4, label="modes of the domain")
        row[1].legend(fontsize=9)
    if sizes.max() > 30:
        row[1].set(yscale="log", ylim=(0.01, None))
    row[1].set(
        xlabel="wavenumber k",
        ylabel="largest |multiplier|",
        xlim=(0, reach**0.5),
        title="unstable above 1",
    )
    return figure
