"""The uniform system of a case, with its signed species and its conserved masses."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

from crossdiff.analysis.inputs import Extent, lags_of, scaled_inputs
from crossdiff.analysis.masses import Mass, conserved_masses, with_totals
from crossdiff.analysis.means import Means, MeshMeans
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.model.given import Given

# Odd shares of a range keep off round values, at which more may be conserved than elsewhere.
_GENERIC = ((0.50137, 0.41893), (0.73219, 0.64871))


def require_uniform_states(case: Case) -> None:
    model, both = case.model, "`run` or `steady`"
    has_data = any(expression.has(Given) for expression in model.expressions)
    for applies, cause, commands in (
        (
            case.domain and case.domain.growth,
            "[domain] growth: the domain changes in time",
            "`run`",
        ),
        (model.depends_on_time, "[equations]: the coefficients vary in time", "`run`"),
        (has_data, "[fields]: the coefficients vary in space", both),
        (model.depends_on_space, "[equations]: the coefficients vary in space", both),
        (case.held, "[region]: a species is held at a value there", both),
        (case.regions, "[region]: the coefficients vary in space", both),
    ):
        if applies:
            raise InputError(
                f"{cause}, so the theory of uniform states does not apply. Use {commands}."
            )


def _parameters_in(masses: tuple[Mass, ...]) -> list[str]:
    totals = (mass.total for mass in masses if mass.total is not None)
    return sorted({s.name for total in totals for s in total.free_symbols})


def _extent(case: Case, means: Means | None) -> Extent:
    if (domain := case.domain) is None:
        return Extent(0)
    if domain.is_box:
        return Extent(len(domain.size), math.prod(domain.size))
    if domain.shape == "disk":
        return Extent(2, math.pi * domain.size[0] ** 2)
    if domain.shape == "sphere":
        return Extent(2, 4 * math.pi * domain.size[0] ** 2, 2 * domain.size[0])
    if not (terms := scaled_inputs(case.model)):
        return Extent(case.model.axes)
    if not isinstance(means, MeshMeans):
        raise InputError(f"[equations]: this command cannot take {terms[0].kind}() on a mesh file.")
    return means.extent()


def kinetic_system(case: Case, means: Means | None = None) -> UniformSystem:
    """Whatever the transport and the domain are."""
    bare = UniformSystem(case.model, case.parameters, extent=_extent(case, means))
    model, values = bare.model, {**case.parameters, **bare.parameters}
    masses = with_totals(case, conserved_masses(model, [values]), means)
    if more := [name for name in _parameters_in(masses) if name not in model.parameters]:
        model = replace(model, parameters=(*model.parameters, *more))
    return UniformSystem(model, case.parameters, case.signed, masses, bare.extent)


def uniform_system(case: Case, means: Means | None = None) -> UniformSystem:
    require_uniform_states(case)
    return kinetic_system(case, means)


def free_system(
    case: Case, ranges: Mapping[str, tuple[float, float]], means: Means | None = None
) -> UniformSystem:
    """The uniform system in which these parameters, and those defined through them, can vary."""
    require_uniform_states(case)
    parameters, varying = case.parameters, case.parameters.dependents(ranges)
    free = (*ranges, *(name for name in case.model.parameters if name not in varying))
    substitution = parameters.in_terms_of(*free)
    model = replace(case.model.substituted(substitution), parameters=free)
    samples = [
        dict(parameters)
        | {
            n: low + s * (high - low)
            for (n, (low, high)), s in zip(ranges.items(), shares, strict=False)
        }
        for shares in _GENERIC
    ]
    bare = UniformSystem(model, samples[0], extent=_extent(case, means))
    for corner in itertools.product(*ranges.values()) if model.delays else ():
        values = bare.parameters | dict(zip(ranges, corner, strict=True))
        if (lags_of(bare.model)(*values.values()) < 0).any():
            where = ", ".join(f"{name} = {values[name]:g}" for name in ranges)
            raise InputError(f"[equations]: at {where} a delay is negative. Only the past can act.")
    samples = [sample | bare.moved_to(sample).parameters for sample in samples]
    masses = with_totals(case, conserved_masses(bare.model, samples), means, varying)
    in_masses = (name for name in _parameters_in(masses) if name in parameters)
    used = parameters.sources((*case.model.parameters, *in_masses))
    sizing = parameters.sources(case.domain.parameters) if case.domain else ()
    if any(term.kind == "integral" for term in model.inputs) and set(ranges) & set(sizing):
        raise InputError(
            "[domain]: its size cannot vary in a scan, since integral() depends on it."
        )
    if unused := [name for name in ranges if name not in used]:
        raise case.error(f"the equations do not depend on {unused[0]}.")
    masses = tuple(mass.substituted(substitution) for mass in masses)
    return UniformSystem(model, parameters, case.signed, masses, bare.extent)
