"""`crossdiff run`."""

import signal
from pathlib import Path
from typing import Any

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, error_text, table


@click.command("run")
@options.case_options
@options.overwrite_option
@click.option(
    "--resume", is_flag=True, help="Go on from the checkpoint; the end time may be later."
)
@click.option("--check", is_flag=True, help="Repeat the run finer, and report the estimated error.")
@click.option(
    "--petsc", metavar="OPTIONS", help='PETSc options, such as "-ts_type bdf -ts_monitor".'
)
@click.option(
    "--ensemble", type=int, metavar="N", help="Run N seeds, and keep their mean and variance."
)
@options.start_option
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    resume: bool,
    check: bool,
    petsc: str | None,
    ensemble: int | None,
    start: str | None,
    plots: bool,
) -> int:
    """Integrate a case in time.

    CASE is a case file or the name of a shipped case; with --resume it may be the run's folder.
    """
    from crossdiff.case.loading import load_case

    if resume and Path(case, "case.toml").is_file():
        case, out = str(Path(case, "case.toml")), out or Path(case)
    loaded = options.load(case, settings, start)
    if petsc:
        loaded = load_case(loaded, {"solver.petsc": f"{loaded.solver.petsc} {petsc}".strip()})
    from crossdiff.api.simulate import simulate

    folder = out or options.default_folder(loaded)
    result = simulate(
        loaded,
        folder,
        overwrite=overwrite,
        resume=resume,
        check=check,
        plots=plots,
        ensemble=ensemble,
    )
    summary = result.summary
    lines = [
        f"{loaded.title}: {result.status} at t = {result.time:g} after {result.steps} steps",
        _members(summary["ensemble"])
        if "ensemble" in summary
        else f"Outcome: {result.outcome.kind} ({result.outcome.evidence})",
        f"{result.unknowns:,} unknowns on {summary['ranks']} rank(s), {summary['path']} path, "
        f"solved in {summary['timings']['solve']:.2g} s",
        table(
            ("species", "min", "max", "mean"),
            (
                (name, *(f"{result.series[f'{name}_{k}'][-1]:.6g}" for k in ("min", "max", "mean")))
                for name in result.species * bool(result.times)
            ),
        ),
    ]
    if balance := summary.get("mass_balance"):
        worst = max(abs(entry["mismatch"]) for entry in balance.values())
        meshes = f", on {summary['meshes']} meshes" * (summary["meshes"] > 1)
        lines.append(
            f"{error_text(result.error_estimate)}{meshes}. "
            f"The masses match their sources and inflow to {worst:.0e}."
        )
    if "check" in summary:
        rows = (
            (f"{r['time']:g}", *(f"{e:.1e}" for e in r["error"].values())) for r in summary["check"]
        )
        lines.append(f"Relative error, against a run with {summary['check_method']}:")
        lines.append(table(("t", *result.species), rows))
    if result.figures:
        lines.append(f"Pictures: {result.figures[0].parent}")
    lines.append(f"ParaView: {result.solution}")
    if result.status == "interrupted":
        lines.append(f"To go on: crossdiff run {folder} --resume")
    paths = {"folder": folder, "solution": result.solution, "figures": result.figures}
    emit(
        {**summary, "times": result.times, "outcome": result.outcome, **paths},
        "\n".join(lines),
        result.warnings,
    )
    return 128 + signal.Signals[summary["signal"]] if result.status == "interrupted" else 0


def _members(ensemble: dict[str, Any]) -> str:
    count, first = ensemble["members"], ensemble["first_seed"]
    if count < 2:
        return f"Ensemble: {count} of {ensemble['wanted']} members are done."
    errors = (
        f"{name} = {means[-1]:.6g} ± {(ensemble['variance'][name][-1] / count) ** 0.5:.2g}"
        for name, means in ensemble["mean"].items()
    )
    return (
        f"Ensemble of {count} members, with the seeds {first} to {first + count - 1}. Means at the "
        f"end, with their standard errors: {', '.join(errors)}"
    )
