"""One pseudo-arclength step, with everything that lies on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

from parhopf.arrays import Array
from parhopf.continuation.arc import Arc
from parhopf.continuation.branch import Stop
from parhopf.continuation.events import crossings, named_fold, on_axis, spectrum_of, turn_event
from parhopf.continuation.landing import land, turns, turns_twice
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError

# Angles by which the tangent turns over a step, in radians.
GENTLE, SHARP, TOO_SHARP = 0.3, 0.55, 0.8
MOST_SKEW = 0.075
SHORTEST = 1e-8  # step, relative to the span of the parameter
NUDGE = 0.73
LENIENT = 1e-3  # on shorter steps, an event that resists location is reported as doubtful


@dataclass(frozen=True)
class Step:
    """The nodes that a step adds, and why the branch ends with them if it does."""

    nodes: list[Node]
    stop: Stop | None = None


class Stepper:
    """Walks along a branch.

    Where a step lands depends only on the last node and the step length, and lengths change by
    fixed factors. So the points are the same on any number of ranks, and after a restart.
    """

    def __init__(self, here: Node, length: float, at_origin: bool) -> None:
        self.here, self.length = here, length
        self._controls = here.system.controls
        self._at_origin = at_origin  # a bifurcation point has no index that its new branch shares
        self._previous: Node | None = None

    def advance(self) -> Step:
        """Take the longest step that succeeds."""
        if ending := self.here.system.ending(self.here):
            stop, limit = ending
            return Step([], stop) if limit is None else self._finish(limit, stop)
        may_grow, nudged = True, False
        while True:
            try:
                end, angle = self._corrected(may_coarsen=may_grow and not self._at_origin)
                if nudged or not self._grazes_fold(end):
                    step = self._filled(end)
                    if nudged or step.stop or not self._hits_bifurcation(end):
                        break
                nudged, self.length = True, NUDGE * min(self.length, self.here.system.longest_step(self.here))
            except ConvergenceError:
                may_grow = False
                self.length = min(self.length, self.here.system.longest_step(self.here)) / 2
                if self.length < SHORTEST * self._controls.span:
                    raise
        factor = 0.7 if angle > SHARP else 1.0 if angle > GENTLE or not may_grow else 1.5 if angle > GENTLE / 5 else 2.0
        self.length = min(factor * self.length, self._controls.longest_step)
        self._previous = None if self._at_origin else self.here
        self.here, self._at_origin = end, False
        return step

    def _grazes_fold(self, end: Node) -> bool:
        """Might the step end between a fold and the place where the spectrum shows it?"""
        before, after = self.here.tangent[-1], end.tangent[-1]
        return not (self._at_origin or end.system.has_exact_spectrum) and abs(after) < 0.1 * abs(after - before)

    def _hits_bifurcation(self, end: Node) -> bool:
        """Round numbers can put a step right on a bifurcation, where neither index nor tangent is clear."""
        before, after = self.here.spectrum, end.spectrum
        return bool(before and after and not self.here.kind and after.neutral > before.neutral)

    def stalled(self, error: Exception) -> Stop:
        if not isinstance(error, ConvergenceError):
            return Stop("stalled", str(error))
        advice = "natural=True cannot pass a fold" if self._controls.natural else "check the equation near that value"
        where = f"{self.here.system.name} = {self.here.parameter:.9g}"
        return Stop("stalled", f"Stalled at {where}: {error}; {advice}.")

    def _finish(self, limit: Node, stop: Stop) -> Step:
        nodes, leaves = self._landings([self.here, limit])
        self._analyse(nodes)
        return Step(nodes, leaves) if leaves else Step([*nodes, limit], stop)

    def _corrected(self, may_coarsen: bool) -> tuple[Node, float]:
        """The far end of the step, on a discretisation that suits it, and the angle of the turn."""
        end, angle = self._predict_and_correct()
        for _ in range(6):
            refitted = end.system.refitted(self.here, end, may_coarsen)
            if refitted is None:
                break
            self.here, self._previous, may_coarsen = refitted, None, False
            end, angle = self._predict_and_correct()
        return end, angle

    def _predict_and_correct(self) -> tuple[Node, float]:
        here, system = self.here, self.here.system
        length = min(self.length, system.longest_step(here))
        system.anchor(here, length)
        here.tangent = tangent = here.tangent / system.length(here.tangent)
        normal = system.weigh(tangent)
        if self._controls.natural and not self._at_origin:
            normal, length = system.shape.unit(), length / max(abs(tangent[-1]), 1e-12)
        straight = guess = here.x + length * tangent
        heading, bend = tangent, here.bend
        if self._previous is not None:
            behind = Arc(self._previous, here)
            bend = behind.estimate(1.0, derivative=2) / behind.length**2
        if bend is not None:
            bend = bend - tangent * system.shape.dot(normal, bend) / system.shape.dot(normal, tangent)
            if length * system.length(bend) < 2 * TOO_SHARP:
                guess, heading = straight + length**2 / 2 * bend, tangent + length * bend
        x = system.corrector.correct(guess, normal)
        # On a circle, the chord makes half the angle that the tangent does.
        chord_angle = 2 * _angle(here, x - here.x)
        if chord_angle > TOO_SHARP and system.length(x - straight) > 1e-3 * self._controls.span and not here.rough:
            raise ConvergenceError("the corrector moved too far")
        end = Node(system, x, system.corrector.tangent(x, heading), routine=True)
        angle = _angle(here, end.tangent)
        if self._at_origin:
            return end, angle
        skew = self._skew(end)
        hides_folds = length > LENIENT * self._controls.span and turns_twice(Arc(here, end))
        if angle > TOO_SHARP or skew > MOST_SKEW or hides_folds:
            raise ConvergenceError("the branch turns too sharply")
        # At an inflection the tangents agree, but the skew shows that the branch is about to bend.
        return end, max(angle, SHARP * skew / MOST_SKEW)

    def _skew(self, end: Node) -> float:
        """How far the chord is from bisecting the two tangents, as it does unless the step has changed branch."""
        system, chord = end.system, end.x - self.here.x
        length, middle = system.length(chord), self.here.tangent + end.tangent
        skew = system.length(chord / length - middle / system.length(middle))
        return skew if skew * length > 1e-4 * self._controls.span else 0.0  # a new time mesh shifts a node that much

    def _filled(self, end: Node) -> Step:
        """Put the turn, the targets, the bound and the crossings in between."""
        here, controls = self.here, self._controls
        arc = Arc(here, end)
        corners = [here, turn_event(arc), end] if turns(arc) and not self._at_origin else [here, end]
        nodes, stop = self._landings(corners)
        if end.system.steered:
            nodes = [node for node in nodes if node not in corners[1:-1]]
        if stop is None and not (nodes and nodes[-1].parameter == end.parameter):
            nodes.append(end)
        self._analyse(nodes)
        if not controls.stability:
            return Step(nodes, stop)
        if not end.system.reports_turns:
            return Step(self._with_degeneracies(nodes), stop)
        lenient = arc.length <= LENIENT * controls.span
        if nodes and not self._at_origin:
            spectrum_of(here)
        filled = nodes[:1] if self._at_origin else []
        for finish in nodes[len(filled) :]:
            start = filled[-1] if filled else here
            last = [finish] if finish is end and stop is None else on_axis(finish, here)
            filled += [*crossings(start, last[0], lenient, self._previous if start is here else None), *last]
        return Step([named_fold(node) for node in filled] if end.system.steered else filled, stop)

    def _with_degeneracies(self, nodes: list[Node]) -> list[Node]:
        filled: list[Node] = []
        for start, end in pairwise([self.here, *nodes]):
            for found in end.system.degeneracies(start, end):
                near = 1e-6 * self._controls.span  # a turn or a target may be that very point
                if end.system.length(found.x - end.x) < near:
                    end.degeneracy = found.degeneracy
                elif filled and end.system.length(found.x - start.x) < near:
                    start.degeneracy = found.degeneracy
                else:
                    filled.append(found)
            filled.append(end)
        return filled

    def _analyse(self, nodes: list[Node]) -> None:
        for node in nodes if self._controls.stability else ():
            spectrum_of(node)

    def _landings(self, corners: list[Node]) -> tuple[list[Node], Stop | None]:
        """The inner corners of a path that is monotone between them, with its targets, as far as the bounds."""
        controls, nodes = self._controls, []
        for start, end in pairwise(corners):
            if start is not corners[0]:
                nodes.append(start)
            rising = end.parameter > start.parameter
            bound = controls.high if rising else controls.low
            leaves = end.parameter >= bound if rising else end.parameter <= bound
            values = [
                value
                for value in sorted({*controls.targets, bound}, reverse=not rising)
                if (start.parameter < value <= end.parameter or end.parameter <= value < start.parameter)
            ]
            arc = Arc(start, end)
            for value in values:
                node = land(arc, value)
                if self._coincide(node, end) and end is corners[-1] and end.kind is None:
                    end.x, end.routine, node = node.x, False, end
                nodes.append(node)
            if leaves and end.parameter != start.parameter:
                return nodes, Stop("bounds", f"Reached the bound {end.system.name} = {bound:.9g}.")
        return nodes, None

    def _coincide(self, first: Node, second: Node) -> bool:
        return first.system.length(first.x - second.x) < 1e-9 * self._controls.span


def _angle(node: Node, direction: Array) -> float:
    weighted, dot = node.system.weigh(direction), node.system.shape.dot
    cosine = dot(weighted, node.tangent) / math.sqrt(dot(weighted, direction))
    return math.acos(max(-1.0, min(1.0, cosine)))
