"""Keeps a step's noise from crossing a zero of its amplitude, which the true path cannot do.

Near u = 0, a Gaussian of the size sqrt(u) is far larger than u. To lift what it leaves negative would
seed empty land everywhere. So there the Gaussian is mapped to a number with the same mean and variance
that stays on its side, and is often the zero itself: Andersen's quadratic-exponential scheme.
"""

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.case.case import NoiseTerm
from crossdiff.model.kinks import fmax
from crossdiff.model.symbols import derivative, symbol

# A Gaussian whose deviation is below this share of the distance does not reach the edge.
NEAR = 0.2
# The ratio of the variance to the squared distance from which the zero itself has a probability.
_WITH_ATOM = 1.5


def _is_root(part: sympy.Expr) -> bool:
    return bool(part.is_Pow and part.exp.is_positive and not float(part.exp).is_integer())


def with_whole_roots(amplitude: sympy.Expr) -> sympy.Expr:
    """A step may end just beyond the zero of sqrt(u*(1 - u)), where the noise has ceased."""
    return amplitude.replace(_is_root, lambda part: fmax(part.base, 0) ** part.exp)


def distances_to_edges(term: NoiseTerm) -> list[sympy.Expr]:
    """The species' value, less each value at which its amplitude ceases."""
    u = symbol(term.species)
    bases = {part.base for part in term.amplitude.atoms(sympy.Pow) if _is_root(part)}
    found = [base / slope for base in sorted(bases, key=str) if (slope := derivative(base, u)) != 0]
    return found + [u] * term.vanishes_at_zero


def share_of_distance(ratio: Array, normal: Array) -> Array:
    """At least -1, with the mean zero and the deviation `ratio`. It rises with the standard `normal`."""
    from scipy.special import ndtr

    variance = np.minimum(ratio, 1e100) ** 2
    inverse = 2 / np.minimum(variance, _WITH_ATOM)
    shift = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    survives = 2 / (variance + 1)
    exponential = np.maximum(np.log(survives / ndtr(-normal)), 0) / survives
    quadratic = (np.sqrt(shift) + normal) ** 2 / (1 + shift)
    return np.asarray(np.where(variance > _WITH_ATOM, exponential, quadratic) - 1)
