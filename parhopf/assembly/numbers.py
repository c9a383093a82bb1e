"""Assembling forms on a space with parts in the Real space, whose unknowns are single numbers.

Firedrake cannot put those into one matrix. So the block of the fields is assembled as if they were alone, and a form
with a number's test or trial function gets that number's basis function, the constant 1, in its place.
"""

from __future__ import annotations

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from firedrake.formmanipulation import ExtractSubBlock

from parhopf.arrays import Array
from parhopf.assembly.assemblers import MatrixAssembler, ScalarAssembler, VectorAssembler
from parhopf.forms.analysis import vanishes
from parhopf.linear.matrix import Matrix
from parhopf.linear.nonlocal_matrix import NonlocalMatrix, holds_numbers
from parhopf.mesh.ordering import Ordering, is_real
from parhopf.mesh.parts import product


def vector_assembler(form: ufl.Form, space: fd.FunctionSpace, fixed: Array) -> Callable[[], Array]:
    """As `VectorAssembler`, on any space."""
    if not any(map(is_real, space)) or vanishes(form):
        return VectorAssembler(form, fixed)
    blocks = _Blocks(form, space, fixed)
    field = blocks.vector(blocks.of(blocks.fields))
    numbers = [ScalarAssembler(blocks.of(part)) for part in blocks.reals]

    def assemble() -> Array:
        values = [number() for number in numbers]
        if holds_numbers(space.comm):
            return np.append(field(), values)
        return field()

    return assemble


def matrix_assembler(
    form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float, may_merge: bool = False
) -> MatrixAssembler | NonlocalAssembler:
    """As `MatrixAssembler`, on any space."""
    if any(map(is_real, space)):
        return NonlocalAssembler(form, space, fixed, diagonal, may_merge)
    return MatrixAssembler(form, space, fixed, diagonal, may_merge)


class NonlocalAssembler:
    """A bilinear form as a `NonlocalMatrix`."""

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array, diagonal: float, may_merge: bool) -> None:
        blocks = _Blocks(form, space, fixed)
        field_form = blocks.of(blocks.fields, blocks.fields)
        field_space = blocks.field_space
        if vanishes(field_form):
            field_form = fd.Constant(0.0) * product(field_space, fd.TrialFunction(field_space), blocks.test)
        self._field = MatrixAssembler(field_form, field_space, blocks.fixed, diagonal, may_merge)
        self._to_field = [blocks.vector(blocks.of(blocks.fields, part)) for part in blocks.reals]
        self._from_field = [blocks.vector(blocks.of(part, blocks.fields)) for part in blocks.reals]
        self._corner = [[ScalarAssembler(blocks.of(row, column)) for column in blocks.reals] for row in blocks.reals]

    def __call__(self, spare: Matrix | None = None) -> Matrix:
        """`spare` is an earlier result that may be overwritten."""
        return NonlocalMatrix(
            self._field(spare.field if isinstance(spare, NonlocalMatrix) else None),
            np.array([column() for column in self._to_field]),
            np.array([row() for row in self._from_field]),
            np.array([[entry() for entry in row] for row in self._corner]),
        )


class _Blocks:
    """Those of a form. `fields` and `reals` are the numbers of the space's parts."""

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, fixed: Array) -> None:
        self._form = form
        self.fields = tuple(k for k, part in enumerate(space) if not is_real(part))
        self.reals = [k for k, part in enumerate(space) if is_real(part)]
        parts = [space[k].collapse() for k in self.fields]
        self.field_space = fd.MixedFunctionSpace(parts) if len(parts) > 1 else parts[0]
        self.test = fd.TestFunction(self.field_space)
        self.fixed = fixed[: Ordering(space).field_size]
        self._ones = {k: fd.Function(space[k].collapse(), val=1.0) for k in self.reals}

    def of(self, *parts: int | tuple[int, ...]) -> ufl.Form:
        """The block for these parts of each argument. If one argument is left, it is the test function."""
        block = ExtractSubBlock().split(self._form, parts)
        if vanishes(block):
            return ufl.Form([])
        arguments = iter([self.test, fd.TrialFunction(self.field_space)])
        replacements = {
            argument: self._ones[part] if isinstance(part, int) else next(arguments)
            for argument, part in zip(block.arguments(), parts, strict=True)
        }
        return ufl.replace(block, replacements)

    def vector(self, form: ufl.Form) -> VectorAssembler:
        return VectorAssembler(form, self.fixed)
