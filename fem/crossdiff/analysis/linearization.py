"""The linear equations of a plane wave on a uniform state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.inputs import Inputs
from crossdiff.arrays import Array
from crossdiff.model.elimination import eliminated


def in_units(matrix: NDArray[Any], sizes: Array) -> NDArray[Any]:
    """S⁻¹ `matrix` S for S = diag(`sizes`), on the last axes."""
    return matrix * (sizes[..., None, :] / sizes[..., :, None])


@dataclass(frozen=True)
class Linearization:
    """A wave w exp(i k·x) obeys m w' = L(k) w, with L = J + i Σ k_a V_a - k² D - Σ k_a k_b A_ab.

    The matrices are over all fields. Any axes before their own run over several states. In the
    row of an input, J holds for a uniform and steady disturbance, and `inputs` has the rest.
    """

    kinetics: Array
    diffusion: Array
    slaved: int = 0
    """How many fields, the last ones, have m = 0."""
    drift: Array | None = None
    """V, by axis; None if it is zero."""
    anisotropy: Array | None = None
    """A, by two axes; None if it is zero."""
    masses: Array | None = None
    """Each row weighs the evolving fields to a sum that the kinetics conserve."""
    pivots: tuple[int, ...] = ()
    """For each mass, a field that is in no other."""
    inputs: Inputs | None = None

    def __getitem__(self, index: Any) -> "Linearization":
        arrays = {name: array[index] for name, array in self._arrays.items()}
        return replace(self, **arrays, inputs=self.inputs and self.inputs[index])

    def has(self, *kinds: str) -> bool:
        """Whether there is an input of one of these kinds."""
        return bool(self.inputs and self.inputs.among(*kinds))

    def without(self, *kinds: str) -> "Linearization":
        """The inputs of these kinds do not respond. A delay of zero does."""
        if self.inputs is None or not self.has(*kinds):
            return self
        given, kinetics = self.inputs, self.kinetics.copy()
        is_cut = np.isin(given.kinds, kinds) & (
            (given.lags > 0) | (np.array(given.kinds) != "delay")
        )
        kinetics[..., given.rows, :] -= (is_cut * given.gains)[..., None] * given.arguments
        left = tuple("" if kind in kinds else kind for kind in given.kinds)
        given = replace(given, kinds=left, arguments=given.arguments * ~is_cut[..., None])
        return replace(self, kinetics=kinetics, inputs=given)

    @property
    def for_waves(self) -> "Linearization":
        """Here k = 0 is the limit of long waves, on which means and integrals do not act."""
        return self.without("mean", "integral")

    @property
    def undelayed(self) -> "Linearization":
        """As if every delay were zero. It has the same steady disturbances."""
        if self.inputs is None:
            return self
        kinds = tuple("" if kind == "delay" else kind for kind in self.inputs.kinds)
        return replace(self, inputs=replace(self.inputs, kinds=kinds, lags=0 * self.inputs.lags))

    @property
    def _arrays(self) -> dict[str, Any]:
        names = ("kinetics", "diffusion", "drift", "anisotropy", "masses")
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    @property
    def evolving(self) -> int:
        return int(self.kinetics.shape[-1]) - self.slaved

    @property
    def is_directed(self) -> bool:
        """Whether a wave's direction matters."""
        return self.drift is not None or self.anisotropy is not None

    @property
    def is_plain(self) -> bool:
        """Whether w' = (J - k² D) w says all, so that the critical k² are eigenvalues of a pencil."""
        return not (self.slaved or self.is_directed or self.pivots)

    @property
    def has_transport(self) -> bool:
        """Whether a wave differs from a uniform disturbance."""
        is_nonlocal = self.has("convolve", "mean", "integral")
        return self.is_directed or is_nonlocal or bool(self.diffusion.any())

    @property
    def axes(self) -> int:
        """How many components of a wave vector need to be told apart."""
        directed = self.drift if self.drift is not None else self.anisotropy
        return 1 if directed is None else int(directed.shape[-3])

    @property
    def finite(self) -> NDArray[np.bool_]:
        """By state."""
        before = self.kinetics.ndim - 2
        arrays = [*self._arrays.values(), eliminated(self.kinetics, self.evolving)]
        each = [np.isfinite(a).all(axis=tuple(range(before, a.ndim))) for a in arrays]
        return np.asarray(np.logical_and.reduce(each))

    @property
    def is_finite(self) -> bool:
        return bool(self.finite.all())

    def in_units(self, sizes: Array) -> "Linearization":
        """For the disturbance w / `sizes`. The eigenvalues stay the same."""
        each, given = sizes[..., None, :], self.inputs
        if given:
            given = replace(given, arguments=given.arguments * each / sizes[..., given.rows, None])
        return replace(
            self,
            inputs=given,
            kinetics=in_units(self.kinetics, sizes),
            diffusion=in_units(self.diffusion, sizes),
            drift=None if self.drift is None else in_units(self.drift, each),
            anisotropy=None
            if self.anisotropy is None
            else in_units(self.anisotropy, each[..., None, :]),
            masses=None if self.masses is None else self.masses * each[..., : self.evolving],
        )

    def operator(self, k: Array, rate: complex = 0) -> NDArray[Any]:
        """L(k) over all fields, by state and wave. `k` is (waves, axes), or that for each state.

        With delays, L depends on the wave's growth `rate`.
        """
        k2 = (k**2).sum(axis=-1)[..., None, None]
        matrices = self.kinetics[..., None, :, :] - k2 * self.diffusion[..., None, :, :]
        if given := self.inputs:
            factors = given.factors(np.sqrt(k2[..., 0, 0]), rate) - given.gains[..., None, :]
            matrices = matrices.astype(factors.dtype)
            matrices[..., given.rows, :] += factors[..., None] * given.arguments[..., None, :, :]
        shared = min(k.shape[-1], self.axes)
        k = k[..., :shared]
        if self.anisotropy is not None:
            spread = self.anisotropy[..., :shared, :shared, :, :]
            matrices = matrices - np.einsum("...wa,...wb,...abij->...wij", k, k, spread)
        if self.drift is None:
            return matrices
        drift = np.einsum("...wa,...aij->...wij", k, self.drift[..., :shared, :, :])
        return np.asarray(matrices + 1j * drift)

    def evolution(self, k: Array, rate: complex = 0) -> NDArray[Any]:
        """The matrix of w' for the evolving fields, once the others are eliminated."""
        return eliminated(self.operator(k, rate), self.evolving)

    def magnitudes(self, k: Array) -> Array:
        """The sizes that the entries of `evolution` have if nothing cancels, by wavenumber."""
        k, count = k[..., None, None], self.evolving
        spread = np.abs(self.diffusion)
        if self.anisotropy is not None:
            spread = spread + np.abs(self.anisotropy).sum(axis=(-4, -3))
        sizes = np.abs(self.kinetics)[..., None, :, :] + k**2 * spread[..., None, :, :]
        if self.drift is not None:
            sizes = sizes + k * np.abs(self.drift).sum(axis=-3)[..., None, :, :]
        if given := self.inputs:
            more = (given.largest_factors - np.abs(given.gains))[..., None] * abs(given.arguments)
            sizes[..., given.rows, :] += more[..., None, :, :]
        # The factor keeps equal couplings among the slaved fields from cancelling.
        sizes[..., count:, count:] *= np.where(np.eye(self.slaved), -1, 0.618)
        return np.asarray(np.abs(eliminated(sizes, count)))

    @property
    def uniform(self) -> Array:
        """The matrix of w' for the uniform disturbances that change no mass."""
        matrix = eliminated(self.kinetics, self.evolving)
        if self.masses is None:
            return matrix
        pivots = list(self.pivots)
        free = [i for i in range(self.evolving) if i not in pivots]
        shares = self.masses[..., free] / self.masses[..., range(len(pivots)), pivots][..., None]
        rows = matrix[..., free, :]
        return np.asarray(rows[..., free] - rows[..., pivots] @ shares)

    def is_even_in(self, axis: int) -> bool:
        """Whether a mirror across the axis leaves the equations, and the flux along it, alike."""
        if self.drift is not None and self.drift[..., axis, :, :].any():
            return False
        if self.anisotropy is None:
            return True
        others, spread = np.arange(self.axes) != axis, self.anisotropy
        return not (spread[..., axis, others, :, :].any() or spread[..., others, axis, :, :].any())
