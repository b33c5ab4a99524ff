"""Users' own PETSc options."""

import pytest

import crossdiff
from helpers import SCHNAKENBERG


@pytest.mark.parametrize(
    "options", ["-ts_type bdf", "-ts_rosw_type ra34pw2", "-ksp_type gmres -pc_type ilu"]
)
def test_users_petsc_options_change_the_solver_but_not_the_answer(run, options):
    default, changed = run(SCHNAKENBERG), run(SCHNAKENBERG, solver={"petsc": options})
    assert changed.summary["linear_iterations"] != default.summary["linear_iterations"]
    assert changed.series["u_max"][-1] == pytest.approx(default.series["u_max"][-1], rel=3e-3)
    assert not changed.warnings


def test_a_misspelt_petsc_option_is_reported(run):
    assert "-ts_tpye" in run(SCHNAKENBERG, solver={"petsc": "-ts_tpye bdf"}).warnings[0]
    with pytest.raises(crossdiff.InputError, match="nonsense"):
        run(SCHNAKENBERG, solver={"petsc": "-ts_type nonsense"})
