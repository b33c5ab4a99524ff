"""A case as it is solved: on a domain that stays fixed, with its regions' formulas in its terms."""

from dataclasses import replace

import sympy

from crossdiff.case.case import Case, Condition, Domain
from crossdiff.case.regions import with_shapes_written_in
from crossdiff.errors import InputError
from crossdiff.model.growth import Growth


def growth_of(domain: Domain, dimension: int, axes: int) -> Growth:
    factors = domain.growth * axes if len(domain.growth) == 1 else domain.growth
    return Growth(factors, domain.origin, dimension)


def as_solved(case: Case, dimension: int, axes: int) -> Case:
    """For cells of this `dimension` in a space of so many `axes`. A second call changes nothing."""
    if case.growth:
        return case
    case, domain = with_shapes_written_in(case), case.domain
    case = replace(case, model=case.model.with_inputs_given())
    if domain is None or not domain.growth:
        return case
    growth, initial = growth_of(domain, dimension, axes), case.initial
    _check_uneven(case, growth, axes)
    if any(each.kind == "convolve" for each in case.model.inputs):
        raise InputError("[domain] growth: convolve() is not supported on a growing domain.")

    def moved(condition: Condition) -> Condition:
        """An inflow acts on a thinner layer of the fixed domain, and a gradient over a longer one."""
        power = {"value": 0, "flux": 1, "gradient": -1}[condition.kind]
        expression = growth.in_fixed_places(condition.expression) * growth.normal_factor**power
        slope = condition.slope and growth.in_fixed_places(condition.slope) / growth.normal_factor
        return replace(condition, expression=sympy.S(expression), slope=slope)

    model = growth.applied(case.model)
    used = {s.name for s in model.free_symbols}
    return replace(
        case,
        model=replace(model, parameters=tuple(name for name in case.parameters if name in used)),
        boundary=tuple(map(moved, case.boundary)),
        held=tuple(map(moved, case.held)),
        initial=initial
        and replace(initial, expressions=tuple(map(growth.in_fixed_places, initial.expressions))),
        history={name: growth.in_fixed_places(past) for name, past in case.history.items()},
        noise=tuple(replace(n, amplitude=growth.in_fixed_places(n.amplitude)) for n in case.noise),
        growth=growth,
    )


def _check_uneven(case: Case, growth: Growth, axes: int) -> None:
    assert case.domain is not None
    if len(growth.factors) != axes:
        raise InputError(f"[domain] growth: this mesh takes one factor, or {axes}.")
    if growth.is_even or case.domain.is_box:
        return
    if growth.dimension < axes:
        raise InputError("[domain] growth: a surface or a curve takes one factor, for all axes.")
    if case.model.inner or any(c.kind == "gradient" for c in case.boundary):
        raise InputError(
            "[domain] growth: with nested derivatives or a gradient condition, only a rectangle "
            "or a box can grow by different factors."
        )
