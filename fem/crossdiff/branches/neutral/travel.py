"""Tells a pattern that travels from one that the mesh pulls at."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.finer_level import FinerLevel
from crossdiff.branches.neutral.borders import Borders

# Motion is measured against the problem's rate. Below the first share it is round-off. The second is
# within the error of a round shape, which is the same at any degree. The third counts unchecked.
AT_REST, _ROUND_SHAPE, _PLAIN = 1e-8, 1e-4, 1e-3
# A true speed changes by less than this share at the next degree.
_CONFIRMED = 0.2


def travel(
    borders: Borders, finer: FinerLevel, state: Array, rate: float, least: float = AT_REST
) -> str | None:
    """How it moves, as in 'travels at the speed 2'; None if it is at rest, or is meant to move."""
    if borders.follows_waves:
        return None
    border, motions = borders.at(state), borders.motions
    if border.travel <= rate * max(least, _ROUND_SHAPE * motions.are_rotations):
        return None
    if finer.is_affordable:
        change = np.linalg.norm(finer.speeds(state) - border.speeds)
        if not change < _CONFIRMED * np.linalg.norm(border.speeds):
            return None
    elif border.travel < _PLAIN * rate:
        return None
    if borders.system.model.delays:  # the speed is that without the delay
        return "rotates" if motions.are_rotations else "travels"
    if motions.are_rotations:
        return f"rotates at the angular speed {np.linalg.norm(border.speeds):.4g}"
    velocity = border.speeds @ motions.shifts
    parts = zip("xyz", velocity, strict=True)
    along = (f"{v:.4g} along {axis}" for axis, v in parts if abs(v) > 1e-4 * abs(velocity).max())
    return f"travels at the speed {' and '.join(along)}"
