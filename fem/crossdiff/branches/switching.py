"""The branches that leave a branch point, and which of them are mirror images of each other."""

import itertools
from collections.abc import Iterator

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing

FIRST_STEP = 0.01
_MOST_DIRECTIONS = 48
# Mirror images agree to these tolerances, and other patterns differ by far more.
_SAME_MOMENTS, _SAME_EIGENVALUES = 2e-3, 1e-5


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


def _shapes(tracer: Tracer, kernel: list[Array]) -> list[Array]:
    """Unit combinations at which ∫φ⁴ or ∫φ³ is stationary.

    Where symmetry makes a point multiple, these are the symmetric patterns: on a square, both the
    stripes and the spots.
    """
    size, system = len(kernel), tracer.system
    if size == 1:
        return [np.ones(1), -np.ones(1)]
    fields = np.array([(v[:-1].reshape(-1, system.width) / tracer.scales) for v in kernel])
    fields = fields[..., system.integral((fields**2).sum(axis=0)).argmax()]
    products = (fields[:, None] * fields).reshape(size**2, -1)
    gram = system.comm.allreduce(products * system.weights @ np.ones(len(system.weights))).reshape(
        size, size
    )
    # Orthonormal in L², where the symmetries are rotations.
    to_kernel = np.linalg.inv(np.linalg.cholesky(gram + 1e-14 * np.trace(gram) * np.eye(size)))
    fields = to_kernel @ fields * system.measure**0.5
    products = (fields[:, None] * fields).reshape(size**2, -1)
    weighted = products * system.weights / system.measure
    found: list[Array] = []
    for other in (products, fields):
        tensor = system.comm.allreduce(weighted @ other.T).reshape(
            (size,) * (3 + (other is products))
        )
        for start in (
            np.random.default_rng(0).normal(size=(40 * size, size))
            if np.abs(tensor).max() > 1e-6
            else ()
        ):
            shape = _stationary(tensor, start / np.linalg.norm(start))
            if shape is not None and all(abs(shape @ old) < 1 - 1e-4 for old in found):
                found.append(shape)
    fourth = [system.comm.allreduce((shape @ fields) ** 4 @ system.weights) for shape in found]
    # The extremes come first: they are the simplest patterns, and the list may be cut.
    ranked = [found[i] for i in np.argsort(fourth)] or list(np.eye(size))
    ordered = itertools.chain.from_iterable(zip(ranked, ranked[::-1], strict=True))
    shapes = [shape @ to_kernel for shape in itertools.islice(ordered, len(ranked))]
    return [sign * shape / np.linalg.norm(shape) for shape in shapes for sign in (1, -1)]


def _stationary(tensor: Array, point: Array) -> Array | None:
    """Newton's method for a stationary point of a symmetric form on the unit sphere."""
    for _ in range(30):
        matrix = tensor @ point if tensor.ndim == 3 else tensor @ point @ point
        value = point @ matrix @ point
        gradient = matrix @ point - value * point
        if np.linalg.norm(gradient) < 1e-9:
            return point
        hessian = (tensor.ndim - 1) * matrix - value * np.eye(len(point))
        plane = np.eye(len(point)) - np.outer(point, point)
        point = point - np.linalg.lstsq(plane @ hessian @ plane, gradient, rcond=1e-9)[0]
        point /= np.linalg.norm(point)
    return None


def _moments(tracer: Tracer, position: Array, origin: Array) -> Array:
    system = tracer.system
    change = (position - origin)[:-1].reshape(-1, system.width) / tracer.scales / FIRST_STEP
    state = position[:-1].reshape(-1, system.width) / tracer.scales
    powers = np.hstack([change, change**2, change**3, change**4 / 10, change * state])
    return np.append(
        system.integral(powers) / system.measure, (position - origin)[-1] / tracer.span / FIRST_STEP
    )


def departures(tracer: Tracer, crossing: Crossing) -> Iterator[list[Point]]:
    """The first points of the branches that leave, in lists of mirror images.

    Each lies in a plane that is parallel to the old branch, so it cannot be on that branch.
    """
    kernel, origin = _transverse_kernel(tracer, crossing), crossing.point.position
    classes: list[tuple[Array, list[Point]]] = []
    for shape in _shapes(tracer, kernel)[:_MOST_DIRECTIONS]:
        direction = shape @ np.array(kernel)
        for step in FIRST_STEP * np.array([1, 0.25, 4, 0.05]):
            solved = tracer.correct(origin + step * direction, direction)
            if solved and tracer.norm(solved[0] - origin) < max(6 * step, 0.02):
                break
        else:
            continue
        position, tangent, _ = solved
        if any(tracer.norm(position - p.position) < 0.05 * step for _, c in classes for p in c):
            continue
        point, moments = tracer.point(position, tangent), _moments(tracer, position, origin)
        for theirs, members in classes:
            if np.abs(moments - theirs).max() < _SAME_MOMENTS and _same_spectrum(point, members[0]):
                members.append(point)
                break
        else:
            classes.append((moments, [point]))
    return (members for _, members in classes)


def _same_spectrum(first: Point, second: Point) -> bool:
    """A pattern and its shift by half a wave have equal moments, but differ in stability."""
    fewer, more = sorted((first.spectrum.values, second.spectrum.values), key=len)
    gaps = np.abs(fewer[:, None] - more).min(axis=1)
    return bool(gaps.max() < _SAME_EIGENVALUES * first.spectrum.rate)
