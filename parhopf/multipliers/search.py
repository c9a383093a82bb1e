"""Which runs of SLEPc it takes to find the leading multipliers, and to bound the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Protocol

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.eigen.arnoldi import Arnoldi, RitzValues, Run
from parhopf.linear.unknowns import Unknowns

SAFELY_STABLE = 0.98
NEGLIGIBLE = 1e-5  # below it, stiff modes crowd, and multipliers are found only to this tolerance
MOST_MULTIPLIERS = 120
LARGEST_MULTIPLIER = 1e6  # beyond it, the product form loses the multipliers near the unit circle


@dataclass(frozen=True)
class DominantSpace:
    """The monodromy operator on an invariant subspace that holds its largest multipliers.

    Attributes
    ----------
    basis
        On every time group.
    floor
        No multiplier outside the subspace is larger.
    noise, noises
        The error of all multipliers; and the multipliers with their own errors, where those are known.
    gain
        By how much the operator may magnify errors; see `Dominant`.
    """

    projection: Array
    basis: Array
    floor: float
    noise: float
    complete: bool
    noises: tuple[Array, Array] | None = None
    gain: float = 1.0

    def noise_at(self, multipliers: Array) -> Array:
        if self.noises is None:
            return np.full(len(multipliers), self.noise)
        values, noises = self.noises
        return noises[np.argmin(abs(multipliers[:, None] - values), axis=1)]


@dataclass(frozen=True)
class Hint:
    """A field that lies nearly in the invariant subspace of the `count` largest multipliers."""

    start: Array
    count: int


class Products(Protocol):
    """An operator from which SLEPc gets the multipliers."""

    def run(self, field: Array, count: int, tolerance: float) -> Run:
        """A narrow one for the largest, from a perturbation at phase 0. Products are as exact as it needs."""


class DominantSearch:
    """Each run that adds multipliers is followed by a look at the largest one that is left out.

    That one has a modulus between `floor` and `ceiling`.
    """

    def __init__(
        self, products: Products, unknowns: Unknowns, exact: bool, count: int, tolerance: float, hint: Hint | None
    ) -> None:
        self._products = products
        self._exact = exact
        self._count = count
        self._limit = min(MOST_MULTIPLIERS + count, unknowns.size.dynamic - 4)
        self._tolerance = tolerance
        self._rough_tolerance = max(tolerance, NEGLIGIBLE if exact else 100 * NEGLIGIBLE)
        self._hint = hint
        self._starts: Iterator[Array] = map(unknowns.random, range(10_000))
        if hint is not None:
            self._starts = chain([hint.start], self._starts)
        # Multipliers of a PDE often fall off so fast that a narrow Krylov space does. That is tried first
        # where products are dear.
        self._is_narrow = not exact
        self._last: Run | None = None
        self._needs_retry = False
        self._has_failed = False
        self.moduli = np.empty(0)
        self.floor = 0.0
        self._ceiling = math.inf
        self.is_complete = False

    def next_run(self, arnoldi: Arnoldi) -> Run | None:
        is_hopeless = self._has_failed or self.moduli.max(initial=0.0) >= LARGEST_MULTIPLIER
        if self.is_complete or is_hopeless or len(self.moduli) >= self._limit:
            return None
        if self._last is not None and self._needs_retry:
            self._last = self._widened(self._last)
            return self._last
        wanted = max(self._count - len(self.moduli), len(self.moduli) // 2, 2)
        if self._hint is not None and not len(self.moduli):
            wanted = self._hint.count
        # Small multipliers decide nothing.
        accuracy = self._tolerance
        if self._ceiling < 100 * self._rough_tolerance:
            accuracy = self._rough_tolerance
        self._last = self._run(wanted, accuracy)
        return self._last

    def record(self, arnoldi: Arnoldi, values: Array) -> None:
        assert self._last is not None
        self._needs_retry = not len(values)
        if self._needs_retry:
            self._has_failed = not self._is_narrow
            return
        self.moduli = np.append(self.moduli, abs(values))
        self.floor = 0.0
        if self._last.tolerance <= self._tolerance:
            self._bound_the_rest(arnoldi)
        has_enough = np.count_nonzero(self.moduli >= self.floor) >= min(self._count, self._limit)
        self.is_complete = bool(self._ceiling < SAFELY_STABLE and has_enough)

    def space(self, projection: Array, basis: Array, defect: float) -> DominantSpace:
        """The result. `defect` is how far the images of the basis reach out of it."""
        largest = self.moduli.max(initial=1.0)
        accuracy = max(self._tolerance, NEGLIGIBLE if self._exact else 10 * NEGLIGIBLE)
        complete = self.is_complete and defect <= 100 * accuracy and largest < LARGEST_MULTIPLIER
        return DominantSpace(projection, basis, self.floor, 5 * self._tolerance + 1e-14 * largest, bool(complete))

    def _bound_the_rest(self, arnoldi: Arnoldi) -> None:
        """A rough look does if the largest multiplier left out is small."""
        accuracies = [0.02, 1e-4] if self._is_narrow else [1e-4]
        for accuracy in accuracies:
            run = self._run(1, accuracy)
            values = arnoldi.look(run)
            if not len(values) and self._is_narrow:
                values = arnoldi.look(self._widened(run))
            if len(values) and abs(values).max() < 0.3:
                break
        self._ceiling = math.inf
        if len(values):
            self.floor = abs(values).max() - 2 * accuracy
            self._ceiling = abs(values).max() + 2 * accuracy

    def _run(self, wanted: int, accuracy: float) -> Run:
        narrow = self._products.run(next(self._starts), wanted, accuracy)
        if self._is_narrow:
            return narrow
        return self._widened(narrow)

    def _widened(self, run: Run) -> Run:
        """The run in a Krylov space of the usual width, as all later ones will be."""
        self._is_narrow = False
        width = 2 * run.count + 10
        if self.moduli.min(initial=1.0) < 0.01:
            width = run.count + 4
        return replace(run, width=width, restarts=50, enough=_rest_is_negligible)


def _rest_is_negligible(ritz: RitzValues) -> bool:
    return ritz.converged > 0 and bool(np.all(abs(ritz.values[ritz.converged :]) < 5 * NEGLIGIBLE))
