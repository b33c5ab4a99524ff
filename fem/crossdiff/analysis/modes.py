"""The eigenvalues k² of -Δ with zero flux, where they have a closed form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.errors import InputError

MOST_MODES = 300_000


@dataclass(frozen=True)
class Mode:
    """One eigenvalue. On a box, `indices` are the (i, j, ...) of each cos(iπx/L)·cos(jπy/H)..."""

    k2: float
    multiplicity: int
    indices: tuple[tuple[int, ...], ...] = ()

    @property
    def label(self) -> str:
        names = [str(i[0]) if len(i) == 1 else f"({','.join(map(str, i))})" for i in self.indices]
        return " ".join(names[:4]) + (" ..." if names[4:] else "")


class TooManyModes(InputError):
    def __init__(self, k2: float, most: int) -> None:
        super().__init__(f"the domain has more than {most:,} modes with k² up to {k2:.3g}")


# All distinct modes with k² up to a bound, ascending from k² = 0, and at least two beyond it.
type Spectrum = Callable[[float], Sequence[Mode]]


def grouped(k2: Array, tolerance: float, indices: np.ndarray | None = None) -> list[Mode]:
    """Sort eigenvalues, and join those that agree to a relative `tolerance`."""
    order = np.argsort(k2, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(k2[order]) > tolerance * k2[order][1:]) + 1)
    return [
        Mode(
            float(k2[group].mean()),
            len(group),
            () if indices is None else tuple(sorted(map(tuple, indices[group].tolist()))[::-1]),
        )
        for group in groups
    ]


def box_modes(size: Sequence[float], most_k2: float) -> list[Mode]:
    steps = np.pi / np.array(size)
    reach = math.sqrt(most_k2) + 2.001 * steps.min()
    counts = np.floor(reach / steps) + 1
    if counts.prod() > 2 * MOST_MODES:
        raise TooManyModes(most_k2, MOST_MODES)
    indices = np.indices(counts.astype(int)).reshape(len(size), -1).T
    k2 = ((indices * steps) ** 2).sum(axis=1)
    return grouped(k2[k2 <= reach**2], 1e-12, indices[k2 <= reach**2])


def sphere_modes(radius: float, most_k2: float) -> list[Mode]:
    """Spherical harmonics of degree n."""
    if most_k2 * radius**2 > MOST_MODES**2:
        raise TooManyModes(most_k2, MOST_MODES)
    degrees = range(int(radius * math.sqrt(most_k2)) + 3)
    return [Mode(n * (n + 1) / radius**2, 2 * n + 1, ((n,),)) for n in degrees]


def disk_modes(radius: float, most_k2: float) -> list[Mode]:
    """J_m(kr) cos(mθ) and sin(mθ), where kR is the n-th zero of J_m'; labelled (m, n)."""
    from scipy.special import jnp_zeros

    reach = radius * math.sqrt(most_k2) + 2 * math.pi
    if reach**2 / 4 > MOST_MODES / 10:
        raise TooManyModes(most_k2, MOST_MODES // 10)
    modes = [
        Mode(float(zero / radius) ** 2, 2 if m else 1, ((m, n),))
        for m in range(int(reach) + 1)
        for n, zero in enumerate(jnp_zeros(m, int(reach / math.pi) + 1), 1)
        if zero <= reach
    ]
    return [Mode(0.0, 1, ((0, 0),)), *sorted(modes, key=lambda mode: mode.k2)]


@dataclass(frozen=True)
class DomainModes:
    """The spectra that serve states with all species, and states without some."""

    positive: Spectrum
    boundary: Spectrum

    def for_state(self, has_all_species: bool) -> Spectrum:
        return self.positive if has_all_species else self.boundary
