"""The discrete system M u' = F(u, t): what the two ways of forming it have in common.

A vector holds the fields of one node side by side: the species, and then the auxiliaries. The rows
of M are zero for fields without a time derivative. They are so too where a value g is prescribed,
and there F is g - u.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.boundaries import place_conditions
from crossdiff.discrete.conserved import conserved_laws
from crossdiff.discrete.data.fields import DataFields
from crossdiff.discrete.data.jumps import transport_jumps_at_seam
from crossdiff.discrete.error.cell_errors import CellErrors, cell_estimator
from crossdiff.discrete.held_regions import edge_cells
from crossdiff.discrete.inputs.terms import InputTerms
from crossdiff.discrete.sampling import Patch
from crossdiff.discrete.space import Space
from crossdiff.model.elimination import eliminated
from crossdiff.model.kinks import step
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol
from crossdiff.runtime.libraries import MPI, PETSc
from crossdiff.runtime.native.shell_operator import ShellOperator


class System(ABC):
    path: str
    lumped: bool
    fields: DataFields
    weights: Array
    """The integral of each owned node's basis function."""
    added_diffusion: Array | None = None
    """By cell and species, what upwinding adds to D. None if this system cannot have any."""

    def __init__(self, case: Case, space: Space) -> None:
        self.case, self.space, self.model, self.comm = case, space, case.model, space.comm
        self.width, self.evolving = len(case.model.fields), case.model.evolving
        self.mass: Array = np.array(np.arange(self.width) < self.evolving, float)
        """Each field's m."""
        self.unknowns = space.nodes * self.width
        self.parameters = case.parameters
        self.region_cells = {name: space.region(name) for name in case.regions}
        placed = place_conditions(case, space)
        self.fluxes, self.held, self.unsaid = placed.fluxes, placed.held, placed.unsaid
        self._values = [(nodes, self.nodal_function([c.expression])) for c, nodes in placed.values]
        rows = [
            nodes * self.width + self.model.fields.index(c.species) for c, nodes in placed.values
        ]
        self.fixed: Indices = np.concatenate([[], *rows]).astype(PETSc.IntType)
        self.has_fixed: bool = self.comm.allreduce(len(self.fixed)) > 0

    def nodal_function(
        self, expressions: list[sympy.Expr], fields: Sequence[sympy.Symbol] = ()
    ) -> Callable[..., Array]:
        """A function of (t, points, state, parameters), whose result is (expressions, points).

        The values of `fields` follow x, y and z as further columns of the points. The gradients may
        follow the state as further columns, as `with_slopes` has them; otherwise they are zero.
        """
        free = frozenset().union(*(e.free_symbols for e in expressions))
        names = [name for name in self.parameters if symbol(name) in free]
        unknowns = self.model.state_symbols
        if not free.isdisjoint(self.model.slope_symbols):
            unknowns += self.model.slope_symbols
        function = numeric(expressions, (TIME, *SPACE, *fields, *unknowns, *map(symbol, names)))

        def evaluate(
            t: float, points: Array, state: Array | None = None, parameters: Any = None
        ) -> Array:
            given = () if state is None else state.T[: len(unknowns)]
            values, zeros = parameters or self.parameters, [0.0] * (len(unknowns) - len(given))
            return function(t, *points.T, *given, *zeros, *(values[name] for name in names))

        return evaluate

    def with_slopes(self, values: Array) -> Array:
        """(cells, 4 fields): the mean state, then its gradient by field and axis.

        `values` are given at the owned and the ghost nodes.
        """
        space = self.space
        slopes = (space.geometry.gradient @ values[space.cell_nodes]).swapaxes(1, 2)
        slopes = np.pad(slopes, ((0, 0), (0, 0), (0, 3 - space.axes)))
        return np.hstack([space.cell_means(values), slopes.reshape(len(slopes), 3 * self.width)])

    def set_parameters(self, parameters: Parameters) -> None:
        """Use new values; nothing is compiled or assembled again."""
        self.parameters = parameters

    def regional_parameters(self) -> Iterator[tuple[Indices, Mapping[str, float]]]:
        """Sets of cells that cover this rank's, with their parameters. Later regions win."""
        inside = np.zeros((len(self.space.cell_nodes), len(self.region_cells)), bool)
        for column, cells in enumerate(self.region_cells.values()):
            inside[cells, column] = True
        if not self.region_cells:
            yield np.arange(len(inside)), self.parameters
            return
        outer = {symbol(name): value for name, value in self.parameters.items()}
        for pattern in np.unique(inside, axis=0):
            changes = {
                name: float(expression.xreplace(outer))
                for region, applies in zip(self.case.regions.values(), pattern, strict=True)
                for name, expression in region.items()
                if applies
            }
            yield np.flatnonzero((inside == pattern).all(axis=1)), self.parameters.changed(changes)

    def regional_nodes(self) -> Iterator[tuple[Indices, Mapping[str, float]]]:
        """As `regional_parameters`, by owned nodes. A node on an interface is in both sets."""
        if not self.region_cells:
            yield np.arange(self.space.owned), self.parameters
            return
        for cells, parameters in self.regional_parameters():
            inside = np.zeros(len(self.space.points), bool)
            inside[self.space.cell_nodes[cells]] = True
            yield np.flatnonzero(inside[: self.space.owned]), parameters

    def fixed_values(self, t: float) -> Array:
        parts = [function(t, self.space.points[nodes])[0] for nodes, function in self._values]
        return np.concatenate([[], *parts])

    @cached_property
    def measure(self) -> float:
        return float(self.comm.allreduce(self.weights.sum()))

    @cached_property
    def spacing(self) -> float:
        """The mean distance between nodes."""
        return float((self.measure / self.space.nodes) ** (1 / max(self.space.dimension, 1)))

    @cached_property
    def sample_k2(self) -> Array:
        """Zero, and values from the longest wave of the mesh to the shortest."""
        if not self.space.dimension:
            return np.zeros(1)
        longest = np.linalg.norm(np.diff(self.space.bounds, axis=0))
        return np.append(0, np.geomspace(np.pi / longest, np.pi / self.spacing, 48) ** 2)

    @cached_property
    def conserved(self) -> Array:
        """Rows c for which ∫ c·m u stays constant."""
        return conserved_laws(self)

    def volume(self, t: float) -> tuple[float, float]:
        """The factor by which the domain's measure has grown, and its rate of change."""
        return (
            (1.0, 0.0)
            if self.case.growth is None
            else tuple(self._growth(t, np.zeros(3))[:2].tolist())
        )

    def stretched(self, t: float, points: Array) -> Array:
        """Where points of the mesh are at this time."""
        if (growth := self.case.growth) is None:
            return points
        axes = points.shape[-1]
        centre, factors = np.array(growth.centre[:axes]), self._growth(t, np.zeros(3))[2:][:axes]
        return np.asarray(centre + factors * (points - centre))

    def patch_at(self, t: float) -> Patch:
        patch = self.space.patch()
        return replace(patch, points=self.stretched(t, patch.points))

    @cached_property
    def _growth(self) -> Callable[..., Array]:
        growth = self.case.growth
        assert growth is not None
        return self.nodal_function(
            [growth.volume, derivative(growth.volume, TIME), *growth.factors]
        )

    def vector(self, values: Array | None = None) -> Any:
        sizes = (self.space.owned * self.width, self.unknowns)
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes(sizes, self.width)
        vector.setType("standard")
        if values is not None:
            vector.array[:] = np.ravel(values)
        return vector

    def by_node(self, vector: Any) -> Array:
        """A read-only view of shape (owned nodes, species)."""
        return vector.array_r.reshape(-1, self.width)  # type: ignore[no-any-return]

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.case.species, values.tolist(), strict=False))

    def largest(self, values: Array) -> Array:
        """The maximum of each column over all ranks."""
        # NumPy reduces a row many times faster than it reduces a narrow array over its rows.
        result: Array = np.maximum.reduce(values.T.copy(), axis=1, initial=-np.inf)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
        return result

    def where_largest(self, values: Array) -> tuple[float, Array]:
        """The maximum over all ranks of one value an owned node, and its place."""
        best = (-np.inf, ())
        if len(values):
            node = int(values.argmax())
            best = (values[node], tuple(self.space.points[node, : self.space.axes]))
        value, point = max(self.comm.allgather(best))
        return float(value), np.array(point)

    def integral(self, values: Array) -> Array:
        """Of each column of nodal values."""
        result = np.atleast_1d(self.weights @ values)
        self.comm.Allreduce(MPI.IN_PLACE, result)
        return result

    @cached_property
    def inputs(self) -> InputTerms:
        return InputTerms(self)

    def couplings(self, t: float) -> list[tuple[int, int, float]]:
        """What the inputs add to J at every node: rows, columns and values."""
        return self.inputs.couplings(t) if self.model.inputs else []

    def residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        """out = M rate - F(u, t). Without a rate, that is -F."""
        self._residual(t, u, rate, out)
        if self.model.inputs:
            self.inputs.subtract_from(t, u, out)
        if self.has_fixed:
            out.array[self.fixed] = u.array_r[self.fixed] - self.fixed_values(t)

    def supply(self, residual: Any) -> Array:
        """By species, the sum of F over the nodes that are not held: the sources and the inflow."""
        return -self._free_sums(residual)

    def free_mass(self, u: Any, work: Any) -> Array:
        """What `supply` changes."""
        self.apply_mass(u, work)
        return self._free_sums(work)

    @cached_property
    def _is_free(self) -> Array:
        marks = np.ones((self.space.owned, self.width))
        marks.ravel()[self.fixed] = 0
        return marks

    def _free_sums(self, vector: Any) -> Array:
        free, values = self._is_free, self.by_node(vector)
        sums = np.einsum("ns,ns->s", free, values) if self.has_fixed else free[:, 0] @ values
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, sums)
        return np.asarray(sums)

    def held_nodes(self, species: int) -> Indices:
        return self.fixed[self.fixed % self.width == species] // self.width

    def jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        """matrix = shift M - ∂F/∂u, for one that `self.matrix()` made."""
        self._jacobian(t, u, shift, matrix)
        if self.has_fixed:
            matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            matrix.zeroRows(self.fixed + self.space.first * self.width, 1.0)

    def apply_mass(self, x: Any, out: Any) -> None:
        self._apply_mass(x, out)
        out.array[self.fixed] = 0

    @cached_property
    def _coefficients(self) -> list[Callable[..., Array]]:
        diffusion = self.model.mean_spreading(min(self.space.axes or 3, self.model.axes))
        return [self.nodal_function([*part]) for part in (diffusion, self.model.source_jacobian)]

    @cached_property
    def wave_tensors(self) -> Callable[..., Array]:
        """The nodal function of J, of each V_a, and of each S_ab; see `Model.spreading`."""
        model, along = self.model, range(min(self.space.axes, self.model.axes))
        parts = [model.carrying(a) for a in along] + [
            model.spreading(a, b) for a in along for b in along
        ]
        return self.nodal_function(
            [entry for part in (model.source_jacobian, *parts) for entry in part]
        )

    def coefficients(self, t: float, points: Array, state: Array, parameters: Any = None) -> Array:
        """(points, 2, species, species): D and J."""
        values = np.concatenate([part(t, points, state, parameters) for part in self._coefficients])
        return values.T.reshape(len(points), 2, self.width, self.width)

    def on_cells(
        self, function: Callable[..., Array], t: float, values: Array, slopes: bool = False
    ) -> Array:
        """(cells, expressions): a nodal function at each cell's centre and mean state.

        `values` are given at the owned and the ghost nodes. Gradients count if D depends on them, or
        if `slopes` are asked for.
        """
        slopes = slopes or self.model.is_nonlinear_in_gradients
        means = self.with_slopes(values) if slopes else self.space.cell_means(values)
        centres = np.pad(self.space.geometry.centres, ((0, 0), (0, 3 - self.space.axes)))
        result = function(t, centres, means).T
        for cells, parameters in self.regional_parameters() if self.region_cells else ():
            result[cells] = function(t, centres[cells], means[cells], parameters).T
        return np.asarray(np.nan_to_num(result, posinf=0, neginf=0))

    @cached_property
    def cell_errors(self) -> Callable[[Array], CellErrors]:
        """Each cell's error in holding the values that are given at the owned and the ghost nodes."""
        coefficients = (term.coefficient for terms in self.model.transport for term in terms)
        flows = (g for rest in self.model.flow for g in rest)
        jumps = any(part.has(step) for part in (*coefficients, *flows))
        jumps = jumps or transport_jumps_at_seam(self.case, self.space)
        return cell_estimator(self.space, has_no_corners=not (jumps or self.region_cells))

    @cached_property
    def edge_cells(self) -> Any:
        return edge_cells(self.case, self.space)

    @cached_property
    def velocity(self) -> Callable[..., Array]:
        return self.nodal_function([factor for row in self.model.velocity for factor in row])

    def diagonals(self, t: float, points: Array, state: Array, parameters: Any = None) -> Array:
        """The nodal function of each species' own diffusion, and then of its own growth rate."""
        if self.evolving < self.width:
            return self._effective_diagonals(self.coefficients(t, points, state, parameters))
        own = slice(0, None, self.width + 1)
        return np.concatenate(
            [part(t, points, state, parameters)[own] for part in self._coefficients]
        )

    def _effective_diagonals(self, blocks: Array) -> Array:
        """With the other fields eliminated, the diffusion is that which damps the mesh's short waves."""
        count, found = self.evolving, np.zeros((2, self.width, len(blocks)))
        diffusion, kinetics = np.nan_to_num(blocks, posinf=0, neginf=0).swapaxes(0, 1)
        long, short = self.sample_k2[:2].max() * 1e-4, self.sample_k2[-1] / 4
        slow, fast = (
            np.nan_to_num(eliminated(kinetics - k2 * diffusion, count).diagonal(axis1=1, axis2=2).T)
            for k2 in (long, short)
        )
        found[0] = diffusion.diagonal(axis1=1, axis2=2).T
        found[:, :count] = (slow - fast) / (short or 1), slow
        return found.reshape(2 * self.width, len(blocks))

    def nodal_blocks(self, t: float, u: Any, shift: float) -> Array:
        """D and shift m - J at the owned nodes, for the latest Jacobian."""
        space, state = self.space, self.by_node(u)
        if self.model.is_nonlinear_in_gradients:
            by_cell = self.with_slopes(space.with_ghosts(state))[:, None, self.width :]
            sums = space.summed(space.cell_nodes, by_cell.repeat(space.cell_nodes.shape[1], axis=1))
            state = np.hstack([state, (sums / space.valence[:, None])[: space.owned]])
        blocks = self.coefficients(t, space.points[: space.owned], state)
        blocks[:, 1] = np.diag(shift * self.mass) - blocks[:, 1]
        for row, column, value in self.couplings(t):
            blocks[:, 1, row, column] -= value
        return np.ascontiguousarray(blocks)

    def linearize(self, t: float, u: Any, shift: float) -> None:
        """Fix the Jacobian shift M - ∂F/∂u that `apply_jacobian` applies. Only on a mesh."""
        raise NotImplementedError

    @property
    def apply_jacobian(self) -> ShellOperator:
        """The product with the Jacobian, which is never stored."""
        raise NotImplementedError

    @abstractmethod
    def matrix(self) -> Any:
        """An empty PETSc matrix with the Jacobian's pattern."""

    @abstractmethod
    def _residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None: ...

    @abstractmethod
    def _jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None: ...

    @abstractmethod
    def _apply_mass(self, x: Any, out: Any) -> None: ...
