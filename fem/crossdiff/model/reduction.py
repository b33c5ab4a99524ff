"""Reduces the typed equations to the one form m u_t = div G(u, ∇u, x, t) + f(u, ∇u, x, t)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, located
from crossdiff.model.definitions import Definitions
from crossdiff.model.kinks import step
from crossdiff.model.model import Model
from crossdiff.model.operators import Operators
from crossdiff.model.parser import Vocabulary, finite
from crossdiff.model.symbols import (
    DISTANCE,
    SPACE,
    Slope,
    derivative,
    scope,
    slopes_of,
    symbol,
    without_slopes,
)
from crossdiff.model.vectors import NOTHING, FluxTerm, Vector

# Past this many operations, no cancellation is sought in an expression.
_MOST_TO_CANCEL = 400

type Texts = tuple[tuple[str, str], ...]


def build_model(
    equations: Mapping[str, str],
    parameters: Sequence[str],
    constraints: Mapping[str, str] | None = None,
    definitions: Definitions | None = None,
    axes: int = 3,
) -> Model:
    """Parse the right-hand sides, in which `parameters` may appear, for a space of so many `axes`."""
    count = len(equations) + len(constraints or {})
    if not equations or count > limits.SPECIES:
        raise InputError(
            f"[equations]: there are {count * bool(equations)} species; give 1 to {limits.SPECIES}."
        )
    texts = (tuple(table.items()) for table in (equations, constraints or {}))
    return _build(*texts, tuple(parameters), definitions or Definitions(), axes)


@lru_cache(maxsize=64)
def _build(
    equations: Texts,
    constraints: Texts,
    parameters: tuple[str, ...],
    definitions: Definitions,
    axes: int,
) -> Model:
    species, texts = zip(*equations, *constraints, strict=True)
    operators, rows = Operators(species, axes), []
    for number, (name, text) in enumerate(zip(species, texts, strict=True)):
        with located(f"[{'equations' if number < len(equations) else 'constraints'}] {name}"):
            words = Vocabulary(
                {"distance": DISTANCE} | scope((*parameters, *species)),
                operators.by_name,
                definitions,
            )
            rows.append(_row(operators, *_flux_and_source(operators, words.expression(text))))
            if any(e.has(DISTANCE) for e in (rows[-1][0], *rows[-1][2], rows[-1][3])) or Vector(
                rows[-1][1]
            ).has(DISTANCE):
                raise InputError(
                    "distance and kernels can appear only as the first argument of convolve()."
                )
    others = operators.fields[len(species) :]
    for w in others:
        given = operators.inputs[w].argument if w in operators.inputs else 0
        rows.append(_row(operators, operators.auxiliaries.get(w, Vector()), given - w))
    kinetics, transport, flow, advection = zip(*rows, strict=True)
    model = Model(
        *(species, parameters, texts, kinetics, transport, flow, advection),
        constraints=species[len(equations) :],
        auxiliaries=tuple(w.name for w in others),
        inputs=tuple(each.mapped(finite) for each in operators.inputs.values()),
        axes=axes,
        directions=operators.directions,
        needs_flat_space=operators.needs_flat_space,
    )
    return replace(
        model, parameters=tuple(p for p in parameters if symbol(p) in model.free_symbols)
    )


def _flux_and_source(operators: Operators, expression: sympy.Expr) -> tuple[Vector, sympy.Expr]:
    """a div V is div(a V) - ∇a·V, so that terms which the product rule has split join again."""
    factors = {}
    for placeholder in [p for p in operators.divergences if expression.has(p)]:
        factor = derivative(expression, placeholder)
        is_hidden = any(jump.has(placeholder) for jump in expression.atoms(step))
        if not (is_hidden or factor.has(Slope, *operators.divergences) or operators.jumps(factor)):
            factors[placeholder] = factor
    flux, source = _moved_inside(operators, expression, factors)
    if source.has(Slope):  # no divergence as a whole, so u*dx(u*v) is a gradient term after all
        kept = {
            p: a
            for p, a in factors.items()
            if not (a.has(*SPACE, *operators.fields) and operators.is_first_order(p))
        }
        if kept != factors:
            return _moved_inside(operators, expression, kept)
    return flux, source


def _moved_inside(
    operators: Operators, expression: sympy.Expr, factors: Mapping[sympy.Dummy, sympy.Expr]
) -> tuple[Vector, sympy.Expr]:
    flux, corrections = Vector(), []
    for placeholder, factor in factors.items():
        inner = operators.divergences[placeholder]
        flux += inner.times(factor)
        if factor.has(*SPACE, *operators.fields):
            corrections.append(-operators.dot(Vector((FluxTerm(sympy.S.One, factor),)), inner))
    rest = operators.pointwise(sympy.S(expression.xreplace(dict.fromkeys(factors, sympy.S.Zero))))
    source = sympy.Add(rest, *corrections)
    if corrections and _cancels(source - without_slopes(source)):
        source = without_slopes(source)
    return flux, source


def _cancels(expression: sympy.Expr) -> bool:
    return expression == 0 or (
        sympy.count_ops(expression) <= _MOST_TO_CANCEL
        and all(
            abs(p.exp) <= 8
            for p in expression.atoms(sympy.Pow)
            if p.exp.is_Number and p.base.is_Add
        )
        and sympy.expand(sympy.numer(sympy.together(expression))) == 0
    )


def _row(
    operators: Operators, flux: Vector, source: sympy.Expr
) -> tuple[sympy.Expr, tuple[FluxTerm, ...], tuple[sympy.Expr, ...], sympy.Expr]:
    """The kinetics, the transport, the flow and the advection of one field."""
    bent = Vector(tuple(t for t in flux.terms if t.coefficient.has(Slope)), flux.rest)
    isotropic, flow = _isotropic_part(operators, operators.components(bent))
    terms = [t for t in flux.terms if t not in bent.terms and t.coefficient != 0] + isotropic
    kinetics = without_slopes(source)
    for level in (kinetics, *map(without_slopes, flow)):
        if level.has(sympy.nan, sympy.zoo) and (source.has(Slope) or flow != NOTHING):
            raise InputError(
                "this has no value where the gradients vanish. Add a small number to the "
                "denominator, as in sqrt(1e-6 + dot(grad(u), grad(u)))."
            )
    transport = tuple(FluxTerm(finite(t.coefficient), finite(t.potential)) for t in terms)
    return finite(kinetics), transport, tuple(map(finite, flow)), finite(source - kinetics)


def _isotropic_part(
    operators: Operators, flow: Sequence[sympy.Expr]
) -> tuple[list[FluxTerm], tuple[sympy.Expr, ...]]:
    """Takes out each D ∇u that was typed by its components, as in dx(dx(u)) + dy(dy(u))."""
    terms, axes = [], range(operators.axes)
    for u in operators.fields:
        slopes = slopes_of(u)
        spread = derivative(flow[0], slopes[0])
        if (
            spread == 0
            or spread.has(Slope)
            or any(s.has(*slopes) for g in flow for s in g.atoms(step))
        ):
            continue
        if all(derivative(flow[a], slopes[b]) == spread * int(a == b) for a in axes for b in axes):
            terms.append(FluxTerm(spread, u))
            flow = [sympy.S(g.xreplace(dict.fromkeys(slopes, sympy.S.Zero))) for g in flow]
    return terms, tuple(flow)
