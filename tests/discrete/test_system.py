"""The Jacobian of each discrete system."""

import numpy as np
import pytest

import crossdiff
from crossdiff.discrete.problem import discretize
from crossdiff.runtime.libraries import MPI
from helpers import relative_error

NONLINEAR = {
    "equations": {
        "u": "laplace((1 + x + v^2)*u + sin(w)) + sqrt(u)*abs(v - 2) - min(u, w)",
        "v": "laplace(v/(1 + u)) + tanh(u - w)*t + heaviside(x - 0.5)*v^1.5",
        "w": "exp(-u*w)",
    },
    "boundary": {"left": {"u": {"value": "1 + y"}}, "top": {"v": {"flux": "-v^2*u*x"}}},
    "domain": {"shape": "rectangle", "size": [1, 2], "cells": [3, 2], "degree": 2},
}


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_the_jacobian_is_the_derivative_of_the_residual(case_file, path):
    case = crossdiff.load_case(case_file(NONLINEAR, solver={"path": path}))
    system = discretize(case, case.domain, MPI.COMM_WORLD)
    state, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, system.unknowns))
    matrix, out, shift, step = system.matrix(), system.vector(), 3.0, 1e-6

    def residual(amount):
        u, rate = (
            system.vector(state + amount * direction),
            system.vector(shift * amount * direction),
        )
        system.residual(0.7, u, rate, out)
        return out.array.copy()

    difference = (residual(step) - residual(-step)) / (2 * step)
    system.jacobian(0.7, system.vector(state), shift, matrix)
    matrix.mult(system.vector(direction), out)
    assert relative_error(out.array, difference) < 1e-8
    system.linearize(0.7, system.vector(state), shift)
    system.apply_jacobian(system.vector(direction), out)
    assert relative_error(out.array, difference) < 1e-8
