"""The ways in which a branch of tori ends within its bounds."""

from __future__ import annotations

import math

import numpy as np

from parhopf.continuation.system import Ending, Node
from parhopf.orbits.limits import Amplitude
from parhopf.results.branch import Stop
from parhopf.tori.adaptation import fitted_scheme
from parhopf.tori.equations import torus_equations_of
from parhopf.tori.points import UNRESOLVED, angle_errors
from parhopf.tori.resonances import as_ratio, nearest_resonance, next_strong_resonance

THIN = 0.04  # the thickness at which shrinking tori end, relative to the branch's scale
# Distances of the rotation number from a strong resonance.
AT_RESONANCE = 1e-4
NEAR_RESONANCE = 5e-3
NEAR_SHARE = 0.2  # of the distance at the start, since a slow modulation is near 0:1 all along
WEAKEST_LOCKING = 12  # the largest denominator to which wrinkles are put down


class ShrinkingTori:
    """They end in a torus point, of the parent orbit's branch or of another."""

    def longest_step(self, node: Node) -> float:
        return thickness_of(node).longest_step

    def ending(self, node: Node) -> Ending | None:
        thickness = thickness_of(node)
        if not thickness.shrinks_below(THIN):
            return None
        # Near its end, the parameter is quadratic in the thickness.
        value = node.parameter - node.slope * thickness.value / (2 * thickness.slope)
        return Ending(Stop("torus", f"The tori shrink into a torus point near {node.system.name} = {value:.6g}."))


def thickness_of(node: Node) -> Amplitude:
    """The least root mean square of a derivative along the torus, by radians. On an orbit, one of them is zero."""
    system = torus_equations_of(node)
    product = system.slices.product
    shifts = np.array(system.slices.shifts(node.x.fields)) / (2 * math.pi)
    changes = np.array(system.slices.shifts(node.tangent.fields)) / (2 * math.pi)
    squares, axes = np.linalg.eigh([[product(a, b) for b in shifts] for a in shifts])
    value = math.sqrt(abs(squares[0]))
    slope = 0.0
    if value > 1e-6 * system.metric.field_scale:
        slope = product(np.tensordot(axes[:, 0], shifts, 1), np.tensordot(axes[:, 0], changes, 1)) / value
    return Amplitude(value, slope, system.family.amplitude_scale)


class StrongResonance:
    def longest_step(self, node: Node) -> float:
        family = torus_equations_of(node).family
        rotation = family.rotation(node.x)
        slope = family.rotation(node.tangent)
        if not (family.can_lock and slope):
            return math.inf
        return 0.7 * (next_strong_resonance(rotation, slope) - rotation) / slope

    def ending(self, node: Node) -> Ending | None:
        family = torus_equations_of(node).family
        rotation = family.rotation(node.x)
        resonance = nearest_resonance(rotation)
        near = AT_RESONANCE
        if (resonance - rotation) * family.rotation(node.tangent) > 0:
            near = np.clip(NEAR_SHARE * abs(family.first_rotation - resonance), AT_RESONANCE, NEAR_RESONANCE)
        if not (family.can_lock and abs(resonance - rotation) < near):
            return None
        message = f"The branch ends at the strong resonance {as_ratio(resonance)}, where the frequencies may lock"
        return Ending(Stop("resonance", f"{message}: {_where(node)}."))


class BreakUp:
    """The harmonics of a torus decay ever more slowly as it nears a locking, or loses its smoothness."""

    def longest_step(self, node: Node) -> float:
        return math.inf

    def ending(self, node: Node) -> Ending | None:
        system = torus_equations_of(node)
        errors = angle_errors(system, node.x.fields)
        tolerance = system.family.time_tolerance
        if errors.max() <= (tolerance or UNRESOLVED):
            return None
        if tolerance and fitted_scheme(system, errors, tolerance) != system.scheme:
            return None
        slices = f"{system.scheme.first.slices} x {system.scheme.second.points} slices"
        evidence = f"{slices} leave an error of {errors.max():.1e}"
        message = f"The tori break up, or grow too sharp to be followed: {_where(node)}, and {evidence}."
        return Ending(locked(node, evidence) or Stop("break_up", message))


def locked(node: Node, evidence: str) -> Stop | None:
    """A weak resonance p / q is named if the rotation number is ten times as near to it as its neighbours are."""
    family = torus_equations_of(node).family
    rotation = family.rotation(node.x)
    resonance = nearest_resonance(rotation, WEAKEST_LOCKING)
    if not (family.can_lock and abs(resonance - rotation) < 0.1 / (resonance.denominator * WEAKEST_LOCKING)):
        return None
    cause = f"The tori lock or break up near the resonance {as_ratio(resonance)}"
    return Stop("resonance", f"{cause}: {_where(node)}, and {evidence}.")


def _where(node: Node) -> str:
    rotation = torus_equations_of(node).family.rotation(node.x)
    return f"at {node.system.name} = {node.parameter:.9g} the rotation number is {rotation:.6g}"
