"""Showing that an operator has no further eigenvalue in some region, without resolving those that lie outside it.

A block Krylov space from random vectors Z has A V = V H + R. A left eigenvector w of length 1 for the eigenvalue μ then
has wᴴ Z = wᴴ R (μ - H)⁻¹ Vᵀ Z. If that is smaller all over the region than chance would make it, no eigenvalue is
there. This holds however the others crowd, and for operators that are not normal. For the idea see Dixon, SIAM J.
Numer. Anal. 20 (1983). SLEPc has no block method for such operators, and four vectors cost hardly more than one.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from itertools import count

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.carried.subspaces import new_directions, orthonormal_rows, products, real_parts
from parhopf.linear.matrix import Operator
from parhopf.linear.unknowns import Unknowns

BLOCK = 4
ACCURACY = 5e-3  # of the products, relative to their size
# The components of four random unit vectors along a given direction have a norm below this, over the square root of the
# dimension, with the probability 1e-4.
UNLIKELY = 0.17


def seeds_for(numbers: Array, comm: MPI.Intracomm) -> Iterator[int]:
    """Seeds that repeat only with these numbers, which tell one point of a branch from the others.

    What is known at a point stems from the starts of earlier looks. The same starts would lack the rest of a multiple
    eigenvalue.
    """
    return count(comm.bcast(zlib.crc32(np.ascontiguousarray(numbers, float).tobytes())))


class Lookout:
    """Such a space for an operator on stacks, deflated by the orthonormal basis of a `known` invariant subspace.

    Attributes
    ----------
    values, residuals
        Of the Ritz pairs, in no order.
    """

    def __init__(self, operator: Operator, unknowns: Unknowns, known: Array, seed: int) -> None:
        self._operator = operator
        self._unknowns = unknowns
        self._known = known
        starts = np.array([unknowns.random(BLOCK * seed + k) for k in range(BLOCK)])
        self._next = new_directions(unknowns.comm, starts, known)
        self._basis = known[:0]
        self._memory = known[:0]
        self._hessenberg = np.empty((len(self._next), 0))
        self._vectors = np.empty((0, 0))
        self.rounds = 0
        self.values = np.empty(0, complex)
        self.residuals = np.empty(0)

    def grow(self) -> None:
        """By a fifth or so, since the Ritz pairs are dear."""
        for _ in range(1 + self.rounds // 5):
            self._add_block()
            self.rounds += 1
        size = len(self._basis)
        values, self._vectors = self._unknowns.comm.bcast(np.linalg.eig(self._hessenberg[:size]))
        self.values = values.astype(complex)
        self.residuals = np.linalg.norm(self._hessenberg[size:] @ self._vectors, axis=0)

    def excludes(self, boundary: Array) -> bool:
        """For points along the edge of a region without Ritz values. There the bound is largest."""
        starts = np.linalg.inv(self._vectors)[:, :BLOCK]
        ends = self._hessenberg[len(self._basis) :] @ self._vectors
        transfers = (ends / (boundary[:, None, None] - self.values)) @ starts
        share = np.linalg.norm(transfers, axis=(1, 2)).max()
        return self._unknowns.comm.bcast(bool(share < UNLIKELY / math.sqrt(self._unknowns.size.free)))

    def ritz_space(self, chosen: Array) -> Array:
        """An orthonormal basis of some Ritz vectors and their conjugates."""
        coordinates = real_parts(self.values[chosen], self._vectors.T[chosen])
        return orthonormal_rows(coordinates) @ self._basis

    def _add_block(self) -> None:
        comm = self._unknowns.comm
        if not len(self._next):
            return
        images = self._operator(self._next)
        self._extend_basis()
        images = images - products(comm, images, self._known) @ self._known
        inside = products(comm, images, self._basis)
        images -= inside @ self._basis
        self._next = new_directions(comm, images, self._basis)
        columns = np.hstack([inside, products(comm, images, self._next)]).T
        self._hessenberg = np.hstack([np.pad(self._hessenberg, ((0, len(self._next)), (0, 0))), columns])

    def _extend_basis(self) -> None:
        """By the next block. Its memory doubles when it is full, so that most blocks are copied only once."""
        old = len(self._basis)
        new = old + len(self._next)
        if new > len(self._memory):
            self._memory = np.empty((2 * new, self._basis.shape[1]))
            self._memory[:old] = self._basis
        self._memory[old:new] = self._next
        self._basis = self._memory[:new]
