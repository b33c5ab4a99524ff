"""`crossdiff wave`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, error_text, known_digits, number, state_text, table
from crossdiff.cli.spectra import VERDICTS, eigenvalues_text

if TYPE_CHECKING:
    from crossdiff.api.travelling_wave import TravellingWave

_SELECTIONS = {
    "pulled": "The front is pulled: steep data choose this speed, the least. Faster fronts exist, "
    "and data with a shallow tail choose one of them.",
    "pushed": "The front is pushed: it outruns linear spreading, and steep data choose it.",
    "initial tail": "The shallow tail of the initial data sets the speed. Steep data give a slower "
    "front.",
}
_INSTABILITIES = {
    "sideband": ", to long waves (sideband, or Eckhaus)",
    "bloch": ", to waves of finite length",
    "essential": ", as one of its end states is",
}


@click.command("wave")
@options.case_options
@options.start_option
@click.option("--eigenvalues", type=int, default=6, metavar="N", help="How many to list (6).")
@options.overwrite_option
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    start: str | None,
    eigenvalues: int,
    overwrite: bool,
    plots: bool,
) -> None:
    """Solve for a travelling front, pulse or train along x, with its speed and its spectrum."""
    loaded = options.load(case, settings, start)
    from crossdiff.api.travelling_wave import travelling_wave

    folder = out or options.default_folder(loaded, "wave")
    wave = travelling_wave(
        loaded, folder, eigenvalues=eigenvalues, overwrite=overwrite, plots=plots
    )
    speed = number(wave.speed, known_digits(wave.speed, wave.speed_error))
    motion = f"with the speed {speed}" if abs(wave.speed) > wave.speed_error else "at rest"
    extremes = ((n, number(x), number(wave.maximum[n])) for n, x in wave.minimum.items())
    lines = [
        loaded.title,
        f"A {wave.kind} {motion}. {error_text(wave.error_estimate)}.",
        *(_on_the_line(wave) if wave.wavelength is None else _train(wave)),
        table(("species", "min", "max"), extremes),
        "Eigenvalues in its frame: "
        + eigenvalues_text(wave.eigenvalues, wave.eigenvalue_errors, wave.neutral),
        f"ParaView: {wave.folder / 'solution.pvd'}",
    ]
    emit(wave, "\n".join(lines), wave.warnings)


def _line_verdict(wave: "TravellingWave") -> str:
    return VERDICTS[wave.stable_on_line] + _INSTABILITIES.get(wave.instability or "", "")


def _on_the_line(wave: "TravellingWave") -> list[str]:
    assert wave.ahead is not None and wave.behind is not None and wave.essential is not None
    lines, among = [f"Ahead: {state_text(wave.ahead)}. Behind: {state_text(wave.behind)}."], ""
    if wave.selection:
        lines += [
            f"The state ahead is unstable, with the linear spreading speed {number(wave.spreading_speed)}.",
            _SELECTIONS[wave.selection],
        ]
        among = ", among disturbances that fall steeply ahead"
    return [
        *lines,
        f"On the line{among}: {_line_verdict(wave)}, with {wave.unstable} unstable eigenvalue(s). "
        f"The essential spectrum reaches Re = {number(wave.essential.real, 4)}.",
    ]


def _train(wave: "TravellingWave") -> list[str]:
    lines = [
        f"Wavelength {number(wave.wavelength)}, wavenumber {number(wave.wavenumber)}.",
        f"On this periodic domain: {VERDICTS[wave.stable]}, with {wave.unstable} unstable eigenvalue(s).",
        f"Repeated over the whole line: {_line_verdict(wave)}.",
    ]
    if wave.zigzag_diffusion is not None and wave.zigzag_diffusion < 0:
        lines.append("As stripes in a plane it is unstable to zigzags.")
    return lines
