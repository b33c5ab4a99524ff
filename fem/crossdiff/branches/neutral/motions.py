"""The translations and rotations under which a case does not change."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model.given import Given
from crossdiff.model.symbols import SPACE, derivative, numeric, symbol

# A change that is below this share of its terms is round-off.
_CANCELS = 1e-9
# Walls that face an axis by less than this share of a cell's side lie along it.
_ALONG = 1e-9
_SAMPLES = 40


@dataclass(frozen=True)
class Motions:
    """Each has the velocity shift + spin (x - origin): `shifts` is (motions, 3), `spins` (motions, 3, 3)."""

    shifts: Array
    spins: Array

    def __len__(self) -> int:
        return len(self.shifts)

    @property
    def are_rotations(self) -> bool:
        return bool(self.spins.any())

    def combined(self, weights: Array) -> "Motions":
        return Motions(weights @ self.shifts, np.tensordot(weights, self.spins, 1))


def symmetries(system: System, varied: Collection[str] = ()) -> Motions:
    """Those of the domain that the terms and the conditions keep, whatever the `varied` parameters are."""
    return kept_motions(system, _of_domain(system), varied)


def kept_motions(system: System, motions: Motions, varied: Collection[str] = ()) -> Motions:
    if not len(motions):
        return motions
    case, model = system.case, system.model
    conditions = (*case.boundary, *case.held)
    scalars = [*model.source, *(e for c in conditions for e in (c.expression, c.slope) if e)]
    scalars += [case.shapes[c.boundary] for c in case.held if c.boundary in case.shapes]
    absent = {
        symbol(name): sympy.S.Zero
        for name, value in system.parameters.items()
        if not value and name not in varied
    }
    scalars = [sympy.S(e.xreplace(absent)) for e in scalars]
    vectors = [[sympy.S(g.xreplace(absent)) for g in flux] for flux in model.flux]
    every = [*scalars, *(g for vector in vectors for g in vector)]
    has_groups = system.region_cells or any(c.boundary not in case.shapes for c in case.held)
    if has_groups or any(e.has(Given) for e in every):
        return motions.combined(np.zeros((0, len(motions))))
    if not any(e.has(*SPACE) for e in every) and not (
        motions.are_rotations and model.has_gradient_terms
    ):
        return motions
    # No sample may hit a jump or a narrow peak, so what such a function is given must keep still too.
    scalars += [
        argument
        for e in every
        for part in sorted(e.atoms(sympy.Function), key=sympy.default_sort_key)
        if not isinstance(part, sympy.sin | sympy.cos | sympy.atan2)
        for argument in part.args
        if argument.has(*SPACE)
    ]
    changes = np.hstack([*_changes(system, motions, scalars, vectors, varied)])
    left, singular, _ = np.linalg.svd(changes, full_matrices=False)
    kept = left[:, singular < _CANCELS * changes.shape[1]].T
    return motions if len(kept) == len(motions) else motions.combined(kept)


def _of_domain(system: System) -> Motions:
    space, axes = system.space, np.eye(3)
    shape = space.domain.shape if space.dimension else None
    if shape in ("disk", "sphere"):
        spins = np.array([np.cross(axis, axes).T for axis in axes[2 * (shape == "disk") :]])
        return Motions(np.zeros((len(spins), 3)), spins)
    shifts = axes[_wrapping_axes(space)]
    return Motions(shifts, np.zeros((len(shifts), 3, 3)))


def _wrapping_axes(space: Space) -> list[int]:
    """The periodic axes that no wall faces, as that of a hole would."""
    if not space.is_periodic or space.dimension < space.axes:
        return []
    if space.grid:
        return list(space.domain.periodic)
    # Σ ∫ ∇φ over the cells is ∮ φ n.
    slopes = space.geometry.slope_integrals.swapaxes(1, 2)
    facing, usual = (
        np.max(space.comm.allgather(np.abs(x).reshape(-1, space.axes).max(0, initial=0)), axis=0)
        for x in (space.summed(space.cell_nodes, slopes), slopes)
    )
    return [int(axis) for axis in np.flatnonzero(facing <= _ALONG * usual)]


def _changes(
    system: System,
    motions: Motions,
    scalars: Sequence[sympy.Expr],
    vectors: Sequence[Sequence[sympy.Expr]],
    varied: Collection[str],
) -> Iterator[Array]:
    """(motions, samples): the Lie derivative of each expression, over the size of its terms."""
    model, space, generator = system.model, system.space, np.random.default_rng(0)
    origin, (low, high) = np.array(space.domain.origin), space.bounds
    places = generator.uniform(low, high, (_SAMPLES, 3))
    if space.domain.shape == "sphere":
        places -= origin
        places = origin + places * space.domain.size[0] / np.linalg.norm(places, axis=1)[:, None]
    slopes = generator.normal(size=(system.width, 3, _SAMPLES))
    slopes[:, space.axes :] = 0
    known = dict(zip(SPACE, places.T, strict=True))
    known |= zip(model.slope_symbols, slopes.reshape(-1, _SAMPLES), strict=True)
    moving = list(known)
    known |= {u: generator.lognormal(size=_SAMPLES) for u in model.state_symbols}
    for name, value in system.parameters.items():
        known[symbol(name)] = (
            (value or 1) * generator.uniform(0.9, 1.1) if name in varied else value
        )
    speeds = np.concatenate(
        [
            motions.shifts[..., None] + motions.spins @ (places - origin).T,
            (motions.spins[:, None] @ slopes).reshape(len(motions), -1, _SAMPLES),
        ],
        axis=1,
    )

    def values(expressions: Sequence[sympy.Expr]) -> Array:
        return numeric(expressions, list(known))(*known.values())

    def relative(e: sympy.Expr, turned: Array) -> Array:
        parts = sympy.Add.make_args(e)
        slopes = values([derivative(part, v) for part in parts for v in moving])
        terms = np.hstack([np.tile(speeds, (1, len(parts), 1)) * slopes, -turned])
        sizes = np.abs(terms).sum(axis=1).max(axis=0)
        return np.asarray(np.nan_to_num(terms.sum(axis=1) / (sizes + 1e-300)))

    yield from (relative(e, speeds[:, :0]) for e in scalars)
    for vector in vectors:
        turned = motions.spins[..., None] * values(vector)
        yield from (relative(vector[axis], turned[:, axis]) for axis in range(space.axes))
