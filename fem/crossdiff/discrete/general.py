"""The general path: the full weak form in UFL, assembled at each evaluation.

For each species, ∫ u_t φ + ∫ G·∇φ - ∫ f φ - ∮ g φ = 0, with G = D ∇u + drift and inflow g.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy
import ufl

from crossdiff.case.case import Case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.data.fields import DataFields
from crossdiff.discrete.matrices import node_weights
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model import kinks
from crossdiff.model.symbols import SPACE, TIME, derivative, symbol
from crossdiff.runtime.compiling import compile_form
from crossdiff.runtime.libraries import dolfinx, petsc_assembly

_UFL: dict[Any, Callable[..., Any]] = {
    **{
        getattr(sympy, name): getattr(ufl, name)
        for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
    },
    sympy.atan2: ufl.atan2,
    sympy.log: ufl.ln,
    sympy.cot: lambda a: 1 / ufl.tan(a),
    kinks.fabs: abs,
    kinks.step: lambda a: (1 + ufl.sign(a)) / 2,
    kinks.fmin: ufl.min_value,
    kinks.fmax: ufl.max_value,
    sympy.Add: lambda *terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    sympy.Pow: operator.pow,
}
# Up to this power, products are faster than the C library's pow().
_SMALL_POWER = 6


def to_ufl(expression: sympy.Expr, meanings: Mapping[sympy.Symbol, Any]) -> Any:
    if expression.is_number:
        return ufl.as_ufl(float(expression))
    if expression.is_Symbol:
        return meanings[expression]
    if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= _SMALL_POWER:
        product = _UFL[sympy.Mul](*[to_ufl(expression.base, meanings)] * abs(int(expression.exp)))
        return product if expression.exp > 0 else 1 / product
    return _UFL[expression.func](*(to_ufl(argument, meanings) for argument in expression.args))


class GeneralSystem(System):
    path = "general"
    lumped = False

    def __init__(self, case: Case, space: Space) -> None:
        super().__init__(case, space)
        fem, mesh = dolfinx.fem, space.mesh
        functions = space.functions(self.width)
        self._u, self._rate, self._out = (fem.Function(functions) for _ in range(3))
        self._time, self._shift = fem.Constant(mesh, 0.0), fem.Constant(mesh, 0.0)
        regional = case.parameters.dependents(n for region in case.regions.values() for n in region)
        by_cell = fem.functionspace(mesh, ("DG", 0)) if regional else None
        self._constants = {n: fem.Constant(mesh, 0.0) for n in case.parameters if n not in regional}
        self._fields = {n: fem.Function(by_cell) for n in case.parameters if n in regional}
        self.set_parameters(case.parameters)

        self.fields = DataFields(case, space, at_nodes=False, lumped=False)
        self._kinetics = self.fields.within(case.model.kinetics)
        self._inflows = [self.fields.within([g.expression], facets)[0] for g, facets in self.fluxes]
        self._stand_ins = [fem.Function(space.scalars) for _ in self.fields.names]
        self._added = None
        if any(a != 0 for row in case.model.velocity for a in row):
            self._added = fem.Function(fem.functionspace(mesh, ("DG", 0, (self.width,))))
            self.added_diffusion = self._added.x.array.reshape(-1, self.width)

        self._dx = ufl.dx(domain=mesh, metadata=space.quadrature(lumped=False))
        self._test = ufl.TestFunction(functions)
        self._forms(ufl.TrialFunction(functions))
        self.weights = node_weights(space, self._dx)

    def _forms(self, trial: Any) -> None:
        """The residual, and its derivative along `trial` with SymPy's derivatives of D, f and g."""
        model, u, test, dx = self.model, self._u, self._test, self._dx
        x = ufl.SpatialCoordinate(self.space.mesh)
        meanings = {symbol(name): value for name, value in (self._constants | self._fields).items()}
        meanings |= {s: u[i] for i, s in enumerate(model.state_symbols)} | {TIME: self._time}
        meanings |= {SPACE[axis]: x[axis] for axis in range(self.space.axes)}
        meanings |= dict(zip(self.fields.names, self._stand_ins, strict=True))
        # Besides the derivatives of u, G has the gradients of the coordinates, in `drift`.
        gradients = [
            ufl.grad(meanings[s]) for s in (*model.state_symbols, *SPACE[: self.space.axes])
        ]
        factors = model.diffusion.row_join(model.drift[:, : self.space.axes])

        def change(expression: sympy.Expr) -> Any:
            slopes = (derivative(expression, s) for s in model.state_symbols)
            return sum(to_ufl(s, meanings) * trial[j] for j, s in enumerate(slopes) if s != 0)

        value, slope = ufl.inner(self._rate, test), self._shift * ufl.inner(trial, test)
        for i, f in enumerate(self._kinetics):
            if self._added is not None and any(a != 0 for a in model.velocity[i]):
                value += self._added[i] * ufl.inner(gradients[i], ufl.grad(test[i]))
                slope += self._added[i] * ufl.inner(ufl.grad(trial[i]), ufl.grad(test[i]))
            value -= to_ufl(f, meanings) * test[i]
            slope -= change(f) * test[i]
            for j, factor in enumerate(factors[i, :]):
                along = ufl.inner(gradients[j], ufl.grad(test[i]))
                value += to_ufl(factor, meanings) * along
                slope += change(factor) * along
                if j < self.width:
                    spread = ufl.inner(ufl.grad(trial[j]), ufl.grad(test[i]))
                    slope += to_ufl(factor, meanings) * spread
        # Each flux is a form of its own, because boundaries may overlap and UFL's tags cannot.
        residuals, jacobians = [value * dx], [slope * dx]
        for (condition, facets), g in zip(self.fluxes, self._inflows, strict=True):
            ds, phi = (
                self.space.boundary_measure(facets),
                test[model.species.index(condition.species)],
            )
            residuals.append(-to_ufl(g, meanings) * phi * ds)
            if g.has(*model.state_symbols) and change(g) != 0:
                jacobians.append(-change(g) * phi * ds)
        self._residuals = [compile_form(form, self.comm) for form in residuals]
        self._jacobians = [compile_form(form, self.comm) for form in jacobians]

    @functools.cached_property
    def _mass(self) -> Any:
        return compile_form(ufl.inner(self._rate, self._test) * self._dx, self.comm)

    def set_parameters(self, parameters: Parameters) -> None:
        super().set_parameters(parameters)
        for name, constant in self._constants.items():
            constant.value = parameters[name]
        for cells, values in self.regional_parameters() if self._fields else ():
            for name, field in self._fields.items():
                field.x.array[field.function_space.dofmap.list[cells, 0]] = values[name]

    def _set_time(self, t: float) -> None:
        self._time.value = t
        for number, values in self.fields.changes(t, self.parameters):
            self._stand_ins[number].x.array[: self.space.owned] = values
            self._stand_ins[number].x.scatter_forward()

    def _load(self, function: Any, vector: Any | None) -> None:
        function.x.array[: self.space.owned * self.width] = 0 if vector is None else vector.array_r
        function.x.scatter_forward()

    def _assemble(self, forms: list[Any], out: Any) -> None:
        total = self._out.x
        total.array[:] = 0
        for form in forms:
            dolfinx.fem.assemble_vector(total.array, form)
        total.scatter_reverse(dolfinx.la.InsertMode.add)
        out.array[:] = total.array[: self.space.owned * self.width]

    def _residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        self._set_time(t)
        self._load(self._u, u)
        self._load(self._rate, rate)
        self._assemble(self._residuals, out)

    def _apply_mass(self, x: Any, out: Any) -> None:
        self._load(self._rate, x)
        self._assemble([self._mass], out)

    def matrix(self, factorized: bool = True) -> Any:
        """Blocks are quicker to fill and to multiply with, but suit fewer solvers."""
        return petsc_assembly.create_matrix(self._jacobians[0], None if factorized else "baij")

    def _jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        self._set_time(t)
        self._shift.value = shift
        self._load(self._u, u)
        matrix.zeroEntries()
        for form in self._jacobians:
            petsc_assembly.assemble_matrix(matrix, form)
        matrix.assemble()
