"""Rational rotation numbers p / q, at which the motion on a torus may lock into an orbit.

Those with q ≤ 4 are strong: the locking is of low order in the modulation, and the torus need not exist near them.
See Kuznetsov, Elements of Applied Bifurcation Theory (2004).
"""

from __future__ import annotations

import math
from fractions import Fraction

STRONG = (1, 2, 3, 4)


def nearest_resonance(rotation: float, largest_denominator: int = STRONG[-1]) -> Fraction:
    return Fraction(rotation).limit_denominator(largest_denominator)


def next_strong_resonance(rotation: float, direction: float) -> Fraction:
    """Above a rotation number, or below it if the direction is negative."""
    if direction < 0:
        return -next_strong_resonance(-rotation, 1.0)
    return min(Fraction(math.floor(q * rotation) + 1, q) for q in STRONG)


def strong_resonance_between(first: float, second: float) -> bool:
    return next_strong_resonance(min(first, second), 1.0) <= max(first, second)


def as_ratio(resonance: Fraction) -> str:
    return f"{resonance.numerator}:{resonance.denominator}"
