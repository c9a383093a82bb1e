"""The discrete equation M u' = -G(u, p) and all its derivatives, on arrays of local unknowns.

In a Dirichlet row G is u - g(p) and M is zero. The other rows see g(p) on the boundary, so no
derivative couples to the boundary unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.linear.krylov import gram_solver
from parhopf.linear.matrix import Matrix, Operator
from parhopf.linear.pencil import Pencil, Unknowns
from parhopf.parallel import summed
from parhopf.problem.assemblers import MatrixAssembler, vanishes
from parhopf.problem.definition import TIME, Definition
from parhopf.problem.derivatives import Derivatives
from parhopf.problem.fields import component_numbers, fill, to_array
from parhopf.problem.functionals import CompiledFunctional
from parhopf.problem.generators import Generator
from parhopf.problem.kernels import Kernels
from parhopf.problem.parameters import nudged
from parhopf.problem.probes import Probes
from parhopf.problem.terms import split_jacobian

# Where a forcing is looked at, as fractions of its period: enough to see a short pulse, and in no regular pattern.
FORCING_PHASES = np.arange(1, 65) * 0.618034 % 1
SMALLEST_SPLIT = 1000  # unknowns from which assembling constant terms once repays compiling two more kernels


class Equation:
    """Evaluates a `Definition` at the parameter values last given to `set_parameters`."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self.space = definition, definition.space
        self.comm = self.space.mesh().unique().comm
        self.forced = definition.forcing_period is not None
        self._fixed = np.flatnonzero(definition.dirichlet.mask)
        self._values: dict[str, float] = {}
        self._boundary = definition.dirichlet.values()
        self._mass: Matrix | None = None
        self._mass_parameters = {
            name for name in definition.values if not vanishes(ufl.diff(definition.mass, definition.p[name]))
        }
        self._mass_assemblers: dict[str | None, MatrixAssembler] = {}
        self._derivatives = Derivatives(definition.residual, definition)
        self.functionals = {name: CompiledFunctional(form, self) for name, form in definition.outputs.items()}
        self.constraints = {name: CompiledFunctional(form, self) for name, form in definition.constraints.items()}
        self.generators = {name: Generator(name, self) for name in definition.symmetries}

    def set_parameters(self, values: Mapping[str, float]) -> None:
        changed = {name for name, value in values.items() if self._values.get(name) != value}
        for name in changed:
            self.definition.constants[name].assign(values[name])
        self._values.update(values)
        if changed & self._mass_parameters:
            self._mass = None
        if changed and self.definition.boundary_varies:
            self._boundary = self.definition.dirichlet.values()

    def set_time(self, time: float) -> None:
        """The time for a forcing, if there is one. Forms see it reduced to (0, period]."""
        if self.definition.forcing_period:
            period = self._values[self.definition.forcing_period]
            time -= period * math.ceil(time / period - 1 - 1e-12)
            self.definition.constants[TIME].assign(time)
            self._values[TIME] = time

    @property
    def forcing_phase(self) -> float:
        """The present time as a fraction of the forcing's period."""
        return self._values[TIME] / self._values[self.definition.forcing_period or ""]

    def set_state(self, u: Array) -> None:
        fill(self.definition.state, self.with_boundary_values(u))

    @cached_property
    def unknowns(self) -> Unknowns:
        components, count = component_numbers(self.space)
        return Unknowns(
            comm=self.comm,
            dimension=self.space.mesh().unique().topological_dimension,
            block_size=self.space.block_size if len(self.space) == 1 else 1,
            components=components,
            component_count=count,
            fixed=self.definition.dirichlet.mask,
            dynamic=abs(self.mass.rows()).sum(axis=1) > 0,
            entries=count * int(self.gram.mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]),
        )

    @property
    def mass(self) -> Matrix:
        if self._mass is None:
            self._mass = self._assembled_mass(None).unblocked()
        return self._mass

    @cached_property
    def volume(self) -> float:
        return fd.assemble(fd.Constant(1.0) * fd.dx(domain=self.space.mesh().unique()))

    @cached_property
    def gram(self) -> Matrix:
        """The matrix of the L2 inner product divided by the size of the domain."""
        form = fd.inner(fd.TrialFunction(self.space), fd.TestFunction(self.space)) * fd.dx
        gram = MatrixAssembler(form, self.space, np.zeros_like(self.definition.dirichlet.mask), 0.0)().unblocked()
        gram.mat.scale(1 / self.volume)
        return gram

    @cached_property
    def projected(self) -> Operator:
        """From mean products with the basis functions to the field, zero on the Dirichlet boundary, that has them."""
        return gram_solver(self.gram, self.definition.dirichlet.mask)

    def inner(self, a: Array, b: Array) -> complex:
        """The mean of conj(a) . b over the domain."""
        return summed(self.comm, np.vdot(a, self.gram @ b))

    def norm(self, u: Array) -> float:
        return float(np.sqrt(abs(self.inner(u, u))))

    def with_boundary_values(self, u: Array) -> Array:
        u = u.copy()
        u[..., self._fixed] = self._boundary
        return u

    def residual(self, u: Array) -> Array:
        values = self.derivative(u)
        values[self._fixed] = u[self._fixed] - self._boundary
        return values

    def jacobian(self, u: Array) -> Matrix:
        self.set_state(u)
        return self._jacobian()

    def jacobians(self, slices: Iterable[Array], reuse: Iterable[Matrix]) -> list[Matrix]:
        """At states with the same parameters. `reuse` holds earlier Jacobians that may be overwritten."""
        constant, varying = self._jacobian_parts or (None, None)
        rest = self._jacobian(part=constant) if constant else None
        old, results = iter(reuse), []
        for u in slices:
            self.set_state(u)
            results.append(self._jacobian(next(old, None), varying, rest))
        return results

    def pencil(self, u: Array) -> Pencil:
        return Pencil(self.jacobian(u), self.mass, self.unknowns)

    def derivative(self, u: Array, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None) -> Array:
        """A derivative of G: once along each real or complex direction, and once by each parameter in `by`.

        With `adjoint`, the result is the gradient in u of the scalar adjoint . derivative.
        """
        moves_boundary = self.definition.boundary_varies and by
        if moves_boundary and len(by) > 1:
            return self.central_difference(partial(self.derivative, u, *directions, by=by[1:], adjoint=adjoint), by[0])
        self.set_state(u)
        values = self._derivatives(directions, by, adjoint)
        if moves_boundary and by[0] in self.definition.values:
            drift = np.zeros(len(u))  # by differences, because a DirichletBC does not show its expression
            drift[self._fixed] = self.central_difference(lambda: self._boundary, by[0])
            values += self._derivatives([*directions, drift], (), adjoint)
            if not directions and adjoint is None:
                values -= drift
        return values

    def mass_derivative(self, by: str) -> Matrix | None:
        """The derivative of M by a parameter, or None if it is zero."""
        if by not in self._mass_parameters:
            return None
        derivative = self._assembled_mass(by)
        if summed(self.comm, abs(derivative.rows()).sum(axis=1)[~self.unknowns.dynamic].sum()):
            raise InputError(f"Changing {by} gives an algebraic equation a time derivative. Start it nonzero.")
        return derivative

    def central_difference(self, evaluate: Callable[[], Any], by: str) -> Any:
        value = self._values[by]
        step = 1e-5 * max(abs(value), 1e-2)
        sides = []
        for shifted in value + step, value - step:
            self.set_parameters({by: shifted})
            sides.append(evaluate())
        self.set_parameters({by: value})
        return (sides[0] - sides[1]) / (2 * step)

    @property
    def output_names(self) -> list[str]:
        return list(self.functionals)

    def outputs(self, u: Array) -> Array:
        return np.array([functional.value(u) for functional in self.functionals.values()], dtype=float)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self)

    def fingerprint(self, values: Mapping[str, float]) -> list[float]:
        """A few numbers that change with the forms, the mesh or the space, but not with the partition."""
        self.set_parameters(nudged(values))
        u, weights = 0.7 * self.probes.field(1), self.probes.field(2)
        vectors = np.array([np.zeros_like(u), np.zeros_like(u), self.mass @ u])
        for number, phase in enumerate(FORCING_PHASES if self.forced else [0.0], start=1):
            self.set_time(phase * values.get(self.definition.forcing_period or "", 0.0))
            vectors[:2] += number * np.array([self.residual(u), self.residual(2 * u)])
        products = summed(self.comm, np.nan_to_num(vectors) @ weights)
        constraints = np.nan_to_num([constraint.value(u) for constraint in self.constraints.values()])
        return [float(self.unknowns.total), *products.tolist(), *constraints.tolist()]

    def output_fingerprint(self) -> list[float]:
        """The same for the outputs, at the present parameters."""
        return np.nan_to_num(self.outputs(0.7 * self.probes.field(1))).tolist()

    def function(self, values: Array) -> fd.Function:
        return fill(fd.Function(self.space), values)

    def array(self, function: fd.Function) -> Array:
        return to_array(function)

    def field_of(self, shape: object, role: str) -> Array:
        """A user's Function or UFL expression as unknowns; an expression is projected."""
        if isinstance(shape, np.ndarray) and shape.dtype == object:  # a NumPy number times a UFL vector
            shape = fd.as_tensor(shape.tolist())
        if isinstance(shape, fd.Function) and shape.function_space() == self.space:
            return to_array(shape)
        if getattr(shape, "ufl_shape", None) != self.definition.state.ufl_shape:
            raise InputError(f"{role} must be a Function or UFL expression of shape {self.definition.state.ufl_shape}.")
        form = fd.inner(shape, fd.TestFunction(self.space)) * fd.dx
        if form.empty():
            return np.zeros(len(self.unknowns.fixed))
        return gram_solver(self.gram, np.zeros_like(self.unknowns.fixed))(to_array(fd.assemble(form)) / self.volume)

    @cached_property
    def _jacobian(self) -> MatrixAssembler:
        form = fd.derivative(self.definition.residual, self.definition.state)
        return MatrixAssembler(form, self.space, self.definition.dirichlet.mask, 1.0)

    @cached_property
    def _jacobian_parts(self) -> tuple[Kernels, Kernels] | None:
        pays = len(self.space) == 1 and self.unknowns.total >= SMALLEST_SPLIT
        forms = split_jacobian(self.definition) if pays else None
        return forms and (self._jacobian.part(forms[0]), self._jacobian.part(forms[1]))

    def _assembled_mass(self, by: str | None) -> Matrix:
        assembler = self._mass_assemblers.get(by)
        if assembler is None:
            form = self.definition.mass if by is None else ufl.diff(self.definition.mass, self.definition.p[by])
            assembler = MatrixAssembler(form, self.space, self.definition.dirichlet.mask, 0.0)
            if self._mass_parameters:  # otherwise it is not needed again, and is as large as a Jacobian
                self._mass_assemblers[by] = assembler
        return assembler()
