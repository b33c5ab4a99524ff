"""Starting guesses in the shape of a mode, and names for the patterns that are found."""

from collections.abc import Sequence

import numpy as np

from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.discrete.modes.laplacian import Laplacian
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.errors import InputError

# A species that varies by less than this share of its size is uniform.
UNIFORM = 1e-7
_NAMED_MODES = 24


def is_uniform(system: System, state: Array) -> bool:
    low, high = -system.largest(-state), system.largest(state)
    sizes = np.maximum(-low, high)
    return bool((high - low <= UNIFORM * sizes + 1e-12 * species_scales(system, state)).all())


def mode_shape(system: System, mode: Sequence[int], equilibrium: Array) -> Array:
    """The mode at the nodes, times its leading eigenvector, scaled to the equilibrium's size."""
    space, case = system.space, system.case
    if not space.dimension or not case.has_zero_flux or case.model.depends_on_space or case.regions:
        raise InputError(
            "a mode needs a domain with zero flux, and coefficients that are constant."
        )
    count = space.dimension if space.domain.is_box else 1
    if len(mode) != count or min(mode) < 0 or not any(mode):
        raise InputError(f"a mode of this domain is {count} whole number(s), not all zero.")
    if space.domain.is_box:
        k = np.pi * np.array(mode) / space.domain.size
        field, k2 = np.cos(k * space.points[: space.owned, :count]).prod(axis=1), k @ k
    else:
        if mode[0] >= min(space.nodes, 1000):
            raise InputError(f"mode {mode[0]} is beyond what this mesh resolves.")
        values, functions = Laplacian(space).lowest(mode[0] + 1)
        top, low = system.largest(np.column_stack([functions[-1], -functions[-1]]))
        field, k2 = functions[-1] / (top if top >= low else -low), values[-1]
    linear = UniformSystem(case.model, system.parameters).linearize(equilibrium)
    rates, vectors = np.linalg.eig(linear.kinetics - k2 * linear.diffusion)
    vector = vectors[:, rates.real.argmax()].real
    vector = (
        vector
        * (np.sign(vector[0]) or 1)
        / np.abs(vector / np.where(equilibrium > 0, equilibrium, 1)).max()
    )
    return np.outer(field, vector)


def pattern_name(system: System, state: Array) -> str:
    """'uniform', or on a box the kind of pattern and its strongest cosine modes."""
    space = system.space
    if is_uniform(system, state):
        return "uniform"
    if not space.domain.is_box or not system.case.has_zero_flux:
        return "non-uniform"
    low, high = -system.largest(-state), system.largest(state)
    field = state[:, ((high - low) / (np.maximum(-low, high) + 1e-300)).argmax()]
    field = system.weights * (field - system.integral(field) / system.measure)
    waves = [
        np.cos(
            np.pi
            / length
            * np.outer(
                space.points[: space.owned, axis],
                range(min(_NAMED_MODES, (len(line) - 1) * space.degree // 2 + 1)),
            )
        )
        for axis, (length, line) in enumerate(zip(space.domain.size, space.grid, strict=True))
    ]
    letters = "ijk"[: len(waves)]
    sums = np.einsum(
        f"n,{','.join('n' + letter for letter in letters)}->{letters}", field, *waves, optimize=True
    )
    energy = system.comm.allreduce(sums) ** 2 * 2.0 ** np.count_nonzero(
        np.indices(sums.shape), axis=0
    )
    strong = sorted(
        map(tuple, np.argwhere(energy > 0.2 * energy.max()).tolist()),
        key=lambda m: (-round(energy[m] / energy.max(), 3), [-i for i in m]),
    )
    if len(waves) == 1:
        return f"mode {strong[0][0]}"
    along = np.count_nonzero(np.any(strong, axis=0))
    names = "+".join(f"({','.join(map(str, mode))})" for mode in strong[:3])
    return f"{'stripes' if along == 1 else 'spots'} {names}"
