"""Each kind of term against manufactured and exact solutions."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import crossdiff
from helpers import cli_json, relative_error, scattered, write_case

x, y, t = sympy.symbols("x y t", real=True)
# Written apart from the package's reader: vectors are SymPy's matrices.
CALCULUS = {
    "dx": lambda a: a.diff(x),
    "dy": lambda a: a.diff(y),
    "grad": lambda a: sympy.Matrix([a.diff(x), a.diff(y)]),
    "div": lambda v: v[0].diff(x) + v[1].diff(y),
    "laplace": lambda a: a.diff(x, 2) + a.diff(y, 2),
    "dot": lambda a, b: a.dot(b),
    "vec": lambda a, b=0: sympy.Matrix([a, b]),
    **{"x": x, "y": y, "t": t, "sqrt": sympy.sqrt, "exp": sympy.exp},
}
SLANTED = 2 + sympy.sin(x + 3 * y / 2 + t) / 2
# Its odd derivatives vanish on the walls.
EVEN = 2 + sympy.exp(-t) * sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y) / 2
ROUND = 2 + sympy.sin(2 * sympy.pi * x + t) / 2
SIDES = {"left": (-1, x), "right": (1, x), "bottom": (-1, y), "top": (1, y)}


def values(field, sides):
    return {side: {"u": {"value": str(field)}} for side in sides}


def gradients(field, sides):
    return {
        side: {"u": {"gradient": str(SIDES[side][0] * field.diff(SIDES[side][1]))}}
        for side in sides
    }


def clamped(field, sides):
    return {
        side: {"u": values(field, sides)[side]["u"] | gradients(field, sides)[side]["u"]}
        for side in sides
    }


# The dimension, the equation, its solution, its boundary conditions, and what else the case has.
TERMS = {
    "advection": (1, "laplace(u)/2 - u*dx(u)", SLANTED, values, {}),
    "conservation law": (1, "laplace(u) - dx(u^2/2)", SLANTED, gradients, {}),
    "no divergence form": (
        2,
        "(1 + x)*u*laplace(u) + dot(grad(u), grad(u))",
        SLANTED,
        gradients,
        {},
    ),
    "flow": (2, "laplace(u) - div(u*vec(-y, x))", SLANTED, gradients, {}),
    "anisotropy": (2, "laplace(u) + dx(dx(u)) + dx(dy(u))", SLANTED, gradients, {}),
    "curvature flow": (2, "div(grad(u)/sqrt(1 + dot(grad(u), grad(u))))", SLANTED, values, {}),
    "nonlinear in laplace": (1, "laplace(u) + laplace(u)^2/20", EVEN, None, {}),
    "fourth order": (1, "-laplace(laplace(u))/50 + laplace(u^3)/10", EVEN, None, {}),
    "fourth order in 2D": (2, "-div(u*grad(laplace(u)))/100", EVEN, None, {}),
    "fourth order, clamped": (1, "-laplace(laplace(u))", SLANTED, clamped, {}),
    "third order": (1, "-dx(dx(dx(u)))/50 + laplace(u)/5", ROUND, None, {"periodic": True}),
    "constraint": (1, "laplace(u) - div(u*grad(c))", EVEN, None, {}),
    "growth": (1, "laplace(u) + dx(u) - u^2", SLANTED, gradients, {"growth": "1 + t"}),
    "uneven growth": (2, "laplace(u^2)", SLANTED, gradients, {"growth": ["1 + t", "exp(2*t)"]}),
    "origin": (2, "laplace(u) + x*y*u", SLANTED, values, {"origin": [-3, 2]}),
}
QUICK = {("no divergence form", 2), ("fourth order", 1), ("constraint", 2), ("uneven growth", 1)}


def manufactured(name):
    dimension, text, field, conditions, domain = TERMS[name]
    field = field.subs(y, 0) if dimension == 1 else field
    exact, tables = {"u": field}, {}
    if "grad(c)" in text:
        exact["c"] = sympy.cos(2 * sympy.pi * x) * (1 + t) / 4
        left = sympy.sympify("laplace(c) - c - c^3 + u", CALCULUS | exact)
        tables["constraints"] = {"c": f"laplace(c) - c - c^3 + u - ({left})"}
    rate = field.diff(t)
    for axis, factor in zip((x, y), np.ravel(domain.get("growth", [])), strict=False):
        size = sympy.sympify(str(factor), CALCULUS)
        rate += (field * axis * size.diff(t) / size).diff(axis)
    tables["equations"] = {"u": f"{text} + ({rate - sympy.sympify(text, CALCULUS | exact)})"}
    tables["boundary"] = conditions(field, list(SIDES)[: 2 * dimension]) if conditions else {}
    tables["initial"] = {"u": str(field.subs(t, 0))}
    tables["domain"] = {
        "shape": ("interval", "rectangle")[dimension - 1],
        "size": [1] * dimension,
    } | domain
    return tables, {key: sympy.lambdify((*(x, y)[:dimension], t), e) for key, e in exact.items()}


@pytest.mark.parametrize(
    ("name", "degree"),
    [
        pytest.param(name, degree, marks=[pytest.mark.slow] * ((name, degree) not in QUICK))
        for name in TERMS
        for degree in (1, 2, 3)
    ],
)
def test_manufactured_solution_converges_at_order_p_plus_one(run, name, degree):
    tables, exact = manufactured(name)
    dimension, end, errors = len(tables["domain"]["size"]), 0.05, []
    for cells in np.array([1, 2]) * {1: 16, 2: 8, 3: 6}[degree] // dimension:
        result = run(
            tables,
            domain=tables["domain"] | {"cells": int(cells), "degree": degree},
            time={"end": end, "tolerance": 10.0 ** (-4 - 2 * degree), "max_step": end},
        )
        low, high = np.array(result.summary["bounds"])
        points = low + scattered(high - low, 2000)
        found = result.sample(points)
        assert found.keys() == exact.keys()
        errors.append([relative_error(found[key], f(*points.T, end)) for key, f in exact.items()])
    assert np.log2(np.divide(*errors)).min() > degree + 0.7
    assert max(errors[1]) < {1: 2e-2, 2: 5e-4, 3: 5e-5}[degree]


def test_burgers_shock_has_the_published_slope(run):
    result = run(
        equations={"u": "0.01/pi*u_xx - u*u_x"},
        domain={"shape": "interval", "size": 2, "origin": -1, "periodic": True},
        initial={"u": "-sin(pi*x)"},
        time={"end": "1.6037/pi"},
    )
    assert np.diff(result.sample([-1e-6, 1e-6])["u"])[0] / 2e-6 == pytest.approx(
        -152.00516, rel=1e-3
    )
    assert not result.warnings


CAHN_HILLIARD = {
    "definitions": {"mu": "u^3 - u - eps^2*laplace(u)"},
    "equations": {"u": "laplace(mu)"},
    "parameters": {"eps": 0.02},
    "domain": {"shape": "interval", "size": 2, "origin": -1},
}
LINE = np.linspace(-1, 1, 4001)


def test_cahn_hilliard_settles_to_its_kink(run):
    result = run(CAHN_HILLIARD, initial={"u": "sin(pi*x/2)^3 + tanh(9*x)/4"}, time={"end": 20})
    error = relative_error(result.sample(LINE)["u"], np.tanh(LINE / 2**0.5 / 0.02))
    assert error < 1e-3 and result.error_estimate < 1e-3
    assert result.species == ("u",) and list(result.series) == [
        "t",
        "u_min",
        "u_max",
        "u_mean",
        "u_total",
    ]
    assert not result.warnings


def test_cahn_hilliard_keeps_its_mass_and_never_gains_energy(run):
    saves = np.geomspace(1e-4, 2, 25).tolist()
    result = run(CAHN_HILLIARD, initial={"u": "0.2 + 0.05*noise()"}, time={"end": 2, "save": saves})
    states = [result.sample(LINE, time)["u"] for time in result.times]
    energies = [
        np.trapezoid((u**2 - 1) ** 2 / 4 + 0.02**2 / 2 * np.gradient(u, LINE) ** 2, LINE)
        for u in states
    ]
    assert np.diff(energies).max() < 1e-5 * energies[0] and energies[-1] < 0.6 * energies[0]
    assert np.ptp(result.series["u_total"]) < 1e-11
    assert not result.warnings


@pytest.mark.slow
def test_kdv_soliton_keeps_its_shape(run):
    result = run(
        equations={"u": "-6*u*u_x - u_xxx"},
        domain={"shape": "interval", "size": 30, "origin": -15, "periodic": True},
        initial={"u": "2*sech(x)^2"},
        time={"end": 1},
    )
    assert relative_error(result.sample(15 * LINE)["u"], 2 / np.cosh(15 * LINE - 4) ** 2) < 1e-3


def test_a_value_at_fourth_order_is_a_hinge(run):
    result = run(
        equations={"u": "-Δ²u"},
        domain={"shape": "interval", "size": "pi"},
        boundary={"all": {"u": {"value": 0}}},
        initial={"u": "sin(2*x)"},
        time={"end": 0.1},
    )
    places = np.linspace(0, np.pi, 99)
    assert relative_error(result.sample(places)["u"], np.exp(-1.6) * np.sin(2 * places)) < 1e-3


def test_cross_diffusion_after_the_product_rule_has_the_same_solution(run):
    tables = {
        "parameters": {"a": 3},
        "domain": {"shape": "interval", "size": 5},
        "initial": {"u": "1 + cos(x)/2", "v": "1 + x/9"},
        "time": {"end": 1},
    }
    forms = ("laplace((1 + a*v)*u)", "(1 + a*v)*Δu + 2*a*∇u*∇v + a*u*Δv")
    first, second = (
        run(tables, equations={"u": f"{form} + u*(1 - v)", "v": "laplace(v) + v*(u - 1)"}).sample(
            2.5 * (LINE + 1)
        )
        for form in forms
    )
    assert max(relative_error(first[name], second[name]) for name in "uv") < 1e-4


@settings(max_examples=6)
@given(st.floats(0.2, 3), st.floats(-2, 2), st.floats(0.01, 1), st.integers(1, 4))
def test_a_wave_follows_its_dispersion_relation(tmp_path_factory, a, b, c, k):
    """u_t = a u_xx + b u_x - c u_xxxx + w - u with 0 = w_xx - w + u, on a ring."""
    path = write_case(
        tmp_path_factory.mktemp("wave"),
        equations={"u": "a*u_xx + b*u_x - c*u_xxxx + w - u"},
        constraints={"w": "w - u - laplace(w)"},
        parameters={"a": a, "b": b, "c": c, "k": k},
        domain={"shape": "interval", "size": "2*pi", "periodic": True},
        initial={"u": "cos(k*x)"},
        time={"end": (end := 1 / (a * k**2 + c * k**4))},
    )
    places, rate = np.pi * (LINE + 1), -a * k**2 + 1j * b * k - c * k**4 + 1 / (1 + k**2) - 1
    found, exact = (
        crossdiff.simulate(path).sample(places),
        np.exp(1j * k * places + rate * end).real,
    )
    assert relative_error(found["u"], exact) < 1e-3
    assert relative_error(found["w"], exact / (1 + k**2)) < 1e-3


def test_an_ode_with_a_nonlinear_constraint(run):
    result = run(
        equations={"u": "-c"}, constraints={"c": "c^2 - u"}, initial={"u": 4}, time={"end": 1}
    )
    assert [result.series[f"{name}_mean"][[0, -1]] for name in "uc"] == [
        pytest.approx([4, 2.25], rel=1e-6),
        pytest.approx([2, 1.5], rel=1e-6),
    ]


def test_a_gradient_boundary_lets_a_drift_out_and_a_wall_gets_a_hint(run):
    tables = {
        "equations": {"u": "0.01*laplace(u) - div(u*vec(1))"},
        "domain": {"shape": "interval", "size": 4},
        "initial": {"u": "exp(-(x - 2)^2/0.1)"},
        "time": {"end": 5},
    }
    outlet = run(tables, boundary={"left": {"u": {"flux": 0}}, "right": {"u": {"gradient": 0}}})
    assert outlet.series["u_total"][-1] < 1e-5 and not outlet.warnings
    assert outlet.summary["mass_balance"]["u"]["supplied"] == pytest.approx(
        -((0.1 * np.pi) ** 0.5), rel=1e-3
    )
    closed = run(tables)
    assert np.ptp(closed.series["u_total"]) < 1e-10
    (hint,) = closed.warnings
    assert "gradient = 0" in hint and "periodic" in hint


def test_a_signed_variable_brings_no_warning_but_a_harvested_density_does(run):
    tables = {"initial": {"u": 1, "v": 0}, "time": {"end": 30}}
    nerve = run(tables, equations={"u": "u - u^3/3 - v", "v": "0.08*(u + 0.7 - 0.8*v)"})
    assert nerve.series["u_min"].min() < -1 and not nerve.warnings
    fished = {"equations": {"u": "-0.1", "v": "-v"}}
    assert "u turns negative" in run(tables | fished).warnings[0]
    assert not run(tables | fished, signed=["u"]).warnings


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {"u": "laplace(laplace(u))"}}, "ill-posed at the initial state"),
        ({"equations": {"u": "laplace(w)"}, "constraints": {"w": "laplace(u) - w"}}, "ill-posed"),
        (
            {"equations": {"u": "laplace(u) - c"}, "constraints": {"c": "laplace(c) + u - 1"}},
            "up to a constant",
        ),
        (
            {"equations": {"u": "laplace(u) - c"}, "constraints": {"c": "c^2 + u^2 + 1"}},
            "no values of c",
        ),
        ({"equations": {"u": "-u"}, "constraints": {"c": "u - 1"}}, "no constraint holds c"),
        pytest.param({"equations": {"u": "u_xxx"}}, "third order", marks=pytest.mark.slow),
        pytest.param({"equations": {"u": "(1 - u_x^2)*u_xx"}}, "ill-posed", marks=pytest.mark.slow),
        pytest.param(
            {
                "equations": {"u": "u_xx + u_yy + 3*u_xy"},
                "domain": {"shape": "rectangle", "size": [1, 1]},
            },
            "ill-posed",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_ill_posed_or_inconsistent_model_is_refused_before_anything_is_written(
    case_file, tmp_path, tables, message
):
    base = {
        "domain": {"shape": "interval", "size": 1},
        "initial": {"u": "1 + cos(pi*x)"},
        "time": {"end": 1},
    }
    with pytest.raises(crossdiff.InputError, match=message):
        crossdiff.simulate(case_file(base | tables), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_two_ranks_resume_a_fourth_order_run_with_a_constraint(case_file):
    path = case_file(
        equations={"u": "-laplace(laplace(u))/10 + c - u"},
        constraints={"c": "laplace(c) - c + u"},
        domain={"shape": "rectangle", "size": ["pi", "pi"]},
        initial={"u": "1 + cos(x)*cos(2*y)"},
        time={"end": 0.1},
    )
    crossdiff.simulate(path, "out", plots=False)
    summary = cli_json(
        "run", path, "--out", "out", "--resume", "--set", "time.end=0.3", "--no-plots", ranks=2
    )
    assert summary["species"] == ["u", "c"] and list(summary["mass_balance"]) == ["u"]
    points = scattered([np.pi, np.pi])
    wave = np.exp(-0.3 * (2.5 + 5 / 6)) * np.cos(points[:, 0]) * np.cos(2 * points[:, 1])
    found = crossdiff.open_result("out").sample(points)
    assert max(np.abs(found["u"] - 1 - wave).max(), np.abs(found["c"] - 1 - wave / 6).max()) < 1e-4
