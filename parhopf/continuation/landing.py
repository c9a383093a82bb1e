"""Points of an arc with a given parameter value, or with an extreme one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from parhopf.continuation.arc import Arc
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError
from parhopf.progress import doing
from parhopf.results.branch import Stop

FLAT = 1e-9  # a unit tangent whose slope is smaller points neither up nor down


def turns(arc: Arc) -> bool:
    before = arc.start.slope
    after = arc.end.slope
    return before * after < 0 and min(abs(before), abs(after)) > FLAT


def turns_twice(arc: Arc) -> bool:
    """Does the cubic suggest a pair of folds between ends that point the same way?"""
    if min(abs(arc.start.slope), abs(arc.end.slope)) <= max(FLAT, arc.system.flat_slope) or turns(arc):
        return False
    slope = arc.parameter.deriv()
    extremes = [root for root in slope.deriv().roots().astype(complex).real if 0 < root < 1]
    return any(slope(position) * slope(0.0) < 0 and abs(slope(position)) > FLAT * arc.length for position in extremes)


@doing("locating a turn")
def turning_point(arc: Arc, tolerance: float) -> Node:
    """The node at which the parameter turns back, to a tolerance in the slope."""
    tried: list[Node] = []
    for _ in range(30):
        node = replace(arc.solve(_turn_estimate(arc, tried)), routine=False)
        node.tangent = arc.system.corrector.tangent(node.x, node.tangent, rtol=0.1 * tolerance)
        if abs(node.slope) <= tolerance or arc.share <= tolerance:
            return node
        if node.slope * arc.start.slope > 0:
            arc = Arc(node, arc.end)
        else:
            arc = Arc(arc.start, node)
        tried = [*tried[-1:], node]
    raise ConvergenceError("a turn could not be located")


def _turn_estimate(arc: Arc, tried: Sequence[Node]) -> float:
    """The secant's root for the slopes of the last two tries, if it lies on the arc; or else the cubic's vertex."""
    if len(tried) == 2 and tried[0].slope != tried[1].slope:
        older, newer = map(arc.position, tried)
        secant = newer - tried[1].slope * (newer - older) / (tried[1].slope - tried[0].slope)
        if 0 < secant < 1:
            return secant
    # On a short arc, the cubic's slope is mostly noise.
    if arc.share <= 1e-3:
        return arc.start.slope / (arc.start.slope - arc.end.slope)
    return brentq(arc.parameter.deriv(), 0.0, 1.0)


def land(arc: Arc, value: float) -> Node:
    """The node of a monotone arc at exactly this parameter value."""
    system = arc.system
    if value == arc.end.parameter:
        return replace(arc.end, routine=False)
    cubic = arc.parameter - value
    position = float(abs(cubic(1.0)) < abs(cubic(0.0)))
    if cubic(0.0) * cubic(1.0) < 0:
        position = brentq(cubic, 0.0, 1.0)

    # With the parameter fixed, Newton's method may slide round a nearby fold or onto another branch.
    guess = arc.guess(position)
    reach = 0.1 * min(position, 1 - position) * arc.share + 1e-7
    with suppress(ConvergenceError):
        node = _at_value(guess, value)
        if system.separation(node.x, guess.x) <= reach:
            return node

    close = arc.root(lambda node: node.parameter - value, 1e-10)
    node = _at_value(close, value)
    if system.separation(node.x, close.x) > 1e-5:
        raise ConvergenceError(f"no solution with {system.name} = {value} was found on this step")
    return node


def _at_value(guess: Node, value: float) -> Node:
    system = guess.system
    sharpness = max(abs(guess.slope), 1e-3)
    x = system.corrector.correct(guess.x.with_scalar(-1, value), system.upwards, sharpness)
    return Node(system, x.with_scalar(-1, value), guess.tangent)


def landings(corners: list[Node]) -> tuple[list[Node], Stop | None]:
    """The inner corners of a path that is monotone between them, with its targets, as far as the bounds."""
    system = corners[-1].system
    controls = system.controls
    nodes = []
    for start, end in pairwise(corners):
        if start is not corners[0]:
            nodes.append(start)
        direction = np.sign(end.parameter - start.parameter)
        if not direction:
            continue
        bound = controls.high if direction > 0 else controls.low
        arc = Arc(start, end)
        # Equal steps may fall short of a round value by their rounding.
        reach = direction * end.parameter
        if end is corners[-1] and end.kind is None and abs(end.slope) > 1e-3:
            reach += 1e-13 * controls.span
        for value in sorted({*controls.targets, bound}, reverse=bool(direction < 0)):
            if not direction * start.parameter < direction * value <= reach:
                continue
            node = land(arc, value)
            if system.separation(node.x, end.x) < 1e-9 and end is corners[-1] and end.kind is None:
                end.x = node.x
                end.routine = False
                node = end
            nodes.append(node)
        if reach >= direction * bound:
            return nodes, Stop("bounds", f"Reached the bound {system.name} = {bound:.9g}.")
    return nodes, None
