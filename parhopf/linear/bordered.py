"""A large block with a few dense rows and columns, as a PETSc MatNest with a Schur fieldsplit.

A bordered array holds this rank's part of the block's unknowns and then the border's scalars,
which every rank has a copy of.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.krylov import GMRES, LinearSolveError
from parhopf.linear.matrix import Operator, set_shell_preconditioner, shell_matrix
from parhopf.linear.options import default_options
from parhopf.parallel import summed

# The block may be singular, so GMRES runs on the whole system and only the preconditioner is split.
# With the explicit Schur complement PETSc keeps the preconditioned columns: one block solve an iteration.
SCHUR = GMRES | {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "full",
    "fieldsplit_slices_ksp_type": "preonly",
    "fieldsplit_border_ksp_type": "preonly",
    "fieldsplit_border_pc_type": "none",
}


@dataclass(frozen=True)
class BorderedShape:
    """How bordered arrays are spread over ranks."""

    comm: MPI.Intracomm
    size: int  # of this rank's part of the block
    border: int

    def dot(self, x: Array, y: Array) -> float:
        n = self.size
        return float(summed(self.comm, x[:n] @ y[:n]) + x[n:] @ y[n:])

    def unit(self, scalar: int = -1) -> Array:
        """The array that is 1 in one scalar, counted from the end, and 0 elsewhere."""
        x = np.zeros(self.size + self.border)
        x[scalar] = 1.0
        return x


class DenseSolve:
    """Inverts the Schur complement, which the first rank holds.

    A preconditioner with more symmetry than the problem can make it singular, as on leaving a
    period doubling. Those directions are left for GMRES to find.
    """

    def __init__(self, border: int) -> None:
        self.row_sizes = np.ones(border)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        complement = pc.getOperators()[1].getDenseArray(readonly=True)
        if not (b.local_size and np.isfinite(complement).all()):
            x.array_w[:] = np.nan
            return
        left, values, right = np.linalg.svd(complement / self.row_sizes[:, None])
        x.array_w[:] = right.T @ (left.T @ (b.array_r / self.row_sizes) / np.where(values > 1e-5, values, 1.0))


class BorderedSystem:
    """The PETSc side of a bordered matrix: its nest, its vectors and its linear solver.

    Parameters
    ----------
    scales
        Sizes of the scalars relative to one entry of the block's unknowns. PETSc's vectors hold the
        scalars so weighted that its norms give them their due.
    """

    def __init__(self, shape: BorderedShape, scales: Array, ksp: PETSc.KSP) -> None:
        self.shape, self.ksp = shape, ksp
        comm, size = shape.comm, shape.size
        self._weights = np.sqrt(summed(comm, size)) / scales
        self._owned = shape.border if comm.rank == 0 else 0
        block, border = (size, PETSc.DECIDE), (self._owned, shape.border)
        self._columns, self._rows, self._corner = (
            PETSc.Mat().createDense(sizes, comm=comm) for sizes in [(block, border)] * 2 + [(border, border)]
        )
        for dense in self._columns, self._rows, self._corner:
            dense.setUp()
            dense.assemble()
        # The callbacks hold this list and not the object, which can then be freed at once.
        operators: list[Operator] = []
        self._operators = operators
        slices = shell_matrix(lambda x: operators[0](x), size, comm)
        rows = PETSc.Mat().createTranspose(self._rows)
        self.nest = PETSc.Mat().createNest([[slices, self._columns], [rows, self._corner]], comm=comm)
        self._dense_solve, self._configured = DenseSolve(shape.border), False

    def set_matrix(self, block: Operator, precondition: Operator, columns: Array, rows: Array) -> None:
        """Give the block's action, one column per scalar, and the border's rows as bordered arrays."""
        n = self.shape.size
        self._operators[:] = block, precondition
        np.divide(columns.T, self._weights, out=self._columns.getDenseArray())
        self._rows.getDenseArray()[:] = rows[:, :n].T
        self._corner.getDenseArray()[:] = (rows[:, n:] / self._weights)[: self._owned]
        squares = summed(self.shape.comm, np.sum(rows[:, :n] ** 2, axis=1)) + np.sum(
            (rows[:, n:] / self._weights) ** 2, axis=1
        )
        self._dense_solve.row_sizes = np.sqrt(np.where(squares > 0, squares, 1.0))
        for mat in self._columns, self._rows, self._corner, self.nest:
            mat.assemble()

    def release(self) -> None:
        """Let go of the block and its preconditioner, so that the next ones can take their memory."""
        self._operators.clear()

    def set_up(self) -> None:
        """Recompute the Schur complement for the present matrix and preconditioner."""
        ksp, operators = self.ksp, self._operators
        ksp.setOperators(self.nest)
        ksp.pc.setReusePreconditioner(False)
        with default_options(ksp.prefix, SCHUR):
            if not self._configured:
                ksp.pc.setType(PETSc.PC.Type.FIELDSPLIT)
                ksp.pc.setFieldSplitIS(*zip(("slices", "border"), self.nest.getNestISs()[0], strict=True))
                ksp.setFromOptions()
            ksp.setUp()
            if not self._configured and ksp.pc.getType() == PETSc.PC.Type.FIELDSPLIT:
                slices, border = ksp.pc.getFieldSplitSubKSP()
                set_shell_preconditioner(slices.pc, lambda b: operators[1](b))
                border.pc.setType(PETSc.PC.Type.PYTHON)
                border.pc.setPythonContext(self._dense_solve)
        ksp.pc.setReusePreconditioner(True)
        self._configured = True

    def vector(self) -> PETSc.Vec:
        """A block vector: this rank's slices one after another, and on the first rank the border."""
        return PETSc.Vec().createMPI((self.shape.size + self._owned, PETSc.DECIDE), comm=self.shape.comm)

    def put_equations(self, values: Array, vec: PETSc.Vec) -> None:
        vec.array_w[:] = values[: self.shape.size + self._owned]

    def put_unknowns(self, x: Array, vec: PETSc.Vec) -> None:
        n = self.shape.size
        self.put_equations(np.concatenate([x[:n], x[n:] * self._weights]), vec)

    def unknowns(self, vec: PETSc.Vec) -> Array:
        n, local = self.shape.size, vec.array_r
        return np.concatenate([local[:n], self.shape.comm.bcast(local[n:]) / self._weights])

    def solve(self, rhs: Array, rtol: float, guess: Array | None = None) -> Array:
        b, x = self.vector(), self.vector()
        self.put_equations(rhs, b)
        if guess is not None:
            self.put_unknowns(guess, x)
        self.ksp.setInitialGuessNonzero(guess is not None)
        self.ksp.setTolerances(rtol=rtol, atol=0.0)
        self.ksp.solve(b, x)
        self.ksp.setInitialGuessNonzero(False)
        if not self.ksp.is_converged:
            raise LinearSolveError(self.ksp)
        return self.unknowns(x)

    def error_estimate(self, rhs: Array, solution: Array) -> Array:
        """The preconditioned residual. Where the matrix is nearly singular, it is far larger than the residual."""
        residual, x, work = self.vector(), self.vector(), self.vector()
        self.put_equations(rhs, residual)
        self.put_unknowns(solution, x)
        self.nest.mult(x, work)
        residual.axpy(-1.0, work)
        self.ksp.pc.apply(residual, work)
        return self.unknowns(work)


def bordered_solver(
    comm: MPI.Intracomm,
    block: Operator,
    precondition: Operator,
    columns: Array,
    rows: Array,
    prefix: str,
    corner: Array | float = 0.0,
) -> BorderedSystem:
    """A solver for one bordered matrix; `rows` has the shape of `columns`."""
    border, size = columns.shape
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    system = BorderedSystem(BorderedShape(comm, size, border), np.ones(border), ksp)
    system.set_matrix(block, precondition, columns, np.hstack([rows, np.broadcast_to(corner, (border, border))]))
    system.set_up()
    return system
