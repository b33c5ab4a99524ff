"""How fine a mesh a case needs: the default cells and degree, and a warning if it is too coarse."""

import math
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.analysis.dispersion import (
    growth_rate,
    runs_away,
    uniform_eigenvalues,
    unstable_bands,
)
from crossdiff.analysis.equilibria import Equilibria
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.case.case import Case, Domain
from crossdiff.model.elimination import eliminated
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

# By degree: nodes for each wavelength of the shortest unstable wave, by default and at least.
_NODES_A_WAVE = {1: 32, 2: 16, 3: 14, 4: 12}
_FEWEST_NODES_A_WAVE = {1: 12, 2: 7, 3: 6, 4: 5}
# By dimension: the fewest and the most nodes along the longest axis of a default mesh, and the
# most that the initial data or a front alone can ask for.
_FEWEST_NODES = {1: 128, 2: 48, 3: 16}
_MOST_NODES = {1: 20_000, 2: 700, 3: 80}
_MOST_NODES_FOR_DETAIL = {1: 2000, 2: 192, 3: 40}
# From this tolerance down, a mesh that the user gave gets a higher degree.
_SHARP = 1e-5


@dataclass(frozen=True)
class Waves:
    """Wavenumbers: the largest that is unstable, and that of a reaction front. Zero if none."""

    unstable: float = 0.0
    front: float = 0.0
    saddles: tuple[tuple[Array, float], ...] = ()
    """The equilibria that a uniform disturbance leaves, with their largest unstable wavenumbers."""
    turing: float = 0.0
    """The largest unstable wavenumber of the other equilibria."""

    def for_a_run(self, case: Case) -> "Waves":
        """A solution only passes by a saddle, so a mesh that adapts needs its waves only there."""
        if case.domain is None or not case.domain.adapts or _has_noise(case):
            return replace(self, saddles=())
        return replace(
            self, unstable=self.turing, front=max(self.front, self.unstable * (not self.turing))
        )


def shortest_waves(case: Case, equilibria: Equilibria | None) -> Waves:
    if equilibria is None:
        return Waves()
    system = UniformSystem(case.model, case.parameters, case.signed, extent=equilibria.extent)
    saddles, turing, unstable, front = [], 0.0, 0.0, 0.0
    for state in equilibria.states:
        # Delays leave the steady patterns as they are, and the mesh adapts to the waves that they add.
        linear = system.linearize(state).undelayed
        if not (linear.is_finite and np.isfinite(linear.for_waves.uniform).all()) or runs_away(
            linear
        ):
            continue
        if system.is_interior(state):
            for band in unstable_bands(linear):
                # With a conserved mass, a band reaches down to k = 0 though nothing grows there.
                is_pattern = band.low > 0 or bool(growth_rate(linear, 0.0) <= 1e-6 * band.rate)
                if linear.has("mean", "integral"):
                    is_pattern |= bool((uniform_eigenvalues(linear).real < 0).all())
                if math.isfinite(band.high) and (is_pattern or not band.oscillatory):
                    unstable = max(unstable, k := math.sqrt(band.high))
                    turing = max(turing, k * is_pattern)
                    saddles += [(state, k)] * (not is_pattern)
        count = len(case.species)
        spread, rates = np.diag(linear.diffusion)[:count], np.abs(np.diag(linear.kinetics))[:count]
        if linear.inputs:
            rates = np.maximum(rates, np.abs(np.diag(eliminated(linear.kinetics, count))))
        front = max([front, *np.sqrt(rates[spread > 0] / spread[spread > 0])])
    return Waves(unstable, front, tuple(saddles), turing)


def _initial_wavenumbers(case: Case, domain: Domain, equilibrium: Array | None) -> Array:
    """By axis, the wavenumber below which the initial data have 99% of their variance."""
    initial, lengths, found = case.initial, domain.size, np.zeros(len(domain.size))
    if initial is None or not any(e.has(*SPACE) for e in initial.expressions):
        return found
    count = {1: 4096, 2: 200, 3: 40}[len(lengths)]
    shares = (np.arange(count) + 0.5) / count
    along = zip(domain.origin, lengths, strict=False)
    grid = np.meshgrid(*(low + shares * length for low, length in along), indexing="ij")
    state = np.ones(len(case.model.fields)) if equilibrium is None else equilibrium
    known = (
        {symbol(name): value for name, value in case.parameters.items()}
        | dict(zip(initial.equilibrium_symbols, state, strict=True))
        | dict.fromkeys((TIME, *initial.noise_symbols), 0.0)
        | dict.fromkeys(case.model.state_symbols, 1.0)
    )
    fields = numeric(initial.expressions, (*SPACE[: len(lengths)], *known))(*grid, *known.values())
    for field in np.nan_to_num(fields, posinf=0, neginf=0):
        for axis, length in enumerate(lengths):
            if np.ptp(field, axis=axis).max() <= 1e-13 * np.abs(field).max():
                continue
            lines = np.moveaxis(field / np.abs(field).max(), axis, 0).reshape(count, -1)
            twice = np.vstack([lines, lines if axis in domain.periodic else lines[::-1]])
            power = (np.abs(np.fft.rfft(twice, axis=0)[1:]) ** 2).sum(1)
            mode = 1 + np.searchsorted(np.cumsum(power), 0.99 * power.sum())
            found[axis] = max(found[axis], mode * np.pi / length)
    return found


def settle_domain(
    case: Case, waves: Waves, equilibrium: Array | None, multiple: int = 1
) -> Domain | None:
    """The case's domain, with the cells and the degree that it leaves open."""
    domain = case.domain
    if domain is not None and domain.adapts:
        domain = replace(domain, tolerance=domain.error_limit)
    if domain is None or domain.cells or domain.mesh:
        return domain and replace(
            domain, degree=domain.degree or (2 if domain.error_limit > _SHARP else 3)
        )
    dimension = len(domain.size) if domain.is_box else 2
    high_order = dimension == 1 or (dimension == 2 and domain.is_box and case.model.potential)
    degree = domain.degree or (4 if high_order else 3 if dimension == 2 else 2)
    lengths = np.array(domain.size) * (1 if domain.is_box else 2)
    # A front needs more nodes than a wave of its own wavenumber, but a pattern has no such front.
    detail = np.full(len(lengths), waves.front * (0.5 if waves.unstable and dimension > 1 else 1.5))
    if domain.is_box:
        detail = np.maximum(detail, _initial_wavenumbers(case, domain, equilibrium) / 2)
    elif not _has_noise(case):  # this mesh never gets coarser, and a front refines it
        detail[:] = 0
    cells = _default_cells(domain, degree, detail, waves, multiple)
    return replace(domain, cells=cells, degree=degree)


def _has_noise(case: Case) -> bool:
    return bool(case.initial and case.initial.noise_symbols)


def _default_cells(
    domain: Domain, degree: int, detail: Array, waves: Waves, multiple: int = 1
) -> tuple[int, ...]:
    dimension = len(domain.size) if domain.is_box else 2
    lengths = np.array(domain.size) * (1 if domain.is_box else 2)
    per_wavenumber, longest = _NODES_A_WAVE[degree] / (2 * np.pi), lengths.max()
    # A long strip may have as many nodes in all as a square.
    stretch = (longest**dimension / np.prod(lengths)) ** (1 / dimension) if domain.is_box else 1
    stretch /= longest * (2 if domain.shape == "sphere" else 1)
    densities = np.maximum(
        np.minimum(per_wavenumber * detail, _MOST_NODES_FOR_DETAIL[dimension] * stretch),
        min(per_wavenumber * waves.unstable, _MOST_NODES[dimension] * stretch),
    )
    densities = np.maximum(densities, _FEWEST_NODES[dimension] / longest)
    return tuple(
        max(2, multiple * math.ceil(n / degree / multiple - 1e-9)) for n in densities * lengths
    )


def largest_cells(case: Case, domain: Domain, waves: Waves) -> tuple[float, ...]:
    """Along each axis of a box, the size to which cells may grow. Any unstable wave can still start."""
    if not domain.is_box:
        return ()
    assert domain.cells is not None and domain.degree is not None
    fewest = _default_cells(domain, domain.degree, np.zeros(len(domain.size)), waves)
    sizes = np.divide(
        domain.size, domain.cells if _has_noise(case) else np.minimum(fewest, domain.cells)
    )
    return tuple(sizes.tolist())


def cell_for_wave(wavenumber: float, degree: int) -> float:
    return 2 * math.pi / wavenumber / _NODES_A_WAVE[degree] * degree


def remedy(domain: Domain | None) -> str:
    if domain is not None and domain.adapts:
        return "The mesh has reached its limit; give more [domain] cells or a higher degree to start from."
    return "Raise [domain] cells or degree, or give [domain] tolerance so that the mesh adapts."


def coarse_mesh_warning(waves: Waves, spacing: float, degree: int) -> list[str]:
    """`spacing` is the mean distance between nodes, along the coarsest axis of a box."""
    if not waves.unstable:
        return []
    wavelength, needed = 2 * math.pi / waves.unstable, _FEWEST_NODES_A_WAVE[degree]
    if wavelength >= needed * spacing:
        return []
    return [
        f"the mesh is too coarse for the unstable band: its shortest wave, of length "
        f"{wavelength:.3g}, gets {wavelength / spacing:.1f} nodes and needs {needed} at degree "
        f"{degree}. The pattern may be wrong; raise [domain] cells or degree."
    ]
