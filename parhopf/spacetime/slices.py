"""Maps and means over the slices of one period. A stack holds this rank's slices, one a row."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.forms.parameters import TIME, Values
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import summed
from parhopf.problem.scaled import ScaledEquation, ScaledFunctional
from parhopf.schemes.grid import Grid
from parhopf.schemes.layout import Layout
from parhopf.spacetime.family import Family


@dataclass(frozen=True)
class Slices:
    """Those of a family's orbits on one grid."""

    family: Family
    grid: Grid

    @property
    def equation(self) -> ScaledEquation:
        return self.family.equation

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.layout.count, self.equation.unknowns.local_size

    def instants(self, x: BlockVector) -> list[Values]:
        """For each slice of a state, its parameters and the time of a forcing."""
        p = self.family.parameters(x)
        phases = self.family.timing.laps * self.grid.own_phases[:, 0]
        return [self.equation.definition.at_phase(p, phase) for phase in phases]

    def mapped(self, function: Callable[..., Array], x: BlockVector, *stacks: Array) -> Array:
        """The stack of function(u, p, ...) for each slice of a state, with those of further stacks."""
        results = [function(*arguments) for arguments in zip(x.fields, self.instants(x), *stacks, strict=True)]
        return np.array(results, np.result_type(float, *stacks)).reshape(self.shape)

    def by_parameter(self, derivative: Callable[..., Any], name: str, u: Array, p: Values, *directions: Array) -> Any:
        """A derivative by a parameter at one slice, whose time stretches with the period of a forcing."""
        total = derivative(u, p, *directions, by=[name])
        if name == self.family.forcing:
            total = total + p[TIME] / p[name] * derivative(u, p, *directions, by=[TIME])
        return total

    def mean_value(self, functional: ScaledFunctional, x: BlockVector, by: str | None = None) -> float:
        """The mean of a functional over the period, or its derivative by a scalar."""
        if by is None:
            evaluate: Callable[[Array, Values], float] = functional.value
        elif by in self.family.values:
            evaluate = partial(self.by_parameter, functional.value, by)
        else:
            return 0.0
        values = [evaluate(u, p) for u, p in zip(x.fields, self.instants(x), strict=True)]
        return float(summed(self.grid.ranks.time, self.grid.own_weights[:, 0] @ values))

    def mean_gradient(self, functional: ScaledFunctional, x: BlockVector) -> BlockVector:
        """The derivatives of that mean by the whole state."""
        by_scalars = {name: self.mean_value(functional, x, name) for name in self.family.scalar_names}
        return self.family.joined(self.grid.own_weights * self.mapped(functional.gradient, x), by_scalars)

    def weigh(self, stack: Array) -> Array:
        """Apply the matrix of `product`."""
        return self.grid.own_weights * (self.equation.gram @ stack)

    def product(self, a: Array, b: Array) -> float:
        """The mean of a · b over the domain and the period."""
        return float(summed(self.grid.ranks.world, np.vdot(a, self.weigh(b)).real))

    def norm(self, stack: Array) -> float:
        return math.sqrt(abs(self.product(stack, stack)))

    def shifts(self, stack: Array) -> list[Array]:
        """The derivatives by the angles that a phase condition holds: all but that of a forcing."""
        derivatives = self.grid.derivatives(stack)
        return derivatives if self.family.has_phase_condition else derivatives[1:]

    def oscillation(self, stack: Array) -> Array:
        return stack - self.grid.mean(stack)

    def amplitude(self, stack: Array) -> float:
        return self.norm(self.oscillation(stack))

    def component_norms(self, stack: Array) -> Array:
        """The root mean square of each component over the domain and the period, relative to its size."""
        norms = self.equation.space.mean_component_norms(self.equation.to_user(stack), self.grid.mean)
        return norms / self.equation.scales.sizes

    def row_norms(self, stack: Array, layout: Layout) -> Array:
        """The norm of each field of a stack that is laid out over the time groups, on all of them."""
        squares = np.zeros(layout.rows)
        squares[layout.own] = np.sum(stack * (self.equation.gram @ stack), axis=1)
        return np.sqrt(summed(self.grid.ranks.world, squares))
