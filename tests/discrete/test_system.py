"""The Jacobian of each discrete system."""

from dataclasses import replace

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


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "sphere", "radius": 1, "cells": 2, "degree": 3},
        pytest.param({"shape": "interval", "size": 1, "cells": 11}, marks=pytest.mark.slow),
        pytest.param(
            {"shape": "disk", "radius": 1, "cells": 3, "degree": 1}, marks=pytest.mark.slow
        ),
        pytest.param(
            {"shape": "box", "size": [1, 2, 3], "cells": [3, 2, 2], "degree": 3, "periodic": ["y"]},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_compiled_jacobian_is_the_one_that_dolfinx_assembles(case_file, domain):
    equations = {"u": "div((2 + x)*grad(u) - u*grad(v)) + abs(grad(v))*t", "v": "u*v^2"}
    case = crossdiff.load_case(case_file(equations=equations, domain=domain))
    system = discretize(case, replace(case.domain, degree=case.domain.degree or 4), MPI.COMM_WORLD)
    generator = np.random.default_rng(0)
    state, direction = map(system.vector, generator.uniform(0.5, 1.5, (2, system.unknowns)))
    system.added_diffusion[:] = generator.random(system.added_diffusion.shape)
    matrix, out = system.matrix(), system.vector()
    system.jacobian(0.7, state, 3.0, matrix)
    system.linearize(0.7, state, 3.0)
    system.apply_jacobian(direction, out)
    assert relative_error(out.array, (matrix * direction).array) < 1e-12
