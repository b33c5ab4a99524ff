"""Arrays and functions as initial data and as fields."""

import math
import shutil

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import crossdiff
from crossdiff import InputError, load_case
from helpers import ROOT, cli

LINE = {"shape": "interval", "size": "pi"}
PLANE = {"shape": "rectangle", "size": [2, 1], "origin": [-1, 3]}
DISK = {"shape": "disk", "radius": 1}
LAKE = {"mesh": ROOT / "meshes/lake.msh"}


def heat(domain, u, **tables):
    base = {"equations": {"u": "laplace(u)"}, "time": {"end": 0.1, "tolerance": 1e-6}}
    return base | {"domain": domain, "initial": {"u": u}} | tables


def data_of(domain, u):
    return load_case(heat(domain, u)).fields["u_initial"]


def test_a_function_decays_as_its_formula_does_and_on_the_same_path():
    domain = PLANE | {"cells": [6, 4], "degree": 4}
    result = crossdiff.simulate(heat(domain, lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y)))
    formula = crossdiff.simulate(heat(domain, "cos(pi*x)*cos(pi*y)"))
    x, y = (points := np.random.default_rng(0).random((50, 2)) * (2, 1) + (-1, 3)).T
    exact = np.exp(-0.2 * np.pi**2) * np.cos(np.pi * x) * np.cos(np.pi * y)
    assert result.sample(points)["u"] == pytest.approx(exact, abs=2e-5)
    assert result.sample(points)["u"] == pytest.approx(formula.sample(points)["u"], abs=1e-7)
    assert (result.summary["path"], result.warnings) == ("tuned", formula.warnings)


@settings(max_examples=12)
@given(st.floats(0.1, 300), st.floats(-3, 3), st.integers(-30, 30))
def test_a_smooth_function_and_its_slope_are_sampled_closely(k, phase, power):
    data = data_of(LINE, lambda x: 10.0**power * np.sin(k * x + phase))
    x = np.random.default_rng(0).uniform(0, np.pi, (200, 1))
    assert data.values(x) / 10.0**power == pytest.approx(np.sin(k * x + phase)[:, 0], abs=1e-7)
    slopes = data.values(x, 0) / 10.0**power / k
    assert slopes == pytest.approx(np.cos(k * x + phase)[:, 0], abs=1e-5)
    low, high = data.bounds(x[:50], x[:50] + 0.1 / k)
    inside = data.values(x[:50] + 0.07 / k)
    assert ((low <= inside) & (inside <= high)).all()


def test_an_array_runs_along_x_then_y_from_end_to_end_but_for_a_periodic_axis():
    array = np.arange(12).reshape(4, 3)
    places = np.array([[-1, 3], [1, 3], [-1, 4], [0.5, 3.5]])
    assert data_of(PLANE, array).values(places) == pytest.approx([0, 9, 2, 7.75])
    wrapping = data_of(PLANE | {"periodic": ["x"]}, array)
    assert wrapping.values(places) == pytest.approx([0, 0, 2, 10])
    labelled = xarray.DataArray(array.T[::-1], {"y": [4, 3.5, 3], "x": [-1, 0, 0.5, 1]})
    assert data_of(PLANE, labelled).values(places) == pytest.approx([0, 9, 2, 7])


def test_functions_of_numbers_and_those_without_values_off_the_domain_are_taken():
    x = np.array([[0.3], [2.0]])
    assert data_of(LINE, math.sin).values(x) == pytest.approx(np.sin(x[:, 0]))
    assert data_of(LINE, lambda x: 2).values(x) == pytest.approx([2, 2])
    stepped = load_case(heat(LINE, lambda x: 1 if x < 1 else 0))
    assert stepped.fields["u_initial"].values(x) == pytest.approx([1, 0])
    assert "[initial] u: the function jumps" in stepped.warnings[0]
    dome = data_of(DISK, lambda x, y: np.sqrt(1 - x * x - y * y))
    assert dome.values(np.array([[0.6, 0]])) == pytest.approx(0.8, abs=1e-5)


def test_a_function_follows_a_changed_domain_and_negative_data_make_a_species_signed():
    case = load_case(heat(LINE, np.cos), {"domain.size": 20})
    assert case.fields["u_initial"].values(np.array([[19.0]])) == pytest.approx(np.cos(19))
    assert case.signed == {"u"} and not load_case(case, {"initial.u": np.ones(3)}).signed


@pytest.mark.parametrize(
    ("domain", "u", "message"),
    [
        (PLANE, np.ones(5), r"shape \(5,\), but needs an axis for each of x, y"),
        (LINE, np.array([1, np.nan, 1]), r"the value at \(1.5708\) is not a finite"),
        (LINE, np.log, r"the value at \(0\) is not a finite"),
        (LINE, np.ones(3) * 1j, "are complex"),
        (LINE, lambda x: 1j * x, "are complex"),
        (LINE, np.array(["a", "b"]), "not numbers"),
        (PLANE, lambda x: x[0], r"called with the arrays \(x, y\), raised TypeError"),
        (LINE, lambda x: x[0], "one value for each place"),
        (LINE, xarray.DataArray(np.ones((2, 2)), {"t": [0, 1], "x": [0, 4]}), r"isel\(t=-1\)"),
        (None, np.ones(3), r"need a \[domain\]"),
    ],
)
def test_faulty_data_are_named(domain, u, message):
    with pytest.raises(InputError, match=rf"^case, \[initial\] u: .*{message}"):
        load_case(heat(domain, u))


@pytest.mark.slow
def test_a_field_is_as_accurate_as_its_formula():
    """At rest, u' = u φ', so u is a multiple of exp(φ)."""
    tables = heat(LINE | {"tolerance": 1e-5}, 1, fields={"phi": np.cos}, time={"end": 30})
    tables["equations"] = {"u": "laplace(u) - div(u*grad(phi))"}
    x = np.linspace(0, np.pi, 30)
    exact = np.exp(np.cos(x)) / np.i0(1)
    assert crossdiff.simulate(tables).sample(x)["u"] == pytest.approx(exact, rel=3e-5)


def test_the_folder_stands_without_the_script(tmp_path):
    array = np.random.default_rng(0).random(9)
    tables = heat(LINE | {"cells": 8}, array, fields={"k": lambda x: 1 + x})
    tables["equations"] = {"u": "laplace(u) - k*u"}
    first = crossdiff.simulate(case := load_case(tables), "first", plots=False)
    array[:] = 0
    shutil.copytree("first", "moved")
    later = {"time.end": 0.2, "time.save": [0.1]}
    with pytest.raises(InputError, match=r"\[fields\]: this differs"):
        crossdiff.simulate(load_case(tables, later), "first", resume=True)
    x, ends = np.linspace(0, 3, 7), first.series["u_mean"]
    resumed = crossdiff.simulate(load_case(case, later), "first", resume=True, plots=False)
    expected = resumed.sample(x)["u"]
    shutil.rmtree("first")
    assert (crossdiff.simulate("moved/case.toml").series["u_mean"] == ends).all()
    cli("run", "moved", "--resume", "--set", "time.end=0.2", "--no-plots")
    assert crossdiff.open_result("moved").sample(x)["u"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_a_sweep_keeps_its_data_and_is_not_resumed_with_others():
    tables = heat(LINE, np.array([0, 2]), parameters={"a": 1}, equations={"u": "a*laplace(u)"})
    assert crossdiff.sweep(tables, {"a": [1, 2]}, "out", plots=False).points[1].mean["u"] == (
        pytest.approx(1)
    )
    assert crossdiff.sweep("out/case.toml", out="out", resume=True).status == "completed"
    with pytest.raises(InputError, match=r"\[fields\] differs"):
        crossdiff.sweep(tables | {"initial": {"u": np.ones(2)}}, {"a": [1, 2]}, "out", resume=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "domain",
    [
        DISK,
        LAKE,
        {"shape": "sphere", "radius": 2, "origin": [1, 0, 0]},
        {"shape": "box", "size": [1, 2, 1]},
        LINE | {"growth": "2 + 10*t"},
        PLANE | {"growth": ["1 + 10*t", 1]},
    ],
)
def test_functions_give_what_formulas_give_on_every_domain(domain):
    both = {"equations": {"u": "laplace(u) - k*u"}, "solver": {"path": "general"}}
    functions = heat(
        domain, lambda x, *_: 2 + np.cos(x / 2), fields={"k": lambda x, *_: np.sin(x / 3)}
    )
    formulas = heat(domain, "2 + cos(x/2)", definitions={"k": "sin(x/3)"})
    ours, theirs = (crossdiff.simulate(each | both) for each in (functions, formulas))
    for key in ("u_min", "u_max", "u_mean"):
        assert ours.series[key][[0, -1]] == pytest.approx(theirs.series[key][[0, -1]], rel=1e-4)
    assert ours.warnings == theirs.warnings


_SCRIPT = """
import numpy as np, crossdiff
tables = {"equations": {"u": "laplace(u)"}, "domain": {"shape": "interval", "size": "pi"}, "time": {"end": 1}}
result = crossdiff.simulate(tables | {"initial": {"u": np.cos}}, "run", plots=False)
assert abs(result.sample([0.0])["u"][0] - np.exp(-1)) < 1e-3
try:
    crossdiff.simulate(tables | {"initial": {"u": np.random.rand(9)}})
except crossdiff.InputError as error:
    print(error)
"""


@pytest.mark.slow
def test_ranks_share_a_function_and_refuse_arrays_that_differ():
    assert cli(program=("-c", _SCRIPT), ranks=2).stdout.count("given different data") == 2
    assert load_case("run/case.toml").fields["u_initial"].is_smooth
