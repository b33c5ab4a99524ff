"""Uniform orbits with constraints, conserved masses, drift and fourth order."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from analysis.wider_models import ring

U, V = "1 - (b + 1)*u + u^2*v", "b*u - u^2*v"
BRUSSELATOR = {
    "equations": {"u": f"laplace(u) + d*laplace(v) + {U}", "v": f"2*laplace(v) + {V}"},
    "parameters": {"b": 2.1, "d": 0.1},
    "domain": ring(40),
}
CONSTRAINED = BRUSSELATOR | {
    "equations": {
        key: text.replace("v)", "c^3)").replace("*v", "*c^3")
        for key, text in BRUSSELATOR["equations"].items()
    },
    "constraints": {"c": "v - c^3"},
}
# w takes what u and v lose, and feeds back on them.
CLOSED = BRUSSELATOR | {
    "equations": {
        "w": "3*laplace(w) + u - w/20",
        "u": "laplace(u) + w/20 - (b + 1)*u + u^2*v + 5*dx(u)",
        "v": f"-laplace(laplace(v)) + {V}",
    },
    "parameters": {"b": 2.4},
    "initial": {"w": 20, "u": 1, "v": 2.4},
}


def test_a_constraint_that_only_renames_changes_no_multiplier(floquet):
    plain, constrained = floquet(BRUSSELATOR), floquet(CONSTRAINED)
    for result in (plain, constrained):
        assert len(result.multipliers) == len(result.thresholds) == 1
    numbers = [
        [r.period, r.period_derivative, r.thresholds[0].value, *(m.multiplier for m in r.modes[:6])]
        for r in (plain, constrained)
    ]
    assert numbers[1] == pytest.approx(numbers[0], rel=1e-7)
    assert constrained.maximum["c"] ** 3 == pytest.approx(plain.maximum["v"], rel=1e-6)


@pytest.mark.slow
def test_multipliers_with_a_mass_drift_and_fourth_order_are_those_of_an_integration(floquet):
    result = floquet(CLOSED)

    def rates(_, y, k):
        w, u, v = y[:3]
        kinetics = [u - w / 20, w / 20 - 3.4 * u + u**2 * v, 2.4 * u - u**2 * v]
        slopes = [[-1 / 20, 1, 0], [1 / 20, 2 * u * v - 3.4, u**2], [0, 2.4 - 2 * u * v, -(u**2)]]
        waves = slopes + np.diag([-3 * k**2, 5j * k - k**2, -(k**4)])
        return np.append(kinetics, waves @ y[3:].reshape(3, 3))

    def after(time, state, k):
        start = np.append(state, np.eye(3)).astype(complex)
        return solve_ivp(rates, (0, time), start, "DOP853", args=(k,), rtol=1e-9, atol=1e-11).y[
            :, -1
        ]

    state = after(70, [20, 2, 1.4], 1)[:3]
    assert after(result.period, state, 0)[:3] == pytest.approx(state, rel=1e-6)
    for mode in result.modes[1:6:2]:
        monodromy = after(result.period, state, mode.k2**0.5)[3:].reshape(3, 3)
        assert mode.multiplier == pytest.approx(
            np.abs(np.linalg.eigvals(monodromy)).max(), rel=1e-5
        )
    assert len(result.multipliers) == 1 and result.period_derivative is None


@pytest.mark.slow
def test_a_common_drift_is_only_a_change_of_frame(floquet):
    equations = {u: f"{text} + 500*dx({u})" for u, text in BRUSSELATOR["equations"].items()}
    still, moving = floquet(BRUSSELATOR), floquet(BRUSSELATOR | {"equations": equations})
    sizes = [[mode.multiplier for mode in result.modes[:8]] for result in (still, moving)]
    assert sizes[1] == pytest.approx(sizes[0], rel=1e-6) and moving.stable


@pytest.mark.slow
@pytest.mark.parametrize("tables", [CONSTRAINED, CLOSED])
def test_a_scan_follows_the_orbits_from_their_hopf_point(case_file, floquet, tables):
    result = crossdiff.scan(case_file(tables, domain=None), "b", (1.5, tables["parameters"]["b"]))
    (hopf,), (family,) = result.of_kind("hopf"), result.orbits
    assert hopf.orbit_stable and family.points[0].value == hopf.value
    orbit = floquet(tables)
    assert family.points[-1].period == pytest.approx(orbit.period, rel=1e-6)
    assert family.points[-1].minimum == pytest.approx(orbit.minimum, rel=1e-5)


def test_an_orbit_around_a_negative_state(floquet):
    equations = {"u": "(1 - R)*(u + 3) - 2*(v + 5)", "v": "(1 - R)*(v + 5) + 2*(u + 3)"}
    result = floquet({"equations": equations, "definitions": {"R": "(u + 3)^2 + (v + 5)^2"}})
    assert (result.period, *result.multipliers) == pytest.approx((np.pi, np.exp(-2 * np.pi)))
    assert result.minimum == pytest.approx({"u": -4, "v": -6}, rel=1e-6)
