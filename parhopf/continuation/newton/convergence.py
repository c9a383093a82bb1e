"""From the history of one Newton iteration: how exactly to solve next, whether to relinearise, and when to stop.

Updates are judged in the arclength's norm, relative to the span, which means the same on every mesh and in any units.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

Outcome = Literal["going", "converged", "diverged"]

# By how much a linear solve reduces the error.
LOOSEST = 3e-3
TIGHTEST = 1e-5
# The Jacobian is kept while updates are this small, and shrink this fast.
SMALL_UPDATE = 1e-2
FAST_RATE = 0.03
LARGE_UPDATE = 0.1  # from a far guess, the preconditioner is rebuilt after any that is larger
ROUNDING_FLOOR = 1e-6  # updates this small are accepted once rounding stops them from shrinking
# Residuals relative to the terms of their equations: one that is all rounding, and one that confirms the tolerance.
EXACT = 1e-14
CONFIRMS = 30  # times the tolerance


@dataclass
class NewtonHistory:
    """The numbers of one solve.

    Attributes
    ----------
    aim
        The estimated error after the last update that is good enough.
    is_far
        True if the guess may be far off.
    residuals, defects
        At each iterate, the norm of the residual, and its size relative to the terms of its equations.
    distrust
        How often the residual has contradicted the updates.
    """

    tolerance: float
    aim: float
    is_far: bool
    updates: list[float] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    defects: list[float] = field(default_factory=list)
    distrust: int = 0

    def wants_jacobian(self) -> bool:
        updates = self.updates
        if self.is_far or not updates or self.distrust > 1:
            return True
        is_slow = len(updates) > 1 and updates[-1] > FAST_RATE * updates[-2]
        return updates[-1] > SMALL_UPDATE or is_slow

    def has_leapt(self) -> bool:
        """Is the iterate too far from the last one for the same preconditioner?"""
        return self.is_far and (not self.updates or self.updates[-1] > LARGE_UPDATE)

    def forcing_term(self, is_relinearised: bool) -> float:
        """The relative tolerance of the next linear solve; see Eisenstat and Walker, SIAM J. Sci. Comput. 17 (1996).

        To solve beyond the error of the linearisation would be wasted. That is about the distance
        from where it was made.
        """
        if self.distrust > 1:
            return 1e-11
        if self.distrust:
            return 1e-3
        if self.is_far:
            return TIGHTEST
        if not self.updates:
            return LOOSEST
        error = 0.3 * self.updates[0]
        if is_relinearised:
            error = 0.03 * self.updates[-1]
        return min(max(error, TIGHTEST), LOOSEST)

    def outcome(self, linear_tolerance: float) -> Outcome:
        """By the updates. With the rate θ at which they shrink, the error after the update δ is about θ δ."""
        size = self.updates[-1]
        if size <= self.tolerance:
            return "converged"
        if len(self.updates) == 1:
            return "going"
        rate = math.inf
        if self.updates[-2]:
            rate = max(size / self.updates[-2], linear_tolerance)
        has_progress = self.residuals[-1] < 0.5 * self.residuals[-2]
        if has_progress and rate < 0.5 and size * rate <= self.aim:
            return "converged"
        # Beside a kink the updates stop shrinking too, but then the residual is more than rounding.
        is_rounding = self.defects[-1] <= max(0.03 * self.tolerance, 100 * EXACT)
        if not has_progress and rate > 0.5 and size <= ROUNDING_FLOOR and is_rounding:
            return "converged"
        if 1 < rate < math.inf and len(self.updates) > 2 + self.distrust and not self.is_far:
            return "diverged"
        return "going"

    def residual_confirms(self, update_is_exact: Callable[[], bool]) -> bool:
        """Small updates prove nothing by themselves: a linear solver may have stopped early, or never started.

        So the residual must be small too. Unless it is exact already, the linear solves must have had an effect on it.
        """
        defect = self.defects[-1]
        if defect <= 10 * EXACT:
            return True
        if not self.is_residual_small():
            return False
        return defect <= 0.1 * max(self.defects) or update_is_exact()

    def is_residual_small(self) -> bool:
        return self.defects[-1] <= CONFIRMS * self.tolerance

    def wanders_at_rounding(self) -> bool:
        """Have exact solves left a residual that is all rounding, with updates that do not shrink?

        Then the solves work, and the Jacobian is singular within its rounding, as at a branch point.
        """
        return max(self.defects[-2:]) <= 100 * EXACT and self.defects[-1] <= 0.1 * max(self.defects)
