"""Steady states, spectra and branches by the iteration, against those by a factorisation."""

import numpy as np
import pytest

import crossdiff
from crossdiff.discrete.problem import prepare
from crossdiff.errors import SolverError
from crossdiff.linear import coarse_levels, factorization, iterated_inverse
from crossdiff.linear.factorization import Factorization
from crossdiff.runtime.libraries import MPI
from helpers import cli_json, script, write_case

STRIP = {"shape": "rectangle", "size": [10, 4], "cells": [8, 3], "degree": 3}
STRIPES = {
    "model": "schnakenberg",
    "parameters": {"a": 0.1, "b": 0.9, "d1": 1, "d2": 20},
    "initial": {"u": "1 + 0.5*cos(pi*x/5)", "v": "0.9 - 0.15*cos(pi*x/5)"},
    "domain": STRIP,
}
TAXIS = {
    "equations": {"u": "laplace(u) - div(2.2*u*grad(v))", "v": "laplace(v) + u - v"},
    "initial": {"u": "1 + 0.8*cos(pi*x/3)", "v": "1 + 0.4*cos(pi*x/3)"},
    "domain": STRIP | {"size": [3, 2]},
}
LOGISTIC = {"initial": {"u": "1"}, "domain": STRIP}
QUICK = {
    "periodic": STRIPES | {"domain": STRIP | {"periodic": True}},
}
SLOW = {
    "value": STRIPES | {"boundary": {"left": {"u": {"value": 1.4}}}},
    "taxis and a mass": TAXIS,
    "degree 1": STRIPES | {"domain": STRIP | {"degree": 1, "cells": [40, 16]}},
    "disk": STRIPES | {"domain": {"shape": "disk", "radius": 5, "cells": 8, "degree": 2}},
    "box": STRIPES | {"domain": {"shape": "box", "size": [10, 3, 3], "cells": [10, 2, 2]}},
    "held region": STRIPES | {"region": {"end": {"where": "x < 2.5", "v": {"value": 0.8}}}},
    "fourth order": {
        "equations": {"u": "laplace(u^3 - u - 0.1*laplace(u))"},
        "signed": ["u"],
        "initial": {"u": "tanh((x - 2)/0.45) + 0.05"},
        "domain": STRIP | {"size": [4, 2], "cells": [14, 3]},
    },
    "units": {
        "equations": {
            "u": "laplace(u) + 0.1 - u + 1e8*u^2*v",
            "v": "20*laplace(v) + 0.9e-8 - u^2*v",
        },
        "initial": STRIPES["initial"] | {"v": "1e-8*(0.9 - 0.15*cos(pi*x/5))"},
        "domain": STRIP,
    },
    "mean": LOGISTIC | {"equations": {"u": "laplace(u) + u*(1 + 0.5*cos(x) - mean(u) - 0.3*u)"}},
    "delay": LOGISTIC | {"equations": {"u": "laplace(u) + u*(1 + 0.3*cos(x) - u(t - 1.3))"}},
}


def by(linear, tables):
    return crossdiff.load_case(tables | {"solver": {"linear": linear}})


@pytest.mark.parametrize(
    "tables",
    [pytest.param(tables, id=name) for name, tables in QUICK.items()]
    + [pytest.param(tables, id=name, marks=pytest.mark.slow) for name, tables in SLOW.items()],
)
def test_the_iteration_finds_the_same_state_and_spectrum(tables):
    direct, iterated = (crossdiff.steady(by(linear, tables)) for linear in ("direct", "krylov"))
    assert iterated.stable == direct.stable
    assert iterated.maximum == pytest.approx(direct.maximum, rel=1e-8, abs=0)
    assert iterated.eigenvalues == pytest.approx(direct.eigenvalues, abs=1e-8)


@pytest.mark.parametrize("coarsest", [1e8, 1e4])
@pytest.mark.parametrize("transposed", [False, True])
def test_an_indefinite_jacobian_is_solved_on_two_levels_or_more(monkeypatch, coarsest, transposed):
    monkeypatch.setattr(coarse_levels, "_COARSEST_ENTRIES", coarsest)
    system = prepare(by("krylov", SLOW["value"]), MPI.COMM_WORLD).system
    solver, b = Factorization(system), np.random.default_rng(0).normal(size=system.unknowns)
    solver.factor(np.tile([1.0, 0.9], (system.space.owned, 1)))
    solver.solve_vector(system.vector(b), x := system.vector(), transposed)
    dense = solver.matrix.convert("dense").getDenseArray()
    assert np.linalg.eigvals(dense).real.min() < 0
    exact = np.linalg.solve(dense.T if transposed else dense, b)
    assert x.array == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())
    assert 0 < solver.inverse.iterations < 40


def test_factors_that_would_be_too_large_are_not_made(monkeypatch):
    system = prepare(by("auto", STRIPES), MPI.COMM_WORLD).system
    assert not factorization.iterates(system)
    monkeypatch.setattr(factorization, "MOST_ENTRIES", 1e4)
    assert isinstance(Factorization(system).inverse, iterated_inverse.IteratedInverse)
    assert not factorization.iterates(prepare(by("direct", STRIPES), MPI.COMM_WORLD).system)


@pytest.mark.parametrize(
    ("tables", "missing"),
    [
        (STRIPES, "no steady state"),
        (LOGISTIC | {"equations": {"u": "laplace(u) - u"}, "initial": {"u": 0}}, "eigenvalues"),
    ],
)
def test_a_stalled_iteration_gives_no_answer(monkeypatch, tables, missing):
    monkeypatch.setattr(iterated_inverse.IteratedInverse, "roughly", lambda _, b, __: b)
    monkeypatch.setitem(iterated_inverse._GMRES, "ksp_max_it", 3)
    with pytest.raises(SolverError, match=f"{missing}.*iterative linear solver stalled"):
        crossdiff.steady(by("krylov", tables))


@pytest.mark.slow
def test_the_iteration_follows_branches_through_their_exact_onset():
    tables = STRIPES | {"initial": {"u": "u_eq", "v": "v_eq"}, "domain": STRIP | {"size": [5, 1]}}
    direct, iterated = (
        crossdiff.follow_branches(by(linear, tables), "d2", (5, 20), max_step=0.2)
        for linear in ("direct", "krylov")
    )
    k2 = (np.pi / 5) ** 2
    assert iterated.points[0].value == pytest.approx((1 + k2) / (k2 * (0.8 - k2)), rel=1e-6)
    assert [[p.unstable for p in b.points if not p.kind] for b in iterated.branches] == [
        [p.unstable for p in b.points if not p.kind] for b in direct.branches
    ]


@pytest.mark.slow
def test_two_ranks_iterate_to_the_same_spectrum(tmp_path):
    path = write_case(tmp_path, **TAXIS, solver={"linear": "krylov"})
    found = cli_json("steady", path, "--out", tmp_path / "out", "--no-plots", ranks=2)
    expected = crossdiff.steady(by("direct", TAXIS)).eigenvalues
    assert [complex(*pair) for pair in found["eigenvalues"]] == pytest.approx(expected, abs=1e-8)


SOLVES = """
import crossdiff, numpy as np
from crossdiff.discrete.problem import prepare
from crossdiff.linear.factorization import Factorization
from crossdiff.runtime.libraries import MPI
for tables in {cases}:
    case = crossdiff.load_case(tables, {{"solver.linear": "krylov"}})
    system = prepare(case, MPI.COMM_WORLD).system
    solver, (known, b, x) = Factorization(system), (system.vector() for _ in range(3))
    solver.factor(np.tile([1.0, 0.9], (system.space.owned, 1)))
    known.setRandom()
    for transposed in (False, True):
        (solver.matrix.multTranspose if transposed else solver.matrix.mult)(known, b)
        solver.solve_vector(b, x, transposed)
        assert (x - known).norm() < 1e-6 * known.norm()
"""


@pytest.mark.slow
def test_two_ranks_solve_across_seams_by_aggregates_and_with_a_rank_to_spare():
    one_cell = STRIPES | {"domain": STRIP | {"cells": 1}}
    cases = [QUICK["periodic"], SLOW["degree 1"], SLOW["value"], one_cell]
    script(SOLVES.format(cases=cases), ranks=2)
