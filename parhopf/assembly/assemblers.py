"""Forms compiled once, with their assemblers and tensors kept for every later evaluation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.assembly.kernels import Kernels
from parhopf.assembly.pattern import Pattern
from parhopf.forms.analysis import vanishes
from parhopf.libraries import trusts_pyop2
from parhopf.linear.matrix import Matrix
from parhopf.mesh.fields import fill, to_array
from parhopf.mesh.ordering import Ordering, nodal_space
from parhopf.parallel import summed


class ScalarAssembler:
    """A functional as a number."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = form

    @cached_property
    def _evaluate(self) -> Callable[[], float]:
        if vanishes(self._form):
            return lambda: 0.0
        comm = self._form.ufl_domains()[0].comm
        assembler = get_assembler(self._form)
        # A form that holds an interpolation has no kernels of its own.
        if not (trusts_pyop2() and hasattr(assembler, "parloops")):
            return assembler.assemble
        kernels = Kernels(assembler, assembler.allocate())
        return lambda: summed(comm, kernels.local_sum())

    def __call__(self) -> float:
        return float(self._evaluate())


class VectorAssembler:
    """A linear form as an array that is zero in the Dirichlet rows."""

    def __init__(self, form: ufl.Form, fixed: Array) -> None:
        self._fixed = np.flatnonzero(fixed)
        self._evaluate = _vector_evaluation(form, len(fixed))

    def __call__(self) -> Array:
        values = self._evaluate()
        values[self._fixed] = 0.0
        return values


def _vector_evaluation(form: ufl.Form, size: int) -> Callable[[], Array]:
    if vanishes(form):
        return lambda: np.zeros(size)
    assembler = get_assembler(form)
    tensor = assembler.allocate()
    if not trusts_pyop2():
        return lambda: to_array(assembler.assemble(tensor=tensor))
    ordering = Ordering(tensor.function_space())
    parts = [part.data_wo.reshape(-1) for part in tensor.dat]
    kernels = Kernels(assembler, tensor)

    def evaluate() -> Array:
        for part in parts:
            part.fill(0.0)
        kernels.add_to_vector()
        return ordering.joined(parts)

    return evaluate


class MatrixAssembler:
    """A bilinear form as a matrix whose Dirichlet rows and columns hold only `diagonal`.

    Where all components of a node are fixed, its zeros are neither assembled nor stored, since
    products are limited by memory traffic.

    Firedrake gives each block of a mixed form a kernel and a quadrature rule of its own. If the space is interleaved,
    a form that `may_merge` gets one kernel, with the finest of those rules.
    """

    def __init__(
        self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float, may_merge: bool = False
    ) -> None:
        self._diagonal = diagonal
        self._ordering = Ordering(space)
        if may_merge:
            space = nodal_space(space)
        self._space = space
        self._is_mixed = len(space) > 1
        self._has_own_pattern = trusts_pyop2() and not self._is_mixed
        block_size = 1 if self._is_mixed else space.block_size
        # Block storage halves the time of assembly and speeds up products.
        self._type = "baij" if block_size > 1 else "aij"
        self._assembler = get_assembler(self._on_own_space(form), mat_type=self._type)
        self._tensor = self._assembler.allocate()
        first_row = self._tensor.petscmat.owner_range[0]

        left_out = np.zeros_like(fixed)
        if self._has_own_pattern:
            flags = fill(fd.Function(space), fixed.astype(float)).dat.data_ro_with_halos
            fixed_nodes = flags.reshape(-1, block_size).all(axis=1)
            left_out = np.repeat(fixed_nodes, block_size)[: len(fixed)]
            self._pattern = Pattern(self._tensor.petscmat, fixed_nodes, block_size, diagonal)
            self._blank = self._pattern.blank()
            # The tensor is still needed for its kernels, but not with the full pattern.
            self._tensor.petscmat.destroy()
            self._tensor.petscmat = self._blank
            self._tensor.M.handle = self._blank
        if trusts_pyop2():
            self._kernels = Kernels(self._assembler, self._tensor)
        self._rows_to_clear = (first_row + np.flatnonzero(fixed & ~left_out)).astype(PETSc.IntType)
        self._clears_rows = bool(summed(space.comm, len(self._rows_to_clear)))

    def part(self, form: ufl.Form) -> Kernels:
        """The kernels for some of the form's terms. The space must not be mixed."""
        return Kernels(get_assembler(self._on_own_space(form), mat_type=self._type), self._tensor)

    def __call__(self, spare: Matrix | None = None, part: Kernels | None = None, rest: Matrix | None = None) -> Matrix:
        """`spare` is an earlier result that may be overwritten. A `part` is assembled alone, or added to the `rest`."""
        same_pattern = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        if self._has_own_pattern:
            matrix = spare or Matrix(self._pattern.blank())
            start = self._blank if rest is None else rest.mat
            start.copy(matrix.mat, same_pattern)
            (part or self._kernels).add_to_matrix(matrix.mat)
        else:
            assembled = self._assembled_tensor()
            if self._is_mixed and self._ordering.is_interleaved:
                assembled = self._interleaved(assembled)
            matrix = spare or Matrix(assembled.duplicate())
            assembled.copy(matrix.mat, same_pattern)
        if self._clears_rows:
            matrix.mat.zeroRowsColumns(self._rows_to_clear, self._diagonal)
        return matrix

    def _assembled_tensor(self) -> PETSc.Mat:
        if not trusts_pyop2():
            return self._assembler.assemble(tensor=self._tensor).petscmat
        mat = self._tensor.petscmat
        mat.zeroEntries()
        self._kernels.add_to_blocks()
        mat.assemble()
        return mat

    def _on_own_space(self, form: ufl.Form) -> ufl.Form:
        test, trial = form.arguments()
        if test.function_space() == self._space:
            return form
        return ufl.replace(form, {test: fd.TestFunction(self._space), trial: fd.TrialFunction(self._space)})

    def _interleaved(self, mat: PETSc.Mat) -> PETSc.Mat:
        numbers = mat.owner_range[0] + self._ordering.firedrake_numbers()
        order = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=mat.comm)
        return mat.permute(order, order)
