"""All unstable eigenvalues of M v' = -J v, and the leading stable ones, with no shift given.

Shift-invert with a real shift a > 0 maps the stable half-plane into a disk, with the real
eigenvalues on its diameter. An eigenvalue near the imaginary axis whose modulus is comparable
to a lies on the rim, far from them, so Arnoldi's method finds it quickly however many they are.
A ladder of shifts, from the stiffest eigenvalues down to the slowest, thus covers the whole axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from parhopf.arrays import Array, rightmost_first
from parhopf.errors import ConvergenceError
from parhopf.linear.arnoldi import Arnoldi
from parhopf.linear.extended import eliminating
from parhopf.linear.matrix import Operator
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed

PREFIX = "stability_"
TOP = 0.3137  # the first shift, relative to the stiffness; no round number, which might be an eigenvalue
REACH = 6.0  # a shift answers for moduli up to this factor below and above it
LEADING = 6  # eigenvalues are returned at the least
WIDTH, RESTARTS = 32, 30
TOLERANCE, ITERATIVE_TOLERANCE = 1e-11, 1e-7  # where each product is a Krylov solve, digits are dear
PATIENCE = 4  # restarts before slow eigenvalues are left to a smaller shift
MOST_EIGENVALUES = 100  # by Arnoldi's method, for one shift
ALWAYS_DENSE, LARGEST_DENSE = 300, 2000  # unknowns


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues by decreasing real part, with this rank's part of the first few eigenvectors."""

    values: Array
    vectors: Array
    scale: float  # the modulus of the slow eigenvalues
    noise: float
    complete: bool


@dataclass(frozen=True)
class Neutral:
    """Directions to leave out: v is held to rows . v = 0, by forces along the columns."""

    columns: Array
    rows: Array


def shift_inverted(pencil: Pencil, shift: float, neutral: Neutral | None) -> Operator:
    """x to shift (J + shift M)^-1 M x, whose eigenvalues are shift / (shift - eigenvalue)."""
    comm, inverse = pencil.unknowns.comm, pencil.inverse(shift, PREFIX, 0.3 * _tolerance(pencil))
    if neutral is not None:
        none = np.zeros(len(neutral.rows))
        held = eliminating(inverse, neutral.columns, neutral.rows, np.diag(none), comm)

    def operator(x: Array) -> Array:
        image = shift * (inverse(pencil.mass @ x) if neutral is None else held(pencil.mass @ x, none)[0])
        if not np.isfinite(summed(comm, image.sum())):
            raise ConvergenceError("the Jacobian is singular for every shift, as with an undetermined pressure")
        return image

    return operator


def rightmost_eigenvalues(pencil: Pencil, neutral: Neutral | None = None) -> Eigenpairs:
    """By SLEPc; or by a dense method if the pencil is tiny, or is small and has too many unstable eigenvalues."""
    size = pencil.unknowns.total_free
    dense_fits = size <= LARGEST_DENSE
    slower = 1 + (pencil.unknowns.total_dynamic < size)  # the dense method for a singular mass
    few = slower * size <= ALWAYS_DENSE or pencil.unknowns.total_dynamic <= 2 * WIDTH
    if dense_fits and (few or pencil.runs_backward):
        return dense_eigenvalues(pencil, neutral)
    rungs = [_Rung(pencil, neutral, TOP * pencil.stiffness)]
    while rungs[-1].low:
        rungs.append(_Rung(pencil, neutral, rungs[-1].shift / REACH**2))
    complete = all(rung.complete for rung in rungs)
    if dense_fits and not complete:
        return dense_eigenvalues(pencil, neutral)
    values, vectors = (np.concatenate(part) for part in zip(*(rung.pairs for rung in rungs), strict=True))
    order = rightmost_first(values)
    scale = max(_slow_scale(values), rungs[-1].shift / REACH)
    return Eigenpairs(values[order], vectors[order], scale, _noise(pencil, scale), complete)


class _Rung:
    """The eigenvalues near the imaginary axis, or right of it, whose moduli lie in the band [low, high).

    The band reaches down to 0, unless too much lies there for this shift to resolve.
    """

    def __init__(self, pencil: Pencil, neutral: Neutral | None, shift: float) -> None:
        self.shift, self.low, self.high = shift, 0.0, shift * REACH
        self._may_descend = shift > 1e-11 * pencil.stiffness
        unknowns, operator = pencil.unknowns, shift_inverted(pencil, shift, neutral)
        arnoldi = Arnoldi(operator, len(unknowns.fixed), unknowns.comm, PREFIX)
        self._first_run = again = True
        width = WIDTH
        while again and len(arnoldi.basis) <= MOST_EIGENVALUES:
            self._cycles, self._settled = 0, False
            # Two products rid the start of the infinite eigenvalues of a singular mass.
            start = operator(operator(unknowns.random(len(arnoldi.basis))))
            images = arnoldi.run(
                start, width // 2, width, _tolerance(pencil), RESTARTS, priority=self._priority, enough=self._enough
            )
            found, self._first_run = self._eigenvalues(images), False
            # Anything unstable or nearly so may have further copies.
            again = bool(np.any(self._near_band(found) & (found.real > -1e-3 * shift)))
            again |= not self._settled and len(found) >= width // 2
            if not (self._settled or again) and width == WIDTH:  # as under advection, where many lie near the axis
                width, again = 4 * WIDTH, True
        self.complete = self._settled and not again
        images, vectors = arnoldi.eigenpairs()
        values = self._eigenvalues(images)
        own = (self.low <= abs(values)) & (abs(values) < self.high)
        self.pairs = values[own], vectors[own]

    def _eigenvalues(self, images: Array) -> Array:
        return self.shift * (1 - 1 / np.where(images == 0, 1e-100, images))

    def _near_band(self, values: Any) -> Any:
        return (0.95 * self.low <= abs(values)) & (abs(values) < 1.05 * self.high)

    def _priority(self, image: complex) -> float:
        value = self.shift - self.shift / (image or 1e-100)
        size = abs(value)  # SLEPc calls this thousands of times, so `_near_band` is spelt out
        return value.real if 0.95 * self.low <= size < 1.05 * self.high else -2 * self.high - size

    def _enough(self, images: Array, errors: Array, converged: int) -> bool:
        """Is every Ritz value that has not converged surely stable, and are the leading stable ones in?"""
        self._cycles += 1
        values, open_ = self._eigenvalues(images), np.arange(len(images)) >= converged
        # Away from the axis large errors only mean a dense spectrum, which need not be resolved.
        near_axis = values.real > -0.3 * abs(values)
        doubtful = open_ & near_axis & (values.real + 2 * errors * abs(self.shift - values) > 0)
        if self._cycles >= 3 * PATIENCE:  # under advection the newest Ritz values stay vague; trust the order by now
            doubtful &= (np.arange(len(images)) < converged + 2 * LEADING) | (values.real > 0)
        leading = open_ & (np.arange(len(images)) < LEADING * self._first_run)
        below = abs(values) < self.shift / REACH
        crowded = self._cycles == 1 and self._first_run and np.count_nonzero(below) >= LEADING
        if self._may_descend and (crowded or (self._cycles >= PATIENCE and np.any(below & (doubtful | leading)))):
            self.low = self.shift / REACH
        inside = self._near_band(values)
        if self.low:  # then only the next to cross is of interest, if it is anywhere near the axis
            first = np.flatnonzero(inside & (values.real < 0))[: int(self._first_run)]
            leading = open_ & np.isin(np.arange(len(images)), first) & near_axis
        self._settled = not np.any(inside & doubtful)
        return self._settled and (self._cycles >= 2 * PATIENCE or not np.any(inside & leading))


def _slow_scale(values: Array) -> float:
    return float(np.sort(abs(values))[:LEADING].max(initial=0.0))


def _tolerance(pencil: Pencil) -> float:
    return TOLERANCE if pencil.inverts_directly else ITERATIVE_TOLERANCE


def _noise(pencil: Pencil, scale: float) -> float:
    return 10 * _tolerance(pencil) * scale + 1e-14 * pencil.stiffness


def dense_eigenvalues(pencil: Pencil, neutral: Neutral | None) -> Eigenpairs:
    """Every finite eigenvalue of a small pencil."""
    comm, fixed = pencil.unknowns.comm, pencil.unknowns.fixed
    jacobian, mass, masks = pencil.jacobian.gathered(), pencil.mass.gathered(), comm.gather(fixed)
    borders = None if neutral is None else comm.gather(np.array([neutral.columns, neutral.rows]))
    values, pieces, stiffness = None, None, pencil.stiffness
    if jacobian is not None and mass is not None and masks is not None:
        free = ~np.concatenate(masks)
        matrices = jacobian[free][:, free].toarray(), mass[free][:, free].toarray()
        if borders is None:
            values, free_vectors = _finite_pairs(*matrices, stiffness)
        else:
            tests, trials = (
                scipy.linalg.null_space(part / np.linalg.norm(part, axis=1, keepdims=True))
                for part in np.concatenate(borders, axis=2)[:, :, free]
            )
            values, weights = _finite_pairs(tests.T @ matrices[0] @ trials, tests.T @ matrices[1] @ trials, stiffness)
            free_vectors = weights @ trials.T
        vectors = np.zeros((np.count_nonzero(values.real > 0) + 3 * LEADING, len(free)), dtype=complex)[: len(values)]
        vectors[:, free] = free_vectors[: len(vectors)]
        pieces = np.split(vectors, np.cumsum([len(mask) for mask in masks])[:-1], axis=1)
    values = comm.bcast(values)
    scale = _slow_scale(values) or 1.0
    return Eigenpairs(values, comm.scatter(pieces), scale, _noise(pencil, scale), complete=True)


def _finite_pairs(jacobian: Array, mass: Array, stiffness: float) -> tuple[Array, Array]:
    if np.linalg.cond(mass, 1) < 1e6:  # the standard problem is several times faster
        values, vectors = scipy.linalg.eig(-scipy.linalg.solve(mass, jacobian))
    elif len(mass) <= ALWAYS_DENSE:
        values, vectors = scipy.linalg.eig(-jacobian, mass)
    else:  # QZ would take ten times as long; rounding leaves infinite eigenvalues merely huge
        images, vectors = scipy.linalg.eig(scipy.linalg.solve(jacobian + TOP * stiffness * mass, mass))
        values = np.where(abs(images) * stiffness > 1e-4, TOP * stiffness - 1 / (images + 1e-300), np.inf)
    finite = np.flatnonzero(abs(values) < 1e7 * stiffness)
    order = finite[rightmost_first(values[finite])]
    return values[order], vectors.T[order]
