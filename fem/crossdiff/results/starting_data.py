"""Initial data that come from a file of points or from a stored result."""

import contextlib
from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.loading import load_case
from crossdiff.case.points import interpolator, read_points
from crossdiff.discrete.initial.state import Start, initial_state
from crossdiff.discrete.problem import Problem
from crossdiff.errors import InputError, located
from crossdiff.results.layout import CASE
from crossdiff.results.meshes import read_layout
from crossdiff.results.reading import frame_at, frame_file, open_result
from crossdiff.runtime.ranks import together


def on_stored_mesh(problem: Problem) -> Problem:
    """A mesh that adapts starts as that of the stored frame, if the two have one domain."""
    initial, domain, layout = problem.case.initial, problem.domain, None
    if not (initial and initial.source and domain and problem.planner):
        return problem
    with together(problem.system.comm), contextlib.suppress(InputError):  # reading them reports it
        result = open_result(initial.source)
        theirs = load_case(result.folder / CASE).domain
        if theirs and all(
            getattr(theirs, key) == getattr(domain, key)
            for key in ("shape", "size", "mesh", "origin", "periodic")
        ):
            layout = read_layout(frame_file(result, initial.source_time).parent)
    return problem.on(layout) if layout else problem


def starting_state(problem: Problem) -> Start:
    """The initial state, with the data that `from` names."""
    initial = problem.case.initial
    with together(problem.system.comm), located("[initial] from"):
        stored, copied = _stored_data(problem) if initial and initial.source else (None, None)
    return initial_state(problem, stored, copied)


def _stored_data(problem: Problem) -> tuple[Callable[[Array], Array], Array | None]:
    """The stored data as a function of points, and at the nodes if they are on this mesh."""
    case, space, initial = problem.case, problem.system.space, problem.case.initial
    assert initial is not None and initial.source is not None
    symbols = case.model.state_symbols
    needed = [s.name for s in symbols if any(e.has(s) for e in initial.expressions)]
    if not needed:
        raise InputError("every species has its own expression, so these data are not used.")

    def placed(values: Array) -> Array:
        result = np.zeros((len(values), len(symbols)))
        result[:, [case.species.index(name) for name in needed]] = values
        return result

    if not initial.source.exists():
        raise InputError(f"there is no file or folder {initial.source}.")
    if initial.source.is_file() and initial.source.suffix not in (".pvd", ".json"):
        if not space.axes:
            raise InputError("a file of points needs a [domain].")
        points = read_points(initial.source, space.axes, needed)
        between = interpolator(*points, is_surface=space.dimension < space.axes)
        return lambda where: placed(between(where)), None
    result = open_result(initial.source)
    if absent := [name for name in needed if name not in result.species]:
        raise InputError(
            f"{result.folder} has no {absent[0]!r}; it has {', '.join(result.species)}."
        )
    frame, columns = (
        frame_at(result, initial.source_time),
        [result.species.index(n) for n in needed],
    )
    copied = frame.on_same_mesh(space.patch())
    return (
        lambda where: placed(frame.sample(where)[:, columns]),
        None if copied is None else placed(copied[:, columns]),
    )
