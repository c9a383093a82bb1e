"""One run of the deflated Newton method, for a steady state or for an orbit, and the checks of what it finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.system import Node
from parhopf.deflation.operator import Deflation, Offset, from_orbit, from_rest, from_state
from parhopf.errors import ConvergenceError
from parhopf.forms.parameters import Values
from parhopf.linear.vectors import BlockVector
from parhopf.orbits.adaptation import converged
from parhopf.orbits.resampling import finished, orbit_node, scaled_for_slices
from parhopf.orbits.starts import TIME_TOLERANCE
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.sizing import Sizing
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.schemes.grid import Grid
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import Family, Timing
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.starts import settled_state
from parhopf.steady.states import SteadyStates
from parhopf.steady.system import steady_system

NUDGE = 0.05  # a guess that is nearer to a known solution is moved by this much, relative to the size of the fields


@dataclass(frozen=True)
class Setting:
    """Where solutions are sought.

    Attributes
    ----------
    values, first_values
        The parameters of the search; and the same with the guess's own for those that a side condition frees.
    name
        The parameter along which the tangents point.
    """

    problem: DiscreteProblem
    values: Values
    first_values: Values
    name: str
    controls: Controls

    def conditions(self, u: Array, known: Sequence[Point]) -> Conditions:
        """On the equation scaled for the largest among a guess and the known solutions."""
        norms = [fields.component_norms(fields.state) for fields in map(fields_of, known)]
        measured = np.max([self.problem.space.component_norms(u), *norms], axis=0)
        sizing = Sizing(self.problem, u, self.first_values, {self.name: self.controls.span})
        return Conditions.chosen(sizing.fitted(measured, reached=({},)), self.controls.without, None)

    def values_under(self, conditions: Conditions, reached: Values) -> Values:
        """A speed that no phase condition fixes is arbitrary, and would turn real eigenvalues into complex ones."""
        return {**self.values, **{name: reached[name] for name in conditions.freed}}


@dataclass(frozen=True)
class StateGuess:
    """A field in the user's units."""

    setting: Setting
    u: Array

    def solution(self, known: Sequence[Point], sense: float) -> Point:
        setting = self.setting
        known = [point for point in known if not isinstance(point, Orbit)]
        conditions = setting.conditions(self.u, known)
        equation = conditions.equation
        poles = [equation.from_user(fields_of(point).state[0]) for point in known]
        u = equation.with_boundary_values(equation.from_user(self.u), setting.first_values)
        if equation.problem.ranks.replicated(any(equation.norm(u - pole) < NUDGE for pole in poles)):
            u = u + NUDGE * _smooth_field(equation)

        extended = ExtendedEquation(conditions.broken_by_fields(u), u)
        states = SteadyStates.in_parameter(extended, setting.first_values, setting.name, setting.controls)
        system = steady_system(states)
        start = Node(system, states.joined(u, setting.first_values), system.upwards)
        x = _deflated(start, list(map(from_state, poles)), sense)
        values = setting.values_under(conditions.broken_by_fields(x.fields), states.parameters(x))
        return settled_state(conditions, equation.to_user(x.fields), values, setting.name, setting.controls)


@dataclass(frozen=True)
class OrbitGuess:
    """This rank's slices in the user's units."""

    setting: Setting
    scheme: Scheme
    slices: Array
    period: float

    def solution(self, known: Sequence[Point], sense: float) -> Point:
        orbits = [point for point in known if isinstance(point, Orbit)]
        start = orbit_node(self._family(), self.scheme, self.slices)
        system = spacetime_of(start)
        offsets = [from_orbit(system.slices, pole) for orbit in orbits for pole in _poles(start, orbit)]
        metric = start.system.metric
        if any(metric.length(offset(start.x)) < NUDGE * metric.span for offset in offsets):
            nudge = NUDGE * metric.field_scale * _smooth_field(system.equation)
            waves = np.cos(2 * np.pi * system.grid.own_phases)
            start.x = BlockVector(start.x.fields + (1 + waves) * nudge, start.x.border)
        if system.family.has_phase_condition:
            offsets.append(from_rest(system.slices))
        start.x = _deflated(start, offsets, sense)
        # Many laps show only once the time mesh resolves them.
        resolved = converged(self._at_rest(_in_one_lap(start)), None, fix_parameter=True)
        return finished(_in_one_lap(resolved), None)

    def _at_rest(self, node: Node) -> Node:
        """Without the speeds of the symmetries that the solution has turned out not to need."""
        system = spacetime_of(node)
        values = self.setting.values_under(system.family.conditions, system.family.values)
        if values == system.family.values:
            return node
        return orbit_node(replace(system.family, values=values), system.scheme, system.equation.to_user(node.x.fields))

    def _family(self) -> Family:
        setting = self.setting
        at_start = Grid(self.scheme, setting.problem.ranks).at_start(self.slices)
        timing = Timing.checked(setting.problem, setting.first_values, setting.name, self.period, None, None)
        conditions = setting.conditions(at_start, ())
        family = Family(
            conditions, setting.first_values, setting.name, setting.controls, 1.0, self.period, TIME_TOLERANCE, timing
        )
        return scaled_for_slices(replace(family, has_own_scheme=True), self.scheme, self.slices)


def _deflated(start: Node, offsets: Sequence[Offset], sense: float) -> BlockVector:
    system = start.system
    if not offsets:
        return system.corrector.converge(start.x, system.upwards).with_scalar(-1, start.parameter)
    deflation = Deflation(system.metric, start.x, offsets, sense)
    x = system.corrector.steered(start.x, system.upwards, deflation.step_factor)
    return x.with_scalar(-1, start.parameter)


def _smooth_field(equation: ScaledEquation) -> Array:
    """Without symmetry, and zero on the Dirichlet boundary."""
    return equation.probe(1) * ~equation.unknowns.fixed


def _poles(node: Node, orbit: Orbit) -> list[BlockVector]:
    """A known orbit as states of a node's system: once, and in as many laps as come near the node's period."""
    system = spacetime_of(node)
    fields = fields_of(orbit)
    ratio = system.family.period(node.x) / orbit.period
    counts = {1, max(round(ratio), 1)}
    if not system.family.has_phase_condition:
        counts = {count for count in counts if abs(count - ratio) < 0.1}
    poles = []
    for laps in sorted(counts):
        slices = Grid(orbit.scheme, system.ranks).transfer(system.grid, laps)(fields.state)
        poles.append(system.family.state(system.equation.from_user(slices), orbit.parameters, laps * orbit.period))
    return poles


def _in_one_lap(node: Node) -> Node:
    """The solution with its least period, and with the scales and the conditions that it needs itself."""
    system = spacetime_of(node)
    family = system.family
    scheme = system.scheme
    stack = node.x.fields
    amplitude = system.slices.amplitude(stack)
    if family.has_phase_condition and not amplitude > 1e-6 * system.metric.field_scale:
        raise ConvergenceError("Newton's method fell onto a steady state")

    def repeats(laps: int) -> bool:
        later = system.grid.mapping(scheme.interpolation(scheme.phases + 1 / laps))(stack)
        is_possible = family.has_phase_condition or family.timing.laps % laps == 0
        return is_possible and system.slices.norm(later - stack) <= 0.02 * amplitude

    laps = next(filter(repeats, range(scheme.slices // 3, 1, -1)), 1)
    slices = system.equation.to_user(system.grid.mapping(scheme.interpolation(scheme.phases / laps))(stack))
    timing = replace(family.timing, laps=max(family.timing.laps // laps, 1))
    family = replace(family, values=family.parameters(node.x), first_period=family.period(node.x) / laps, timing=timing)
    return orbit_node(scaled_for_slices(family, scheme, slices), scheme, slices)
