"""What the page shows beside the solution: the typeset equations, and the linear theory."""

import base64
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from crossdiff.analysis import waves
from crossdiff.analysis.dispersion import eigenvalues
from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.means import rounded
from crossdiff.analysis.modes import DomainModes, TooManyModes
from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.overview import assess_all, held_masses, summarize
from crossdiff.analysis.stability import Equilibrium
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.case.case import Case, about
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.explore.documents import Document, as_case
from crossdiff.figures.dispersion import wavenumbers_to_show
from crossdiff.figures.report.page import typeset
from crossdiff.model.latex import equations_in_latex

# More modes than this would hide the curve, so only those that grow are marked.
_MOST_MARKS = 400
_MASS_DIGITS = 7
_REGIONS = "This holds for the parameters outside the regions, on an unbounded domain."


@lru_cache(maxsize=256)
def _picture(latex: str) -> str | None:
    drawing = typeset(latex)
    return base64.b64encode(drawing).decode() if drawing else None


class Theory:
    def __init__(self) -> None:
        self._modes: tuple[Any, DomainModes | None, list[str]] = (None, None, [])

    def equations(self, document: Document) -> list[str | None]:
        """An SVG for each species."""
        return [_picture(line) for line in equations_in_latex(as_case(document).model)]

    def analysis(self, document: Document, means: list[float] | None) -> dict[str, Any]:
        """A conserved mass is held at the solution's own `means`, which the brush changes."""
        case = as_case(document)
        notes = list(case.noise_left_out)
        if has_regions := bool(case.regions and not case.held):
            case, notes = replace(case, regions={}, shapes={}), [*notes, _REGIONS]
        if means:
            tables = {key: value for key, value in document.items() if key != "equilibrium"}
            case = replace(case, document=tables)
        with about(case):
            own = (
                (lambda i: rounded(means[i], max(map(abs, means)), _MASS_DIGITS)) if means else None
            )
            system = uniform_system(case, formula_means(case, own))
            found, modes = equilibria_of(system), None if has_regions else self._modes_of(case)
            assessed = assess_all(system, found, modes)
            shown = [
                _shown(each, system, state, modes)
                for each, state in zip(assessed, found.states, strict=True)
            ]
        notes += [] if has_regions else self._modes[2]
        notes += [f"Conserved: {mass}." for mass in held_masses(system)]
        if found.continuum is not None or not found.interior or found.method == "search":
            notes.append(summarize(found, system))
        return {"equilibria": shown[::-1], "notes": list(dict.fromkeys(notes))}

    def _modes_of(self, case: Case) -> DomainModes | None:
        """Those of a mesh file take seconds, so they are kept while the sliders move."""
        if (key := (case.domain, case.boundary, case.model)) != self._modes[0]:
            warnings: list[str] = []
            self._modes = key, domain_modes(case, warnings), warnings
        return self._modes[1]


def _shown(
    found: Equilibrium, system: UniformSystem, state: Any, modes: DomainModes | None
) -> dict[str, Any]:
    linear = found.linearization
    is_stable = found.stable_on_domain
    if is_stable is None and found.unstable_modes is None:
        is_stable = False if found.bands else found.stable_without_diffusion
    shown = {
        "state": dict(found.state),
        "type": found.type,
        "verdict": found.verdict,
        "stable": is_stable,
        "is_interior": found.is_interior,
        "eigenvalues": [(z.real, z.imag) for z in map(complex, found.eigenvalues)],
    }
    if not (found.eigenvalues and linear.has_transport and system.extent.dimension):
        return shown
    k = wavenumbers_to_show(found)[::3]
    values = eigenvalues(linear, k**2)
    turning = np.abs(values[:, 0].imag) > 1e-12 * np.abs(values).max(axis=1)
    marks = [(math.sqrt(mode.k2), mode.growth_rate, mode.label) for mode in found.modes]
    if modes and (spectrum := modes.fitting(system, state, linear, found.is_interior)):
        try:
            listed = [mode for mode in spectrum(k[-1] ** 2) if mode.k2 <= k[-1] ** 2]
        except TooManyModes:
            listed = []
        if 0 < len(listed) <= _MOST_MARKS:
            k2 = np.array([mode.k2 for mode in listed])
            rates = (
                waves.rates(linear, modes.wave_vectors(listed))
                if linear.is_directed
                else eigenvalues(linear, k2)
            )
            tops = np.append(found.eigenvalues[0].real, rates[1:, 0].real)
            marks = list(
                zip(
                    np.sqrt(k2).tolist(),
                    tops.tolist(),
                    (mode.label for mode in listed),
                    strict=True,
                )
            )
    curve = {"k": k.tolist(), "rate": values[:, 0].real.tolist(), "turning": turning.tolist()}
    return shown | {"curve": curve, "modes": marks[: _MOST_MARKS * 5]}
