"""Notices a drift that meets a boundary for which the case gives no condition."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.model.symbols import derivative, without_slopes

# A drift along a curved wall crosses its straight pieces by up to this share.
_GRAZING = 0.05


def drift_hints(system: System, state: Array) -> list[str]:
    model, space, hints = system.model, system.space, []
    for species, name in enumerate(model.species if space.dimension and model.has_drift else ()):
        own = [derivative(g, model.state_symbols[species]) for g in model.drift[species, :]]
        speeds = [without_slopes(model.carrying(axis)[species, species]) for axis in range(3)]
        if not any(speeds[: space.axes]):
            continue
        facets = system.unsaid[name]
        nodes = np.setdiff1d(
            space.nodes_on(facets), space.nodes_on(np.setdiff1d(space.named.exterior, facets))
        )
        # Σ ∫ ∇φ over the cells is ∮ φ n.
        normals = space.summed(space.cell_nodes, space.geometry.slope_integrals.swapaxes(1, 2))[
            nodes
        ]
        found = system.nodal_function(speeds[: space.axes])(0.0, space.points[nodes], state[nodes])
        found = np.nan_to_num(found.T, posinf=0, neginf=0)
        sizes = np.linalg.norm(found, axis=1) * np.linalg.norm(normals, axis=1)
        across, whole = system.comm.allreduce(
            np.array([np.abs((found * normals).sum(axis=1)).sum(), sizes.sum()])
        )
        if across > _GRAZING * whole:
            hints.append(_hint(name, any(own)))
    return hints


def _hint(name: str, is_in_flux: bool) -> str:
    if is_in_flux:
        return (
            f"the drift of {name} runs into a wall with zero flux, where it piles up. To let it through, "
            f"give {name} = {{ gradient = 0 }} in [boundary], or make the domain periodic; to keep "
            f"the wall without this note, give {name} = {{ flux = 0 }}."
        )
    return (
        f"the drift of {name} is not written within div(), so it passes through the walls, which have "
        f"zero gradient. If that is meant, give {name} = {{ gradient = 0 }} in [boundary]; else "
        "write it within div(), or make the domain periodic."
    )
