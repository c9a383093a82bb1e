"""The leading Lyapunov exponents of a torus, from one subspace that serves at all of its angles.

The maps A(θ) from the Poincaré section back to it are projected on an orthonormal basis V, which gives a small cocycle
Vᵀ A(θ) V. The parts of its growing frames that A(θ) takes out of the subspace join V, as in Davidson's method, until
they are negligible. The start is random, so that no mode is left out by symmetry.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.carried.subspaces import new_directions, products, row_norms
from parhopf.schemes.fourier import Fourier
from parhopf.tori.exponents.cocycle import Cocycle, Growth
from parhopf.tori.exponents.segments import Segments

STABLE_ONES = 3  # that are found beyond the unstable exponents
MOST_EXPONENTS = 60
MOST_VECTORS = 500
SEARCHING_STEPS = 256  # of the small cocycle, while the subspace still grows
SHARE = 1e-3  # of an exponent, the error that it may have
DECAYED = 0.05  # an error counts relative to the growth over a period, but at least to this


@dataclass(frozen=True)
class Exponents:
    """Over one period, largest first.

    Attributes
    ----------
    noise
        What the subspace and the averaging leave uncertain in each.
    aliasing
        What the highest harmonics of the maps contribute to each.
    defect
        By how much the maps miss the neutral vectors at their next angle, relative to their length.
    peak
        The largest modulus of an eigenvalue of any of the maps.
    """

    values: Array
    noise: Array
    aliasing: Array
    defect: float
    peak: float
    complete: bool


@dataclass(frozen=True)
class Section:
    """The angles at which a torus's Poincaré section is sampled, and its neutral vectors there.

    Attributes
    ----------
    rights, lefts
        Those of shifts and symmetries, and the gradients of conserved quantities. The first axis counts the angles.
    """

    angles: Fourier
    rotation: float
    rights: Array
    lefts: Array


class Subspace:
    """V and its images at each angle. `floor` is the error that is aimed at for an exponent near zero."""

    def __init__(self, segments: Segments, section: Section, floor: float) -> None:
        self._segments = segments
        self._section = section
        self._floor = floor
        self._unknowns = unknowns = segments.twin.unknowns
        self._ranks = segments.twin.ranks
        self._neutral = np.concatenate([section.rights, section.lefts], axis=1)
        self._room = unknowns.size.dynamic - self._neutral.shape[1]
        self._count = 0
        self._basis = np.empty((0, unknowns.local_size))
        self._images = np.empty((section.angles.points, 0, unknowns.local_size))

    def exponents(self) -> Exponents:
        self._extend(np.concatenate(self._neutral), least=1e-7)
        self._seek(1 + STABLE_ONES)
        is_complete = False
        while len(self._basis) < MOST_VECTORS:
            growth = self._growth(self._cocycle(), SEARCHING_STEPS)
            unstable = int(np.count_nonzero(growth.exponents > -growth.changes))
            wanted = min(unstable + STABLE_ONES, self._room)
            if self._count < min(wanted, MOST_EXPONENTS):
                self._seek(wanted + 1)
            elif not self._extend(self._weighted_residuals(growth), least=1.0, most=2 * self._count + 4):
                is_complete = self._count >= wanted
                break
        return self._final(is_complete)

    def _seek(self, count: int) -> None:
        """From now on this many exponents, with a random start for each further one."""
        count = min(count, self._room)
        fields = [self._unknowns.random(seed) for seed in range(self._count, count)]
        self._extend(np.reshape(fields, (len(fields), self._unknowns.local_size)), least=1e-7)
        self._count = count

    def _extend(self, vectors: Array, least: float, most: int | None = None) -> bool:
        """Add the leading directions of these vectors, if they have any."""
        new = self._ranks.replicated(new_directions(self._unknowns.comm, vectors, self._basis, least)[:most])
        if len(new):
            images = [self._segments.carried(angle, new, self._floor) for angle in self._section.angles.phases]
            self._images = np.concatenate([self._images, images], axis=1)
            self._basis = np.vstack([self._basis, new])
        return len(new) > 0

    def _coordinates(self, stacks: Array) -> Array:
        """For each angle, those of its vectors as columns."""
        return self._ranks.replicated(np.array([products(self._unknowns.comm, self._basis, each) for each in stacks]))

    def _cocycle(self) -> Cocycle:
        section = self._section
        return Cocycle(
            section.angles, section.rotation, self._coordinates(self._images), self._coordinates(self._neutral)
        )

    def _growth(self, cocycle: Cocycle, *most_steps: int) -> Growth:
        return self._ranks.world.bcast(cocycle.growth(self._count, self._floor, SHARE, *most_steps))

    def _residuals(self, growth: Growth) -> Array:
        """(I - V Vᵀ) A(θ) on each column of the frame at θ, relative to its growth. Their mean square is a sum."""
        images = growth.frames.swapaxes(1, 2) @ self._images
        outside = images - self._coordinates(images).swapaxes(1, 2) @ self._basis
        return outside / (np.sqrt(len(outside)) * np.maximum(np.exp(growth.exponents), DECAYED)[:, None])

    def _weighted_residuals(self, growth: Growth) -> Array:
        """Relative to what is allowed. An error in one column moves the exponents of all later ones too."""
        allowed = np.minimum.accumulate((self._floor + SHARE * abs(growth.exponents))[::-1])[::-1]
        return np.concatenate(self._residuals(growth) / np.minimum(allowed, 0.01)[:, None])

    def _final(self, is_complete: bool) -> Exponents:
        cocycle = self._cocycle()
        growth = self._growth(cocycle)
        values = growth.exponents
        sizes = np.linalg.norm([row_norms(self._unknowns.comm, each) for each in self._residuals(growth)], axis=0)
        relative = 3 * (np.maximum.accumulate(sizes) + self._floor) * np.maximum(DECAYED / np.exp(values), 1.0)
        smoothed, _ = cocycle.smoothed().averaged(self._count, growth.steps)
        defect = self._defect(cocycle) / np.exp(values.max(initial=0.0))
        peak = abs(np.linalg.eigvals(cocycle.maps)).max()
        noise = np.log1p(relative) + growth.changes
        return Exponents(values, noise, abs(smoothed - values), defect, peak, is_complete)

    def _defect(self, cocycle: Cocycle) -> float:
        section = self._section
        images = cocycle.neutral.swapaxes(1, 2)[:, : section.rights.shape[1]] @ self._images
        arrivals = np.tensordot(
            section.angles.interpolation(section.angles.phases + section.rotation), section.rights, 1
        )
        misses = np.linalg.norm([row_norms(self._unknowns.comm, each) for each in images - arrivals], axis=0)
        return float(misses.max())
