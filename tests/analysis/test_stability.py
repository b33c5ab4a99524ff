"""The stability of uniform states, with and without diffusion."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossdiff.analysis.dispersion import bialternate, growth_rate, unstable_bands
from crossdiff.analysis.linearization import Linearization
from helpers import refusal
from models import FARSHID_1, FARSHID_2, LI_WANG, MA_MENG, WANG_MA, XU_FU, changed, interval, square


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
