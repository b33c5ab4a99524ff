"""The states at the ends of a front or a pulse, and the linear waves on them.

Far away nothing varies along x, and a disturbance w(y) exp(nu x + λt) obeys

    λ M w = (A0 + nu A1 + nu² A2) w.

The matrices are the Jacobian's action on 1, x and x²/2 in the middle of a mesh that has two cells along
x. So they hold whatever the system does, and on a strip its walls and coefficients too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array, Indices
from crossdiff.branches.neutral.borders import negative_rates
from crossdiff.branches.waves.gathering import mass_matrix, whole_matrix
from crossdiff.case.case import Case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.problem import system_on
from crossdiff.discrete.space import Space
from crossdiff.errors import SolverError
from crossdiff.mesh.mesh_data import Layout
from crossdiff.model.elimination import eliminated
from crossdiff.model.kernels import Kernel, kernel_at
from crossdiff.runtime.ranks import THIS_RANK

type Complex = NDArray[np.complex128]

# Below this share of its size a field is absent, and below this share of its row an entry is zero.
_ABSENT, _ROUND_OFF = 1e-10, 1e-11
# An equilibrium is the one that is meant if it lies within this share of the fields' sizes.
_NEAR = 0.1
_SAMPLES, _MODES, _STEPS, _SETTLED = 60, 8, 80, 1e-13


@dataclass(frozen=True)
class EndState:
    """The matrices are over the nodes or the modes across, by `fields`; those that evolve come first."""

    values: Array
    """(nodes across, fields)."""
    tensors: Array
    """A0, A1 and A2."""
    mass: Array
    fields: Indices
    kernels: tuple[tuple[Kernel, Array], ...]
    """Each adds its factor on exp(nu x), times this matrix."""
    wavenumbers: Array
    """At which the waves are sampled."""

    def operator(self, nu: Complex) -> Complex:
        """(waves, unknowns, unknowns): L in λ w = L w."""
        whole = np.tensordot(np.vander(nu, 3, increasing=True), self.tensors, 1)
        for kernel, coupling in self.kernels:
            whole += kernel.on_exponentials(nu)[:, None, None] * coupling
        found = np.linalg.solve(self.mass, eliminated(whole, len(self.mass)))
        return np.nan_to_num(found, posinf=0, neginf=0)

    def rates(self, nu: Any) -> Complex:
        """(waves, branches), in the frame at rest."""
        return np.linalg.eigvals(self.operator(np.atleast_1d(nu).astype(complex)))

    @cached_property
    def top(self) -> tuple[complex, complex]:
        """The `peak` of the waves that are bounded."""
        return self.peak(0.0)

    def peak(self, growth: float) -> tuple[complex, complex]:
        """The nu with this real part whose λ is rightmost, and that λ."""
        from scipy.optimize import minimize_scalar

        k = self.wavenumbers
        heights = self.rates(growth + 1j * k).real.max(axis=1)
        best = int(np.argmax(heights >= heights.max() - _ROUND_OFF * abs(heights.max())))
        found = k[best]
        if 0 < best < len(k) - 1:
            found = minimize_scalar(
                lambda q: -self.rates(growth + 1j * q).real.max(),
                bounds=k[[best - 1, best + 1]],
                options={"xatol": 1e-5 * found},
            ).x
        rates = self.rates(nu := complex(growth, found))[0]
        return nu, complex(rates[rates.real.argmax()])

    @cached_property
    def parts(self) -> tuple["EndState", ...]:
        """The groups of fields that act on each other both ways. Each has a spectrum of its own."""
        from scipy.sparse.csgraph import connected_components

        entries = sum((np.abs(c) for _, c in self.kernels), np.abs(self.tensors).sum(axis=0))
        members = self.fields[:, None] == np.arange(self.values.shape[1])
        labels = connected_components(members.T @ (entries > 0) @ members, connection="strong")[1]
        groups = (np.flatnonzero(labels[self.fields] == label) for label in np.unique(labels))
        return tuple(self._part(own) for own in groups if (own < len(self.mass)).any())

    def _part(self, own: Indices) -> "EndState":
        evolving = own[own < len(self.mass)]
        return replace(
            self,
            tensors=self.tensors[:, own[:, None], own],
            mass=self.mass[evolving[:, None], evolving],
            fields=self.fields[own],
            kernels=tuple((kernel, each[own[:, None], own]) for kernel, each in self.kernels),
        )

    def drift(self, field: int) -> float | None:
        """The velocity that carries a field without diffusion; None for one with it."""
        own = np.flatnonzero(self.fields == field)
        if self.tensors[2, own].any():
            return None
        return -float(self.tensors[1, own, own].sum() / self.mass[own, own].sum())


class FarField:
    """Every rank has all of it. `sizes`, `rate` and `width` are those of the wave."""

    def __init__(
        self, case: Case, across: tuple[Array, ...], sizes: Array, rate: float, width: float
    ) -> None:
        assert case.domain is not None
        self.across, self.sizes, self.rate, self.width = across, sizes, rate, width
        size, origin = case.domain.size, case.domain.origin
        domain = replace(case.domain, size=(2 * width, *size[1:]), origin=(-width, *origin[1:]))
        layout = Layout((width * np.arange(-1.0, 2.0), *across))
        self._system = system = system_on(case, Space(domain, THIS_RANK, layout))
        places = system.space.node_lines()[1]
        self._rows = places[1] if across else np.zeros_like(places[0])
        fields = np.tile(np.arange(system.width), system.space.owned)
        self._slots = self._rows.repeat(system.width) * system.width + fields
        is_middle = (places[0] == system.space.degree).repeat(system.width)
        is_middle[system.fixed] = False
        self._middle = np.flatnonzero(is_middle)[np.argsort(fields[is_middle], kind="stable")]
        self._fields, self._matrix = fields[self._middle], system.matrix()
        self._masses = self._moments(mass_matrix(system, np.ones(len(fields)), self._matrix))

    def _moments(self, matrix: Any) -> Array:
        """The rows in the middle, on 1, x and x²/2 times each free unknown across."""
        system, rows = self._system, matrix[self._middle].toarray()
        x = system.space.points[:, 0].repeat(system.width)
        same = self._slots[:, None] == self._slots[self._middle]
        powers = (np.ones(len(x)), x, x**2 / 2)
        found = np.array([rows * power @ same for power in powers])
        bounds = np.array([np.abs(rows * power) @ same for power in powers])
        return np.asarray(found * (np.abs(found) > _ROUND_OFF * bounds))

    def _linearized(self, values: Array) -> EndState:
        system, state = self._system, values[self._rows]
        system.jacobian(0.0, system.vector(state), 0.0, self._matrix)
        tensors, count = -self._moments(whole_matrix(self._matrix)), self._evolving
        # The test function has a width, which the mass's second moment shows.
        spread = np.trace(self._masses[2]) / np.trace(self._masses[0])
        bound = np.abs(tensors[2]) + np.abs(spread * tensors[0])
        tensors[2] -= spread * tensors[0]
        tensors[2] *= np.abs(tensors[2]) > _ROUND_OFF**0.8 * bound
        k = np.append(0, np.geomspace(0.01, 100, _SAMPLES) / self.width)
        mass = self._masses[0, :count, :count]
        return EndState(values, tensors, mass, self._fields, self._kernels(state), k)

    @property
    def _evolving(self) -> int:
        return int(np.count_nonzero(self._fields < self._system.evolving))

    def _kernels(self, state: Array) -> tuple[tuple[Kernel, Array], ...]:
        system, found = self._system, []
        if not system.model.sums:
            return ()
        sums = system.inputs.sums
        slopes = sums.arguments.slopes_at(0.0, system.space.points[:1], state[:1], None)
        for (number, field), slope in zip(sums.arguments.entries, slopes, strict=True):
            coupling = np.zeros((system.width, system.width))
            coupling[sums.fields[number], field] = self._masses[0, 0, 0] * slope[0]
            shape = system.model.sums[number].shape
            found.append((kernel_at(shape, system.parameters, 1, np.inf), coupling))
        return tuple(found)

    def settled(self, parameters: Parameters, guess: Array, may_move: bool = False) -> EndState:
        """The equilibrium at `guess`, or if it `may_move` the one to which that relaxes."""
        self._system.set_parameters(parameters)
        found = self._relaxed(guess, lambda _: 1e-9)
        if found is None or (np.abs(found - guess) > _NEAR * self.sizes)[:, self._species].any():
            found = self._relaxed(guess, lambda n: max(3 / 1.4**n, 1e-9)) if may_move else None
        if found is None:
            raise SolverError("the state at one of its ends is no equilibrium.")
        end = self._linearized(found * (np.abs(found) > _ABSENT * self.sizes))
        return self._in_smooth_modes(end) if self.across else end

    def _in_smooth_modes(self, end: EndState) -> EndState:
        """Across a strip, only the least damped modes of the species that diffuse can matter."""
        from scipy.linalg import block_diag, eigh, orth

        rows, shapes = self._slots[self._middle] // self._system.width, []
        for field in range(self._system.evolving):
            if end.drift(field) is None:
                own = np.flatnonzero(end.fields == field)
                block = end.tensors[0][own[:, None], own]
                shapes.append(np.zeros((len(end.values), min(_MODES, len(own)))))
                modes = eigh(block + block.T, end.mass[own[:, None], own])[1][:, -_MODES:]
                shapes[-1][rows[own]] = modes / np.linalg.norm(modes, axis=0)
        if not shapes or self._system.model.inner:
            return end
        every = range(self._system.width)
        bases = [orth(np.hstack(shapes)[rows[end.fields == field]], 1e-6) for field in every]
        basis, fields = block_diag(*bases), np.repeat(every, [each.shape[1] for each in bases])
        evolving = basis[: len(end.mass), fields < self._system.evolving]
        tensors, mass = basis.T @ end.tensors @ basis, evolving.T @ end.mass @ evolving
        return replace(end, tensors=tensors, mass=mass, fields=fields)

    @property
    def _species(self) -> slice:
        return slice(self._system.evolving)

    def _relaxed(self, guess: Array, shifts: Callable[[int], float]) -> Array | None:
        """Implicit steps, which keep what the kinetics conserve; long ones are Newton's."""
        system, values, slots = self._system, guess.copy(), self._slots[self._middle]
        values.ravel()[self._slots[system.fixed]] = system.fixed_values(0.0)
        for count in range(_STEPS):
            end = self._linearized(values)
            slopes = sum((kernel.mass * each for kernel, each in end.kernels), end.tensors[0])
            misses = negative_rates(system, values[self._rows])[self._middle]
            matrix = shifts(count) * self.rate * self._masses[0] - slopes
            try:
                change = np.linalg.solve(matrix, misses)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(change).all():
                return None
            values.ravel()[slots] -= change
            size = np.abs(change / self.sizes[self._fields])[: self._evolving].max()
            is_rest = np.abs(misses / self.sizes[self._fields])[: self._evolving].max()
            if size < _SETTLED or is_rest < _SETTLED * self.rate * self._masses[0].max():
                return values
            if size < 1e-9 and shifts(count) < 1e-3:
                return values
        return None
