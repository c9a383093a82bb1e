"""Everything that lies on one step: its turn, its targets, its bound and its events."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from parhopf.continuation.arc import Arc
from parhopf.continuation.events.crossings import Crossing, crossings, mark_turn
from parhopf.continuation.events.doubts import Doubt
from parhopf.continuation.events.naming import Naming
from parhopf.continuation.events.origin import Origin
from parhopf.continuation.events.survey import Survey
from parhopf.continuation.events.tracks import Sample
from parhopf.continuation.landing import landings, turning_point, turns
from parhopf.continuation.system import Node, analyse, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.results.branch import Stop

LENIENT = 1e-3  # on shorter steps, relative to the span, what cannot be settled leaves a doubt
SHARP_RADIUS = 0.1  # of a turn, relative to the span
TIP = 1e-4  # tangents lose their accuracy at a branch point, so the tip of a pitchfork is located only to this slope
IMPERFECT = "the time mesh decides the course of the branch, as at a pitchfork whose symmetry it breaks"
WAVERING = "the branch is vertical within its error, where only stability can show a fold"


@dataclass(frozen=True)
class Step:
    """The nodes that a step adds, and why the branch ends with them if it does."""

    nodes: list[Node]
    stop: Stop | None = None
    doubts: Sequence[Doubt] = ()
    trail: Sequence[Sample] = field(default=(), repr=False)


def first_step(origin: Origin, start: Node, end: Node) -> Step:
    """From a bifurcation. Events are sought from the first node on that still resembles the origin."""
    near, doubts = origin.nearby(Arc(start, end))
    nodes, stop = landings([start, near])
    analyse(*nodes)
    if stop is not None:
        return Step(nodes, stop, doubts)
    trail = origin.trail(start, near)
    if near is end:
        return Step(_with_end(nodes, end), None, doubts, trail)
    rest = filled_step(near, end, trail)
    return Step([*nodes, *rest.nodes], rest.stop, [*doubts, *rest.doubts], rest.trail)


def filled_step(start: Node, end: Node, trail: Sequence[Sample], has_fold: bool = False) -> Step:
    """`has_fold` says that a turn is known to be no tip of a pitchfork."""
    system = end.system
    arc = Arc(start, end)
    lenient = arc.share <= LENIENT
    # On a vertical stretch, a fold shows in the spectrum alone.
    is_vertical = max(abs(start.slope), abs(end.slope)) < system.flat_slope
    wavers = turns(arc) and system.reports_turns and is_vertical
    is_tip = False
    turn = None
    if turns(arc) and not wavers:
        is_tip = not has_fold and _may_have_tip(arc)
        turn = _turn(arc, is_tip, lenient)

    nodes, stop = landings([node for node in (start, turn, end) if node])
    if stop is None:
        nodes = _with_end(nodes, end)
    if system.steered:
        nodes = [node for node in nodes if node is not turn]
    if turn not in nodes or not system.reports_turns:
        turn = None
    for node in nodes:
        if node.spectrum is None and node is not end:
            node.vicinity = arc.vicinity(arc.position(node))
    analyse(*nodes)

    seeks_events = system.controls.stability and (system.locator or system.degeneracies)
    if not (seeks_events and nodes):
        if turn:
            turn.kind = "fold"
        if wavers:
            return Step(nodes, stop, [Doubt(start.parameter, end.parameter, WAVERING)])
        return Step(nodes, stop)

    survey = Survey(arc, [start, *nodes], trail, lenient)
    if turn:
        mark_turn(survey, turn, touches=is_tip)
    survey.settle()
    found = crossings(survey, ends_branch=stop is not None)
    if system.locator is None:
        return Step(_with_degeneracies(survey, found), stop, survey.doubts, survey.trail())
    if _is_sharp(arc) and system.locator.depends_on_mesh(end):
        survey.doubts.append(Doubt(start.parameter, end.parameter, IMPERFECT))
    nodes = Naming(survey, system.locator, turn, lenient).nodes(found)
    if is_tip and any(node.kind == "fold" for node in nodes):
        # The turn was located only as roughly as a tip can be.
        return filled_step(start, end, trail, has_fold=True)
    return Step(nodes, stop, survey.doubts, survey.trail())


def _is_sharp(arc: Arc) -> bool:
    angle = arc.system.metric.length(arc.end.tangent - arc.start.tangent)
    return angle > 0.1 and arc.share < SHARP_RADIUS * angle


def _with_end(nodes: list[Node], end: Node) -> list[Node]:
    analyse(end)
    if nodes and nodes[-1] is end:
        return nodes
    return [*nodes, end]


def _turn(arc: Arc, is_tip: bool, lenient: bool) -> Node | None:
    """The node where the parameter turns back. Its error in the parameter is about the square of that in the slope."""
    system = arc.system
    tolerance = 0.1 * system.equations.base.tangent_tolerance
    if system.steered:
        return turning_point(arc, 1e-6)
    if not (system.reports_turns and system.controls.stability):
        return turning_point(arc, tolerance)
    try:
        return turning_point(arc, TIP if is_tip else tolerance)
    except ConvergenceError:
        if not lenient:
            raise
    with suppress(ConvergenceError):
        return replace(arc.solve(0.5), doubtful=True)
    return None


def _may_have_tip(arc: Arc) -> bool:
    """A fold changes the number of real unstable exponents by one. At the tip of a pitchfork, one only touches zero."""
    system = arc.system
    if system.steered or not (system.reports_turns and system.controls.stability):
        return False
    spectra = [spectrum_of(arc.start), spectrum_of(arc.end)]
    unstable = sum(np.count_nonzero(spectrum.signs[spectrum.ordinals_of("branch")] > 0) for spectrum in spectra)
    return unstable % 2 == 0 and all(spectrum.complete for spectrum in spectra)


def _with_degeneracies(survey: Survey, found: list[Crossing]) -> list[Node]:
    """The points of a step along a curve of bifurcations."""
    arc = survey.arc
    system = arc.system
    assert system.degeneracies is not None
    samples = survey.samples[survey.first :]
    nodes = [sample.solution for sample in samples]
    points = [sample.solution for sample in samples if not sample.hidden]
    events = [event for each in found for event in each.events()]
    for special in system.degeneracies.on_arc(arc, nodes, events):
        # A turn or a target may be that very point.
        separations = [system.separation(special.x, point.x) for point in points]
        nearest = points[int(np.argmin(separations))]
        if min(separations) > 1e-6:
            points.append(special)
        elif nearest is not arc.start:
            nearest.degeneracy = special.degeneracy
        elif not arc.start.degeneracy:
            points.append(special)
    return sorted(points[1:], key=arc.position)
