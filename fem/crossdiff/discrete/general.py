"""The general path: the full weak form in UFL, assembled at each evaluation.

For each field, ∫ m u_t φ + ∫ G·∇φ - ∫ f φ - ∮ g φ = 0, with the inflow g.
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
from crossdiff.discrete.given_values import GivenValues
from crossdiff.discrete.matrices import node_weights
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model import kinks
from crossdiff.model.given import Given
from crossdiff.model.symbols import NORMAL, SPACE, TIME, Slope, derivative, slopes_of, symbol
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
# Added under a root of a gradient's square, so that its derivative has a value on level ground.
_LEVEL = 1e-100


def to_ufl(expression: sympy.Expr, meanings: Mapping[sympy.Expr, Any]) -> Any:
    if expression.is_number:
        return ufl.as_ufl(float(expression))
    if expression.is_Symbol or isinstance(expression, Given):
        return meanings[expression]
    if expression.is_Pow and expression.base.has(Slope) and not expression.exp.is_Integer:
        return (to_ufl(expression.base, meanings) + _LEVEL) ** to_ufl(expression.exp, meanings)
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
        self._sources = self.fields.within(case.model.source)
        self._inflows = [self.fields.within([g.expression], facets)[0] for g, facets in self.fluxes]
        self._stand_ins = [fem.Function(space.scalars) for _ in self.fields.names]
        self._given = GivenValues(
            self, [*self._sources, *(g for flux in self.model.flux for g in flux)], self._inflows
        )
        self._added = None
        if any(a != 0 for row in case.model.velocity for a in row):
            self._added = fem.Function(fem.functionspace(mesh, ("DG", 0, (self.width,))))
            self.added_diffusion = self._added.x.array.reshape(-1, self.width)

        self._dx = ufl.dx(domain=mesh, metadata=space.quadrature(lumped=False))
        self._test = ufl.TestFunction(functions)
        self.weights = node_weights(space, self._dx)
        self._forms(ufl.TrialFunction(functions))

    def _meanings(self) -> dict[sympy.Expr, Any]:
        mesh, axes, zero = self.space.mesh, self.space.axes, ufl.as_ufl(0.0)
        meanings = {symbol(name): value for name, value in (self._constants | self._fields).items()}
        meanings |= dict(zip(self.fields.names, self._stand_ins, strict=True)) | {TIME: self._time}
        vectors = [(SPACE, ufl.SpatialCoordinate(mesh)), (NORMAL, ufl.FacetNormal(mesh))]
        for i, u in enumerate(self.model.state_symbols):
            meanings[u] = self._u[i]
            vectors.append((slopes_of(u), ufl.grad(self._u[i])))
        for names, vector in vectors:
            meanings |= {name: vector[a] if a < axes else zero for a, name in enumerate(names)}
        return meanings

    def _forms(self, trial: Any) -> None:
        """The residual, and its derivative along `trial` with SymPy's derivatives of G, f and g."""
        model, test, axes, meanings = self.model, self._test, self.space.axes, self._meanings()
        variations = {u: trial[j] for j, u in enumerate(model.state_symbols)}
        for u, variation in list(variations.items()):
            variations |= dict(zip(slopes_of(u), ufl.grad(variation), strict=False))
        absent = {slope: sympy.S.Zero for slope in model.slope_symbols if slope not in variations}

        def tested(
            expression: sympy.Expr, phi: Any, given: Mapping[sympy.Expr, Any]
        ) -> tuple[Any, Any]:
            expression, known = sympy.S(expression.xreplace(absent)), {**meanings, **given}
            slopes = (
                (derivative(expression, s), v) for s, v in variations.items() if expression.has(s)
            )
            change = sum(to_ufl(slope, known) * v for slope, v in slopes if slope != 0)
            return to_ufl(expression, known) * phi, change * phi

        masses = [self._rate[i] * test[i] for i in range(self.evolving)]
        terms = [(mass, self._shift * trial[i] * test[i]) for i, mass in enumerate(masses)]
        for i, (f, flux) in enumerate(zip(self._sources, model.flux, strict=True)):
            terms.append(tested(-f, test[i], self._given.inside))
            terms += [tested(flux[a], test[i].dx(a), self._given.inside) for a in range(axes)]
            if self._added is not None and any(a != 0 for a in model.velocity[i]):
                spread = (ufl.inner(ufl.grad(w[i]), ufl.grad(test[i])) for w in (self._u, trial))
                terms.append((self._added[i] * next(spread), self._added[i] * next(spread)))
        self._couplings = [dolfinx.fem.Constant(self.space.mesh, 0.0) for _ in self.couplings(0.0)]
        for weight, (row, column, _) in zip(self._couplings, self.couplings(0.0), strict=True):
            terms.append((0, -weight * trial[column] * test[row]))
        residuals, jacobians = ([sum(parts) * self._dx] for parts in zip(*terms, strict=True))
        # Each flux is a form of its own, because boundaries may overlap and UFL's tags cannot.
        for (condition, facets), g in zip(self.fluxes, self._inflows, strict=True):
            ds, phi = (
                self.space.boundary_measure(facets),
                test[model.fields.index(condition.species)],
            )
            for forms, term in zip(
                (residuals, jacobians), tested(-g, phi, self._given.on_boundary), strict=True
            ):
                forms += [] if isinstance(term, ufl.classes.Zero) else [term * ds]
        self._residuals = [compile_form(form, self.comm) for form in residuals]
        self._jacobians = [compile_form(form, self.comm) for form in jacobians]
        self._mass_form = sum(masses) * self._dx

    @functools.cached_property
    def _mass(self) -> Any:
        return compile_form(self._mass_form, self.comm)

    def set_parameters(self, parameters: Parameters) -> None:
        super().set_parameters(parameters)
        for name, constant in self._constants.items():
            constant.value = parameters[name]
        for cells, values in self.regional_parameters() if self._fields else ():
            for name, field in self._fields.items():
                field.x.array[field.function_space.dofmap.list[cells, 0]] = values[name]

    def _set_time(self, t: float) -> None:
        self._time.value = t
        self._given.follow(t)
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
        for weight, (_, _, value) in zip(self._couplings, self.couplings(t), strict=True):
            weight.value = value
        self._load(self._u, u)
        matrix.zeroEntries()
        for form in self._jacobians:
            petsc_assembly.assemble_matrix(matrix, form)
        matrix.assemble()
