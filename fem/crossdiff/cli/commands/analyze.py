"""`crossdiff analyze`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from crossdiff.cli import options
from crossdiff.cli.motion import motion_text
from crossdiff.cli.output import emit, number, state_text, table, written

if TYPE_CHECKING:
    from crossdiff.analysis.stability import Equilibrium

_LISTED_MODES = 6


@click.command("analyze")
@options.case_options
@click.option(
    "--latex", is_flag=True, help="Write J, D and the characteristic polynomial as LaTeX."
)
@options.plots_option
def command(
    case: str, settings: tuple[str, ...], out: Path | None, latex: bool, plots: bool
) -> None:
    """Find the uniform states and their stability."""
    from crossdiff.api.analyze import analyze

    loaded = options.load(case, settings)
    result = analyze(
        loaded, out or options.default_folder(loaded, "analysis"), latex=latex, plots=plots
    )
    rows = (
        (
            state_text(e.state),
            e.type,
            ", ".join(
                "0 (mass)" if is_forced else number(value, 5)
                for value, is_forced in zip(e.eigenvalues, e.conserved, strict=True)
                if value.imag >= 0 and (not e.roots or value.real >= min(0, e.eigenvalues[0].real))
            ),
            " and ".join(f"{band.low:.7g} to {band.high:.7g}" for band in e.bands) or "-",
            number(e.unstable_modes),
        )
        for e in result.equilibria
    )
    header = ("equilibrium", "type", "eigenvalues", "unstable k²", "growing modes")
    parts = [f"{result.title}\n{result.summary}"]
    parts += [table(header, rows)] if result.equilibria else []
    parts += [
        _details(e)
        for e in result.equilibria
        if e.is_interior or not result.interior or e.stable_without_diffusion is not False
    ]
    emit(result, "\n\n".join([*parts, written(result.files)]), result.warnings)


def _details(found: "Equilibrium") -> str:
    lines = [f"{state_text(found.state)}", found.verdict]
    for band in (band for band in found.bands if band.oscillatory or band.direction):
        if band.fastest and math.isfinite(band.high):
            lines.append(
                f"The fastest wave has k² = {band.fastest:.7g} and the growth rate {band.rate:.7g}"
                f"{f', with frequency {band.frequency:.7g}' * band.oscillatory}; "
                f"{motion_text(band.speed, band.direction)}."
            )
    if found.cross_diffusion:
        lines.append(f"Cross-diffusion (the off-diagonal part of D) {found.cross_diffusion}.")
    if found.index is not None:
        lines.append(f"Fixed-point index: (-1)^{found.sigma} = {found.index:+d}.")
    if fastest := sorted(found.modes, key=lambda mode: -mode.growth_rate)[:_LISTED_MODES]:
        header = ["fastest modes", "k²", "multiplicity", "growth rate", "frequency"]
        header += ["speed"] * any(mode.speed for mode in fastest)
        rows = (
            [
                m.label or "-",
                *map(number, (m.k2, m.multiplicity, m.growth_rate, m.frequency, m.speed)),
            ]
            for m in fastest
        )
        lines += table(header, (row[: len(header)] for row in rows)).split("\n")
    if found.roots and (found.is_interior or found.stable_without_diffusion):
        lines += _roots(found)
    return "\n  ".join(lines)


def _roots(found: "Equilibrium") -> list[str]:
    leading = sorted(found.roots, key=lambda mode: -mode.roots[0].real)[:_LISTED_MODES]
    is_paired = found.linearization.drift is None

    def text(root: complex) -> str:
        return number(root, 6) if is_paired else f"{root.real:.6g} {root.imag:+.6g}i"

    rows = (
        (
            mode.label or "-",
            number(mode.k2),
            ", ".join([text(z) for z in mode.roots if z.imag >= 0 or not is_paired][:3])
            + " (some may be missing)" * (not mode.complete),
        )
        for mode in sorted(leading, key=lambda mode: mode.k2)
    )
    return table(("mode", "k²", "rightmost characteristic roots"), rows).split("\n")
