"""A DOLFINx script as the tutorials write one: Crank-Nicolson, with Newton and MUMPS at each step.

Settings: degree, step, Newton's rtol, and n cells an axis or a mesh file.
"""

import contextlib
import time
from typing import Any

with contextlib.suppress(ModuleNotFoundError):
    import dolfinx_solver  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, geometry, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from problems import arguments, save

problem, settings = arguments()
if "mesh" in settings:
    import meshio

    file = meshio.read(settings["mesh"])
    shape = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    domain = mesh.create_mesh(
        MPI.COMM_WORLD, file.cells_dict["triangle"], shape, file.points[:, :2]
    )
elif problem.dimension == 1:
    domain = mesh.create_interval(MPI.COMM_WORLD, settings["n"], [0, problem.length])
else:
    corners, cells = [[0, 0], [problem.length] * 2], [settings["n"]] * 2
    domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, cells, mesh.CellType.quadrilateral)
space = fem.functionspace(domain, ("Lagrange", settings["degree"], (2,)))
new, old, test = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
step = fem.Constant(domain, 1.0)


def rates(w: Any) -> Any:
    potentials, kinetics = map(ufl.as_vector, (problem.potentials(*w), problem.kinetics(*w)))
    form = ufl.inner(kinetics, test) - ufl.inner(ufl.grad(potentials), ufl.grad(test))
    if problem.taxis:
        form += problem.taxis(w[0]) * ufl.inner(ufl.grad(w[1]), ufl.grad(test[0]))
    return form


dx = ufl.dx(metadata={"quadrature_degree": 2 * settings["degree"]})
newton = NonlinearProblem(
    (ufl.inner(new - old, test) - step * (rates(new) + rates(old)) / 2) * dx,
    new,
    petsc_options_prefix="peer_",
    petsc_options={
        "snes_linesearch_type": "none",
        "snes_rtol": settings.get("rtol", 1e-3),
        "snes_atol": 1e-10,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)
new.interpolate(lambda x: np.array(problem.initial(*x[: problem.dimension])))
points = np.pad(problem.points(), ((0, 0), (0, 3 - problem.dimension)))
tree = geometry.bb_tree(domain, problem.dimension, padding=1e-9)
found = geometry.compute_colliding_cells(
    domain, geometry.compute_collisions_points(tree, points), points
)

samples, t, started = [], 0.0, time.process_time()
for end in problem.times:
    steps = int(np.ceil((end - t) / settings["step"] - 1e-9))
    step.value = (end - t) / steps
    for _ in range(steps):
        old.x.array[:] = new.x.array
        newton.solve()
    samples.append(new.eval(points, found.array[found.offsets[:-1]])[:, 0])
    t = end
save(samples, time.process_time() - started)
