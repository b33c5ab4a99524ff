"""SciPy's BDF on second-order differences, with the sparsity pattern. Settings: n, rtol."""

import time
from typing import Any

import numpy as np
from problems import arguments, cell_centres, sample_cell_centred, save
from scipy import sparse
from scipy.integrate import solve_ivp

problem, settings = arguments()
n = settings["n"]
differences = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) * n / problem.length
line = -differences.T @ differences
laplacian = sparse.csr_array(line if problem.dimension == 1 else sparse.kronsum(line, line))


def rates(t: float, state: Any) -> Any:
    u, v = state.reshape(2, -1)
    pairs = zip(problem.potentials(u, v), problem.kinetics(u, v), strict=True)
    return np.concatenate([laplacian @ potential + reaction for potential, reaction in pairs])


start = np.ravel(problem.initial(*cell_centres(problem, n)))
started = time.process_time()
solution = solve_ivp(
    rates,
    (0, problem.times[-1]),
    start,
    "BDF",
    problem.times,
    rtol=settings["rtol"],
    atol=settings["rtol"] * start,
    jac_sparsity=sparse.kron(np.ones((2, 2)), laplacian),
)
seconds = time.process_time() - started
fields = solution.y.T.reshape(-1, 2, *[n] * problem.dimension)[:, 0]
save([sample_cell_centred(problem, u) for u in fields], seconds)
