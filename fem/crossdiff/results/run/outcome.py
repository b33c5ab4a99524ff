"""Classifies a run from its data: the last three sixths of its series are compared."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crossdiff.arrays import Array
from crossdiff.results.run.recurrence import recurrence

type Kind = Literal[
    "uniform steady",
    "uniform oscillation",
    "irregular oscillation",
    "stationary pattern",
    "spatio-temporal",
    "extinct",
    "not yet settled",
]

# Relative to a species' size: variation below the first is gone if it is shrinking, below the
# second if it is not growing, and below the third it is round-off.
_NEGLIGIBLE, _AT_REST, _ROUND_OFF = 1e-4, 1e-6, 1e-9
# A pattern is stationary if it changes by less than this share of its height in a sixth of the run.
_STATIONARY = 0.01
_VISIBLE = 0.02


@dataclass(frozen=True)
class Outcome:
    """`patterned`: whether spatial variation lasts or grows; None if that is not yet clear."""

    kind: Kind
    evidence: str
    patterned: bool | None
    extinct: tuple[str, ...] = ()


def late_part(series: Mapping[str, Array], column: str, sixth: int = 5) -> Array:
    """A column over one sixth of the run, with the values at both its ends."""
    t = series["t"]
    start, stop = t[-1] * sixth / 6, t[-1] * (sixth + 1) / 6
    return np.interp([start, *t[(t > start) & (t < stop)], stop], t, series[column])


def _has_faded(sizes: Array) -> bool:
    # At rest one step may span all three parts, which then look alike.
    limit = 1.001 if sizes[2] < _AT_REST else 0.9
    return bool(sizes[2] < _ROUND_OFF or (sizes[2] < _NEGLIGIBLE and sizes[2] < limit * sizes[1]))


def _has_levelled(sizes: Array) -> bool:
    earlier, latest = np.abs(np.diff(sizes)) / (sizes[2] + 1e-300)
    return bool(latest < 0.003 or (latest < 0.02 and latest < 0.7 * earlier))


def _oscillates(values: Array, least: float) -> bool:
    """Whether it passes up and down through its range, which exceeds `least`, several times."""
    third = np.ptp(values) / 3
    sides = np.sign(np.trunc((values - values.min() - 1.5 * third) / (0.5 * third + 1e-300)))
    return bool(3 * third > least and np.count_nonzero(np.diff(sides[sides != 0])) >= 3)


def _uniform_motion(
    series: Mapping[str, Array],
    species: Sequence[str],
    turning: bool,
    levelled: bool,
    evidence: str,
) -> Outcome:
    """The second half of a run that is uniform in space, and not at rest."""
    late = series["t"] >= series["t"][-1] / 2
    means = np.array([series[f"{name}_mean"][late] for name in species])
    variation = np.ptp(means, axis=1) / (np.abs(means).max(axis=1) + 1e-300)
    # A species at rest shows the solver's errors, which never repeat.
    moving = variation > max(_AT_REST, 1e-3 * variation.max())
    kind = recurrence(series["t"][late], means[moving]) if turning and moving.any() else "unclear"
    if kind == "irregular":
        return Outcome("irregular oscillation", f"{evidence}; its cycles do not repeat", False)
    lasts = levelled and kind != "unclear"
    return Outcome("uniform oscillation" if lasts else "not yet settled", evidence, False)


def classify(
    series: Mapping[str, Array], species: Sequence[str], latest_motion: Callable[[], Array | None]
) -> Outcome:
    """`latest_motion` tells a travelling pattern, whose range is constant, from one at rest."""
    if len(series["t"]) < 2:
        return Outcome("not yet settled", "the run has no steps", None)
    # By sixth of the run: (min, max, mean), species, time.
    parts = [
        np.array(
            [
                [late_part(series, f"{name}_{k}", sixth) for name in species]
                for k in ("min", "max", "mean")
            ]
        )
        for sixth in (3, 4, 5)
    ]
    sizes = np.array([np.abs(part).max(axis=(0, 2)) for part in parts])
    peaks = np.array(
        [np.abs([series[f"{name}_min"], series[f"{name}_max"]]).max() for name in species]
    )
    shares = sizes / (peaks + 1e-300)
    if gone := tuple(
        name for name, share in zip(species, shares.T, strict=True) if _has_faded(share)
    ):
        left = ", ".join(f"{name} is down to {sizes[2, species.index(name)]:.1e}" for name in gone)
        return Outcome("extinct", left, False if len(gone) == len(species) else None, gone)

    scale = sizes.max(axis=0)[:, None]
    spread = np.array([((part[1] - part[0]) / scale).max() for part in parts])
    change = np.array([np.ptp(part / scale, axis=2).max() for part in parts])
    evidence = f"relative variation {spread[2]:.1e} in space and {change[2]:.1e} in time"
    curves = (np.concatenate(parts[1:], axis=2) / scale).reshape(3 * len(species), -1)
    turning = any(_oscillates(curve, change[2] / 2) for curve in curves)
    if _has_faded(spread):
        if _has_faded(change):
            return Outcome("uniform steady", evidence, False)
        return _uniform_motion(series, species, turning, _has_levelled(change), evidence)

    steps = np.diff(np.log(spread + 1e-300))
    growing, shrinking = (steps > 0.025).all(), (steps < -0.025).all()
    if growing or shrinking or spread[2] < 10 * _NEGLIGIBLE or abs(steps[1]) > 0.3:
        trend = "growing" if growing else "shrinking" if shrinking else "changing"
        # Over an eighth of a decade, with no sign of slowing, is an instability and no transient.
        unstable = (
            growing and steps.sum() > 0.29 and (steps[1] > 0.7 * steps[0] or spread[2] > _VISIBLE)
        )
        return Outcome(
            "not yet settled",
            f"{evidence}; in space it is still {trend}",
            True if unstable else None,
        )
    motion = latest_motion()
    travelled = 0.0 if motion is None else float((motion / scale[:, 0]).max() * series["t"][-1] / 6)
    if max(change[2], travelled / 5) < _STATIONARY * spread[2]:
        # A run that is short against its own time scales changes little too, but does not slow down.
        early = [
            np.ptp(late_part(series, f"{name}_{k}", 0)) / size
            for name, size in zip(species, scale[:, 0], strict=True)
            for k in ("min", "max", "mean")
        ]
        if change[2] > _AT_REST and change[2] > max(*early, *change[:2]) / 2:
            return Outcome("not yet settled", f"{evidence}; it is not slowing down", None)
        return Outcome("stationary pattern", evidence, True)
    lasting = (turning and change[2] > 0.6 * change[1]) or (
        travelled > spread[2] / 2 > 10 * change[2]
    )
    return Outcome(
        "spatio-temporal" if lasting else "not yet settled",
        evidence,
        True if lasting or spread[2] > _VISIBLE else None,
    )


def under_noise(found: Outcome, series: Mapping[str, Array], species: Sequence[str]) -> Outcome:
    """What fluctuates can be told from a pattern or a cycle only by its statistics."""
    if found.kind in ("extinct", "uniform steady") or len(series["t"]) < 2:
        return found
    ranges = (
        f"{name} from {late_part(series, f'{name}_min').min():.3g} to "
        f"{late_part(series, f'{name}_max').max():.3g}"
        for name in species
    )
    evidence = f"noise keeps it moving; in the last sixth, {', '.join(ranges)}"
    return Outcome("not yet settled", evidence, None)
