"""Sampling the spectrum along a step until every crossing of the axis is located, and no further one can hide.

Each exponent is followed on a track. A track that changes its sign gets samples at its root until one is on the axis.
Every other track gets samples wherever its forecast, less the error of that, reaches the axis.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.arc import Arc
from parhopf.continuation.events.doubts import Doubt
from parhopf.continuation.events.forecast import root_estimate, suspicion
from parhopf.continuation.events.tracks import Sample, Tracks, exchanged, links_between
from parhopf.continuation.spectrum import Spectrum, Vicinity
from parhopf.continuation.system import Node, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.progress import doing
from parhopf.results.points import PAIRED

# Lengths along the branch, relative to the span of the parameter.
FINE = 1e-9  # an event is located to this
INSEPARABLE = 1e-7  # crossings that are closer count as one event
RESOLUTION = 1e-4  # a shorter interval is searched only if the forecast itself crosses the axis
ROUGH = 1e-2  # close enough for an event's own equations
MOST_SAMPLES = 200  # in one step
TRAIL = 18  # samples that are handed on to the next step


class Survey:
    """The samples of one arc, after those from before it.

    Parameters
    ----------
    nodes
        Those that the step has so far, in order. The first is the last point of the branch.
    trail
        The last samples of the step before, at their distances from its end.
    lenient
        If True, a solution that cannot be found leaves a doubt. Otherwise the step fails, and a shorter one follows.
    """

    def __init__(self, arc: Arc, nodes: Sequence[Node], trail: Sequence[Sample], lenient: bool) -> None:
        self.arc = arc
        self.doubts: list[Doubt] = []
        self._system = system = arc.system
        self._lenient = lenient
        self._unit = 1 / arc.share  # the span as a change of position
        self._widest_gap = max(system.spectra.widest_gap, (system.controls.max_step or 0.0) / system.controls.span)
        self._pinpointed: list[tuple[float, float]] = []  # the intervals in which that has been tried
        self._polished: list[tuple[float, float]] = []  # those in which it has been tried with a stand-in
        self._progress: list[float] = []  # how far from the axis the latest tries at a root were

        self.samples = [replace(sample, position=sample.position / arc.length) for sample in trail[:-1]]
        self.first = len(self.samples)
        for node in nodes:
            self.samples.append(Sample(arc.position(node), watched_spectrum(node), node))
            if system.reports_turns:
                self.samples[-1].critical = set(node.undecided)
        if trail:
            self.samples[self.first].links = trail[-1].links
            self.samples[self.first].jumps = trail[-1].jumps
            self.samples[self.first].touches = trail[-1].touches
        for row in self.intervals:
            self._link(row + 1)

    @property
    def intervals(self) -> range:
        """The rows after which an interval of this step lies."""
        return range(self.first, len(self.samples) - 1)

    @property
    def tracks(self) -> Tracks:
        return Tracks(self.samples)

    def trail(self) -> list[Sample]:
        """For the step that starts at the last sample."""
        end = self.samples[-1].position
        trail = []
        for sample in self.samples[-TRAIL:]:
            light = replace(sample.spectrum, vectors=sample.spectrum.vectors[:0].copy(), basis=None)
            trail.append(replace(sample, position=(sample.position - end) * self.arc.length, spectrum=light, node=None))
        behind = self.samples[-2].solution
        trail[-2].node = Node(behind.system, behind.x, behind.tangent)
        return trail

    @doing("locating events")
    def settle(self) -> None:
        """Each of these adds or marks one sample, and says whether it has. Earlier ones go first."""
        while self._look_closely() or self._locate() or self._polish() or self._balance() or self._search():
            if len(self.samples) - self.first > MOST_SAMPLES:
                if not self._lenient:
                    raise ConvergenceError("the spectrum does not settle within a step")
                self.doubt(self.first, len(self.samples) - 1, "the spectrum changes too erratically")
                return

    def doubt(self, first: int, last: int, cause: str) -> None:
        """Record what is left unsettled between two rows."""
        values = [self.samples[max(row, self.first)].solution.parameter for row in (first, last)]
        self.doubts.append(Doubt(values[0], values[1], cause))
        for sample in self.samples[max(first, self.first) + 1 : last + 1]:
            sample.given_up = True

    def _open_intervals(self) -> list[int]:
        return [row for row in self.intervals if not (self.samples[row + 1].given_up or self.samples[row + 1].jumps)]

    def _width(self, row: int) -> float:
        """Of the interval after a row, relative to the span."""
        return (self.samples[row + 1].position - self.samples[row].position) / self._unit

    def _look_closely(self) -> bool:
        """Where spectra are cheap, take more than the steps need, so that even narrow excursions show."""
        for row in self._open_intervals():
            spectra = [sample.spectrum for sample in self.samples[row : row + 2]]
            if not all(spectrum.complete for spectrum in spectra):
                failure = spectra[0].failure or spectra[1].failure
                self.doubt(row, row + 1, failure or "the search for unstable modes was incomplete")
                return True
            parts = np.ceil(self._width(row) / self._widest_gap - 0.2)
            if parts > 1:
                # No round fraction, which might land on a bifurcation.
                return self._split(row, self._between(row, 1.013 / parts))
        return False

    def _locate(self) -> bool:
        tracks = self.tracks
        for row in self._open_intervals():
            if len(crossing := tracks.crossing(row)):
                self._approach_root(tracks, row, crossing)
                return True
        return False

    def _approach_root(self, tracks: Tracks, row: int, crossing: Array) -> None:
        """One step towards the first root of the tracks that cross in an interval."""
        rates = tracks.rates[:, crossing]
        change = np.nanmax(rates[self.first :], axis=0) - np.nanmin(rates[self.first :], axis=0)
        local = abs(rates[row + 1] - rates[row])
        slopes = np.minimum(local / self._width(row), change * self._unit)
        distances = abs(rates[row : row + 2]) / slopes  # from each end to each root
        nearer = row + int(distances[1].min() < distances[0].min())
        distance = distances[nearer - row]
        sample = self.samples[nearer]
        ordinals = tracks.ordinals[nearer, crossing]

        collapsed = self._width(row) < FINE
        close_enough = INSEPARABLE if sample.critical else FINE
        if collapsed and np.any(local > 1e-3 * change + 10 * tracks.noise[nearer, crossing]):
            self.samples[row + 1].jumps = True
        elif collapsed or distance.min() <= close_enough:
            sample.critical |= set(ordinals[distance <= max(INSEPARABLE, distance.min())].tolist())
            self._progress = []
        elif sample.critical or not (distance.min() < ROUGH and self._pinpoint(nearer, ordinals, distance, slopes)):
            self._split(row, self._next_try(tracks, row, rates, distance.min()), searches=False)
            if not self.samples[row + 1].signs.all():
                # The tries at the next root must not be measured against those at this one.
                self._progress = []

    def _next_try(self, tracks: Tracks, row: int, rates: Array, distance: float) -> float:
        """The forecast's first root, or the middle if the last tries have brought too little."""
        self._progress.append(distance)
        if len(self._progress) > 2 and distance > 0.3 * self._progress[-3]:
            # The forecast gets another chance in the half that is left.
            self._progress = self._progress[-1:]
            return self._between(row, 0.5)
        root = min(root_estimate(tracks.positions, column, row) for column in rates.T)
        least = min(0.3 * FINE / self._width(row), 0.5)
        return float(np.clip(root, self._between(row, least), self._between(row, 1 - least)))

    def _polish(self) -> bool:
        """Try an event's own equations where a sample has hit the axis without them, if that gains anything."""
        is_dear = self._system.spectra.is_exact and self._system.spectra.widest_gap == np.inf
        tracks = self.tracks
        for row in self.intervals[1:]:
            passing = np.flatnonzero((tracks.signs[row] == 0) & (tracks.signs[row - 1] * tracks.signs[row + 1] < 0))
            if len(passing):
                slopes = abs(tracks.rates[row + 1] - tracks.rates[row - 1]) / (self._width(row - 1) + self._width(row))
                # A rate within its noise of zero may still be some way from its root.
                distance = max(FINE, np.min(abs(tracks.rates[row, passing]) / slopes[passing]))
                if is_dear and distance < INSEPARABLE:
                    continue
                root = None
                if distance > INSEPARABLE and self._system.spectra.is_exact:
                    rates = tracks.rates[:, passing[0]]
                    root = root_estimate(tracks.positions, rates, row - int(rates[row] * rates[row + 1] > 0))
                distances = np.full(len(passing), distance)
                if self._pinpoint(row, tracks.ordinals[row, passing], distances, slopes[passing], root):
                    return True
        return False

    def _pinpoint(self, row: int, ordinals: Array, distances: Array, slopes: Array, root: float | None = None) -> bool:
        """Replace a hidden sample near a simple event by the solution of that event's own equations.

        If they have none, the solution at the position `root` stands in. Either is accepted only if its own spectrum
        has the critical exponent.
        """
        sample = self.samples[row]
        locator = self._system.locator
        if not (sample.hidden and sample.node and locator) or sample.is_pinpointed:
            return False
        # Following the critical eigenpair costs less than those equations. A last move to its root pays only where no
        # time scheme has an error.
        is_followed = sample.spectrum.basis is not None and self._system.spectra.is_exact
        if is_followed and (root is None or sample.spectrum.error):
            return False
        # A try that failed from afar must not keep a close sample from being moved to its root.
        tried = self._pinpointed if root is None else self._polished
        if any(low < sample.position < high for low, high in tried):
            return False
        kind = sample.spectrum.kinds[ordinals[np.argmin(distances)]]
        own = sorted(ordinals[distances <= 2 * distances.min()].tolist())
        if len(own) != 1 + (kind in PAIRED) or {sample.spectrum.kinds[ordinal] for ordinal in own} != {kind}:
            return False
        reach = 3 * distances.min() * self._unit
        tried.append((sample.position - reach, sample.position + reach))
        exact = None
        if not is_followed:
            exact = locator.pinpoint(replace(sample.node, kind=kind, critical=tuple(own)))
        if exact is None and root is not None:
            with suppress(ConvergenceError):
                exact = self.arc.solve(self._system.ranks.replicated(root))
        if exact is None:
            return False

        spectrum = spectrum_of(exact)
        links = self._links(sample, Sample(0.0, spectrum))
        critical = np.flatnonzero(np.isin(links, own))
        if len(critical) != len(own) or not spectrum.complete or spectrum.kinds[critical[0]] != kind:
            return False
        offset = self._system.separation(exact.x, sample.node.x)
        position = sample.position
        if self._system.spectra.is_exact:
            position = self.arc.position(exact)
            allowed = np.maximum(spectrum.noise[critical], 100 * FINE * slopes.max())
            is_inside = self.samples[row - 1].position < position < self.samples[row + 1].position
            is_critical = bool(np.all(abs(spectrum.exponents[critical].real) <= allowed))
            accepted = is_inside and is_critical and offset < 10 * ROUGH
        else:
            # The spectrum belongs to another discretisation, whose event lies a little elsewhere.
            accepted = offset < max(ROUGH, 0.5 / self._unit)
        if not self._system.agreed(accepted):
            return False
        self.samples[row] = Sample(position, spectrum, exact, hidden=True, critical=set(critical.tolist()))
        self.samples[row].is_pinpointed = True
        self._link(row)
        self._link(row + 1)
        self._progress = []
        return True

    def _balance(self) -> bool:
        """Split an interval without a crossing if the unstable exponents at its ends are not the same ones."""
        tracks = self.tracks
        for row in self._open_intervals():
            first, second = self.samples[row : row + 2]
            if tracks.loses_unstable(row) or _changes_class(first, second):
                if self._width(row) < FINE:
                    second.jumps = True
                    return True
                return self._split(row, self._between(row, 0.5), searches=False)
            if second.exchanged and self._width(row) > 10 * RESOLUTION:
                return self._split(row, self._between(row, 0.5))
        return False

    def _search(self) -> bool:
        """Split an interval in which a rate may cross the axis and return."""
        tracks = self.tracks
        for row in self._open_intervals():
            if self._width(row) < INSEPARABLE:
                continue
            # Between two roots of one track, only a sample can show its side.
            on_axis = (tracks.signs[row : row + 2] == 0).all(axis=0)
            leaves_axis = (tracks.signs[max(row - 1, 0) : row + 3] == 0).sum(axis=0) == 2
            if np.any(on_axis & leaves_axis) and len(self.samples) > 2:
                return self._split(row, self._between(row, 0.5))
            touches = self.samples[row].touches or self.samples[row + 1].touches
            suspect = suspicion(tracks.positions, tracks.rates, tracks.signs, tracks.noise, row, touches)
            suspect = self._system.ranks.replicated(suspect)
            if suspect and (suspect.is_predicted or self._width(row) > RESOLUTION):
                return self._split(row, suspect.position)
        return False

    def _between(self, row: int, share: float) -> float:
        return (1 - share) * self.samples[row].position + share * self.samples[row + 1].position

    def _split(self, row: int, position: float, searches: bool = True) -> bool:
        """Add a sample to the interval after a row, or give that up.

        Unless it `searches`, the sample need only hold the exponents that its neighbours have.
        """
        position = self._system.ranks.replicated(position)
        try:
            node = self.arc.solve(position)
            for neighbour in self.samples[row : row + 2]:
                self._check_continuity(node, position, neighbour)
        except ConvergenceError as error:
            if not self._lenient:
                raise
            self.doubt(row, row + 1, str(error))
            return True
        node.routine = True
        before, after = self.samples[row : row + 2]
        share = (position - before.position) / (after.position - before.position)
        node.vicinity = Vicinity.of(before.solution.spectrum, after.solution.spectrum, share)
        if node.vicinity and not searches:
            node.vicinity = node.vicinity.searched()
        self.samples.insert(row + 1, Sample(position, watched_spectrum(node), node, hidden=True))
        self._link(row + 1)
        self._link(row + 2)
        return True

    def _check_continuity(self, node: Node, position: float, neighbour: Sample) -> None:
        """Solutions at close positions that lie far apart are on different branches."""
        # The start may come from another time mesh, and a pinpointed event from another place than its position.
        slack = 1e-3 if neighbour.node is self.arc.start or neighbour.critical else 1e-5
        allowed = 2 * abs(position - neighbour.position) * self.arc.share + slack
        if self._system.separation(node.x, neighbour.solution.x) > allowed:
            raise ConvergenceError("the step has jumped to another branch")

    def _link(self, row: int) -> None:
        before, sample = self.samples[row - 1 : row + 1]
        sample.links = self._links(before, sample)
        ranks = self._system.ranks
        sample.exchanged = ranks.replicated(exchanged(before, sample, ranks.space))

    def _links(self, first: Sample, second: Sample) -> Array:
        ranks = self._system.ranks
        return ranks.replicated(links_between(first.spectrum, second.spectrum, ranks.space))


def watched_spectrum(node: Node) -> Spectrum:
    """The exponents whose crossings are events."""
    if node.system.degeneracies is None:
        return spectrum_of(node)
    return node.system.degeneracies.watched(node)


def _changes_class(first: Sample, second: Sample) -> bool:
    """Real unstable exponents come and go only in pairs that meet, unless one crosses the axis."""
    if not (first.signs.all() and second.signs.all()):
        return False
    counts = [Counter(np.array(each.spectrum.kinds)[each.signs > 0].tolist()) for each in (first, second)]
    return any((counts[0][kind] - counts[1][kind]) % 2 for kind in ("branch", "period_doubling"))
