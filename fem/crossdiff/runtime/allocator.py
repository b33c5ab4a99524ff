"""How the C library hands out memory, in a process that crossdiff has to itself."""

import ctypes
import os

# From glibc's malloc.h. The first size is the largest that it takes.
_MMAP_THRESHOLD, _TRIM_THRESHOLD = (-3, 32 << 20), (-1, 256 << 20)


def keep_freed_memory() -> None:
    """Otherwise each large temporary array is fresh from the system, which must first clear it."""
    is_chosen = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if not is_chosen and "CS_GNU_LIBC_VERSION" in getattr(os, "confstr_names", ()):
        for setting in (_MMAP_THRESHOLD, _TRIM_THRESHOLD):
            getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)(*setting)
