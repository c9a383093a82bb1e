"""A kind of branch as the engine sees it: a defining system, and one part for each further job."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.defining import DefiningSystem, Metric
from parhopf.continuation.spectrum import Spectrum, Vicinity
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import Ranks
from parhopf.results.branch import Stop
from parhopf.results.measures import Measures, Station, difference_quotients, key_of
from parhopf.results.points import PAIRED, Degeneracy, Kind, Point, station_of, with_slopes

if TYPE_CHECKING:
    from parhopf.continuation.arc import Arc

T = TypeVar("T")

NUDGE = 1e-6  # the step of a difference quotient along the tangent, relative to the span


@dataclass(eq=False)
class Node:
    """A solution on a branch while the engine works with it.

    Attributes
    ----------
    bend
        The second derivative by arclength, where it is known.
    critical
        The ordinals of the exponents that cause this event.
    undecided
        Those of all events at this same place.
    rough
        True if, as the origin of a branch, only its field is exact.
    routine
        True if it is just the end of a step: neither an event nor a target.
    """

    system: System
    x: BlockVector
    tangent: BlockVector
    bend: BlockVector | None = None
    spectrum: Spectrum | None = None
    kind: Kind | None = None
    critical: tuple[int, ...] = ()
    undecided: tuple[int, ...] = ()
    doubtful: bool = False
    degeneracy: Degeneracy | None = None
    rough: bool = False
    routine: bool = False
    vicinity: Vicinity | None = None

    @property
    def parameter(self) -> float:
        return self.x.last

    @property
    def slope(self) -> float:
        """Of the parameter by arclength."""
        return self.tangent.last

    def ahead(self, length: float) -> BlockVector:
        """The state at this distance along the tangent."""
        return self.x + length * self.tangent

    def as_event(self, kind: Kind, critical: Iterable[int]) -> Node:
        ordinals = tuple(sorted(critical))
        return replace(self, kind=kind, critical=ordinals, undecided=ordinals)

    def verdict(self) -> dict[str, Any]:
        """The fields of a Point that say how stable it is."""
        multiplicity = len(self.critical)
        if self.kind in PAIRED:
            multiplicity //= 2
        index = None
        reliable = not self.doubtful
        if self.spectrum is not None:
            index = self.spectrum.index_without(self.undecided)
            reliable = reliable and self.spectrum.is_sure(self.undecided)
        return {
            "kind": self.kind,
            "multiplicity": max(multiplicity, int(self.kind is not None)),
            "degeneracy": self.degeneracy,
            "index": index,
            "reliable": reliable,
        }


class Spectra(Protocol):
    """The stability of nodes."""

    @property
    def is_exact(self) -> bool:
        """False if it is judged on another discretisation, whose folds lie a little elsewhere."""

    @property
    def widest_gap(self) -> float:
        """Between spectra along the branch, relative to the span. It is finite only where they are cheap."""

    def of(self, node: Node) -> Spectrum: ...

    def exponent_time(self, node: Node) -> float:
        """An exponent is a growth rate times this."""


class Points(Protocol):
    """Between nodes and what users get."""

    def point(self, node: Node) -> Point: ...

    def measures(self, x: BlockVector) -> Measures:
        """Those that a point with this state would have."""

    def node(self, point: Point, system: System) -> Node:
        """The inverse, without the spectrum: in this system, or in one like it that suits the point."""

    def distance(self, first: Node, second: Node) -> float:
        """Between two nodes anywhere on the branch."""


class Adaptation(Protocol):
    """Moves nodes to a new system when the scales or the discretisation no longer suit them."""

    def rescaled(self, node: Node) -> Node | None:
        """The node in another scaling, if its components have outgrown the present one."""

    def refitted(self, start: Node, end: Node, may_coarsen: bool) -> Node | None:
        """`start` on another discretisation, if the present one does not suit `end`, or its spectrum if it has one."""

    def brought(self, node: Node, system: System) -> Node:
        """The node in a system that has taken over from its own, without its spectrum."""


@dataclass(frozen=True)
class Ending:
    """Why a branch cannot go on, and the limit point in which it ends if it has one."""

    stop: Stop
    limit: Node | None = None


class Limit(Protocol):
    """One way in which a branch can end."""

    def longest_step(self, node: Node) -> float:
        """That does not overshoot the end."""

    def ending(self, node: Node) -> Ending | None: ...


class Locator(Protocol):
    """Helps to place and to name the bifurcations of a branch in one parameter."""

    def pinpoint(self, event: Node) -> Node | None:
        """An approximate event made exact by equations of its own, if there are such."""

    def moves_along_mode(self, event: Node) -> bool:
        """At a simple real crossing: does the critical eigenvector lie close to the tangent, as at a fold?"""

    def inertia(self, node: Node, change: Array) -> Array:
        """The mass term of the linearised equations: M change, or (B ⊗ M) change on the slices of a time scheme."""

    def unsteered(self, node: Node) -> Node:
        """The same solution on its branch in one parameter, with a guess of the tangent."""

    def depends_on_mesh(self, node: Node) -> bool:
        """Is a real exponent near zero, and different on a finer time mesh?"""


class Degeneracies(Protocol):
    """The same for the codimension-two points of a curve of bifurcations."""

    def watched(self, node: Node) -> Spectrum:
        """The exponents other than the curve's own critical ones."""

    def on_arc(self, arc: Arc, nodes: Sequence[Node], crossings: Sequence[Node]) -> list[Node]:
        """From the nodes of an arc, and from the crossings of watched exponents."""


@dataclass(frozen=True, eq=False)
class System:
    """The parts of one branch, on one discretisation and in one scaling.

    Attributes
    ----------
    name
        Of the continuation parameter.
    shown
        The further parameters that vary.
    locator, degeneracies
        A branch has the first, and a curve may have the second. With neither, no events are sought.
    steered
        True if constraints lead the branch through several parameters. Then its turns are no folds.
    flat_slope
        Where the slope of the parameter stays below this, its sign says nothing.
    known_stall
        From the last node and the cause of a failed step, the end that the branch has met; None if there is none.
    """

    name: str
    shown: Sequence[str]
    controls: Controls
    ranks: Ranks
    equations: DefiningSystem
    corrector: Corrector
    spectra: Spectra
    points: Points
    adaptation: Adaptation
    limits: Sequence[Limit] = ()
    locator: Locator | None = None
    degeneracies: Degeneracies | None = None
    steered: bool = False
    flat_slope: float = 0.0
    known_stall: Callable[[Node, str], Stop | None] | None = None

    @property
    def metric(self) -> Metric:
        return self.equations.base.metric

    @property
    def upwards(self) -> BlockVector:
        """The unit vector of the parameter."""
        return self.metric.layout.unit()

    @property
    def reports_turns(self) -> bool:
        """Is a turn in the parameter an event?"""
        return self.locator is not None

    def agreed(self, value: T) -> T:
        """The one copy to go on with, where several groups of ranks solve the same system."""
        return self.metric.layout.agreed(value)

    def separation(self, first: BlockVector, second: BlockVector) -> float:
        """The distance between two states, relative to the span, on which all ranks agree."""
        return self.agreed(self.metric.length(first - second) / self.controls.span)


def spectrum_of(node: Node) -> Spectrum:
    """Computed once. If that fails, the point is still a solution, and its index is flagged as unknown."""
    if node.spectrum is None:
        try:
            with numerical_failures():
                spectrum = node.system.spectra.of(node)
        except ConvergenceError as error:
            spectrum = Spectrum.unknown(str(error))
        node.spectrum = node.system.agreed(spectrum)
        node.vicinity = None
    return node.spectrum


def analyse(*nodes: Node) -> None:
    """Give nodes their spectra, unless stability is switched off."""
    for node in nodes:
        if node.system.controls.stability:
            spectrum_of(node)


def point_of(node: Node) -> Point:
    """Its slopes are taken from behind, since an amplitude has a corner where a branch ends in a Hopf point."""
    point = node.system.points.point(node)
    nudge = NUDGE * node.system.controls.span
    behind = node.system.points.measures(node.ahead(-nudge))
    return with_slopes(point, difference_quotients(behind, station_of(point).values, nudge))


def departure_from(event: Point, start: Node) -> Station:
    """Where and in which direction a branch leaves a bifurcation."""
    nudge = NUDGE * start.system.controls.span
    values = dict(start.system.points.measures(start.x))
    slopes = difference_quotients(values, start.system.points.measures(start.ahead(nudge)), nudge)
    # The new branch's own discretisation has the bifurcation a little elsewhere.
    if (name := start.system.name) in event.parameters:
        values[key_of("parameter", name)] = event.parameters[name]
    return Station(values, slopes)


def expected_change(node: Node) -> float:
    """The multiple of the tangent that would move the parameter across the bounds."""
    return node.system.controls.span / max(abs(node.slope), 1e-100)
