"""The bifurcation at which a branch starts or ends, and the stretch between it and the nearest point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.arc import Arc
from parhopf.continuation.events.doubts import Doubt
from parhopf.continuation.events.tracks import UNLINKED, Sample, Tracks
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.results.orbit import Orbit
from parhopf.results.points import PAIRED, Point, critical_count, fields_of
from parhopf.results.steady_state import SteadyState

NEARER = (1 / 4, 1 / 16, 1 / 64)  # the positions on the first step that are tried in turn


@dataclass(frozen=True)
class Origin:
    """The growth rates that the new branch inherits from the bifurcation point.

    Attributes
    ----------
    rates
        Those that are not critical, in the units of the new branch's exponents; None if they are not known.
    critical
        How many more start from zero.
    """

    rates: Array | None
    critical: int

    @classmethod
    def of(cls, event: Point, start: Node) -> Origin:
        if event.index is None or not event.reliable:
            return cls(None, 0)
        rates = _growth_rates(event) * start.system.spectra.exponent_time(start)
        others = np.sort(rates[np.argsort(abs(rates))[critical_count(event) :]])[::-1]
        # One of a critical pair becomes the shift in time, or along a symmetry.
        return cls(others, critical_count(event) - (event.kind in PAIRED))

    @classmethod
    def at_end(cls, limit: Node) -> Origin:
        """For the bifurcation in which a branch ends."""
        if limit.spectrum is None or not limit.spectrum.is_sure(limit.critical):
            return cls(None, 0)
        return cls(limit.spectrum.without(limit.critical).exponents.real, len(limit.critical))

    def nearby(self, arc: Arc) -> tuple[Node, list[Doubt]]:
        """The end of the first step, or else a node nearer its start, that no event parts from the origin."""
        node = arc.end
        for position in NEARER:
            if self.resembles(arc.start, node):
                return node, []
            try:
                closer = arc.solve(position)
                closer.tangent = arc.system.corrector.tangent(closer.x, closer.tangent)
            except ConvergenceError:
                break
            if arc.system.controls.stability and not spectrum_of(closer).is_sure():
                break
            node = closer
        if self._allows_index(node):
            return node, []
        return node, [Doubt(arc.start.parameter, node.parameter, "an event lies too close to the start of the branch")]

    def trail(self, start: Node, near: Node) -> list[Sample]:
        """The origin's rates as a sample before the first node, so that the next forecast has three points."""
        if self.rates is None or near.spectrum is None or start.rough or not near.spectrum.complete:
            return []
        rates = np.sort(np.append(self.rates, np.zeros(self.critical)))[::-1]
        count = min(len(rates), len(near.spectrum.exponents))
        spectrum = near.spectrum.without(range(count, len(near.spectrum.exponents)))
        spectrum = replace(spectrum, exponents=rates[:count] + 0j, vectors=spectrum.vectors[:0])
        first = Sample(-near.system.metric.length(near.x - start.x), spectrum)
        second = Sample(0.0, near.spectrum)
        counts = (Tracks([first, second]).ordinals != UNLINKED).sum(axis=1)
        second.links = np.where(np.arange(counts[1]) < counts[0], np.arange(counts[1]), UNLINKED)
        return [first, second]

    def resembles(self, start: Node, node: Node) -> bool:
        """Has the parameter kept its direction, and is every rate still closer to its own start than to another?"""
        # At a rough start the mesh has split the critical exponents, and only a long step outweighs that.
        if start.rough:
            return self._allows_index(node)
        if _has_turned(start, node):
            return False
        if self.rates is None or not node.system.controls.stability or not spectrum_of(node).complete:
            return True
        return self._keeps_order(spectrum_of(node)) and self._allows_index(node)

    def _keeps_order(self, spectrum: Spectrum) -> bool:
        """Are the critical rates still nearest to zero, and their neighbours on both sides about where they were?

        Otherwise a critical rate may have changed places with a neighbour, which has then crossed the axis.
        """
        assert self.rates is not None
        above = self.rates[self.rates > 0].min(initial=np.inf)
        below = self.rates[self.rates < 0].max(initial=spectrum.floor)
        rates = spectrum.exponents.real
        gap = min(above, -below) / 2
        critical = np.flatnonzero(abs(rates) < gap)
        unstable = rates[rates >= gap]
        stable = rates[rates <= -gap]
        if len(critical) != self.critical or len(unstable) != np.count_nonzero(self.rates > 0):
            return False
        if self.critical == 1 and spectrum.kinds[critical[0]] != "branch":
            return False
        has_risen = len(unstable) > 0 and unstable.min() > 2 * above
        has_fallen = len(stable) > 0 and stable.max() < 2 * below and 2 * below > spectrum.floor
        return not (has_risen or has_fallen)

    def _allows_index(self, node: Node) -> bool:
        if self.rates is None or not node.system.controls.stability or not spectrum_of(node).complete:
            return True
        return 0 <= spectrum_of(node).index - int(np.count_nonzero(self.rates > 0)) <= self.critical


def _has_turned(start: Node, node: Node) -> bool:
    """Does the parameter move another way at a node than it did from the start?"""
    if abs(node.slope) <= 1e-6:
        return False
    if (node.parameter - start.parameter) * node.slope < 0:
        return True
    if start.bend is None:
        return False
    heading = start.slope if abs(start.slope) > 1e-4 else start.bend.last
    return heading * node.slope < 0


def _growth_rates(point: Point) -> Array:
    """Of the perturbations that a point lists, per unit of time, without the shift in time."""
    if isinstance(point, SteadyState):
        return point.eigenvalues.real
    assert isinstance(point, Orbit)
    multipliers = point.multipliers
    if not fields_of(point).problem.equation.forced:
        multipliers = np.delete(multipliers, np.argmin(abs(multipliers - 1)))
    return np.log(np.clip(abs(multipliers), 1e-300, 1e300)) / point.period
