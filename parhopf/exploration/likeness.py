"""Whether two points are one solution, up to a shift in time and the symmetries of the equation.

They are compared by numbers that no symmetry changes: parameter, norm, period, outputs and spectrum.
"""

from __future__ import annotations

import math

import numpy as np

from parhopf.continuation.scaling import scaled_at
from parhopf.parallel import summed
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of, value_of


def same_place(first: Point, second: Point, span: float) -> bool:
    """For events as two branches see them, which may be on different time meshes or after a period doubling."""
    periods = [_period(point) for point in (first, second)]
    if (periods[0] is None) != (periods[1] is None):
        return False
    ratio = max(periods[0] or 1.0, periods[1] or 1.0) / min(periods[0] or 1.0, periods[1] or 1.0)
    close = abs(value_of(first) - value_of(second)) < 1e-4 * span and min(abs(ratio - 1), abs(ratio - 2)) < 1e-3
    return close and _same_norm(first, second, 1e-3)


def look_alike(first: Point, second: Point) -> bool:
    """For solutions at the same parameters, which may be on different time meshes."""
    if type(first) is not type(second) or first.index != second.index:
        return False
    tolerance = 1e-3 if isinstance(first, Orbit) else 1e-6
    periods = [getattr(point, "period", 0.0) for point in (first, second)]
    return math.isclose(*periods, rel_tol=tolerance) and _same_norm(first, second, tolerance)


def surrounds(torus: Point, event: Point, span: float) -> bool:
    """Does the last torus of a shrinking branch lie round this torus point?"""
    return abs(value_of(torus) - value_of(event)) < 0.01 * span and _same_norm(torus, event, 0.01)


def _same_norm(first: Point, second: Point, tolerance: float) -> bool:
    """In a norm in which no component drowns another."""
    known = [fields_of(point) for point in (first, second) if point.has_fields]
    if len(known) < 2 or (scales := known[0].scales) is None:
        return math.isclose(first.norm, second.norm, rel_tol=tolerance)
    weights = scales.conventional_weights
    norms = [float(np.linalg.norm(weights * fields.component_norms(fields.state))) for fields in known]
    return math.isclose(*norms, rel_tol=tolerance, abs_tol=1e-3 * tolerance * np.max(weights * scales.sizes))


def _same_slope(first: Point, second: Point) -> bool:
    """Do two branches pass a place alike?"""
    slopes = [abs(fields_of(point).tangent_scalars[-1]) for point in (first, second)]
    return type(first) is type(second) and bool(abs(slopes[0] - slopes[1]) < 1e-3)


def crosses_at(known: Point, event: Point, span: float) -> bool:
    """Is `known` that event, met on the branch which leaves it, and not on an image of the event's own branch?"""
    # Only at a branch point do both branches look alike.
    if type(known) is type(event) and known.kind == event.kind != "branch":
        return False
    return same_place(event, known, span) and not _same_slope(event, known)


def mirror_images(first: Point, second: Point, span: float) -> bool:
    """For the ends of equal steps from one event. The first must have its fields."""
    alike = first.index == second.index and math.isclose(_period(first) or 0.0, _period(second) or 0.0, rel_tol=1e-6)
    if not (alike and abs(value_of(first) - value_of(second)) < 1e-6 * span and _same_norm(first, second, 1e-6)):
        return False
    # An output that is zero by symmetry holds only Newton's error.
    equation = scaled_at(first)
    u = equation.from_user(fields_of(first).at_phase())
    for name, functional in equation.functionals.items():
        slope = summed(equation.comm, abs(functional.gradient(u, first.parameters)).sum())
        error = 1e-8 * equation.problem.ranks.replicated(slope)
        if not math.isclose(first.outputs[name], second.outputs[name], rel_tol=1e-6, abs_tol=error):
            return False
    return True


def _period(point: Point) -> float | None:
    if isinstance(point, Orbit):
        return point.period
    if point.frequency:
        return 2 * np.pi / point.frequency
    return None
