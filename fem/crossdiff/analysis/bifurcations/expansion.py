"""The Taylor expansion of div(D(u) ∇u) + f(u) about an equilibrium, acting on plane waves."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

type Vector = NDArray[np.complex128] | Array

# An eigenvalue below this fraction of J's largest is zero: the harmonic is resonant.
_RESONANT = 1e-7
_ROUND_OFF = 1e-13


class Degenerate(ArithmeticError):
    """The normal form does not exist at this point; the message says why."""


@dataclass(frozen=True)
class Wave:
    """shape · exp(i k·x)."""

    shape: Vector
    k: Array


class Expansion:
    """F(u* + w) = L w + B(w, w)/2 + C(w, w, w)/6 + ..."""

    def __init__(self, system: UniformSystem, state: Array) -> None:
        self.system, self.state, self.sizes = system, state, system.sizes(state)
        self.f = [system.kinetics(state, order) for order in range(4)]
        self.d = [system.diffusion(state, order) for order in range(3)]
        if not all(np.isfinite(tensor).all() for tensor in (*self.f, *self.d)):
            raise Degenerate("the equations have no third derivative here")

    @cached_property
    def rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.f[1])).max())

    @property
    def is_unstable(self) -> bool:
        """Without diffusion, and not counting an eigenvalue that has been located on the axis."""
        return bool(np.linalg.eigvals(self.f[1]).real.max() > 1e-6 * self.rate)

    def linear(self, k2: float) -> Array:
        return self.f[1] - k2 * self.d[0]

    def critical_pair(self, k2: float, eigenvalue: complex) -> tuple[Vector, Vector]:
        """The unit right eigenvector q, and the left one p with p @ q = 1."""
        matrix = in_units(self.linear(k2), self.sizes) - eigenvalue * np.eye(len(self.state))
        left, _, right = np.linalg.svd(matrix)
        # Round-off in a species with large units would pass for the whole vector.
        p, q = (np.where(np.abs(v) > _ROUND_OFF, v.conj(), 0) for v in (left[:, -1], right[-1]))
        p, q = p / self.sizes, q * self.sizes / np.linalg.norm(q * self.sizes)
        values = np.sort(np.abs(np.linalg.eigvals(self.linear(k2)) - eigenvalue))
        if len(values) > 1 and values[1] <= 1e-5 * max(self.rate, values[-1] * 1e-3):
            raise Degenerate("the critical eigenvalue is not simple")
        return p / (p @ q), q

    def form(self, *waves: Wave) -> Vector:
        """B or C of the waves: the shape of the wave whose k is the sum of theirs."""
        total, order = sum(wave.k for wave in waves), len(waves)
        result: Vector = self.f[order]
        for wave in waves:
            result = result @ wave.shape
        for *inside, differentiated in (np.roll(np.array(waves), i) for i in range(order)):
            flux = self.d[order - 1]
            for wave in inside:
                flux = flux @ wave.shape
            result = result - np.dot(total, differentiated.k) * (flux @ differentiated.shape)
        return result

    def response(self, forcing: Vector, k: Array, frequency: complex = 0) -> Wave:
        """The wave w with (frequency - L) w = forcing."""
        matrix = frequency * np.eye(len(self.state)) - self.linear(float(k @ k))
        if np.abs(np.linalg.eigvals(matrix)).min() <= _RESONANT * self.rate:
            raise Degenerate("a harmonic of the critical mode is critical too")
        return Wave(self.solve(matrix, forcing), k)

    def solve(self, matrix: Vector, forcing: Vector) -> Vector:
        scaled = matrix * (self.sizes / self.sizes[:, None])
        return np.asarray(self.sizes * np.linalg.solve(scaled, forcing / self.sizes))

    def crossing_speed(self, parameter: str, k2: float, p: Vector, q: Vector) -> complex:
        """The critical eigenvalue's derivative by the parameter, as the equilibrium moves with it."""
        system, state = self.system, self.state
        moved = self.response(system.kinetics(state, 0, parameter), np.zeros(1)).shape
        kinetics = system.kinetics(state, 1, parameter) + self.f[2] @ moved
        diffusion = system.diffusion(state, 0, parameter) + self.d[1] @ moved
        return complex(p @ (kinetics - k2 * diffusion) @ q)

    def cubic_terms(self, p: Vector, waves: list[Wave]) -> list[complex]:
        """What the sum of `waves`, all critical and steady, feeds back to the first at third order."""
        target, terms = waves[0].k, []
        close = 1e-9 * np.linalg.norm(target)
        for a, b, c in itertools.product(waves, repeat=3):
            if np.abs(a.k + b.k + c.k - target).max() <= close:
                second = self.response(self.form(b, c) / 2, b.k + c.k)
                terms += [complex(p @ self.form(a, b, c)) / 6, complex(p @ self.form(a, second))]
        return terms


def significant_sum(terms: list[complex]) -> complex:
    """The sum, unless its real part is no more than the round-off of the terms."""
    total = sum(terms)
    if abs(total.real) <= 1e-8 * sum(map(abs, terms)):
        raise Degenerate("the cubic coefficient vanishes, so higher terms decide")
    return total
