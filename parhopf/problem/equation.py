"""The discrete equation M u' = -G(u, p) and all its derivatives, on arrays of local unknowns.

In a Dirichlet row G is u - g(p) and M is zero. The other rows see g(p) on the boundary, so no
derivative couples to the boundary unknowns.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.linear.matrix import Matrix
from parhopf.linear.pencil import Pencil, Unknowns
from parhopf.parallel import summed
from parhopf.problem.assemblers import MatrixAssembler, VectorAssembler, vanishes
from parhopf.problem.definition import Definition
from parhopf.problem.fields import component_numbers, fill, to_array
from parhopf.problem.probes import Probes


class Equation:
    """Evaluates a `Definition` at the parameter values last given to `set_parameters`."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self.space, self._state = definition.space, definition.state
        self.comm = self.space.mesh().unique().comm
        self._fixed = definition.dirichlet.mask
        self._values: dict[str, float] = {}
        self._boundary = definition.dirichlet.values()
        self._mass: Matrix | None = None
        self._mass_parameters = {
            name for name in definition.constants if not vanishes(ufl.diff(definition.mass, definition.p[name]))
        }
        self._mass_derivatives: dict[str, MatrixAssembler] = {}
        self._directions = [fd.Function(self.space) for _ in range(4)]
        self._derivatives: dict[tuple[int, str | None, bool], VectorAssembler] = {}
        self._jacobian = self._matrix(fd.derivative(definition.residual, self._state), diagonal=1.0)
        self._mass_assembler = self._matrix(definition.mass)
        self._outputs = {name: get_assembler(form) for name, form in definition.outputs.items()}

    def set_parameters(self, values: Mapping[str, float]) -> None:
        changed = {name for name, value in values.items() if self._values.get(name) != value}
        for name in changed:
            self._definition.constants[name].assign(values[name])
        self._values.update(values)
        if changed & self._mass_parameters:
            self._mass = None
        if changed and self._definition.boundary_varies:
            self._boundary = self._definition.dirichlet.values()

    @cached_property
    def unknowns(self) -> Unknowns:
        components, count = component_numbers(self.space)
        return Unknowns(
            comm=self.comm,
            dimension=self.space.mesh().unique().topological_dimension,
            block_size=self.space.block_size if len(self.space) == 1 else 1,
            components=components,
            component_count=count,
            fixed=self._fixed,
            dynamic=abs(self.mass.rows()).sum(axis=1) > 0,
        )

    @property
    def mass(self) -> Matrix:
        if self._mass is None:
            self._mass = self._mass_assembler().unblocked()
        return self._mass

    @cached_property
    def gram(self) -> Matrix:
        """The matrix of the L2 inner product divided by the size of the domain."""
        volume = fd.assemble(fd.Constant(1.0) * fd.dx(domain=self.space.mesh().unique()))
        form = fd.inner(fd.TrialFunction(self.space), fd.TestFunction(self.space)) * fd.dx
        gram = MatrixAssembler(form, self.space, np.zeros_like(self._fixed), 0.0)().unblocked()
        gram.mat.scale(1 / volume)
        return gram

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
        self._set_state(u)
        return self._jacobian()

    def pencil(self, u: Array) -> Pencil:
        return Pencil(self.jacobian(u), self.mass, self.unknowns)

    def derivative(self, u: Array, *directions: Array, by: str | None = None, adjoint: Array | None = None) -> Array:
        """A derivative of G: once along each real or complex direction, and by the parameter `by`.

        With `adjoint`, the result is the gradient in u of the scalar adjoint . derivative.
        """
        vectors = [*directions] if adjoint is None else [*directions, adjoint]
        for position, vector in enumerate(vectors):
            if np.iscomplexobj(vector):
                return self._by_parts(u, vectors, position, by, adjoint is not None)
        self._set_state(u)
        for function, vector in zip(self._directions, vectors, strict=False):
            fill(function, vector)
        values = self._assembler(len(directions), by, adjoint is not None)()
        if by is not None and self._definition.boundary_varies:
            drift = self._boundary_derivative(by)
            values += self.derivative(u, *directions, drift, adjoint=adjoint)
            if not vectors:
                values -= drift
        return values

    def second_derivative(self, u: Array, first: str, second: str) -> Array:
        """The derivative of G by two parameters."""
        return self._central_difference(lambda: self.derivative(u, by=first), second)

    def mass_derivative(self, by: str) -> Matrix | None:
        """The derivative of M by a parameter, or None if it is zero."""
        if by not in self._mass_parameters:
            return None
        if by not in self._mass_derivatives:
            self._mass_derivatives[by] = self._matrix(ufl.diff(self._definition.mass, self._definition.p[by]))
        derivative = self._mass_derivatives[by]()
        if summed(self.comm, abs(derivative.rows()).sum(axis=1)[~self.unknowns.dynamic].sum()):
            raise InputError(f"Changing {by} gives an algebraic equation a time derivative. Start it nonzero.")
        return derivative

    @property
    def output_names(self) -> list[str]:
        return list(self._outputs)

    def outputs(self, u: Array) -> Array:
        if self._outputs:
            self._set_state(u)
        return np.array([assembler.assemble() for assembler in self._outputs.values()], dtype=float)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.space, self._fixed, self.gram)

    def fingerprint(self, values: Mapping[str, float]) -> list[float]:
        """A few numbers that change with the forms, the mesh or the space, but not with the partition."""
        self.set_parameters({name: value + 0.0137 * (abs(value) or 1.0) for name, value in values.items()})
        u, weights = 0.7 * self.probes.field(1), self.probes.field(2)
        vectors = self.residual(u), self.residual(2 * u), self.mass @ u
        products = summed(self.comm, np.nan_to_num(vectors) @ weights)
        return [float(self.unknowns.total), *products.tolist()]

    def output_fingerprint(self) -> list[float]:
        """The same for the outputs, at the present parameters."""
        return np.nan_to_num(self.outputs(0.7 * self.probes.field(1))).tolist()

    def function(self, values: Array) -> fd.Function:
        return fill(fd.Function(self.space), values)

    def array(self, function: fd.Function) -> Array:
        return to_array(function)

    def _matrix(self, form: ufl.Form, diagonal: float = 0.0) -> MatrixAssembler:
        return MatrixAssembler(form, self.space, self._fixed, diagonal)

    def _set_state(self, u: Array) -> None:
        fill(self._state, self.with_boundary_values(u))

    def _by_parts(self, u: Array, vectors: list[Array], position: int, by: str | None, adjoint: bool) -> Array:
        """Split one complex vector; the derivative is linear in each."""

        def with_part(part: Array) -> Array:
            parts = [*vectors[:position], part, *vectors[position + 1 :]]
            weight = parts.pop() if adjoint else None
            return self.derivative(u, *parts, by=by, adjoint=weight)

        return with_part(vectors[position].real) + 1j * with_part(vectors[position].imag)

    def _assembler(self, order: int, by: str | None, adjoint: bool) -> VectorAssembler:
        if (order, by, adjoint) not in self._derivatives:
            form = self._definition.residual
            if adjoint:
                form = ufl.replace(form, {form.arguments()[0]: self._directions[order]})
                form = fd.derivative(form, self._state, fd.TestFunction(self.space))
            for direction in self._directions[:order]:
                form = fd.derivative(form, self._state, direction)
            if by is not None:
                form = ufl.diff(form, self._definition.p[by])
            self._derivatives[order, by, adjoint] = VectorAssembler(form, self._fixed)
        return self._derivatives[order, by, adjoint]

    def _boundary_derivative(self, by: str) -> Array:
        """dg/dp; by differences, because a DirichletBC does not show its expression."""
        drift = np.zeros(len(self._fixed))
        drift[self._fixed] = self._central_difference(lambda: self._boundary, by)
        return drift

    def _central_difference(self, evaluate: Callable[[], Array], by: str) -> Array:
        value = self._values[by]
        step = 1e-5 * max(abs(value), 1e-2)
        sides = []
        for shifted in value + step, value - step:
            self.set_parameters({by: shifted})
            sides.append(evaluate())
        self.set_parameters({by: value})
        return (sides[0] - sides[1]) / (2 * step)
