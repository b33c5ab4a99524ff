"""The modes of a case's domain: in closed form, or from its mesh."""

from dataclasses import replace
from functools import partial

from crossdiff.analysis import modes
from crossdiff.analysis.modes import DomainModes, Mode, TooManyModes
from crossdiff.case.case import Case, Domain

_MOST_MESH_MODES = 1500
# Symmetric meshes give equal eigenvalues to about the eigensolver's tolerance.
_SAME_MESH_MODE = 1e-7
# With fewer nodes than this for each mode, the mesh misplaces the highest ones.
_NODES_A_MODE = {1: 3, 2: 6, 3: 10}


def domain_modes(case: Case, warnings: list[str]) -> DomainModes | None:
    """None without a domain, or if its boundary conditions admit no uniform state and modes."""
    domain = case.domain
    if domain is None:
        return None
    # Where the modes are plane waves at all, a zero gradient is a zero flux.
    if any(c.kind == "value" or c.expression != 0 for c in case.boundary):
        warnings.append(
            "the boundary conditions are not all zero flux, so uniform states and their modes do "
            "not fit this domain. What follows holds for the kinetics and an unbounded domain; "
            "`steady` and `continue` treat these boundaries."
        )
        return None
    if cause := _kernels_misfit(case, domain):
        warnings.append(
            f"{cause} What follows holds for an unbounded, flat domain; `steady` and `continue` "
            "treat this one."
        )
        return None
    if domain.mesh is not None:
        # States without some species are not worth many hundreds of eigenvalues.
        found = _MeshSpectrum(domain, warnings)
        return DomainModes(found, partial(found, most=200), warnings=warnings)
    if domain.is_box:
        exact = partial(modes.box_modes, domain.size, periodic=domain.periodic)
        return DomainModes(exact, exact, domain.size, domain.periodic, warnings)
    exact = partial(
        modes.disk_modes if domain.shape == "disk" else modes.sphere_modes, *domain.size
    )
    return DomainModes(exact, exact, warnings=warnings)


def _kernels_misfit(case: Case, domain: Domain) -> str | None:
    """Why the kernels' transforms do not give the factors on this domain's modes."""
    terms = [term for term in case.model.inputs if term.kind == "convolve"]
    wraps = len(domain.periodic) == len(domain.size)
    if not terms or (domain.is_box and (wraps or all(term.reflects for term in terms))):
        return None
    if domain.shape == "sphere":
        return "the sphere's curvature changes what a kernel does to each mode."
    return (
        "the boundary cuts the kernel off, so this domain has no uniform state. On an interval, a "
        'rectangle or a box, convolve(K, f, "reflect") or periodic sides keep one.'
    )


class _MeshSpectrum:
    def __init__(self, domain: Domain, warnings: list[str]) -> None:
        # Only a mesh file starts MPI. Each rank does the same small problem alone.
        from crossdiff.discrete.modes.laplacian import Laplacian
        from crossdiff.discrete.space import Space
        from crossdiff.runtime.libraries import MPI

        space = Space(replace(domain, degree=domain.degree or 3), MPI.COMM_SELF)
        self._laplacian, self._warnings = Laplacian(space), warnings
        self._modes: list[Mode] = []

    def __call__(self, most_k2: float, most: int = _MOST_MESH_MODES) -> list[Mode]:
        space = self._laplacian.space
        count = 1.03 * self._laplacian.expected_count(most_k2) + 10
        while sum(mode.k2 > most_k2 for mode in self._modes) < 2:
            if count > min(most, 4 * space.nodes):
                raise TooManyModes(most_k2, min(most, space.nodes))
            values = self._laplacian.up_to(self._laplacian.reach(count))[0]
            self._modes, count = modes.grouped(values, _SAME_MESH_MODE), 1.5 * count
        needed = sum(mode.multiplicity for mode in self._modes if mode.k2 <= most_k2)
        note = "the mesh is too coarse for the shortest modes that matter; raise [domain] degree or refine."
        if needed * _NODES_A_MODE[space.dimension] > space.nodes and note not in self._warnings:
            self._warnings.append(note)
        return self._modes
