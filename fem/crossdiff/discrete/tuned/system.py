"""The tuned path, for u_t = ΔP(u) + f(u): M u' = -K P(u) + M f(u), with P and f at the nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.data.fields import DataFields
from crossdiff.discrete.matrices import assemble_operators, boundary_mass
from crossdiff.discrete.space import Halo, Space
from crossdiff.discrete.system import System
from crossdiff.discrete.tuned.kernels import load_kernels, moving_fields
from crossdiff.model.symbols import derivative
from crossdiff.runtime.libraries import PETSc
from crossdiff.runtime.native.exchange import ghost_exchange
from crossdiff.runtime.native.shell_operator import CStep, ShellOperator, address_of
from crossdiff.runtime.native.structs import Struct


@dataclass(frozen=True)
class _Inflow:
    """The term B g(u) of a flux boundary, by the entries of the boundary's mass matrix B."""

    species: int
    rows: Indices
    positions: Indices
    columns: Indices
    weights: Array
    value: Callable[..., Array]
    slopes: Callable[..., Array]


class TunedSystem(System):
    path = "tuned"

    def __init__(self, case: Case, space: Space) -> None:
        super().__init__(case, space)
        self.lumped = space.is_tensor or space.dimension == 0
        self._operators = operators = assemble_operators(space)
        self.weights = operators.weights
        self.fields = fields = DataFields(case, space, at_nodes=True, lumped=self.lumped)
        kinetics = fields.within(case.model.kinetics)
        inflows = [fields.within([flux.expression], facets)[0] for flux, facets in self.fluxes]
        self._has_fields = bool(fields.names)
        self._places = self._halo(3 + len(fields.names))
        self._places.owned[:, :3] = space.points[: space.owned]
        self._places.update()
        self._kernels = load_kernels(
            case.model, kinetics, fields.names, self.lumped, bool(space.dimension), self.comm
        )
        moving = moving_fields(case.model.potential if space.dimension else None)
        pairs = np.zeros(
            (space.owned + len(operators.ghosts), moving + self.width * (not self.lumped))
        )
        self._blocks = self._halo(2 * self.width**2)
        self._parameter_values = np.zeros(len(case.model.parameters))
        self.set_parameters(case.parameters)
        matrices = operators.starts, operators.columns, operators.stiffness, operators.mass
        self._time, self._rate = np.zeros(1), np.zeros(1, np.int64)
        data = Struct(
            space.owned,
            *matrices,
            self._places.array,
            self._parameter_values,
            pairs,
            self._blocks.array,
            self._time,
            self._rate,
        )
        self._data = data.address
        update = ghost_exchange(self.comm, pairs, operators.ghosts)
        self._combination = [*update, CStep(self._kernels.combine, data)]
        self._directions = CStep(self._kernels.pair_direction, data)
        self._evaluate, self._apply_masses = (
            ShellOperator([CStep(first, data), *self._combination], self.fixed[:0], self.comm)
            for first in (self._kernels.pair_state, self._kernels.pair_mass)
        )
        self._inflows = [
            self._inflow(*flux, g) for flux, g in zip(self.fluxes, inflows, strict=True)
        ]
        self._inflow_slopes: list[Array] = []
        self._neighbours = self._halo(self.width) if self._inflows else None

    def _halo(self, width: int) -> Halo:
        return Halo(self.comm, self.space.owned, self._operators.ghosts, width)

    def _inflow(self, condition: Any, facets: Indices, inflow: sympy.Expr) -> _Inflow:
        rows, global_columns, weights = boundary_mass(self.space, facets)
        positions = self._operators.positions(rows, global_columns)
        columns = self._operators.columns[positions]
        slopes = [derivative(inflow, u) for u in self.model.state_symbols]
        return _Inflow(
            self.model.fields.index(condition.species),
            *(rows, positions, columns, weights),
            self.nodal_function([inflow], self.fields.names),
            self.nodal_function(slopes, self.fields.names),
        )

    def _load_fields(self, t: float) -> None:
        for number, values in self.fields.changes(t, self.parameters) if self._has_fields else ():
            self._places.owned[:, 3 + number] = values
            self._places.update()

    def _at(self, flow: _Inflow, state: Array) -> tuple[Array, Array]:
        return self._places.array[flow.columns], state[flow.columns]

    def _with_neighbours(self, vector: Any) -> Array:
        if self._neighbours is None:
            return self.by_node(vector)
        self._neighbours.owned[:] = self.by_node(vector)
        self._neighbours.update()
        return self._neighbours.array

    def set_parameters(self, parameters: Parameters) -> None:
        super().set_parameters(parameters)
        self._parameter_values[:] = [parameters[name] for name in self.model.parameters]

    def _residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        self._load_fields(t)
        self._time[0], self._rate[0] = t, 0 if rate is None else address_of(rate)
        self._evaluate(u, out)
        if self._inflows:
            state, result = self._with_neighbours(u), out.array
            for flow in self._inflows:
                terms = flow.weights * flow.value(t, *self._at(flow, state))[0]
                np.subtract.at(result, flow.rows * self.width + flow.species, terms)

    def _apply_mass(self, x: Any, out: Any) -> None:
        self._apply_masses(x, out)

    def linearize(self, t: float, u: Any, shift: float) -> None:
        self._load_fields(t)
        self._kernels.fill_blocks(self._data, t, address_of(u), shift)
        for row, column, value in self.couplings(t):
            self.nodal_blocks(t, u, shift)[:, 1, row, column] -= value
        if self._inflows:
            state = self._with_neighbours(u)
            self._inflow_slopes = [
                (flow.weights * flow.slopes(t, *self._at(flow, state))).T for flow in self._inflows
            ]

    def nodal_blocks(self, t: float, u: Any, shift: float) -> Array:
        return self._blocks.owned.reshape(-1, 2, self.width, self.width)

    @property
    def apply_jacobian(self) -> ShellOperator:
        inflows = [self._apply_inflows] if self._inflows else []
        return ShellOperator(
            [self._directions, *self._combination, *inflows], self.fixed, self.comm
        )

    def _apply_inflows(self, x: Any, out: Any) -> None:
        direction, result = self._with_neighbours(x), out.array
        for flow, slopes in zip(self._inflows, self._inflow_slopes, strict=True):
            terms = (slopes * direction[flow.columns]).sum(axis=1)
            np.subtract.at(result, flow.rows * self.width + flow.species, terms)

    def matrix(self) -> Any:
        n, starts = self.width, self._operators.starts
        lengths = np.repeat(np.diff(starts), n)
        row_starts = np.concatenate([[0], np.cumsum(lengths)])
        entry = np.repeat(np.repeat(starts[:-1], n) - row_starts[:-1], lengths)
        entry += np.arange(len(entry))
        columns = n * self._operators.global_columns()[entry, None] + np.arange(n, dtype=np.int32)
        pattern = (n * row_starts).astype(PETSc.IntType), columns.ravel().astype(PETSc.IntType)
        values = np.zeros(columns.size)
        sizes = ((self.space.owned * n, self.unknowns),) * 2
        if self.comm.size == 1:  # PETSc then works on `values` itself, with no copy
            matrix = PETSc.Mat().createAIJWithArrays(sizes, (*pattern, values), n, self.comm)
        else:
            matrix = PETSc.Mat().createAIJ(sizes, n, csr=(*pattern, values), comm=self.comm)
            matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        matrix.setAttr("csr", (*pattern, values))
        return matrix

    def _jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        self.linearize(t, u, shift)
        self._blocks.update()
        n, starts, csr = self.width, self._operators.starts, matrix.getAttr("csr")
        self._kernels.fill_matrix(self._data, csr[2].ctypes.data)
        for flow, slopes in zip(self._inflows, self._inflow_slopes, strict=True):
            entries = csr[0][flow.rows * n + flow.species] // n + flow.positions - starts[flow.rows]
            csr[2].reshape(-1, n)[entries] -= slopes
        if self.comm.size > 1:
            matrix.setValuesCSR(*csr)
        matrix.assemble()
