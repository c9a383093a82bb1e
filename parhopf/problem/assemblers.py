"""Forms compiled once, with their assemblers and tensors kept for every later evaluation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.fields import fill
from parhopf.problem.kernels import Kernels


def vanishes(form: ufl.BaseForm) -> bool:
    """Is this form, typically a derivative, zero by its structure?"""
    expanded = expand_derivatives(form)
    return isinstance(expanded, ufl.ZeroBaseForm) or expanded.empty()


class ScalarAssembler:
    """A functional as a number."""

    def __init__(self, form: ufl.Form) -> None:
        self._form, self._comm = form, form.ufl_domains()[0].comm

    @cached_property
    def _evaluate(self) -> Callable[[], float]:
        assembler = get_assembler(self._form)
        if not hasattr(assembler, "parloops"):  # the form holds an interpolation
            return assembler.assemble
        kernels = Kernels(assembler, assembler.allocate())
        return lambda: summed(self._comm, kernels.local_sum())

    def __call__(self) -> float:
        return float(self._evaluate())


class VectorAssembler:
    """A linear form as an array that is zero in the Dirichlet rows."""

    def __init__(self, form: ufl.Form, fixed: Array) -> None:
        self._size, self._fixed = len(fixed), np.flatnonzero(fixed)
        self._kernels: Kernels | None = None
        if not vanishes(form):
            assembler = get_assembler(form)
            self._tensor = assembler.allocate()
            self._parts = [part.data_wo.reshape(-1) for part in self._tensor.dat]
            self._kernels = Kernels(assembler, self._tensor)

    def __call__(self) -> Array:
        if self._kernels is None:
            return np.zeros(self._size)
        for part in self._parts:
            part.fill(0.0)
        self._kernels.add_to_vector()
        values = np.concatenate(self._parts)
        values[self._fixed] = 0.0
        return values


class MatrixAssembler:
    """A bilinear form as a matrix whose Dirichlet rows and columns hold only `diagonal`.

    Where all components of a node are fixed, its zeros are neither assembled nor stored, since
    products are limited by memory traffic.
    """

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float) -> None:
        self._comm, self._diagonal, self._mixed = space.mesh().unique().comm, diagonal, len(space) > 1
        self._block_size = 1 if self._mixed else space.block_size
        # Block storage halves the time of assembly and speeds up products.
        self._assembler = get_assembler(form, mat_type="baij" if self._block_size > 1 else "aij")
        self._tensor = self._assembler.allocate()
        left_out = np.zeros_like(fixed)
        if not self._mixed:
            flags = fill(fd.Function(space), fixed.astype(float)).dat.data_ro_with_halos
            nodes = flags.reshape(-1, self._block_size).all(axis=1)
            left_out = np.repeat(nodes, self._block_size)[: len(fixed)]
            self._blank = self._without(nodes, left_out)
            self._kernels = Kernels(self._assembler, self._tensor)
        self._zeroed = self._rows(fixed & ~left_out) if summed(self._comm, np.sum(fixed & ~left_out)) else None
        if not self._mixed and self._blank is not self._tensor.petscmat:
            self._tensor.petscmat.destroy()

    def __call__(self, reuse: Matrix | None = None) -> Matrix:
        """`reuse` is an earlier result that may be overwritten."""
        source = self._assembler.assemble(tensor=self._tensor).petscmat if self._mixed else self._blank
        if reuse is None:
            matrix = Matrix(source.duplicate(copy=True))
        else:
            matrix = reuse
            source.copy(matrix.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if not self._mixed:
            self._kernels.add_to_matrix(matrix.mat)
        if self._zeroed is not None:
            matrix.mat.zeroRowsColumns(self._zeroed, self._diagonal)
        return matrix

    def _rows(self, mask: Array) -> Array:
        return (self._tensor.petscmat.owner_range[0] + np.flatnonzero(mask)).astype(PETSc.IntType)

    def _without(self, nodes: Array, unknowns: Array) -> PETSc.Mat:
        """The matrix before assembly, in which these nodes have a diagonal and take no further entries."""
        whole, size = self._tensor.petscmat, self._block_size
        whole.assemble()
        if not summed(self._comm, np.count_nonzero(unknowns)):
            return whole
        rows = Matrix(whole).rows()
        rows.data[:] = 1.0
        pattern = Matrix.from_rows(rows, self._comm)
        pattern.mat.zeroRowsColumns(self._rows(unknowns), -1.0)
        rows = pattern.rows()
        pattern.mat.destroy()
        rows.eliminate_zeros()
        blocks = rows.tobsr((size, size))
        blocks.sort_indices()
        values = np.where(blocks.data < 0, self._diagonal, 0.0).ravel()
        csr = blocks.indptr.astype(PETSc.IntType), blocks.indices.astype(PETSc.IntType), values
        create = PETSc.Mat().createBAIJ if size > 1 else PETSc.Mat().createAIJ
        blank = create(whole.sizes, bsize=size, csr=csr, comm=self._comm)
        numbers = np.where(nodes, -1, whole.getLGMap()[0].block_indices).astype(PETSc.IntType)
        numbering = PETSc.LGMap().create(numbers, bsize=size, comm=self._comm)
        blank.setLGMap(numbering, numbering)
        return blank
