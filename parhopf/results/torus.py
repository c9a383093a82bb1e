"""A quasi-periodic solution as the user sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.results.orbit import check_time
from parhopf.results.points import Point
from parhopf.schemes.torus import TorusScheme

if TYPE_CHECKING:
    import firedrake as fd

SHOWN_LAPS = 4  # in which the second frequency can be seen


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Torus(Point):
    """A solution u(t) = U(ω₁ t, ω₂ t), where U has the period 2 π in both angles.

    It has the attributes of `Point`, whose means and extremes are taken over the torus, and these.

    Attributes
    ----------
    period
        2 π / ω₁: the time from one Poincaré section to the next.
    rotation_number
        ω₂ / ω₁.
    modulation
        The root mean square of the part of U that depends on the second angle. It is 0 at the torus point.
    exponents
        The leading Lyapunov exponents across the torus, per unit of time, largest first. They include all positive
        ones; not the zeros of the two angles, of symmetries and of conserved quantities.
    exponent_error
        Of the exponents near 0. None if stability was switched off.
    time_error
        An estimate of the collocation's largest error, relative to the size of the oscillation and the modulation.
    scheme
        Its attributes `first` and `second` are the time schemes of the two angles.
    """

    period: float
    rotation_number: float
    modulation: float
    exponents: Array
    exponent_error: float | None
    time_error: float
    scheme: TorusScheme

    @property
    def frequencies(self) -> tuple[float, float]:
        """The angular frequencies ω₁ and ω₂. The first is that of the parent orbit."""
        first = 2 * math.pi / self.period
        return first, self.rotation_number * first

    def state_at(self, time: float) -> fd.Function:
        """The solution at any time, as a new Function. All ranks must call this."""
        check_time(time)
        fields = self._fields()
        return fields.problem.space.function(fields.at_phase(time / self.period))

    def state_on(self, first: float, second: float) -> fd.Function:
        """U at two angles, in radians, as a new Function. All ranks must call this."""
        if not (math.isfinite(first) and math.isfinite(second)):
            raise InputError(f"The angles must be finite numbers, not {first} and {second}.")
        fields = self._fields()
        weights = self.scheme.value_and_slopes(np.array([first, second]) / (2 * math.pi))[0]
        return fields.problem.space.function(fields.layout.combined(weights, fields.state))


def shown_laps(solution: object) -> int:
    """The periods that a picture or a film covers. A torus never repeats."""
    if isinstance(solution, Torus):
        return SHOWN_LAPS
    return 1
