"""PETSc linear solvers that take and return NumPy arrays."""

from __future__ import annotations

from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.matrix import Matrix, Operator, set_shell_preconditioner, shell_matrix
from parhopf.linear.options import default_options, is_overridden
from parhopf.parallel import summed

# Left preconditioning makes the residual an estimate of the error, whatever the scale of each row.
GMRES = {
    "ksp_type": "gmres",
    "ksp_pc_side": "left",
    "ksp_gmres_restart": 100,
    "ksp_orthogonalization_cgs_refinement_type": "refine_ifneeded",
    "ksp_max_it": 300,
}
LARGEST_SERIAL_LU = 20_000  # rows; up to here each rank solves faster alone than MUMPS does on all
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}


class LinearSolveError(ConvergenceError):
    """A Krylov method failed."""

    def __init__(self, ksp: PETSc.KSP) -> None:
        self.prefix = ksp.prefix
        reasons = vars(PETSc.KSP.ConvergedReason).items()
        reason = next(name for name, value in reasons if value == ksp.getConvergedReason())
        super().__init__(f"the linear solver -{ksp.prefix} stopped with {reason}")


class KrylovSolver:
    """GMRES on an operator and a preconditioner that are known by their action."""

    def __init__(
        self, operator: Operator, precondition: Operator, local_size: int, comm: MPI.Intracomm, prefix: str
    ) -> None:
        mat = shell_matrix(operator, local_size, comm)
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(mat)
        set_shell_preconditioner(self._ksp.pc, precondition)
        with default_options(prefix, GMRES):
            self._ksp.setFromOptions()
        self._x, self._b = mat.createVecs()
        self._check = partial(_relative_residual, operator, precondition, comm) if is_overridden(prefix) else None

    def solve(self, b: Array, rtol: float = 1e-12, atol: float = 0.0) -> Array:
        self._ksp.setTolerances(rtol=rtol, atol=atol)
        self._b.array_w[:] = b
        self._ksp.solve(self._b, self._x)
        if not self._ksp.is_converged:
            raise LinearSolveError(self._ksp)
        x = self._x.array_r.copy()
        if self._check is not None and not self._check(x, b, atol) <= max(100 * rtol, 1e-8):
            raise ConvergenceError(f"with the given options, the linear solver -{self._ksp.prefix} does not solve")
        return x


def _relative_residual(
    operator: Operator, precondition: Operator, comm: MPI.Intracomm, x: Array, b: Array, negligible: float
) -> float:
    """The preconditioned residual, computed afresh; 0 if it is about as small as `negligible`."""
    parts = precondition(b - operator(x)), precondition(b.copy())
    residual, whole = np.sqrt(summed(comm, np.array([part @ part for part in parts])))
    return 0.0 if residual <= 100 * negligible else residual / whole


def gram_solver(gram: Matrix, fixed: Array) -> Operator:
    """The inverse of a mass-like matrix on the real or complex fields that are zero where `fixed`."""
    free, diagonal = ~fixed, gram.diagonal()
    comm = gram.mat.comm.tompi4py()
    solver = KrylovSolver(lambda x: free * (gram @ x), lambda b: b / diagonal, len(free), comm, "probe_")

    def solve(b: Array) -> Array:
        return solve(b.real) + 1j * solve(b.imag) if np.iscomplexobj(b) else solver.solve(free * b)

    return solve


def matrix_solver(mat: PETSc.Mat, prefix: str, defaults: dict[str, object]) -> Operator:
    """Set up a solver for an assembled matrix. If it breaks down, its results are NaN on all ranks."""
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(mat)
    with default_options(prefix, defaults):
        ksp.setFromOptions()
        ksp.setUp()
        ksp.setUpOnBlocks()
    x, rhs = mat.createVecs()

    def solve(b: Array) -> Array:
        rhs.array_w[:] = b
        ksp.solve(rhs, x)
        broken = ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
        return np.full_like(b, np.nan) if broken else x.array_r.copy()

    return solve


def direct_solver(mat: PETSc.Mat, prefix: str) -> Operator:
    """Sparse LU with pivoting, by the package that solves fastest at this size."""
    rows, ranks = mat.size[0], mat.comm.size
    if rows > LARGEST_SERIAL_LU:
        return matrix_solver(mat, prefix, MUMPS)
    sparse_rows = mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] < 200_000
    serial = {"pc_type": "lu", "pc_factor_mat_solver_type": "klu" if sparse_rows and rows < 3000 else "umfpack"}
    if ranks > 1:
        serial = {"pc_type": "redundant"} | {f"redundant_{name}": value for name, value in serial.items()}
    return matrix_solver(mat, prefix, {"ksp_type": "preonly", **serial})
