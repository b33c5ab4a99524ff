"""The weak form in UFL: its terms on the boundary, and its Jacobian as a matrix."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import sympy
import ufl

from crossdiff.discrete.general.given_values import GivenValues
from crossdiff.discrete.general.pointwise import LEVEL, is_root_of_slopes
from crossdiff.model import kinks
from crossdiff.model.given import Given
from crossdiff.model.symbols import NORMAL, SPACE, TIME, derivative, slopes_of, symbol
from crossdiff.runtime.compiling import compile_form
from crossdiff.runtime.libraries import dolfinx, petsc_assembly

if TYPE_CHECKING:
    from crossdiff.discrete.general.system import GeneralSystem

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


def to_ufl(expression: sympy.Expr, meanings: Mapping[sympy.Expr, Any]) -> Any:
    if expression.is_number:
        return ufl.as_ufl(float(expression))
    if expression.is_Symbol or isinstance(expression, Given):
        return meanings[expression]
    if is_root_of_slopes(expression):
        return (to_ufl(expression.base, meanings) + LEVEL) ** to_ufl(expression.exp, meanings)
    if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= _SMALL_POWER:
        product = _UFL[sympy.Mul](*[to_ufl(expression.base, meanings)] * abs(int(expression.exp)))
        return product if expression.exp > 0 else 1 / product
    return _UFL[expression.func](*(to_ufl(argument, meanings) for argument in expression.args))


class WeakForm:
    """Each form is compiled on first use. Derivatives are SymPy's."""

    def __init__(self, system: "GeneralSystem") -> None:
        self.system, space, model = system, system.space, system.model
        fem, mesh, self._comm = dolfinx.fem, space.mesh, space.comm
        functions = space.functions(system.width)
        self._u, self._out = fem.Function(functions), fem.Function(functions)
        self._test, self._trial = ufl.TestFunction(functions), ufl.TrialFunction(functions)
        self._time, self._shift = fem.Constant(mesh, 0.0), fem.Constant(mesh, 0.0)
        by_cell = fem.functionspace(mesh, ("DG", 0)) if system.regional else None
        self._fields = {name: fem.Function(by_cell) for name in system.regional}
        self._constants = {
            name: fem.Constant(mesh, 0.0) for name in system.parameters if name not in self._fields
        }
        self._couplings = [fem.Constant(mesh, 0.0) for _ in system.coupled]
        self._stand_ins = [fem.Function(space.scalars) for _ in system.fields.names]
        self._given = GivenValues(
            system, [*system.sources, *(g for flux in model.flux for g in flux)], system.inflows
        )
        if any(system.drifting):
            self._added = fem.Function(fem.functionspace(mesh, ("DG", 0, (system.width,))))
        self._parameters: object = None

    @functools.cached_property
    def _meanings(self) -> dict[sympy.Expr, Any]:
        system, zero = self.system, ufl.as_ufl(0.0)
        mesh, axes = system.space.mesh, system.space.axes
        meanings = {symbol(name): value for name, value in (self._constants | self._fields).items()}
        meanings |= dict(zip(system.fields.names, self._stand_ins, strict=True)) | {
            TIME: self._time
        }
        vectors = [(SPACE, ufl.SpatialCoordinate(mesh)), (NORMAL, ufl.FacetNormal(mesh))]
        for i, u in enumerate(system.model.state_symbols):
            meanings[u] = self._u[i]
            vectors.append((slopes_of(u), ufl.grad(self._u[i])))
        for names, vector in vectors:
            meanings |= {name: vector[a] if a < axes else zero for a, name in enumerate(names)}
        return meanings

    def _with_change(
        self, expression: sympy.Expr, given: Mapping[sympy.Expr, Any]
    ) -> tuple[Any, Any]:
        """In UFL, and its derivative along the trial function."""
        model = self.system.model
        variations = {u: self._trial[j] for j, u in enumerate(model.state_symbols)}
        for u, variation in list(variations.items()):
            variations |= dict(zip(slopes_of(u), ufl.grad(variation), strict=False))
        absent = {slope: sympy.S.Zero for slope in model.slope_symbols if slope not in variations}
        expression, known = sympy.S(expression.xreplace(absent)), {**self._meanings, **given}
        slopes = (
            (derivative(expression, s), v) for s, v in variations.items() if expression.has(s)
        )
        change = sum(to_ufl(slope, known) * v for slope, v in slopes if slope != 0)
        return to_ufl(expression, known), change

    @functools.cached_property
    def _cell_jacobian(self) -> Any:
        system, test, trial, given = self.system, self._test, self._trial, self._given.inside
        space, model = system.space, system.model
        terms = [self._shift * trial[i] * test[i] for i in range(system.evolving)]
        for i, (f, flux) in enumerate(zip(system.sources, model.flux, strict=True)):
            terms.append(self._with_change(-f, given)[1] * test[i])
            terms += [
                self._with_change(flux[a], given)[1] * test[i].dx(a) for a in range(space.axes)
            ]
            if system.drifting[i]:
                terms.append(self._added[i] * ufl.inner(ufl.grad(trial[i]), ufl.grad(test[i])))
        for weight, (row, column) in zip(self._couplings, system.coupled, strict=True):
            terms.append(-weight * trial[column] * test[row])
        dx = ufl.dx(domain=space.mesh, metadata=space.quadrature(lumped=False))
        return compile_form(sum(terms) * dx, self._comm)

    @functools.cached_property
    def _inflows(self) -> tuple[list[Any], list[Any]]:
        """Residuals and Jacobians, one for each flux: boundaries may overlap, and UFL's tags cannot."""
        system = self.system
        both: tuple[list[Any], list[Any]] = [], []
        for (condition, facets), g in zip(system.fluxes, system.inflows, strict=True):
            ds = system.space.boundary_measure(facets)
            phi = self._test[system.model.fields.index(condition.species)]
            for forms, part in zip(
                both, self._with_change(-g, self._given.on_boundary), strict=True
            ):
                if not isinstance(term := part * phi, ufl.classes.Zero):
                    forms.append(compile_form(term * ds, self._comm))
        return both

    def _load(self, t: float, u: Any) -> None:
        system = self.system
        self._time.value = t
        self._given.follow(t)
        if self._parameters is not system.parameters:
            self._parameters = system.parameters
            for name, constant in self._constants.items():
                constant.value = system.parameters[name]
            for cells, values in system.regional_parameters() if self._fields else ():
                for name, field in self._fields.items():
                    field.x.array[field.function_space.dofmap.list[cells, 0]] = values[name]
        for function, own in (
            *zip(self._stand_ins, system.stand_ins, strict=True),
            (self._u, u.array_r),
        ):
            function.x.array[: len(own)] = own
            function.x.scatter_forward()

    def subtract_inflows(self, t: float, u: Any, out: Any) -> None:
        self._load(t, u)
        total = self._out.x
        total.array[:] = 0
        for form in self._inflows[0]:
            dolfinx.fem.assemble_vector(total.array, form)
        total.scatter_reverse(dolfinx.la.InsertMode.add)
        out.array[:] += total.array[: out.local_size]

    @functools.cached_property
    def inflow_matrices(self) -> list[Any]:
        """The boundary's part of the Jacobian that `linearize_inflows` has fixed."""
        return [*map(petsc_assembly.create_matrix, self._inflows[1])]

    def linearize_inflows(self, t: float, u: Any) -> None:
        self._load(t, u)
        for matrix, form in zip(self.inflow_matrices, self._inflows[1], strict=True):
            _assemble([form], matrix)

    def matrix(self) -> Any:
        return petsc_assembly.create_matrix(self._cell_jacobian)

    def assemble_jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        system = self.system
        self._load(t, u)
        self._shift.value = shift
        for weight, (_, _, value) in zip(self._couplings, system.couplings(t), strict=True):
            weight.value = value
        if system.added_diffusion is not None:
            self._added.x.array[:] = system.added_diffusion.ravel()
        _assemble([self._cell_jacobian, *self._inflows[1]], matrix)


def _assemble(forms: list[Any], matrix: Any) -> None:
    matrix.zeroEntries()
    for form in forms:
        petsc_assembly.assemble_matrix(matrix, form)
    matrix.assemble()
