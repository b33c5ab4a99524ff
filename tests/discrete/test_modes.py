"""The modes of a mesh."""

import pytest

from helpers import ROOT, cli_json
from models import FARSHID_1


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
@pytest.mark.slow
def test_the_modes_of_a_mesh_file_are_those_of_its_shape(case_file, ranks):
    path = case_file(FARSHID_1, domain={"mesh": str(ROOT / "meshes/square-16pi.msh")})
    found = cli_json("analyze", path, "--no-plots", ranks=ranks)["equilibria"][-1]
    assert (found["unstable_modes"], found["max_growth_rate"]) == (
        157,
        pytest.approx(0.8763723, rel=1e-6),
    )


@pytest.mark.parametrize("shape", ["disk", "sphere"])
def test_the_closed_forms_of_round_shapes_agree_with_slepc(shape):
    from crossdiff.analysis import modes
    from crossdiff.case.case import Domain
    from crossdiff.discrete.modes.laplacian import Laplacian
    from crossdiff.discrete.space import Space
    from crossdiff.runtime.libraries import MPI

    exact = [m.k2 for m in getattr(modes, f"{shape}_modes")(2, 12) for _ in range(m.multiplicity)]
    computed = Laplacian(Space(Domain(shape, (2,), cells=(12,), degree=3), MPI.COMM_SELF)).lowest(
        16
    )[0]
    assert computed == pytest.approx(exact[:16], rel=3e-4)
