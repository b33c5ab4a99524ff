"""The two kinds of NumPy array that pass between the floors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.integer[Any]]
