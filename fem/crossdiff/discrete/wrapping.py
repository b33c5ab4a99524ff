"""Numbers the nodes of a periodic domain, so that those which a seam joins are one.

Of the nodes that are joined, one is the original and the others are its copies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError
from crossdiff.mesh.seams import Seam
from crossdiff.runtime.libraries import dolfinx

# Two nodes match if they are nearer than this share of the way to any other node of the side.
_MATCH = 0.05

type Pairs = tuple[Indices, Indices]
"""The global numbers, in the unwrapped space, of all copies and of their originals."""


@dataclass(frozen=True)
class Wrapping:
    """`nodes` gives each local node of the unwrapped space its local number in `index_map`."""

    index_map: Any
    nodes: Indices


def wrapped(numbering: Any, pairs: Pairs, comm: Any) -> Wrapping:
    """The originals keep their owners and their order. `numbering` is the unwrapped index map."""
    order = np.argsort(pairs[0])
    copies, originals = pairs[0][order], pairs[1][order]
    names = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts])
    is_copy = np.isin(names, copies)
    names[is_copy] = originals[np.searchsorted(copies, names[is_copy])]
    names -= np.searchsorted(copies, names)

    owned = int(np.count_nonzero(~is_copy[: numbering.size_local]))
    firsts = np.cumsum([0, *comm.allgather(owned)])
    nodes = names - firsts[comm.rank]
    foreign = (nodes < 0) | (nodes >= owned)
    ghosts, places = np.unique(names[foreign], return_inverse=True)
    nodes[foreign] = owned + places
    owners = (np.searchsorted(firsts, ghosts, side="right") - 1).astype(np.int32)
    index_map = dolfinx.common.IndexMap(comm, owned, ghosts.astype(np.int64), owners, 0)
    return Wrapping(index_map, nodes.astype(np.int32))


def pairs_on_box(
    counts: Sequence[int], places: Sequence[Indices], periodic: Sequence[int], first: int, comm: Any
) -> Pairs:
    """`places` number the owned nodes along each axis. The originals lie on the low sides."""
    at_low, at_high = (
        np.any([places[axis] == end % counts[axis] for axis in periodic], axis=0) for end in (0, -1)
    )
    (nodes,) = np.nonzero(at_low | at_high)
    rounded = [p[nodes] % (counts[axis] - (axis in periodic)) for axis, p in enumerate(places)]
    rows = np.column_stack([np.ravel_multi_index(rounded, counts), at_high[nodes], first + nodes])
    rows = np.concatenate(comm.allgather(rows))
    keys, is_copy, names = rows[np.lexsort(rows.T[1::-1])].T
    return names[is_copy == 1], names[np.searchsorted(keys, keys[is_copy == 1])]


def pairs_on_seams(scalars: Any, points: Array, seams: Sequence[Seam], comm: Any) -> Pairs:
    """A corner is joined through several links. The original is the lowest in x, then y, then z."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    numbering, facet = scalars.dofmap.index_map, scalars.mesh.topology.dim - 1

    def gathered(facets: Indices) -> tuple[Indices, Array]:
        nodes = dolfinx.fem.locate_dofs_topological(scalars, facet, facets.astype(np.int32))
        nodes = nodes[nodes < numbering.size_local]
        parts = comm.allgather((numbering.local_range[0] + nodes.astype(np.int64), points[nodes]))
        return np.concatenate([n for n, _ in parts]), np.concatenate([p for _, p in parts])

    names, places = [], []
    for seam in seams:
        (near, here), (far, there) = gathered(seam.near), gathered(seam.far)
        gaps, nearest = KDTree(there).query(seam.link(here), 2)
        if len(near) != len(far) or (gaps[:, 0] > _MATCH * gaps[:, 1]).any():
            raise InputError(
                "[domain] periodic: the curved cells on two joined sides of the mesh do not match."
            )
        names.append([near, far[nearest[:, 0]]])
        places.append([here, there[nearest[:, 0]]])
    distinct, seen, ends = np.unique(np.hstack(names), return_index=True, return_inverse=True)
    where = np.concatenate(places, axis=1).reshape(-1, points.shape[1])[seen]
    ends = ends.reshape(2, -1)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(distinct),) * 2)
    classes = connected_components(graph, directed=False)[1]
    rounded = np.round((where - where.min(axis=0)) / np.ptp(where, axis=0).max(), 7)
    order = np.lexsort([*rounded.T[::-1], classes])
    classes, distinct = classes[order], distinct[order]
    originals = distinct[np.searchsorted(classes, classes)]
    return distinct[originals != distinct], originals[originals != distinct]
