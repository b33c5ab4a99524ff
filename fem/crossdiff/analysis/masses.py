"""The masses that the kinetics conserve, and their values in a case."""

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import sympy

from crossdiff.analysis.inputs import uniform_values
from crossdiff.analysis.means import Means, Profile, formula_mean
from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.case.tables import species_name
from crossdiff.errors import InputError
from crossdiff.model.conservation import conserved_combinations
from crossdiff.model.model import Model
from crossdiff.model.symbols import symbol
from crossdiff.model.vectors import NOTHING

# The weights of a law come from samples, with about this many digits.
_DIGITS = 11


@dataclass(frozen=True)
class Mass:
    """Σ `weights` u over the evolving species has the mean `total`, if the case gives that.

    The species `pivot` has the weight 1 here, and 0 in any other mass.
    """

    weights: tuple[sympy.Expr, ...]
    pivot: int
    total: sympy.Expr | None = None

    def of(self, values: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*map(sympy.Mul, self.weights, values))

    def substituted(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Mass":
        total = None if self.total is None else sympy.S(self.total.xreplace(values))
        return Mass(tuple(sympy.S(w.xreplace(values)) for w in self.weights), self.pivot, total)


@lru_cache(maxsize=64)
def kinetic_part(model: Model, is_steady: bool = True) -> Model:
    """The species' equations in a uniform state. Unless it `is_steady`, its past is unknown."""
    past = () if is_steady else tuple(term.field for term in model.delays)
    hidden, zero = uniform_values(model, is_steady), sympy.S.Zero
    kinetics = [sympy.S(f.xreplace(hidden)) for f in model.kinetics[: len(model.species)]]
    count = len(kinetics) + len(past)
    return replace(
        model,
        kinetics=(*kinetics, *[zero] * len(past)),
        transport=((),) * count,
        flow=(NOTHING,) * count,
        advection=(zero,) * count,
        auxiliaries=past,
        inputs=(),
    )


def conserved_masses(model: Model, samples: Sequence[Mapping[str, float]]) -> tuple[Mass, ...]:
    """Those that hold for all `samples` of the parameters; where they differ, as formulas."""
    model = kinetic_part(model, is_steady=False)
    (laws, pivots), *others = (_laws(model, parameters) for parameters in samples)
    if all(
        theirs.shape == laws.shape and np.allclose(theirs, laws, 10.0 ** (2 - _DIGITS), 0)
        for theirs, _ in others
    ):
        weights = [[sympy.Rational(f"{c:.{_DIGITS}g}") for c in law] for law in laws]
    else:
        weights = [_as_formulas(model, *pair) for pair in zip(laws, pivots, strict=True)]
    return tuple(Mass(tuple(w[: model.evolving]), p) for w, p in zip(weights, pivots, strict=True))


def _laws(model: Model, parameters: Mapping[str, float]) -> tuple[Array, list[int]]:
    """In reduced row echelon form. A law among the constraints alone holds no mass."""
    laws, pivots = conserved_combinations(model, parameters).copy(), list[int]()
    for column in range(model.evolving):
        done = len(pivots)
        if not laws[done:, column].any():
            continue
        best = done + int(np.abs(laws[done:, column]).argmax())
        laws[[done, best]] = laws[[best, done]]
        laws[done] /= laws[done, column]
        change = np.outer(laws[:, column] * (np.arange(len(laws)) != done), laws[done])
        laws = np.where(np.abs(laws - change) > 10.0**-_DIGITS * np.abs(change), laws - change, 0)
        pivots.append(column)
    return laws[: len(pivots)], pivots


def _as_formulas(model: Model, law: Array, pivot: int) -> list[sympy.Expr]:
    """The weights with which the same species' rates cancel at as many states as it takes."""
    others, draw = [i for i in np.flatnonzero(law).tolist() if i != pivot], random.Random(0).randint
    states = [{u: sympy.Rational(draw(11, 89), 97) for u in model.state_symbols} for _ in others]
    weights = {pivot: sympy.S.One}
    if others:
        rates = sympy.Matrix([[f.xreplace(state) for f in model.kinetics] for state in states])
        solved = rates[:, others].LUsolve(-rates[:, pivot])
        weights |= dict(zip(others, map(sympy.cancel, solved), strict=True))
    return [weights.get(i, sympy.S.Zero) for i in range(len(law))]


def with_totals(
    case: Case, masses: Sequence[Mass], means: Means | None, varying: Collection[str] = ()
) -> tuple[Mass, ...]:
    """From [equilibrium], if it names all species of a mass; or else from the initial data."""
    table = case.document.get("equilibrium", {})
    given = {species_name(key, case.species): formula for key, formula in table.items()}
    means, found = means or partial(formula_mean, case), []
    for mass in masses:
        members = [i for i, weight in enumerate(mass.weights) if weight != 0]
        is_given = all(case.species[i] in given for i in members)
        values = [
            case.parameters.expression(given[case.species[i]]) if is_given else means(i)
            for i in members
        ]
        if any(value is None for value in values):
            found.append(mass)
            continue
        total = sympy.Add(*(mass.weights[i] * x for i, x in zip(members, values, strict=True)))
        profiles = total.atoms(Profile)
        if moved := [n for n in varying if any(p.has(symbol(n)) for p in profiles)]:
            raise InputError(
                f"[initial]: {moved[0]} changes the shape of these data, and with it their conserved "
                "mass. Give the mass by a state in [equilibrium]."
            )
        found.append(replace(mass, total=total.xreplace({p: p.args[0] for p in profiles})))
    return tuple(found)
