"""Normal forms at Hopf, steady, Turing and wave points. The nonlinear transport counts in each."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from crossdiff.analysis.bifurcations.expansion import (
    UNIFORM,
    Degenerate,
    Expansion,
    Vector,
    Wave,
    significant_sum,
)
from crossdiff.arrays import Array

# Hexagons whose peaks change a density by more than this share are no small correction.
_WEAKLY_NONLINEAR = 0.5


@dataclass(frozen=True)
class HopfForm:
    """z' = (λ + c1 |z|²) z for u = u* + z q + c.c., with a unit eigenvector q."""

    frequency: float
    c1: complex
    speed: complex
    p: Vector
    q: Vector

    @property
    def l1(self) -> float:
        return self.c1.real / self.frequency

    def curvature(self, expansion: Expansion) -> float | None:
        """As for a `LandauForm`; None if the first species does not oscillate."""
        try:
            amplitude = 2 * abs(_first_share(expansion, self.q))
        except Degenerate:
            return None
        return float(-self.c1.real / amplitude**2 / self.speed.real) if self.speed.real else None

    def period_derivative(self, diffusion: Array) -> float:
        """T'(0) in the limit of small orbits. Long waves grow where it is negative."""
        spread = complex(self.p @ diffusion @ self.q)
        return (
            2 * np.pi / self.frequency * (spread.real + self.c1.imag / self.c1.real * spread.imag)
        )


def hopf_form(expansion: Expansion, parameter: str, frequency: float) -> HopfForm:
    p, q = expansion.critical_pair(UNIFORM, 1j * frequency)
    wave, conjugate, form = Wave(q, UNIFORM), Wave(q.conj(), UNIFORM), expansion.form
    mean = expansion.response(form(wave, conjugate), UNIFORM)
    double = expansion.response(form(wave, wave), UNIFORM, 2 * frequency)
    terms = [form(wave, wave, conjugate) / 2, form(wave, mean), form(conjugate, double) / 2]
    c1 = significant_sum([complex(p @ term) for term in terms])
    speed = expansion.crossing_speed(parameter, UNIFORM, p, q, 1j * frequency)
    return HopfForm(frequency, c1, speed, p, q)


@dataclass(frozen=True)
class Sotomayor:
    """With unit null vector v of J, and w of Jᵀ with w·v = 1. A fold has w·f_P ≠ 0; a
    transcritical point has w·f_P = 0 and the other two not zero."""

    w_fp: float
    w_dfp_v: float
    w_d2f_vv: float


def sotomayor(expansion: Expansion, parameter: str) -> Sotomayor:
    w, v = (vector.real for vector in expansion.critical_pair(UNIFORM, 0))
    sign = np.sign(v[np.abs(v).argmax()])
    w, v, system, state = sign * w, sign * v, expansion.system, expansion.state
    return Sotomayor(
        float(w @ system.balance(state, 0, parameter)),
        float(w @ system.balance(state, 1, parameter) @ v),
        float(w @ (system.balance(state, 2) @ v @ v)),
    )


def _first_share(expansion: Expansion, q: Vector) -> complex:
    if abs(q[0]) < 1e-10 * expansion.sizes[0] * _relative_size(expansion, q):
        raise Degenerate("the first species, whose amplitude is the measure, is not in this mode")
    return q[0]  # type: ignore[no-any-return]


def _relative_size(expansion: Expansion, q: Vector) -> float:
    return float(np.abs(q / expansion.sizes)[: len(expansion.system.model.species)].max())


@dataclass(frozen=True)
class LandauForm:
    """z' = (λ + c1 |z|²) z for each of a pattern's waves z q exp(i k·x), with a unit vector q.

    The first species has the amplitude A where P = P₀ + `curvature` A².
    """

    c1: complex
    q: Vector
    curvature: float


def landau_form(
    expansion: Expansion, parameter: str, k: Array, frequency: float, walls: Collection[int] = ()
) -> LandauForm:
    """For cos(k·x + frequency t) along the open axes, times a cosine across each of the `walls`."""
    if not all(map(expansion.is_even_in, walls)):
        raise Degenerate("nonlinear drift meets the walls, so the pattern is no sum of cosines")
    p, q = expansion.critical_pair(k, rate := 1j * frequency if frequency else 0)
    signs = itertools.product(*((1, -1) if a in walls and k[a] else (1,) for a in range(3)))
    waves = [Wave(q, k * sign, frequency) for sign in signs]
    if frequency or np.delete(k, list(walls)).any():
        waves += [wave.conjugate() for wave in waves]
    amplitude = len(waves) * abs(_first_share(expansion, q))
    c1 = significant_sum(expansion.cubic_terms(p, waves))
    if (speed := expansion.crossing_speed(parameter, k, p, q, rate).real) == 0:
        raise Degenerate("the mode touches zero without crossing")
    return LandauForm(c1, q, float(-c1.real / amplitude**2 / speed))


def is_isotropic(expansion: Expansion, k: float) -> bool:
    """Whether the terms up to third order stay the same when waves are turned and mirrored."""
    if expansion.linearization.is_directed:
        return False
    shapes = [
        expansion.sizes * np.cos(n * np.arange(1, len(expansion.sizes) + 1)) for n in (1, 2, 3)
    ]
    angles = np.array([0.3, 1.4, 2.9])
    for order, terms in expansion.gradient_terms.items():
        one, other = (
            terms.of(shapes[:order], _in_plane(k, a[:order])) for a in (angles, 1 - angles)
        )
        if not np.allclose(one, other, rtol=1e-9, atol=0):
            return False
    return True


def _in_plane(k: float, angles: Array) -> list[Array]:
    return [k * np.array([np.cos(angle), np.sin(angle), 0]) for angle in angles]


@dataclass(frozen=True)
class AmplitudeEquations:
    """A₁' = σ (P - P₀) A₁ + a Ā₂Ā₃ - g |A₁|² A₁ - h (|A₂|² + |A₃|²) A₁, and cyclically.

    The state is u* + `shape` Σ (A_j exp(i k_j·x) + c.c.), with the k_j at 120° to each other.
    `stable` gives, for each of stripes, spots and holes that is stable, its range of σ (P - P₀).
    """

    sigma: float
    a: float
    g: float
    h: float
    shape: Mapping[str, float]
    stable: Mapping[str, tuple[float, float]]
    verdict: str


def amplitude_equations(expansion: Expansion, parameter: str, k: float) -> AmplitudeEquations:
    first, second = _in_plane(k, np.array([0, 2 * np.pi / 3]))
    p, q = (vector.real for vector in expansion.critical_pair(first, 0))
    share, m = _first_share(expansion, q).real, expansion.inertia(first).real
    p, q = p * share, q / share
    one, two, minus_two, form = Wave(q, first), Wave(q, second), Wave(q, -second), expansion.form
    g = -significant_sum(expansion.cubic_terms(p, [one, Wave(q, -first)])).real
    forcing = form(one, two)
    a = float(p @ forcing.real)
    # k₁ + k₂ is critical too: its critical part is the term a, and only the rest is a response.
    rest = expansion.solve(
        np.outer(m @ q, p @ m) * expansion.rate(first) - expansion.linear(first),
        forcing - a * m @ q,
    )
    feedback = (
        form(one, two, minus_two)
        + form(one, expansion.response(form(two, minus_two), 0 * first))
        + form(two, expansion.response(form(one, minus_two), first - second))
        + form(minus_two, Wave(rest, first + second))
    )
    h = -float(p @ feedback.real)
    stable, verdict = _stable_patterns(a, g, h, _relative_size(expansion, q))
    sigma = expansion.crossing_speed(parameter, first, p, q).real
    return AmplitudeEquations(sigma, a, g, h, expansion.system.named(q), stable, verdict)


def _stable_patterns(
    a: float, g: float, h: float, relative_size: float
) -> tuple[dict[str, tuple[float, float]], str]:
    stable: dict[str, tuple[float, float]] = {}
    hexagons = "spots" if a > 0 else "holes"
    symmetric = abs(a) * relative_size <= 1e-9 * abs(g)
    # Where the hexagons fold, they are stable against stripes only if g + h > 0.
    if g + 2 * h > 0 and g + h > 0 and not (symmetric and h >= g):
        end = a**2 * (2 * g + h) / (h - g) ** 2 if h > g else np.inf
        names = ("spots", "holes") if symmetric else (hexagons,)
        stable |= dict.fromkeys(names, (-(a**2) / (4 * (g + 2 * h)), end))
    if h > g > 0:
        stable["stripes"] = (0.0 if symmetric else a**2 * g / (h - g) ** 2, np.inf)
    if not stable:
        return stable, "No small pattern is stable: the bifurcation is subcritical; expect a jump."
    first, *later = stable
    verdict = f"{first.capitalize()} are stable at onset"
    verdict += (
        f"; {later[0]} {'too' if symmetric else 'become stable farther from it'}." if later else "."
    )
    if first != "stripes" and 6 * abs(a) / (g + 2 * h) * relative_size > _WEAKLY_NONLINEAR:
        verdict += " They start with a large amplitude, so this is a guide only: check it by a run."
    return stable, verdict
