"""The scalar equations of an orbit, in their order:

phase in time       ⟨U, Ũ'⟩ = 0             for the predicted orbit Ũ; since ⟨Ũ, Ũ'⟩ = 0 it needs no origin
phase in space      ⟨U - U₀, X Ũ⟩ = 0       for each broken symmetry, and the last orbit U₀
constraints         mean of c(U, p) = 0     over the period
a set period        log T - log T₀(p) = 0   under forcing, or if the period is fixed or varied

A torus has a phase in time for each of its angles.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.vectors import BlockVector
from parhopf.problem.conditions import PhaseCondition
from parhopf.problem.scaled import ScaledFunctional
from parhopf.spacetime.family import LOG_PERIOD
from parhopf.spacetime.slices import Slices


@dataclass(frozen=True)
class BorderEquations:
    """`field_scale` brings the last equation to the size of the others."""

    slices: Slices
    field_scale: float
    phases: Sequence[PhaseCondition] = ()

    @classmethod
    def anchored(cls, slices: Slices, field_scale: float, origin: Array, predicted: Array) -> BorderEquations:
        grid = slices.grid
        equation = slices.equation
        world = grid.ranks.world
        phases = []
        for velocity in map(slices.oscillation, slices.shifts(predicted)):
            phases.append(PhaseCondition(world, slices.weigh(velocity) / slices.norm(velocity), 0.0))
        for name in slices.family.conditions.symmetries:
            loads = equation.generators[name].load(predicted)
            phases.append(PhaseCondition.across(loads, origin, equation.gram, world, grid.own_weights))
        return cls(slices, field_scale, phases)

    def residual(self, x: BlockVector) -> Array:
        values = [phase.value(x.fields) for phase in self.phases]
        values += [self.slices.mean_value(constraint, x) for constraint in self._constraints]
        if self._sets_period:
            values.append(self.field_scale * (x.border[-2] - np.log(self._set_period(x))))
        return np.array(values, float)

    def rows(self, x: BlockVector) -> list[BlockVector]:
        family = self.slices.family
        rows = [family.joined(phase.row, {}) for phase in self.phases]
        rows += [self.slices.mean_gradient(constraint, x) for constraint in self._constraints]
        if self._sets_period:
            slopes = {name: self._period_slope(x, name) for name in family.scalar_names}
            rows.append(family.joined(np.zeros(self.slices.shape), slopes))
        return rows

    def column(self, x: BlockVector, name: str) -> Array:
        """The derivatives of the equations by any parameter."""
        values = [0.0] * len(self.phases)
        values += [self.slices.mean_value(constraint, x, name) for constraint in self._constraints]
        if self._sets_period:
            values.append(self._period_slope(x, name))
        return np.array(values)

    @property
    def _constraints(self) -> list[ScaledFunctional]:
        return [self.slices.equation.constraints[name] for name in self.slices.family.conditions.constraints]

    @property
    def _sets_period(self) -> bool:
        family = self.slices.family
        return bool(family.period_source or family.timing.period)

    def _set_period(self, x: BlockVector) -> float:
        family = self.slices.family
        if family.period_source is None:
            return family.timing.period or 0.0
        return family.timing.laps * {**family.values, **family.scalars(x)}[family.period_source]

    def _period_slope(self, x: BlockVector, name: str) -> float:
        family = self.slices.family
        if name == LOG_PERIOD:
            return self.field_scale
        if name == family.period_source:
            return -self.field_scale * family.timing.laps / self._set_period(x)
        return 0.0
