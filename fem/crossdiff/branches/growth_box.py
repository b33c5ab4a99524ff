"""A box in the complex plane that holds every eigenvalue that can grow, from the local coefficients."""

from collections.abc import Iterator

import numpy as np
import sympy
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.input_rates import InputRates, Sample
from crossdiff.discrete.local_waves import is_directed, wave_matrices, wave_rates
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import velocities
from crossdiff.model.symbols import NORMAL, derivative
from crossdiff.runtime.libraries import MPI

_SAMPLED_NODES = 48
MARGIN = 1.15
# A wave that decays at less than this share of the growth may grow on a state that is not uniform.
_NEARLY = 0.25


def _samples(system: System, state: Array) -> Iterator[tuple[Sample, Array]]:
    """By region: nodes with the extremes of each coefficient among them; and their D and J."""
    for nodes, parameters in system.regional_nodes():
        if not len(nodes):
            continue
        points = system.space.points[nodes]
        every = np.nan_to_num(system.coefficients(0.0, points, state[nodes], parameters))
        entries = every.reshape(len(every), -1)
        chosen = np.unique(
            [
                *entries.argmax(0),
                *entries.argmin(0),
                *range(0, len(every), len(every) // _SAMPLED_NODES + 1),
            ]
        )
        yield (points[chosen], state[nodes[chosen]], parameters), every[chosen]


def input_rates(system: System, state: Array, carried: float = 1.0) -> InputRates:
    return InputRates(system, [sample for sample, _ in _samples(system, state)], carried)


def long_wave_rate(system: System, state: Array) -> float:
    """How fast the longest waves change. Unlike their growth, that does not vanish at an onset."""
    k2, found = system.sample_k2[:2].max() * np.array([0.0, 1.0, 4.0]), 0.0
    for (points, values, parameters), _ in _samples(system, state):
        rates = np.abs(wave_rates(system, 0.0, points, values, k2, parameters, 2).real.max(axis=-1))
        found = max(found, float((rates.max(axis=(1, 2)) * [1, 1, 0.1]).max()))
    return float(system.comm.allreduce(found, MPI.MAX)) or 1.0


def diffusive_rate(system: System, state: Array) -> float:
    """The problem's rate where nothing can grow."""
    space = system.space
    own = system.diagonals(0.0, space.points[: space.owned], state.reshape(-1, system.width))
    diffusion, kinetics = np.split(np.abs(np.nan_to_num(own)), 2)
    spread, slowest = system.largest(
        np.column_stack([diffusion.max(axis=0), -kinetics.max(axis=0)])
    )
    length, speed = system.measure ** (1 / max(space.dimension, 1)), 0.0
    if system.added_diffusion is not None:
        speeds = velocities(system, 0.0, space.with_ghosts(state.reshape(-1, system.width)))
        speed = system.largest(np.abs(speeds).reshape(len(speeds), -1)).max()
    return float(spread / length**2 + speed / length - slowest) or 1.0


def growth_box(
    system: System, state: Array, carried: float = 1.0, least: float = 0.0
) -> tuple[float, float]:
    """Estimates of the largest real part, or the `least` one, and of the largest frequency that can grow.

    `carried` is the share of the drift that can make a wave travel.
    """
    box, k2, count = np.array([least, 0.0]), system.sample_k2[::3], system.evolving
    at_walls = 0.0
    for sample, blocks in _samples(system, state):
        diffusion, kinetics = blocks.swapaxes(0, 1)
        if count < system.width:
            kinetics = np.nan_to_num(
                wave_matrices(system, 0.0, *sample[:2], k2[:1], sample[2]).real
            )
            kinetics, values = kinetics[0, 0], _wave_rates(system, sample)
            is_near = values.real > -_NEARLY * np.abs(values.imag) * (not is_directed(system))
            if is_directed(system) and count + len(system.model.delays) == system.width:
                is_near[1:] = False  # the drift's frequencies count below, by their share
        else:
            values = np.linalg.eigvals(kinetics - k2[:, None, None, None] * diffusion)
            is_near = values.real > -np.abs(values.imag)
        # Space can couple two species into an oscillation that no single point shows.
        coupling = np.sqrt(np.maximum(-kinetics * kinetics.swapaxes(1, 2), 0)).max()
        frequency = max(coupling, np.abs(values.imag[is_near]).max(initial=0))
        growth = max(values.real.max(), kinetics.diagonal(axis1=1, axis2=2).max(), least)
        if is_directed(system):
            values = values if count < system.width else _wave_rates(system, sample)
            growth = max(growth, values.real.max())
            travelling = values.imag[values.real > -_NEARLY * max(growth, frequency)]
            # On a line with ends, one species of second order has a real spectrum.
            if system.width > 1 or system.space.is_periodic or system.space.dimension > 1:
                frequency += carried * np.abs(travelling).max(initial=0)
        rate = _feedback_rate(system, sample, diffusion)
        at_walls = max(at_walls, rate)
        box = np.maximum(box, [growth + rate, frequency + rate * (system.width > 1)])
    system.comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    if system.model.inputs:
        box = np.maximum(
            box,
            input_rates(system, state, carried).box()
            + np.array(system.comm.allreduce(at_walls, MPI.MAX)),
        )
    return MARGIN * float(box[0]), MARGIN * float(box[1])


def _wave_rates(system: System, sample: Sample) -> NDArray[np.complex128]:
    """Those of the mesh's waves, and more near the fastest, as a band of growth may be narrow."""
    points, state, parameters = sample
    k2 = system.sample_k2
    rates = wave_rates(system, 0.0, points, state, k2, parameters)
    if len(k2) == 1:
        return rates
    fastest = k2[1 + rates[1:].real.max(axis=(1, 2, 3)).argmax()]
    around = fastest * (k2[2] / k2[1]) ** np.linspace(-1, 1, 12)
    return np.concatenate([rates, wave_rates(system, 0.0, points, state, around, parameters)])


def _feedback_rate(system: System, sample: Sample, diffusion: Array) -> float:
    """A feedback g' at a wall acts at the rate g'²/D; that is the most of 2 g' k - D k²."""
    model, total = system.model, 0.0
    spread = diffusion.diagonal(axis1=1, axis2=2)
    for condition, _ in system.fluxes:
        if (own := model.fields.index(condition.species)) >= len(model.species):
            continue
        inflow = condition.expression
        inflow -= model.outflow(own) if inflow.has(*NORMAL) else 0  # what a drift takes along
        facing = dict.fromkeys(NORMAL, sympy.S.One)
        slopes = [sympy.S(derivative(inflow, u).xreplace(facing)) for u in model.state_symbols]
        feedback = np.nan_to_num(system.nodal_function(slopes)(0.0, *sample))
        if not inflow.has(*NORMAL):
            feedback[own] = np.maximum(feedback[own], 0)
        if not (slope := np.abs(feedback).max()):
            continue
        if own < system.evolving and model.order(own) > 2:
            k2 = system.sample_k2
            damping = wave_matrices(system, 0.0, *sample[:2], k2, sample[2])[..., own, own].real
            total += np.nanmax(2 * slope * np.sqrt(k2)[:, None, None] + damping - damping[0])
        else:
            total += slope**2 / spread[spread > 0].min(initial=np.inf)
    return float(total)
