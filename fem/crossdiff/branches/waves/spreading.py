"""The speed at which a local disturbance of an unstable state spreads, by the linear theory.

It is the c for which λ(nu) + c nu has a saddle point on the imaginary axis, and that double root is
pinched: its two roots nu part to opposite sides as λ goes to the right.
"""

from dataclasses import dataclass

import numpy as np

from crossdiff.branches.waves.far_field import EndState
from crossdiff.errors import InputError, SolverError

# A growth rate below this share of the wave's rate is zero.
MARGINAL = 1e-7
_DECAYS, _ITERATIONS, _HOMOTOPY = 14, 30, 60
# The step of the difference quotients, as a share of nu.
_STEP = 2e-4
# A speed is the bound if it is within this share of it.
_ATTAINED = 2e-4


@dataclass(frozen=True)
class Spreading:
    """Of one `part` of the state, towards the `side` -1 or 1, along which the `speed` counts.

    The leading edge falls as exp(-`decay` distance), and oscillates in its frame at the `frequency`.
    """

    part: EndState
    side: int
    speed: float
    decay: float
    frequency: float

    def speed_of(self, decay: float) -> float:
        """That of data which fall at this rate."""
        return _envelope(self.part, self.side, decay) if decay < self.decay else self.speed


def spreading(end: EndState, side: int, rate: float) -> list[Spreading]:
    """For each unstable part of the state, the fastest first."""
    unstable = (part for part in end.parts if part.top[1].real > MARGINAL * rate)
    return sorted((_of_part(part, side) for part in unstable), key=lambda each: -each.speed)


def _envelope(part: EndState, side: int, decay: float) -> float:
    return part.peak(-side * decay)[1].real / decay


def _of_part(part: EndState, side: int) -> Spreading:
    """No disturbance outruns the least speed of an envelope, and the saddle is there or nearby."""
    from scipy.optimize import minimize_scalar

    decays = np.geomspace(part.wavenumbers[1] / 10, part.wavenumbers[-1], _DECAYS)
    speeds: list[float] = []
    for decay in decays:
        speeds.append(_envelope(part, side, decay))
        if len(speeds) > 1 and not speeds[-1] < speeds[-2]:
            break
    else:
        raise InputError(
            "[equations]: nothing diffuses in the unstable state ahead, so the front has a sharp "
            "edge. Such waves are not supported; `run` gives their speed."
        )
    bounds = np.log(decays[[max(len(speeds) - 3, 0), len(speeds) - 1]])
    least = minimize_scalar(
        lambda x: _envelope(part, side, np.exp(x)), bounds=bounds, options={"xatol": 1e-2}
    )
    for share in (0.97, 1.03, 0.7, 0.4, 0.2):
        if found := _saddle(part, side, *part.peak(-side * share * np.exp(least.x)), least.fun):
            return found
    raise SolverError("the linear spreading speed of the unstable state could not be found.")


def _branch(part: EndState, nu: complex, near: complex) -> tuple[complex, complex, complex]:
    """λ, λ' and λ'' of the eigenvalue that is nearest to `near`."""
    step = _STEP * abs(nu)
    every = part.rates([nu, nu - step, nu + step])
    own = every[0, np.abs(every[0] - near).argmin()]
    below, above = (row[np.abs(row - own).argmin()] for row in every[1:])
    return own, (above - below) / (2 * step), (above - 2 * own + below) / step**2


def _saddle(
    part: EndState, side: int, nu: complex, rate: complex, bound: float
) -> Spreading | None:
    """Newton's method on one branch. None unless it finds a pinched double root.

    One that attains the `bound` on the speed is the highest point of its contour, and so is pinched.
    """
    for _ in range(_ITERATIONS):
        rate, slope, bend = _branch(part, nu, rate)
        velocity = -rate.real / nu.real
        change = -(slope + velocity) / bend
        if not np.isfinite(change) or side * nu.real >= 0:
            return None
        if abs(change) < 1e-7 * abs(nu):
            break
        change *= min(1, 0.3 * abs(nu.real) / abs(change))
        nu, rate = nu + change, rate + slope * change + bend * change**2 / 2
    else:
        return None
    below = (bound - side * velocity) / abs(bend * nu)
    if below < -1e-6 or (
        below > _ATTAINED and not _is_pinched(part, velocity, nu, rate + velocity * nu, bend)
    ):
        return None
    frequency = abs((rate + velocity * nu).imag)
    frequency *= frequency > 1e-5 * abs(velocity * nu) + 1e-5 * abs(bend * nu**2)
    return Spreading(part, side, side * velocity, abs(nu.real), frequency)


def _is_pinched(part: EndState, velocity: float, nu: complex, rate: complex, bend: complex) -> bool:
    """Follows the two roots to where λ lies right of the spectrum, and no root can cross the axis."""
    # Off the real axis, the path meets no other double root.
    offsets = (1.5 + 0.5j) * part.top[1].real * np.geomspace(1e-4, 1, _HOMOTOPY)
    signs = []
    for root in nu + np.array([-1, 1]) * np.sqrt(2 * offsets[0] / complex(bend)):
        for target in rate + offsets.repeat(2):
            own, slope, _ = _branch(part, root, target - velocity * root)
            root -= (own + velocity * root - target) / (slope + velocity)
            if not np.isfinite(root):
                return False
        signs.append(np.sign(root.real))
    return bool(signs[0] != signs[1])
