"""A branch of steady states in one parameter, and the parts that curves share with it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.newton.linear_step import Effort
from parhopf.continuation.scaling import scaled_at
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Ending, Node, System, expected_change, spectrum_of
from parhopf.errors import ConvergenceError
from parhopf.linear.carried.eigenvalues import CarriedEigenvalues, Neighbours
from parhopf.linear.solvers.shifted import shifted_inverse
from parhopf.linear.vectors import BlockVector
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.sizing import renewed_equation
from parhopf.results.branch import Stop
from parhopf.results.measures import Measures, measures_in
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.steady.critical import Critical, located
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.points import (
    steady_distance,
    steady_numbers,
    steady_state,
    stored_state,
    stored_tangent,
    user_modes,
)
from parhopf.steady.spectra import steady_spectrum
from parhopf.steady.states import SteadyStates, states_of

AT_HOPF = 0.01  # the amplitude at which a shrinking wave ends, relative to the branch's scale
CHEAP_SPECTRUM = 100  # unknowns up to which a spectrum costs no more than a step
MODEST_SPECTRUM = 400  # and a few steps

# The system that takes over from that of a node, for another scaling of its equation.
SteadyRebuild = Callable[[Node, ExtendedEquation], System]


def steady_system(states: SteadyStates, effort: Effort | None = None) -> System:
    adaptation = SteadyAdaptation(_rebuilt)
    return System(
        name=states.name,
        shown=states.equation.freed,
        controls=states.controls,
        ranks=states.ranks,
        equations=states,
        corrector=Corrector(states, states.controls.tolerance, effort),
        spectra=SteadySpectra(states),
        points=SteadyPoints(states, adaptation),
        adaptation=adaptation,
        limits=[ShrinkingWaves(states)],
        locator=SteadyLocator(states),
        steered=bool(states.conditions.steering),
    )


def _rebuilt(node: Node, equation: ExtendedEquation) -> System:
    old = states_of(node)
    background = equation.scaled.carried(old.background + np.zeros_like(node.x.fields), old.scaled)
    states = SteadyStates.in_parameter(equation, old.values, old.name, old.controls, old.least_scale, background)
    return steady_system(states, node.system.corrector.effort)


@dataclass(frozen=True)
class SteadySpectra:
    states: SteadyStates

    @property
    def is_exact(self) -> bool:
        return True

    @property
    def widest_gap(self) -> float:
        size = self.states.unknowns.size
        if size.free <= CHEAP_SPECTRUM:
            return 1 / 32
        if size.free <= MODEST_SPECTRUM:
            return 1 / 16
        return math.inf

    def of(self, node: Node) -> Spectrum:
        states = self.states
        neighbours = None
        if (vicinity := node.vicinity) is not None:
            assert vicinity.first.basis is not None and vicinity.second.basis is not None
            neighbours = Neighbours(vicinity.first.basis, vicinity.second.basis, vicinity.share, vicinity.is_searched)
        carried = partial(self._carried.of, neighbours=neighbours)
        pencil = states.pencil(node.x)
        parameters = states.parameters(node.x)
        return steady_spectrum(states.conditions, pencil, node.x.fields, parameters, carried, neighbours is not None)

    @cached_property
    def _carried(self) -> CarriedEigenvalues:
        return CarriedEigenvalues(self.states.conditions.problem.spread)

    def exponent_time(self, node: Node) -> float:
        return 1.0


@dataclass(frozen=True)
class SteadyAdaptation:
    """Only the scaling changes along a steady branch."""

    rebuild: SteadyRebuild

    def rescaled(self, node: Node) -> Node | None:
        states = states_of(node)
        scaled = states.scaled
        u = node.x.fields
        expected = expected_change(node) * scaled.component_norms(node.tangent.fields)
        renewed = renewed_equation(scaled, u, states.parameters(node.x), scaled.component_norms(u), expected)
        if renewed is None:
            return None
        return self.on_equation(node, renewed)

    def refitted(self, start: Node, end: Node, may_coarsen: bool) -> None:
        return None

    def on_equation(self, node: Node, scaled: ScaledEquation) -> Node:
        """The same solution in another scaling, without its spectrum."""
        old = states_of(node)
        u = scaled.carried(node.x.fields, old.scaled)
        return self.brought(node, self.rebuild(node, ExtendedEquation(old.conditions.on(scaled), u)))

    def brought(self, node: Node, system: System) -> Node:
        old = states_of(node)
        new = system.equations.base
        assert isinstance(new, SteadyStates)
        return Node(system, new.carried(node.x, old), new.metric.normalised(new.carried(node.tangent, old)))

    def scaled_like(self, node: Node, point: Point) -> Node:
        """The node in the scaling that a point was found with."""
        if fields_of(point).are_scaled_by(states_of(node).scaled.scales):
            return node
        return self.on_equation(node, scaled_at(point))


def in_scaling(node: Node, scaled: ScaledEquation) -> Node:
    """A node of a branch in one parameter, in another scaling."""
    return SteadyAdaptation(_rebuilt).on_equation(node, scaled)


@dataclass(frozen=True)
class SteadyPoints:
    states: SteadyStates
    adaptation: SteadyAdaptation

    def point(self, node: Node) -> SteadyState:
        return steady_state(node, *critical_modes(node))

    def measures(self, x: BlockVector) -> Measures:
        return measures_in(steady_numbers(self.states, x))

    def node(self, point: Point, system: System) -> Node:
        node = Node(system, stored_state(self.states, point), stored_tangent(self.states, point))
        return self.adaptation.scaled_like(node, point)

    def distance(self, first: Node, second: Node) -> float:
        return steady_distance(self.states, first, second)


@dataclass(frozen=True)
class SteadyLocator:
    states: SteadyStates

    def pinpoint(self, event: Node) -> Node | None:
        states = self.states
        scaled = states.scaled
        modes, frequency = critical_modes(event)
        if len(modes) != 1 or event.kind is None or (event.system.steered and event.kind != "hopf"):
            return None
        u = scaled.to_user(event.x.fields)
        guess = Critical(event.kind, u, states.parameters(event.x), frequency or 0.0, user_modes(scaled, modes)[0])
        try:
            exact = located(states.equation, guess, states.name, states.controls, states.metric.field_scale)
        except ConvergenceError:
            return None
        return Node(event.system, states.joined(scaled.from_user(exact.state), exact.parameters), event.tangent)

    def moves_along_mode(self, event: Node) -> bool:
        scaled = self.states.scaled
        modes, _ = critical_modes(event)
        tangent = event.tangent.fields
        overlap = abs(scaled.inner(modes[0], tangent))
        return event.system.agreed(overlap > 0.9 * scaled.norm(modes[0]) * scaled.norm(tangent))

    def inertia(self, node: Node, change: Array) -> Array:
        return self.states.pencil(node.x).pencil.mass @ change

    def unsteered(self, node: Node) -> Node:
        old = self.states
        p = old.parameters(node.x)
        equation = ExtendedEquation(old.conditions.unsteered(), node.x.fields)
        new = SteadyStates.in_parameter(equation, p, old.name, old.controls, old.metric.field_scale)
        return Node(steady_system(new), new.joined(node.x.fields, p), new.joined(node.tangent.fields, {old.name: 1e-3}))

    def depends_on_mesh(self, node: Node) -> bool:
        return False


@dataclass(frozen=True)
class ShrinkingWaves:
    """Waves end in a Hopf point. Beyond amplitude zero the same ones would come again, half a wavelength on."""

    states: SteadyStates

    def longest_step(self, node: Node) -> float:
        size, slope = self._size_and_slope(node)
        if slope < 0:
            return 0.7 * size / -slope
        return math.inf

    def ending(self, node: Node) -> Ending | None:
        size, slope = self._size_and_slope(node)
        if slope < 0 and size < AT_HOPF * self.states.least_scale:
            where = f"{self.states.name} = {node.parameter:.6g}"
            return Ending(Stop("hopf", f"The waves shrink into a Hopf point near {where}."))
        return None

    def _size_and_slope(self, node: Node) -> tuple[float, float]:
        """Of the part of the state that a moving frame carries along; zeros if the frame is at rest."""
        scaled = self.states.scaled
        moving = self.states.conditions.moving(self.states.parameters(node.x))
        if not moving or node.rough:
            return 0.0, 0.0
        generator = scaled.generators[moving[0]]
        radius = generator.period / (2 * math.pi)
        wave = radius * generator(node.x.fields)
        change = radius * generator(node.tangent.fields)
        size = scaled.norm(wave)
        return node.system.agreed((size, scaled.inner(wave, change).real / size))


def critical_modes(node: Node) -> tuple[Array, float | None]:
    """The fields of the critical eigenvectors, one of each conjugate pair, and the frequency of a Hopf point."""
    if not node.critical:
        # Without a spectrum, a fold's tangent still is its eigenvector.
        count = int(node.kind == "fold")
        return node.tangent.fields[None][:count], None
    spectrum = spectrum_of(node)
    if node.kind != "hopf":
        return spectrum.vectors[list(node.critical)], None
    upper = [ordinal for ordinal in node.critical if spectrum.exponents[ordinal].imag > 0]
    modes = spectrum.vectors[upper]
    frequency = float(spectrum.exponents[upper].imag.mean())
    states = states_of(node)
    if states.conditions.names:
        # Inverse iteration gives back their parts along the symmetries.
        pencil = states.pencil(node.x).pencil
        inverse = shifted_inverse(pencil, (1e-7 + 1j) * frequency, states.prefix + "inner_")
        modes = np.array([inverse(pencil.mass @ mode) for mode in modes])
    return modes, frequency
