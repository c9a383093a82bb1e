"""Trigonometric collocation.

With N slices, B = I / N, and N D is the spectral differentiation matrix; see Trefethen, Spectral Methods in MATLAB
(2000).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.schemes.collocation import Radau, even_above
from parhopf.schemes.scheme import Scheme


@dataclass(frozen=True)
class Fourier(Scheme):
    """A trigonometric polynomial through equally spaced slices: the fewest slices for a smooth orbit."""

    points: int

    def __post_init__(self) -> None:
        if not (isinstance(self.points, Integral) and self.points >= 3):
            raise InputError(f"Fourier needs a whole number of points, at least 3, not {self.points!r}.")

    @property
    def phases(self) -> Array:
        return np.arange(1, self.points + 1) / self.points

    @property
    def weights(self) -> Array:
        return np.full(self.points, 1 / self.points)

    @property
    def block(self) -> int:
        return 1

    def matrices(self, twist: complex = 1.0) -> tuple[Array, Array]:
        # A twisted solution is twist^t times a periodic one.
        exponent = np.log(complex(twist))
        envelope = np.exp(exponent * self.phases)
        periodic = self.interpolation(self.phases, derivative=1) + exponent * np.eye(self.points)
        if self.points % 2 == 0:
            # The alternating mode has no derivative here, and would bifurcate like a steady one. Damp it instead.
            alternating = (-1.0) ** np.arange(self.points)
            periodic += np.pi * np.outer(alternating, alternating)
        d = envelope[:, None] * periodic / envelope / self.points
        if not twist.imag:
            d = d.real
        return d, np.diag(self.weights)

    def interpolation(self, phases: Array, derivative: int = 0) -> Array:
        rates = 2j * np.pi * np.fft.fftfreq(self.points, 1 / self.points)
        synthesis = rates**derivative * np.exp(np.outer(phases, rates))
        return (synthesis @ np.exp(-np.outer(rates, self.phases))).real / self.points

    def error_matrix(self) -> Array:
        """The two highest harmonics, since a symmetric orbit lacks every other one; never the first."""
        top = self.points // 2
        angles = 2 * np.pi * np.outer([top, max(top - 1, min(2, top))], self.phases)
        return np.vstack([np.cos(angles), np.sin(angles)]) * 2 / self.points

    def fitted(self, errors: Array, target: float, symmetric: bool = False) -> Self:
        decay = np.log(np.clip(errors.max(), 1e-15, 0.3))  # harmonics fall off geometrically
        harmonics = np.ceil(self.points / 2 * min(np.log(target) / decay, 2.0))
        return replace(self, points=2 * max(int(harmonics), 3) + 2)

    def halved(self) -> Self:
        return self.doubled()

    def doubled(self) -> Self:
        return replace(self, points=2 * self.points)

    def as_radau(self) -> Radau:
        """A one-step scheme that is about as accurate."""
        return Radau(max(6, even_above(self.points / 2)), 5)

    # A program cannot know which scheme parhopf will choose for an orbit. So what it may ask of one with intervals is
    # answered for `as_radau`.

    @property
    def intervals(self) -> int:
        return self.as_radau().intervals

    @property
    def stages(self) -> int:
        return self.as_radau().stages

    @property
    def mesh(self) -> None:
        return None

    @property
    def ends(self) -> Array:
        return self.as_radau().ends

    @property
    def lengths(self) -> Array:
        return self.as_radau().lengths

    def resampled(self, intervals: int) -> Radau:
        """`as_radau` with another number of intervals."""
        return self.as_radau().resampled(intervals)

    def refined_near(self, phase: float, width: float = 0.1, factor: int = 2) -> Radau:
        """Equally spaced slices cannot be refined in one place, so this refines `as_radau`."""
        return self.as_radau().refined_near(phase, width, factor)
