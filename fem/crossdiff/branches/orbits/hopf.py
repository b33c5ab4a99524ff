"""The small orbits that a steady state's complex eigenvalues suggest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import negative_rates
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.discrete.system import System

_STEPS, _STARTS = 10, 12
# Shapes whose ∫|q|⁴ agree to this share are one pattern in two places.
_SAME = 1e-3


def hopf_shapes(equations: OrbitEquations, state: Array, vectors: Sequence[Array]) -> list[Cycle]:
    """Oscillations Re(q exp(iωt)) of unit length. The real `vectors` span the q and their conjugates.

    Where symmetry makes the pair multiple, these are the q at which ∫|q|⁴ is least or greatest: on a
    ring, the travelling and the standing wave.
    """
    system, mesh = equations.system, np.linspace(0, 1, _STEPS + 1)
    units = np.tile(equations.scales, system.space.owned)
    tests = np.array(vectors) * np.tile(system.mass, system.space.owned) / units**2
    sizes = [(system.largest(np.abs(v / units).reshape(-1, system.width))).max() for v in vectors]
    basis, state = np.array(vectors) / np.array(sizes)[:, None], state.ravel()
    images = [
        (negative_rates(system, state - 1e-6 * v) - negative_rates(system, state + 1e-6 * v)) / 2e-6
        for v in basis
    ]
    moved, held = (
        system.comm.allreduce(tests @ np.transpose(each))
        for each in (images, equations.solvers.mass(basis))
    )
    values, ways = np.linalg.eig(np.linalg.solve(held, moved))
    shapes = ways.T[values.imag > 0] @ basis
    if len(shapes) > 1:
        fields = shapes.reshape(len(shapes), -1, system.width) / equations.scales
        liveliest = (system.integral((np.abs(fields) ** 2).sum(axis=0)) * system.mass).argmax()
        shapes = (
            np.array(extreme_combinations(system, fields[..., liveliest], system.weights)) @ shapes
        )
    found = []
    for shape in shapes:
        wave = Cycle.of(lambda t, q=shape: np.outer(np.exp(2j * np.pi * t), q).real, mesh, 0.0)  # type: ignore[misc]
        found.append(wave.times(1 / equations.norm(wave)))
    return found


def around(state: Array, shape: Cycle, frequency: float, value: float = 0.0) -> Cycle:
    """The steady state as an orbit of no amplitude."""
    values = np.broadcast_to(state.ravel(), shape.values.shape).copy()
    return Cycle(shape.mesh, values, float(np.log(2 * np.pi / frequency)), value)


def extreme_combinations(system: System, fields: Any, weights: Array) -> list[Any]:
    """The factors at which ∫|Σ factor field|⁴ is least or greatest for its norm; complex if the fields are."""
    from scipy.optimize import minimize

    count, is_complex = len(fields), np.iscomplexobj(fields)
    products = (fields[:, None] * fields.conj()).reshape(count**2, -1)
    second, fourth, total = (
        system.comm.allreduce(each)
        for each in (products @ weights, products * weights @ products.T, weights.sum())
    )

    def factors(parts: Array) -> Any:
        return parts[:count] + 1j * parts[count:] if is_complex else parts

    def peakedness(parts: Array, sign: float) -> float:
        pairs = np.outer(factors(parts), factors(parts).conj()).ravel()
        return float(sign * total * (pairs @ fourth @ pairs).real / abs(pairs @ second) ** 2)

    found: dict[float, Any] = {}
    starts = np.random.default_rng(0).normal(size=(_STARTS, count * (1 + is_complex)))
    for number, start in enumerate(starts):
        best = minimize(peakedness, start, args=((-1.0) ** number,), tol=1e-10)
        if all(abs(abs(best.fun) - known) > _SAME * known for known in found):
            found[abs(best.fun)] = factors(best.x)
    return [found[key] for key in sorted(found)]
