"""How a wave moves, in words."""

from collections.abc import Sequence


def motion_text(speed: float | None, direction: Sequence[float] | None) -> str:
    """`speed` is signed along `direction`, which is None if all directions are alike."""
    if direction is None:
        return f"it travels at speed {abs(speed or 0):.7g}, in any direction"
    sign = -1 if (speed or 0) < 0 else 1
    way = f"({', '.join(f'{sign * part + 0.0:.4g}' for part in direction)})"
    if len(axes := [axis for axis, part in enumerate(direction) if part]) == 1:
        way = ("+-"[sign < 0] if speed else "") + "xyz"[axes[0]]
    if not speed:
        return f"it stands still, and varies along {way}"
    return f"it travels at speed {abs(speed):.7g} towards {way}"
