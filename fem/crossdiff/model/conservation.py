"""Linear conservation laws: the rows c for which ∫ c·m u is constant in time."""

import itertools
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model.features import KINKS
from crossdiff.model.given import Given
from crossdiff.model.model import Model
from crossdiff.model.sizes import natural_sizes
from crossdiff.model.symbols import NORMAL, SPACE, TIME, derivative, numeric, slopes_of, symbol

# Terms that cancel in exact arithmetic do so to about this fraction in floating point.
_CANCELS = 1e-12
# A species with less than this share in a law is there by round-off.
_TAKES_PART = 1e-9
_SAMPLES = 200

type Gain = Sequence[sympy.Expr]
"""An expression for each field."""


def conserved_combinations(
    model: Model, parameters: Mapping[str, float], periodic: Collection[int] | None = None
) -> Array:
    """Rows c, over the fields, with c·f = 0 at every state. With zero flux, each ∫ c·m u is constant.

    Given the `periodic` axes, gradient terms count too, and c·f may be a derivative along those.
    Without them only the kinetics do. Each row has a field that no other row has, and its largest
    entry is 1 or -1.
    """
    laws = balancing(np.eye(len(model.fields)), model.kinetics, model, parameters)
    if periodic is None or not len(laws):
        return laws
    leaks = [
        _changed(gain, SPACE[axis]) if axis in periodic else gain
        for by_axis in carriers(model)
        for axis, gain in enumerate(by_axis)
    ]
    for gain in (*inner_gains(model), *leaks):
        laws = balancing(laws, gain, model, parameters)
    return laws


def _changed(gain: Gain, variable: sympy.Symbol) -> Gain:
    return [derivative(f, variable) for f in gain]


def _gradient_terms(model: Model, rough: bool) -> Gain:
    """The derivatives of the `rough` ones would hide a jump, or do not exist."""
    return [
        sympy.Add(*(t for t in sympy.Add.make_args(f) if t.has(*KINKS, Given) == rough))
        for f in model.advection
    ]


def carriers(model: Model) -> list[list[Gain]]:
    """[j][a] = ∂f/∂(∂_a u_j). Across a boundary, that is what the gradient terms carry in."""
    smooth = _gradient_terms(model, rough=False)
    by_field = (slopes_of(u)[: model.axes] for u in model.state_symbols)
    return [[_changed(smooth, slope) for slope in own] for own in by_field]


def inner_gains(model: Model) -> Iterator[Gain]:
    """What must all vanish for the gradient terms to be a divergence."""
    if not any(f != 0 for f in model.advection):
        return
    yield _gradient_terms(model, rough=True)
    state, carried = model.state_symbols, carriers(model)
    for u, own in zip(state, carried, strict=True):
        # The variation of their integral by u, and then its terms with second derivatives.
        parts = [[-f for f in _changed(_gradient_terms(model, rough=False), u)]]
        for axis, gain in enumerate(own):
            parts.append([*_changed(gain, SPACE[axis])])
            parts += [[slopes_of(v)[axis] * f for f in _changed(gain, v)] for v in state]
        yield [*map(sympy.Add, *parts)]
        for v, a, b in itertools.product(map(slopes_of, state), range(len(own)), range(len(own))):
            yield [*map(sympy.Add, _changed(own[a], v[b]), _changed(own[b], v[a]))]


def balancing(laws: Array, gain: Gain, model: Model, parameters: Mapping[str, float]) -> Array:
    """The combinations c of the `laws` with c·gain = 0 at every state."""
    if not len(laws) or all(f == 0 for f in gain):
        return laws
    terms, rows = zip(
        *((t, i) for i, f in enumerate(gain) for t in sympy.Add.make_args(sympy.S(f))), strict=True
    )
    return cancelling(laws, _sampled(terms, model, parameters), rows)


def cancelling(laws: Array, samples: Array, fields: Sequence[int]) -> Array:
    """The combinations of the `laws` in which the (terms, samples), each of one of the `fields`, cancel."""
    if samples.shape[1] < len(laws):
        return laws[:0]
    shares = laws[:, list(fields)]
    rates = shares @ samples
    rates *= np.abs(rates) > _CANCELS * (np.abs(shares) @ np.abs(samples))
    # Each row's rate is measured by its own typical size, and then each sample by its largest.
    scale = np.array([np.exp(np.log(np.abs(f[f != 0])).mean()) if f.any() else 1 for f in rates])
    rates = rates / scale[:, None]
    rates /= np.abs(rates).max(axis=0) + np.finfo(float).tiny
    left, singular, _ = np.linalg.svd(rates, full_matrices=False)
    weights = _separated(left[:, singular <= _CANCELS * singular[0]].T) / scale
    found = weights @ laws
    found *= np.abs(found) > _TAKES_PART * (np.abs(weights) @ np.abs(laws))
    return np.asarray(found / np.abs(found).max(axis=1, keepdims=True, initial=0))


def _sampled(terms: Sequence[sympy.Expr], model: Model, parameters: Mapping[str, float]) -> Array:
    """By term and sample: near the natural sizes, and so far off that weak terms lead."""
    free = model.free_symbols.union(*(term.free_symbols for term in terms))
    values = {symbol(name): value for name, value in parameters.items() if symbol(name) in free}
    # No sample may hit a narrow source, so each profile in space or time is a variable of its own.
    profiles = {
        part: sympy.Dummy(real=True)
        for f in (*model.kinetics, *terms)
        for part in sorted(f.atoms(sympy.Function), key=sympy.default_sort_key)
        if not part.has(*model.state_symbols, *model.slope_symbols)
        and part.xreplace({s: sympy.S.Zero for s, x in values.items() if not x}).has(*SPACE, TIME)
    }
    kinetics, terms = ([f.xreplace(profiles) for f in each] for each in (model.kinetics, terms))
    variables = (*model.state_symbols, *SPACE, TIME, *profiles.values())
    natural = natural_sizes(kinetics, variables, values)
    sizes = [*natural.sizes, *natural.sizes[: len(model.fields)].repeat(3), *np.ones(3)]
    spreads = np.array([1.5, 1.5 + min(natural.imbalance, 20)] * (_SAMPLES // 2))
    samples = np.array(sizes)[:, None] * np.exp(spreads * _normal_numbers(len(sizes)))
    function = numeric(terms, (*variables, *model.slope_symbols, *NORMAL, *values))
    rates = function(*samples, *values.values())
    return rates[:, np.isfinite(rates).all(axis=0)]


@cache
def _normal_numbers(rows: int) -> Array:
    draw = random.Random(0).normalvariate  # NumPy's generators take longer to load
    return np.reshape([draw(0, 1) for _ in range(rows * _SAMPLES)], (rows, _SAMPLES))


def _separated(laws: Array) -> Array:
    """Gauss-Jordan elimination. A mixture of laws would lose those of the species with small units."""
    laws = laws.copy()
    for row, law in enumerate(laws):
        pivot = np.argmax(np.abs(law) > 0.1 * np.abs(law).max())
        law /= law[pivot]
        others = np.arange(len(laws)) != row
        laws[others] -= np.outer(laws[others, pivot], law)
    return np.where(np.abs(laws) > _TAKES_PART, laws, 0)
