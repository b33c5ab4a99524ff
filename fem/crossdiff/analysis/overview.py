"""All uniform states of a case with their stability, and a sentence that sums them up."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crossdiff.analysis.equilibria import Equilibria, describe_state, wanted_equilibrium
from crossdiff.analysis.modes import DomainModes
from crossdiff.analysis.stability import Equilibrium, assess
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.display import Displayed


@dataclass(frozen=True)
class Analysis(Displayed):
    """`equilibria` has those with fewer species first."""

    title: str
    equilibria: tuple[Equilibrium, ...]
    method: Literal["elimination", "search"]
    summary: str
    warnings: tuple[str, ...]
    latex: str | None = None
    files: tuple[Path, ...] = ()
    masses: tuple[str, ...] = ()
    """The conserved sums with their means, such as 'u + v = 2'."""

    @property
    def positive(self) -> tuple[Equilibrium, ...]:
        return tuple(found for found in self.equilibria if found.is_positive)

    @property
    def interior(self) -> tuple[Equilibrium, ...]:
        """Those at which no density is absent."""
        return tuple(found for found in self.equilibria if found.is_interior)


def assess_all(
    system: UniformSystem, found: Equilibria, modes: DomainModes | None
) -> tuple[Equilibrium, ...]:
    # The positive states go first: the modes of a mesh that they need then serve the others.
    return tuple(assess(system, state, modes) for state in reversed(found.states))[::-1]


def held_masses(system: UniformSystem) -> tuple[str, ...]:
    return tuple(map(system.describe, system.masses)) if system.pivots else ()


def summarize(found: Equilibria, system: UniformSystem) -> str:
    species, signed = system.model.species, [n for n in system.model.species if n in system.signed]
    how = (
        "The kinetics are rational, and exact elimination gives all of them."
        if found.method == "elimination"
        else "They come from a search, which may miss some."
    )
    positive = len(found.interior) or "none"
    counts = f"non-negative equilibria: {len(found.states)}; positive: {positive}"
    if signed:
        counts = f"equilibria, with either sign of {', '.join(signed)}: {len(found.states)}"
        counts += f"; with the others positive: {positive}" * (len(signed) < len(species))
    summary = f"Isolated {counts}. {how}"
    if masses := held_masses(system):
        summary += f" Conserved, and held at the case's mean: {'; '.join(masses)}."
    if found.continuum is not None:
        summary += (
            " There is also a whole line or surface of equilibria, through "
            f"{describe_state(species, found.continuum)}; its points are not isolated, "
            f"so they are not classified.{found.advice}"
        )
    elif not found.interior and len(signed) < len(species):
        wanted = wanted_equilibrium(len(signed), len(species))
        summary += f" No {wanted} means no uniform coexistence to lose stability."
    return summary
