"""Finds where the diffusion is ill-posed, or a coefficient has no value."""

import numpy as np

from crossdiff.analysis.dispersion import is_ill_posed
from crossdiff.arrays import Array
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.errors import InputError


def ill_posed_at(system: System, t: float, state: Array) -> str | None:
    """Where the diffusion matrix is not finite or has an eigenvalue of negative real part."""
    space = system.space
    if not space.dimension:
        return None
    function, worst = system.nodal_function([*system.model.diffusion]), np.zeros(space.owned)
    for nodes, parameters in system.regional_nodes():
        matrices = function(t, space.points[nodes], state[nodes], parameters)
        matrices = matrices.T.reshape(-1, system.width, system.width)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        worst[nodes[~finite]] = np.inf
        if (bad := finite & is_ill_posed(np.nan_to_num(matrices))).any():
            worst[nodes[bad]] = -np.linalg.eigvals(matrices[bad]).real.min(axis=1)
    size, point = system.where_largest(worst)
    if size <= 0:
        return None
    fault = "is not finite" if np.isinf(size) else f"has an eigenvalue of real part {-size:.3g}"
    return f"the diffusion matrix {fault} at {describe_point(point)}"


def check_coefficients(system: System, t: float, state: Array) -> None:
    if fault := ill_posed_at(system, t, state):
        raise InputError(
            f"[equations]: the diffusion is ill-posed at the initial state: {fault}. No mesh "
            "can solve this; check the signs and the size of the cross-diffusion."
        )
    function = system.nodal_function(list(system.model.kinetics))
    faults = np.zeros(state.shape)
    for nodes, parameters in system.regional_nodes():
        faults[nodes] = ~np.isfinite(
            function(t, system.space.points[nodes], state[nodes], parameters).T
        )
    if (worst := system.largest(faults)).any():
        species = int(worst.argmax())
        point = system.where_largest(faults[:, species])[1]
        where = f", at {describe_point(point)}" if point.size else ""
        raise InputError(
            f"[equations] {system.case.species[species]}: the reaction is not finite at the "
            f"initial state{where}."
        )
