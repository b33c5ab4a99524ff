"""The case that holds during each of a run's [[stages]]."""

from dataclasses import replace

from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.errors import InputError


def case_during(case: Case, number: int) -> Case:
    """Stages count from zero; after the last, the file's own tables hold.

    The result still has the whole file's document and stages, so it is stored as the whole file.
    """
    if not case.stages:
        return case
    settings = case.stages[number].settings if number < len(case.stages) else {}
    try:
        during = load_case(case, {"stages": None, **settings})
    except InputError as error:
        cause = str(error).removeprefix(f"{case.path.name}, ")
        raise InputError(f"[stages {number + 1}] set: {cause}") from None
    return replace(during, document=case.document, stages=case.stages)


def obstacle(before: Case, after: Case) -> str | None:
    """Why a solution of one case cannot go on under the other."""

    def geometry(case: Case) -> object:
        growth = case.domain.growth if case.domain else ()
        return case.domain, {
            s: case.parameters[s.name]
            for g in growth
            for s in g.free_symbols
            if s.name in case.parameters
        }

    def unknowns(case: Case) -> object:
        model = case.model
        return model.fields, model.evolving, {delay.argument for delay in model.delays}

    if geometry(before) != geometry(after):
        return "the domain changes"
    if unknowns(before) != unknowns(after):
        return "the species change, or their nested derivatives, delays or sums"
    return None
