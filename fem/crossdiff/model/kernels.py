"""A kernel's Fourier transform and its reach, without a mesh.

In d dimensions K̂(k) = ∫ K(|x|) exp(-i k·x) dx = ∫ K(r) S(r) Λ_d(k r) dr, where S is the measure of a
sphere and Λ_d the mean of a wave over it: cos z, J₀(z), sin(z)/z. The kernel is not normalised.
"""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model import kinks
from crossdiff.model.kernel_panels import NODES, TO_LEGENDRE, Radial, corners, panels_of
from crossdiff.model.symbols import DISTANCE, numeric

_SPHERE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}
# Gauss's rule serves while a wave turns by less than this over half a panel; then Filon's does.
_SLOW_WAVE = 5.0
# So many terms of Λ's series reach round-off where k r < 1.
_TERMS = 10
_CHUNK = 1000


class Kernel:
    """K with its parameters at given values, in a space of some `dimension`. See `kernel_at`."""

    def __init__(
        self, shape: sympy.Expr, values: tuple[float, ...], dimension: int, cut_off: float
    ) -> None:
        self.dimension = dimension
        self._function, gate, *switches = (partial(f, values) for f in _functions(shape))
        self._gate: Radial = gate
        try:
            with np.errstate(all="ignore"):
                self._panels = panels_of(self._density, corners(switches), cut_off)
        except InputError as error:
            raise InputError(f"[kernels]: {shape} {error}, in {dimension}D.") from None
        self._masses = self._panels.masses
        ends = self._panels.core, self._panels.tail
        self.mass = float(self._masses.sum() + sum(ends))
        """∫ K, which is K̂(0)."""
        self.size = float(np.abs(self._masses).sum() + np.abs(ends).sum())
        """∫ |K|, which bounds K̂."""
        self.is_non_negative = bool((self._masses >= 0).all())

    def __call__(self, distance: Array) -> Array:
        return np.where(self._gate(distance) == 0, 0, self._function(distance))

    def _density(self, r: Array) -> Array:
        return np.asarray(self(r) * _SPHERE[self.dimension] * r ** (self.dimension - 1))

    @cached_property
    def _outside(self) -> Array:
        """∫ |K| from each point outwards."""
        return np.abs(self._masses).ravel()[::-1].cumsum()[::-1] + abs(self._panels.tail)

    def reach(self, share: float = 1e-12) -> float:
        """A distance beyond which lies at most this share of ∫ |K|. With a half, it is K's width."""
        places = np.append(self._panels.points, self._panels.high[-1])
        return float(places[np.count_nonzero(self._outside > share * self.size)])

    def share_beyond(self, distance: float) -> float:
        places = self._panels.points.ravel()
        return float(np.interp(distance, places, self._outside) / (self.size or 1))

    def transform(self, k: ArrayLike, order: int = 0) -> Array:
        """K̂ at wavenumbers of any shape, or its derivative of this `order` by k²."""
        wavenumbers = np.abs(np.asarray(k, float))
        flat, found = wavenumbers.ravel(), np.zeros(wavenumbers.size)
        ascending = flat.argsort()[: np.count_nonzero(np.isfinite(flat))]
        for start in range(0, len(ascending), _CHUNK):
            some = ascending[start : start + _CHUNK]
            found[some] = self._transform(flat[some], order)
        if not order:
            found += self._panels.core * np.isfinite(flat) + self._panels.tail * (flat == 0)
        return found.reshape(wavenumbers.shape)

    def on_exponentials(self, nu: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """On a line, ∫ K(|x|) exp(nu x) dx; that is K̂ where nu is imaginary."""
        if not nu.real.any():
            return self.transform(nu.imag).astype(complex)
        kept = self._masses != 0
        waves = np.cosh(np.outer(nu, self._panels.points[kept]))
        return np.asarray(waves @ self._masses[kept] + self._panels.core + self._panels.tail)

    def _transform(self, k: Array, order: int) -> Array:
        """dΛ_d(k r)/dk² = -r² Λ_{d+2}(k r)/(2d)."""
        panels, d = self._panels, self.dimension + 2 * order
        factor = (-(panels.points**2) / 2) ** order / math.prod(range(self.dimension, d, 2))
        masses, near = self._masses * factor, np.count_nonzero(panels.high * k[-1] < 1)
        powers = np.vander((k[-1] * panels.points[:near].ravel()) ** 2, _TERMS, increasing=True)
        steps = np.arange(1, _TERMS)
        series = np.cumprod([1, *(-1 / (2 * steps * (2 * steps + d - 2)))])
        series = series * (masses[:near].ravel() @ powers)
        total = np.polynomial.polynomial.polyval((k / (k[-1] or 1)) ** 2, series)

        halves = (panels.high - panels.low) / 2
        is_slow = np.outer(k, halves[near:]) < _SLOW_WAVE
        wave, panel = np.nonzero(is_slow)
        phases = k[wave, None] * panels.points[panel + near]
        total += np.bincount(wave, np.vecdot(_wave(d, phases), masses[panel + near]), len(k))
        wave, panel = np.nonzero(~is_slow)
        if wave.size:
            panel, degrees = panel + near, np.arange(len(NODES))
            slow = _envelope(d, k[wave, None] * panels.points[panel])
            coefficients = (slow * (panels.density * factor)[panel]) @ TO_LEGENDRE
            turns = k[wave] * halves[panel]
            moments = 2 * 1j**degrees * _spherical_bessels(turns)
            centres = np.exp(1j * k[wave] * (panels.low + halves)[panel])
            parts = halves[panel] * centres * (coefficients * moments).sum(axis=1)
            total += np.bincount(wave, parts.real, len(k))
        return np.asarray(total)


def _spherical_bessels(z: Array) -> Array:
    """j_n(z) for each degree n of a panel. The recurrence is far quicker, and stable for z > n."""
    from scipy.special import spherical_jn

    rows = [np.sin(z) / z, (np.sin(z) / z - np.cos(z)) / z]
    for n in range(1, len(NODES) - 1):
        rows.append((2 * n + 1) / z * rows[-1] - rows[-2])
    found, small = np.column_stack(rows), z < 0.6 * len(NODES)
    found[small] = spherical_jn(np.arange(len(NODES)), z[small, None])
    return found


def _wave(d: int, z: Array) -> Array:
    from scipy.special import hyp0f1, j0

    if d > 3:
        return np.asarray(hyp0f1(d / 2, -(z**2) / 4))
    return np.asarray(np.cos(z) if d == 1 else j0(z) if d == 2 else np.sinc(z / np.pi))


def _envelope(d: int, z: Array) -> Any:
    """The slowly varying A in Λ_d(z) = Re A(z) exp(i z)."""
    from scipy.special import hankel1e

    if d in (1, 3):
        return 1.0 if d == 1 else -1j / z
    order = d / 2 - 1
    usual = np.minimum(z, 1e14)  # SciPy gives up beyond; the asymptote is exact there
    return math.gamma(d / 2) * (2 / z) ** order * hankel1e(order, usual) * np.sqrt(usual / z)


def _parameters(shape: sympy.Expr) -> list[sympy.Symbol]:
    return sorted(shape.free_symbols - {DISTANCE}, key=str)


@lru_cache(maxsize=64)
def _functions(shape: sympy.Expr) -> list[Any]:
    """Of (parameters, distance): K, its factors that are steps, and what switches each kink."""
    switches = [
        part.args[0] - sum(part.args[1:])
        for part in sympy.postorder_traversal(shape)
        if isinstance(part, kinks.step | kinks.fabs | kinks.fmax) and part.has(DISTANCE)
    ]
    gate = sympy.Mul(*(f for f in sympy.Mul.make_args(shape) if isinstance(f, kinks.step)))
    variables = (DISTANCE, *_parameters(shape))
    return [
        partial(lambda f, values, r: f(r, *values)[0], numeric([e], variables))
        for e in (shape, gate, *dict.fromkeys(switches))
    ]


_cached_kernel = lru_cache(maxsize=128)(Kernel)


def kernel_at(
    shape: sympy.Expr, parameters: Mapping[str, float], dimension: int, cut_off: float = math.inf
) -> Kernel:
    """The kernel `shape`, taken as zero beyond `cut_off`. One that is not integrable is refused."""
    values = tuple(float(parameters[name.name]) for name in _parameters(shape))
    return _cached_kernel(shape, values, dimension, cut_off)
