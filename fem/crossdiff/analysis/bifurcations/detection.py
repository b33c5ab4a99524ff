"""Locates the bifurcations along a curve of equilibria."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from crossdiff.analysis.bifurcations.curves import Curve
from crossdiff.analysis.bifurcations.points import Bifurcation, Kind, described
from crossdiff.analysis.dispersion import (
    NEUTRAL,
    bialternate,
    critical_k2,
    eigenvalues,
    growth_rate,
    is_ill_posed,
    neutral_rate,
)
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import Mode
from crossdiff.arrays import Array

# A located eigenvalue's real part is below this fraction of the spectrum's size. A sign change
# that fails this test was a pole or a jump.
_CRITICAL = 1e-6


@dataclass(frozen=True)
class EquilibriumBranch:
    """`stability` has one entry for each segment between two points."""

    values: tuple[float, ...]
    states: tuple[Mapping[str, float], ...]
    stability: tuple[str, ...]


def _test_values(linear: Linearization, k2: Array, oscillatory: bool, rate: float) -> Array:
    """Zero where an eigenvalue of (J - k² D)/rate, or else the sum of two, is; the last axis is k²."""
    matrices = (
        linear.kinetics[..., None, :, :] - k2[:, None, None] * linear.diffusion[..., None, :, :]
    ) / rate
    with np.errstate(all="ignore"):
        return np.asarray(np.linalg.det(bialternate(matrices) if oscillatory else matrices))


class CurveScan:
    """`box` holds the sides of a box-shaped domain, whose modes have known shapes."""

    def __init__(self, curve: Curve, box: Sequence[float] | None, planar: bool) -> None:
        self.curve, self.family, self.box, self.planar = curve, curve.family, box, planar
        self.parameter, self.along = self.family.parameter, self.family.linearize(curve.points)
        finite = np.isfinite(self.along.kinetics + self.along.diffusion).all(axis=(1, 2))
        self.ill_posed = finite & is_ill_posed(np.nan_to_num(self.along.diffusion))
        self._usable = finite & ~self.ill_posed
        self._kinds = (False, True) if curve.states.shape[1] > 1 else (False,)
        self._roots = {
            kind: [self._roots_at(i, kind) for i in range(len(finite))] for kind in self._kinds
        }

    def _roots_at(self, index: int, oscillatory: bool) -> Array:
        if not self._usable[index]:
            return np.empty(0)
        linear = Linearization(self.along.kinetics[index], self.along.diffusion[index])
        return _positive_roots(linear, oscillatory)

    @property
    def largest_critical_k2(self) -> float:
        return max((r.max(initial=0) for roots in self._roots.values() for r in roots), default=0)

    def _zeros(self, k2: Array, oscillatory: bool) -> Iterator[tuple[int, Array, complex]]:
        """Which of `k2` crosses, the point where it does, and the critical eigenvalue."""
        sizes = np.abs(
            np.linalg.eigvals(np.nan_to_num(self.along.kinetics, posinf=0, neginf=0))
        ).max(axis=1)
        rate = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        values = _test_values(self.along, k2, oscillatory, rate)
        # A function that is zero all along the curve changes sign at random, by round-off.
        power = (
            math.comb(self.curve.states.shape[1], 2) if oscillatory else self.curve.states.shape[1]
        )
        with np.errstate(over="ignore"):
            alive = (np.abs(values) > 1e-13 * (sizes[:, None] / rate) ** power).any(axis=0)
        finite = np.isfinite(values)
        changes = ((values[:-1] > 0) != (values[1:] > 0)) & finite[:-1] & finite[1:] & alive
        for index, which in np.argwhere(changes):

            def test(share: float, index: int = index, one: Array = k2[[which]]) -> float:
                linear = self.family.linearize(self.curve.between(index, share))
                return float(_test_values(linear, one, oscillatory, rate)[0])

            if not test(0) * test(1) <= 0:
                continue
            point = self.curve.between(index, brentq(test, 0, 1, xtol=1e-12, disp=False))
            linear = self.family.linearize(point)
            if not linear.is_finite or (k2[which] and is_ill_posed(linear.diffusion)):
                continue
            spectrum = eigenvalues(linear, k2[which])
            size = max(np.abs(spectrum).max(), min(sizes[index : index + 2]))
            candidates = spectrum[spectrum.imag > _CRITICAL * size] if oscillatory else spectrum
            distances = np.abs(candidates.real if oscillatory else candidates)
            if distances.size and distances.min() <= _CRITICAL * size:
                yield which, point, complex(candidates[distances.argmin()])

    def _described(
        self, kind: Kind, point: Array, k: Sequence[float] = (), **known: Any
    ) -> Bifurcation:
        system = self.family.system(float(point[-1]))
        found = Bifurcation(
            kind, float(point[-1]), system.named(np.maximum(point[:-1], 0)), **known
        )
        return described(found, system, self.parameter, k, self.planar)

    def uniform_points(self) -> Iterator[Bifurcation]:
        for _, point, _ in self._zeros(np.zeros(1), False):
            # A curve that ends on a face does so at a point that the face's own curve finds.
            scales = self.family.scales(point)
            if (point / scales)[:-1][self.curve.present[:-1]].min(initial=1) > 1e-6:
                yield self._described(self._steady_kind(point), point)
        for _, point, value in self._zeros(np.zeros(1), True) if True in self._kinds else ():
            yield self._described("hopf", point, frequency=value.imag)

    def _steady_kind(self, point: Array) -> Kind:
        """Where curves cross, [J, f_P] loses rank; at a fold it does not."""
        system, state, scales = self.family.system(point[-1]), point[:-1], self.family.scales(point)
        jacobian, push = (
            system.jacobian(state) * scales[:-1],
            system.kinetics(state, by=self.parameter),
        )
        bend = np.nan_to_num(system.kinetics(state, 2)) * np.outer(scales[:-1], scales[:-1])
        left, _, right = np.linalg.svd(jacobian / scales[:-1, None])
        w, v = left[:, -1] / scales[:-1], right[-1]
        twist = abs(w @ (system.kinetics(state, 1, self.parameter) * scales[:-1]) @ v) * scales[-1]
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
            if leads and oscillatory and top.imag:
                frequency = float(abs(top.imag))
                yield self._described("wave", point, wavenumber=k2**0.5, k2=k2, frequency=frequency)
            elif leads and not oscillatory:
                yield self._described("turing", point, wavenumber=k2**0.5, k2=k2)

    def mode_points(self, modes: Sequence[Mode]) -> Iterator[Bifurcation]:
        k2 = np.array([mode.k2 for mode in modes])
        for oscillatory in self._kinds:
            for which, point, value in self._zeros(k2, oscillatory):
                mode = modes[which]
                k = list(np.pi * np.array(mode.indices[0]) / self.box) if self.box else []
                yield self._described(
                    "mode-hopf" if oscillatory else "mode",
                    point,
                    k,
                    k2=mode.k2,
                    mode=mode.label,
                    multiplicity=mode.multiplicity,
                    frequency=value.imag if oscillatory else None,
                )

    def branch(
        self, found: Sequence[Bifurcation], modes: Sequence[Mode] | None
    ) -> EquilibriumBranch:
        """The curve with `found` among its points; stable to `modes`, or else to every k²."""
        points = self.curve.points
        if found:
            extra = np.array([[*point.state.values(), point.value] for point in found])
            places = [self.family.nearest(point, points)[1] for point in extra]
            order = np.argsort(np.append(np.arange(len(points)), places), kind="stable")
            points = np.vstack([points, extra])[order]
        along = self.family.linearize((points[1:] + points[:-1]) / 2)
        k2 = None if modes is None else np.array([mode.k2 for mode in modes])
        kinds = (
            _stability(Linearization(*pair), k2)
            for pair in zip(along.kinetics, along.diffusion, strict=True)
        )
        states = map(self.family.system(0.0).named, points[:, :-1])
        return EquilibriumBranch(tuple(points[:, -1].tolist()), tuple(states), tuple(kinds))

    def remarks(self) -> Iterator[str]:
        values, rates = self.curve.values, np.linalg.eigvals(np.nan_to_num(self.along.kinetics))
        if self.ill_posed.any() and self.curve.present.all():
            low, high = values[self.ill_posed].min(), values[self.ill_posed].max()
            yield f"the diffusion is ill-posed for {self.parameter} from about {low:.4g} to {high:.4g}."
        neutral = np.abs(rates.real).min(axis=1) <= NEUTRAL * np.abs(rates).max(axis=1)
        if (neutral & np.isfinite(self.along.kinetics).all(axis=(1, 2))).mean() > 0.9:
            yield (
                "along a whole curve of equilibria an eigenvalue has zero real part, as at a "
                "centre; linear theory decides neither its stability nor its bifurcations."
            )


def _stability(linear: Linearization, k2: Array | None) -> str:
    if not linear.is_finite or abs(rate := growth_rate(linear, 0.0)) <= neutral_rate(linear):
        return "undecided"
    if rate > 0:
        return "unstable"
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
