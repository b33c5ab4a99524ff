"""The dispersion relation: a wave grows with the eigenvalues of L(k), in its fastest direction."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crossdiff.analysis import roots, waves
from crossdiff.analysis.linearization import Linearization
from crossdiff.arrays import Array

# A real part below this fraction of the largest eigenvalue of J is zero to round-off.
NEUTRAL = 1e-10
# The decades of k² searched on either side of those where reaction and diffusion balance.
_DECADES = 5
# Entries up to this many times a matrix's size cost no accuracy that matters.
_BALANCED = 100
# A search may end where the kinetics have faded to the last floats. No k² is taken below this.
_FAINT = 1e-250
# The points of a grid of k², and the most extrema of one eigenvalue on it that are located.
_POINTS, _MOST_EXTREMA = 240, 6


@dataclass(frozen=True)
class Band:
    """The growth rate is positive for k² in (low, high), and is largest at `fastest`."""

    low: float
    high: float
    fastest: float
    rate: float
    oscillatory: bool
    frequency: float = 0.0
    speed: float | None = None
    """Of the fastest wave's crests, along `direction`. None if that wave is uniform."""
    direction: tuple[float, ...] | None = None
    """Its unit wave vector, with a positive first component; None if all directions are alike."""


def eigenvalues(linear: Linearization, k2: ArrayLike) -> NDArray[np.complex128]:
    """On the last axis, by descending real part. With delays, only the first."""
    k, linear = np.sqrt(np.asarray(k2, dtype=float)), linear.for_waves
    vectors = waves.fastest_waves(linear, k.ravel())
    if linear.is_plain:
        values = np.sort(np.linalg.eigvals(linear.evolution(vectors)).astype(complex))[..., ::-1]
    else:
        values = waves.rates(linear, vectors)
    return values.reshape(*k.shape, values.shape[-1])


def growth_rate(linear: Linearization, k2: ArrayLike) -> Array:
    """Largest real part of the eigenvalues."""
    return eigenvalues(linear, k2)[..., 0].real


def uniform_eigenvalues(linear: Linearization) -> NDArray[np.complex128]:
    """Those at k = 0 that no conserved mass forces to zero, by descending real part."""
    if linear.has("delay") and linear.uniform.size:
        return roots.listed(roots.uniform_loop(linear))[0][0]
    return np.sort(np.linalg.eigvals(linear.uniform).astype(complex))[..., ::-1]


def neutral_rate(linear: Linearization) -> float:
    return NEUTRAL * float(np.abs(np.linalg.eigvals(linear.uniform)).max(initial=0))


def runs_away(linear: Linearization) -> NDArray[np.bool_]:
    """By state, whether ever shorter waves grow ever faster."""
    if linear.slaved or linear.is_directed:
        return waves.short_waves_run_away(linear.without("delay"))
    return is_ill_posed(np.nan_to_num(linear.diffusion))


def is_ill_posed(diffusion: Array) -> NDArray[np.bool_]:
    """Whether D (on the last two axes) makes ever shorter waves grow ever faster."""
    if diffusion.shape[-1] == 2:  # spares a call of LAPACK for each node of a mesh
        (a, b), (c, d) = np.moveaxis(diffusion, (-2, -1), (0, 1))
        own = abs(a) + abs(d)
        slack = 1e-12 * (own + np.sqrt(abs(b * c)))
        return np.asarray((a + d < -slack) | (a * d - b * c < -slack * own))
    values = np.linalg.eigvals(diffusion)
    return np.asarray(values.real.min(axis=-1) < -1e-12 * np.abs(values).max(axis=-1))


def _radius(matrix: Array) -> float:
    """The spectral radius of |matrix|: the least norm that it has in any units of the species."""
    return float(np.abs(np.linalg.eigvals(np.abs(matrix))).max())


def rate_and_spread(linear: Linearization) -> tuple[float, float]:
    """The sizes of J and of D, whatever the units of the species. Both are positive."""
    if not linear.is_plain:
        middle = np.sqrt(np.prod(waves.span(linear), keepdims=True))
        rate = float(waves.rate_scale(linear, middle)[0]) or 1.0
        return rate, rate / float(middle[0]) ** 2
    kinetics, diffusion = np.abs(linear.kinetics), np.abs(linear.diffusion)
    rate, spread = _radius(kinetics), _radius(diffusion)
    if rate and spread:
        return rate, spread

    # A strictly triangular matrix gets its size from the loops that it closes with the other.
    def through(matrix: Array, other: Array, size: float) -> float:
        paths = np.linalg.matrix_power(np.eye(len(other)) + other / size, len(other) - 1)
        return _radius(matrix @ paths) or 1.0

    spread = spread or through(diffusion, kinetics, rate or 1.0)
    return rate or through(kinetics, diffusion, spread), spread


def _balanced(kinetics: Array, diffusion: Array) -> Linearization:
    """Matrices of size 1, in units of the species in which no entry is much larger."""
    weights, sizes = np.maximum(np.abs(kinetics), np.abs(diffusion)), np.ones(len(kinetics))
    if weights.max() > _BALANCED:
        weights /= max(_radius(weights), 1)
        for _ in sizes:
            sizes = np.maximum(sizes, (weights * sizes).max(axis=1))
    return Linearization(kinetics, diffusion).in_units(sizes)


def bialternate(matrix: Array) -> Array:
    """The matrix whose eigenvalues are the sums λ_i + λ_j, i < j, of those of `matrix`."""
    i, j = np.triu_indices(matrix.shape[-1], 1)
    one, rows_i, rows_j = np.eye(matrix.shape[-1]), i[:, None], j[:, None]

    def wedge(a: Array, b: Array) -> Array:
        return a[..., rows_i, i] * b[..., rows_j, j] - a[..., rows_i, j] * b[..., rows_j, i]

    return wedge(matrix, one) + wedge(one, matrix)


def critical_k2(linear: Linearization, oscillatory: bool) -> NDArray[np.complex128]:
    """The k², complex ones too, at which an eigenvalue (or else the sum of two) is zero.

    For a plain linearization only.
    """
    if not linear.diffusion.any():
        return np.empty(0, complex)
    rate, spread = rate_and_spread(linear)
    balanced = _balanced(linear.kinetics / rate, linear.diffusion / spread)
    kinetics, diffusion = balanced.kinetics, balanced.diffusion
    # Any point that is no root serves as the shift; e makes a coincidence unlikely.
    shift = -math.e
    if oscillatory:
        kinetics, diffusion = bialternate(kinetics), bialternate(diffusion)
    try:
        inverses = np.linalg.eigvals(np.linalg.solve(kinetics - shift * diffusion, diffusion))
    except np.linalg.LinAlgError:  # singular at every k²
        return np.empty(0, complex)
    found = shift + 1 / inverses[np.abs(inverses * shift) > 1e-13]
    return np.asarray(found * (rate / spread), complex)


def wavenumber_grid(linear: Linearization) -> Array:
    """Values of k² from 0 up, with one at least between any two changes of stability."""
    if not linear.has_transport:
        return np.array([0.0, 1.0])  # any k² will do
    if not linear.is_plain:
        return _grid_with_extrema(linear)
    sizes = rate_and_spread(linear)
    spread = np.abs([*np.linalg.eigvals(linear.diffusion), *np.diag(linear.diffusion), sizes[1]])
    rate = float(np.abs(eigenvalues(linear, 0.0)).max()) or sizes[0]
    rate = max(rate, _FAINT * spread.max())
    low, high = rate / spread.max(), rate / spread[spread > 1e-13 * spread.max()].min()
    grid = np.geomspace(low * 10.0**-_DECADES, high * 10.0**_DECADES, _POINTS)
    # Stability changes only where an eigenvalue, or the sum of two, is zero.
    changes = [k2.real for kind in (False, True) for k2 in critical_k2(linear, kind) if k2.real > 0]
    middles = [(a + b) / 2 for a, b in itertools.pairwise(sorted(changes))]
    return np.array(sorted({0.0, *grid, *(m for m in middles if m < grid[-1])}))


def _grid_with_extrema(linear: Linearization) -> Array:
    """A band narrower than the grid lies at a peak, and a gap at a trough."""

    def peaks(heights: Array) -> Array:
        inner, sides = heights[1:-1], (heights[:-2], heights[2:])
        is_clear = inner > np.minimum(*sides) + noise_at(linear, grid)[1:-1]
        (found,) = np.nonzero((inner >= np.maximum(*sides)) & is_clear & (inner <= 0))
        highest = found[np.argsort(-inner[found])[:_MOST_EXTREMA]]
        return np.asarray(grid[np.add.outer(highest, [0, 2])])

    grid = waves.wavenumbers(linear, _POINTS) ** 2
    # A narrow peak may hide below a slow mode at both its neighbours. It is then just beside the
    # place where the second eigenvalue is highest.
    first, *lower = eigenvalues(linear, grid).real.T[:3]
    offsets = 1 + np.outer([-1, 1], np.geomspace(1e-7, 0.05, 24)).ravel()
    hidden = [
        offsets * _highest(partial(_ranked_rate, linear, rank, 1), ends)[0]
        for rank, heights in enumerate(lower, 1)
        for ends in peaks(heights)
        if (heights < first)[(grid >= ends[0]) & (grid <= ends[1])].any()
    ]
    grid = np.unique(np.concatenate([grid, *hidden]))
    growth = growth_rate(linear, grid)
    extrema = [
        _highest(partial(_ranked_rate, linear, 0, sign), ends)[0]
        for sign in (1, -1)
        for ends in peaks(sign * growth)
    ]
    return np.unique([0.0, *grid, *extrema])


def noise_at(linear: Linearization, k2: Array) -> Array:
    """Growth rates below this are round-off."""
    if linear.is_plain:
        return neutral_rate(linear) + 1e-15 * k2 * _radius(linear.diffusion)
    return neutral_rate(linear) + waves.ROUND_OFF * waves.rate_scale(linear, np.sqrt(k2))


def _ranked_rate(linear: Linearization, rank: int, sign: int, k2: Array) -> Array:
    return sign * eigenvalues(linear, k2)[:, rank].real


def _highest(function: Callable[[Array], Array], grid: Array) -> tuple[float, float]:
    for _ in range(9):
        values = function(grid)
        best = int(values.argmax())
        k2, value = float(grid[best]), float(values[best])
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
    return k2, value


def fastest_growth(linear: Linearization, grid: Array) -> tuple[float, float]:
    """The k² in the span of `grid` with the largest growth rate, and that rate."""
    return _highest(partial(growth_rate, linear), grid)


def unstable_bands(linear: Linearization) -> tuple[Band, ...]:
    """The intervals of k² that grow in some direction. `high` is infinite if all short waves do."""
    grid, linear = wavenumber_grid(linear), linear.for_waves
    growth, noise = growth_rate(linear, grid), noise_at(linear, grid)
    unstable, decays = np.concatenate([[False], growth > noise, [False]]), growth < -noise
    bands: list[Band] = []
    for first, after in np.flatnonzero(np.diff(unstable)).reshape(-1, 2):
        # A band that fades into round-off at an end of the grid has no edge there.
        from_zero = not first or not (linear.is_plain or decays[:first].any() or bands)
        endless = after == len(grid) or not (linear.is_plain or (growth[after:] <= 0).any())
        low = 0.0 if from_zero else _edge(linear, grid[first - 1], grid[first])
        high = math.inf if endless else _edge(linear, grid[after], grid[after - 1])
        inside = np.array(sorted({low, *grid[first:after], min(high, grid[-1])}))
        fastest, rate = fastest_growth(linear, inside)
        if not linear.is_plain and fastest < grid[1] and growth[0] > noise[0]:
            fastest = 0.0
        k = waves.forwards(waves.fastest_waves(linear, np.sqrt([fastest]))[0])
        moves = waves.motion(linear, k, waves.critical_rate(linear, k))
        bands.append(Band(low, high, fastest, rate, moves.frequency > 0, **vars(moves)))
    return tuple(bands)


def _edge(linear: Linearization, stable: float, unstable: float) -> float:
    for _ in range(11):
        points = np.linspace(stable, unstable, 33)
        grows = growth_rate(linear, points[1:]) > 0
        first = int(grows.argmax()) if grows.any() else len(grows) - 1
        stable, unstable = points[first : first + 2]
    return float(stable)
