"""A conserved mass is held at its value in the initial data, and its zero eigenvalue is marked."""

import numpy as np
import pytest
from scipy.optimize import brentq

import crossdiff
from helpers import cli, cli_json
from models import changed, interval

TAXIS = "laplace(u) - chi*div(u*grad(c))"
ELLIPTIC = {
    "equations": {"u": TAXIS},
    "constraints": {"c": "laplace(c) - c + u"},
    "parameters": {"chi": 1.6, "m": 2},
    "domain": interval(2),
    "initial": {"u": "m + 0.01*cos(pi*x/2)"},
}
PARABOLIC = ELLIPTIC | {
    "equations": {"u": TAXIS, "c": "laplace(c) - c + u"},
    "constraints": None,
    "initial": {"u": "m + 0.01*cos(pi*x/2)", "c": 1},
}
THRESHOLD = 1 + (np.pi / 2) ** 2
CAHN_HILLIARD = {
    "equations": {"u": "laplace(u^3 - u - eps^2*laplace(u))"},
    "parameters": {"eps": 0.05},
    "domain": interval(2) | {"origin": [-1]},
    "initial": {"u": "tanh((x + 0.2)/0.1)"},
}
WITH_POTENTIAL = CAHN_HILLIARD | {
    "equations": {"u": "laplace(mu)"},
    "constraints": {"mu": "u^3 - u - eps^2*laplace(u) - mu"},
}


def assert_is_the_kink(folder):
    x = np.linspace(-1, 1, 201)
    kink = np.tanh((x + 0.2) / (2**0.5 * 0.05))
    assert crossdiff.open_result(folder).sample(x)["u"] == pytest.approx(kink, abs=1e-3)
    assert crossdiff.open_result(folder).series["u_mean"][0] == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize(
    "tables", [CAHN_HILLIARD, pytest.param(WITH_POTENTIAL, marks=pytest.mark.slow)]
)
def test_the_cahn_hilliard_kink_lies_where_its_mass_puts_it(case_file, tables):
    found = crossdiff.steady(case_file(tables), "out", plots=False)
    assert_is_the_kink("out")
    assert found.stable and not found.warnings
    assert found.neutral[:2] == ("mass", None) and found.eigenvalues[0] == 0
    assert set(found.minimum) == {*tables["equations"], *tables.get("constraints", ())}


@pytest.mark.slow
def test_the_kink_on_two_ranks(case_file):
    found = cli_json("steady", case_file(CAHN_HILLIARD), "--out", "out", "--no-plots", ranks=2)
    assert_is_the_kink("out")
    assert found["stable"] and found["neutral"][:2] == ["mass", None]


@pytest.mark.parametrize(
    ("tables", "name", "ends"),
    [
        (ELLIPTIC, "chi", (1.6, 1.8)),
        pytest.param(PARABOLIC, "chi", (1, 2.5), marks=pytest.mark.slow),
        pytest.param(ELLIPTIC, "m", (1, 3), marks=pytest.mark.slow),
    ],
)
def test_keller_segel_aggregates_at_its_threshold_and_keeps_its_mass(case_file, tables, name, ends):
    diagram = crossdiff.follow_branches(case_file(tables), name, ends, max_step=0.2)
    (point,), (uniform, pattern) = diagram.points, diagram.branches
    assert point.value == pytest.approx(THRESHOLD / (2 if name == "chi" else 1.6), rel=1e-8)
    assert pattern.pattern == "mode 1" and all(p.stable for p in pattern.points[1:])
    for p in (*uniform.points, *pattern.points):
        assert p.mean["u"] == pytest.approx(2 if name == "chi" else p.value, rel=1e-8)
    assert not diagram.warnings


def test_a_mode_has_the_initial_data_s_mass_and_no_net_flux(case_file):
    found = crossdiff.steady(case_file(changed(ELLIPTIC, chi=2.5)), "out", mode=1, plots=False)
    result = crossdiff.open_result("out")
    assert found.pattern == "mode 1" and result.series["u_mean"][0] == pytest.approx(2)
    values = result.sample(np.linspace(0, 2, 9))
    assert np.ptp(np.log(values["u"]) - 2.5 * values["c"]) < 1e-5


@pytest.mark.slow
def test_a_drift_piles_its_mass_up_at_a_wall_and_gets_the_hint(case_file):
    tables = {"equations": {"u": "0.02*laplace(u) - div(u*vec(1))"}, "initial": {"u": 1}}
    found = crossdiff.steady(case_file(tables, domain=interval(1)))
    assert found.maximum["u"] == pytest.approx(50, rel=1e-5) and found.stable
    exact = -12.5 - 0.02 * (np.pi * np.arange(1, 7)) ** 2
    assert found.eigenvalues == pytest.approx([0, *exact], rel=1e-4)
    assert "piles up" in found.warnings[0]


@pytest.mark.slow
def test_a_law_may_depend_on_the_continued_parameter(case_file):
    path = case_file(
        equations={"u": "laplace(u) + p*(v - u^2)", "v": "laplace(v) - v + u^2"},
        parameters={"p": 1},
        domain=interval(1),
        initial={"u": 1, "v": 2},
    )
    for point in crossdiff.follow_branches(path, "p", (0.5, 2)).branches[0].points:
        u = brentq(lambda u, p: u + p * u**2 - 1 - 2 * p, 0, 3, args=(point.value,))
        assert point.mean["u"] == pytest.approx(u, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {
            "equations": {"u": "laplace(u) - dot(vec(-y, x), grad(u))"},
            "domain": {"shape": "disk", "radius": 1},
        },
        {
            "equations": {"u": "laplace(u) - dot(vec(sin(pi*y), cos(pi*x)), grad(u))"},
            "domain": {"shape": "rectangle", "size": [2, 2], "origin": [-1, -1], "periodic": True},
        },
    ],
)
def test_stirring_keeps_the_mass(case_file, tables):
    found = crossdiff.steady(case_file(tables, initial={"u": "1 + sin(pi*x)"}))
    assert found.stable and found.neutral[0] == "mass"
    assert found.uniform and found.maximum["u"] == pytest.approx(1)


def test_an_exchange_at_a_wall_keeps_the_sum(case_file):
    path = case_file(
        equations={"u": "laplace(u)", "v": "laplace(v)"},
        domain=interval(1),
        boundary={"left": {"u": {"flux": "v - 2*u"}, "v": {"flux": "2*u - v"}}},
        initial={"u": 3, "v": 0},
    )
    found = crossdiff.steady(path)
    assert found.maximum == pytest.approx({"u": 1, "v": 2}) and found.neutral.count("mass") == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_pinned_wave_on_a_ring_is_the_same_in_any_units_and_place(case_file, seed):
    size, other, length, rate = 10 ** np.random.default_rng(seed).uniform(-8, 8, 4)
    gain = "k*((v/V)*(0.067 + (u/U)^2/(1 + (u/U)^2)) - u/U)"

    def solved(U, V, L, k, place):
        path = case_file(
            equations={
                "u": f"0.01*k*L^2*laplace(u) + U*{gain}",
                "v": f"k*L^2*laplace(v) - V*{gain}",
            },
            parameters={"U": U, "V": V, "L": L, "k": k},
            domain=interval("4*L") | {"periodic": True},
            initial={"u": f"U*(0.55 + 0.5*cos(pi*(x/L - {place})/2))", "v": "1.95*V"},
        )
        return crossdiff.steady(path, eigenvalues=2)

    plain, found = solved(1, 1, 1, 1, 0), solved(size, other, length, rate, 0.37 + seed)
    assert found.stable and found.neutral[:3] == ("mass", "translation", None)
    assert found.maximum["u"] / size == pytest.approx(plain.maximum["u"], rel=1e-4)
    assert np.divide(found.eigenvalues, rate) == pytest.approx(plain.eigenvalues, rel=1e-3)


SIS = {"equations": {"s": "0.5*i - s*i", "i": "s*i - 0.5*i"}, "initial": {"s": 1, "i": 1}}


def test_an_ode_keeps_its_total_and_prints_the_mark(case_file):
    found = crossdiff.steady(case_file(SIS))
    assert found.maximum == pytest.approx({"s": 0.5, "i": 1.5}) and found.stable
    assert "eigenvalues: 0 (mass), -1.5" in cli("steady", case_file(SIS), "--no-plots").stdout


def test_a_law_that_holds_at_each_place_is_refused(case_file):
    with pytest.raises(crossdiff.InputError, match=r"s \+ i keeps its initial value at each place"):
        crossdiff.steady(case_file(SIS, domain=interval(1)))
