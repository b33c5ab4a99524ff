"""Linear conservation laws: the rows c for which ∫ c·m u is constant in time."""

import itertools
import random
from collections.abc import Collection, Iterator, Mapping, Sequence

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
    for gain in gradient_gains(model, periodic) if periodic is not None and len(laws) else ():
        laws = balancing(laws, gain, model, parameters)
    return laws


def gradient_gains(model: Model, periodic: Collection[int]) -> Iterator[Gain]:
    """What must all vanish for the gradient terms to be derivatives along the `periodic` axes."""
    terms, state = model.advection, model.state_symbols
    if not any(f != 0 for f in terms):
        return

    def changed(gain: Gain, variable: sympy.Symbol) -> Gain:
        return [derivative(f, variable) for f in gain]

    # Their derivatives would hide a jump, or do not exist.
    rough = [sympy.Add(*(t for t in sympy.Add.make_args(f) if t.has(*KINKS, Given))) for f in terms]
    yield rough
    smooth = [f - part for f, part in zip(terms, rough, strict=True)]
    axes, slopes = range(model.axes), [slopes_of(u) for u in state]
    carried = [[changed(smooth, own[a]) for a in axes] for own in slopes]
    for j, u in enumerate(state):
        # The variation of the integral by u_j, apart from the terms that the other gains test.
        parts = [[-f for f in changed(smooth, u)]]
        for a in axes:
            yield changed(carried[j][a], SPACE[a]) if a in periodic else carried[j][a]
            for v, own in zip(state, slopes, strict=True):
                parts.append([own[a] * f for f in changed(carried[j][a], v)])
        yield [*map(sympy.Add, *parts)]
        for own, (a, b) in itertools.product(slopes, itertools.product(axes, repeat=2)):
            yield [*map(sympy.Add, changed(carried[j][a], own[b]), changed(carried[j][b], own[a]))]


def balancing(laws: Array, gain: Gain, model: Model, parameters: Mapping[str, float]) -> Array:
    """The combinations c of the `laws` with c·gain = 0 at every state."""
    if not len(laws) or all(f == 0 for f in gain):
        return laws
    terms, rows = zip(
        *((t, i) for i, f in enumerate(gain) for t in sympy.Add.make_args(sympy.S(f))), strict=True
    )
    samples, shares = _sampled(terms, model, parameters), laws[:, list(rows)]
    if samples.shape[1] < len(laws):
        return laws[:0]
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
    draw = random.Random(0).lognormvariate  # NumPy's generators take longer to load
    spreads = [1.5, 1.5 + min(natural.imbalance, 20)] * (_SAMPLES // 2)
    samples = [[size * draw(0, spread) for spread in spreads] for size in sizes]
    function = numeric(terms, (*variables, *model.slope_symbols, *NORMAL, *values))
    rates = function(*samples, *values.values())
    return rates[:, np.isfinite(rates).all(axis=0)]


def _separated(laws: Array) -> Array:
    """Gauss-Jordan elimination. A mixture of laws would lose those of the species with small units."""
    laws = laws.copy()
    for row, law in enumerate(laws):
        pivot = np.argmax(np.abs(law) > 0.1 * np.abs(law).max())
        law /= law[pivot]
        others = np.arange(len(laws)) != row
        laws[others] -= np.outer(laws[others, pivot], law)
    return np.where(np.abs(laws) > _TAKES_PART, laws, 0)
