"""PETSc matrices that act on NumPy arrays of locally owned entries."""

from __future__ import annotations

import copy
import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.kernels.rows import NodeRows
from parhopf.parallel import summed

Operator = Callable[[Array], Array]


class Matrix:
    """An assembled, distributed matrix. Some methods need a square one."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self._x, self._y = mat.createVecs()

    @classmethod
    def from_rows(cls, rows: sparse.csr_array, comm: MPI.Intracomm, block_size: int = 1) -> Matrix:
        """From this rank's rows, with global column numbers."""
        return cls.from_block(rows, rows.shape[0], comm, block_size)

    @classmethod
    def from_block(cls, rows: sparse.csr_array, own_columns: int, comm: MPI.Intracomm, block_size: int = 1) -> Matrix:
        """The same for a matrix that need not be square."""
        sizes = ((rows.shape[0], PETSc.DECIDE), (own_columns, rows.shape[1]))
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return cls(PETSc.Mat().createAIJ(sizes, bsize=block_size, csr=csr, comm=comm))

    @property
    def comm(self) -> MPI.Intracomm:
        return self.mat.comm.tompi4py()

    @property
    def shape(self) -> tuple[int, int]:
        """Of this rank's rows."""
        return self.mat.local_size[0], self.mat.size[1]

    @property
    def first_row(self) -> int:
        return self.mat.owner_range[0]

    @property
    def entries(self) -> int:
        """How many this rank stores."""
        return int(self.mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def __matmul__(self, x: Array) -> Array:
        """Multiply a real or complex field, or each row of a stack of fields."""
        if np.iscomplexobj(x):
            return self @ x.real + 1j * (self @ x.imag)
        product = np.empty((*x.shape[:-1], self.shape[0]))
        for row, result in zip(np.atleast_2d(x), np.atleast_2d(product), strict=True):
            self.multiply(row, result)
        return product

    def multiply(self, x: Array, result: Array) -> None:
        """The product with one real field, in place."""
        self._x.setArray(x)
        self.mat.mult(self._x, self._y)
        result[:] = self._y.array_r

    def rows(self) -> sparse.csr_array:
        """This rank's rows, with global column numbers."""
        starts, columns, values = self.mat.getValuesCSR()
        return sparse.csr_array((values, columns, starts), shape=self.shape)

    def shares(self, takers: Sequence[Array]) -> list[sparse.csr_array]:
        """For each set of this rank's unknowns, what it contributes to a product: its rows."""
        rows = self.rows()
        return [rows if len(own) == self.shape[0] else rows[own] for own in takers]

    def gathered(self) -> sparse.csr_array | None:
        """The whole matrix on the first rank, for dense methods on small problems."""
        if self.comm.size == 1:
            return self.rows()
        pieces = self.comm.gather(self.rows())
        if pieces is None:
            return None
        return sparse.vstack(pieces, format="csr")

    def diagonal(self) -> Array:
        self.mat.getDiagonal(self._y)
        return self._y.array_r.copy()

    def absolute(self) -> Matrix:
        """The matrix of the entries' moduli."""
        return ConstantMatrix.from_rows(abs(self.rows()), self.comm)

    def row_sums(self) -> Array:
        """Of the entries' moduli."""
        rows = self.rows()
        np.abs(rows.data, out=rows.data)
        return rows.sum(axis=1)

    def scale(self, rows: Array, columns: Array) -> None:
        """Multiply each row and each column by its factor, in place."""
        self._y.array_w[:] = rows
        self._x.array_w[:] = columns
        self.mat.diagonalScale(self._y, self._x)

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        """The same for a copy."""
        duplicate = self.copy()
        duplicate.scale(rows, columns)
        return duplicate

    def copy(self) -> Matrix:
        return type(self)(self.mat.copy())

    def transposed(self) -> Matrix:
        mat = self.mat
        # PETSc transposes a parallel block matrix without preallocation, in quadratic time.
        if mat.getType() == "mpibaij":
            mat = mat.convert("aij", PETSc.Mat())
        return type(self)(mat.transpose(PETSc.Mat()))

    def unblocked(self) -> Matrix:
        """The same matrix without the zeros inside its blocks: faster where components do not couple."""
        rows = self.rows()
        rows.eliminate_zeros()
        return ConstantMatrix.from_rows(rows, self.comm, self.mat.block_size)

    def sum_like(self, weights: Array, matrices: Sequence[Matrix], groups: MPI.Intracomm) -> Matrix:
        """Sum this group's matrices, of one pattern and this one's shape; then sum over the groups."""
        total = sparse.csr_array(self.shape)
        if matrices:
            mat = matrices[0].mat.duplicate()
            for weight, matrix in zip(weights, matrices, strict=True):
                mat.axpy(weight, matrix.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            total = Matrix(mat).rows()
            mat.destroy()
            total.eliminate_zeros()
        if groups.size > 1:
            total = groups.allreduce(total)
        return Matrix.from_rows(total, self.comm)


class ConstantMatrix(Matrix):
    """One whose entries never change once it is in use, so that it can keep a copy for products with many fields."""

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 1 or len(x) < 3 or np.iscomplexobj(x):
            return super().__matmul__(x)
        return self._node_rows.product(x)

    @cached_property
    def _node_rows(self) -> NodeRows:
        return NodeRows(self.rows(), self.mat.local_size[0], self.comm, self.mat.block_size)


class MatrixPool:
    """Lets new matrices take the memory of earlier ones, but only when nothing refers to those any more."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._matrices: list[Matrix] = []
        self._loans: list[weakref.ref[Matrix]] = []

    def __len__(self) -> int:
        return len(self._matrices)

    def lend(self, matrices: Sequence[Matrix]) -> list[Matrix]:
        """Take these in place of the earlier ones, and return the handles by which to use them."""
        self._matrices = list(matrices)
        handles = [copy.copy(matrix) for matrix in matrices]
        self._loans = [weakref.ref(handle) for handle in handles]
        return handles

    def reclaim(self) -> list[Matrix]:
        """The matrices that may be overwritten: all if no rank holds a handle, and otherwise none."""
        in_use = sum(loan() is not None for loan in self._loans)
        matrices = self._matrices
        self._matrices = []
        if summed(self._comm, in_use):
            return []
        return matrices


@dataclass(frozen=True)
class RealForm:
    """The way in which PETSc, which is real, gets complex arrays."""

    to_real: Operator
    to_complex: Operator


def as_pairs(x: Array) -> Array:
    """Complex entries as alternating real and imaginary parts."""
    return np.ascontiguousarray(x, dtype=complex).view(float)


PAIRS = RealForm(as_pairs, lambda x: x.view(complex))


def on_pairs(operator: Operator) -> Operator:
    """An operator on complex arrays as one on real arrays."""
    return lambda x: as_pairs(operator(x.view(complex)))


def on_complex(operator: Operator) -> Operator:
    """The inverse of `on_pairs`."""
    return lambda x: operator(as_pairs(x)).view(complex)


@dataclass
class Action:
    """The Python context of a PETSc matrix or preconditioner. The operator sees PETSc's memory in this shape."""

    shape: tuple[int, ...]
    operator: Operator = np.copy
    describe: Callable[[PETSc.Viewer], None] | None = None
    image_shape: tuple[int, ...] | None = None  # if it differs

    def mult(self, _: PETSc.Mat | PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w.reshape(self.image_shape or self.shape)[:] = self.operator(x.array_r.reshape(self.shape))

    apply = mult

    def view(self, _: PETSc.Mat | PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self.describe is not None:
            self.describe(viewer)

    def as_matrix(self, comm: MPI.Intracomm, block_size: int = 1) -> PETSc.Mat:
        sizes = [(math.prod(shape), PETSc.DECIDE) for shape in (self.image_shape or self.shape, self.shape)]
        mat = PETSc.Mat().create(comm)
        mat.setSizes(sizes, block_size)
        mat.setType(PETSc.Mat.Type.PYTHON)
        mat.setPythonContext(self)
        mat.setUp()
        return mat


def set_python_preconditioner(pc: PETSc.PC, context: object) -> None:
    pc.setType(PETSc.PC.Type.PYTHON)
    pc.setPythonContext(context)
