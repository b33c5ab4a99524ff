"""A located bifurcation of a uniform state, and what its normal form says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crossdiff.analysis.bifurcations import normal_forms
from crossdiff.analysis.bifurcations.expansion import Degenerate, Expansion
from crossdiff.analysis.bifurcations.normal_forms import AmplitudeEquations, Sotomayor
from crossdiff.analysis.dispersion import is_ill_posed
from crossdiff.analysis.orbits.long_waves import Threshold, thresholds
from crossdiff.analysis.uniform import UniformSystem

type Side = Literal["above", "below"]
type Kind = Literal[
    "fold",
    "transcritical",
    "pitchfork",
    "hopf",
    "turing",
    "wave",
    "mode",
    "mode-hopf",
    "orbit-fold",
    "period-doubling",
    "torus",
    "orbit-branch",
]


@dataclass(frozen=True)
class Bifurcation:
    """A field that does not apply to the kind, or does not exist at a degenerate point, is None."""

    kind: Kind
    value: float
    state: Mapping[str, float]
    verdict: str = ""
    sotomayor: Sotomayor | None = None
    frequency: float | None = None
    c1: complex | None = None
    l1: float | None = None
    eigenvector: tuple[complex, ...] | None = None
    """The unit vector q to which `c1` belongs."""
    orbit_stable: bool | None = None
    side: Side | None = None
    """Where the orbit or the pattern lies, seen from `value`."""
    period_derivative: float | None = None
    thresholds: tuple[Threshold, ...] | None = None
    wavenumber: float | None = None
    k2: float | None = None
    mode: str | None = None
    multiplicity: int | None = None
    curvature: float | None = None
    supercritical: bool | None = None
    amplitude_equations: AmplitudeEquations | None = None
    period: float | None = None
    """Of the orbit that bifurcates. `state` is then where its first species peaks."""
    minimum: Mapping[str, float] | None = None
    maximum: Mapping[str, float] | None = None


def _side(sign: float) -> Side:
    return "above" if sign > 0 else "below"


def described(
    found: Bifurcation,
    system: UniformSystem,
    parameter: str,
    k: Sequence[float] = (),
    planar: bool = False,
) -> Bifurcation:
    """`found` with its normal form. `k` is the wave vector of a steady mode of known shape."""
    try:
        expansion = Expansion(system, np.array(list(found.state.values())))
        match found.kind:
            case "fold" | "transcritical" | "pitchfork":
                return _steady(found, expansion, parameter)
            case "hopf":
                return _hopf(found, expansion, parameter)
            case "turing":
                return _turing(found, expansion, parameter, planar)
            case "mode" if len(k):
                return _pitchfork(found, expansion, parameter, k)
            case "mode":
                return replace(found, verdict="Patterns branch off; `continue` gives their side.")
            case _:
                return replace(found, verdict="Oscillating patterns branch off.")
    except Degenerate as reason:
        return replace(found, verdict=f"Degenerate: {reason}.")


def _steady(found: Bifurcation, expansion: Expansion, parameter: str) -> Bifurcation:
    numbers = normal_forms.sotomayor(expansion, parameter)
    if found.kind == "fold":
        side = _side(-numbers.w_fp * numbers.w_d2f_vv)
        verdict = f"Two equilibria meet; they exist {side} this value."
        return replace(found, sotomayor=numbers, side=side, verdict=verdict)
    crossing = "exchange stability" if found.kind == "transcritical" else "meet in a pitchfork"
    return replace(found, sotomayor=numbers, verdict=f"Two curves of equilibria {crossing}.")


def _hopf(found: Bifurcation, expansion: Expansion, parameter: str) -> Bifurcation:
    assert found.frequency is not None
    form = normal_forms.hopf_form(expansion, parameter, found.frequency)
    side, kind = _side(-form.speed.real * form.l1), "super" if form.l1 < 0 else "sub"
    stable = form.l1 < 0 and not expansion.is_unstable
    found = replace(
        found,
        c1=form.c1,
        l1=form.l1,
        eigenvector=tuple(form.q.tolist()),
        orbit_stable=stable,
        supercritical=form.l1 < 0,
        side=side,
        verdict=f"{'A stable' if stable else 'An unstable'} orbit lies {side} this value ({kind}critical).",
    )
    diffusion = expansion.d[0]
    if not (stable and diffusion.any()) or is_ill_posed(diffusion):
        return found
    return replace(
        found,
        period_derivative=form.period_derivative(diffusion),
        thresholds=thresholds(expansion.system, expansion.state, form.period_derivative),
    )


def _pitchfork(
    found: Bifurcation, expansion: Expansion, parameter: str, k: Sequence[float]
) -> Bifurcation:
    curvature, supercritical = normal_forms.pitchfork(expansion, parameter, k)
    what, side = "Stripes" if found.kind == "turing" else "Its patterns", _side(curvature)
    verdict = f"{what} lie {side} this value ({'super' if supercritical else 'sub'}critical)."
    return replace(
        found, curvature=curvature, supercritical=supercritical, side=side, verdict=verdict
    )


def _turing(found: Bifurcation, expansion: Expansion, parameter: str, planar: bool) -> Bifurcation:
    wavenumber = found.wavenumber or 0.0
    found = _pitchfork(found, expansion, parameter, [wavenumber])
    if expansion.is_unstable:
        return replace(found, verdict=f"{found.verdict} The state is already unstable at k = 0.")
    if not planar:
        return found
    equations = normal_forms.amplitude_equations(expansion, parameter, wavenumber)
    return replace(found, amplitude_equations=equations)
