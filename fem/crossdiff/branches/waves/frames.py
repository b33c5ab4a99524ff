"""The borders of a wave: it is at rest in a frame whose speed is one more unknown."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Border, Borders
from crossdiff.branches.neutral.masses import Masses
from crossdiff.branches.neutral.motions import Motions
from crossdiff.branches.waves.ends import SPEED, Ends, EndStates
from crossdiff.branches.waves.far_field import FarField
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spectra import LineEigensolver, WaveEigensolver
from crossdiff.branches.waves.tails import steepening
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError

_NO_ROOM = "the wave outgrows its interval; start again from this point to go on"


class MovingFrame(Borders):
    """On a domain that is periodic along x."""

    follows_waves = True
    eigensolver = WaveEigensolver

    def on(self, system: System) -> "MovingFrame":
        return MovingFrame(system, self.masses, self.motions)

    def speed(self, state: Array) -> float:
        return float(self.at(state).speeds @ self.motions.shifts[:, 0])

    def frame_load(self, state: Array, border: Border) -> Array:
        loads = self.generators.loads(state.reshape(-1, self.system.width))
        return -np.tensordot(border.speeds, loads, 1).ravel()


@dataclass(frozen=True)
class _Seen:
    key: tuple[object, ...]
    states: EndStates


class LineFrame(MovingFrame):
    """On an interval that stands for the line. The state ahead is held at its end.

    If the leading edge sets the speed, that is no unknown. A source at the end ahead takes its
    place, and supplies the tail that the front would have there on the line.
    """

    is_on_line = True
    eigensolver = LineEigensolver

    def __init__(self, system: System, masses: Masses, motions: Motions, ends: Ends) -> None:
        super().__init__(system, masses, motions)
        self.ends = ends
        self._seen: _Seen | None = None
        if system.model.sums:
            system.inputs.keeps_tails = bool(ends.first.spreading)

    def on(self, system: System) -> "LineFrame":
        return LineFrame(system, self.masses, self.motions, self.ends)

    @cached_property
    def _far_field(self) -> FarField:
        own, space = self.ends.far_field, self.system.space
        if space.dimension == 1:
            return own
        case = replace(self.ends.case, domain=space.domain)
        return FarField(case, space.grid[1:], own.sizes, own.rate, own.width)

    def end_states(self, profile: Profile) -> EndStates:
        parameters = self.system.parameters
        key = (*parameters.values(), *profile.values[[0, -1]].astype(np.float32).ravel())
        if self._seen is None or self._seen.key != key:
            found = EndStates.of(self._far_field, parameters, profile, self.ends.side)
            self._seen = _Seen(key, found)
        return self._seen.states

    def units(self, state: Array) -> Array:
        """Ahead of an invasion a disturbance must be minute, or round-off would grow from there."""
        profile, space = Profile.of(self.system, state), self.system.space
        states = self._seen.states if self._seen else self.ends.first
        falls = states.weight(profile, space.points[: space.owned, 0])
        return np.asarray(super().units(state) * falls.repeat(self.system.width))

    def at(self, state: Array) -> Border:
        border = super().at(state)
        if self.ends.decay is None or not len(border.moved):
            return border
        columns = border.columns.copy()
        columns[np.abs(border.moved @ self.motions.shifts[:, 0]).argmax()] = self._source
        return replace(border, columns=columns, speeds=self._given_speeds, travel=np.inf)

    @property
    def _given_speeds(self) -> Array:
        return np.asarray(self.system.parameters[SPEED] * self.motions.shifts[:, 0])

    def frame_load(self, state: Array, border: Border) -> Array:
        """A given speed follows the parameters, also while the border is kept."""
        if self.ends.decay is not None:
            border = replace(border, speeds=self._given_speeds)
        return super().frame_load(state, border)

    @cached_property
    def _source(self) -> Array:
        system = self.system
        lines, places = system.space.node_lines()
        is_last = places[0] == (len(lines[0]) - 2 if self.ends.side > 0 else 1)
        source = np.outer(system.weights * is_last, self.ends.invader).ravel()
        source[system.fixed] = 0
        return source

    def objection(self, state: Array) -> str | None:
        profile = Profile.of(self.system, state)
        if profile.is_level:
            return "the wave has died out"
        try:
            states = self.end_states(profile)
        except SolverError:
            return _NO_ROOM
        speed, leader = self.ends.side * self.speed(state), states.leader
        if self.ends.decay is None:
            if leader and speed < leader.speed:
                return "the front turns pulled; start again beyond this point to go on"
        elif self.ends.decay == np.inf and steepening(profile, states) > 0:
            return "the front turns pushed; start again beyond this point to go on"
        if states.misfit(profile) > self.system.space.domain.error_limit:
            return _NO_ROOM
        return None
