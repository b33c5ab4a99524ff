"""What delays and sums over space can add to the eigenvalues, from the local coefficients.

A root λ of a wave is an eigenvalue of that wave's matrix with each delayed species taken z = exp(-λ τ)
times. To the right of an edge |z| is at most exp(-edge τ), and the eigenvalues reach farthest on
that circle.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.model.elimination import eliminated
from crossdiff.runtime.libraries import MPI

# The circle is sampled at so many phases, and widened so that nothing can reach out between them.
_PHASES, WIDENED = 32, 1.04
# A wave that decays at less than this share of the others' rates may grow on a state that is not uniform.
_NEARLY = 0.25
# Waves with this many times the k² of the mesh's shortest stand for the limit of short waves.
_SHORT = 1e4
# A coupling below this share of its equation's largest is round-off.
_NO_COUPLING = 1e-13

type Sample = tuple[Array, Array, Mapping[str, float]]
"""Points, the state there, and their parameters."""


class InputRates:
    """At one state, from its `samples`. `carried` is the share of a species' own drift that counts."""

    def __init__(self, system: System, samples: Sequence[Sample], carried: float) -> None:
        self.system, self._delays = system, system.inputs.delays
        self.lags = np.array(self._delays.lags(0.0) if system.model.delays else [])
        k2, self._carried = system.sample_k2, carried
        k2 = np.append(k2[::3] if not system.model.sums else k2, _SHORT * k2[-1])
        parts = [self._on_waves(sample, k2) for sample in samples]
        waves = np.concatenate([p for theirs in system.comm.allgather(parts) for p in theirs], 1)
        sizes = np.abs(waves).max(axis=1, keepdims=True) + 1e-300
        keys = (waves / sizes).round(3).swapaxes(0, 1).reshape(waves.shape[1], -1)
        self._waves = waves[:, np.unique(keys, axis=0, return_index=True)[1]]
        """(k², points and axes, fields, fields): J + i k V - k² D, with no delayed species fed."""
        self._gains = np.zeros((system.width,) * 2)
        for points, state, parameters in samples if system.model.sums else ():
            gains = system.inputs.sums.on_waves(0.0, points, state, None, parameters)[0]
            self._gains = np.maximum(self._gains, np.abs(gains).max(axis=0))
        system.comm.Allreduce(MPI.IN_PLACE, self._gains, MPI.MAX)
        self._is_uniform = self._waves.shape[1] == 1

    def _on_waves(self, sample: Sample, k2: Array) -> NDArray[np.complex128]:
        system, (points, state, parameters) = self.system, sample
        axes, width = min(system.space.axes, system.model.axes), system.width
        entries = system.wave_tensors(0.0, points, state, parameters)
        tensors = np.nan_to_num(entries, posinf=0, neginf=0).reshape(-1, width, width, len(points))
        tensors, k = tensors.transpose(0, 3, 1, 2), np.sqrt(k2)[:, None, None, None]
        tensors[1 : 1 + axes] *= np.where(np.eye(width), self._carried, 1)
        still = tensors[0] + 0j * k
        if system.model.sums:
            still += system.inputs.sums.on_waves(0.0, points, state, k2, parameters)
        along = [
            still + 1j * k * tensors[1 + a] - k**2 * tensors[1 + axes + a * (axes + 1)]
            for a in range(axes)
        ]
        return np.concatenate(along or [still], axis=1)

    def acting(self, scales: Array) -> NDArray[np.bool_]:
        """By delay, whether it acts back on its own species. Any other has no effect on the roots."""
        system, model = self.system, self.system.model
        sizes = np.abs(self._waves[:-1]).max(axis=1) * scales
        links = (sizes > _NO_COUPLING * sizes.max(axis=2, keepdims=True)).any(axis=0)
        links |= self._gains > 0
        links[self._delays.fields, self._delays.sources] = True
        for condition, _ in system.fluxes:
            own = model.fields.index(condition.species)
            links[own] |= [condition.expression.has(u) for u in model.state_symbols]
        for _ in range(system.width.bit_length()):
            links |= links @ links
        return np.asarray(links[self._delays.sources, self._delays.fields])

    def _fed(self, waves: NDArray[Any], radii: Array) -> NDArray[np.complex128]:
        """(phases, k², points, fields, fields). Delays of one length have one phase."""
        lengths, groups = np.unique(self.lags, return_inverse=True)
        count = np.count_nonzero(lengths)
        turns = np.arange(_PHASES)[:, None] / _PHASES * np.ones(len(lengths))
        if count > 1:
            drawn = np.random.default_rng(0).uniform(size=(2 * _PHASES * count, len(lengths)))
            turns = np.vstack([turns, drawn, drawn.round() / 2])
        factors = np.where(self.lags > 0, radii * np.exp(2j * np.pi * turns[:, groups]), 1)
        factors = np.unique(factors, axis=0) if count else factors[:1]
        fed = np.repeat(waves[None], len(factors), axis=0)
        fed[..., self._delays.fields, self._delays.sources] = factors[:, None, None]
        return fed

    def _rates(self, waves: NDArray[Any], radii: Array) -> NDArray[np.complex128]:
        fed = self._fed(waves, radii)
        own = np.nan_to_num(eliminated(fed, self.system.evolving), posinf=0, neginf=0)
        return np.asarray(own[..., 0] if own.shape[-1] == 1 else np.linalg.eigvals(own), complex)

    def box(self, edge: float = 0.0) -> tuple[float, float]:
        """The largest real part, and the largest frequency of a root to the right of the `edge`."""
        radii = WIDENED * np.exp(-edge * self.lags)
        rates = self._rates(self._waves[:-1], radii)
        growth = max(rates.real.max(), 0.0)
        frequency = np.abs(rates.imag[rates.real > edge]).max(initial=0)
        is_near = rates.real > edge - _NEARLY * max(growth, frequency)
        frequency = np.abs(rates.imag[is_near]).max(initial=0)
        if not self._is_uniform or self.system.has_fixed:
            across = self._across(radii)
            reached = self._rates(self._waves[:1], 0 * radii).real.max() + across
            growth, frequency = max(growth, reached), max(frequency, across * (reached > edge))
        return float(growth), float(frequency)

    def _across(self, radii: Array) -> float:
        """The rate of the loops through the inputs, which may close over different places."""
        count, inputs = self.system.evolving, [*self._delays.fields]
        inputs += self.system.inputs.sums.fields if self.system.model.sums else []
        sizes = np.maximum(np.abs(self._waves[0]).max(axis=0), self._gains)
        sizes[self._delays.fields, self._delays.sources] = radii
        own = np.diag(sizes.diagonal())
        sizes -= own
        sizes[count:, count:] -= own[count:, count:]
        local = sizes.copy()
        local[:, inputs], local[inputs, inputs] = 0, -1
        loops = np.nan_to_num(eliminated(np.array([sizes, local]), count), posinf=0, neginf=0)
        whole, without = np.abs(np.linalg.eigvals(loops)).max(axis=1)
        return float(max(whole**2 - without**2, 0) ** 0.5)

    def short_waves(self, factor: float = 1.0, edge: float = 0.0) -> tuple[bool, bool]:
        """Whether the roots of ever shorter waves may stay to the right of the `edge`; and whether
        delayed transport keeps them there. The delayed terms count `factor` times."""
        rates = self._rates(self._waves[-2:], factor * np.exp(-edge * self.lags))
        usual, short = rates.real.max(axis=(0, 2, 3))
        return bool(short > edge), bool(short > 0 and short > _SHORT**0.25 * abs(usual))

    def echoes(self, factor: float = 1.0, edge: float = 0.0) -> bool:
        """Whether a constraint repeats its own past with roots, of any frequency, right of the `edge`."""
        count = self.system.evolving
        if not self.system.model.constraints:
            return False
        radii = factor * np.exp(-edge * self.lags)
        fed, cut = (self._fed(self._waves[:-1], r)[..., count:, count:] for r in (radii, 0 * radii))
        return bool(np.abs(np.linalg.eigvals(np.linalg.pinv(cut[:1]) @ (fed - cut[:1]))).max() > 1)
