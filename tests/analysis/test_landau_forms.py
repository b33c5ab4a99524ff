"""Normal forms with gradient terms, against small patterns that Fourier collocation solves for."""

import numpy as np
import pytest
from scipy.optimize import root

import crossdiff
from analysis.wider_models import (
    CAHN_HILLIARD,
    KLAUSMEIER,
    KURAMOTO_SIVASHINSKY,
    MINIMAL_KELLER_SEGEL,
    SWIFT_HOHENBERG,
    ring,
)
from models import changed, interval

NODES = 15


def curvature_by_collocation(point, equations, amplitude, evolving, mass=None):
    """`equations(P, d, *fields)`, with d(u, n) the n-th derivative. `mass(P)` is the first's mean."""
    phases = 2 * np.pi * np.arange(NODES) / NODES
    factors = 1j * np.sqrt(point.k2) * np.fft.fftfreq(NODES, 1 / NODES)
    state = np.array([*point.state.values()])[:, None]

    def d(u, order=1):
        return np.fft.ifft(factors**order * np.fft.fft(u)).real

    def residual(unknowns, size):
        value, speed = unknowns[0] - 1, unknowns[1] - 1  # off zero, where differences would vanish
        fields = state + size * unknowns[2:].reshape(-1, NODES)
        rates = np.array(equations(value, d, *fields))
        rates[:evolving] += speed * d(fields[:evolving])
        first = 2 * np.mean(fields[0] * np.exp(-1j * phases)) - size
        if mass:
            rates[0] += fields[0].mean() - mass(value) - rates[0].mean()
        return np.append(rates, [first.real, first.imag]) / size

    shape = np.array(point.eigenvector or np.ones(len(state))).conj()
    waves = np.outer(shape / shape[0], np.exp(1j * phases)).real
    guess, found = np.append([1 + point.value, 1 + (point.speed or 0)], waves), []
    for size in (amplitude, amplitude / 2):
        guess = root(residual, guess, (size,), "lm", tol=1e-14).x
        assert np.abs(residual(guess, size)).max() < 1e-8
        found.append((guess[0] - 1 - point.value) / size**2)
    return (4 * found[1] - found[0]) / 3


GRADIENTS = {
    "equations": {
        "u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) + dx(u)^2 + u*laplace(u) "
        "+ dx(dx(u)^3) + 0.3*dx(u) + u*dx(u) + 0.2*dx(dx(dx(u))) + u*laplace(u)^2"
    },
    "parameters": {"r": 0},
    "domain": ring(6),
    "signed": True,
}


def gradients(r, d, u):
    linear = r * u - u - 2 * d(u, 2) - d(u, 4) + 0.3 * d(u) + 0.2 * d(u, 3)
    return [linear + d(u) ** 2 + u * d(u, 2) + d(d(u) ** 3) + u * d(u) + u * d(u, 2) ** 2]


def klausmeier(a, d, w, n):
    return [a - w - w * n**2 + 182.5 * d(w), w * n**2 - 0.45 * n + d(n, 2)]


def keller_segel(chi, d, u, c):
    return [d(u, 2) - chi * d(u * d(c)), d(c, 2) - c + u]


def cahn_hilliard(m, d, u):
    return [d(u**3 - u - 0.01 * d(u, 2), 2)]


def kuramoto(nu, d, u):
    return [-d(u, 2) - nu * d(u, 4) - u * d(u)]


@pytest.mark.parametrize(
    ("tables", "scanned", "kind", "equations", "amplitude", "mass"),
    [
        (KLAUSMEIER, ("a", (3.2, 3.3)), "wave", klausmeier, 1e-3, None),
        (GRADIENTS, ("r", (-0.1, 0.1)), "wave", gradients, 1e-2, None),
        (GRADIENTS, ("r", (-0.1, 0.1)), "mode-hopf", gradients, 1e-2, None),
        (MINIMAL_KELLER_SEGEL, ("chi", (1, 1.1)), "mode", keller_segel, 5e-2, lambda _: 2),
        (CAHN_HILLIARD, ("m", (0.5, 0.56)), "mode", cahn_hilliard, 5e-3, lambda m: m),
        (KURAMOTO_SIVASHINSKY, ("nu", (0.9, 1.1)), "mode", kuramoto, 0.1, lambda _: 0),
    ],
)
def test_curvatures(case_file, tables, scanned, kind, equations, amplitude, mass):
    point = crossdiff.scan(case_file(tables), *scanned).of_kind(kind)[0]
    expected = curvature_by_collocation(point, equations, amplitude, len(tables["equations"]), mass)
    assert point.curvature == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("q", [0, 0.5])
def test_swift_hohenbergs_onset_and_its_amplitude_equations(case_file, q):
    (onset,) = crossdiff.scan(case_file(changed(SWIFT_HOHENBERG, q=q)), "r", (-0.5, 0.5)).points
    g, form = 3 - 38 * q**2 / 9, onset.amplitude_equations
    assert onset.kind == "turing" and onset.value == pytest.approx(0, abs=1e-12)
    assert (onset.wavenumber, onset.curvature) == pytest.approx((1, g / 4), rel=1e-6)
    assert (form.sigma, form.a, form.g, form.h) == pytest.approx(
        (1, 2 * q, g, 6 - 5 * q**2), rel=1e-6
    )


@pytest.mark.slow
def test_anisotropy_picks_the_stripes_direction(case_file):
    equation = SWIFT_HOHENBERG["equations"]["u"] + " + 0.5*dx(dx(u))"
    path = case_file(
        SWIFT_HOHENBERG, equations={"u": equation}, domain=None, parameters={"r": 0, "q": 0}
    )
    tables = {"equations": {"u": equation + " + 0*dy(u)"}}
    (onset,) = crossdiff.scan(case_file(SWIFT_HOHENBERG | tables), "r", (-0.2, 0.2)).points
    assert (onset.value, onset.wavenumber, *onset.direction) == pytest.approx(
        (0, 1, 0, 1), abs=1e-7
    )
    assert onset.amplitude_equations is None and "hexagons do not apply" in onset.verdict
    (onset,) = crossdiff.scan(path, "r", (0, 0.9)).points
    assert (onset.value, onset.k2) == pytest.approx((1 - 0.75**2, 0.75))


@pytest.mark.parametrize(
    ("term", "periodic", "words"),
    [("u*dx(u)", False, "meets the walls"), ("dx(u)^2", True, "changes the mass")],
)
def test_a_form_without_a_meaning_is_not_given(case_file, term, periodic, words):
    equations = {"u": f"-laplace(u) - nu*laplace(laplace(u)) - {term}"}
    domain = {"shape": "interval", "size": "2*pi" if periodic else "pi", "periodic": periodic}
    path = case_file(
        KURAMOTO_SIVASHINSKY, equations=equations, domain=domain, initial={"u": 0}, signed=True
    )
    (point,) = crossdiff.scan(path, "nu", (0.9, 1.1)).points
    assert point.value == pytest.approx(1) and point.curvature is None and words in point.verdict


@pytest.mark.parametrize(
    ("domain", "words", "curvature"),
    [(ring("2*pi"), "Travelling", 1), (interval("pi"), "Standing", 3 / 4)],
)
def test_the_waves_of_a_ginzburg_landau_equation(case_file, domain, words, curvature):
    equations = {
        "u": "r*u - v - laplace(laplace(u)) - (u^2 + v^2)*(u - 2*v)",
        "v": "r*v + u - laplace(laplace(v)) - (u^2 + v^2)*(v + 2*u)",
    }
    path = case_file(equations=equations, parameters={"r": 1}, domain=domain)
    (point,) = crossdiff.scan(path, "r", (0.9, 1.1), orbits=False).points
    assert (point.value, point.frequency, point.curvature) == pytest.approx((1, 1, curvature))
    assert point.kind == "mode-hopf" and point.verdict.startswith(words)
