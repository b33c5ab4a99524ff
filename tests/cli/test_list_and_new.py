"""`list` and `new`."""

import pytest

import crossdiff
from crossdiff.model.catalogue import model_names
from helpers import cli, cli_json


def test_list_shows_models_and_cases_once_on_two_ranks():
    listed = cli_json("list", ranks=2)
    assert len(listed["models"]) == len(model_names()) >= 19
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
    ends = [[result.series[f"{s}_{end}"][-1] for end in ("min", "max")] for s in result.species]
    assert any(high - low > 0.1 * abs(low) + 1e-3 for low, high in ends)


@pytest.mark.parametrize("name", model_names())
def test_the_new_case_of_each_model_loads_without_a_warning(name):
    assert not crossdiff.load_case(crossdiff.new_case(name)).warnings
