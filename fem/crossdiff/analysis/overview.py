"""All uniform states of a case with their stability, and a sentence that sums them up."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crossdiff.analysis.equilibria import Equilibria, describe_state
from crossdiff.analysis.modes import DomainModes
from crossdiff.analysis.stability import Equilibrium, assess
from crossdiff.analysis.uniform import UniformSystem


@dataclass(frozen=True)
class Analysis:
    """`equilibria` has those with fewer species first."""

    title: str
    equilibria: tuple[Equilibrium, ...]
    method: Literal["elimination", "search"]
    summary: str
    warnings: tuple[str, ...]
    latex: str | None = None
    files: tuple[Path, ...] = ()

    @property
    def positive(self) -> tuple[Equilibrium, ...]:
        return tuple(found for found in self.equilibria if found.is_positive)


def assess_all(
    system: UniformSystem, found: Equilibria, modes: DomainModes | None
) -> tuple[Equilibrium, ...]:
    # The positive states go first: the modes of a mesh that they need then serve the others.
    return tuple(
        assess(system, state, modes.for_state(bool(state.all())) if modes else None)
        for state in reversed(found.states)
    )[::-1]


def summarize(found: Equilibria, species: tuple[str, ...]) -> str:
    how = (
        "The kinetics are rational, and exact elimination gives all of them."
        if found.method == "elimination"
        else "They come from a search, which may miss some."
    )
    positive = len(found.interior) or "none"
    summary = f"Isolated non-negative equilibria: {len(found.states)}; positive: {positive}. {how}"
    if found.continuum is not None:
        summary += (
            " There is also a whole line or surface of equilibria, through "
            f"{describe_state(species, found.continuum)}; its points are not isolated, "
            "so they are not classified."
        )
    elif not found.interior:
        summary += " No positive equilibrium means no uniform coexistence to lose stability."
    return summary
