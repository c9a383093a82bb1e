"""The Rayleigh-Ritz step of Davidson's method: a pencil on a subspace that grows and is cut back."""

from __future__ import annotations

import numpy as np
from scipy.linalg import polar

from parhopf.arrays import Array
from parhopf.linear.carried.subspaces import combined, products, row_norms
from parhopf.linear.pencil import Pencil

EDGE = 0.01  # of their modulus; Ritz values so near the axis are taken up as they appear
SHARP = 0.03  # the error of a Ritz value that is worth following, relative to its modulus or its distance from a shift


class Projection:
    """The pencil on a subspace with the orthonormal basis Q: J Q, M Q, Qᵀ J Q and Qᵀ M Q.

    The equations of each node are first turned so that M is definite. Otherwise Ritz values could lie anywhere.
    """

    def __init__(self, pencil: Pencil, scale: float) -> None:
        """`scale` is about the modulus of the slow eigenvalues."""
        self._pencil = pencil
        self._scale = scale
        # Each row counts relative to its own terms, so that neither a stiff equation nor a penalty hides the others.
        self._weights = 1 / (pencil.jacobian.row_sums() + scale * pencil.mass.row_sums())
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

    def ritz_pairs(self, tracked: Array) -> tuple[Array, Array]:
        """The upper ones of those that are wanted, with a row of coordinates each.

        Those are the pairs that continue the subspace with the orthonormal coordinates `tracked`, and others near the
        axis. A pencil that is not normal has Ritz values there that belong to no eigenvalue, so these must be sharp.
        """
        values, coordinates, is_tracked = self._pencil.unknowns.comm.bcast(self._upper_pairs(tracked))
        is_wanted = is_tracked.copy()
        others = np.flatnonzero(~is_tracked & (values.real > -EDGE * abs(values)))
        if len(others):
            _, errors = self.residuals(values[others], coordinates[others])
            is_wanted[others] = errors < SHARP * np.maximum(abs(values[others]), self._scale)
        return values[is_wanted], coordinates[is_wanted]

    def _upper_pairs(self, tracked: Array) -> tuple[Array, Array, Array]:
        """With those first that continue a subspace, and a flag for these.

        The participation of a pair in the subspace is 1 if it belongs to it, and 0 if not, in any variables.
        """
        jacobian, mass = self._small
        # Inverted like this, a stiff component's tiny mass does no harm. The factor keeps the shift off any eigenvalue.
        shift = 1.37 * self._scale
        inverted, vectors = np.linalg.eig(np.linalg.solve(jacobian + shift * mass, mass))
        values = shift - 1 / inverted.astype(complex)
        tracked = padded(tracked, len(values))
        participation = np.sum(np.linalg.solve(vectors, tracked.T) * (tracked @ vectors).T, axis=1).real
        upper = np.flatnonzero(values.imag >= 0)
        upper = upper[np.argsort(-participation[upper], kind="stable")]
        sizes = 1 + (values[upper].imag > 0)
        # A real eigenvalue can merge with a spurious Ritz value for a while, so half a pair counts as a whole one.
        is_tracked = np.cumsum(sizes) - sizes < len(tracked)
        return values[upper], vectors.T[upper].astype(complex), is_tracked

    def residuals(self, values: Array, coordinates: Array) -> tuple[Array, Array]:
        """(J + λ M) v for Ritz pairs, and its weighted norm relative to that of M v: about the error of λ."""
        comm = self._pencil.unknowns.comm
        inertias = _turned(combined(coordinates, self.inertias), self._turn.T)
        residuals = _turned(combined(coordinates, self.forces), self._turn.T) + values[:, None] * inertias
        errors = row_norms(comm, self._weights * residuals) / row_norms(comm, self._weights * inertias)
        return residuals, comm.bcast(errors)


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


def padded(coordinates: Array, size: int) -> Array:
    """For a basis that has grown."""
    return np.pad(coordinates, ((0, 0), (0, size - coordinates.shape[1])))
