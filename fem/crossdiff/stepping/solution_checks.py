"""Checks a solution for what makes it doubtful: negative densities, its error, ill-posedness."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import SPACE_TOLERANCE, Domain
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.resolution import remedy
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.discrete.well_posedness import ill_posed_at

# An error above this makes a result doubtful, and not only less exact than was asked.
UNRESOLVED = 0.01


def space_warning(domain: Domain | None, error: float, where: str) -> list[str]:
    if domain is None or error <= domain.error_limit:
        return []
    fault = (
        "is too coarse for the solution" if error > UNRESOLVED else "falls short of the tolerance"
    )
    return [
        f"the mesh {fault}: the relative error {where} is about {error:.1g}, and "
        f"{domain.error_limit:g} is wanted. {remedy(domain)}"
    ]


class SolutionChecks:
    """Keeps the worst case of each kind. `densities` marks the species that should stay ≥ 0."""

    def __init__(self, system: System, densities: Sequence[bool], tolerance: float) -> None:
        self.system, self.densities, self.tolerance = system, list(densities), tolerance
        self.worst: dict[str, tuple[float, str]] = {}

    @property
    def warnings(self) -> list[str]:
        return [message for _, message in self.worst.values() if message]

    def _is_worse(self, key: str, size: float) -> bool:
        return key not in self.worst or size > self.worst[key][0]

    def check_sign(
        self, when: str, state: Array, extent: Extent, peak: Array, error: Any = 0.0
    ) -> None:
        """A value within the relative `error` in space of zero is not negative."""
        # Once a species has all but died out, its own size is no more than round-off.
        beyond = extent.low < -(
            (self.tolerance + 3 * np.minimum(error, SPACE_TOLERANCE)) * extent.size + 1e-12 * peak
        )
        for species in np.flatnonzero(beyond & self.densities):
            case = self.system.case
            name, low = self.system.model.fields[species], float(extent.low[species])
            if self._is_worse(f"negative {name}", -low):
                point = self.system.where_largest(-state[:, species])[1]
                where = f", {describe_point(point)}" if point.size else ""
                message = (
                    f"{name} turns negative, down to {low:.3g} ({when}{where}); it is not clipped, "
                    "as the equations themselves allow it."
                )
                self.worst[f"negative {name}"] = (
                    -low,
                    "" if species >= len(case.species) or name in case.signed else message,
                )

    def check_kernels(self, when: str, t: float, state: Array) -> None:
        system = self.system
        if not system.model.sums or (domain := system.case.domain) is None:
            return
        error = system.inputs.sums.error(t, state)
        if error > domain.error_limit and self._is_worse("kernel", error):
            self.worst["kernel"] = (
                error,
                f"a convolution may err by {error:.1g} at {when}, and {domain.error_limit:g} is "
                "wanted. Its grid has reached its limit: the kernel is very narrow for this "
                "domain, or its tail very long.",
            )

    def check_posedness(self, when: str, t: float, state: Array) -> None:
        if "ill-posed" not in self.worst and (fault := ill_posed_at(self.system, t, state)):
            self.worst["ill-posed"] = (0, f"the problem is ill-posed at {when}: {fault}.")
