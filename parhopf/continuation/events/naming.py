"""Telling folds from branch points, and checking that a step's turn and its real crossings explain each other."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from parhopf.continuation.events.crossings import Crossing
from parhopf.continuation.events.survey import INSEPARABLE, Survey
from parhopf.continuation.events.tracks import Sample
from parhopf.continuation.system import Locator, Node, analyse, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.linear.vectors import BlockVector

VERTICAL = 1e-3  # below this slope, the branch may be at a fold
NEARLY_VERTICAL = 50 * VERTICAL
SLOPE_TOLERANCE = 1e-8  # of the solve for a tangent, and so the least slope that has a digit
SIDESTEP = 1e-4  # from a singular point, relative to the span


class Naming:
    """For the settled survey of one step, and its turn if it has one. For `lenient` see `Survey`."""

    def __init__(self, survey: Survey, locator: Locator, turn: Node | None, lenient: bool) -> None:
        self._survey = survey
        self._samples = survey.samples[survey.first :]
        self._arc = survey.arc
        self._system = survey.arc.system
        self._locator = locator
        self._turn = turn
        self._lenient = lenient
        self._turn_is_explained = turn is None

    def nodes(self, found: list[Crossing]) -> list[Node]:
        """The points of the step, in order."""
        placed = [(each.sample, event) for each in found for event in self._named(each)]
        entries = [(sample.position, event) for sample, event in placed]
        for sample in self._samples[1:]:
            node = sample.solution
            events = [event for own, event in placed if own is sample]
            if events and sample is self._samples[-1]:
                # The next step starts from this very node, and must know of the event.
                node.kind = events[-1].kind
                node.critical = events[-1].critical
                node.undecided = events[-1].undecided
            if node is self._turn and not self._turn_is_explained and not events:
                entries.append((sample.position, self._unexplained_turn(sample)))
            elif not (events or sample.hidden or node is self._turn):
                entries.append((sample.position, node))
        entries += self._windows(found, [position for position, _ in entries])
        return [node for _, node in sorted(entries, key=lambda entry: entry[0])]

    def _named(self, crossing: Crossing) -> list[Node]:
        events = crossing.events()
        at_turn = self._is_at_turn(crossing)
        if crossing.jumps and not at_turn:
            self._doubt(crossing.sample, "the eigenvalues jump across the axis, as at a kink of the equation")
            return [replace(event, doubtful=True) for event in events]
        for k, event in enumerate(events):
            if event.kind == "branch" and at_turn:
                events[k] = self._at_turn(event, crossing)
            elif event.kind == "branch":
                events[k] = self._away_from_turn(event, crossing.sample)
        return events

    def _is_at_turn(self, crossing: Crossing) -> bool:
        if self._turn is None:
            return False
        separation = self._system.separation(crossing.sample.solution.x, self._turn.x)
        if crossing.jumps:
            return separation <= 100 * INSEPARABLE
        return separation == 0

    def _at_turn(self, event: Node, crossing: Crossing) -> Node:
        assert self._turn is not None
        self._turn_is_explained = True
        if self._turn.doubtful:
            self._doubt(crossing.sample, "a turn could not be located")
        if crossing.passes:
            return replace(event, kind="fold")
        return self._tip(event)

    def _away_from_turn(self, event: Node, sample: Sample) -> Node:
        if len(event.critical) > 1 or not self._is_fold(event, sample):
            return event
        system = self._system
        is_slanted = max(abs(self._arc.start.slope), abs(self._arc.end.slope)) > VERTICAL
        should_have_turned = is_slanted and system.spectra.is_exact and not system.steered
        if self._turn is None and should_have_turned and not self._lenient:
            raise ConvergenceError("the step hides a pair of folds")
        self._turn_is_explained = True
        return replace(event, kind="fold")

    def _tip(self, event: Node) -> Node:
        """The tip of a pitchfork; from its own equations, if their solution has the same critical exponent."""
        if not self._system.spectra.is_exact:
            return event
        exact = self._locator.pinpoint(event)
        if exact is None or self._system.separation(exact.x, event.x) > 0.5 * self._arc.share:
            return event
        old = spectrum_of(event)
        new = spectrum_of(exact)
        if not new.complete or new.nearest_axis(len(event.undecided)) != event.undecided:
            return event
        critical = list(event.critical)
        allowed = np.maximum(abs(old.exponents[critical]), 10 * new.noise[critical])
        if np.all(abs(new.exponents[critical]) <= allowed):
            return replace(event, x=exact.x, spectrum=new)
        return event

    def _is_fold(self, event: Node, sample: Sample) -> bool:
        """For a real crossing away from the turn: does the branch in one parameter turn there all the same?

        It does on a steered branch, where the tangents at the ends of a step have missed it, and where the branch
        is so close to vertical that its turns are discretisation errors.
        """
        if self._system.steered:
            return _exact_slope(self._locator.unsteered(event)) < VERTICAL
        if self._is_monotone_at(sample) or self._passes_through(sample):
            return False
        vertical = VERTICAL if self._system.spectra.is_exact else NEARLY_VERTICAL
        if not (_exact_slope(event) < vertical and self._locator.moves_along_mode(event)):
            return False
        try:
            return self._has_exponent_of_tangent(event)
        except ConvergenceError:
            self._doubt(sample, "a fold could not be told from a branch point")
            return True

    def _has_exponent_of_tangent(self, event: Node) -> bool:
        """On a steep branch the tangent is a slow mode. Is its exponent the critical one, or another?

        An angle cannot decide, since two slow modes can be almost parallel. At a branch point the tangent is not
        unique, so its exponent is taken as the mean of those just before and after the event.
        """
        spectrum = spectrum_of(event)
        others = spectrum.without(event.critical)
        rivals = others.exponents[others.ordinals_of("branch")].real
        if not len(rivals):
            return True
        sides = [_beside(event, move) for move in (-SIDESTEP, SIDESTEP)]
        if all(abs(side.tangent.last) < SLOPE_TOLERANCE for side in sides):
            # No digit of the exponent is left, as on a canard.
            return True
        exponent = np.mean([self._exponent_of_tangent(side) for side in sides])
        (critical,) = spectrum.exponents[list(event.critical)].real
        return bool(abs(exponent - critical) < abs(exponent - rivals).min())

    def _exponent_of_tangent(self, node: Node) -> float:
        """With the exponent g, the block gives L t = -g M t, and that cancels the force of the slope.

        So the force M t changes the parameter by slope / g.
        """
        tangent = node.tangent
        force = BlockVector(self._locator.inertia(node, tangent.fields), np.zeros_like(tangent.border))
        return tangent.last / node.system.corrector.response(node.x, tangent, force, rtol=1e-6).last

    def _is_monotone_at(self, sample: Sample) -> bool:
        """Does the parameter move clearly, and the same way, from the nearest samples on both sides?"""
        least = 1e-6 / self._arc.share
        before = [other for other in self._samples if other.position < sample.position - least][-1:]
        after = [other for other in self._samples if other.position > sample.position + least][:1]
        slopes = []
        for other in before + after:
            change = other.solution.parameter - sample.solution.parameter
            slopes.append(change / ((other.position - sample.position) * self._arc.length))
        return bool(slopes) and max(min(slopes), -max(slopes)) > NEARLY_VERTICAL

    def _passes_through(self, sample: Sample) -> bool:
        """Where no time mesh disturbs the parameter: does it lie above on one side and below on the other?

        That holds however steep the branch is. Each side is searched as far as the next event.
        """
        if self._system.flat_slope or not self._system.spectra.is_exact:
            return False
        row = self._samples.index(sample)
        controls = self._system.controls
        directions = []
        for side in self._samples[:row][::-1], self._samples[row + 1 :]:
            for other in side:
                change = other.solution.parameter - sample.solution.parameter
                if abs(change) > 10 * controls.tolerance * controls.span:
                    directions.append(np.sign(change))
                    break
                if other.critical:
                    break
        return sorted(directions) == [-1, 1]

    def _unexplained_turn(self, sample: Sample) -> Node:
        """A turn at which no exponent is critical. Discretisation errors make a nearly vertical branch waver so."""
        if any(each.given_up for each in self._samples[1:]):
            return replace(sample.solution, kind="fold", doubtful=True)
        slope = min(abs(self._arc.start.slope), abs(self._arc.end.slope))
        if slope > VERTICAL and self._system.spectra.is_exact:
            cause = "the branch turns, but no eigenvalue is critical"
            if not self._lenient:
                raise ConvergenceError(cause)
            self._doubt(sample, cause)
        return sample.solution

    def _windows(self, found: list[Crossing], taken: list[float]) -> list[tuple[float, Node]]:
        """A point between opposite crossings, whose index would otherwise not show on the branch, nor its doubt."""
        entries = []
        for first, second in pairwise(found):
            low = first.sample.position
            high = second.sample.position
            is_wide = (high - low) * self._arc.share > 100 * INSEPARABLE
            is_empty = not any(low < position < high for position in taken)
            if first.gain * second.gain < 0 and is_wide and is_empty:
                with suppress(ConvergenceError):
                    node = self._arc.solve((low + high) / 2)
                    analyse(node)
                    entries.append(((low + high) / 2, node))
        return entries

    def _doubt(self, sample: Sample, cause: str) -> None:
        row = self._survey.samples.index(sample)
        self._survey.doubt(row, row, cause)


def _beside(node: Node, move: float) -> Node:
    """The solution that lies this share of the span further along the branch, with its true tangent."""
    system = node.system
    guess = node.x + move * system.metric.span * node.tangent
    x = system.corrector.correct(guess, system.metric.weigh(node.tangent))
    return Node(system, x, system.corrector.tangent(x, node.tangent, rtol=SLOPE_TOLERANCE))


def _exact_slope(node: Node) -> float:
    """Its modulus, from the true tangent. It is infinite if that cannot be found, as may happen at a branch point."""
    try:
        return abs(node.system.corrector.tangent(node.x, node.tangent, rtol=1e-6).last)
    except ConvergenceError:
        return math.inf
