"""What holds at the two ends of the interval that stands for the line."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.branches.waves.far_field import EndState, FarField
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spreading import MARGINAL, Spreading, spreading
from crossdiff.case.case import SIDES, Case, Condition
from crossdiff.case.parameters import Parameters
from crossdiff.errors import SolverError
from crossdiff.model.symbols import symbol

SPEED = "speed of the frame"
"""The parameter that holds a speed which the leading edge sets. No user's name has spaces."""
# The fit of a wave to its interval is judged at this share of the length from each end.
_INSIDE = 0.04
# The weight ahead spans at most so many powers of e.
_DEEPEST = 200.0


@dataclass(frozen=True)
class EndStates:
    """`side` is -1 or 1, where the state `ahead` lies. `present` marks the fields that the wave has."""

    ahead: EndState
    behind: EndState
    side: int
    rate: float
    present: Array

    @classmethod
    def of(
        cls,
        far_field: FarField,
        parameters: Parameters,
        profile: Profile,
        side: int,
        may_move: bool = False,
    ) -> "EndStates":
        ends = profile.values[[-1, 0]][::side]
        ahead, behind = (far_field.settled(parameters, end, may_move) for end in ends)
        return cls(ahead, behind, side, far_field.rate, np.isfinite(profile.ranges))

    def at(self, side: int) -> EndState:
        return self.ahead if side == self.side else self.behind

    def turned(self) -> "EndStates":
        return EndStates(self.behind, self.ahead, -self.side, self.rate, self.present)

    @cached_property
    def spreading(self) -> list[Spreading]:
        return spreading(self.ahead, self.side, self.rate)

    @property
    def leader(self) -> Spreading | None:
        """What would spread fastest into the state ahead, of the species that the wave has."""
        return next((s for s in self.spreading if self.present[s.part.fields].any()), None)

    def is_invaded(self, side: int) -> bool:
        parts = (part for part in self.at(side).parts if self.present[part.fields].any())
        return any(part.top[1].real > MARGINAL * self.rate for part in parts)

    def essential(self, speed: float) -> complex:
        """The rightmost point of the essential spectrum, in the frame of this `speed` along x.

        What is unstable ahead counts under the weight of its leading edge.
        """
        unstable = [each.part for each in self.spreading]
        plain = [self.behind, *(p for p in self.ahead.parts if all(p is not u for u in unstable))]
        points = [rate + speed * nu for nu, rate in (each.top for each in plain)]
        points += [
            complex(each.decay * (each.speed - self.side * speed), each.frequency)
            for each in self.spreading
        ]
        best = max(points, key=lambda point: point.real)
        return complex(best.real * (abs(best.real) > MARGINAL * self.rate), abs(best.imag))

    def weight(self, profile: Profile, x: Array) -> Array:
        """The size that disturbances may have: ahead of the front, that of the leading edge."""
        if not self.spreading:
            return np.ones(len(x))
        ahead = self.side * (x - profile.reach(self.side, profile.values[-(self.side > 0)], 0.5))
        return np.exp(-np.clip(self.spreading[0].decay * ahead, 0, _DEEPEST))

    def misfit(self, profile: Profile) -> float:
        """How far the wave is from them near the ends of its interval, as a share of its range."""
        near = profile.at(profile.x[0] + profile.length * np.array([_INSIDE, 1 - _INSIDE]))
        return float(profile.relative(near - [self.at(-1).values, self.at(1).values]).max())


class Ends:
    """Values are held where something flows in: ahead, and upstream for a species without diffusion.

    They are parameters of the problem, which follow the others. So is the speed, if a leading edge
    with this `decay` sets it; that is infinite for steep data.
    """

    def __init__(
        self,
        case: Case,
        far_field: FarField,
        states: EndStates,
        speed: float,
        decay: float | None = None,
    ) -> None:
        self.case, self.far_field, self.side, self.decay = case, far_field, states.side, decay
        self.held: dict[str, tuple[int, int]] = {}
        for field, name in enumerate(case.species[: case.model.evolving]):
            drift = states.ahead.drift(field)
            side = int(np.sign(speed - drift) or self.side) if drift is not None else self.side
            if np.ptp(states.at(side).values[:, field]) <= 1e-9 * far_field.sizes[field]:
                self.held[f"end of {name}"] = side, field
        self.first = states
        self._known = [(case.parameters, states)]
        self.invader = np.zeros(len(case.model.fields))
        """By field, the make-up of the leading edge."""
        if leader := states.leader:
            rates, shapes = np.linalg.eig(
                leader.part.operator(np.array([-self.side * leader.decay + 0j]))[0]
            )
            shape = shapes[:, rates.real.argmax()]
            shape = (shape / shape[np.abs(shape).argmax()]).real
            fields = leader.part.fields[: len(shape)]
            np.add.at(self.invader, fields, np.abs(shape) if far_field.across else shape)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(
            Condition(SIDES[0][side > 0], self.case.species[field], "value", symbol(name))
            for name, (side, field) in self.held.items()
        )

    def values(self, parameters: Parameters) -> dict[str, float]:
        def distance(known: tuple[Parameters, EndStates]) -> float:
            pairs = ((known[0][name], value) for name, value in parameters.items())
            return sum(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a != b)

        nearest = min(self._known, key=distance)
        states = nearest[1]
        if distance(nearest):
            sides = {self.side, *(side for side, _ in self.held.values())}
            ahead, behind = (
                self.far_field.settled(parameters, end.values) if side in sides else end
                for side, end in ((self.side, states.ahead), (-self.side, states.behind))
            )
            states = EndStates(ahead, behind, self.side, states.rate, states.present)
            self._known.append((parameters, states))
        found = {n: states.at(side).values[0, field] for n, (side, field) in self.held.items()}
        if self.decay is None:
            return found
        if (leader := states.leader) is None or leader.frequency:
            raise SolverError("the state ahead no longer pulls a rigid front.")
        return found | {SPEED: self.side * leader.speed_of(self.decay)}


def extended(own: Parameters, more: Mapping[str, float]) -> dict[str, sympy.Expr]:
    """The definitions of these parameters, and some further numbers."""
    free = {name: own[name] for name in own if own.sources([name]) == {name}}
    derived = own.in_terms_of(*free)
    numbers = {name: sympy.Float(value, 17) for name, value in {**free, **more}.items()}
    return {name: derived[symbol(name)] for name in own} | numbers


class ParametersWithEnds(Parameters):
    def __init__(self, own: Parameters, ends: Ends) -> None:
        self._own, self._ends = own, ends
        super().__init__(extended(own, ends.values(own)), own.named)

    def changed(self, values: Mapping[str, float]) -> "ParametersWithEnds":
        return ParametersWithEnds(self._own.changed(values), self._ends)
