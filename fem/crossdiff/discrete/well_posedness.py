"""Finds where the equations are ill-posed, or a coefficient has no value."""

import numpy as np

from crossdiff.analysis.dispersion import is_ill_posed
from crossdiff.arrays import Array
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.model.symbols import Slope

_SAMPLES, _WAYS, _ROUND_OFF = 12, 12, 1e-12


def ill_posed_at(system: System, t: float, state: Array) -> str | None:
    """Where and why no solution depends continuously on its data."""
    if not system.space.dimension:
        return None
    anisotropic = any(g.has(Slope) for rest in system.model.flow for g in rest)
    if system.evolving < system.width or anisotropic:
        return _short_waves_run_away(system, t, state)
    fault = _diffusion_runs_backwards(system, t, state)
    return fault or (
        _short_waves_run_away(system, t, state) if system.model.has_gradient_terms else None
    )


def _short_waves_run_away(system: System, t: float, state: Array) -> str | None:
    """Whether the rate of growth still rises at the shortest waves at which round-off lets it be seen."""
    space, worst = system.space, (0.0, ())
    means, k2 = (
        system.with_slopes(space.with_ghosts(state)),
        system.sample_k2[-1] * 100.0 ** np.arange(1, 7),
    )
    centres = np.pad(space.geometry.centres, ((0, 0), (0, 3 - space.axes)))
    for cells, parameters in (pair for pair in system.regional_parameters() if len(pair[0])):
        entries = np.nan_to_num(system.wave_tensors(t, centres[cells], means[cells], parameters))
        some = cells[
            np.unique(
                [
                    *entries.argmin(1),
                    *entries.argmax(1),
                    *range(0, len(cells), len(cells) // _SAMPLES + 1),
                ]
            )
        ]
        rates = wave_rates(system, t, centres[some], means[some], k2, parameters, _WAYS)
        growth = rates.real.max(axis=-1)
        is_seen = np.abs(growth) > _ROUND_OFF * np.abs(rates).max(axis=-1)
        pairs = is_seen[1:] & is_seen[:-1]
        last = len(pairs) - 1 - pairs[::-1].argmax(axis=0)
        rising = pairs & (growth[:-1] > 0) & (growth[1:] > 2 * growth[:-1])
        speeds = (np.take_along_axis(rising, last[None], 0)[0] * np.abs(growth[0])).max(axis=0)
        worst = max(
            worst, (float(speeds.max()), tuple(centres[some[speeds.argmax()], : space.axes]))
        )
    size, point = max(system.comm.allgather(worst))
    return (
        f"ever shorter waves grow ever faster at {describe_point(np.array(point))}"
        if size
        else None
    )


def _diffusion_runs_backwards(system: System, t: float, state: Array) -> str | None:
    """Where the diffusion matrix is not finite or has an eigenvalue of negative real part."""
    space = system.space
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
        if "waves" in fault:
            raise InputError(
                f"[equations]: the problem is ill-posed at the initial state: {fault}. No mesh can "
                "solve this; check the signs of the highest derivatives, as in -laplace(laplace(u))."
            )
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
            f"{system.model.place(species)}: the reaction is not finite at the "
            f"initial state{where}."
        )


def check_terms(system: System) -> None:
    """Refuse what has no meaning on this mesh."""
    model, space = system.model, system.space
    if model.directions > space.axes > 0:
        raise InputError(
            f"[equations]: {'xyz'[model.directions - 1]!r} is not an axis of a domain in {space.axes}D."
        )
    if model.needs_flat_space and space.dimension < space.axes:
        raise InputError(
            "[equations]: on a surface, a formula in x, y, z can be differentiated only within a "
            "flux or against a species' gradient, as in div(u*grad(z)) or dot(grad(z), grad(u))."
        )
    walls = space.dimension and system.comm.allreduce(len(space.named.exterior))
    for species in (i for i in range(len(model.species)) if walls and model.order(i) == 3):
        axes = (a for a in range(min(space.axes, model.axes)) if a not in space.domain.periodic)
        if any(any(model.carrying(a)[species, list(model.inner)]) for a in axes):
            raise InputError(
                f"{model.place(species)}: a term of third order needs three conditions at the walls, "
                "unless one of fourth order leads. Make the domain periodic along it."
            )
