"""Dispersion with drift, anisotropy, fourth order and constraints, and the modes that go with it."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import crossdiff
from analysis.wider_models import KLAUSMEIER, SWIFT_HOHENBERG, ring, torus
from crossdiff.analysis.dispersion import unstable_bands
from crossdiff.analysis.linearization import Linearization
from helpers import cli_json
from models import LI_WANG, WANG_MA, XU_FU, changed, interval, square

THREE_SPECIES = {
    "equations": {
        "u": "0.01*laplace(u) + 2*u - u^3 - 3*v - c*w",
        "v": "0.01*laplace(v) + 3*u - 1.5*v",
        "w": "20*laplace(w) + 10*(u - w)",
    },
    "parameters": {"c": 2},
    "domain": interval(4),
}


def klausmeier_rate(a, k, m=0.45, v=182.5):
    n = (a + math.sqrt(a**2 - 4 * m**2)) / (2 * m)
    values = np.linalg.eigvals([[-1 - n**2 + 1j * v * k, -2 * m], [n**2, m - k**2]])
    return values[values.real.argmax()]


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(0, 1), st.integers(0, 10**6))
def test_bands_are_where_a_dense_grid_of_the_pencil_finds_growth(evolving, slaved, seed):
    generator, size = np.random.default_rng(seed), evolving + slaved
    kinetics, drift = generator.normal(size=(2, size, size))
    kinetics[evolving:, evolving:] = -1
    diffusion = np.diag(10 ** generator.uniform(-2, 1, size))
    bands = unstable_bands(Linearization(kinetics, diffusion, slaved, drift[None]))
    mass = np.diag([1.0] * evolving + [0.0] * slaved)
    for k in np.geomspace(1e-2, 1e2, 120):
        rates = scipy.linalg.eigvals(kinetics + 1j * k * drift - k**2 * diffusion, mass)
        grows = rates[np.abs(rates) < 1e9].real.max() > 0
        assert grows == any(band.low < k**2 < band.high for band in bands)


@pytest.mark.parametrize(("rate", "length"), [(1, 1), (1e-9, 1e6), (1e8, 1e-7)])
def test_a_narrow_band_is_found_behind_a_slow_mode_in_any_units(analyze, rate, length):
    equations = {
        "u": "s*(1e-8*u - u - 2*h*laplace(u) - h^2*laplace(laplace(u)))",
        "v": "s*1e-7*(h*laplace(v) - v)",
    }
    (found,) = analyze(equations=equations, parameters={"s": rate, "h": length**2}).equilibria
    (band,) = found.bands
    edges = np.array([band.low, band.high]) * length**2 - 1
    assert edges == pytest.approx([-1e-4, 1e-4], rel=1e-6)
    assert band.rate == pytest.approx(1e-8 * rate, rel=1e-6)


@pytest.mark.slow
def test_inner_derivatives_never_show(case_file):
    document = cli_json(
        "analyze", case_file(SWIFT_HOHENBERG, domain=ring(20)), "--latex", "--no-plots"
    )
    (found,) = document["equilibria"]
    assert (found["state"], found["jacobian"], found["diffusion"]) == ({"u": 0}, [[-0.75]], [[-2]])
    assert found["unstable_band"] == pytest.approx([0.5, 1.5])
    assert [(m["label"], m["multiplicity"]) for m in found["modes"]] == [("3", 2)]
    assert "laplace" not in document["latex"] and "k^{4}" in document["latex"]


def test_klausmeiers_bands_move_uphill(analyze):
    found = analyze(KLAUSMEIER).positive[0]
    (band,) = found.bands
    best = minimize_scalar(lambda k: -klausmeier_rate(2, k).real, (0.1, 0.3, 0.6), tol=1e-12).x
    rate = klausmeier_rate(2, best)
    assert (band.fastest, band.rate) == pytest.approx((best**2, rate.real), rel=1e-6)
    assert (band.speed, *band.direction) == pytest.approx((-rate.imag / best, 1), rel=1e-6)
    assert band.speed > 0 and found.instability == "oscillatory"
    growing = [n for n in range(50) if klausmeier_rate(2, 2 * np.pi * n / 100).real > 0]
    assert [int(mode.label) for mode in found.modes] == growing
    assert found.unstable_modes == 2 * len(growing)


def test_scan_finds_the_onset_and_the_modes_of_travelling_bands(case_file):
    result = crossdiff.scan(case_file(KLAUSMEIER), "a", (2.5, 4))
    (onset,) = result.of_kind("wave")
    rates = [klausmeier_rate(onset.value, onset.wavenumber * s) for s in (0.9999, 1, 1.0001)]
    assert rates[1] == pytest.approx(-1j * onset.frequency, abs=1e-10)
    assert rates[0].real < 0 > rates[2].real
    assert onset.speed == pytest.approx(onset.frequency / onset.wavenumber)
    crossings = result.of_kind("mode-hopf")
    for point in crossings:
        k = 2 * np.pi * int(point.mode) / 100
        assert klausmeier_rate(point.value, k) == pytest.approx(-1j * k * point.speed, abs=1e-10)
    grow = [[klausmeier_rate(a, np.pi * n / 50).real > 0 for n in range(50)] for a in (2.5, 4)]
    assert len(crossings) == np.not_equal(*grow).sum() > 3


@pytest.mark.parametrize("velocity", [(-3, 4), pytest.param((2, -1, 2), marks=pytest.mark.slow)])
def test_the_fastest_wave_lies_along_an_oblique_slope(analyze, velocity):
    along = np.array(velocity) / np.linalg.norm(velocity)
    flow = f"dot(vec({', '.join(map(str, (182.5 * along).tolist()))}), grad(w))"
    equations = KLAUSMEIER["equations"] | {"w": f"a - w - w*n^2 + {flow}"}
    (band,) = analyze(KLAUSMEIER, equations=equations, domain=None).positive[0].bands
    rate = klausmeier_rate(2, k := math.sqrt(band.fastest))
    assert band.rate == pytest.approx(rate.real, rel=1e-9)
    assert band.speed * np.array(band.direction) == pytest.approx(-rate.imag / k * along, rel=1e-5)


@pytest.mark.parametrize(
    ("periodic", "term", "symbol"),
    [
        (["x", "y"], "0", lambda x, y: 0),
        (["y"], "0", lambda x, y: 0),
        ([], "dy(dy(u))", lambda x, y: -(y**2)),
        (["x"], "3*dx(u) + dx(dx(u))", lambda x, y: -(x**2)),
        (["x", "y"], "dx(dy(u)) + dy(u)", lambda x, y: -x * y),
    ],
)
def test_the_growing_modes_of_a_box_are_its_wave_vectors(analyze, periodic, term, symbol):
    domain = torus(20, 13) | {"periodic": periodic or False}
    (found,) = analyze(equations={"u": f"laplace(u) + {term} + 2*u"}, domain=domain).equilibria
    along = [
        np.arange(-30, 31) * 2 * np.pi / side if axis in periodic else np.arange(31) * np.pi / side
        for axis, side in zip("xy", (20, 13), strict=True)
    ]
    rates = [2 - x**2 - y**2 + symbol(x, y) for x, y in itertools.product(*along)]
    listed = [mode.growth_rate for mode in found.modes for _ in range(mode.multiplicity)]
    assert sorted(listed) == pytest.approx(sorted(rate for rate in rates if rate > 0))


@pytest.mark.parametrize(
    ("term", "domain"),
    [
        ("dx(u)", interval(5)),
        ("dx(dy(u))", square(5)),
        ("dx(dx(u))", {"shape": "disk", "radius": 3}),
    ],
)
def test_modes_that_are_no_plane_waves_are_not_counted(analyze, term, domain):
    result = analyze(equations={"u": f"laplace(u) + {term} + u"}, domain=domain)
    assert "no plane waves" in result.warnings[0]
    assert result.equilibria[0].bands and result.equilibria[0].unstable_modes is None


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("laplace(laplace(u)) + laplace(u) - u", "ill-posed"),
        ("dx(dx(u)) - 0.01*dy(dy(u)) - u", "ill-posed"),
        ("-laplace(u) - laplace(laplace(u)) - u", "Stable"),
        ("-dx(dx(dx(u))) - u*dx(u)", "Neutral"),
    ],
)
def test_the_highest_derivatives_decide_the_short_waves(analyze, equation, words):
    (found,) = analyze(equations={"u": equation}, equilibrium={"u": 1}).equilibria
    assert words in found.verdict and not found.bands


def test_the_product_rule_changes_nothing(case_file):
    kinetics = {"u": " + 0.1 - u + u^2*v", "v": "d*laplace(v) + 0.9 - u^2*v"}
    onsets = []
    for transport in (
        "laplace(u) + 0.1*div(u^2*grad(v))",
        "laplace(u) + 0.1*u^2*laplace(v) + 0.2*u*dot(grad(u), grad(v))",
        "laplace(u) + 0.1*laplace(u^2*v) - 0.2*v*u*laplace(u) - 0.2*v*grad(u)^2 - 0.2*u*grad(u)*grad(v)",
    ):
        tables = {"equations": kinetics | {"u": transport + kinetics["u"]}, "parameters": {"d": 9}}
        (onset,) = crossdiff.scan(case_file(tables), "d", (2, 30), orbits=False).of_kind("turing")
        form = onset.amplitude_equations
        onsets.append((onset.value, onset.wavenumber, onset.curvature, form.a, form.g, form.h))
    assert onsets[1:] == [pytest.approx(onsets[0], rel=1e-7)] * 2


@pytest.mark.slow
def test_the_plane_has_the_boundary_of_travelling_bands(case_file):
    path = case_file(changed(KLAUSMEIER), domain=None)
    (line,) = crossdiff.scan(path, "a", (1.5, 4), second=("v", (60, 200))).plane.curves["wave"]
    for a, v in line[::10]:
        top = minimize_scalar(
            lambda k, a=a, v=v: -klausmeier_rate(a, k, v=v).real, bounds=(0.2, 0.7)
        )
        assert top.fun == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"domain": interval(1) | {"growth": "1 + t"}}, r"\[domain\] growth.*Use `run`\."),
        ({"region": {"a": {"where": "x < 0.5", "u": {"value": 0}}}}, r"\[region\].*held.*`steady`"),
        ({"fields": {"K": "K.csv"}, "equations": {"u": "K - u"}}, r"\[fields\].*`steady`"),
    ],
)
def test_what_has_no_uniform_state_is_refused_by_name(case_file, tmp_path, tables, message):
    (tmp_path / "K.csv").write_text("x,K\n0,1\n1,2\n")
    base = {"equations": {"u": "laplace(u) - a*u"}, "parameters": {"a": 1}, "domain": interval(1)}
    path = case_file(base | tables)
    for command in (crossdiff.analyze, crossdiff.floquet, lambda c: crossdiff.scan(c, "a", (0, 1))):
        with pytest.raises(crossdiff.InputError, match=message):
            command(path)


def test_a_rate_that_levels_off_above_zero_is_not_ill_posed(analyze):
    equations = {"u": "3e-4*u - v", "v": "laplace(v) + dx(v) + 2*u - 2*v"}
    (found,) = analyze(equations=equations).equilibria
    assert found.unstable_band[1] == math.inf and "ill-posed" not in found.verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "scanned"),
    [
        (XU_FU, ("d2", (0.1, 2))),
        (LI_WANG, ("d21", (0, 1.5))),
        (changed(WANG_MA, d2=2), ("c", (0.5, 2))),
        (THREE_SPECIES, ("c", (0.5, 40))),
    ],
)
def test_a_constraint_that_feeds_nothing_back_changes_no_point(case_file, tables, scanned):
    """So the search by growth rates is held against the one by the pencil's eigenvalues."""
    plain, general = (
        crossdiff.scan(case_file(tables, constraints=more), *scanned, orbits=False)
        for more in (None, {"copy": "laplace(copy) + u - copy"})
    )
    assert [(p.kind, p.mode) for p in general.points] == [(p.kind, p.mode) for p in plain.points]
    assert len(plain.points) > 2
    for one, other in zip(plain.points, general.points, strict=True):
        numbers = [(p.value, p.k2 or 0, p.frequency or 0) for p in (one, other)]
        assert numbers[1] == pytest.approx(numbers[0], rel=1e-5)
        assert one.curvature is None or other.curvature == pytest.approx(one.curvature, rel=1e-4)
    assert [set(b.stability) for b in general.branches] == [
        set(b.stability) for b in plain.branches
    ]
