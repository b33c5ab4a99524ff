"""What a scan in two parameters finds."""

from collections.abc import Mapping
from dataclasses import dataclass

REGIONS = (
    "no positive equilibrium",
    "stable",
    "Hopf",
    "Turing",
    "Hopf and Turing",
    "saddle",
    "ill-posed",
    "wave",
    "Hopf and wave",
    "no equilibrium",
)

type Line = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class TuringHopf:
    values: Mapping[str, float]
    state: Mapping[str, float]
    frequency: float
    wavenumber: float
    modes: tuple[str, str] | None = None
    """On a domain: the steady mode and the oscillating one."""


@dataclass(frozen=True)
class DoubleHopf:
    """Two pairs of roots lie on the axis together."""

    values: Mapping[str, float]
    state: Mapping[str, float]
    frequencies: tuple[float, float]
    wavenumbers: tuple[float, float]
    modes: tuple[str, str] | None = None


@dataclass(frozen=True)
class Plane:
    """`regions` holds closed outlines, holes included; `curves` the Hopf and Turing boundaries."""

    parameters: tuple[str, str]
    ranges: tuple[tuple[float, float], ...]
    regions: Mapping[str, tuple[Line, ...]]
    curves: Mapping[str, tuple[Line, ...]]
    turing_hopf: tuple[TuringHopf, ...]
    has_several_equilibria: bool
    double_hopf: tuple[DoubleHopf, ...] = ()
    """With delays or sums over space, these and `turing_hopf` are corners of the stable region."""
    on_domain: bool = False
    """Whether only the domain's modes count, rather than every wavenumber."""
