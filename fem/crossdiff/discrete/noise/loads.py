"""What the noise adds to M u in one step: ∫ g ΔW φ, with the amplitude g and each basis function φ.

White noise is a Brownian motion at each quadrature point, over the root of its weight. Its load then
has the covariance g² M Δt, which gives every orthonormal mode of the mesh the same variance.
"""

import math
from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import NoiseTerm
from crossdiff.discrete.noise import edges
from crossdiff.discrete.noise.brownian import BrownianMotions, Keys, keys_of, rounded
from crossdiff.discrete.noise.cell_rule import CellRule
from crossdiff.discrete.noise.correlated import bumps
from crossdiff.discrete.noise.resolving import too_coarse_cells
from crossdiff.discrete.system import System

# Where the amplitude's slope times √Δt is larger, as near the zero of a root, it counts as this.
_STEEPEST = 0.5
_WHITE, _SMOOTH = 0, 1


class Source:
    """The noise of one species."""

    def __init__(self, system: System, rule: CellRule, term: NoiseTerm, seeds: Keys) -> None:
        self.system, self._rule, self.term, space = system, rule, term, system.space
        self.species = system.model.fields.index(term.species)
        self.felt = [i for i, u in enumerate(system.model.state_symbols) if term.amplitude.has(u)]
        """The fields on which the amplitude depends."""
        self._function = system.nodal_function([edges.with_whole_roots(term.amplitude)])
        distances = edges.distances_to_edges(term)
        self._edges = system.nodal_function(distances) if distances else None
        self._regions = list(system.regional_parameters()) if system.region_cells else []
        starts = keys_of(seeds[:, None], self.species)

        # Noise with a shorter length than the cells can hold is white to them, with its own ∫ covariance.
        self._rough = rough = too_coarse_cells(space, term.length)[:, None]
        self.is_rough = bool(system.comm.allreduce(int(rough.sum())))
        has_smooth = bool(system.comm.allreduce(int((~rough).sum())))
        self.volume = (math.sqrt(2 * math.pi) * term.length) ** space.dimension or 1.0
        """The integral of the covariance."""
        self._white = self._smooth = self._bumps = None
        if self.is_rough:
            self._white = BrownianMotions(keys_of(starts, _WHITE, rule.keys))
            self._white_factor = np.sqrt(self.volume / rule.weights)
        if has_smooth:
            keys = keys_of(starts, _SMOOTH)
            if term.length < math.inf:
                self._bumps, sites = bumps(
                    space.points[: space.owned, : space.axes], term.length, space.periods
                )
                keys = keys_of(keys[0], sites)
            self._smooth = BrownianMotions(keys)

    def amplitude(self, t: float, state: Array) -> Array:
        """At the rule's points, from the state there, which is (cells, points, fields)."""
        return np.asarray(self._evaluated(self._function, t, state)[0])

    def _evaluated(self, function: Callable[..., Array], t: float, state: Array) -> Array:
        points = self._rule.points
        found = function(t, points, state).swapaxes(1, 2)
        for cells, parameters in self._regions:
            found[:, cells] = function(t, points[cells], state[cells], parameters).swapaxes(1, 2)
        return np.asarray(found)

    def slope(self, t: float, state: Array, field: int, reach: Array | float) -> Array:
        """Of the amplitude in one field, as a secant: a root has no derivative at its zero."""
        above, below = state.copy(), state.copy()
        above[..., field] += reach
        below[..., field] -= reach
        rise = self.amplitude(t, above) - self.amplitude(t, below)
        return np.asarray(np.nan_to_num(rise / (2 * reach), posinf=0, neginf=0))

    def change(self, start: float, end: float, state: Array, amplitude: Array) -> Array:
        """At the rule's points. Its mean is zero, as Itô's integral has it."""
        t, root = (start + end) / 2, math.sqrt(rounded(end) - rounded(start))
        if not root:
            return np.zeros(amplitude.shape)
        normal, deviation = self._normals(start, end) / root, root * amplitude
        if self._white:
            diluted = self._white_factor / math.sqrt(self.system.volume(t)[0])
            deviation = deviation * np.where(self._rough, diluted, 1)
        found = deviation * normal
        if self._smooth and self.species in self.felt:
            # The exact solution where the amplitude is linear in its species.
            slope = root * self.slope(t, state, self.species, deviation)
            slope = np.clip(slope, -_STEEPEST, _STEEPEST) * ~self._rough
            curved = deviation * np.expm1(slope * (normal - slope / 2)) / slope
            found = np.where(slope != 0, curved, found)
        if self._edges:
            distances = np.nan_to_num(self._evaluated(self._edges, t, state), nan=np.inf)
            distance = np.take_along_axis(distances, np.abs(distances).argmin(axis=0)[None], 0)[0]
            ratio = deviation / distance
            near = (np.abs(ratio) > edges.NEAR) & (distance != 0)
            shares = edges.share_of_distance(np.abs(ratio[near]), (np.sign(ratio) * normal)[near])
            found[near] = distance[near] * shares
        return np.asarray(found)

    def _normals(self, start: float, end: float) -> Array:
        """At each point, the increment of a Brownian motion."""
        smooth = self._smooth.increment(start, end) if self._smooth else np.zeros(1)
        if self._bumps is not None:
            nodal = self.system.space.with_ghosts((self._bumps @ smooth)[:, None])
            smooth = self._rule.at_points(nodal[:, 0])
        return np.where(
            self._rough, self._white.increment(start, end) if self._white else 0, smooth
        )


class NoiseLoads:
    def __init__(self, system: System) -> None:
        self.system, self.rule = system, CellRule(system)
        initial = system.case.initial
        assert initial is not None
        # Without a mesh, several nodes are the members of an ensemble.
        count = 1 if system.space.dimension else system.space.owned
        seeds = np.uint64(initial.seed) + np.arange(count, dtype=np.uint64)
        self.sources = [Source(system, self.rule, term, seeds) for term in system.case.noise]
        self.felt = sorted({field for source in self.sources for field in source.felt})

    def at_points(self, state: Array) -> Array:
        """(cells, points, fields): those fields that an amplitude needs."""
        found = np.zeros((*self.rule.weights.shape, self.system.width))
        ghosted = self.system.space.with_ghosts(state) if self.felt else state
        for field in self.felt:
            found[..., field] = self.rule.at_points(ghosted[:, field])
        return found

    def over(self, start: float, end: float, state: Array) -> tuple[Array, Array]:
        """The loads by owned node and field, and each field's largest amplitude."""
        system, values = self.system, self.at_points(state)
        loads, largest = np.zeros(state.shape), np.zeros((1, system.width))
        for source in self.sources:
            amplitude = source.amplitude((start + end) / 2, values)
            loads[:, source.species] = self.rule.tested(
                source.change(start, end, values, amplitude)
            )
            sizes = np.nan_to_num(np.abs(amplitude), nan=np.inf, posinf=np.inf)
            largest[0, source.species] = sizes.max(initial=0)
        loads.ravel()[system.fixed] = 0
        return loads, system.largest(largest)
