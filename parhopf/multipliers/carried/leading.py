"""Leading Floquet multipliers from the subspace of a neighbouring orbit, each with the digits that it needs.

Carrying the dominant subspace along a branch goes back to Lust and others, SIAM J. Sci. Comput. 19 (1998).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Vicinity
from parhopf.linear.carried.dominant import Search, dominant_pairs
from parhopf.linear.carried.subspaces import interpolated_space, new_directions
from parhopf.linear.spread import Spread
from parhopf.multipliers.carried.propagator import WIDTHS, Propagator
from parhopf.multipliers.neutral import NEAR_ONE
from parhopf.multipliers.search import LARGEST_MULTIPLIER, MOST_MULTIPLIERS, DominantSpace

EDGE = 0.9  # all larger multipliers are carried; the nearer to 1 the rest lies, the longer it takes to bound it
NEAR = 0.97  # any larger one may be the next to cross
SHARE = 0.02  # the error that a multiplier may have, relative to its distance from the unit circle
TIGHTEST = 2e-8
LEAST_SCHEME_ERROR = 1e-6  # that is worth measuring


@dataclass(frozen=True)
class Accuracy:
    """The `Demand`: at least `count` multipliers, of which some are `neutral`, and none with a larger error.

    Where a point `is_routine`, two digits of each growth rate are enough.
    """

    count: int
    tolerance: float
    is_routine: bool = False
    neutral: int = 0

    def __call__(self, values: Array) -> Array:
        moduli = np.maximum(abs(values), 1e-300)
        neutrals = np.argsort(abs(values - 1))[: self.neutral]
        # The neutral ones, the unstable ones, and the next to cross.
        decisive = self.neutral + int(np.count_nonzero(np.delete(moduli, neutrals) > 1)) + 1

        growths = abs(np.log(moduli))
        errors = np.clip(SHARE * growths, TIGHTEST, self.tolerance) * np.maximum(moduli, 1.0)
        count = self.count
        if self.is_routine:
            count = min(count, int(np.count_nonzero(moduli > 3 * self.tolerance)))
            errors = np.maximum(errors, SHARE * growths * moduli)
            # Those that only keep the others apart from the rest need less still.
            is_guard = (np.arange(len(values)) > max(self.count, decisive)) & (moduli < NEAR)
            errors[is_guard] *= 4
        # The neutral ones measure the error of the time scheme, and need more digits only to be told from others.
        others = np.delete(errors, neutrals)
        is_beside = np.delete(abs(values - 1) < NEAR_ONE, neutrals)
        as_measure = max(others.min(initial=self.tolerance), LEAST_SCHEME_ERROR)
        errors[neutrals] = others[is_beside].min(initial=as_measure)

        count = max(count, decisive, int(np.count_nonzero(moduli > EDGE)))
        # A conjugate pair stays together.
        if count < len(values) and values[count - 1].imag > 0:
            count += 1
        return errors[:count]


def carried_space(
    propagator: Propagator,
    spread: Spread,
    neutral: Array,
    accuracy: Accuracy,
    vicinity: Vicinity | None,
    modes: Array | None,
    seeds: Iterator[int],
) -> DominantSpace:
    """`neutral` holds the eigenvectors that are known, each of length 1. Without a vicinity, `modes` are a guess."""
    comm = spread.comm
    guess = new_directions(comm, spread.part(neutral))
    search: Search = "leading"
    first_errors = accuracy.tolerance
    gain = 1.0
    if vicinity is not None:
        assert vicinity.first.basis is not None and vicinity.second.basis is not None
        bases = spread.part(vicinity.first.basis), spread.part(vicinity.second.basis)
        carried = interpolated_space(comm, *bases, vicinity.share)
        guess = np.vstack([guess, new_directions(comm, carried, guess, least=0.3)])
        # A neighbour's subspace may have shown more of it than this one will.
        gain = max(1.0, 0.7 * vicinity.second.gain)
        search = "none" if vicinity.is_searched else "outside"
        # One sweep serves few vectors at the same price. Of many, those near the circle are sharpened afterwards.
        if len(guess) <= WIDTHS[-1]:
            distance = abs(vicinity.second.exponents.real).min(initial=1.0)
            first_errors = np.clip(SHARE * distance, 0.1 * first_errors, first_errors)
    elif modes is not None:
        guess = np.vstack([guess, new_directions(comm, spread.part(modes), guess, least=0.3)])

    limit = MOST_MULTIPLIERS + accuracy.count
    found = dominant_pairs(propagator, guess, 0.5 * first_errors, accuracy, search, limit, seeds, gain)
    largest = abs(found.values).max(initial=1.0)
    return DominantSpace(
        comm.bcast(found.projection),
        spread.joined(found.basis),
        floor=0.0,
        noise=5 * accuracy.tolerance,
        complete=bool(largest < LARGEST_MULTIPLIER),
        gain=found.gain,
        noises=(found.values, comm.bcast(5 * found.errors / np.maximum(abs(found.values), 1.0) + 1e-14 * largest)),
    )
