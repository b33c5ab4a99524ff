"""The figures of `analyze`, `scan`, `floquet` and `sweep`. Matplotlib loads once one is drawn."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crossdiff.analysis.bifurcations.scan import Scan
    from crossdiff.analysis.orbits.collocation import Orbit
    from crossdiff.analysis.orbits.floquet import Floquet
    from crossdiff.analysis.overview import Analysis
    from crossdiff.figures.style import Figures
    from crossdiff.results.sweeps import Sweep


def later(module: str, function: str, *arguments: Any) -> Callable[[Any], Any]:
    """What calls this function of a module of `figures`, with one more argument."""
    return lambda last: getattr(import_module(f"crossdiff.figures.{module}"), function)(
        *arguments, last
    )


def as_files(figures: "Figures") -> dict[str, Callable[[Path], object]]:
    """By file name, what draws the figure into a path."""
    return {
        f"{name}.png": lambda path, draw=draw: later("style", "save_figure", draw(None))(path)  # type: ignore[misc]
        for name, draw in figures.items()
    }


def analysis_figures(result: "Analysis") -> "Figures":
    draw = later("dispersion", "dispersion_figure", result.title, result.equilibria)
    return {"dispersion": draw} if any(found.eigenvalues for found in result.equilibria) else {}


def scan_figures(result: "Scan") -> "Figures":
    parts = result.parameter, result.range, result.branches, result.orbits, result.points
    regions = later("scan", "plane_figure", result.title, result.plane)
    return {"scan": later("scan", "scan_figure", result.title, *parts)} | (
        {"regions": regions} if result.plane else {}
    )


def floquet_figures(result: "Floquet", orbit: "Orbit") -> "Figures":
    modes = [(mode.k2, mode.multiplier) for mode in result.modes]
    parts = list(result.minimum), orbit, result.curve, modes
    return {"floquet": later("floquet", "floquet_figure", result.title, *parts)}


def sweep_figures(result: "Sweep", species: tuple[str, ...]) -> "Figures":
    parts = result.grid, result.points
    figures = {"sweep": later("sweep", "sweep_curves", result.title, species, *parts)}
    if len(result.grid) == 2:
        figures["phase-map"] = later("sweep", "phase_map", result.title, *parts)
    return figures if result.points else {}
