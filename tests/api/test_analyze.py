"""`analyze` as a command."""

import numpy as np

from helpers import cli, cli_json, script
from models import WANG_MA, XU_FU


def test_the_command_has_its_keys_its_figure_and_its_latex(case_file, tmp_path):
    path = case_file(XU_FU)
    found = cli_json("analyze", path, "--latex", "--out", "out")["equilibria"][-1]
    assert {
        "state",
        "stable_without_diffusion",
        "stable_on_domain",
        "unstable_band",
        "max_growth_rate",
    } <= set(found)
    assert np.shape(found["eigenvalues"]) == (2, 2) and found["unstable_modes"] == 2
    assert (tmp_path / "out/dispersion.png").stat().st_size > 10_000
    tex = (tmp_path / "out/analysis.tex").read_text()
    assert r"D_{22} = d_{2}" in tex and r"\lambda^{2}" in tex and "0.2219676" in tex
    assert cli("analyze", path, "--no-plots", ranks=2).stdout.count("Turing-unstable") == 1


def test_analysis_without_a_mesh_starts_neither_mpi_nor_vtk(case_file):
    code = f"""
import sys, crossdiff
case = {str(case_file(WANG_MA))!r}
crossdiff.analyze(case, "out"), crossdiff.scan(case, "c", (1, 1.3), "out"), crossdiff.floquet(case, "out")
print([name for name in ("mpi4py", "petsc4py", "dolfinx", "vtkmodules") if name in sys.modules])"""
    assert script(code).strip() == "[]"
