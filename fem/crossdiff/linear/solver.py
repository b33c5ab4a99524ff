"""Chooses and configures the solver of the linear systems (shift M - ∂F/∂u) x = b."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.linear.aggregation.preconditioner import Aggregation
from crossdiff.linear.direct_inverse import DirectInverse, takes_fronts
from crossdiff.linear.fast_diagonalization.preconditioner import (
    FastDiagonalization,
    can_diagonalize,
)
from crossdiff.linear.nonlocal_jacobian import with_nonlocal_part
from crossdiff.linear.species_units import InUnits, differ_widely
from crossdiff.mesh.graded_lines import is_equal
from crossdiff.runtime.callbacks import set_context
from crossdiff.runtime.libraries import PETSc

type Method = Literal["direct", "fast-diagonalization", "multigrid"]

# By dimension: up to the first many unknowns a factorisation beats multigrid, and up to the second
# it is affordable where an iteration fails.
_DIRECT_UNKNOWNS = {2: (30_000, 400_000), 3: (5_000, 50_000)}
# Below this many, a factorisation beats fast diagonalisation too.
_TINY = 600
_REPEATED_UNKNOWNS = 10_000
# Single precision serves down to this relative residual.
_SINGLE_PRECISION, _SINGLE_DECADES = 1e-6, 7
# The later stages of a step are ever smaller corrections. Their solves may err by this share of
# what the first one may, however small they are.
_LATER_STAGES = 0.3
# The tolerance suits species whose allowed errors differ by up to this factor. It is lowered for
# the others, down to this share.
_UNEQUAL, _LEAST_SHARE = 6, 0.01
# The next stage makes up for an error in a sum over space, which may therefore be this much larger.
_LOOSER_SUMS = 30
# On the left, the preconditioned residual is near the error, which is what a step feels.
_ITERATION = {
    "ksp_type": "gmres",
    "ksp_pc_side": "left",
    "ksp_min_it": 1,
    "ksp_max_it": 150,
    "ksp_atol": 0,
}
# An iteration on the local factors reaches this relative residual.
_FINEST = 1e-11


def direct_is_affordable(system: System) -> bool:
    """It must be, where no other method could take over."""
    most = _DIRECT_UNKNOWNS.get(system.space.dimension, (np.inf, np.inf))[1]
    return system.unknowns <= most or not each_species_diffuses(system)


def _is_held_alike(system: System) -> bool:
    counts = np.bincount(system.fixed % system.width, minlength=system.width)
    return not system.model.auxiliaries or not np.ptp(system.comm.allreduce(counts))


def each_species_diffuses(system: System) -> bool:
    """False if a field's own diffusion goes through another one, which no sweep over them can solve."""
    model = system.model
    return not any(
        model.diffusion[i, i] == 0 and any(model.diffusion[i, :])
        for i in range(system.evolving, system.width)
    )


def _suits_fronts(system: System) -> bool:
    return system.space.dimension > 1 and takes_fronts(system.comm, system.unknowns)


def choose_method(system: System, user: Mapping[str, str | None]) -> Method:
    """A user's own preconditioner gets the assembled matrix that `direct` keeps."""
    wanted = system.case.solver.linear
    if wanted == "direct" or "pc_type" in user or user.get("ksp_type") == "preonly":
        return "direct"
    if (wanted == "auto" and system.unknowns <= _TINY) or system.space.dimension == 0:
        return "direct"
    if not system.case.held and _is_held_alike(system) and can_diagonalize(system):
        return "fast-diagonalization"
    if not each_species_diffuses(system):
        return "direct"
    space = system.space
    small = system.unknowns <= _DIRECT_UNKNOWNS.get(system.space.dimension, (np.inf,))[0]
    # Multigrid does badly on the thin cells of a box that is refined by axes.
    small |= (
        space.dimension == 2 and not all(map(is_equal, space.grid)) and direct_is_affordable(system)
    )
    return "direct" if wanted == "auto" and small else "multigrid"


def factorization_options(system: System, ordering: str = "rcm") -> dict[str, Any]:
    """On a line PETSc's own LU is the faster, even if each rank repeats a small one."""
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    banded = {"pc_factor_mat_ordering_type": ordering, "pc_factor_zeropivot": 0}
    if system.space.dimension < 2 and system.comm.size == 1:
        return options | banded
    if system.space.dimension < 2 and system.unknowns <= _REPEATED_UNKNOWNS:
        return options | {"pc_type": "redundant"} | {f"redundant_{k}": v for k, v in banded.items()}
    # The extra workspace is for the pivots that an indefinite matrix delays.
    return options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 80}


def _fits_single(system: System, scales: Array) -> bool:
    """Single precision has a narrow range, and too few digits for unequal cells."""
    end = system.case.time.end if system.case.time else 1.0
    numbers = np.array([*scales, end, system.measure])
    return (
        each_species_diffuses(system)
        and all(map(is_equal, system.space.grid))
        and bool((np.abs(np.log10(numbers)) < _SINGLE_DECADES).all())
    )


class LinearSolver:
    """The matrices and options of one method. `update` is the Jacobian callback's work."""

    def __init__(
        self,
        system: System,
        method: Method,
        tolerance: float,
        precise: bool,
        user: Mapping[str, str | None],
        scales: Array,
    ) -> None:
        self.system, self.method, self.tolerance = system, method, tolerance
        self._preconditioner: FastDiagonalization | Aggregation | None = None
        single = False
        if method != "direct":
            is_rough = tolerance >= _SINGLE_PRECISION and not precise
            kind = FastDiagonalization if method == "fast-diagonalization" else Aggregation
            single = is_rough and _fits_single(system, scales)
            self._preconditioner = kind(system, single)
        self._factors: DirectInverse | None = None
        has_own_factors = any(key.startswith(("pc_", "mat_")) for key in user)
        if method == "direct" and _suits_fronts(system) and not has_own_factors:
            self._factors = DirectInverse(system.width)
            self._factors.scales = scales
        if self._preconditioner:
            sizes = system.space.owned * system.width, system.unknowns
            self.operator = system.apply_jacobian.as_matrix(sizes)
        else:
            self.operator = system.matrix()
        self._local, self._is_nonlocal = self.operator, bool(system.model.sums)
        if self._is_nonlocal:
            self.operator = with_nonlocal_part(system, self._local, single)
        self._plain, self._units, self._scales = self.operator, None, scales
        if self._preconditioner and (self._is_nonlocal or differ_widely(scales)):
            self._scales = scales = scales.copy()
            scales[system.inputs.sums.fields if self._is_nonlocal else []] *= _LOOSER_SUMS
            self._units = InUnits(self._plain, self._preconditioner, scales)
            self.operator = PETSc.Mat().createPython(
                self._plain.getSizes(), self._units, comm=system.comm
            )
        self.approximation = self._local if method == "direct" else self.operator
        """What PETSc's own preconditioners are made from."""
        self.strictness = 1.0
        self._constants: list[tuple[Any, Any]] = []
        self._user, self._is_first_stage = user, False
        self._relaxes = method != "direct" and not precise and "ksp_atol" not in user

    def options(self) -> dict[str, Any]:
        if self._user.get("pc_type", "lu") != "lu":
            return {"ksp_type": "gmres"}
        if self.method == "direct":
            # In a band, what couples the two arms of a ring decays to subnormal numbers, which are slow.
            factors = factorization_options(
                self.system, "nd" if self.system.space.is_periodic else "rcm"
            )
            factors = {"ksp_type": "preonly"} if self._factors else factors
            return factors | _ITERATION if self._is_nonlocal else factors
        return dict(_ITERATION)

    def attach(self, ksp: Any) -> None:
        ksp.setTolerances(rtol=self.tolerance)
        if self._factors:
            self._factors.attach(ksp.pc)
        if self._preconditioner:
            if self._units is None:
                self._preconditioner.precondition(ksp.pc)
            else:
                set_context(ksp.pc, self._units)
            laws = (np.tile(law, self.system.space.owned) for law in self.system.conserved)
            self._constants = [(self.system.vector(law), self.system.vector()) for law in laws]
            self._work: Any = self.system.vector() if self._constants else None
        ksp.setPostSolve(self._after_solve)

    def aim_at(self, ksp: Any, allowed: Array) -> None:
        """A species whose step may err less than the others' needs a finer solve, as the norm is theirs."""
        if self._is_nonlocal and self.method == "direct" and "ksp_rtol" not in self._user:
            sizes = self._scales.min() / self._scales.max()
            ksp.rtol = max(self.tolerance * sizes, _FINEST)
        elif self._preconditioner and "ksp_rtol" not in self._user:
            weights = allowed / (1 if self._units is None else self._scales)
            weights = weights[: self.system.evolving]
            share = np.clip(_UNEQUAL * weights.min() / weights.max(), _LEAST_SHARE, 1)
            ksp.rtol = share * self.tolerance * self.strictness

    def update(self, ksp: Any, t: float, u: Any, shift: float) -> None:
        if self._preconditioner:
            self.system.linearize(t, u, shift)
        else:
            self.system.jacobian(t, u, shift, self._local)
        if self._is_nonlocal:
            self.system.inputs.linearize(t, u)
        if self._preconditioner:
            self._preconditioner.update(self.system.nodal_blocks(t, u, shift), shift)
        for constant, image in self._constants:
            self._plain.mult(constant, image)
        if self._relaxes:
            ksp.atol, self._is_first_stage = 0.0, True

    def _after_solve(self, ksp: Any, b: Any, x: Any) -> None:
        if self.method == "direct" and not np.isfinite(x.norm()):
            # A factorisation passes a NaN on; as a failed solve, it makes TS shorten the step.
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)
        if self._is_first_stage and ksp.is_converged:
            ksp.atol, self._is_first_stage = _LATER_STAGES * ksp.rtol * x.norm(), False
        if self._units is not None:
            self._units.restore(x)
        if self._constants and ksp.is_converged:
            self._conserve(b, x)

    def _conserve(self, b: Any, x: Any) -> None:
        """Add the constants that free the residual of conserved mass, which an iteration leaves."""
        self._plain.mult(x, self._work)
        self._work.aypx(-1.0, b)
        gram = [[test.dot(image) for _, image in self._constants] for test, _ in self._constants]
        missing = [test.dot(self._work) for test, _ in self._constants]
        x.maxpy(np.linalg.solve(gram, missing), [constant for constant, _ in self._constants])
