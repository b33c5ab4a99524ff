"""[[stages]]: a case that changes on the way, and a brush."""

import numpy as np
import pytest

import crossdiff
from crossdiff.errors import InputError
from helpers import cli

DAB = {"species": "u", "at": [9.9], "radius": 0.2, "add": 2}
HEAT = {
    "equations": {"u": "D*laplace(u) - k*u"},
    "parameters": {"D": 0.1, "k": 0},
    "domain": {"shape": "interval", "size": 10, "periodic": True},
    "initial": {"u": 1},
    "stages": [
        {"until": 0.3, "set": {"k": 1}, "brush": [DAB]},
        {"until": 0.7, "set": {"D": 0.5}},
    ],
    "time": {"end": 1},
}
X = np.linspace(0, 10, 201)


def exact(x):
    """The dab spreads as the heat kernel does, and across the seam."""
    square = 0.2**2 + 4 * (0.5 * 0.4 + 0.1 * 0.3)
    images = sum(np.exp(-((x - 9.9 + shift) ** 2) / square) for shift in (0, 10))
    return np.exp(-0.3) + 2 * 0.2 / square**0.5 * images


def test_each_stage_has_its_own_values_and_the_mesh_adapts_to_a_dab(run):
    result = run(HEAT)
    assert result.sample(X)["u"] == pytest.approx(exact(X), rel=1e-3)
    assert not result.warnings


@pytest.mark.slow
def test_stages_on_two_ranks(case_file):
    cli("run", case_file(HEAT), "--out", "out", "--no-plots", ranks=2)
    assert crossdiff.open_result("out").sample(X)["u"] == pytest.approx(exact(X), rel=1e-3)


@pytest.mark.parametrize(
    "stop", [0.3, *(pytest.param(t, marks=pytest.mark.slow) for t in (0.2, 0.5))]
)
def test_a_resumed_run_goes_on_in_its_stage_and_brushes_once(case_file, stop):
    crossdiff.simulate(case_file(HEAT, time={"end": stop}), "out", plots=False)
    result = crossdiff.simulate(case_file(HEAT), "out", resume=True, plots=False)
    assert result.sample(X)["u"] == pytest.approx(exact(X), rel=1e-3)
    with pytest.raises(InputError, match=r"\[\[stages\]\]: this differs"):
        crossdiff.simulate(case_file(HEAT, stages=None), "out", resume=True, plots=False)


def test_a_delay_reads_the_dab_after_its_lag(run):
    stages = [{"until": 1, "brush": [{"species": "u", "add": 1}]}]
    tables = {"equations": {"u": "0*u", "v": "u(t - 2)"}, "initial": {"u": 1, "v": 0}}
    result = run(tables, stages=stages, time={"end": 5})
    assert result.series["v_max"][-1] == pytest.approx(3 + 2 * 2, rel=1e-5)


def test_a_dab_takes_no_more_of_a_density_than_there_is(run):
    stages = [{"until": 1, "brush": [DAB | {"add": -5, "radius": 1}]}]
    assert run(HEAT, stages=stages).sample([9.9])["u"] == pytest.approx([0], abs=1e-12)


def test_other_commands_say_that_they_leave_the_stages_out(case_file):
    assert "[[stages]] are left out" in crossdiff.analyze(case_file(HEAT)).warnings[0]
    with pytest.raises(InputError, match="an ensemble cannot take these"):
        crossdiff.simulate(case_file(HEAT), ensemble=2)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([{"until": 0.5}, {"until": 0.2}], r"\[stages 2\] until: this is earlier"),
        ([{"until": 0.5, "set": {"domain.size": 3}}], "unknown setting 'domain.size'"),
        ([{"until": 0.5, "set": {"k": "q"}}], r"\[stages 1\] set: \[parameters\] k: unknown name"),
        ([{"until": 0.5, "brush": [DAB | {"species": "w"}]}], "unknown species 'w'"),
        ([{"until": 0.5, "brush": [DAB | {"radius": 0}]}], "radius: the value should be greater"),
        ([{"until": 0.5, "brush": [DAB | {"at": [1, 2]}]}], r"give 1 number\(s\) in 'at'"),
        ([{"until": 0.5, "set": {"equations.u": "-laplace(laplace(u))"}}], "cannot go on where"),
    ],
)
def test_bad_stages_are_refused(run, stages, message):
    with pytest.raises(InputError, match=message):
        run(HEAT, stages=stages)
