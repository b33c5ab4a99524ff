"""The largest Floquet multipliers, without those that must be 1, and the verdict that they give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.orbits.monodromy import MOST_DIRECTIONS, Monodromy

type Complex = NDArray[np.complex128]

# All multipliers above the first size are wanted. Those below the second count as zero.
_LARGE, NEGLIGIBLE = 0.8, 1e-3
# A multiplier escapes a random probe with about this probability.
_ESCAPES = 0.01
# A modulus within this of 1 is on the unit circle.
_NEUTRAL = 1e-9
# A pair within this many half turns of the real axis is a double multiplier.
_REAL = 1e-6
_MOST_PROBES = 40
# Inexact products move a multiplier by up to this multiple of their accuracy.
_INEXACT, _WORST_CONDITION = 4, 8


@dataclass(frozen=True)
class Multipliers:
    """`values` descend in modulus. `complete` says that no other one is larger than the last."""

    values: Complex
    errors: Array
    complete: bool
    inexact: Array
    """The part of the errors that is the iteration's, and that no mesh would remove."""
    neutral: tuple[str, ...] = ()
    """The cause of each multiplier that must be 1. These are not among the `values`."""

    @property
    def heights(self) -> Array:
        """log |μ|."""
        return np.asarray(np.log(np.maximum(np.abs(self.values), 1e-300)))

    @property
    def mesh_errors(self) -> Array:
        """Two levels that are compared have an iteration each."""
        return np.maximum(self.errors - 4 * self.inexact, 0)

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(np.abs(self.values) > 1))

    @property
    def margins(self) -> Array:
        """The side of the unit circle is sure beyond this."""
        return np.maximum(_NEUTRAL, 2 * self.errors)

    @property
    def stable(self) -> bool | None:
        excess = np.abs(self.values) - 1
        if (excess > np.minimum(self.margins, 1)).any():
            return False
        return True if self.complete and (excess < -self.margins).all() else None


class Ritz:
    """The multipliers that the subspaces show. With m segments, the cyclic matrix has their m-th roots."""

    def __init__(self, monodromy: Monodromy, count: int, most: int) -> None:
        self.monodromy, cuts = monodromy, len(monodromy.segments)
        matrix, self._parts = monodromy.projected(monodromy.neutral)
        roots, vectors = np.linalg.eig(matrix) if len(matrix) else (np.zeros(0), matrix)
        turns = np.angle(roots) * cuts / np.pi
        turns[(turns < _REAL - 1) & (cuts == 1)] += 2
        chosen = np.flatnonzero((turns >= -_REAL) & (turns <= 1 + _REAL) & (roots != 0))
        found = []
        for index in chosen[np.argsort(-np.abs(roots[chosen]), kind="stable")]:
            with np.errstate(over="ignore", under="ignore"):
                size = min(np.abs(roots[index]) ** cuts, np.finfo(float).max)
            is_real = not _REAL < turns[index] < 1 - _REAL
            value = size * np.exp(1j * np.pi * turns[index])
            found += (
                [(value.real, index)] if is_real else [(value, index), (value.conjugate(), index)]
            )
        found = found[: min(part.stop - part.start for part in self._parts)]
        values = np.array([value for value, _ in found], complex)
        count = min(max(count, int((np.abs(values) > _LARGE).sum()) + 1), most, len(values))
        count += int(count < len(values) and values[count].imag < 0)
        indices = [index for _, index in found[:count]]
        self.values, self._roots = values[:count], roots[indices].astype(complex)
        self._vectors: Complex = vectors[:, indices].T.astype(complex)
        self._all, self._indices = vectors, indices

    def _combined(self, number: int, vectors: Complex, images: bool) -> Complex:
        segment, own = self.monodromy.segments[number], vectors[..., self._parts[number]]
        rows = (segment.images if images else segment.basis)[self.monodromy.neutral :]
        return np.asarray(own.real @ rows + 1j * (own.imag @ rows))

    def misses(self) -> tuple[list[Complex], Array]:
        """By segment, what each vector's image has outside the subspace; and the values' errors."""
        monodromy, found = self.monodromy, []
        for number, segment in enumerate(monodromy.segments):
            image = self._combined(number - 1, self._vectors, True)
            found.append(image - monodromy.total(image @ segment.basis.T) @ segment.basis)
        squares = monodromy.total(sum((np.abs(each) ** 2).sum(axis=1) for each in found))
        shares = len(found) * np.sqrt(squares) / np.abs(self._roots)
        return found, np.asarray(np.minimum(shares, 1e3) * np.abs(self.values))

    def conditions(self) -> Array:
        """How much more than its residual each value may err. Among copies that is overstated."""
        if not self._indices:
            return np.zeros(0)
        left = np.linalg.pinv(self._all)[self._indices]
        return np.asarray(np.clip(np.linalg.norm(left, axis=1), 1, _WORST_CONDITION))

    def path(self, factors: Complex) -> tuple[Array, Array]:
        """The start and the stages of the real disturbance that combines the vectors so."""
        monodromy, paths, starts = self.monodromy, [], []
        drift = np.zeros(monodromy.neutral)
        for number, segment in enumerate(monodromy.segments):
            vector = (factors * self._roots**number) @ self._vectors
            start = self._combined(number, vector, False).real
            starts.append(start + drift @ segment.basis[: len(drift)])
            paths.append(monodromy.path(number, starts[-1]))
            after = monodromy.following(number)
            drift = monodromy.total(after.basis[: len(drift)] @ (paths[-1][-1, -1] / after.units))
        return starts[0] * monodromy.segments[0].units, np.concatenate(paths)

    def real_path(self, index: int) -> tuple[Array, Array]:
        """Of a real multiplier, or of one of two that round-off has made a pair."""
        own = self._combined(0, self._vectors[index], False)
        turn = np.exp(-0.5j * np.angle(self.monodromy.total(own @ own)))
        turn *= 1j if min(self.values[index].imag, self._roots[index].imag) < 0 else 1
        return self.path(turn * np.eye(len(self.values))[index])


def leading_multipliers(
    monodromy: Monodromy, count: int, most: int, tolerance: float
) -> tuple[Multipliers, Ritz]:
    """At least `count`, and all that are large, up to the `most`.

    One Krylov sequence holds one vector of a multiple multiplier, so random probes follow each other
    until one finds nothing new.
    """
    known, complete = np.zeros(0), False
    for _ in range(_MOST_PROBES):
        floor = max(known[-1], NEGLIGIBLE) if len(known) else _LARGE
        _probe(monodromy, floor, 2 * most + 4)
        ritz, errors = _converged(monodromy, count, most, tolerance)
        sizes = np.maximum(np.abs(ritz.values), NEGLIGIBLE)
        is_whole = min(len(each.basis) for each in monodromy.segments) >= monodromy.dimension
        is_same = 0 < len(known) <= len(sizes) <= len(known) + 1 and bool(
            (sizes[: len(known)] <= known * (1 + 1e-3) + 10 * errors[: len(known)]).all()
        )
        if (complete := is_whole or is_same) or monodromy.directions >= MOST_DIRECTIONS:
            break
        known = sizes if len(sizes) else np.array([NEGLIGIBLE])
    if not monodromy.is_direct:
        errors = errors * ritz.conditions() + _INEXACT * monodromy.accuracy * np.maximum(
            np.abs(ritz.values), 1
        )
    is_cut = len(ritz.values) >= most and abs(ritz.values[-1]) > 1
    return Multipliers(ritz.values, errors, complete and not is_cut, errors), ritz


def _probe(monodromy: Monodromy, floor: float, most: int) -> None:
    """Follows a random vector outside the subspace, until any part that keeps the size `floor` has shown."""
    vector = monodromy.random()
    for _ in range(most):
        vector = monodromy.extend([vector]) / floor
        if not _ESCAPES < monodromy.length(vector) < 1e100:
            return


def _converged(monodromy: Monodromy, count: int, most: int, tolerance: float) -> tuple[Ritz, Array]:
    while True:
        ritz = Ritz(monodromy, count, most)
        misses, errors = ritz.misses()
        # Those far inside the unit circle decide nothing.
        sizes = np.abs(ritz.values)
        excess = errors / (tolerance * np.maximum(sizes, np.where(sizes > _LARGE, 1, 3)))
        before = sum(len(segment.basis) for segment in monodromy.segments)
        if not (excess > 1).any() or monodromy.directions >= MOST_DIRECTIONS:
            return ritz, errors
        own = [each[excess.argmax()] for each in misses]
        turn = np.exp(-0.5j * np.angle(monodromy.total(own[0] @ own[0])))
        vector = monodromy.extend([(turn * each).real for each in own])
        # Between two looks at a large matrix, several products cost little.
        for _ in range(before // 12 if monodromy.is_direct else 0):
            vector = monodromy.extend([vector / (monodromy.length(vector) or 1)])
        if sum(len(segment.basis) for segment in monodromy.segments) == before:
            return ritz, errors
