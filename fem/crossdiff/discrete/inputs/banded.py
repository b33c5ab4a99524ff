"""A banded matrix that acts along one axis of an array, as a few small dense products."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crossdiff.arrays import Array

# More rows to a block multiply more zeros, and fewer make more calls.
_ROWS = 24


class Banded:
    """The band may wrap round, or fold back at its ends."""

    def __init__(self, matrix: Any, real: DTypeLike) -> None:
        self._matrix = matrix.tocsr().astype(real)
        self._blocks: list[tuple[slice, Any, Array]] | None = None

    def along(self, axis: int, array: Array) -> Array:
        if array.ndim == 1:
            return np.asarray(self._matrix @ array)
        self._blocks = self._blocks or [
            self._block(slice(first, first + _ROWS))
            for first in range(0, self._matrix.shape[0], _ROWS)
        ]
        before, count, after = array.shape[:axis], self._matrix.shape[0], array.shape[axis + 1 :]
        given = array.reshape(math.prod(before), array.shape[axis], math.prod(after))
        found = np.empty((len(given), count, given.shape[2]), array.dtype)
        for rows, columns, block in self._blocks:
            if after:
                np.matmul(block, given[:, columns], out=found[:, rows])
            else:
                np.matmul(given[:, columns, 0], block.T, out=found[:, rows, 0])
        return found.reshape(*before, count, *after)

    def _block(self, rows: slice) -> tuple[slice, Any, Array]:
        part = self._matrix[rows]
        columns: Any = np.unique(part.indices)
        if len(columns) and columns[-1] - columns[0] == len(columns) - 1:
            columns = slice(columns[0], columns[-1] + 1)  # which needs no copy
        return rows, columns, part[:, columns].toarray()
