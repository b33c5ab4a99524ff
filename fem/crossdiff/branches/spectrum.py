"""The rightmost eigenvalues of ∂F/∂u x = λ M x, by SLEPc.

Shift and invert finds the eigenvalues nearest to a shift, which need not be the rightmost: a
complex pair far from the origin comes late. So the local coefficients give a box that holds every
eigenvalue that can grow, and eigenvalues are added until their disc covers that box.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError
from crossdiff.linear.factorization import Factorization
from crossdiff.model.symbols import derivative
from crossdiff.runtime.libraries import MPI, PETSc, SLEPc

_SPARE, _MOST_STABLE, _MOST = 4, 120, 1000
_SAMPLED_NODES = 48
_MARGIN = 1.15
# A real part below this share of the problem's rate is zero.
NEUTRAL = 1e-9


@dataclass(frozen=True)
class Spectrum:
    """`values` descend in real part. `complete` says that the disc covered the box."""

    values: NDArray[np.complex128]
    vectors: list[Array]
    rate: float
    complete: bool

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.values.real > 0))

    @property
    def stable(self) -> bool | None:
        top = self.values[0].real
        if top > NEUTRAL * self.rate:
            return False
        return True if self.complete and top < -NEUTRAL * self.rate else None


def growth_box(system: System, state: Array) -> tuple[float, float]:
    """Estimates of the largest real part, and of the largest frequency that can grow."""
    space, box = system.space, np.zeros(2)
    k2 = system.sample_k2[::3]
    drift = system.nodal_function([*system.model.drift]) if any(system.model.drift) else None
    for nodes, parameters in system.regional_nodes():
        if not len(nodes):
            continue
        every = np.nan_to_num(
            system.coefficients(0.0, space.points[nodes], state[nodes], parameters)
        )
        entries = every.reshape(len(every), -1)
        chosen = np.unique(
            [
                *entries.argmax(0),
                *entries.argmin(0),
                *range(0, len(every), len(every) // _SAMPLED_NODES + 1),
            ]
        )
        diffusion, kinetics = every[chosen].swapaxes(0, 1)
        values = np.linalg.eigvals(kinetics - k2[:, None, None, None] * diffusion)
        # Space can couple two species into an oscillation that no single point shows.
        coupling = np.sqrt(np.maximum(-kinetics * kinetics.swapaxes(1, 2), 0)).max()
        frequency = max(
            coupling, np.abs(values.imag[values.real > -np.abs(values.imag)]).max(initial=0)
        )
        growth = max(values.real.max(), kinetics.diagonal(axis1=1, axis2=2).max())
        spread = diffusion.diagonal(axis1=1, axis2=2)
        least = spread[spread > 0].min(initial=np.inf)
        at = space.points[nodes[chosen]], state[nodes[chosen]]
        if drift:  # waves that grow are no shorter than √(D/growth), and are carried along
            speed = np.abs(drift(0.0, *at, parameters) / (np.abs(at[1]).max() or 1)).max()
            frequency += speed * np.sqrt(max(growth, 0) / least)
        for condition, _ in system.fluxes:  # a feedback g' at a wall acts at the rate g'²/D
            own = system.case.species.index(condition.species)
            slopes = system.nodal_function(
                [derivative(condition.expression, u) for u in system.model.state_symbols]
            )
            feedback = np.nan_to_num(slopes(0.0, *at, parameters))
            feedback[own] = np.maximum(feedback[own], 0)
            growth += (rate := np.abs(feedback).max() ** 2 / least)
            frequency += rate * (system.width > 1)
        box = np.maximum(box, [growth, frequency])
    system.comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    return _MARGIN * float(box[0]), _MARGIN * float(box[1])


class Eigensolver:
    """Remembers how many eigenvalues the last state needed, as the next is usually alike."""

    def __init__(self, system: System) -> None:
        self.system, self._factors = system, Factorization(system)
        self._work, self._real, self._imaginary = (system.vector() for _ in range(3))
        sizes = ((system.space.owned * system.width, system.unknowns),) * 2
        self._operator = PETSc.Mat().createPython(sizes, self, comm=system.comm)
        self._count, self._distance = 2 * _SPARE, 1.0
        self._finite = system.unknowns - system.comm.allreduce(len(system.fixed))
        self._starts = 0

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.system.apply_mass(x, self._work)
        self._factors.solve_vector(self._work, y)

    def rightmost(self, state: Array, leading: int = 0, verify: bool = True) -> Spectrum:
        """All that grow, and the `leading` rightmost. `verify` looks for missed multiple ones."""
        system = self.system
        growth, frequency = growth_box(system, state.reshape(-1, system.width))
        rate = max(growth, frequency) or self._diffusive_rate(state)
        shift = max(growth, self._distance * frequency) or rate
        self._factors.factor(state, shift)
        count = max(self._count, leading + _SPARE)
        while True:
            values, vectors = self._nearest(shift, count, [])
            edge = min(0, np.sort(values.real)[::-1][: max(leading, 1)][-1]) if leading else 0
            radius = np.hypot(shift - edge, frequency)
            distances = np.abs(values - shift)
            complete = len(values) >= self._finite or np.count_nonzero(distances > radius) >= 2
            if complete or np.count_nonzero(values.real < 0) > _MOST_STABLE or count >= _MOST:
                break
            count = min(max(2 * count, len(values) + _SPARE), _MOST)
        # One Krylov space holds one vector of a multiple eigenvalue, unless round-off helps.
        while verify and complete and len(values) < self._finite - 2:
            more, theirs = self._nearest(shift, 1, vectors)
            if np.abs(more - shift).min() > radius:
                break
            values, vectors = np.append(values, more), vectors + theirs
        inside = np.abs(values - shift) <= radius
        self._count = int(np.count_nonzero(inside)) + _SPARE
        if np.count_nonzero(inside & (values.real < 0)) > 30:  # a flatter disc holds fewer
            self._distance = min(1.5 * self._distance, 6)
        order = np.lexsort((-values.imag, -values.real))
        return Spectrum(values[order], [vectors[i] for i in order], rate, bool(complete))

    def _diffusive_rate(self, state: Array) -> float:
        system, space = self.system, self.system.space
        blocks = system.coefficients(
            0.0, space.points[: space.owned], state.reshape(-1, system.width)
        )
        sizes = system.largest(np.abs(np.nan_to_num(blocks)).max(axis=(2, 3)))
        return float(sizes[0] / system.measure ** (2 / max(space.dimension, 1)) + sizes[1]) or 1.0

    def _nearest(
        self, shift: float, count: int, known: list[Array]
    ) -> tuple[NDArray[np.complex128], list[Array]]:
        """The eigenvalues nearest to the shift, with real vectors that span their invariant space."""
        system = self.system
        count = min(count, self._finite)
        solver = SLEPc.EPS().create(system.comm)
        solver.setOperators(self._operator)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(max(2 * count, count + 20), system.unknowns - len(known)))
        solver.setTolerances(1e-6 if known else 1e-10, 300)
        if known:
            solver.setDeflationSpace([system.vector(vector) for vector in known])
        self._starts += 1
        generator = np.random.default_rng([self._starts, system.comm.rank])
        solver.setInitialSpace(
            [system.vector(generator.normal(size=system.space.owned * system.width))]
        )
        try:
            solver.solve()
            found = solver.getConverged()
        except PETSc.Error:
            found = 0
        inverses, vectors = [], []
        for index in range(found):
            inverses.append(solver.getEigenpair(index, self._real, self._imaginary))
            vectors.append(
                np.array((self._imaginary if inverses[-1].imag < 0 else self._real).array_r)
            )
        solver.destroy()
        if found < count:
            raise SolverError("the eigenvalues did not converge.")
        # Prescribed boundary values give infinite eigenvalues.
        kept = [i for i, inverse in enumerate(inverses) if abs(inverse) > 1e-13 * abs(inverses[0])]
        return shift - 1 / np.array(inverses, complex)[kept], [vectors[i] for i in kept]
