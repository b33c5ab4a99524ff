"""Floquet multipliers of a uniform orbit with delays, under a wave exp(i k·x)."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.curve import Curve
from crossdiff.analysis.orbits.delayed.kinetics import DelayedKinetics
from crossdiff.analysis.orbits.delayed.monodromy import Monodromy
from crossdiff.analysis.orbits.delayed.newton import bordered, rises, spectrum
from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model.elimination import eliminated

# An interval is halved until a wave grows by at most e to this power in it, or turns by this angle.
_FOLLOWED = 1.0
_MOST_INTERVALS = 8000
# A part of a wave needs no following if it decays this many times faster than the past feeds it.
_DAMPED = 4
# An exponent below this is not told from zero; nor is one near the trivial multiplier's error.
_UNDAMPED = 1e-7


class _Mesh:
    """The linear equations along the orbit, on some intervals."""

    def __init__(self, system: DelayedKinetics, orbit: Orbit) -> None:
        self.equations, self.count = system.equations(orbit.durations), system.species
        self.monodromy, points = Monodromy(self.equations), self.equations.with_past(orbit.points)
        own, stretch = orbit.coordinates.evaluated(points)
        self.states, self._order = system.whole(own), system.order
        self.whole: Linearization = system.uniform.linearize(self.states)
        units = stretch * orbit.amplitudes[system.origins]
        self._units = units[..., None, :] / units[..., : self.count, None]
        shares = (orbit.coordinates.logarithmic * system.kinetics(own) / stretch)[..., : self.count]
        self.dilution = shares[..., None] * np.eye(self.count, system.size)

    def reduced(self, operator: NDArray[Any]) -> NDArray[Any]:
        """[A b] from L over all fields, for disturbances of the orbit's coordinates."""
        ordered = operator[..., self._order, :][..., self._order]
        return eliminated(ordered, self._units.shape[-1])[..., : self.count, :] * self._units

    def of_wave(self, k: Array) -> NDArray[Any]:
        return self.reduced(self.whole.operator(k[None])[:, :, 0])


class DelayedMultipliers(Curve):
    def __init__(self, system: DelayedKinetics, orbit: Orbit) -> None:
        self._system, self._own = system, _Mesh(system, orbit)
        self._finer: dict[bytes, _Mesh] = {}
        neutral = max(_UNDAMPED, 3 * spectrum(system, orbit)[1])
        super().__init__(orbit, self._own.states, self._own.whole, neutral)

    def of_waves(self, k: Array) -> Array:
        return np.array([self._exponent(each) for each in k])

    def _exponent(self, k: Array) -> float:
        mesh, slopes = self._own, self._own.of_wave(k)
        if not np.isfinite(slopes).all():
            raise InputError("[constraints]: they do not determine their unknowns in every wave.")
        if (parts := self._parts(slopes)).max() > 1:
            if parts.sum() > _MOST_INTERVALS:
                raise InputError(
                    f"[equations]: waves of k² = {k @ k:.3g} drift or grow too fast, and are damped "
                    "too little, for `floquet` to follow them with a delay. Use `run`."
                )
            mesh = self._divided(parts.astype(int))
            slopes = mesh.of_wave(k)
        return mesh.monodromy.exponent(slopes - mesh.dilution)

    def _parts(self, slopes: NDArray[Any]) -> Array:
        """Into how many each interval is to be cut. Collocation damps what it does not resolve."""
        count, orbit = self._system.species, self.orbit
        rates = np.linalg.eigvals(slopes[:, 1, :, :count])
        fed = np.abs(slopes[:, 1, :, count:]) @ np.eye(count)[self._system.sources]
        feeding = np.abs(np.linalg.eigvals(fed)).max(axis=-1, keepdims=True)
        matters = rates.real > -_DAMPED * (feeding + 1 / orbit.period)
        pace = (np.hypot(np.maximum(rates.real, 0), rates.imag) * matters).max(axis=-1)
        return np.asarray(2 ** np.ceil(np.log2(np.maximum(pace * orbit.durations / _FOLLOWED, 1))))

    def _divided(self, parts: NDArray[np.intp]) -> _Mesh:
        if (key := parts.tobytes()) not in self._finer:
            places = np.append(0, np.cumsum(np.repeat(1 / parts, parts)))
            self._finer = {key: _Mesh(self._system, self.orbit.on(places))}
        return self._finer[key]

    @cached_property
    def _shift(self) -> tuple[Array, Array]:
        """The disturbance of a shift in time, and what each equation's residual does to its multiplier.

        With v(t - T) = v(t)/μ the equations are P(μ) v = 0, so that dμ = -ψ dP v / (ψ ∂P/∂μ v).
        """
        equations, count = self._own.equations, self._system.species
        entries = equations.entries(self._system.slopes(self.orbit))
        by_multiplier = equations.periodic(entries * (equations.columns // equations.size))
        guess = (rises(self.orbit, count) / self.orbit.durations[:, None, None]).ravel()
        matrix = bordered(equations.periodic(entries), by_multiplier @ guess, guess)
        last = np.append(0 * guess, 1)
        shift, adjoint = matrix.solve(last)[:-1], matrix.solve(last, "T")[:-1]
        return shift, -adjoint / (adjoint @ (by_multiplier @ shift))

    def period_derivative(self, diffusion: Array) -> float:
        if not (size := float(np.abs(diffusion).max())):
            return 0.0
        step = 1e-30 / size  # a complex step is free of cancellation
        spreading = self._own.reduced(self.whole.kinetics + 1j * step * diffusion).imag / step
        equations, (shift, effect) = self._own.equations, self._shift
        return float(effect @ (equations.periodic(equations.entries(spreading, 0)) @ shift))
