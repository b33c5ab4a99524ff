"""Which pictures each command leaves. Matplotlib loads only once one is drawn."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crossdiff.errors import CrossdiffError
from crossdiff.results.layout import FIGURES, add_warnings

if TYPE_CHECKING:
    from crossdiff.analysis.bifurcations.scan import Scan
    from crossdiff.analysis.orbits.collocation import Orbit
    from crossdiff.analysis.orbits.floquet import Floquet
    from crossdiff.analysis.overview import Analysis
    from crossdiff.branches.diagram import Diagram
    from crossdiff.figures.style import Figures
    from crossdiff.results.sweeps import Sweep

# By file name, what draws the picture into a path.
type Pictures = dict[str, Callable[[Path], None]]


def _save(figure: Any, path: Path) -> None:
    from crossdiff.figures.style import save_figure

    save_figure(figure, path)


def analysis_pictures(result: "Analysis", wanted: bool) -> Pictures:
    def dispersion(path: Path) -> None:
        from crossdiff.figures.dispersion import dispersion_figure

        _save(dispersion_figure(result.title, result.equilibria), path)

    drawn = wanted and any(found.eigenvalues for found in result.equilibria)
    return {"dispersion.png": dispersion} if drawn else {}


def scan_pictures(result: "Scan", wanted: bool) -> Pictures:
    def curves(path: Path) -> None:
        from crossdiff.figures.scan import scan_figure

        parts = result.range, result.branches, result.orbits, result.points
        _save(scan_figure(result.title, result.parameter, *parts), path)

    def regions(path: Path) -> None:
        from crossdiff.figures.scan import plane_figure

        assert result.plane is not None
        _save(plane_figure(result.title, result.plane), path)

    pictures: Pictures = {"scan.png": curves} if wanted else {}
    return pictures | ({"regions.png": regions} if wanted and result.plane else {})


def floquet_pictures(result: "Floquet", orbit: "Orbit", wanted: bool) -> Pictures:
    def multipliers(path: Path) -> None:
        from crossdiff.figures.floquet import floquet_figure

        modes = [(mode.k2, mode.multiplier) for mode in result.modes]
        _save(floquet_figure(result.title, list(result.minimum), orbit, result.curve, modes), path)

    return {"floquet.png": multipliers} if wanted else {}


def diagram_figures(diagram: "Diagram") -> "Figures":
    from crossdiff.figures.curves import curves_figure
    from crossdiff.figures.diagram import diagram_figure

    figures: Figures = {}
    if any(branch.points for branch in diagram.branches):
        figures["diagram"] = partial(diagram_figure, diagram)
    return figures | ({"curves": partial(curves_figure, diagram)} if diagram.curves else {})


def draw_diagram(
    diagram: "Diagram", folder: Path | None = None, file_format: str = "png"
) -> tuple[Path, ...]:
    files = []
    for name, draw in diagram_figures(diagram).items():
        files.append((folder or diagram.folder / FIGURES) / f"{name}.{file_format}")
        _save(draw(None), files[-1])
    return tuple(files)


def draw_sweep(result: "Sweep", species: Sequence[str]) -> None:
    from crossdiff.figures.sweep import phase_map, sweep_curves

    folder = result.folder / FIGURES
    _save(sweep_curves(result.title, species, result.grid, result.points), folder / "sweep.png")
    if len(result.grid) == 2:
        _save(phase_map(result.title, result.grid, result.points), folder / "phase-map.png")


def draw_solution(folder: Path) -> None:
    """The figures at the end of a computation, whose data must outlast a failure to draw."""
    from crossdiff.figures.solution.selection import draw_result
    from crossdiff.results.reading import open_result

    try:
        warnings = draw_result(open_result(folder), folder / FIGURES).warnings
    except (CrossdiffError, OSError, ValueError, OverflowError) as error:
        warnings = (f"the figures could not be drawn: {error}",)
    if warnings:
        add_warnings(folder, warnings)
