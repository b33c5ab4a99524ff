"""Tells signed variables, such as a voltage or a deviation, from densities."""

import random
from collections.abc import Collection, Mapping

import numpy as np
import sympy

from crossdiff.model.model import Model
from crossdiff.model.symbols import numeric

_SAMPLES = 64


def signed_species(
    model: Model, parameters: Mapping[str, float], known: Collection[str] = ()
) -> frozenset[str]:
    """Those `known` to be, and those that the equations do not treat as densities.

    A density stays one if it is harvested at a given rate, or if linear cross-diffusion drains it.
    It does not if another species' reaction takes from it where it is absent, or if its equation has
    higher derivatives that do not vanish with it.
    """
    count, signed = len(model.species), {model.species.index(name) for name in known}
    signed |= set(model.inner)
    while found := [
        i
        for i in range(len(model.fields))
        if i not in signed and _leaves_zero(model, parameters, i, signed)
    ]:
        signed.update(found)
    return frozenset(model.species[i] for i in signed if i < count)


def _leaves_zero(
    model: Model, parameters: Mapping[str, float], species: int, signed: Collection[int]
) -> bool:
    state, zero = model.state_symbols, sympy.S.Zero
    if species >= len(model.species):  # an input
        return bool(model.kinetics[species].has(*(state[j] for j in signed)))
    own = {state[species]: zero}
    gain = sympy.S(model.kinetics[species].xreplace(own))
    pulls = [
        model.diffusion[species, j]
        for j in signed
        if j in model.inner or model.evolving <= j < len(model.species)
    ]
    if model.order(species) > 2:
        pulls += [model.carrying(0)[species, j] for j in model.inner]
    if model.diffusion[species, species] == 0:
        pulls += model.diffusion[species, :]  # it is, or sums up, a derivative of the others
    if not gain.has(*state) and not any(pull != 0 for pull in pulls):
        return False
    free, draw = sorted({*model.free_symbols, *state}, key=str), random.Random(0).uniform
    values = {s: parameters[s.name] for s in model.parameter_symbols} | {state[species]: 0.0}
    either = {state[j] for j in signed}
    samples = {
        s: np.array(
            [
                values.get(s, 10 ** draw(-3, 3) * (-1 if s in either and draw(0, 1) < 0.5 else 1))
                for _ in range(_SAMPLES)
            ]
        )
        for s in free
    }
    function = numeric([model.kinetics[species], *pulls], free)
    gains, *flows = function(*samples.values())
    alone = function(*(0 * x if s in state else x for s, x in samples.items()))[0]
    return bool(
        (gains < np.minimum(np.nan_to_num(alone), 0) * (1 + 1e-9)).any()
        or np.nan_to_num(flows).any()
    )


def is_odd(model: Model, parameters: Mapping[str, float]) -> bool:
    """Whether the kinetics are nonlinear, and -u obeys them whenever u does."""
    state, draw = model.state_symbols, random.Random(0).uniform
    if not model.jacobian.has(*state):
        return False
    free = sorted({*model.free_symbols, *state}, key=str)
    values = {s: parameters[s.name] for s in model.parameter_symbols}
    samples = [
        values[s] if s in values else 10 ** np.array([draw(-30, 30) for _ in range(256)])
        for s in free
    ]
    function = numeric(model.kinetics, free)
    mirrored = function(*(-x if s in state else x for s, x in zip(free, samples, strict=True)))
    return bool(np.allclose(function(*samples), -mirrored, rtol=1e-12, atol=0, equal_nan=True))
