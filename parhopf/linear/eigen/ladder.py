"""The ladder of real shifts that covers the imaginary axis, each answering for a band of moduli."""

from __future__ import annotations

from parhopf.arrays import Array
from parhopf.linear.pencil import Pencil

REACH = 6.0  # a shift answers for moduli up to this factor below and above it
LEAST_SHIFT = 1e-14  # relative to the pencil's rate; no rung lies below it


class Band:
    """The moduli from `low` up to `high`. They reach down to `slowest`, unless the shift cannot resolve so much."""

    def __init__(self, pencil: Pencil, shift: float, slowest: float = 0.0) -> None:
        self.shift = shift
        self.high = shift * REACH
        self.low = slowest
        self._may_descend = shift > LEAST_SHIFT * pencil.rate
        # From so high up, the eigenvalues of the least stiff component look like one.
        if shift > REACH * pencil.rate:
            self.leave_slow_ones()

    @property
    def slow(self) -> float:
        """Smaller moduli are better seen from the next shift."""
        return self.shift / REACH

    @property
    def next_shift(self) -> float:
        return self.shift / REACH**2

    def leave_slow_ones(self) -> None:
        """To the next shift."""
        if self._may_descend:
            self.low = max(self.low, self.slow)

    def holds(self, values: Array, overlap: float = 0.0) -> Array:
        """`overlap` widens the band by that share at each end."""
        return ((1 - overlap) * self.low <= abs(values)) & (abs(values) < (1 + overlap) * self.high)


def is_near_axis(values: Array) -> Array:
    return values.real > -0.3 * abs(values)
