"""The user's callables, turned into checked UFL forms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from firedrake.tsfc_interface import compile_form
from tsfc.exceptions import MismatchingDomainError
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from parhopf.errors import InputError
from parhopf.forms.analysis import holds, switches_on, vanishes
from parhopf.forms.constraints import Constraint, Functional
from parhopf.forms.dirichlet import Dirichlet, boundary_expressions
from parhopf.forms.frozen import frozen_names
from parhopf.forms.parameters import TIME, Parameters, Values, check_name, checked_values, nudged
from parhopf.forms.powers import Powers
from parhopf.forms.symmetries import Symmetry, motion_of
from parhopf.mesh.parts import main_mesh, product
from parhopf.mesh.tags import check_form_tags

WeakForm = Callable[[ufl.core.expr.Expr, ufl.Argument, Parameters], ufl.Form]
BoundaryConditions = Iterable[fd.DirichletBC] | Callable[[Parameters], Iterable[fd.DirichletBC]]

# Where a forcing is looked at, as fractions of its period: enough to see a short pulse, and in no regular pattern.
FORCING_PHASES = np.arange(1, 65) * 0.618034 % 1
PROBED_INSTANTS = 5  # of those, at which the callables are tried again


@dataclass(frozen=True)
class Statement:
    """A problem as the user gave it."""

    space: fd.FunctionSpace
    residual: WeakForm
    values: Mapping[str, float]
    mass: WeakForm | None
    bcs: BoundaryConditions
    outputs: Mapping[str, Functional]
    constraints: Mapping[str, Constraint]
    symmetries: Mapping[str, Symmetry]
    forcing_period: str | None


class Definition:
    """The forms of a problem, written in one state Function and one Constant per parameter.

    For each symmetry with the speed s and the generator X, the residual gets the term -s M X u. For each conserved
    quantity c(u) it gets -σ c'(u), with a source σ that is zero at every solution.

    Attributes
    ----------
    inertia
        The form m(u) in the equation d/dt m(u) = -G(u).
    mass
        Its derivative M by u.
    mass_varies
        True if M depends on the state or on the time.
    boundary_symbols
        The names of the parameters, and of the time, on which the Dirichlet values depend.
    frozen
        Those that a callable has turned into plain numbers, which keep their starting values.
    """

    def __init__(self, given: Statement) -> None:
        self.space = given.space
        self.forcing_period = given.forcing_period
        self.frees = _freed_parameters(given)
        self.values = checked_values(given.values)
        self.values |= checked_values({name: 0.0 for name in self.frees.values() if name not in self.values})
        self.constants = {name: fd.Constant(value) for name, value in (self.values | _clock(given)).items()}
        self.p = p = Parameters({name: ufl.variable(constant) for name, constant in self.constants.items()})
        self.state = u = fd.Function(self.space)
        self.powers = Powers(u)
        test = fd.TestFunction(self.space)
        trial = fd.TrialFunction(self.space)

        residual = _form("residual(u, v, p)", given.residual, (u, test, p), (test,), "be linear in v")
        self.residual = self.powers.guarded(residual)
        if vanishes(fd.derivative(self.residual, u)):
            raise InputError("residual(u, v, p) does not depend on u. Build it from the u that it is given.")
        self.inertia, self.mass = self._mass_forms(given.mass or _plain_mass, trial, test)
        clock = self.constants[TIME] if self.forcing_period else None
        self.mass_varies = u in expand_derivatives(self.mass).coefficients() or holds(self.mass, clock)
        self.outputs = {name: self.functional(f"The output {name!r}", f) for name, f in given.outputs.items()}

        mesh = main_mesh(self.space)
        self.motions = {name: motion_of(symmetry, mesh) for name, symmetry in given.symmetries.items()}
        for name in self.motions:
            self.residual -= p[name] * ufl.replace(self.mass, {trial: self._generator(name)})

        self.constraints = {
            name: self.functional(f"The constraint {name!r}", constraint.functional)
            for name, constraint in given.constraints.items()
        }
        self.sources = [name for name, constraint in given.constraints.items() if constraint.frees is None]
        for name in self.sources:
            self.residual -= p[self.frees[name]] * fd.derivative(self.constraints[name], u, test)

        bcs = given.bcs
        if callable(bcs):
            bcs = bcs(p)
        self.dirichlet = Dirichlet(self.space, bcs)
        self.boundary_symbols = [name for name, each in self.constants.items() if self.dirichlet.depends_on(each)]
        self.frozen = self._frozen_names(given)

    @property
    def has_plain_inertia(self) -> bool:
        """Is d/dt m(u) just M u', with one matrix for all times?"""
        boundary_moves = self.forcing_period and TIME in self.boundary_symbols
        return not (self.mass_varies or boundary_moves)

    def inertia_feels(self, name: str) -> bool:
        """May d/dt m(u) depend on this parameter?"""
        return not self.has_plain_inertia or holds(self.mass, self.constants[name])

    def functional(self, label: str, functional: Functional) -> ufl.Form:
        form = _form(f"{label}, called as f(u, p),", functional, (self.state, self.p), (), "hold no test function")
        return self.powers.guarded(form)

    def at_time(self, p: Values, time: float) -> Values:
        """The values with the time of a forcing, if there is one. Forms see it reduced to (0, period]."""
        if not self.forcing_period:
            return p
        period = p[self.forcing_period]
        return {**p, TIME: time - period * math.ceil(time / period - 1 - 1e-12)}

    def at_phase(self, p: Values, phase: float) -> Values:
        """The same for a time in periods of the forcing."""
        if not self.forcing_period:
            return p
        return self.at_time(p, phase * p[self.forcing_period])

    def sampled_instants(self, p: Values) -> list[Values]:
        """The values at times all over the period of a forcing, or else just once."""
        if not self.forcing_period:
            return [p]
        return [self.at_phase(p, phase) for phase in FORCING_PHASES]

    def time_of(self, p: Values) -> float:
        """In a forced problem. Values without a time stand for the time 0, which forms see as one period."""
        assert self.forcing_period
        return p.get(TIME, p[self.forcing_period])

    def _frozen_names(self, given: Statement) -> list[str]:
        u = self.state
        test = fd.TestFunction(self.space)
        functionals = [*given.outputs.values(), *(constraint.functional for constraint in given.constraints.values())]

        def build() -> list[ufl.core.expr.Expr]:
            forms = [weak_form(u, test, self.p) for weak_form in (given.residual, given.mass) if weak_form]
            forms += [functional(u, self.p) for functional in functionals]
            expressions = [integral.integrand() for form in forms for integral in form.integrals()]
            if callable(given.bcs):
                expressions += boundary_expressions(given.bcs(self.p))
            return expressions

        trials = self.sampled_instants(nudged(self.values))[:PROBED_INSTANTS]
        return frozen_names(build, self.constants, trials, self.space.comm)

    def _mass_forms(self, mass: WeakForm, trial: ufl.Argument, test: ufl.Argument) -> tuple[ufl.Form, ufl.Form]:
        """m(u) and M. A linear form is M as it stands, and so keeps its quadrature."""
        label = "mass(u, v, p)"
        with suppress(InputError):
            bilinear = _form(label, mass, (trial, test, self.p), (test, trial), "be linear in u and in v")
            return ufl.replace(bilinear, {trial: self.state}), bilinear
        inertia = _form(label, mass, (self.state, test, self.p), (test,), "be linear in v")
        if switches_on(inertia, self.state):
            raise InputError(
                f"{label} has a conditional or a sign of u, and no derivative would see a jump there. "
                "Write a kink with fd.max_value or fd.min_value, and a latent heat L as a ramp: "
                "L * fd.min_value(fd.max_value(u / width, 0), 1)."
            )
        inertia = self.powers.guarded(inertia)
        derivative = fd.derivative(inertia, self.state, trial)
        if vanishes(derivative):
            raise InputError(f"{label} does not depend on u. Build it from the u that it is given.")
        return inertia, expand_derivatives(derivative)

    def _generator(self, name: str) -> ufl.core.expr.Expr:
        generator = self.motions[name].generator(self.state)
        if getattr(generator, "ufl_shape", None) != self.state.ufl_shape:
            raise InputError(f"The generator of {name!r} must be a UFL expression of shape {self.state.ufl_shape}.")
        return generator


def _plain_mass(u: ufl.core.expr.Expr, v: ufl.Argument, _: Parameters) -> ufl.Form:
    return product(v.function_space(), u, v)


def _freed_parameters(given: Statement) -> dict[str, str]:
    """For the name of each symmetry and constraint, the parameter that it frees."""
    for role, entries, kind, example in [
        ("symmetries", given.symmetries, Symmetry, "{'speed': parhopf.Translation()}"),
        ("constraints", given.constraints, Constraint, "{'mass': parhopf.Constraint(functional)}"),
    ]:
        if not (isinstance(entries, Mapping) and all(isinstance(entry, kind) for entry in entries.values())):
            raise InputError(f"{role} must be a dict such as {example}, not {entries!r}.")
    frees = {name: name for name in given.symmetries}
    for name, constraint in given.constraints.items():
        if constraint.frees is not None:
            check_name(constraint.frees, checked_values(given.values))
        freed = constraint.frees or f"{name}_source"
        if name in frees or freed in frees.values():
            raise InputError(f"The constraint {name!r} shares its name or its parameter with another condition.")
        frees[name] = freed
    return frees


def _clock(given: Statement) -> dict[str, float]:
    if given.forcing_period is None:
        return {}
    check_name(given.forcing_period, given.values)
    if TIME in given.values:
        raise InputError(f"In a forced problem p.{TIME} is the time. Give the parameter {TIME} another name.")
    if given.values[given.forcing_period] <= 0:
        raise InputError(f"The forcing period {given.forcing_period} must be positive.")
    return {TIME: 0.0}


def _form(
    label: str,
    build: Callable[..., ufl.Form],
    inputs: tuple[object, ...],
    arguments: tuple[ufl.Argument, ...],
    rule: str,
) -> ufl.Form:
    if isinstance(build, ufl.BaseForm) or not callable(build):
        raise InputError(f"{label} must be a function that returns a UFL form, not a {type(build).__name__}.")
    form = _built(label, build, inputs)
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
    check_form_tags(form)
    if len(ufl.domain.extract_domains(form)) > 1:
        _check_measures(label, form)
    return form


def _built(label: str, build: Callable[..., ufl.Form], inputs: tuple[object, ...]) -> ufl.Form:
    try:
        return build(*inputs)
    except TypeError as error:
        if "ufunc" not in str(error):
            raise
        raise InputError(f"{label} applies a NumPy function to a symbol. Use fd.sin, fd.exp and the like.") from error
    except ValueError as error:
        if "Multiple domains" not in str(error):
            raise
        raise InputError(f"{label} has a measure that could mean several meshes. Name one: fd.dx(mesh).") from error


def _check_measures(label: str, form: ufl.Form) -> None:
    try:
        compile_form(form, "form")
    except MismatchingDomainError:
        raise InputError(
            f"{label} has an integral that mixes two meshes. Its measure must name both, as "
            "fd.Measure('dx', surface, intersect_measures=[fd.Measure('ds', bulk)]) does."
        ) from None
