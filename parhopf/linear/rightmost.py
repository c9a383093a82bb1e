"""All unstable eigenvalues of M v' = -J v, and the leading stable ones, with no shift given.

Shift-invert with a real shift a > 0 maps the stable half-plane into a disk, with the real
eigenvalues on its diameter. An eigenvalue near the imaginary axis whose modulus is comparable
to a lies on the rim, far from them, so Arnoldi's method finds it quickly however many they are.
A ladder of shifts, from the slowest eigenvalues to the stiffest, thus covers the whole axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from parhopf.arrays import Array
from parhopf.linear.arnoldi import Arnoldi
from parhopf.linear.pencil import Pencil

REACH = 6.0  # a shift answers for moduli up to this factor below and above it
LEADING = 6  # eigenvalues are returned at the least
WIDTH, RESTARTS, TOLERANCE = 32, 60, 1e-11
MOST_EIGENVALUES = 100  # by Arnoldi's method, for one shift
ALWAYS_DENSE, LARGEST_DENSE = 120, 2000  # unknowns


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues by decreasing real part, with this rank's part of the first few eigenvectors."""

    values: Array
    vectors: Array
    scale: float  # the modulus of the slow eigenvalues
    noise: float
    complete: bool


class RightmostEigenvalues:
    """The eigensolver for the pencils along one branch; it remembers their scale."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._scale: float | None = None
        self._too_many = False

    def __call__(self, pencil: Pencil) -> Eigenpairs:
        size = pencil.unknowns.total_free
        dense_fits = size <= LARGEST_DENSE
        few = size <= ALWAYS_DENSE or pencil.unknowns.total_dynamic <= 2 * WIDTH
        if dense_fits and (few or self._too_many or pencil.runs_backward):
            return _dense(pencil)
        pairs = self._ladder(pencil)
        self._too_many = not pairs.complete
        return _dense(pencil) if self._too_many and dense_fits else pairs

    def _ladder(self, pencil: Pencil) -> Eigenpairs:
        rungs = [self._lowest_rung(pencil)]
        while rungs[-1].high < pencil.stiffness:
            rungs.append(_Rung(pencil, rungs[-1].shift * REACH**2, rungs[-1].high, self._prefix))
        values, vectors = (np.concatenate(part) for part in zip(*(rung.pairs for rung in rungs), strict=True))
        order, scale = _order(values), rungs[0].shift
        complete = all(rung.complete for rung in rungs)
        return Eigenpairs(values[order], vectors[order], scale, _noise(pencil, scale), complete)

    def _lowest_rung(self, pencil: Pencil) -> _Rung:
        """Move the first shift until it is about as large as the slow eigenvalues."""
        floor = 1e-11 * pencil.stiffness
        for _ in range(10):
            shift = self._scale or pencil.stiffness / 1000
            rung = _Rung(pencil, shift, 0.0, self._prefix)
            if rung.slow_scale is None:
                break
            self._scale = max(rung.slow_scale, floor)
            if self._scale == shift:
                break
        return rung


class _Rung:
    """The eigenvalues near the imaginary axis or right of it whose moduli lie in one band."""

    def __init__(self, pencil: Pencil, shift: float, low: float, prefix: str) -> None:
        self.shift, self._low, self.high = shift, low, shift * REACH
        self.slow_scale: float | None = None  # set if this shift is unfit to be the lowest
        unknowns, inverse = pencil.unknowns, pencil.inverse(shift, prefix)

        def operator(x: Array) -> Array:
            return shift * inverse(pencil.mass @ x)

        arnoldi = Arnoldi(operator, len(unknowns.fixed), unknowns.comm, prefix)
        self._first_run = self._first_cycle = True
        while True:
            self.complete = False
            # Two products rid the start of the infinite eigenvalues of a singular mass.
            start = operator(operator(unknowns.random(len(arnoldi.basis))))
            found = self._eigenvalues(
                arnoldi.run(start, WIDTH // 2, WIDTH, TOLERANCE, RESTARTS, priority=self._priority, enough=self._enough)
            )
            self._first_run = False
            # Anything unstable or nearly so may have further copies.
            again = np.any(self._near_band(found) & (found.real > -1e-3 * shift))
            again = again or (not self.complete and len(found) >= WIDTH // 2)
            if self.slow_scale is not None or not again:
                break
            if len(arnoldi.basis) > MOST_EIGENVALUES:
                self.complete = False
                break
        images, vectors = arnoldi.eigenpairs()
        values = self._eigenvalues(images)
        own = (low <= abs(values)) & (abs(values) < self.high)
        self.pairs = values[own], vectors[own]

    def _eigenvalues(self, images: Array) -> Array:
        return self.shift * (1 - 1 / np.where(images == 0, 1e-100, images))

    def _near_band(self, values: Array) -> Array:
        return (0.95 * self._low <= abs(values)) & (abs(values) < 1.05 * self.high)

    def _priority(self, image: complex) -> float:
        value = self.shift * (1 - 1 / (image or 1e-100))
        inside = 0.95 * self._low <= abs(value) < 1.05 * self.high
        return value.real if inside else -2 * self.high - abs(value)

    def _enough(self, images: Array, errors: Array, converged: int) -> bool:
        """Is every Ritz value that has not converged surely stable?"""
        values = self._eigenvalues(images)
        if self._first_cycle and self._low == 0:
            self._check_scale(values)
        self._first_cycle = False
        wanted = values.real + 2 * errors * abs(self.shift - values) > 0
        if self._first_run and self._low == 0:
            wanted[:LEADING] = True
        if self._first_run:  # the next to cross, if it is anywhere near the axis
            stable = np.flatnonzero(values.real < 0)[:1]
            wanted[stable] |= values.real[stable] > -0.3 * abs(values[stable])
        self.complete = not np.any((wanted & self._near_band(values))[converged:])
        return self.complete or self.slow_scale is not None

    def _check_scale(self, values: Array) -> None:
        slow = float(np.sort(abs(values))[:LEADING][-1])
        if not self.shift / 4 <= slow <= 4 * self.shift:
            self.slow_scale = slow * (1 + 0.01 * math.pi)  # off the eigenvalue itself


def _order(values: Array) -> Array:
    return np.lexsort((-values.imag, -values.real))


def _noise(pencil: Pencil, scale: float) -> float:
    return 1e-10 * scale + 1e-14 * pencil.stiffness


def _dense(pencil: Pencil) -> Eigenpairs:
    """Every finite eigenvalue of a small pencil."""
    comm, fixed = pencil.unknowns.comm, pencil.unknowns.fixed
    jacobian, mass, masks = pencil.jacobian.gathered(), pencil.mass.gathered(), comm.gather(fixed)
    values, pieces, stiffness = None, None, pencil.stiffness
    if jacobian is not None and mass is not None and masks is not None:
        free = ~np.concatenate(masks)
        values, free_vectors = _finite_pairs(
            jacobian[free][:, free].toarray(), mass[free][:, free].toarray(), stiffness
        )
        vectors = np.zeros((np.count_nonzero(values.real > 0) + 3 * LEADING, len(free)), dtype=complex)[: len(values)]
        vectors[:, free] = free_vectors[: len(vectors)]
        pieces = np.split(vectors, np.cumsum([len(mask) for mask in masks])[:-1], axis=1)
    values = comm.bcast(values)
    scale = float(np.sort(abs(values))[:LEADING][-1]) or 1.0
    return Eigenpairs(values, comm.scatter(pieces), scale, _noise(pencil, scale), complete=True)


def _finite_pairs(jacobian: Array, mass: Array, stiffness: float) -> tuple[Array, Array]:
    if np.linalg.cond(mass, 1) < 1e6:  # the standard problem is several times faster
        values, vectors = scipy.linalg.eig(-scipy.linalg.solve(mass, jacobian))
    else:
        values, vectors = scipy.linalg.eig(-jacobian, mass)
    finite = np.flatnonzero(abs(values) < 1e7 * stiffness)
    order = finite[_order(values[finite])]
    return values[order], vectors.T[order]
