"""Normal forms at Hopf, steady and Turing points. The nonlinear diffusion counts in each."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crossdiff.analysis.bifurcations.expansion import (
    Degenerate,
    Expansion,
    Vector,
    Wave,
    significant_sum,
)
from crossdiff.arrays import Array

_UNIFORM = np.zeros(1)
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

    def period_derivative(self, diffusion: Array) -> float:
        """T'(0) in the limit of small orbits. Long waves grow where it is negative."""
        spread = complex(self.p @ diffusion @ self.q)
        return (
            2 * np.pi / self.frequency * (spread.real + self.c1.imag / self.c1.real * spread.imag)
        )


def hopf_form(expansion: Expansion, parameter: str, frequency: float) -> HopfForm:
    p, q = expansion.critical_pair(0, 1j * frequency)
    wave, conjugate, form = Wave(q, _UNIFORM), Wave(q.conj(), _UNIFORM), expansion.form
    mean = expansion.response(form(wave, conjugate), _UNIFORM)
    double = expansion.response(form(wave, wave), _UNIFORM, 2j * frequency)
    terms = [form(wave, wave, conjugate) / 2, form(wave, mean), form(conjugate, double) / 2]
    c1 = significant_sum([complex(p @ term) for term in terms])
    return HopfForm(frequency, c1, expansion.crossing_speed(parameter, 0, p, q), p, q)


@dataclass(frozen=True)
class Sotomayor:
    """With unit null vector v of J, and w of Jᵀ with w·v = 1. A fold has w·f_P ≠ 0; a
    transcritical point has w·f_P = 0 and the other two not zero."""

    w_fp: float
    w_dfp_v: float
    w_d2f_vv: float


def sotomayor(expansion: Expansion, parameter: str) -> Sotomayor:
    w, v = (vector.real for vector in expansion.critical_pair(0, 0))
    sign = np.sign(v[np.abs(v).argmax()])
    w, v, system, state = sign * w, sign * v, expansion.system, expansion.state
    return Sotomayor(
        float(w @ system.kinetics(state, 0, parameter)),
        float(w @ system.kinetics(state, 1, parameter) @ v),
        float(w @ (expansion.f[2] @ v @ v)),
    )


def _steady_pair(expansion: Expansion, k2: float) -> tuple[Array, Array]:
    """The critical vectors, scaled so that amplitudes are those of the first species."""
    p, q = (vector.real for vector in expansion.critical_pair(k2, 0))
    if abs(q[0]) < 1e-10 * expansion.sizes[0] * np.abs(q / expansion.sizes).max():
        raise Degenerate("the first species, whose amplitude is the measure, is not in this mode")
    return p * q[0], q / q[0]


def pitchfork(expansion: Expansion, parameter: str, k: Sequence[float]) -> tuple[float, bool]:
    """κ in P = P₀ + κA² for A cos(k₁x) cos(k₂y)..., and whether it lies where the mode grows."""
    vector = np.array([component for component in k if component])
    p, q = _steady_pair(expansion, float(vector @ vector))
    waves = [Wave(q, vector * s) for s in itertools.product((1, -1), repeat=len(vector))]
    cubic = significant_sum(expansion.cubic_terms(p, waves)).real / len(waves) ** 2
    speed = expansion.crossing_speed(parameter, float(vector @ vector), p, q).real
    if speed == 0:
        raise Degenerate("the mode touches zero without crossing")
    return -cubic / speed, cubic < 0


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
    p, q = _steady_pair(expansion, k**2)
    first, second = (k * np.array([np.cos(t), np.sin(t)]) for t in (0, 2 * np.pi / 3))
    one, two, minus_two, form = Wave(q, first), Wave(q, second), Wave(q, -second), expansion.form
    g = -significant_sum(expansion.cubic_terms(p, [one, Wave(q, -first)])).real
    forcing = form(one, two)
    a = float(p @ forcing.real)
    # k₁ + k₂ is critical too: its critical part is the term a, and only the rest is a response.
    rest = expansion.solve(
        np.outer(q, p) * expansion.rate - expansion.linear(k**2), forcing - a * q
    )
    feedback = (
        form(one, two, minus_two)
        + form(one, expansion.response(form(two, minus_two), 0 * first))
        + form(two, expansion.response(form(one, minus_two), first - second))
        + form(minus_two, Wave(rest, first + second))
    )
    h = -float(p @ feedback.real)
    stable, verdict = _stable_patterns(a, g, h, np.abs(q / expansion.sizes).max())
    sigma = expansion.crossing_speed(parameter, k**2, p, q).real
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
