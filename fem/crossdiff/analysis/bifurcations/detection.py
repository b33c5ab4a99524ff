"""Locates the bifurcations along a curve of equilibria."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from crossdiff.analysis import waves
from crossdiff.analysis.bifurcations.curves import Curve
from crossdiff.analysis.bifurcations.points import (
    Bifurcation,
    Kind,
    described,
    side_of,
    with_stable_side,
)
from crossdiff.analysis.dispersion import (
    NEUTRAL,
    bialternate,
    critical_k2,
    eigenvalues,
    growth_rate,
    is_ill_posed,
    neutral_rate,
    runs_away,
    uniform_eigenvalues,
)
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import DomainModes, Mode
from crossdiff.arrays import Array

# A located eigenvalue's real part is below this fraction of the spectrum's size. A sign change
# that fails this test was a pole or a jump.
_CRITICAL = 1e-6
# Stability is compared this far to either side of a point, in the units of a step along the curve.
_BESIDE = 1e-6


@dataclass(frozen=True)
class EquilibriumBranch:
    """`stability` has one entry for each segment between two points."""

    values: tuple[float, ...]
    states: tuple[Mapping[str, float], ...]
    stability: tuple[str, ...]
    is_interior: bool = True
    """Whether no density is absent."""


def _pencil(linear: Linearization) -> Linearization:
    """Itself if it is plain; or else what is left of it for uniform disturbances."""
    return linear if linear.is_plain else Linearization(linear.uniform, 0 * linear.uniform)


def _test_values(linear: Linearization, k2: Array, oscillatory: bool, rate: float) -> Array:
    """Zero where an eigenvalue of (J - k² D)/rate, or else the sum of two, is; the last axis is k²."""
    matrices = linear.operator(np.sqrt(k2)[:, None]) / rate
    with np.errstate(all="ignore"):
        return np.asarray(np.linalg.det(bialternate(matrices) if oscillatory else matrices))


class CurveScan:
    """Finds the uniform points of any model, and the waves of one whose linearization is plain."""

    def __init__(
        self, curve: Curve, along: Linearization, domain: DomainModes | None, planar: bool
    ) -> None:
        self.curve, self.family, self.domain, self.planar = curve, curve.family, domain, planar
        self.parameter, self.along = self.family.parameter, along
        self.ill_posed = along.finite & runs_away(along)
        self._usable = along.finite & ~self.ill_posed
        self._size = along.uniform.shape[-1]
        self._kinds = (False, True)[: self._size]

    @cached_property
    def _roots(self) -> dict[bool, list[Array]]:
        return {
            kind: [
                _positive_roots(self.along[i], kind) if usable else np.empty(0)
                for i, usable in enumerate(self._usable)
            ]
            for kind in self._kinds
        }

    @cached_property
    def _uniform_rates(self) -> np.ndarray:
        return np.linalg.eigvals(np.nan_to_num(self.along.uniform, posinf=0, neginf=0))

    @property
    def largest_critical_k2(self) -> float:
        return max((r.max(initial=0) for roots in self._roots.values() for r in roots), default=0)

    def _zeros(self, k2: Array, oscillatory: bool) -> Iterator[tuple[int, Array, complex]]:
        """Which of `k2` crosses, the point where it does, and the critical eigenvalue."""
        sizes = np.abs(self._uniform_rates).max(axis=1)
        rate = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        values = _test_values(_pencil(self.along), k2, oscillatory, rate)
        # A function that is zero all along the curve changes sign at random, by round-off.
        power = math.comb(self._size, 2) if oscillatory else self._size
        with np.errstate(over="ignore"):
            alive = (np.abs(values) > 1e-13 * (sizes[:, None] / rate) ** power).any(axis=0)
        finite = np.isfinite(values)
        changes = ((values[:-1] > 0) != (values[1:] > 0)) & finite[:-1] & finite[1:] & alive
        for index, which in np.argwhere(changes):

            def test(share: float, index: int = index, one: Array = k2[[which]]) -> float:
                linear = _pencil(self.family.linearize(self.curve.between(index, share)))
                return float(_test_values(linear, one, oscillatory, rate)[0])

            if not test(0) * test(1) <= 0:
                continue
            point = self.curve.between(index, brentq(test, 0, 1, xtol=1e-12, disp=False))
            linear = _pencil(self.family.linearize(point))
            if not linear.is_finite or (k2[which] and is_ill_posed(linear.diffusion)):
                continue
            spectrum = eigenvalues(linear, k2[which])
            size = max(np.abs(spectrum).max(), min(sizes[index : index + 2]))
            candidates = spectrum[spectrum.imag > _CRITICAL * size] if oscillatory else spectrum
            distances = np.abs(candidates.real if oscillatory else candidates)
            if distances.size and distances.min() <= _CRITICAL * size:
                yield which, point, complex(candidates[distances.argmin()])

    def _described(
        self, kind: Kind, point: Array, k: Array | None = None, **known: Any
    ) -> Bifurcation:
        system, state = self.family.system(float(point[-1])), self.family.state(point)
        found = Bifurcation(
            kind,
            float(point[-1]),
            system.named(state),
            is_interior=system.is_interior(state),
            **known,
        )
        walls = self.domain.walls if self.domain and found.mode else ()
        return described(found, system, self.parameter, k, walls, self.planar)

    def uniform_points(self) -> Iterator[Bifurcation]:
        for _, point, _ in self._zeros(np.zeros(1), False) if self._kinds else ():
            # A curve that ends on a face does so at a point that the face's own curve finds.
            shares = (point / self.family.scales(point))[:-1]
            if shares[self.curve.present[:-1] & self.family.densities].min(initial=1) > 1e-6:
                yield self._described(self._steady_kind(point), point)
        for point, rate in self._hopf_points():
            yield self._described("hopf", point, frequency=abs(rate.imag))

    def _hopf_points(self) -> Iterator[tuple[Array, complex]]:
        for _, point, value in self._zeros(np.zeros(1), True) if True in self._kinds else ():
            yield point, value

    def _steady_kind(self, point: Array) -> Kind:
        """Where curves cross, [J, f_P] loses rank; at a fold it does not."""
        system, state, scales = self.family.system(point[-1]), point[:-1], self.family.scales(point)
        jacobian, push = (
            system.balance(state, 1) * scales[:-1],
            system.balance(state, by=self.parameter),
        )
        bend = np.nan_to_num(system.balance(state, 2)) * np.outer(scales[:-1], scales[:-1])
        left, _, right = np.linalg.svd(jacobian / scales[:-1, None])
        w, v = left[:, -1] / scales[:-1], right[-1]
        twist = abs(w @ (system.balance(state, 1, self.parameter) * scales[:-1]) @ v) * scales[-1]
        if abs(w @ push) * scales[-1] > 1e-5 * (abs(w @ (bend @ v @ v)) + twist):
            return "fold"
        return "transcritical" if abs(w @ (bend @ v @ v)) > 1e-5 * twist else "pitchfork"

    def onsets(self) -> Iterator[Bifurcation]:
        """Where a band of unstable k² opens: two critical k² are born together."""
        for oscillatory, roots in self._roots.items():
            for index in np.flatnonzero(np.diff([len(r) for r in roots])).tolist():
                if not self._usable[index : index + 2].all():
                    continue

                def unchanged(
                    point: Array, kind: bool = oscillatory, count: int = len(roots[index])
                ) -> bool:
                    return len(_positive_roots(self.family.linearize(point), kind)) == count

                point = self.curve.bisect(index, unchanged)
                yield from self._onset(point, oscillatory)

    def _onset(self, point: Array, oscillatory: bool) -> Iterator[Bifurcation]:
        linear = self.family.linearize(point)
        roots = np.sort(critical_k2(linear, oscillatory))
        middles = (roots[1:] + roots[:-1]) / 2
        for k2 in middles[(np.abs(np.diff(roots)) < 1e-3 * middles.real)].real.tolist():
            spectrum = eigenvalues(linear, k2)
            top, rest = spectrum[0], spectrum[1 + oscillatory :]
            size = np.abs(eigenvalues(linear, 0.0)).max()
            leads = abs(top.real) < _CRITICAL * size and (rest.real < -1e-3 * size).all()
            k, known = np.sqrt([k2]), {"wavenumber": k2**0.5, "k2": k2}
            if leads and oscillatory and top.imag:
                frequency = float(abs(top.imag))
                yield self._described(
                    "wave", point, k, **known, frequency=frequency, speed=frequency / k2**0.5
                )
            elif leads and not oscillatory:
                yield self._described("turing", point, k, **known)

    def mode_points(self, modes: Sequence[Mode]) -> Iterator[Bifurcation]:
        k2 = np.array([mode.k2 for mode in modes])
        for oscillatory in self._kinds:
            for which, point, value in self._zeros(k2, oscillatory):
                yield self._mode_point(
                    modes[which], point, complex(0, -abs(value.imag) * oscillatory)
                )

    def _mode_point(self, mode: Mode, point: Array, rate: complex) -> Bifurcation:
        """`rate` is the critical eigenvalue."""
        assert self.domain is not None
        k = self.domain.wave_vectors([mode])[0]
        travels = rate.imag and self.domain.box and k[list(self.domain.periodic)].any()
        known = (
            vars(waves.motion(self.along, k, rate))
            if travels
            else {"frequency": abs(rate.imag) or None}
        )
        # Plain models have hundreds of standing waves, nearly all on a state that is unstable anyway.
        has_form = self.domain.box and (travels or not rate.imag or not self.along.is_plain)
        return self._described(
            "mode-hopf" if rate.imag else "mode",
            point,
            k if has_form else None,
            k2=mode.k2,
            mode=mode.label,
            multiplicity=mode.multiplicity,
            **known,
        )

    def branch(
        self, found: Sequence[Bifurcation], modes: Sequence[Mode] | None
    ) -> EquilibriumBranch:
        """The curve with `found` among its points; stable to `modes`, or else to every k²."""
        points = self.curve.points
        if found:
            extra = np.array([self.family.point(point.state, point.value) for point in found])
            places = [self.family.nearest(point, points)[1] for point in extra]
            order = np.argsort(np.append(np.arange(len(points)), places), kind="stable")
            points = np.vstack([points, extra])[order]
        along = self.family.linearize((points[1:] + points[:-1]) / 2)
        states, kinds = (
            map(self.family.system(0.0).named, points[:, :-1]),
            self._stabilities(along, modes),
        )
        return EquilibriumBranch(
            tuple(points[:, -1].tolist()), tuple(states), tuple(kinds), self.curve.is_interior
        )

    def with_switches(
        self, found: Sequence[Bifurcation], branch: EquilibriumBranch, modes: Sequence[Mode] | None
    ) -> Iterator[Bifurcation]:
        """Marks the points at which the equilibrium is stable on one side only."""
        family, points = self.family, self.curve.points
        for each in found:
            side, place = None, branch.values.index(each.value)
            if "stable" in branch.stability[max(place - 3, 0) : place + 3]:
                point = family.point(each.state, each.value)
                index = min(int(family.nearest(point, points)[1]), len(points) - 2)
                step = points[index + 1] - points[index]
                step *= _BESIDE / np.linalg.norm(step / family.scales(point))
                piece = Curve(family, np.array([point - step, point + step]), self.curve.present)
                beside = np.array([piece.between(0, share) for share in (0, 1)])
                stable = [
                    kind == "stable" for kind in self._stabilities(family.linearize(beside), modes)
                ]
                if stable[0] != stable[1]:
                    side = side_of(beside[stable.index(True), -1] - each.value)
            yield with_stable_side(each, side, self.along.has_transport)

    def _stabilities(self, along: Linearization, modes: Sequence[Mode] | None) -> Iterator[str]:
        k2 = None if modes is None else np.array([mode.k2 for mode in modes])
        for linear in (along[i] for i in range(len(along.kinetics))):
            yield uniform_stability(linear) or _stability(linear, k2)

    def remarks(self) -> Iterator[str]:
        values, rates = self.curve.values, self._uniform_rates
        if self.ill_posed.any() and self.curve.is_interior:
            low, high = values[self.ill_posed].min(), values[self.ill_posed].max()
            what = "diffusion" if self.along.is_plain else "problem"
            yield f"the {what} is ill-posed for {self.parameter} from about {low:.4g} to {high:.4g}."
        neutral = np.abs(rates.real).min(axis=1, initial=np.inf) <= NEUTRAL * np.abs(rates).max(
            axis=1, initial=0
        )
        if (neutral & np.isfinite(self.along.kinetics).all(axis=(1, 2))).mean() > 0.9:
            yield (
                "along a whole curve of equilibria an eigenvalue has zero real part, as at a "
                "centre; linear theory decides neither its stability nor its bifurcations."
            )


def uniform_stability(linear: Linearization) -> str | None:
    """None if uniform disturbances decay."""
    if not linear.is_finite:
        return "undecided"
    rate = uniform_eigenvalues(linear).real.max(initial=-np.inf)
    return "undecided" if abs(rate) <= neutral_rate(linear) else "unstable" if rate > 0 else None


def _stability(linear: Linearization, k2: Array | None) -> str:
    if is_ill_posed(linear.diffusion):
        return "unstable by diffusion"
    edges = np.sort(np.concatenate([_positive_roots(linear, kind) for kind in (False, True)]))
    if k2 is None:
        k2 = np.append((edges[1:] + edges[:-1]) / 2, 2 * edges[-1:])
    elif len(edges) % 2 == 0:
        k2 = k2[k2 < edges.max(initial=0)]
    return "unstable by diffusion" if (growth_rate(linear, k2) > 0).any() else "stable"


def _positive_roots(linear: Linearization, oscillatory: bool) -> Array:
    roots = critical_k2(linear, oscillatory) if linear.is_finite else np.empty(0, complex)
    return np.asarray(roots[(roots.imag == 0) & (roots.real > 0)].real)
