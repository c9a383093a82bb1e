"""The equation in pure numbers. Solvers see only this, so that nothing they decide depends on the user's units.

With u = S û, the scaled equation is (R M S) û' = -R G(S û, p). S holds each component's typical size, and R makes the
terms of each equation of size 1. Parameters and time keep their units; whatever is compared with them is a typical
change of that parameter, or a rate of the equation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.derivatives import CompiledFunctional
from parhopf.assembly.generators import Generator
from parhopf.forms.constraints import Functional
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Matrix
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed
from parhopf.problem.balance import Couplings, typical_forces
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scales import Scales

NEGLIGIBLE_NORM = 1e-11  # of a scaled component that holds only Newton's error
EDGE_WIDTH = 1e-7  # how far rounding and Newton's tolerance may carry a state beyond the edge of a power's domain


class ScaledEquation:
    """Offers what `CompiledEquation` does, for scaled fields.

    Parameters
    ----------
    couplings
        The sizes of the blocks of J and M, from which R comes.
    constraint_factors
        What R is to the equations, for some of the constraints.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        scales: Scales,
        couplings: Couplings,
        constraint_factors: Mapping[str, float] | None = None,
    ) -> None:
        self.problem = problem
        self.scales = scales
        self.definition = problem.definition
        self.space = space = problem.space
        self.comm = space.comm
        self.unknowns = unknowns = space.unknowns
        self._unscaled = equation = problem.equation
        self.forced = equation.forced

        terms = couplings.blocks @ scales.sizes
        row_factors = 1 / np.where(terms > 0, terms, 1.0)
        self.rate = float(1 / np.max(row_factors * (couplings.mass @ scales.sizes)))  # of the least stiff equation
        self._basis = space.basis_sizes[unknowns.components]
        self._sizes = sizes = scales.sizes[unknowns.components] / self._basis
        self._row_factors = np.where(unknowns.fixed, 1 / sizes, row_factors[unknowns.components])
        self._last_mass: tuple[Matrix, Matrix] | None = None

        factors = constraint_factors or {}
        self.functionals = {name: ScaledFunctional(each, sizes) for name, each in equation.functionals.items()}
        self.generators = {
            name: ScaledGenerator(each, sizes, self._basis) for name, each in equation.generators.items()
        }
        self.constraints = {
            name: ScaledFunctional(each, sizes, factors.get(name, 1.0)) for name, each in equation.constraints.items()
        }

    def to_user(self, fields: Array) -> Array:
        return fields * self._sizes

    def from_user(self, fields: Array) -> Array:
        return fields / self._sizes

    def carried(self, fields: Array, source: ScaledEquation) -> Array:
        """Fields of another scaling in this one."""
        if source is self:
            return fields
        return self.from_user(source.to_user(fields))

    def cleaned(self, fields: Array, norms: Array, size: float = 1.0) -> Array:
        """Fields of about this size, with zero for each component whose norm is less than Newton's error.

        In the user's units, the error of one component could outweigh the whole of another.
        """
        return np.where(norms[self.unknowns.components] < NEGLIGIBLE_NORM * size, 0.0, fields)

    def function(self, u: Array) -> fd.Function:
        return self.space.function(self.to_user(u))

    def adjoint_function(self, weights: Array) -> fd.Function:
        """Weights of the scaled equations, as a test function of the user's."""
        return self.space.function(weights * self._row_factors)

    @cached_property
    def gram(self) -> Matrix:
        """The matrix of the mean square of û."""
        if np.all(self.space.basis_sizes == 1):
            return self.space.gram
        return self.space.gram.scaled(1 / self._basis, 1 / self._basis)

    def inner(self, a: Array, b: Array) -> complex:
        return summed(self.comm, np.vdot(a, self.gram @ b))

    def norm(self, u: Array) -> float:
        return math.sqrt(abs(self.inner(u, u)))

    def component_norms(self, u: Array) -> Array:
        """The root mean square of each component, relative to its size."""
        return self.space.component_norms(u / self._basis)

    def probe(self, number: int) -> Array:
        """A smooth field of norm 1; see `Probes`."""
        return self.space.probe(number) * self._basis

    def with_boundary_values(self, u: Array, p: Values) -> Array:
        return self.from_user(self._unscaled.with_boundary_values(self.to_user(u), p))

    def mass(self, u: Array, p: Values) -> Matrix:
        mass = self._unscaled.mass(self.to_user(u), p)
        if self.definition.mass_varies:
            return self._scaled_in_place(mass)
        if self._last_mass is None or self._last_mass[0] is not mass:
            self._last_mass = (mass, mass.scaled(self._row_factors, self._sizes))
        return self._last_mass[1]

    def inertia(
        self, u: Array, p: Values, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None
    ) -> Array:
        return self._scaled_derivative(self._unscaled.inertia, u, p, directions, by, adjoint)

    def residual(self, u: Array, p: Values) -> Array:
        return self._row_factors * self._unscaled.residual(self.to_user(u), p)

    def jacobians(self, slices: Iterable[Array], instants: Sequence[Values], spare: Iterable[Matrix]) -> list[Matrix]:
        jacobians = self._unscaled.jacobians(map(self.to_user, slices), instants, spare)
        return [self._scaled_in_place(jacobian) for jacobian in jacobians]

    def pencil(self, u: Array, p: Values) -> Pencil:
        jacobian = self._scaled_in_place(self._unscaled.jacobian(self.to_user(u), p))
        return Pencil(jacobian, self.mass(u, p), self.unknowns, self.rate)

    def derivative(
        self, u: Array, p: Values, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None
    ) -> Array:
        return self._scaled_derivative(self._unscaled.derivative, u, p, directions, by, adjoint)

    def outputs(self, u: Array, p: Values) -> Array:
        return self._unscaled.outputs(self.to_user(u), p)

    def scaled_functional(self, label: str, functional: Functional) -> ScaledFunctional:
        """One that is none of the problem's own."""
        return ScaledFunctional(self._unscaled.compiled_functional(label, functional), self._sizes)

    def leaves_domain(self, u: Array, p: Values, width: Array | float = EDGE_WIDTH) -> bool:
        """Does a fractional power have a negative base, beyond what errors of this width in u can explain?"""
        if not self.definition.powers.present:
            return False
        outside = np.ones(len(u), bool)
        for shift in self._edge_shifts():
            outside &= self._unscaled.rows_beyond_edge(self.to_user(u + width * shift), p)
            if not summed(self.comm, np.count_nonzero(outside)):
                return False
        return True

    def lacks_linearisation(self, u: Array, p: Values) -> bool:
        """Does the state lie on the edge of a power below 1, whose slope is infinite there?"""
        if not self.definition.powers.present:
            return False
        for shift in self._edge_shifts():
            rows = self._unscaled.rows_beyond_edge(self.to_user(u + EDGE_WIDTH * shift), p, steep_only=True)
            if summed(self.comm, np.count_nonzero(rows)):
                return True
        return False

    def typical_change(self, name: str, u: Array, p: Values) -> float:
        """About the change in a parameter that matters near this state: its own size, or more if that is felt little.

        Diffusion makes the terms of an equation larger than its slow rates, by up to the square of the number of
        nodes along the domain. Allowing for that number once leaves the least error either way.
        """
        size = self.unknowns.size
        effect = 0.0
        for state in u, u + 0.5 * self.probe(1):
            forces = typical_forces(self.derivative(state, p, by=[name]), self.unknowns)
            effect = max(effect, np.nan_to_num(forces.max(), posinf=0.0))
        change = abs(p[name])
        if effect:
            change = max(change, 1 / (size.nodes_along * effect))
        return self.problem.ranks.replicated(float(change or 1.0))

    def _edge_shifts(self) -> list[Array]:
        """No shift, and constant ones with many patterns of signs over the components."""
        count = self.unknowns.component_count
        patterns = [np.ones(count)]
        if count > 1:
            patterns += list(np.random.default_rng(0).choice([-1.0, 1.0], (4, count)))
        signed = [sign * pattern for pattern in patterns for sign in (1, -1)]
        return [pattern[self.unknowns.components] for pattern in (np.zeros(count), *signed)]

    def _scaled_derivative(
        self,
        unscaled: Callable[..., Array],
        u: Array,
        p: Values,
        directions: Sequence[Array],
        by: Sequence[str],
        adjoint: Array | None,
    ) -> Array:
        derivative = partial(unscaled, self.to_user(u), p, *map(self.to_user, directions), by=by)
        if adjoint is None:
            return self._row_factors * derivative()
        return self._sizes * derivative(adjoint=self._row_factors * adjoint)

    def _scaled_in_place(self, matrix: Matrix) -> Matrix:
        matrix.scale(self._row_factors, self._sizes)
        return matrix


@dataclass(frozen=True)
class ScaledFunctional:
    """factor · f(S û, p), where `sizes` is the diagonal of S."""

    functional: CompiledFunctional
    sizes: Array
    factor: float = 1.0

    def value(self, u: Array, p: Values, by: Sequence[str] = ()) -> float:
        return self.factor * self.functional.value(self.sizes * u, p, by)

    def gradient(self, u: Array, p: Values, *directions: Array, by: Sequence[str] = ()) -> Array:
        unscaled = [self.sizes * direction for direction in directions]
        return self.factor * self.sizes * self.functional.gradient(self.sizes * u, p, *unscaled, by=by)


@dataclass(frozen=True)
class ScaledGenerator:
    """S⁻¹ X S, for the generator X of a symmetry. `basis` is the part of S that the basis functions bring."""

    generator: Generator
    sizes: Array
    basis: Array

    @property
    def period(self) -> float:
        return self.generator.period

    def __call__(self, u: Array) -> Array:
        return self.generator(self.sizes * u) / self.sizes

    def load(self, u: Array) -> Array:
        return self.generator.load(self.sizes * u) / (self.sizes * self.basis**2)

    def gross_norm(self, u: Array) -> float:
        return self.generator.gross_norm(u / self.basis)
