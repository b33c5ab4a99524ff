"""`orbit` against exact orbits, `floquet`, and perturbed runs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from helpers import cli, cli_json, refusal
from orbit_models import (
    bautin,
    brusselator,
    free,
    lambda_omega,
    ode,
    train,
    train_exponents,
    van_der_pol,
)

slow = pytest.mark.slow
KINETICS = {"u": "1 - 4*u + u^2*v", "v": "3*u - u^2*v"}
LINE = {"shape": "interval", "size": 3}


def test_van_der_pol_has_its_known_period_and_multiplier():
    orbit = crossdiff.periodic_orbit(van_der_pol(1))
    assert orbit.period == pytest.approx(6.6632868593, rel=1e-8) and orbit.stable
    assert orbit.neutral == ("phase", None)
    assert orbit.multipliers == pytest.approx([1, 8.59695064e-4], rel=1e-5)
    assert orbit.maximum["p"] == pytest.approx(2.00861986, rel=1e-4)


@slow
def test_a_relaxation_orbit_has_its_known_period():
    assert crossdiff.periodic_orbit(van_der_pol(100)).period == pytest.approx(162.837071, rel=1e-7)


def test_a_repelling_orbit_is_found_from_inside():
    orbit, square = crossdiff.periodic_orbit(bautin(-0.2, 0.1)), (1 - np.sqrt(0.2)) / 2
    assert orbit.stable is False and orbit.maximum["p"] == pytest.approx(square**0.5, rel=1e-4)
    exact = np.exp(2 * np.pi * (2 * square - 4 * square**2))
    assert free(orbit) == pytest.approx([exact], rel=1e-7)
    assert "settles to a steady state" in orbit.warnings[0]


@slow
def test_a_strongly_unstable_orbit_is_the_stable_one_in_reversed_time():
    orbit = crossdiff.periodic_orbit(van_der_pol(-3, 1))

    def rates(_, y):
        return y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0], 3 * (1 - y[0] ** 2)

    path = solve_ivp(
        rates, (0, 50), (2, 0, 0), "DOP853", events=lambda _, y: y[0], rtol=1e-11, atol=1e-11
    )
    assert orbit.period == pytest.approx(path.t_events[0][-1] - path.t_events[0][-3], rel=1e-8)
    exponent = path.y_events[0][-3, 2] - path.y_events[0][-1, 2]
    assert exponent > 30 and np.log(free(orbit)) == pytest.approx([exponent], rel=1e-7)


@slow
def test_a_prey_that_all_but_dies_out_is_followed_there():
    """It falls to 1e-21, and the period depends on how far."""
    equations = {"u": "u*(1 - u/8) - u*v/(1 + u)", "v": "v*(u/(1 + u) - 0.15)"}
    orbit = crossdiff.periodic_orbit({"equations": equations, "initial": {"u": 1, "v": 1}})

    def of_logarithms(_, y):
        u, v = np.exp(y)
        return 1 - u / 8 - v / (1 + u), u / (1 + u) - 0.15

    path = solve_ivp(
        of_logarithms, (0, 700), (0, 0), "DOP853", events=lambda _, y: y[0], rtol=1e-10, atol=1e-10
    )
    assert orbit.period == pytest.approx(path.t_events[0][-1] - path.t_events[0][-3], rel=1e-7)
    assert 0 < orbit.minimum["u"] < 1e-20


@pytest.mark.parametrize(("k", "waves"), [(0.3, 1), pytest.param(0.7, 3, marks=slow)])
def test_a_wave_train_has_its_frequency_and_side_bands(k, waves):
    orbit = crossdiff.periodic_orbit(train(k, waves))
    period, rates = 2 * np.pi / (2 - 0.5 * (1 - k * k)), train_exponents(k, 2 * np.pi * waves / k)
    assert abs(orbit.period / period - 1) < orbit.error_estimate < 1e-4
    assert np.abs(orbit.multipliers) == pytest.approx(
        np.exp(period * rates[: len(orbit.multipliers)]), abs=1e-5
    )
    assert orbit.stable is (waves == 1) and [c for c in orbit.neutral if c] == ["phase"]


@pytest.mark.parametrize("linear", ["auto", pytest.param("krylov", marks=slow)])
def test_no_copy_of_a_multiple_multiplier_is_missed(linear):
    """On a square that wraps, four waves have k = 1/2, and four more √2 times that."""
    domain = {
        "shape": "rectangle",
        "size": [4 * np.pi] * 2,
        "periodic": True,
        "cells": 3,
        "degree": 4,
    }
    case = lambda_omega(domain, {"p": 1, "q": 0}, solver={"linear": linear})
    orbit = crossdiff.periodic_orbit(case, multipliers=8)
    exact = np.exp(-orbit.period * np.repeat([0.25, 0.5], 4))
    assert orbit.uniform and orbit.period == pytest.approx(2 * np.pi / 1.5, rel=1e-4)
    assert free(orbit)[:8] == pytest.approx(exact, abs=1e-3)


PAPERS = {
    "li-wang-2023/case-2": {},
    "wang-ma-2024/example-3-5-figure-5": {},
    "wang-ma-2024/example-3-5-figure-4": {},
    "ma-meng-2022/figure-04-b005": {},
    "xu-fu-2019/example-2": {"delta": 0.02, "initial": {"u": "1.01*u_eq", "v": "v_eq"}},
    "farshid-jalilian-2022/example-4-1": {
        "d": 1.18,
        "domain": {"shape": "interval", "size": "16*pi"},
        "initial": {"u": "1.01*u_eq", "v": "v_eq"},
    },
}


def assert_agrees_with_floquet(case):
    orbit, modes = crossdiff.periodic_orbit(case), crossdiff.floquet(case)
    assert orbit.uniform and orbit.stable == modes.stable
    assert orbit.period == pytest.approx(modes.period, rel=1e-6)
    found = np.abs(free(orbit))
    theirs = [m.multiplier for m in modes.modes if m.k2 > 0 for _ in range(m.multiplicity)]
    listed = [
        size
        for size in (*theirs, *np.abs(modes.multipliers))
        if size > max(1.001 * found[-1], 1e-4)
    ]
    assert found[0] == pytest.approx(max(listed), rel=1e-4)
    for size in listed:
        assert np.count_nonzero(np.abs(found - size) < 1e-4 * max(size, 0.1)) >= listed.count(size)
    return orbit


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[slow] * bool(k)) for k, n in enumerate(PAPERS)]
)
def test_the_papers_uniform_orbits_agree_with_floquet_mode_by_mode(name):
    assert_agrees_with_floquet(crossdiff.load_case(name, PAPERS[name]))


TERMS = {
    "constraint and taxis": {
        "equations": {
            "u": "0.1*laplace(u) - 0.05*div(u*grad(c)) + 1 - 4*u + u*c*v",
            "v": "0.1*laplace(v) + 3*u - u*c*v",
        },
        "constraints": {"c": "0.1*laplace(c) + u - c"},
    },
    "fourth order": {
        "equations": {
            "u": f"-0.02*laplace(laplace(u)) + {KINETICS['u']}",
            "v": f"0.1*laplace(v) + {KINETICS['v']}",
        }
    },
    "kernel": {
        "equations": {
            "u": "0.1*laplace(u) + 1 - 4*u + u*convolve(K, u)*v",
            "v": f"0.1*laplace(v) + {KINETICS['v']}",
        },
        "kernels": {"K": "exp(-distance/0.2)/0.4"},
        "domain": LINE | {"periodic": True},
    },
}


@slow
@pytest.mark.parametrize("term", TERMS)
def test_every_kind_of_term_agrees_with_floquet(term):
    assert_agrees_with_floquet({"domain": LINE, "initial": {"u": 1, "v": 2}} | TERMS[term])


@slow
def test_a_conserved_mass_is_kept_and_its_multiplier_decides_nothing():
    equations = {name: f"0.1*laplace({name}) + {rate}" for name, rate in KINETICS.items()}
    equations |= {"a": "laplace(a) + b - u*a", "b": "0.3*laplace(b) - b + u*a"}
    initial = {"u": 1, "v": 2, "a": "1 + cos(pi*x/3)", "b": 1.5}
    orbit = crossdiff.periodic_orbit({"equations": equations, "domain": LINE, "initial": initial})
    series = crossdiff.open_result(orbit.folder).series
    assert orbit.stable and orbit.neutral[:3] == ("phase", "mass", None)
    assert series["a_mean"] + series["b_mean"] == pytest.approx(2.5, rel=1e-8)


def distances_after_a_kick(case, orbit, kick, periods):
    """The spread in space of a run from the orbit, at the end of each period."""
    name, time = (
        case.species[0],
        {"end": periods * orbit.period, "every": orbit.period, "tolerance": 1e-6},
    )
    initial = {"from": str(orbit.folder.resolve()), name: f"{name} + {kick}"}
    run = crossdiff.simulate(crossdiff.load_case(case, {"initial": initial, "time": time}))
    return np.array([np.ptp(run.sample(np.linspace(0, np.pi, 9), t)[name]) for t in run.times])


@slow
@pytest.mark.parametrize(("d2", "stable"), [(0.4, True), (0.5, False)])
def test_a_perturbed_run_confirms_the_verdict_and_the_multiplier(d2, stable):
    case = crossdiff.load_case("wang-ma-2024/orbits", {"d2": d2})
    orbit = crossdiff.periodic_orbit(case, "orbit", plots=False)
    spreads = distances_after_a_kick(case, orbit, "1e-5*cos(x)", 5)
    assert orbit.stable is stable and (spreads[-1] < spreads[-2]) == stable
    assert spreads[-1] / spreads[-2] == pytest.approx(abs(free(orbit)[0]), rel=5e-3)


def test_one_of_a_family_is_undecided_and_a_perturbed_run_neither_leaves_nor_returns():
    case = ode({"u": "u*(1 - v)", "v": "v*(u - 1)"}, {"u": 2, "v": 1})
    orbit = crossdiff.periodic_orbit(case)
    assert orbit.stable is None and "undecided" in orbit.warnings[0]
    run = crossdiff.simulate(crossdiff.load_case(case, {"initial.u": 2.01, "time.end": 70}))
    late = run.series["u_max"][run.series["t"] > 60].max()
    assert late - orbit.maximum["u"] == pytest.approx(0.01, abs=3e-3)


@slow
def test_the_error_estimate_bounds_the_error_of_a_coarse_mesh():
    fine = crossdiff.periodic_orbit(brusselator(1.1))
    coarse = crossdiff.periodic_orbit(
        crossdiff.load_case(brusselator(1.1), {"domain.cells": 8, "domain.degree": 2})
    )
    assert fine.error_estimate < 1e-4 and not fine.warnings
    assert abs(coarse.period / fine.period - 1) < coarse.error_estimate
    assert abs(free(coarse)[0] - free(fine)[0]) < coarse.multiplier_errors[1]
    assert "mesh" in coarse.warnings[0]


@slow
def test_units_change_nothing():
    equations = {
        "u": "1e-6*(0.1*laplace(u) + 1e9 - 4*u + 1e-9*u^2*v*1e7)",
        "v": "1e-6*(0.3*laplace(v) + 3e-16*u - 1e-18*u^2*v)",
    }
    odd = crossdiff.periodic_orbit(
        {"equations": equations, "domain": LINE, "initial": {"u": 1e9, "v": 2e-7}}
    )
    equations = {"u": f"0.1*laplace(u) + {KINETICS['u']}", "v": f"0.3*laplace(v) + {KINETICS['v']}"}
    plain = crossdiff.periodic_orbit(
        {"equations": equations, "domain": LINE, "initial": {"u": 1, "v": 2}}
    )
    assert odd.period == pytest.approx(1e6 * plain.period, rel=1e-6)
    assert odd.multipliers[:3] == pytest.approx(plain.multipliers[:3], abs=1e-5)


@slow
def test_in_chaos_an_embedded_orbit_comes_with_a_warning():
    equations = {"p": "10*(q - p)", "q": "p*(28 - r) - q", "r": "p*q - 8/3*r"}
    orbit = crossdiff.periodic_orbit(ode(equations, {"p": 1, "q": 1, "r": 20}))
    assert orbit.stable is False and "chaos" in orbit.warnings[0]
    time = {"end": orbit.period, "tolerance": 1e-9}
    run = crossdiff.simulate(
        crossdiff.load_case(ode(equations, {"from": str(orbit.folder)}), {"time": time})
    )
    for name in "pqr":
        assert run.series[f"{name}_max"][-1] == pytest.approx(
            run.series[f"{name}_max"][0], abs=1e-4
        )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"equations": {"u": "1 - u"}}, "settles to a steady state"),
        ({"equations": {"u": "u^2"}}, "fails"),
        ({"equations": {"u": "2*u*(1 - u(t - 1))"}}, "delays"),
        ({"equations": {"u": "sin(t) - u"}}, "depends on t"),
    ],
)
def test_what_has_no_orbit_or_is_not_computed_says_so(tables, words):
    with pytest.raises(crossdiff.CrossdiffError, match=words):
        crossdiff.periodic_orbit(tables | {"initial": {"u": 2}})


@slow
def test_a_torus_is_named():
    equations = {
        "p": "p*(1 - p^2 - q^2) - q",
        "q": "q*(1 - p^2 - q^2) + p",
        "r": "r*(1 - r^2 - s^2) - 1.618034*s",
        "s": "s*(1 - r^2 - s^2) + 1.618034*r",
    }
    with pytest.raises(crossdiff.SolverError, match="torus"):
        crossdiff.periodic_orbit(ode(equations, {"p": 1, "q": 0, "r": 1, "s": 0}))


@slow
def test_the_command_stores_an_orbit_that_starts_another_on_two_ranks(tmp_path):
    first = cli_json("orbit", "li-wang-2023/orbits", "--out", "first")
    assert first["period"] == pytest.approx(63.111438, rel=1e-6) and first["stable"] is False
    assert first["multipliers"][0] == pytest.approx([1.7346420, 0], abs=1e-5)
    assert (tmp_path / "first/figures/orbit.png").exists()
    again = cli_json("orbit", "li-wang-2023/orbits", "--from", "first", "--no-plots", ranks=2)
    assert again["method"] == "the stored orbit"
    assert np.array(again["multipliers"]) == pytest.approx(np.array(first["multipliers"]), abs=1e-5)
    cli("run", "li-wang-2023/orbits", "--from", "first", "--set", "time.end=4", "--no-plots")
    assert "positive" in refusal("orbit", "li-wang-2023/orbits", "--multipliers", 0)


@slow
def test_the_iteration_on_two_ranks_gives_the_exact_multipliers(case_file):
    domain = {"shape": "rectangle", "size": [2 * np.pi, 5], "cells": [8, 6], "degree": 4}
    path = case_file(lambda_omega(domain, {"p": "0.9 + 0.1*cos(x/2)", "q": 0}).document)
    found = cli_json("orbit", path, "--multipliers", 2, "--no-plots", ranks=2)
    exact = np.exp(-2 * np.pi / 1.5 * np.array([0, 0.25, (np.pi / 5) ** 2]))
    assert np.array(found["multipliers"])[:3, 0] == pytest.approx(exact, abs=1e-3)
