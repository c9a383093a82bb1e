"""A large block L with a few dense columns C and rows Yᵀ, as a PETSc MatNest.

    [ L   C ] [ x ]   [ f ]
    [ Yᵀ  E ] [ y ] = [ g ]

L may be singular where the whole is not, so GMRES runs on the whole and only the preconditioner is split: a Schur
fieldsplit with a regular P ≈ L, and the dense complement E - Yᵀ P⁻¹ C. Bordering is reviewed in Govaerts,
Numerical Methods for Bifurcations of Dynamical Equilibria (2000).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.failures import DeferredFailure
from parhopf.linear.matrix import Action, Operator, RealForm, set_python_preconditioner
from parhopf.linear.options import default_options
from parhopf.linear.solvers.krylov import GMRES, LinearSolveError, aim_gmres, late_restart
from parhopf.linear.vectors import BlockLayout, BlockVector
from parhopf.parallel import summed

# With the explicit Schur complement PETSc keeps P⁻¹ C, so that an iteration takes one solve with the block.
SCHUR = GMRES | {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "full",
    "fieldsplit_slices_ksp_type": "preonly",
    "fieldsplit_border_ksp_type": "preonly",
    "fieldsplit_border_pc_type": "none",
}
LEAST_SINGULAR_VALUE = 1e-5  # of the Schur complement, relative to the size of the rows


@dataclass(frozen=True)
class Border:
    """C, Yᵀ and E. Each column and each row has the shape of the block's unknowns."""

    columns: Sequence[Array] = ()
    rows: Sequence[Array] = ()
    corner: Array = field(default_factory=lambda: np.empty((0, 0)))

    def transposed(self) -> Border:
        return Border(self.rows, self.columns, self.corner.T)

    def with_rows(self, *rows: BlockVector) -> Border:
        """Each has a scalar for each column."""
        corner = np.vstack([self.corner, *(row.border for row in rows)])
        return Border(self.columns, [*self.rows, *(row.fields for row in rows)], corner)

    def with_columns(self, *columns: BlockVector) -> Border:
        """Each has a scalar for each row."""
        return self.transposed().with_rows(*columns).transposed()

    def selected(self, rows: Sequence[int], columns: Sequence[int]) -> Border:
        corner = self.corner[np.ix_(rows, columns)]
        return Border([self.columns[k] for k in columns], [self.rows[k] for k in rows], corner)


@dataclass(frozen=True)
class BorderedMatrix:
    """A real block, known by its action, with a square border.

    Attributes
    ----------
    form
        How the block stands for a complex matrix, if it does.
    """

    comm: MPI.Intracomm
    block: Operator
    border: Border
    block_size: int = 1
    form: RealForm | None = None

    def __matmul__(self, x: BlockVector) -> BlockVector:
        border = self.border
        fields = self.block(x.fields) + sum(y * column for y, column in zip(x.border, border.columns, strict=True))
        below = summed(self.comm, np.array([np.vdot(row, x.fields) for row in border.rows], float))
        return BlockVector(fields, below + border.corner @ x.border)

    def solve(self, rhs: BlockVector, precondition: Operator, prefix: str, rtol: float) -> BlockVector:
        """With an approximate inverse of the block, and the PETSc options under a prefix."""
        layout = BlockLayout(self.comm, rhs.fields.shape, len(rhs.border), self.block_size)
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(prefix)
        solver = BorderedSolver(layout, np.ones(layout.border), ksp)
        try:
            solver.set_matrix(self.block, precondition, self.border)
            return solver.solve(rhs, rtol)
        finally:
            solver.release()


class BorderedSolver:
    """The nest and the KSP for a series of bordered matrices of one layout.

    Parameters
    ----------
    scales
        The size of each scalar unknown, relative to an entry of the fields. PETSc's vectors hold the scalars so
        weighted that each counts in a norm as much as all the fields together.

    Attributes
    ----------
    failure
        Of the block or its preconditioner. Whoever has PETSc apply them does so within `failure.raised_after()`.
    """

    def __init__(self, layout: BlockLayout, scales: Array, ksp: PETSc.KSP) -> None:
        self.layout = layout
        self.ksp = ksp
        self.failure = DeferredFailure()
        self._weights = math.sqrt(layout.size) / scales
        self._block = Action(layout.shape)
        self._preconditioner = Action(layout.shape)
        self._complement = _ComplementSolver(layout.border)
        self._is_configured = False

        block_sizes = (layout.local_size, layout.size)
        border_sizes = (layout.owned_border, layout.border)
        self._columns = _dense(block_sizes, border_sizes, layout)
        self._rows = _dense(block_sizes, border_sizes, layout)
        self._corner = _dense(border_sizes, border_sizes, replace(layout, block_size=1))
        blocks = [
            [self._block.as_matrix(layout.comm, layout.block_size), self._columns],
            [PETSc.Mat().createTranspose(self._rows), self._corner],
        ]
        self.nest = PETSc.Mat().createNest(blocks, comm=layout.comm)
        self.nest.setNestVecType(PETSc.Vec.Type.NEST)
        self._splits = self.nest.getNestISs()[0]

    def set_matrix(self, block: Operator, precondition: Operator, border: Border) -> None:
        """Take a new matrix, and renew the Schur complement."""
        self._block.operator = self.failure.guarded(block)
        self._preconditioner.operator = self.failure.guarded(precondition)
        columns = self._columns.getDenseArray()
        rows = self._rows.getDenseArray()
        for k, weight in enumerate(self._weights):
            np.divide(border.columns[k].reshape(-1), weight, out=columns[:, k])
            rows[:, k] = border.rows[k].reshape(-1)
        corner = border.corner / self._weights
        self._corner.getDenseArray()[:] = corner[: self.layout.owned_border]
        squares = summed(self.layout.comm, np.einsum("ik,ik->k", rows, rows)) + np.sum(corner**2, axis=1)
        self._complement.renew(np.sqrt(np.where(squares > 0, squares, 1.0)))
        for mat in self._columns, self._rows, self._corner, self.nest:
            mat.assemble()
        self._set_up()

    def set_identity(self) -> None:
        """A stand-in for a matrix that could not be made."""
        zeros = [np.zeros(self.layout.shape)] * self.layout.border
        self.set_matrix(np.copy, np.copy, Border(zeros, zeros, np.diag(self._weights)))

    def release(self) -> None:
        """Let go of the block and its preconditioner, so that the next ones can take their memory."""
        self._block.operator = np.copy
        self._preconditioner.operator = np.copy

    def describe_preconditioner(self, view: Callable[[PETSc.Viewer], None]) -> None:
        """Say what -ksp_view shows for the block's preconditioner."""
        self._preconditioner.describe = view

    def equations_nest(self, values: BlockVector) -> PETSc.Vec:
        """A residual or a right-hand side for PETSc."""
        contiguous = BlockVector(np.ascontiguousarray(values.fields, float), values.border.astype(float))
        return self.layout.nest(contiguous, self._splits)

    def unknowns_nest(self, x: BlockVector) -> PETSc.Vec:
        """Unknowns for PETSc. What it writes to their fields, it writes to those of x."""
        return self.layout.nest(BlockVector(x.fields, x.border * self._weights), self._splits)

    def unknowns(self, nest: PETSc.Vec) -> BlockVector:
        """The inverse of `unknowns_nest`; the fields remain PETSc's."""
        weighted = self.layout.view(nest)
        return BlockVector(weighted.fields, weighted.border / self._weights)

    def solve(self, rhs: BlockVector, rtol: float, guess: BlockVector | None = None) -> BlockVector:
        x = self.layout.zeros() if guess is None else guess.copy()
        solution = self.unknowns_nest(x)
        self.ksp.setInitialGuessNonzero(guess is not None)
        aim_gmres(self.ksp, rtol)
        with self.failure.raised_after():
            self.ksp.solve(self.equations_nest(rhs), solution)
            self.ksp.setInitialGuessNonzero(False)
        if not self.ksp.is_converged:
            raise LinearSolveError(self.ksp)
        return BlockVector(x.fields, self.unknowns(solution).border)

    def product(self, nest: PETSc.Vec) -> BlockVector:
        """The matrix times unknowns."""
        image = self.layout.zeros()
        result = self.equations_nest(image)
        with self.failure.raised_after():
            self.nest.mult(nest, result)
        return BlockVector(image.fields, self.layout.view(result).border)

    def error_estimate(self, rhs: BlockVector, solution: BlockVector) -> BlockVector:
        """The preconditioned residual. Where the matrix is nearly singular, it is far larger than the residual."""
        residual = rhs - self.product(self.unknowns_nest(solution))
        error = self.layout.zeros()
        result = self.unknowns_nest(error)
        with self.failure.raised_after():
            self.ksp.pc.apply(self.equations_nest(residual), result)
        return BlockVector(error.fields, self.unknowns(result).border)

    def _set_up(self) -> None:
        ksp = self.ksp
        ksp.setOperators(self.nest)
        ksp.pc.setReusePreconditioner(False)
        has_own_border_solver = PETSc.Options(ksp.prefix).hasName("fieldsplit_border_pc_type")
        with default_options(ksp.prefix, SCHUR | late_restart(self.layout.size, self.layout.comm)):
            if not self._is_configured:
                ksp.pc.setType(PETSc.PC.Type.FIELDSPLIT)
                ksp.pc.setFieldSplitIS(("slices", self._splits[0]), ("border", self._splits[1]))
                ksp.setFromOptions()
            ksp.setUp()
        if not self._is_configured and ksp.pc.getType() == PETSc.PC.Type.FIELDSPLIT:
            slices, border = ksp.pc.getFieldSplitSubKSP()
            set_python_preconditioner(slices.pc, self._preconditioner)
            if not has_own_border_solver:
                set_python_preconditioner(border.pc, self._complement)
        ksp.pc.setReusePreconditioner(True)
        self._is_configured = True


class _ComplementSolver:
    """Inverts the Schur complement, which the first rank holds, by its singular values.

    A preconditioner with more symmetry than the problem can make it singular, as on leaving a period doubling.
    Those directions are left for GMRES to find.

    The factors are applied one by one, which is backward stable. An explicit inverse is not, and a nearly singular
    block would magnify its rounding errors a second time; see Higham, Accuracy and Stability of Numerical
    Algorithms (2002), section 14.1.
    """

    def __init__(self, border: int) -> None:
        self.renew(np.ones(border))

    def renew(self, row_sizes: Array) -> None:
        """For a new complement, whose rows are measured by these sizes."""
        self._row_sizes = row_sizes
        self._factors: tuple[Array, Array, Array] | None = None

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._factors is None:
            self._factors = self._factored(pc.getOperators()[1].getDenseArray(readonly=True))
        left, values, right = self._factors
        # All ranks must write, or PETSc would count the vector's changes differently on each.
        x.array_w[:] = right.T @ (left.T @ (b.array_r / self._row_sizes[: b.local_size]) / values)

    def _factored(self, complement: Array) -> tuple[Array, Array, Array]:
        size = len(complement)
        if not (size and np.isfinite(complement).all()):
            return np.eye(size), np.full(size, np.nan), np.eye(size)
        left, values, right = np.linalg.svd(complement / self._row_sizes[:, None])
        return left, np.where(values > LEAST_SINGULAR_VALUE, values, 1.0), right


def _dense(rows: tuple[int, int], columns: tuple[int, int], layout: BlockLayout) -> PETSc.Mat:
    mat = PETSc.Mat().createDense((rows, columns), bsize=(layout.block_size, 1), comm=layout.comm)
    mat.setUp()
    mat.assemble()
    return mat
