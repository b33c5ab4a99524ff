"""What `wave` reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from crossdiff.branches.refining import Checked
from crossdiff.branches.steady_result import describe_steady
from crossdiff.branches.waves.checks import TrainCheck, checked_front, checked_wave
from crossdiff.branches.waves.ends import EndStates
from crossdiff.branches.waves.frames import LineFrame
from crossdiff.branches.waves.fronts import CORE, FrontSearch
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spectra import LineSpectrum
from crossdiff.branches.waves.start import Found
from crossdiff.branches.waves.trains import TrainSearch, copies, tiled
from crossdiff.branches.waves.windows import Wave
from crossdiff.case.case import SIDES
from crossdiff.display import Stored
from crossdiff.mesh.reference_cells import basis, lagrange

# A train is one pulse if it is level, to the tolerance, over this share of the domain.
_LEVEL_STRETCH = 0.1
_CURVE_POINTS, _CURVES, _WITHIN_A_CELL = 240, 6, 24

type Selection = Literal["pulled", "pushed", "initial tail"]

# By the decay of the leading edge that sets the speed.
_SELECTIONS: dict[float | None, Selection] = {None: "pushed", np.inf: "pulled"}


@dataclass(frozen=True)
class TravellingWave(Stored):
    """u(x - `speed` t). The eigenvalues are those in its own frame, and `neutral` marks forced zeros.

    For a front or a pulse `stable` holds on the whole line, against disturbances that fall ahead at
    least as fast as the leading edge of linear spreading. For a train it holds on the case's
    periodic domain. It is None if an error leaves it open.
    """

    kind: Literal["front", "pulse", "train"]
    speed: float
    speed_error: float
    stable: bool | None
    unstable: int
    eigenvalues: tuple[complex, ...]
    eigenvalue_errors: tuple[float, ...]
    neutral: tuple[str | None, ...]
    error_estimate: float
    """The relative error of the profile, from the mesh and from the ends of its interval."""
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    interval: tuple[float, float]
    """Along x, where the profile is stored."""
    unknowns: int
    folder: Path
    warnings: tuple[str, ...]
    stable_on_line: bool | None = None
    instability: str | None = None
    """On the line: "eigenvalue" or "essential"; for a train "sideband" or "bloch"."""
    truncation_error: float | None = None
    ahead: Mapping[str, float] | None = None
    behind: Mapping[str, float] | None = None
    """The end states; on a strip, their largest values across it."""
    essential: complex | None = None
    """The rightmost point of the essential spectrum. Only eigenvalues to its right are listed."""
    spreading_speed: float | None = None
    """By the linear theory, if the state ahead is unstable. Like `speed`, it counts towards +x."""
    selection: Selection | None = None
    wavelength: float | None = None
    wavenumber: float | None = None
    frequency: float | None = None
    """Of a train at a fixed place: `wavenumber` times `speed`."""
    sideband_diffusion: float | None = None
    zigzag_diffusion: float | None = None
    """Of a train's phase: along x, and along the stripes that it makes in a plane."""
    curves: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Points of the continuous spectrum, by what they belong to."""


def describe_wave(found: Found, leading: int, folder: Path) -> tuple[Checked, TravellingWave]:
    """The wave as it is stored, and what is said of it."""
    if isinstance(found.search, TrainSearch):
        return _train(found, found.search, leading, folder)
    return _front(found, found.search, leading, folder)


def _common(
    found: Found, checked: Checked, speed_error: float, leading: int, folder: Path
) -> TravellingWave:
    steady = describe_steady(checked, leading, "Newton", folder, found.start.densities)
    low, high = checked.problem.system.space.bounds[:, 0].tolist()
    least, most = _extremes(checked, steady.minimum)
    return TravellingWave(
        kind="front",
        speed=Wave(checked.problem, checked.state).speed,
        speed_error=float(speed_error),
        stable=steady.stable,
        unstable=steady.unstable,
        eigenvalues=steady.eigenvalues,
        eigenvalue_errors=steady.eigenvalue_errors,
        neutral=steady.neutral,
        error_estimate=checked.error or 0.0,
        minimum=least,
        maximum=most,
        interval=(low, high),
        unknowns=steady.unknowns,
        folder=folder,
        warnings=tuple(each.replace("the steady state", "the wave") for each in steady.warnings),
    )


def _extremes(
    checked: Checked, at_nodes: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """A crest seldom lies on a node. A species that is not negative `at_nodes` is not between them."""
    system, space = checked.problem.system, checked.problem.system.space
    places = np.indices((_WITHIN_A_CELL + 1,) * space.dimension).reshape(space.dimension, -1).T
    weights = basis(lagrange(space.cell, space.degree), places / _WITHIN_A_CELL)[0]
    values = (weights @ space.with_ghosts(checked.state)[space.cell_nodes]).reshape(
        -1, system.width
    )
    least = system.named(-system.largest(-values))
    least = {name: max(x, 0.0) if at_nodes[name] >= 0 else x for name, x in least.items()}
    return least, system.named(system.largest(values))


def _train(
    found: Found, search: TrainSearch, leading: int, folder: Path
) -> tuple[Checked, TravellingWave]:
    checked, speed_error = checked_wave(found.wave, leading)
    one, check = Wave(checked.problem, checked.state), TrainCheck(checked)
    profile, whole, line = one.profile, tiled(search.problem, one), check.on_the_line()
    count, limit = (
        copies(search.problem, profile.length),
        whole.problem.system.space.domain.error_limit,
    )
    checked = replace(
        checked, problem=whole.problem, state=whole.state, spectrum=check.on_domain(count, leading)
    )
    result = _common(found, checked, speed_error, leading, folder)
    is_pulse = count == 1 and _level_share(profile, limit) > _LEVEL_STRETCH
    stable, wavenumber = line.stable, 2 * np.pi / profile.length
    if result.stable is False:
        stable = False
    note = (
        "the train is stable only because this periodic domain is short: on a longer one, or on the "
        "whole line, it is unstable."
    )
    return checked, replace(
        result,
        kind="pulse" if is_pulse else "train",
        warnings=(*result.warnings, *[note] * bool(result.stable and stable is False)),
        stable_on_line=stable,
        instability=line.instability or ("bloch" if stable is False else None),
        wavelength=profile.length,
        wavenumber=wavenumber,
        frequency=wavenumber * result.speed,
        sideband_diffusion=line.sideband,
        zigzag_diffusion=line.zigzag,
        curves={"bloch": [(q, values[:_CURVES]) for q, values in line.curves.items()]},
    )


def _level_share(profile: Profile, tolerance: float) -> float:
    level = profile.values[profile.relative(profile.slopes).argmin()]
    is_level = profile.relative(profile.values - level) < tolerance
    return float(np.gradient(profile.x) @ is_level / profile.length)


def _front(
    found: Found, search: FrontSearch, leading: int, folder: Path
) -> tuple[Checked, TravellingWave]:
    checked, speed_error, truncation = checked_front(search, found.wave, leading)
    spectrum, frame = checked.spectrum, checked.problem.borders
    assert isinstance(spectrum, LineSpectrum) and isinstance(frame, LineFrame)
    profile = Profile.of(frame.system, checked.state)
    states, decay = frame.end_states(profile), frame.ends.decay
    # Without the value that stands for the essential spectrum.
    listed = replace(spectrum, values=spectrum.values[:-1], errors=spectrum.errors[:-1])
    listed = replace(listed, doubts=None, neutral=spectrum.neutral or ("translation",))
    result = _common(found, replace(checked, spectrum=listed), speed_error, leading, folder)
    ahead, behind = (end.values for end in (states.ahead, states.behind))
    is_pulse = profile.relative((ahead - behind)[None])[0] < CORE / 10
    instability = "eigenvalue" if result.unstable else "essential"
    leader = states.leader
    return checked, replace(
        result,
        kind="pulse" if is_pulse else "front",
        stable=spectrum.stable,
        warnings=(*result.warnings, *_domain_warnings(found, profile, states, truncation)),
        stable_on_line=spectrum.stable,
        instability=instability if spectrum.stable is False else None,
        truncation_error=truncation,
        ahead=frame.system.named(ahead[np.abs(ahead).argmax(axis=0), range(ahead.shape[1])]),
        behind=frame.system.named(behind[np.abs(behind).argmax(axis=0), range(ahead.shape[1])]),
        essential=spectrum.essential,
        spreading_speed=states.side * leader.speed if leader else None,
        selection=_SELECTIONS.get(decay, "initial tail") if leader else None,
        curves=_essential_curves(states, result.speed),
    )


def _essential_curves(states: EndStates, speed: float) -> dict[str, Any]:
    k = states.ahead.wavenumbers
    k = np.append(0, np.geomspace(k[1], k[-1] / 2, _CURVE_POINTS))
    ends = {"behind": (states.behind, 0.0), "ahead": (states.ahead, 0.0)}
    if states.spreading:
        ends["ahead, weighted"] = states.spreading[0].part, -states.side * states.spreading[0].decay
    return {
        name: np.sort(end.rates(nu := growth + 1j * k) + speed * nu[:, None])[:, ::-1][:, :_CURVES]
        for name, (end, growth) in ends.items()
    }


def _domain_warnings(
    found: Found, profile: Profile, states: EndStates, truncation: float
) -> list[str]:
    """The wave is that of the line, and a run on the case's own domain may not show it."""
    case, data, warnings = found.search.problem.case, found.data, []
    assert case.domain is not None
    limit = case.domain.error_limit
    if truncation > limit:
        warnings.append(
            f"the wave's tails fall so slowly that the ends of its interval cause a relative error "
            f"of about {truncation:.1g}."
        )
    low, high = (profile.reach(side, states.at(side).values, limit) for side in (-1, 1))
    if high - low > data.length:
        warnings.append(
            f"the domain is too short for this wave, which takes a length of {high - low:.3g} to "
            "reach its end states. The result is that for the whole line."
        )
    for condition in case.boundary:
        column = case.species.index(condition.species)
        for side, name in zip((-1, 1), SIDES[0], strict=True):
            if condition.boundary.casefold() not in (name, "all"):
                continue
            held, own = data.values[-(side > 0), :, column], states.at(side).values[:, column]
            is_off = abs(np.median(held) - np.median(own)) > CORE * profile.sizes[column]
            if is_off if condition.kind == "value" else condition.expression != 0:
                warnings.append(
                    f"[boundary.{condition.boundary}] {condition.species}: the wave's end state does "
                    f"not meet this condition on the {name}. It is that of the line, far from the wall."
                )
    return warnings
