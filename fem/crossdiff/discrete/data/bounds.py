"""Brings nodal values within bounds by moving mass between neighbours, so that the total is kept."""

from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.space import Space

_SWEEPS = 3


def bounded(space: Space, values: Array, weights: Array, low: Any, high: Any) -> Array:
    """All are given at the owned nodes. What a cell cannot balance passes on to the cells around it.

    The total changes only if the bounds leave no room for it anywhere.
    """
    within = np.clip(values, low, high)
    columns = np.broadcast_arrays(within, weights * (within - values), weights, low, high)
    result, debts, mass, low, high = space.with_ghosts(np.column_stack(columns)).T.copy()
    mass, shares = np.maximum(mass, 0), 1 / space.valence
    for _ in range(_SWEEPS):
        nodes = space.cell_nodes[(debts != 0)[space.cell_nodes].any(axis=1)]
        debt = (debts * shares)[nodes].sum(axis=1, keepdims=True)
        room = np.where(debt > 0, (result - low)[nodes], (high - result)[nodes])
        room *= (shares * (mass > 0))[nodes]
        capacity = (room * mass[nodes]).sum(axis=1, keepdims=True)
        paid = np.clip(debt, -capacity, capacity)
        changes = paid / np.where(capacity > 0, capacity, 1) * room
        passed = np.broadcast_to((debt - paid) / nodes.shape[1], nodes.shape)
        change, debts = space.summed(nodes, np.stack([changes, passed], axis=-1)).T
        result = np.clip(result - change, low, high)
    own = slice(space.owned)
    debt = space.comm.allreduce(debts[own].sum())
    room = (result - low if debt > 0 else high - result)[own] * (mass[own] > 0)
    capacity = space.comm.allreduce(room @ mass[own])
    share = np.clip(debt, -capacity, capacity) / capacity if capacity > 0 else 0.0
    return np.asarray(np.clip(result[own] - share * room, low[own], high[own]))


def non_negative(space: Space, values: Array, weights: Array, held: Indices) -> Array:
    """Mass comes from where it is, in proportion, and so no empty place gets any. `held` nodes stay."""
    low, high = np.zeros(len(values)), 2 * np.maximum(values, 0)
    low[held] = high[held] = values[held]
    return bounded(space, values, weights, low, high)


def within(
    space: Space, values: Array, weights: Array, held: Indices, low: float, high: float
) -> Array:
    """No node goes beyond the range of its own cells, so that level places stay level."""
    nodal = space.with_ghosts(values[:, None])[space.cell_nodes, 0]
    ends = space.largest_around(np.column_stack([-nodal.min(axis=1), nodal.max(axis=1)]))
    lows, highs = np.clip(ends[: space.owned].T * [[-1], [1]], low, high)
    lows[held] = highs[held] = values[held]
    return bounded(space, values, weights, lows, highs)
