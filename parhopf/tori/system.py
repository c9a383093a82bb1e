"""A branch of tori in one parameter, put together from its parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

from parhopf.arrays import Array
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.linear_step import Effort
from parhopf.continuation.system import Node, System
from parhopf.linear.vectors import BlockVector
from parhopf.orbits.points import family_for, orbit_distance, stored_node
from parhopf.orbits.system import FLAT_SLOPE, integrated_inertia, node_in
from parhopf.results.measures import Measures, measures_in
from parhopf.results.points import Point, fields_of
from parhopf.results.torus import Torus
from parhopf.schemes.scheme import Scheme
from parhopf.schemes.torus import TorusScheme
from parhopf.spacetime.family import LOG_PERIOD, Family
from parhopf.tori.adaptation import TorusAdaptation
from parhopf.tori.equations import ROTATION, TorusEquations, TorusFamily, torus_equations_of
from parhopf.tori.exponents.stability import TorusStability
from parhopf.tori.limits import BreakUp, ShrinkingTori, StrongResonance, locked
from parhopf.tori.points import torus_numbers, torus_of


def torus_system(family: Family, scheme: Scheme, effort: Effort | None = None) -> System:
    assert isinstance(family, TorusFamily) and isinstance(scheme, TorusScheme)
    equations = TorusEquations(family, scheme)
    return System(
        name=family.name,
        shown=family.conditions.freed,
        controls=family.controls,
        ranks=equations.ranks,
        equations=equations,
        corrector=Corrector(equations, family.controls.tolerance, effort),
        spectra=TorusStability(equations),
        points=TorusPoints(equations),
        adaptation=TorusAdaptation(_rebuilt),
        limits=[StrongResonance(), ShrinkingTori(), BreakUp()],
        locator=TorusLocator(),
        steered=family.is_steered,
        flat_slope=FLAT_SLOPE,
        known_stall=locked,
    )


def _rebuilt(node: Node, family: Family, scheme: Scheme) -> System:
    return torus_system(family, scheme, node.system.corrector.effort)


@dataclass(frozen=True)
class TorusPoints:
    equations: TorusEquations

    def point(self, node: Node) -> Torus:
        return torus_of(node)

    def measures(self, x: BlockVector) -> Measures:
        return measures_in(torus_numbers(self.equations, x))

    def node(self, point: Point, system: System) -> Node:
        assert isinstance(point, Torus)
        family = family_for(self.equations.family, point)
        if family is not self.equations.family or point.scheme != self.equations.scheme:
            system = torus_system(family, point.scheme)
        names = [*point.free, ROTATION, LOG_PERIOD, point.parameter_name]
        changes = dict(zip(names, fields_of(point).tangent_scalars, strict=True))
        return stored_node(system, family, point, changes, {ROTATION: point.rotation_number})

    def distance(self, first: Node, second: Node) -> float:
        return orbit_distance(self.equations, first, second)


class TorusLocator:
    """Lyapunov exponents come without modes, so events are placed by their roots alone."""

    def pinpoint(self, event: Node) -> None:
        return None

    def moves_along_mode(self, event: Node) -> bool:
        """Without a mode, nothing speaks against it."""
        return True

    def inertia(self, node: Node, change: Array) -> Array:
        return integrated_inertia(node, change)

    def unsteered(self, node: Node) -> Node:
        old = torus_equations_of(node)
        family = replace(old.family, conditions=old.family.conditions.unsteered(), values=old.family.parameters(node.x))
        return node_in(torus_system(family, old.scheme), node)

    def depends_on_mesh(self, node: Node) -> bool:
        return False
