"""Where data jump: on planes within a box, and across the seams of a periodic domain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.case.case import Case, Domain
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.model.features import KINKS, primitives
from crossdiff.model.intervals import roots, switch
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol
from crossdiff.runtime.libraries import MPI

_MOST_CORNERS = 100
# Data that differ across a seam by less than this share of their range match there,
_MATCHING = 1e-7
# and so do those that differ by this share of their size, which is round-off.
_ROUND_OFF = 1e-11
# A smaller jump than this, such as that of a tail, is not worth a refusal, and makes no corner.
_PLAIN_JUMP = 1e-4
_SAMPLES = 500
# Shares of the run's length, and of no period that a user would choose.
_TIMES = (0.0, 0.1373, 0.4819, 0.9127)


def jump_places(case: Case, domain: Domain, expressions: Sequence[sympy.Expr]) -> tuple[Array, ...]:
    """Along each axis of a box, the planes within it on which data jump or have a corner."""
    known = {symbol(name): (value, value) for name, value in case.parameters.items()}
    found = []
    for axis, low, length in zip(
        SPACE, domain.origin, domain.size if domain.is_box else (), strict=False
    ):
        parts = (p for p in primitives(expressions, [axis], known) if isinstance(p, KINKS))
        ends = low, low + length
        places = np.sort(
            np.concatenate([[], *(roots(switch(p), axis, ends, known) for p in parts)])
        )
        places = places[np.diff(places, prepend=low) > 1e-9 * length]
        places = places[places - low < (1 - 1e-9) * length]
        found.append(places[: len(places) * (len(places) <= _MOST_CORNERS)])
    return tuple(found)


@dataclass(frozen=True)
class SeamPoints:
    """Rows of x, y, z: the same places as seen from each side of a seam, and others anywhere."""

    near: Array
    far: Array
    anywhere: Array
    comm: Any

    def jumps(self, field: Callable[[Array], Array], share: float = _MATCHING) -> Any:
        """For each column of a function of points, whether it jumps."""
        near, far, anywhere = map(field, (self.near, self.far, self.anywhere))
        every = np.vstack([near, far, anywhere])
        ends = np.array(
            [x.max(axis=0, initial=-np.inf) for x in (np.abs(far - near), every, -every)]
        )
        self.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        gap, high, low = ends
        return gap > share * (high + low) + _ROUND_OFF * np.maximum(high, low)


def seam_nodes(space: Space) -> SeamPoints:
    places = np.pad(space.patch().points, ((0, 0), (0, 3 - space.axes)))
    some = places[:: len(places) // _SAMPLES + 1]
    nodes = space.patch_nodes
    (moved,) = np.nonzero((places != space.points[nodes]).any(axis=1))
    return SeamPoints(space.points[nodes[moved]], places[moved], some, space.comm)


def seam_samples(domain: Domain) -> SeamPoints:
    """Of a periodic box that has no mesh yet."""
    size = np.pad(domain.size, (0, 3 - len(domain.size)))
    shares = np.random.default_rng(0).uniform(size=(_SAMPLES, 3))
    near, far = (
        np.vstack([np.where(np.arange(3) == axis, end, shares) for axis in domain.periodic])
        for end in (0, 1)
    )
    near, far, anywhere = (domain.origin + size * each for each in (near, far, shares))
    return SeamPoints(near, far, anywhere, MPI.COMM_SELF)


def jumps_between(
    case: Case, points: SeamPoints, expressions: Iterable[sympy.Expr], share: float = _MATCHING
) -> bool:
    """Whether any of the expressions jumps, with some values in place of the species."""
    varying = [expression for expression in expressions if expression.has(*SPACE)]
    if not varying:
        return False
    # A parameter that is zero may hide a jump until a branch moves it.
    known = {symbol(name): value or 0.37 for name, value in case.parameters.items()}
    others = {s for e in varying for s in e.free_symbols} - {*SPACE, TIME, *known}
    known |= {s: 0.61 + 0.13 * k for k, s in enumerate(sorted(others, key=str))}
    function = numeric(varying, (TIME, *SPACE, *known))
    times = _TIMES if case.time and any(e.has(TIME) for e in varying) else _TIMES[:1]

    def at(share_of_run: float, where: Array) -> Array:
        t = share_of_run * (case.time.end if case.time else 0.0)
        return np.nan_to_num(function(t, *where.T, *known.values()).T, posinf=0, neginf=0)

    return any(points.jumps(partial(at, time), share).any() for time in times)


def jumps_at_seam(
    case: Case, space: Space, expressions: Iterable[sympy.Expr], share: float = _MATCHING
) -> bool:
    """Whether any has two values at a node of a seam. All ranks call this together."""
    return space.is_periodic and jumps_between(case, seam_nodes(space), expressions, share)


def transport_jumps_at_seam(case: Case, space: Space) -> bool:
    """Then the solution has a corner there. A gradient is that within the domain, as of `grad(x)`."""
    return jumps_at_seam(case, space, (g for flux in case.model.flux for g in flux), _PLAIN_JUMP)


def check_potentials(case: Case, space: Space) -> None:
    """The gradient of a jump that depends on a species has no one meaning."""
    for field, terms in enumerate(case.model.transport):
        slopes = (derivative(t.potential, u) for t in terms for u in case.model.state_symbols)
        if jumps_at_seam(case, space, slopes, _PLAIN_JUMP):
            raise InputError(
                f"{case.model.place(field)}: a factor of a species within grad() or laplace() differs on "
                "two sides that [domain] periodic joins, and a jump cannot be differentiated. Make "
                "it periodic, or a coefficient: div(a*grad(u))."
            )
