"""Minimally extended systems for Hopf points, folds and branch points.

With K = J + i ω M and its test function g (see linear/nullvector.py), they are

    fold            G = 0,          g = 0                 for (u, p1, p2), with ω = 0
    Hopf point      G = 0,          Re g = Im g = 0       for (u, ω, p1, p2)
    branch point    G + f c = 0,    g = 0,  wᵀ G_p1 = 0   for (u, f, p1, p2), with ω = 0

where w is the left null vector. The force f along a fixed c is zero at a true branch point. See Govaerts, Numerical
Methods for Bifurcations of Dynamical Equilibria (2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.defining import Linearisation
from parhopf.errors import ConvergenceError
from parhopf.linear.bordered import BorderedMatrix
from parhopf.linear.nullvector import BorderedPencil, Bordering, left_null_vector
from parhopf.linear.solvers.krylov import euclidean_norm
from parhopf.linear.vectors import BlockVector, inner_product
from parhopf.results.points import Kind, Point, fields_of
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.states import SteadyStates

# Names among the scalars. No parameter can have them.
FREQUENCY = "critical frequency"
FORCE = "unfolding force"
NO_PARAMETER = ""  # in place of the second parameter, when a single point is wanted
LARGEST_FORCE = 1e-6  # at a true branch point, relative to its scale


@dataclass(frozen=True)
class Critical:
    """A bifurcation point with a simple critical eigenvalue, in the user's units."""

    kind: Kind
    state: Array
    parameters: dict[str, float]
    frequency: float
    mode: Array

    @classmethod
    def of(cls, point: Point) -> Critical:
        fields = fields_of(point)
        assert point.kind is not None
        return cls(point.kind, fields.state[0], dict(point.parameters), point.frequency or 0.0, fields.modes[0])

    def extended_mode(self, equation: ExtendedEquation, pencil: BorderedPencil) -> BlockVector:
        """The scaled critical eigenvector, of norm 1."""
        scaled = equation.scaled
        if self.kind == "hopf":
            mode = scaled.from_user(self.mode)
            return equation.extended(mode / scaled.norm(mode))
        mode = scaled.from_user(self.mode.real)
        return equation.completed(pencil, mode / scaled.norm(mode))


class CriticalPoints:
    """The defining system: that of steady states, and the equations of one kind of bifurcation.

    Parameters
    ----------
    free
        The names of p1 and p2.
    first_frequency
        That at the start of the curve, if `start` is a later point.
    """

    prefix = "curve_"

    def __init__(
        self,
        equation: ExtendedEquation,
        start: Critical,
        free: Sequence[str],
        controls: Controls,
        field_scale: float = 1.0,
        first_frequency: float | None = None,
    ) -> None:
        self.kind = start.kind
        self.free = free
        self.first_frequency = first_frequency or start.frequency
        self._first_scale = equation.scaled.scales.parameters[free[0]]
        y = equation.extended(equation.scaled.from_user(start.state), start.parameters)
        pencil = equation.pencil(y, start.parameters)
        mode = start.extended_mode(equation, pencil)
        self._rate = self.first_frequency or 1e-4 * pencil.pencil.rate

        further = {}
        if self.kind == "hopf":
            further[FREQUENCY] = self.first_frequency
        elif self.kind == "branch":
            further[FORCE] = self._rate * field_scale * euclidean_norm(equation.comm, pencil.inertia(mode).fields)
        self._force_scale = further.get(FORCE, 1.0)
        further |= {free[0]: self._first_scale, free[1]: controls.span}
        self.base = SteadyStates(equation, start.parameters, further, controls, field_scale)
        self.start = self.state_of(start)
        self._set_borders(self.start, mode, left_null_vector(pencil, start.frequency, self._rate, [mode]))
        # This column stays when the borders are renewed, so that the equations of a branch point do.
        self._unfolding = self._right.columns[0]

    def state_of(self, critical: Critical) -> BlockVector:
        u = self.base.scaled.from_user(critical.state)
        return self.base.joined(u, critical.parameters | {FREQUENCY: critical.frequency})

    def critical(self, x: BlockVector) -> Critical:
        """The inverse of `state_of`."""
        to_user = self.base.scaled.to_user
        mode = to_user(self.right_vector(x).fields)
        return Critical(self.kind, to_user(x.fields), self.base.parameters(x), self.frequency(x), mode)

    def frequency(self, x: BlockVector) -> float:
        return self.base.scalars(x).get(FREQUENCY, 0.0)

    def force(self, x: BlockVector) -> float:
        """That which a branch point needs, relative to its scale; 0 for other kinds."""
        return self.base.scalars(x).get(FORCE, 0.0) / self._force_scale

    def right_vector(self, x: BlockVector) -> BlockVector:
        return self._right.solve(self._matrix(x))[0]

    def left_vector(self, x: BlockVector) -> BlockVector:
        adjoint = self.base.pencil(x).transposed().shifted(-1j * self.frequency(x))
        return self._left.solve(adjoint)[0]

    def residual(self, x: BlockVector) -> BlockVector:
        values = self.base.residual(x)
        if not self.base.layout.is_finite(values):
            return BlockVector(values.fields, np.full(len(x.border) - 1, np.nan))
        _, g = self._right.solve(self._matrix(x))
        if self.kind == "hopf":
            return values.appended([g.real, g.imag])
        if self.kind == "fold":
            return values.appended([g])
        _, range_defect = self._range_solve(x)
        return (values + self.base.scalars(x)[FORCE] * self._unfolding).appended([g, range_defect])

    def linearise(self, x: BlockVector) -> Linearisation:
        right = self.right_vector(x)
        left = self.left_vector(x)
        plain = self.base.linearise(x)
        row = self._test_gradient(x, left, right)
        if self.kind == "fold":
            return replace(plain, border=plain.border.with_rows(row))
        if self.kind == "hopf":
            return replace(plain, border=plain.border.with_rows(row.real, row.imag))

        response, _ = self._range_solve(x)
        range_row = self._test_gradient(x, left, self.base.equation.inside(response)) + self._slope_gradient(x, left)
        by_parameters = [self.base.derivative(x, by=[name]) for name in self.free]
        border = self.base.pencil(x).border.with_columns(self._unfolding, *by_parameters)
        return replace(plain, border=border.with_rows(row, range_row))

    def anchor(self, x: BlockVector, predicted: BlockVector) -> None:
        base = self.base
        base.anchor(x, predicted)
        base.metric = base.metric.with_scale(-2, max(self._first_scale, abs(x.border[-2])))
        self._set_borders(x, self.right_vector(x), self.left_vector(x))

    def move_to(self, critical: Critical) -> BlockVector:
        """Border with the null vectors of a point anywhere on the curve, and return its state."""
        x = self.state_of(critical)
        pencil = self.base.pencil(x)
        mode = critical.extended_mode(self.base.equation, pencil)
        self._set_borders(x, mode, left_null_vector(pencil, critical.frequency, self._rate, [mode]))
        return x

    def _matrix(self, x: BlockVector) -> BorderedMatrix:
        return self.base.pencil(x).shifted(1j * self.frequency(x))

    def _set_borders(self, x: BlockVector, right: BlockVector, left: BlockVector) -> None:
        pencil = self.base.pencil(x)
        frequency = self.frequency(x)
        self._right = Bordering.near(pencil, frequency, self._rate, [left], [right])
        self._left = Bordering.near(pencil.transposed(), -frequency, self._rate, [right], [left])

    def _range_solve(self, x: BlockVector) -> tuple[BlockVector, complex]:
        """The bordered solve for the force G_p1. Its scalar is wᵀ G_p1."""
        return self._right.solve(self._matrix(x), self.base.derivative(x, by=[self.free[0]]))

    def _test_gradient(self, x: BlockVector, left: BlockVector, vector: BlockVector) -> BlockVector:
        """The derivatives of -leftᴴ K vector by the whole state."""
        base = self.base
        shift = 1j * self.frequency(x)
        by_scalars = []
        for name in base.further:
            change = base.derivative(x, vector, by=[name], shift=shift)
            if name == FREQUENCY:
                change = 1j * base.pencil(x).inertia(vector)
            by_scalars.append(inner_product(base.layout.comm, left, change))
        return -base.derivative(x, vector, adjoint=left.conj(), shift=shift).appended(by_scalars)

    def _slope_gradient(self, x: BlockVector, left: BlockVector) -> BlockVector:
        """The derivatives of leftᵀ G_p1 by the whole state."""
        base = self.base
        first = self.free[0]
        by_scalars = [base.layout.dot(left, base.derivative(x, by=[first, name])) for name in base.further]
        return base.derivative(x, by=[first], adjoint=left).appended(by_scalars)


def located(equation: ExtendedEquation, guess: Critical, name: str, controls: Controls, field_scale: float) -> Critical:
    """The bifurcation point near `guess`, with the parameter `name` free."""
    system = CriticalPoints(equation, guess, [name, NO_PARAMETER], controls, field_scale)
    x = Corrector(system, controls.tolerance).correct(system.start, system.base.layout.unit())
    if abs(system.force(x)) > LARGEST_FORCE:
        raise ConvergenceError("the branches pass each other without meeting")
    return system.critical(x)
