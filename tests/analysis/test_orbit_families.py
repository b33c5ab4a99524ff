"""Stiff orbits, and the bifurcations of orbits, against SciPy's integrators and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from crossdiff.analysis.uniform import UniformSystem
from helpers import cli, close
from models import changed, interval
from rescaling import fault

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SLOW = pytest.mark.slow


def model(parameters, **equations):
    return {"equations": equations, "parameters": parameters}


FITZHUGH = model(
    {"eps": 1e-4, "I": 0.5},
    u="(u - 3) - (u - 3)^3/3 - (v - 3) + I",
    v="eps*((u - 3) + 0.7 - 0.8*(v - 3))",
)
OREGONATOR = model(
    {"f": 1},
    a="77.27*(b - a*b + a - 8.375e-6*a^2)",
    b="(f*c - b - a*b)/77.27",
    c="0.161*(a - c)",
)
ROESSLER = model({"c": 3}, x="20 - y - z", y="x - 20 + 0.2*(y - 20)", z="0.2 + z*(x - 20 - c)")
# An orbit of radius √p and period 2π, with R its square; w and z are disturbances of it.
R = "((u - 3)^2 + (v - 3)^2)"
CIRCLE = {"u": f"(p - {R})*(u - 3) - (v - 3)", "v": f"(p - {R})*(v - 3) + (u - 3)"}


def system_of(path, **values):
    case = crossdiff.load_case(path, values)
    return UniformSystem(case.model, case.parameters)


def integrated(system, start, time):
    """The state after `time`, and the map of a small disturbance."""
    size = len(start)

    def rates(_, y):
        growth = system.jacobian(y[:size]) @ y[size:].reshape(size, size)
        return np.append(system.kinetics(y[:size]), growth)

    initial = np.append(start, np.eye(size))
    end = solve_ivp(rates, (0, time), initial, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return end[:size], end[size:].reshape(size, size)


@pytest.mark.parametrize("mu", [200, 1000, 1e5])
def test_van_der_pols_period_is_that_of_dorodnitsyns_series(floquet, mu):
    series = (
        (3 - 2 * np.log(2)) * mu + 7.014322 * mu ** (-1 / 3) - (2 / 3 * np.log(mu) + 1.3233) / mu
    )
    result = floquet(changed(fault("relaxation"), mu=mu))
    assert result.period == pytest.approx(series, abs=2 * mu ** (-4 / 3) + 1e-9 * series)
    assert result.stable and result.trivial_multiplier_error < 1e-7


@pytest.mark.parametrize(
    ("tables", "level"), [(FITZHUGH, 3), pytest.param(OREGONATOR, 1e3, marks=SLOW)]
)
def test_a_stiff_period_is_that_of_a_stiff_integrator(case_file, tables, level):
    result, system = crossdiff.floquet(path := case_file(tables)), system_of(path)

    def rises(_, state):
        return state[0] - level

    rises.direction = 1
    (times,) = solve_ivp(
        lambda _, state: system.kinetics(state),
        (0, 3.1 * result.period),
        np.full(system.size, 4.0),
        "LSODA",
        events=rises,
        rtol=1e-9,
        atol=1e-11,
    ).t_events
    assert result.stable and result.period == pytest.approx(times[-1] - times[-2], rel=1e-6)


def test_prey_come_back_from_a_hundred_decades_down(floquet):
    def logarithms(_, w):
        u, v = np.exp(w)
        return 1 - u / 10 - v / (1 + u), 0.01 * (u / (1 + u) - 0.5)

    result = floquet(model({}, u="u*(1 - u/10) - u*v/(1 + u)", v="0.01*v*(u/(1 + u) - 0.5)"))
    run = solve_ivp(
        logarithms, (0, 6000), [0, 0], "LSODA", events=lambda _, w: w[1], rtol=1e-10, atol=1e-10
    )
    assert result.period == close(run.t_events[0][-1] - run.t_events[0][-3])
    assert np.log(result.minimum["u"]) == close(run.y_events[0][-2:, 0].min())


def test_equal_diffusion_damps_each_mode_of_a_stiff_orbit(floquet):
    tables = fault("relaxation")
    spreading = {name: f"laplace({name}) + {f}" for name, f in tables["equations"].items()}
    result = floquet(tables | {"equations": spreading, "domain": interval(200)})
    assert np.log([m.multiplier for m in result.modes]) == pytest.approx(
        [-m.k2 * result.period for m in result.modes], rel=1e-6
    )
    assert result.long_wave_slope == close(-result.period) and not result.unstable_bands


def test_an_orbit_is_found_on_the_face_where_a_species_dies_out(floquet):
    tables = model({"p": 1}, **CIRCLE, w="-w*(0.001 + w)") | {"initial": {"u": 4, "v": 3, "w": 1}}
    result = floquet(tables)
    assert (result.period, result.maximum["w"]) == (close(2 * np.pi), 0)
    assert result.multipliers == close(np.exp(2 * np.pi * np.array([-0.001, -2])))


def test_an_orbit_just_before_its_doubling_is_not_counted_twice(floquet):
    result = floquet(changed(ROESSLER, c=2.82))
    assert result.stable and -1 < result.multipliers[0].real < -0.98 and result.period < 6


def test_an_orbit_may_surround_the_origin(floquet):
    assert floquet(model({}, u="v", v="100*(1 - u^2)*v - u")).period == close(162.83707)


@SLOW
def test_a_family_ends_where_its_top_predator_dies_out(case_file):
    result = crossdiff.scan(case_file(fault("food-chain")), "d2", (0.0105, 0.02))
    assert [family.end for family in result.orbits] == ["it leaves the range", "z dies out"]
    assert len([p for p in result.points if p.period and p.period < 30]) == 1


@pytest.mark.slow
def test_stiff_orbits_are_followed_where_the_range_has_no_hopf_point(case_file):
    (family,) = crossdiff.scan(case_file(fault("relaxation")), "mu", (100, 1000)).orbits
    ends = [(point.value, point.period) for point in (family.points[0], family.points[-1])]
    assert np.array(ends) == close(np.array([(100, 162.83707), (1000, 1614.4011)]))
    assert all(point.stable for point in family.points)


@pytest.mark.parametrize("eps", [1e-2, *(pytest.param(eps, marks=SLOW) for eps in (1e-4, 1e-6))])
def test_a_family_passes_its_canard_explosion(case_file, eps):
    result = crossdiff.scan(case_file(changed(FITZHUGH, eps=eps)), "I", (0.2, 0.5))
    (hopf, fold), (family,) = result.points, result.orbits
    # The maximal canard, from the expansion of the slow manifold in eps.
    assert (fold.kind, fold.value) == (
        "orbit-fold",
        pytest.approx(7 / 24 + 13 / 32 * eps, abs=eps / 50),
    )
    assert fold.value < hopf.value and family.points[-1].value == 0.5
    assert family.points[-1].period == close(
        crossdiff.floquet(case_file(changed(FITZHUGH, eps=eps))).period
    )
    stable = [point.stable for point in family.points]
    assert stable == sorted(stable) and stable[-1] and not stable[0]


@SLOW
def test_the_oregonators_family_joins_its_two_hopf_points(case_file):
    result = crossdiff.scan(case_file(OREGONATOR), "f", (0.3, 3))
    (family,) = result.orbits
    assert [p.kind for p in result.points] == ["hopf", "hopf", "orbit-fold", "orbit-fold"]
    assert [family.points[i].value for i in (0, -1)] == [p.value for p in result.points[:2]]


@pytest.mark.slow
@pytest.mark.parametrize(("high", "count"), [(2.35, 1), pytest.param(3, 9, marks=SLOW)])
def test_the_food_chains_orbits_have_the_multipliers_that_their_kinds_say(case_file, high, count):
    hopf, *points = crossdiff.scan(path := case_file(fault("food-chain")), "b1", (2, high)).points
    assert hopf.value == close(2.11379) and len(points) == count
    assert (points[0].kind, points[0].value) == ("period-doubling", pytest.approx(2.29, abs=2e-3))
    for point in points:
        start = list(point.state.values())
        end, monodromy = integrated(system_of(path, b1=point.value), start, point.period)
        assert end == pytest.approx(start, rel=1e-4)
        # With the trivial multiplier, and a third that is minute.
        trace = {"period-doubling": 0, "orbit-fold": 2}[point.kind]
        assert np.trace(monodromy) == pytest.approx(trace, abs=2e-3)


@SLOW
def test_a_doubled_orbit_leads_to_the_family_that_it_branches_off(case_file):
    path = case_file(fault("food-chain"))
    with_hopf, without = (crossdiff.scan(path, "b1", (low, 2.6)).points for low in (2, 2.2))
    simple = [(p.value, p.period) for p in without if p.period < 100]
    assert np.array(simple) == close(np.array([(p.value, p.period) for p in with_hopf[1:]]))
    assert {p.kind for p in without if p.period > 100} == {"period-doubling"}


@SLOW
def test_roesslers_first_two_doublings_are_at_their_known_values(case_file):
    points = crossdiff.scan(case_file(ROESSLER), "c", (0.5, 6)).of_kind("period-doubling")
    assert [p.value for p in points] == pytest.approx([2.832, 3.837], abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "others"),
    [
        (
            "torus",
            {"w": f"({R} - 0.5)*(w - 1) - 0.3*(z - 1)", "z": f"({R} - 0.5)*(z - 1) + 0.3*(w - 1)"},
        ),
        pytest.param("orbit-branch", {"w": f"({R} - 0.5)*(w - 1)"}, marks=SLOW),
    ],
)
def test_a_crossing_is_named_by_its_multiplier(case_file, kind, others):
    _, point = crossdiff.scan(case_file(model({"p": 0}, **CIRCLE, **others)), "p", (-1, 1)).points
    assert (point.kind, point.value, point.period) == (kind, close(0.5), close(2 * np.pi))
    assert "stable below" in point.verdict


@SLOW
def test_an_isola_of_orbits_closes_and_has_two_folds(case_file):
    # The circles with (R - 1)² + p² = 1/4, around a focus that never changes.
    radial = f"(p^2 + ({R} - 1)^2 - 0.25)/(1 + {R}^2)"
    tables = model({"p": 0}, u=f"{radial}*(u - 3) - (v - 3)", v=f"{radial}*(v - 3) + (u - 3)")
    result = crossdiff.scan(case_file(tables), "p", (-1, 1))
    assert [p.value for p in result.of_kind("orbit-fold")] == close([-0.5, 0.5])
    assert [family.end for family in result.orbits] == ["it closes on itself"]


@pytest.mark.slow
def test_the_command_lists_a_fold_of_orbits(case_file):
    radial = f"(p + 2*{R} - 4*{R}^2)"
    tables = model({"p": 0}, u=f"{radial}*(u - 3) - (v - 3)", v=f"{radial}*(v - 3) + (u - 3)")
    done = cli("scan", case_file(tables), "--parameter", "p", "--range", -0.5, 0.5, "--json")
    assert "Orbit fold at p = -0.25: period 6.283185; u from 2.5 to 3.5" in done.stderr
    assert "they exist above this value" in done.stderr and '"kind": "orbit-fold"' in done.stdout
