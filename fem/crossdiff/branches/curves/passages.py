"""Where curves pass the line of the one-parameter diagram. That tells which of its points they share."""

from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point
from crossdiff.branches.curves.tracer import FIRST, SECOND, SQUARE, CurveTracer, SingularPoint

# Two passages are one if they agree to these: P as a share of its range, the angle, and ω² relatively.
_SAME_VALUE, _SAME_WAY, _SAME_SQUARE = 2e-5, 1e-2, 1e-2
# A cubic through the ends of a step is within this distance of the curve.
_INTERPOLATED = 1e-3


@dataclass(frozen=True)
class Passage:
    """Mirror images and shifted copies have the same. `value` is P over its range."""

    kind: str
    value: float
    square: float
    way: Array

    @classmethod
    def near(
        cls, tracer: CurveTracer, kind: str, position: Array, tangent: Array, line: float
    ) -> "Passage":
        if gap := line - position[SECOND]:
            position = position + tangent * gap / (tangent[SECOND] or np.inf)
        way = tracer.in_plane(tangent)
        return cls(
            kind, position[FIRST] / tracer.span, position[SQUARE], way / (np.hypot(*way) or 1)
        )

    def is_like(self, other: "Passage") -> bool:
        """In either direction."""
        return bool(
            self.kind == other.kind
            and abs(self.value - other.value) < _SAME_VALUE
            and abs(self.square - other.square) <= _SAME_SQUARE * abs(self.square)
            and abs(np.linalg.det([self.way, other.way])) < _SAME_WAY
        )


def passages(
    tracer: CurveTracer, first: SingularPoint, second: Point, line: float
) -> list[tuple[Passage, Array]]:
    """Those within a step, each with its position."""
    shares, found = np.linspace(0, 1, 4), []
    heights = [tracer.between(first, second, share)[SECOND] - line for share in shares]
    roots = np.roots(np.polyfit(shares, heights, 3))
    for share in np.sort(
        roots.real[np.isreal(roots) & (roots.real > 1e-6) & (roots.real < 1 + 1e-6)]
    ):
        before, position, after = (
            tracer.between(first, second, share + side) for side in (-1e-4, 0, 1e-4)
        )
        position[SECOND], tangent, tracer.near = line, after - before, first.singularity
        solved = tracer.correct(position, tracer.unit(SECOND) * np.sign(tangent[SECOND]))
        # Where two curves cross, Newton's method may end on the other.
        if (
            solved
            and tracer.norm(solved[0] - position) < _INTERPOLATED
            and tracer.norm(solved[1] - tangent / tracer.norm(tangent)) < _SAME_WAY
        ):
            position, tangent, _ = solved
        found.append(
            (Passage.near(tracer, first.singularity.kind, position, tangent, line), position)
        )
    return found
