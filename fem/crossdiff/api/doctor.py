"""A diagnosis of the installation."""

from crossdiff.runtime.diagnosis import Diagnosis, check_launchers, check_libraries, check_opengl


def doctor() -> Diagnosis:
    """Check versions, real scalars, the compiler, two ranks, a foreign mpirun, and OpenGL."""
    checks = (*check_libraries(), *check_launchers(), check_opengl())
    return Diagnosis(all(check.status != "failed" for check in checks), checks)
