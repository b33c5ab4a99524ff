"""Solves the collocation equations of a periodic orbit.

The duration of every interval is an unknown, and Newton's method takes the shortest step that
satisfies the linearised equations. So the mesh moves with the jumps of a relaxation orbit, which
would leave a mesh fixed in time at the slightest change, and no phase condition is needed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.orbits.collocation import NODES, STAGES, Orbit, scheme
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.arrays import Array

# A duration's relative change counts as a move of this share of the orbit's amplitude.
_STRETCH = 0.1
_SHIFT = 0.01
# Convergence is quadratic, so the error after a step of this length is round-off.
_CONVERGED = 1e-7
# A minute orbit near a stiff Hopf point magnifies the round-off of its points up to this.
_ROUND_OFF = 2e-11
# Keeps the step finite where a conserved quantity makes one equation redundant.
_REGULARIZATION = 1e-22
# An orbit that has lost all but this share of its amplitude is becoming an equilibrium.
_COLLAPSED = 1e-3
# Radau's scheme damps whatever it does not resolve. Where an orbit repels, as a canard does, that
# would admit false orbits. There it is run backwards; or Gauss's, which has no direction, is used.
_RESOLVED = 2
_GAUSS = (np.polynomial.legendre.leggauss(STAGES)[0] + 1) / 2
_SCHEMES = np.stack([np.hstack(scheme(nodes)) for nodes in (NODES, 1 - NODES, _GAUSS)])


@dataclass(frozen=True)
class Change:
    """Of an orbit's points, of the logarithms of its durations, and of the free parameter."""

    points: Array
    stretch: Array
    value: float = 0.0

    def __rmul__(self, factor: float) -> "Change":
        return Change(factor * self.points, factor * self.stretch, factor * self.value)

    def applied_to(self, orbit: Orbit) -> Orbit:
        durations = orbit.durations * np.exp(self.stretch)
        return replace(orbit, points=orbit.points + self.points, durations=durations)


@dataclass(frozen=True)
class Freedom:
    """Frees `parameter`, whose changes count against `span`, in the plane normal to `normal`."""

    parameter: str
    span: float
    normal: Change


def solve_orbit(
    system: Kinetics, guess: Orbit, free: Freedom | None = None, iterations: int = 25
) -> tuple[Orbit, Kinetics] | None:
    """None if the iteration fails, or shrinks to an equilibrium."""
    orbit, schemes = guess, _schemes(system, guess)
    for _ in range(iterations):
        if (change := _shortest_change(system, orbit, schemes, free, advance=False)) is None:
            return None
        moved, stretched = (
            np.abs(change.points / orbit.amplitudes).max(),
            np.abs(change.stretch).max(),
        )
        length = max(moved, _STRETCH * stretched)
        leap = np.abs(change.points).max() / guess.amplitudes.max()
        change = float(1 / max(1, stretched, leap / 0.3)) * change
        orbit = change.applied_to(orbit)
        if free:
            system = system.at({free.parameter: system.parameters[free.parameter] + change.value})
        if not (orbit.amplitudes / guess.amplitudes).max() > _COLLAPSED:
            return None
        blur = _ROUND_OFF * (np.maximum(np.abs(orbit.points), 1) / orbit.amplitudes).max()
        if length < np.clip(blur, _CONVERGED, _COLLAPSED):
            return orbit, system
    return None


def tangent(system: Kinetics, orbit: Orbit, free: Freedom) -> Change | None:
    """The direction of the family of orbits that passes through the plane of `free`."""
    return _shortest_change(system, orbit, _schemes(system, orbit), free, advance=True)


@np.errstate(all="ignore")
def _schemes(system: Kinetics, orbit: Orbit) -> Array:
    """For each interval, by whether disturbances grow in it, and whether others decay."""
    slopes = orbit.coordinates.slopes(system, orbit.points[:, 1])
    rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).real
    growth, decay = rates.max(axis=1) * orbit.durations, -rates.min(axis=1) * orbit.durations
    return np.asarray(_SCHEMES[(growth > _RESOLVED) * (1 + (decay > _RESOLVED))])


@np.errstate(all="ignore")
def _shortest_change(
    system: Kinetics, orbit: Orbit, schemes: Array, free: Freedom | None, advance: bool
) -> Change | None:
    """Newton's step within the plane; or with `advance`, a step out of it that keeps the residual."""
    points, scale, coordinates = orbit.points, orbit.amplitudes, orbit.coordinates
    count, _, size = points.shape
    values, weights = schemes[..., :-STAGES], schemes[..., -STAGES:]
    starts = np.roll(points[:, -1:], 1, axis=0)
    nodes = starts + values[..., 1:] @ (points - starts)
    integral = weights * orbit.durations[:, None, None]
    push = integral @ coordinates.rates(system, nodes)
    drive = 0 * push
    if free:
        drive = integral @ coordinates.rates(system, nodes, free.parameter) * free.span
    defect = (starts + push - points) * (not advance)
    sources = np.stack([push / _STRETCH, drive, defect], axis=-1) / scale[:, None]
    # The derivative of `push`, by interval, stage and species, by the start and by each stage.
    slopes = in_units(coordinates.slopes(system, nodes), scale)
    by_point = (slopes[:, :, :, None] * values[:, :, None, :, None]).reshape(count, STAGES, -1)
    pulls = (integral @ by_point).reshape(count, STAGES * size, -1)
    matrices = np.eye(STAGES * size) - pulls[..., size:]
    by_start = np.tile(np.eye(size), (STAGES, 1)) + pulls[..., :size]
    sides = np.concatenate([by_start, sources.reshape(count, STAGES * size, -1)], axis=-1)
    if not (np.isfinite(matrices).all() and np.isfinite(sides).all()):
        return None
    plane = None
    if free:
        normal = free.normal
        across = normal.points[:, -1] * scale, normal.stretch / _STRETCH, [normal.value * free.span]
        plane = np.concatenate([np.ravel(part) for part in across])
    try:
        # The stages' changes for a unit change of the start, the duration and the parameter; and
        # for none.
        responses = np.linalg.solve(matrices, sides).reshape(count, STAGES, size, -1)
        ends, stretch, value = _joined(responses[:, -1], plane, float(advance))
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    causes = np.column_stack([np.roll(ends, 1, axis=0), stretch, np.tile([value, 1], (count, 1))])
    moves = np.einsum("iasc,ic->ias", responses, causes) * scale
    absent = ~(points.any(axis=(0, 1)) | push.any(axis=(0, 1)) | drive.any(axis=(0, 1)))
    moves[..., absent & ~coordinates.logarithmic] = 0
    change = Change(moves, stretch / _STRETCH, value * free.span if free else 0.0)
    return change if np.isfinite(moves).all() else None


def _joined(responses: Array, plane: Array | None, height: float) -> tuple[Array, Array, float]:
    """The shortest (ends, stretches, value) with which each interval ends where the next starts.

    The equations A y = b, with `plane` · y = `height` among them, are solved as the saddle-point
    system [[I, Aᵀ], [A, 0]], which does not square their condition.
    """
    count, size = responses.shape[:2]
    # Each equation, and then the parameter, is scaled for the sake of the pivots.
    own = 1 / np.maximum(np.abs(responses[..., : size + 1]).max(axis=-1), 1)
    responses = responses * own[..., None]
    unit = 1 / max(np.abs(responses[..., -2]).max(), 1)
    responses[..., -2] *= unit
    # A shift of the whole orbit is a further unknown, and costs next to nothing. Else the points
    # would slide along the orbit to shorten it.
    gaps = own[..., None] * np.eye(size) - responses[..., :size]
    weights = np.concatenate([np.ones(count * (size + 1)), [unit**2], np.full(size, _SHIFT**2)])
    ends, numbers = np.arange(count * size).reshape(count, size), np.arange(len(weights))
    stretches, (value, *shift) = numbers[ends.size : -size - 1], numbers[-size - 1 :]
    causes = np.column_stack(
        [np.roll(ends, 1, axis=0), stretches, np.tile([value, *shift], (count, 1))]
    )
    effects = np.concatenate([-responses[..., :-1], gaps], axis=-1)
    if plane is None:  # the parameter's and the shift's full columns would only slow the solve
        causes, effects = causes[:, : size + 1], effects[..., : size + 1]
    rows = [ends.ravel(), np.repeat(ends, causes.shape[1])]
    columns = [ends.ravel(), np.tile(causes, size).ravel()]
    entries, side = [own.ravel(), effects.ravel()], responses[..., -1].ravel()
    if plane is not None:
        plane = np.concatenate([plane[:-1], [plane[-1] * unit], plane[ends].sum(axis=0)])
        rows.append(np.full(len(numbers), ends.size))
        columns.append(numbers)
        entries.append(plane / np.linalg.norm(plane))
        side = np.append(side, height)
    row, column, entry = map(np.concatenate, (rows, columns, entries))
    row, diagonal = row + len(numbers), np.append(weights, np.full(len(side), -_REGULARIZATION))
    every = np.arange(len(diagonal))
    places = np.concatenate([every, row, column]), np.concatenate([every, column, row])
    matrix = coo_array((np.concatenate([diagonal, entry, entry]), places)).tocsc()
    solution = splu(matrix, diag_pivot_thresh=0.01).solve(np.append(0 * weights, side))
    return solution[ends] + solution[shift], solution[stretches], float(solution[value] * unit)
