"""The problem of a wave on an interval of its own: one wavelength, or a stretch of the line."""

import math
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.waves.profiles import Profile
from crossdiff.case.case import SIDES, Case, Condition
from crossdiff.discrete.problem import Problem, system_on
from crossdiff.discrete.space import Space
from crossdiff.mesh.mesh_data import Layout
from crossdiff.model.symbols import symbol

# The steepest part of a wave gets this many nodes at first. By dimension, the most for its core.
_NODES_A_WIDTH, _MOST_NODES = {1: 16, 2: 8}, {1: 4000, 2: 400}
# Beyond the core each cell is this much longer than the one before, up to this share of the tail.
_GROWTH, _LONGEST = 1.12, 0.12


@dataclass(frozen=True)
class Wave:
    problem: SteadyProblem
    state: Array

    @property
    def profile(self) -> Profile:
        return Profile.of(self.problem.system, self.state)

    @property
    def speed(self) -> float:
        return self.problem.borders.speed(self.state) or 0.0


def with_open_ends(problem: Problem) -> Case:
    """The case without its walls along x: all gradients vanish there, and kernels see no edge."""
    case, domain = problem.system.case, problem.domain
    assert domain is not None
    model, zero = case.model, 0 * symbol("u")
    across = ("all", *SIDES[1]) if domain.size[1:] and 1 not in domain.periodic else ()
    boundary = [c for c in case.boundary if c.boundary.casefold() in across]
    if any(g != 0 for g in model.drift[:, 0]) or any(c.boundary not in SIDES[1] for c in boundary):
        boundary += [
            Condition(s, name, "gradient", zero) for s in SIDES[0] for name in case.species
        ]
    inputs = tuple(replace(each, reflects=each.kind == "convolve") for each in model.inputs)
    return replace(
        case,
        model=replace(model, inputs=inputs),
        domain=replace(domain, periodic=tuple(axis for axis in domain.periodic if axis)),
        boundary=tuple(boundary),
    )


def on_window(
    problem: Problem, case: Case, grid: tuple[Array, ...], longest: float = np.inf
) -> Problem:
    """`case` on a box with these vertices. A mesh that adapts keeps its cells along x below `longest`."""
    assert case.domain is not None and problem.domain is not None
    low, length, planner = float(grid[0][0]), float(np.ptp(grid[0])), problem.planner
    domain = replace(
        problem.domain,
        size=(length, *problem.domain.size[1:]),
        origin=(low, *problem.domain.origin[1:]),
        cells=tuple(len(line) - 1 for line in grid),
        periodic=case.domain.periodic,
    )
    table = dict(case.document["domain"]) | {
        "size": list(domain.size),
        "origin": list(domain.origin[: len(grid)]),
        "periodic": ["xy"[axis] for axis in domain.periodic] or False,
    }
    case = replace(
        case, domain=domain, document=MappingProxyType({**case.document, "domain": table})
    )
    if planner:
        planner = replace(
            planner,
            domain=domain,
            largest=(min(longest, length / 8), *planner.largest[1:]),
            corners=(np.zeros(0), *planner.corners[1:]),
            lasting=(),
            multiple=1,
        )
    system = system_on(case, Space(domain, problem.system.comm, Layout(grid)))
    return Problem(
        case, domain, system, problem.equilibrium, problem.warnings, problem.noise_length, planner
    )


def cell_size(problem: Problem, profile: Profile, length: float) -> float:
    """For a wave whose core has this `length`. A mesh that the user chose keeps its cells."""
    space = problem.system.space
    if problem.planner is None:
        return float(np.diff(space.grid[0]).mean())
    wanted = max(
        profile.width / _NODES_A_WIDTH[space.dimension], length / _MOST_NODES[space.dimension]
    )
    return wanted * space.degree


def equal_cells(low: float, high: float, size: float, fewest: int = 1) -> Array:
    return np.linspace(low, high, max(math.ceil((high - low) / size - 1e-9), fewest) + 1)


def with_tails(line: Array, tails: tuple[float, float], longest: float, grows: bool) -> Array:
    """These vertices, and more for at least these lengths to the left and the right."""
    added = []
    for size, length in zip(np.diff(line)[[0, -1]], tails, strict=True):
        most, places = max(min(longest, _LONGEST * length), size) if grows else size, [0.0]
        while places[-1] < length:
            places.append(places[-1] + (size := min(size * _GROWTH, most)))
        added.append(np.array(places[1:]))
    return np.concatenate([line[0] - added[0][::-1], line, line[-1] + added[1]])
