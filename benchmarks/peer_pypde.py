"""py-pde with explicit Euler steps at the stability limit, compiled by Numba. Setting: n."""

import time

import numpy as np
import pde
from problems import arguments, cell_centres, sample_cell_centred, save

problem, settings = arguments()
n = settings["n"]
grid = pde.CartesianGrid([(0, problem.length)] * problem.dimension, n, problem.periodic)
fields = problem.initial(*cell_centres(problem, n))
state = pde.FieldCollection([pde.ScalarField(grid, field) for field in fields])
sides = "periodic" if problem.periodic else {"derivative": 0}
equations = pde.PDE(dict(zip("uv", problem.texts, strict=False)), bc=sides)
k2 = 4 * problem.dimension * (n / problem.length) ** 2
limit = 2 / (k2 * (1.007 * max(problem.diffusivities) + problem.bending * (1 + k2)))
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
