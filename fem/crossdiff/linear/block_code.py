"""Compiles the preconditioners' C, which works on the species' blocks."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crossdiff.runtime.compiling import compile_library
from crossdiff.runtime.native.vectors import lanes


def load_block_code(
    name: str, width: int, dtype: DTypeLike, comm: Any, local: int = 0
) -> ctypes.CDLL:
    """The file `name`, for `width` species, `local` further fields and one precision."""
    real = "float" if dtype == np.float32 else "double"
    names = {"N": width, "REAL": real, "LANES": lanes(dtype), "LOCAL": local}
    head = "".join(f"#define {name} {value}\n" for name, value in names.items())
    files = (Path(__file__).parent / file for file in ("blocks.h", name))
    source = head + "".join(file.read_text("utf-8") for file in files)
    return compile_library(source, lambda: source, comm)
