"""The terms of a residual whose Jacobian is the same on all slices of an orbit, and the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import firedrake as fd
import ufl
from tsfc.ufl_utils import compute_form_data
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_arguments
from ufl.classes import Expr, Product, Sum

from parhopf.forms.analysis import holds, vanishes
from parhopf.forms.definition import Definition
from parhopf.forms.parameters import TIME


def split_jacobian(definition: Definition) -> tuple[ufl.Form, ufl.Form] | None:
    """The constant and the varying part, if there are both. Each term keeps the quadrature of the whole residual."""
    constant: list[ufl.Integral] = []
    varying: list[ufl.Integral] = []
    for integral in _with_given_degrees(definition.residual):
        if "quadrature_degree" not in integral.metadata():
            varying.append(integral)
            continue
        for term in map(integral.reconstruct, _terms(integral.integrand())):
            if _varies(term, definition):
                varying.append(term)
            else:
                constant.append(term)
    if not (constant and varying):
        return None
    constant_part = fd.derivative(ufl.Form(constant), definition.state)
    varying_part = fd.derivative(ufl.Form(varying), definition.state)
    if vanishes(constant_part) or vanishes(varying_part):
        return None
    return constant_part, varying_part


def _with_given_degrees(form: ufl.Form) -> list[ufl.Integral]:
    """Its integrals. Those without a degree get Firedrake's estimate, if that is the same for all of their kind."""
    open_ones = [integral for integral in form.integrals() if not integral.metadata()]
    estimates: dict[str, set[int]] = defaultdict(set)
    if open_ones:
        for group in compute_form_data(ufl.Form(open_ones)).integral_data:
            estimates[group.integral_type] |= {
                each.metadata()["estimated_polynomial_degree"] for each in group.integrals
            }
    integrals = []
    for integral in form.integrals():
        degrees = estimates[integral.integral_type()]
        if len(degrees) == 1 and not integral.metadata():
            integrals.append(integral.reconstruct(metadata={"quadrature_degree": min(degrees)}))
        else:
            integrals.append(integral)
    return integrals


def _terms(integrand: Expr) -> Iterator[Expr]:
    if isinstance(integrand, Sum):
        for operand in integrand.ufl_operands:
            yield from _terms(operand)
    elif isinstance(integrand, Product):
        factor, tested = sorted(integrand.ufl_operands, key=lambda operand: bool(extract_arguments(operand)))
        yield from (Product(factor, term) for term in _terms(tested))
    else:
        yield integrand


def _varies(term: ufl.Integral, definition: Definition) -> bool:
    jacobian = fd.derivative(ufl.Form([term]), definition.state)
    if vanishes(jacobian):
        return False
    expanded = expand_derivatives(jacobian)
    if definition.state in expanded.coefficients():
        return True
    if not definition.forcing_period:
        return False
    return holds(expanded, definition.constants[TIME])
