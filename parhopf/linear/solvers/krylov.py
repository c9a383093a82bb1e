"""PETSc linear solvers that take and return NumPy arrays."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.matrix import Action, Matrix, Operator, on_complex, on_pairs, set_python_preconditioner
from parhopf.linear.options import default_options, is_overridden, options_under, set_tolerances
from parhopf.parallel import summed
from parhopf.progress import doing

TRIAL_PREFIX = "trial_"
USUAL_RESTART = 100
MOST_ITERATIONS = 300
LARGEST_BASIS = 2e9  # bytes on a rank, up to which GMRES puts off its restart
# PETSc ignores the name that its other releases have for this option.
REFINEMENT = f"ksp_{'orthogonalization' if PETSc.Sys.getVersion() >= (3, 26) else 'gmres'}_cgs_refinement_type"
# GMRES preconditions from the left. That makes the residual an estimate of the error, whatever the scale of each row.
GMRES: dict[str, object] = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": USUAL_RESTART,
    REFINEMENT: "refine_ifneeded",
    "ksp_max_it": MOST_ITERATIONS,
}
FEW_DIGITS = 1e-6  # a tolerance down to which one pass of Gram-Schmidt is enough
LARGEST_SERIAL_LU = 20_000  # rows; up to here each rank solves faster alone than MUMPS does on all
# KLU is faster than UMFPACK below this many rows and entries.
LARGEST_KLU_ROWS = 3000
LARGEST_KLU_ENTRIES = 200_000
MUMPS: dict[str, object] = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}


class LinearSolveError(ConvergenceError):
    """A Krylov method failed."""

    def __init__(self, ksp: PETSc.KSP) -> None:
        self.prefix = ksp.prefix
        reasons = vars(PETSc.KSP.ConvergedReason).items()
        reason = next(name for name, value in reasons if value == ksp.getConvergedReason())
        super().__init__(f"the linear solver -{ksp.prefix} stopped with {reason}")


class KrylovSolver:
    """GMRES on an operator and a preconditioner that are known by their action on arrays of this shape."""

    def __init__(
        self, operator: Operator, precondition: Operator, shape: tuple[int, ...], comm: MPI.Intracomm, prefix: str
    ) -> None:
        self._operator = operator
        self._precondition = precondition
        self._shape = shape
        self._comm = comm
        self._is_overridden = is_overridden(prefix)
        mat = Action(shape, operator).as_matrix(comm)
        self._x, self._b = mat.createVecs()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(mat)
        set_python_preconditioner(self._ksp.pc, Action(shape, precondition))
        with default_options(prefix, GMRES | late_restart(mat.size[0], comm)):
            self._ksp.setFromOptions()

    def solve(self, b: Array, rtol: float = 1e-12, atol: float = 0.0) -> Array:
        aim_gmres(self._ksp, rtol, atol)
        self._b.array_w[:] = b.reshape(-1)
        self._ksp.solve(self._b, self._x)
        if not self._ksp.is_converged:
            raise LinearSolveError(self._ksp)
        x = self._x.array_r.reshape(self._shape).copy()
        if self._is_overridden and not self._solves(x, b, rtol, atol):
            raise ConvergenceError(f"with the given options, the linear solver -{self._ksp.prefix} does not solve")
        return x

    def _solves(self, x: Array, b: Array, rtol: float, atol: float) -> bool:
        """Is the preconditioned residual, computed afresh, about as small as was asked?"""
        residual = euclidean_norm(self._comm, self._precondition(b - self._operator(x)))
        whole = euclidean_norm(self._comm, self._precondition(b.copy()))
        return residual <= max(100 * atol, max(100 * rtol, 1e-8) * whole)


def krylov_inverse(
    operator: Operator, precondition: Operator, like: Array, comm: MPI.Intracomm, prefix: str, rtol: float = 1e-12
) -> Operator:
    """For fields `like` this one, real or complex."""
    if not np.iscomplexobj(like):
        return partial(KrylovSolver(operator, precondition, like.shape, comm, prefix).solve, rtol=rtol)
    solver = KrylovSolver(on_pairs(operator), on_pairs(precondition), (2 * len(like),), comm, prefix)
    return on_complex(partial(solver.solve, rtol=rtol))


def converges_within(
    iterations: int, operator: Operator, precondition: Operator, solution: Array, comm: MPI.Intracomm
) -> bool:
    """Does GMRES gain six digits, and is what it finds about that solution?"""
    with default_options(TRIAL_PREFIX, {"ksp_max_it": iterations}):
        solve = krylov_inverse(operator, precondition, solution, comm, TRIAL_PREFIX, rtol=1e-6)
    try:
        error = solve(operator(solution)) - solution
    except ConvergenceError:
        return False
    return euclidean_norm(comm, error) < 0.1 * euclidean_norm(comm, solution)


def late_restart(size: int, comm: MPI.Intracomm) -> dict[str, object]:
    """Each nearly singular mode costs GMRES iterations, which a restart loses. PETSc allocates only what it uses."""
    affordable = int(LARGEST_BASIS * comm.size / (8 * size))
    return {"ksp_gmres_restart": min(max(affordable, USUAL_RESTART), MOST_ITERATIONS)}


def aim_gmres(ksp: PETSc.KSP, rtol: float, atol: float = 0.0) -> None:
    """Set its tolerances, and orthogonalise no more often than they need, unless the user has options for it.

    One pass loses orthogonality as the square of the residual's reduction; see Giraud and others, Numer. Math. 101
    (2005). That can delay convergence, but never feign it.
    """
    refinement = "refine_never" if rtol >= FEW_DIGITS else "refine_ifneeded"
    if refinement != ksp.getAttr("refinement"):
        ksp.setAttr("refinement", refinement)
        if not options_under(ksp.prefix):
            # petsc4py has no other way to this setting.
            with default_options(ksp.prefix, {REFINEMENT: refinement}):
                ksp.setFromOptions()
    set_tolerances(ksp, rtol, atol)


def euclidean_norm(comm: MPI.Intracomm, x: Array) -> float:
    return float(np.sqrt(summed(comm, np.vdot(x, x).real)))


def gram_solver(gram: Matrix, fixed: Array) -> Operator:
    """The inverse of a mass-like matrix on the real or complex fields that are zero where `fixed`."""
    free = ~fixed
    diagonal = gram.diagonal()
    solver = KrylovSolver(lambda x: free * (gram @ x), lambda b: b / diagonal, free.shape, gram.comm, "probe_")

    def solve(b: Array) -> Array:
        if np.iscomplexobj(b):
            return solver.solve(free * b.real) + 1j * solver.solve(free * b.imag)
        return solver.solve(free * b)

    return solve


def matrix_solver(
    mat: PETSc.Mat, prefix: str, defaults: Mapping[str, object], parts: PETSc.DM | None = None
) -> Operator:
    """One application of a PETSc preconditioner to an assembled matrix. If that breaks down, its results are NaN."""
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(mat)
    if parts is not None:
        ksp.pc.setDM(parts)
    with default_options(prefix, {"ksp_type": "preonly", **defaults}):
        ksp.setFromOptions()
        ksp.setUp()
        ksp.setUpOnBlocks()
    x, rhs = mat.createVecs()

    def solve(b: Array) -> Array:
        rhs.array_w[:] = b
        ksp.solve(rhs, x)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            return np.full_like(b, np.nan)
        return x.array_r.copy()

    return solve


@doing("a sparse LU")
def direct_solver(mat: PETSc.Mat, prefix: str) -> Operator:
    return matrix_solver(mat, prefix, lu_options(mat, PETSc.Options(prefix).getString("pc_type", "lu")))


def lu_options(mat: PETSc.Mat, pc_type: object) -> dict[str, object]:
    """For sparse LU with pivoting, by the package that solves fastest at this size; none for another `pc_type`."""
    if pc_type not in ("lu", "redundant"):
        return {}
    rows = mat.size[0]
    if rows > LARGEST_SERIAL_LU:
        return MUMPS
    entries = mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    serial: dict[str, object] = {"pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
    if rows < LARGEST_KLU_ROWS and entries < LARGEST_KLU_ENTRIES:
        serial["pc_factor_mat_solver_type"] = "klu"
    if mat.comm.size == 1:
        return serial
    return {"pc_type": "redundant"} | {f"redundant_{name}": value for name, value in serial.items()}


def users_defaults(prefix: str) -> dict[str, object]:
    """Beside a user's `pc_type`. PETSc's own LU neither pivots nor runs in parallel."""
    if PETSc.Options(prefix).getString("pc_type", "none") == "lu":
        return MUMPS
    return {}


class UserPreconditioner:
    """The PETSc preconditioner that the options under a prefix describe, for one assembled matrix after another."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._pc: PETSc.PC | None = None

    def __call__(self, mat: PETSc.Mat) -> Operator:
        self._pc = pc = PETSc.PC().create(mat.comm)
        pc.setOptionsPrefix(self._prefix)
        pc.setOperators(mat)
        with default_options(self._prefix, users_defaults(self._prefix)):
            pc.setFromOptions()
            pc.setUp()
            pc.setUpOnBlocks()
        x, rhs = mat.createVecs()

        def apply(b: Array) -> Array:
            rhs.array_w[:] = b
            pc.apply(rhs, x)
            return x.array_r.copy()

        return apply

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._pc is not None:
            self._pc.view(viewer)
