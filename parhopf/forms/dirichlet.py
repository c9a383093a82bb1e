"""Dirichlet conditions as a mask over the unknowns, and the values that they hold there."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.forms.analysis import holds
from parhopf.mesh.fields import to_array
from parhopf.mesh.ordering import is_real
from parhopf.mesh.tags import FACETS, check_tags


class Dirichlet:
    """All Dirichlet conditions of a problem."""

    def __init__(self, space: fd.FunctionSpace, bcs: Iterable[fd.DirichletBC] | fd.DirichletBC | None) -> None:
        self._bcs = _listed(bcs)
        self._function = fd.Function(space)
        for bc in self._bcs:
            _check(bc, space)
            # A subclass may choose its nodes in another way than by tags.
            if type(bc) is fd.DirichletBC:
                check_tags(bc.function_space().mesh(), bc.sub_domain, FACETS)
            bc.set(self._function, 1.0)
        self.mask = to_array(self._function) != 0

    def values(self) -> Array:
        """A field with the boundary values that the Constants give, and zero elsewhere."""
        return self._applied(self._bcs)

    def depends_on(self, constant: fd.Constant) -> bool:
        return any(holds(_expression(bc), constant) for bc in self._bcs)

    def derivative(self, symbols: Sequence[ufl.core.expr.Expr]) -> Callable[[], Array] | None:
        """The like of `values` for their derivative by some parameters; None if that is zero."""
        derived = []
        is_zero = True
        for bc in self._bcs:
            value = _expression(bc)
            for symbol in symbols:
                value = expand_derivatives(ufl.diff(value, symbol))
            is_zero &= isinstance(value, ufl.classes.Zero)
            derived.append(copy.copy(bc))
            derived[-1].set_value(value)
        if is_zero:
            return None
        return partial(self._applied, derived)

    def _applied(self, bcs: Iterable[fd.DirichletBC]) -> Array:
        for bc in bcs:
            bc.apply(self._function)
        return to_array(self._function)


def boundary_expressions(bcs: Iterable[fd.DirichletBC] | fd.DirichletBC | None) -> list[ufl.core.expr.Expr]:
    return [_expression(bc) for bc in _listed(bcs)]


def _listed(bcs: Iterable[fd.DirichletBC] | fd.DirichletBC | None) -> list[fd.DirichletBC]:
    if isinstance(bcs, Iterable | None):
        return list(bcs or ())
    return [bcs]


def _expression(bc: fd.DirichletBC) -> ufl.core.expr.Expr:
    # Only this private member keeps the expression: `function_arg` is its interpolant.
    value = bc._original_arg  # noqa: SLF001
    if isinstance(value, Sequence | np.ndarray):
        return ufl.as_tensor(value)
    return ufl.as_ufl(value)


def _check(bc: object, space: fd.FunctionSpace) -> None:
    if not isinstance(bc, fd.DirichletBC):
        raise InputError(
            f"bcs must hold DirichletBC objects, not {type(bc).__name__}. Write Neumann and Robin "
            "conditions as ds terms of the residual, and take a periodic mesh for periodic ones."
        )
    whole = bc.function_space()
    if is_real(whole):
        raise InputError("A part in the Real space has no boundary. Make it a parameter, or give it an equation.")
    while whole.parent is not None:
        whole = whole.parent
    if whole != space:
        raise InputError("A DirichletBC belongs to another function space. Build it on V or on V.sub(i).")
