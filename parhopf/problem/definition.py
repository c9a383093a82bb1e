"""The user's callables, turned into checked UFL forms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from parhopf.errors import InputError
from parhopf.problem.assemblers import vanishes
from parhopf.problem.dirichlet import Dirichlet
from parhopf.problem.parameters import Parameters

WeakForm = Callable[[ufl.core.expr.Expr, ufl.Argument, Parameters], ufl.Form]
Functional = Callable[[fd.Function, Parameters], ufl.Form]
Conditions = Iterable[fd.DirichletBC] | Callable[[Parameters], Iterable[fd.DirichletBC]]


class Definition:
    """The forms of a problem, written in one state Function and one Constant per parameter."""

    def __init__(
        self,
        space: fd.FunctionSpace,
        residual: WeakForm,
        values: Mapping[str, float],
        mass: WeakForm | None,
        bcs: Conditions,
        outputs: Mapping[str, Functional],
    ) -> None:
        self.space = space
        self.constants = {name: fd.Constant(value) for name, value in values.items()}
        self.p = p = Parameters(self.constants)
        self.state = u = fd.Function(space)
        test, trial = fd.TestFunction(space), fd.TrialFunction(space)

        self.residual = _form("residual(u, v, p)", residual, (u, test, p), (test,), "be linear in v")
        if vanishes(fd.derivative(self.residual, u)):
            raise InputError("residual(u, v, p) does not depend on u. Build it from the u that it is given.")
        mass = mass or (lambda u, v, _: fd.inner(u, v) * fd.dx)
        self.mass = _form("mass(u, v, p)", mass, (trial, test, p), (test, trial), "be linear in u and in v")
        self.outputs = {
            name: _form(f"The output {name!r}, called as f(u, p),", output, (u, p), (), "hold no test function")
            for name, output in outputs.items()
        }
        self.boundary_varies = callable(bcs)
        self.dirichlet = Dirichlet(space, bcs(p) if callable(bcs) else bcs)


def _form(
    label: str,
    build: Callable[..., ufl.Form],
    inputs: tuple[object, ...],
    arguments: tuple[ufl.Argument, ...],
    rule: str,
) -> ufl.Form:
    if isinstance(build, ufl.BaseForm) or not callable(build):
        raise InputError(f"{label} must be a function that returns a UFL form, not a {type(build).__name__}.")
    form = build(*inputs)
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(
            f"{label} returned {type(form).__name__}, not a nonzero UFL form. Return integrals, such as (...) * dx."
        )
    if form.arguments() != arguments:
        raise InputError(
            f"{label} returned a form of rank {len(form.arguments())}; it must have rank {len(arguments)} "
            f"and {rule}. Use the arguments that it is given, and no TestFunction or TrialFunction of your own."
        )
    try:
        check_form_arity(remove_complex_nodes(expand_derivatives(form)), arguments)
    except ArityMismatch as error:
        raise InputError(f"{label} must {rule} in every term (rank {len(arguments)}): {error}") from None
    return form
