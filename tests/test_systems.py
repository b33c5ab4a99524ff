"""The discrete systems and their linear solvers."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import crossdiff
from crossdiff.case.case import SIDES
from crossdiff.space.discretize import discretize
from crossdiff.space.lines import line, line_matrices
from crossdiff.space.runtime import MPI
from crossdiff.space.tensor import FastDiagonalization
from helpers import ROOT, SCHNAKENBERG, cli, cli_json, relative_error, scattered, script, write_case
from models import FARSHID_1

NONLINEAR = {
    "equations": {
        "u": "laplace((1 + x + v^2)*u + sin(w)) + sqrt(u)*abs(v - 2) - min(u, w)",
        "v": "laplace(v/(1 + u)) + tanh(u - w)*t + heaviside(x - 0.5)*v^1.5",
        "w": "exp(-u*w)",
    },
    "boundary": {"left": {"u": {"value": "1 + y"}}, "top": {"v": {"flux": "-v^2*u*x"}}},
    "domain": {"shape": "rectangle", "size": [1, 2], "cells": [3, 2], "degree": 2},
}


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_the_jacobian_is_the_derivative_of_the_residual(case_file, path):
    case = crossdiff.load_case(case_file(NONLINEAR, solver={"path": path}))
    system = discretize(case, case.domain, MPI.COMM_WORLD)
    state, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, system.unknowns))
    matrix, out, shift, step = system.matrix(), system.vector(), 3.0, 1e-6

    def residual(amount):
        u, rate = (
            system.vector(state + amount * direction),
            system.vector(shift * amount * direction),
        )
        system.residual(0.7, u, rate, out)
        return out.array.copy()

    difference = (residual(step) - residual(-step)) / (2 * step)
    system.jacobian(0.7, system.vector(state), shift, matrix)
    matrix.mult(system.vector(direction), out)
    assert relative_error(out.array, difference) < 1e-8
    if path == "tuned":
        system.apply_jacobian(system.vector(direction), out)
        assert relative_error(out.array, difference) < 1e-8


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        ({"shape": "rectangle", "size": [16, 12]}, "fast-diagonalization"),
        ({"shape": "disk", "radius": 8}, "multigrid"),
    ],
)
def test_krylov_iterations_hardly_grow_with_the_mesh(run, domain, method):
    counts = []
    for cells in (12, 48):
        summary = run(
            SCHNAKENBERG,
            domain=domain | {"cells": cells, "degree": 2},
            initial={"u": "1 + 0.3*cos(x)*cos(y)", "v": 0.9},
            time={"end": 2, "tolerance": 1e-3},
            solver={"linear": "krylov"},
        ).summary
        assert summary["linear_solver"] == method
        counts.append(summary["linear_iterations"] / summary["linear_solves"])
    assert counts[1] < counts[0] + 4


@pytest.mark.parametrize("boundary", [{}, {"all": {"u": {"value": 0.07}}}])
def test_multigrid_agrees_with_a_factorisation_under_strong_cross_diffusion(run, boundary):
    sharp = "tanh(3*cos(0.3*x)*cos(0.2*y))"
    results = [
        run(
            FARSHID_1,
            domain={"shape": "disk", "radius": 14, "cells": 24},
            boundary=boundary,
            initial={"u": f"0.075 + 0.07*{sharp}", "v": f"2.05 + 0.25*{sharp}"},
            time={"end": 2},
            solver={"linear": linear},
        )
        for linear in ("krylov", "direct")
    ]
    assert results[0].summary["linear_iterations"] < 12 * results[0].summary["linear_solves"]
    assert relative_error(*(result.sample(scattered([9, 9]))["u"] for result in results)) < 1e-4


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_factor_for_each_species_agrees_with_a_factorisation_of_all(run, path):
    chosen, direct = (
        run(
            FARSHID_1,
            domain={"shape": "disk", "radius": 14, "cells": 30, "degree": 2},
            boundary={"all": {"u": {"value": 0.03}}},
            initial={"u": "0.03 + 0.01*cos(0.3*x)*cos(0.2*y)", "v": 1.25},
            time={"end": 1},
            solver={"linear": linear, "path": path},
        )
        for linear in ("auto", "direct")
    )
    assert chosen.summary["linear_solver"] == "species-cholesky"
    points = scattered([9, 9])
    assert relative_error(chosen.sample(points)["u"], direct.sample(points)["u"]) < 1e-4


def inverse_error(folder, cells, degree, path, held):
    """How far the preconditioner is from undoing the Jacobian that DOLFINx has assembled."""
    sides = set(held) & {side for pair in SIDES[: len(cells)] for side in pair}
    file = write_case(
        folder,
        f"rank-{MPI.COMM_WORLD.rank}",
        equations={"u": "laplace(u + v/2) + w", "v": "laplace(3*v) + u - v", "w": "-u"},
        domain={
            "shape": "rectangle" if len(cells) == 2 else "box",
            "size": [2, 3, 5][: len(cells)],
            "cells": cells,
            "degree": degree,
        },
        boundary={side: {name: {"value": 0} for name in "uvw"} for side in sorted(sides)},
        solver={"path": path},
    )
    case = crossdiff.load_case(file)
    system, shift = discretize(case, case.domain, MPI.COMM_WORLD), 5.0
    values = np.random.default_rng(0).uniform(-1, 1, system.space.owned * system.width)
    values[system.fixed] = 0
    x, image, found, matrix = (
        system.vector(values),
        system.vector(),
        system.vector(),
        system.matrix(),
    )
    system.jacobian(0.0, x, shift, matrix)
    matrix.mult(x, image)
    inverse = FastDiagonalization(system, single=False)
    inverse.update(system.nodal_blocks(0.0, x, shift), shift)
    inverse.apply(None, image, found)
    return np.abs(found.array - values).max(initial=0)


@given(st.integers(2, 9), st.integers(1, 4), st.booleans(), st.tuples(st.booleans(), st.booleans()))
def test_the_factored_eigenvectors_diagonalise_a_line(cells, degree, lumped, held):
    _, stiffness, mass = line_matrices(cells, degree, lumped)
    found, free = line(cells, degree, lumped, held), cells * degree + 1 - sum(held)
    vectors = found.vectors()[:, :free]
    assert vectors.T @ mass @ vectors == pytest.approx(np.eye(free), abs=1e-11)
    assert vectors.T @ stiffness @ vectors == pytest.approx(
        np.diag(found.spectrum[:free]), abs=1e-10
    )
    assert not vectors[[0, -1]][list(held)].any()
    for sparse in (found.fold, found.fold.T, found.shapes, found.shapes.T):
        assert np.count_nonzero(sparse, axis=1).max() <= 4


@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=2),
    st.integers(1, 70),
    st.integers(1, 4),
    st.sampled_from(["tuned", "general"]),
    st.sets(st.sampled_from(["left", "right", "bottom", "top", "front", "back"]), max_size=3),
)
def test_fast_diagonalisation_is_the_exact_inverse_for_constant_coefficients(
    tmp_path_factory, across, along, degree, path, held
):
    cells = [*across, along]
    degree = min(degree, 2) if len(cells) == 3 else degree
    assume(min(across) * degree > 1)
    assert inverse_error(tmp_path_factory.mktemp("box"), cells, degree, path, held) < 1e-9


def test_the_thin_strips_of_a_wide_box_give_the_exact_inverse(tmp_path):
    assert inverse_error(tmp_path, [23, 23, 9], 2, "tuned", ["left"]) < 1e-9


@pytest.mark.parametrize("ranks", [2, 4])
def test_the_ranks_share_the_exact_inverse_even_if_one_has_no_layer(ranks):
    code = """
from test_systems import MPI, inverse_error, np
errors = MPI.COMM_WORLD.reduce([
    inverse_error(".", cells, 2, "tuned", held)
    for cells in ([5, 1], [3, 3], [4, 71], [2, 3, 37]) for held in ([], ["bottom", "top", "back"])
])
if errors:
    print(np.max(errors))
"""
    assert float(script(code, ranks=ranks, env={"PYTHONPATH": str(ROOT / "tests")})) < 1e-9


@pytest.mark.parametrize("ranks", [1, 2])
def test_fast_diagonalisation_inverts_constant_coefficients_on_a_fine_mesh(case_file, ranks):
    path = case_file(
        equations={"u": "laplace(u + v/2)", "v": "laplace(v) + u - v"},
        domain={"shape": "rectangle", "size": [2, 1], "cells": [57, 54], "degree": 3},
        boundary={"left": {"u": {"value": 0}, "v": {"value": 0}}},
        initial={"u": "x*(1 + noise()/2)", "v": "x"},
        time={"end": 1e-5},
    )
    summary = cli_json("run", path, "--no-plots", ranks=ranks)
    assert summary["linear_iterations"] == summary["linear_solves"]


def test_a_preconditioner_that_does_not_suit_gives_way(run):
    result = run(
        equations={"u": "div(10^(5*sin(9*x)*sin(7*y))*grad(u))"},
        domain={"shape": "rectangle", "size": [1, 1], "cells": 16},
        initial={"u": "x"},
        time={"end": 1e5, "tolerance": 1e-3},
    )
    assert result.summary["linear_solver"] == "direct"
    assert result.sample([[0.3, 0.3]])["u"] == pytest.approx(0.5, abs=1e-4)


RANK_CASES = {
    "rectangle": {},
    "flux and value": {
        "boundary": {"left": {"u": {"value": 1}}, "right": {"v": {"flux": "-0.1*v"}}}
    },
    "box": {"domain": {"shape": "box", "size": [6, 5, 4], "cells": [5, 4, 3]}},
    "general": {"solver": {"path": "general"}, "boundary": {"top": {"v": {"flux": "-0.1*v"}}}},
    "multigrid": {
        "domain": {"shape": "disk", "radius": 6, "cells": 10},
        "solver": {"linear": "krylov"},
    },
    "one cell": {"domain": {"shape": "interval", "size": 4, "cells": 1, "degree": 4}},
    "one cell, general": {
        "domain": {"shape": "rectangle", "size": [4, 4], "cells": 1},
        "solver": {"path": "general", "linear": "krylov"},
    },
    "ode": {"domain": None, "initial": {"u": 2, "v": 1}},
}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [(name, 2) for name in RANK_CASES] + [("rectangle", 3), ("box", 4), ("one cell", 3)],
)
def test_results_do_not_depend_on_the_number_of_ranks(case_file, name, ranks):
    # More ranks than cores wait for each other's time slices, so those runs are kept short.
    path = case_file(SCHNAKENBERG | RANK_CASES[name], time={"end": 1 if ranks == 2 else 0.002})
    serial = crossdiff.simulate(path)
    cli("run", path, "--out", "parallel", "--no-plots", ranks=ranks)
    parallel = crossdiff.open_result("parallel")
    points = scattered([4] * max(1, serial.summary["axes"]))
    assert parallel.measure == pytest.approx(serial.measure, rel=1e-12)
    assert relative_error(parallel.sample(points, 0)["u"], serial.sample(points, 0)["u"]) < 1e-9
    assert relative_error(parallel.sample(points)["u"], serial.sample(points)["u"]) < 1e-4


@pytest.mark.parametrize(
    "options", ["-ts_type bdf", "-ts_rosw_type ra34pw2", "-ksp_type gmres -pc_type ilu"]
)
def test_users_petsc_options_change_the_solver_but_not_the_answer(run, options):
    default, changed = run(SCHNAKENBERG), run(SCHNAKENBERG, solver={"petsc": options})
    assert changed.summary["linear_iterations"] != default.summary["linear_iterations"]
    assert changed.series["u_max"][-1] == pytest.approx(default.series["u_max"][-1], rel=3e-3)
    assert not changed.warnings


def test_a_misspelt_petsc_option_is_reported(run):
    assert "-ts_tpye" in run(SCHNAKENBERG, solver={"petsc": "-ts_tpye bdf"}).warnings[0]
    with pytest.raises(crossdiff.InputError, match="nonsense"):
        run(SCHNAKENBERG, solver={"petsc": "-ts_type nonsense"})


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_changed_parameter_compiles_nothing(case_file, tmp_path, path):
    file = case_file(SCHNAKENBERG, solver={"path": path}, time={"end": 0.1})
    crossdiff.simulate(file)
    cli("run", file, "--set", "d2=31", "--set", "a=0", "--no-plots", env={"CC": "false"})
    assert crossdiff.open_result(f"runs/{file.stem}").status == "completed"
