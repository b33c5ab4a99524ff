"""The stability of one equilibrium: without diffusion, on the unbounded line, and on a domain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from crossdiff.analysis import dispersion, waves
from crossdiff.analysis.dispersion import Band
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.mode_roots import UNIFORM_MODE, ModeRoots, is_decided, mode_roots
from crossdiff.analysis.modes import DomainModes, Mode, TooManyModes
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.model.elimination import slaved

type Matrix = tuple[tuple[float, ...], ...]
type Role = Literal["causes the instability", "is not needed for it", "prevents an instability"]

# With delays, the roots of so many modes at least are given.
_FEWEST_MODES = 6


@dataclass(frozen=True)
class GrowingMode:
    k2: float
    multiplicity: int
    label: str
    growth_rate: float
    frequency: float
    speed: float | None = None
    direction: tuple[float, ...] | None = None
    """As for a `Band`; given where the transport has a direction."""


@dataclass(frozen=True)
class Equilibrium:
    """What cannot be decided is None, and `verdict` says why."""

    state: Mapping[str, float]
    type: str
    verdict: str
    jacobian: Matrix
    diffusion: Matrix
    """Of second order, and on average over the axes."""
    linearization: Linearization = field(repr=False, compare=False)
    eigenvalues: tuple[complex, ...] = ()
    stable_without_diffusion: bool | None = None
    stable_on_domain: bool | None = None
    bands: tuple[Band, ...] = ()
    unstable_band: tuple[float, float] | None = None
    """Of several bands: the fastest of those that do not reach down to k² = 0."""
    instability: Literal["stationary", "oscillatory"] | None = None
    unstable_modes: int | None = None
    """Counted with multiplicity; the uniform mode counts if it grows."""
    modes: tuple[GrowingMode, ...] = ()
    max_growth_rate: float | None = None
    """Over the domain's modes; over all k² where there are none."""
    cross_diffusion: Role | None = None
    sigma: int | None = None
    index: int | None = None
    """(-1)^σ, where σ counts the modes with det(k² I - D⁻¹J) < 0."""
    conserved: tuple[bool, ...] = ()
    """For each eigenvalue, whether a conserved mass forces it to zero. Those decide nothing."""
    drift: tuple[Matrix, ...] = ()
    """By axis, the factors of the first derivatives."""
    is_interior: bool = True
    """Whether no density is absent. A signed species may have any value."""
    roots: tuple[ModeRoots, ...] = ()
    """With delays: those of the domain's lowest modes. `eigenvalues` then has the uniform mode's."""

    @property
    def is_positive(self) -> bool:
        return min(self.state.values()) > 0


def _kind(values: np.ndarray, zero: float) -> tuple[str, bool | None]:
    """The type of an equilibrium, and whether it is stable."""
    if not len(values):
        return "set by its mass", True
    growing, neutral = values.real > zero, np.abs(values.real) <= zero
    if neutral.any():
        # A double zero splits by the square root of round-off.
        turning = (np.abs(values.imag[neutral]) > 1e3 * zero).all()
        return ("centre" if turning else "degenerate"), (False if growing.any() else None)
    shape = "focus" if values.imag.any() else "node"
    if growing.any() and not growing.all():
        return ("saddle" if shape == "node" else "saddle-focus"), False
    return f"{'unstable' if growing.any() else 'stable'} {shape}", not growing.any()


def _shown(system: UniformSystem, state: Array, linear: Linearization) -> Equilibrium:
    """Its matrices are those of the species, with the inner derivatives written out.

    Inputs count as they do for a steady and uniform disturbance.
    """
    seen, inner = slice(count := len(system.model.species)), slice(count, None)
    kinetics, diffusion = linear.kinetics, linear.diffusion
    if not linear.inputs:
        diffusion = diffusion[seen, seen] + kinetics[seen, inner] @ diffusion[inner, seen]

    def plain(matrix: Array) -> Matrix:
        if linear.inputs:
            feeds, follows = (
                np.vstack([np.eye(count), slaved(m, count)]) for m in (kinetics.T, kinetics)
            )
            matrix = feeds.T @ matrix @ follows
        return tuple(map(tuple, matrix[seen, seen].tolist()))

    return Equilibrium(
        *(system.named(state), "not differentiable", "", plain(kinetics), plain(diffusion), linear),
        drift=() if linear.drift is None else tuple(map(plain, linear.drift)),
        is_interior=system.is_interior(state),
    )


def assess(system: UniformSystem, state: Array, domain: DomainModes | None) -> Equilibrium:
    found = _shown(system, state, linear := system.linearize(state))
    if not linear.is_finite:
        solvable = not np.isfinite(linear.kinetics).all() or np.isfinite(linear.uniform).all()
        cause = "The equations have no derivative" if solvable else "The constraints are singular"
        return replace(found, verdict=f"{cause} here; no linear theory applies.")
    values = dispersion.uniform_eigenvalues(linear)
    # J itself may be round-off, as at a double root; its change over the state's size is not.
    nearby = np.nan_to_num(system.jacobian(1.001 * state), posinf=0, neginf=0)
    bend = 1000 * np.abs(np.diag(nearby - linear.kinetics))[: linear.evolving].max()
    zero = max(dispersion.neutral_rate(linear), dispersion.NEUTRAL * bend)
    deciding = values
    if len(values) > linear.evolving:  # delays add endless roots that decay
        deciding = values[values.real >= min(values[0].real, -zero)]
    kind, stable = _kind(deciding, zero)
    found = replace(
        found,
        type=kind,
        eigenvalues=(*values.tolist(), *[0j] * len(linear.pivots)),
        conserved=(False,) * len(values) + (True,) * len(linear.pivots),
        stable_without_diffusion=stable,
    )
    if linear.has("delay"):
        found = replace(found, roots=mode_roots(linear, [UNIFORM_MODE], np.zeros((1, 1))))
        if stable and not is_decided(linear, dispersion.wavenumber_grid(linear)[::4]):
            verdict = "The delay spans too many oscillations to find all roots; use `run`."
            return replace(found, type="undecided", stable_without_diffusion=None, verdict=verdict)
    if dispersion.runs_away(linear):
        what = "diffusion" if linear.is_plain else "problem"
        verdict = f"The {what} is ill-posed here: ever shorter waves grow ever faster."
        return replace(found, verdict=verdict)

    bands = dispersion.unstable_bands(linear) if linear.has_transport else ()
    bands = tuple(band for band in bands if band.rate > zero)
    main = max(bands, key=lambda band: (band.low > 0, band.rate), default=None)
    grid = dispersion.wavenumber_grid(linear)
    peak, top = dispersion.fastest_growth(linear, grid)
    if linear.pivots and abs(top) <= dispersion.noise_at(linear, np.array([peak]))[0]:
        peak = top = 0.0
    if linear.has("mean", "integral"):
        top = max(top, values.real.max(initial=-np.inf))
    found = replace(found, bands=bands, max_growth_rate=top)
    if main:
        instability: Literal["oscillatory", "stationary"]
        instability = "oscillatory" if main.oscillatory else "stationary"
        found = replace(found, unstable_band=(main.low, main.high), instability=instability)
    remark, modes = "", None
    spectrum = domain and domain.fitting(system, state, linear, found.is_interior)
    if spectrum and any(math.isinf(band.high) for band in bands):
        found, remark = replace(found, stable_on_domain=False), " Infinitely many modes grow."
    elif spectrum and domain:
        try:
            reach = max([peak if stable else 0, *(band.high for band in bands)])
            modes = spectrum(reach if peak < 0.99 * grid[-1] else 0)
            found = _on_domain(found, modes, domain.wave_vectors(modes), zero)
        except TooManyModes as error:
            remark = f" The modes are not counted: {error}."
    if spectrum and domain and linear.has("delay") and linear.has_transport:
        lowest = modes or spectrum(0)
        while len(lowest) < _FEWEST_MODES:
            lowest = spectrum(lowest[-1].k2)
        found = replace(found, roots=mode_roots(linear, lowest, domain.wave_vectors(lowest)))
    if stable and not linear.slaved:
        found = replace(found, cross_diffusion=_role(found, linear, modes))
    if stable and not bands and _has_undamped_waves(linear, grid):
        return replace(found, verdict="Neutral: no wave grows, but not all of them decay.")
    return replace(found, verdict=_verdict(found) + remark)


def _has_undamped_waves(linear: Linearization, grid: Array) -> bool:
    if linear.is_plain or not linear.has_transport:
        return False
    some = grid[1::10]
    return bool((dispersion.growth_rate(linear, some) >= -dispersion.noise_at(linear, some)).all())


def _on_domain(found: Equilibrium, modes: Sequence[Mode], k: Array, zero: float) -> Equilibrium:
    linear, k2 = found.linearization, np.array([mode.k2 for mode in modes])
    values = waves.rates(linear, k) if linear.is_directed else dispersion.eigenvalues(linear, k2)
    tops, zeros = values[:, 0].copy(), np.full(len(modes), zero)
    if not linear.is_plain:
        tops[0] = -np.inf if found.conserved[0] else found.eigenvalues[0]
        zeros = np.maximum(zero, dispersion.noise_at(linear, k2))
    growing = []
    for index in np.flatnonzero(tops.real > zeros).tolist():
        mode, moves = modes[index], waves.Motion(float(abs(tops[index].imag)), None, None)
        if linear.is_directed and index:
            moves = waves.motion(linear, k[index], waves.critical_rate(linear, k[index]))
        rate = float(tops[index].real)
        growing.append(GrowingMode(mode.k2, mode.multiplicity, mode.label, rate, **vars(moves)))
    found = replace(
        found,
        modes=tuple(growing),
        unstable_modes=sum(mode.multiplicity for mode in growing),
        max_growth_rate=float(tops.real.max()),
        stable_on_domain=False if growing else bool((tops.real < -zeros).all()) or None,
    )
    spread = np.abs(np.linalg.eigvals(linear.diffusion))
    if not linear.is_plain or np.abs(values).min() <= zero:
        return found
    if spread.min() <= len(spread) * 1e-15 * spread.max():
        return found
    # det D > 0, so the sign is that of det(k² D - J): negative for an odd count of real growth.
    odd = np.count_nonzero(values.real > 0, axis=1) % 2
    sigma = int(odd @ [mode.multiplicity for mode in modes])
    return replace(found, sigma=sigma, index=(-1) ** sigma)


def _role(found: Equilibrium, linear: Linearization, modes: Sequence[Mode] | None) -> Role | None:
    """Compares with the same state when D keeps only its diagonal."""
    own = replace(linear, diffusion=np.diag(np.diag(linear.diffusion)))
    if (own.diffusion == linear.diffusion).all() or linear.is_directed:
        return None
    without = bool(dispersion.unstable_bands(own))
    if found.modes and modes:
        without = bool(dispersion.growth_rate(own, [mode.k2 for mode in modes[1:]]).max() > 0)
    if found.bands:
        return "is not needed for it" if without else "causes the instability"
    return "prevents an instability" if without else None


def _verdict(found: Equilibrium) -> str:
    linear = found.linearization
    count = (
        ""
        if found.unstable_modes is None
        else f" {found.unstable_modes} mode(s) of the domain grow."
    )
    if found.stable_without_diffusion is None:
        cause = (
            "A pair of eigenvalues is imaginary"
            if found.type == "centre"
            else "An eigenvalue is zero"
        )
        others = f" Waves grow all the same.{count}" if found.bands else ""
        return f"{cause}, so linear theory does not decide whether it is stable.{others}"
    if not found.stable_without_diffusion:
        how = "oscillations grow" if found.eigenvalues[0].imag else "disturbances grow"
        others = " A separate band of waves grows too." if any(b.low for b in found.bands) else ""
        return f"Unstable without diffusion: uniform {how}.{others}{count}"
    if not found.bands:
        return "Stable, with and without diffusion." if linear.has_transport else "Stable."
    name = "Turing-unstable" if found.instability == "stationary" else "Wave-unstable"
    has_totals = linear.has("mean", "integral")
    if (linear.pivots or has_totals) and not found.bands[0].low:
        name = "Unstable to long waves"
    inside = name.replace("Unstable", "unstable")
    if found.stable_on_domain:
        return f"Stable on this domain, which has no mode in the band; {inside} on a larger one."
    if found.stable_on_domain is None and found.unstable_modes == 0:
        return f"At a threshold: a mode of this domain is neutral. {name} on a larger domain."
    if name != inside:
        why = "which change no mean" if has_totals else "which move a conserved mass"
        return f"{name}, {why}; uniform disturbances do not grow.{count}"
    if linear.drift is not None and found.instability == "oscillatory":
        return f"{name}: stable without transport, but travelling waves grow.{count}"
    return f"{name}: stable without diffusion, but {found.instability} waves grow.{count}"
