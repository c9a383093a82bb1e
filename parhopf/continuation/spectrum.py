"""The stability of one point, in terms that serve eigenvalues and multipliers alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array
from parhopf.continuation.points import Kind
from parhopf.parallel import summed


@dataclass(frozen=True)
class Spectrum:
    """All unstable exponents and the leading stable ones, by decreasing real part.

    An exponent is an eigenvalue, or the logarithm of a multiplier other than the trivial one.
    """

    exponents: Array
    kinds: tuple[Kind, ...]  # the event that each would cause by crossing the imaginary axis
    vectors: Array  # this rank's part of the eigenvectors of the first few
    noise: float  # real parts smaller than this have no sure sign
    scale: float  # a typical modulus
    complete: bool = True  # False if unstable exponents may be missing
    error: float = 0.0  # how far the time discretisation may have moved an exponent
    trivial: float | None = 1.0  # the multiplier of an orbit's time shift; a forced one has none

    @property
    def index(self) -> int:
        return int(np.count_nonzero(self.exponents.real > self.noise))

    @property
    def neutral(self) -> int:
        return int(np.count_nonzero(abs(self.exponents.real) <= self.noise))

    def is_sure(self, critical: tuple[int, ...] = ()) -> bool:
        """Can the index be trusted, given that the exponents of these ranks are known to be on the axis?"""
        others = np.delete(self.exponents.real, list(critical))
        return bool(self.complete and np.all(abs(others) > max(self.noise, self.error)))

    def growth(self, rank: int) -> float:
        """The real part of that rank. As a function along a branch it is continuous, whatever overtakes what."""
        if rank < len(self.exponents):
            return float(self.exponents[rank].real)
        return float(self.exponents.real.min(initial=-self.scale))

    def nearest_axis(self, count: int) -> tuple[int, ...]:
        """The ranks of the exponents with the smallest real parts in modulus."""
        return tuple(sorted(np.argsort(abs(self.exponents.real))[:count].tolist()))

    def ranks_of(self, kind: Kind) -> list[int]:
        return [rank for rank, own in enumerate(self.kinds) if own == kind]


def exchanged(first: Spectrum, second: Spectrum, comm: MPI.Intracomm) -> bool:
    """Does it look as if some exponents became unstable while others became stable?"""
    if not (first.index and second.index):
        return False
    # Without the sign of the angle, a pair of multipliers that meets on the negative axis does not jump.
    finite = [
        np.nan_to_num(each.exponents.real, neginf=-1e3) + 1j * abs(each.exponents.imag) for each in (first, second)
    ]
    before, after = linear_sum_assignment(abs(finite[0][:, None] - finite[1]) ** 2)
    change = (after < second.index).astype(int) - (before < first.index)
    if change.min() < 0 < change.max():
        return True
    if len(first.vectors) < first.index or len(second.vectors) < second.index:
        return False
    # Otherwise the smaller unstable space lies nearly inside the larger one.
    old, new = (_orthonormal(spectrum.vectors[: spectrum.index], comm) for spectrum in (first, second))
    return bool(np.linalg.svd(summed(comm, old.conj() @ new.T), compute_uv=False).min() < 0.7)


def _orthonormal(vectors: Array, comm: MPI.Intracomm) -> Array:
    squares, axes = np.linalg.eigh(summed(comm, vectors.conj() @ vectors.T))
    kept = squares > 1e-12 * squares.max()
    return (axes[:, kept] / np.sqrt(squares[kept])).T @ vectors
