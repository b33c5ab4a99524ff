"""The Busse balloon: for each value of a parameter, the wavenumbers whose trains are stable on the line."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.waves.families import Family, Train
from crossdiff.display import Displayed
from crossdiff.errors import SolverError

# The range has this many steps, and the last before the trains end is halved so often.
_ROWS, _HALVINGS = 16, 3
# Wavenumbers are followed to this factor from the first.
_WIDEST = 8.0
# About so many trains of a row, evenly spread, are tested for stability.
_TESTED = 16
# Edges are located to this change in the logarithm of the wavenumber. A sideband edge is the true
# one if trains are stable this share of a step within it.
_LOCATED, _BISECTED, _WITHIN = 1e-6, 1e-3, 0.05


@dataclass(frozen=True)
class Edge:
    """Trains cease to exist there, or to be stable, for wavenumbers `above` it or else below."""

    kind: Literal["existence", "sideband", "bloch", "zigzag"]
    value: float
    wavenumber: float
    above: bool


@dataclass(frozen=True)
class BalloonTrain:
    """The diffusions are those of the phase: along x, and along the stripes."""

    value: float
    wavenumber: float
    speed: float
    stable: bool
    instability: str | None
    sideband_diffusion: float
    zigzag_diffusion: float
    error_estimate: float


@dataclass(frozen=True)
class Row:
    """Intervals of wavenumbers, at one value. An end without an `Edge` is only that of the search."""

    value: float
    exists: tuple[float, float]
    stable: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Balloon(Displayed):
    title: str
    parameter: str
    range: tuple[float, float]
    status: str
    rows: tuple[Row, ...]
    edges: tuple[Edge, ...]
    trains: tuple[BalloonTrain, ...]
    error_estimate: float
    """The largest relative error in space of any train."""
    folder: Path
    warnings: tuple[str, ...]


def _thinned(trains: list[Train]) -> list[Train]:
    """Steps crowd at a fold, and stability is costly. Between two trains that agree, the rest go."""
    gap, marks = (trains[-1].place[1] - trains[0].place[1]) / _TESTED, [0]
    for number, train in enumerate(trains[1:], 1):
        if train.place[1] - trains[marks[-1]].place[1] > gap or number == len(trains) - 1:
            marks.append(number)
    kept = trains[:1]
    for first, last in itertools.pairwise(marks):
        ends = trains[first], trains[last]
        agree = len({(train.instability, train.diffusions[1] < 0) for train in ends}) == 1
        kept += trains[last if agree else first + 1 : last + 1]
    return kept


class BalloonSurvey:
    def __init__(self, family: Family, varied: Range) -> None:
        self.family, self.varied = family, varied
        self.rows: list[Row] = []
        self.edges: list[Edge] = []
        self.trains: list[BalloonTrain] = []
        self.warnings: list[str] = []
        self._limits = np.log(family.wavenumber * _WIDEST ** np.array([-1.0, 1.0])).tolist()

    def __iter__(self) -> Iterator[Row]:
        """From the case's own value both ways, for as long as there are trains."""
        if (start := self.family.first()) is None:
            raise SolverError("the first train is too steep for a mesh of equal cells.")
        first, (low, high) = self._row(start), (self.varied.low, self.varied.high)
        yield self.rows[-1]
        values, own = np.linspace(low, high, _ROWS + 1), start.place[0]
        is_apart = np.abs(values - own) > 0.2 * (high - low) / _ROWS
        is_apart[[0, -1]] = True
        for goals in values[is_apart & (values > own)], values[is_apart & (values < own)][::-1]:
            trains = first
            for goal in goals.tolist():
                if seed := self._moved(trains, goal):
                    trains = self._row(seed)
                    yield self.rows[-1]
                    continue
                for _ in range(_HALVINGS):
                    if seed := self._moved(trains, middle := (trains[0].place[0] + goal) / 2):
                        trains = self._row(seed)
                        yield self.rows[-1]
                    else:
                        goal = middle
                break

    def _moved(self, trains: Sequence[Train], goal: float) -> Train | None:
        """Any of them, taken to this value. A stable one is on the sheet that matters."""
        stable = [train for train in trains if train.instability is None] or trains
        middle = min(stable, key=lambda t: abs(t.place[1] - np.mean([s.place[1] for s in stable])))
        count = len(trains)
        others = (
            stable[0],
            stable[-1],
            trains[count // 8],
            trains[count // 2],
            trains[-1 - count // 8],
        )
        for seed in {id(train): train for train in (middle, *others)}.values():
            *_, last = seed, *self.family.walk(seed, 0, goal)
            if isinstance(last, Train) and last.place[0] == goal:
                return last
        return None

    def _row(self, seed: Train) -> list[Train]:
        value, ends = seed.place[0], []
        walks = [[seed, *self.family.walk(seed, 1, limit)] for limit in self._limits]
        trains = [seed, *(t for walk in walks for t in walk[1:] if isinstance(t, Train))]
        if self.rows and np.ptp([train.place[1] for train in trains]) < _BISECTED:
            return trains  # too near the tip of the balloon to have a width
        for above, ((*_, last), limit) in enumerate(zip(walks, self._limits, strict=True)):
            ends.append(last.wavenumber if isinstance(last, Train) else float(np.exp(last)))
            if not isinstance(last, Train):
                self.edges.append(Edge("existence", value, ends[-1], bool(above)))
            elif last.place[1] != limit:
                self.warnings.append(
                    "some trains could not be followed further, as they grow too steep or Newton's "
                    "method fails. Those ends of their range have no edge."
                )
        trains = _thinned(sorted(trains, key=lambda train: train.wavenumber))
        marks = [ends[0]] * (trains[0].instability is None)
        for lower, upper in itertools.pairwise(trains):
            if (lower.instability is None) != (above := upper.instability is None):
                edge = self._edge(upper, lower) if above else self._edge(lower, upper)
                self.edges.append(edge)
                marks.append(edge.wavenumber)
            (along, across), (further, beyond) = lower.diffusions, upper.diffusions
            if across * beyond < 0 < max(along, further):
                log = self._root(lower, upper, lambda train: train.diffusions[1])[1]
                self.edges.append(Edge("zigzag", value, float(np.exp(log)), beyond < 0))
        marks += [ends[1]] * (trains[-1].instability is None)
        self.rows.append(
            Row(value, (ends[0], ends[1]), tuple(zip(marks[::2], marks[1::2], strict=True)))
        )
        self.trains += [
            BalloonTrain(
                value,
                t.wavenumber,
                t.speed,
                not t.instability,
                t.instability,
                *t.diffusions,
                t.error,
            )
            for t in trains
        ]
        return trains

    def _between(self, first: Train, second: Train, share: float) -> Train:
        if share in (0, 1):
            return second if share else first
        return self.family.between(first, second, share) or second

    def _root(
        self, first: Train, second: Train, test: Callable[[Train], float]
    ) -> tuple[float, float]:
        """The share of the way at which it is zero, and the logarithm of the wavenumber there."""
        from scipy.optimize import brentq

        gap = second.place[1] - first.place[1]
        share = brentq(
            lambda x: test(self._between(first, second, x)),
            0,
            1,
            xtol=_LOCATED / abs(gap),
            disp=False,
        )
        return share, first.place[1] + share * gap

    def _edge(self, stable: Train, other: Train) -> Edge:
        value, above = stable.place[0], other.wavenumber > stable.wavenumber
        if other.instability == "sideband":
            share, log = self._root(stable, other, lambda train: train.diffusions[0])
            other = self._between(stable, other, max(share - _WITHIN, 0))
            if other.instability is None:
                return Edge("sideband", value, float(np.exp(log)), above)
        while abs(other.place[1] - stable.place[1]) > _BISECTED:
            if (middle := self._between(stable, other, 0.5)) is other:
                break
            stable, other = (stable, middle) if middle.instability else (middle, other)
        kind: Literal["sideband", "bloch"] = (
            "sideband" if other.instability == "sideband" else "bloch"
        )
        return Edge(kind, value, float(np.sqrt(stable.wavenumber * other.wavenumber)), above)

    def balloon(self, title: str, status: str, folder: Path, warnings: Sequence[str]) -> Balloon:
        return Balloon(
            title,
            self.varied.name,
            (self.varied.low, self.varied.high),
            status,
            tuple(sorted(self.rows, key=lambda row: row.value)),
            tuple(sorted(self.edges, key=lambda edge: (edge.value, edge.wavenumber))),
            tuple(sorted(self.trains, key=lambda train: (train.value, train.wavenumber))),
            max((train.error_estimate for train in self.trains), default=0.0),
            folder,
            tuple(dict.fromkeys((*warnings, *self.warnings))),
        )
