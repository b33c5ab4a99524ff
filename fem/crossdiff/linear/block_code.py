"""Compiles the preconditioners' C, which works on the species' blocks, and aligns arrays for it."""

import ctypes
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossdiff.runtime.compiling import compile_library

# The C works on vectors of this many numbers,
LANES = 8
# which should not straddle a cache line.
_LINE_BYTES = 64


def load_block_code(name: str, width: int, dtype: DTypeLike, comm: Any) -> ctypes.CDLL:
    """The file `name`, for `width` species and one precision."""
    real = "float" if dtype == np.float32 else "double"
    head = f"#define N {width}\n#define REAL {real}\n#define LANES {LANES}\n"
    files = (Path(__file__).parent / file for file in ("blocks.h", name))
    source = head + "".join(file.read_text("utf-8") for file in files)
    return compile_library(source, lambda: source, comm)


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
