"""A preconditioner for rectangles and boxes: the exact inverse of K D + M C for constant D and C.

Across the last axis it is diagonal in the products of 1D eigenvectors (`lines`). Along the last
axis, which the ranks share, the insides of short `strips` are diagonalised too. That leaves, for
each mode, a tridiagonal system on the seams between the strips, which is cyclic if that axis is
periodic. The steps are written in C.
"""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import SIDES
from crossdiff.discrete.system import System
from crossdiff.linear.block_code import load_block_code
from crossdiff.linear.fast_diagonalization.lines import Line, line, relative_widths
from crossdiff.linear.fast_diagonalization.slabs import Slabs
from crossdiff.linear.fast_diagonalization.strips import Strip, cut, strip
from crossdiff.linear.mean_coefficients import MeanCoefficients, coupled_fields
from crossdiff.runtime.native.exchange import exchange
from crossdiff.runtime.native.shell_operator import CStep, ShellOperator, run_steps
from crossdiff.runtime.native.structs import Struct
from crossdiff.runtime.native.vectors import aligned, aligned_zeros, lanes, whole_vectors

# Past this many nodes across the last axis, the eigenvectors cost more than multigrid.
_MOST_NODES_ACROSS = 3000
# Past this ratio of cell sizes, the largest eigenvalues of a line swamp the smallest.
_MOST_GRADING = 5000


def _held_sides(system: System, species: str) -> frozenset[str]:
    closed = set(range(system.space.dimension)) - set(system.space.domain.periodic)
    sides = [side for axis in closed for side in SIDES[axis]]
    kinds: dict[str, str] = {}
    for condition in system.case.boundary:
        if condition.species == species:
            covered = sides if condition.boundary == "all" else [condition.boundary]
            kinds |= dict.fromkeys(covered, condition.kind)
    return frozenset(side for side, kind in kinds.items() if kind == "value")


def can_diagonalize(system: System) -> bool:
    """Whether the mesh is a product of lines on which all species have the same eigenvectors."""
    space = system.space
    return (
        space.dimension > 1
        and space.domain.is_box
        and all(np.diff(g).max() < _MOST_GRADING * np.diff(g).min() for g in space.grid)
        and all(1 < (len(g) - 1) * space.degree <= _MOST_NODES_ACROSS for g in space.grid[:-1])
        and len({_held_sides(system, name) for name in system.case.species}) == 1
    )


def _sparse(matrix: Array, real: DTypeLike) -> tuple[Indices, Array]:
    """Four columns and four entries a row. Spare ones are zeros in the row's first column."""
    rows, columns = np.nonzero(matrix)
    places = rows, np.arange(len(rows)) - np.searchsorted(rows, rows)
    chosen = np.repeat((matrix != 0).argmax(axis=1)[:, None], 4, axis=1).astype(np.int32)
    entries = np.zeros(chosen.shape, real)
    chosen[places], entries[places] = columns, matrix[rows, columns]
    return chosen, entries


def _transform(along: Line, backward: bool, real: DTypeLike) -> Struct:
    """V if `backward`, or else Vᵀ."""
    first, waves, last = along.shapes, along.waves, along.fold
    if not backward:
        first, waves, last = last.T, tuple(block.T for block in waves), first.T
    sizes = np.array([len(block) for block in waves], np.int64)
    dense = np.concatenate([block.ravel() for block in waves]).astype(real)
    return Struct(len(first), len(sizes), sizes, *_sparse(first, real), dense, *_sparse(last, real))


def _strip_struct(kind: Strip, spacing: float, modes: int, width: int, real: DTypeLike) -> Struct:
    layers, pull = len(kind.inside), kind.pull / spacing**2
    return Struct(
        layers,
        whole_vectors(layers) // lanes(real),
        *(aligned(array, real) for array in (kind.vectors, kind.vectors.T, kind.overlap, pull)),
        *(aligned(array, float) for array in (kind.inside, kind.spectrum / spacing**2, pull)),
        np.array([kind.seam_stiffness / spacing**2, kind.seam_mass]),
        aligned_zeros((modes, width, width, layers), real),
        np.zeros((modes, 3, width, width)),
    )


class FastDiagonalization(ShellOperator):
    """Single precision halves its time and its memory."""

    def __init__(self, system: System, single: bool) -> None:
        space, width, real = (
            system.space,
            coupled_fields(system),
            np.float32 if single else np.float64,
        )
        comm = space.comm
        cells, degree = [len(vertices) - 1 for vertices in space.grid], space.degree
        sides = _held_sides(system, system.case.species[0])
        held = [
            None if axis in space.domain.periodic else (low in sides, high in sides)
            for axis, (low, high) in enumerate(SIDES)
        ]
        spacings = np.divide(space.domain.size, cells) / degree
        *across, last = map(relative_widths, space.grid)
        lines = [line(widths, degree, system.lumped, held[a]) for a, widths in enumerate(across)]
        spectra = [along.spectrum / h**2 for along, h in zip(lines, spacings, strict=False)]
        spectrum = functools.reduce(np.add.outer, spectra[::-1]).ravel()

        shares = cut(cells[-1], degree, comm.size, len(spectrum))
        lengths = list(itertools.chain(*shares))
        walls = held[len(lines)]
        low, high = ("held" if end else "free" for end in walls) if walls else ("seam", "seam")
        ends = itertools.pairwise([low, *["seam"] * (len(lengths) - 1), high])
        parts = (last[a:b] for a, b in itertools.pairwise(np.cumsum([0, *lengths])))
        kinds = [
            (part, degree, system.lumped, pair) for part, pair in zip(parts, ends, strict=True)
        ]
        firsts = np.cumsum([0, *map(len, shares)])
        own = kinds[firsts[comm.rank] : firsts[comm.rank + 1]]
        structs = {
            kind: _strip_struct(strip(*kind), spacings[-1], len(spectrum), width, real)
            for kind in set(own)
        }

        starts, entries = _grid_entries(system, lengths)
        slabs = Slabs(comm, starts[firsts], entries, width, real)
        self._coefficients = MeanCoefficients(system, slabs.buffer, slabs.places)
        self._mean = np.zeros((2, width, width))
        seams = np.zeros((len(own) + 1, len(spectrum), 1 if walls else 2, width))
        pivots = np.zeros((len(own) + 1, len(spectrum), 1 if walls else 4, width, width))
        widest = whole_vectors(max(lengths) * degree + 1)
        box = Struct(
            *(
                len(spectrum),
                slabs.buffer.shape[1] // lanes(real),
                len(lines),
                len(structs),
                len(own),
            ),
            *(comm.rank == 0, comm.rank == comm.size - 1, int(firsts[comm.rank]), seams.shape[2]),
            [_transform(along, backward, real) for backward in (False, True) for along in lines],
            list(structs.values()),
            [structs[kind] for kind in own],
            *(spectrum, self._mean, np.zeros((len(own), len(spectrum), 2, width))),
            *(seams, pivots, slabs.buffer),
            *(aligned_zeros((len(spectrum), widest), real) for _ in range(3)),
        )
        code = load_block_code("fast_diagonalization/preconditioner.c", width, real, comm)
        factor, eliminate, solve = (
            CStep(getattr(code, f"{step}_{'seams' if walls else 'ring'}"), box)
            for step in ("factor", "eliminate", "solve")
        )
        self._factorization = [
            CStep(code.invert_insides, box),
            *_in_turn(comm, factor, pivots, upward=True),
        ]
        inverse = [
            *slabs.gather,
            CStep(code.to_modes, box),
            *_in_turn(comm, eliminate, seams, upward=True),
            *_in_turn(comm, solve, seams, upward=False),
            CStep(code.from_modes, box),
            *slabs.scatter,
        ]
        super().__init__(
            self._coefficients.around(1 / spacings.prod(), *inverse), system.fixed, comm
        )

    def update(self, blocks: Array, shift: float) -> None:
        """Follow a new Jacobian, given by `System.nodal_blocks`."""
        self._mean[...] = mean = self._coefficients.mean(blocks, shift)
        run_steps(self._factorization)
        self._coefficients.correct_to(mean, mean)


def _in_turn(comm: Any, sweep: CStep, seams: Array, upward: bool) -> list[CStep]:
    """A sweep over the seams, which each rank takes up from its neighbour."""
    step, row = 1 if upward else -1, np.arange(seams[0].size)
    first, last = (row, row + seams.size - len(row))[::step]
    order, steps = range(comm.size)[::step], []
    for giver, taker in itertools.pairwise(order):
        sent = {taker: last} if comm.rank == giver else {}
        steps += exchange(comm, seams, sent, {giver: first} if comm.rank == taker else {})
    steps.insert(order.index(comm.rank), sweep)
    return steps


def _grid_entries(system: System, lengths: list[int]) -> tuple[Indices, Indices]:
    """Where each strip starts in the grid, and where each owned node is.

    Within a strip, the layer runs fastest, then x, then y.
    """
    space = system.space
    lines, places = space.node_lines()
    counts = [len(line) - (axis in space.domain.periodic) for axis, line in enumerate(lines)]
    across = np.ravel_multi_index(places[-2::-1], counts[-2::-1])
    bottoms = np.cumsum([0, *lengths[:-1]]) * space.degree
    padded = np.array([whole_vectors(layers) for layers in np.diff([*bottoms, counts[-1]])])
    starts = np.cumsum([0, *padded]) * np.prod(counts[:-1])
    home = np.searchsorted(bottoms, places[-1], side="right") - 1
    return starts, starts[home] + across * padded[home] + places[-1] - bottoms[home]
