"""One orbit of a family in a parameter, and the pseudo-arclength step to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.orbits.collocation import NODES, Orbit
from crossdiff.analysis.orbits.coordinates import coordinates_at
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.orbits.newton import Change, Freedom, solve_orbit, tangent
from crossdiff.analysis.orbits.stability import exponents
from crossdiff.arrays import Array

_FEWEST_INTERVALS, _MOST_INTERVALS = 60, 1000
# The mean roughness of an interval. It gives periods to about seven digits.
_ROUGHNESS = 0.15
_ITERATIONS = 7
# A mesh is kept until an interval deserves this many times its share.
_UNEVEN = 1.5
# An orbit whose period changes more than this on another mesh is an artefact of its own.
_SAME_PERIOD = 0.01
# A full step changes at most this much: the parameter, by its range; the shape, by its amplitude;
# the position, by the species' sizes; and the logarithms of the period and of each duration.
_VALUE, _SHAPE, _POSITION, _PERIOD, _DURATION = 0.025, 0.15, 0.2, 0.15, 0.7
# The first orbit's period is within this share of that at the Hopf point.
_NEAR_HOPF = 0.01


@dataclass(frozen=True)
class Range:
    parameter: str
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class Member:
    """`onward` is a full step along the family."""

    system: Kinetics
    orbit: Orbit
    range: Range
    onward: Change

    @property
    def value(self) -> float:
        return float(self.system.parameters[self.range.parameter])

    @cached_property
    def exponents(self) -> NDArray[np.complex128]:
        return exponents(self.system, self.orbit)

    def turned(self) -> "Member":
        return replace(self, onward=-1.0 * self.onward)

    def ahead(self, share: float) -> "Member | None":
        """The member after `share` of a full step, on the same intervals."""
        step = share * self.onward
        guess = step.applied_to(self.orbit)
        system = self.system.at({self.range.parameter: self.value + step.value})
        free = _across(self.orbit, self.onward, self.range)
        if (solved := solve_orbit(system, guess, free, _ITERATIONS)) is None:
            return None
        orbit, system = solved
        error = Change(
            orbit.points - guess.points,
            np.log(orbit.durations / guess.durations),
            system.parameters[self.range.parameter] - self.value - step.value,
        )
        # A correction as long as the step may have reached another part of the family.
        if _length(self.orbit, error, self.range) > 0.5 * share + 1e-3:
            return None
        return _member(system, orbit, self.range, self.onward)

    def remeshed(self) -> "Member | None":
        """On intervals that suit this orbit."""
        wanted = max(self.orbit.roughness.sum() / _ROUGHNESS, self.orbit.changes_of_pace.sum())
        count = int(np.clip(wanted, _FEWEST_INTERVALS, _MOST_INTERVALS))
        deserved = count * self.orbit.demand
        if 1 / _UNEVEN < deserved.mean() <= deserved.max() < _UNEVEN:
            return self
        return self._on(self.orbit.adapted_mesh(count))

    def refined(self) -> "Member | None":
        """With each interval cut in three."""
        return self._on(np.arange(3 * len(self.orbit.points) + 1) / 3)

    def _on(self, mesh: Array) -> "Member | None":
        guess, moves = self.orbit.on(mesh), replace(self.orbit, points=self.onward.points).on(mesh)
        stretch = np.full(
            len(mesh) - 1, self.onward.stretch @ self.orbit.durations / self.orbit.period
        )
        onward = Change(moves.points, stretch, self.onward.value)
        solved = solve_orbit(self.system, guess, _across(guess, onward, self.range), _ITERATIONS)
        if solved is None or abs(solved[0].period / guess.period - 1) > _SAME_PERIOD:
            return None
        return _member(solved[1], solved[0], self.range, onward)


def _across(orbit: Orbit, change: Change, along: Range) -> Freedom:
    """The plane normal to `change`, in a measure that is blind to sliding along the orbit."""
    directions, moves = orbit.directions, change.points[:, -1] / orbit.amplitudes
    moves -= directions * (directions * moves).sum(axis=1, keepdims=True)
    normal = np.zeros_like(change.points)
    normal[:, -1] = moves / orbit.amplitudes / len(moves)
    shares = orbit.durations / orbit.period
    period = 0.1 * shares * (shares @ change.stretch)
    return Freedom(
        along.parameter, along.span, Change(normal, period, change.value / along.span**2)
    )


def _length(orbit: Orbit, change: Change, along: Range) -> float:
    """In full steps."""
    shift = change.points.mean(axis=(0, 1))
    extent = np.maximum(np.abs(orbit.points).max(axis=(0, 1)), 1)
    return float(
        max(
            abs(change.value) / along.span / _VALUE,
            np.abs((change.points - shift) / orbit.amplitudes).max() / _SHAPE,
            np.abs(shift / extent).max() / _POSITION,
            abs(change.stretch @ orbit.durations) / orbit.period / _PERIOD,
            np.abs(change.stretch).max() / _DURATION,
        )
    )


def _member(system: Kinetics, orbit: Orbit, along: Range, heading: Change) -> Member | None:
    onward = tangent(system, orbit, _across(orbit, heading, along))
    if onward is None or not (length := _length(orbit, onward, along)) > 0:
        return None
    return Member(system, orbit, along, (1 / length) * onward)


def through(system: Kinetics, orbit: Orbit, along: Range) -> Member | None:
    """`orbit`, heading for higher values of the parameter."""
    member = _member(
        system, orbit, along, Change(0 * orbit.points, 0 * orbit.durations, along.span)
    )
    return member and member.remeshed()


def born_at(hopf: Bifurcation, system: Kinetics, along: Range) -> Member | None:
    """The largest of some small orbits that is still as the normal form describes it."""
    assert hopf.frequency and hopf.eigenvector
    system = system.around(state := system.uniform.state_of(hopf.state))
    systems = [system.at({along.parameter: p}) for p in (hopf.value, along.low, along.high)]
    centre, period = system.own(state), 2 * np.pi / hopf.frequency
    coordinates = coordinates_at(centre, systems)
    vector = system.own(np.array(hopf.eigenvector)) / coordinates.sizes
    phases = (np.arange(_FEWEST_INTERVALS)[:, None] + NODES) / _FEWEST_INTERVALS
    shape = (np.exp(2j * np.pi * phases)[..., None] * vector / vector[np.abs(vector).argmax()]).real
    durations = np.full(_FEWEST_INTERVALS, period / _FEWEST_INTERVALS)
    growth = Change(shape, 0 * durations)
    for amplitude in 0.02 * 0.3 ** np.arange(10):
        guess = Orbit(coordinates, coordinates.point(centre) + amplitude * shape, durations)
        solved = solve_orbit(systems[0], guess, _across(guess, growth, along), 2 * _ITERATIONS)
        member = solved and _member(solved[1], solved[0], along, growth)
        if (
            member
            and abs(member.orbit.period / period - 1) < _NEAR_HOPF
            and abs(member.value - hopf.value) < _VALUE * along.span
            and (member.exponents[0].real < 0) == hopf.orbit_stable
            and (member.value > hopf.value) == (hopf.side == "above")
        ):
            return member
    return None
