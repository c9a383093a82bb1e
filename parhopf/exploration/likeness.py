"""Whether two points are one solution, up to a shift in time and the symmetries of the equation.

They are compared by numbers that no symmetry changes: parameter, norm, period, outputs and spectrum.
"""

from __future__ import annotations

import numpy as np

from parhopf.continuation.points import Point
from parhopf.orbits.orbit import Orbit


def same_place(first: Point, second: Point, span: float) -> bool:
    """For events as two branches see them, which may be on different time meshes or after a period doubling."""
    periods = [_period(point) for point in (first, second)]
    if (periods[0] is None) != (periods[1] is None):
        return False
    ratio = max(periods[0] or 1.0, periods[1] or 1.0) / min(periods[0] or 1.0, periods[1] or 1.0)
    close = abs(first._value() - second._value()) < 1e-4 * span and min(abs(ratio - 1), abs(ratio - 2)) < 1e-3
    return close and abs(first.norm - second.norm) <= 1e-3 * max(first.norm, second.norm) + 1e-6


def _same_slope(first: Point, second: Point) -> bool:
    """Do two branches pass a place alike?"""
    slopes = [abs(point._fields().tangent_scalars[-1]) for point in (first, second)]
    return type(first) is type(second) and bool(abs(slopes[0] - slopes[1]) < 1e-3)


def crosses_at(known: Point, event: Point, span: float) -> bool:
    """Is `known` that event, met on the branch which leaves it, and not on an image of the event's own branch?"""
    if type(known) is type(event) and known.kind == event.kind != "branch":
        return False  # only at a branch point do both branches look alike
    return same_place(event, known, span) and not _same_slope(event, known)


def mirror_images(first: Point, second: Point, span: float) -> bool:
    """For the ends of equal steps from one event."""
    numbers = [[point.norm, _period(point) or 0.0, *point.outputs.values()] for point in (first, second)]
    alike = np.allclose(numbers[0], numbers[1], rtol=1e-6, atol=1e-9) and first.index == second.index
    return bool(alike and abs(first._value() - second._value()) < 1e-6 * span)


def _period(point: Point) -> float | None:
    return point.period if isinstance(point, Orbit) else 2 * np.pi / point.frequency if point.frequency else None
