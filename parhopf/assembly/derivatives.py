"""The derivatives of one functional or linear form by the state and by parameters, each compiled when first needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from parhopf.arrays import Array
from parhopf.assembly.assemblers import ScalarAssembler
from parhopf.assembly.inputs import FormInputs, Names
from parhopf.assembly.numbers import vector_assembler
from parhopf.forms.parameters import Values
from parhopf.mesh.fields import fill

Assembler = Callable[[], Any]


class Derivatives:
    """Of a form F(u, p), in which the boundary values g(p) move with the parameters."""

    def __init__(self, form: ufl.Form, inputs: FormInputs) -> None:
        self._form = form
        self._inputs = inputs
        self._functions: list[fd.Function] = []
        self._assemblers: dict[tuple[int, Names, bool], Assembler] = {}

    def __call__(
        self,
        u: Array,
        p: Values,
        directions: Sequence[Array] = (),
        by: Sequence[str] = (),
        adjoint: Array | None = None,
    ) -> Any:
        """Once along each real or complex direction, and once by each parameter.

        With `adjoint`, the result is the gradient in u of the scalar adjoint · derivative. For one parameter it is
        F_p + F_u g_p, and for several the sum of Faà di Bruno's formula.
        """
        self._inputs.load(u, p)
        total = self._partial(directions, by, adjoint)
        if not self._inputs.definition.boundary_symbols:
            return total
        for direct, groups in _chain_rule(by)[1:]:
            drifts = [self._inputs.boundary_drift(p, group) for group in groups]
            nonzero = [drift for drift in drifts if drift is not None]
            if len(nonzero) == len(drifts):
                total = total + self._partial([*directions, *nonzero], direct, adjoint)
        return total

    def _partial(self, directions: Sequence[Array], by: Sequence[str], adjoint: Array | None) -> Any:
        """At fixed boundary values."""
        assembler = self._assembler(len(directions), tuple(sorted(by)), adjoint is not None)
        if adjoint is None:
            return self._linear_in([*directions], assembler)
        return self._linear_in([*directions, adjoint], assembler)

    def _linear_in(self, vectors: list[Array], assembler: Assembler) -> Any:
        for k, vector in enumerate(vectors):
            if np.iscomplexobj(vector):
                real = self._linear_in([*vectors[:k], vector.real, *vectors[k + 1 :]], assembler)
                imaginary = self._linear_in([*vectors[:k], vector.imag, *vectors[k + 1 :]], assembler)
                return real + 1j * imaginary
        for function, vector in zip(self._functions, vectors, strict=False):
            fill(function, vector, self._inputs.ordering)
        return assembler()

    def _assembler(self, order: int, by: Names, adjoint: bool) -> Assembler:
        key = (order, by, adjoint)
        if key not in self._assemblers:
            form = self._derived_form(order, by, adjoint)
            if self._form.arguments():
                self._assemblers[key] = vector_assembler(form, self._inputs.definition.space, self._inputs.fixed)
            else:
                self._assemblers[key] = ScalarAssembler(form)
        return self._assemblers[key]

    def _derived_form(self, order: int, by: Names, adjoint: bool) -> ufl.Form:
        definition = self._inputs.definition
        while len(self._functions) < order + adjoint:
            self._functions.append(fd.Function(definition.space))
        form = self._form
        if adjoint:
            form = ufl.replace(form, {form.arguments()[0]: self._functions[order]})
            form = fd.derivative(form, definition.state, fd.TestFunction(definition.space))
        for direction in self._functions[:order]:
            form = fd.derivative(form, definition.state, direction)
        for name in by:
            form = ufl.diff(form, definition.p[name])
        return form


def _chain_rule(by: Sequence[str]) -> list[tuple[Names, tuple[Names, ...]]]:
    """All ways to divide parameters into those that act directly, and groups that act through the boundary values.

    In the first, all act directly.
    """
    terms: list[tuple[Names, tuple[Names, ...]]] = [((), ())]
    for name in by:
        longer = []
        for direct, groups in terms:
            longer.append(((*direct, name), groups))
            longer.append((direct, (*groups, (name,))))
            for k, group in enumerate(groups):
                longer.append((direct, (*groups[:k], (*group, name), *groups[k + 1 :])))
        terms = longer
    return terms


class CompiledFunctional:
    """An output or a constraint."""

    def __init__(self, form: ufl.Form, inputs: FormInputs) -> None:
        self._form = form
        self._inputs = inputs
        self._value = Derivatives(form, inputs)

    def value(self, u: Array, p: Values, by: Sequence[str] = ()) -> float:
        """The value, or its derivative by some parameters."""
        return self._value(u, p, (), by)

    def value_as_given(self, u: Array, p: Values) -> float:
        """For a state that keeps its own boundary values."""
        self._inputs.load_as_given(u, p)
        return float(fd.assemble(self._form))

    def gradient(self, u: Array, p: Values, *directions: Array, by: Sequence[str] = ()) -> Array:
        """The gradient in u, or its derivative along some directions and by some parameters."""
        return self._gradient(u, p, directions, by)

    @cached_property
    def _gradient(self) -> Derivatives:
        definition = self._inputs.definition
        form = fd.derivative(self._form, definition.state, fd.TestFunction(definition.space))
        return Derivatives(form, self._inputs)
