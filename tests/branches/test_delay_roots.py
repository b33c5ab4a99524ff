"""Steady states and branches with delays, against Lambert's function and runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, newton
from scipy.special import lambertw

import crossdiff
from helpers import cli_json, write_case
from models import changed, interval

HUTCHINSON = {
    "equations": {"u": "laplace(u) + a*u*(1 - u(t - tau))"},
    "parameters": {"a": 1, "tau": 1},
    "domain": interval("pi"),
    "initial": {"u": 1},
}


def roots(own, delayed, lag, count):
    """The rightmost ones of λ = own + delayed exp(-λ lag), for arrays of modes."""
    own, delayed = np.broadcast_arrays(np.atleast_1d(own), delayed)
    every = [own + lambertw(delayed * lag * np.exp(-own * lag), j) / lag for j in range(-40, 41)]
    return ordered(np.ravel(every))[:count]


def ordered(values):
    return sorted(values, key=lambda z: (-round(z.real, 6), -z.imag))


def test_hutchinson_s_roots_are_all_found(case_file):
    found = crossdiff.steady(case_file(changed(HUTCHINSON, a=9)), eigenvalues=12)
    exact = roots(-(np.arange(9.0) ** 2), -9, 1, 12)
    assert found.unstable == sum(z.real > 0 for z in exact) and found.stable is False
    assert found.eigenvalues[:12] == pytest.approx(exact, abs=1e-4)
    assert found.minimum == pytest.approx({"u": 1}) and not found.warnings


@pytest.mark.slow
def test_hutchinson_s_hopf_points(case_file):
    diagram = crossdiff.follow_branches(case_file(HUTCHINSON), "a", (1, 8), max_step=0.2)
    exact = [np.pi / 2, 2.26182633, 4.75469435, 5 * np.pi / 2]
    assert [p.value for p in diagram.hopf_points] == pytest.approx(exact, rel=1e-5)
    frequencies = np.sqrt(np.square(exact) - [0, 1, 16, 0])
    assert [p.frequency for p in diagram.points] == pytest.approx(frequencies, rel=1e-5)
    assert diagram.branches[0].points[0].stable and not diagram.warnings


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.floats(-3, 1), st.floats(0.05, 4), st.sampled_from([-1, 1]), st.floats(0.02, 6))
def test_a_scalar_equation_s_roots_are_lambert_s(tmp_path_factory, own, size, sign, lag):
    path = write_case(
        tmp_path_factory.mktemp("scalar"),
        "case",
        equations={"u": "a*u + b*u(t - tau)"},
        parameters={"a": own - 0.013, "b": sign * size, "tau": lag},
        initial={"u": 0},
    )
    found = crossdiff.steady(path, eigenvalues=3)
    exact = roots(own - 0.013, sign * size, lag, 60)
    assert found.unstable == sum(z.real > 0 for z in exact)
    assert found.eigenvalues == pytest.approx(exact[: len(found.eigenvalues)], rel=1e-6)


@pytest.mark.slow
def test_the_delay_itself_is_continued_from_zero_on_two_ranks(case_file, tmp_path):
    path = case_file(changed(HUTCHINSON, a=2, tau=0), domain=interval("2*pi") | {"periodic": True})
    found = cli_json(
        "continue",
        path,
        "--parameter",
        "tau",
        "--range",
        0,
        1.5,
        "--out",
        tmp_path / "out",
        ranks=2,
    )
    points = found["points"]
    assert [p["value"] for p in points] == pytest.approx([np.pi / 4, 2 * np.pi / 27**0.5], rel=1e-5)
    assert [p["multiplicity"] for p in points] == [1, 2] and not found["warnings"]


@pytest.mark.slow
def test_a_delay_that_does_not_act_leaves_the_eigenvalues(case_file):
    found = crossdiff.steady(case_file(changed(HUTCHINSON, a=0.5, tau=30), initial={"u": 0}))
    assert found.eigenvalues == pytest.approx(0.5 - np.arange(6) ** 2, abs=1e-3)


@pytest.mark.slow
def test_a_run_confirms_the_roots_of_a_state_with_value_boundaries(case_file):
    tables = changed(HUTCHINSON, a=3, tau=0.7) | {"boundary": {"all": {"u": {"value": 0}}}}
    found = crossdiff.steady(case_file(tables, initial={"u": "sin(x)"}))
    assert found.stable and not found.uniform and not found.warnings
    start = {"from": str(found.folder), "u": "1.001*u"}
    result = crossdiff.simulate(
        case_file(tables, initial=start, time={"end": 12, "every": 0.25, "tolerance": 1e-8})
    )
    # Prony's method: one damped oscillation obeys a recurrence of second order.
    series = result.series
    steps = np.diff(np.interp(np.arange(6, 12, 0.25), series["t"], series["u_mean"]))
    factors = np.linalg.lstsq(np.column_stack([steps[1:-1], steps[:-2]]), steps[2:])[0]
    seen = ordered(np.log(np.roots([1, *-factors]).astype(complex)) / 0.25)
    assert found.eigenvalues[:2] == pytest.approx(seen, abs=3e-3)


@pytest.mark.slow
def test_what_is_on_its_way_counts_in_a_conserved_mass(case_file):
    path = case_file(
        equations={"u": "laplace(u) - u + 2*v(t - 1.5)", "v": "laplace(v) + u - 2*v"},
        domain=interval("pi"),
        initial={"u": 3, "v": "0.5 + 0.2*cos(x)"},
    )
    found = crossdiff.steady(path)
    assert found.minimum == pytest.approx({"u": 5 / 3, "v": 5 / 6})
    assert found.stable and found.neutral[0] == "mass" and len(found.eigenvalues) > 6
    for z in found.eigenvalues[1:]:
        misses = [(z + n * n + 1) * (z + n * n + 2) - 2 * np.exp(-1.5 * z) for n in range(5)]
        assert z and np.abs(misses).min() < 1e-3


MEMORY = {
    "equations": {"u": "laplace(u) + d*div(u*grad(u(t - 1))) + u*(1 - u(t - 1))"},
    "parameters": {"d": 0.5},
    "domain": interval("pi"),
    "initial": {"u": 1},
}


@pytest.mark.slow
@pytest.mark.parametrize("d", [0.5, -0.8])
def test_memory_that_is_weaker_than_diffusion_gets_a_verdict(case_file, d):
    found, k2 = crossdiff.steady(case_file(changed(MEMORY, d=d))), np.arange(25.0) ** 2
    exact = max(roots(-k2, -1 - d * k2, 1, 1)[0].real, np.log(abs(d)))  # the limit of short waves
    assert found.stable and exact < 0
    assert abs(found.eigenvalues[0].real - exact) < 1e-3 + 2 * found.eigenvalue_errors[0] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("d", "verdict"), [(1.3, "is unstable"), (1, "undecided")])
def test_memory_that_outweighs_diffusion_is_named(case_file, d, verdict):
    with pytest.raises(crossdiff.SolverError, match=f"{verdict}, as the delayed transport"):
        crossdiff.steady(case_file(changed(MEMORY, d=d)))


@pytest.mark.slow
def test_a_pattern_on_a_ring_keeps_its_translation_and_meets_a_hopf_point(case_file):
    """A = R exp(i x) with R² = 1/2: in its own amplitude it obeys λ = -exp(-λ τ)."""
    damping = "(1.5 - u(t - tau)^2 - v(t - tau)^2)"
    path = case_file(
        equations={"u": f"laplace(u) + u*{damping}", "v": f"laplace(v) + v*{damping}"},
        parameters={"tau": 1},
        domain=interval("2*pi") | {"periodic": True},
        initial={"u": "0.7*cos(x)", "v": "0.7*sin(x)"},
    )
    found = crossdiff.steady(path, eigenvalues=6)
    assert found.neutral.count("translation") == 1 and found.maximum["u"] == pytest.approx(
        0.5**0.5, rel=1e-3
    )

    def sideband(z):
        return (z + 1 + np.exp(-z)) * (z + 1) - 4

    assert found.eigenvalues[:2] == pytest.approx([brentq(sideband, 0, 2)] * 2, abs=1e-4)
    own = newton(lambda z: z + np.exp(-z), -0.3 + 1.3j)
    assert np.abs(np.array(found.eigenvalues) - own).min() < 1e-4
    diagram = crossdiff.follow_branches(path, "tau", (1, 1.7), depth=0, max_step=0.2)
    assert [(p.value, p.frequency) for p in diagram.points] == [
        pytest.approx((np.pi / 2, 1), rel=1e-4)
    ]


@pytest.mark.slow
def test_a_strong_drift_with_a_delay(case_file):
    path = case_file(
        equations={"u": "laplace(u) - 60*dx(u) + 910*u - 3*u(t - 1)"},
        boundary={"all": {"u": {"value": 0}}},
        domain=interval(1),
        initial={"u": 0},
    )
    found = crossdiff.steady(path, eigenvalues=4)
    assert found.eigenvalues[:4] == pytest.approx(roots(10 - np.pi**2, -3, 1, 4), abs=5e-3)


@pytest.mark.slow
def test_a_turing_pattern_starts_to_oscillate_where_runs_say(case_file):
    tables = {
        "equations": {
            "u": "laplace(u) + 0.1 - u + u^2*v(t - tau)",
            "v": "d*laplace(v) + 0.9 - u^2*v(t - tau)",
        },
        "parameters": {"d": 8, "tau": 0.1},
        "domain": interval(5),
    }
    diagram, k2 = (
        crossdiff.follow_branches(case_file(tables), "d", (8, 14), max_step=0.2),
        np.pi**2 / 25,
    )
    assert [p.value for p in diagram.points] == pytest.approx([(1 + k2) / (k2 * (0.8 - k2))])
    assert [b.pattern for b in diagram.branches] == ["uniform", "mode 1"]
    start = {"from": str(crossdiff.steady(case_file(changed(tables, d=14)), mode=1).folder)}
    path = case_file(changed(tables, d=14), initial=start)
    (hopf,) = crossdiff.follow_branches(path, "tau", (0.1, 1), max_step=0.2).hopf_points
    for share in (0.97, 1.03):
        pushed = changed(tables, d=14, tau=share * hopf.value) | {
            "initial": start | {"u": "1.001*u"}
        }
        series = crossdiff.simulate(case_file(pushed, time={"end": 120})).series
        early, late = (np.ptp(series["u_mean"][abs(series["t"] - t) < 10]) for t in (30, 110))
        assert (late > early) == (share > 1)


@pytest.mark.parametrize(("own", "delayed", "lag"), [(-1, -1.02, 60), (80, -2, 1), (-500, 450, 1)])
def test_rates_that_are_far_from_the_delay_s(case_file, own, delayed, lag):
    path = case_file(
        equations={"u": "a*u + b*u(t - tau)"},
        parameters={"a": own, "b": delayed, "tau": lag},
        initial={"u": 0},
    )
    found, exact = crossdiff.steady(path, eigenvalues=1), roots(own, delayed, lag, 20)
    assert found.unstable == sum(z.real > 0 for z in exact)
    assert found.eigenvalues[0] == pytest.approx(exact[0])


def test_a_lag_that_depends_on_time_is_refused(case_file):
    with pytest.raises(crossdiff.InputError, match="depends on t"):
        crossdiff.steady(case_file(equations={"u": "-u(t - 2 - sin(t))"}, initial={"u": 0}))
