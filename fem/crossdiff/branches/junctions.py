"""The branch points of a diagram, and which of the branches through each have been followed."""

from dataclasses import dataclass, field

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import Nodal
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.neutral.motions import symmetries

_SAME_POINT, _ZERO = 1e-3, 5e-6


@dataclass
class Junction:
    """A branch point on the branch of this `number` and `depth`.

    `ways` are the directions in which followed branches leave it.
    """

    crossing: Crossing
    number: int
    depth: int
    scales: Array
    ways: list[Nodal] = field(default_factory=list)
    is_spent: bool = False
    """The one other branch through it has been followed, in another place of a symmetric domain."""


def add_junction(tracer: Tracer, known: list[Junction], new: Junction) -> None:
    """Where two followed branches cross, neither needs to be started from the other."""
    point = new.crossing.point
    for old in known:
        if tracer.norm(old.crossing.point.position - point.position) < _SAME_POINT:
            old.ways += [point.tangent, -point.tangent]
            return
    for old in known:
        theirs = old.crossing.point
        if abs(theirs.value - point.value) < _SAME_POINT * tracer.span and tracer.borders.are_alike(
            tracer.state(theirs.position), tracer.state(point.position)
        ):
            is_simple = len(old.crossing.critical) == len(new.crossing.critical) == 1
            old.is_spent |= is_simple and old.number != new.number
            return
    known.append(new)


def has_more_symmetry(tracer: Tracer, point: Point) -> bool:
    """Whether the parameter is zero and only then lets this pattern slide, through a whole family."""
    if abs(point.value) > _ZERO * tracer.span:
        return False
    state = tracer.state(np.append(point.position[:-1], 0.0))
    borders = Borders(tracer.system, tracer.borders.masses, symmetries(tracer.system))
    return len(borders.at(state).moved) > len(tracer.borders.at(state).moved)
