"""A located bifurcation of a uniform state, and what its normal form says."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crossdiff.analysis.bifurcations import normal_forms
from crossdiff.analysis.bifurcations.expansion import Degenerate, Expansion
from crossdiff.analysis.bifurcations.normal_forms import AmplitudeEquations, Sotomayor
from crossdiff.analysis.dispersion import runs_away
from crossdiff.analysis.orbits.long_waves import Threshold, thresholds
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

type Side = Literal["above", "below"]
type Kind = Literal[
    "fold",
    "transcritical",
    "pitchfork",
    "hopf",
    "turing",
    "wave",
    "long-wave",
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
    speed: float | None = None
    """Of the critical wave's crests, along `direction`."""
    direction: tuple[float, ...] | None = None
    """The unit wave vector, with a positive first component; None if all directions are alike."""
    is_interior: bool = True
    """Whether no density is absent."""
    stable_side: Side | None = None
    """With delays or sums over space: if the equilibrium gains or loses its stability on the domain
    here, the side on which it has it."""


def side_of(sign: float) -> Side:
    return "above" if sign > 0 else "below"


def described(
    found: Bifurcation,
    system: UniformSystem,
    parameter: str,
    k: Array | None = None,
    walls: Collection[int] = (),
    planar: bool = False,
) -> Bifurcation:
    """`found` with its normal form. `k` is the wave vector of a mode that is a cosine across `walls`."""
    if found.kind == "long-wave":
        has_totals = any(term.kind != "convolve" for term in system.model.sums)
        why = "change no mean" if has_totals else "move a conserved mass"
        return replace(found, verdict=f"The longest waves, which {why}, change their stability.")
    k = None if k is None else np.pad(k, (0, 3 - len(k)))
    try:
        expansion = Expansion(system, system.state_of(found.state))
        match found.kind:
            case "fold" | "transcritical" | "pitchfork":
                return _steady(found, expansion, parameter)
            case "hopf":
                return _hopf(found, expansion, parameter)
            case "turing" if k is not None:
                return _turing(found, expansion, parameter, k, planar)
            case "mode" | "mode-hopf" | "wave" if k is not None:
                return _pattern(found, expansion, parameter, k, walls)
            case "mode":
                return replace(found, verdict="Patterns branch off; `continue` gives their side.")
            case _:
                return replace(found, verdict="Oscillating patterns branch off.")
    except Degenerate as reason:
        return replace(found, verdict=f"Degenerate: {reason}.")


def with_stable_side(found: Bifurcation, side: Side | None, has_transport: bool) -> Bifurcation:
    """A small orbit inherits whatever grows on the equilibrium besides the critical mode."""
    found = replace(found, stable_side=side)
    if found.kind == "hopf" and found.orbit_stable and has_transport and not side:
        remark = "It is stable to uniform disturbances only, since waves grow here already."
        return replace(found, verdict=f"{found.verdict} {remark}")
    if found.kind != "mode-hopf" or found.supercritical is None:
        return found
    stable = found.supercritical and side is not None
    # Several modes of one k² compete, and the form of one does not say which wins.
    return found if stable and found.multiplicity != 1 else replace(found, orbit_stable=stable)


def _steady(found: Bifurcation, expansion: Expansion, parameter: str) -> Bifurcation:
    numbers = normal_forms.sotomayor(expansion, parameter)
    if found.kind == "fold":
        side = side_of(-numbers.w_fp * numbers.w_d2f_vv)
        verdict = f"Two equilibria meet; they exist {side} this value."
        return replace(found, sotomayor=numbers, side=side, verdict=verdict)
    crossing = "exchange stability" if found.kind == "transcritical" else "meet in a pitchfork"
    return replace(found, sotomayor=numbers, verdict=f"Two curves of equilibria {crossing}.")


def _hopf(found: Bifurcation, expansion: Expansion, parameter: str) -> Bifurcation:
    assert found.frequency is not None
    form = normal_forms.hopf_form(expansion, parameter, found.frequency)
    side, kind = side_of(-form.speed.real * form.l1), "super" if form.l1 < 0 else "sub"
    stable = form.l1 < 0 and not expansion.is_unstable
    found = replace(
        found,
        c1=form.c1,
        l1=form.l1,
        eigenvector=tuple(form.q[: len(found.state)].tolist()),
        orbit_stable=stable,
        supercritical=form.l1 < 0,
        side=side,
        verdict=f"{'A stable' if stable else 'An unstable'} orbit lies {side} this value ({kind}critical).",
    )
    linear = expansion.linearization
    if linear.inputs:
        return replace(found, curvature=form.curvature(expansion))
    diffusion = linear.diffusion
    # With a direction or a conserved mass, long waves are more than a shift of the phase.
    if not (stable and diffusion.any()) or linear.is_directed or linear.pivots or runs_away(linear):
        return found
    return replace(
        found,
        period_derivative=form.period_derivative(diffusion),
        thresholds=thresholds(expansion.system, expansion.state, form.period_derivative),
    )


def _pattern(
    found: Bifurcation, expansion: Expansion, parameter: str, k: Array, walls: Collection[int] = ()
) -> Bifurcation:
    frequency = -float(np.copysign(found.frequency, found.speed or 1)) if found.frequency else 0.0
    form = normal_forms.landau_form(expansion, parameter, k, frequency, walls)
    supercritical, side = form.c1.real < 0, side_of(form.curvature)
    along = np.flatnonzero(k[: expansion.system.model.axes]).tolist()
    what, is_open = "Its patterns", np.delete(k, list(walls)).any()
    if frequency:
        what = "Travelling waves" if is_open else "Standing waves"
        # As at a Hopf point, they are given for the wave whose frequency is positive.
        c1, q = (form.c1, form.q) if frequency > 0 else (form.c1.conjugate(), form.q.conj())
        shape = tuple(q[: len(found.state)].tolist())
        found = replace(found, c1=c1, l1=c1.real / abs(frequency), eigenvector=shape)
    elif is_open and not any(k[axis] for axis in walls):
        what = "Stripes" if found.kind == "turing" or len(along) > 1 else what
    verdict = f"{what} lie {side} this value ({'super' if supercritical else 'sub'}critical)."
    if frequency and is_open and all(map(expansion.linearization.is_even_in, along)):
        verdict += " They run either way, and standing waves branch off too."
    if expansion.system.pivots and not found.mode:
        verdict += (
            " This holds the mass uniform; on a long domain it can gather, and break them up."
        )
    return replace(
        found, curvature=form.curvature, supercritical=supercritical, side=side, verdict=verdict
    )


def _turing(
    found: Bifurcation, expansion: Expansion, parameter: str, k: Array, planar: bool
) -> Bifurcation:
    wavenumber = found.wavenumber or 0.0
    found = _pattern(found, expansion, parameter, k)
    if expansion.is_unstable:
        return replace(found, verdict=f"{found.verdict} The state is already unstable at k = 0.")
    if not planar:
        return found
    if not normal_forms.is_isotropic(expansion, wavenumber):
        remark = "Directions differ, so the amplitude equations of hexagons do not apply."
        return replace(found, verdict=f"{found.verdict} {remark}")
    equations = normal_forms.amplitude_equations(expansion, parameter, wavenumber)
    return replace(found, amplitude_equations=equations)
