"""The matrices of a problem with a few unknowns that are numbers, and may couple to the whole field.

    [ F   Cᵀ ] [ x ]
    [ R   E  ] [ y ]

The numbers y come last on the last rank. Each rank holds its own columns of C and R, so a product takes one short
sum over the ranks, where a dense row in a PETSc matrix would gather the field.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed


def holds_numbers(comm: MPI.Intracomm) -> bool:
    """Is this the rank that does?"""
    return comm.rank == comm.size - 1


class NonlocalMatrix(Matrix):
    """It has no PETSc matrix of its own.

    Attributes
    ----------
    field, to_field, from_field, corner
        F, C, R and E. Every rank has all of E.
    """

    def __init__(self, field: Matrix, to_field: Array, from_field: Array, corner: Array) -> None:
        self.field = field
        self.to_field = to_field
        self.from_field = from_field
        self.corner = corner

    @property
    def comm(self) -> MPI.Intracomm:
        return self.field.comm

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.field.shape
        return rows + len(self.corner) * holds_numbers(self.comm), columns + len(self.corner)

    @property
    def first_row(self) -> int:
        return self.field.first_row

    @property
    def entries(self) -> int:
        return self.field.entries + self.to_field.size + self.from_field.size

    def split(self, x: Array) -> tuple[Array, Array]:
        """This rank's part of the field, and the numbers; they are zero on all ranks but one."""
        size = self.field.shape[0]
        numbers = np.zeros((*x.shape[:-1], len(self.corner)), x.dtype)
        if holds_numbers(self.comm):
            numbers[:] = x[..., size:]
        return x[..., :size], numbers

    def joined(self, field: Array, numbers: Array) -> Array:
        if holds_numbers(self.comm):
            return np.concatenate([field, numbers], axis=-1)
        return field

    def __matmul__(self, x: Array) -> Array:
        field, numbers = self.split(x)
        numbers, below = summed(self.comm, np.array([numbers, field @ self.from_field.T]))
        return self.joined(self.field @ field + numbers @ self.to_field, below + numbers @ self.corner.T)

    def multiply(self, x: Array, result: Array) -> None:
        result[:] = self @ x

    def rows(self) -> sparse.csr_array:
        """This brings the nonzero entries of R to one rank, which only a direct solver should ask for."""
        upper = sparse.hstack([self.field.rows(), sparse.csr_array(self.to_field.T)], format="csr")
        pieces = self.comm.gather(sparse.csr_array(self.from_field), self.comm.size - 1)
        if pieces is None:
            return upper
        return sparse.vstack([upper, sparse.hstack([*pieces, sparse.csr_array(self.corner)])], format="csr")

    def shares(self, takers: Sequence[Array]) -> list[sparse.csr_array]:
        """A set's rows of F and C, and then its columns of R and E. The pattern does not depend on the values."""
        count = len(self.corner)
        in_field = [own[own < self.field.shape[0]] for own in takers]
        shares = []
        for own, nodes, field in zip(takers, in_field, self.field.shares(in_field), strict=True):
            upper = sparse.hstack([field, _dense_rows(self.to_field.T[nodes], np.arange(count), count)], format="csr")
            entries = self.from_field[:, nodes]
            if len(nodes) < len(own):
                entries = np.hstack([entries, self.corner])
            lower = _dense_rows(entries, self.first_row + own, self.shape[1])
            shares.append(sparse.vstack([upper, lower], format="csr"))
        return shares

    def diagonal(self) -> Array:
        return self.joined(self.field.diagonal(), self.corner.diagonal())

    def absolute(self) -> Matrix:
        return NonlocalMatrix(self.field.absolute(), abs(self.to_field), abs(self.from_field), abs(self.corner))

    def row_sums(self) -> Array:
        below = summed(self.comm, abs(self.from_field).sum(axis=1)) + abs(self.corner).sum(axis=1)
        return self.joined(self.field.row_sums() + abs(self.to_field).sum(axis=0), below)

    def scale(self, rows: Array, columns: Array) -> None:
        (field_rows, field_columns), numbers = self.split(np.array([rows, columns]))
        number_rows, number_columns = summed(self.comm, numbers)
        self.field.scale(field_rows, field_columns)
        self.to_field = self.to_field * np.outer(number_columns, field_rows)
        self.from_field = self.from_field * np.outer(number_rows, field_columns)
        self.corner = self.corner * np.outer(number_rows, number_columns)

    def copy(self) -> Matrix:
        return NonlocalMatrix(self.field.copy(), self.to_field, self.from_field, self.corner)

    def transposed(self) -> Matrix:
        return NonlocalMatrix(self.field.transposed(), self.from_field, self.to_field, self.corner.T)

    def unblocked(self) -> Matrix:
        return NonlocalMatrix(self.field.unblocked(), self.to_field, self.from_field, self.corner)

    def sum_like(self, weights: Array, matrices: Sequence[Matrix], groups: MPI.Intracomm) -> Matrix:
        terms = [matrix for matrix in matrices if isinstance(matrix, NonlocalMatrix)]

        def total(name: str) -> Array:
            own = np.zeros_like(getattr(self, name))
            for weight, term in zip(weights, terms, strict=True):
                own += weight * getattr(term, name)
            return summed(groups, own)

        field = self.field.sum_like(weights, [term.field for term in terms], groups)
        return NonlocalMatrix(field, total("to_field"), total("from_field"), total("corner"))


def _dense_rows(entries: Array, columns: Array, width: int) -> sparse.csr_array:
    """With the same columns in each row, even where the entry is zero."""
    count = len(entries)
    starts = len(columns) * np.arange(count + 1)
    return sparse.csr_array((entries.ravel(), np.tile(columns, count), starts), (count, width))
