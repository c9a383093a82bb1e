"""When to rebuild a preconditioner, and when to change to another kind.

Only iteration counts decide, never timings, so that runs repeat.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from parhopf.choices import Choice, report
from parhopf.linear.matrix import Operator

# In Krylov iterations per digit gained.
TOLERATED_DECAY = 0.75
SLOW = 6.0
HOPELESS = 20.0
# A kind on trial may be this many times as slow as the best, after a start that is worth so many digits.
TRIAL_SLOWNESS = 2.0
TRIAL_DIGITS = 2.0


@dataclass(frozen=True)
class Candidate:
    """A way to make a preconditioner from a block and an options prefix.

    Attributes
    ----------
    costly
        True if it is to be made only when the others all but fail.
    price
        Of an iteration, relative to the other kinds.
    """

    name: str
    build: Callable[[Any, str], Operator]
    costly: bool = False
    price: float = 1.0


class PreconditionerPolicy:
    """Keeps a preconditioner while it works nearly as well as when it was new."""

    def __init__(self, candidates: Callable[[Any], Sequence[Candidate]], prefix: str) -> None:
        """`candidates` is called once, with the first block that needs a preconditioner."""
        self._list_candidates = candidates
        self._prefix = prefix
        self._candidates: Sequence[Candidate] = ()
        self._rates: list[float] = []  # of each kind when it was last new; untried ones look best
        self._kind = 0
        self._operator: Operator | None = None
        self._is_stale = False
        self._is_new = False
        self._rate_to_beat = math.inf  # finite while a kind is on trial
        self._is_abandoned = False

    def for_block(self, block: Any, rebuild: bool = False) -> Operator:
        if not self._candidates:
            self._candidates = self._list_candidates(block)
            self._start_afresh()
        if self._operator is None or self._is_stale or rebuild:
            self._choose_kind()
            # The old factors go before the new ones are made.
            self._operator = None
            self._operator = self._candidates[self._kind].build(block, self._prefix)
            self._is_stale = False
            self._is_new = True
        return self._operator

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._candidates:
            viewer.printfASCII(f"  {self._candidates[self._kind].name}, with spatial solves -{self._prefix}\n")

    def record(self, iterations: int, digits: float) -> None:
        """Take note of a solve that converged."""
        if digits < 2:
            return
        price = self._candidates[self._kind].price
        rate = price * iterations / digits
        if self._is_new:
            self._rates[self._kind] = rate
            self._is_new = False
            self._is_stale = rate > max(SLOW, 1.5 * min(self._rates))
        else:
            self._is_stale = rate > 1.25 * self._rates[self._kind] + price * TOLERATED_DECAY

    @property
    def is_on_trial(self) -> bool:
        return self._rate_to_beat < math.inf

    def abandons(self, iterations: int, digits: float) -> bool:
        """Should a solve that has come so far be given up, since the kind on trial is plainly no better?"""
        work = self._candidates[self._kind].price * iterations
        self._is_abandoned = work > TRIAL_SLOWNESS * self._rate_to_beat * (digits + TRIAL_DIGITS)
        return self._is_abandoned

    def has_remedy(self, attempts: int) -> bool:
        """Take note of a solve that failed, and say whether another preconditioner is worth a try.

        From the second of several `attempts` on, the preconditioner was made for this very task.
        """
        self._is_stale = True
        if self._is_abandoned:
            # It remains a remedy, should the others fail.
            self._rates[self._kind] = TRIAL_SLOWNESS * self._rate_to_beat
            self._is_abandoned = False
        elif self._is_new or attempts > 1:
            self._rates[self._kind] = math.inf
        if min(self._rates) < math.inf:
            return True
        self._start_afresh()
        return False

    def discard(self) -> None:
        """For a preconditioner that may have been made far from the branch."""
        self._is_stale = True

    def _choose_kind(self) -> None:
        # A trial lasts until the preconditioner is renewed, since one solve alone can flatter it.
        if self._rates[self._kind]:
            self._rate_to_beat = math.inf
        best = int(np.argmin(self._rates))
        if self._rates[self._kind] > max(SLOW, 1.5 * self._rates[best]):
            reason = f"{self._candidates[self._kind].name} has become slow"
            report("preconditioner", Choice(self._candidates[best].name, reason))
            self._kind = best
            if self._rates[best] == 0:
                self._rate_to_beat = min(self._measured_rates(), default=math.inf)

    def _measured_rates(self) -> list[float]:
        return [rate for rate, kind in zip(self._rates, self._candidates, strict=True) if rate and not kind.costly]

    def _start_afresh(self) -> None:
        self._rates = [HOPELESS * candidate.costly for candidate in self._candidates]
        self._kind = 0
        self._rate_to_beat = math.inf
