"""Forms compiled once, with their assemblers and tensors kept for every later evaluation."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import FormAssembler, get_assembler
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix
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
        self._tensor = None

    def __call__(self) -> Array:
        if self._assembler is None:
            return np.zeros(len(self._fixed))
        self._tensor = self._assembler.assemble(tensor=self._tensor)
        values = to_array(self._tensor)
        values[self._fixed] = 0.0
        return values


class MatrixAssembler:
    """A bilinear form as a matrix whose Dirichlet rows and columns hold only `diagonal`."""

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float) -> None:
        self._form, self._space, self._fixed, self._diagonal = form, space, fixed, diagonal
        self._tensor = None

    @cached_property
    def _assembler(self) -> FormAssembler:
        # Block storage halves the time of assembly and speeds up products.
        blocked = len(self._space) == 1 and self._space.block_size > 1
        return get_assembler(self._form, mat_type="baij" if blocked else "aij")

    def __call__(self, into: Matrix | None = None) -> Matrix:
        self._tensor = self._assembler.assemble(tensor=self._tensor)
        if into is None:
            into = Matrix(self._tensor.petscmat.copy())
        else:
            self._tensor.petscmat.copy(into.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        rows = into.mat.owner_range[0] + np.flatnonzero(self._fixed)
        into.mat.zeroRowsColumns(rows.astype(PETSc.IntType), self._diagonal)
        return into
