"""Starting guesses in the shape of a mode, and names for the patterns that are found."""

from collections.abc import Sequence

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.discrete.local_waves import is_directed, wave_matrices, wave_rates
from crossdiff.discrete.modes.laplacian import Laplacian
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.model.elimination import eliminated, slaved

# A species that varies by less than this share of its size is uniform.
UNIFORM = 1e-7
_NAMED_MODES = 24


def is_uniform(system: System, state: Array) -> bool:
    low, high = -system.largest(-state), system.largest(state)
    scales = species_scales(system, state)
    # A constraint's unknown may be a derivative, whose round-off only its scale allows for.
    sizes = np.where(system.mass > 0, np.maximum(-low, high), scales)
    return bool((high - low <= UNIFORM * sizes + 1e-12 * scales)[: len(system.case.species)].all())


def _has_cosine_modes(case: Case) -> bool:
    return not case.held and all(c.kind != "value" and c.expression == 0 for c in case.boundary)


def _wavenumbers(system: System) -> Array:
    """Of mode 1 along each axis of a box: half a wave, or a whole one if the axis is periodic."""
    domain = system.space.domain
    return (
        np.pi
        / np.array(domain.size)
        * [1 + (a in domain.periodic) for a in range(len(domain.size))]
    )


def require_modes(system: System) -> None:
    case = system.case
    if (
        not system.space.dimension
        or not _has_cosine_modes(case)
        or case.model.depends_on_space
        or case.regions
    ):
        raise InputError(
            "a mode needs a domain with zero flux, and coefficients that are constant."
        )


def mode_shape(system: System, mode: Sequence[int], equilibrium: Array) -> tuple[Array, Array]:
    """The mode at the nodes times its leading eigenvector, scaled to the equilibrium's size.

    The second array has the left eigenvector instead, and gives the mode's part of a residual.
    """
    space = system.space
    count = space.dimension if space.domain.is_box else 1
    if len(mode) != count or min(mode) < 0 or not any(mode):
        raise InputError(f"a mode of this domain is {count} whole number(s), not all zero.")
    if space.domain.is_box:
        k = _wavenumbers(system) * mode
        places = (space.points[: space.owned] - space.domain.origin)[:, :count]
        field, k2 = np.cos(k * places).prod(axis=1), k @ k
    else:
        if mode[0] >= min(space.nodes, 1000):
            raise InputError(f"mode {mode[0]} is beyond what this mesh resolves.")
        values, functions = Laplacian(space).lowest(mode[0] + 1)
        top, low = system.largest(np.column_stack([functions[-1], -functions[-1]]))
        field, k2 = functions[-1] / (top if top >= low else -low), values[-1]
    at, evolving = (0.0, space.bounds[:1], equilibrium[None]), system.evolving
    whole = _at_rest(system, at[1], at[2], float(k2))
    own = wave_matrices(system, *at, np.array([k2])).real[0, 0, 0]
    own = eliminated(whole, evolving) if system.model.delays else own
    rates, vectors = np.linalg.eig(np.nan_to_num(own))
    right, left = (v[:, rates.real.argmax()].real for v in (vectors, np.linalg.pinv(vectors).T))
    sizes = np.where(equilibrium != 0, np.abs(equilibrium), 1)[:evolving]
    right = right * (np.sign(right[0]) or 1) / np.abs(right / sizes).max()
    if evolving < system.width:
        right, left = (
            np.append(v, np.nan_to_num(slaved(matrix, evolving)) @ v)
            for v, matrix in ((right, whole), (left, whole.T))
        )
    return np.outer(field, right), np.outer(field, left)


def _at_rest(system: System, point: Array, state: Array, k2: float) -> Array:
    """J - k² D for all the fields, with the inputs as a steady wave has them."""
    diffusion, kinetics = system.coefficients(0.0, point, state)[0]
    whole = kinetics - k2 * diffusion
    if system.model.sums:
        whole += system.inputs.sums.on_waves(0.0, point, state, np.array([k2]))[0, 0]
    if system.model.delays:
        whole[system.inputs.delays.fields, system.inputs.delays.sources] = 1
    return np.asarray(whole)


def drifting_mode(system: System, mode: Sequence[int], uniform: Array) -> list[str]:
    """A warning if the state is uniform, and a drift carries this mode of it round the domain."""
    space, level = system.space, system.integral(uniform) / system.measure
    axes = [axis for axis in space.domain.periodic if space.grid and mode[axis]]
    if not axes or not is_directed(system) or not is_uniform(system, uniform):
        return []
    k = _wavenumbers(system) * mode
    for axis in axes:
        at = (0.0, space.bounds[:1], level[None], k[[axis]] ** 2)
        rates = wave_rates(system, *at, ways=space.axes)[0, axis, 0]
        if abs((rate := rates[rates.real.argmax()]).imag) > UNIFORM * np.abs(rates).max():
            return [
                f"the drift carries this mode along {'xyz'[axis]} at the speed "
                f"{-rate.imag / k[axis]:.4g}, so it makes a wave and no steady pattern. Use `run` to see it."
            ]
    return []


def pattern_name(system: System, state: Array) -> str:
    """'uniform', or on a box the kind of pattern and its strongest modes."""
    space = system.space
    if is_uniform(system, state):
        return "uniform"
    if not space.domain.is_box or not _has_cosine_modes(system.case):
        return "non-uniform"
    low, high = -system.largest(-state), system.largest(state)
    contrasts = ((high - low) / (np.maximum(-low, high) + 1e-300))[: system.evolving]
    energies = _mode_energies(system, state[:, contrasts.argmax()])
    top = max(energies.values())
    strong = sorted(
        (mode for mode, energy in energies.items() if energy > 0.2 * top),
        key=lambda mode: (-round(energies[mode] / top, 3), [-i for i in mode]),
    )
    if space.dimension == 1:
        return f"mode {strong[0][0]}"
    along = np.flatnonzero(np.any(strong, axis=0))
    is_oblique = {*along} <= {*space.domain.periodic} and np.linalg.matrix_rank(strong) == 1
    names = "+".join(f"({','.join(map(str, mode))})" for mode in strong[:3])
    return f"{'stripes' if len(along) == 1 or is_oblique else 'spots'} {names}"


def _mode_energies(system: System, field: Array) -> dict[tuple[int, ...], float]:
    """Of the larger ones. Along periodic axes they are plane waves, whose first number is positive."""
    space, periodic = system.space, system.space.domain.periodic
    field = system.weights * (field - system.integral(field) / system.measure)
    places, numbers, waves = space.points[: space.owned] - space.domain.origin, [], []
    for axis, (k, line) in enumerate(zip(_wavenumbers(system), space.grid, strict=True)):
        most = (len(line) - 1) * space.degree // (2 + 2 * (axis in periodic)) + 1
        most = min(most, _NAMED_MODES * (8 if space.dimension == 1 else 1))
        numbers.append(np.arange((1 - most) * (axis in periodic), most))
        phases = k * np.outer(places[:, axis], numbers[-1])
        waves.append(np.exp(1j * phases) if axis in periodic else np.cos(phases))
    letters = "ijk"[: len(waves)]
    sums = np.einsum(
        f"n,{','.join('n' + letter for letter in letters)}->{letters}", field, *waves, optimize=True
    )
    squares, found = np.abs(system.comm.allreduce(sums)) ** 2, dict[tuple[int, ...], float]()
    for index in np.argwhere(squares >= 0.01 * squares.max()).tolist():
        mode = [int(along[i]) for along, i in zip(numbers, index, strict=True)]
        sign = next((np.sign(mode[a]) for a in sorted(periodic) if mode[a]), 1)
        key = tuple(int(n * sign) if a in periodic else n for a, n in enumerate(mode))
        walls = sum(n != 0 for a, n in enumerate(mode) if a not in periodic)
        found[key] = found.get(key, 0.0) + squares[tuple(index)] * 2.0**walls
    return found
