"""The ways in which a branch of orbits ends within its bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from parhopf.continuation.system import Ending, Node
from parhopf.orbits.hopf import hopf_limit
from parhopf.results.branch import Stop
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import LOG_PERIOD

# Amplitudes of a shrinking orbit, relative to the branch's scale.
NEAR_HOPF = 0.04
AT_HOPF = 1e-4


@dataclass(frozen=True)
class Amplitude:
    """That of an orbit, and its derivative along the branch: 0 if a forcing lets the orbit pass through rest."""

    value: float
    slope: float
    scale: float

    @classmethod
    def of(cls, node: Node) -> Amplitude:
        system = spacetime_of(node)
        oscillation = system.slices.oscillation(node.x.fields)
        value = system.slices.norm(oscillation)
        slope = 0.0
        if value > 1e-10 * system.metric.field_scale and system.family.has_phase_condition:
            slope = system.slices.product(oscillation, node.tangent.fields) / value
        return cls(value, slope, system.family.amplitude_scale)

    def shrinks_below(self, share: float) -> bool:
        return self.slope < 0 and self.value < share * self.scale

    @property
    def longest_step(self) -> float:
        """Never as far as amplitude zero, beyond which the same orbits come again, half a period later."""
        if self.slope < 0:
            return 0.7 * self.value / -self.slope
        return math.inf


class ShrinkingOrbits:
    """They end in a Hopf point."""

    def longest_step(self, node: Node) -> float:
        return Amplitude.of(node).longest_step

    def ending(self, node: Node) -> Ending | None:
        amplitude = Amplitude.of(node)
        name = node.system.name
        if not amplitude.shrinks_below(NEAR_HOPF):
            return None
        if limit := hopf_limit(node):
            return Ending(Stop("hopf", f"The orbits shrink into the Hopf point {name} = {limit.parameter:.9g}."), limit)
        # With a parameter in place of the period, no Hopf point is sought, and smaller orbits would only show errors.
        if amplitude.shrinks_below(NEAR_HOPF / 4 if spacetime_of(node).family.timing.free else AT_HOPF):
            return Ending(Stop("hopf", f"The orbits shrink into a Hopf point near {name} = {node.parameter:.9g}."))
        return None


class PeriodBlowUp:
    """The parameter and the orbit's path have all but stopped changing, while the period grows."""

    def longest_step(self, node: Node) -> float:
        return math.inf

    def ending(self, node: Node) -> Ending | None:
        if not (self._is_vertical(node) and self._keeps_its_path(node)):
            return None
        where = f"{node.system.name} = {node.parameter:.9g}"
        period = spacetime_of(node).family.period(node.x)
        message = f"The period blows up near {where} (now {period:.6g}), as at a homoclinic orbit."
        return Ending(Stop("period_blow_up", message))

    def _is_vertical(self, node: Node) -> bool:
        family = spacetime_of(node).family
        stretch = family.scalars(node.tangent)[LOG_PERIOD]
        if stretch <= 0 or family.period_source:
            return False
        drift = abs(node.slope) / (stretch * family.controls.span)
        # Towards a saddle the parameter converges exponentially, but towards a saddle-node only like 1 / period².
        if family.period(node.x) > 100 * family.first_period:
            return drift <= 1e-3
        return drift <= 3e-5

    def _keeps_its_path(self, node: Node) -> bool:
        """And does it all but stop somewhere on it? A canard explosion is just as vertical, but its path grows."""
        system = spacetime_of(node)
        grid = system.grid
        velocities = grid.derivative(node.x.fields)
        speeds = system.slices.row_norms(velocities, grid.layout)
        directions = velocities / np.maximum(speeds, 1e-300)[grid.layout.own, None]
        length = system.scheme.weights @ speeds
        lengthening = system.slices.product(directions, grid.derivative(node.tangent.fields)) / length
        stretch = system.family.scalars(node.tangent)[LOG_PERIOD]
        return bool(abs(lengthening) < 0.05 * stretch and speeds.min() < 1e-3 * speeds.max())
