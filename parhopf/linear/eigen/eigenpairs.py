"""Eigenpairs of M v' = -J v, and their residuals with the assembled matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.bordered import Border
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed

LEADING = 6  # eigenvalues are returned at the least
TOP = 0.3137  # the first shift, relative to the stiffness; no round number, which might be an eigenvalue
ROUNDING = 30 * np.finfo(float).eps  # the relative error of an assembled entry


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues by decreasing real part, with this rank's part of the first few eigenvectors.

    Attributes
    ----------
    scale
        The modulus of the slow eigenvalues.
    errors
        An estimate for each eigenvalue.
    sensitivities
        How far each moves if all entries of the matrices change by their own size, to first order.
    complete
        False if unstable eigenvalues may be missing.
    basis
        An orthonormal one of their invariant subspace, if it can be followed to another state.
    """

    values: Array
    vectors: Array
    scale: float
    errors: Array
    sensitivities: Array
    complete: bool
    basis: Array | None = None


def slow_scale(pencil: Pencil, values: Array) -> float:
    """The modulus of the slowest few, but not that of a stiff mode if there are no more."""
    moduli = np.sort(abs(values))[:LEADING]
    return float(np.minimum(moduli, 100 * pencil.rate).max(initial=0.0)) or pencil.rate


def regular_shift(values: Array, scale: float) -> float:
    """One near the `slow_scale`. That is itself the modulus of an eigenvalue, which may be real and unstable."""
    shifts = scale * np.linspace(0.8, 1.2, 9)
    gaps = abs(shifts[:, None] - values).min(axis=1, initial=np.inf)
    return float(shifts[np.argmax(gaps)])


def backward_errors(pencil: Pencil, neutral: Border | None, values: Array, vectors: Array) -> tuple[Array, Array]:
    """For each pair, ‖W (J + λ M) v‖ / ‖v‖ and the sensitivity |v|ᵀ W (|J| + |λ| |M|) |v| / |v|ᵀ W |M| |v|.

    W divides each row by its own terms, so that neither a stiff equation nor a penalty hides the others. Forces along
    the columns of `neutral` do not count. W v stands in for the left eigenvector, which Arnoldi's method does not give.
    """
    comm = pencil.unknowns.comm
    jacobian = pencil.jacobian.absolute()
    mass = pencil.mass.absolute()
    ones = np.ones(vectors.shape[1])
    forces = jacobian @ ones
    masses = mass @ ones
    row_sizes = forces + np.maximum(abs(values), 1e-3 * pencil.rate)[:, None] * masses
    weights = 1 / np.where(row_sizes > 0, row_sizes, 1.0)
    residuals = weights * (pencil.jacobian @ vectors + values[:, None] * (pencil.mass @ vectors))
    if neutral is not None:
        for residual, own_weights in zip(residuals, weights, strict=True):
            columns = own_weights * np.array(neutral.columns)
            residual -= least_squares(columns, residual, comm) @ columns
    moduli = abs(vectors)
    inertias = weights * (mass @ moduli)
    terms = weights * (jacobian @ moduli) + abs(values)[:, None] * inertias
    local = np.array(
        [np.sum(each, axis=1) for each in (abs(residuals) ** 2, moduli**2, moduli * terms, moduli * inertias)]
    )
    residual_squares, squares, changes, totals = summed(comm, local)
    return np.sqrt(residual_squares / squares), changes / totals


def least_squares(columns: Array, target: Array, comm: MPI.Intracomm) -> Array:
    """The weights with which a few real fields come nearest to another."""
    products = summed(comm, columns @ np.vstack([columns, target]).T)
    return np.linalg.lstsq(products[:, :-1], products[:, -1])[0]
