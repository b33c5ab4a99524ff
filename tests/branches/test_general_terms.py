"""Steady states and branches with fourth order, drift, signed species and held regions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import crossdiff
from models import changed, interval

SWIFT_HOHENBERG = {
    "equations": {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"},
    "parameters": {"r": -0.02},
    "domain": interval("2*pi"),
    "initial": {"u": 0},
}


@pytest.mark.parametrize("periodic", [False, True])
def test_swift_hohenberg_s_rolls_have_their_amplitude(case_file, periodic):
    path = case_file(SWIFT_HOHENBERG, domain=interval("2*pi") | {"periodic": periodic})
    diagram = crossdiff.follow_branches(path, "r", (-0.02, 0.02), max_step=0.2)
    (point,), rolls = diagram.points, diagram.branches[1]
    assert abs(point.value) < 1e-9 and point.multiplicity == 1 + periodic
    assert rolls.pattern == f"mode {2 - periodic}" and "end of the range" in rolls.ends[0]
    for p in rolls.points[1:]:
        assert p.stable and p.value == pytest.approx(0.75 * p.maximum["u"] ** 2, rel=1e-3)
    assert len(diagram.branches) == 2 and not diagram.warnings


@pytest.mark.slow
def test_rolls_of_another_wavenumber_become_stable_at_the_eckhaus_point(case_file):
    path = case_file(SWIFT_HOHENBERG, domain=interval("40*pi") | {"periodic": True})
    diagram = crossdiff.follow_branches(path, "r", (-0.02, 0.03))
    for waves in (19, 21):
        (branch,) = (b for b in diagram.branches if b.pattern == f"mode {waves}")
        last = max((p for p in diagram.points if p.branch == branch.number), key=lambda p: p.value)
        # The sidebands grow at -a + m ± √(a² + d²), with a = r less the onset's r.
        own, low, high = ((1 - (n / 20) ** 2) ** 2 for n in (waves, waves - 1, waves + 1))
        m, d = own - (low + high) / 2, (high - low) / 2
        assert last.value == pytest.approx(own + (m**2 - d**2) / (2 * m), rel=0.01)
        assert last.multiplicity == 2 and branch.points[-1].stable


@pytest.mark.parametrize("r", [1e-4, 0.02])
def test_a_mode_on_the_zero_state_finds_its_own_amplitude(case_file, r):
    found = crossdiff.steady(case_file(changed(SWIFT_HOHENBERG, r=r)), mode=2)
    assert found.minimum == pytest.approx({"u": -((4 * r / 3) ** 0.5)}, rel=1e-3)
    assert found.stable and not found.warnings


@pytest.mark.slow
def test_deflation_finds_signed_solutions(case_file):
    tables = {"equations": {"u": "laplace(u) + 2*u - u^3"}, "initial": {"u": 0}}
    found = crossdiff.steady(case_file(tables, domain=interval("pi")), deflate=5).solutions
    assert sorted(s.maximum["u"] for s in found if s.uniform) == pytest.approx(
        [-(2**0.5), 0, 2**0.5]
    )
    assert [s.pattern for s in found if not s.uniform] == ["mode 1"] * 2


def test_a_far_front_is_found_though_its_stability_is_open(case_file):
    tables = {"equations": {"u": "laplace(u) + u - u^3"}, "initial": {"u": "tanh(x - 12)"}}
    found = crossdiff.steady(case_file(tables, domain=interval(24)))
    assert found.stable is None and found.eigenvalues[:2] == pytest.approx([0, -1.5], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "tables", "ends", "exact"),
    [
        (
            "r*u - laplace(laplace(u)) - u^3",
            {"boundary": {"all": {"u": {"value": 0, "gradient": 0}}}},
            (400, 600),
            brentq(lambda k: np.cos(k) * np.cosh(k) - 1, 4, 5) ** 4,
        ),
        (
            "laplace(u) - div(u*vec(2)) + r*u*(1 - u)",
            {"boundary": {"left": {"u": {"value": 0}}, "right": {"u": {"gradient": 0}}}},
            (1, 8),
            1 + brentq(lambda k: np.tan(k) + k, 1.6, 3) ** 2,
        ),
        (
            "laplace(u) + r*u*(1 - u)",
            {"region": {"sink": {"where": "x > 0.5", "u": {"value": 0}}}},
            (5, 15),
            np.pi**2,
        ),
    ],
    ids=["clamped", "outflow", "held"],
)
def test_the_zero_state_turns_unstable_at_the_first_eigenvalue(
    case_file, equation, tables, ends, exact
):
    path = case_file(
        tables,
        equations={"u": equation},
        parameters={"r": ends[0]},
        domain=interval(1),
        initial={"u": 0},
    )
    (point,) = crossdiff.follow_branches(path, "r", ends, depth=0).points
    assert point.value == pytest.approx(exact, rel=1e-7)


@pytest.mark.slow
def test_klausmeier_s_bands_set_in_at_hopf_points(case_file):
    path = case_file(
        equations={"w": "a - w - w*n^2 + 182.5*dx(w)", "n": "w*n^2 - 0.45*n + laplace(n)"},
        parameters={"a": 3},
        equilibrium={"w": 0.07, "n": 6.5},
        domain=interval(100) | {"periodic": True},
    )

    def rate(a, waves):
        n, k = (a + np.sqrt(a**2 - 0.81)) / 0.9, 2 * np.pi * waves / 100
        matrix = [[-1 - n**2 + 182.5j * k, -0.9], [n**2, 0.45 - k**2]]
        return max(np.linalg.eigvals(matrix), key=np.real)

    crossing = [j for j in range(1, 20) if rate(2.5, j).real > 0 > rate(4, j).real]
    exact = sorted((brentq(lambda a, j=j: rate(a, j).real, 2.5, 4), j) for j in crossing)
    diagram = crossdiff.follow_branches(path, "a", (2.5, 4))
    assert len(exact) > 3 and diagram.hopf_points == diagram.points
    assert [p.value for p in diagram.points] == pytest.approx([a for a, _ in exact], rel=1e-5)
    frequencies = [abs(rate(a, j).imag) for a, j in exact]
    assert [p.frequency for p in diagram.points] == pytest.approx(frequencies, rel=1e-5)
    assert diagram.branches[0].points[-1].stable and not diagram.warnings


@pytest.mark.slow
def test_eigenvalues_that_crowd_at_an_immobile_species_rate_give_a_verdict(case_file):
    equations = {"u": "laplace(u) + u - u^3/3 - v", "v": "0.08*(u + 0.7 - 0.8*v)"}
    found = crossdiff.steady(case_file(equations=equations, domain=interval(200)))
    assert found.stable and "crowd" in found.warnings[0]
    assert abs(found.eigenvalues[0] + 0.08 * 0.8) < 2 * found.eigenvalue_errors[0] < 0.01


def test_a_growing_domain_is_refused_by_name(case_file):
    path = case_file(SWIFT_HOHENBERG, domain=interval(1) | {"growth": "1 + t"})
    for command in (crossdiff.steady, lambda p: crossdiff.follow_branches(p, "r", (-1, 1))):
        with pytest.raises(crossdiff.InputError, match=r"\[domain\] growth"):
            command(path)
