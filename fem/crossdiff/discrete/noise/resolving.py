"""The mesh that noise needs, and what no mesh can give."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from crossdiff.case.case import Case
from crossdiff.discrete.resolution import Waves
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model.symbols import Slope, derivative

# Nodes may be this many correlation lengths apart. Beyond, their samples would overrate long waves.
_WIDEST_SPACING = math.sqrt(1.5)
# The default mesh holds a wave with this wavenumber over the length, and so has two nodes to a length.
_WAVE_OF_A_LENGTH = 1.1
# Short waves hold much of the variance of white noise. On a line, the mesh follows them this much
# further than it does a front, which leaves out about 1%.
_BEYOND_A_FRONT = 8


def waves_with_noise(case: Case, waves: Waves) -> Waves:
    """For a mesh that is kept throughout the run."""
    assert case.domain is not None
    lengths = [term.length for term in case.noise]
    wanted = [_WAVE_OF_A_LENGTH / length for length in lengths if length]
    if not case.domain.is_box:  # elsewhere, only the mesh that adapts would follow a front
        wanted.append(waves.front / 2)
    is_white_line = case.domain.shape == "interval" and 0 in lengths
    return replace(
        waves,
        unstable=max([waves.unstable, *wanted]),
        front=waves.front * (_BEYOND_A_FRONT if is_white_line else 1),
    )


def too_coarse_cells(space: Space, length: float) -> NDArray[np.bool_]:
    """Those whose nodes cannot follow noise with this correlation length."""
    if not space.dimension:
        return np.zeros(space.owned, bool)
    spacings = space.geometry.sizes.max(axis=1) / space.degree
    return np.asarray(spacings > _WIDEST_SPACING * length)


def noise_warnings(system: System) -> list[str]:
    space, found = system.space, []
    for term in system.case.noise:
        if term.length == 0:
            found += _without_limit(system, term.species)
        elif term.length < math.inf and system.comm.allreduce(
            int(too_coarse_cells(space, term.length).sum())
        ):
            found.append(
                f"[noise] {term.species}: the nodes are too far apart for the length {term.length:g}. "
                "Where they are, the noise is taken as white, which is right for long waves but not "
                "for the values at points. Raise [domain] cells or degree."
            )
    return found


def _without_limit(system: System, name: str) -> list[str]:
    """White noise leaves values at points only if the order of the smoothing exceeds the dimension."""
    model, dimension = system.model, system.space.dimension
    field, start = model.fields.index(name), f"[noise] {name}: white noise"
    way_out = "Give the noise a length."
    is_spread = any(model.diffusion[field, :])
    if is_spread and model.order(field) > dimension:
        squared = any(derivative(f, s).has(Slope) for f in model.advection for s in f.atoms(Slope))
        return [
            f"{start} with a term that is nonlinear in gradients has no limit as the mesh is refined, "
            f"so the results depend on the mesh. {way_out}"
        ] * (squared and model.order(field) == 2)
    start += f" in {dimension}D" if is_spread else " without diffusion"
    varying = (*model.state_symbols, *model.slope_symbols)
    parts = (*model.source_jacobian, *model.diffusion, *model.carrying(0))
    if any(e.has(*varying) for e in (*parts, *(term.amplitude for term in system.case.noise))):
        return [
            f"{start}, with nonlinear or multiplicative terms, has no limit as the mesh is refined: "
            f"all results depend on the mesh, and values at points mean nothing. {way_out}"
        ]
    return [
        f"{start} gives {name} no values at points: their variance grows without bound as the mesh "
        f"is refined. Modes and integrals of {name} do converge. {way_out}"
    ]
