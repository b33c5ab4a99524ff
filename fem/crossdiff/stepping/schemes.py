"""The tolerance in time, and the options of the scheme that PETSc steps with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.errors import InputError

PDE_TOLERANCE, ODE_TOLERANCE = 1e-4, 1e-7
# With noise this leaves means and variances within about 1%, which ten thousand members could show.
NOISY_TOLERANCE = 1e-4
# The tolerance in time is by default at most this share of that in space.
_SHARE_OF_SPACE = 0.1
# Delays make oscillations, over which the errors of a multistep method add up.
_SHARE_WITH_DELAYS = 0.1
_CONTROL = {
    "ts_adapt_type": "basic",
    "ts_adapt_dt_min": 0,
    "ts_adapt_dt_max": 1e300,
    "ts_adapt_wnormtype": "infinity",
}


def time_tolerance(case: Case, user: Mapping[str, str | None]) -> float:
    assert case.time is not None
    usual = (
        min(PDE_TOLERANCE, _SHARE_OF_SPACE * case.domain.error_limit)
        if case.domain
        else ODE_TOLERANCE
    )
    usual *= _SHARE_WITH_DELAYS if case.domain and case.model.delays else 1
    usual = NOISY_TOLERANCE if case.noise else usual
    return users_number(user, "ts_rtol") or case.time.tolerance or usual


def users_number(user: Mapping[str, str | None], key: str) -> float:
    try:
        value = float(user.get(key, 0) or (np.nan if key in user else 0))
    except ValueError:
        value = np.nan
    if not 0 <= value < np.inf:
        raise InputError(f"[solver] petsc: -{key} takes a number that is not negative.")
    return value


def scheme_options(case: Case, tolerance: float, user: Mapping[str, str | None]) -> dict[str, Any]:
    if case.noise:
        if chosen := sorted(user.keys() & {"ts_type", "ts_adapt_type"}):
            raise InputError(
                f"[solver] petsc: -{chosen[0]} cannot be used with [noise], which needs its own "
                "scheme. [time] tolerance and max_step set its steps."
            )
        return {"ts_type": "cn", "ts_adapt_type": "none"} | _newton(tolerance)
    if user.get("ts_type", "rosw") != "rosw":
        return _CONTROL | _newton(tolerance)
    linear = {"snes_type": "ksponly"} if "ts_type" in user else {}
    return _CONTROL | _own_scheme(case, tolerance) | linear


def _own_scheme(case: Case, tolerance: float) -> dict[str, Any]:
    if not (case.depends_on_time or case.model.delays):
        # With PETSc's own safety factor, one step in seven is rejected while a pattern forms. The
        # longer the steps, the worse their error is foretold.
        safety = float(np.interp(np.log10(tolerance), [-3, -1.7], [0.75, 0.5]))
        scheme = {"ts_type": "rosw", "ts_rosw_type": "rodaspr", "ts_adapt_safety": safety}
        return scheme | {"snes_type": "ksponly"}
    # PETSc's Rosenbrock methods leave out ∂F/∂t, and lose their order where it is not zero.
    return {
        "ts_type": "bdf",
        "ts_bdf_order": 4,
        "ts_adapt_clip": "0.1,1.5",
    } | _newton(tolerance)


def _newton(tolerance: float) -> dict[str, Any]:
    return {
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_max_it": 8,
        "snes_atol": 1e-300,
        "snes_rtol": max(tolerance * 1e-2, 1e-10),
        "snes_stol": max(tolerance * 1e-4, 1e-13),
    }
