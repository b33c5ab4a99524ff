"""Pseudo-arclength steps on a curve of special points.

A position is the rank's flat state, then κ = ω², Q and P. Newton's method first solves the steady
equations for a few free numbers: P, Q, and the parts along the kernel or else κ. What is left of them
is σ = Wᵀ F. The free numbers then follow from

    a fold:          σ = 0,       Γ = 0,
    a branch point:  ∂σ/∂n = 0,   Γ = 0,   with n across the curve in the plane; σ vanishes by itself,
    a Hopf point:    both parts of Γ(iω) = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import ITERATIONS, STALLED, Point, Tracer
from crossdiff.branches.characteristic import Characteristic, CharacteristicSolver
from crossdiff.branches.diagram import CurveKind
from crossdiff.branches.neutral.borders import Border, Borders, negative_rates
from crossdiff.branches.reduction import Kernel, Reduction
from crossdiff.case.parameters import Parameters

SQUARE, SECOND, FIRST = -3, -2, -1
PLANE = slice(SECOND, None)
CUSP, TAKENS = "cusp", "bogdanov-takens"
# The relative steps of first and of second differences.
_FIRST_DIFFERENCE, _SECOND_DIFFERENCE = 1e-4, 1e-3
# After a correction this small, what is left is of the size of its square.
_CONVERGED = 1e-7
# A field below this share of its scale is absent.
_ABSENT = 1e-10


@dataclass(frozen=True)
class Singularity:
    """What Newton's method has learnt at a point of a curve, and starts from at the next."""

    kind: CurveKind
    kernel: Kernel
    rate: float
    across: Array | None = None
    """The curve's normal in the plane of Q and P, each over its range."""
    blend: Array | None = None
    """For a multiple point, Γ is a multiple of this matrix."""
    tests: dict[str, float] | None = None
    """By kind of point, a number that changes its sign there."""
    pull: Array | None = None
    """∂σ/∂Q and ∂σ/∂P."""
    defect: float = 0.0
    """The relative distance by which the equations that should hold by themselves do not."""


@dataclass(frozen=True, kw_only=True)
class SingularPoint(Point):
    singularity: Singularity


def _aligned(border: Border, like: Border) -> Border:
    """With the motions of a state nearby: a disturbed state may have more, or in another order."""
    if (own := len(border.moved)) < len(like.moved):
        return like
    turn, masses = like.moved @ border.moved.T, len(border.causes) - own
    columns, rows = (
        np.vstack([x[:masses], turn @ x[masses:]]) for x in (border.columns, border.rows)
    )
    speeds = border.speeds @ like.moved.T @ like.moved
    return Border(
        columns, rows, like.causes, like.moved, speeds, border.travel if len(turn) else 0.0
    )


class CurveTracer(Tracer):
    """Corrections start from the singularity `near`, and leave the new one as `found`."""

    near: Singularity
    found: Singularity

    def __init__(
        self, borders: Borders, parameters_at: Callable[[float, float], Parameters], spans: Array
    ) -> None:
        """`parameters_at` takes Q and P, and `spans` has the lengths of their ranges."""
        super().__init__(borders, lambda _: borders.system.parameters, float(spans[-1]))
        self.parameters_at, self.spans = parameters_at, spans
        self._units = np.append(np.inf, spans)
        self._operator, self._probe = Characteristic(borders), Characteristic(borders)
        self._solvers = {parts: CharacteristicSolver(self._operator, parts) for parts in (1, 2)}

    def state(self, position: Array) -> Array:
        self.system.set_parameters(self.parameters_at(*position[PLANE].tolist()))
        return position[: self.size].reshape(-1, self.system.width)

    def unit(self, place: int) -> Array:
        return np.append(np.zeros(self.size), np.eye(3)[place])

    def in_plane(self, vector: Array) -> Array:
        return np.asarray(vector[PLANE] / self.spans)

    def point(self, position: Array, tangent: Array, verify: bool = True) -> SingularPoint:
        """At the position that was corrected last."""
        self.eigensolver.least_rate = self.found.rate / 2
        spectrum = self.eigensolver.rightmost(self.state(position), verify=verify)
        return SingularPoint(position, tangent, spectrum, singularity=self.found)

    def at_rest(self, position: Array, shift: float) -> Array:
        """With a state that is steady, but for the modes that are slower than the `shift`."""
        position = position.copy()
        self._factors.factor(state := self.state(position), shift)
        for _ in range(3):
            position[: self.size] -= self._factors.solve(*self._factors.misses(state))
        return position

    def correct(
        self, guess: Array, normal: Array | None, shift: float = 0.0
    ) -> tuple[Array, Array, int] | None:
        """Without a `normal`, the nearest point of the curve."""
        position, previous = guess.copy(), np.inf
        for iteration in range(1, ITERATIONS + 1):
            if (step := self.newton_step(position, normal)) is None:
                return None
            change, tangent = step
            squares = abs(position[SQUARE]) + _FIRST_DIFFERENCE * self._slow**2
            size = max(self._step_size(change), 0.01 * abs(change[SQUARE]) / squares)
            if not size < (2 * previous + STALLED if iteration > 2 else 1):
                return None
            position += change
            self._drop_round_off(position)
            if size < _CONVERGED or previous / 4 < size < STALLED:
                return position, tangent, iteration
            previous = size
        return None

    def _drop_round_off(self, position: Array) -> None:
        """In a field that is absent, it would pass for a pattern."""
        state = position[: self.size].reshape(-1, self.system.width)
        state *= self.system.largest(np.abs(state)) > _ABSENT * self.scales

    def newton_step(self, position: Array, normal: Array | None) -> tuple[Array, Array] | None:
        """The change, and the unit tangent on the side of the `normal`."""
        with np.errstate(all="ignore"):
            try:
                ways, rows = self._linearized(position)
                rows /= np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
                tangent = np.linalg.svd(rows[:, 1:])[2][-1] @ ways[1:]
                change = ways[0] - np.linalg.lstsq(rows[:, 1:], rows[:, 0], 1e-14)[0] @ ways[1:]
            except np.linalg.LinAlgError:
                return None
            normal = tangent if normal is None else normal
            crossing = np.float64(self.dot(normal, tangent))
            change -= tangent * (self.dot(normal, change) / crossing)
            tangent *= np.sign(crossing) / self.norm(tangent)
        along = self.in_plane(tangent)
        if length := np.hypot(*along):
            self.found = replace(self.found, across=along[::-1] * [1, -1] / length)
        return (change, tangent) if np.isfinite(self.norm(change)) else None

    @property
    def _slow(self) -> float:
        """A rate over which T(λ) changes gently."""
        lags = self.system.inputs.delays.lags(0.0) if self.system.model.delays else []
        return 1 / max(1 / self.near.rate, *lags, 0)

    def _reach(self, position: Array, way: Array) -> float:
        """The multiple of `way` that is a change of relative size one."""
        sizes = np.maximum(np.abs(position[PLANE]), 1e-3 * self.spans)
        shares = self._step_size(way), *np.abs(way[PLANE] / sizes), abs(way[SQUARE]) / self._slow**2
        return 1 / (max(shares) or 1)

    def _derivative(self, function: Callable[[Array], Array], position: Array, way: Array) -> Array:
        step = _FIRST_DIFFERENCE * self._reach(position, way)
        return (function(position + step * way) - function(position - step * way)) / (2 * step)

    def _misses(self, position: Array, is_own_frame: bool = False) -> Array:
        """-F in a moving frame, by default the operator's; and then the borders' excess."""
        borders, state = self.borders, self.state(position)
        border = self._operator.border
        border = _aligned(borders.at(state), border) if is_own_frame else border
        rates = negative_rates(self.system, state) + borders.frame_load(state, border)
        return np.append(rates, borders.excess(state, border))

    def _set(self, operator: Characteristic, position: Array, like: Border | None = None) -> None:
        state, is_hopf = self.state(position), self.near.kind == "hopf"
        border = _aligned(self.borders.at(state), like) if like else None
        operator.set(state, float(position[SQUARE]) if is_hopf else None, border)

    def _linearized(self, position: Array) -> tuple[Array, Array]:
        """The change that solves the steady equations, followed by the ways that keep them solved;
        and by equation that is left, its value after the former and its slopes along the latter."""
        near, is_hopf = self.near, self.near.kind == "hopf"
        self._set(self._operator, position)
        border = self._operator.border
        reduction = Reduction(self._solvers[1 + is_hopf], near.kernel, self.scales, near.rate)
        steps = (
            np.array([0 * position, self.unit(SECOND), self.unit(FIRST)])
            * np.append(1, self.spans)[:, None]
        )
        causes = [
            self._misses(position),
            *(self._derivative(self._misses, position, way) for way in steps[1:]),
        ]
        parts = [np.split(cause, [self.size]) for cause in causes]
        if is_hopf:
            self._factors.factor(self.state(position))
        for step, part in zip(steps, parts, strict=True):
            step[: self.size] = -self._factors.solve(*part) if is_hopf else reduction.answer(*part)
        if is_hopf:  # next to a fold the two are all but parallel
            steps[2] -= steps[1] * self.dot(steps[1], steps[2]) / self.dot(steps[1], steps[1])
            steps[1:] /= [[self.norm(step)] for step in steps[1:]]
            own = self.unit(SQUARE)[None] * self._slow**2
        else:
            own = np.pad(reduction.kernel.right, ((0, 0), (0, 3)))
        ways = np.vstack([steps[:1], own, steps[1:]])

        def gap(where: Array) -> Array:
            self._set(self._probe, where, border)
            return reduction.gap_of(self._probe)

        gaps = np.array([self._derivative(gap, position, way) for way in ways])
        gaps[0] += reduction.gap
        if is_hopf:
            return ways, self._hopf_rows(reduction, gaps)
        sigma = np.array([reduction.projected(*part) for part in parts])
        return ways, self._steady_rows(position, reduction, ways, gaps[:, 0], sigma)

    def _hopf_rows(self, reduction: Reduction, gaps: Array) -> Array:
        rows = (gaps * np.array([1, self._slow])[:, None, None]).reshape(len(gaps), -1).T
        sizes = np.linalg.norm(rows[:, 1]), *[np.linalg.norm(rows[:, 2:])] * 2
        blends = np.linalg.svd(rows[:, 1:] / sizes)[0]
        defect = np.linalg.norm(blends[:, 2:].T @ rows[:, 0]) / np.linalg.norm(rows[:, 2:])
        self.found = Singularity("hopf", reduction.kernel, self.near.rate, defect=float(defect))
        return np.asarray(blends[:, :2].T @ rows if len(rows) > 2 else rows)

    def _steady_rows(
        self, position: Array, reduction: Reduction, ways: Array, gaps: Array, sigma: Array
    ) -> Array:
        near, count = self.near, len(reduction.right)
        flat = gaps.reshape(len(gaps), -1)
        blend = np.linalg.svd(flat[PLANE])[2][0] if count > 1 else np.ones(1)
        blend *= -1 if near.blend is not None and blend @ near.blend < 0 else 1
        singular, bend = flat @ blend, np.linalg.norm(flat[1:])
        defect = np.linalg.norm(flat[0] - singular[0] * blend) / bend
        self._probe.set(self.state(position), 0.0)
        tests = {TAKENS: float(reduction.inertia(self._probe).ravel() @ blend)}
        if near.kind == "fold":
            tests[CUSP] = float(singular[1])
            rows = np.column_stack([sigma[0], reduction.gap[0], *sigma[1:]])
        else:
            across = (
                singular[PLANE] / np.hypot(*singular[PLANE]) if near.across is None else near.across
            )
            bends = [
                self._bend(position, reduction, across @ ways[PLANE], ways[i]) for i in (0, -2, -1)
            ]
            along_kernel = np.tensordot(across, gaps[PLANE], 1)
            rows = np.column_stack([across @ sigma[1:] + bends[0], along_kernel, *bends[1:]])
            sizes = np.linalg.norm(sigma[1:]) / bend, np.sqrt(np.linalg.norm(sigma[0]) / bend)
            defect = max(defect, *sizes)
        self.found = Singularity(
            near.kind,
            reduction.kernel,
            near.rate,
            near.across,
            blend,
            tests,
            sigma[1:, 0],
            float(defect),
        )
        return np.vstack([rows, singular])

    def _bend(self, position: Array, reduction: Reduction, first: Array, second: Array) -> Array:
        """The second derivative of σ along two ways."""
        steps = [_SECOND_DIFFERENCE * self._reach(position, way) for way in (first, second)]
        corners = (
            a * b * self._misses(position + a * steps[0] * first + b * steps[1] * second, True)
            for a in (1, -1)
            for b in (1, -1)
        )
        parts = np.split(np.sum([*corners], axis=0), [self.size])
        return reduction.projected(*parts) / (4 * steps[0] * steps[1])
