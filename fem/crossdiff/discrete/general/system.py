"""For each field, ∫ m u_t φ + ∫ G·∇φ - ∫ f φ - ∮ g φ = 0, with the inflow g.

Compiled passes over the cells give the residual and the Jacobian's action. UFL gives the terms on the
boundary, and the Jacobian as a matrix.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
import ufl

from crossdiff.case.case import Case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.data.fields import DataFields
from crossdiff.discrete.general.cells import CellPasses
from crossdiff.discrete.general.given_values import given_parts
from crossdiff.discrete.general.pointwise import Integrand
from crossdiff.discrete.matrices import node_weights
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model.symbols import SPACE, TIME, slopes_of, symbol
from crossdiff.runtime.native.shell_operator import ShellOperator

if TYPE_CHECKING:
    from crossdiff.discrete.general.weak_form import WeakForm


class GeneralSystem(System):
    path = "general"
    lumped = False

    def __init__(self, case: Case, space: Space) -> None:
        super().__init__(case, space)
        varied = case.parameters.dependents(n for region in case.regions.values() for n in region)
        self.regional = [name for name in case.parameters if name in varied]
        self.fields = DataFields(case, space, at_nodes=False, lumped=False)
        self.sources = self.fields.within(case.model.source)
        self.inflows = [self.fields.within([g.expression], facets)[0] for g, facets in self.fluxes]
        self.stand_ins = np.zeros((len(self.fields.names), space.owned))
        """The values of the `fields`, at the time that was last set."""
        self.drifting = [any(a != 0 for a in row) for row in case.model.velocity]
        self.coupled = [(row, column) for row, column, _ in self.couplings(0.0)]
        self.weights = node_weights(space, ufl.dx(metadata=space.quadrature(lumped=False)))

        self._integrand = integrand = self._written_out()
        self._cells = cells = CellPasses(self.model, space, integrand)
        if any(self.drifting):
            self.added_diffusion = cells.by_cell[:, -self.width :]
        self._placed = [
            (number, self.nodal_function([part]), part.has(TIME))
            for number, part in enumerate(integrand.at_points)
            if part not in self.fields.names
        ]
        self._placed_at: float | None = None
        self._work = self.vector()
        self.set_parameters(case.parameters)

    def _written_out(self) -> Integrand:
        model, axes, state = self.model, self.space.axes, self.model.state_symbols
        absent = {slope: sympy.S.Zero for u in state for slope in slopes_of(u)[axes:]}
        spread = [symbol(f"added {i}") for i in range(self.width * any(self.drifting))]
        terms = [[-f, *flux[:axes]] for f, flux in zip(self.sources, model.flux, strict=True)]
        for i in np.flatnonzero(self.drifting).tolist():
            pairs = zip(terms[i][1:], slopes_of(state[i]), strict=False)
            terms[i][1:] = [g + spread[i] * slope for g, slope in pairs]
        terms = [[sympy.S(term.xreplace(absent)) for term in row] for row in terms]
        factors = [symbol(f"factor {i}") for i in range(1 + len(self.coupled))]
        added = [factors[0] * u * int(i < self.evolving) for i, u in enumerate(state)]
        for factor, (row, column) in zip(factors[1:], self.coupled, strict=True):
            added[row] -= factor * state[column]
        every = [term for row in terms for term in row]
        data = given_parts(every)
        hidden = dict.fromkeys(data, symbol("data "))
        used = frozenset().union(*(term.xreplace(hidden).free_symbols for term in every))
        named = [symbol(name) for name in self.parameters if name not in self.regional]
        return Integrand(
            terms,
            added,
            [*factors, *(name for name in named if name in used)],
            [*map(symbol, self.regional), *spread],
            [*data, *(part for part in (*SPACE, *self.fields.names) if part in used)],
        )

    @cached_property
    def _weak_form(self) -> "WeakForm":
        from crossdiff.discrete.general.weak_form import WeakForm

        return WeakForm(self)

    def set_parameters(self, parameters: Parameters) -> None:
        super().set_parameters(parameters)
        for place, name in enumerate(self._integrand.parameters):
            self._cells.parameters[place] = parameters.get(name.name, 0.0)
        for cells, values in self.regional_parameters() if self.regional else ():
            self._cells.by_cell[cells, : len(self.regional)] = [values[n] for n in self.regional]

    def _set_time(self, t: float) -> None:
        cells, parts = self._cells, self._integrand.at_points
        # On a growing domain, the mesh moves over the data.
        for number, function, moves in self._placed:
            if self._placed_at is None or (moves and t != self._placed_at):
                places = cells.places()
                found = np.nan_to_num(function(t, places.reshape(-1, 3))[0])
                cells.set_at_points(number, found.reshape(places.shape[:2]))
        self._placed_at = t
        for number, values in self.fields.changes(t, self.parameters):
            self.stand_ins[number] = values
            if (name := self.fields.names[number]) in parts:
                cells.set_at_points(parts.index(name), cells.interpolated(values))

    def _residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        self._set_time(t)
        self._cells.residual(t, u, rate, out)
        if self.fluxes:
            self._weak_form.subtract_inflows(t, u, out)

    def _apply_mass(self, x: Any, out: Any) -> None:
        self._cells.apply_mass(x, out)

    def linearize(self, t: float, u: Any, shift: float) -> None:
        self._set_time(t)
        factors = [shift, *(value for _, _, value in self.couplings(t))]
        self._cells.parameters[: len(factors)] = factors
        self._cells.linearize(t, u, self._work)
        if self.fluxes:
            self._weak_form.linearize_inflows(t, u)

    @property
    def apply_jacobian(self) -> ShellOperator:
        inflows = [self._apply_inflows] if self.fluxes and self._weak_form.inflow_matrices else []
        return ShellOperator([*self._cells.change_steps, *inflows], self.fixed, self.comm)

    def _apply_inflows(self, x: Any, out: Any) -> None:
        for matrix in self._weak_form.inflow_matrices:
            matrix.multAdd(x, out, out)

    def matrix(self) -> Any:
        return self._weak_form.matrix()

    def _jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        self._set_time(t)
        self._weak_form.assemble_jacobian(t, u, shift, matrix)
