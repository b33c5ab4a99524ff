"""Analysis, simulation and continuation of reaction-cross-diffusion systems.

The public interface is what this module lists in `__all__`. Names load on first use, so that
importing the package starts neither MPI nor VTK.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "CrossdiffError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "Case": "case.case",
    "load_case": "case.loading",
    "simulate": "api.simulate",
    "open_result": "results.reading",
    "Result": "results.reading",
    "plot": "api.plot",
    "figure": "api.figure",
    "analyze": "api.analyze",
    "scan": "api.scan",
    "floquet": "api.floquet",
    "steady": "api.steady",
    "travelling_wave": "api.travelling_wave",
    "busse_balloon": "api.busse_balloon",
    "periodic_orbit": "api.periodic_orbit",
    "follow_branches": "api.follow_branches",
    "sweep": "api.sweep",
    "verify": "api.verify",
    "write_report": "api.write_report",
    "list_shipped": "api.list_shipped",
    "new_case": "api.new_case",
    "doctor": "api.doctor",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crossdiff' has no attribute {name!r}")
    return getattr(import_module(f"crossdiff.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
