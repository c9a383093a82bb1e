"""Questions about the structure of a form."""

from __future__ import annotations

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type

from parhopf.mesh.parts import part_of


def vanishes(form: ufl.BaseForm) -> bool:
    """Is this form, typically a derivative, zero by its structure?"""
    expanded = expand_derivatives(form)
    return isinstance(expanded, ufl.ZeroBaseForm) or expanded.empty()


def has_equations_for(form: ufl.Form, part: int) -> bool:
    """Does a form in a mixed space use its test function's part with this number?"""
    (test,) = form.arguments()
    space = test.function_space()
    kept = [test[k] if part_of(space, k)[0] == part else 0 for k in range(space.value_size)]
    return not vanishes(ufl.replace(form, {test: ufl.as_vector(kept)}))


def holds(expression: ufl.Form | ufl.core.expr.Expr, constant: fd.Constant | None) -> bool:
    """Does it depend on a Constant? Its derivative may vanish all the same, as that of a step does."""
    return any(each is constant for each in extract_type(expression, fd.Constant))


def switches_on(form: ufl.Form, state: fd.Function) -> bool:
    """Does it hold a condition on the state? UFL writes `sign` with one, but not `abs`, `max_value` or `min_value`."""
    return any(state in extract_coefficients(each) for each in extract_type(form, ufl.classes.Condition))
