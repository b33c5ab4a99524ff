import os
import signal

import numpy as np
import pytest

import crossdiff
from crossdiff.api import ensemble
from helpers import cli_json, write_case

LINE = {
    "equations": {"u": "laplace(u) - u"},
    "domain": {"shape": "interval", "size": 3, "cells": 8, "degree": 2},
    "noise": {"u": {"amplitude": 0.5, "length": 1}},
    "initial": {"u": "5 + noise()", "seed": 3},
    "time": {"end": 0.2, "every": 0.1},
}
NODES = np.linspace(0, 3, 9)


def assert_same(result, other):
    assert result.summary["ensemble"] == other.summary["ensemble"]
    for name, values in result.sample(NODES).items():
        assert np.array_equal(values, other.sample(NODES)[name])


@pytest.mark.parametrize("noise", [LINE["noise"], None])
def test_the_moments_are_those_of_single_runs_with_the_next_seeds(tmp_path, noise):
    case = write_case(tmp_path, **LINE | {"noise": noise})
    result = crossdiff.simulate(case, ensemble=3)
    runs = [crossdiff.simulate(crossdiff.load_case(case, {"initial.seed": s})) for s in (3, 4, 5)]
    values, found = np.array([r.sample(NODES, 0.1)["u"] for r in runs]), result.sample(NODES, 0.1)
    assert found["u"] == pytest.approx(values.mean(axis=0), rel=1e-10)
    assert found["u_variance"] == pytest.approx(values.var(axis=0, ddof=1), rel=1e-8)
    means = [r.series["u_mean"][-1] for r in runs]
    assert result.series["u_mean"][-1] == pytest.approx(np.mean(means))
    assert result.summary["ensemble"]["variance"]["u"][-1] == pytest.approx(np.var(means, ddof=1))


def test_members_of_an_sde_have_the_paths_of_their_seeds(tmp_path):
    tables = {"domain": None, "equations": {"u": "-u"}, "noise": {"u": {"amplitude": "u"}}}
    case = write_case(tmp_path, **LINE | tables)
    runs = [crossdiff.simulate(crossdiff.load_case(case, {"initial.seed": s})) for s in (3, 4, 5)]
    ends, found = (
        [r.series["u_mean"][-1] for r in runs],
        crossdiff.simulate(case, ensemble=3).series,
    )
    assert found["u_mean"][-1] == pytest.approx(np.mean(ends), rel=1e-4)
    assert found["u_variance_mean"][-1] == pytest.approx(np.var(ends, ddof=1), rel=1e-3)


@pytest.mark.slow
def test_two_ranks_resume_what_one_was_stopped_in(tmp_path, monkeypatch):
    case, out, usual = write_case(tmp_path, **LINE), tmp_path / "out", ensemble.run_members
    whole = crossdiff.simulate(case, ensemble=5)

    def stopping(problem, seeds, start):
        found = usual(problem, seeds, start)
        if seeds[0] == 4:
            os.kill(os.getpid(), signal.SIGTERM)
        return found

    monkeypatch.setattr(ensemble, "run_members", stopping)
    stopped = crossdiff.simulate(case, out, ensemble=5)
    assert (stopped.status, stopped.summary["ensemble"]["members"]) == ("interrupted", 2)
    printed = cli_json("run", out, "--resume", "--no-plots", ranks=2)
    assert printed["ensemble"] == whole.summary["ensemble"]
    assert_same(crossdiff.open_result(out), whole)
    assert len(list(out.glob("frames/*/*.vtu"))) == 3


def test_resuming_adds_members_and_nothing_else(tmp_path):
    case, out = write_case(tmp_path, **LINE), tmp_path / "out"
    crossdiff.simulate(case, out, ensemble=2, plots=False)
    more = crossdiff.simulate(case, out, resume=True, ensemble=3, plots=False)
    for changes, members, message in [
        ({"time.end": 1}, 4, "can add members but not time"),
        ({"initial.seed": 0}, 4, r"\[initial\]: this differs"),
        ({}, 2, "already has 3 members"),
    ]:
        with pytest.raises(crossdiff.InputError, match=message):
            crossdiff.simulate(
                crossdiff.load_case(case, changes), out, resume=True, ensemble=members
            )
    assert_same(more, crossdiff.simulate(case, ensemble=3))
    crossdiff.simulate(case, out, overwrite=True, plots=False)
    with pytest.raises(crossdiff.InputError, match="holds a single run"):
        crossdiff.simulate(case, out, resume=True, ensemble=2)


def test_an_ensemble_needs_members_that_differ(tmp_path):
    with pytest.raises(crossdiff.InputError, match="from 2 to"):
        crossdiff.simulate(write_case(tmp_path, **LINE), ensemble=1)
    certain = write_case(tmp_path, **LINE | {"noise": None, "initial": {"u": 1}})
    with pytest.raises(crossdiff.InputError, match="nothing in this case is random"):
        crossdiff.simulate(certain, ensemble=4)


@pytest.mark.slow
def test_a_member_that_blows_up_is_named_and_figures_are_drawn(tmp_path):
    result = crossdiff.simulate(write_case(tmp_path, **LINE), tmp_path / "good", ensemble=2)
    assert {path.stem for path in result.figures} == {"series", "profiles", "space-time"}
    case = write_case(tmp_path, **LINE | {"equations": {"u": "laplace(u) + 3*u^2"}})
    with pytest.raises(crossdiff.SolverError, match=r"with seed 3, blow-up at t = 0\.0"):
        crossdiff.simulate(case, tmp_path / "bad", ensemble=2)
    assert crossdiff.open_result(tmp_path / "bad").status == "failed"
