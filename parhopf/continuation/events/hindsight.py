"""A second look at the end of the step before, which was forecast from one side only."""

from __future__ import annotations

import numpy as np

from parhopf.continuation.arc import Arc
from parhopf.continuation.events.forecast import DIP, place_of_excursion
from parhopf.continuation.events.survey import Survey, watched_spectrum
from parhopf.continuation.events.tracks import Tracks
from parhopf.errors import ConvergenceError


def review_last_step(survey: Survey, tracks: Tracks) -> None:
    """Leave a doubt if the samples beyond it take a rate across the axis there, unless a new sample refutes that."""
    row = survey.first - 1
    # The sample before the first one of a branch may be no more than its origin's estimate.
    if row < 1:
        return
    errors = np.array([sample.spectrum.error for sample in survey.samples])
    noise = np.maximum(tracks.noise, errors[:, None])
    place = place_of_excursion(tracks.positions, tracks.rates, tracks.signs, noise, row)
    place = survey.arc.system.ranks.replicated(place)
    if place is not None and not _is_refuted(survey, tracks, row, place):
        survey.doubt(row + 1, row + 1, "a growth rate seems to have crossed zero and returned within a step")


def _is_refuted(survey: Survey, tracks: Tracks, row: int, place: float) -> bool:
    """A polynomial also overshoots before a sharp bend, as where two complex eigenvalues become real."""
    before, after = survey.samples[row : row + 2]
    if before.node is None:
        return False
    try:
        node = Arc(before.node, after.solution).solve(place)
    except ConvergenceError:
        return False
    node.routine = True
    spectrum = watched_spectrum(node)
    unstable_at_ends = np.count_nonzero((tracks.signs[row : row + 2] > 0).any(axis=0))
    if not spectrum.is_sure() or spectrum.index != unstable_at_ends:
        return False
    # A deep dip may still reach the axis a little further on.
    clearance_at_ends = min(before.spectrum.clearance, after.spectrum.clearance)
    return spectrum.clearance >= DIP * clearance_at_ends
