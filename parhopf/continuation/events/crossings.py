"""From the samples of a step to its events: which bifurcation each is, and how sure its place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from parhopf.continuation.events.hindsight import review_last_step
from parhopf.continuation.events.survey import Survey
from parhopf.continuation.events.tracks import Sample, Tracks
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.results.points import PAIRED, Kind

# Relative to the span: how far the noise of a rate, and the error of the time scheme, may move a reliable event.
LARGEST_SHIFT_BY_NOISE = 1e-4
LARGEST_SHIFT_BY_SCHEME = 1e-2


@dataclass
class Crossing:
    """The exponents that are on the axis at one sample."""

    sample: Sample
    ordinals: set[int] = field(default_factory=set)
    gain: int = 0  # by how much they raise the index
    passes: bool = False  # does a real one change its side?
    jumps: bool = False
    doubtful: bool = False

    def events(self) -> list[Node]:
        """One for each distinct critical exponent."""
        spectrum = self.sample.spectrum
        groups: dict[tuple[Kind, float], list[int]] = {}
        for ordinal in sorted(self.ordinals):
            kind = spectrum.kinds[ordinal]
            frequency = 0.0
            if kind in PAIRED:
                frequency = abs(spectrum.exponents[ordinal].imag)
            same = (key for key in groups if key[0] == kind and abs(key[1] - frequency) <= 1e-4 * frequency)
            groups.setdefault(next(same, (kind, frequency)), []).append(ordinal)
        undecided = tuple(sorted(self.ordinals))
        node = replace(self.sample.solution, undecided=undecided, doubtful=self.doubtful, routine=False)
        return [replace(node, kind=kind, critical=tuple(group)) for (kind, _), group in groups.items()]


def mark_turn(survey: Survey, turn: Node, touches: bool) -> None:
    """Mark the real exponent that a turn brings to zero, if there is one."""
    tracks = survey.tracks
    row = next(row for row, sample in enumerate(survey.samples) if sample.node is turn)
    sample = survey.samples[row]
    ends = np.nan_to_num(abs(tracks.rates[[survey.first, -1]]), nan=-sample.spectrum.floor).max(axis=0)
    always_neutral = (tracks.signs[[survey.first, -1]] == 0).all(axis=0)
    real = np.flatnonzero(np.isin(tracks.ordinals[row], sample.spectrum.ordinals_of("branch")) & ~always_neutral)
    if not len(real):
        return
    real = real[np.argsort(abs(tracks.rates[row, real]), kind="stable")]
    # The spectrum of another discretisation has its fold a little elsewhere.
    share = 0.01 if turn.system.spectra.is_exact else 0.2
    errors = np.maximum(tracks.noise[row, real], sample.spectrum.error)
    is_small = abs(tracks.rates[row, real]) <= np.maximum(share * np.minimum(ends[real], 1e100), errors)
    ordinals = tracks.ordinals[row, real[is_small]].tolist()
    # Another mode may be slower still. The turn's own has the tangent as its eigenvector, unless it is multiple.
    if len(ordinals) > 1 or not is_small[0]:
        own = next((ordinal for ordinal in ordinals if _is_tangent(turn, ordinal)), None)
        if own is not None:
            ordinals = [own]
        elif not is_small[0]:
            return
    sample.critical.add(ordinals[0])
    sample.touches = touches


def _is_tangent(turn: Node, ordinal: int) -> bool:
    locator = turn.system.locator
    if locator is None or ordinal >= len(spectrum_of(turn).vectors):
        return False
    try:
        return locator.moves_along_mode(replace(turn, kind="branch", critical=(ordinal,)))
    except ConvergenceError:
        return False


def crossings(survey: Survey, ends_branch: bool) -> list[Crossing]:
    """All of a settled survey, in order. What it cannot tell is added to its doubts."""
    tracks = survey.tracks
    found: dict[int, Crossing] = {}
    for track in np.flatnonzero((tracks.signs[survey.first :] == 0).any(axis=0)).tolist():
        for rows in _rows_on_axis(tracks, track, survey.first):
            _add_passage(found, survey, tracks, track, rows, ends_branch)
    _doubt_near_misses(survey, tracks)
    review_last_step(survey, tracks)
    for row in survey.intervals:
        if survey.samples[row + 1].jumps:
            _add_jump(found, survey, row)
        elif survey.samples[row + 1].given_up:
            _add_unlocated(found, survey, tracks, row)
    return [found[row] for row in sorted(found)]


def jump_between(before: Sample, after: Sample) -> Crossing | None:
    """The change of the index across a discontinuity of the Jacobian, as a crossing on its less stable side."""
    gain = after.spectrum.index - before.spectrum.index
    if not gain:
        return None
    sample = after if gain > 0 else before
    return Crossing(sample, _least_unstable(sample.spectrum, abs(gain)), gain, passes=True, jumps=True)


def _least_unstable(spectrum: Spectrum, count: int) -> set[int]:
    """Their ordinals, with no half of a conjugate pair."""
    ordinals: set[int] = set()
    for ordinal in reversed(np.flatnonzero(spectrum.signs > 0).tolist()):
        is_paired = spectrum.kinds[ordinal] in PAIRED
        if ordinal not in ordinals and len(ordinals) + 1 + is_paired <= count:
            ordinals.add(ordinal)
            if is_paired:
                ordinals.add(ordinal - 1)
    return ordinals or set(np.flatnonzero(spectrum.signs > 0)[-2:].tolist())


def _rows_on_axis(tracks: Tracks, track: int, first: int) -> Iterator[list[int]]:
    """The runs of samples in which a track is on the axis, as far as they reach into the step."""
    for is_zero, run in groupby(range(len(tracks.signs)), key=lambda row: tracks.signs[row, track] == 0):
        rows = list(run)
        if is_zero and rows[-1] >= first:
            yield rows


def _add_passage(
    found: dict[int, Crossing], survey: Survey, tracks: Tracks, track: int, rows: list[int], ends_branch: bool
) -> None:
    """Add the event of a track that is on the axis in these rows, if it has one."""
    samples = survey.samples
    signs = np.nan_to_num(np.pad(tracks.signs[:, track], 1))
    before = signs[rows[0]]
    after = signs[rows[-1] + 2]
    marked = [row for row in rows if tracks.ordinals[row, track] in samples[row].critical]
    start = samples[survey.first].node
    if marked and (marked[0] < survey.first or (marked[0] == survey.first and start and start.undecided)):
        # The branch has that event already.
        return
    own = [row for row in rows if row >= survey.first]
    # A single zero at the very start or end of the branch is an event too, though it has only one side.
    is_at_end = ends_branch if before else rows[0] == 0
    is_sharp = len(rows) == 1 and is_at_end
    if before == after != 0 and not any(samples[row].touches for row in marked):
        survey.doubt(rows[0] - 1, rows[-1] + 1, "a growth rate touches zero within its error")
        return
    if marked or before * after < 0:
        shared = [row for row in own if row in found]
        nearest_zero = sorted(own, key=lambda row: abs(tracks.rates[row, track]))
        row = (marked or shared or nearest_zero)[0]
    elif after > 0 or (after and is_sharp):
        row = rows[-1]
    elif (before > 0 or (before and is_sharp)) and rows[0] > survey.first:
        row = rows[0]
    else:
        # It is always neutral, or has yet to show its other side.
        return

    crossing = found.setdefault(row, Crossing(samples[row]))
    ordinal = int(tracks.ordinals[row, track])
    crossing.ordinals.add(ordinal)
    crossing.gain += int(after > 0) - int(before > 0)
    crossing.passes |= before != after and samples[row].spectrum.kinds[ordinal] == "branch"
    if before != after and _is_vague(survey, tracks, track, row):
        crossing.doubtful = True
        cause = "a growth rate crosses zero too slowly for its error"
        survey.doubt(rows[0] - bool(before), rows[-1] + bool(after), cause)


def _doubt_near_misses(survey: Survey, tracks: Tracks) -> None:
    """A rate that turns back within the error of the time scheme may cross the axis on a finer one."""
    for row in survey.intervals[1:]:
        sample = survey.samples[row]
        before, own, after = tracks.signs[row] * tracks.rates[row - 1 : row + 2]
        is_closest = (tracks.signs[row] != 0) & (own + tracks.noise[row] < np.minimum(before, after))
        near = np.flatnonzero(is_closest & (own <= sample.spectrum.error)).tolist()
        if sample.spectrum.complete and not all(_reaches_tip(survey, tracks, track, row) for track in near):
            survey.doubt(row - 1, row + 1, "a growth rate touches zero within its error")


def _reaches_tip(survey: Survey, tracks: Tracks, track: int, row: int) -> bool:
    """Does a rate stay within its error from this row to the tip of a pitchfork, where it must touch zero?"""
    for rows in range(row - 1, -1, -1), range(row + 1, len(survey.samples)):
        for other in rows:
            sample = survey.samples[other]
            if sample.touches and tracks.ordinals[other, track] in sample.critical:
                return True
            if not abs(tracks.rates[other, track]) <= sample.spectrum.error:
                break
    return False


def _is_vague(survey: Survey, tracks: Tracks, track: int, row: int) -> bool:
    """Do the errors of a rate leave the place of its root uncertain?"""
    distances = abs(tracks.positions - tracks.positions[row]) * survey.arc.share
    definite = abs(tracks.signs[:, track]) == 1
    rates = abs(tracks.rates[definite, track])
    limits = [
        (tracks.noise[row, track], LARGEST_SHIFT_BY_NOISE),
        (survey.samples[row].spectrum.error, LARGEST_SHIFT_BY_SCHEME),
    ]
    for error, largest_shift in limits:
        # The nearest sample at which the rate has outgrown the error gives its slope.
        beyond = np.flatnonzero(rates > error)
        if not len(beyond):
            return True
        nearest = beyond[np.argmin(distances[definite][beyond])]
        if error * distances[definite][nearest] > largest_shift * rates[nearest]:
            return True
    return False


def _add_jump(found: dict[int, Crossing], survey: Survey, row: int) -> None:
    before, after = survey.samples[row : row + 2]
    crossing = jump_between(before, after)
    if crossing is None:
        return
    ends = (survey.samples[survey.first], survey.samples[-1])
    outermost = max(abs(each.spectrum.exponents.real).max() for each in ends)
    if abs(crossing.sample.spectrum.exponents.real[list(crossing.ordinals)]).min() > 100 * outermost:
        survey.doubt(row, row + 1, "an eigenvalue passes through infinity")
    else:
        found[row + (crossing.sample is after)] = crossing


def _add_unlocated(found: dict[int, Crossing], survey: Survey, tracks: Tracks, row: int) -> None:
    """In an interval that was given up, a crossing is put at its nearer end."""
    if not all(sample.spectrum.complete for sample in survey.samples[row : row + 2]):
        return
    for track in tracks.crossing(row):
        nearer = row + int(np.argmin(abs(tracks.rates[row : row + 2, track])))
        crossing = found.setdefault(nearer, Crossing(survey.samples[nearer]))
        crossing.ordinals.add(int(tracks.ordinals[nearer, track]))
        crossing.gain += int(tracks.signs[row + 1, track])
        crossing.passes = True
        crossing.doubtful = True
