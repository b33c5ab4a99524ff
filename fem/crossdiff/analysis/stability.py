"""The stability of one equilibrium: without diffusion, on the unbounded line, and on a domain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crossdiff.analysis import dispersion
from crossdiff.analysis.dispersion import Band
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import Mode, Spectrum, TooManyModes
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

type Role = Literal["causes the instability", "is not needed for it", "prevents an instability"]


@dataclass(frozen=True)
class GrowingMode:
    k2: float
    multiplicity: int
    label: str
    growth_rate: float
    frequency: float


@dataclass(frozen=True)
class Equilibrium:
    """What cannot be decided is None, and `verdict` says why."""

    state: Mapping[str, float]
    type: str
    verdict: str
    jacobian: tuple[tuple[float, ...], ...]
    diffusion: tuple[tuple[float, ...], ...]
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

    @property
    def is_positive(self) -> bool:
        return min(self.state.values()) > 0

    @property
    def linearization(self) -> Linearization:
        return Linearization(np.array(self.jacobian), np.array(self.diffusion))


def _kind(values: np.ndarray, zero: float) -> tuple[str, bool | None]:
    """The type of an equilibrium, and whether it is stable."""
    growing, neutral = values.real > zero, np.abs(values.real) <= zero
    if neutral.any():
        # A double zero splits by the square root of round-off.
        turning = (np.abs(values.imag[neutral]) > 1e3 * zero).all()
        return ("centre" if turning else "degenerate"), (False if growing.any() else None)
    shape = "focus" if values.imag.any() else "node"
    if growing.any() and not growing.all():
        return ("saddle" if shape == "node" else "saddle-focus"), False
    return f"{'unstable' if growing.any() else 'stable'} {shape}", not growing.any()


def assess(system: UniformSystem, state: Array, spectrum: Spectrum | None) -> Equilibrium:
    linear = system.linearize(state)
    jacobian, diffusion = (
        tuple(map(tuple, m.tolist())) for m in (linear.kinetics, linear.diffusion)
    )
    found = Equilibrium(system.named(state), "not differentiable", "", jacobian, diffusion)
    if not linear.is_finite:
        return replace(
            found, verdict="The equations have no derivative here; no linear theory applies."
        )
    values = dispersion.eigenvalues(linear, 0.0)
    # J itself may be round-off, as at a double root; its change over the state's size is not.
    nearby = np.nan_to_num(system.jacobian(1.001 * state), posinf=0, neginf=0)
    bend = 1000 * np.abs(np.diag(nearby - linear.kinetics)).max()
    zero = max(dispersion.neutral_rate(linear), dispersion.NEUTRAL * bend)
    kind, stable = _kind(values, zero)
    found = replace(
        found, type=kind, eigenvalues=tuple(values.tolist()), stable_without_diffusion=stable
    )
    if dispersion.is_ill_posed(linear.diffusion):
        verdict = "The diffusion is ill-posed here: ever shorter waves grow ever faster."
        return replace(found, verdict=verdict)

    bands = dispersion.unstable_bands(linear) if linear.diffusion.any() else ()
    bands = tuple(band for band in bands if band.rate > zero)
    main = max(bands, key=lambda band: (band.low > 0, band.rate), default=None)
    peak, top = dispersion.fastest_growth(linear, dispersion.wavenumber_grid(linear))
    found = replace(found, bands=bands, max_growth_rate=top)
    if main:
        instability: Literal["oscillatory", "stationary"]
        instability = "oscillatory" if main.oscillatory else "stationary"
        found = replace(found, unstable_band=(main.low, main.high), instability=instability)
    remark, modes = "", None
    if spectrum and any(math.isinf(band.high) for band in bands):
        found, remark = replace(found, stable_on_domain=False), " Infinitely many modes grow."
    elif spectrum:
        try:
            reach = max([peak if stable else 0, *(band.high for band in bands)])
            modes = spectrum(reach if peak < 0.99 * dispersion.wavenumber_grid(linear)[-1] else 0)
            found = _on_domain(found, linear, modes, zero)
        except TooManyModes as error:
            remark = f" The modes are not counted: {error}."
    if stable:
        found = replace(found, cross_diffusion=_role(found, linear, modes))
    return replace(found, verdict=_verdict(found) + remark)


def _on_domain(
    found: Equilibrium, linear: Linearization, modes: Sequence[Mode], zero: float
) -> Equilibrium:
    values = dispersion.eigenvalues(linear, [mode.k2 for mode in modes])
    growing = tuple(
        GrowingMode(mode.k2, mode.multiplicity, mode.label, float(top.real), float(abs(top.imag)))
        for mode, top in zip(modes, values[:, 0], strict=True)
        if top.real > zero
    )
    rate = float(values[:, 0].real.max())
    found = replace(
        found,
        modes=growing,
        unstable_modes=sum(mode.multiplicity for mode in growing),
        max_growth_rate=rate,
        stable_on_domain=None if abs(rate) <= zero else rate < 0,
    )
    spread = np.abs(np.linalg.eigvals(linear.diffusion))
    if np.abs(values).min() <= zero or spread.min() <= len(spread) * 1e-15 * spread.max():
        return found
    # det D > 0, so the sign is that of det(k² D - J): negative for an odd count of real growth.
    odd = np.count_nonzero(values.real > 0, axis=1) % 2
    sigma = int(odd @ [mode.multiplicity for mode in modes])
    return replace(found, sigma=sigma, index=(-1) ** sigma)


def _role(found: Equilibrium, linear: Linearization, modes: Sequence[Mode] | None) -> Role | None:
    """Compares with the same state when D keeps only its diagonal."""
    own = Linearization(linear.kinetics, np.diag(np.diag(linear.diffusion)))
    if (own.diffusion == linear.diffusion).all():
        return None
    without = bool(dispersion.unstable_bands(own))
    if found.modes and modes:
        without = bool(dispersion.growth_rate(own, [mode.k2 for mode in modes]).max() > 0)
    if found.bands:
        return "is not needed for it" if without else "causes the instability"
    return "prevents an instability" if without else None


def _verdict(found: Equilibrium) -> str:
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
        waves = f" Waves grow all the same.{count}" if found.bands else ""
        return f"{cause}, so linear theory does not decide whether it is stable.{waves}"
    if not found.stable_without_diffusion:
        how = "oscillations grow" if found.eigenvalues[0].imag else "disturbances grow"
        waves = " A separate band of waves grows too." if any(b.low for b in found.bands) else ""
        return f"Unstable without diffusion: uniform {how}.{waves}{count}"
    if not found.bands:
        return "Stable, with and without diffusion." if np.any(found.diffusion) else "Stable."
    name = "Turing-unstable" if found.instability == "stationary" else "Wave-unstable"
    if found.stable_on_domain:
        return f"Stable on this domain, which has no mode in the band; {name} on a larger one."
    if found.stable_on_domain is None and found.unstable_modes == 0:
        return f"At a threshold: a mode of this domain is neutral. {name} on a larger domain."
    return f"{name}: stable without diffusion, but {found.instability} waves grow.{count}"
