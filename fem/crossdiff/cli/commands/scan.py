"""`crossdiff scan`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from crossdiff.cli import options
from crossdiff.cli.motion import motion_text
from crossdiff.cli.output import emit, number, state_text, table, written
from crossdiff.errors import InputError

if TYPE_CHECKING:
    from crossdiff.analysis.bifurcations.points import Bifurcation
    from crossdiff.analysis.bifurcations.scan import Scan
    from crossdiff.analysis.orbits.families import OrbitFamily

_LISTED_MODES = 12


@click.command("scan")
@options.case_options
@click.option(
    "--parameter",
    "names",
    multiple=True,
    required=True,
    metavar="P",
    help="The parameter; give a second one to map the plane of the two.",
)
@click.option(
    "--range",
    "ranges",
    nargs=2,
    multiple=True,
    required=True,
    metavar="A B",
    help="The range of each parameter.",
)
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    names: tuple[str, ...],
    ranges: tuple[tuple[str, str], ...],
    plots: bool,
) -> None:
    """Locate the bifurcations of the uniform states."""
    from crossdiff.api.scan import scan

    if len(names) != len(ranges) or len(names) > 2:
        raise InputError("give --parameter P --range A B once, or twice for a plane.")
    loaded, second = options.load(case, settings), (names[1], ranges[1]) if names[1:] else None
    folder = out or options.default_folder(loaded, "scan")
    result = scan(loaded, names[0], ranges[0], folder, second=second, plots=plots)
    emit(result, "\n\n".join([*_sections(result), written(result.files)]), result.warnings)


def _sections(result: "Scan") -> list[str]:
    name, found_by = (
        result.parameter,
        "a search, which may miss some" if result.method == "search" else "elimination",
    )
    parts = [
        f"{result.title}\n{len(result.branches)} curve(s) of equilibria for {name} from "
        f"{result.range[0]:g} to {result.range[1]:g}, found by {found_by}."
    ]
    main = [
        p for p in result.points if not p.kind.startswith("mode") or (p.stable_side and p.frequency)
    ]
    parts += ["\n  ".join(_details(point, name)) for point in main]
    if not main:
        parts.append("There is no fold, transcritical, Hopf, Turing or wave point in this range.")
    if switches := [p for p in result.points if p.stable_side and p.is_interior]:
        changes = (
            (number(p.value), p.kind, p.mode or "-", number(p.frequency), p.stable_side or "")
            for p in switches
        )
        header = (name, "stability switch", "mode", "frequency", "the state is stable")
        parts.append(table(header, changes))
    crossings = [
        p
        for p in result.points
        if p.is_interior and (p.kind == "mode" or (p.mode and (p.speed or p.l1)))
    ]
    listed = crossings if len(crossings) <= _LISTED_MODES else crossings[:6] + crossings[-6:]
    if listed:
        more = ["speed"] * any(point.speed for point in listed)
        more += ["frequency"] * any(point.frequency and not point.speed for point in listed)
        rows = (
            (
                number(p.value),
                p.mode or "-",
                *map(number, (p.k2, p.curvature, *(getattr(p, key) for key in more))),
                p.verdict,
            )
            for p in listed
        )
        parts.append(table((name, "mode crossing", "k²", "curvature", *more, ""), rows))
    if others := len(result.points) - len({*map(id, main + listed)}):
        parts.append(f"scan.json has {others} more crossing(s), oscillatory and boundary ones too.")
    parts += [_family(family, name) for family in result.orbits]
    if plane := result.plane:
        lines = [
            f"Regions in the plane of {' and '.join(plane.parameters)}"
            f"{', for the modes of the domain' * plane.on_domain}: {', '.join(plane.regions)}."
        ]
        lines += [
            f"Turing-Hopf point at {state_text(p.values)}: frequency {p.frequency:.6g}, "
            f"wavenumber {p.wavenumber:.5g}{_modes(p.modes)}."
            for p in plane.turing_hopf
        ] or ["There is no Turing-Hopf point."]
        lines += [
            f"Double Hopf point at {state_text(p.values)}: frequencies "
            f"{' and '.join(f'{w:.6g}' for w in p.frequencies)}{_modes(p.modes)}."
            for p in plane.double_hopf
        ]
        if plane.has_several_equilibria:
            lines.append(
                "In part of it there are several equilibria to choose from; [equilibrium] picks which is mapped."
            )
        parts.append("\n".join(lines))
    return parts


def _modes(labels: tuple[str, str] | None) -> str:
    return f" (modes {' and '.join(labels)})" if labels else ""


def _family(family: "OrbitFamily", name: str) -> str:
    first, last = family.points[0].value, family.points[-1].value
    start = (
        "" if family.points[0].minimum == family.points[0].maximum else f", where {family.start},"
    )
    return (
        f"The family of orbits from {name} = {first:.7g}{start} ends at {last:.7g}: {family.end}."
    )


def _details(point: "Bifurcation", name: str) -> list[str]:
    place = f"at {name} = {point.value:.8g}"
    if point.minimum and point.maximum:
        title = point.kind.replace("-", " ").capitalize()
        spans = (
            f"{n} from {number(low)} to {number(point.maximum[n])}"
            for n, low in point.minimum.items()
        )
        return [
            f"{title} {place}: period {number(point.period)}; {', '.join(spans)}",
            point.verdict,
        ]
    title = (
        f"Hopf of mode {point.mode or '-'}"
        if point.kind == "mode-hopf"
        else point.kind.capitalize()
    )
    lines = [f"{title} {place}: {state_text(point.state)}", point.verdict]
    keys = ("frequency", "l1", "wavenumber", "curvature")
    numbers = [
        f"{key} {number(getattr(point, key))}" for key in keys if getattr(point, key) is not None
    ]
    if point.c1 is not None:
        numbers.append(f"c1 {point.c1.real:.7g} {point.c1.imag:+.7g}i")
    if s := point.sotomayor:
        numbers = [
            f"Sotomayor: w·f_P = {s.w_fp:.6g}",
            f"w·Df_P v = {s.w_dfp_v:.6g}",
            f"w·D²f(v,v) = {s.w_d2f_vv:.6g}",
        ]
    lines += [", ".join(numbers)] if numbers else []
    if point.speed or point.direction:
        lines.append(f"The critical wave: {motion_text(point.speed, point.direction)}.")
    if point.thresholds:
        limits = " or ".join(map(str, point.thresholds))
        lines.append(
            f"T'(0) = {number(point.period_derivative)}; long waves destabilise the orbit for {limits}."
        )
    if e := point.amplitude_equations:
        lines.append(
            f"In 2D: A₁' = {e.sigma:.6g} ({name} {-point.value:+.6g}) A₁ {e.a:+.6g} Ā₂Ā₃ "
            f"{-e.g:+.6g} |A₁|²A₁ {-e.h:+.6g} (|A₂|² + |A₃|²) A₁"
        )
        lines.append(e.verdict)
        for pattern, rates in e.stable.items():
            low, high = sorted(point.value + rate / e.sigma for rate in rates)
            lines.append(
                f"By these equations {pattern} are stable for {name} from {low:.6g} to {high:.6g}."
            )
    return lines
