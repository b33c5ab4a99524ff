"""py-pde with explicit Euler steps at the stability limit, compiled by Numba. Setting: n."""

import time

import numpy as np
import pde
from problems import arguments, cell_centres, sample_cell_centred, save

problem, settings = arguments()
n = settings["n"]
grid = pde.CartesianGrid([(0, problem.length)] * problem.dimension, n)
fields = problem.initial(*cell_centres(problem, n))
state = pde.FieldCollection([pde.ScalarField(grid, field) for field in fields])
equations = pde.PDE(
    {
        "u": "laplace((1 + 0.5*v)*u) + 4*u*(1 - u/0.3) - 11*u*v/(0.8 + 63*u + 1.1*v)",
        "v": "laplace((103 + 1/(1 + 87*u))*v) + 1.3*v*(1 - 1.9*v/(0.8 + 63*u))",
    },
    bc={"derivative": 0},
)
limit = (problem.length / n) ** 2 / (2 * problem.dimension * 104)
storage = pde.MemoryStorage()
started = time.process_time()
equations.solve(
    state,
    t_range=problem.times[-1],
    dt=5 / np.ceil(5 / limit),
    solver="euler",
    adaptive=False,
    tracker=storage.tracker(list(problem.times)),
)
seconds = time.process_time() - started
save([sample_cell_centred(problem, frame[0].data) for frame in storage], seconds)
