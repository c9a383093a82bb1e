"""The discrete equation d/dt m(u, p) = -G(u, p) and all its derivatives, on arrays of local unknowns.

In a Dirichlet row G is u - g(p) and m is zero. The other rows see g(p) on the boundary, so no
derivative couples to the boundary unknowns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.assemblers import MatrixAssembler
from parhopf.assembly.derivatives import CompiledFunctional, Derivatives
from parhopf.assembly.generators import Generator
from parhopf.assembly.inertia import Inertia
from parhopf.assembly.inputs import FormInputs
from parhopf.assembly.kernels import Kernels
from parhopf.assembly.numbers import NonlocalAssembler, matrix_assembler
from parhopf.assembly.poles import Poles
from parhopf.assembly.space import DiscreteSpace
from parhopf.forms.constraints import Functional
from parhopf.forms.definition import Definition
from parhopf.forms.parameters import Values
from parhopf.forms.terms import split_jacobian
from parhopf.libraries import trusts_pyop2
from parhopf.linear.matrix import Matrix
from parhopf.mesh.ordering import nodal_space

SMALLEST_SPLIT = 1000  # unknowns from which assembling constant terms once repays compiling two more kernels


class CompiledEquation:
    """In the user's units. Each method takes the parameter values `p`, and its result stays as it is.

    The unknowns that are `held` count as Dirichlet ones, with the value zero. `mass` and `inertia` are those of
    `Inertia`.
    """

    def __init__(self, definition: Definition, held: Array | None = None) -> None:
        self.definition = definition
        self.forced = definition.forcing_period is not None
        fixed = definition.dirichlet.mask
        if held is not None:
            fixed = fixed | held
        self._inputs = inputs = FormInputs(definition, fixed)
        self._derivatives = Derivatives(definition.residual, inputs)

        self._inertia = Inertia(inputs)
        self.mass = self._inertia.mass
        self.inertia = self._inertia.derivative
        self.space = DiscreteSpace(definition.space, fixed, self._inertia.dynamic)

        self.functionals = {name: CompiledFunctional(form, inputs) for name, form in definition.outputs.items()}
        self.constraints = {name: CompiledFunctional(form, inputs) for name, form in definition.constraints.items()}
        self.generators = {name: Generator(motion, self.space) for name, motion in definition.motions.items()}

    def with_boundary_values(self, u: Array, p: Values) -> Array:
        return self._inputs.with_boundary_values(u, p)

    def residual(self, u: Array, p: Values) -> Array:
        """G(u, p)."""
        values = self._derivatives(u, p)
        rows = self._inputs.fixed_rows
        values[rows] = u[rows] - self._inputs.boundary_values(p)
        return values

    def derivative(
        self, u: Array, p: Values, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None
    ) -> Array:
        """A derivative of G: once along each real or complex direction, and once by each parameter in `by`.

        With `adjoint`, the result is the gradient in u of the scalar adjoint · derivative.
        """
        values = self._derivatives(u, p, directions, by, adjoint)
        if by and not directions and adjoint is None:
            drift = self._inputs.boundary_drift(p, by)
            if drift is not None:
                values -= drift
        return values

    def jacobian(self, u: Array, p: Values) -> Matrix:
        self._inputs.load(u, p)
        return self._jacobian()

    def jacobians(self, slices: Iterable[Array], instants: Sequence[Values], spare: Iterable[Matrix]) -> list[Matrix]:
        """At states whose parameters differ only in the time. `spare` holds Jacobians that may be overwritten."""
        assemble: Callable[[Matrix | None], Matrix] = self._jacobian
        if self._jacobian_parts is not None and instants:
            assembler, constant, varying = self._jacobian_parts
            self._inputs.load_parameters(instants[0])
            assemble = partial(assembler, part=varying, rest=assembler(part=constant))
        spare = iter(spare)
        results = []
        for u, p in zip(slices, instants, strict=True):
            self._inputs.load(u, p)
            results.append(assemble(next(spare, None)))
        return results

    def outputs(self, u: Array, p: Values) -> Array:
        return np.array([functional.value(u, p) for functional in self.functionals.values()], dtype=float)

    def compiled_functional(self, label: str, functional: Functional) -> CompiledFunctional:
        """One that is none of the problem's own."""
        return CompiledFunctional(self.definition.functional(label, functional), self._inputs)

    def rows_beyond_edge(self, u: Array, p: Values, steep_only: bool = False) -> Array:
        """Which equations take a fractional power of a negative number."""
        with self.definition.powers.marking(steep_only):
            values = self.residual(u, p)
            if self.definition.mass_varies:
                values = values + self.inertia(u, p)
        return ~np.isfinite(values)

    def has_pole_on(self, path: Callable[[float], tuple[Array, Values]]) -> bool:
        """`path(s)` is the state and the parameters at s, from 0 to 1."""
        return self._poles.lie_on(lambda share: self._inputs.load(*path(share)))

    @cached_property
    def _poles(self) -> Poles:
        return Poles(self.definition.residual, self.definition.state)

    @cached_property
    def _jacobian(self) -> MatrixAssembler | NonlocalAssembler:
        form = fd.derivative(self.definition.residual, self.definition.state)
        return matrix_assembler(form, self.definition.space, self._inputs.fixed, 1.0, may_merge=True)

    @cached_property
    def _jacobian_parts(self) -> tuple[MatrixAssembler, Kernels, Kernels] | None:
        """The assembler with the kernels for the terms that all slices share, and for the rest."""
        if len(nodal_space(self.space.V)) > 1 or self.space.unknowns.size.total < SMALLEST_SPLIT:
            return None
        forms = split_jacobian(self.definition)
        if forms is None or not trusts_pyop2():
            return None
        assembler = self._jacobian
        assert isinstance(assembler, MatrixAssembler)
        return assembler, assembler.part(forms[0]), assembler.part(forms[1])
