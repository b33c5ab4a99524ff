"""Users' own PETSc options."""

import json
import re

import pytest

import crossdiff
from crossdiff.runtime.compiling import cache_folder
from helpers import SCHNAKENBERG, cli_json


@pytest.mark.parametrize(
    "options",
    [
        "-ts_type bdf",
        "-ts_rosw_type ra34pw2",
        pytest.param("-ksp_type gmres -pc_type ilu", marks=pytest.mark.slow),
    ],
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


DECAY = {
    "equations": {"u": "laplace(u) + a - u"},
    "parameters": {"a": 1},
    "domain": {"shape": "interval", "size": 1, "cells": 4},
    "initial": {"u": "2 + x"},
    "time": {"end": 0.1},
}


def reported(result):
    return set(re.findall(r" (-\w+)", " ".join(w for w in result.warnings if "PETSc" in w)))


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ("-ts_max_time 0.01 -ts_max_steps 1 -ts_dt 0.001", "-ts_max_time -ts_max_steps"),
        ("-ksp_rtol 0.1 -snes_max_it 1 -log_view", "-ksp_rtol -snes_max_it -log_view"),
        ("-TS_TYPE bdf -snes_max_it 9 -pc_type jacobi -ksp_rtol 1e-8", ""),
        ("-ts_type bdf -ts_type rosw", "-ts_type"),
    ],
)
def test_a_run_reports_the_options_that_have_no_effect(run, options, idle):
    result = run(DECAY, solver={"petsc": options})
    assert result.time == 0.1 and reported(result) == set(idle.split())


def test_steady_states_and_branches_report_them_too(case_file):
    path = case_file(
        DECAY, solver={"petsc": "-ts_type bdf -snes_rtol .1 -eps_nev 3 -snes_max_it 9"}
    )
    for result in (crossdiff.steady(path), crossdiff.follow_branches(path, "a", (1, 1.01))):
        assert reported(result) == {"-ts_type", "-snes_rtol", "-eps_nev"}
        assert "petsc_environment" in json.loads((result.folder / "summary.json").read_text())


def test_an_option_counts_if_an_earlier_solver_of_the_run_has_used_it():
    from crossdiff.linear.petsc_options import PETSc, SolverOptions, user_options

    user = user_options("-ksp_gmres_restart 5")
    for kind in ("gmres", "preonly"):
        options, ksp = SolverOptions({"ksp_type": kind}, user), PETSc.KSP().create()
        ksp.setOptionsPrefix(options.prefix)
        ksp.setFromOptions()
        assert not options.unused()
        options.remove()


def test_options_from_outside_the_case_are_recorded_and_act_or_are_reported(case_file, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / ".petscrc").write_text("-ts_type bdf\n-tss_monitor\n")
    environment = {
        "HOME": str(home),
        "XDG_CACHE_HOME": str(cache_folder().parent),
        "PETSC_OPTIONS": "-ts_bdf_order 2 -log_view :log.txt",
    }
    summary = cli_json("run", case_file(DECAY), "--no-plots", ranks=2, env=environment, timeout=120)
    assert summary["petsc_environment"] == {
        "ts_type": "bdf",
        "tss_monitor": None,
        "ts_bdf_order": "2",
        "log_view": ":log.txt",
    }
    assert summary["warnings"] == ["[solver] petsc: PETSc did not use -tss_monitor."]
    assert "TSStep" in (tmp_path / "log.txt").read_text()
