"""The mean and the variance of a case over many seeds."""

from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.run.ensemble import EnsembleFolder
from crossdiff.results.starting_data import starting_state
from crossdiff.stepping.members import groups_of, run_members

_MOST_MEMBERS = 10**7


def integrate_ensemble(case: Case, folder: OutputFolder, members: int, bar: bool) -> None:
    _check(case, members)
    with folder:
        ensemble = EnsembleFolder(case, int(members), folder)
        ensemble.fill(
            lambda seeds: run_members(ensemble.problem, seeds, starting_state),
            groups_of(case, ensemble.done, members),
            bar,
        )


def _check(case: Case, members: int) -> None:
    if not (hasattr(members, "__index__") and 2 <= members <= _MOST_MEMBERS):
        raise InputError(f"an ensemble has a whole number of members, from 2 to {_MOST_MEMBERS:,}.")
    if not (case.noise or (case.initial and case.initial.noise_symbols)):
        raise case.error(
            "nothing in this case is random, so all members of an ensemble would be the same. Add "
            "[noise] with an amplitude that is not zero, or noise() in [initial]."
        )
    for name in (name for name in case.species if f"{name}_variance" in case.species):
        raise InputError(
            f"[equations] {name}_variance: an ensemble needs this name for the variance of {name}."
        )
