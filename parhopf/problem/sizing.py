"""Choosing the typical size of each component: from the solution, and where that is zero from the equation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from parhopf.arrays import Array
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.balance import Couplings, block_sizes, typical_forces
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.scales import Scales

NUDGE = 0.01  # of each scale; this far away, terms that vanish by accident, as at a fold, no longer do
ZERO = 1e-6  # a component this much smaller than what the others can induce in it may be their error
LEAST_SHARE = 1e-3  # of that induced size; below it, Newton's tolerance would sink into rounding
NONLINEAR = 1e-3  # a relative change of the Jacobian that shows nonlinear terms at work
TRIAL_SIZES = 10.0 ** np.arange(-21, 22, 2)  # units reach from 1e-12 to 1e12, and sizes in them further
OUTGROWN = 4.0  # sizes are renewed once one of them is off by this factor


class Sizing:
    """The equation near the state u at the parameters p, in the user's units."""

    def __init__(self, problem: DiscreteProblem, u: Array, p: Values, changes: Values) -> None:
        """`changes` holds the typical change of some parameters."""
        self._problem = problem
        self._equation = problem.equation
        self._space = problem.space
        self._unknowns = problem.space.unknowns
        self._u = u
        self._p = p
        self._changes = {name: change for name, change in changes.items() if name in p}

    def scaled(self, sizes: Array) -> ScaledEquation:
        """The equation for these sizes. Freed parameters get a typical change, unless they have one."""
        couplings = self._couplings(sizes)
        draft = ScaledEquation(self._problem, Scales(sizes, self._changes), couplings)
        if not draft.definition.frees:
            return draft
        u = draft.from_user(self._u)
        freed = [name for name in draft.definition.frees.values() if name not in self._changes]
        scales = draft.scales.with_parameters({name: draft.typical_change(name, u, self._p) for name in freed})

        # A change of size 1 in the field is to change each constraint by about 1.
        factors = {}
        for name, constraint in draft.constraints.items():
            slope = summed(draft.comm, abs(constraint.gradient(u + 0.5 * draft.probe(1), self._p)).sum())
            if 0 < slope < math.inf:
                factors[name] = 1 / slope
        return ScaledEquation(self._problem, scales, couplings, factors)

    def unbalanced(self, size: float) -> ScaledEquation:
        """The equation for one size of all components, in which only the rows are equilibrated."""
        sizes = np.full(self._unknowns.component_count, size)
        return ScaledEquation(self._problem, Scales(sizes), self._couplings(sizes))

    def fitted(self, measured: Array, former: Array | None = None, reached: Sequence[Values] = ()) -> ScaledEquation:
        """The equation for the `measured` sizes, where these are more than errors, and for balanced ones otherwise.

        Parameters
        ----------
        former
            Sizes to keep where nothing else tells.
        reached
            Changes of the parameter values. A source at any of these gives a size to what is zero so far.
        """
        measured = self._problem.ranks.replicated(self._under_gauges(measured))
        clean = Sizing(self._problem, self._without_errors(measured), self._p, self._changes)
        return clean.scaled(clean.completed(measured, former, reached))

    def completed(self, measured: Array, former: Array | None, reached: Sequence[Values]) -> Array:
        """The sizes of `fitted`, for a state that is exactly zero where its measured size is."""
        couplings = self._couplings(measured)
        induced = couplings.induced(measured)
        sizes = np.where(measured > ZERO * induced, np.maximum(measured, LEAST_SHARE * induced), 0.0)
        if reached and not sizes.all():
            sourced = self._sourced(couplings, reached)
            induced = couplings.induced(np.maximum(sizes, sourced))
            sizes = np.where((sizes == 0) & (sourced > LEAST_SHARE * induced), sourced, sizes)
        sizes = couplings.completed(sizes)
        while not sizes.all():
            component = int(np.argmin(sizes))
            if former is None:
                sizes[component] = self._nonlinear_size(component, couplings)
            else:
                sizes[component] = former[component]
            sizes = self._couplings(sizes).completed(sizes)
        return sizes

    def renewed(self, sizes: Array, measured: Array, expected: Array) -> Array | None:
        """The sizes for going on along a branch; None if the present ones still serve.

        A component grows with what is `measured`. It shrinks no further than the change that is `expected` of it,
        so that a passage through zero costs no steps.
        """
        measured, expected = self._problem.ranks.replicated((self._under_gauges(measured), expected))
        wanted = np.maximum(measured, np.minimum(sizes, expected))
        if np.all(wanted < OUTGROWN * sizes) and np.all((wanted > sizes / OUTGROWN) | (measured == 0)):
            return None
        is_tiny = measured < ZERO * sizes
        sources = np.where(is_tiny, 0.0, wanted)
        induced = self._couplings(sources).induced(sources)
        wanted = np.maximum(wanted, np.minimum(sizes, LEAST_SHARE * induced))
        is_error = is_tiny & ~((induced > 0) & (measured > ZERO * induced))
        wanted[is_error] = sizes[is_error]
        if misfit(wanted, sizes) >= OUTGROWN:
            return wanted
        return None

    def _under_gauges(self, measured: Array) -> Array:
        """At least what a gauge turns into each component.

        The imaginary part of a real wave is only rounding, and in the wave's frame no coupling shows that.
        """
        for generator in self._equation.generators.values():
            if generator.is_gauge:
                turned = generator(self._without_errors(measured)) * generator.period / (2 * math.pi)
                measured = np.maximum(measured, self._space.component_norms(turned))
        return measured

    def _couplings(self, sizes: Array) -> Couplings:
        """The larger of the blocks here and a little away, for components of these sizes.

        Where the size is 0, the state holds only errors. They are left out, or they would pose as couplings.
        """
        u = self._without_errors(sizes)
        nudged_values = {name: self._p[name] + NUDGE * change for name, change in self._changes.items()}
        nudged_state = u + NUDGE * sizes[self._unknowns.components] * self._space.bump()
        nudged_values = {**self._p, **nudged_values}
        away = self._jacobian_blocks(nudged_state, nudged_values)
        here = self._jacobian_blocks(u, self._p)
        jacobian = np.maximum(_finite_part(here), _finite_part(away))
        mass = self._mass_blocks(u, self._p)
        if self._equation.definition.mass_varies:
            mass = np.maximum(_finite_part(mass), _finite_part(self._mass_blocks(nudged_state, nudged_values)))
        # The blocks act on coefficients of basis functions, and sizes are those of fields.
        basis = self._space.basis_sizes
        return self._problem.ranks.replicated(Couplings(jacobian / basis, mass / basis))

    def _without_errors(self, sizes: Array) -> Array:
        return np.where(sizes[self._unknowns.components] > 0, self._u, 0.0)

    def _jacobian_blocks(self, u: Array, p: Values) -> Array:
        return block_sizes(self._equation.jacobian(u, p), self._unknowns)

    def _mass_blocks(self, u: Array, p: Values) -> Array:
        return block_sizes(self._equation.mass(u, p), self._unknowns)

    def _sourced(self, couplings: Couplings, reached: Sequence[Values]) -> Array:
        """The sizes that the state's residual would give the components, at the worst of these parameter values."""
        equation = self._equation
        sizes = np.zeros(self._unknowns.component_count)
        for changed in reached:
            p = {name: changed.get(name, value) for name, value in self._p.items()}
            sizes = np.maximum(sizes, self._constrained(p))
            for instant in equation.definition.sampled_instants(p):
                boundary = equation.with_boundary_values(np.zeros_like(self._u), instant)
                sizes = np.maximum(sizes, self._space.component_norms(boundary))
                forces = typical_forces(equation.residual(self._u, instant), self._unknowns)
                sizes = np.maximum(sizes, couplings.forced(_finite_part(forces)))
        return self._problem.ranks.replicated(sizes)

    def _constrained(self, p: Values) -> Array:
        """The size with which each component alone would meet the constraints, to first order."""
        sizes = np.zeros(self._unknowns.component_count)
        for constraint in self._equation.constraints.values():
            slopes = self._unknowns.component_sums(abs(constraint.gradient(self._u, p))) / self._space.basis_sizes
            needed = abs(constraint.value(self._u, p)) / np.where(slopes > 0, slopes, np.inf)
            sizes = np.maximum(sizes, _finite_part(needed))
        return sizes

    def _nonlinear_size(self, component: int, couplings: Couplings) -> float:
        """The size at which a component that is zero begins to change the Jacobian; 1 if the equation is linear."""
        basis = self._space.basis_sizes
        bump = (self._unknowns.components == component) * self._space.bump()
        usual = self._jacobian_blocks(self._u, self._p) / basis
        determined = couplings.diagonal > 0

        def changes_jacobian(size: float) -> bool:
            change = abs(self._jacobian_blocks(self._u + size * bump, self._p) / basis - usual)
            if not np.isfinite(change).all():
                return True
            # Only a chain of couplings that closes can tell a size: the product of an open one has units.
            changed = Couplings(couplings.blocks + change / NONLINEAR, 0 * couplings.mass)
            return bool(np.sum(np.log(changed.diagonal[determined] / couplings.diagonal[determined])) > np.log(2))

        # The search goes upwards, because terms that saturate leave the Jacobian alone at large sizes too.
        size = next(filter(changes_jacobian, TRIAL_SIZES), 0.0)
        for factor in 10, 3, 2:
            if size and changes_jacobian(size / factor):
                size /= factor
        return self._problem.ranks.replicated(size or 1.0)


def _finite_part(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def trial_jacobians(problem: DiscreteProblem, values: Values) -> Iterator[tuple[float, Array, Values, Matrix]]:
    """Unrelated states at which the equation is defined, for testing an identity before any solution is known.

    Their magnitudes cover all units, so that no term of the equation stays hidden behind another. Each comes with that
    magnitude, its parameters and its Jacobian, all in the user's units.
    """
    equation = problem.equation
    space = problem.space
    for size, roughness in zip(10.0 ** np.arange(-15, 16, 3), cycle([0.1, 1e-3])):
        p = problem.definition.at_phase(values, roughness)
        u = equation.with_boundary_values(size * (0.6 * space.constant_field + roughness * space.probe(1)), p)
        jacobian = equation.jacobian(u, p)
        forces = abs(equation.residual(u, p)) + jacobian.row_sums() * size
        if summed(space.comm, forces.sum()) < 1e100:
            yield size, u, p, jacobian


def trial_states(problem: DiscreteProblem, values: Values) -> Iterator[tuple[ScaledEquation, Array, Values]]:
    """The same states, each with an equation that is scaled for it."""
    for size, u, p, _ in trial_jacobians(problem, values):
        scaled = Sizing(problem, u, p, {}).unbalanced(size)
        yield scaled, scaled.from_user(u), p


def misfit(first: Array, second: Array) -> float:
    """The largest factor by which two sets of sizes differ."""
    return float(np.exp(abs(np.log(first / second)).max()))


@numerical_failures()
def scaled_near(
    problem: DiscreteProblem, u: Array, p: Values, changes: Values | None = None, reached: Sequence[Values] = ({},)
) -> ScaledEquation:
    """The equation scaled for a state in the user's units, of which nothing else is known."""
    return Sizing(problem, u, p, changes or {}).fitted(problem.space.component_norms(u), reached=reached)


def typical_change_near(problem: DiscreteProblem, u: Array, p: Values, name: str) -> float:
    """Of a parameter, near a state in the user's units."""
    equation = scaled_near(problem, u, p)
    return equation.typical_change(name, equation.from_user(u), p)


def renewed_equation(
    equation: ScaledEquation, u: Array, p: Values, norms: Array, expected: Array
) -> ScaledEquation | None:
    """For a scaled state with these component norms, if it has outgrown the scales; see `Sizing.renewed`."""
    sizes = equation.scales.sizes
    sizing = Sizing(equation.problem, equation.to_user(u), p, equation.scales.parameters)
    renewed = sizing.renewed(sizes, sizes * norms, sizes * expected)
    if renewed is None:
        return None
    return sizing.scaled(renewed)
