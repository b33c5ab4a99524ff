"""On a large mesh a branch takes short cuts to its spectra. They must change no answer."""

import json

import numpy as np
import pytest
from scipy.linalg import eigvals

import crossdiff
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.steady_problem import steady_start, with_initial_data
from crossdiff.branches.uniform_spectrum import last_k2
from crossdiff.case.loading import load_case
from crossdiff.discrete.problem import prepare
from crossdiff.linear import factorization
from crossdiff.results.starting_data import starting_state
from crossdiff.runtime.libraries import MPI
from helpers import script
from models import FARSHID_1, KELLER_SEGEL, changed

BOX = {"shape": "rectangle", "size": [9, 9], "cells": 5, "degree": 3}
PATTERNS = changed(FARSHID_1, alpha=9.7) | {"domain": BOX | {"size": [12, 12], "cells": 6}}
SHORT_CUTS = "import crossdiff.linear.factorization as f; f._MANY = 0"
TURING = {"u": "laplace(u) + 2*(u - 1) - 3*(v - 1)", "v": "12*laplace(v) + 3*(u - 1) - 4*(v - 1)"}
ONES = {"u": 1, "v": 1}


@pytest.fixture
def factorised(monkeypatch):
    """Small meshes count as large. The list gets the shift of each factorisation."""
    shifts, factor = [], factorization.Factorization.factor

    def counted(self, state, shift=0.0, change=None):
        shifts.append(shift)
        factor(self, state, shift, change)

    monkeypatch.setattr(factorization, "_MANY", 0)
    monkeypatch.setattr(factorization.Factorization, "factor", counted)
    return shifts


@pytest.mark.parametrize("seed", range(40))
def test_no_eigenvalue_passes_the_edge_beyond_the_last_wavenumber(seed):
    generator = np.random.default_rng(seed)
    width, edge = 1 + seed % 4, -generator.exponential()
    diffusion = np.diag(10 ** generator.uniform(-2, 1, width))
    diffusion += 0.3 * generator.normal(size=(width, width)) * (seed % 3 > 0)
    kinetics = 3 * generator.normal(size=(width, width))
    last = last_k2(diffusion, kinetics, edge)
    assert np.isinf(last) == (np.linalg.eigvals(diffusion).real.min() <= 0)
    for k2 in max(last, 0) + np.geomspace(1e-6, 1e3, 200) if np.isfinite(last) else ():
        assert np.linalg.eigvals(kinetics - k2 * diffusion).real.max() < edge


def second_spectrum(path, factorised):
    """With how many factorisations it took, and the dense matrices of its problem."""
    problem = prepare(with_initial_data(load_case(path)), MPI.COMM_SELF)
    problem, start = steady_start(problem, starting_state)
    system, solver = problem.system, Eigensolver(problem.borders)
    solver.rightmost(start.values)
    factorised.clear()
    spectrum, dense = solver.rightmost(start.values, 12), []
    for shift in (0, 1):
        system.jacobian(0.0, system.vector(start.values), shift, matrix := system.matrix())
        dense.append(matrix.convert("dense").getDenseArray().copy())
    return spectrum, len(factorised), -dense[0], dense[1] - dense[0]


UNIFORM = {
    "cross-diffusion": PATTERNS,
    "taxis": changed(KELLER_SEGEL, c=12) | {"domain": BOX},
    "disk": {
        "equations": TURING,
        "domain": {"shape": "disk", "radius": 4, "cells": 8, "degree": 2},
    },
    "oscillation": {
        "equations": {
            "u": "laplace(u) + 0.3*(u - 1) - 50*(v - 1)",
            "v": "laplace(v) + 50*(u - 1) + 0.3*(v - 1)",
        },
        "domain": BOX,
    },
    "mass": {
        "equations": {"u": "laplace(u) + u^2*v - u", "v": "20*laplace(v) - u^2*v + u"},
        "initial": {"u": 2, "v": 0.5},
        "domain": BOX,
    },
}


@pytest.mark.parametrize("name", UNIFORM)
def test_a_uniform_state_has_the_dense_eigenvalues_without_factors(case_file, factorised, name):
    spectrum, count, jacobian, mass = second_spectrum(case_file(UNIFORM[name]), factorised)
    exact = eigvals(jacobian, mass)
    exact = np.delete(exact, np.abs(exact).argsort()[: len(spectrum.neutral)])
    assert count == 0 and len(spectrum.neutral) == (name == "mass")
    assert spectrum.unstable == np.count_nonzero(exact.real > 0)
    # The values that a disk's symmetry makes equal, and its mesh splits, are given as their mean.
    listed, allowed = spectrum.values[: max(12, spectrum.unstable)], 1e-7 + spectrum.splits.max()
    assert allowed == 1e-7 or name == "disk"
    assert listed.real == pytest.approx(np.sort(exact.real)[::-1][: len(listed)], abs=allowed)
    for value, vector in zip(spectrum.values, spectrum.vectors, strict=True):
        assert np.abs(exact - value).min() < allowed
        once = np.linalg.solve(mass, jacobian @ vector) - value.real * vector
        twice = np.linalg.solve(mass, jacobian @ once) - value.real * once
        left = twice + value.imag**2 * vector if value.imag else once
        assert np.abs(left).max() < (1e-3 + allowed) * np.abs(vector).max()


@pytest.mark.parametrize(
    "change",
    [
        {"equations": TURING | {"u": TURING["u"] + " + 1e-4*x*(u - 1)"}},
        {"equations": TURING | {"u": TURING["u"].replace("laplace(u)", "div((1 + y)*grad(u))")}},
        {"boundary": {"all": {"u": {"flux": "0.01*(1 - u)"}}}},
    ],
    ids=["kinetics", "diffusion", "wall"],
)
def test_a_uniform_state_of_uneven_equations_is_searched_as_any(case_file, factorised, change):
    path = case_file({"equations": TURING, "initial": ONES, "domain": BOX} | change)
    spectrum, count, jacobian, mass = second_spectrum(path, factorised)
    exact = np.sort(eigvals(jacobian, mass).real)[::-1]
    assert count and spectrum.values[:12].real == pytest.approx(exact[:12], abs=1e-7)


def outline(diagram):
    """The special points; and by branch its pattern, and how many modes grow from stretch to stretch."""
    counts = ([p.unstable for p in branch.points if not p.kind] for branch in diagram.branches)
    stretches = [[a for a, b in zip(c, [None, *c], strict=False) if a != b] for c in counts]
    names = [branch.pattern for branch in diagram.branches]
    return [p.value for p in diagram.points], [names, stretches]


@pytest.fixture
def plain(case_file):
    path = case_file(PATTERNS)
    return path, outline(crossdiff.follow_branches(path, "alpha", (8.5, 10)))


def test_a_diagram_is_the_same_with_fewer_factors_than_points(plain, factorised):
    path, (values, branches) = plain
    diagram = crossdiff.follow_branches(path, "alpha", (8.5, 10), max_step=0.03)
    assert len(values) == 3 and outline(diagram) == (pytest.approx(values, rel=1e-8), branches)
    points = sum(len(branch.points) for branch in diagram.branches)
    assert np.count_nonzero(np.array(factorised) > 0.1) < points / 3


def test_so_it_is_on_two_ranks(plain):
    path, (values, (names, _)) = plain
    code = f"""{SHORT_CUTS}
import crossdiff, json
from mpi4py import MPI
diagram = crossdiff.follow_branches({str(path)!r}, "alpha", (8.5, 10), max_step=0.03)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[p.value for p in diagram.points], [b.pattern for b in diagram.branches]]))
"""
    assert json.loads(script(code, ranks=2)) == [pytest.approx(values, rel=1e-8), names]
