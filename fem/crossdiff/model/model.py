"""A model in the one form that every floor sees: m u_t = div G(u, ∇u, x, t) + f(u, ∇u, x, t)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from crossdiff.model.inputs import Input
from crossdiff.model.kinks import step
from crossdiff.model.symbols import (
    NORMAL,
    SPACE,
    TIME,
    Slope,
    derivative,
    slopes_of,
    symbol,
    without_slopes,
)
from crossdiff.model.vectors import NOTHING, FluxTerm, Triple, Vector


@dataclass(frozen=True)
class Model:
    """G is `transport` + `flow`, and f is `kinetics` + `advection`.

    The fields are the `species`, whose last ones are the unknowns of the `constraints`, and then the
    `auxiliaries` that stand for inner derivatives and inputs. Those two kinds have m = 0. `equations` has a
    text for each species, and the symbolic tuples have an entry for each field. `parameters` are the
    names that the equations use.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    equations: tuple[str, ...]
    kinetics: tuple[sympy.Expr, ...]
    """f where all gradients vanish."""
    transport: tuple[tuple[FluxTerm, ...], ...]
    """The terms a ∇b of G in which a and b hold no gradient."""
    flow: tuple[Triple, ...]
    """The rest of G, by axis: given velocities, anisotropy, and what is nonlinear in gradients."""
    advection: tuple[sympy.Expr, ...]
    """The terms of f with gradients."""
    constraints: tuple[str, ...] = ()
    auxiliaries: tuple[str, ...] = ()
    axes: int = 3
    """Along any further axis, nothing varies."""
    directions: int = 0
    """How many axes the text names by dx(), dy(), dz() or vec()."""
    needs_flat_space: bool = False
    inputs: tuple[Input, ...] = ()
    """Those auxiliaries that stand for delayed and nonlocal terms."""

    def __hash__(self) -> int:
        return hash((self.equations, self.parameters))  # the symbolic fields are slow to hash

    @property
    def fields(self) -> tuple[str, ...]:
        return self.species + self.auxiliaries

    @property
    def evolving(self) -> int:
        """How many fields, the first ones, have a time derivative."""
        return len(self.species) - len(self.constraints)

    @cached_property
    def inner(self) -> tuple[int, ...]:
        """The fields that are inner derivatives."""
        others = {*self.species, *(each.field for each in self.inputs)}
        return tuple(i for i, name in enumerate(self.fields) if name not in others)

    @property
    def delays(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each.kind == "delay")

    @cached_property
    def sums(self) -> tuple[Input, ...]:
        """The inputs that sum over space."""
        return tuple(each for each in self.inputs if each.kind in ("convolve", "mean", "integral"))

    def place(self, field: int) -> str:
        """Where the case file gives a field's equation."""
        if field >= len(self.species):
            return "[equations]"
        return f"[{'equations' if field < self.evolving else 'constraints'}] {self.species[field]}"

    @cached_property
    def state_symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(symbol, self.fields))

    @cached_property
    def slope_symbols(self) -> tuple[Slope, ...]:
        """By field, and then by axis."""
        return tuple(slope for u in self.state_symbols for slope in slopes_of(u))

    @cached_property
    def parameter_symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(symbol, self.parameters))

    @cached_property
    def flux(self) -> tuple[Triple, ...]:
        """G, by field and axis."""
        return tuple(
            Vector(terms, rest).components(self.state_symbols, self.axes)
            for terms, rest in zip(self.transport, self.flow, strict=True)
        )

    @cached_property
    def source(self) -> tuple[sympy.Expr, ...]:
        """f, by field."""
        return tuple(map(sympy.Add, self.kinetics, self.advection))

    @cached_property
    def has_gradient_terms(self) -> bool:
        """Whether there is any flow or advection."""
        return any(rest != NOTHING for rest in self.flow) or any(f != 0 for f in self.advection)

    @cached_property
    def is_nonlinear_in_gradients(self) -> bool:
        """Whether the highest derivatives have factors that depend on them."""
        if any(f.has(*self.state_symbols[self.evolving :]) for f in self.advection):
            return True
        flows = [g for rest in self.flow for g in rest if g.has(Slope)]
        return any(derivative(g, slope).has(Slope) for g in flows for slope in g.atoms(Slope))

    @cached_property
    def has_drift(self) -> bool:
        """Whether anything but diffusion carries a disturbance of a uniform state."""
        if not self.has_gradient_terms and self.free_symbols.isdisjoint(SPACE):
            return False
        return any(without_slopes(v) != 0 for axis in range(self.axes) for v in self.carrying(axis))

    @cached_property
    def jacobian(self) -> sympy.ImmutableMatrix:
        """J[i, j] = ∂f_i/∂u_j, of the kinetics."""
        return _derivatives(self.kinetics, self.state_symbols)

    @cached_property
    def source_jacobian(self) -> sympy.ImmutableMatrix:
        """As `jacobian`, at any gradients."""
        return _derivatives(self.source, self.state_symbols)

    @cached_property
    def diffusion(self) -> sympy.ImmutableMatrix:
        """D in G_i = Σ_j D[i, j] ∇u_j + drift[i], for small gradients and on average over the axes."""
        return self.mean_spreading(self.axes).applyfunc(without_slopes)

    @cached_property
    def isotropic(self) -> sympy.ImmutableMatrix:
        """The part of D that is in `transport`."""
        return self._flux_factors(self.state_symbols)

    def mean_spreading(self, axes: int) -> sympy.ImmutableMatrix:
        """The mean of `spreading` along the first axes."""
        if not any(g.has(Slope) for rest in self.flow for g in rest):
            return self.isotropic
        return sum((self._flow_by_slopes(a, a) / axes for a in range(axes)), self.isotropic)

    def spreading(self, row: int, column: int) -> sympy.ImmutableMatrix:
        """[i, j] = ∂G_i/∂(∇u_j), between two axes.

        With these S_ab and the V_a of `carrying`, a wave exp(i k·x) on a uniform state obeys
        m w' = (J + i Σ k_a V_a - Σ k_a k_b S_ab) w.
        """
        return self.isotropic * int(row == column < self.axes) + self._flow_by_slopes(row, column)

    def carrying(self, axis: int) -> sympy.ImmutableMatrix:
        """[i, j] = ∂G_i/∂u_j + ∂f_i/∂(∇u_j), along an axis."""
        slopes = self.slope_symbols[axis::3]
        by_fields = _derivatives([g[axis] for g in self.flux], self.state_symbols)
        return by_fields + _derivatives(self.advection, slopes)

    def _flow_by_slopes(self, row: int, column: int) -> sympy.ImmutableMatrix:
        return _derivatives([g[row] for g in self.flow], self.slope_symbols[column::3])

    @cached_property
    def drift(self) -> sympy.ImmutableMatrix:
        """G where the fields' gradients vanish, by field and axis."""
        given = sympy.ImmutableMatrix([[*map(without_slopes, rest)] for rest in self.flow])
        return self.downhill + given

    def outflow(self, field: int) -> sympy.Expr:
        """G·n of the drift alone."""
        return sympy.Add(*map(sympy.Mul, self.drift[field, : self.axes], NORMAL))

    @cached_property
    def downhill(self) -> sympy.ImmutableMatrix:
        """The part of `drift` that comes from x, y, z inside a gradient."""
        return self._flux_factors(SPACE)

    @cached_property
    def velocity(self) -> tuple[Triple, ...]:
        """By field and axis, the velocity that carries it. Zero where higher derivatives lead."""
        rows = []
        for i, (u, flux, f) in enumerate(
            zip(self.state_symbols, self.flux, self.advection, strict=True)
        ):
            own = dict.fromkeys(slopes_of(u), sympy.S.Zero)
            row = tuple(
                -derivative(sympy.S(g.xreplace(own)), u) - derivative(f, slope)
                for g, slope in zip(flux, own, strict=True)
            )
            rows.append(NOTHING if i >= len(self.species) or self.order(i) > 2 else row)
        return tuple(rows)

    def order(self, field: int) -> int:
        """3 or 4 if its equation differentiates an inner derivative once or twice; else 2."""
        inner = [self.state_symbols[w] for w in self.inner]
        slopes = [slope for w in inner for slope in slopes_of(w)]
        if not inner:
            return 2
        if any(g.has(*slopes) for g in self.flux[field]):
            return 4
        return (
            3
            if self.advection[field].has(*slopes) or any(g.has(*inner) for g in self.flux[field])
            else 2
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
        """P such that m u_t = ΔP + f(u), or None if the model is not written in that form."""
        varying = (*self.state_symbols, *SPACE)
        if self.has_gradient_terms or any(
            t.coefficient.has(*varying) or any(s.has(*varying) for s in t.potential.atoms(step))
            for terms in self.transport
            for t in terms
        ):
            return None
        return tuple(sympy.Add(*(t.coefficient * t.potential for t in s)) for s in self.transport)

    def flux_parts(self, field: int) -> Iterator[sympy.Expr]:
        """The expressions of which its G is made."""
        yield from (e for t in self.transport[field] for e in (t.coefficient, t.potential))
        yield from self.flow[field]

    @cached_property
    def expressions(self) -> tuple[sympy.Expr, ...]:
        fluxes = (part for field in range(len(self.fields)) for part in self.flux_parts(field))
        inputs = (part for each in self.inputs for part in (each.argument, each.shape))
        return (*self.kinetics, *self.advection, *fluxes, *inputs)

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Model":
        """With each of its `expressions` changed."""
        return replace(
            self,
            kinetics=tuple(map(change, self.kinetics)),
            inputs=tuple(each.mapped(change) for each in self.inputs),
            advection=tuple(map(change, self.advection)),
            flow=tuple(tuple(map(change, rest)) for rest in self.flow),
            transport=tuple(
                tuple(FluxTerm(change(t.coefficient), change(t.potential)) for t in terms)
                for terms in self.transport
            ),
        )

    def with_inputs_given(self) -> "Model":
        """The equation of each input is 0 = -w, to which a solver adds its value."""
        given = {each.field for each in self.inputs}
        rows = zip(self.state_symbols, self.kinetics, strict=True)
        return (
            replace(self, kinetics=tuple(-u if u.name in given else f for u, f in rows))
            if given
            else self
        )

    def substituted(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Model":
        return self.mapped(lambda expression: sympy.S(expression.xreplace(values)))

    @cached_property
    def free_symbols(self) -> frozenset[sympy.Symbol]:
        return frozenset().union(*(expression.free_symbols for expression in self.expressions))

    @cached_property
    def depends_on_space(self) -> bool:
        """A uniform drift that is written with grad(x) does not."""
        if self.free_symbols.isdisjoint(SPACE):
            return False
        return any(e.has(*SPACE) for e in (*self.source, *(g for flux in self.flux for g in flux)))

    @property
    def depends_on_time(self) -> bool:
        return TIME in self.free_symbols


def _derivatives(
    expressions: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> sympy.ImmutableMatrix:
    return sympy.ImmutableMatrix([[derivative(e, v) for v in variables] for e in expressions])
