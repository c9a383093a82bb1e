"""PETSc matrices that act on NumPy arrays of locally owned entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.ghosted import Ghosted

Operator = Callable[[Array], Array]


class Matrix:
    """A square, assembled, distributed matrix."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self._x, self._y = mat.createVecs()

    @classmethod
    def from_rows(cls, rows: sparse.csr_array, comm: MPI.Intracomm, block_size: int = 1) -> Matrix:
        """From this rank's rows, with global column numbers."""
        sizes = (rows.shape[0], rows.shape[1])
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return cls(PETSc.Mat().createAIJ((sizes, sizes), bsize=block_size, csr=csr, comm=comm))

    def __matmul__(self, x: Array) -> Array:
        """Multiply a real or complex field, or each row of a stack of fields."""
        if np.iscomplexobj(x):
            return self @ x.real + 1j * (self @ x.imag)
        product = np.empty(x.shape)
        for field, result in zip(np.atleast_2d(x), np.atleast_2d(product), strict=True):
            self.multiply(field, result)
        return product

    def multiply(self, field: Array, result: Array) -> None:
        """The product with one real field, in place."""
        self._x.setArray(field)
        self.mat.mult(self._x, self._y)
        result[:] = self._y.array_r

    def rows(self) -> sparse.csr_array:
        """This rank's rows, with global column numbers."""
        starts, columns, values = self.mat.getValuesCSR()
        return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, self.mat.size[1]))

    def gathered(self) -> sparse.csr_array | None:
        """The whole matrix on the first rank, for dense methods on small problems."""
        if self.mat.comm.size == 1:
            return self.rows()
        pieces = self.mat.comm.tompi4py().gather(self.rows())
        return sparse.vstack(pieces, format="csr") if pieces else None

    def diagonal(self) -> Array:
        self.mat.getDiagonal(self._y)
        return self._y.array_r.copy()

    def absolute(self) -> Matrix:
        """The matrix of the entries' moduli."""
        return Matrix.from_rows(abs(self.rows()), self.mat.comm.tompi4py())

    def scale(self, rows: Array, columns: Array) -> None:
        """Multiply each row and each column by its factor, in place."""
        self._y.array_w[:] = rows
        self._x.array_w[:] = columns
        self.mat.diagonalScale(self._y, self._x)

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        """The same for a copy."""
        copy = type(self)(self.mat.copy())
        copy.scale(rows, columns)
        return copy

    def transposed(self) -> Matrix:
        # PETSc transposes a parallel block matrix without preallocation, in quadratic time.
        mat = self.mat.convert("aij", PETSc.Mat()) if self.mat.getType() == "mpibaij" else self.mat
        return type(self)(mat.transpose(PETSc.Mat()))

    def unblocked(self) -> Matrix:
        """The same matrix without the zeros inside its blocks: faster where components do not couple."""
        rows = self.rows()
        rows.eliminate_zeros()
        return ConstantMatrix.from_rows(rows, self.mat.comm.tompi4py())


class ConstantMatrix(Matrix):
    """One whose entries never change once it is in use, so that it can keep a copy for products with many fields."""

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 1 or len(x) < 3 or np.iscomplexobj(x):
            return super().__matmul__(x)
        return self._ghosted.product(x)

    @cached_property
    def _ghosted(self) -> Ghosted:
        return Ghosted([self.rows()], self.mat.local_size[0], self.mat.comm.tompi4py())


def weighted_sum(weights: Array, matrices: Sequence[Matrix], like: Matrix, comm: MPI.Intracomm) -> Matrix:
    """Sum this group's matrices, of one pattern and the shape of `like`; then sum over the groups in `comm`."""
    total = sparse.csr_array((like.mat.local_size[0], like.mat.size[1]))
    if matrices:
        mat = matrices[0].mat.duplicate()
        for weight, matrix in zip(weights, matrices, strict=True):
            mat.axpy(weight, matrix.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        total = Matrix(mat).rows()
        mat.destroy()
        total.eliminate_zeros()
    return Matrix.from_rows(comm.allreduce(total) if comm.size > 1 else total, like.mat.comm.tompi4py())


def as_pairs(x: Array) -> Array:
    """Complex entries as alternating real and imaginary parts, the form in which PETSc gets them."""
    return np.ascontiguousarray(x, dtype=complex).view(float)


def on_pairs(operator: Operator) -> Operator:
    """An operator on complex arrays as one on real arrays."""
    return lambda x: as_pairs(operator(x.view(complex)))


def on_complex(operator: Operator) -> Operator:
    """The inverse of `on_pairs`."""
    return lambda x: operator(as_pairs(x)).view(complex)


@dataclass
class _Action:
    operator: Operator

    def mult(self, _: PETSc.Mat | PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.operator(x.array_r)

    apply = mult


def shell_matrix(operator: Operator, local_size: int, comm: MPI.Intracomm) -> PETSc.Mat:
    """A PETSc matrix known only by its action."""
    sizes = (local_size, PETSc.DECIDE)
    mat = PETSc.Mat().createPython((sizes, sizes), _Action(operator), comm=comm)
    mat.setUp()
    return mat


def set_shell_preconditioner(pc: PETSc.PC, operator: Operator) -> None:
    """Make `pc` apply `operator`."""
    pc.setType(PETSc.PC.Type.PYTHON)
    pc.setPythonContext(_Action(operator))
