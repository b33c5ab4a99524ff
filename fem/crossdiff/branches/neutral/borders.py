"""Picks one steady state of a family, by a row and a column added to the Jacobian for each cause.

    -F(u) + Σ s_i b_i = 0,    c_i·δu = what is missing.

A mass has c = ∫ c·m φ, and its s vanishes. A symmetry has b = -T u and c = T u, so that a correction
does not slide along the family. Its s is the speed of the frame in which the state is at rest. That
is zero for a steady state, but for the slight force with which a mesh pins a pattern.

With the same borders, the eigenproblem has all the eigenvalues but those that these causes force to zero.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.growth_box import long_wave_rate
from crossdiff.branches.neutral.generators import Generators
from crossdiff.branches.neutral.masses import Masses
from crossdiff.branches.neutral.motions import Motions
from crossdiff.branches.patterns import is_uniform
from crossdiff.discrete.conserved import held_at_rest
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.linear.bordering import Bordered, nudge
from crossdiff.linear.factorization import Factorization
from crossdiff.linear.nonlocal_solve import NonlocalSolver

# A singular Jacobian is shifted by this share of the problem's rate.
_SHIFT = 1e-12
# The local part of a nonlocal Jacobian is shifted by this share, which the iteration takes back.
_LOCAL_SHIFT = 1.37e-3
# Two states whose moments agree to this are one pattern in two places.
_SAME_MOMENTS = 2e-4


@dataclass(frozen=True)
class Border:
    """At one state. `columns` and `rows` are (borders, own unknowns), with the masses first."""

    columns: Array
    rows: Array
    causes: tuple[str, ...]
    moved: Array
    """(combinations, motions): those that change the state."""
    speeds: Array
    """By motion, those of the frame in which the state changes least."""
    travel: float = 0.0
    """The rate at which that motion changes the state, relative to the state's variation."""


class Borders:
    """Those of a steady state. A wave has the subclasses in `branches/waves/frames.py`."""

    follows_waves = False
    is_on_line = False
    """Whether the domain stands for the whole line, on which the state goes on as it ends."""
    eigensolver: Any = None
    """The kind of `Eigensolver`, if the state needs one of its own."""

    def __init__(self, system: System, masses: Masses, motions: Motions) -> None:
        self.system, self.masses, self.motions = system, masses, motions
        self.generators = Generators(system, motions)
        self._rate = 0.0

    def on(self, system: System) -> "Borders":
        return Borders(system, self.masses, self.motions)

    def at(self, state: Array) -> Border:
        system, state = self.system, state.reshape(-1, self.system.width)
        laws, speeds = (
            held_at_rest(system, self.masses.laws(system.parameters)),
            np.zeros(len(self.motions)),
        )
        rows = (system.weights[:, None] / system.measure * laws[:, None]).reshape(
            len(laws), state.size
        )
        causes, moved = ("mass",) * len(laws), np.zeros((0, len(speeds)))
        if not (len(laws) or len(speeds) or system.model.sums):
            return Border(rows, rows, causes, moved, speeds)
        scales = species_scales(system, state)
        units = np.tile(scales**2, system.space.owned)
        self._rate = self._rate or long_wave_rate(system, state)
        if len(speeds) and not is_uniform(system, state):
            moved, loads, slopes = self.generators.acting(state, scales)
        if not len(moved):
            return Border(rows * units, rows, causes, moved, speeds)
        loads, tests = loads.reshape(len(moved), -1), slopes.reshape(len(moved), -1) / units
        gram = system.comm.allreduce(tests @ loads.T)
        own = np.linalg.solve(gram, system.comm.allreduce(tests @ negative_rates(system, state)))
        variation = (state - system.integral(state) / system.measure) / scales
        square = system.comm.allreduce(np.vdot(variation, self.generators.weighted(variation)))
        return Border(
            np.vstack([rows * units, -loads]),
            np.vstack([rows, loads / units]),
            causes + ("rotation" if self.motions.are_rotations else "translation",) * len(moved),
            moved,
            own @ moved,
            float(np.sqrt(abs(own @ gram @ own / square))),
        )

    def speed(self, state: Array) -> float | None:
        """Of a wave, towards +x."""
        return None

    def objection(self, state: Array) -> str | None:
        """Why a branch cannot go on to this state."""
        return None

    def units(self, state: Array) -> Array:
        """By own unknown, the size against which a disturbance is measured."""
        return np.tile(species_scales(self.system, state), self.system.space.owned)

    def frame_load(self, state: Array, border: Border) -> Array | float:
        """What the frame's motion adds to -F."""
        return 0.0

    def excess(self, state: Array, border: Border) -> Array:
        """By border, how far the state is from what it holds."""
        system, found = self.system, np.zeros(len(border.causes))
        if len(laws := held_at_rest(system, self.masses.laws(system.parameters))):
            means = system.integral(state.reshape(-1, system.width)) / system.measure
            found[: len(laws)] = laws @ (means - self.masses.means(system.parameters))
        return found

    def adjust(self, border: Border, matrix: Any, is_shifted: bool = False) -> None:
        """Makes -∂F/∂u the Jacobian in the moving frame, and fit to be factorised."""
        if border.travel > _SHIFT * self._rate:
            self.generators.add_to(matrix, -border.speeds)
        if self.system.model.sums:
            nudge(matrix, self.local_shift)
        elif border.causes and not is_shifted:
            weights = np.outer(np.abs(self.system.weights), self.system.mass).ravel()
            nudge(matrix, _SHIFT * self._rate * weights)

    @cached_property
    def local_shift(self) -> Array:
        """The diagonal that `adjust` adds if the model is nonlocal."""
        weights = np.outer(np.abs(self.system.weights), self.system.mass).ravel()
        weights[self.system.fixed] = 0
        return _LOCAL_SHIFT * self._rate * weights

    def are_alike(self, first: Array, second: Array) -> bool:
        """Whether a symmetry takes one state to the other, as far as their moments show."""
        system = self.system
        if not len(self.motions) or is_uniform(system, first) or is_uniform(system, second):
            return False
        scales, moments = species_scales(system, first), []
        for state in (first, second):
            wave = (state - system.integral(first) / system.measure) / scales * system.mass
            moments.append([system.integral(wave**n) / system.measure for n in (1, 2, 3, 4)])
            _, loads, slopes = self.generators.acting(state, scales)
            gram = system.comm.allreduce(np.einsum("anf,anf", loads / scales**2, slopes))
            moments[-1].append(np.full(system.width, gram))
        ours, theirs = np.array(moments)
        sizes = np.append(ours[1].max() ** (np.arange(1, 5) / 2), 50 * ours[4, 0])
        return bool((np.abs(ours - theirs) <= _SAME_MOMENTS * sizes[:, None]).all())


class BorderedSolvers:
    """Makes solvers for the whole Jacobian, from the factors of a matrix that `Borders` has adjusted."""

    def __init__(self, borders: Borders) -> None:
        self._borders, system = borders, borders.system
        self._nonlocal = NonlocalSolver(system) if system.model.sums else None

    def at(
        self, state: Array, ksp: Any, columns: Array, rows: Array, transposed: bool = False
    ) -> Bordered | NonlocalSolver:
        """The one before it no longer serves."""
        if self._nonlocal is None:
            return Bordered(ksp, columns, rows, transposed=transposed)
        return self._nonlocal.using(
            Bordered(ksp, columns, rows, 0, transposed),
            self._borders.local_shift,
            self._borders.units(state),
        )


class BorderedJacobian:
    """Newton's linear system, factorised at one state for any number of solves."""

    def __init__(self, borders: Borders) -> None:
        self.borders, self.local = borders, Factorization(borders.system)
        self._solvers = BorderedSolvers(borders)

    def factor(self, state: Array, shift: float = 0.0) -> None:
        self._border = border = self.borders.at(state)
        self.local.factor(state, shift, partial(self.borders.adjust, border))
        self._solver = self._solvers.at(state, self.local.ksp, border.columns, border.rows)

    def misses(self, state: Array) -> tuple[Array, Array]:
        """-F in the moving frame, and the borders' `excess`."""
        borders, border = self.borders, self._border
        rates = negative_rates(borders.system, state) + borders.frame_load(state, border)
        return rates, borders.excess(state, border)

    def solve(self, rates: Array, excess: Array) -> Array:
        """What to take from the state, to be rid of these misses. NaN if the system is singular."""
        return self._solver.solve(rates, excess)


def negative_rates(system: System, state: Array) -> Array:
    """-F(u), flat."""
    u, out = system.vector(state), system.vector()
    system.residual(0.0, u, None, out)
    return np.array(out.array_r)
