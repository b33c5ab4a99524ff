"""Finds from the expressions where the data jump or are brief in time, so that no step passes over."""

from collections.abc import Mapping

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.data.needs import every_expression
from crossdiff.discrete.system import System
from crossdiff.model.features import KINKS, is_rough, primitives
from crossdiff.model.intervals import Enclosure, Range, magnitude, roots, switch
from crossdiff.model.kinks import fmin
from crossdiff.model.symbols import SPACE, TIME, symbol

_DIVISIONS, _MOST_PIECES = 44, 200_000
# A function of place and time counts as brief where its range over the domain changes by this share.
_CHANGE = 0.3
_PIECES_AHEAD = 64
_ECHOES, _MOST_ECHOES, _APART = 4, 40, 1e-9
# Times that differ by less than this share are one.
SAME_TIME = 2e-13


class Forcing:
    """`jumps` are times to step onto. Between the `edges`, no function of time is rough.

    Among the jumps, the `echoes` are those that a delay brings, where only derivatives jump.
    """

    def __init__(self, system: System, end: float) -> None:
        self.jumps, self.edges = np.empty(0), np.array([0.0, end])
        self.echoes = self.jumps
        if not (system.case.depends_on_time or system.model.delays):
            return
        expressions, ends = every_expression(system.case), system.space.bounds.T
        history, initial = system.case.history, system.case.initial
        levels = dict.fromkeys(initial.equilibrium_symbols if initial else (), sympy.S.One)
        for delay in (d for d in system.model.delays if d.argument.name in history):
            expressions.append(
                history[delay.argument.name].xreplace(levels | {TIME: fmin(TIME - delay.shape, 0)})
            )
        known: dict[sympy.Expr, Range] = dict(zip(SPACE, map(tuple, ends), strict=True))
        parts = primitives(expressions, [TIME], [*known, *map(symbol, system.parameters)])
        sets = {tuple(values.items()) for _, values in system.regional_parameters()}
        for values in sorted(set().union(*system.comm.allgather(sets))):
            known |= {symbol(name): (value, value) for name, value in values}
            sharp = [p for p in parts if isinstance(p, KINKS) and not p.has(*SPACE)]
            found = [roots(switch(part), TIME, (0.0, end), known) for part in sharp]
            self.jumps = np.sort(np.concatenate([self.jumps, *found]))
            others = [part for part in parts if part not in sharp]
            self.edges = np.union1d(self.edges, _smooth_pieces(others, known, end))
        self.jumps = self.jumps[np.diff(self.jumps, prepend=-np.inf) > 1e-13 * end]
        if system.model.delays:
            self.echoes = _echoes(system, self.jumps, known, end)
            self.jumps = np.union1d(self.jumps, self.echoes)

    def between(self, t: float) -> tuple[float, float]:
        """The jumps before and after the time just after `t`."""
        index = int(np.searchsorted(self.jumps, t * (1 + SAME_TIME), side="right"))
        before = self.jumps[index - 1] if index else 0.0
        return float(before), float(self.jumps[index] if index < len(self.jumps) else np.inf)

    def longest_step(self, t: float) -> float:
        """Half of any piece that the step may reach."""
        if len(self.edges) == 2:
            return np.inf
        first = min(int(np.searchsorted(self.edges, t, side="right")), len(self.edges) - 1) - 1
        edges = self.edges[first : first + _PIECES_AHEAD]
        return float((np.maximum(edges[:-1] - t, 0) + np.diff(edges) / 2).min())

    def moments(self, count: int) -> tuple[Array, Array]:
        """The middles and lengths of some pieces, the shortest among them."""
        edges = np.union1d(self.edges, self.jumps)
        lengths = np.diff(edges)
        spread = np.linspace(0, len(lengths) - 1, count).astype(int)
        chosen = np.union1d(np.argsort(lengths)[:count], spread)
        return edges[chosen] + lengths[chosen] / 2, lengths[chosen]


def _echoes(system: System, jumps: Array, known: Mapping[sympy.Expr, Range], end: float) -> Array:
    """Each echo is one derivative smoother than its cause, so after a few they no longer matter."""
    every, latest = np.append(0.0, jumps), np.append(0.0, jumps)
    for _ in range(_ECHOES):
        found = [np.empty(0)]
        for delay, lag in zip(system.model.delays, system.inputs.delays.lags(0), strict=True):
            if delay.shape.has(TIME):
                found += [roots(TIME - delay.shape - t, TIME, (0.0, end), known) for t in latest]
            else:
                found.append(latest + lag)
        times = np.sort(np.concatenate(found))
        times = times[
            (np.diff(times, prepend=-np.inf) > _APART * end) & (times < (1 - _APART) * end)
        ]
        latest = times[np.abs(times[:, None] - every).min(axis=1) > _APART * end]
        if len(every) > len(jumps) + 1 and len(latest) > _MOST_ECHOES:
            break
        every = np.append(every, latest)
    return every[len(jumps) + 1 :]


def _smooth_pieces(parts: list[sympy.Expr], known: Mapping[sympy.Expr, Range], end: float) -> Array:
    low, high, edges = np.zeros(1), np.array([end]), [np.array([0, end])]
    peaks = dict.fromkeys(parts, 0.0)
    for _ in range(_DIVISIONS):
        middle, rough = (low + high) / 2, np.zeros(len(low), bool)
        bounds = Enclosure({**known, TIME: (low, high)})
        moments = [Enclosure({**known, TIME: (t, t)}) for t in (low, middle, high)]
        for part in parts:
            sizes = magnitude(*moments[1](part))[1]
            peaks[part] = max(peaks[part], np.max(sizes, where=np.isfinite(sizes), initial=0))
            if not part.has(*SPACE):
                rough |= is_rough(part, bounds, peaks[part])
                continue
            least, most = bounds(part)
            with np.errstate(all="ignore"):
                for lowest, highest in (moment(part) for moment in moments):
                    change = np.maximum(most - highest, lowest - least)
                    rough |= change > _CHANGE * magnitude(least, most)[1] + 1e-10 * peaks[part]
        rough &= high - low > 1e-10 * high
        if not rough.any() or sum(map(len, edges)) > _MOST_PIECES:
            break
        edges.append(middle[rough])
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
    return np.concatenate(edges)
