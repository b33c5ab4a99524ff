"""Finds a front or a pulse on the line, from a guess of its shape."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.masses import Masses
from crossdiff.branches.neutral.motions import Motions, kept_motions
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.waves.ends import Ends, EndStates, ParametersWithEnds
from crossdiff.branches.waves.far_field import FarField
from crossdiff.branches.waves.frames import LineFrame
from crossdiff.branches.waves.freezing import corrected, frozen
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spreading import Spreading
from crossdiff.branches.waves.tails import exponential_decay, steepening
from crossdiff.branches.waves.windows import (
    Wave,
    cell_size,
    on_window,
    with_open_ends,
    with_tails,
)
from crossdiff.discrete.problem import Problem
from crossdiff.errors import SolverError

# The core of a wave is off its end states by more than this share of its range.
CORE = 0.02
# A tail is first given so many widths. One ahead of an unstable state falls by so many powers of e,
# and by the last many if the front is barely pushed.
_WIDTHS, _FALL, _LONG_FALL = 3.0, 15.0, 60.0
# Round-off swamps a tail under a kernel, or on a state that is not zero.
# That falls by the first many, and at most the second.
_FALL_TO_ROUND_OFF = 9.0, 13.0
_MOST_ROUNDS, _MOST_UNSETTLED = 12, 5
# The speed of a front with a shallow tail is reached in steps of this factor in the tail's rate.
_SHALLOWER = 0.75


class FrontSearch:
    """`rate` is that of the kinetics. The symmetries must hold whatever the `varied` parameters are."""

    def __init__(
        self, problem: Problem, guess: Profile, rate: float, varied: Collection[str] = ()
    ) -> None:
        self.problem, self.rate, self.case = problem, rate, with_open_ends(problem)
        self.far_field = FarField(self.case, guess.across, guess.sizes, rate, guess.width)
        axes = [0, *(axis for axis in problem.system.space.domain.periodic if axis)]
        shifts = Motions(np.eye(3)[axes], np.zeros((len(axes), 3, 3)))
        self.motions = kept_motions(problem.system, shifts, varied)
        self._fall = _FALL

    def end_states(self, profile: Profile, speed: float) -> EndStates:
        """An unstable state lies ahead, even if a drift sweeps the front back."""
        side = 1 if speed >= 0 else -1
        states = EndStates.of(self.far_field, self.case.parameters, profile, side, may_move=True)
        is_empty = (states.behind.values == 0).sum() >= (states.ahead.values == 0).sum()
        if is_empty and states.is_invaded(-side) and not states.is_invaded(side):
            return states.turned()
        return states

    def placed(self, profile: Profile, ends: Ends, line: Array) -> Wave:
        """The guess on a mesh with these vertices along x."""
        case = replace(
            self.case,
            parameters=ParametersWithEnds(self.case.parameters, ends),
            boundary=(*self.case.boundary, *ends.conditions),
        )
        longest = self._longest(ends.first)
        own = on_window(self.problem, case, (line, *profile.across), longest)
        width = own.system.width
        none = Masses(lambda _: np.zeros((0, width)), lambda _: np.zeros(width))
        frame = LineFrame(own.system, none, self.motions, ends)
        return Wave(SteadyProblem(**vars(own), borders=frame), profile.on(own.system))

    def _longest(self, states: EndStates) -> float:
        """A leading edge sets the speed, and needs nodes though it is minute."""
        degree, leader = self.problem.system.space.degree, states.leader
        return degree**2 / 12 / leader.decay if leader else np.inf

    def lengthened(self, wave: Wave, share: float) -> Wave:
        """With the same cells, and more beyond them for this share of each tail."""
        frame, profile = wave.problem.borders, wave.profile
        assert isinstance(frame, LineFrame)
        low, high = core(profile, frame.end_states(profile))
        states, rooms = frame.ends.first, np.array([low - profile.x[0], profile.x[-1] - high])
        tails, ahead = share * rooms, int(states.side > 0)
        if leader := states.leader:
            most = self._falls(leader)[1] / leader.decay
            tails[ahead] = np.clip(most - rooms[ahead], 1 / leader.decay, tails[ahead])
        longest, grows = self._longest(states), self.problem.planner is not None
        line = with_tails(wave.problem.system.space.grid[0], tuple(tails), longest, grows)
        return self.placed(profile, frame.ends, line)

    def _falls(self, leader: Spreading) -> tuple[float, float]:
        """The least and the most powers of e by which the leading edge falls within the interval."""
        if leader.part.values[:, leader.part.fields].any() or self.case.model.sums:
            return _FALL_TO_ROUND_OFF
        return self._fall, 3 * _LONG_FALL

    def _tails(self, profile: Profile, states: EndStates) -> tuple[float, float]:
        """The lengths beyond the core in which the wave meets its end states."""
        share, found = self.problem.system.space.domain.error_limit / 30, []
        for side, edge in zip((-1, 1), core(profile, states), strict=True):
            level, room = states.at(side).values, abs(profile.x[-(side > 0)] - edge)
            reach = abs(profile.reach(side, level, share) - edge)
            needed = 1.2 * reach if reach < 0.8 * room else 2 * room
            if side == states.side and states.leader:
                needed = max(needed, self._falls(states.leader)[0] / states.leader.decay)
            found.append(max(needed, _WIDTHS * profile.width))
        return found[0], found[1]

    def _window(self, profile: Profile, speed: float, decay: float | None) -> Wave:
        states = self.end_states(profile, speed)
        low, high = core(profile, states)
        low, high = low - profile.width / 2, high + profile.width / 2
        longest, grows = self._longest(states), self.problem.planner is not None
        size = cell_size(self.problem, profile, high - low)
        size = min(size, longest) if grows else size
        line = low + size * np.arange(np.ceil((high - low) / size) + 1)
        tails = self._tails(profile, states)
        line = with_tails(line, (1.15 * tails[0], 1.15 * tails[1]), longest, grows)
        return self.placed(profile, Ends(self.case, self.far_field, states, speed, decay), line)

    def _fits(self, wave: Wave) -> bool:
        """Whether its interval is long enough, and holds the right values at the right ends."""
        profile, speed, frame = wave.profile, wave.speed, wave.problem.borders
        assert isinstance(frame, LineFrame)
        states = self.end_states(profile, speed)
        (low, high), (left, right) = core(profile, states), self._tails(profile, states)
        held = Ends(self.case, self.far_field, states, speed).held
        is_at_rest = abs(speed) < 1e-4 * self.rate * profile.width and not states.leader
        return bool(
            low - profile.x[0] >= left
            and profile.x[-1] - high >= right
            and (is_at_rest or held == frame.ends.held)
        )

    def _longest_step(self, wave: Wave, state: Array) -> float:
        """A leading edge that outruns the frame grows, and a long step would turn its sign."""
        frame = wave.problem.borders
        assert isinstance(frame, LineFrame)
        if (leader := frame.ends.first.leader) is None:
            return np.inf
        growth = leader.decay * (leader.speed - leader.side * frame.speed(state))
        return 0.6 / growth if growth > 0 else np.inf

    def settled(
        self, profile: Profile, speed: float, decay: float | None = None, near: float = 0.0
    ) -> Wave | None:
        """On an interval that fits it. If the wave must be `near` the guess, by Newton's method alone."""
        unsettled, was_found, least = 0, False, profile.ranges / 20
        for _ in range(_MOST_ROUNDS):
            wave = self._window(profile, speed, decay)
            most = near or 0.1 * was_found
            state = corrected(wave.problem, wave.state, most) if most else None
            if was_found := state is not None:
                wave = replace(wave, state=state)
            elif near:
                return None
            else:
                limit = lambda state, wave=wave: self._longest_step(wave, state)  # noqa: E731
                state, was_found = frozen(wave.problem, wave.state, self.rate, limit)
                wave, unsettled = replace(wave, state=state), unsettled + (not was_found)
            profile, speed = wave.profile, wave.speed
            has_faded = not (np.isfinite(profile.ranges) & (profile.ranges > least)).any()
            if has_faded or unsettled == _MOST_UNSETTLED:
                return None
            if was_found and self._fits(wave):
                return wave
        return None

    def selected(self, wave: Wave, data: Profile) -> Wave:
        """Of the fronts into an unstable state, the one that these initial data choose.

        A held end slows a front down. So one that is still faster than linear spreading is pushed.
        """
        states = self.end_states(wave.profile, wave.speed)
        if (leader := states.leader) is None:
            return wave
        if states.side * wave.speed <= leader.speed:
            wave = self._slowest(wave, states)
        if data.values.shape[1:] != states.ahead.values.shape:
            return wave
        wanted = exponential_decay(data, states)
        if leader.speed_of(wanted) <= states.side * wave.speed + 1e-4 * abs(wave.speed):
            return wave
        decay = leader.decay
        while decay > wanted:
            decay, before = max(_SHALLOWER * decay, wanted), wave.speed
            if (speed := leader.speed_of(decay)) > states.side * before:
                wave = self._at_speed(wave, states.side * speed, decay)
        return wave

    def _slowest(self, slowed: Wave, states: EndStates) -> Wave:
        leader = states.leader
        assert leader is not None
        if leader.frequency:
            raise SolverError("its leading edge oscillates, and so does the front.")
        wave = self._at_speed(slowed, states.side * leader.speed, np.inf)
        if not steepening(wave.profile, states):
            return wave
        self._fall = _LONG_FALL
        pushed = self.settled(slowed.profile, slowed.speed)
        return pushed if pushed and states.side * pushed.speed > leader.speed else wave

    def _at_speed(self, wave: Wave, speed: float, decay: float) -> Wave:
        if (found := self.settled(wave.profile, speed, decay, near=0.5)) is None:
            raise SolverError(f"no front was found at the speed {speed:.6g} of its leading edge.")
        return found


def core(profile: Profile, states: EndStates) -> tuple[float, float]:
    low, high = (profile.reach(side, states.at(side).values, CORE) for side in (-1, 1))
    return min(low, high), max(low, high)
