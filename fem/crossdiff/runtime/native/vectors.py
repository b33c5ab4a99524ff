"""Arrays for C that works on vectors of numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# The C works on vectors of this many numbers,
LANES = 8
# which should not straddle a cache line.
_LINE_BYTES = 64


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The last axis is lengthened to whole vectors."""
    shape = (*shape[:-1], whole_vectors(shape[-1]))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    padded = aligned_zeros(values.shape, dtype)
    padded[..., : values.shape[-1]] = values
    return padded
