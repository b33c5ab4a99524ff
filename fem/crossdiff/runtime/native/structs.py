"""C structs that point into NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Struct:
    """A C struct of 64-bit integers and pointers, which keeps alive what it points to.

    A struct in it is a pointer, and a list of structs a pointer to their pointers. `owner` is what
    an address among the integers belongs to.
    """

    def __init__(
        self, *fields: "int | NDArray[Any] | Struct | list[Struct]", owner: object = None
    ) -> None:
        self._given = fields, owner
        self._fields = [
            np.array([entry.address for entry in field], np.int64)
            if isinstance(field, list)
            else field.address
            if isinstance(field, Struct)
            else field
            for field in fields
        ]
        words = [f.ctypes.data if isinstance(f, np.ndarray) else f for f in self._fields]
        self._words = np.array(words, np.int64)
        self.address: int = self._words.ctypes.data
