"""The dispersion relation and the onsets with kernels, means and integrals."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j1

import crossdiff

RING = {"shape": "interval", "size": 2, "periodic": True}
TOP_HAT = {
    "equations": {"u": "D*laplace(u) + u*(1 - convolve(K, u))"},
    "kernels": {"K": "heaviside(w/2 - distance)"},
    "parameters": {"D": 0.002, "w": 1},
    "domain": RING,
}


def test_the_onset_of_a_top_hat_and_its_curvature(case_file):
    (onset,) = crossdiff.scan(case_file(TOP_HAT), "D", (0.002, 0.004)).of_kind("turing")
    assert (onset.value, onset.wavenumber) == pytest.approx((0.0029691238, 8.1562995), rel=1e-7)
    # By hand, for u = 1 + A cos kx + A² (u₀ + u₂ cos 2kx).
    k = onset.wavenumber
    first, second = np.sinc(np.array([1, 2]) * k / (2 * np.pi))
    mean, double = -first / 2, -first / 2 / (4 * onset.value * k**2 + second)
    cubic = mean * (1 + first) + double * (first + second) / 2
    assert onset.curvature == pytest.approx(-cubic / k**2, rel=1e-6)


@pytest.mark.slow
def test_the_onset_in_a_kernels_width(case_file):
    """With w, the kernel's integral changes the state too. Lengths scale as w, and D as w²."""
    path = case_file(TOP_HAT)
    (onset,) = crossdiff.scan(path, "w", (0.78, 0.86)).of_kind("turing")
    (by_d,) = crossdiff.scan(path, "D", (0.002, 0.004)).of_kind("turing")
    w = (0.002 / 0.0029691238) ** 0.5
    assert (onset.value, onset.state["u"]) == pytest.approx((w, 1 / w), rel=1e-7)
    assert onset.curvature == pytest.approx(-by_d.curvature * w**3 / (2 * by_d.value), rel=1e-5)


def test_a_mean_acts_on_the_uniform_mode_only(analyze):
    (found,) = analyze(
        equations={"u": "laplace(u) + 5*u - 7*mean(u)"}, domain={"shape": "interval", "size": "pi"}
    ).equilibria
    assert found.eigenvalues == pytest.approx([-2])
    assert [mode.growth_rate for mode in found.modes] == pytest.approx([4, 1])
    assert found.unstable_band == pytest.approx((0, 5))


def test_a_kernel_has_the_transform_of_the_domains_dimension(analyze):
    """Attraction by a kernel whose transform in the plane is 2π/(1 + k²)^(3/2)."""
    tables = {"domain": {"shape": "rectangle", "size": [5, 4]}}
    equation = 'laplace(u) - div(u*grad(convolve(exp(-distance), u, "reflect"))) + u*(1 - u)/10'
    (found,) = analyze(tables, equations={"u": equation}).positive

    def rate(k2):
        return k2 * (2 * np.pi / (1 + k2) ** 1.5 - 1) - 0.1

    assert found.unstable_band == pytest.approx((brentq(rate, 0, 1), brentq(rate, 1, 9)))
    assert [mode.label for mode in found.modes] == ["(1,0)", "(0,1)", "(1,1)", "(2,0)", "(2,1)"]
    assert [m.growth_rate for m in found.modes] == pytest.approx([rate(m.k2) for m in found.modes])


def test_a_kernel_that_is_cut_off_leaves_no_uniform_state(analyze):
    result = analyze(TOP_HAT, domain=RING | {"periodic": False})
    (found,) = result.positive
    assert "no uniform state" in result.warnings[0] and '"reflect"' in result.warnings[0]
    assert found.stable_on_domain is None and found.instability == "stationary"


def test_latex_has_each_inputs_factor(case_file):
    equation = "D*laplace(u) + u*(2 - convolve(K, u(t - 3))) - integral(u)/2"
    text = crossdiff.analyze(case_file(TOP_HAT, equations={"u": equation}), latex=True).latex
    for part in (r"\ast u\left(t - 3", r"\hat{K}_{1}(k)", r"e^{- 3 \lambda}", r"\delta_{k,0}"):
        assert part in text


@pytest.mark.slow
def test_an_exponential_kernel_acts_as_the_constraint_that_it_solves(case_file):
    equation = "laplace(u) - chi*div(u*grad({})) + u*(1 - u)"
    tables = {"parameters": {"chi": 1}, "domain": {"shape": "interval", "size": 3}}
    by_kernel = {"equations": {"u": equation.format('convolve(exp(-distance), u^3, "reflect")')}}
    by_constraint = {
        "equations": {"u": equation.format("c")},
        "constraints": {"c": "laplace(c) + 2*u^3 - c"},
    }
    one, other = (
        [
            (point.value, point.curvature)
            for point in crossdiff.scan(case_file(tables, **terms), "chi", (0.5, 1.2)).points
        ]
        for terms in (by_kernel, by_constraint)
    )
    assert len(one) == 3
    assert np.array(one) == pytest.approx(np.array(other), rel=1e-6)


@pytest.mark.slow
def test_hexagons_under_a_kernel_with_a_delay(case_file):
    """A delay changes only how fast a steady pattern grows: by 1/(1 - τ K̂) here."""
    tables = {
        "kernels": {"K": "4/pi*heaviside(1/2 - distance)"},
        "parameters": {"D": 0.001},
        "domain": {"shape": "rectangle", "size": [0.7, 0.5], "periodic": True},
    }
    (prompt,), (late,) = (
        crossdiff.scan(
            case_file(tables, equations={"u": f"D*laplace(u) + u*(1 - convolve(K, {u}))"}),
            "D",
            (0.0012, 0.0014),
        ).of_kind("turing")
        for u in ("u", "u(t - 1)")
    )
    k, one, other = prompt.wavenumber, prompt.amplitude_equations, late.amplitude_equations
    transform = 4 * j1(k / 2) / k
    assert prompt.value == pytest.approx(-transform / k**2)
    assert (one.sigma, one.a) == pytest.approx((-(k**2), -2 * transform))
    slowed = np.array([one.sigma, one.a, one.g]) / (1 - transform)
    assert (other.sigma, other.a, other.g) == pytest.approx(tuple(slowed), rel=1e-4)
