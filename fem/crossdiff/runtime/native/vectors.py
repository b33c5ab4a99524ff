"""Arrays for C that works on vectors of numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossdiff.runtime.compiling import processor_features

# Rows are padded to this many numbers on every processor, as ranks exchange them.
_MOST_LANES = 8
# A vector should not straddle a cache line.
_LINE_BYTES = 64


def lanes(dtype: DTypeLike) -> int:
    """The numbers in a vector. Compilers take a vector that exceeds a register through memory,
    which is up to thirty times slower."""
    features = processor_features().split()
    register = 64 if "avx512f" in features else 32 if "avx" in features else 16
    return min(_MOST_LANES, register // np.dtype(dtype).itemsize)


def whole_vectors(count: int, length: int = _MOST_LANES) -> int:
    return -(-count // length) * length


def aligned_zeros(
    shape: tuple[int, ...], dtype: DTypeLike, length: int = _MOST_LANES
) -> NDArray[Any]:
    """The last axis is lengthened to a multiple of `length`."""
    shape = (*shape[:-1], whole_vectors(shape[-1], length))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_empty(count: int) -> NDArray[np.float64]:
    memory = np.empty(count + _MOST_LANES)
    return memory[-memory.ctypes.data % _LINE_BYTES // memory.itemsize :][:count]


def aligned(values: NDArray[Any], dtype: DTypeLike, length: int = _MOST_LANES) -> NDArray[Any]:
    padded = aligned_zeros(values.shape, dtype, length)
    padded[..., : values.shape[-1]] = values
    return padded
