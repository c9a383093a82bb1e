"""What solvers see of a multigrid method that serves many shifts and fields at once."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.kernels.lanes import zero_lanes
from parhopf.linear.matrix import Operator

MOST_SHIFTS = 12  # at once; beyond it, the sums of a row no longer fit the registers


class LaneCycle(Protocol):
    """A fixed approximation of (J + s M)⁻¹ for up to MOST_SHIFTS shifts.

    Each shift has one field, or all have the same power of two. The arrays have a row per unknown, with the real parts
    and then the imaginary ones, each by shift and then by field. The cycle works in their precision.

    Attributes
    ----------
    shifts
        That of each complex lane. There may be spare lanes at the end.
    """

    shifts: Array

    def __call__(self, b: Array) -> Array: ...

    def diverges(self) -> bool:
        """The preconditioned residual would then say nothing of the error, so GMRES would not notice."""


class Grids(Protocol):
    """What does not depend on the shifts."""

    def cycle(self, shifts: Array, fields: int = 1, may_be_slow: bool = True) -> LaneCycle:
        """If the shifts `may_be_slow` beside a reaction, the smoothers get larger ones where they need them."""

    def product(self, shifts: Array, x: Array) -> Array:
        """(J + s M) x, with a shift for each complex lane."""


def as_complex(lanes: Array) -> Array:
    width = lanes.shape[1] // 2
    return lanes[:, :width] + 1j * lanes[:, width:]


def as_lanes(fields: Array) -> Array:
    return np.ascontiguousarray(np.hstack([fields.real, fields.imag]))


def shifted_multigrid(grids: Grids, shifts: Array) -> Operator | None:
    """It overwrites a stack that holds the real and the imaginary part for each shift in turn. None if it diverges."""
    groups = np.array_split(np.arange(len(shifts)), math.ceil(len(shifts) / MOST_SHIFTS))
    cycles = [grids.cycle(shifts[group]) for group in groups]
    if any(cycle.diverges() for cycle in cycles):
        return None

    def solve(stack: Array) -> Array:
        size = stack.shape[1]
        for group, cycle in zip(groups, cycles, strict=True):
            width = len(cycle.shifts)
            # The axes of this view are the unknown, the real or imaginary part, and the shift.
            parts = stack[2 * group[0] : 2 * group[-1] + 2].reshape(len(group), 2, size).T
            b = zero_lanes((size, 2, width))
            b[..., : len(group)] = parts
            x = cycle(b.reshape(size, 2 * width))
            parts[:] = x.reshape(b.shape)[..., : len(group)]
        return stack

    return solve


def single_cycle(grids: Grids, shift: complex) -> Operator | None:
    """The same for one field, which is complex if the shift is."""
    cycle = shifted_multigrid(grids, np.array([shift], complex))
    if cycle is None:
        return None

    def precondition(b: Array) -> Array:
        real, imaginary = cycle(np.array([b.real, b.imag]))
        if shift.imag:
            return real + 1j * imaginary
        return real

    return precondition
