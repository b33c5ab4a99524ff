"""Checks a steady state and its eigenvalues against the same problem at the next higher degree."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.neutral.borders import BorderedJacobian, Borders
from crossdiff.branches.newton import CONVERGED
from crossdiff.branches.spectrum import Spectrum
from crossdiff.discrete.error.transfer import in_degree
from crossdiff.discrete.problem import system_on
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System

# The finer level has an error of its own: up to half of the coarser one's, at a singular corner.
SATURATION = 1.5
# Modes slower than this share of the problem's rate are held, until their eigenvalues are sure.
_SLOW = 1e-3
_ITERATIONS = 12
# By dimension, the most unknowns for which the finer level is factorised.
_MOST_UNKNOWNS = {1: 2_000_000, 2: 300_000, 3: 60_000}


class FinerLevel:
    def __init__(self, borders: Borders) -> None:
        self._coarse_borders, coarse = borders, borders.system
        self.coarse, space = coarse, coarse.space
        self.is_affordable = bool(
            space.dimension
            and coarse.unknowns * (1 + 1 / space.degree) ** space.dimension
            <= _MOST_UNKNOWNS[space.dimension]
        )

    @cached_property
    def system(self) -> System:
        space = self.coarse.space
        domain = replace(space.domain, degree=space.degree + 1)
        system = system_on(self.coarse.case, Space(domain, space.comm, space.layout, space.named))
        if system.added_diffusion is not None:
            system.added_diffusion[:] = self.coarse.added_diffusion
        return system

    @cached_property
    def borders(self) -> Borders:
        return self._coarse_borders.on(self.system)

    @cached_property
    def _solvers(self) -> tuple[BorderedJacobian, Eigensolver]:
        return BorderedJacobian(self.borders), eigensolver_for(self.borders, upwinding=0.6)

    def speeds(self, state: Array) -> Array:
        """Those at which this pattern travels on the finer level."""
        self.system.set_parameters(self.coarse.parameters)
        return self.borders.at(self._corrected(self.lifted(state), 0.0)[0]).speeds

    def lifted(self, state: Array) -> Array:
        return in_degree(self.coarse.space, state.reshape(-1, self.coarse.width), self.system.space)

    def compared(self, state: Array, spectrum: Spectrum, leading: int) -> tuple[float, Spectrum]:
        """The state's relative error, and the spectrum with the errors of its first values."""
        system = self.system
        system.set_parameters(self.coarse.parameters)
        start, sizes = self.lifted(state), np.abs(spectrum.values)
        shift = _SLOW * spectrum.rate * (sizes.min() < _SLOW * spectrum.rate)
        finer, _ = self._corrected(start, shift)
        self._solvers[1].is_crowded |= spectrum.is_crowded
        values = self._solvers[1].rightmost(finer, leading).values
        count = min(len(values), len(sizes), max(leading, spectrum.unstable + 2))
        own, errors = spectrum.values[:count], spectrum.errors.copy()
        gaps = np.maximum(
            np.abs(own.real - values[:count].real), np.abs(own[:, None] - values).min(axis=1)
        )
        errors[:count] += SATURATION * gaps
        doubts = None
        if spectrum.scaling and spectrum.scaling.added is not None:
            # With less added diffusion a drift washes out faster. That changes no sign.
            doubts = spectrum.errors.copy()
            doubts[:count] += SATURATION * gaps * (values[:count].real / own.real < 1)
        spectrum = replace(spectrum, errors=errors, doubts=doubts)
        if shift and (sizes > 4 * spectrum.margins).all():
            further, converged = self._corrected(finer, 0.0)
            finer = further if converged else finer
        return SATURATION * self._distance(start, finer), spectrum

    def _corrected(self, state: Array, shift: float) -> tuple[Array, bool]:
        """Newton's method, with the Jacobian shifted. It stops where it no longer converges."""
        system, factors, previous = self.system, self._solvers[0], np.inf
        scales = species_scales(system, state)
        for _ in range(_ITERATIONS):
            if previous > 1e-4:
                factors.factor(state, shift)
            change = factors.solve(*factors.misses(state)).reshape(state.shape)
            sizes = system.largest(np.nan_to_num(np.abs(change), nan=np.inf)) / scales
            size = sizes[: len(system.case.species)].max()
            if not np.isfinite(size):
                break
            state = state - change * min(1, 0.5 / (size or 1))
            if size < CONVERGED or size > 0.8 * previous:
                return state, bool(size < 1e-6)
            previous = size
        return state, False

    def _distance(self, first: Array, second: Array) -> float:
        system, work = self.system, self.system.vector()
        scales, squares = species_scales(system, second), []
        for values in (first - second) / scales, second / scales:
            system.apply_mass(system.vector(values), work)
            lumped = np.abs(system.weights)[:, None] * values
            weighted = np.where(system.mass > 0, system.by_node(work), lumped)
            found = system.comm.allreduce((values * weighted).sum(axis=0))
            squares.append(found[: len(system.case.species)])
        # A constraint's unknown may be zero but for its error, as a chemical potential is.
        least = np.where(system.mass > 0, 1e-12, 1e-4)[: len(system.case.species)]
        return float(
            np.sqrt(np.abs(squares[0]) / (np.abs(squares[1]) + least * system.measure)).max()
        )
