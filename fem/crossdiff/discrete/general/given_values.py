"""The data of [fields] where a weak form needs them: at its quadrature points, and on the boundary."""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import numpy as np
import sympy

from crossdiff.discrete.system import System
from crossdiff.model.given import Given
from crossdiff.model.symbols import TIME
from crossdiff.runtime.libraries import dolfinx


class GivenValues:
    """`inside` and `on_boundary` hold a function for each of the data in those expressions."""

    def __init__(
        self, system: System, inside: Sequence[sympy.Expr], on_boundary: Sequence[sympy.Expr]
    ) -> None:
        self._system, space = system, system.space
        self._filled_at: float | None = None
        self._fills: list[tuple[Any, Any, Any, bool]] = []
        rule = basix.ufl.quadrature_element(space.cell, degree=2 * space.degree)
        self.inside = self._functions(inside, rule)
        self.on_boundary = self._functions(
            on_boundary, basix.ufl.element("DG", space.cell, space.degree)
        )

    def _functions(self, expressions: Sequence[sympy.Expr], element: Any) -> dict[sympy.Expr, Any]:
        parts = given_parts(expressions)
        if not parts:
            return {}
        functions = dolfinx.fem.functionspace(self._system.space.mesh, element)
        points, found = functions.tabulate_dof_coordinates(), {}
        for part in parts:
            found[part] = dolfinx.fem.Function(functions)
            self._fills.append(
                (found[part], self._system.nodal_function([part]), points, part.has(TIME))
            )
        return found

    def follow(self, t: float) -> None:
        """On a growing domain, the mesh moves over the data."""
        for function, values, points, moves in self._fills:
            if self._filled_at is None or (moves and t != self._filled_at):
                function.x.array[:] = np.nan_to_num(values(t, points)[0])
        self._filled_at = t


def given_parts(expressions: Sequence[sympy.Expr]) -> list[Given]:
    parts = {part for e in expressions for part in e.atoms(Given)}
    return sorted(parts, key=lambda p: (p.data.name, -1 if p.axis is None else p.axis))
