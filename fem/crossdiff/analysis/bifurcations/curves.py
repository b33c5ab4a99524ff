"""Curves of equilibria in one parameter, followed around folds by pseudo-arclength steps.

A point is the state with the parameter appended. Species that are absent at a curve's start stay
absent, so a curve crosses those on other faces of the orthant without switching.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.errors import InputError

# Steps are measured in relative changes of the densities, and shares of the parameter's range.
_LONGEST_STEP, _SHORTEST_STEP = 0.02, 1e-9
_MOST_STEPS = 4000
# Curves start from all equilibria at this many values of the parameter.
SEEDS = {"elimination": 17, "search": 7}
_UNBOUNDED = 1e7
# Odd shares of the range keep off round values, where bifurcations tend to be.
_MIDDLE = 0.50137


@dataclass(frozen=True)
class Curve:
    family: "Family"
    points: Array
    present: np.ndarray

    @property
    def states(self) -> Array:
        return self.points[:, :-1]

    @property
    def values(self) -> Array:
        return self.points[:, -1]

    @property
    def is_interior(self) -> bool:
        return bool(self.present[:-1][self.family.densities].all())

    def between(self, index: int, share: float) -> Array:
        """The point of the curve that lies `share` of the way from point `index` to the next."""
        start, stop = self.points[index : index + 2]
        guess = start + share * (stop - start)
        corrected = self.family.correct(guess, stop - start, self.present)
        return guess if corrected is None else corrected

    def bisect(self, index: int, unchanged: Callable[[Array], bool]) -> Array:
        """The point after `index` at which `unchanged` turns false."""
        low, high = 0.0, 1.0
        for _ in range(42):
            point = self.between(index, middle := (low + high) / 2)
            low, high = (middle, high) if unchanged(point) else (low, middle)
        return point


class Family:
    """The equilibria of `system` as `parameter` runs from `low` to `high`."""

    def __init__(self, system: UniformSystem, parameter: str, low: float, high: float) -> None:
        self.parameter, self.low, self.high = parameter, low, high
        # The case's own value may lie far from the range, and suggest other sizes.
        inside = {parameter: low + _MIDDLE * (high - low)}
        self._system = system.moved_to(inside)
        self.densities, self._pivots = system.densities, np.isin(range(system.size), system.pivots)
        self.notes: list[str] = []
        self.method = "elimination"
        self._typical = self._system.natural.sizes

    def system(self, value: float | Array) -> UniformSystem:
        return self._system.at({self.parameter: value})

    def linearize(self, points: Array) -> Linearization:
        """In units of the species' sizes there."""
        linear = self.system(points[..., -1]).linearize(points[..., :-1])
        return linear.in_units(self._sizes(points[..., :-1]))

    def _sizes(self, states: Array) -> Array:
        return np.maximum(np.abs(states), 0.05 * self._typical)

    def scales(self, point: Array) -> Array:
        span = self.high - self.low
        # Over several decades, the small values need steps of their own size.
        along = min(span, max(20 * abs(point[-1]), 0.01 * span)) / 4
        return np.append(self._sizes(point[:-1]), along)

    def _slopes(self, point: Array, present: np.ndarray) -> Array:
        system, state = self.system(point[-1]), point[:-1]
        slopes = np.column_stack(
            [system.balance(state, 1), system.balance(state, by=self.parameter)]
        )
        return slopes[np.ix_(present[:-1] | self._pivots, present)]

    def correct(self, guess: Array, direction: Array, present: np.ndarray) -> Array | None:
        """The equilibrium in the plane through `guess` that is normal to `direction`."""
        point, scales = guess.copy(), self.scales(guess)[present]
        normal = direction[present] / scales
        for _ in range(10):
            matrix = np.vstack([self._slopes(point, present) * scales, normal])
            rates = self.system(point[-1]).balance(point[:-1])[present[:-1] | self._pivots]
            if not rates.any():
                return point
            if not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
                return None
            rows = np.abs(matrix).max(axis=1)
            rows[rows == 0] = 1
            try:
                scaled = matrix / rows[:, None], np.append(rates, 0) / rows
                # A mass holds on a face too, where the equation that it replaces is missing.
                is_square = len(matrix) == len(scales)
                change = np.linalg.solve(*scaled) if is_square else np.linalg.lstsq(*scaled)[0]
            except np.linalg.LinAlgError:
                return None
            point[present] -= change * scales
            if not np.abs(change).max() > 1e-9:
                return point if np.isfinite(point).all() else None
        return None

    def _one_way(self, start: Array, sign: int, present: np.ndarray) -> list[Array]:
        points, step = [start], _LONGEST_STEP / 4
        direction = np.zeros(len(start))
        direction[-1] = sign
        while len(points) < _MOST_STEPS:
            point, scales = points[-1], self.scales(points[-1])
            slopes = self._slopes(point, present) * scales[present]
            if not np.isfinite(slopes).all():
                break
            tangent = np.zeros(len(point))
            rows = slopes / (np.abs(slopes).max(axis=1, keepdims=True) + 1e-300)
            tangent[present] = np.linalg.svd(rows)[2][-1] if len(rows) else 1
            tangent *= 1 if tangent @ (direction / scales) >= 0 else -1
            while step >= _SHORTEST_STEP:
                guess = point + step * tangent * scales
                new = self.correct(guess, tangent * scales, present)
                if new is not None and np.linalg.norm((new - guess) / scales) < 0.08 * step:
                    break
                step /= 2
            else:
                self.notes.append(
                    f"a curve could not be followed past {self.parameter} = {point[-1]:.6g}."
                )
                break
            assert new is not None
            direction, step = new - point, min(1.5 * step, _LONGEST_STEP)
            if not self._is_inside(new):
                return [*points, self._exit(point, new, present)]
            if len(points) > 5 and self.nearest(start, np.array([point, new]))[0] < 0.1 * step:
                return [*points, start]
            if (np.abs(new[:-1]) > _UNBOUNDED * self._typical).any():
                break
            points.append(new)
        return points

    def _is_inside(self, point: Array) -> bool:
        return bool(self.low <= point[-1] <= self.high and (point[:-1][self.densities] >= 0).all())

    def _exit(self, inside: Array, outside: Array, present: np.ndarray) -> Array:
        piece = Curve(self, np.array([inside, outside]), present)
        point = piece.bisect(0, self._is_inside)
        return np.append(self.state(point), np.clip(point[-1], self.low, self.high))

    def state(self, point: Array) -> Array:
        """With no density below zero by round-off."""
        return np.where(self.densities, np.maximum(point[:-1], 0), point[:-1])

    def point(self, named: Mapping[str, float], value: float) -> Array:
        return np.append(self.system(value).state_of(named), value)

    def nearest(self, point: Array, line: Array) -> tuple[float, float]:
        """The distance from `point` to the polygon `line`, and the fractional index there."""
        ends = (line - point) / self.scales(point)
        sides = np.diff(ends, axis=0)
        shares = np.clip(-(ends[:-1] * sides).sum(1) / ((sides**2).sum(1) + 1e-300), 0, 1)
        distances = np.linalg.norm(ends[:-1] + shares[:, None] * sides, axis=1)
        return float(distances.min()), float(distances.argmin() + shares[distances.argmin()])

    def _seeds(self) -> list[Array]:
        def at(share: float) -> list[Array]:
            value = float(f"{self.low + share * (self.high - self.low):.10g}")
            found = equilibria_of(self._system.moved_to({self.parameter: value}))
            if found.continuum is not None:
                raise InputError(
                    f"[equations]: at {self.parameter} = {value:.6g} the equilibria are not "
                    "isolated but form a line or surface, so they have no bifurcation diagram."
                    + found.advice
                )
            self.method = found.method if found.method == "search" else self.method
            return [np.append(state, value) for state in found.states]

        seeds = at(_MIDDLE)
        for share in np.linspace(0.000113, 0.999871, SEEDS[self.method] - 1):
            seeds += at(share)
        return seeds

    def curves(self) -> list[Curve]:
        seeds, curves = self._seeds(), list[Curve]()
        if seeds:
            columns = np.abs(seeds)[:, :-1].T
            self._typical = np.array(
                [
                    np.median(c[c > 0]) if c.any() else size
                    for c, size in zip(columns, self._typical, strict=True)
                ]
            )
        for seed in seeds:
            present = np.append(seed[:-1] != 0, True)
            same_face = (c for c in curves if (c.present == present).all())
            if any(
                self.nearest(seed, curve.points)[0] < 0.03 * _LONGEST_STEP for curve in same_face
            ):
                continue
            points = self._one_way(seed, 1, present)
            if points[-1] is not seed or len(points) == 1:
                points = self._one_way(seed, -1, present)[:0:-1] + points
            if len(points) > 1:
                curves.append(Curve(self, np.array(points), present))
        return curves
