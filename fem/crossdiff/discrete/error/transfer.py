"""Carries a solution to another mesh, or to a higher degree. Each species keeps its mass."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.sampling import Patch, locate
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.mesh.reference_cells import basis, lagrange
from crossdiff.runtime.libraries import MPI


def interpolated(old: Space, values: Array, new: Space) -> Array:
    return (_on_box if new.grid else _on_cells)(old, values, new)


def transferred(old: System, state: Array, new: System) -> Array:
    """The values at the new nodes. What they lack in mass is added where the solution varies."""
    space = new.space
    values = interpolated(old.space, state, space)
    ghosted = space.with_ghosts(values)
    spans = np.column_stack([np.ptp(column[space.cell_nodes], axis=1) for column in ghosted.T])
    shape = np.minimum(space.largest_around(spans)[: space.owned], np.abs(values))
    shape.ravel()[new.fixed] = 0
    missing, room = old.integral(state) - new.integral(values), new.integral(shape)
    # Where that cannot be, it is the curved boundary that has moved, and all values share in it.
    is_local = np.abs(missing) < 0.01 * room
    shape = np.where(is_local, shape, np.abs(values))
    shape.ravel()[new.fixed] = 0
    room = new.integral(shape)
    beyond_round_off = np.abs(missing) > 1e-14 * room * ~is_local
    return np.ascontiguousarray(
        values + shape * beyond_round_off * missing / np.where(room > 0, room, 1)
    )


def _on_box(old: Space, state: Array, new: Space) -> Array:
    (lines, numbers), (targets, places) = old.node_lines(), new.node_lines()
    values = np.zeros((*map(len, lines), state.shape[1]))
    values[numbers] = state
    old.comm.Allreduce(MPI.IN_PLACE, values)
    for axis in old.domain.periodic:
        ring = np.moveaxis(values, axis, 0)
        ring[-1] = ring[0]
    element = lagrange("interval", old.degree)
    # The axes that shrink come first, so that no array outgrows both meshes.
    for axis in np.argsort([len(a) / len(b) for a, b in zip(targets, lines, strict=True)]):
        grid, x = old.grid[axis], targets[axis]
        cells = np.clip(np.searchsorted(grid, x) - 1, 0, len(grid) - 2)
        weights = basis(element, ((x - grid[cells]) / np.diff(grid)[cells])[:, None])[0]
        along = np.moveaxis(values, axis, -1)
        # Differences keep a uniform state uniform to the last bit.
        first = along[..., cells * old.degree]
        parts = enumerate(weights[:, np.argsort(element.points[:, 0])].T)
        change = sum(w * (along[..., cells * old.degree + j] - first) for j, w in parts)
        values = np.moveaxis(first + change, -1, axis)
    return np.asarray(values[places])


def _on_cells(old: Space, state: Array, new: Space) -> Array:
    from scipy.spatial import KDTree

    pieces = old.comm.allgather((old.patch(), old.on_patch(state)))
    starts = np.cumsum([0, *(len(values) for _, values in pieces)])
    cells = np.concatenate([p.cells + start for (p, _), start in zip(pieces, starts, strict=False)])
    source = Patch(old.cell, old.degree, np.concatenate([p.points for p, _ in pieces]), cells)
    values, target = np.concatenate([values for _, values in pieces]), new.patch()
    result, done = (
        np.zeros((len(target.points), state.shape[1])),
        np.zeros(len(target.points), bool),
    )

    close = 1e-9 * new.geometry.sizes[:, 0]
    twins = cells[KDTree(source.centres()).query(target.centres())[1]]
    gaps = np.abs(source.points[twins] - target.points[target.cells]).max(axis=(1, 2))
    same = target.cells[gaps <= close]
    result[same], done[same] = values[twins[gaps <= close]], True

    homes = np.zeros(len(result), int)
    homes[target.cells] = np.arange(len(target.cells))[:, None]
    (rest,) = np.nonzero(~done[: new.owned])
    # From just within its own cell, a node on a slit finds the right side of it.
    points = target.points[rest] + 1e-7 * (new.geometry.centres[homes[rest]] - target.points[rest])
    found = locate(source, points)
    first = values[cells[found.cells, 0]]
    weights = basis(lagrange(old.cell, old.degree), found.reference)[0]
    result[rest] = first + np.einsum(
        "pn,pns->ps", weights, values[cells[found.cells]] - first[:, None]
    )
    return result[: new.owned]


def in_degree(old: Space, state: Array, new: Space) -> Array:
    """The interpolant on the same mesh at another degree."""
    weights = basis(lagrange(old.cell, old.degree), lagrange(new.cell, new.degree).points)[0]
    nodal, result = (
        old.with_ghosts(state)[old.cell_nodes],
        np.zeros((len(new.points), state.shape[1])),
    )
    result[new.cell_nodes] = nodal[:, :1] + weights @ (nodal - nodal[:, :1])
    return result[: new.owned]
