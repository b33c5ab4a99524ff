"""The directions in which branches leave a branch point."""

import itertools
from collections.abc import Sequence

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.neutral.multiplets import Group, representation

FIRST_STEP = 0.01
# Shapes with this overlap are one; and a form that varies less than this prefers no shape.
_SAME_SHAPE, _CONSTANT = 1 - 1e-4, 1e-2


def _transverse_kernel(tracer: Tracer, crossing: Crossing) -> list[Array]:
    """An orthonormal basis of the null space of [F_u, F_P], without the branch's own tangent."""
    point = crossing.point
    kernel = [np.append(point.spectrum.vectors[index], 0.0) for index in crossing.critical]
    across = np.append(tracer.slope(point.position, 1e-6 * point.spectrum.rate), 1.0)
    basis = [point.tangent / tracer.norm(point.tangent)]
    null: list[Array] = []
    for vector in (*kernel, across):
        for known in null:
            vector = vector - tracer.dot(known, vector) * known
        null.append(vector / tracer.norm(vector))
    overlaps = np.array([[tracer.dot(basis[0], vector) for vector in null]])
    return list(np.linalg.svd(overlaps)[2][1:] @ np.array(null))


class Kernel:
    """The directions across the branch at a branch point. `basis` is orthonormal in L²."""

    def __init__(self, tracer: Tracer, crossing: Crossing) -> None:
        self.tracer, self.crossing, system = tracer, crossing, tracer.system
        self.basis = basis = np.array(_transverse_kernel(tracer, crossing))
        size, self.group = len(basis), Group(np.zeros((0, len(basis), len(basis))))
        if size == 1:
            return
        fields = basis[:, :-1].reshape(size, -1, system.width) / tracer.scales
        fields = fields[..., (system.integral((fields**2).sum(axis=0)) * system.mass).argmax()]
        gram = system.comm.allreduce(fields * system.weights @ fields.T)
        # In L² the symmetries are rotations.
        to_kernel = np.linalg.inv(np.linalg.cholesky(gram + 1e-14 * np.trace(gram) * np.eye(size)))
        self.basis, self.fields = to_kernel @ basis, to_kernel @ fields * system.measure**0.5
        if len((borders := tracer.borders).motions) and not crossing.is_tip:
            border = borders.at(tracer.state(crossing.point.position))
            self.group = Group(
                representation(borders, border, self.basis[:, :-1], tracer.scales)[0]
            )

    def shapes(self) -> list[Array]:
        """Unit combinations at which ∫φ⁴ or ∫φ³ is stationary, each in one place only.

        Where symmetry makes a point multiple, these are the symmetric patterns: on a square, both
        the stripes and the spots.
        """
        size, system = len(self.basis), self.tracer.system
        if size == 1:
            return [np.ones(1), -np.ones(1)]
        products = (self.fields[:, None] * self.fields).reshape(size**2, -1)
        weighted = products * system.weights / system.measure
        fourth, third = (
            system.comm.allreduce(weighted @ other.T).reshape((size,) * order)
            for other, order in ((products, 4), (self.fields, 3))
        )
        starts = np.random.default_rng(0).normal(size=(40 * size, size))
        starts /= np.linalg.norm(starts, axis=1, keepdims=True)
        found: list[Array] = []
        for tensor in (fourth, third):
            spread = np.ptp([_form(tensor, start) for start in starts])
            for start in starts if spread > (_CONSTANT if len(self.group.turns) else 1e-6) else ():
                shape = _stationary(tensor, start, self.group)
                if shape is not None and not self._has(found, [shape, -shape], fourth):
                    found.append(shape)
        # The extremes come first: they are the simplest patterns, and the list may be cut.
        ranked = sorted(found, key=lambda shape: _form(fourth, shape)) or list(np.eye(size))
        ordered = itertools.chain.from_iterable(zip(ranked, ranked[::-1], strict=True))
        shapes: list[Array] = []
        for shape in itertools.islice(ordered, len(ranked)):
            for signed in (shape, -shape):
                shapes += [] if self._has(shapes, [signed], fourth) else [signed]
        peak = self._peak()
        return [self.group.nearest(shape, peak) for shape in shapes]

    def _has(self, known: Sequence[Array], images: Sequence[Array], fourth: Array) -> bool:
        own = _form(fourth, images[0])
        return any(
            self.group.nearest(image, old) @ old > _SAME_SHAPE
            for old in known
            if abs(_form(fourth, old) - own) < _CONSTANT * own
            for image in images
        )

    def _peak(self) -> Array:
        """The shape that is highest at a box's low corner, or at the end of a round shape's last axis."""
        system, space = self.tracer.system, self.tracer.system.space
        place = np.array(space.domain.origin if space.domain.size else space.bounds[0])
        place[2 * (space.axes == 3)] += (
            0 if space.grid or not space.domain.size else space.domain.size[0]
        )
        gaps = np.linalg.norm(space.points[: space.owned] - place, axis=1)
        own = (gaps.min(), tuple(self.fields[:, gaps.argmin()])) if len(gaps) else (np.inf, ())
        return np.array(min(system.comm.allgather(own))[1])

    def is_among(self, first: Point, ways: Sequence[Array]) -> bool:
        """Whether a symmetry, if any, takes the way to this point into one of the `ways`."""
        tracer, way = self.tracer, first.position - self.crossing.point.position
        gram = np.array([[tracer.dot(a, b) for a in self.basis] for b in self.basis])
        for old in ways:
            own, theirs = (
                np.linalg.solve(gram, [tracer.dot(v, b) for b in self.basis]) for v in (way, old)
            )
            moved = way + (self.group.nearest(own, theirs) - own) @ self.basis
            if tracer.dot(moved, old) > 0.9 * tracer.norm(moved) * tracer.norm(old):
                return True
        return False


def _form(tensor: Array, point: Array) -> float:
    return float(point @ (tensor @ point if tensor.ndim == 3 else tensor @ point @ point) @ point)


def _stationary(tensor: Array, point: Array, group: Group) -> Array | None:
    """Newton's method for a stationary point of a symmetric form on the unit sphere."""
    for _ in range(30):
        matrix = tensor @ point if tensor.ndim == 3 else tensor @ point @ point
        value, idle = point @ matrix @ point, np.vstack([point, group.tangents(point)])
        plane = np.eye(len(point)) - idle.T @ idle
        gradient = plane @ matrix @ point
        if np.linalg.norm(gradient) < 1e-9:
            return point
        hessian = (tensor.ndim - 1) * matrix - value * np.eye(len(point))
        point = point - np.linalg.lstsq(plane @ hessian @ plane, gradient, rcond=1e-9)[0]
        point /= np.linalg.norm(point)
    return None
