"""Periodic boxes, against exact solutions."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_bvp

import crossdiff
from crossdiff.case.case import BOX_SHAPES, Domain
from crossdiff.discrete.initial.noise import noise_field
from crossdiff.discrete.matrices import assemble_operators, scalar_matrices
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.results.reading import frame_file
from crossdiff.results.run.shapes import pattern_shape
from crossdiff.runtime.libraries import MPI
from helpers import ROOT, SCHNAKENBERG, cli_json, relative_error, scattered, script

RING = {"shape": "interval", "size": [1], "periodic": True}


def totals(result, name="u"):
    return np.genfromtxt(result.folder / "series.csv", delimiter=",", names=True)[f"{name}_total"]


def steady(case_file, **tables):
    path = case_file(**tables)
    crossdiff.steady(path, path.with_suffix(""), plots=False)
    return crossdiff.open_result(path.with_suffix(""))


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.integers(1, 4),
    st.sets(st.integers(0, 2), min_size=1),
    st.sampled_from([0.0, -0.7, 1000.0]),
)
def test_a_seam_joins_nodes_and_leaves_the_cells_where_they_are(cells, degree, axes, low):
    count = len(cells)
    periodic, size = tuple(sorted({axis % count for axis in axes})), (1.0, 2.0, 3.0)[:count]
    origin = (*[low] * count, *[0.0] * (3 - count))
    domain = Domain(
        BOX_SHAPES[count - 1], size, None, tuple(cells), degree, origin=origin, periodic=periodic
    )
    space = Space(domain, MPI.COMM_SELF)
    closed = [axis for axis in range(count) if axis not in periodic]
    assert space.nodes == np.prod([n * degree + (a in closed) for a, n in enumerate(cells)])
    assert len(space.named.exterior) == sum(2 * np.prod(cells) // cells[a] for a in closed)
    assert space.bounds[:, :count] == pytest.approx(low + np.outer([0, 1], size), rel=1e-14)
    assert space.geometry.sizes == pytest.approx(
        np.tile(np.divide(size, cells), (np.prod(cells), 1))
    )
    assert space.periods.tolist() == np.diag(size)[list(periodic)].tolist()
    patch = space.patch()
    turns = (patch.points[patch.cells] - space.points[space.cell_nodes, :count]) / size
    assert np.isin(turns.round(9), [0, 1]).all() and not turns.round(9)[..., closed].any()


@pytest.mark.parametrize("path", ["tuned", "general"])
@pytest.mark.parametrize(
    ("periodic", "degree"),
    [
        (["x"], 2),
        *(
            pytest.param(periodic, degree, marks=pytest.mark.slow)
            for periodic, degree in ((["x", "y"], 1), (["y"], 3), (["x", "y"], 4))
        ),
    ],
)
def test_a_manufactured_solution_converges_at_the_full_order(case_file, path, periodic, degree):
    exact = "sin(2*pi*x + 1)*cos(pi*y + 0.3)"
    points, errors = scattered([1, 2], 2000) + np.array([-3.2, 1000]), []
    for cells in (8, 16):
        domain = {"shape": "rectangle", "size": [1, 2], "origin": [-3.2, 1000], "degree": degree}
        result = steady(
            case_file,
            equations={"u": f"laplace(u) - u + (1 + 5*pi^2)*{exact}"},
            domain=domain | {"cells": [cells], "periodic": periodic},
            boundary={"all": {"u": {"value": exact}}} if len(periodic) == 1 else None,
            initial={"u": 0},
            solver={"path": path},
        )
        x, y = points.T
        truth = np.sin(2 * np.pi * x + 1) * np.cos(np.pi * y + 0.3)
        errors.append(relative_error(result.sample(points)["u"], truth))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.25)
    assert errors[1] < 0.3 ** (2 * degree + 1)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_mode_of_a_periodic_box_decays_at_its_rate(run, path):
    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "box", "size": ["2*pi"] * 3, "cells": [6], "degree": 3, "periodic": True},
        initial={"u": "sin(x + y - z)"},
        time={"end": 0.3},
        solver={"path": path},
    )
    points = scattered([2 * np.pi] * 3)
    exact = np.exp(-0.9) * np.sin(points @ [1, 1, -1])
    assert relative_error(result.sample(points)["u"], exact) < 2e-3


@pytest.mark.slow
def test_a_pulse_drifts_round_the_ring_on_a_mesh_that_follows_it(run):
    result = run(
        equations={"u": "d*laplace(u) - div(c*u*grad(x))"},
        parameters={"d": 2e-5, "c": 1},
        domain=RING | {"origin": [-0.5]},
        initial={"u": "exp(-x^2/(2*0.01^2))"},
        time={"end": 2.5},
    )
    x, variance = np.linspace(-0.5, 0.5, 1001), 1e-4 + 2 * 2e-5 * 2.5
    exact = np.sqrt(1e-4 / variance) * np.exp(-((0.5 - np.abs(x)) ** 2) / (2 * variance))
    assert relative_error(result.sample(x)["u"], exact) < 3e-3
    assert totals(result) == pytest.approx(0.01 * np.sqrt(2 * np.pi), rel=1e-9)
    assert np.ptp(totals(result)) < 1e-14
    assert not result.warnings


@pytest.mark.parametrize("cells", [None, 16])
def test_initial_data_that_do_not_wrap_are_a_jump(run, cells):
    result = run(
        equations={"u": "laplace(u)"},
        domain=RING | ({"cells": [cells], "degree": 4} if cells else {}),
        initial={"u": "1 + x"},
        time={"end": 0.01},
    )
    x, k = np.linspace(0, 1, 201), 2 * np.pi * np.arange(1, 40)
    exact = 1.5 - np.sin(np.outer(x, k)) @ (2 / k * np.exp(-0.01 * k**2))
    assert result.sample(x)["u"] == pytest.approx(exact, abs=5e-4)
    assert totals(result) == pytest.approx(1.5, rel=1e-12)
    start = result.sample(x, 0.0)["u"]
    assert start.min() > 0.95 and start.max() < 2.05


@pytest.mark.parametrize(("reaction", "path"), [("x - u", "tuned"), ("max(x - u, -9)", "general")])
def test_a_source_that_does_not_wrap_keeps_the_accuracy(case_file, reaction, path):
    result = steady(
        case_file,
        equations={"u": f"laplace(u) + {reaction}"},
        domain=RING | {"cells": [16], "degree": 2},
        initial={"u": 0.5},
    )
    x = np.linspace(0, 1, 101)
    assert result.summary["path"] == path
    assert result.sample(x)["u"] == pytest.approx(x - np.sinh(x - 0.5) / np.sinh(0.5) / 2, abs=1e-5)


def test_a_factor_that_does_not_wrap_keeps_the_order_of_the_tuned_path(case_file):
    x, errors = np.linspace(0, 1, 101), []
    exact = solve_bvp(
        lambda x, y: [y[1], 20 * x * y[0] - 1], lambda a, b: a - b, x, np.zeros((2, 101)), tol=1e-8
    ).sol(x)[0]
    for cells in (8, 16):
        result = steady(
            case_file,
            equations={"u": "laplace(u) + 1 - 20*x*u"},
            domain=RING | {"cells": [cells], "degree": 2},
            initial={"u": 0.1},
        )
        errors.append(relative_error(result.sample(x)["u"], exact))
    assert result.summary["path"] == "tuned"
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


def test_a_drift_whose_potential_does_not_wrap_is_that_within_the_domain(run):
    result = run(
        equations={"u": "laplace(u + x^2/2)"},
        domain=RING | {"cells": [8], "degree": 2},
        initial={"u": 1},
        time={"end": 2},
    )
    x = np.linspace(0, 1, 33)
    assert result.sample(x)["u"] == pytest.approx(1 + (x - x**2) / 2 - 1 / 12, abs=1e-5)


def test_a_jump_that_cannot_be_differentiated_is_refused(run):
    with pytest.raises(InputError, match=r"\[equations\] u: .* a jump cannot be differentiated"):
        run(equations={"u": "laplace((1 + x)*u)"}, domain=RING, initial={"u": 1}, time={"end": 1})


@pytest.mark.parametrize("periods", [[[3, 0]], [[0, 0.1]], [[2, 0], [1, 1.7], [-1, 1.7]]])
def test_noise_has_the_periods_of_the_domain(periods):
    points, periods = scattered([3, 3]) - 1, np.array(periods, float)
    noise = noise_field(points, 0.23, 1, 0, periods)
    assert 0.3 < noise.std() < 0.6
    for period in periods:
        assert noise_field(points + period, 0.23, 1, 0, periods) == pytest.approx(noise, abs=1e-12)


def test_a_box_far_from_zero_keeps_its_sparse_matrix():
    domains = (Domain("rectangle", (1, 1), None, (7, 7), 2, origin=(x, x, 0)) for x in (0, 1e4))
    near, far = (assemble_operators(Space(domain, MPI.COMM_SELF)) for domain in domains)
    assert far.stiffness == pytest.approx(near.stiffness, rel=1e-9)


def test_two_ranks_give_the_same_whole_torus_and_one_resumes_it(case_file, tmp_path):
    tables = SCHNAKENBERG | {"domain": SCHNAKENBERG["domain"] | {"periodic": True}}
    path = case_file(tables)
    whole = crossdiff.simulate(path, tmp_path / "whole", plots=False)
    cli_json("run", path, "--set", "time.end=5", "--out", "parts", "--no-plots", ranks=2)
    points = scattered([16, 12])
    parts = crossdiff.open_result("parts")
    assert parts.sample(points)["u"] == pytest.approx(whole.sample(points, 5)["u"], abs=1e-6)
    resumed = crossdiff.simulate(path, "parts", plots=False, resume=True)
    assert resumed.sample(points)["u"] == pytest.approx(whole.sample(points)["u"], abs=1e-4)

    frame = meshio.read(frame_file(resumed, None))
    sizes = np.ptp(frame.points[frame.cells[0].data][..., :2], axis=1)
    assert sizes.max() < 1 and sizes.prod(axis=1).sum() == pytest.approx(16 * 12)
    left, right = (resumed.sample(points * [0, 1] + [x, 0])["u"] for x in (0, 16))
    assert left == pytest.approx(right, abs=1e-12) and np.ptp(left) > 1e-3


def test_a_closed_run_starts_a_periodic_one_with_its_mass(run):
    tables = {"equations": {"u": "laplace(u)"}, "time": {"end": 1e-3}}
    domain = RING | {"cells": [8], "degree": 2}
    closed = run(tables, domain=domain | {"periodic": False}, initial={"u": "1 + x"})
    ring = run(tables, domain=domain, initial={"from": str(closed.folder)})
    assert totals(ring) == pytest.approx(1.5, rel=1e-12)
    again = run(tables, domain=domain, initial={"from": str(ring.folder)})
    x = np.linspace(0, 1, 50)
    assert np.array_equal(again.sample(x, 0.0)["u"], ring.sample(x)["u"])


def test_a_stripe_that_a_seam_cuts_is_no_spot(run):
    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "rectangle", "size": [4, 1], "origin": [5, 5], "periodic": ["y"]},
        initial={"u": "exp(-4*(x - 7)^2)"},
        time={"end": 1e-3},
    )
    assert pattern_shape(result)[0] == "stripes"


def ranks_error(cells, degree):
    """How far all ranks differ from one in the nodes, the energy of a wave, and the bounds."""
    count, found = len(cells), []
    domain = Domain(
        BOX_SHAPES[count - 1], (1.0,) * count, None, cells, degree, periodic=(*range(count),)
    )
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        space = Space(domain, comm)
        wave, image = (stiffness := scalar_matrices(space)[0]).createVecs()
        wave.array[:] = np.sin(space.points[: space.owned] @ [1, 2, 3])
        stiffness.mult(wave, image)
        assert np.array_equal(
            space.from_patch(space.on_patch(space.points[: space.owned])), space.points
        )
        found.append([space.nodes, wave.dot(image), *space.bounds.ravel()])
    return np.abs(np.subtract(*found)).max()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 4])
def test_the_ranks_share_a_torus_of_very_few_cells(ranks):
    code = """
from discrete.test_periodic import MPI, ranks_error
errors = [ranks_error(cells, 2) for cells in [(1,), (2,), (5,), (1, 1), (2, 1), (3, 3), (2, 1, 2)]]
if (worst := MPI.COMM_WORLD.reduce(max(errors), MPI.MAX)) is not None:
    print(worst)
"""
    assert float(script(code, ranks=ranks, env={"PYTHONPATH": f"{ROOT}/tests:{ROOT}/fem"})) < 1e-12
