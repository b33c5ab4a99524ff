"""The first Lyapunov coefficient at a Hopf point of any steady state.

On the centre manifold, u = u* + z q + c.c. + (z² h₂₀/2 + c.c.) + |z|² h₁₁ and z' = (iω + c₁|z|²) z, with

    T(2iω) h₂₀ = B(q, q),    T(0) h₁₁ = B(q, q̄),
    c₁ = p·(C(q, q, q̄)/2 + B(q, h₁₁) + B(q̄, h₂₀)/2) / p·T'(iω) q,    l1 = Re c₁ / ω.

B and C are the second and third derivatives of F, here by differences of its Jacobian. The mean of
|q|² over the domain, summed over the species, is 1, which on a uniform state is `scan`'s convention.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Tracer
from crossdiff.branches.characteristic import Characteristic, CharacteristicSolver
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.patterns import is_uniform
from crossdiff.branches.reduction import Reduction, kernel_near
from crossdiff.errors import SolverError
from crossdiff.linear.factorization import iterates

# The relative steps of the differences, which are tried until two agree to the share below.
_STEPS, _AGREED = 4e-3 / 4.0 ** np.arange(5), 1e-3
# Terms that cancel to this share of their size leave no sign.
_CANCELLED = 1e-6


def first_lyapunov_coefficient(tracer: Tracer, crossing: Crossing) -> float | None:
    """Of the travelling wave, where a symmetry doubles the point. None at other multiple points.

    Raises `SolverError` with the reason if there should be one, and it cannot be had.
    """
    system, point, count = tracer.system, crossing.point, len(crossing.critical) // 2
    state = tracer.state(point.position)
    is_doubled = len(tracer.borders.at(state).moved) < len(tracer.borders.motions)
    if count != 1 and not (count == 2 and is_doubled):
        return None
    if iterates(system):
        raise SolverError("it needs a factorisation, for which the mesh is too large")
    form, before = _NormalForm(tracer, crossing, state), np.inf
    for step in _STEPS:
        with np.errstate(all="ignore"):
            terms = form.terms(step)
        value, size = terms.real.sum(), np.abs(terms).sum()
        # The error falls with the square of the step.
        if (change := abs(value - before)) <= _AGREED * abs(value) + _CANCELLED * size:
            if abs(value) <= max(change, _CANCELLED * size):
                break
            return float((value + (value - before) / 15) / form.frequency)
        before = value
    raise SolverError("it vanishes, or the equations have no third derivative there")


class _NormalForm:
    def __init__(self, tracer: Tracer, crossing: Crossing, state: Array) -> None:
        self.tracer, self.system, self.state = tracer, tracer.system, state
        spectrum, critical = crossing.point.spectrum, list(crossing.critical)
        self.frequency, self.rate = abs(spectrum.values[critical[0]].imag), spectrum.rate
        self.border = border = tracer.borders.at(state)
        self.unbordered = replace(border, columns=border.columns[:0], rows=border.rows[:0])
        self.operator = Characteristic(tracer.borders)
        self.solvers = [CharacteristicSolver(self.operator, parts) for parts in (1, 2)]
        vectors = np.array([spectrum.vectors[index] for index in critical])
        kernel = kernel_near(self.system, vectors, len(critical) // 2, tracer.scales)
        self.operator.set(state, self.frequency**2, self.unbordered)
        reduction = Reduction(self.solvers[1], kernel, tracer.scales, self.rate)
        self._factored: set[float | None] = set()
        right, left = (
            np.array([1, 1j * self.frequency]) @ side for side in (reduction.right, reduction.left)
        )
        overlaps = self._sum(left @ np.transpose([*map(self._slope, right)]))
        blend = self._one_wave(right)
        self.q = blend @ right
        self.p = blend.conj() @ np.linalg.solve(overlaps, left) / np.vdot(blend, blend)

    def _sum(self, values: Any) -> Any:
        return self.system.comm.allreduce(values)

    def _species(self, vector: Any) -> Any:
        return vector.reshape(-1, self.system.width)[:, : len(self.system.case.species)]

    def _one_wave(self, right: Any) -> Any:
        """The combination that is q. Of two, that with ∫ q² = 0 goes as exp(i k·x)."""
        system, fields = self.system, np.array([*map(self._species, right)])
        blend = np.ones(1, complex)
        if len(right) == 2:
            sizes = self._sum(np.einsum("n,ins->s", system.weights, np.abs(fields) ** 2))
            own = fields[..., (sizes / self.tracer.scales[: len(sizes)] ** 2).argmax()]
            (a, b), (_, c) = self._sum(own * system.weights @ own.T)
            roots = np.roots([a, 2 * b, c] if abs(a) > abs(c) else [c, 2 * b, a])
            blend = np.array([roots[0], 1] if abs(a) > abs(c) else [1, roots[0]])
        squares = (np.abs(np.tensordot(blend, fields, 1)) ** 2).sum(axis=1, keepdims=True)
        mean = system.integral(squares)[0] / system.measure
        if system.space.grid and is_uniform(system, self.state) and not system.has_fixed:
            # As in `scan`, each of the plane waves that make up a product of cosines has length 1.
            mean /= 2 ** round(np.log2(system.largest(squares)[0] / mean))
        return blend / np.sqrt(mean)

    def _times(self, vector: Any, frequency: float) -> Any:
        image = self.operator.apply(np.array([vector.real, vector.imag / frequency]))
        return image[0] + 1j * frequency * image[1]

    def _slope(self, vector: Any) -> Any:
        """T'(iω) times it."""
        images, step = [], 1e-5 * self.frequency
        for frequency in (self.frequency + step, self.frequency - step):
            self.operator.set(self.state, frequency**2, self.unbordered)
            images.append(self._times(vector, frequency))
        return (images[0] - images[1]) / (2j * step)

    def _jacobian(self, change: Array, vectors: Any) -> Any:
        """∂F/∂u at the changed state, times each of the complex vectors."""
        self.operator.set(self.state + change.reshape(self.state.shape), None, self.unbordered)
        return -(self.operator.apply(vectors.real) + 1j * self.operator.apply(vectors.imag))

    def _derivatives(self, step: float, vectors: Any) -> tuple[Any, Any, Any]:
        """B(q, ·), B(q̄, ·) and C(q, q̄, ·) of each."""
        system, middle = self.system, self._jacobian(0 * self.q.real, vectors)
        sizes = system.largest(np.abs(self.q).reshape(self.state.shape)) / self.tracer.scales
        step /= sizes[: len(system.case.species)].max()
        (ahead, behind), (above, below) = (
            [self._jacobian(sign * step * part, vectors) for sign in (1, -1)]
            for part in (self.q.real, self.q.imag)
        )
        real, imaginary = (ahead - behind) / (2 * step), (above - below) / (2 * step)
        third = (ahead + behind + above + below - 4 * middle) / step**2
        return real + 1j * imaginary, real - 1j * imaginary, third

    def _solve(self, load: Array, square: float | None) -> tuple[Array, Array]:
        solver, none = self.solvers[len(load) - 1], self.border.rows[:0]
        self.operator.set(self.state, square, self.border if square is None else self.unbordered)
        if square not in self._factored:
            solver.factor(none, none, self.tracer.scales, self.rate)
            self._factored.add(square)
        return solver.solve(load, np.zeros((len(load), len(self.operator.rows))))

    def terms(self, step: float) -> Any:
        """Those of c₁."""
        twice, q = 2 * self.frequency, self.q
        (double,), (mean,), (cubic,) = self._derivatives(step, q[None])
        parts = self._solve(np.array([double.real, double.imag / twice]), twice**2)[0]
        (h11,), (forces,) = self._solve(mean.real[None], None)
        plain, conjugate, _ = self._derivatives(
            step, np.array([h11, parts[0] + 1j * twice * parts[1]])
        )
        terms = [cubic / 2, plain[0], conjugate[1] / 2]
        if moved := len(self.border.moved):  # the oscillation makes the pattern drift
            loads = self.tracer.borders.generators.loads
            turned = (loads(part.reshape(self.state.shape)) for part in (q.real, q.imag))
            speeds = forces[-moved:] @ self.border.moved
            terms.append(np.tensordot(speeds, next(turned) + 1j * next(turned), 1).ravel())
        return self._sum(np.array(terms) @ self.p)
