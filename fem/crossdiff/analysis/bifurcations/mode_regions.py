"""The plane of two parameters for a model with delays or sums over space, mode by mode."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar, root

from crossdiff.analysis import roots, waves
from crossdiff.analysis.bifurcations.plane import REGIONS, DoubleHopf, Plane, TuringHopf
from crossdiff.analysis.bifurcations.regions import GRID, Mapper, is_saddle, outlined
from crossdiff.analysis.delay_loop import Complex
from crossdiff.analysis.dispersion import runs_away
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import DomainModes, Mode, TooManyModes
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

# A domain with more modes than this in its unstable bands is as good as unbounded.
_MOST_MODES = 150
_FEWEST_MODES = 4
# Without a domain's modes, so many wavenumbers over this ratio are examined.
_WAVES, _RATIO = 40, 100
# At a corner the two real parts are below this share of the frequency.
_CRITICAL = 1e-6
# From one vertex to the next, a root that moves by less than this share of its size is the same.
_SAME_ROOT = 0.03
_CHUNK = 400


@dataclass(frozen=True)
class _Critical:
    """The root that leads at some place. `which` is 0 if it is uniform, and else counts the waves."""

    which: int
    k: Array
    rate: complex


class ModeMapper(Mapper):
    _bisections = 8

    def __init__(
        self,
        system: UniformSystem,
        ranges: Mapping[str, tuple[float, float]],
        near: Mapping[str, float],
        domain: DomainModes | None,
    ) -> None:
        super().__init__(system, ranges, near)
        self._known: dict[tuple[float, ...], int] = {}
        self.modes: Sequence[Mode] = ()
        self._k = np.empty((0, 1))
        states, linear, exists = self._examined(
            places := self.nodes[(self.nodes % 4 == 0).all(axis=1)]
        )
        if exists.any() and (linear := linear[exists]).has_transport:
            self._k = np.geomspace((reach := _reach(linear)) / _RATIO, reach, _WAVES)[:, None]
            spectrum = domain and domain.fitting(
                self._at(places[exists]), states[exists], linear, True
            )
            try:
                modes = spectrum(reach**2) if spectrum else ()
                while spectrum and len(modes) <= _FEWEST_MODES:
                    modes = spectrum(modes[-1].k2)
            except TooManyModes:
                modes = ()
            if domain and 0 < len(modes) <= _MOST_MODES:
                self.modes, self._k = modes, domain.wave_vectors(modes[1:])

    def _examined(self, places: Array) -> tuple[Array, Linearization, np.ndarray]:
        linear = self._linear(places, states := self._states_at(places))
        return states, linear, np.isfinite(states).all(axis=1) & linear.finite

    def _waves(self, linear: Linearization) -> tuple[Array, Complex]:
        """By state and wave: the modes, or else the peaks of the growth rate, and their leading roots.

        The last one stands for all short waves.
        """
        count, last = len(linear.kinetics), waves.wavenumbers(linear, 2)[:, 1:]
        if self.modes:
            k = np.broadcast_to(self._k, (count, *self._k.shape))
            values = _leading(linear, k)
        else:
            k, values = _peaks(linear, self._k[:, 0])
        shortest = np.zeros((count, 1, k.shape[-1]))
        shortest[..., : linear.axes] = waves.fastest_waves(linear.undelayed, last)[
            ..., : k.shape[-1]
        ]
        k, values = (
            np.concatenate([k, shortest], 1),
            np.hstack([values, _leading(linear, shortest)]),
        )
        noise = waves.ROUND_OFF * waves.rate_scale(linear, np.linalg.norm(k, axis=-1))
        return k, np.asarray(np.where(abs(values.imag) > 100 * noise, values, values.real) - noise)

    def _labels(self, places: Array) -> np.ndarray:
        _, linear, exists = self._examined(places)
        labels = np.zeros(len(places), int)
        if not exists.any():
            return labels
        linear = linear[exists]
        found = 1 + (_uniform(linear)[:, 0].real > 0)
        if len(self._k):
            k, values = self._waves(linear)
            steady = ((values.real > 0) & (values.imag == 0)).any(axis=1)
            if linear.drift is None:  # a real root may grow behind a pair that leads
                steady |= (is_saddle(np.nan_to_num(linear.evolution(k))) & (values.real > 0)).any(
                    axis=1
                )
            found += np.where(steady, 2, 6 * (values.real > 0).any(axis=1))
        found[is_saddle(linear.uniform)] = REGIONS.index("saddle")
        found[runs_away(linear)] = REGIONS.index("ill-posed")
        labels[exists] = found
        return labels

    def labels(self, places: Array) -> np.ndarray:
        """Each boundary is traced from both sides, and again as a curve."""
        keys = list(map(tuple, places.tolist()))
        for some in itertools.batched({key: 0 for key in keys if key not in self._known}, _CHUNK):
            self._known |= zip(some, self._labels(np.array(some)).tolist(), strict=True)
        return np.array([self._known[key] for key in keys])

    def _leaders(self, places: Array) -> list[_Critical | None]:
        _, linear, exists = self._examined(places)
        found: list[_Critical | None] = [None] * len(places)
        if not exists.any():
            return found
        values = _uniform(linear := linear[exists])
        k = np.zeros((len(values), 1, 1))
        if len(self._k):
            k, others = self._waves(linear)
            k, values = (
                np.pad(k, ((0, 0), (1, 0), (0, 0))),
                np.hstack([values[:, :1], others[:, :-1]]),
            )
        for row, place in enumerate(np.flatnonzero(exists).tolist()):
            which = int(values[row].real.argmax())
            found[place] = _Critical(which, k[row, which], complex(values[row, which]))
        return found

    def _followed(self, linear: Linearization, old: _Critical) -> _Critical:
        def at(k: Array) -> complex:
            values = waves.rates(linear, k[None], 6)[0, 0] if old.which else _uniform(linear, 6)[0]
            return complex(values[np.abs(values - old.rate).argmin()])

        k = old.k
        if old.which and not self.modes:
            k = k * minimize_scalar(lambda s: -at(s * old.k).real, bounds=(0.75, 1.3)).x
        return _Critical(old.which, k, at(k))

    def _differ(self, one: _Critical, other: _Critical) -> bool:
        if self.modes and one.which != other.which:
            return True
        lengths = np.linalg.norm([one.k, other.k], axis=1)
        beats = np.abs([one.rate.imag, other.rate.imag])
        return bool(any(np.ptp(pair) > _SAME_ROOT * pair.max() for pair in (lengths, beats)))

    def _corners(
        self, start: Array, one: _Critical, other: _Critical, depth: int = 2
    ) -> Iterator[tuple[Array, _Critical, _Critical]]:
        """Where, near `start`, both roots lie on the axis and none lies beyond it."""
        if not (self._differ(one, other) and (unit := max(abs(c.rate.imag) for c in (one, other)))):
            return

        def both(place: Array) -> list[_Critical]:
            _, linear, exists = self._examined(place[None])
            is_near = exists[0] and np.abs(place - start).max() < 4
            return [self._followed(linear, each) for each in (one, other)] if is_near else []

        def rates(shift: Array) -> list[float]:  # off zero, where differences would vanish
            pair = both(np.clip(start + shift - 1, 0, GRID - 1))
            return [each.rate.real / unit for each in pair] or [1e3, 1e3]

        if not (pair := both(start)) or not self._differ(*pair):
            return
        place = start + root(rates, np.ones(2), options={"eps": 1e-9, "maxfev": 30}).x - 1
        if not ((place >= 0) & (place <= GRID - 1)).all() or not (pair := both(place)):
            return
        if max(abs(each.rate.real) for each in pair) > _CRITICAL * unit or not self._differ(*pair):
            return
        (third,) = self._leaders(place[None])
        if third and third.rate.real <= 10 * _CRITICAL * unit:
            yield place, pair[0], pair[1]
        elif third and depth:
            for each in pair:
                yield from self._corners(place, each, third, depth - 1)

    def corners(self, plane: Plane) -> Iterator[TuringHopf | DoubleHopf]:
        known: list[Array] = []
        for ring in plane.regions.get("stable", ()):
            places = (np.array(ring) - self.low) / self.spacing
            # Of the vertices on the frame, only those next to a boundary's end can be near one.
            is_inner = ((places > 1e-6) & (places < GRID - 1 - 1e-6)).all(axis=1)
            places = places[is_inner | np.roll(is_inner, 1) | np.roll(is_inner, -1)]
            leaders = self._leaders(places) if len(places) else []
            for i, (one, other) in enumerate(itertools.pairwise(leaders)):
                if not (one and other) or np.abs(places[i] - places[i + 1]).max() > 2:
                    continue
                for place, *pair in self._corners(places[i : i + 2].mean(axis=0), one, other):
                    # A real root of the uniform mode is no pattern.
                    is_fold = any(not (each.which or each.rate.imag) for each in pair)
                    if not is_fold and all(np.abs(place - old).max() > 1e-3 for old in known):
                        known.append(place)
                        yield self._named(place, pair)

    def _named(self, place: Array, pair: list[_Critical]) -> TuringHopf | DoubleHopf:
        values = dict(zip(self.names, self.values(place).tolist(), strict=True))
        state, top = (
            self.system.named(self._states_at(place[None])[0]),
            max(abs(c.rate) for c in pair),
        )
        one, other = sorted(
            pair, key=lambda c: (abs(c.rate.imag) > 1e-4 * top, c.which, abs(c.rate))
        )
        modes = (self._label(one), self._label(other)) if self.modes else None
        lengths = float(np.linalg.norm(one.k)), float(np.linalg.norm(other.k))
        if abs(one.rate.imag) <= 1e-4 * top:
            return TuringHopf(values, state, abs(other.rate.imag), lengths[0], modes)
        return DoubleHopf(values, state, (abs(one.rate.imag), abs(other.rate.imag)), lengths, modes)

    def _label(self, critical: _Critical) -> str:
        mode = self.modes[critical.which]
        return mode.label or f"k² = {mode.k2:.5g}"


def _uniform(linear: Linearization, count: int = 1) -> Complex:
    if not linear.uniform.size:
        return np.full((len(linear.kinetics), 1), -np.inf + 0j)
    if linear.has("delay"):
        return roots.rightmost(roots.uniform_loop(linear), count).values
    return np.sort(np.linalg.eigvals(linear.uniform) + 0j)[:, ::-1]


def _leading(linear: Linearization, k: Array, margin: float = 0.0) -> Complex:
    """By state and wave. It may be -∞ if its real part is below -`margin` of the undelayed rates."""
    if not linear.has("delay"):
        return waves.rates(linear, k)[..., 0]
    loop = roots.loop_of(linear, k)
    rate = np.abs(np.nan_to_num(loop.at_once)).diagonal(0, 1, 2).min(axis=1)
    level = margin * rate / (1 + rate * loop.longest)
    return roots.growing_roots(loop, level)[:, 0].reshape(len(linear.kinetics), -1)


def _peaks(linear: Linearization, lengths: Array) -> tuple[Array, Complex]:
    """The two highest, from a parabola in log k through their neighbours, and the longest wave."""
    ways, rows = waves.directions(linear.axes, 2), np.arange(len(linear.kinetics))[:, None]
    values = np.stack([_leading(linear, lengths[:, None] * way, 0.2) for way in ways], axis=-1)
    heights, best = values.real.max(axis=-1), values.real.argmax(axis=-1)
    before, inner, after = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
    is_peak = (inner > before) & (inner >= after)
    order = np.argsort(np.where(is_peak, -inner, np.inf), axis=1)[:, :2]
    with np.errstate(all="ignore"):
        shift = np.nan_to_num((before - after) / (2 * (before + after - 2 * inner)))[rows, order]
    length = lengths[order + 1] * (lengths[1] / lengths[0]) ** np.clip(shift, -1, 1)
    length = np.column_stack([length, 1e-3 * lengths[0] + 0 * rows])
    k = length[..., None] * ways[best[rows, np.pad(order + 1, ((0, 0), (0, 1)))]]
    # Long waves are a matter of their own only where they differ from the uniform disturbance.
    has_own = bool(linear.pivots) or linear.has("mean", "integral")
    counts = np.column_stack([is_peak[rows, order], np.full(len(rows), has_own)])
    return k, np.where(counts, _leading(linear, k, 0.2), -np.inf)


def _reach(linear: Linearization) -> float:
    """A wavenumber beyond the bands of these states, other than bands without an end."""
    k = waves.wavenumbers(linear, 64)
    noise = waves.ROUND_OFF * waves.rate_scale(linear, k)
    ways = waves.directions(linear.axes, 1)
    grows = np.any([_leading(linear, k[..., None] * way).real > noise for way in ways], axis=0)
    edges = k[:, 1:][np.diff(grows, axis=1)]
    return float(1.3 * edges.max() if edges.size else np.median(waves.span(linear)[1]))


def map_modes(
    system: UniformSystem,
    ranges: Mapping[str, tuple[float, float]],
    near: Mapping[str, float],
    domain: DomainModes | None,
) -> Plane:
    """As `map_plane`; but with the `domain`'s own modes, where those fit and are not too many."""
    mapper = ModeMapper(system, ranges, near, domain)
    plane = outlined(mapper, mapper.labels(mapper.nodes))
    corners = sorted(mapper.corners(plane), key=lambda point: tuple(point.values.values()))
    return replace(
        plane,
        turing_hopf=tuple(point for point in corners if isinstance(point, TuringHopf)),
        double_hopf=tuple(point for point in corners if isinstance(point, DoubleHopf)),
        on_domain=bool(mapper.modes),
    )
