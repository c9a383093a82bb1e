"""When a twin is compared with a finer one.

No error estimate of the orbit covers its twin. The defect of the orbit's velocity raises the suspicion, and the change
on a finer twin decides, since the defect may as well come from the orbit.
"""

from __future__ import annotations

import math

import numpy as np

from parhopf.continuation.spectrum import Spectrum
from parhopf.multipliers.twin import MULTIPLIER_ERROR, SAMPLED_TOLERANCE
from parhopf.schemes.scheme import Scheme

CLEARANCE_SHARE = 0.1  # of the distance from the unit circle, the error that a verdict can bear


def most_twin_slices(own: Scheme) -> int:
    """So that an orbit which fits in memory can be judged there too."""
    return max(3 * own.slices, 100)


class TwinCheck:
    """For orbits that lie close together."""

    def __init__(self) -> None:
        self._harmless = 0.0  # a suspected error that is known not to be the twin's

    def is_due(self, spectrum: Spectrum, is_asked_for: bool) -> bool:
        return max(_tolerated(spectrum, is_asked_for), self._harmless) < _suspected(spectrum) < math.inf

    def agrees(self, coarser: Spectrum, finer: Spectrum, is_asked_for: bool) -> bool:
        """Has refining changed too little to matter? Then errors of about this size are not examined again."""
        changes = [abs(_nearest_modulus(coarser) - _nearest_modulus(finer)), _suspected(coarser) - _suspected(finer)]
        if max(changes) > 0.5 * max(_tolerated(finer, is_asked_for), finer.error):
            return False
        self._harmless = 3 * _suspected(coarser)
        return True


def _suspected(spectrum: Spectrum) -> float:
    """A forced orbit has no velocity that would show an error."""
    if spectrum.trivial is None:
        return max(spectrum.error, MULTIPLIER_ERROR)
    return max(spectrum.error, spectrum.defect)


def _tolerated(spectrum: Spectrum, is_asked_for: bool) -> float:
    if is_asked_for:
        return SAMPLED_TOLERANCE
    return float(np.clip(CLEARANCE_SHARE * spectrum.clearance, SAMPLED_TOLERANCE, MULTIPLIER_ERROR))


def _nearest_modulus(spectrum: Spectrum) -> float:
    """Of the multiplier nearest the unit circle. Outside, it is mapped so that only its relative change counts."""
    growth = min(spectrum.exponents.real, key=abs, default=-math.inf)
    if growth > 0:
        return 1 + growth
    return math.exp(growth)
