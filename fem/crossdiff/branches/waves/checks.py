"""Makes a wave sure: against a finer mesh, a longer interval, and disturbances on the whole line."""

from dataclasses import dataclass, replace

import numpy as np

from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.finer_level import SATURATION, FinerLevel
from crossdiff.branches.refining import Checked, checked_state
from crossdiff.branches.spectrum import NEUTRAL, Spectrum
from crossdiff.branches.waves.bloch import Bloch
from crossdiff.branches.waves.far_field import Complex
from crossdiff.branches.waves.freezing import corrected
from crossdiff.branches.waves.fronts import FrontSearch
from crossdiff.branches.waves.windows import Wave
from crossdiff.errors import SolverError

# The interval is compared with one whose tails are longer by this share, at most so many times.
_LONGER, _MOST_LENGTHENINGS = 0.6, 4
# It should err by at most this share of the tolerance.
_TRUNCATION = 0.1
# The same eigenvalue on the finer level is within this share of the rate.
_PARTNER = 3e-3


def checked_wave(wave: Wave, leading: int) -> tuple[Checked, float]:
    """On the mesh that it needs; and the error of its speed."""
    found = checked_state(wave.problem, wave.state, leading)
    wave, finer = Wave(found.problem, found.state), FinerLevel(found.problem.borders)
    if wave.profile.is_level:
        raise SolverError("no wave was found: a coarse mesh has one, but a finer mesh does not.")
    if not finer.is_affordable:
        return found, abs(wave.speed) * (found.error or 0.0)
    speed = finer.speeds(found.state) @ found.problem.borders.motions.shifts[:, 0]
    return found, SATURATION * abs(float(speed) - wave.speed)


def checked_front(search: FrontSearch, wave: Wave, leading: int) -> tuple[Checked, float, float]:
    """Also the relative error from the ends of its interval, which the other errors then include."""
    for _ in range(_MOST_LENGTHENINGS):
        found, speed_error = checked_wave(wave, leading)
        own = Wave(found.problem, found.state)
        wave = search.lengthened(own, _LONGER)
        if (state := corrected(wave.problem, wave.state, 0.5)) is None:
            raise SolverError(
                "no wave was found: a short interval has one, but a longer one does not."
            )
        wave, profile = replace(wave, state=state), own.profile
        change, slowest = abs(wave.speed - own.speed), 0.01 * search.rate * profile.width
        moved = profile.relative(wave.profile.at(profile.x) - profile.values).max()
        truncation = max(float(moved), change / max(abs(own.speed), slowest))
        spectrum, drift = _with_truncation(found.spectrum, wave, leading)
        limit = _TRUNCATION * own.problem.system.space.domain.error_limit
        if truncation < limit and drift < 10 * limit:
            break
    found = replace(found, spectrum=spectrum, error=(found.error or 0.0) + truncation)
    return found, speed_error + SATURATION * change, truncation


def _with_truncation(spectrum: Spectrum, longer: Wave, leading: int) -> tuple[Spectrum, float]:
    """With the errors that the longer interval shows, and the largest of those over the rate."""
    if len(spectrum.values) == 1:
        return spectrum, 0.0
    values = eigensolver_for(longer.problem.borders).rightmost(longer.state, leading).values
    gaps = np.append(np.abs(spectrum.values[:-1, None] - values).min(axis=1), 0)
    doubts = None if spectrum.doubts is None else spectrum.doubts + gaps
    spectrum = replace(spectrum, errors=spectrum.errors + SATURATION * gaps, doubts=doubts)
    return spectrum, float(gaps[:leading].max() / spectrum.rate)


@dataclass(frozen=True)
class OnTheLine:
    """A train's stability there. `instability` is "sideband" for long waves, or else "bloch"."""

    stable: bool | None
    instability: str | None
    sideband: float
    zigzag: float | None
    curves: dict[float, Complex]


class TrainCheck:
    """For one wavelength that has been checked, with the disturbances that do not share its period."""

    def __init__(self, found: Checked) -> None:
        self.found, finer = found, FinerLevel(found.problem.borders)
        self._own = self._finer = Bloch(found.problem.borders, found.state)
        if finer.is_affordable:
            finer.system.set_parameters(found.problem.system.parameters)
            problem = replace(found.problem, system=finer.system, borders=finer.borders)
            state = corrected(problem, lifted := finer.lifted(found.state), 0.2)
            self._finer = Bloch(finer.borders, lifted if state is None else state)

    def _with_errors(self, q: float, leading: int) -> list[tuple[complex, float]]:
        values = self._own.values(q)
        finer = self._finer.values(q)
        gaps = np.abs(values[:, None] - finer).min(axis=1)
        # One without a partner belongs to the mesh, unless it grows; then its error says so.
        is_kept = (gaps < _PARTNER * self._own.rate) | (values.real > 0)
        is_kept[gaps.argmin()] = True
        values, gaps = values[is_kept], gaps[is_kept]
        count = max(leading, np.count_nonzero(values.real > 0))
        values, gaps = values[:count], gaps[:count]
        return list(zip(values.tolist(), (SATURATION * gaps).tolist(), strict=True))

    def on_domain(self, count: int, leading: int) -> Spectrum:
        """Of `count` wavelengths on a periodic domain; without the eigenvectors."""
        spectrum, rate = self.found.spectrum, self.found.spectrum.rate
        pairs = list(zip(spectrum.values.tolist(), spectrum.errors.tolist(), strict=True))
        for number in range(1, count // 2 + 1):
            for value, error in self._with_errors(self._own.wavenumber * number / count, leading):
                value = complex(value.real, value.imag * (abs(value.imag) > NEUTRAL * rate))
                pairs += [(value, error), (value.conjugate(), error)][: 1 + (2 * number < count)]
        values, errors = map(np.array, zip(*pairs, strict=True))
        order = np.lexsort((-values.imag, -np.round(values.real / (NEUTRAL * rate))))
        return replace(
            spectrum, values=values[order], errors=errors[order], vectors=[], doubts=None
        )

    def on_the_line(self) -> OnTheLine:
        own, spectrum = self._own, self.found.spectrum
        curves, sideband = own.scan(), own.sideband()
        doubt = 2 * abs(sideband - self._finer.sideband()) + own.least_diffusion
        top, error = self._with_errors(max(curves, key=lambda q: curves[q][0].real), 1)[0]
        margin = max(2 * error, NEUTRAL * spectrum.rate)
        grows = top.real > margin or spectrum.stable is False
        instability = "sideband" if sideband < -doubt else "bloch" if grows else None
        is_sure = spectrum.stable and sideband > doubt and top.real < -margin
        stable = False if instability else True if is_sure else None
        return OnTheLine(
            stable, instability, sideband, own.zigzag() if own.makes_stripes else None, curves
        )
