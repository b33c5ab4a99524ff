"""The solver against exact solutions, conservation, and the reference values."""

import numpy as np
import pytest
import sympy

import crossdiff
from helpers import SCHNAKENBERG, SHARED, cli_json, needs_shared, relative_error, scattered

PATHS = ["tuned", "general"]
SHAPES = {1: "interval", 2: "rectangle", 3: "box"}
x, y, z, t = sympy.symbols("x y z t")


def manufactured(dimension):
    """Nonlinear cross-diffusion with a source that makes two chosen fields the solution.

    u has a value on the left and a flux that depends on v elsewhere; v has a flux everywhere.
    """
    axes = (x, y, z)[:dimension]
    wave = sum((k + 2) * axis for k, axis in enumerate(axes)) / 2
    u, v = 2 + sympy.sin(wave + t) / 2, 1 + sympy.cos(wave - 2 * t) / 3
    exact = {"u": u, "v": v}
    potentials = {"u": (1 + v / 2) * u, "v": (1 + 1 / (1 + u)) * v}
    reactions = {"u": -u * v, "v": u - v**2}
    texts = {"u": "laplace((1 + v/2)*u) - u*v", "v": "laplace((1 + 1/(1 + u))*v) + u - v^2"}
    boundary = {}
    for axis, sides in zip(
        axes, (("left", "right"), ("bottom", "top"), ("front", "back")), strict=False
    ):
        for sign, side in zip((-1, 1), sides, strict=True):
            boundary[side] = {s: {"flux": str(sign * p.diff(axis))} for s, p in potentials.items()}
            boundary[side]["u"]["flux"] += f" + v^2 - ({v})^2"
    boundary["left"]["u"] = {"value": str(u)}
    for name, field in exact.items():
        spread = sum(potentials[name].diff(axis, 2) for axis in axes)
        texts[name] += f" + ({field.diff(t) - spread - reactions[name]})"
    tables = {
        "equations": texts,
        "boundary": boundary,
        "initial": {name: str(field.subs(t, 0)) for name, field in exact.items()},
    }
    return tables, sympy.lambdify((*axes, t), [u, v])


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    ("dimension", "degree", "cells"),
    [
        (1, 1, 8),
        (1, 2, 4),
        (1, 3, 4),
        (1, 4, 2),
        (2, 1, 6),
        (2, 2, 4),
        (2, 3, 3),
        (2, 4, 2),
        (3, 1, 4),
        (3, 2, 2),
    ],
)
def test_manufactured_solution_converges_at_order_p_plus_one(run, path, dimension, degree, cells):
    tables, exact = manufactured(dimension)
    points, end, errors = scattered([1] * dimension, 2000), 0.1, []
    for count in (cells, 2 * cells):
        result = run(
            tables,
            domain={
                "shape": SHAPES[dimension],
                "size": [1] * dimension,
                "cells": count,
                "degree": degree,
            },
            time={"end": end, "tolerance": 10.0 ** -(degree + 4), "max_step": end},
            solver={"path": path},
        )
        assert result.summary["path"] == path
        errors.append(
            relative_error(np.array([*result.sample(points).values()]), exact(*points.T, end))
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.3)
    assert errors[1] < 0.2 * (2 * cells) ** -(degree + 1.0)


@pytest.mark.parametrize("path", PATHS)
def test_fisher_kpp_follows_its_exact_wave(run, path):
    wave = "(1 + exp((x - 15 - 5*t/sqrt(6))/sqrt(6)))^-2"
    result = run(
        equations={"u": "laplace(u) + u*(1 - u)"},
        domain={"shape": "interval", "size": 60},
        boundary={"all": {"u": {"value": wave}}},
        initial={"u": wave},
        time={"end": 10},
        solver={"path": path},
    )
    points = np.linspace(0, 60, 241)
    exact = (1 + np.exp((points - 15 - 50 / np.sqrt(6)) / np.sqrt(6))) ** -2
    assert np.abs(result.sample(points)["u"] - exact).max() < 1e-4


@pytest.mark.parametrize(
    ("path", "domain", "linear"),
    [
        ("tuned", {"shape": "interval", "size": 3}, "auto"),
        ("tuned", {"shape": "rectangle", "size": [3, 2]}, "auto"),
        ("tuned", {"shape": "box", "size": [3, 2, 1], "cells": 4}, "auto"),
        ("tuned", {"shape": "disk", "radius": 2, "cells": 10}, "auto"),
        ("tuned", {"shape": "sphere", "radius": 2, "cells": 6}, "krylov"),
        ("general", {"shape": "interval", "size": 3}, "auto"),
        ("general", {"shape": "rectangle", "size": [3, 2], "cells": 10}, "auto"),
    ],
)
def test_mass_is_conserved_without_reactions(run, path, domain, linear):
    series = run(
        equations={"u": "laplace((1 + 2*v)*u)", "v": "laplace((0.1 + 1/(1 + u))*v)"},
        domain=domain,
        initial={"u": "1 + exp(-(x - 1)^2)", "v": "2 + x/2 + 0.2*noise()"},
        time={"end": 50},
        solver={"path": path, "linear": linear},
    ).series
    for name in "uv":
        assert np.ptp(series[f"{name}_total"]) < 1e-10 * series[f"{name}_total"][0]
        assert series[f"{name}_max"][-1] - series[f"{name}_min"][-1] < 1e-3


def test_taxis_up_a_fixed_signal_reaches_boltzmanns_distribution(run):
    result = run(
        equations={"u": "laplace(u) - div(2*u*grad(v))", "v": "0"},
        domain={"shape": "interval", "size": 1},
        initial={"u": 1, "v": "x"},
        time={"end": 5},
    )
    points = np.linspace(0, 1, 21)
    assert result.summary["path"] == "general"
    assert result.sample(points)["u"] == pytest.approx(
        2 * np.exp(2 * points) / np.expm1(2), rel=1e-7
    )


def test_varying_habitat_has_a_logarithmic_profile(run):
    result = run(
        equations={"u": "div((1 + x)*grad(u))"},
        domain={"shape": "rectangle", "size": [1, 1], "cells": 12, "degree": 3},
        boundary={"left": {"u": {"value": 0}}, "right": {"u": {"value": 1}}},
        initial={"u": "x"},
        time={"end": 3},
    )
    points = scattered([1, 1])
    assert result.summary["linear_solver"] == "fast-diagonalization"
    assert result.sample(points)["u"] == pytest.approx(np.log2(1 + points[:, 0]), abs=1e-6)


@pytest.mark.parametrize("path", PATHS)
def test_a_later_condition_replaces_an_earlier_one(run, path):
    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "rectangle", "size": [2, 1], "cells": 4},
        boundary={"left": {"u": {"flux": 3}}, "all": {"u": {"flux": 1}}},
        initial={"u": 0},
        time={"end": 2},
        solver={"path": path},
    )
    assert result.series["u_total"][-1] == pytest.approx(2 * (3 + 5), rel=1e-10)


@pytest.mark.parametrize("size", [1e-6, 1e-10])
def test_a_minute_disturbance_of_a_turing_unstable_state_forms_its_pattern(run, size):
    series = run(
        SCHNAKENBERG,
        domain={"shape": "interval", "size": 30},
        initial={"u": f"u_eq + {size}*noise()", "v": "v_eq"},
        time={"end": 1e5},
    ).series
    assert series["u_max"][-1] - series["u_min"][-1] > 1
    assert series["t"][np.argmax(series["u_max"] > 1.1)] < 150


@pytest.mark.parametrize("domain", [None, {"shape": "interval", "size": 1, "cells": 2}])
@pytest.mark.parametrize("rate", [1e-3, -1e-3])
def test_a_weak_oscillation_keeps_its_growth_rate(run, domain, rate):
    result = run(
        equations={
            "u": "laplace(u) + g*(u - 1) - (v - 1)",
            "v": "laplace(v) + (u - 1) + g*(v - 1)",
        },
        parameters={"g": rate},
        domain=domain,
        initial={"u": "1 + 1e-6", "v": 1},
        time={"end": 300},
    )
    amplitude = np.hypot(result.series["u_mean"][-1] - 1, result.series["v_mean"][-1] - 1)
    assert amplitude == pytest.approx(1e-6 * np.exp(300 * rate), rel=0.02)


@pytest.mark.parametrize("ranks", [1, 2])
def test_round_off_starts_no_false_front_ahead_of_an_invasion(case_file, ranks):
    wave = "(1 + exp((x - 15 - 5*t/sqrt(6))/sqrt(6)))^-2"
    path = case_file(
        equations={"u": "laplace(u) + u*(1 - u)"},
        domain={"shape": "rectangle", "size": [160, 4]},
        initial={"u": wave},
        time={"end": 45},
    )
    assert not cli_json("run", path, "--out", "run", "--no-plots", ranks=ranks)["warnings"]
    x = np.linspace(0, 160, 321)
    exact = (1 + np.exp((x - 15 - 225 / np.sqrt(6)) / np.sqrt(6))) ** -2
    assert (
        np.abs(
            crossdiff.open_result("run").sample(np.column_stack([x, 0 * x + 1]))["u"] - exact
        ).max()
        < 2e-3
    )


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_species_that_is_absent_may_have_a_parameter_for_its_power(run, path):
    result = run(
        equations={"u": "-u^n", "v": "laplace(v) + pi - max(v, v + pi)"},
        parameters={"n": 2},
        domain={"shape": "interval", "size": 2, "cells": 8, "degree": 1},
        initial={"u": 0, "v": 1},
        time={"end": 1},
        solver={"path": path},
    )
    end = result.sample([[0.0]])
    assert (end["u"][0], end["v"][0]) == pytest.approx((0, np.exp(-1)), abs=1e-4)


def test_the_nodal_lines_of_a_standing_wave_are_no_front(run):
    result = run(
        SCHNAKENBERG,
        domain={"shape": "rectangle", "size": ["8*pi", 8], "cells": [16, 4], "degree": 4},
        initial={"u": "u_eq + 0.01*sin(2*x)", "v": "v_eq"},
        time={"end": 0.01},
    )
    assert result.summary["linear_solver"] == "fast-diagonalization"
    assert not result.warnings


def test_the_iterative_solver_returns_once_a_front_has_passed(run):
    tables = {
        "equations": {"u": "laplace(u) + u*(1 - u)"},
        "domain": {"shape": "rectangle", "size": [60, 4], "cells": [30, 2], "degree": 4},
        "initial": {"u": "exp(-x^2/8)"},
        "time": {"end": 36},
    }
    chosen, factorised = run(tables), run(tables, solver={"linear": "direct"})
    assert chosen.summary["linear_solver"] == "fast-diagonalization"
    assert not chosen.warnings
    points = scattered([60, 4])
    assert chosen.sample(points)["u"] == pytest.approx(factorised.sample(points)["u"], abs=1e-5)


def test_a_front_that_the_mesh_or_the_solver_may_spoil_is_reported(run):
    warnings = run(
        equations={"u": "laplace(u) + u*(1 - u)"},
        domain={"shape": "rectangle", "size": [100, 10], "cells": [25, 3], "degree": 4},
        initial={"u": "exp(-x^2/40)"},
        time={"end": 1},
        solver={"linear": "krylov"},
    ).warnings
    assert "false fronts" in warnings[0] and "too coarse for a front" in warnings[1]


def test_an_ode_has_its_exact_solution(run):
    result = run(
        equations={"x": "x*(1 - x)", "y": "cos(t)"}, initial={"x": 0.01, "y": 0}, time={"end": 8}
    )
    times = result.series["t"]
    assert result.series["x_mean"] == pytest.approx(1 / (1 + 99 * np.exp(-times)), rel=1e-4)
    assert result.series["y_mean"] == pytest.approx(np.sin(times), abs=1e-5)


@pytest.mark.parametrize("waves", [16, 17, 32, 67])
def test_waves_finer_than_the_mesh_are_not_aliased(run, waves):
    result = run(
        equations={"u": "0"},
        domain={"shape": "interval", "size": 1, "cells": 8, "degree": 2},
        initial={"u": f"cos({2 * waves}*pi*x)"},
        time={"end": 1},
    )
    points = (np.arange(800) + 0.5) / 800
    long_waves = np.cos(np.pi * np.outer(range(4), points)) @ result.sample(points, 0)["u"] / 800
    assert np.abs(long_waves).max() < 1e-3  # interpolation gives 0.5 or 1
    assert "detail that the mesh cannot hold" in result.warnings[0]


def test_noise_depends_on_its_seed_alone(run):
    def field(seed):
        initial = {"u": "noise()", "v": "noise()", "seed": seed}
        result = run(
            equations={"u": "0", "v": "0"},
            domain=SCHNAKENBERG["domain"],
            initial=initial,
            time={"end": 1},
        )
        return result.sample(scattered([16, 12]), 0)

    first, again, other = field(1), field(1), field(2)
    assert (first["u"] == again["u"]).all()
    assert abs(np.corrcoef(first["u"], other["u"])[0, 1]) < 0.3
    assert abs(np.corrcoef(first["u"], first["v"])[0, 1]) < 0.3
    assert abs(first["u"].mean()) < 0.15 < first["u"].std() < 0.6


@needs_shared
def test_the_benchmark_problem_meets_its_accuracy_rule():
    reference = np.loadtxt(SHARED / "reference/turing-square.csv", delimiter=",", skiprows=1)
    result = crossdiff.simulate("turing-square")
    for column, time in ((2, 5), (4, 20), (6, 200)):
        assert (
            relative_error(result.sample(reference[:, :2], time)["u"], reference[:, column]) < 2e-3
        )
    assert not result.warnings


def test_example_4_1_gives_the_same_stripes_on_one_and_two_ranks():
    points, fields = scattered([16 * np.pi] * 2), []
    for ranks in (1, 2):
        summary = cli_json("run", "example-4-1", "--out", ranks, "--no-plots", ranks=ranks)
        assert (summary["path"], summary["ranks"], summary["warnings"]) == ("tuned", ranks, [])
        result = crossdiff.open_result(str(ranks))
        fields.append([result.sample(points, time)["u"] for time in result.times])
    assert max(map(relative_error, *fields)) < summary["tolerance"]
    ends = [result.series[key][-1] for key in ("u_min", "u_max", "v_min", "v_max")]
    assert ends == pytest.approx([0.0042, 0.1388, 1.7955, 2.3396], abs=1e-4)
    line = (np.arange(200) + 0.5) / 200 * 16 * np.pi
    low, high = (result.sample(np.column_stack([line, 0 * line + y]))["u"] for y in (3, 40))
    assert np.abs(np.cos(np.outer(range(1, 30), line / 16)) @ low).argmax() + 1 == 5
    assert np.abs(low - high).max() < 1e-4
