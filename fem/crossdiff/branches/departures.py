"""The first points of the branches that leave a branch point, and which of them are mirror images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.switching import FIRST_STEP, Kernel

_MOST_DIRECTIONS = 48
# A pattern's own rates, the square of its amplitude, must outweigh by this factor what the mesh does
# to a multiple eigenvalue. No first step is longer than the second number.
_OUTWEIGHS, _LONGEST_FIRST_STEP = 100, 0.1
# Mirror images agree to these tolerances, and other patterns differ by far more.
_SAME_MOMENTS, _SAME_EXTREMES, _SAME_EIGENVALUES = 2e-3, 1e-6, 1e-5


def _tilt(tracer: Tracer, change: Array) -> float:
    """Picks among mirror images alike on any ranks: the first species is high near the origin."""
    system, space = tracer.system, tracer.system.space
    change = change[: -1 : system.width]
    extent = np.diff(space.bounds, axis=0).max() or 1.0
    places = (space.points[: space.owned] - space.bounds[0]) / extent
    return float(system.integral(change * np.exp(-places @ [7, 5, 3]))[0])


def _moments(tracer: Tracer, position: Array, origin: Array, step: float) -> Array:
    system = tracer.system
    change = (position - origin)[:-1].reshape(-1, system.width) / tracer.scales / step * system.mass
    state = position[:-1].reshape(-1, system.width) / tracer.scales
    powers = np.hstack([change, change**2, change**3, change**4 / 10, change * state])
    return np.append(
        system.integral(powers) / system.measure, (position - origin)[-1] / tracer.span / step
    )


def _extremes(tracer: Tracer, change: Array) -> Array:
    """Of the change, weighted towards the middle and away from it. A mirror keeps these, unlike a shift."""
    system = tracer.system
    points = system.space.points[: system.space.owned]
    squares = np.square(points - system.integral(points) / system.measure).sum(axis=1)[:, None]
    squares /= system.largest(squares) + np.finfo(float).tiny
    fields = change[:-1].reshape(-1, system.width) / tracer.scales * system.mass
    weighted = np.hstack([fields * squares, fields * (1 - squares)])
    return system.largest(np.hstack([weighted, -weighted]))


@dataclass
class _Departure:
    tracer: Tracer
    position: Array
    tangent: Array
    moments: Array
    extremes: Array

    @cached_property
    def point(self) -> Point:
        return self.tracer.point(self.position, self.tangent)

    def mirrors(self, other: "_Departure", reach: float) -> bool:
        """The spectra are needed only if the mesh lacks the symmetry, or for a shift."""
        if not np.abs(self.moments - other.moments).max() < _SAME_MOMENTS:
            return False
        gap = np.abs(self.extremes - other.extremes).max() / self.extremes.max()
        return bool(gap < _SAME_EXTREMES) or _same_spectrum(self.point, other.point, reach)


def _first_steps(tracer: Tracer, kernel: Kernel) -> list[_Departure]:
    """Each lies in a plane that is parallel to the old branch, so it cannot be on that branch."""
    origin, spectrum = kernel.crossing.point.position, kernel.crossing.point.spectrum
    split = 0 if spectrum.splits is None else spectrum.splits[list(kernel.crossing.critical)].max()
    first = np.clip(np.sqrt(_OUTWEIGHS * split / spectrum.rate), FIRST_STEP, _LONGEST_FIRST_STEP)
    found: list[_Departure] = []
    for shape in kernel.shapes()[:_MOST_DIRECTIONS]:
        direction = shape @ kernel.basis / tracer.norm(shape @ kernel.basis)
        for step in first * np.array([1, 0.25, 4, 0.05]):
            solved = tracer.correct(origin + step * direction, direction)
            if solved and tracer.norm(solved[0] - origin) < max(6 * step, 0.02):
                break
        else:
            continue
        position, tangent, _ = solved
        if all(tracer.norm(position - old.position) >= 0.05 * step for old in found):
            marks = _moments(tracer, position, origin, first), _extremes(tracer, position - origin)
            found.append(_Departure(tracer, position, tangent, *marks))
    return found


def departures(tracer: Tracer, kernel: Kernel) -> list[list[Point]]:
    """The first points of the branches that leave, in lists of mirror images, by falling `_tilt`.

    The images have the spectrum of the first in their list.
    """
    origin = kernel.crossing.point
    # Characteristic roots far to the left magnify the least difference between two states.
    reach = 2 * origin.spectrum.rate if tracer.system.model.delays else np.inf
    classes: list[list[_Departure]] = []
    for new in sorted(
        _first_steps(tracer, kernel),
        key=lambda each: -_tilt(tracer, each.position - origin.position),
    ):
        if own := next((known for known in classes if new.mirrors(known[0], reach)), None):
            own.append(new)
        else:
            classes.append([new])
    return [
        [Point(image.position, image.tangent, images[0].point.spectrum) for image in images]
        for images in classes
    ]


def _same_spectrum(first: Point, second: Point, reach: float) -> bool:
    """A pattern and its shift by half a wave have equal moments, but differ in stability."""
    fewer, more = sorted((first.spectrum.values, second.spectrum.values), key=len)
    fewer = fewer[fewer.real > -reach]
    gaps = np.abs(fewer[:, None] - more).min(axis=1)
    return bool((gaps < _SAME_EIGENVALUES * np.maximum(first.spectrum.rate, np.abs(fewer))).all())
