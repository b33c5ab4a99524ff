"""A run's mesh follows its solution, and the run knows its error."""

import numpy as np
import pytest
import pyvista

import crossdiff
from helpers import cli, cli_json, write_case
from known_answers import KNOWN, NAGUMO, true_error

QUICK = ("1D heat", "1D Nagumo", "1D Burgers", "1D steady", "L-shaped")


@pytest.mark.parametrize(
    "name", [n if n.startswith(QUICK) else pytest.param(n, marks=pytest.mark.slow) for n in KNOWN]
)
def test_the_error_is_within_the_tolerance_and_near_its_estimate(tmp_path, name):
    known = KNOWN[name]
    result = known.solve(tmp_path, **known.exact_in_time)
    assert known.error(result) < 1e-3
    assert 1 / 3 < result.error_estimate / known.error(result) < 3


@pytest.mark.slow
def test_a_thin_front_in_2d_takes_a_fifth_of_the_unknowns_of_equal_cells(tmp_path):
    known = KNOWN["2D Nagumo front, width 1e-3"]
    adapted = known.solve(tmp_path)
    assert known.error(adapted) < 1e-3
    cells = int((5 * adapted.summary["most_unknowns"]) ** 0.5 / 4) + 1
    assert known.error(known.solve(tmp_path, **{"domain.cells": cells, "domain.degree": 4})) > 1e-3


def front(width, distance, domain):
    return {
        "equations": {"u": NAGUMO.format(width), "v": f"{width}^2*laplace(v)"},
        "domain": domain,
        "initial": dict.fromkeys("uv", f"0.5 - 0.5*tanh(({distance})/{width}/sqrt(8))"),
    }


LONG_WAY = front(1e-3, "x - 0.1", {"shape": "interval", "size": 1})


def long_way(x, y, z, t):
    return 0.5 - 0.5 * np.tanh(((x - 0.1) / 1e-3 - t / 8**0.5) / 8**0.5)


def test_the_mesh_coarsens_behind_a_front_and_keeps_the_mass(run):
    result = run(LONG_WAY, time={"end": 1000, "every": 250})
    assert result.summary["meshes"] > 3 and not result.warnings
    assert max(true_error(result, long_way, t) for t in result.times) < 1e-3
    assert result.series["v_total"] == pytest.approx(0.1, rel=1e-9)
    reader = pyvista.get_reader(result.solution)
    reader.set_active_time_value(1000)
    x = np.sort(reader.read()[0].points[:, 0])
    behind, within = (np.count_nonzero(abs(x - place) < 0.01) for place in (0.25, 0.4536))
    assert within > 4 * behind


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        front(
            0.002,
            "x - 0.1",
            {
                "shape": "rectangle",
                "size": [1, 0.1],
                "cells": [12, 2],
                "degree": 3,
                "tolerance": 1e-3,
            },
        ),
        front(
            0.03,
            "sqrt((x - 0.1)^2 + y^2) - 0.4",
            {"shape": "disk", "radius": 1, "cells": 8, "degree": 3, "tolerance": 3e-3},
        ),
    ],
    ids=["rectangle", "disk"],
)
def test_an_adapted_run_resumes_on_two_ranks_and_is_drawn(tmp_path, tables):
    end = 120 if tables["domain"]["shape"] == "rectangle" else 16
    path = write_case(tmp_path, **tables, time={"end": end, "every": end / 4})
    whole = crossdiff.simulate(path)
    crossdiff.simulate(crossdiff.load_case(path, {"time.end": end / 2}), "half", plots=False)
    summary = cli_json("run", "half", "--resume", "--set", f"time.end={end}", ranks=2)
    resumed, points = crossdiff.open_result("half"), np.linspace([0, 0.05], [0.9, 0.05], 200)
    assert resumed.times == whole.times and summary["figures"]
    assert resumed.sample(points)["u"] == pytest.approx(whole.sample(points)["u"], abs=4e-3)
    total = resumed.series["v_total"]
    assert total == pytest.approx(total[-1], rel=1e-5) and total[-1] == pytest.approx(
        total[-9], rel=1e-10
    )


@pytest.mark.slow
def test_a_disk_adapts_alike_on_one_and_two_ranks_and_resumes(case_file):
    path = case_file(
        equations={"u": "laplace(u) + 1e3*heaviside(t - 1e-3)*exp(-400*((x - 0.3)^2 + y^2))"},
        domain={"shape": "disk", "radius": 1, "cells": 6, "degree": 2, "tolerance": 0.02},
        initial={"u": 0},
        time={"end": 3e-3, "every": 1e-3},
    )
    whole = crossdiff.simulate(path)
    crossdiff.simulate(crossdiff.load_case(path, {"time.end": 2e-3}), "half", plots=False)
    cli("run", path, "--out", "half", "--resume", "--no-plots", ranks=2)
    resumed = crossdiff.open_result("half")
    assert whole.summary["meshes"] > 1 and resumed.unknowns == whole.unknowns
    assert resumed.series["u_total"][-1] == pytest.approx(2 * np.pi / 400, rel=1e-6)
    assert resumed.sample([0.3, 0])["u"] == pytest.approx(whole.sample([0.3, 0])["u"], rel=1e-3)


def test_a_step_stays_within_its_two_values(run):
    series = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "interval", "size": 1},
        initial={"u": "1 + heaviside(0.37 - x)"},
        time={"end": 0.01},
    ).series
    assert series["u_min"].min() > 1 - 1e-8 and series["u_max"].max() < 2 + 1e-8
    assert series["u_total"] == pytest.approx(1.37, rel=1e-10)


@pytest.mark.slow
def test_a_jump_of_the_boundary_values_is_not_refined_for_ever(run):
    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "rectangle", "size": [1, 1]},
        boundary={"all": {"u": {"value": 0}}, "top": {"u": {"value": 1}}},
        initial={"u": 0},
        time={"end": 1},
    )
    assert result.sample([0.5, 0.5])["u"] == pytest.approx(0.25, rel=1e-4) and not result.warnings


@pytest.mark.slow
def test_a_jump_that_drifts_for_ever_ends_with_its_true_error_in_a_warning(run):
    result = run(
        equations={"u": "-div(u*grad(x))"},
        domain={"shape": "interval", "size": 1},
        boundary={"all": {"u": {"value": "1 - x"}}},
        initial={"u": "heaviside(0.2 - x)"},
        time={"end": 0.5},
    )
    error = true_error(result, lambda x, y, z, t: 1.0 * (x < 0.7), 0.5)
    assert 1 / 3 < result.error_estimate / error < 3 and "relative error" in result.warnings[-1]


def test_a_mesh_that_the_user_chose_is_kept_unless_there_is_a_tolerance(run):
    coarse = {"shape": "interval", "size": 1, "cells": 100}
    kept = run(LONG_WAY, domain=coarse, time={"end": 50})
    assert kept.unknowns == 402 and any("[domain] tolerance" in text for text in kept.warnings)
    assert kept.error_estimate > 1e-3 < true_error(kept, long_way, 50)
    adapted = run(LONG_WAY, domain=coarse | {"tolerance": 1e-5}, time={"end": 50})
    assert true_error(adapted, long_way, 50) < 1e-5 and not adapted.warnings


@pytest.mark.parametrize(
    "seed", [s if s in (1, 3, 6) else pytest.param(s, marks=pytest.mark.slow) for s in range(12)]
)
def test_no_manufactured_solution_is_both_wrong_and_without_a_warning(run, seed):
    """u = c + a exp(-((x - x0 - s t)/w)²) (1 + b sin t), for random kinetics, transport and width."""
    import sympy

    generator, (x, t, u) = np.random.default_rng(seed), sympy.symbols("x t u")

    def draw(low, high):
        return float(f"{generator.uniform(low, high):.3g}")

    width = float(f"{10 ** draw(-4, -1.2):.3g}")
    bump = sympy.exp(-(((x - draw(0.4, 0.6) - draw(0, 2) * width * t) / width) ** 2))
    exact = draw(0, 1) + draw(0.5, 3) * bump * (1 + draw(0, 0.5) * sympy.sin(t))
    spread, speed = width**2 * 10 ** draw(-1, 2), width * draw(0, 3) * (seed % 3 == 0)
    potential = spread * (u + draw(0, 1) * u**2 * (seed % 2))
    kinetics = [-u, u * (1 - u) - 2 * u, -u / (1 + u)][seed // 4]
    right = (
        sympy.diff(potential.subs(u, exact), x, 2) - speed * exact.diff(x) + kinetics.subs(u, exact)
    )
    drift = f" - div({speed}*u*grad(x))" * (speed > 0)
    result = run(
        equations={"u": f"laplace({potential}){drift} + {kinetics} + {exact.diff(t) - right}"},
        domain={"shape": "interval", "size": 1} | ({"cells": 40} if seed % 4 == 3 else {}),
        boundary={"all": {"u": {"value": str(exact)}}},
        initial={"u": str(exact.subs(t, 0))},
        time={"end": 2},
    )
    function = sympy.lambdify((x, *sympy.symbols("y z"), t), exact)
    error = true_error(result, function, 2)
    assert error < 1e-3 or (seed % 4 == 3 and result.warnings)


def test_a_failure_prints_its_warnings_and_only_the_digits_that_are_known(case_file):
    path = case_file(
        equations={"u": "laplace(u) + u^2"},
        domain={"shape": "interval", "size": 1},
        initial={"u": 0.3},
        time={"end": 4, "save": [9]},
    )
    stderr = cli("run", path, status=3).stderr
    assert stderr.startswith("warning: [time] save") and "blow-up at t = 3.33:" in stderr
    assert "Warning" not in stderr
