"""Both discrete systems against exact solutions and conservation."""

import numpy as np
import pytest
import sympy

from helpers import cli_json, relative_error, scattered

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


# By dimension, the cells of the coarser mesh at each degree.
MESHES = {1: (8, 4, 4, 2), 2: (6, 4, 3, 2), 3: (4, 2)}
# The general path compiles each of its cases anew.
QUICK_ON_THE_GENERAL_PATH = ((1, 1), (1, 4), (2, 2))


@pytest.mark.parametrize(
    ("path", "dimension", "degree", "cells"),
    [
        pytest.param(
            *(path, dimension, degree, cells),
            marks=[pytest.mark.slow]
            * (path == "general" and (dimension, degree) not in QUICK_ON_THE_GENERAL_PATH),
        )
        for path in ("tuned", "general")
        for dimension, counts in MESHES.items()
        for degree, cells in enumerate(counts, 1)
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


def test_a_line_on_two_ranks_has_no_boundary_between_them(case_file):
    path = case_file(
        equations={"u": "laplace(u) + 1"},
        domain={"shape": "interval", "size": 1},
        boundary={"all": {"u": {"value": 0}}},
        initial={"u": 0},
    )
    assert cli_json("steady", path, "--no-plots", ranks=2)["maximum"]["u"] == pytest.approx(1 / 8)
