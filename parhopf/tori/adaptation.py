"""The number of harmonics of a torus, by its error and by that of its exponents."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.system import Node
from parhopf.orbits.adaptation import OrbitAdaptation
from parhopf.orbits.time_mesh import MOST_POINTS, MOST_TIGHTENING, WASTEFUL
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.torus import TorusScheme
from parhopf.tori.equations import TorusEquations, torus_equations_of
from parhopf.tori.exponents.stability import tolerated_error
from parhopf.tori.points import angle_errors

# A torus that needs more has wrinkles, and is about to lock or to break up.
MOST_RING_POINTS = 64
MOST_SLICES = 6000


@dataclass(frozen=True)
class TorusAdaptation(OrbitAdaptation):
    def refitted(self, start: Node, end: Node, may_coarsen: bool) -> Node | None:
        old = torus_equations_of(end)
        tolerance = old.family.time_tolerance
        if tolerance is None:
            return None
        errors = angle_errors(old, end.x.fields)
        if (spectrum := end.spectrum) is not None and tolerated_error(spectrum) < spectrum.error < math.inf:
            wanted = errors.max() * max(tolerated_error(spectrum) / spectrum.error, 0.03)
            tolerance = float(np.clip(wanted, tolerance / MOST_TIGHTENING, tolerance))
        elif start.spectrum is not None and start.spectrum.error > 0.1 * tolerated_error(start.spectrum):
            may_coarsen = False
        scheme = fitted_scheme(old, errors, tolerance, may_coarsen)
        if scheme == old.scheme:
            return None
        moved = self.moved(start, old.family, scheme)
        return replace(start, system=moved.system, x=moved.x, tangent=moved.tangent, bend=None)


def fitted_scheme(system: TorusEquations, errors: Array, tolerance: float, may_coarsen: bool = False) -> TorusScheme:
    """The system's own if that serves, or if it can grow no further."""
    present = system.scheme
    fitted = present.fitted(errors, tolerance / 3)
    first = present.first
    second = present.second
    across, along = present.errors_by_angle(errors)
    if across.max() > tolerance or (may_coarsen and fitted.first.slices < WASTEFUL * first.slices):
        first = fitted.first
    if along.max() > tolerance or (may_coarsen and fitted.second.points < WASTEFUL * second.points):
        second = Fourier(min(fitted.second.points, max(MOST_RING_POINTS, second.points)))
    if isinstance(first, Fourier) and first.points > MOST_POINTS and system.family.has_own_scheme:
        first = first.as_radau()
    if first.slices * second.points > max(MOST_SLICES, present.slices):
        return present
    return replace(present, first=first, second=second)
