"""Checks a solution for what makes it doubtful: negative densities, roughness, ill-posedness."""

from collections.abc import Sequence

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.roughness import highest_degree_part
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.discrete.well_posedness import ill_posed_at

# A species is unresolved where its estimated error exceeds this share of its range,
_UNRESOLVED = 0.01
# provided that the range exceeds this share of its size.
_VISIBLE = 0.02


class SolutionChecks:
    """Keeps the worst case of each kind. `densities` marks the species that should stay ≥ 0."""

    def __init__(self, system: System, densities: Sequence[bool], tolerance: float) -> None:
        self.system, self.densities, self.tolerance = system, list(densities), tolerance
        self.worst: dict[str, tuple[float, str]] = {}

    @property
    def warnings(self) -> list[str]:
        return [message for _, message in self.worst.values()]

    def _is_worse(self, key: str, size: float) -> bool:
        return key not in self.worst or size > self.worst[key][0]

    def check_sign(self, when: str, state: Array, extent: Extent, peak: Array) -> None:
        # Once a species has all but died out, its own size is no more than round-off.
        beyond = extent.low < -(self.tolerance * extent.size + 1e-12 * peak)
        for species in np.flatnonzero(beyond & self.densities):
            name, low = self.system.case.species[species], float(extent.low[species])
            if self._is_worse(f"negative {name}", -low):
                point = self.system.where_largest(-state[:, species])[1]
                where = f", {describe_point(point)}" if point.size else ""
                self.worst[f"negative {name}"] = (
                    -low,
                    f"{name} turns negative, down to {low:.3g} ({when}{where}); it is not clipped. "
                    "If a finer mesh does not cure it, the equations themselves allow it.",
                )

    def check_frame(self, when: str, t: float, state: Array, extent: Extent) -> None:
        system, space = self.system, self.system.space
        if not space.dimension:
            return
        if "ill-posed" not in self.worst and (fault := ill_posed_at(system, t, state)):
            self.worst["ill-posed"] = (0, f"the problem is ill-posed at {when}: {fault}.")
        spread = extent.high - extent.low
        shares = system.largest(highest_degree_part(space, space.with_ghosts(state))) / (
            spread + np.finfo(float).tiny
        )
        # The next degree, which is the error, is smaller again by about the same factor a degree.
        errors = np.where(spread > _VISIBLE * extent.size, shares, 0) ** (1 + 1 / space.degree)
        species = int(errors.argmax())
        if errors[species] > _UNRESOLVED and self._is_worse("unresolved", errors[species]):
            self.worst["unresolved"] = (
                float(errors[species]),
                f"the mesh is too coarse for the solution: at {when} the error of "
                f"{system.case.species[species]} is about {errors[species]:.0%} of its range. "
                "Raise [domain] cells or degree; `run --check` measures the error.",
            )
