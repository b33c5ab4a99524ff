"""A box in the complex plane that holds every eigenvalue that can grow, from the local coefficients."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.model.symbols import derivative, without_slopes
from crossdiff.runtime.libraries import MPI

_SAMPLED_NODES = 48
_MARGIN = 1.15


def growth_box(system: System, state: Array, carried: float = 1.0) -> tuple[float, float]:
    """Estimates of the largest real part, and of the largest frequency that can grow.

    `carried` is the share of the drift that can make a wave travel.
    """
    space, box = system.space, np.zeros(2)
    k2 = system.sample_k2[::3]
    speeds = [a for row in system.model.velocity for a in row if without_slopes(a) != 0]
    drift = system.nodal_function(speeds) if speeds and system.width > 1 else None
    for nodes, parameters in system.regional_nodes():
        if not len(nodes):
            continue
        every = np.nan_to_num(
            system.coefficients(0.0, space.points[nodes], state[nodes], parameters)
        )
        entries = every.reshape(len(every), -1)
        chosen = np.unique(
            [
                *entries.argmax(0),
                *entries.argmin(0),
                *range(0, len(every), len(every) // _SAMPLED_NODES + 1),
            ]
        )
        diffusion, kinetics = every[chosen].swapaxes(0, 1)
        values = np.linalg.eigvals(kinetics - k2[:, None, None, None] * diffusion)
        # Space can couple two species into an oscillation that no single point shows.
        coupling = np.sqrt(np.maximum(-kinetics * kinetics.swapaxes(1, 2), 0)).max()
        frequency = max(
            coupling, np.abs(values.imag[values.real > -np.abs(values.imag)]).max(initial=0)
        )
        growth = max(values.real.max(), kinetics.diagonal(axis1=1, axis2=2).max())
        spread = diffusion.diagonal(axis1=1, axis2=2)
        least = spread[spread > 0].min(initial=np.inf)
        at = space.points[nodes[chosen]], state[nodes[chosen]]
        if drift:  # waves that grow are no shorter than √(D/growth), and are carried along
            speed = np.abs(np.nan_to_num(drift(0.0, *at, parameters))).max()
            frequency += carried * speed * np.sqrt(max(growth, 0) / least)
        for condition, _ in system.fluxes:  # a feedback g' at a wall acts at the rate g'²/D
            own = system.case.species.index(condition.species)
            slopes = system.nodal_function(
                [derivative(condition.expression, u) for u in system.model.state_symbols]
            )
            feedback = np.nan_to_num(slopes(0.0, *at, parameters))
            feedback[own] = np.maximum(feedback[own], 0)
            growth += (rate := np.abs(feedback).max() ** 2 / least)
            frequency += rate * (system.width > 1)
        box = np.maximum(box, [growth, frequency])
    system.comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    return _MARGIN * float(box[0]), _MARGIN * float(box[1])
