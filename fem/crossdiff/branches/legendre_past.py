"""A disturbance's past over one lag τ, as a Legendre series: u(t - θ τ) = Σ a_i p_i(θ).

The p_i are orthonormal on (0, 1), and τ a' = A a + b u. The delayed value c·a is then u times the
Padé approximant of exp(-λ τ), which is below 1 wherever Re λ > 0, so it adds no growth of its own.
a_0 is the mean of the past, and its balance is exact.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array

# The approximant is wanted to this; far to the left, round-off allows little more.
_EXACT = 1e-10
MOST_TERMS = 160


@cache
def _generator(terms: int) -> tuple[Array, Array, Array]:
    """A, b and c."""
    row, column = np.indices((terms, terms))
    ends = np.sqrt(2 * np.arange(terms) + 1.0)
    signs = np.where(row < column, -1.0, (-1.0) ** (row - column + 1))
    return np.outer(ends, ends) * signs, ends * (-1.0) ** np.arange(terms), ends


def miss(terms: int, z: NDArray[np.complex128]) -> Array:
    """The approximant's error at each z = λ τ; relative where exp(-z) exceeds 1."""
    matrix, feed, end = _generator(terms)
    found = np.linalg.solve(z[:, None, None] * np.eye(terms) - matrix, feed) @ end
    exact = np.exp(-np.maximum(z.real, -200) - 1j * z.imag)
    return np.asarray(np.abs(found - exact) / np.maximum(np.abs(exact), 1))


def terms_for(corners: NDArray[np.complex128]) -> int | None:
    """So many serve within these values of λ τ. None if that is too many."""
    terms = 2 + int(np.abs(corners.imag).max() / 2)
    wanted = _EXACT * np.exp(-np.minimum(corners.real, 0) / 2)
    while terms <= MOST_TERMS:
        if (miss(terms, corners) < wanted).all():
            return terms
        terms += 1 + terms // 8
    return None


class ShiftedPast:
    """Solves (shift - A/τ) a - b u/τ = given, as a = `resolvent` given + `feed` u."""

    def __init__(self, terms: int, lag: float, shift: float) -> None:
        matrix, feed, self.end = _generator(terms)
        inverse = np.linalg.inv(shift * lag * np.eye(terms) - matrix)
        self.resolvent, self.feed = lag * inverse, inverse @ feed
        self.weight = float(self.end @ self.feed)
        """That of u in the delayed value."""
