"""Locates the folds, branch points and Hopf points between two points of a branch.

The k-th largest real part is continuous along the branch, whatever the multiplicities. Each k
between the two counts of unstable eigenvalues therefore has a root, so that neither two crossings
in one step nor a double one can hide.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.spectrum import Spectrum

type Kind = Literal["fold", "branch", "hopf"]

# Real parts are driven below the first share of the problem's rate; those below the second are
# taken to cross together.
_LOCATED, _TOGETHER = 1e-9, 1e-6
# A pattern of n waves on a ring has double points, which a mesh splits by up to this share.
_TOGETHER_BY_SYMMETRY = 1e-4
# At the very crossing, round-off alone gives the state a part of the critical modes. Modes slower
# than this share of the rate are then held.
_HELD = 1e-4
_MOST_TRIALS = 14
# A real part that changes by less than this share in a step foretells no crossing.
_STAYS = 0.05
# A mode is unlike others if less than this share of its square lies in their span. So many of
# those that decay are compared.
_UNLIKE, _DECAYING = 0.25, 12


@dataclass(frozen=True)
class Crossing:
    """`share` says how far along the step it lies; `critical` indexes the point's spectrum."""

    kind: Kind
    point: Point
    share: float
    critical: tuple[int, ...]
    bracket: tuple[float, float]
    converged: bool
    before: Point
    slowness: float
    """The change of the parameter over that of the real part."""
    is_tip: bool = False
    """At the tip of a pitchfork the branch turns back onto its own mirror image."""


class StepTooLong(Exception):
    """What happened in this step cannot be told apart; a shorter one may do."""


def turns(first: Point, second: Point) -> bool:
    return bool(first.tangent[-1] * second.tangent[-1] < 0)


def may_hide_crossings(old: Array, now: Array, new: Array, ratio: float) -> bool:
    """Whether the trend of the last step, continued `ratio` times as far, foretells more
    crossings than the counts show: two in opposite directions cancel in the count.

    The arrays hold the descending growth rates at three points in a row.
    """
    shared = min(len(old), len(now), len(new))
    # One list may lack a copy of a multiple eigenvalue. Values that are in both have not moved.
    is_near = np.isclose(old[:, None], now, _STAYS, 0)
    stays = is_near.any(axis=0)[:shared] & is_near.any(axis=1)[:shared]
    old, now, new = old[:shared], now[:shared], new[:shared]
    foretold = ((now > 0) != (now + 1.1 * ratio * (now - old) > 0)) & ~stays
    return bool((foretold & ((now > 0) == (new > 0)) & (np.abs(new) > 0.25 * np.abs(now))).any())


def exchanges_modes(tracer: Tracer, first: Point, second: Point) -> bool:
    """Whether more modes grow at one point, and decay at the other, than the counts explain."""

    def newly_growing(before: Spectrum, after: Spectrum) -> int:
        own = np.array(after.vectors[: after.unstable])
        growing, decaying = (
            tracer.shares_within(own, np.array(vectors)) if vectors else np.zeros(len(own))
            for vectors in (
                before.vectors[: before.unstable],
                before.vectors[before.unstable :][:_DECAYING],
            )
        )
        return int(np.count_nonzero((growing < _UNLIKE) & (decaying > 1 - _UNLIKE)))

    ends = first.spectrum, second.spectrum
    return all(end.unstable for end in ends) and any(
        newly_growing(before, after) > max(after.unstable - before.unstable, 0)
        for before, after in (ends, ends[::-1])
    )


def locate_crossings(tracer: Tracer, first: Point, second: Point, final: bool) -> list[Crossing]:
    """`final` says that the step cannot be shortened any more."""
    low, high = sorted(point.spectrum.unstable for point in (first, second))
    known, found, index = {0.0: first, 1.0: second}, [], low
    while index < high:
        found.append(crossing := _root(tracer, known, index))
        if not (crossing.converged or final):
            raise StepTooLong
        index = max(index, *crossing.critical) + 1
    if turns(first, second):
        steady = [c for c in found if c.kind == "branch"]
        if len(steady) == 1 and len(steady[0].critical) == 1:
            found[found.index(steady[0])] = replace(steady[0], kind="fold")
        elif steady and not final:
            raise StepTooLong
        elif not steady:  # the tip of a pitchfork, where an eigenvalue touches zero and turns back
            found.append(_tip(tracer, first, second))
    return sorted(found, key=lambda crossing: crossing.share)


def _root(tracer: Tracer, known: dict[float, Point], index: int) -> Crossing:
    """Inverse interpolation within a shrinking bracket; `known` keeps the points for other roots."""
    first, second = known[0.0], known[1.0]

    def height(share: float) -> float:
        values = known[share].spectrum.values
        return float(values[min(index, len(values) - 1)].real)

    rate = first.spectrum.rate
    for trial in range(_MOST_TRIALS + 1):
        shares = sorted(known)
        low, high = next(
            (a, b) for a, b in itertools.pairwise(shares) if (height(a) > 0) != (height(b) > 0)
        )
        best = min(low, high, key=lambda share: abs(height(share)))
        if abs(height(best)) < _LOCATED * rate or high - low < 1e-9 or trial == _MOST_TRIALS:
            break
        nearest = sorted(shares, key=lambda share: abs(share - best))[:3]
        heights = np.array([height(share) for share in nearest])
        with np.errstate(all="ignore"):
            share = sum(
                s * np.prod([h / (h - own) for j, h in enumerate(heights) if j != i])
                for i, (s, own) in enumerate(zip(nearest, heights, strict=True))
            )
        if not low < share < high:
            share = (low + high) / 2
        # The ends of the step make the guess: nearer points have tangents spoilt by the crossing.
        guess, chord = tracer.between(first, second, share), second.position - first.position
        solved = tracer.correct(guess, chord)
        if (
            solved is None
            or tracer.borders.at(tracer.state(solved[0])).causes != first.spectrum.neutral
        ):
            solved = tracer.correct(guess, chord, _HELD * rate)
        if solved is None:
            break
        known[float(share)] = tracer.point(solved[0], _mean_tangent(tracer, first, second, share))

    point, values = known[best], known[best].spectrum.values
    own = values[min(index, len(values) - 1)]
    swing = abs(height(0.0) - height(1.0))
    near = _TOGETHER_BY_SYMMETRY if len(tracer.borders.motions) else _TOGETHER
    together = np.abs(values.real - own.real) <= min(near * rate, 1e3 * near * swing, 1e-2 * swing)
    together &= np.abs(np.abs(values.imag) - abs(own.imag)) <= 1e-4 * rate
    ends = sorted((known[low].value, known[high].value))
    return Crossing(
        "hopf" if abs(own.imag) > 1e-4 * rate else "branch",
        point,
        best,
        tuple(np.flatnonzero(together).tolist()),
        (ends[0], ends[1]),
        abs(own.real) < _TOGETHER * rate,
        first,
        abs(second.value - first.value) / swing,
    )


def _mean_tangent(tracer: Tracer, first: Point, second: Point, share: float) -> np.ndarray:
    tangent = tracer.between(first, second, share + 1e-4) - tracer.between(
        first, second, share - 1e-4
    )
    return tangent / tracer.norm(tangent)


def _tip(tracer: Tracer, first: Point, second: Point) -> Crossing:
    """The turning point. Next to it Newton's method is ill-conditioned, so it is interpolated."""
    ends, chord = (first, second), second.position - first.position
    for width in (0.15, 0.15):
        share = ends[0].tangent[-1] / (ends[0].tangent[-1] - ends[1].tangent[-1])
        solved = [
            tracer.correct(tracer.between(*ends, share + side * width), chord) for side in (-1, 1)
        ]
        if solved[0] is None or solved[1] is None or solved[0][1][-1] * solved[1][1][-1] >= 0:
            break
        ends = (Point(*solved[0][:2], first.spectrum), Point(*solved[1][:2], first.spectrum))
    share = ends[0].tangent[-1] / (ends[0].tangent[-1] - ends[1].tangent[-1])
    guess, tangent = tracer.between(*ends, share), _mean_tangent(tracer, *ends, share)
    point = tracer.point(guess, tangent)
    sizes = np.abs(point.spectrum.values)
    critical = np.flatnonzero(sizes <= max(10 * sizes.min(), _TOGETHER * point.spectrum.rate))
    low, high = sorted((ends[0].value, point.value))
    where = tracer.dot(guess - first.position, chord) / tracer.dot(chord, chord)
    exact = bool(sizes.min() < 1e-4 * point.spectrum.rate)
    return Crossing(
        "branch",
        point,
        where,
        tuple(critical.tolist()),
        (low, high),
        exact,
        first,
        0.0,
        is_tip=True,
    )
