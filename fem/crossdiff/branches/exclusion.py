"""Shows that a region holds no eigenvalue but the known ones, without finding those around it.

After j steps of Arnoldi's method on T from v, the next vector is p(T) v, where p has the Ritz values
as its roots. A left eigenvector w for θ thus has |w·v| ≤ 1/|p(θ)|. If no root lies in the region and
|p| is very large on its boundary, an eigenvector there would have to be all but absent from v, which
is random. This needs the Hessenberg matrix, which SLEPc's solvers keep to themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array

type Complex = NDArray[np.complex128]

# The chance that the random start hides an eigenvalue.
_CHANCE = 1e-7
_MOST_STEPS, _BETWEEN_TESTS, _MOST_STARTS = 180, 4, 12
_SAMPLES = 200


@dataclass(frozen=True)
class Region:
    """The part of a disc about the real `centre` that lies right of `edge`, up to ±i `frequency` there."""

    centre: float
    edge: float
    frequency: float

    @property
    def radius(self) -> float:
        return float(np.hypot(max(self.centre - self.edge, 0), self.frequency))

    def holds(self, values: Complex) -> NDArray[np.bool_]:
        return (values.real >= self.edge) & (np.abs(values - self.centre) <= self.radius)

    def boundary(self, values: Complex) -> Complex:
        """Points on its upper half, with those nearest to the `values` among them."""
        shares = np.linspace(0, 1, _SAMPLES)
        heights = np.append(self.frequency * shares**2, np.abs(values.imag))
        angles = np.append(np.pi * shares, np.abs(np.angle(values - self.centre)))
        arc = self.centre + self.radius * np.exp(1j * angles)
        side = self.edge + 1j * heights[heights <= self.frequency]
        return np.append(side, arc[arc.real >= self.edge])


@dataclass(frozen=True)
class Exclusion:
    """`apply` is T, with the eigenvalues `rate`/(`shift` - λ), on this rank's part of a vector."""

    apply: Callable[[Array], Array]
    shift: float
    rate: float
    tolerance: float
    comm: Any

    def completed(
        self, region: Region, values: Complex, vectors: list[Array], generator: np.random.Generator
    ) -> tuple[Complex, list[Array]] | None:
        """These eigenvalues and vectors, with all that they lack in the region. None if that stays open."""
        known = self._extended(np.zeros((0, len(vectors[0]))), vectors)
        for _ in range(_MOST_STARTS):
            missed = self._missed(region, known, generator.normal(size=known.shape[1:]))
            if missed is None:
                return None
            if not missed:
                return (values, vectors) if len(known) == len(vectors) else self._pairs(known)
            known = self._extended(known, missed)
        return None

    def _orthogonal(self, basis: Array, vector: Array) -> tuple[Array, Array]:
        """The unit vector that is left, and the parts along the basis and along it."""
        parts = np.zeros(len(basis))
        for _ in range(2):
            parts += (more := self.comm.allreduce(basis @ vector))
            vector = vector - more @ basis
        size = np.sqrt(self.comm.allreduce(vector @ vector))
        return vector / size, np.append(parts, size)

    def _extended(self, basis: Array, vectors: list[Array]) -> Array:
        whole = np.vstack([basis, vectors])
        for row in range(len(basis), len(whole)):
            whole[row] = self._orthogonal(whole[:row], whole[row])[0]
        return whole

    def _missed(self, region: Region, known: Array, start: Array) -> list[Array] | None:
        """Vectors that add eigenvalues of the region to the `known` invariant space; none if there are none."""
        first, hessenberg = len(known), np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        basis = np.empty((first + _MOST_STEPS + 1, len(start)))
        basis[:first], (basis[first], parts) = known, self._orthogonal(known, start)
        # The start has a part of about 1 along any unit vector, and has been divided by its length.
        enough, found = np.log(parts[-1] / _CHANCE), []
        for steps in range(1, _MOST_STEPS + 1):
            end = first + steps
            basis[end], parts = self._orthogonal(basis[:end], self.apply(basis[end - 1]))
            hessenberg[: steps + 1, steps - 1] = parts[first:]
            if not (np.isfinite(parts).all() and parts[-1] > 0):
                return None
            if steps % _BETWEEN_TESTS:
                continue
            roots, shapes = np.linalg.eig(hessenberg[:steps, :steps])
            values = self.shift - self.rate / (roots + 0j)
            inside = region.holds(values)
            is_exact = inside & (parts[-1] * np.abs(shapes[-1]) < self.tolerance * np.abs(roots))
            found = real_vectors(roots[is_exact], shapes[:, is_exact])
            if inside.any() and (is_exact == inside).all():
                break
            if not inside.any():
                places = self.rate / (self.shift - region.boundary(values))
                least = np.log(np.abs(places[:, None] - roots)).sum(axis=1).min()
                if least - np.log(hessenberg.diagonal(-1)[:steps]).sum() > enough:
                    return []
        return [shape @ basis[first:end] for shape in found] or None

    def _pairs(self, basis: Array) -> tuple[Complex, list[Array]]:
        """The eigenvalues and eigenvectors of an invariant space."""
        projected = self.comm.allreduce(np.array([basis @ self.apply(row) for row in basis]).T)
        roots, shapes = np.linalg.eig(projected)
        values = self.shift - self.rate / (roots + 0j)
        return values, [shape @ basis for shape in real_vectors(roots, shapes)]


def real_vectors(roots: Any, shapes: Any) -> list[Array]:
    """A pair is spanned by the real part of one, and the imaginary part of the other."""
    return [v.imag if root.imag < 0 else v.real for root, v in zip(roots, shapes.T, strict=True)]
