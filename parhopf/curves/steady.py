"""A curve of steady bifurcations, put together from its parts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.linear_step import Effort
from parhopf.continuation.system import Ending, Limit, Node, System, spectrum_of
from parhopf.curves.codimension_two import CodimensionTwo
from parhopf.linear.vectors import BlockVector
from parhopf.results.branch import Stop
from parhopf.results.measures import Measures, measures_in
from parhopf.results.points import Point
from parhopf.results.steady_state import SteadyState
from parhopf.steady.critical import LARGEST_FORCE, Critical, CriticalPoints
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.points import marked, steady_distance, steady_numbers, steady_state, stored_tangent
from parhopf.steady.system import SteadyAdaptation, SteadySpectra

VANISHED_FREQUENCY = 1e-3  # relative to that at the start of a curve
# The number of critical eigenvalues at the codimension-two points that have more than their curve.
CRITICAL_COUNTS = {"bogdanov_takens": 2, "zero_hopf": 3, "hopf_hopf": 4}


def steady_curve(equations: CriticalPoints, effort: Effort | None = None) -> System:
    states = equations.base
    adaptation = SteadyAdaptation(_rebuilt)
    limits: list[Limit] = []
    if equations.kind == "hopf":
        limits.append(VanishingFrequency(equations))
    return System(
        name=states.name,
        shown=[*states.equation.freed, equations.free[0]],
        controls=states.controls,
        ranks=states.ranks,
        equations=equations,
        corrector=Corrector(equations, states.controls.tolerance, effort),
        spectra=SteadySpectra(states),
        points=SteadyCurvePoints(equations, adaptation),
        adaptation=adaptation,
        limits=limits,
        degeneracies=CodimensionTwo(equations),
        steered=bool(states.conditions.steering),
    )


def _rebuilt(node: Node, equation: ExtendedEquation) -> System:
    old = node.system.equations
    assert isinstance(old, CriticalPoints)
    start = old.critical(node.x)
    new = CriticalPoints(equation, start, old.free, old.base.controls, old.base.least_scale, old.first_frequency)
    return steady_curve(new, node.system.corrector.effort)


@dataclass(frozen=True)
class SteadyCurvePoints:
    equations: CriticalPoints
    adaptation: SteadyAdaptation

    def point(self, node: Node) -> SteadyState:
        equations = self.equations
        frequency = equations.frequency(node.x)
        event = marked(node, equations.kind, frequency)
        event.doubtful |= abs(equations.force(node.x)) > LARGEST_FORCE
        point = steady_state(event, equations.right_vector(node.x).fields[None], frequency or None)
        if node.degeneracy not in CRITICAL_COUNTS or not node.system.controls.stability:
            return point
        spectrum = spectrum_of(node)
        critical = spectrum.nearest_axis(CRITICAL_COUNTS[node.degeneracy])
        reliable = spectrum.is_sure(critical) and not node.doubtful
        return replace(point, index=spectrum.index_without(critical), reliable=reliable)

    def measures(self, x: BlockVector) -> Measures:
        return measures_in(steady_numbers(self.equations.base, x) | {"frequency": self.equations.frequency(x) or None})

    def node(self, point: Point, system: System) -> Node:
        x = self.equations.move_to(Critical.of(point))
        return self.adaptation.scaled_like(Node(system, x, stored_tangent(self.equations.base, point)), point)

    def distance(self, first: Node, second: Node) -> float:
        return steady_distance(self.equations.base, first, second)


@dataclass(frozen=True)
class VanishingFrequency:
    """A Hopf curve ends in a Bogdanov-Takens point, beyond which it would be one of neutral saddles."""

    equations: CriticalPoints

    def longest_step(self, node: Node) -> float:
        slope = self.equations.frequency(node.tangent)
        if slope < 0:
            return 0.75 * self.equations.frequency(node.x) / -slope
        return math.inf

    def ending(self, node: Node) -> Ending | None:
        equations = self.equations
        if equations.frequency(node.x) >= VANISHED_FREQUENCY * equations.first_frequency:
            return None
        p = equations.base.parameters(node.x)
        where = ", ".join(f"{name} = {p[name]:.6g}" for name in equations.free)
        return Ending(Stop("bogdanov_takens", f"The frequency vanishes at a Bogdanov-Takens point, {where}."))
