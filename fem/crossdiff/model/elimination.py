"""Eliminates the fields without a time derivative from a linearisation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def slaved(matrices: NDArray[Any], evolving: int) -> NDArray[Any]:
    """-L_cc⁻¹ L_ce on the last two axes: what the other fields do for a change of the first ones.

    NaN where the constraints do not determine them.
    """
    own = matrices[..., evolving:, evolving:]
    with np.errstate(all="ignore"):
        size = np.abs(np.linalg.det(own))
    regular = (np.isfinite(size) & (size > 0))[..., None, None]
    safe = np.where(regular, own, np.eye(own.shape[-1]))
    return np.where(regular, -np.linalg.solve(safe, matrices[..., evolving:, :evolving]), np.nan)


def eliminated(matrices: NDArray[Any], evolving: int) -> NDArray[Any]:
    """The L of w' = L w for the first `evolving` fields, from that of m w' = L w for all."""
    if evolving == matrices.shape[-1]:
        return matrices
    rows = matrices[..., :evolving, :]
    return np.asarray(rows[..., :evolving] + rows[..., evolving:] @ slaved(matrices, evolving))
