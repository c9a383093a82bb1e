"""A curve of bifurcations of orbits, put together from its parts."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.linear_step import Effort
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Ending, Limit, Node, System, spectrum_of
from parhopf.curves.critical_orbits import ANGLE, FORCE, LARGEST_FORCE, CriticalOrbits
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.critical import critical_mode
from parhopf.multipliers.twisted import transferred_mode
from parhopf.orbits.adaptation import OrbitAdaptation
from parhopf.orbits.limits import NEAR_HOPF, Amplitude, PeriodBlowUp
from parhopf.orbits.points import family_for, orbit_distance, orbit_numbers, orbit_of, stored_node
from parhopf.orbits.system import FLAT_SLOPE, unsteered
from parhopf.results.branch import Stop
from parhopf.results.measures import Measures, measures_in
from parhopf.results.orbit import Orbit
from parhopf.results.points import Kind, Point, fields_of, with_fields
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import Family

LARGEST_OFFSET = 0.02  # of the critical multiplier, which may come from another scheme, from where it belongs
RESONANCE = 0.02  # a torus curve ends this close to the angles 0 and pi


def orbit_curve(equations: CriticalOrbits, effort: Effort | None = None) -> System:
    family = equations.base.family
    limits: list[Limit] = [ShrinkingToBautin(), PeriodBlowUp()]
    if equations.kind == "torus":
        limits.insert(1, StrongResonance())
    return System(
        name=family.name,
        shown=[name for name in family.freed if name not in (ANGLE, FORCE)],
        controls=family.controls,
        ranks=equations.base.ranks,
        equations=equations,
        corrector=Corrector(equations, family.controls.tolerance, effort),
        spectra=OrbitCurveSpectra(equations.kind),
        points=OrbitCurvePoints(equations),
        adaptation=OrbitAdaptation(_rebuilt),
        limits=limits,
        steered=family.is_steered,
        flat_slope=FLAT_SLOPE,
    )


def find_mode(equations: CriticalOrbits, node: Node) -> None:
    """Give the equations the critical Floquet solution at one of their nodes."""
    equations.guess_mode(critical_mode(unsteered(node), equations.twist(node.x)))


def _rebuilt(node: Node, family: Family, scheme: Scheme) -> System:
    old = node.system.equations
    assert isinstance(old, CriticalOrbits)
    new = CriticalOrbits(family, scheme, old.kind)
    mode = transferred_mode(old.mode, old.twist(node.x), old.base.grid, new.base.grid)
    if old.kind != "torus":
        mode = mode.real
    new.guess_mode(family.equation.carried(mode, old.base.equation))
    return orbit_curve(new, node.system.corrector.effort)


@dataclass(frozen=True)
class OrbitCurveSpectra:
    """Each node's multipliers are those on its own branch in one parameter. No events are sought between them."""

    kind: Kind
    is_exact = True
    widest_gap = math.inf

    def of(self, node: Node) -> Spectrum:
        plain = unsteered(node)
        return plain.system.spectra.of(replace(plain, kind=self.kind, routine=node.routine))

    def exponent_time(self, node: Node) -> float:
        return spacetime_of(node).family.period(node.x)


@dataclass(frozen=True)
class OrbitCurvePoints:
    """A stored torus point holds its angle after the scalars of its tangent."""

    equations: CriticalOrbits

    def point(self, node: Node) -> Orbit:
        kind = self.equations.kind
        event = replace(node, kind=kind)
        if node.system.controls.stability:
            angle = abs(cmath.phase(self.equations.twist(node.x)))
            critical, distances = spectrum_of(event).nearest_pair(angle, 1 + (kind == "torus"))
            event = event.as_event(kind, critical)
            event.doubtful |= bool(np.any(distances > LARGEST_OFFSET))
        event.doubtful |= abs(self.equations.force(node.x)) > LARGEST_FORCE
        orbit = orbit_of(event)
        if kind != "torus":
            return orbit
        fields = fields_of(orbit)
        scalars = np.append(fields.tangent_scalars, self.equations.base.family.scalars(node.x)[ANGLE])
        return with_fields(orbit, replace(fields, tangent_scalars=scalars))

    def measures(self, x: BlockVector) -> Measures:
        return measures_in(orbit_numbers(self.equations.base, x))

    def node(self, point: Point, system: System) -> Node:
        assert isinstance(point, Orbit)
        family = family_for(self.equations.base.family, point)
        equations = CriticalOrbits(family, point.scheme, self.equations.kind)
        scalars = fields_of(point).tangent_scalars
        changes = dict(zip(family.scalar_names, scalars, strict=False))
        node = stored_node(orbit_curve(equations), family, point, changes, {ANGLE: scalars[-1]})
        find_mode(equations, node)
        return node

    def distance(self, first: Node, second: Node) -> float:
        return orbit_distance(self.equations.base, first, second)


class ShrinkingToBautin:
    """The orbits of a curve end in a degenerate Hopf point."""

    def longest_step(self, node: Node) -> float:
        return Amplitude.of(node).longest_step

    def ending(self, node: Node) -> Ending | None:
        if Amplitude.of(node).shrinks_below(NEAR_HOPF):
            return Ending(Stop("hopf", f"The orbits shrink into a degenerate Hopf point near {_place(node)}."))
        return None


class StrongResonance:
    """The critical pair of a torus point meets at 1 or -1."""

    def longest_step(self, node: Node) -> float:
        return 0.7 * self._distance(node)

    def ending(self, node: Node) -> Ending | None:
        angle = spacetime_of(node).family.scalars(node.x)[ANGLE]
        if self._distance(node) < math.inf and abs(math.sin(angle)) < RESONANCE:
            return Ending(Stop("resonance", f"The critical multipliers meet on the real axis near {_place(node)}."))
        return None

    def _distance(self, node: Node) -> float:
        """The arclength after which the twist would be real; infinite if it moves away from the nearer such place."""
        scalars = spacetime_of(node).family.scalars
        offset = math.remainder(scalars(node.x)[ANGLE], math.pi)
        slope = scalars(node.tangent)[ANGLE]
        if offset * slope < 0:
            return -offset / slope
        return math.inf


def _place(node: Node) -> str:
    p = spacetime_of(node).family.parameters(node.x)
    return ", ".join(f"{name} = {p[name]:.6g}" for name in (node.system.shown[-1], node.system.name))
