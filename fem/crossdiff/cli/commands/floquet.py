"""`crossdiff floquet`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, number, table, written

_LISTED_MODES = 13
# An undamped mode's multiplier is 1 to this accuracy.
_ROUND_OFF = 1e-7


@click.command("floquet")
@options.case_options
@options.plots_option
def command(case: str, settings: tuple[str, ...], out: Path | None, plots: bool) -> None:
    """Find the uniform periodic orbit and its stability to each spatial mode."""
    from crossdiff.api.floquet import floquet

    loaded = options.load(case, settings)
    result = floquet(loaded, out or options.default_folder(loaded, "floquet"), plots=plots)
    spans = ", ".join(
        f"{n} from {low:.7g} to {result.maximum[n]:.7g}" for n, low in result.minimum.items()
    )
    others = (number(m) for m in result.multipliers if m.imag >= 0)  # a pair is shown with ±
    parts = [
        f"{result.title}\n{result.verdict}",
        f"Period {result.period:.9g}; {spans}.\nMultipliers without diffusion: 1 (computed to within "
        f"{result.trivial_multiplier_error:.0e}), {', '.join(others)}.",
    ]
    if result.modes[1:]:
        largest = sorted(result.modes, key=lambda mode: -mode.multiplier)[:_LISTED_MODES]
        rows = (
            (
                m.label or "-",
                number(m.k2),
                number(m.multiplier),
                "unstable" * (m.multiplier > 1 + _ROUND_OFF),
            )
            for m in sorted(largest, key=lambda mode: mode.k2)
        )
        parts.append(table(("mode", "k²", "largest multiplier", ""), rows))
    if result.long_wave_slope is not None:
        trend = "grow" if result.long_wave_slope > 0 else "decay"
        parts.append(
            f"Long waves {trend}: the trivial multiplier's slope in k² is {result.long_wave_slope:.7g} = -T'(0)."
        )
    if result.thresholds:
        limits = [("this orbit", result.period_derivative, result.thresholds)]
        for name, hopf in (result.hopf_limits or {}).items():
            limits.append(
                (
                    f"Hopf point {name} = {hopf.value:.7g}",
                    hopf.period_derivative,
                    hopf.thresholds or (),
                )
            )
        cells = (
            (where, number(slope), " or ".join(map(str, found))) for where, slope, found in limits
        )
        parts.append(table(("at", "T'(0)", "long waves grow for"), cells))
    emit(result, "\n\n".join([*parts, written(result.files)]), result.warnings)
