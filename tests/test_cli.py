"""The command line: its contract, bad input, and solver failures."""

import ast
import json
import os
import pty
import re
import select
import subprocess
import termios

import numpy as np
import pytest

import crossdiff
from crossdiff.model.catalogue import model_names
from helpers import ENVIRONMENT, ROOT, SCHNAKENBERG, cli, cli_json, command, refusal, script

LINE = {"domain": {"shape": "interval", "size": 1, "cells": 16}, "time": {"end": 2, "every": 0.1}}


def test_json_is_all_that_standard_output_holds(case_file):
    done = cli(
        "run",
        case_file(SCHNAKENBERG),
        "--set",
        "domain.cells=[4,3]",
        "--petsc",
        "-ts_monitor",
        "--json",
        "--no-plots",
        ranks=2,
    )
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["time"], summary["unknowns"]) == (
        "completed",
        10,
        2 * 17 * 13,
    )
    assert summary["measure"] == pytest.approx(192)
    assert done.stderr.count(" TS dt ") == summary["steps"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_progress_bar(case_file, ranks):
    main, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(
        command("run", case_file(SCHNAKENBERG), "--no-plots", ranks=ranks),
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stderr=terminal,
        check=True,
    )
    assert select.select([main], [], [], 5)[0]
    assert re.search(r"%\|.*t = .* of 10", os.read(main, 10_000).decode())


def test_each_rank_of_a_script_has_one_blas_thread():
    code = """
import os
os.environ.pop("OPENBLAS_NUM_THREADS")
import numpy, threadpoolctl, crossdiff
crossdiff.simulate
import scipy.linalg
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"} == {1}
print("one")"""
    assert script(code, ranks=2).count("one") == 2


@pytest.mark.parametrize(
    ("launched", "transports"), [({}, "self,sm,tcp"), ({"SLURM_STEP_ID": "0"}, "None")]
)
def test_a_clusters_own_launcher_keeps_its_network(monkeypatch, launched, transports):
    monkeypatch.delitem(ENVIRONMENT, "UCX_TLS", raising=False)
    # MPI is kept from starting, as UCX may fail on this machine's devices.
    code = """
import contextlib, os, sys, crossdiff
sys.modules["mpi4py"] = None
with contextlib.suppress(crossdiff.InputError):
    import crossdiff.space.runtime
print(os.environ.get("UCX_TLS"))"""
    assert script(code, env=launched).strip() == transports


def test_a_run_leaves_the_messages_of_a_script_alone(case_file):
    code = f"""
import crossdiff
from crossdiff.space.runtime import MPI
comm, note = MPI.COMM_WORLD.Dup(), bytearray(2)
waiting = comm.Irecv(note, tag=0)
status = crossdiff.simulate({str(case_file(SCHNAKENBERG))!r}, comm=comm).status
comm.Send(b"ok", 1 - comm.rank)
waiting.Wait()
print(status, note.decode())
comm.Free()"""
    assert script(code, ranks=2, timeout=120).count("ok") == 2


def test_a_terminal_without_unicode_gets_the_analysis_too():
    plain = {"PYTHONIOENCODING": "ascii"}
    assert "Turing-unstable" in cli("analyze", "example-4-1", "--no-plots", env=plain).stdout


def test_list_shows_models_and_cases_once_on_two_ranks():
    listed = cli_json("list", ranks=2)
    assert len(listed["models"]) == 10
    assert "benchmarks/turing-square" in [case["name"] for case in listed["cases"]]
    assert "prey carrying capacity" in cli("list", "leslie-gower-bd").stdout


def test_a_new_case_runs_as_it_is_and_forms_a_pattern():
    cli("new", "mine.toml")
    assert not cli("run", "mine.toml", "--no-plots").stderr
    series = crossdiff.open_result("runs/mine").series
    assert series["u_max"][-1] > 2 * series["u_min"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", model_names())
def test_the_new_case_of_each_model_forms_a_resolved_pattern(name):
    result = crossdiff.simulate(crossdiff.new_case(name))
    assert not result.warnings
    assert result.series["u_max"][-1] > 1.1 * result.series["u_min"][-1]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {"u": "laplace(u) + uu0"}}, "[equations] u: unknown name 'uu0'"),
        ({"initial": {"u": "log(0.9 - x)"}}, "[initial] u: the value is not finite at x = "),
        ({"equations": {"u": "laplace(u - u^2)"}}, "ill-posed at the initial state"),
    ],
)
def test_bad_input_is_one_message_before_anything_is_written(
    case_file, tmp_path, tables, message, ranks
):
    path = case_file(LINE | {"equations": {"u": "laplace(u)"}, "initial": {"u": "x"}} | tables)
    assert message in refusal("run", path, "--out", "run", ranks=ranks)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], "Did you mean 'run'?"),
        (["run", "turing-sqare"], "Did you mean 'turing-square'?"),
        (["run", "turing-square", "--set", "alpah=1"], "Did you mean 'alpha'?"),
        (["run", "turing-square", "--set", "alpha"], "NAME=VALUE"),
        (["run", "turing-square", "--ouy", "x"], "--out"),
        (["run", "turing-square", "--out", "/proc/none"], "cannot write to"),
        (["plot", "."], "holds no results"),
    ],
)
def test_bad_arguments_are_one_message(arguments, message):
    assert message in refusal(*arguments)


def test_several_positive_equilibria_are_listed_until_one_is_picked(run):
    bistable = {
        "equations": {"u": "u*(u - 1)*(3 - u)"},
        "initial": {"u": "u_eq"},
        "time": {"end": 1},
    }
    with pytest.raises(crossdiff.InputError, match=r"2 positive equilibria[\s\S]*u = 1\n *u = 3"):
        run(bistable)
    assert run(bistable, equilibrium={"u": 2.6}).series["u_mean"][-1] == 3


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


def test_a_negative_density_is_reported_and_not_clipped(run):
    result = run(
        LINE,
        equations={"u": "laplace(u + v)", "v": "laplace(v)"},
        initial={"u": 0, "v": "1 + cos(pi*x)"},
    )
    assert "u turns negative" in result.warnings[0]
    assert result.series["u_min"].min() == pytest.approx(-np.exp(-1), rel=0.01)


def test_an_undisturbed_unstable_state_is_not_passed_off_as_the_answer(run):
    result = run(SCHNAKENBERG, initial={"u": 1, "v": 0.9}, time={"end": 5})
    assert "nothing disturbs it" in result.warnings[0]


def test_a_run_folder_is_overwritten_only_when_asked(case_file, tmp_path):
    path = case_file(SCHNAKENBERG, time={"end": 0.5})
    crossdiff.simulate(path, "run", plots=False)
    (tmp_path / "run/notes.txt").write_text("mine")
    assert "--overwrite" in refusal("run", path, "--out", "run")
    assert "unknown name" in refusal("run", path, "--out", "run", "--overwrite", "--set", "a=q")
    assert crossdiff.open_result("run").times == (0, 0.5)
    cli("run", path, "--out", "run", "--overwrite", "--set", "time.end=0.2", "--no-plots")
    assert crossdiff.open_result("run").times == (0, 0.2)
    assert (tmp_path / "run/notes.txt").read_text() == "mine"


def test_a_users_own_files_are_never_overwritten(case_file, tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    with pytest.raises(crossdiff.InputError, match="in the way"):
        crossdiff.simulate(case_file(SCHNAKENBERG), ".", overwrite=True)
    assert (tmp_path / "case.toml").read_text() == "mine"


def test_doctor_passes_here_and_finds_a_foreign_mpirun_and_a_missing_compiler(tmp_path):
    own_first = {"PATH": f"{os.path.dirname(command(ranks=2)[0])}:{ENVIRONMENT['PATH']}"}
    assert cli_json("doctor", env=own_first | {"PETSC_OPTIONS": "-makes_petsc_talk"})["ok"]
    (tmp_path / "mpirun").write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    (tmp_path / "mpirun").chmod(0o755)
    broken = {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "CC": "no-such-compiler"}
    failed = [
        c for c in cli_json("doctor", env=broken, status=2)["checks"] if c["status"] == "failed"
    ]
    assert failed[0]["name"] == "compiler" and "separate copies" in failed[1]["found"]
    assert all(check["remedy"] for check in failed)


def test_separate_copies_from_a_foreign_mpirun_refuse_to_run():
    from mpi4py import MPI

    foreign = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    assert "separate copies" in refusal("run", "turing-square", env={foreign: "2"})


def test_importing_and_help_start_neither_mpi_nor_vtk():
    code = """
import sys, crossdiff
from crossdiff.cli.main import crossdiff as group
group.main(["--help"], standalone_mode=False)
crossdiff.load_case("turing-square")
print([name for name in ("mpi4py", "petsc4py", "dolfinx", "vtkmodules") if name in sys.modules])"""
    assert script(code).splitlines()[-1] == "[]"


MAY_IMPORT = {"model": set(), "case": {"model"}, "analysis": {"model"}, "space": {"model", "case"}}
MAY_IMPORT["solve"] = MAY_IMPORT["results"] = {"model", "case", "space"}
MAY_IMPORT["report"] = {"model", "case", "analysis", "space", "results"}
MAY_IMPORT["studies"] = set(MAY_IMPORT)
MAY_IMPORT["cli"] = set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    imported = set()
    for path in (ROOT / "fem/crossdiff" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    layers = {name.split(".")[1] for name in imported if name.startswith("crossdiff.")}
    assert layers & set(MAY_IMPORT) <= MAY_IMPORT[layer] | {layer}
    assert layer == "space" or not any(
        re.search(r"\b(dolfinx|ufl|basix)\b", name) for name in imported
    )
