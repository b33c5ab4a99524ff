"""`scan`: located points and their normal forms."""

import numpy as np
import pytest

import crossdiff
from helpers import cli_json, close
from models import (
    BRUSSELATOR,
    FARSHID_1,
    FARSHID_2,
    KELLER_SEGEL,
    LI_WANG,
    MA_MENG,
    WANG_MA,
    XU_FU,
    changed,
    interval,
)


@pytest.fixture
def scan(case_file):
    return lambda tables, name, ends, **options: crossdiff.scan(
        case_file(tables), name, ends, **{"orbits": False} | options
    )


def positive(points):
    return [point for point in points if min(point.state.values()) > 0]


@pytest.mark.parametrize(
    ("tables", "name", "ends", "value", "frequency", "l1", "side"),
    [
        (FARSHID_1, "d", (1, 1.5), 1.2066667, 0.6342099, -0.5369830, "below"),
        (MA_MENG, "eta", (0.02, 0.8), 0.08024901, 0.2263004, -0.0427019, "below"),
        (WANG_MA, "c", (0.5, 2), 1.1685950, 0.1110619, -10.711248, "below"),
        (BRUSSELATOR, "b", (2, 7), 5, 2, -1 / 6, "above"),
    ],
)
def test_hopf_points(scan, tables, name, ends, value, frequency, l1, side):
    (hopf,) = scan(tables, name, ends).of_kind("hopf")
    assert (hopf.value, hopf.frequency, hopf.l1) == close((value, frequency, l1))
    assert (hopf.orbit_stable, hopf.side) == (True, side)


@pytest.mark.parametrize(
    ("tables", "value", "a"),
    [(FARSHID_1, 1.2066667, -0.0852388), (FARSHID_2, 0.4807345, -0.00027521)],
)
def test_farshid_and_jalilians_coefficient(scan, tables, value, a):
    (hopf,) = scan(tables | {"domain": None}, "d", (0.4, 1.4)).of_kind("hopf")
    assert hopf.value == close(value)
    assert hopf.c1.real / (4 * abs(hopf.eigenvector[1]) ** 2) == pytest.approx(
        a, rel=1e-5, abs=5e-9
    )


@pytest.mark.parametrize(
    ("diffusion", "limit"), [({}, -0.585934), ({"d11": 1, "d12": 0.02, "d22": 1}, -1.825773)]
)
def test_li_and_wangs_hopf_point_and_thresholds(scan, floquet, diffusion, limit):
    tables = changed(LI_WANG, **diffusion)
    (hopf,) = scan(tables, "p", (0.05, 0.07)).of_kind("hopf")
    assert (hopf.value, hopf.frequency) == close((0.05925926, 0.1))
    assert hopf.c1 / abs(hopf.eigenvector[0]) ** 2 == close(-0.0106667 - 0.0128096j)
    for point in (hopf, floquet(tables).hopf_limits["p"]):
        threshold = point.thresholds[1]
        assert (threshold.parameter, threshold.unstable_side, threshold.value) == (
            "d21",
            "below",
            close(limit),
        )


@pytest.mark.parametrize(
    ("tables", "name", "ends", "value", "state"),
    [
        (changed(MA_MENG, b=0.5), "m", (0, 0.9), 0.3348115, (1.1, 0)),
        (MA_MENG, "m", (0.5, 0.99), 0.9334812, (11, 0)),
        (WANG_MA | {"domain": None}, "c", (-1.5, -0.5), -1, (0, 1 / 6)),
    ],
)
def test_transcritical_points(scan, tables, name, ends, value, state):
    (point,) = scan(tables, name, ends).of_kind("transcritical")
    assert (point.value, *point.state.values()) == close((value, *state))
    assert point.sotomayor.w_fp == pytest.approx(0, abs=1e-12)
    assert min(abs(point.sotomayor.w_dfp_v), abs(point.sotomayor.w_d2f_vv)) > 1e-4


def test_as_printed_ma_and_mengs_model_has_no_hopf_point(scan):
    assert not scan(changed(MA_MENG, b=0.5), "eta", (0.001, 0.8)).points


def test_a_curve_is_followed_around_both_folds(scan):
    result = scan(
        {"equations": {"u": "p + (u - 2) - (u - 2)^3"}, "parameters": {"p": 0}}, "p", (-1, 1)
    )
    assert [(p.kind, p.side) for p in result.points] == [("fold", "above"), ("fold", "below")]
    assert [p.value for p in result.points] == pytest.approx(np.array([-2, 2]) / 27**0.5, rel=1e-10)
    (branch,) = result.branches
    assert [
        kind for i, kind in enumerate(branch.stability) if branch.stability[i - 1 : i] != (kind,)
    ] == ["stable", "unstable", "stable"]


def test_an_isola_and_a_crossing_inside_the_orthant(scan):
    isola = scan({"equations": {"u": "1 - (u - 2)^2 - p^2"}, "parameters": {"p": 0}}, "p", (-3, 3))
    assert len(isola.branches) == 1 and [p.value for p in isola.points] == pytest.approx([-1, 1])
    (crossing,) = scan(
        {"equations": {"u": "(u - 1)*(p - u)"}, "parameters": {"p": 0}}, "p", (0.5, 2)
    ).points
    assert (crossing.kind, crossing.value) == ("transcritical", pytest.approx(1))


def test_xu_and_fus_modes_and_curvatures(scan):
    points = positive(scan(XU_FU, "d2", (0.2, 1.5)).of_kind("mode"))
    expected = [(4, 0.3067341, 2.499328), (9, 0.4461483, 22.46223), (1, 0.8062683, 8.120427)]
    assert np.array([(p.k2, p.value, p.curvature) for p in points]) == close(np.array(expected))
    assert [4 * p.curvature / np.pi for p in points] == close([3.182243, 28.59980, 10.33925])


def test_the_square_is_unstable_up_to_the_crossing_of_mode_two(scan):
    last = positive(scan(FARSHID_1, "alpha", (15, 25)).of_kind("mode"))[-1]
    assert (last.value, last.curvature) == close((19.793369, -33873.6))
    assert (last.mode, last.multiplicity) == ("(2,0) (0,2)", 2)


@pytest.mark.parametrize(
    ("tables", "name", "ends", "value", "k2"),
    [
        (changed(MA_MENG, eta=0.3), "d21", (0, 1), 0.2104434, 0.9017325**2),
        (
            {"model": "schnakenberg", "parameters": {"a": 0, "b": 3, "d1": 1, "d2": 60}},
            "b",
            (2, 4),
            (60 * (3 - 8**0.5)) ** 0.5,
            2**0.5 - 1,
        ),
        (BRUSSELATOR, "b", (2, 4.5), 3.61, 0.9),
        (KELLER_SEGEL, "c", (1, 20), 2 * (2**0.5 + 0.5**0.5) ** 2, 0.5),
    ],
)
def test_turing_onsets(scan, tables, name, ends, value, k2):
    (onset,) = scan(tables, name, ends).of_kind("turing")
    assert (onset.value, onset.wavenumber**2) == pytest.approx((value, k2), rel=1e-6)


def test_the_brusselators_amplitude_equations_have_their_closed_form(scan):
    (onset,) = scan(BRUSSELATOR, "b", (2, 4.5)).of_kind("turing")
    assert onset.curvature == pytest.approx(0.35797994, rel=1e-7)
    found = onset.amplitude_equations
    assert list(found.stable) == ["spots", "stripes"] and found.a > 0
    holes = (
        scan(changed(BRUSSELATOR, d2=3.5), "b", (2, 4.9)).of_kind("turing")[0].amplitude_equations
    )
    assert holes.a < 0 and "holes" in holes.stable  # it changes sign at d2 = 4
    at_the_change = (
        scan(changed(BRUSSELATOR, d2=4), "b", (2, 4.9)).of_kind("turing")[0].amplitude_equations
    )
    assert at_the_change.a == pytest.approx(0, abs=1e-8)
    # The classical coefficients, with x = a√(d1/d2) = 1: h ∝ 5x + 7x² - 3 - 3x³, and
    # g ∝ (38x + 5x² - 8 - 8x³)/9.
    assert at_the_change.h / at_the_change.g == pytest.approx(
        (5 + 7 - 3 - 3) / ((38 + 5 - 8 - 8) / 9), rel=1e-7
    )


def test_a_parameter_that_others_follow_counts_in_the_coefficients(scan):
    (direct,) = scan(BRUSSELATOR, "b", (2, 4.5)).of_kind("turing")
    (through,) = scan(changed(BRUSSELATOR, b="s^2", s=2), "s", (1.5, 2.1)).of_kind("turing")
    assert (through.value, through.curvature) == pytest.approx(
        (1.9, direct.curvature / 3.8), rel=1e-7
    )


CYCLE = {
    "equations": {
        "u": "laplace(u) + (1 - u) - p*(w - 1)",
        "v": "laplace(v) + (u - 1) - (v - 1) - (v - 1)^3",
        "w": "laplace(w) + (v - 1) - (w - 1)",
    },
    "parameters": {"p": 9},
}


def test_a_three_species_loop_oscillates_past_the_secant_condition(scan, floquet):
    (hopf,) = scan(CYCLE, "p", (1, 12)).of_kind("hopf")
    assert (hopf.value, hopf.frequency, hopf.orbit_stable) == (
        pytest.approx(8),
        pytest.approx(3**0.5),
        True,
    )
    result = floquet(CYCLE | {"domain": interval(10)})
    # Equal diffusion only damps each mode of the orbit, by exp(-k² T).
    assert [m.multiplier for m in result.modes] == pytest.approx(
        [np.exp(-m.k2 * result.period) for m in result.modes], rel=1e-6
    )
    assert result.long_wave_slope == pytest.approx(-result.period)


def test_three_species_can_have_a_wave_onset(scan, case_file):
    # An oscillator (u, v) whose growth a fast inhibitor w removes at long waves only.
    tables = {
        "equations": {
            "u": "0.02*laplace(u) + p*(u - 1) - 2*(v - 1) - 3*(w - 1) - (u - 1)^3",
            "v": "0.02*laplace(v) + 2*(u - 1) - 0.1*(v - 1)",
            "w": "20*laplace(w) + 5*(u - w)",
        },
        "parameters": {"p": 1},
    }
    (wave,) = scan(tables, "p", (0.1, 1.5)).of_kind("wave")
    below, above = (
        crossdiff.analyze(case_file(changed(tables, p=wave.value + gap))).positive[0]
        for gap in (-1e-5, 1e-5)
    )
    assert not below.bands and above.instability == "oscillatory"
    assert above.unstable_band[0] < wave.k2 < above.unstable_band[1]


def test_the_family_of_orbits_has_the_normal_forms_radius_and_fold(scan):
    radial = "(p + 2*R - 4*R^2)".replace("R", "((u - 2)^2 + (v - 2)^2)")
    tables = {
        "equations": {"u": f"{radial}*(u - 2) - (v - 2)", "v": f"{radial}*(v - 2) + (u - 2)"},
        "parameters": {"p": 0},
    }
    result = scan(tables, "p", (-0.5, 0.5), orbits=True)
    assert (result.points[0].orbit_stable, result.points[0].side) == (False, "below")
    (family,) = result.orbits
    squares = np.array([(point.maximum["u"] - 2) ** 2 for point in family.points])
    assert [point.value for point in family.points] == pytest.approx(
        4 * squares**2 - 2 * squares, abs=1e-5
    )
    assert [point.stable for point in family.points] == list(squares > 0.25) and family.points[
        -1
    ].value == 0.5


def test_a_centre_gets_no_hopf_point_and_no_orbit(scan, floquet):
    volterra = {"equations": {"u": "u*(p - v)", "v": "v*(u - 1)"}, "parameters": {"p": 1}}
    result = scan(volterra, "p", (0.5, 2))
    assert not result.points and "centre" in result.warnings[0]
    with pytest.raises(crossdiff.InputError, match=r"continuous family|no periodic orbit"):
        floquet(volterra)


def test_a_hopf_point_without_a_cubic_term_is_called_degenerate(scan):
    linear = {
        "equations": {"u": "p*(u - 1) - (v - 1)", "v": "(u - 1) + p*(v - 1)"},
        "parameters": {"p": 0},
    }
    (hopf,) = scan(linear, "p", (-1, 1)).points
    assert hopf.l1 is hopf.orbit_stable is None and "Degenerate" in hopf.verdict


@pytest.mark.slow
def test_the_brusselators_plane_has_its_closed_form_curves(case_file, tmp_path):
    plane = cli_json(
        "scan",
        case_file(BRUSSELATOR),
        "--parameter",
        "b",
        "--range",
        3,
        6,
        "--parameter",
        "d2",
        "--range",
        1.5,
        6,
        "--out",
        "out",
    )["plane"]
    assert set(plane["regions"]) == {"stable", "Hopf", "Turing", "Hopf and Turing"}
    b, d2 = np.concatenate(plane["curves"]["turing"]).T
    assert b == pytest.approx((1 + 2 / d2**0.5) ** 2, rel=1e-5)
    assert np.concatenate(plane["curves"]["hopf"])[:, 0] == pytest.approx(5, rel=1e-5)
    (point,) = plane["turing_hopf"]
    assert point["values"] == pytest.approx({"b": 5, "d2": 4 / (5**0.5 - 1) ** 2}, rel=1e-6)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "scan.json",
        "scan.png",
        "regions.png",
    }
