"""The stability of one point, in terms that serve eigenvalues and multipliers alike."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.results.points import Kind


@dataclass(frozen=True)
class Spectrum:
    """All unstable exponents and the leading stable ones, by decreasing real part.

    An exponent is an eigenvalue, or the logarithm of a multiplier other than the trivial one. Its ordinal is its
    place in this order.
    """

    exponents: Array
    kinds: tuple[Kind, ...]  # the event that each would cause by crossing the imaginary axis
    vectors: Array  # this rank's part of the eigenvectors of the first few
    noise: Array  # for each, the real part below which it has no sure sign
    complete: bool = True  # False if unstable exponents may be missing
    error: float = 0.0  # how far the time discretisation may have moved an exponent
    trivial: float | None = 1.0  # the multiplier of an orbit's time shift; a forced one has none
    floor: float = -np.inf  # real parts below it are surely negative, but otherwise inexact
    strain: float = 0.0  # the error that the multipliers would have without deflation
    defect: float = 0.0  # of an orbit's velocity as an eigenvector; unlike a multiplier's error, it has no zeros
    failure: str | None = None  # why it is incomplete, if that is known
    basis: Array | None = None  # of the invariant subspace, if the method can start from that at a neighbour
    gain: float = 1.0  # by how much that method has found errors to be magnified

    @classmethod
    def unknown(cls, failure: str) -> Spectrum:
        """For a point whose spectrum could not be computed."""
        return cls(np.empty(0, complex), (), np.empty((0, 0)), np.empty(0), False, np.inf, None, failure=failure)

    @property
    def signs(self) -> Array:
        """1 for an unstable exponent, -1 for a stable one, and 0 for one on the axis."""
        return np.sign(self.exponents.real) * (abs(self.exponents.real) > self.noise)

    @property
    def index(self) -> int:
        return self.index_without(())

    @property
    def neutral(self) -> int:
        return int(np.count_nonzero(self.signs == 0))

    @property
    def clearance(self) -> float:
        """The distance from the axis to the nearest exponent."""
        return float(abs(self.exponents.real).min(initial=np.inf))

    def index_without(self, critical: Iterable[int]) -> int:
        """The index, given that the exponents of these ordinals are known to be on the axis."""
        return int(np.count_nonzero(np.delete(self.signs, list(critical)) > 0))

    def is_sure(self, critical: Iterable[int] = ()) -> bool:
        """Can that index be trusted?"""
        clear = abs(self.exponents.real) > np.maximum(self.noise, self.error)
        return bool(self.complete and np.delete(clear, list(critical)).all())

    def nearest_axis(self, count: int) -> tuple[int, ...]:
        """The ordinals of the exponents with the smallest real parts in modulus."""
        return tuple(sorted(np.argsort(abs(self.exponents.real))[:count].tolist()))

    def nearest_pair(self, frequency: float, count: int) -> tuple[list[int], Array]:
        """The ordinals of the `count` exponents nearest to ± i frequency, and their distances from there."""
        distances = abs(self.exponents.real + 1j * (abs(self.exponents.imag) - frequency))
        ordinals = sorted(np.argsort(distances)[:count].tolist())
        return ordinals, distances[ordinals]

    def ordinals_of(self, kind: Kind) -> list[int]:
        return [ordinal for ordinal, own in enumerate(self.kinds) if own == kind]

    def without(self, ordinals: Iterable[int]) -> Spectrum:
        kept = np.delete(np.arange(len(self.exponents)), list(ordinals))
        return replace(
            self,
            exponents=self.exponents[kept],
            kinds=tuple(self.kinds[ordinal] for ordinal in kept),
            vectors=self.vectors[kept[kept < len(self.vectors)]],
            noise=self.noise[kept],
        )


@dataclass(frozen=True)
class Vicinity:
    """Two spectra of a branch from which that of a third point can start; or the same one twice.

    Attributes
    ----------
    share
        The point's place, from 0 at the first to 1 at the second.
    is_searched
        True if they are close enough on both sides that no search for further exponents is needed.
    """

    first: Spectrum
    second: Spectrum
    share: float = 1.0
    is_searched: bool = False

    @classmethod
    def of(cls, first: Spectrum | None, second: Spectrum | None, share: float) -> Vicinity | None:
        """From those of the two that have a basis."""
        usable = [each for each in (first, second) if each is not None and each.basis is not None and each.complete]
        if not usable:
            return None
        return cls(usable[0], usable[-1], share)

    def searched(self) -> Vicinity:
        return replace(self, is_searched=self.first is not self.second)
