"""Lyapunov exponents of the products A(θ + (n - 1) ρ) ⋯ A(θ + ρ) A(θ) of small matrices.

A frame is multiplied and made orthonormal again, step by step; see Benettin, Galgani, Giorgilli and Strelcyn, Meccanica
15 (1980). The logarithms of its growth are averaged with a weight that vanishes smoothly at both ends. On a
quasi-periodic sequence, that converges faster than any power; see Das, Saiki, Sander and Yorke, Nonlinearity 30 (2017).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.schemes.fourier import Fourier

FEWEST_STEPS = 32
MOST_STEPS = 4096
SMALLEST_GROWTH = 1e-30


@dataclass(frozen=True)
class Growth:
    """The leading exponents, largest first.

    Attributes
    ----------
    changes
        By how much each differs from that of half as many steps.
    frames
        For each section, the orthonormal columns that grow at these rates.
    """

    exponents: Array
    changes: Array
    frames: Array
    steps: int


@dataclass(frozen=True)
class Cocycle:
    """Given at the phases of `sections`, which the first axis of each array counts.

    Attributes
    ----------
    neutral
        Columns whose exponents are known to be zero. Frames are kept orthogonal to them.
    """

    sections: Fourier
    rotation: float
    maps: Array
    neutral: Array

    def growth(self, count: int, floor: float, share: float, most_steps: int = MOST_STEPS) -> Growth:
        """Steps are doubled until each exponent changes by less than `floor` plus this share of itself."""
        steps = FEWEST_STEPS
        exponents, frames = self.averaged(count, steps)
        while True:
            steps *= 2
            former = exponents
            exponents, frames = self.averaged(count, steps)
            changes = abs(exponents - former)
            # What dies out within a step needs no digits.
            allowed = floor + share * abs(exponents) * np.maximum(np.exp(-exponents - 2), 1.0)
            if steps >= most_steps or np.all(changes <= allowed):
                return Growth(exponents, changes, frames, steps)

    def averaged(self, count: int, steps: int) -> tuple[Array, Array]:
        """The exponents and the frames, from one product for each section that ends there."""
        known = self.neutral.shape[2]
        start = np.random.default_rng(0).standard_normal((self.maps.shape[1], count))
        images = np.broadcast_to(start, (len(self.maps), *start.shape))
        logarithms = np.empty((steps + 1, count))
        for step in range(steps + 1):
            weights = self.sections.interpolation(self.sections.phases + (step - steps) * self.rotation)
            bases, triangles = np.linalg.qr(np.concatenate([np.tensordot(weights, self.neutral, 1), images], axis=2))
            growths = abs(np.diagonal(triangles, axis1=1, axis2=2)[:, known:])
            logarithms[step] = np.log(np.maximum(growths, SMALLEST_GROWTH)).mean(axis=0)
            frames = bases[:, :, known:]
            images = np.tensordot(weights, self.maps, 1) @ frames
        times = (np.arange(steps) + 0.5) / steps
        exponents = np.average(logarithms[1:], axis=0, weights=np.exp(-1 / (times * (1 - times))))
        return np.sort(exponents)[::-1], frames

    def smoothed(self) -> Cocycle:
        """Without the highest sixth of its maps' harmonics; at least two, since symmetric ones lack every other."""
        harmonics = np.fft.rfft(self.maps, axis=0)
        harmonics[-max(math.ceil(len(harmonics) / 6), 2) :] = 0
        return replace(self, maps=np.fft.irfft(harmonics, len(self.maps), axis=0))
