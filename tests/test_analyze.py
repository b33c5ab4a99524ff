"""Equilibria and dispersion, against the reference values and closed forms."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import crossdiff
from crossdiff.analysis.dispersion import bialternate, growth_rate, unstable_bands
from crossdiff.analysis.modes import box_modes
from crossdiff.analysis.uniform import Linearization
from crossdiff.model.latex import equations_in_latex
from helpers import ROOT, cli, cli_json, refusal, script
from models import FARSHID_1, FARSHID_2, LI_WANG, MA_MENG, WANG_MA, XU_FU, changed, interval, square


@pytest.fixture
def analyze(case_file):
    return lambda base=None, **tables: crossdiff.analyze(case_file(base, **tables))


def states(found):
    return np.array([list(e.state.values()) for e in found])


@pytest.mark.parametrize(
    ("tables", "state"),
    [
        (FARSHID_1, (0.025, 1.25)),
        (FARSHID_2, (0.4285714, 5.4223602)),
        (LI_WANG, (7.5, 46.333333)),
        (changed(MA_MENG, b=0.5), (1.0552832, 0.0612490)),
        (MA_MENG, (3.2367064, 1.7382180)),
        (WANG_MA, (0.1892861, 0.3244051)),
        (changed(WANG_MA, c=1.5), (0.2829012, 0.4024176)),
        (XU_FU, (0.2219676, 0.5636924)),
    ],
)
def test_the_papers_equilibria(analyze, tables, state):
    result = analyze(tables)
    assert result.method == "elimination"
    assert states(result.positive) == pytest.approx(np.array([state]), rel=1e-6)


def test_boundary_equilibria_are_all_there(analyze):
    assert states(analyze(WANG_MA).equilibria)[:3] == pytest.approx(
        np.array([(0, 0), (0, 1 / 6), (1, 0)])
    )
    extinct = analyze(changed(MA_MENG, m=0.95))
    assert not extinct.positive and "No positive equilibrium" in extinct.summary
    assert (extinct.equilibria[-1].state, extinct.equilibria[-1].type) == (
        {"u": 11, "v": 0},
        "stable node",
    )


def test_ma_and_mengs_stability_findings(analyze):
    for eta in (0.001, 0.075, 0.076, 0.8):
        assert analyze(changed(MA_MENG, b=0.5, eta=eta)).positive[0].type == "stable node"
    assert analyze(MA_MENG).positive[0].stable_without_diffusion
    assert analyze(changed(MA_MENG, eta=0.775)).positive[0].state["v"] == pytest.approx(
        1.159491, rel=1e-6
    )


@pytest.mark.parametrize(
    ("tables", "band", "modes", "rate"),
    [
        (FARSHID_1, (0.00358387, 0.7196226), 157, 0.8763723),
        (FARSHID_2, (0.00090259, 0.2212814), 194, 0.3351678),
        (LI_WANG, (0.2351915, 0.6546546), None, None),
        (changed(MA_MENG, eta=0.3, d21=1), (0.0803038, 1.8828184), None, None),
    ],
)
def test_the_papers_unstable_bands(analyze, tables, band, modes, rate):
    (found,) = analyze(tables).positive
    assert found.unstable_band == pytest.approx(band, rel=1e-5)
    assert found.instability == "stationary"
    if modes:
        assert (found.unstable_modes, found.max_growth_rate) == (
            modes,
            pytest.approx(rate, rel=1e-6),
        )


@pytest.mark.parametrize(
    "tables",
    [
        changed(FARSHID_2, mu=8e-4),
        changed(WANG_MA, c=1.5),
        *(changed(MA_MENG, b=b, d_u=0.01, d_v=1.2, eta=0.44) for b in (0.05, 0.5)),
    ],
)
def test_the_papers_cases_without_a_band(analyze, tables):
    (found,) = analyze(tables).positive
    assert found.unstable_band is None and found.max_growth_rate < 0


def test_wang_and_mas_true_turing_case(analyze):
    (stable,) = analyze(changed(WANG_MA, c=1.5, d2=1e4)).positive
    assert stable.jacobian[0][0] == pytest.approx(0.0074807, abs=1e-7)
    assert (
        stable.stable_on_domain and stable.unstable_band and "no mode in the band" in stable.verdict
    )
    mode = analyze(changed(WANG_MA, c=1.2)).positive[0].modes[0]
    assert (mode.label, mode.growth_rate) == ("1", pytest.approx(0.0149947, abs=1e-7))


def test_the_role_of_cross_diffusion(analyze):
    driven = changed(MA_MENG, eta=0.3, d21=1)
    wide, narrowed = (analyze(changed(driven, d12=d12)).positive[0] for d12 in (0, 0.02))
    assert wide.cross_diffusion == "causes the instability"
    assert np.diff(narrowed.unstable_band) < np.diff(wide.unstable_band)
    assert analyze(FARSHID_1).positive[0].cross_diffusion == "is not needed for it"
    assert analyze(XU_FU).positive[0].cross_diffusion is None


@pytest.mark.parametrize(("d2", "sigma"), [(0.25, 0), (0.4, 1), (0.75, 2), (1, 3)])
def test_the_index_counts_xu_and_fus_crossings(analyze, d2, sigma):
    (found,) = analyze(changed(XU_FU, d2=d2)).positive
    assert (found.sigma, found.index) == (sigma, (-1) ** sigma)


def test_three_positive_equilibria_of_wang_and_ma(analyze):
    a, b, c, d, e, m = 0.9, 40, 2, 0.3, 0.01, 20
    u = np.polynomial.Polynomial([0, 1])
    v = (u + e) / d  # on the predator's nullcline, the prey's equation is a cubic
    roots = ((1 - u) * (1 + b * u) * (1 + c * v) - m * v * (1 + a * u)).roots()
    found = analyze(changed(WANG_MA, a=a, b=b, c=c, d=d, e=e, m=m)).positive
    assert states(found)[:, 0] == pytest.approx(roots, rel=1e-10)
    assert found[1].type == "saddle"


@settings(max_examples=15)
@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=4, unique=True))
def test_every_root_is_found_however_close(tmp_path_factory, numerators):
    from helpers import write_case

    roots = sorted(1 + n * 1e-8 for n in numerators)
    product = "*".join(f"(u - {root!r})" for root in roots)
    path = write_case(
        tmp_path_factory.mktemp("roots"),
        equations={"u": f"{product}/(1 + v) + v - u^2", "v": "u^2 - v"},
    )
    assert states(crossdiff.analyze(path).equilibria)[:, 0] == pytest.approx(roots, rel=1e-14)


def test_three_competitors_have_all_eight_equilibria(analyze):
    matrix = np.array([[1, 0.2, 0.4], [0.3, 1, 0.1], [0.2, 0.5, 1]])
    equations = {
        s: f"laplace({s}) + {s}*(1 - {a}*x - {b}*y - {c}*z)"
        for s, (a, b, c) in zip("xyz", matrix, strict=True)
    }
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=3)):
        expected.append(np.zeros(3))
        expected[-1][present] = np.linalg.solve(
            matrix[np.ix_(present, present)], np.ones(present.sum())
        )
    found = analyze(equations=equations).equilibria
    assert np.array(sorted(map(tuple, states(found)))) == pytest.approx(
        np.array(sorted(map(tuple, expected)))
    )
    assert [e.stable_without_diffusion for e in found] == [False] * 7 + [True]


def test_a_search_takes_over_when_elimination_runs_out_of_time(analyze, monkeypatch):
    ring = {
        "u": "3.1/(1 + w^3) - u",
        "v": "2.7/(1 + u^3) - v + w/100",
        "w": "2.1/(1 + v^3) - w + pi*u/100",
    }
    exact = analyze(equations=ring)
    monkeypatch.setattr("crossdiff.analysis.polynomial._MOST_SECONDS", 1e-3)
    searched = analyze(equations=ring)
    assert (exact.method, searched.method) == ("elimination", "search")
    assert states(searched.equilibria) == pytest.approx(states(exact.equilibria), rel=1e-9)


def test_kinetics_that_are_not_rational_are_searched_and_say_so(analyze):
    result = analyze(equations={"u": "u*(1 - u/4) - v*(1 - exp(-u))", "v": "v*(1 - exp(-u) - 0.5)"})
    u = math.log(2)
    assert result.method == "search" and "may miss" in result.summary
    assert states(result.equilibria) == pytest.approx(
        np.array([(0, 0), (4, 0), (u, 2 * u * (1 - u / 4))])
    )


@pytest.mark.parametrize("rate", ["u*v - v", "exp(u)*v - 2*v"])
def test_a_line_of_equilibria_is_stated_and_not_classified(analyze, rate):
    result = analyze(equations={"u": f"-({rate})", "v": rate})
    assert "line or surface" in result.summary and not result.positive


@pytest.mark.parametrize(
    ("equations", "kind"),
    [
        ({"u": "u*(1 - v)", "v": "v*(u - 1)"}, "centre"),
        ({"u": "-(u^2 - 2)^2"}, "degenerate"),
        ({"u": "-sqrt(u)"}, "not differentiable"),
    ],
)
def test_a_degenerate_point_gets_no_verdict(analyze, equations, kind):
    found = analyze(equations=equations, domain=interval(1)).equilibria[-1]
    assert (found.type, found.stable_without_diffusion, found.stable_on_domain, found.index) == (
        kind,
        None,
        None,
        None,
    )


def test_what_the_theory_does_not_cover_is_said(analyze, case_file):
    for term in ("x", "sin(t)"):
        assert "vary in" in refusal(
            "analyze", case_file(equations={"u": f"{term} - u"}, domain=interval(1))
        )
    held = analyze(XU_FU, boundary={"left": {"u": {"value": 0}}})
    assert "not all zero flux" in held.warnings[0]
    assert held.positive[0].stable_on_domain is held.positive[0].unstable_modes is None
    assert "ill-posed" in analyze(changed(LI_WANG, d12=1)).positive[0].verdict
    assert "not counted" in analyze(FARSHID_1, domain=square(1e6)).positive[0].verdict


def test_an_activator_that_does_not_move_has_a_band_without_end(analyze):
    (found,) = analyze(changed(XU_FU, d1=0)).positive
    assert (
        found.unstable_band[1] == math.inf
        and found.stable_on_domain is False
        and found.unstable_modes is None
    )


@given(st.integers(2, 4), st.integers(0, 10**6))
def test_bands_are_where_a_dense_grid_finds_growth(size, seed):
    generator = np.random.default_rng(seed)
    linear = Linearization(
        generator.normal(size=(size, size)), np.diag(10 ** generator.uniform(-2, 1, size))
    )
    k2, bands = np.geomspace(1e-3, 1e4, 700), unstable_bands(linear)
    inside = sum(((band.low < k2) & (k2 < band.high) for band in bands), np.zeros(700, bool))
    assert (inside == (growth_rate(linear, k2) > 0)).all()
    sums = [a + b for a, b in itertools.combinations(np.linalg.eigvals(linear.kinetics), 2)]
    assert np.linalg.det(bialternate(linear.kinetics)) == pytest.approx(
        np.prod(sums).real, abs=1e-9
    )


def test_modes_of_a_cube_have_their_multiplicities():
    assert [(round(m.k2), m.multiplicity) for m in box_modes([np.pi] * 3, 9)[:9]] == [
        (0, 1), (1, 3), (2, 3), (3, 1), (4, 3), (5, 6), (6, 3), (8, 3), (9, 6),
    ]  # fmt: skip


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_modes_of_a_mesh_file_are_those_of_its_shape(case_file, ranks):
    path = case_file(FARSHID_1, domain={"mesh": str(ROOT / "meshes/square-16pi.msh")})
    found = cli_json("analyze", path, "--no-plots", ranks=ranks)["equilibria"][-1]
    assert (found["unstable_modes"], found["max_growth_rate"]) == (
        157,
        pytest.approx(0.8763723, rel=1e-6),
    )


@pytest.mark.parametrize("shape", ["disk", "sphere"])
def test_the_closed_forms_of_round_shapes_agree_with_slepc(shape):
    from crossdiff.analysis import modes
    from crossdiff.case.case import Domain
    from crossdiff.space.laplacian import Laplacian
    from crossdiff.space.runtime import MPI
    from crossdiff.space.space import Space

    exact = [m.k2 for m in getattr(modes, f"{shape}_modes")(2, 12) for _ in range(m.multiplicity)]
    computed = Laplacian(Space(Domain(shape, (2,), cells=(12,), degree=3), MPI.COMM_SELF)).lowest(
        16
    )[0]
    assert computed == pytest.approx(exact[:16], rel=3e-4)


def test_the_command_has_its_keys_its_figure_and_its_latex(case_file, tmp_path):
    path = case_file(XU_FU)
    found = cli_json("analyze", path, "--latex", "--out", "out")["equilibria"][-1]
    assert {
        "state",
        "stable_without_diffusion",
        "stable_on_domain",
        "unstable_band",
        "max_growth_rate",
    } <= set(found)
    assert np.shape(found["eigenvalues"]) == (2, 2) and found["unstable_modes"] == 2
    assert (tmp_path / "out/dispersion.png").stat().st_size > 10_000
    tex = (tmp_path / "out/analysis.tex").read_text()
    assert r"D_{22} = d_{2}" in tex and r"\lambda^{2}" in tex and "0.2219676" in tex
    assert cli("analyze", path, "--no-plots", ranks=2).stdout.count("Turing-unstable") == 1


def test_names_are_typeset_as_names(case_file):
    case = crossdiff.load_case(
        case_file(
            equations={"udot": "α1*laplace(udot) - div(input*udot*grad(udot))"},
            parameters={"α1": 1, "input": 2},
        )
    )
    (line,) = equations_in_latex(case.model)
    assert r"\alpha_{1}" in line and r"\mathrm{udot}" in line and r"\input" not in line
    MathTextParser("path").parse(f"${line}$")


def test_analysis_without_a_mesh_starts_neither_mpi_nor_vtk(case_file):
    code = f"""
import sys, crossdiff
case = {str(case_file(WANG_MA))!r}
crossdiff.analyze(case, "out"), crossdiff.scan(case, "c", (1, 1.3), "out"), crossdiff.floquet(case, "out")
print([name for name in ("mpi4py", "petsc4py", "dolfinx", "vtkmodules") if name in sys.modules])"""
    assert script(code).strip() == "[]"
