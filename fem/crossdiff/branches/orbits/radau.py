"""Collocation at Radau's points, on a step of length 1. With s stages the order is 2s - 1.

The last point is the step's end, so constraints hold there, and the shortest waves are damped.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from crossdiff.arrays import Array

STAGES = 4


@dataclass(frozen=True)
class Radau:
    """The polynomial that is u₀ at 0 and U at the `nodes` has the slopes `slopes` @ (U - u₀) there."""

    nodes: Array
    weights: Array
    slopes: Array
    powers: Array
    """Its coefficients of τ, τ², ... are `powers` @ (U - u₀)."""
    error_constant: float
    """Within a step of length h it errs by this, times h^(s+1), times the derivative s + 1."""

    def basis(self, places: Array) -> Array:
        """(places, stages): the factors of U - u₀."""
        return np.asarray(places[:, None] ** np.arange(1, len(self.nodes) + 1) @ self.powers)


@functools.cache
def radau(stages: int) -> Radau:
    nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1], orders = 1.0, np.arange(1, stages + 1)
    powers = np.linalg.inv(nodes[:, None] ** orders)
    slopes = orders * nodes[:, None] ** (orders - 1) @ powers
    defect = polynomial.polyval(nodes, polynomial.polyint(polynomial.polyfromroots(nodes)))
    constant = float(np.abs(defect).max()) / math.factorial(stages)
    return Radau(nodes, np.linalg.inv(slopes)[-1], slopes, powers, constant)


@functools.cache
def one_shift_form(stages: int) -> tuple[Array, Array, Array]:
    """S, E and R such that `slopes` = S R⁻¹ E S⁻¹, where R - I is nearly nilpotent.

    E is lower triangular with one number on its diagonal. So the stages of a step can be
    preconditioned in turn, each by the same solver of shift M - ∂F/∂u.
    """
    slopes = radau(stages).slopes
    values, vectors = np.linalg.eig(slopes)
    lower, columns = np.eye(stages) * np.abs(values).prod() ** (1 / stages), list[Array]()
    for value, vector in zip(values, vectors.T, strict=True):
        if value.imag > 0:
            size, first = abs(value), len(columns)
            lower[first + 1, first] = coupling = np.sqrt(2 * size * (size - value.real))
            # The block [[size, -coupling], [coupling, 2 Re - size]] has this eigenvector.
            own = np.array([coupling, size - value])
            pair = np.column_stack([vector, vector.conj()])
            columns += list((pair @ np.linalg.inv(np.column_stack([own, own.conj()]))).real.T)
        elif not value.imag:
            columns.append(vector.real)
    change = np.column_stack(columns)
    return change, lower, lower @ np.linalg.solve(slopes @ change, change)
