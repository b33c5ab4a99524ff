"""Curves of special points in two parameters, with their cusps and Bogdanov-Takens points."""

import numpy as np
import pytest
import pyvista
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import crossdiff
from crossdiff.errors import InputError
from helpers import cli_json, refusal, write_case

CO_OXIDATION = {
    "definitions": {"w": "1 - u - v - s"},
    "equations": {
        "u": "5*w^2 - 2*u^2 - 10*u*v",
        "v": "q*w - 0.1*v - 10*u*v",
        "s": "0.0675*(w - k*s)",
    },
    "parameters": {"q": 0.6, "k": 0.4},
    "initial": {"u": 0.3, "v": 0.05, "s": 0.45},
}
TAKENS = [(1.161199, 0.722339), (1.417628, 0.971397)]
GELFAND = {
    "equations": {"u": "laplace(u) + lam*exp(u/(1 + e*u))"},
    "parameters": {"lam": 1, "e": 0.24},
    "domain": {"shape": "interval", "size": 2},
    "boundary": {"all": {"u": {"value": 0}}},
    "initial": {"u": 0},
}
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 2, "b": 2.5, "d": 8},
    "domain": {"shape": "interval", "size": 6},
}


def line(size, **more):
    return {"shape": "interval", "size": size, **more}


def plane(tables, first, ends, second, its_ends, out=None, **options):
    case = crossdiff.load_case(tables)
    return crossdiff.follow_branches(case, first, ends, out, second=(second, its_ends), **options)


def places(diagram, kind):
    return np.array(sorted((p.value, p.second_value) for p in diagram.points if p.kind == kind))


def values(curve):
    return np.array([(p.value, p.second_value) for p in curve.points]).T


def co_cusp():
    """The equilibria are a graph q(v, k), which at a cusp has neither slope nor curvature."""
    v, k, u = sympy.symbols("v k u")
    w = (1 - u - v) * k / (1 + k)
    u_of_v = max(
        sympy.solve(5 * w**2 - 2 * u**2 - 10 * u * v, u),
        key=lambda r: -abs(r.subs({v: 0.35, k: 0.36})),
    )
    q = (v * (sympy.Rational(1, 10) + 10 * u) / w).subs(u, u_of_v)
    found = sympy.nsolve([q.diff(v), q.diff(v, 2)], [v, k], [0.35, 0.36])
    return float(q.subs({v: found[0], k: found[1]})), float(found[1])


@pytest.fixture(scope="module")
def co_oxidation(tmp_path_factory):
    return plane(CO_OXIDATION, "q", (0.5, 2), "k", (0.1, 2), tmp_path_factory.mktemp("co"))


def test_co_oxidation_has_two_bogdanov_takens_points_and_a_cusp(co_oxidation):
    assert places(co_oxidation, "bogdanov-takens") == pytest.approx(np.array(TAKENS), abs=1e-6)
    (cusp,) = (p for p in co_oxidation.points if p.kind == "cusp")
    q, k = co_cusp()
    assert abs(cusp.value - q) < cusp.error < 1e-7
    assert abs(cusp.second_value - k) < cusp.second_error < 1e-7
    assert not co_oxidation.warnings


def test_each_curve_is_followed_once_and_the_hopf_curve_ends_on_the_folds(co_oxidation):
    assert len(co_oxidation.folds) == len(co_oxidation.hopf_points) == 2
    folds, hopf = co_oxidation.curves
    assert (folds.kind, hopf.kind) == ("fold", "hopf")
    first, *inner, last = hopf.points
    assert (first.kind, first.frequency) == (last.kind, last.frequency) == ("bogdanov-takens", 0)
    for p in inner:
        u, v, s = p.mean.values()
        w, q, k = 1 - u - v - s, p.value, p.second_value
        jacobian = [
            [-10 * w - 4 * u - 10 * v, -10 * w - 10 * u, -10 * w],
            [-q - 10 * v, -q - 0.1 - 10 * u, -q],
            [-0.0675, -0.0675, -0.0675 * (1 + k)],
        ]
        assert np.abs(np.linalg.eigvals(jacobian) - 1j * p.frequency).min() < 1e-7
    assert (co_oxidation.folder / "figures/curves.png").stat().st_size > 20_000


@pytest.mark.slow
def test_a_hopf_curve_that_misses_the_diagram_is_found_from_the_folds():
    start = CO_OXIDATION | {"parameters": {"q": 0.6, "k": 1.5}}
    diagram = plane(start, "q", (0.5, 2), "k", (0.1, 2))
    assert not diagram.hopf_points and [c.kind for c in diagram.curves] == ["fold", "hopf"]
    assert not diagram.warnings
    ends = sorted(map(tuple, values(diagram.curves[1]).T[[0, -1]]))
    assert np.array(ends) == pytest.approx(np.array(TAKENS), abs=1e-6)


@pytest.mark.slow
def test_co_oxidation_on_an_interval_has_the_same_points_and_those_of_its_modes():
    equations = {n: f"0.001*laplace({n}) + {f}" for n, f in CO_OXIDATION["equations"].items()}
    tables = CO_OXIDATION | {"equations": equations, "domain": line(1)}
    diagram = plane(tables, "q", (0.5, 2), "k", (0.1, 2), depth=0)
    exact = crossdiff.scan(crossdiff.load_case(tables), "q", (0.5, 2), orbits=False).points
    found = sorted(p.value for p in diagram.points if p.curve is None)
    assert len(exact) == 12 and found == pytest.approx(sorted(p.value for p in exact), rel=1e-7)
    assert sorted((c.kind, c.mode) for c in diagram.curves) == [
        *(("branch", f"mode {n}") for n in (1, 2, 3)),
        *(("fold", "uniform"), ("hopf", "mode 1"), ("hopf", "uniform")),
    ]
    assert places(diagram, "cusp") == pytest.approx(np.array([co_cusp()]), abs=1e-7)
    takens = places(diagram, "bogdanov-takens")
    assert len(takens) == 4 and takens[1::2] == pytest.approx(np.array(TAKENS), abs=1e-6)


@pytest.fixture(scope="module")
def gelfand_cusp():
    """By shooting from the middle, with the first two derivatives by the height there."""

    def at_the_wall(unknowns):
        height, lam, e = unknowns

        def slopes(_, y):
            f, g = lam * np.exp(y[0] / (1 + e * y[0])), (1 + e * y[0]) ** -2
            second = f * (g**2 - 2 * e * g**1.5) * y[1] ** 2 + f * g * y[2]
            return [*y[3:], -f, -f * g * y[1], -second]

        return solve_ivp(slopes, (0, 1), [height, 1, 0, 0, 0, 0], rtol=1e-12, atol=1e-13).y[:3, -1]

    return fsolve(at_the_wall, [5, 1.3, 0.245], xtol=1e-11)[1:]


@pytest.mark.slow
def test_the_cusp_of_ignition_on_two_ranks_and_its_state_starts_a_run(tmp_path, gelfand_cusp):
    path, out = write_case(tmp_path, **GELFAND), tmp_path / "out"
    ranges = "--parameter", "lam", "--range", 1, 1.5, "--parameter", "e", "--range", 0.235, 0.26
    found = cli_json("continue", path, *ranges, "--out", out, "--no-plots", ranks=2)
    (curve,), (cusp,) = found["curves"], [p for p in found["points"] if p["kind"] == "cusp"]
    assert (cusp["value"], cusp["second_value"]) == pytest.approx(gelfand_cusp, abs=2e-7)
    assert len(pyvista.get_reader(out / "curves/0/solution.pvd").time_values) == len(
        curve["points"]
    )
    start = f"{out}/curves/0@{cusp['point']}"
    cli_json(
        "run", path, "--from", start, "--set", "time.end=5", "--no-plots", "--out", tmp_path / "run"
    )
    peaks = crossdiff.open_result(tmp_path / "run").series["u_max"]
    assert peaks[0] > 4 and np.ptp(peaks) < 1e-4


@pytest.mark.slow
def test_a_coarse_mesh_knows_the_error_of_its_cusp(gelfand_cusp):
    coarse = GELFAND | {"domain": line(2, cells=8, degree=2)}
    (cusp,) = (p for p in plane(coarse, "lam", (1, 1.5), "e", (0.235, 0.26)).points if p.curve == 0)
    actual = np.abs([cusp.value, cusp.second_value] - gelfand_cusp)
    assert (actual > 1e-6).all()
    assert (actual < [cusp.error, cusp.second_error]).all()
    assert (3 * actual > [cusp.error, cusp.second_error]).all()


@pytest.mark.slow
def test_hutchinsons_hopf_curves():
    tables = {
        "equations": {"u": "laplace(u) + a*u*(1 - u(t - tau))"},
        "parameters": {"a": 1, "tau": 1},
        "domain": line("pi"),
        "initial": {"u": 1},
    }
    diagram = plane(tables, "a", (0.5, 3), "tau", (0.5, 2))
    assert [curve.mode for curve in diagram.curves] == ["uniform", "mode 1"]
    for n, curve in enumerate(diagram.curves):
        a, tau = values(curve)
        frequency = np.sqrt(a**2 - n**4)
        assert tau == pytest.approx(np.arccos(-(n**2) / a) / frequency, rel=1e-7)
        assert [p.frequency for p in curve.points] == pytest.approx(frequency, rel=1e-7)
        assert all(p.unstable == 2 * n for p in curve.points) and tau.max() == 2


def turing_onset(k2, d):
    return (1 + k2) * (1 + 4 / (d * k2))


@pytest.mark.slow
@pytest.mark.parametrize("domain", [line(6), line(7, periodic=True)], ids=["walls", "ring"])
def test_curves_of_a_pattern_and_of_the_uniform_state(tmp_path, domain):
    tables, is_ring = BRUSSELATOR | {"domain": domain}, "periodic" in domain
    diagram = plane(tables, "b", (2, 6), "d", (3, 10), tmp_path / "out")
    k = (1 + is_ring) * np.pi / domain["size"]
    onsets = [c for c in diagram.curves if (c.kind, c.pattern) == ("branch", "uniform")]
    assert len(onsets) == 3 - is_ring and not diagram.warnings
    for curve in onsets:
        b, d = values(curve)
        assert b == pytest.approx(turing_onset((int(curve.mode[-1]) * k) ** 2, d), rel=1e-7)
        assert curve.multiplicity == 1 + is_ring
    (hopf,) = (c for c in diagram.curves if c.kind == "hopf" and c.pattern != "uniform")
    point = max(hopf.points, key=lambda p: p.second_value)
    settings = {"b": point.value, "d": 10, "initial": {"from": hopf.folder, "time": point.point}}
    state = crossdiff.steady(crossdiff.load_case(tables, settings), eigenvalues=12)
    assert np.abs(np.array(state.eigenvalues) - 1j * point.frequency).min() < 1e-6
    # A curve on a pattern ends where the pattern is born together with its critical mode.
    (ending,) = (c for c in diagram.curves if "more symmetry" in c.ends[1])
    b, d = values(ending)[:, 0]
    assert b == pytest.approx(turing_onset((int(ending.pattern[-1]) * k) ** 2, d), rel=1e-4)
    assert b == pytest.approx(5 if is_ring else turing_onset(k**2, d), rel=1e-4)


@pytest.mark.slow
def test_the_mass_follows_the_second_parameter_beside_a_constraint():
    tables = {
        "equations": {"u": "laplace(u) - chi*div(u*grad(c))"},
        "constraints": {"c": "laplace(c) - c + u"},
        "parameters": {"chi": 1, "m": 1},
        "domain": line(3),
        "initial": {"u": "m^2"},
    }
    (curve,) = plane(tables, "chi", (0.5, 3), "m", (0.5, 1.5), depth=0).curves
    chi, m = values(curve)
    assert chi * m**2 == pytest.approx(1 + (np.pi / 3) ** 2, rel=1e-7) and np.ptp(m) > 0.6


@pytest.mark.slow
def test_a_kernel_on_a_ring():
    tables = {
        "equations": {"u": "D*laplace(u) + r*u*(1 - convolve(K, u))"},
        "kernels": {"K": "heaviside(0.5 - distance)"},
        "parameters": {"D": 0.004, "r": 1},
        "domain": line(0.77, periodic=True),
        "initial": {"u": 1},
    }
    (curve,), k = (
        plane(tables, "D", (0.002, 0.005), "r", (0.5, 2), depth=0).curves,
        2 * np.pi / 0.77,
    )
    diffusion, r = values(curve)
    assert diffusion == pytest.approx(-r * np.sin(k / 2) / (k / 2) / k**2, rel=1e-5)


@pytest.mark.slow
def test_a_double_point_that_the_second_parameter_splits_gives_two_curves():
    tables = {
        "equations": {"u": "dx(dx(u)) + e*dy(dy(u)) + r*u - u^3"},
        "parameters": {"r": 0.5, "e": 1},
        "domain": {"shape": "rectangle", "size": ["pi", "pi"], "cells": [4, 4], "degree": 3},
        "initial": {"u": 0},
    }
    curves = {c.mode: c for c in plane(tables, "r", (0.3, 1.6), "e", (0.5, 1.5), depth=0).curves}
    assert len(curves) == 2 and values(curves["stripes (1,0)"])[0] == pytest.approx(1, rel=1e-5)
    r, e = values(curves["stripes (0,1)"])
    assert r == pytest.approx(e, rel=1e-5) and np.ptp(e) > 0.99


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.slow
def test_an_imperfect_pitchfork_is_a_cusp_in_any_units(seed):
    size, rate, shift = 10.0 ** np.random.default_rng(seed).uniform(-5, 5, 3)
    tables = {
        "signed": True,
        "equations": {"u": f"{rate}*((r - 1)*u - u^3/{size}^2 + {size}*(h/{shift} - 2))"},
        "parameters": {"r": 0.5, "h": 2 * shift},
        "initial": {"u": 0},
    }
    diagram = plane(tables, "r", (0, 3), "h", (shift, 3 * shift))
    (curve,), (r, h) = diagram.curves, values(diagram.curves[0])
    assert curve.kind == "fold" and np.ptp(h) == pytest.approx(2 * shift)
    assert 27 * (h / shift - 2) ** 2 == pytest.approx(4 * (r - 1) ** 3, abs=1e-6)
    assert places(diagram, "cusp") == pytest.approx(np.array([(1, 2 * shift)]), rel=1e-7)


@pytest.mark.slow
def test_a_cusp_that_is_its_own_mirror_image():
    tables = {
        "equations": {"u": "a + b*u - u^3"},
        "parameters": {"a": 0, "b": 1},
        "initial": {"u": 1},
    }
    diagram = plane(tables | {"signed": True}, "a", (-1, 1), "b", (-0.5, 2))
    assert len(diagram.curves) == 1 and places(diagram, "cusp") == pytest.approx(
        np.zeros((1, 2)), abs=1e-8
    )


@pytest.mark.slow
def test_folds_that_end_on_a_pitchfork_are_no_cusp():
    tables = {
        "equations": {"u": "r*u + c*u^3 - u^5"},
        "parameters": {"r": 1, "c": 1},
        "initial": {"u": 0},
    }
    diagram = plane(tables, "r", (-1, 1), "c", (-1, 1.5))
    pitchforks, folds = diagram.curves
    assert values(pitchforks)[0] == pytest.approx(0, abs=1e-9) and not len(places(diagram, "cusp"))
    r, c = values(folds)
    assert r == pytest.approx(-(c**2) / 4, abs=1e-5) and c.min() == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_closed_curve_is_followed_round_once():
    tables = {
        "equations": {"u": "(1 - p^2 - q^2)*u - v - u^3", "v": "u"},
        "parameters": {"p": 0, "q": 0.3},
        "initial": {"u": 0, "v": 0},
    }
    (curve,) = plane(tables, "p", (-2, 2), "q", (-2, 2)).curves
    p, q = values(curve)
    assert np.hypot(p, q) == pytest.approx(1, rel=1e-8) and "closed" in curve.ends[0]
    assert np.ptp(np.unwrap(np.arctan2(q, p))) == pytest.approx(2 * np.pi, rel=1e-6)


@pytest.mark.slow
def test_swift_hohenbergs_stripes_turn_subcritical_where_the_folds_end():
    tables = {
        "equations": {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) + c*u^2 - u^3"},
        "parameters": {"r": -0.4, "c": 1.5},
        "domain": line("2*pi", periodic=True),
        "initial": {"u": 0},
    }
    onset, folds = plane(tables, "r", (-0.5, 0.05), "c", (0.5, 1.6)).curves
    assert (onset.pattern, onset.multiplicity, folds.pattern) == ("uniform", 2, "mode 1")
    assert values(folds)[:, 0] == pytest.approx([0, (27 / 38) ** 0.5], abs=1e-4)


@pytest.mark.slow
def test_the_folds_of_a_wave_train():
    """Its squared modulus R solves r - 1 + c R - R² = 0."""
    tables = {
        "signed": True,
        "definitions": {"R": "u^2 + v^2", "gain": "r + c*R - R^2"},
        "equations": {
            "u": "laplace(u) + gain*u - (1 + R)*v",
            "v": "laplace(v) + gain*v + (1 + R)*u",
        },
        "parameters": {"r": 0.9, "c": 1},
        "domain": line("2*pi", periodic=True),
        "initial": {"u": "cos(x)", "v": "sin(x)"},
    }
    folds = plane(tables, "r", (0.7, 0.9), "c", (0.9, 1.05), wave=True, depth=0).curves[0]
    r, c = values(folds)
    assert r == pytest.approx(1 - c**2 / 4, abs=1e-6) and np.ptp(c) == pytest.approx(0.15)
    assert [p.speed for p in folds.points] == pytest.approx(-1 - c / 2, abs=1e-5)


def test_a_bad_second_parameter_is_refused(tmp_path):
    with pytest.raises(InputError, match="must differ from q"):
        plane(CO_OXIDATION, "q", (0.5, 2), "q", (0.5, 1))
    with pytest.raises(InputError, match=r"k is 0\.4, outside the range"):
        plane(CO_OXIDATION, "q", (0.5, 2), "k", (0.5, 1))
    options = "--parameter", "q", "--range", 0.5, 2, "--parameter", "k"
    assert "twice for a plane" in refusal(
        "continue", write_case(tmp_path, **CO_OXIDATION), *options
    )
