"""Kernels' transforms against their closed forms."""

import numpy as np
import pytest
import sympy
from scipy import special

from crossdiff.errors import InputError
from crossdiff.model.kernels import kernel_at
from crossdiff.model.kinks import fabs, fmax, step
from crossdiff.model.symbols import DISTANCE as r
from crossdiff.model.symbols import symbol

L = symbol("l")
K = np.geomspace(1e-4, 1e5, 300)
HAT, CUSP, BELL = step(1 - r / L), sympy.exp(-r / L), sympy.exp(-((r / L) ** 2))
KNOWN = [
    (HAT, 1, lambda k: 2 * np.sin(k) / k),
    (HAT, 2, lambda k: 2 * np.pi * special.j1(k) / k),
    (HAT, 3, lambda k: 4 * np.pi * special.spherical_jn(1, k) / k),
    (CUSP, 1, lambda k: 2 / (1 + k**2)),
    (CUSP, 2, lambda k: 2 * np.pi / (1 + k**2) ** 1.5),
    (CUSP, 3, lambda k: 8 * np.pi / (1 + k**2) ** 2),
    *((BELL, d, lambda k, d=d: np.pi ** (d / 2) * np.exp(-(k**2) / 4)) for d in (1, 2, 3)),
    (BELL - CUSP, 1, lambda k: np.pi**0.5 * np.exp(-(k**2) / 4) - 2 / (1 + k**2)),
    (fmax(1 - r / L, 0), 1, lambda k: np.sinc(k / 2 / np.pi) ** 2),
    (1 / (1 + (r / L) ** 2), 1, lambda k: np.pi * np.exp(-k)),
    ((1 + (r / L) ** 2) ** -1.5, 2, lambda k: 2 * np.pi * np.exp(-k)),
    (CUSP * (r / L) ** -0.9, 1, lambda k: 2 * special.gamma(0.1) * ((1 + 1j * k) ** -0.1).real),
    (CUSP * L / r, 2, lambda k: 2 * np.pi / np.hypot(1, k)),
    (CUSP * L / r, 3, lambda k: 4 * np.pi / (1 + k**2)),
    (step(0.01 - fabs(r / L - 3)), 1, lambda k: 4 * np.cos(3 * k) * np.sin(0.01 * k) / k),
    (CUSP**-1 / (1 + 1 / CUSP) ** 2, 1, lambda k: np.pi * k / np.sinh(np.minimum(np.pi * k, 700))),
]


@pytest.mark.parametrize(("shape", "dimension", "exact"), KNOWN)
def test_the_transform_is_the_known_one_in_any_units(shape, dimension, exact):
    for length in (1.0, *10 ** np.random.default_rng(0).uniform(-6, 6, 2)):
        kernel = kernel_at(shape, {"l": length}, dimension)
        found = kernel.transform([0, *K / length]) / length**dimension
        expected = exact(np.append(1e-14, K))
        assert found == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
        assert kernel.mass == pytest.approx(found[0] * length**dimension, rel=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_derivatives_by_the_square_of_the_wavenumber(dimension):
    kernel, k = kernel_at(BELL, {"l": 1}, dimension), np.linspace(0, 30, 61)
    for order in (1, 2):
        exact = np.pi ** (dimension / 2) * np.exp(-(k**2) / 4) * (-0.25) ** order
        assert kernel.transform(k, order) == pytest.approx(exact, abs=1e-10)


def test_the_reach_holds_all_but_a_share():
    assert kernel_at(HAT, {"l": 0.3}, 2).reach() == pytest.approx(0.3)
    assert kernel_at(CUSP, {"l": 2}, 1).reach(1e-6) == pytest.approx(2 * np.log(1e6), rel=0.05)


@pytest.mark.parametrize(
    ("shape", "dimension", "fault"),
    [
        (1 / (1 + r**2), 2, "not integrable over long distances"),
        (sympy.exp(r), 1, "not integrable over long distances"),
        (sympy.exp(-r) / r, 1, "not integrable at distance 0"),
        (sympy.sqrt(r - 1), 1, "no finite value"),
        (sympy.exp(-r) / fabs(r - 1.5), 1, "cannot be integrated near distance 1.5"),
    ],
)
def test_a_kernel_without_a_transform_is_refused(shape, dimension, fault):
    with pytest.raises(InputError, match=fault):
        kernel_at(shape, {}, dimension)


def test_a_kernel_that_is_cut_off_need_not_decay():
    assert kernel_at(r, {}, 1, cut_off=3).mass == pytest.approx(9)
