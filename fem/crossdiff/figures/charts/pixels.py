"""The map from the nodes of a mesh to the pixels of a picture.

It is found once for a mesh, and then each species at each time costs one weighted sum. A mesh in
space is seen from (1, 1, 1), without perspective.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.outer_faces import outer_triangles
from crossdiff.results.fields import Patch

type Window = tuple[float, float, float, float]

# The directions right, up and towards the eye.
ISOMETRIC = np.array([[-1, 1, 0], [-1, -1, 2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
# In those directions. It lies off the middle, so that the three faces of a box differ.
_LAMP = np.array([0.2, 0.6, 0.775])
_AMBIENT = 0.62
# Samples along each side of a pixel, for a smooth outline. One of them lies at the centre.
_SAMPLES = 3
_LINE_PIXELS = 3.0
_TRIANGLES_AT_ONCE = 200_000


def window(bounds: Array) -> Window:
    """Left, right, bottom and top of a box: in x and y, or in the directions of `ISOMETRIC`."""
    seen = _as_seen(np.array(list(itertools.product(*np.transpose(bounds)))))
    (left, bottom, _), (right, top, _) = seen.min(axis=0), seen.max(axis=0)
    return left, right, bottom, top


def _as_seen(points: Array) -> Array:
    return points @ ISOMETRIC.T if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 1)))


@dataclass(frozen=True)
class PixelMap:
    """Arrays end with (rows, columns), and the rows run upwards."""

    nodes: Indices
    weights: Array
    """Of the `nodes` round each pixel."""
    cover: Any
    """From 0, off the mesh, to 255."""
    light: Array | None

    def __call__(self, values: Array) -> Array:
        # The weights have single precision, which must not show on a nearly uniform field.
        low = np.nanmin(values)
        span = np.nanmax(values) - low or 1.0
        shares = ((values - low) / span).astype(np.float32).take(self.nodes)
        return np.asarray(np.einsum("kij,kij->ij", self.weights, shares) * np.float64(span) + low)

    def finished(self, colours: Any) -> Any:
        """The RGBA bytes of the values, lit, and cut to the outline."""
        if self.light is not None:
            colours[..., :3] = colours[..., :3] * self.light[..., None]
        colours[..., 3] &= self.cover
        return colours


@dataclass(frozen=True)
class Grid:
    """Nodes in rows along x. A pixel takes the nearest one."""

    x: Array
    y: Array

    def pixels(self, view: Window, width: int, height: int) -> PixelMap:
        nearest, inside = [], []
        for line, low, high, count in ((self.x, *view[:2], width), (self.y, *view[2:], height)):
            centres = low + (high - low) * np.arange(0.5, count) / count
            nearest.append(np.searchsorted((line[1:] + line[:-1]) / 2, centres))
            inside.append((line[0] <= centres) & (centres <= line[-1]))
        nodes = (nearest[1][:, None] * len(self.x) + nearest[0])[None]
        cover = np.uint8(255) * (inside[1][:, None] & inside[0])
        return PixelMap(nodes, np.ones(nodes.shape, np.float32), cover, None)


class Surface:
    """What can be seen of the pieces of a mesh, whose nodes are numbered one piece after another."""

    def __init__(self, patches: Iterable[Patch]) -> None:
        points, faces, count = [], [], 0
        for patch in patches:
            points.append(patch.points)
            faces.append(outer_triangles(patch.cell, patch.degree, patch.cells) + count)
            count += len(patch.points)
        self.is_flat = points[0].shape[1] == 2
        self._points, self._faces = _as_seen(np.concatenate(points)), np.concatenate(faces)
        self._last: tuple[Any, PixelMap] | None = None

    def pixels(self, view: Window, width: int, height: int) -> PixelMap:
        if self._last is None or self._last[0] != (view, width, height):
            self._last = (view, width, height), self._find_pixels(view, width, height)
        return self._last[1]

    def _find_pixels(self, view: Window, width: int, height: int) -> PixelMap:
        left, right, bottom, top = view
        scale = width / (right - left), height / (top - bottom), abs(width / (right - left))
        nodes, places = self._faces, (self._points - (left, bottom, 0)) * scale
        is_lit = not self.is_flat and nodes.shape[1] == 3
        nodes, corners = (nodes, places[nodes]) if nodes.shape[1] == 3 else _strips(nodes, places)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lengths = np.linalg.norm(normals, axis=1)
        (facing,) = np.nonzero(np.abs(normals[:, 2]) > 1e-9 * lengths)
        nodes, corners, normals = nodes[facing], corners[facing], normals[facing]
        normals *= (np.sign(normals[:, 2]) / lengths[facing])[:, None]

        fills = self.is_flat and lengths.sum() / 2 >= (1 - 1e-9) * width * height
        seen, cover = _seen(corners, normals, width, height, 1 if fills else _SAMPLES)
        if fills and not cover.all():  # only a part of the mesh is in view
            seen, cover = _seen(corners, normals, width, height, _SAMPLES)
        if not len(nodes):
            return PixelMap(
                np.zeros((3, height, width), int), np.zeros((3, *seen.shape)), cover, None
            )
        light = _AMBIENT + (1 - _AMBIENT) * np.maximum(normals @ _LAMP, 0)
        return PixelMap(
            nodes.T.take(seen, axis=1),
            _barycentric(corners, seen),
            cover,
            light.astype(np.float32).take(seen) if is_lit else None,
        )


def _seen(
    corners: Array, normals: Array, width: int, height: int, count: int
) -> tuple[Indices, Any]:
    """Each pixel's triangle and its cover, from `count` samples along each of its sides."""
    fine = _nearest(corners * count, normals, width * count, height * count)
    samples = [fine[i::count, j::count] for i, j in np.ndindex(count, count)]
    covered, seen = np.zeros((height, width), np.uint16), samples[len(samples) // 2].copy()
    for sample in samples:
        covered += sample >= 0
        np.copyto(seen, sample, where=seen < 0)
    return seen, (covered * 255 // len(samples)).astype(np.uint8)


def _strips(segments: Indices, places: Array) -> tuple[Indices, Array]:
    """The nodes and the corners of two triangles for each piece of a curve."""
    along = np.diff(places[segments, :2], axis=1)
    length = np.maximum(np.linalg.norm(along, axis=2, keepdims=True), 1e-30)
    across = (
        np.pad(along[..., ::-1] * (1, -1) / length, ((0, 0), (0, 0), (0, 1))) * _LINE_PIXELS / 2
    )
    nodes, sides = segments[:, [0, 0, 1, 0, 1, 1]], np.array([-1, 1, 1, -1, 1, -1])
    corners = places[nodes] + sides[:, None] * across
    return nodes.reshape(-1, 3), corners.reshape(-1, 3, 3)


def _ranges(starts: Array, stops: Array, limit: int) -> tuple[Indices, Indices]:
    """Of the unit intervals in [0, limit], the first with its centre in each range, and how many."""
    first, last = (np.clip(np.ceil(x - 0.5), 0, limit).astype(int) for x in (starts, stops))
    return first, last - first


def _counting(first: Indices, counts: Indices) -> Indices:
    """first, first + 1, ... for each count, one after another."""
    return np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _nearest(corners: Array, normals: Array, width: int, height: int) -> Indices:
    """The triangle nearest to the eye at the centre of each pixel, or -1: scan lines and a z-buffer."""
    found, depths = np.full(height * width, -1), corners[..., 2]
    deepest, span = (depths.min(), np.ptp(depths)) if depths.size else (0, 0)
    for start in range(0, len(corners), _TRIANGLES_AT_ONCE):
        part = corners[start : start + _TRIANGLES_AT_ONCE]
        part = np.take_along_axis(part, part[:, :, 1:2].argsort(axis=1), axis=1)
        first, counts = _ranges(part[:, 0, 1], part[:, 2, 1], height)
        rows, faces = _counting(first, counts), np.repeat(np.arange(len(part)), counts)
        y, is_upper = rows + 0.5, rows + 0.5 >= part[faces, 1, 1]
        ends = []
        for low, high in ((0, 2), (is_upper * 1, is_upper + 1)):
            (x0, y0, _), (x1, y1, _) = part[faces, low].T, part[faces, high].T
            ends.append(x0 + (y - y0) / (y1 - y0) * (x1 - x0))
        first, counts = _ranges(np.minimum(*ends), np.maximum(*ends), width)
        places, keys = _counting(rows * width + first, counts), np.repeat(start + faces, counts)
        if span:  # the depth leads in the key, so the largest key is the nearest triangle
            (nx, ny, nz), (x0, y0, z0) = normals[start + faces].T, part[faces, 0].T
            at_first = z0 - deepest - (nx * (first + 0.5 - x0) + ny * (y - y0)) / nz
            steps = _counting(0 * first, counts)
            depth = np.repeat(at_first, counts) - np.repeat(nx / nz, counts) * steps
            keys |= np.abs(depth * (2**30 / span)).astype(int) << 32
        np.maximum.at(found, places, keys)
    return found.astype(np.int32).reshape(height, width)


def _barycentric(corners: Array, seen: Indices) -> Array:
    """Of the centre of each pixel in the triangle that is seen there."""
    (x0, x1, x2), (y0, y1, y2), _ = corners.T
    area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
    slopes = np.array([y2 - y0, x0 - x2, y0 - y1, x1 - x0]) / area
    x0, y0, a, b, c, d = np.vstack([x0, y0, slopes]).astype(np.float32).take(seen, axis=1)
    y, x = (np.arange(0.5, count, dtype=np.float32) for count in seen.shape)
    x, y = x - x0, y[:, None] - y0
    second, third = a * x + b * y, c * x + d * y
    # On the outline the centre may lie outside the triangle.
    weights = np.maximum([1 - second - third, second, third], 0)
    return np.asarray(weights / weights.sum(axis=0))
