"""The eigenvalues k² of -Δ with zero flux or periodic sides, where they have a closed form."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.errors import InputError

MOST_MODES = 300_000


@dataclass(frozen=True)
class Mode:
    """One eigenvalue. On a box, `indices` are the (i, j, ...) of each cos(iπx/L)·cos(jπy/H)...

    Along a periodic axis, i counts whole waves: exp(±2πi i x/L).
    """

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


def _steps(size: Sequence[float], periodic: Collection[int]) -> Array:
    return np.array([np.pi * (1 + (axis in periodic)) / side for axis, side in enumerate(size)])


def _lattice(steps: Array, most_k2: float, beyond: float) -> tuple[np.ndarray, Array]:
    reach = math.sqrt(most_k2) + beyond
    counts = np.floor(reach / steps) + 1
    if counts.prod() > 2 * MOST_MODES:
        raise TooManyModes(most_k2, MOST_MODES)
    indices = np.indices(counts.astype(int).tolist()).reshape(len(steps), -1).T
    k2 = ((indices * steps) ** 2).sum(axis=1)
    return indices[k2 <= reach**2], k2[k2 <= reach**2]


def box_modes(size: Sequence[float], most_k2: float, periodic: Collection[int] = ()) -> list[Mode]:
    steps = _steps(size, periodic)
    indices, k2 = _lattice(steps, most_k2, 2.001 * steps.min())
    modes = grouped(k2, 1e-12, indices)
    if not periodic:
        return modes
    return [
        replace(mode, multiplicity=sum(_copies(index, periodic) for index in mode.indices))
        for mode in modes
    ]


def _copies(index: Sequence[int], axes: Collection[int]) -> int:
    return 1 << sum(index[axis] != 0 for axis in axes)


def directed_modes(
    size: Sequence[float], most_k2: float, periodic: Collection[int], uneven: Collection[int]
) -> list[Mode]:
    """One for each wave vector and its mirror images. Along the `uneven` axes its signs matter."""
    steps = _steps(size, periodic)
    beyond = float(np.clip(steps.max(), 2 * steps.min(), 30 * steps.min()))
    indices, k2 = _lattice(steps, most_k2, 1.001 * beyond)
    modes, even = [], [axis for axis in periodic if axis not in uneven]
    for row in np.lexsort((*-indices.T[::-1], k2)):
        index = indices[row].tolist()
        turned = sorted(axis for axis in uneven if index[axis])
        copies = _copies(index, even + turned[:1])
        signs = ((i, -i) if axis in turned[1:] else (i,) for axis, i in enumerate(index))
        modes += [Mode(float(k2[row]), copies, (each,)) for each in itertools.product(*signs)]
    return modes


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
    box: tuple[float, ...] = ()
    periodic: tuple[int, ...] = ()
    warnings: list[str] = field(default_factory=list)

    @property
    def walls(self) -> tuple[int, ...]:
        """The axes of a box that do not wrap."""
        return tuple(axis for axis in range(len(self.box)) if axis not in self.periodic)

    def fitting(
        self, system: UniformSystem, states: Array, linear: Linearization, is_interior: bool
    ) -> Spectrum | None:
        """None, and a warning, if the eigenfunctions at these states are not those of -Δ."""
        axes = range(system.model.axes)
        uneven = [a for a in axes if not linear.is_even_in(a) or system.carries_along(a, states)]
        if self.box and (blocked := ["xyz"[axis] for axis in uneven if axis in self.walls]):
            cause = f"drift or oblique transport meets the walls across {' and '.join(blocked)}"
        elif not self.box and (uneven or linear.is_directed):
            cause = "the transport has a direction, and the domain is no box"
        elif linear.is_directed:
            return partial(directed_modes, self.box, periodic=self.periodic, uneven=uneven)
        else:
            return self.positive if is_interior else self.boundary
        note = (
            f"{cause}, so the domain's modes are no plane waves. What follows holds for an "
            "unbounded domain; `steady` and `continue` treat this one."
        )
        if note not in self.warnings:
            self.warnings.append(note)
        return None

    def wave_vectors(self, modes: Sequence[Mode]) -> Array:
        """Off a box, only their length has a meaning."""
        if not self.box:
            return np.sqrt([[mode.k2] for mode in modes])
        return np.array([mode.indices[0] for mode in modes]) * _steps(self.box, self.periodic)
