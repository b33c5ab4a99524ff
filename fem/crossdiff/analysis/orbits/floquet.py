"""The uniform periodic orbit, and its stability to each spatial mode."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.optimize import root

from crossdiff.analysis.bifurcations.points import Bifurcation, described
from crossdiff.analysis.dispersion import runs_away
from crossdiff.analysis.equilibria import equilibria_of, pick_equilibrium
from crossdiff.analysis.modes import DomainModes, TooManyModes
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.coordinates import Coordinates
from crossdiff.analysis.orbits.curve import Curve
from crossdiff.analysis.orbits.delayed import trajectories as delayed
from crossdiff.analysis.orbits.delayed.kinetics import DelayedKinetics, lags
from crossdiff.analysis.orbits.delayed.multipliers import DelayedMultipliers
from crossdiff.analysis.orbits.delayed.newton import spectrum as leading_multipliers
from crossdiff.analysis.orbits.history import initial_history
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.orbits.long_waves import Threshold, cross_diffusion_parameters, thresholds
from crossdiff.analysis.orbits.multipliers import Multipliers
from crossdiff.analysis.orbits.stability import exponents, multipliers, trivial_error
from crossdiff.analysis.orbits.trajectories import beside, find_orbit
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.display import Displayed
from crossdiff.errors import InputError
from crossdiff.model.elimination import eliminated
from crossdiff.model.kinks import step
from crossdiff.model.symbols import symbol

_FEWEST_MODES, _MOST_MODES = 13, 2000
# A second multiplier this near to the unit circle means that the orbit is not isolated.
_NEUTRAL = 1e-6
# Hopf points within this share of a parameter's value count as the orbit's own.
_NEAR_HOPF = 0.1


class NoOrbit(InputError):
    """The kinetics have no periodic orbit that could be found."""


@dataclass(frozen=True)
class ModeMultiplier:
    k2: float
    multiplier: float
    multiplicity: int
    label: str


@dataclass(frozen=True)
class Floquet(Displayed):
    """`stable` is on the domain, or without diffusion if there is none; None if undecided."""

    title: str
    period: float
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    multipliers: tuple[complex, ...]
    """Those of the kinetics alone, without the trivial one and those of conserved masses.

    With delays there is no end of them, and these are the largest few.
    """
    trivial_multiplier_error: float
    stable_without_diffusion: bool
    stable: bool | None
    verdict: str
    modes: tuple[ModeMultiplier, ...] = ()
    curve: tuple[tuple[float, float], ...] = ()
    """Pairs of k² and the largest modulus of a multiplier."""
    unstable_bands: tuple[tuple[float, float], ...] = ()
    long_wave_slope: float | None = None
    """The derivative by k², at 0, of the trivial multiplier. It is -T'(0)."""
    period_derivative: float | None = None
    thresholds: tuple[Threshold, ...] = ()
    hopf_limits: Mapping[str, Bifurcation] | None = None
    """By parameter, the nearby Hopf point, with T'(0) and the thresholds of small orbits."""
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()


def uniform_orbit(case: Case, uniform: UniformSystem) -> tuple[Kinetics, Orbit]:
    equilibria = equilibria_of(uniform)
    chosen = (
        [pick_equilibrium(case.model, equilibria, case.equilibrium)] if case.equilibrium else []
    )
    near = next(iter((*chosen, *equilibria.states[::-1])), None)
    system = (DelayedKinetics if any(lags(uniform)) else Kinetics)(uniform, near)
    states = [*map(system.own, (*chosen, *equilibria.states[::-1]))]
    given = None if chosen else initial_history(case)
    if isinstance(system, DelayedKinetics):
        histories = [*([given] if given else []), *delayed.beside(system, states)]
        orbit = delayed.find_orbit(system, histories)
    else:
        starts = chain([system.own(given(0.0))] if given else [], beside(system, states))
        orbit = find_orbit(system, starts) if system.size > 1 else None
    if orbit is None:
        jumps = (s for f in case.model.kinetics for s in f.atoms(step))
        if case.model.delays and any(s.has(*case.model.state_symbols) for s in jumps):
            raise InputError(
                "[equations]: no orbit was found, and none can be that crosses a jump of the "
                "kinetics. Smooth heaviside(), as with tanh, or use `run`."
            )
        raise NoOrbit(
            f"{case.path.name}: no periodic orbit was found: trajectories from the initial data and "
            "from near the equilibria settle, escape or do not close. `scan` locates Hopf "
            f"points, near which there is one.{equilibria.advice}"
        )
    return system, orbit


def in_all_fields(system: Kinetics, orbit: Orbit) -> Orbit:
    """For drawing."""
    if (count := system.uniform.size) == system.size:
        return orbit
    coordinates = Coordinates(np.ones(count), np.zeros(count, bool))
    return Orbit(coordinates, system.whole(orbit.states), orbit.durations)


def without_diffusion(title: str, system: Kinetics, orbit: Orbit) -> Floquet:
    if isinstance(system, DelayedKinetics):
        others, error = leading_multipliers(system, orbit)
    else:
        others, error = multipliers(exponents(system, orbit)), trivial_error(system, orbit)
    if np.abs(others - 1).min() < _NEUTRAL:
        raise InputError(
            "[equations]: the periodic orbits form a continuous family, as around a centre or "
            "with a conserved quantity, so no single orbit and its stability can be given."
        )
    attracts = bool(np.abs(others).max() < 1)
    lowest, highest = system.extremes(orbit.path(40))
    return Floquet(
        title,
        float(orbit.period),
        lowest,
        highest,
        multipliers=tuple(others.astype(complex).tolist()),
        trivial_multiplier_error=error,
        stable_without_diffusion=attracts,
        stable=attracts,
        verdict=f"The orbit is {'stable' if attracts else 'unstable'} without diffusion.",
        modes=(ModeMultiplier(0.0, float(max(1, *np.abs(others))), 1, "0"),),
    )


def under_waves(system: Kinetics, orbit: Orbit) -> Curve:
    if isinstance(system, DelayedKinetics):
        return DelayedMultipliers(system, orbit)
    return Multipliers(system, orbit)


def with_diffusion(
    result: Floquet,
    system: UniformSystem,
    waves: Curve,
    domain: DomainModes | None,
    warnings: list[str],
) -> Floquet:
    if runs_away(waves.whole).any():
        what = "diffusion" if waves.whole.is_plain else "problem"
        raise InputError(f"[equations]: the {what} is ill-posed along the orbit.")
    k2, growth = waves.curve()
    bands = waves.bands(k2, growth)
    with np.errstate(over="ignore"):
        curve = tuple(zip(k2.tolist(), np.exp(growth).tolist(), strict=True))
    result = replace(result, curve=curve, unstable_bands=bands)
    if waves.shifts_phase:
        derivative = waves.period_derivative(waves.whole.diffusion) + waves.from_kernels
        result = replace(
            result,
            long_wave_slope=-derivative,
            period_derivative=derivative,
            thresholds=thresholds(
                system, waves.states, waves.period_derivative, waves.from_kernels
            ),
        )
    if len(waves.ways) > 1:
        warnings.append(
            f"the curve and its bands are the largest over {len(waves.ways)} directions."
        )
    spectrum = domain and domain.fitting(system, waves.states, waves.whole, True)
    if domain and not spectrum:
        result = replace(result, stable=None, modes=())
    growing = None
    if domain and spectrum:
        reach = max((high if np.isfinite(high) else low for low, high in bands), default=0.0)
        try:
            modes = spectrum(1.2 * reach)
            while len(modes) < _FEWEST_MODES:
                modes = spectrum(2 * modes[-1].k2)
        except TooManyModes as error:
            warnings.append(f"the modes are not listed: {error}.")
            return replace(result, stable=None, modes=())
        if modes[_MOST_MODES:]:
            warnings.append(f"only the first {_MOST_MODES} modes are listed.")
        listed = modes[1:_MOST_MODES]
        sizes = np.exp(np.minimum(logs := waves.of_waves(domain.wave_vectors(listed)), 700))
        found = [
            ModeMultiplier(m.k2, float(s), m.multiplicity, m.label)
            for m, s in zip(listed, sizes, strict=True)
        ]
        growing = sum(m.multiplicity for m in modes[1:] if any(a < m.k2 < b for a, b in bands))
        if waves.whole.is_directed:  # a band holds the wavenumbers that grow in some direction
            growing = int((logs > waves.neutral).sum())
        elif waves.whole.inputs:  # one that is narrower than the curve's steps may hold a mode
            growing = max(growing, int((logs > waves.neutral).sum()))
        endless = any(np.isinf(high) for _, high in bands)
        uniform = replace(result.modes[0], label=modes[0].label)
        result = replace(
            result, modes=(uniform, *found), stable=result.stable and not (growing or endless)
        )
    if not result.stable_without_diffusion:
        return result
    causes = " and ".join(
        "long waves" if low == 0 else f"waves of k² from {low:.4g} to {high:.4g}"
        for low, high in bands
    )
    narrow = "directions" if waves.whole.is_directed else "lengths"
    causes = causes or f"waves of a narrow range of {narrow}"
    if not (bands or growing):
        verdict = "The orbit is stable, with and without diffusion."
    elif growing is None:
        verdict = (
            f"The orbit is stable without diffusion; on a large domain {causes} destabilise it."
        )
    elif result.stable:
        verdict = f"The orbit is stable on this domain; on another, {causes} destabilise it."
    else:
        what = "Transport" if waves.whole.is_directed else "Diffusion"
        if system.model.sums:
            what = f"{what} with the" if waves.whole.diffusion.any() else "The"
            what += " nonlocal coupling"
        verdict = f"{what} destabilises the orbit on this domain, by {causes}."
    return replace(result, verdict=verdict)


def hopf_limits(system: UniformSystem, waves: Curve) -> Iterator[tuple[str, Bifurcation]]:
    """Hopf points that a small change of one kinetic parameter reaches."""
    orbit = waves.orbit
    centre = np.einsum("ia,ias->s", orbit.quadrature, waves.states) / orbit.period
    sizes = system.sizes(np.abs(waves.states).max(axis=(0, 1)))
    kinetic = [
        n for n in system.model.parameters if any(f.has(symbol(n)) for f in system.model.kinetics)
    ]
    for name in kinetic if waves.shifts_phase and cross_diffusion_parameters(system) else ():
        own = system.parameters[name]
        units = np.append(sizes, own)

        def leading(point: Array, name: str = name) -> complex:
            jacobian = eliminated(
                system.at({name: point[-1]}).jacobian(point[:-1]), system.model.evolving
            )
            values = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))
            return complex(np.sort(values.astype(complex))[-1])

        def conditions(shares: Array, name: str = name, units: Array = units) -> Array:
            point = shares * units
            rates = system.at({name: point[-1]}).kinetics(point[:-1]) / sizes
            return np.append(rates, leading(point, name).real) * orbit.period

        with np.errstate(all="ignore"):
            shares = root(conditions, np.append(centre / sizes, 1), tol=1e-13).x
            point, residual = shares * units, np.abs(conditions(shares)).max() / orbit.period
        value, there = leading(point), system.at({name: float(point[-1])})
        if residual < 1e-10 * value.imag and abs(point[-1] - own) <= _NEAR_HOPF * abs(own):
            hopf = Bifurcation(
                "hopf", float(point[-1]), there.named(point[:-1]), frequency=value.imag
            )
            if (hopf := described(hopf, there, name)).period_derivative is not None:
                yield name, hopf
