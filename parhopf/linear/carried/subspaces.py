"""Subspaces of fields, each given by an orthonormal basis with one local vector a row."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.parallel import summed

SAME_DIRECTION = 0.7  # the least cosine between a direction and what has become of it
DEPENDENT = 1e-7  # the Gram matrix cannot tell smaller singular values from zero


def products(comm: MPI.Intracomm, first: Array, second: Array) -> Array:
    """The matrix of inner products of two real stacks."""
    return summed(comm, first @ second.T)


def row_norms(comm: MPI.Intracomm, stack: Array) -> Array:
    return np.sqrt(summed(comm, np.einsum("ij,ij->i", stack.conj(), stack).real))


def combined(coordinates: Array, basis: Array) -> Array:
    """Complex combinations of real vectors. NumPy would first make the basis complex."""
    result = np.empty((len(coordinates), basis.shape[1]), complex)
    result.real = np.ascontiguousarray(coordinates.real) @ basis
    result.imag = np.ascontiguousarray(coordinates.imag) @ basis
    return result


def real_parts(values: Array, vectors: Array) -> Array:
    """Real vectors with the span of these eigenvectors and their conjugates, from those in the upper half-plane."""
    return np.vstack([vectors[values.imag >= 0].real, vectors[values.imag > 0].imag])


def orthonormal_rows(coordinates: Array) -> Array:
    """With the same span as these rows, which every rank has whole."""
    return np.linalg.qr(coordinates.T)[0].T


def new_directions(comm: MPI.Intracomm, vectors: Array, basis: Array | None = None, least: float = 0.0) -> Array:
    """An orthonormal basis of what the vectors add to `basis`, without singular values below `least`; largest first.

    This is SVQB, run twice; see Stathopoulos and Wu, SIAM J. Sci. Comput. 23 (2002).
    """
    for is_second in False, True:
        if basis is not None and len(basis):
            vectors = vectors - products(comm, vectors, basis) @ basis
        squares, axes = comm.bcast(np.linalg.eigh(products(comm, vectors, vectors)))
        threshold = 0.25 if is_second else max(least**2, DEPENDENT**2 * squares.max(initial=0.0))
        kept = np.flatnonzero(squares > threshold)[::-1]
        weights = (axes[:, kept] / np.sqrt(squares[kept])).T
        if is_second and len(kept) == len(vectors):
            # The symmetric choice keeps each vector in its place.
            weights = axes[:, kept] @ weights
        vectors = weights @ vectors
    return vectors


def interpolated_space(comm: MPI.Intracomm, first: Array, second: Array, share: float) -> Array:
    """The subspace at a share of the way from one to another, or beyond. What only one of them has is kept as it is.

    Its directions are those of the principal angles; see Björck and Golub, Math. Comp. 27 (1973).
    """
    left, cosines, right = comm.bcast(np.linalg.svd(products(comm, first, second)))
    common = np.count_nonzero(cosines > SAME_DIRECTION)
    first = left.T @ first
    second = right @ second
    vectors = [(1 - share) * first[:common] + share * second[:common], second[common:]]
    if share < 1:
        vectors.append(first[common:])
    return new_directions(comm, np.vstack(vectors), least=0.3)
