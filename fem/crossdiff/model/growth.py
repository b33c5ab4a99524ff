"""A growing domain as a fixed one: each place is named by where it would be at a factor of 1."""

from dataclasses import dataclass, replace

import sympy

from crossdiff.model.model import Model
from crossdiff.model.symbols import NORMAL, SPACE, TIME, derivative, slopes_of
from crossdiff.model.vectors import FluxTerm, Vector


@dataclass(frozen=True)
class Growth:
    """The place ξ is at x = `centre` + `factors` (ξ - `centre`). There is a factor for each axis."""

    factors: tuple[sympy.Expr, ...]
    centre: tuple[float, ...]
    dimension: int

    @property
    def is_even(self) -> bool:
        return len(set(self.factors)) == 1

    @property
    def volume(self) -> sympy.Expr:
        """The factor on the domain's measure."""
        return self.factors[0] ** self.dimension if self.is_even else sympy.Mul(*self.factors)

    def _stretched(self, power: int) -> dict[sympy.Expr, sympy.Expr]:
        along = zip(SPACE, map(sympy.Rational, self.centre), self.factors, strict=False)
        return {x: centre + factor**power * (x - centre) for x, centre, factor in along}

    def in_fixed_places(self, expression: sympy.Expr) -> sympy.Expr:
        return sympy.S(expression.xreplace(self._stretched(1)))

    def carried(self, expression: sympy.Expr) -> sympy.Expr:
        """A function of the present place that has the values of this one at the fixed place."""
        return sympy.S(expression.xreplace(self._stretched(-1)))

    @property
    def normal_factor(self) -> sympy.Expr:
        """A distance from the boundary in fixed places, over the present one."""
        if self.is_even:
            return 1 / self.factors[0]
        return sympy.sqrt(sum((n / f) ** 2 for n, f in zip(NORMAL, self.factors, strict=False)))

    def applied(self, model: Model) -> Model:
        """Each derivative gets its 1/factor, and each density is diluted as its volume grows."""
        changes = self._stretched(1) | {
            slope: slope / factor
            for u in model.state_symbols
            for slope, factor in zip(slopes_of(u), self.factors, strict=False)
        }
        factors = (*self.factors, *[sympy.S.One] * 3)
        if not self.is_even:
            model = replace(model, transport=((),) * len(model.fields), flow=model.flux)
        model, dilution = model.substituted(changes), derivative(self.volume, TIME) / self.volume
        fluxes = [
            Vector(
                tuple(FluxTerm(t.coefficient / factors[0] ** 2, t.potential) for t in terms),
                tuple(g / f for g, f in zip(rest, factors, strict=False)),
            )
            for terms, rest in zip(model.transport, model.flow, strict=True)
        ]
        diluted = zip(model.kinetics, model.state_symbols, strict=True)
        return replace(
            model,
            kinetics=tuple(
                f - dilution * u * int(i < model.evolving) for i, (f, u) in enumerate(diluted)
            ),
            inputs=tuple(
                replace(w, argument=w.argument * self.volume) if w.kind == "integral" else w
                for w in model.inputs
            ),
            transport=tuple(flux.terms for flux in fluxes),
            flow=tuple(flux.rest for flux in fluxes),
        )
