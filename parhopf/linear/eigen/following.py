"""Eigenpairs of M v' = -J v from guesses of them, such as those of a neighbouring state.

This is Davidson's method for a block: each residual (J + λ M) v goes through one multigrid cycle with a shift beside
its own λ, and the result joins the subspace. See Morgan, J. Comput. Phys. 101 (1992). It finds nothing that the guesses
lack.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array, rightmost_first
from parhopf.errors import ConvergenceError
from parhopf.linear.blocks import ShiftedPreconditioners
from parhopf.linear.eigen.eigenpairs import LEADING, slow_scale
from parhopf.linear.eigen.subspaces import combined, new_directions, products, real_parts, row_norms
from parhopf.linear.matrix import Operator
from parhopf.linear.pencil import Pencil

# The error that an eigenvalue may have: relative to its distance from the axis, but within these shares of its modulus.
SHARE = 1e-3
LOOSEST = 1e-5
TIGHTEST = 1e-9
ROUGH = 0.05  # the share for those that are not listed
EDGE = 0.01  # of their modulus; Ritz values so near the axis are taken up as they appear
FAR = 0.1  # those further left than this may be given up
PATIENCE = 8  # rounds before that
SHIFT_SPACING = 1 / 8  # relative to the modulus of the eigenvalue
WIDTHS = (2, 4, 12)  # residuals in one cycle
MOST_ROUNDS = 300
SPARE = 16  # directions of a basis, beside the Ritz vectors and two rounds of corrections


class Corrections:
    """The cycles for the shifts of a lattice. They serve for nearby pencils too."""

    def __init__(self, pencil: Pencil, prefix: str) -> None:
        self._spatial = ShiftedPreconditioners(pencil, prefix, shared=True)
        self._cycles: dict[tuple[complex, int], Operator] = {}

    def __call__(self, shifts: Array, residuals: Array) -> Array:
        corrections = np.empty_like(residuals)
        for shift in np.unique(shifts):
            rows = np.flatnonzero(shifts == shift)
            for first in range(0, len(rows), WIDTHS[-1]):
                chosen = rows[first : first + WIDTHS[-1]]
                corrections[chosen] = self._cycle(shift, residuals[chosen])
        return corrections

    def _cycle(self, shift: complex, residuals: Array) -> Array:
        count = len(residuals)
        width = next(width for width in WIDTHS if width >= count)
        if (shift, width) not in self._cycles:
            self._cycles[shift, width] = self._spatial(np.full(width, shift))
        stack = np.zeros((2 * width, residuals.shape[1]))
        stack[0 : 2 * count : 2] = residuals.real
        stack[1 : 2 * count : 2] = residuals.imag
        stack = self._cycles[shift, width](stack)
        return stack[0 : 2 * count : 2] + 1j * stack[1 : 2 * count : 2]


@dataclass(frozen=True)
class Followed:
    """Eigenpairs by decreasing real part, and an orthonormal basis of their invariant subspace."""

    values: Array
    vectors: Array
    errors: Array
    basis: Array

    @classmethod
    def none(cls, size: int) -> Followed:
        return cls(np.empty(0, complex), np.empty((0, size), complex), np.empty(0), np.empty((0, size)))


class _Projection:
    """The pencil on a subspace with the orthonormal basis Q: J Q, M Q, Qᵀ J Q and Qᵀ M Q.

    The equations of each node are first turned so that M is definite. Otherwise Ritz values could lie anywhere.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._turn = _polar_factor(pencil)
        self.basis = self.forces = self.inertias = np.empty((0, pencil.unknowns.local_size))
        self._small = [np.empty((0, 0))] * 2

    def extend(self, directions: Array) -> None:
        comm = self._pencil.unknowns.comm
        images = [_turned(matrix @ directions, self._turn) for matrix in (self._pencil.jacobian, self._pencil.mass)]
        basis = np.vstack([self.basis, directions])
        for k, (old, new) in enumerate(zip([self.forces, self.inertias], images, strict=True)):
            left = np.vstack([self._small[k], products(comm, directions, old)])
            self._small[k] = np.hstack([left, products(comm, basis, new)])
        self.basis = basis
        self.forces = np.vstack([self.forces, images[0]])
        self.inertias = np.vstack([self.inertias, images[1]])

    def restrict(self, axes: Array) -> None:
        """To orthonormal rows of coordinates."""
        self.basis = axes @ self.basis
        self.forces = axes @ self.forces
        self.inertias = axes @ self.inertias
        self._small = [axes @ matrix @ axes.T for matrix in self._small]

    def ritz_pairs(self, tracked: Array, shift: float) -> tuple[Array, Array]:
        """The upper ones of those that are wanted, with a row of coordinates each.

        Those are the pairs that continue the subspace with the orthonormal coordinates `tracked`, and any others near
        the axis. The participation of a pair in that subspace is 1 if it belongs to it, and 0 if not, in any variables.
        """
        jacobian, mass = self._small
        # Inverted like this, a stiff component's tiny mass does no harm.
        inverted, vectors = np.linalg.eig(np.linalg.solve(jacobian + shift * mass, mass))
        values = shift - 1 / inverted.astype(complex)
        tracked = _padded(tracked, len(values))
        participation = np.sum(np.linalg.solve(vectors, tracked.T) * (tracked @ vectors).T, axis=1).real
        upper = np.flatnonzero(values.imag >= 0)
        upper = upper[np.argsort(-participation[upper], kind="stable")]
        sizes = 1 + (values[upper].imag > 0)
        is_tracked = np.cumsum(sizes) - sizes / 2 < len(tracked)
        chosen = upper[is_tracked | (values[upper].real > -EDGE * abs(values[upper]))]
        return values[chosen], vectors.T[chosen].astype(complex)

    def residuals(self, values: Array, coordinates: Array, weights: Array) -> tuple[Array, Array]:
        """(J + λ M) v for Ritz pairs, and its weighted norm relative to that of M v: about the error of λ."""
        comm = self._pencil.unknowns.comm
        inertias = _turned(combined(coordinates, self.inertias), self._turn.T)
        residuals = _turned(combined(coordinates, self.forces), self._turn.T) + values[:, None] * inertias
        return residuals, comm.bcast(row_norms(comm, weights * residuals) / row_norms(comm, weights * inertias))


def _polar_factor(pencil: Pencil) -> Array:
    """The orthogonal U of C = U P, where C is the sum of the mass matrix's blocks, and P is positive definite."""
    unknowns = pencil.unknowns
    indicators = np.equal.outer(np.arange(unknowns.component_count), unknowns.components).astype(float)
    total = products(unknowns.comm, indicators, np.array([pencil.mass @ each for each in indicators]))
    if np.array_equal(total, np.diag(abs(total.diagonal()))):
        return np.eye(len(total))
    return unknowns.comm.bcast(polar(total)[0])


def _turned(stack: Array, turn: Array) -> Array:
    """Each node's entries, as a row, times a matrix."""
    if np.array_equal(turn, np.eye(len(turn))):
        return stack
    return (stack.reshape(-1, len(turn)) @ turn).reshape(stack.shape)


def are_listed(values: Array) -> Array:
    """Which eigenvalues does a point list? The unstable ones, those near the axis, and a few more.

    The others that are carried keep these apart from the rest of the spectrum, and need few digits. Of a complex
    pair, only the upper one is looked at.
    """
    upper = values[values.imag >= 0]
    rates = np.sort(np.repeat(upper.real, 1 + (upper.imag > 0)))[::-1]
    count = max(LEADING, np.count_nonzero(rates > 0) + 2)
    return (values.real >= rates[:count].min(initial=np.inf)) | (values.real > -EDGE * abs(values))


def followed_pairs(
    pencil: Pencil, corrections: Corrections, guess: Array, further: Array, scale: float, sharpens_all: bool = True
) -> Followed:
    """`guess` is an orthonormal basis, and `further` holds any other vectors that may help.

    `scale` is about the modulus of the slow eigenvalues. Unless it `sharpens_all`, those that are not listed stay as
    they come.
    """
    comm = pencil.unknowns.comm
    projection = _Projection(pencil)
    projection.extend(np.vstack([guess, new_directions(comm, further, guess, least=1e-7)]))
    # Each row counts relative to its own terms, so that neither a stiff equation nor a penalty hides the others.
    weights = 1 / (pencil.jacobian.row_sums() + scale * pencil.mass.row_sums())
    tracked = np.eye(len(guess))
    earlier = tracked[:0]
    pending = np.empty(0, complex)
    for rounds in range(MOST_ROUNDS):
        values, coordinates = comm.bcast(projection.ritz_pairs(tracked, 1.37 * scale))
        tracked = _orthonormal(real_parts(values, coordinates))
        moduli = np.maximum(abs(values), slow_scale(pencil, values))
        allowed = np.clip(SHARE * abs(values.real), TIGHTEST * moduli, LOOSEST * moduli) + 1e-13 * pencil.rate
        allowed = np.where(are_listed(values), allowed, ROUGH * abs(values.real) if sharpens_all else np.inf)

        # All pairs are looked at again only when those that were inexact are done.
        for examined in linear_sum_assignment(abs(pending[:, None] - values))[1], np.arange(len(values)):
            residuals, errors = projection.residuals(values[examined], coordinates[examined], weights)
            is_inexact = ~(errors <= allowed[examined])
            if is_inexact.any():
                break
        else:
            return _with_conjugates(values, coordinates @ tracked.T, errors, tracked @ projection.basis)

        inexact = examined[is_inexact]
        # In a dense part of the spectrum no pair converges. It is enough to know that it is stable.
        is_hopeless = (errors > 0.3 * 0.85**rounds * moduli[examined])[is_inexact]
        is_far = (values.real[inexact] < -FAR * abs(values[inexact])) & (rounds >= PATIENCE)
        if np.any(is_hopeless & is_far):
            kept = np.delete(np.arange(len(values)), inexact[is_hopeless & is_far])
            tracked = _orthonormal(real_parts(values[kept], coordinates[kept]))
        pending = values[inexact]
        shifts = _lattice_shifts(pending, moduli[inexact], values.real.max())
        directions = real_parts(pending, corrections(shifts, residuals[is_inexact]))
        directions /= np.maximum(row_norms(comm, directions), 1e-300)[:, None]
        latest = real_parts(pending, coordinates[inexact])
        if len(projection.basis) > len(tracked) + 2 * len(directions) + SPARE:
            # The last change of the Ritz vectors keeps the momentum; see Stathopoulos, SIAM J. Sci. Comput. 29 (2007).
            axes = _orthonormal(np.vstack([tracked, _padded(earlier, tracked.shape[1])]))
            projection.restrict(axes)
            tracked = tracked @ axes.T
            latest = latest @ axes.T
        earlier = latest
        projection.extend(new_directions(comm, directions, projection.basis, least=1e-6))
    raise ConvergenceError("the eigenvalues could not be followed")


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T)[0].T


def _padded(coordinates: Array, size: int) -> Array:
    """For a basis that has grown."""
    return np.pad(coordinates, ((0, 0), (0, size - coordinates.shape[1])))


def _lattice_shifts(values: Array, moduli: Array, rightmost: float) -> Array:
    """Beside each eigenvalue, and right of all, since multigrid needs a definite matrix."""
    spacings = SHIFT_SPACING * 2 ** np.round(np.log2(moduli))
    return spacings * (np.round(max(rightmost, 0.0) / spacings) + 1 + 1j * np.round(values.imag / spacings))


def _with_conjugates(values: Array, coordinates: Array, errors: Array, basis: Array) -> Followed:
    paired = values.imag > 0
    values = np.append(values, values[paired].conj())
    order = rightmost_first(values)
    coordinates = np.vstack([coordinates, coordinates[paired].conj()])[order]
    errors = np.append(errors, errors[paired])[order]
    return Followed(values[order], combined(coordinates, basis), errors, basis)
