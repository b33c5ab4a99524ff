"""A diagnosis of the installation."""

from crossdiff.runtime.diagnosis import Diagnosis, check_launchers, check_libraries


def doctor() -> Diagnosis:
    """Check versions, real scalars, the compiler, two ranks, and a foreign mpirun."""
    checks = (*check_libraries(), *check_launchers())
    return Diagnosis(all(check.status != "failed" for check in checks), checks)
