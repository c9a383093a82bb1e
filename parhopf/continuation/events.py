"""Finding and classifying the bifurcations between two nodes.

Growth rates are taken in sorted order, so each is continuous along the branch and no eigenvalue
needs tracking. If the index differs at the two ends, the rate of a known rank has a root between them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parhopf.continuation.arc import Arc
from parhopf.continuation.landing import turning_point
from parhopf.continuation.points import Kind
from parhopf.continuation.spectrum import Spectrum, exchanged
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError

# Relative to the span of the parameter.
ROUGH = 1e-3  # close enough for the event's own equations
FINE = 1e-9
INSEPARABLE = 1e-7


def spectrum_of(node: Node) -> Spectrum:
    if node.spectrum is None:
        node.spectrum = node.system.agreed(node.system.spectrum(node))
    return node.spectrum


def turn_event(arc: Arc) -> Node:
    """The fold on an arc that turns; or the pitchfork, if the arc is its side branch and stays as stable."""
    system = arc.system
    if system.steered:
        return turning_point(arc, 1e-6)
    fine = 0.1 * system.tangent_tolerance  # the parameter's error is about its square
    judged = system.reports_turns and system.controls.stability
    ends = [spectrum_of(node) for node in (arc.start, arc.end)] if judged else []
    if not (ends and all(spectrum.complete for spectrum in ends)):
        return replace(turning_point(arc, fine), kind="fold" if system.reports_turns else None, doubtful=bool(ends))
    if sum(rank < spectrum.index for spectrum in ends for rank in spectrum.ranks_of("branch")) % 2:
        return _with_real_critical(replace(turning_point(arc, fine), kind="fold"), arc)
    # Tangents lose their accuracy at a branch point, so do not go all the way.
    rough = _with_real_critical(replace(turning_point(arc, 1e-4), kind="branch"), arc)
    spectrum = spectrum_of(rough)
    if abs(spectrum.exponents[rough.critical[0]]) > 0.01 * spectrum.scale:
        # Nothing is critical: discretisation errors make a nearly vertical branch waver.
        return replace(rough, kind=None, critical=(), undecided=())
    # A fold with a second real crossing beside it looks the same from afar.
    if arc.length > 20 * ROUGH * system.controls.span:
        raise ConvergenceError("several bifurcations may lie within one step")
    return _pinpointed(rough, arc) or rough


def named_fold(node: Node) -> Node:
    """On a steered branch, a real crossing is a fold if the branch in one parameter turns there."""
    if node.kind != "branch" or len(node.critical) > 1:
        return node
    plain = node.system.unsteered(node)
    tangent = plain.system.corrector.tangent(plain.x, plain.tangent, rtol=1e-6)
    return replace(node, kind="fold") if abs(tangent[-1]) < 1e-3 else node


def crossings(start: Node, end: Node, lenient: bool, previous: Node | None = None) -> list[Node]:
    """The events strictly between two nodes, in order, other than turns.

    With `lenient`, an event that cannot be located is returned as doubtful instead of raising.
    """
    arc, system = Arc(start, end), end.system
    spectra = spectrum_of(start), spectrum_of(end)
    if not all(spectrum.complete for spectrum in spectra):
        return []  # these points are flagged as unreliable
    (low_start, high_start), (low_end, high_end) = _index_range(start), _index_range(end)
    if high_start < low_end or high_end < low_start:
        rank = high_start if high_start < low_end else low_start - 1
        events = _locate(arc, rank, lenient)
        return [*crossings(start, events[0], lenient), *events, *crossings(events[-1], end, lenient)]
    position = _hidden_hump(previous, arc) if previous else None
    if position is None and system.agreed(exchanged(_decided(start), _decided(end), system.ranks.space)):
        if arc.length < INSEPARABLE * system.controls.span:
            change = abs(spectra[0].growth(low_start) - spectra[1].growth(low_start - 1))
            # A jump far from the axis is no event.
            if change > 1e-3 * spectra[1].scale:
                return []
            return [] if start.kind or end.kind else _classified(end, _near_axis(end, 10 * change + 1e-6, arc))
        position = 0.5
    if position is None:
        return []
    middle = arc.solve(position)
    return [*crossings(start, middle, lenient), *crossings(middle, end, lenient)]


def on_axis(node: Node, neighbour: Node) -> list[Node]:
    """The node; or the events that it is, if a target or a bound has put it right on a bifurcation."""
    if node.kind or neighbour.spectrum is None or spectrum_of(node).neutral <= neighbour.spectrum.neutral:
        return [node]
    return _classified(node, _near_axis(node, 0.0, Arc(neighbour, node)))


def _index_range(node: Node) -> tuple[int, int]:
    """At an event, the critical exponents may count as stable or as unstable."""
    return node.index, node.index + len(node.undecided)


def _decided(node: Node) -> Spectrum:
    """The node's spectrum without the exponents that are on the axis."""
    spectrum = spectrum_of(node)
    rows = [rank for rank in node.undecided if rank < len(spectrum.vectors)]
    return replace(
        spectrum,
        exponents=np.delete(spectrum.exponents, list(node.undecided)),
        vectors=np.delete(spectrum.vectors, rows, axis=0),
    )


def _hidden_hump(previous: Node, arc: Arc) -> float | None:
    """Where a parabola through three nodes says that a growth rate crosses zero and comes back."""
    nodes = previous, arc.start, arc.end
    if previous.spectrum is None:
        return None
    positions = [-arc.system.length(arc.start.x - previous.x) / arc.length, 0.0, 1.0]
    for rank in range(max(arc.end.index - 1, 0), arc.end.index + 1):
        growth = np.array([spectrum_of(node).growth(rank) for node in nodes])
        if not np.isfinite(growth).all():
            continue
        parabola = np.polynomial.Polynomial.fit(positions, growth, 2).convert()
        for vertex in parabola.deriv().roots().real:
            nearest = min(growth[1:], key=abs)
            if 0.01 < vertex < 0.99 and abs(nearest) > spectrum_of(arc.end).noise and parabola(vertex) / nearest < 0.25:
                return float(vertex)
    return None


def _locate(arc: Arc, rank: int, lenient: bool) -> list[Node]:
    """The events where the growth rate of this rank is zero; several if they coincide."""
    ends = [spectrum_of(node) for node in (arc.start, arc.end)]
    change = abs(ends[1].growth(rank) - ends[0].growth(rank))
    # Beside an exponent that is always neutral, the sorted rate rests at zero until the crossing.
    resting = min(spectrum.neutral for spectrum in ends) > 0
    tried: list[Node] = []

    def growth(node: Node) -> float:
        spectrum = spectrum_of(node)
        tried.append(node)
        if resting:
            return spectrum.growth(rank) - spectrum.noise
        return 0.0 if abs(spectrum.growth(rank)) <= min(spectrum.noise, 1e-3 * change) else spectrum.growth(rank)

    def events_at(node: Node) -> list[Node]:
        return _classified(node, {rank, *_near_axis(node, 2 * abs(spectrum_of(node).growth(rank)), arc)})

    if growth(arc.start) * growth(arc.end) > 0:  # the stable end is within its noise of the axis
        return events_at(min(tried, key=lambda node: abs(spectrum_of(node).growth(rank))))
    try:
        rough = events_at(arc.root(growth, ROUGH))
        if len(rough) == 1 and (exact := _pinpointed(rough[0], arc)) and rank in exact.critical:
            return [exact]
        node = arc.root(growth, FINE)
        if abs(growth(node)) > 1e-3 * change + 10 * spectrum_of(node).noise:
            raise ConvergenceError("the spectrum jumps within a step")
        return events_at(node)
    except ConvergenceError:
        if not lenient:
            raise
        closest = min(tried, key=lambda node: abs(spectrum_of(node).growth(rank)))
        return [replace(event, doubtful=True) for event in _classified(closest, _with_partner(closest, rank))]


def _pinpointed(event: Node, arc: Arc) -> Node | None:
    """The event from its own equations, with the same critical exponents, if those converge nearby."""
    exact = arc.system.pinpoint(event)
    reach = max(10 * ROUGH * arc.system.controls.span, 0.5 * arc.length)
    if exact is None or arc.system.length(exact.x - event.x) > reach:
        return None
    spectrum = spectrum_of(exact)
    kind = spectrum_of(event).kinds[event.critical[0]]
    nearest = min(spectrum.ranks_of(kind), key=lambda rank: abs(spectrum.growth(rank)), default=None)
    if nearest is None:
        return None
    found = _classified(exact, {nearest, *_near_axis(exact, 2 * abs(spectrum.growth(nearest)), arc)})
    if len(found) != 1 or found[0].critical != event.critical:
        return None
    return replace(found[0], kind=event.kind)


def _with_partner(node: Node, rank: int) -> set[int]:
    """A rank, and that of its complex conjugate."""
    exponents = spectrum_of(node).exponents
    return {rank, int(np.argmin(abs(exponents - exponents[rank].conjugate())))}


def _near_axis(node: Node, width: float, arc: Arc) -> set[int]:
    """The ranks of the exponents on the axis, except those that are there all along the arc."""
    spectrum = spectrum_of(node)
    near = [rank for rank, rate in enumerate(spectrum.exponents.real) if abs(rate) <= max(width, 2 * spectrum.noise)]
    always = min(max(spectrum_of(end).neutral - len(end.undecided), 0) for end in (arc.start, arc.end))
    return set(sorted(near, key=lambda rank: abs(spectrum.growth(rank)))[always:])


def _classified(node: Node, ranks: set[int]) -> list[Node]:
    """One event for each distinct critical exponent."""
    spectrum = spectrum_of(node)
    ranks = {rank for rank in ranks if rank < len(spectrum.exponents)}
    if not ranks:
        raise ConvergenceError("the critical eigenvalue was not found")
    groups: dict[tuple[Kind, float], list[int]] = {}
    for rank in sorted(ranks):
        kind, frequency = spectrum.kinds[rank], abs(spectrum.exponents[rank].imag)
        same = (key for key in groups if key[0] == kind and abs(key[1] - frequency) <= 1e-4 * spectrum.scale)
        groups.setdefault(next(same, (kind, frequency)), []).append(rank)
    return [
        replace(node, kind=kind, critical=tuple(group), undecided=tuple(sorted(ranks)))
        for (kind, _), group in groups.items()
    ]


def _with_real_critical(node: Node, arc: Arc) -> Node:
    """Mark the real exponent that a turn brings to zero."""
    spectrum = spectrum_of(node)
    if not len(spectrum.exponents):
        raise ConvergenceError("the critical eigenvalue was not found")
    nearest = int(np.argmin(abs(spectrum.exponents)))
    real = set(spectrum.ranks_of("branch")) & _near_axis(node, 2 * abs(spectrum.growth(nearest)), arc)
    node.critical = node.undecided = tuple(sorted(real or {nearest}))
    return node
