"""The first points of curves: at a diagram's special points, and at Bogdanov-Takens points."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.curves.tracer import (
    PLANE,
    SECOND,
    SQUARE,
    TAKENS,
    CurveTracer,
    Singularity,
    SingularPoint,
)
from crossdiff.branches.diagram import CurveKind
from crossdiff.branches.findings import Seed
from crossdiff.branches.reduction import Kernel, kernel_near, node_shares, orthonormal
from crossdiff.branches.switching import FIRST_STEP
from crossdiff.errors import SolverError

# A branch point or a multiple point persists while its `defect` is below this.
PERSISTS = 1e-3
# The parts of a multiple point are told apart at this share of the second range from it, where their
# eigenvalues differ by more than the next share of the problem's rate.
_ASIDE, _TOGETHER = 2e-3, 1e-6
# No curve is expected to run this way, on which a start for another would be singular.
_SLANT = np.array([1, 0.381966])
# A Hopf curve's tangent at a Bogdanov-Takens point is taken this far from it.
_BESIDE = 1e-5
_SETTLED, _MOST_SECANTS = 1e-8, 12

type _Modes = tuple[NDArray[np.complex128], Array]


def _first_point(
    tracer: CurveTracer, guess: Array, kinds: tuple[CurveKind, ...], kernel: Kernel, rate: float
) -> tuple[Array, Array] | None:
    """On a curve of the first of the `kinds` that passes near the guess."""
    for kind in kinds if len(kernel.right) == 1 else kinds[:1]:
        tracer.near = Singularity(kind, kernel, rate)
        if tracer.newton_step(guess, None) is None:  # this finds the left kernel
            continue
        tracer.near = Singularity(kind, tracer.found.kernel, rate)
        solved = tracer.correct(guess, None)
        if (
            solved
            and tracer.found.defect < PERSISTS
            and tracer.norm(solved[0] - guess) < 5 * FIRST_STEP
        ):
            return solved[0], solved[1] * (np.sign(solved[1][SECOND]) or 1)
    return None


def starts_at(
    tracer: CurveTracer, seed: Seed, second: float, inwards: float
) -> list[SingularPoint]:
    """One for each curve through it. `inwards` is the sign of a step in Q that stays in its range.

    If Q destroys a branch point, a curve of folds passes through it instead.
    """
    crossing, spectrum = seed.crossing, seed.crossing.point.spectrum
    kinds: tuple[CurveKind, ...] = (
        (crossing.kind, "fold") if crossing.kind == "branch" else (crossing.kind,)
    )
    tracer.measure_against(seed.scales)
    rate = tracer.eigensolver.least_rate = max(spectrum.rate, crossing.before.spectrum.rate)
    position = np.append(crossing.point.position[:-1], [0.0, second, crossing.point.value])
    critical = np.array([spectrum.vectors[i] for i in crossing.critical])
    groups: list[_Modes] = [(spectrum.values[[*crossing.critical]], critical)]
    if seed.special.multiplicity > 1:
        aside = position.copy()
        aside[PLANE] += inwards * _ASIDE * _SLANT * tracer.spans
        aside = tracer.at_rest(aside, _ASIDE * rate)
        if len(parts := _parts(tracer, aside, critical)) > 1:
            position, groups = aside, parts
    found = []
    for values, vectors in groups:
        guess, is_hopf = position.copy(), crossing.kind == "hopf"
        guess[SQUARE] = np.abs(values.imag).mean() ** 2 * is_hopf
        kernel = kernel_near(
            tracer.system, vectors, max(len(vectors) // (1 + is_hopf), 1), tracer.scales
        )
        if (first := _first_point(tracer, guess, kinds, kernel, rate)) is None:
            raise SolverError("it does not last when the second parameter changes")
        if abs(first[0][SECOND] - second) < _TOGETHER * tracer.spans[0]:
            first[0][SECOND] = second
        found.append(tracer.point(*first))
    return found


def _parts(tracer: CurveTracer, position: Array, critical: Array) -> list[_Modes]:
    """The eigenvalues and vectors there that were `critical`, in groups that are still equal."""
    system, scales = tracer.system, tracer.scales
    spectrum = tracer.eigensolver.rightmost(tracer.state(position))
    weights = node_shares(system) / np.tile(scales**2, system.space.owned)
    basis, vectors = orthonormal(system, critical, scales) @ critical, np.array(spectrum.vectors)
    overlaps = np.linalg.norm(system.comm.allreduce(vectors * weights @ basis.T), axis=1)
    overlaps /= np.sqrt(system.comm.allreduce(vectors**2 @ weights))
    chosen = np.sort(np.argsort(-overlaps)[: len(critical)])
    values = spectrum.values[chosen].real + 1j * np.abs(spectrum.values[chosen].imag)
    labels = (np.abs(values[:, None] - values) < _TOGETHER * spectrum.rate).argmax(axis=1)
    return [(values[labels == k], vectors[chosen[labels == k]]) for k in np.unique(labels)]


def settled(
    tracer: CurveTracer, kind: str, position: Array, tangent: Array
) -> tuple[Array, Array] | None:
    """The cusp or the Bogdanov-Takens point near a position, by the secant method along the curve."""
    here, step, before = 0.0, 0.0, None
    for _ in range(_MOST_SECANTS):
        if (solved := tracer.correct(position + step * tangent, tangent)) is None:
            return None
        position, here, value = solved[0], here + step, (tracer.found.tests or {})[kind]
        if before is None:
            step = FIRST_STEP / 100
        elif value != before:
            step *= value / (before - value)
        if abs(step) < _SETTLED or not value:
            return position, solved[1]
        if abs(here + step) > 10 * FIRST_STEP:
            return None
        before = value
    return None


def has_reliable_takens(tracer: CurveTracer, position: Array) -> bool:
    """The borders that take out a neutral root do not have the slope in λ that a delay gives them."""
    return not (tracer.system.model.delays and tracer.borders.at(tracer.state(position)).causes)


def takens_point_near(
    tracer: CurveTracer, point: SingularPoint, distance: float
) -> SingularPoint | None:
    """Where a Hopf curve ends, so far ahead. The result lies on the curve of folds or branch points."""
    guess, near = point.position + distance * point.tangent, point.singularity
    guess[SQUARE] = 0
    if not has_reliable_takens(tracer, guess):
        return None
    if (first := _first_point(tracer, guess, ("branch", "fold"), near.kernel, near.rate)) is None:
        return None
    tracer.near = tracer.found
    found = settled(tracer, TAKENS, *first)
    return tracer.point(*found) if found else None


def hopf_start(tracer: CurveTracer, point: SingularPoint) -> SingularPoint:
    """The same Bogdanov-Takens point, as the first of its Hopf curve."""
    near = point.singularity
    if near.kind == "fold" or near.across is None:
        aside = np.append(near.kernel.right[0], np.zeros(3))
    else:
        aside = np.append(np.zeros(tracer.size + 1), near.across * tracer.spans)
    tracer.near = Singularity("hopf", near.kernel, near.rate)
    beside = point.position + _BESIDE * aside
    if (
        step := tracer.newton_step(
            beside if near.kind == "fold" else tracer.at_rest(beside, _ASIDE * near.rate), None
        )
    ) is None:
        raise SolverError("Newton's method failed")
    tangent = step[1] * np.sign(step[1][SQUARE])
    return replace(point, tangent=tangent, singularity=tracer.near)
