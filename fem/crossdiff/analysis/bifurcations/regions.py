"""Where, in a plane of two parameters, the positive equilibrium is stable, Hopf- or Turing-unstable."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import contourpy
import numpy as np
from scipy.optimize import root

from crossdiff.analysis import waves
from crossdiff.analysis.bifurcations.plane import REGIONS, Line, Plane, TuringHopf
from crossdiff.analysis.dispersion import rate_and_spread, runs_away
from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.linearization import Linearization, in_units
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

_HOPF, _PATTERN, _TRAVELLING = (2, 4, 8), (3, 4), (7, 8)
GRID, _EXACT_EVERY = 49, 12


@dataclass(frozen=True)
class Verdicts:
    """`hopf` and `turing` are growth rates: of the uniform mode, and at the best wavenumber."""

    states: Array
    labels: np.ndarray
    hopf: Array
    turing: Array
    frequency: Array
    k2: Array


def _turing_peak(kinetics: Array, diffusion: Array) -> tuple[Array, Array]:
    """The highest local maximum over k² > 0 of the growth rate of steady modes, and its k²."""
    rate = np.abs(np.linalg.eigvals(kinetics)).max(axis=1, keepdims=True)
    spread = np.abs(np.linalg.eigvals(diffusion))
    spread = np.maximum(spread, 1e-6 * spread.max(axis=1, keepdims=True))
    for row in np.flatnonzero(~(rate * spread).all(axis=1)):
        linear = Linearization(kinetics[row], diffusion[row])
        rate[row], spread[row] = (
            rate_and_spread(linear) if linear.diffusion.any() else (rate[row] or 1, 1)
        )
    ends = rate / np.column_stack([300 * spread.max(1), spread.min(1) / 30])
    logs, rows = np.log(np.geomspace(ends[:, 0], ends[:, 1], 40, axis=1)), np.arange(len(kinetics))

    def leading(logs: Array) -> np.ndarray:
        values = np.linalg.eigvals(
            kinetics[:, None] - np.exp(logs)[..., None, None] * diffusion[:, None]
        )
        return np.take_along_axis(values, values.real.argmax(axis=2)[..., None], 2)[..., 0]

    values = leading(logs)
    padded = np.pad(values.real, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    peaks = (
        (padded[:, 1:-1] > padded[:, :-2]) & (padded[:, 1:-1] >= padded[:, 2:]) & (values.imag == 0)
    )
    best = np.where(peaks, values.real, -np.inf).argmax(axis=1)
    centre, width, top = logs[rows, best], logs[:, 1] - logs[:, 0], values.real[rows, best]
    for _ in range(12):
        width = width / 2
        trials = centre[:, None] + np.outer(width, [-1, 1])
        heights = leading(trials).real
        better = heights.max(axis=1) > top
        centre, top = (
            np.where(better, trials[rows, heights.argmax(axis=1)], centre),
            np.maximum(top, heights.max(axis=1)),
        )
    return np.where(peaks.any(axis=1), top, -rate[:, 0]), np.exp(centre)


def _wave_peak(linear: Linearization) -> tuple[Array, Array, np.ndarray]:
    """For any L(k): the highest peak of the growth rate, its k², and whether it oscillates."""
    k, heights = waves.peaks(linear, 64, 1e-4)
    # Where short waves keep growing, the rate has no peak.
    last = waves.fastest_waves(linear, waves.wavenumbers(linear, 2)[:, 1:])
    k = np.concatenate([k, last], axis=1)
    values = waves.rates(linear, k)[..., 0]
    noise = waves.ROUND_OFF * waves.rate_scale(linear, np.linalg.norm(k, axis=-1))
    heights = np.column_stack([heights, np.where(values.real > noise, values.real, -np.inf)[:, -1]])
    best = np.arange(len(k)), heights.argmax(axis=1)
    top = np.where(np.isfinite(heights[best]), heights[best] - noise[best], -1.0)
    return top, (k[best] ** 2).sum(axis=-1), np.abs(values[best].imag) > 100 * noise[best]


def is_saddle(kinetics: Array) -> np.ndarray:
    return np.asarray(np.linalg.slogdet(-kinetics).sign <= 0)


class Mapper:
    """Places are (n, 2) arrays in units of the grid's spacing."""

    _bisections = 14

    def __init__(
        self,
        system: UniformSystem,
        ranges: Mapping[str, tuple[float, float]],
        near: Mapping[str, float],
    ) -> None:
        self.system, self.ranges, self.names, self.near = system, ranges, tuple(ranges), near
        self.low, high = np.array(list(ranges.values())).T
        self.spacing = (high - self.low) / (GRID - 1)
        self.nodes = np.indices((GRID, GRID)).reshape(2, -1).T.astype(float)
        self.several = False
        seeds = [
            state
            for place in self.nodes[(self.nodes % _EXACT_EVERY == 0).all(axis=1)]
            for state in equilibria_of(system.moved_to(self._exact_values(place))).interior
        ]
        self.states = np.full((len(self.nodes), system.size), np.nan)
        if seeds:
            picks = np.array(sorted(seeds, key=tuple))[
                np.linspace(0, len(seeds) - 1, 12).astype(int)
            ]
            self.states = self._best(self.nodes, np.unique(picks, axis=0)[:, None])
            for _ in range(4):  # neighbours reach the states that no seed does
                self.states = self._states_at(self.nodes, (-1, 0, 1))

    def values(self, places: Array) -> Array:
        return self.low + places * self.spacing

    def _exact_values(self, place: Array) -> dict[str, float]:
        # A little inside, as an end of a range is often a degenerate value such as zero.
        values = self.values(np.clip(place, 0.013, GRID - 1.013))
        rounded = (float(f"{x:.8g}") for x in values)
        return self.system.parameters | dict(zip(self.names, rounded, strict=True))

    def _at(self, places: Array) -> UniformSystem:
        return self.system.at(dict(zip(self.names, self.values(places).T, strict=True)))

    def _states_at(self, places: Array, offsets: tuple[int, ...] = (0, 1)) -> Array:
        corners = [
            np.clip(places.astype(int) + np.array([i, j]), 0, GRID - 1)
            for i in offsets
            for j in offsets
        ]
        return self._best(places, np.array([self.states[corner @ [GRID, 1]] for corner in corners]))

    def _best(self, places: Array, starts: Array) -> Array:
        """Newton's method from each start. Of the positive results: no saddle, then the nearest."""
        states = np.array(np.broadcast_to(starts, (len(starts), len(places), self.system.size)))
        every = np.broadcast_to(places, (len(starts), *places.shape))
        densities = self.system.densities
        per_capita = densities & np.isin(range(len(densities)), self.system.free)
        done, active = np.zeros(states.shape[:2], bool), np.isfinite(states).all(axis=2)
        with np.errstate(all="ignore"):
            for _ in range(30):
                system, u = self._at(every[active]), states[active]
                # Per-capita rates have no roots on the faces, to which Newton would be drawn.
                sizes = np.where(densities, u, system.sizes(u))
                rates, slopes = system.balance(u) / sizes, in_units(system.balance(u, 1), sizes)
                slopes -= rates[..., None] * np.diag(per_capita)
                usable = np.isfinite(np.linalg.slogdet(slopes).logabsdet)
                slopes[~usable] = np.eye(system.size)
                change = np.linalg.solve(slopes, rates[..., None])[..., 0]
                size = np.abs(change).max(axis=1)
                states[active] = u - sizes * change / np.maximum(1, size / 0.8)[:, None]
                done[active] = usable & (size < 1e-9)
                active[active] = usable & (size >= 1e-9)
                if not active.any():
                    break
            saddle = is_saddle(np.nan_to_num(self._linear(places, states).uniform))
        first = np.where(done, states[..., 0], np.nan)
        least = np.fmin.reduce(np.where(done, self._sizes(states)[..., 0], np.nan))
        self.several |= bool((np.fmax.reduce(first) - np.fmin.reduce(first) > 1e-6 * least).any())
        distance = -states[..., 0]
        if self.near:
            columns = [self.system.model.species.index(name) for name in self.near]
            target, found = np.array(list(self.near.values())), states[..., columns]
            largest = np.where(done[..., None], np.abs(found), 0).max(axis=0)
            scale = np.maximum(np.abs(target), largest) + np.finfo(float).tiny
            distance = np.linalg.norm(np.where(done[..., None], found - target, 0) / scale, axis=2)
        choice = np.lexsort((distance, saddle, ~done), axis=0)[0], np.arange(len(places))
        return np.where(done[choice][:, None], states[choice], np.nan)

    def _sizes(self, states: Array) -> Array:
        return np.where(self.system.densities, states, self.system.sizes(states))

    def _linear(self, places: Array, states: Array) -> Linearization:
        return self._at(places).linearize(states).in_units(self._sizes(states))

    def verdicts(self, places: Array) -> Verdicts:
        states = self._states_at(places)
        linear = self._linear(places, states)
        exists = np.isfinite(states).all(axis=1) & linear.finite
        kinetics = np.where(exists[:, None, None], linear.uniform, 0)
        values = np.full(len(places), -1 + 0j)
        if kinetics.size:
            values = np.sort(np.linalg.eigvals(kinetics).astype(complex))[:, -1]
        if linear.is_plain:
            diffusion = np.where(exists[:, None, None], linear.diffusion, 0)
            (turing, k2), travels = _turing_peak(kinetics, diffusion), np.zeros(len(places), bool)
        else:
            turing, k2, travels = _wave_peak(linear)
        labels = 1 + (values.real > 0) + (turing > 0) * (2 + 4 * travels)
        labels[is_saddle(kinetics)] = REGIONS.index("saddle")
        labels[runs_away(linear)] = REGIONS.index("ill-posed")
        return Verdicts(states, labels * exists, values.real, turing, np.abs(values.imag), k2)

    def labels(self, places: Array) -> np.ndarray:
        return self.verdicts(places).labels

    def sharpened(
        self, lines: list[Array], inside: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Line, ...]:
        """Move the vertices, which lie midway along edges of the grid, onto the true boundary."""
        if not lines:
            return ()
        vertices = np.concatenate(lines)
        low, high = np.floor(vertices), np.ceil(vertices)
        start = inside(self.labels(low))
        for _ in range(self._bisections):
            middle = (low + high) / 2
            same = (inside(self.labels(middle)) == start)[:, None]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        parts = np.split(
            self.values((low + high) / 2), np.cumsum([len(line) for line in lines])[:-1]
        )
        return tuple(tuple(map(tuple, part.tolist())) for part in parts)

    def turing_hopf(self, grid: Verdicts) -> Iterable[TuringHopf]:
        def changes(rates: Array) -> np.ndarray:
            windows = np.lib.stride_tricks.sliding_window_view(
                (rates > 0).reshape(GRID, GRID), (2, 2)
            )
            return windows.any(axis=(2, 3)) & ~windows.all(axis=(2, 3))

        def rates(place: Array, unit: float) -> list[float]:
            found = self.verdicts(place[None] - 1)  # off zero, where differences would vanish
            return [found.hopf[0] / unit, found.turing[0] / unit] if found.labels[0] else [1e3, 1e3]

        known: list[Array] = []
        for cell in np.argwhere(changes(grid.hopf) & changes(grid.turing))[:40]:
            if any(np.abs(cell + 0.5 - place).max() < 3 for place in known):
                continue
            centre = self.verdicts(cell[None] + 0.5)
            unit = float(np.hypot(centre.hopf[0], centre.frequency[0])) or 1.0
            place = root(rates, cell + 1.5, (unit,), options={"eps": 1e-10, "maxfev": 30}).x - 1
            at = self.verdicts(place[None])
            within = ((place >= 0) & (place <= GRID - 1)).all() and 1 <= at.labels[0] <= 4
            is_new = all(np.abs(place - other).max() > 0.01 for other in known)
            if (
                within
                and is_new
                and max(abs(at.hopf[0]), abs(at.turing[0])) < 1e-7 * at.frequency[0]
            ):
                known.append(place)
                values = dict(zip(self.names, self.values(place).tolist(), strict=True))
                yield TuringHopf(
                    values,
                    self.system.named(at.states[0]),
                    float(at.frequency[0]),
                    float(at.k2[0] ** 0.5),
                )


def map_plane(
    system: UniformSystem, ranges: Mapping[str, tuple[float, float]], near: Mapping[str, float]
) -> Plane:
    """Of several positive equilibria: the one nearest to `near`, else with most of the first species."""
    mapper = Mapper(system, ranges, near)
    grid = mapper.verdicts(mapper.nodes)
    return replace(outlined(mapper, grid.labels), turing_hopf=tuple(mapper.turing_hopf(grid)))


def outlined(mapper: Mapper, labels: np.ndarray) -> Plane:
    """From the `labels` at its nodes."""
    labels, system = labels.reshape(GRID, GRID).T, mapper.system
    regions, curves = {}, {}
    for label in np.unique(labels):
        outlines, offsets = contourpy.contour_generator(
            z=1.0 * (labels == label), fill_type="OuterOffset"
        ).filled(0.5, 2)
        rings = [
            ring for o, at in zip(outlines, offsets, strict=True) for ring in np.split(o, at[1:-1])
        ]
        name = REGIONS[label if label or system.densities.any() else -1]
        regions[name] = mapper.sharpened(rings, partial(np.equal, label))
    for name, members in (("hopf", _HOPF), ("turing", _PATTERN), ("wave", _TRAVELLING)):
        if name == "wave" and not np.isin(labels, members).any():
            continue
        # Where a peak starts to oscillate, neither kind has an onset.
        other = {"turing": _TRAVELLING, "wave": _PATTERN}.get(name, ())
        field = np.ma.array(1.0 * np.isin(labels, members), mask=np.isin(labels, (0, 5, 6, *other)))
        lines = contourpy.contour_generator(z=field, corner_mask=False).lines(0.5)
        curves[name] = mapper.sharpened(lines, partial(np.isin, test_elements=members))
    first, second = mapper.names
    return Plane(
        (first, second), tuple(mapper.ranges.values()), regions, curves, (), mapper.several
    )
