"""Locates where a multiplier of a family of orbits crosses the unit circle."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.optimize import brentq

from crossdiff.analysis.bifurcations.points import Bifurcation, Kind
from crossdiff.analysis.orbits.members import Member
from crossdiff.analysis.orbits.stability import multipliers

# A change of sign that leaves the multiplier's logarithm larger than this was a jump.
_CRITICAL = 1e-2
# Where a full step moves the parameter by less than this share of its range, its direction is noise.
_STANDSTILL = 1e-4

_VERDICTS: dict[Kind, str] = {
    "orbit-fold": "Two orbits meet",
    "period-doubling": "A multiplier passes -1, and orbits of twice the period branch off",
    "torus": "A complex pair of multipliers leaves the unit circle, and a second frequency appears",
    "orbit-branch": "A multiplier passes 1, and another family of orbits branches off",
}


class _Lost(Exception):
    """No orbit was found within a step."""


def is_plain(first: Member, second: Member) -> bool:
    """Whether the step between them is short enough to hide no crossing behind another."""
    if len(first.exponents) == 1:
        return True

    def outside(member: Member) -> np.ndarray:
        values = multipliers(member.exponents[member.exponents.real > 0])
        real = values[values.imag == 0].real
        return np.array([len(values), np.count_nonzero(real > 0), np.count_nonzero(real < 0)])

    count, plus, minus = np.abs(outside(first) - outside(second))
    before, after = (np.tanh(member.exponents.real / 2) for member in (first, second))
    odd = plus % 2 + minus % 2
    return bool(count <= 2 and odd == count % 2 and np.abs(after - before).max() < 0.3)


def crossings(first: Member, second: Member, share: float) -> Iterator[Bifurcation | None]:
    """Those on the step of `share` from `first` to `second`; None for one that eludes location."""

    @cache
    def at(part: float) -> Member:
        if (
            member := first if part == 0 else second if part == share else first.ahead(part)
        ) is None:
            raise _Lost
        return member

    (changed,) = np.nonzero((first.exponents.real > 0) != (second.exponents.real > 0))
    partner = None
    for index in changed:
        if index == partner:
            continue

        def growth(part: float, index: int = index) -> float:
            return float(np.arcsinh(at(part).exponents[index].real))

        try:
            member = at(brentq(growth, 0, share, xtol=1e-10 * share, disp=False))
        except _Lost:
            yield None
            continue
        # A canard's sharp corner can turn the multiplier's sign on the mesh that is used for steps.
        fine = member.refined() or member
        kind = _kind(complex(multipliers(fine.exponents)[index]), first, second)
        partner = index + 1 if kind == "torus" else None
        located = abs(member.exponents[index].real) < _CRITICAL or len(member.exponents) == 1
        yield _described(kind, fine, first, second) if located else None


def _kind(multiplier: complex, first: Member, second: Member) -> Kind:
    if multiplier.imag:
        return "torus"
    if multiplier.real < 0:
        return "period-doubling"
    headings = np.array([first.onward.value, second.onward.value]) / first.range.span
    passes = headings.prod() > 0 and np.abs(headings).min() > _STANDSTILL
    return "orbit-branch" if passes else "orbit-fold"


def _described(kind: Kind, member: Member, first: Member, second: Member) -> Bifurcation:
    before, after = (bool(each.exponents[0].real < 0) for each in (first, second))
    rising, verdict = first.onward.value > 0, _VERDICTS[kind]
    if kind == "orbit-fold":
        verdict += ", a stable and an unstable one" if before != after else ", both unstable"
        if abs(first.onward.value) > _STANDSTILL * first.range.span:
            verdict += f"; they exist {'below' if rising else 'above'} this value"
    elif before != after:
        verdict += f". The orbit is stable {'below' if before == rising else 'above'} this value"
    else:
        verdict += ". The orbit is unstable on both sides"
    path, named = member.system.whole(member.orbit.path(40)), member.system.uniform.named
    return Bifurcation(
        kind,
        member.value,
        named(path[path[:, 0].argmax()]),
        f"{verdict}.",
        period=member.orbit.period,
        minimum=named(path.min(axis=0)),
        maximum=named(path.max(axis=0)),
    )
