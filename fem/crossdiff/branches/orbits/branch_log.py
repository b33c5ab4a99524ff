"""Describes the orbits of one branch, and tells whether another orbit is among them."""

from dataclasses import dataclass, field

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.diagram import BranchPoint
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.branches.orbits.shape import extent_over, pattern_over
from crossdiff.discrete.extent import Extent

# A polygon is taken to turn by this angle where it has one side only.
_TURN = 0.3
_BY_SPECIES = 7


@dataclass
class OrbitLog:
    """`marks` tell its orbits from others, but not from their mirror images; one list for each way."""

    number: int
    parent: int | None
    depth: int
    level: int
    scales: Array
    points: list[BranchPoint] = field(default_factory=list)
    marks: list[list[Array]] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    pattern: str = ""
    arclength: float = 0.0

    def described(
        self,
        equations: OrbitEquations,
        cycle: Cycle,
        kind: str,
        verdict: tuple[int, bool | None, complex],
        error: float,
    ) -> BranchPoint:
        """Adds the orbit. `verdict` has the count of unstable multipliers, `stable`, and the largest one."""
        system, (unstable, stable, largest) = equations.system, verdict
        equations.use(cycle)
        extent = extent_over(system, cycle)
        if self.pattern in ("", "uniform") and not kind:
            self.pattern = pattern_over(system, cycle)
        low, high, mean = map(
            system.named, (extent.low, extent.high, extent.total / system.measure)
        )
        self.marks[-1].append(mark_of(equations, cycle, extent))
        self.points.append(
            BranchPoint(
                *(len(self.points), self.arclength, cycle.value, unstable, stable),
                complex(np.log(largest or 1e-300)) / cycle.period,
                *(low, high, mean, kind, error),
                period=cycle.period,
                leading_multiplier=largest,
            )
        )
        return self.points[-1]

    def passes(self, mark: Array, span: float, slack: float) -> bool:
        """Whether the branch goes through this orbit, up to the relative `slack`."""
        units = units_of(mark, self.scales, span)
        for way in (np.array(way) for way in self.marks if len(way) > 1):
            starts, sides = (way[:-1] - mark) / units, np.diff(way, axis=0) / units
            lengths = np.linalg.norm(sides, axis=1) + 1e-300
            along = np.clip(-(starts * sides).sum(axis=1) / lengths / lengths, 0, 1)
            gaps = np.linalg.norm(starts + along[:, None] * sides, axis=1)
            bends = np.linalg.norm(np.diff(sides / lengths[:, None], axis=0), axis=1)
            turns = np.maximum(np.append(bends, 0), np.append(0, bends)) if len(bends) else _TURN
            # A side misses the branch by less the straighter the polygon is.
            if (gaps < slack + turns * along * (1 - along) * lengths).any():
                return True
        return False


def mark_of(equations: OrbitEquations, cycle: Cycle, extent: Extent | None = None) -> Array:
    """The parameter, log T, and by species: mean, spreads, extremes, and the excess far from the centre.

    The last tells a pattern from its copy that is shifted by half a wave, whose stability differs.
    """
    system, space = equations.system, equations.system.space
    states = cycle.values.reshape(-1, space.owned, system.width)[..., : system.evolving]
    weights = cycle.weights.ravel()
    mean = np.tensordot(weights, states, 1)
    level = system.integral(mean) / system.measure
    in_time = np.tensordot(weights, (states - mean) ** 2, 1)
    spreads = [
        np.sqrt(np.abs(system.integral(x)) / system.measure) for x in (in_time, (mean - level) ** 2)
    ]
    far = np.zeros(system.evolving)
    if space.dimension and not len(equations.borders.motions):
        radii = np.linalg.norm(space.points[: space.owned] - space.bounds.mean(axis=0), axis=1)[
            :, None
        ]
        rim = (radii / system.largest(radii)) ** 64
        far = system.integral(rim * (mean - level)) / system.integral(rim)
    means = np.array([system.integral(state) for state in states]) / system.measure
    uneven = np.tensordot(weights, (states - means[:, None]) ** 2, 1)
    spreads.append(np.sqrt(np.abs(system.integral(uneven)) / system.measure))
    extent = extent or extent_over(system, cycle)
    extremes = extent.low[: system.evolving], extent.high[: system.evolving]
    return np.concatenate([[cycle.value, cycle.log_period], level, *spreads, *extremes, far])


def units_of(mark: Array, scales: Array, span: float) -> Array:
    count = (len(mark) - 2) // _BY_SPECIES
    return np.concatenate([[span, 3.0], np.tile(scales[:count], _BY_SPECIES)])
