"""A reaction-cross-diffusion system in symbols: u_t = div(G) + f, with G = Σ a ∇b."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, located
from crossdiff.model.kinks import step
from crossdiff.model.parser import parse
from crossdiff.model.symbols import SPACE, TIME, derivative, scope, symbol


@dataclass(frozen=True)
class FluxTerm:
    """The part `coefficient` ∇(`potential`) of a species' G."""

    coefficient: sympy.Expr
    potential: sympy.Expr


@dataclass(frozen=True)
class Model:
    """Each tuple has one entry a species. `parameters` are the names that the equations use."""

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    equations: tuple[str, ...]
    kinetics: tuple[sympy.Expr, ...]
    transport: tuple[tuple[FluxTerm, ...], ...]

    def __hash__(self) -> int:
        return hash((self.equations, self.parameters))  # the symbolic fields are slow to hash

    @cached_property
    def state_symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(symbol, self.species))

    @cached_property
    def parameter_symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(symbol, self.parameters))

    @cached_property
    def jacobian(self) -> sympy.ImmutableMatrix:
        """J[i, j] = ∂f_i/∂u_j."""
        rows = [[derivative(f, u) for u in self.state_symbols] for f in self.kinetics]
        return sympy.ImmutableMatrix(rows)

    @cached_property
    def diffusion(self) -> sympy.ImmutableMatrix:
        """D in G_i = Σ_j D[i, j] ∇u_j + drift[i]."""
        return self._flux_factors(self.state_symbols)

    @cached_property
    def drift(self) -> sympy.ImmutableMatrix:
        """The part of G, by species and axis, that comes from x, y, z inside a gradient."""
        return self._flux_factors(SPACE)

    @cached_property
    def velocity(self) -> tuple[tuple[sympy.Expr, ...], ...]:
        """Species i is carried at Σ_j velocity[i][j] ∇w_j, where w holds the species, then x, y, z."""
        factors = self.diffusion.row_join(self.drift)
        return tuple(
            tuple(
                sympy.S.Zero if i == j else -derivative(a, u) for j, a in enumerate(factors[i, :])
            )
            for i, u in enumerate(self.state_symbols)
        )

    def _flux_factors(self, variables: Sequence[sympy.Symbol]) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(
            [
                [sum(t.coefficient * derivative(t.potential, v) for t in terms) for v in variables]
                for terms in self.transport
            ]
        )

    @cached_property
    def potential(self) -> tuple[sympy.Expr, ...] | None:
        """P such that u_t = ΔP + f, or None if the transport is not written in that form."""
        if any(t.coefficient.has(*self.state_symbols, *SPACE) for s in self.transport for t in s):
            return None
        return tuple(sympy.Add(*(t.coefficient * t.potential for t in s)) for s in self.transport)

    @cached_property
    def free_symbols(self) -> frozenset[sympy.Symbol]:
        return _free_symbols(self.kinetics, self.transport)

    @property
    def depends_on_space(self) -> bool:
        return not self.free_symbols.isdisjoint(SPACE)

    @property
    def depends_on_time(self) -> bool:
        return TIME in self.free_symbols


def build_model(equations: Mapping[str, str], parameters: Sequence[str]) -> Model:
    """Parse the right-hand sides in `equations`, in which `parameters` may appear."""
    if not 1 <= len(equations) <= limits.SPECIES:
        raise InputError(
            f"[equations]: there are {len(equations)} species; give 1 to {limits.SPECIES}."
        )
    return _build(tuple(equations.items()), tuple(parameters))


@lru_cache(maxsize=64)
def _build(equations: tuple[tuple[str, str], ...], parameters: tuple[str, ...]) -> Model:
    species, texts = zip(*equations, strict=True)
    parts = []
    for name, text in equations:
        with located(f"[equations] {name}"):
            parts.append(_EquationReader(species).read(text, parameters))
    kinetics, transport = zip(*parts, strict=True)
    used = _free_symbols(kinetics, transport)
    return Model(
        species, tuple(p for p in parameters if symbol(p) in used), texts, kinetics, transport
    )


def _free_symbols(
    kinetics: Sequence[sympy.Expr], transport: Sequence[Sequence[FluxTerm]]
) -> frozenset[sympy.Symbol]:
    fluxes = [e for terms in transport for t in terms for e in (t.coefficient, t.potential)]
    return frozenset().union(*(e.free_symbols for e in (*kinetics, *fluxes)))


class _EquationReader:
    """Parses with a placeholder for each operator, then reads off the placeholders' factors."""

    def __init__(self, species: Sequence[str]) -> None:
        self.species = species
        self.gradients: dict[sympy.Dummy, sympy.Expr] = {}
        self.divergences: dict[sympy.Dummy, list[FluxTerm]] = {}

    def read(self, text: str, parameters: Sequence[str]) -> tuple[sympy.Expr, tuple[FluxTerm, ...]]:
        operators = {"laplace": self.laplace, "div": self.div, "grad": self.grad}
        expression = parse(text, scope((*parameters, *self.species)), operators)
        if expression.has(*self.gradients):
            raise InputError("grad() is supported only inside div(), as in div(u*grad(v)).")
        terms = []
        for placeholder, inner in self.divergences.items():
            factor = derivative(expression, placeholder)
            if factor.has(*self.divergences, *map(symbol, self.species), *SPACE):
                raise InputError(
                    "only a constant factor may multiply laplace() or div(). Move what varies "
                    "inside: laplace(D*u) or div(D*grad(u))."
                )
            terms += [FluxTerm(factor * t.coefficient, t.potential) for t in inner]
        return expression.xreplace(dict.fromkeys(self.divergences, sympy.S.Zero)), tuple(terms)

    def grad(self, argument: sympy.Expr) -> sympy.Expr:
        if argument.has(*self.gradients, *self.divergences):
            raise InputError("nested derivatives are not supported, other than div(...grad(...)).")
        if argument.has(step):
            raise InputError(
                "a step cannot be differentiated. Smooth it with tanh(), or make it a "
                "coefficient: div(D*grad(u))."
            )
        placeholder = sympy.Dummy(real=True)
        self.gradients[placeholder] = argument
        return placeholder

    def div(self, argument: sympy.Expr) -> sympy.Expr:
        present = [g for g in self.gradients if argument.has(g)]
        terms = [FluxTerm(derivative(argument, g), self.gradients[g]) for g in present]
        if argument.xreplace(dict.fromkeys(present, sympy.S.Zero)) != 0 or any(
            t.coefficient.has(*self.gradients, *self.divergences) for t in terms
        ):
            raise InputError("div() takes a sum of terms of the form expr*grad(expr).")
        placeholder = sympy.Dummy(real=True)
        self.divergences[placeholder] = terms
        return placeholder

    def laplace(self, argument: sympy.Expr) -> sympy.Expr:
        return self.div(self.grad(argument))
