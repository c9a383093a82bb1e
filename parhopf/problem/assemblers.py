"""Forms compiled once, with their assemblers and tensors kept for every later evaluation."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
import ufl
from firedrake.assemble import FormAssembler, get_assembler
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.fields import to_array


def vanishes(form: ufl.BaseForm) -> bool:
    """Is this form, typically a derivative, zero by its structure?"""
    expanded = expand_derivatives(form)
    return isinstance(expanded, ufl.ZeroBaseForm) or expanded.empty()


class VectorAssembler:
    """A linear form as an array that is zero in the Dirichlet rows."""

    def __init__(self, form: ufl.Form, fixed: Array) -> None:
        self._fixed = fixed
        self._assembler = None if vanishes(form) else get_assembler(form)
        self._tensor = self._assembler.allocate() if self._assembler else None

    def __call__(self) -> Array:
        if self._assembler is None or self._tensor is None:
            return np.zeros(len(self._fixed))
        # On a small mesh, the checks in `assemble` would take as long as the work.
        self._tensor.dat.zero()
        self._assembler.execute_parloops(self._tensor)
        values = to_array(self._tensor)
        values[self._fixed] = 0.0
        return values


class MatrixAssembler:
    """A bilinear form as a matrix whose Dirichlet rows and columns hold only `diagonal`.

    Their zeros are not stored, since products are limited by memory traffic.
    """

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float) -> None:
        self._form, self._comm, self._fixed, self._diagonal = form, space.mesh().unique().comm, fixed, diagonal
        self._block_size = space.block_size if len(space) == 1 else 1
        self._tensor = None
        self._sources: sparse.bsr_array | None = None

    @cached_property
    def _assembler(self) -> FormAssembler:
        # Block storage halves the time of assembly and speeds up products.
        return get_assembler(self._form, mat_type="baij" if self._block_size > 1 else "aij")

    def __call__(self) -> Matrix:
        tensor = self._tensor = self._assembler.assemble(tensor=self._tensor)
        if not self._has_fixed:
            return Matrix(tensor.petscmat.copy())
        if self._sources is None:
            self._sources = self._trace_entries(Matrix(tensor.petscmat).rows())
        values = np.concatenate([[0.0], tensor.petscmat.getValuesCSR()[2], [self._diagonal]])
        csr = self._sources.indptr, self._sources.indices, values[self._sources.data].ravel()
        create = PETSc.Mat().createBAIJ if self._block_size > 1 else PETSc.Mat().createAIJ
        return Matrix(create(tensor.petscmat.sizes, bsize=self._block_size, csr=csr, comm=self._comm))

    @cached_property
    def _has_fixed(self) -> bool:
        return bool(summed(self._comm, np.count_nonzero(self._fixed)))

    def _trace_entries(self, rows: sparse.csr_array) -> sparse.bsr_array:
        """Which assembled entry, counted from 1, goes where; 0 stands for a zero and -1 for the diagonal."""
        rows.data = np.arange(1.0, rows.nnz + 1)
        numbered = Matrix.from_rows(rows, self._comm)
        first = numbered.mat.owner_range[0]
        numbered.mat.zeroRowsColumns((first + np.flatnonzero(self._fixed)).astype(PETSc.IntType), -1.0)
        kept = numbered.rows()
        kept.eliminate_zeros()
        blocks = kept.astype(np.int64).tobsr((self._block_size, self._block_size))
        blocks.sort_indices()
        blocks.indptr, blocks.indices = (part.astype(PETSc.IntType) for part in (blocks.indptr, blocks.indices))
        return blocks
