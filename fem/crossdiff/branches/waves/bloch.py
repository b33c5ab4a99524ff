"""The spectrum of a train on the whole line, from one wavelength L.

A disturbance that gains the factor exp(i q L) from one wavelength to the next has the same matrices,
with that factor in the entries which reach across the seam. The q from 0 to π/L give all of them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.growth_box import long_wave_rate
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.waves.far_field import Complex
from crossdiff.branches.waves.gathering import mass_matrix, whole_array, whole_matrix
from crossdiff.branches.waves.spectra import wave_box
from crossdiff.errors import SolverError

# A long wave has this share of the train's wavenumber.
_LONG = 2e-3
_SAMPLES, _FEWEST, _ROOM, _RESTARTS = 8, 12, 36, 4
# The shifts of a search fall by this factor.
_SCALE = 6.0


def _merged(known: Complex, more: Complex, shift: float) -> Complex:
    is_new = np.abs(more[:, None] - known).min(axis=1, initial=np.inf) > 1e-6 * shift
    return np.append(known, more[is_new])


class Bloch:
    """Every rank has all of it. `across` is the wavenumber along stripes that the train makes in a plane."""

    def __init__(self, borders: Borders, state: Array) -> None:
        from scipy import sparse

        self.system = system = borders.system
        space, work, border = system.space, system.matrix(), borders.at(state)
        self.length, self.neutral = space.domain.size[0], len(border.causes)
        self.wavenumber = 2 * np.pi / self.length
        self._state, self._is_covered = whole_array(system, state), True
        self._x = whole_array(system, space.points[: space.owned, 0])
        self._weights = whole_array(system, system.weights)
        self._free = np.ones(system.unknowns, bool)
        self._free[whole_array(system, system.fixed + space.first * system.width)] = False
        mass = mass_matrix(system, state, work)
        self._scalar_mass = mass[:: system.width][:, :: system.width]
        system.jacobian(0.0, system.vector(state), 0.0, work)
        borders.generators.add_to(work, -border.speeds)
        local = whole_matrix(work)
        for row, column, value in system.couplings(0.0):
            local += sparse.kron(self._scalar_mass, value * self._unit(row, column))
        self._local, self._mass = self._by_turns(local), self._by_turns(mass)
        self.rate = long_wave_rate(system, state)
        growth, frequency = wave_box(
            system, state, float(border.speeds @ borders.motions.shifts[:, 0])
        )
        self._shift = max(growth, frequency)
        carried = float(np.linalg.norm(border.speeds)) * self.wavenumber
        self._slowest = np.clip(2 * carried, self._shift / _SCALE**3, self._shift / 2)
        self._radius = np.hypot(self._shift, frequency)
        self._couplings = self._with_kernels(state)

    def _unit(self, row: int, column: int) -> Array:
        return np.outer(*np.eye(self.system.width)[[row, column]])

    def _with_kernels(self, state: Array) -> list[tuple[Any, Array, Array]]:
        """For each convolution and each field in its argument: its map, its block and the slopes."""
        system = self.system
        if not system.model.sums:
            return []
        system.inputs.linearize(0.0, system.vector(state))
        return [
            (linear, self._unit(w, field), whole_array(system, slope * np.ones(len(state))))
            for w, linear, slopes in system.inputs.sums.linearized
            if linear.width
            for field, slope in slopes
        ]

    @cached_property
    def _sideways(self) -> Callable[[float], Any]:
        """M D, with the diffusion that acts in every direction alike."""
        from scipy import sparse

        system, width = self.system, self.system.width
        function = system.nodal_function([*system.model.isotropic])
        blocks = function(0.0, np.zeros((len(self._x), 3)), self._state).T.reshape(-1, width, width)
        nodes = np.arange(len(blocks) + 1)
        spread = sparse.bsr_array((np.nan_to_num(blocks), nodes[:-1], nodes))
        return self._by_turns(sparse.kron(self._scalar_mass, np.eye(width)) @ spread)

    @property
    def makes_stripes(self) -> bool:
        """Whether the equations on the interval say what happens across it."""
        model = self.system.model
        is_plain = not self._couplings and not any(
            g.has(*model.slope_symbols) for g, *_ in model.flow
        )
        return self.system.space.dimension == 1 and is_plain and any(model.isotropic)

    def _by_turns(self, matrix: Any) -> Callable[[float], Any]:
        """The matrix for any q, on the free unknowns if it is not scalar."""
        x = self._x.repeat(matrix.shape[0] // len(self._x))
        if len(x) == len(self._free):
            matrix, x = matrix.tocsr()[self._free][:, self._free], x[self._free]
        own = matrix.tocsc()
        turns = np.round((x[own.indices] - x.repeat(np.diff(own.indptr))) / self.length)

        def twisted(q: float) -> Any:
            data = own.data * np.exp(1j * q * self.length * turns)
            return type(own)((data, own.indices, own.indptr), own.shape)

        return twisted

    def _matrices(self, q: float, across: float) -> tuple[Any, Any]:
        """-A and M of A w = λ M w."""
        from scipy import sparse

        whole = self._local(q) + across**2 * self._sideways(q) if across else self._local(q)
        if self._couplings:
            most = int(0.3 * self.length / np.diff(np.sort(self._x)).max()) + 1
            k = q + self.wavenumber * np.arange(-most, most + 1)
            waves = np.exp(1j * np.outer(self._x, k))
            tested = self._by_turns(self._scalar_mass)(q) @ waves
            for linear, block, slopes in self._couplings:
                parts = waves.conj().T * self._weights * slopes / self.length
                whole = whole - sparse.kron(
                    tested * linear.response(k**2) @ parts, sparse.coo_array(block)
                )
        return whole, self._mass(q)

    def _nearest(
        self, matrices: tuple[Any, Any], shift: float, count: int, outermost: bool = False
    ) -> Complex:
        """Those of the `count` nearest to the shift that converge; of a small matrix, all.

        The `outermost` are instead those with the largest |λ + shift|/|λ - shift|, which is above 1
        for just the ones that grow.
        """
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

        whole, mass = matrices
        factors, size = splu((shift * mass + whole).tocsc()), whole.shape[0]
        offset, room = outermost / (2 * shift), max(3 * count, _ROOM // (1 + (count < 4)))
        if size < 2 * room:
            inverses = np.linalg.eigvals(factors.solve(mass.toarray()))
        else:
            operator = LinearOperator(
                whole.shape, lambda x: factors.solve(mass @ x) - offset * x, dtype=complex
            )
            options = {
                "ncv": room,
                "tol": 1e-10,
                "maxiter": _RESTARTS,
                "return_eigenvectors": False,
            }
            try:
                start = np.random.default_rng(0).normal(size=size)
                inverses = eigs(operator, count, v0=start, **options) + offset
            except ArpackNoConvergence as partly:
                inverses = partly.eigenvalues + offset
        inverses = inverses[np.argsort(-np.abs(inverses))]
        return np.asarray(shift - 1 / inverses[np.abs(inverses) * shift > 1e-9])

    def values(self, q: float, fast_too: bool = True) -> Complex:
        """All that grow and some more, from right to left, in the train's frame.

        If the nearest few do not cover all that can grow, each scale of rates is searched in turn:
        the slowest one, and the `fast_too`.
        """
        matrices, shift = self._matrices(q, 0.0), self._shift
        found = (
            self._nearest(matrices, shift, _FEWEST) if self._is_covered else np.zeros(0, complex)
        )
        inside = int(np.count_nonzero(np.abs(found - shift) <= self._radius))
        self._is_covered = _FEWEST <= len(found) > inside
        found = found[: max(inside, _FEWEST) * self._is_covered]
        shift = shift if fast_too else min(shift, _SCALE * self._slowest * 0.99)
        while not self._is_covered:
            growing = self._nearest(matrices, shift, _FEWEST // 3, outermost=True)
            found = _merged(found, growing[growing.real > 0], shift)
            if (shift := shift / _SCALE) < self._slowest:
                found = _merged(found, self._nearest(matrices, shift, _FEWEST), shift)
                break
        if not len(found):
            raise SolverError("the train's Bloch eigenvalues did not converge.")
        return np.asarray(found[np.argsort(-found.real)])

    def from_zero(self, q: float, across: float = 0.0) -> Complex:
        """The eigenvalues that a symmetry or a mass puts at zero for q = 0."""
        found = self._nearest(self._matrices(q, across), 1e-6 * self.rate, self.neutral)
        if len(found) < self.neutral:
            raise SolverError("the train's Bloch eigenvalues did not converge.")
        return found[: self.neutral]

    def _long_waves(self, along: float, across: float) -> float:
        """D in Re λ = -D q², for the least stable of the eigenvalues that start from zero."""
        q = _LONG * self.wavenumber
        near, far = (self.from_zero(n * q * along, n * q * across).real.max() for n in (1, 2))
        return float(near - far) / (3 * q**2)

    def sideband(self) -> float:
        """The diffusion of the phase along x. Where it is negative, the train is Eckhaus unstable."""
        return self._long_waves(1, 0)

    def zigzag(self) -> float:
        """That along the stripes."""
        return self._long_waves(1e-9, 1)

    @property
    def least_diffusion(self) -> float:
        """What round-off makes of none."""
        return 1e-11 * self.rate / (_LONG * self.wavenumber) ** 2

    def scan(self) -> dict[float, Complex]:
        """By q: evenly spaced, and more around each peak of the growth rate."""
        from scipy.optimize import minimize_scalar

        places = (self.wavenumber / 2 * np.arange(1, _SAMPLES + 1) / _SAMPLES).tolist()
        # Fast modes are confined to the steep parts, and hardly feel q.
        found = {q: self.values(q, q == places[-1]) for q in places}

        def decay(q: float) -> float:
            return -float(found.setdefault(float(q), self.values(q, False))[0].real)

        heights = [found[q][0].real for q in places]
        for n in range(1, _SAMPLES - 1):
            if heights[n - 1] < heights[n] > heights[n + 1]:
                bounds, precision = (places[n - 1], places[n + 1]), places[0] / 30
                minimize_scalar(decay, bounds=bounds, options={"xatol": precision})
        return dict(sorted(found.items()))
