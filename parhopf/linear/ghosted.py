"""A rank's rows of sparse matrices as C kernels read them, and the rows of other ranks that they need."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc
from pyop2.compilation import load

from parhopf.arrays import Array

LANES = 8  # fields in one product


class Ghosted:
    """Matrices with the same columns, renumbered: this rank's own come first, and then its ghosts."""

    def __init__(self, matrices: Sequence[sparse.csr_array], own: int, comm: MPI.Intracomm, block: int = 1) -> None:
        """The matrices have global column numbers, of which this rank has `own`. Nodes have `block` rows.

        Their arrays are taken over, and changed.
        """
        starts = np.cumsum([0, *comm.allgather(own)])
        first, self.own = int(starts[comm.rank]), own
        foreign = [(matrix.indices < first) | (matrix.indices >= first + own) for matrix in matrices]
        ghosts = np.unique(
            np.concatenate([matrix.indices[mask] for matrix, mask in zip(matrices, foreign, strict=True)])
        )
        self.size, self._star = own + len(ghosts), None
        if comm.size > 1:
            owners = np.searchsorted(starts, ghosts, side="right") - 1
            self._star = PETSc.SF().create(comm)
            self._star.setGraph(own, None, np.column_stack([owners, ghosts - starts[owners]]).astype(PETSc.IntType))
        self._arrays = []
        for matrix, mask in zip(matrices, foreign, strict=True):
            strangers = own + np.searchsorted(ghosts, matrix.indices[mask])
            matrix.indices -= first
            matrix.indices[mask] = strangers
            local = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self.size))
            local.sort_indices()
            ends, columns = local.indptr.astype(np.int64), local.indices.astype(np.int32, copy=False)
            node_starts = np.repeat(np.arange(len(ends) - 1, dtype=np.int32) // block * block, np.diff(ends))
            earlier = np.zeros(len(columns) + 1, np.int32)
            np.cumsum(columns < node_starts, out=earlier[1:])
            self._arrays.append((ends, ends[:-1] + np.diff(earlier[ends]), columns, local.data))
        self.rows = [(ctypes.c_void_p * 4)(*(part.ctypes.data for part in arrays)) for arrays in self._arrays]

    def exchange(self, x: Array) -> None:
        """Fill the ghost rows of `x` from their owners."""
        if self._star is not None:
            arguments = _row_type(x.shape[1]), x[: self.own], x[self.own :], MPI.REPLACE
            self._star.bcastBegin(*arguments)
            self._star.bcastEnd(*arguments)

    def product(self, stack: Array) -> Array:
        """The first matrix, which must be square, times each field. Several share a pass and an exchange."""
        result, x = np.empty(stack.shape), np.zeros((self.size, LANES))
        for first in range(0, len(stack), LANES):
            fields, y = stack[first : first + LANES], np.zeros((self.own, LANES))
            x[: self.own, : len(fields)] = fields.T
            self.exchange(x)
            compiled_kernels(LANES // 2, 1).add_product(ctypes.c_long(self.own), self.rows[0], x.ctypes, y.ctypes)
            result[first : first + LANES] = y.T[: len(fields)]
        return result

    def diagonal_blocks(self, number: int, block: int) -> Array:
        """Those of one of the matrices, which must be square."""
        ends, _, columns, values = self._arrays[number]
        matrix = sparse.csr_array((values, columns, ends), shape=(self.own, self.size))
        blocks = np.zeros((self.own // block, block, block))
        for offset in range(1 - block, block) if self.own else ():
            diagonal = np.pad(matrix.diagonal(offset), (max(-offset, 0), block))[: self.own].reshape(-1, block)
            rows = np.arange(max(-offset, 0), min(block - offset, block))
            blocks[:, rows, rows + offset] = diagonal[:, rows]
        return blocks


@cache
def compiled_kernels(width: int, block: int) -> ctypes.CDLL:
    """Those of shifted.c, compiled for this machine and cached with Firedrake's."""
    code = f"#define WIDTH {width}\n#define BLOCK {block}\n" + (files("parhopf.linear") / "shifted.c").read_text()
    return load(code, "c", comm=MPI.COMM_SELF)


@cache
def _row_type(length: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(length).Commit()
