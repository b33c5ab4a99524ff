"""The ways in which branches of orbits leave a Hopf point, a branch point or a period doubling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.findings import Seed
from crossdiff.branches.orbits.cycle import Cycle, stage_times
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.branches.orbits.hopf import around, extreme_combinations, hopf_shapes
from crossdiff.branches.orbits.steps import Crossing


@dataclass(frozen=True)
class Departure:
    """`level` counts the switches since a Hopf point. The branch is sought along `direction`."""

    origin: Cycle
    direction: Cycle
    scales: Array
    parent: int
    level: int
    unstable: int
    """At the origin, without the critical ones."""
    multiplier: complex
    """The largest there."""


def from_hopf_point(equations: OrbitEquations, seed: Seed) -> Iterator[Departure]:
    point, frequency = seed.crossing.point, seed.special.frequency
    assert frequency is not None
    values, state = point.spectrum.values, point.position[:-1]
    equations.scales = seed.scales
    equations.use(Cycle(np.zeros(0), np.zeros(0), 0.0, point.value))
    others = np.delete(values.real, seed.crossing.critical)
    largest = values[0] if values[0].real > 0 and 0 not in seed.crossing.critical else 0j
    turn = largest * 2 * np.pi / frequency
    multiplier = complex(np.exp(min(turn.real, 700) + 1j * turn.imag))
    for shape in hopf_shapes(
        equations, state, [point.spectrum.vectors[k] for k in seed.crossing.critical]
    ):
        origin, unstable = around(state, shape, frequency, point.value), int((others > 0).sum())
        yield Departure(origin, shape, seed.scales, seed.special.branch, 0, unstable, multiplier)


def from_crossing(
    equations: OrbitEquations, crossing: Crossing, parent: int, level: int
) -> Iterator[Departure]:
    """Each lies in a plane that is parallel to the old branch, so it cannot be on that branch."""
    cycle, found = crossing.study.orbit.cycle, crossing.study.orbit.multipliers
    doubles, kernel = crossing.kind == "period-doubling", list[Cycle]()
    equations.use(cycle)
    for index in crossing.critical:
        mode = _periodic_mode(equations, crossing, index, doubles)
        for known in kernel if doubles else [crossing.tangent, *kernel]:
            mode = mode.plus(-equations.dot(mode, known), known)
        kernel.append(mode.times(1 / equations.norm(mode)))
    origin, unstable = cycle.twice() if doubles else cycle, min(crossing.critical)
    multiplier = complex(found.values[0] ** (1 + doubles))
    for direction in _shapes(equations, kernel):
        # The other way from a period doubling is the same orbit, one period later.
        for sign in (1.0,) if doubles else (1.0, -1.0):
            yield Departure(
                origin, direction.times(sign), equations.scales, parent, level, unstable, multiplier
            )


def _periodic_mode(
    equations: OrbitEquations, crossing: Crossing, index: int, doubles: bool
) -> Cycle:
    """The disturbance comes back shifted along the orbit. A change of the period or the phase undoes that."""
    cycle = crossing.study.orbit.cycle
    start, path = crossing.study.ritz.real_path(index)
    slopes, last = cycle.slopes(), Cycle(np.arange(2.0), path[-1:], 0.0)

    def at_end(vector: Array) -> float:
        every = (np.broadcast_to(each, last.values.shape) for each in (vector, slopes[-1, -1]))
        return equations.inner(last, *every)

    shift = at_end(path[-1, -1] + (start if doubles else -start)) / at_end(slopes[-1, -1])
    if doubles:
        return replace(
            Cycle(cycle.mesh, path - shift / 2 * slopes, 0.0).twice(-1.0), log_period=0.0
        )
    path = path - shift * stage_times(cycle.mesh, path.shape[1])[..., None] * slopes
    path -= equations.inner(cycle, path, slopes) / equations.inner(cycle, slopes, slopes) * slopes
    return Cycle(cycle.mesh, path, -shift)


def _shapes(equations: OrbitEquations, kernel: list[Cycle]) -> list[Cycle]:
    """Where symmetry makes the point multiple, the combinations with the least and the greatest ∫φ⁴."""
    if len(kernel) == 1:
        return kernel
    system, first = equations.system, kernel[0]
    ends = np.array([mode.values[:, -1] for mode in kernel])
    fields = ends.reshape(*ends.shape[:2], -1, system.width) / equations.scales
    sizes = (system.integral((fields**2).sum(axis=(0, 1))) * system.mass).argmax()
    weights = np.outer(first.steps, system.weights).ravel()
    found = []
    for factors in extreme_combinations(
        system, fields[..., sizes].reshape(len(kernel), -1), weights
    ):
        mode = first.times(0.0)
        for factor, each in zip(factors, kernel, strict=True):
            mode = mode.plus(factor, each)
        found.append(mode.times(1 / equations.norm(mode)))
    return found
