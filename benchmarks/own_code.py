"""Why some code is our own: the same command with a library in its place, in turns with ours."""

import subprocess
import sys

import numpy as np
from timing import OUT, crossdiff, report, settings, timed

_ROUNDS = 5
_SQUARE = ("run", "turing-square", "--out", OUT / "own-code", "--overwrite", "--no-plots")
_MESHIO = """
import meshio, numpy as np
from crossdiff.results import vtk
class Writer(vtk.PieceWriter):
    def __init__(self, patch, species):
        corners = patch.cells[:, vtk.subcells(patch.cell, patch.degree)].reshape(-1, 4)
        self.species, self.cells = species, len(corners)
        self.mesh = np.pad(patch.points, ((0, 0), (0, 1))), [("quad", corners)]
    def write(self, path, values):
        mesh = meshio.Mesh(*self.mesh, dict(zip(self.species, values.T)))
        meshio.write(path, mesh, compression=COMPRESSION)
vtk.PieceWriter = Writer
import crossdiff.results.reading
crossdiff.results.reading._latest_motion = lambda result: None
"""
_PYTHON_SHELL = """
from crossdiff.runtime.native.shell_operator import ShellOperator
build = ShellOperator.__init__
def in_python(self, *arguments):
    build(self, *arguments)
    self._in_c = None
ShellOperator.__init__ = in_python
"""
_AREA = """
import math, ufl
from crossdiff.case.case import Domain
from crossdiff.mesh import distributed, refinement, round_shapes
from crossdiff.runtime.libraries import MPI, dolfinx
def build():
    mesh = distributed.build_mesh(Domain("disk", (1,), cells=(8,)), MPI.COMM_SELF).mesh
    mesh.topology.create_entities(1)
    return mesh
def ours():
    distributed.first_mesh = lambda domain: refinement.refined(round_shapes.disk(1, 8))
    return build()
uniform_refine = lambda: dolfinx.mesh.uniform_refine(build())
refine = lambda: dolfinx.mesh.refine(build())[0]
print(f"{abs(dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * ufl.dx(%s()))) / math.pi - 1):.1e}")
"""
_FRAMES = settings({"time.every": 0.5})
REPLACEMENTS = {
    "meshio, 401 frames": (_MESHIO.replace("COMPRESSION", "None"), _FRAMES),
    "meshio, 401 compressed frames": (_MESHIO.replace("COMPRESSION", "'zlib'"), _FRAMES),
    "petsc4py's Python matrix and preconditioner": (_PYTHON_SHELL, ()),
}


def row(name: str, change: str, more: tuple[object, ...]) -> list[str]:
    start = "import crossdiff.cli.main as cli\nrun = cli.crossdiff.main\n"
    late = f"def main(**k):\n    exec({change!r}, {{}})\n    return run(**k)\n"
    program = f"{start}{late}cli.crossdiff.main = main\ncli.main()"
    ours = crossdiff(*_SQUARE, *more)
    theirs = [sys.executable, "-c", program, *ours[3:]]
    ratios = [np.divide(costs(theirs), costs(ours)) for _ in range(_ROUNDS)]
    return [name, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))]


def costs(command: list[object]) -> tuple[float, float, int]:
    timing, frames = timed(command), (OUT / "own-code" / "frames").rglob("*.vtu")
    return timing.seconds, timing.summary["timings"]["solve"], sum(f.stat().st_size for f in frames)


def refined_disk(refine: str) -> list[str]:
    """In a process of its own, as it may crash."""
    done = subprocess.run([sys.executable, "-c", _AREA % refine], capture_output=True, text=True)
    return [refine, done.stdout.strip() or f"ends with status {done.returncode}"]


if __name__ == "__main__":
    rows = [row(name, *replacement) for name, replacement in REPLACEMENTS.items()]
    areas = map(refined_disk, ("ours", "uniform_refine", "refine"))
    report(
        "own-code",
        [["In place of ours", "Whole process", "Solve", "Bytes of frames"], *rows],
        [["Refining a disk of curved cells", "Error in the area"], *areas],
    )
