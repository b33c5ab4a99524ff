"""Steps that fail, and runs that cannot go on."""

import itertools
import re

import pytest

import crossdiff
from helpers import refusal
from models import LINE


@pytest.mark.parametrize("ranks", [1, 2])
def test_blow_up_says_when_and_where_and_keeps_the_frames(case_file, ranks):
    path = case_file(LINE, equations={"u": "u^2"}, initial={"u": "0.5 + 0.75*x"})
    message = refusal("run", path, "--out", "run", status=3, ranks=ranks)
    assert float(re.search(r"blow-up at t = (\S+):.* at x = 1\.", message)[1]) == pytest.approx(
        0.8, rel=1e-4
    )
    result = crossdiff.open_result("run")
    assert result.status == "failed"
    assert result.sample([[1.0]], 0.7)["u"] == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("equation", ["-1/u", "-sign(u)", "-1 - sqrt(u)"])
def test_a_singularity_stops_the_run(run, equation):
    with pytest.raises(crossdiff.SolverError, match=r"step size collapsed .* at t = (0\.[456]|1)"):
        run(equations={"u": equation}, initial={"u": 1}, time={"end": 2})


def test_a_step_that_leaves_the_kinetics_domain_is_retried(run):
    result = run(
        equations={"u": "-5*sqrt(u)*u"},
        initial={"u": 1},
        time={"end": 100},
        solver={"petsc": "-ts_time_step 50"},
    )
    assert result.summary["rejected_steps"] > 0
    assert result.series["u_mean"][-1] == pytest.approx(251.0**-2, rel=1e-4)


def test_petsc_s_own_tolerances_act(run):
    def steps(options, **time):
        result = run(
            equations={"u": "v", "v": "-u"},
            initial={"u": -1, "v": 0},
            time={"end": 20} | time,
            solver={"petsc": options},
        )
        assert not any("PETSc" in warning for warning in result.warnings)
        return result.steps

    assert steps("-ts_rtol 1e-4") == steps("", tolerance=1e-4) < steps("") / 3
    assert steps("-ts_atol 1e-3") < steps("") / 5


def test_a_stage_that_fails_leaves_no_stale_jacobian(run, monkeypatch):
    from crossdiff.linear.solver import LinearSolver

    tables = {"equations": {"u": "u*(1 - u)"}, "initial": {"u": 0.1}, "time": {"end": 1}}
    tables["solver"] = {"petsc": "-ts_type rosw"}  # an ODE's own steps do not go through PETSc
    usual = run(tables)
    solves, shifts = itertools.count(), []
    update, after_solve = LinearSolver.update, LinearSolver._after_solve

    def counted(solver, ksp, t, u, shift):
        shifts.append(shift)
        update(solver, ksp, t, u, shift)

    def failing_once(solver, ksp, b, x):
        after_solve(solver, ksp, b, x)
        if next(solves) == 14:  # within the third step
            ksp.setConvergedReason(ksp.ConvergedReason.DIVERGED_BREAKDOWN)

    monkeypatch.setattr(LinearSolver, "update", counted)
    monkeypatch.setattr(LinearSolver, "_after_solve", failing_once)
    result = run(tables)
    assert result.steps <= usual.steps + 2
    # Each attempt, the retry too, has a Jacobian for its own step size.
    assert result.summary["rejected_steps"] >= 1
    assert len(shifts) == result.steps + result.summary["rejected_steps"]
