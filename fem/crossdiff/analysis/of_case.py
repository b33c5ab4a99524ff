"""The uniform system of a case, with its signed species and its conserved masses."""

from collections.abc import Mapping
from dataclasses import replace

from crossdiff.analysis.masses import Mass, conserved_masses, with_totals
from crossdiff.analysis.means import Means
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


def kinetic_system(case: Case, means: Means | None = None) -> UniformSystem:
    """Whatever the transport and the domain are."""
    model = case.model
    masses = with_totals(case, conserved_masses(model, [case.parameters]), means)
    if more := [name for name in _parameters_in(masses) if name not in model.parameters]:
        model = replace(model, parameters=(*model.parameters, *more))
    return UniformSystem(model, case.parameters, case.signed, masses)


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
    masses = with_totals(case, conserved_masses(model, samples), means, varying)
    used = parameters.sources((*case.model.parameters, *_parameters_in(masses)))
    if unused := [name for name in ranges if name not in used]:
        raise case.error(f"the equations do not depend on {unused[0]}.")
    masses = tuple(mass.substituted(substitution) for mass in masses)
    return UniformSystem(model, parameters, case.signed, masses)
