"""The Taylor expansion of div G + f about an equilibrium, acting on plane waves."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis import waves as plane
from crossdiff.analysis.bifurcations.gradient_terms import GradientTerms
from crossdiff.analysis.dispersion import uniform_eigenvalues
from crossdiff.analysis.inputs import slope_of
from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

type Vector = NDArray[np.complex128] | Array

# An eigenvalue below this fraction of J's largest is zero: the harmonic is resonant.
_RESONANT = 1e-7
_ROUND_OFF = 1e-13
# Equations that a conserved mass makes redundant hold to this share of their terms.
_REDUNDANT = 1e-7
UNIFORM = np.zeros(3)


class Degenerate(ArithmeticError):
    """The normal form does not exist at this point; the message says why."""


@dataclass(frozen=True)
class Wave:
    """shape · exp(i k·x + i frequency t), with three components in k."""

    shape: Vector
    k: Array
    frequency: float = 0.0

    def conjugate(self) -> "Wave":
        return Wave(self.shape.conj(), -self.k, -self.frequency)


def _length(k: Array) -> Array:
    return np.asarray(np.linalg.norm(k, keepdims=True))


class Expansion:
    """m w' = F(u* + w) = L w + B(w, w)/2 + C(w, w, w)/6 + ..., over all fields."""

    def __init__(self, system: UniformSystem, state: Array) -> None:
        self.system, self.state, self.sizes = system, state, system.sizes(state)
        self.f = [system.kinetics(state, order) for order in range(4)]
        self.d = [system.transport(state, order) for order in range(3)]
        self.linearization, model = system.linearize(state), system.model
        self.arguments = {n: system.arguments(state, n) for n in (2, 3) if model.sums}
        self.m = 1.0 * (np.arange(system.size) < model.evolving)
        orders = (2, 3) if model.has_gradient_terms or any(model.downhill) else ()
        self.gradient_terms = {order: GradientTerms(system, state, order) for order in orders}
        tensors = (*self.f, *self.d, *(terms.values for terms in self.gradient_terms.values()))
        if not (all(np.isfinite(t).all() for t in tensors) and self.linearization.is_finite):
            raise Degenerate("the equations have no third derivative here")

    @cached_property
    def _uniform_rates(self) -> Vector:
        return np.linalg.eigvals(self.linearization.uniform)

    def rate(self, k: Array = UNIFORM) -> float:
        """Beside which an eigenvalue at this wave vector is small."""
        rate = float(np.abs(self._uniform_rates).max(initial=0))
        if self.linearization.is_plain or not k.any():
            return rate
        return max(rate, plane.rate_scale(self.linearization, np.linalg.norm(k, keepdims=True))[0])

    @property
    def is_unstable(self) -> bool:
        """Without diffusion, and not counting an eigenvalue that has been located on the axis."""
        rates = uniform_eigenvalues(self.linearization)
        return bool(rates.real.max(initial=0) > 1e-6 * self.rate())

    def is_even_in(self, axis: int) -> bool:
        parts = self.gradient_terms.values()
        return self.linearization.is_even_in(axis) and all(t.is_even_in(axis) for t in parts)

    def linear(self, k: Array, rate: complex = 0) -> Vector:
        return np.asarray(self.linearization.operator(k[None], rate)[0])

    def inertia(self, k: Array, rate: complex = 0) -> Vector:
        """M = ∂(λ m - L)/∂λ, which is m but for the delays."""
        matrix: np.ndarray = np.diag(self.m)
        if given := self.linearization.inputs:
            weights = given.lags * given.factors(_length(k), rate)[0]
            matrix = matrix.astype(weights.dtype)
            matrix[given.rows, :] = weights[:, None] * given.arguments
        return matrix

    def _departures(self, system: UniformSystem, k: Array, rate: complex = 0) -> Vector:
        """[field, input] = how far its factor on this wave is from its gain."""
        given = self.linearization.inputs
        if system is not self.system:
            given = system.linearize(self.state).inputs
        assert given is not None
        departures = given.factors(_length(k), rate) - given.gains
        return np.asarray(np.eye(system.size)[:, given.rows] * departures)

    def critical_pair(self, k: Array, eigenvalue: complex) -> tuple[Vector, Vector]:
        """The right eigenvector q, of length 1 in the species, and the left one p with p M q = 1.

        A uniform and steady one is that of the equations in which the masses are held.
        """
        whole, own = self.linear(k, eigenvalue), list(range(self.system.model.evolving))
        if not (k.any() or eigenvalue):
            whole, own = self.system.balance(self.state, 1), list(self.system.free)
        rest, sizes = [i for i in range(len(whole)) if i not in own], self.sizes[own]
        inverse = np.linalg.inv(whole[np.ix_(rest, rest)])
        follows, feeds = -inverse @ whole[np.ix_(rest, own)], whole[np.ix_(own, rest)]
        reduced = whole[np.ix_(own, own)] + feeds @ follows
        left, _, right = np.linalg.svd(in_units(reduced, sizes) - eigenvalue * np.eye(len(own)))
        # Round-off in a species with large units would pass for the whole vector.
        p, q = (np.where(np.abs(v) > _ROUND_OFF, v.conj(), 0) for v in (left[:, -1], right[-1]))
        values = np.sort(np.abs(np.linalg.eigvals(reduced) - eigenvalue))
        rate = self.rate(k) if self.linearization.is_plain else self.rate(k) * 1e-3
        if len(values) > 1 and values[1] <= 1e-5 * max(rate, values[-1] * 1e-3):
            raise Degenerate("the critical eigenvalue is not simple")
        p, q, order = p / sizes / (p @ q), q * sizes, np.argsort(own + rest)
        p, q = np.append(p, -p @ feeds @ inverse)[order], np.append(q, follows @ q)[order]
        if self.system.model.delays and (k.any() or eigenvalue):
            p = p / (p @ self.inertia(k, eigenvalue) @ q)
        length = np.linalg.norm(q[: len(self.system.model.species)])
        return p * length, q / length

    def form(self, *waves: Wave) -> Vector:
        """B or C of the waves: the shape of the wave whose k is the sum of theirs."""
        total, order = sum((wave.k for wave in waves), UNIFORM), len(waves)
        result: Vector = self.f[order]
        if self.arguments:  # the argument of a delay is linear
            result = result + np.tensordot(
                self._departures(self.system, total), self.arguments[order], 1
            )
        for wave in waves:
            result = result @ wave.shape
        for *inside, differentiated in (np.roll(np.array(waves), i) for i in range(order)):
            flux = self.d[order - 1]
            for wave in inside:
                flux = flux @ wave.shape
            result = result - np.dot(total, differentiated.k) * (flux @ differentiated.shape)
        if terms := self.gradient_terms.get(order):
            result = result + terms.of([wave.shape for wave in waves], [wave.k for wave in waves])
        return result

    def response(self, forcing: Vector, k: Array, frequency: float = 0) -> Wave:
        """The wave w with (i frequency m - L) w = forcing. A uniform and steady one has no mass."""
        rate = 1j * frequency if frequency else 0
        matrix, pivots = rate * np.diag(self.m) - self.linear(k, rate), list(self.system.pivots)
        if k.any() or frequency:
            evolution = self.linearization.evolution(k[None], rate)[0]
            pivots, values = [], np.linalg.eigvals(evolution) - rate
        else:
            values = self._uniform_rates
        if np.abs(values).min(initial=np.inf) <= _RESONANT * self.rate(k):
            raise Degenerate("a harmonic of the critical mode is critical too")
        if not pivots:
            return Wave(self.solve(matrix, forcing), k, frequency)
        held = forcing.copy()
        held[pivots] = 0
        shape = self.solve(-self.system.balance(self.state, 1), held)
        terms = self.sizes * ((np.abs(matrix) @ np.abs(shape) + np.abs(forcing)) / self.sizes).max()
        if (np.abs(matrix @ shape - forcing) > _REDUNDANT * terms)[pivots].any():
            raise Degenerate("a pattern changes the mass that the kinetics conserve, so it drifts")
        return Wave(shape, k)

    def solve(self, matrix: Vector, forcing: Vector) -> Vector:
        scaled = matrix * (self.sizes / self.sizes[:, None])
        return np.asarray(self.sizes * np.linalg.solve(scaled, forcing / self.sizes))

    def crossing_speed(
        self, parameter: str, k: Array, p: Vector, q: Vector, rate: complex = 0
    ) -> complex:
        """The critical eigenvalue's derivative by the parameter, as the equilibrium moves with it."""
        system, state = self.system, self.state
        if np.abs(self._uniform_rates).min(initial=np.inf) <= _RESONANT * self.rate():
            raise Degenerate("a harmonic of the critical mode is critical too")
        moved = self.solve(-system.balance(state, 1), system.balance(state, 0, parameter))
        direct = system.linearize(state, parameter).operator(k[None], rate)[0] @ q
        if given := self.linearization.inputs:
            departures = slope_of(
                lambda value: self._departures(system.at({parameter: value}), k, rate),
                system.parameters[parameter],
            )
            direct = direct + departures @ given.arguments @ q
        return complex(p @ (direct + self.form(Wave(q, k), Wave(moved, UNIFORM))))

    def cubic_terms(self, p: Vector, waves: list[Wave]) -> list[complex]:
        """What the sum of `waves`, all critical, feeds back to the first at third order."""
        first, terms = waves[0], []
        close = 1e-9 * np.linalg.norm(first.k)
        for a, b, c in itertools.product(waves, repeat=3):
            beat = a.frequency + b.frequency + c.frequency - first.frequency
            if (
                abs(beat) <= abs(first.frequency)
                and np.abs(a.k + b.k + c.k - first.k).max() <= close
            ):
                second = self.response(self.form(b, c) / 2, b.k + c.k, b.frequency + c.frequency)
                terms += [complex(p @ self.form(a, b, c)) / 6, complex(p @ self.form(a, second))]
        return terms


def significant_sum(terms: list[complex]) -> complex:
    """The sum, unless its real part is no more than the round-off of the terms."""
    total = sum(terms)
    if abs(total.real) <= 1e-8 * sum(map(abs, terms)):
        raise Degenerate("the cubic coefficient vanishes, so higher terms decide")
    return total
