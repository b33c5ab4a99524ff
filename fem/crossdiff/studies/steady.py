"""Steady states and their spectra."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.errors import InputError, SolverError
from crossdiff.model.symbols import Array
from crossdiff.results.writing import ResultWriter, claimed, temporary_folder
from crossdiff.solve.control import measure_extent
from crossdiff.solve.factorization import require_regular, residual_norm
from crossdiff.solve.newton import Newton, species_scales
from crossdiff.solve.spectrum import Eigensolver, Spectrum
from crossdiff.space.runtime import MPI, on_root
from crossdiff.studies.context import about, jsonable
from crossdiff.studies.patterns import mode_shape, pattern_name
from crossdiff.studies.setup import Problem, initial_state, prepare
from crossdiff.studies.simulate import refuse_own_source
from crossdiff.studies.watch import Watch

# The sizes of the disturbances that are tried, as shares of the densities.
_AMPLITUDES = (0.5, 0.25, 0.8, 0.1)
_MOST_TRIES_A_SOLUTION = 24
# Densities down to minus this share of their size count as not negative.
_SIGN_TOLERANCE = 1e-6
INCOMPLETE = "too many eigenvalues lie near the axis to be sure that none was missed."


@dataclass(frozen=True)
class SteadyState:
    """`stable` is None if an eigenvalue is zero. `open_result(folder)` samples the state."""

    stable: bool | None
    unstable: int
    eigenvalues: tuple[complex, ...]
    residual: float
    uniform: bool
    pattern: str
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    method: str
    folder: Path
    warnings: tuple[str, ...]
    solutions: tuple["SteadyState", ...] = ()
    """With deflation: all the distinct positive ones that were found."""


def with_initial_data(case: Case, from_equilibrium: bool = False) -> Case:
    """Without initial data, a steady problem starts from the equilibrium."""
    if case.initial and not from_equilibrium:
        return case
    return load_case(case, {"initial": {name: f"{name}_eq" for name in case.species}})


def first_state(problem: Problem, newton: Newton, guess: Array) -> tuple[Array, str]:
    """Newton's method, or where it fails or leaves the positive states, pseudo-transient steps."""
    system, state = problem.system, newton.solve(guess)
    if state is not None and (
        _is_positive(problem, state, False) or not _is_positive(problem, guess, False)
    ):
        return state, "Newton"
    if (relaxed := newton.relax(guess)) is not None:
        return relaxed, "pseudo-transient continuation"
    if state is not None:
        return state, "Newton"
    raise SolverError(
        "no steady state was found: Newton's method and pseudo-transient continuation both failed "
        f"from the initial data, whose residual is {residual_norm(system, guess):.3g}. There may be "
        "none at these parameters; try other initial data, or --from the end of a run."
    )


def _is_positive(problem: Problem, state: Array, strictly: bool) -> bool:
    extent, scales = measure_extent(problem.system, state), species_scales(problem.system, state)
    present = (extent.high > _SIGN_TOLERANCE * max(scales.max(), 1e-3)).all()
    return bool(
        (extent.low >= -_SIGN_TOLERANCE * scales - 1e-14).all() and (present or not strictly)
    )


def steady(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    mode: int | Sequence[int] | None = None,
    amplitude: float | None = None,
    deflate: int = 0,
    eigenvalues: int = 6,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> SteadyState:
    """Solve for a steady state, stable or not, from the initial data or from a `mode`.

    `amplitude` is the mode's starting size as a share of the equilibrium; its sign counts.
    `deflate` asks for up to that many distinct positive solutions. Every rank must make this call.
    """
    case, comm = load_case(case), comm or MPI.COMM_WORLD
    if (
        eigenvalues < 1
        or deflate < 0
        or (amplitude is not None and not (mode is not None and np.isfinite(amplitude)))
    ):
        raise InputError(
            "counts must be positive, and an amplitude needs a mode and a finite value."
        )
    folder = temporary_folder(comm) if out is None else Path(out)
    if case.domain is None and comm.size > 1:
        options = {"mode": mode, "deflate": deflate, "overwrite": overwrite, "plots": plots}
        return on_root(comm, lambda: steady(case, folder, comm=MPI.COMM_SELF, **options))  # type: ignore[arg-type]
    with about(case):
        refuse_own_source(case, folder)
        problem = prepare(with_initial_data(case, mode is not None), comm)
        require_regular(problem.system)
        start, solver = initial_state(problem), Eigensolver(problem.system)
        with claimed(folder, comm, overwrite) as clear, Newton(problem.system) as newton:
            if mode is None:
                state, method = first_state(problem, newton, start.values)
            else:
                state, method = (
                    _from_mode(
                        problem, newton, start.values, np.atleast_1d(mode).tolist(), amplitude
                    ),
                    "Newton",
                )
            clear()
            spectrum = solver.rightmost(state, eigenvalues)
            result = _store(problem, state, spectrum, eigenvalues, method, folder, start.densities)
            others = _deflated(problem, newton, solver, state, eigenvalues) if deflate else iter(())
            found = [
                _store(
                    problem,
                    *pair,
                    eigenvalues,
                    "deflation",
                    folder / "solutions" / str(number),
                    start.densities,
                )
                for number, pair in zip(range(deflate), others, strict=False)
            ]
    if plots and out is not None:
        from crossdiff.studies.plot import draw_or_warn

        for each in (result, *found):
            on_root(comm, partial(draw_or_warn, each.folder))
    return replace(result, solutions=tuple(found))


def _from_mode(
    problem: Problem, newton: Newton, uniform: Array, mode: list[int], amplitude: float | None
) -> Array:
    """Of the starts that converge, the one that is most like the mode."""
    assert problem.equilibrium is not None
    system, shape = problem.system, mode_shape(problem.system, mode, problem.equilibrium)
    scales, best = species_scales(system, uniform), (0.0, uniform)
    sizes = (
        _AMPLITUDES
        if amplitude is None
        else (amplitude, *(np.copysign(a, amplitude) for a in _AMPLITUDES))
    )
    for known in ((), (uniform,)):
        for size in sizes:
            state = newton.solve(uniform + size * shape, known)
            if (
                state is None
                or not _is_positive(problem, state, False)
                or newton.distance(state, uniform) < 1e-6
            ):
                continue
            waves = (
                (state - system.integral(state) / system.measure) / scales,
                size * shape / scales,
            )
            products = system.integral(
                np.column_stack([(a * b).sum(axis=1) for a in waves for b in waves])
            )
            best = max(
                best,
                (products[1] / np.sqrt(products[0] * products[3] + 1e-300), state),
                key=lambda pair: pair[0],
            )
            if best[0] > 0.7:
                return best[1]
    return best[1] if best[0] > 0.3 else uniform


def _deflated(
    problem: Problem, newton: Newton, solver: Eigensolver, first: Array, leading: int
) -> Iterator[tuple[Array, Spectrum]]:
    """Each solution found, pushed along its leading eigenvectors, is a start for the next."""
    system, known, waiting = problem.system, [first], [first]
    while waiting:
        state = waiting.pop(0)
        spectrum, scales = solver.rightmost(state, leading), species_scales(system, state)
        if _is_positive(problem, state, True):
            yield state, spectrum
        shapes = [v.reshape(state.shape) for v in spectrum.vectors[: spectrum.unstable + 3]]
        shapes = [shape / (system.largest(np.abs(shape)) / scales).max() for shape in shapes]
        pushes = [
            sign * size * shape for size in _AMPLITUDES[:2] for shape in shapes for sign in (1, -1)
        ]
        for push in (*pushes[:_MOST_TRIES_A_SOLUTION], 4 * state, 20 * state):
            if (new := newton.solve(state + push, known)) is not None:
                known.append(new)
                waiting += [new] if _is_positive(problem, new, True) else []


def _store(
    problem: Problem,
    state: Array,
    spectrum: Spectrum,
    leading: int,
    method: str,
    folder: Path,
    densities: list[bool],
) -> SteadyState:
    system, extent = problem.system, measure_extent(problem.system, state)
    writer = ResultWriter(folder, system, {"kind": "steady"}, problem.resolved_text())
    writer.add_row(0.0, extent.low, extent.high, extent.total)
    writer.add_frame(0.0, state)
    watch, pattern = Watch(system, densities, _SIGN_TOLERANCE), pattern_name(system, state)
    watch.check_sign(
        "in the steady state", state, extent, np.maximum(extent.size.max(), np.ones(system.width))
    )
    watch.check_frame("the steady state", 0.0, writer.with_ghosts(state), extent)
    count = max(leading, spectrum.unstable + 1)
    count += count < len(spectrum.values) and spectrum.values[count].imag < 0  # keep a pair whole
    result = SteadyState(
        spectrum.stable,
        spectrum.unstable,
        tuple(spectrum.values[:count].tolist()),
        residual_norm(system, state),
        pattern == "uniform",
        pattern,
        system.named(extent.low),
        system.named(extent.high),
        method,
        folder,
        (*problem.warnings, *watch.warnings, *[INCOMPLETE] * (not spectrum.complete)),
    )
    entries = {
        key: value for key, value in jsonable(result).items() if key not in ("folder", "solutions")
    }
    writer.update_summary(status="completed", **entries)
    return result
