"""A wave's profile beside its spectrum, and the Busse balloon."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crossdiff.figures.by_command import draw_solution
from crossdiff.figures.style import colour, legend_below, literal, new_figure, save_figure
from crossdiff.results.layout import FIGURES
from crossdiff.results.reading import Result, open_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from crossdiff.branches.waves.balloon import Balloon

_POINTS = 1500
# Species whose sizes differ by more than this factor are drawn over their sizes.
_ALIKE = 30
_CURVES = {
    "behind": ("essential, behind", "0.65", "-"),
    "ahead": ("essential, ahead", "black", "-"),
    "ahead, weighted": ("ahead, steep disturbances", "black", "--"),
}
_EDGES = {
    "existence": ("existence", "black", "-"),
    "sideband": ("sideband (Eckhaus)", colour(0), "-"),
    "bloch": ("finite wavelength", colour(1), "-"),
    "zigzag": ("zigzag", colour(3), "--"),
}


def draw_wave(folder: Path) -> None:
    result = open_result(folder)
    save_figure(wave_figure(result), folder / FIGURES / "wave.png")
    if result.summary["axes"] > 1:
        draw_solution(folder)


def draw_balloon(balloon: "Balloon") -> None:
    save_figure(balloon_figure(balloon), balloon.folder / FIGURES / "balloon.png")


def wave_figure(result: Result, into: Any = None) -> "Figure":
    summary = result.summary
    figure, axes = new_figure(summary["title"], 1, 2, (4.6, 3.6), into)
    profile, spectrum = axes[0]
    _profile(profile, result)
    _spectrum(spectrum, summary)
    legend_below(axes, 6)
    return figure


def _profile(axes: Any, result: Result) -> None:
    """On a strip, along its middle."""
    summary, (low, high) = result.summary, np.array(result.summary["bounds"])
    points = np.tile((low + high) / 2, (_POINTS, 1))
    points[:, 0] = np.linspace(low[0], high[0], _POINTS)
    values = result.sample(points)
    sizes = {name: np.abs(each).max() or 1.0 for name, each in values.items()}
    is_scaled = max(sizes.values()) > _ALIKE * min(sizes.values())
    for number, (name, each) in enumerate(values.items()):
        label = f"{name} / {sizes[name]:.3g}" if is_scaled else name
        axes.plot(
            points[:, 0],
            each / sizes[name] ** is_scaled,
            color=colour(number),
            label=literal(label),
        )
    speed = summary["speed"] * (abs(summary["speed"]) > summary["speed_error"])
    kind = " ".join(
        filter(
            None, (summary["selection"] != "initial tail" and summary["selection"], summary["wave"])
        )
    )
    axes.set(xlabel="$x - ct$", xlim=(low[0], high[0]))
    axes.set_title(f"{kind}, $c$ = {speed:.5g}".replace("-", "−"), fontsize=10)


def _complex(pairs: Any) -> Any:
    return np.array(pairs, float) @ [1, 1j]


def _spectrum(axes: Any, summary: Any) -> None:
    values, curves = _complex(summary["eigenvalues"]), summary["curves"]
    is_forced, shown = np.array([*map(bool, summary["neutral"])]), [values]
    if "bloch" in curves:
        points = np.concatenate([_complex(each) for _, each in curves["bloch"]])
        points = np.append(points, points.conj())
        axes.plot(points.real, points.imag, ".", ms=3, color="0.55", label="on the whole line")
        shown.append(points[points.real > min(values.real.min(), 0)])
    for name in (name for name in _CURVES if name in curves):
        label, shade, dashes = _CURVES[name]
        lines = _joined(_complex(curves[name]))
        for line in (*lines.T, *lines.T.conj()):
            axes.plot(line.real, line.imag, dashes, color=shade, lw=1.2, label=label)
        shown.append(lines[0][lines[0].real.argsort()[-2:]])
        shown.append(lines[lines.real > max(lines[0].real.max(), 0)])
    for marks, face, label in (
        (~is_forced, "black", "eigenvalue"),
        (is_forced, "white", "forced zero"),
    ):
        if marks.any():
            own = values[marks]
            axes.plot(own.real, own.imag, "o", ms=5, color="black", mfc=face, label=label, zorder=3)
    every = np.concatenate(shown)
    size = np.ptp(every.real) or np.abs(every).max() or 1.0
    height = 1.2 * max(np.abs(every.imag).max(), size * ("bloch" not in curves)) or size
    axes.set(
        xlim=(every.real.min() - size / 2, every.real.max() + size / 5), ylim=(-height, height)
    )
    axes.axvline(0, color="0.8", lw=0.8, zorder=0)
    axes.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    words = {True: "stable", False: "unstable", None: "undecided"}
    verdict = words[summary["stable"]]
    if "bloch" in curves:
        verdict += f" on this domain, {words[summary['stable_on_line']]} on the line"
    axes.set_title(verdict, fontsize=10)


def _joined(rows: Any) -> Any:
    """(wavenumbers, branches), with each branch in one column."""
    from scipy.optimize import linear_sum_assignment

    joined = [rows[0]]
    for row in rows[1:]:
        joined.append(row[linear_sum_assignment(np.abs(joined[-1][:, None] - row) ** 2)[1]])
    return np.array(joined)


def balloon_figure(balloon: "Balloon", into: Any = None) -> "Figure":
    figure, ((axes,),) = new_figure(balloon.title, panel=(5.6, 4.2), into=into)
    values = [row.value for row in balloon.rows]
    low, high = zip(*(row.exists for row in balloon.rows), strict=True)
    axes.fill_between(values, low, high, color="0.92", lw=0, label="unstable trains")
    for left, right in itertools.pairwise(balloon.rows):
        for first, second in _partners(left.stable, right.stable):
            ends, fill = (left.value, right.value), {"color": "#B5DFCF", "lw": 0.3}
            axes.fill_between(ends, *zip(first, second, strict=True), label="stable trains", **fill)
    for (kind, (label, shade, dashes)), above in itertools.product(_EDGES.items(), (False, True)):
        own = [edge for edge in balloon.edges if (edge.kind, edge.above) == (kind, above)]
        by_row = [
            sorted((e.wavenumber for e in own if e.value == x), reverse=above) for x in values
        ]
        for line in itertools.zip_longest(*by_row, fillvalue=np.nan):
            axes.plot(values, line, dashes, marker=".", ms=3, color=shade, lw=1.4, label=label)
    axes.set(xlabel=literal(balloon.parameter), ylabel="wavenumber", xlim=balloon.range)
    legend_below(axes)
    return figure


def _partners(left: Any, right: Any) -> list[Any]:
    """The bands of two neighbouring rows that belong together."""
    if len(left) == len(right):
        return list(zip(left, right, strict=True))
    return [(a, b) for a in left for b in right if a[0] < b[1] and b[0] < a[1]]
