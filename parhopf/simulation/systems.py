"""The equation as F(t, x, x') = 0 with a constant matrix before x', which a Rosenbrock method needs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.forms.parameters import TIME, Values
from parhopf.linear.matrix import Operator
from parhopf.linear.solvers.krylov import euclidean_norm
from parhopf.linear.solvers.shifted import shifted_inverse
from parhopf.problem.scaled import ScaledEquation

PREFIX = "integrate_"
MOST_ITERATIONS = 30
UNLIMITED = 1e100  # an error that does not limit the step


@dataclass(frozen=True)
class PlainSystem:
    """M u' + G(u) = 0, for x = u. A forcing sees `clock` at the start."""

    equation: ScaledEquation
    p: Values
    clock: float
    relative_share = 1.0  # of the tolerance, which PETSc takes relative to each entry of x

    def instant(self, time: float) -> Values:
        return self.equation.definition.at_time(self.p, self.clock + time)

    def start(self, u: Array) -> Array:
        return u

    def field(self, x: Array) -> Array:
        return x

    def defect(self, x: Array, time: float, allowed: Array) -> float:
        """An error of a step that PETSc does not estimate, relative to those that are allowed."""
        return 0.0

    def mended(self, x: Array, time: float, allowed: Array) -> Array:
        """The state without that defect."""
        return x

    def interpolated(self, x: Array, time: float) -> Array:
        """The field of a state between two steps."""
        return x

    def residual(self, time: float, x: Array, rate: Array) -> Array:
        p = self.instant(time)
        return self.equation.mass(x, p) @ rate + self.equation.residual(x, p)

    def linearised(self, time: float, x: Array, shift: float) -> tuple[Operator, Operator]:
        """The action of F_x + shift F_x', and of its inverse."""
        pencil = self.equation.pencil(x, self.instant(time))
        return pencil.shifted(shift), shifted_inverse(pencil, shift, PREFIX + "inner_", often=True)

    def allowed_errors(self, x: Array, floors: Array, tolerance: float) -> Array:
        """Of a step, from those of the components."""
        unknowns = self.equation.unknowns
        # Constraints follow from the other unknowns, and may jump at the start, so they do not limit the step.
        return np.where(unknowns.dynamic, floors[unknowns.components], UNLIMITED)


class ConservativeSystem(PlainSystem):
    """y' + G(u, τ) = 0, y - m(u, τ) = 0 and τ' = 1, for x = (u, y, τ). Each rank has a copy of τ.

    With the time among the unknowns, the Jacobian is exact, as the method's order needs in an algebraic equation; see
    Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
    """

    relative_share = 0.0  # since m may have any offset

    def start(self, u: Array) -> Array:
        return _joined(u, self.equation.inertia(u, self.instant(0.0)), 0.0)

    def field(self, x: Array) -> Array:
        return _parts(x)[0]

    def defect(self, x: Array, time: float, allowed: Array) -> float:
        """That of y = m(u). PETSc's estimate for u would hold the last step's, however short the next is."""
        equation = self.equation
        if not equation.definition.mass_varies:
            return 0.0
        u, y, _ = _parts(x)
        gaps = (y - equation.inertia(u, self.instant(time))) / _parts(allowed)[1]
        return euclidean_norm(equation.comm, gaps) / math.sqrt(equation.unknowns.size.dynamic)

    def mended(self, x: Array, time: float, allowed: Array) -> Array:
        """By Newton's method for u, as in an implicit Euler step of next to no length."""
        equation = self.equation
        p = self.instant(time)
        u, y, _ = _parts(x)
        for _ in range(MOST_ITERATIONS):
            u = equation.with_boundary_values(u, p)
            pencil = equation.pencil(u, p)
            shift = 1e12 * pencil.stiffness
            forces = shift * (equation.inertia(u, p) - y) + equation.residual(u, p)
            u = u - shifted_inverse(pencil, shift, PREFIX + "inner_")(forces)
            x = _joined(u, y, time)
            if self.defect(x, time, allowed) < 0.01:
                return x
        raise ConvergenceError("the mass form cannot be solved for u")

    def interpolated(self, x: Array, time: float) -> Array:
        return self.equation.with_boundary_values(self.field(x), self.instant(time))

    def residual(self, time: float, x: Array, rate: Array) -> Array:
        u, y, _ = _parts(x)
        _, y_rate, time_rate = _parts(rate)
        p = self.instant(time)
        dynamic = self.equation.unknowns.dynamic
        forces = dynamic * y_rate + self.equation.residual(u, p)
        return _joined(forces, y - self.equation.inertia(u, p), time_rate - 1)

    def linearised(self, time: float, x: Array, shift: float) -> tuple[Operator, Operator]:
        equation = self.equation
        u = self.field(x)
        p = self.instant(time)
        pencil = equation.pencil(u, p)
        inverse = shifted_inverse(pencil, shift, PREFIX + "inner_", often=True)
        y_shift = shift * equation.unknowns.dynamic
        force_drift = inertia_drift = np.zeros(len(u))
        if equation.forced:
            force_drift = equation.derivative(u, p, by=[TIME])
            inertia_drift = equation.inertia(u, p, by=[TIME])

        def multiply(change: Array) -> Array:
            du, dy, dt = _parts(change)
            forces = pencil.jacobian @ du + y_shift * dy + dt * force_drift
            return _joined(forces, dy - pencil.mass @ du - dt * inertia_drift, shift * dt)

        def solve(rhs: Array) -> Array:
            forces, gaps, lag = _parts(rhs)
            dt = lag / shift
            gaps = gaps + dt * inertia_drift
            du = inverse(forces - dt * force_drift - y_shift * gaps)
            return _joined(du, gaps + pencil.mass @ du, dt)

        return multiply, solve

    def allowed_errors(self, x: Array, floors: Array, tolerance: float) -> Array:
        """Only y counts. Where Dirichlet values jump, u does too, and y does not."""
        u, _, time = _parts(x)
        errors = floors[self.equation.unknowns.components] + tolerance * abs(u)
        in_y = self.equation.mass(u, self.instant(time)).absolute() @ errors
        return _joined(np.full(len(u), UNLIMITED), np.where(in_y > 0, in_y, UNLIMITED), UNLIMITED)


def _joined(u: Array, y: Array, time: float) -> Array:
    return np.concatenate([u, y, [time]])


def _parts(x: Array) -> tuple[Array, Array, float]:
    size = len(x) // 2
    return x[:size], x[size:-1], float(x[-1])
