"""Characteristic roots, against Lambert's function and the argument principle."""

import numpy as np
import pytest
from scipy.special import lambertw

import crossdiff
from crossdiff.analysis.delay_loop import Loop
from crossdiff.analysis.roots import rightmost

LINE = {"shape": "interval", "size": "pi"}


def lambert_roots(a, b, lag):
    """Of λ = a + b exp(-λ lag), by descending real part."""
    return np.sort(a + lambertw(b * lag * np.exp(-a * lag), np.arange(-60, 60)) / lag)[..., ::-1]


@pytest.mark.parametrize(("count", "thorough"), [(1, False), (4, True)])
def test_scalar_equations_over_many_scales(count, thorough):
    draw, size = np.random.default_rng(0), (80, 1)
    a = 10 ** draw.uniform(-2, 2, size) * draw.choice([-1, -1, 0.05], size)
    b = 10 ** draw.uniform(-2, 1.3, size) * draw.choice([1, -1], size)
    lags = 10 ** draw.uniform(-3, 0.6, size)
    found = rightmost(
        Loop(np.hstack([a, b, 1 + 0 * a, 0 * a]).reshape(-1, 2, 2), lags), count, thorough
    )
    exact = lambert_roots(a, b, lags)
    assert found.is_decided.all()
    assert found.values[:, :count].real == pytest.approx(exact[:, :count].real, rel=1e-9)
    if thorough:
        assert found.is_complete.all()
        assert ((found.values.real > 0).sum(axis=1) == (exact.real > 0).sum(axis=1)).all()


def test_systems_with_two_delays_have_as_many_growing_roots_as_the_argument_principle_counts():
    draw = np.random.default_rng(1)
    for _ in range(12):
        a, b = (
            draw.normal(size=(3, 3)) + 1j * np.diag(draw.normal(size=3)),
            2 * draw.normal(size=(3, 2)),
        )
        lags, units = draw.uniform(0, 4, 2), 10 ** draw.uniform(-6, 6, 5)
        rates = 1j * np.sinh(np.linspace(-9, 9, 20001))[:, None, None]
        matrices = rates * np.eye(3) - a - (b * np.exp(-rates * lags)) @ np.eye(2, 3)
        phase = np.unwrap(np.angle(np.linalg.det(matrices / (rates + 1))))
        matrix = np.block([[a, b], [np.eye(2, 3), np.zeros((2, 2))]]) * units / units[:, None]
        found = rightmost(Loop(matrix[None], lags[None]), thorough=True)
        assert (found.values.real > 0).sum() == round((phase[0] - phase[-1]) / (2 * np.pi))


def test_each_mode_of_hutchinsons_equation(analyze):
    (found,) = analyze(equations={"u": "laplace(u) + 2.5*u*(1 - u(t - 1))"}, domain=LINE).positive
    assert (found.type, found.unstable_modes, found.jacobian) == ("unstable focus", 2, ((-2.5,),))
    assert [mode.label for mode in found.roots[:6]] == list("012345")
    for mode in found.roots:
        exact = lambert_roots(-mode.k2, -2.5, 1)[:6]
        assert mode.complete
        assert sorted(mode.roots, key=np.imag) == pytest.approx(sorted(exact, key=np.imag))


@pytest.mark.parametrize(("memory", "stable"), [(0.8, True), (1.2, False)])
def test_memory_that_outweighs_diffusion_makes_all_short_waves_grow(analyze, memory, stable):
    equations = {"u": f"laplace(u) + {memory}*div(u*grad(u(t - 1))) + u*(1 - u)"}
    (found,) = analyze(equations=equations, domain=LINE).positive
    assert found.stable_on_domain is stable
    assert ("Infinitely many modes grow" in found.verdict) is not stable
    exact = lambert_roots(-5, -4 * memory, 1)[0]
    assert found.roots[2].roots[0].real == pytest.approx(exact.real)


@pytest.mark.slow
def test_a_delay_with_a_kernel_drift_and_a_constraint(analyze):
    (found,) = analyze(
        equations={"u": "0.1*laplace(u) - dx(u) + u*(1 - convolve(exp(-distance)/2, c(t - 2)))"},
        constraints={"c": "laplace(c) + u - c"},
        domain={"shape": "interval", "size": "4*pi", "periodic": True},
    ).positive
    for mode in found.roots[1:4]:
        k2 = mode.k2
        exact = lambert_roots(-0.1 * k2 - 1j * k2**0.5, -1 / (1 + k2) ** 2, 2)
        assert mode.roots[:3] == pytest.approx(exact[:3])


def test_a_conserved_mass_does_not_decide(analyze):
    (found,) = analyze(
        equations={"u": "v - u(t - 1)", "v": "u(t - 1) - v"}, equilibrium={"u": 1, "v": 3}
    ).positive
    assert found.state == pytest.approx({"u": 2, "v": 2})
    assert found.stable_without_diffusion
    assert found.eigenvalues[0].real == pytest.approx(lambert_roots(-1, -1, 1)[0].real)


def test_a_neutral_equation_is_refused(analyze):
    with pytest.raises(crossdiff.InputError, match="its own past"):
        analyze(equations={"u": "1 - c"}, constraints={"c": "u + c(t - 1)/2 - c"})
