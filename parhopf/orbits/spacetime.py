"""The space-time equations of a periodic orbit, for the state (slices, log period, parameter)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.equations import Equations, Linearisation
from parhopf.continuation.preconditioning import Candidate
from parhopf.continuation.system import Node
from parhopf.linear.bordered import BorderedShape
from parhopf.linear.matrix import Matrix, Operator
from parhopf.orbits.grid import Grid
from parhopf.orbits.intervals import factors_intervals
from parhopf.orbits.operator import SliceOperator, integrated
from parhopf.orbits.preconditioners import Builder, candidates, direct
from parhopf.orbits.scheme import Scheme
from parhopf.parallel import summed
from parhopf.problem.problem import Problem


@dataclass(frozen=True)
class Family:
    """What stays the same along a branch of orbits."""

    problem: Problem
    values: Mapping[str, float]
    name: str
    controls: Controls
    amplitude_scale: float
    first_period: float
    time_tolerance: float | None = None  # None keeps the scheme as it is


class SpaceTime(Equations):
    """(D x M) U + T (B x I) G(U) = 0, and a phase condition that keeps U from sliding in time."""

    prefix = "orbit_"

    def __init__(self, family: Family, scheme: Scheme) -> None:
        super().__init__(family.name, family.controls, family.problem._ranks)
        self.family, self.scheme, self.equation = family, scheme, family.problem._equation
        self.grid = Grid(scheme, self.ranks)
        self._dynamic = self.equation.unknowns.dynamic
        self.shape = BorderedShape(self.ranks.world, self.grid.layout.count * len(self._dynamic), 2)
        self.field_scale, self.scales = family.amplitude_scale, np.array([1.0, family.controls.span])
        self.is_small = factors_intervals(scheme.block, self.equation.unknowns)
        if not self.is_small:
            self.tangent_tolerance = 1e-4  # its error only shifts the next point a little along the branch
        self.phase_row = np.zeros(self.shape.size + 2)
        self._jacobians: list[Matrix] = []
        self._linearised: tuple[Array, SliceOperator] | None = None
        self._evaluated: tuple[Array, Array] | None = None

    def stack(self, x: Array) -> Array:
        """This rank's slices of a state or a tangent, one a row."""
        return x[: self.shape.size].reshape(self.grid.layout.count, len(self._dynamic))

    def slices(self, x: Array) -> Array:
        """The slices of a state; the equation takes on the state's parameters."""
        self.equation.set_parameters(self.parameters(x))
        return self.stack(x)

    def parameters(self, x: Array) -> dict[str, float]:
        return {**self.family.values, self.name: float(x[-1])}

    def period(self, x: Array) -> float:
        return float(np.exp(x[-2]))

    def oscillation(self, x: Array) -> Array:
        return self.stack(x) - self.grid.mean(self.stack(x))

    def mean_product(self, a: Array, b: Array) -> float:
        """The mean of a . b over the domain and the period, for two stacks."""
        return float(summed(self.ranks.world, a.ravel() @ self.weigh_fields(b.ravel())))

    def amplitude(self, x: Array) -> float:
        oscillation = self.oscillation(x)
        return math.sqrt(self.mean_product(oscillation, oscillation))

    def weigh_fields(self, fields: Array) -> Array:
        return (self.grid.own_weights * (self.equation.gram @ self.stack(fields))).ravel()

    def set_reference(self, x: Array, predicted: Array) -> None:
        """Scale the norm by one orbit, and make solutions orthogonal to the velocity of another."""
        self.field_scale = max(self.family.amplitude_scale, self.amplitude(x))
        velocity = self.oscillation(self.grid.derivative(self.stack(predicted)).ravel())
        size = math.sqrt(self.mean_product(velocity, velocity))
        self.phase_row[:-2] = self.weigh_fields(velocity.ravel()) / size

    def residual(self, x: Array) -> Array:
        slices = self.slices(x)
        values = self.grid.apply_d(self.equation.mass @ slices) + self.period_column(x)
        return np.append(values, self.shape.dot(self.phase_row, x))

    def period_column(self, x: Array) -> Array:
        """T (B x I) G(U), which is also its own derivative by log T."""
        if not self._is_at(self._evaluated, x):
            self._evaluated = x.copy(), self._integrated(self.equation.residual, x)
        assert self._evaluated is not None
        return self._evaluated[1]

    def linearise(self, x: Array) -> Linearisation:
        by_parameter = self._integrated(partial(self.equation.derivative, by=self.name), x)
        if mass := self.equation.mass_derivative(self.name):
            by_parameter += self.grid.apply_d(mass @ self.stack(x))
        columns = np.array([self.period_column(x).ravel(), by_parameter.ravel()])
        return Linearisation(self.operator(x), columns, self.phase_row[None])

    def operator(self, x: Array) -> SliceOperator:
        """The slice block at a state. Earlier ones share its list of Jacobians, and so change with it."""
        if not self._is_at(self._linearised, x):
            equation = self.equation
            self._jacobians.clear()  # before the new ones take their memory
            self._jacobians.extend(map(equation.jacobian, self.slices(x)))
            PETSc.garbage_cleanup(self.ranks.space)
            operator = SliceOperator(self.grid, self.period(x), self._jacobians, equation.mass, equation.unknowns)
            self._linearised = x.copy(), operator
        assert self._linearised is not None
        return self._linearised[1]

    def preconditioners(self) -> Sequence[Candidate]:
        def latest() -> SliceOperator:
            assert self._linearised is not None
            return self._linearised[1]

        def candidate(build: Builder) -> Candidate:
            return Candidate(lambda: build(latest(), self.prefix + "inner_"), costly=build is direct)

        return [candidate(build) for build in candidates(latest())]

    def transferred(self, node: Node, target: SpaceTime, laps: int = 1) -> tuple[Array, Array]:
        """The state and tangent of a node on the grid of another system, whose period is `laps` times as long."""
        transfer = self.grid.transfer(target.grid, laps)
        x, tangent = (np.append(transfer(self.stack(v)), v[-2:]) for v in (node.x, node.tangent))
        x[-2] += math.log(laps)
        return x, tangent

    def _integrated(self, force: Operator, x: Array) -> Array:
        slices = self.slices(x)
        forces = np.array([force(u) for u in slices]).reshape(slices.shape)
        return self.period(x) * integrated(self.grid, forces, self._dynamic)

    def _is_at(self, cache: tuple[Array, object] | None, x: Array) -> bool:
        return cache is not None and not summed(self.ranks.world, int(not np.array_equal(cache[0], x)))
