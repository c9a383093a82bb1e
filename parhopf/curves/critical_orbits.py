"""Minimally extended systems for the bifurcations of orbits.

To the orbit's equations they add g = 0, where g is the test function of the twisted Jacobian L(σ), with σ = 1, -1 or
exp(i angle); see linear/nullvector.py and multipliers/twisted.py. At a torus point g is complex, and the angle is a
further unknown. At a branch point, the orbit's equations F = 0 become

    F + f c = 0,    g = 0,    wᵀ F_p = 0,

with the left null vector w, the free parameter p, and a force f along the critical solution's inertia c. That is zero
at a true branch point. See Moore, Numer. Funct. Anal. Optim. 2 (1980).
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.newton.defining import Linearisation
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Operator
from parhopf.linear.solvers.krylov import euclidean_norm
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.twisted import TwistedBlock
from parhopf.orbits.system import twist_of
from parhopf.parallel import summed
from parhopf.results.points import Kind
from parhopf.schemes.grid import Grid
from parhopf.schemes.layout import TimeMap
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.family import LOG_PERIOD, Family

# Names among the scalars. No parameter can have them.
ANGLE = "twist angle"
FORCE = "unfolding force"
FURTHER_UNKNOWNS = {"torus": (ANGLE,), "branch": (FORCE,)}
LARGEST_FORCE = 1e-3  # at a true branch point; a time mesh that breaks the symmetry needs about its error


@dataclass(frozen=True)
class _Borders:
    """The column and the row that border L(σ), and the preconditioners of L(σ) and of its transpose.

    The force of a branch point acts along `unfolding`.
    """

    column: Array
    row: Array
    right_preconditioner: Operator
    left_preconditioner: Operator
    unfolding: Array


@dataclass
class _Solved:
    """The bordered solves at one state."""

    x: BlockVector
    block: TwistedBlock
    right: BlockVector
    g: complex
    range_solution: tuple[BlockVector, complex] | None = None


class CriticalOrbits:
    """The defining system. The family's `further` unknowns are the `FURTHER_UNKNOWNS`, and then the free parameter.

    B must be diagonal. Before the first `anchor`, `guess_mode` must give a stack near the critical Floquet solution.
    """

    prefix = "curve_"

    def __init__(self, family: Family, scheme: Scheme, kind: Kind) -> None:
        self.kind = kind
        self.base = base = SpaceTime(family, scheme)
        base.tangent_tolerance = max(base.tangent_tolerance, 1e-6)
        self._free_scale = family.equation.scales.parameters[family.further[-1]]
        base.metric = base.metric.with_scale(-3, self._free_scale)
        self._guess = np.zeros(base.slices.shape)
        self._borders: _Borders | None = None
        self._solved: _Solved | None = None

    def twist(self, x: BlockVector) -> complex:
        return twist_of(self.kind, self.base.family.scalars(x).get(ANGLE, 0.0))

    def force(self, x: BlockVector) -> float:
        """That which a branch point needs; 0 for other kinds."""
        return self.base.family.scalars(x).get(FORCE, 0.0)

    @property
    def mode(self) -> Array:
        """The latest approximation of the critical Floquet solution."""
        return self._guess

    def guess_mode(self, mode: Array) -> None:
        self._guess = mode

    def anchor(self, x: BlockVector, predicted: BlockVector) -> None:
        """Border with the null vectors at x."""
        base = self.base
        base.anchor(x, predicted)
        base.metric = base.metric.with_scale(-3, max(self._free_scale, abs(x.border[-3])))
        self._solved = None

        block = TwistedBlock.at(base, x, self.twist(x))
        column = base.grid.own_weights * base.operator(x).inertias(self._guess)
        row = base.slices.weigh(self._guess)
        right_preconditioner, right = _null_vector(block, column, row)
        left_preconditioner, left = _null_vector(block.transposed(), row, column)
        self._guess = right
        # The equations have the unit of time, and so must the column.
        column = base.family.period(x) * left / euclidean_norm(base.ranks.world, left)
        row = base.slices.weigh(right) / base.slices.norm(right)
        # A force of 1 moves the orbit by about its amplitude in one period.
        size = base.family.amplitude_scale / base.slices.norm(right)
        unfolding = size * base.grid.own_weights * base.operator(x).inertias(right)
        self._borders = _Borders(column, row, right_preconditioner, left_preconditioner, unfolding)

    def residual(self, x: BlockVector) -> BlockVector:
        values = self.base.residual(x)
        g = complex(np.nan, np.nan)
        is_finite = self.base.layout.is_finite(values)
        if is_finite:
            g = self._solve(x).g
        if self.kind == "branch":
            assert self._borders is not None
            range_defect = self._range_solve(x)[1].real if is_finite else np.nan
            forced = BlockVector(values.fields + self.force(x) * self._borders.unfolding, values.border)
            return forced.appended([g.real, range_defect])
        if self.kind == "torus":
            return values.appended([g.real, g.imag])
        return values.appended([g.real])

    def linearise(self, x: BlockVector) -> Linearisation:
        solved = self._solve(x)
        borders = self._borders
        assert borders is not None
        left, _ = solved.block.transposed().null_vector([borders.row], [borders.column], borders.left_preconditioner)
        gradient = -self._gradient(x, left.fields.conj(), solved.right)
        plain = self.base.linearise(x)
        if self.kind == "branch":
            family = self.base.family
            response, _ = self._range_solve(x)
            range_gradient = -self._gradient(x, left.fields, response, {family.further[-1]: -1.0})
            columns = list(plain.border.columns)
            columns[family.scalar_names.index(FORCE)] = borders.unfolding
            return replace(plain, border=replace(plain.border, columns=columns).with_rows(gradient, range_gradient))
        if self.kind == "torus":
            return replace(plain, border=plain.border.with_rows(gradient.real, gradient.imag))
        return replace(plain, border=plain.border.with_rows(gradient.real))

    def _solve(self, x: BlockVector) -> _Solved:
        if self._solved is None or not self.base.layout.are_equal(self._solved.x, x):
            borders = self._borders
            assert borders is not None
            # The old Jacobians go before the new ones are made.
            self._solved = None
            block = TwistedBlock.at(self.base, x, self.twist(x))
            right, g = block.null_vector([borders.column], [borders.row], borders.right_preconditioner)
            self._solved = _Solved(x.copy(), block, right, g)
            self._guess = right.fields
        return self._solved

    def _range_solve(self, x: BlockVector) -> tuple[BlockVector, complex]:
        """The bordered solve for the force F_p. Its scalar is wᵀ F_p."""
        solved = self._solve(x)
        if solved.range_solution is None:
            base = self.base
            borders = self._borders
            assert borders is not None
            free = base.family.further[-1]
            force = BlockVector(base.column(x, free), base.border.column(x, free))
            precondition = borders.right_preconditioner
            solved.range_solution = solved.block.null_vector([borders.column], [borders.row], precondition, force)
        return solved.range_solution

    def _gradient(self, x: BlockVector, left: Array, right: BlockVector, more: Values | None = None) -> BlockVector:
        """The derivatives of left · (A right.fields + the border's columns · right.border) by the whole state.

        With `more`, the columns of further parameters count too, with these factors.
        Second derivatives of constraints are left out, which can only slow Newton's method.
        """
        base = self.base
        family = base.family
        slices = base.slices
        mode = right.fields
        twisted = Grid(base.scheme, base.ranks, self.twist(x))
        changes = dict(zip(family.own_scalars, right.border, strict=False)) | dict(more or {})
        force = partial(self._linearised, base.equation.derivative, changes)
        # The period multiplies G alone.
        inertia = partial(self._linearised, base.equation.inertia, changes | {LOG_PERIOD: 0.0})
        force_weights = family.period(x) * base.grid.own_weights * left
        adjoint = Grid(base.scheme, base.ranks, self.twist(x), adjoint=True)
        inertia_weights = adjoint.to_slices(adjoint.apply_d(adjoint.to_rows(left.conj()))).conj()

        def projected(weights: Array, stack: Array) -> complex:
            return summed(base.ranks.world, np.sum(weights * stack))

        def pulled_back(term: Callable[..., Array], weights: Array) -> Array:
            return slices.mapped(lambda u, p, v, w: term(u, p, v, adjoint=w), x, mode, weights)

        by_fields = pulled_back(force, force_weights) + pulled_back(inertia, inertia_weights)
        by_scalars = {LOG_PERIOD: projected(force_weights, slices.mapped(force, x, mode))}
        for name in family.scalar_names:
            if name in family.values:
                by_force = projected(force_weights, slices.mapped(partial(force, by=[name]), x, mode))
                by_inertia = projected(inertia_weights, slices.mapped(partial(inertia, by=[name]), x, mode))
                by_scalars[name] = by_force + by_inertia
        if self.kind == "torus":
            inertias = twisted.to_rows(base.operator(x).inertias(mode))
            by_scalars[ANGLE] = projected(left, twisted.to_slices(_by_angle(twisted)(inertias)))
        return family.joined(by_fields, by_scalars)

    def _linearised(
        self,
        term: Callable[..., Array],
        changes: Values,
        u: Array,
        p: Values,
        v: Array,
        by: Sequence[str] = (),
        adjoint: Array | None = None,
    ) -> Array:
        """At one slice, the change of T G over T for the change v of the field and these `changes` of the scalars.

        `term` gives the derivatives of G, or of m in its place. `by` and `adjoint` differentiate once more.
        """
        term = partial(term, adjoint=adjoint)

        def derivative(names: list[str], *directions: Array) -> Array:
            if len(names) == 1:
                return self.base.slices.by_parameter(term, names[0], u, p, *directions)
            return term(u, p, *directions, by=names)

        total = derivative([*by], v)
        for name, change in changes.items():
            names = [*by] if name == LOG_PERIOD else [*by, name]
            if change:
                total = total + change * derivative(names)
        return total


def _by_angle(twisted: Grid) -> TimeMap:
    """The derivative of D by the angle of the twist, by central differences."""
    step = 1e-6
    ahead, _ = twisted.scheme.matrices(twisted.twist * cmath.exp(1j * step))
    behind, _ = twisted.scheme.matrices(twisted.twist * cmath.exp(-1j * step))
    return twisted.mapping(twisted.as_real((ahead - behind) / (2 * step)))


def _null_vector(block: TwistedBlock, column: Array, row: Array) -> tuple[Operator, Array]:
    """With the first preconditioner that finds it."""

    def attempt(precondition: Operator) -> tuple[Operator, Array]:
        vector, _ = block.null_vector([column], [row], precondition)
        return precondition, vector.fields

    return block.with_any_preconditioner(attempt)
