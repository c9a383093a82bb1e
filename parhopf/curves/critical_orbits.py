"""Minimally extended systems for folds, period doublings and torus points of orbits.

To the orbit's equations they add g = 0, where g is the test function of the twisted Jacobian L(σ), with σ = 1, -1 or
exp(i angle); see linear/nullvector.py and multipliers/twisted.py. At a torus point g is complex, and the angle is a
further unknown.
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
from parhopf.linear.krylov import euclidean_norm
from parhopf.linear.matrix import Operator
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

ANGLE = "twist angle"  # its name among the scalars; no parameter can have it


@dataclass(frozen=True)
class _Borders:
    """The column and the row that border L(σ), and the preconditioners of L(σ) and of its transpose."""

    column: Array
    row: Array
    right_preconditioner: Operator
    left_preconditioner: Operator


@dataclass(frozen=True)
class _Solved:
    """The bordered solve at one state."""

    x: BlockVector
    block: TwistedBlock
    right: BlockVector
    g: complex


class CriticalOrbits:
    """The defining system. The family's `further` unknowns are the angle, for a torus point, and the free parameter.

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
        self._borders = _Borders(column, row, right_preconditioner, left_preconditioner)

    def residual(self, x: BlockVector) -> BlockVector:
        values = self.base.residual(x)
        g = complex(np.nan, np.nan)
        if self.base.layout.is_finite(values):
            g = self._solve(x).g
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

    def _gradient(self, x: BlockVector, left: Array, right: BlockVector) -> BlockVector:
        """The derivatives of left · (A right.fields + the border's columns · right.border) by the whole state.

        Second derivatives of constraints are left out, which can only slow Newton's method.
        """
        base = self.base
        family = base.family
        slices = base.slices
        mode = right.fields
        twisted = Grid(base.scheme, base.ranks, self.twist(x))
        changes = dict(zip(family.own_scalars, right.border, strict=False))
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
