"""A branch of orbits in one parameter, put together from its parts."""

from __future__ import annotations

import cmath
from dataclasses import dataclass, replace

from parhopf.arrays import Array
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.linear_step import Effort
from parhopf.continuation.system import Node, System, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.critical import critical_direction, pinpointed
from parhopf.multipliers.stability import Stability, stability_of
from parhopf.multipliers.twin import is_sampled
from parhopf.orbits.adaptation import OrbitAdaptation
from parhopf.orbits.limits import PeriodBlowUp, ShrinkingOrbits
from parhopf.orbits.points import family_for, orbit_distance, orbit_numbers, orbit_of, stored_node
from parhopf.orbits.time_mesh import MOST_SLICES, may_be_near_pitchfork
from parhopf.results.measures import Measures, measures_in
from parhopf.results.orbit import Orbit
from parhopf.results.points import Kind, Point, fields_of
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime, equations_of, spacetime_of
from parhopf.spacetime.family import LOG_PERIOD, Family, Timing
from parhopf.spacetime.operator import integrated

FLAT_SLOPE = 1e-5  # the error of the time scheme makes a steeper branch waver


def orbit_system(family: Family, scheme: Scheme, effort: Effort | None = None) -> System:
    equations = SpaceTime(family, scheme)
    return System(
        name=family.name,
        shown=family.freed,
        controls=family.controls,
        ranks=equations.ranks,
        equations=equations,
        corrector=Corrector(equations, family.controls.tolerance, effort),
        spectra=Stability(equations),
        points=OrbitPoints(equations),
        adaptation=OrbitAdaptation(_rebuilt),
        limits=[ShrinkingOrbits(), PeriodBlowUp()],
        locator=OrbitLocator(),
        steered=family.is_steered,
        flat_slope=FLAT_SLOPE,
    )


def _rebuilt(node: Node, family: Family, scheme: Scheme) -> System:
    return orbit_system(family, scheme, node.system.corrector.effort)


def node_in(system: System, source: Node) -> Node:
    """Another system's node in this one, which is anchored there."""
    equations = equations_of(system)
    x, tangent = equations.transferred(source)
    equations.anchor(x, x)
    return Node(system, x, tangent)


def unsteered(node: Node) -> Node:
    """The same orbit on its plain branch in one parameter: that which a curve frees, or else the varied one."""
    old = spacetime_of(node)
    family = old.family
    conditions = family.conditions.unsteered()
    plain = replace(
        family,
        conditions=replace(conditions, names=(*conditions.covered, *conditions.names), covered=()),
        values=family.parameters(node.x),
        name=[family.true_parameter, *family.further][-1],
        timing=Timing(laps=family.timing.laps),
        further=(),
    )
    return node_in(orbit_system(plain, old.scheme), node)


@dataclass(frozen=True)
class OrbitPoints:
    equations: SpaceTime

    def point(self, node: Node) -> Orbit:
        return orbit_of(node)

    def measures(self, x: BlockVector) -> Measures:
        return measures_in(orbit_numbers(self.equations, x))

    def node(self, point: Point, system: System) -> Node:
        assert isinstance(point, Orbit)
        family = family_for(self.equations.family, point)
        if family is not self.equations.family or point.scheme != self.equations.scheme:
            system = orbit_system(family, point.scheme)
        changes = zip([*point.free, LOG_PERIOD, point.parameter_name], fields_of(point).tangent_scalars, strict=True)
        return stored_node(system, family, point, dict(changes))

    def distance(self, first: Node, second: Node) -> float:
        return orbit_distance(self.equations, first, second)


class OrbitLocator:
    def pinpoint(self, event: Node) -> Node | None:
        """Needed only where the multipliers are a twin's, and the own scheme can see the critical one."""
        stability = stability_of(event)
        if stability.is_exact or not stability.fitness.own_scheme_resolves or event.spectrum is None:
            return None
        # A twin that only interpolates the orbit is no less exact than the orbit's own scheme.
        if is_sampled(spacetime_of(event)):
            return None
        # The border of a steered branch is singular somewhere else.
        if event.system.steered and event.kind == "branch":
            return None
        angle = abs(event.spectrum.exponents[event.critical[0]].imag)
        try:
            return pinpointed(event, twist_of(event.kind, angle))
        except ConvergenceError:
            return None

    def moves_along_mode(self, event: Node) -> bool:
        metric = event.system.metric
        direction = critical_direction(event)
        return abs(metric.inner(direction, event.tangent)) > 0.9 * metric.length(direction)

    def inertia(self, node: Node, change: Array) -> Array:
        return integrated_inertia(node, change)

    def unsteered(self, node: Node) -> Node:
        return unsteered(node)

    def depends_on_mesh(self, node: Node) -> bool:
        equations = spacetime_of(node)
        if not may_be_near_pitchfork(node.spectrum, 0.02) or equations.scheme.slices > MOST_SLICES // 2:
            return False
        finer = node_in(orbit_system(equations.family, equations.scheme.halved()), node)
        try:
            finer.x = finer.system.corrector.correct(finer.x, finer.system.metric.weigh(finer.tangent))
        except ConvergenceError:
            return True
        if not may_be_near_pitchfork(spectrum_of(finer)):
            return True
        own = _smallest_real_exponent(node)
        return abs(own - _smallest_real_exponent(finer)) > 0.3 * abs(own)


def integrated_inertia(node: Node, change: Array) -> Array:
    """(B ⊗ M) change, for an orbit or a torus."""
    equations = spacetime_of(node)
    return integrated(equations.grid, equations.operator(node.x).inertias(change), equations.unknowns.dynamic)


def twist_of(kind: Kind | None, angle: float) -> complex:
    """The critical multiplier of an event. The angle counts only at a torus point."""
    if kind == "torus":
        return cmath.exp(1j * angle)
    if kind == "period_doubling":
        return -1.0
    return 1.0


def _smallest_real_exponent(node: Node) -> float:
    spectrum = spectrum_of(node)
    return float(min(spectrum.exponents[spectrum.ordinals_of("branch")].real, key=abs))
