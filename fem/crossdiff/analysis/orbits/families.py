"""The families of periodic orbits over a parameter's range, and their bifurcations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.analysis.bifurcations.detection import EquilibriumBranch
from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.crossings import crossings, is_plain
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.orbits.members import Member, Range, born_at, through
from crossdiff.analysis.orbits.newton import solve_orbit
from crossdiff.analysis.orbits.trajectories import beside, find_orbit, is_off_the_walls
from crossdiff.model.symbols import symbol

_MOST_STEPS = 600
# Shares of a full step. Below the second, a step is taken even if it might hide crossings.
_SHORTEST_STEP, _SHORT_STEP = 1e-4, 0.03
# A family nears a homoclinic orbit if its period doubles while its extremes and the parameter
# move by less than this share of their ranges.
_STALLED = 1e-3
# An orbit is at a Hopf point if it is this small, with the period and the parameter this close.
_AT_HOPF = 0.02
# A species has died out at this share of its largest density, once all else changes as little.
_EXTINCT = 1e-4
# Orbits that no Hopf point in the range leads to are sought at these shares of it, in a short search.
_SEEDS, _SEED_ROUNDS = (0.50137, 0.0713, 0.9311), 6

_LEAVES, _HOPF, _CLOSES = "it leaves the range", "it shrinks to a Hopf point", "it closes on itself"
_FAILS, _DOUBLING = (
    "it could not be followed further",
    "it nears the period doubling that starts it",
)


@dataclass(frozen=True)
class OrbitPoint:
    value: float
    period: float
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    stable: bool


@dataclass(frozen=True)
class OrbitFamily:
    """`start` and `end` say why it goes no further than its first and its last point."""

    points: tuple[OrbitPoint, ...]
    end: str
    start: str = _HOPF

    def covers(self, value: float) -> bool:
        values = [point.value for point in self.points]
        return min(values) <= value <= max(values)


class OrbitScan:
    """Collects `families`, their bifurcations in `points`, and doubts in `notes`."""

    def __init__(self, system: Kinetics, along: Range, points: Sequence[Bifurcation]) -> None:
        self._system, self._range = system, along
        self._unused = [point for point in points if point.kind == "hopf"]
        self._halved: list[Member] = []
        self.families: list[OrbitFamily] = []
        self.points: list[Bifurcation] = []
        self.notes: list[str] = []

    def follow_all(self, branches: Sequence[EquilibriumBranch]) -> None:
        """A family from each Hopf point, unless an earlier one ends there; and then any others."""
        for hopf in list(self._unused):
            if (
                hopf.l1
                and hopf in self._unused
                and (member := born_at(hopf, self._system, self._range))
            ):
                self._unused.remove(hopf)
                points = [_at_hopf(hopf)]
                end = self._follow(member, points)
                self.families.append(OrbitFamily(tuple(points), end))
        self._around(branches)
        self.families += [OrbitFamily((_at_hopf(h),), _FAILS) for h in self._unused if h.l1]

    def _around(self, branches: Sequence[EquilibriumBranch]) -> None:
        """The families around unstable equilibria, where none is known so far."""
        name, low, span = self._range.parameter, self._range.low, self._range.span
        model = self._system.uniform.steady_model
        if not any(f.has(symbol(name)) for f in (*model.kinetics, *(s.shape for s in model.sums))):
            return
        for share in _SEEDS:
            for branch in branches:
                values = np.array(branch.values)
                for index in np.flatnonzero(np.diff(values > low + share * span)):
                    if not any(family.covers(values[index + 1]) for family in self.families):
                        self._from_equilibrium(branch.values[index + 1], branch.states[index + 1])

    def _from_equilibrium(self, value: float, named: Mapping[str, float]) -> None:
        whole = self._system.uniform.state_of(named)
        system = self._system.at({self._range.parameter: value}).around(whole)
        state = system.own(whole)
        jacobian = system.jacobian(state)
        if not (np.isfinite(jacobian).all() and is_off_the_walls(state, jacobian)):
            return
        rates = np.linalg.eigvals(jacobian)
        if np.count_nonzero(rates.real > 1e-10 * np.abs(rates)) < 2:
            return
        orbit = find_orbit(system, list(beside(system, [state]))[:1], _SEED_ROUNDS)
        if orbit:
            self._both_ways(system, orbit)
        while self._halved:
            member = self._halved.pop()
            half = member.orbit.places(np.array(member.orbit.period / 2))
            guess = member.orbit.on(np.linspace(0, half, len(member.orbit.points)))
            if (solved := solve_orbit(member.system, guess)) and not self._is_known(member):
                self._both_ways(solved[1], solved[0])

    def _is_known(self, doubled: Member) -> bool:
        return any(
            point.kind == "period-doubling"
            and abs(point.value - doubled.value) < _AT_HOPF * self._range.span
            and abs(2 * (point.period or 0) / doubled.orbit.period - 1) < _AT_HOPF
            for point in self.points
        )

    def _both_ways(self, system: Kinetics, orbit: Orbit) -> None:
        if (member := through(system, orbit, self._range)) is None:
            return
        upward, downward = list[OrbitPoint](), list[OrbitPoint]()
        start = end = self._follow(member, upward)
        if end != _CLOSES:
            start = self._follow(member.turned(), downward)
        self.families.append(OrbitFamily((*downward[:0:-1], *upward), end, start))

    def _follow(self, member: Member, points: list[OrbitPoint]) -> str:
        """Appends the orbits from `member` on, and says why they end."""
        along, share = self._range, 0.5
        if not along.low <= member.value <= along.high:
            return _LEAVES
        points.append(_point(member))
        for _ in range(_MOST_STEPS):
            while (step := _step(member, share)) is None:
                if (share := share / 2) < _SHORTEST_STEP:
                    return _FAILS
            new, adapted = step
            if _reaches_its_doubling(member.orbit, new.orbit):
                self._halved.append(new)
                return _DOUBLING
            self._record_crossings(member, new, share, points)
            if not along.low <= new.value <= along.high:
                points += _at_the_edge(member, new)
                return _LEAVES
            points.append(_point(new))
            if end := self._end(member, new, points):
                return end
            # A new mesh must not move a multiplier across the circle unseen.
            alike = ((adapted.exponents.real > 0) == (new.exponents.real > 0)).all()
            member, share = adapted if alike else new, min(1.5 * share, 1.0)
        return f"it was followed for {_MOST_STEPS} steps"

    def _record_crossings(
        self, first: Member, second: Member, share: float, points: list[OrbitPoint]
    ) -> None:
        along = self._range
        for found in crossings(first, second, share):
            if found is None:
                self.notes.append(
                    f"a multiplier of the orbits crosses the unit circle near {along.parameter} = "
                    f"{first.value:.6g}, but the point could not be located."
                )
            elif along.low <= found.value <= along.high:
                assert found.period and found.minimum and found.maximum
                stable = points[-1].stable  # that of the stretch which ends here
                points.append(
                    OrbitPoint(found.value, found.period, found.minimum, found.maximum, stable)
                )
                if not any(_same(found, old, along) for old in self.points):
                    self.points.append(found)

    def _end(self, old: Member, new: Member, points: list[OrbitPoint]) -> str | None:
        last, span = points[-1], self._range.span
        size = new.orbit.amplitudes.max()
        if size < min(_AT_HOPF, old.orbit.amplitudes.max()):
            for hopf in self._unused:
                there = _at_hopf(hopf)
                uniform = new.system.uniform
                sizes = uniform.sizes(uniform.state_of(hopf.state))[: len(hopf.state)]
                reach = _AT_HOPF * sizes + np.ptp(_extremes(last), axis=0)
                if (
                    abs(there.period / last.period - 1) < _AT_HOPF
                    and abs(there.value - last.value) < _AT_HOPF * span
                    and (np.abs(_extremes(last) - _extremes(there)) <= reach).all()
                    and (hopf.orbit_stable in (None, last.stable) or size < 1e-3 * _AT_HOPF)
                ):
                    self._unused.remove(hopf)
                    points.append(replace(there, stable=last.stable))
                    return _HOPF
            if size < 1e-4 * _AT_HOPF:
                return _HOPF
        earlier = next((p for p in reversed(points) if p.period < last.period / 2), None)
        if earlier and _distance(last, earlier, span) < _STALLED:
            return "its period grows long, as near a homoclinic orbit"
        still = max(abs(new.value - old.value) / span, abs(new.orbit.period / old.orbit.period - 1))
        for name, top in last.maximum.items():
            tops = [point.maximum[name] for point in points]
            if still < _EXTINCT and 0 < top < min(_EXTINCT * max(tops), 0.9 * tops[-2]):
                return f"{name} dies out"
        return _CLOSES if _has_closed(points, span) else None


def _step(member: Member, share: float) -> tuple[Member, Member] | None:
    """The next member on the same mesh, and on its own."""
    new = member.ahead(share)
    if new is None or (share > _SHORT_STEP and not is_plain(member, new)):
        return None
    adapted = new.remeshed()
    return (new, adapted) if adapted else None


def _reaches_its_doubling(old: Orbit, new: Orbit) -> bool:
    """Past the period doubling at which a family is born, its halves are swapped, or the same."""

    def difference(orbit: Orbit) -> np.ndarray:
        times = np.cumsum(orbit.durations)
        later = orbit.places((times + orbit.period / 2) % orbit.period)
        return np.asarray((orbit.at(later) - orbit.points[:, -1]) / orbit.amplitudes)

    before, after = difference(old), difference(new)
    return bool((before * after).sum() < 0.02 * (before**2).sum())


def _at_hopf(hopf: Bifurcation) -> OrbitPoint:
    assert hopf.frequency
    period = 2 * np.pi / hopf.frequency
    return OrbitPoint(hopf.value, period, hopf.state, hopf.state, bool(hopf.orbit_stable))


def _point(member: Member) -> OrbitPoint:
    lowest, highest = member.system.extremes(member.orbit.path(40))
    stable = bool(member.exponents[0].real < 0)
    return OrbitPoint(member.value, member.orbit.period, lowest, highest, stable)


def _at_the_edge(inside: Member, outside: Member) -> list[OrbitPoint]:
    along, first, second = inside.range, inside.orbit, outside.orbit
    edge = min(max(outside.value, along.low), along.high)
    part = (edge - inside.value) / (outside.value - inside.value)
    guess = replace(
        first,
        points=first.points + part * (second.points - first.points),
        durations=first.durations * (second.durations / first.durations) ** part,
    )
    solved = solve_orbit(inside.system.at({along.parameter: edge}), guess)
    return [_point(replace(inside, orbit=solved[0], system=solved[1]))] if solved else []


def _extremes(point: OrbitPoint) -> np.ndarray:
    return np.array([[*point.minimum.values()], [*point.maximum.values()]])


def _distance(point: OrbitPoint, other: OrbitPoint, span: float) -> float:
    """In the parameter and the extremes, by their ranges."""
    ranges = np.ptp(_extremes(point), axis=0)
    moved = np.abs(_extremes(point) - _extremes(other))[:, ranges > 0] / ranges[ranges > 0]
    return float(max(abs(point.value - other.value) / span, moved.max(initial=0)))


def _has_closed(points: list[OrbitPoint], span: float) -> bool:
    """Whether the last step has passed the first orbit again; if so, it is cut off there."""
    if len(points) < 8:
        return False
    first, second, before, last = *points[:2], *points[-2:]
    heading = second.value - first.value
    if not (before.value - first.value) * heading < 0 <= (last.value - first.value) * heading:
        return False
    step = _distance(last, before, span), abs(last.period / before.period - 1)
    gap = _distance(last, first, span), abs(last.period / first.period - 1)
    if closed := max(gap) <= 1.1 * max(step):
        points[-1] = first
    return closed


def _same(first: Bifurcation, second: Bifurcation, along: Range) -> bool:
    assert first.period and second.period
    return (
        first.kind == second.kind
        and abs(first.value - second.value) < 1e-5 * along.span
        and abs(first.period / second.period - 1) < 1e-3
    )
