"""The preconditioner of boxes is the exact inverse for constant coefficients."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import crossdiff
from crossdiff.case.case import SIDES
from crossdiff.discrete.problem import discretize
from crossdiff.linear.fast_diagonalization.lines import line, line_matrices, on_ring
from crossdiff.linear.fast_diagonalization.preconditioner import FastDiagonalization
from crossdiff.linear.mean_coefficients import coupled_fields
from crossdiff.mesh.mesh_data import Layout
from crossdiff.runtime.libraries import MPI
from helpers import ROOT, cli_json, script, write_case


def inverse_error(folder, cells, degree, path, held, graded=False, periodic=""):
    """How far the preconditioner is from undoing the Jacobian that DOLFINx has assembled."""
    axes = dict(zip("xyz", SIDES[: len(cells)], strict=False))
    sides = set(held) & {"all", *(side for a in axes if a not in periodic for side in axes[a])}
    file = write_case(
        folder,
        f"rank-{MPI.COMM_WORLD.rank}",
        equations={"u": "laplace(u + v/2) + w", "v": "laplace(3*v) + u - v", "w": "-u"},
        domain={
            "shape": "rectangle" if len(cells) == 2 else "box",
            "size": [2, 3, 5][: len(cells)],
            "cells": cells,
            "degree": degree,
            "periodic": [axis for axis in axes if axis in periodic],
        },
        boundary={side: {name: {"value": 0} for name in "uvw"} for side in sorted(sides)},
        solver={"path": path},
    )
    case = crossdiff.load_case(file)
    lines = (np.linspace(0, 1, n + 1) ** 2 * end for n, end in zip(cells, [2, 3, 5], strict=False))
    layout = Layout(tuple(lines)) if graded else None
    system, shift = discretize(case, case.domain, MPI.COMM_WORLD, layout), 5.0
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


def test_the_inverse_is_exact_with_an_input_that_is_eliminated_at_each_node(case_file):
    case = crossdiff.load_case(
        case_file(
            equations={"u": "laplace(u + v/2) - 2*mean(v)", "v": "laplace(3*v) + u + mean(v)"},
            domain={"shape": "rectangle", "size": [2, 3], "cells": [4, 5], "degree": 3},
        )
    )
    system = discretize(case, case.domain, MPI.COMM_WORLD)
    assert (coupled_fields(system), system.width) == (2, 3)
    x = system.vector(np.random.default_rng(0).uniform(-1, 1, system.unknowns))
    matrix, found = system.matrix(), system.vector()
    system.jacobian(0.0, x, 5.0, matrix)
    inverse = FastDiagonalization(system, single=False)
    inverse.update(system.nodal_blocks(0.0, x, 5.0), 5.0)
    inverse.apply(None, matrix * x, found)
    assert found.array == pytest.approx(x.array, abs=1e-10)


@given(st.integers(2, 9), st.integers(1, 4), st.booleans(), st.tuples(st.booleans(), st.booleans()))
def test_the_factored_eigenvectors_diagonalise_a_line(cells, degree, lumped, held):
    stiffness, mass = line_matrices((1.0,) * cells, degree, lumped)
    found, free = line((1.0,) * cells, degree, lumped, held), cells * degree + 1 - sum(held)
    vectors = found.vectors()[:, :free]
    assert vectors.T @ mass @ vectors == pytest.approx(np.eye(free), abs=1e-11)
    assert vectors.T @ stiffness @ vectors == pytest.approx(
        np.diag(found.spectrum[:free]), abs=1e-10
    )
    assert not vectors[[0, -1]][list(held)].any()
    for sparse in (found.fold, found.fold.T, found.shapes, found.shapes.T):
        assert np.count_nonzero(sparse, axis=1).max() <= 4


@given(st.integers(1, 12), st.integers(1, 4), st.booleans())
def test_the_factored_fourier_modes_diagonalise_a_ring(cells, degree, lumped):
    assume(cells * degree > 1)
    stiffness, mass = map(on_ring, line_matrices((1.0,) * cells, degree, lumped))
    found = line((1.0,) * cells, degree, lumped, None)
    vectors = found.vectors()
    assert vectors.T @ mass @ vectors == pytest.approx(np.eye(cells * degree), abs=1e-11)
    assert vectors.T @ stiffness @ vectors == pytest.approx(np.diag(found.spectrum), abs=1e-10)
    for sparse in (found.fold, found.fold.T, found.shapes, found.shapes.T):
        assert np.count_nonzero(sparse, axis=1).max() <= 4


@settings(max_examples=50)
@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=2),
    st.integers(1, 70),
    st.integers(1, 4),
    st.sampled_from(["tuned", "general"]),
    st.sets(st.sampled_from(["left", "right", "bottom", "top", "front", "back"]), max_size=3),
    st.booleans(),
    st.sets(st.sampled_from("xyz")),
)
def test_fast_diagonalisation_is_the_exact_inverse_for_constant_coefficients(
    tmp_path_factory, across, along, degree, path, held, graded, periodic
):
    cells = [*across, along]
    degree = min(degree, 2) if len(cells) == 3 else degree
    assume(min(across) * degree > 1)
    folder = tmp_path_factory.mktemp("box")
    assert inverse_error(folder, cells, degree, path, held, graded, periodic) < 1e-9


@pytest.mark.parametrize("periodic", "xy")
def test_a_value_on_all_sides_holds_only_those_that_are_not_joined(tmp_path, periodic):
    assert inverse_error(tmp_path, [4, 40], 2, "tuned", ["all"], periodic=periodic) < 1e-9


def test_the_thin_strips_of_a_wide_box_give_the_exact_inverse(tmp_path):
    assert inverse_error(tmp_path, [23, 23, 9], 2, "tuned", ["left"]) < 1e-9


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_ranks_share_the_exact_inverse_even_if_one_has_no_layer(ranks):
    code = """
from linear.test_fast_diagonalization import MPI, inverse_error, np
errors = MPI.COMM_WORLD.reduce([
    inverse_error(".", cells, 2, "tuned", held, graded=bool(held), periodic=periodic)
    for cells in ([5, 1], [3, 3], [4, 71], [2, 3, 37]) for held in ([], ["bottom", "top", "back"])
    for periodic in ("", "xz" if held else "xyz")
])
if errors:
    print(np.max(errors))
"""
    assert float(script(code, ranks=ranks, env={"PYTHONPATH": f"{ROOT}/tests:{ROOT}/fem"})) < 1e-9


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
