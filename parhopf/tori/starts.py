"""The first node of a branch of tori.

At a torus point, the critical Floquet solution is exp(2 π i ρ t / T) w(t / T), with a periodic w. The tori leave along
Re(exp(2 π i θ₂) w(θ₁)). A whole number may be added to ρ, which shifts the harmonics of w. It is chosen so that their
strongest is the constant one: then the second frequency is the one that shows in the solution's spectrum.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, fields, replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.multipliers.critical import iterated_modes
from parhopf.multipliers.stability import stability_of
from parhopf.multipliers.twin import twin_scheme
from parhopf.multipliers.twisted import envelope
from parhopf.orbits.adaptation import converged
from parhopf.orbits.modes import LEAST_OVERLAP
from parhopf.orbits.resampling import needed_conditions, node_of, standalone
from parhopf.orbits.starts import FIRST_POINTS, TIME_TOLERANCE, scaled_for_mode
from parhopf.orbits.time_mesh import MOST_POINTS
from parhopf.results.orbit import Orbit
from parhopf.results.points import fields_of
from parhopf.results.torus import Torus
from parhopf.schemes.collocation import Radau
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.grid import Grid
from parhopf.schemes.layout import Layout
from parhopf.schemes.torus import TorusScheme
from parhopf.schemes.torus_grid import TorusGrid
from parhopf.spacetime.equations import SpaceTime, spacetime_of
from parhopf.spacetime.family import Family
from parhopf.spacetime.slices import Slices
from parhopf.steady.modes import Mode
from parhopf.tori.equations import ROTATION, TorusFamily
from parhopf.tori.system import torus_system

Schemes = tuple[Fourier | Radau, Fourier]


@dataclass(frozen=True)
class Modulation:
    """ρ, and this rank's slices of w on a grid, in the user's units."""

    rotation: float
    grid: Grid
    slices: Array

    @classmethod
    @numerical_failures()
    def at(cls, event: Orbit, mode: Mode | None) -> Modulation:
        upper = event.multipliers[event.multipliers.imag > 0]
        critical = complex(upper[np.argmin(abs(np.log(abs(upper))))])
        node = standalone(event)
        judge, x = stability_of(node).judged(node)
        grid = judge.grid
        solutions = iterated_modes(judge, x, critical, event.multiplicity)
        periodic = _chosen(judge, np.array(solutions) / envelope(grid, critical), mode)
        harmonic = _strongest_harmonic(judge, periodic)
        rotation = cmath.phase(critical) / (2 * math.pi) + harmonic
        slices = judge.equation.to_user(periodic * np.exp(-2j * math.pi * harmonic * grid.own_phases))
        if rotation < 0:
            return cls(-rotation, grid, slices.conj())
        return cls(rotation, grid, slices)

    def on(self, grid: Grid) -> Array:
        return self.grid.transfer(grid)(self.slices)


def _chosen(system: SpaceTime, modes: Array, mode: Mode | None) -> Array:
    """The combination that is nearest to a shape at time 0."""
    if mode is None:
        return modes[0]
    equation = system.equation
    parts = mode if isinstance(mode, tuple | list) else [mode]
    fields = [equation.from_user(equation.space.field_of(part, "mode")) for part in parts]
    shape = np.array([1, 1j])[: len(fields)] @ fields
    starts = [system.grid.at_start(each) for each in modes]
    gram = np.array([[equation.inner(a, b) for b in starts] for a in starts])
    coefficients = np.linalg.solve(gram, [equation.inner(start, shape) for start in starts])
    if not equation.norm(coefficients @ starts) > LEAST_OVERLAP * equation.norm(shape):
        raise InputError("The shape in mode has no part in the critical Floquet solutions. See floquet_modes.")
    return np.tensordot(coefficients, modes, 1)


def _strongest_harmonic(system: SpaceTime, periodic: Array) -> int:
    scheme = system.scheme
    harmonics = sorted(range(-(scheme.slices // 4), scheme.slices // 4 + 1), key=abs)
    sizes = []
    for harmonic in harmonics:
        weights = scheme.weights * np.exp(-2j * math.pi * harmonic * scheme.phases)
        sizes.append(system.equation.norm(system.grid.layout.combined(weights, periodic)))
    # Among equal ones, rounding must not decide.
    strongest = next(harmonic for harmonic, size in zip(harmonics, sizes, strict=True) if size > 0.99 * max(sizes))
    return system.ranks.world.bcast(strongest)


@numerical_failures()
def leave_torus_point(event: Orbit, modulation: Modulation, family: Family, schemes: Schemes | None) -> Node:
    """`family` is that of the event's orbits, with the settings of the new branch."""
    parent = node_of(event, family)
    old = spacetime_of(parent)
    mode = old.equation.from_user(modulation.on(old.grid))
    equation = scaled_for_mode(event, old, parent.x, mode.real + mode.imag)
    family = old.family.on(equation)

    def sampled(grid: Grid) -> tuple[Array, Array]:
        orbit = equation.carried(old.grid.transfer(grid)(parent.x.fields), old.equation)
        return orbit, equation.from_user(modulation.on(grid))

    if schemes is None:
        schemes = (_first_scheme(event, Slices(family, old.grid), *sampled(old.grid)), Fourier(FIRST_POINTS))
    grid = TorusGrid(TorusScheme(*schemes, modulation.rotation), family.problem.ranks)
    orbit, mode = sampled(grid.first)
    state = np.repeat(orbit, grid.scheme.second.points, axis=0)
    heading = (mode[:, None] * np.exp(2j * math.pi * grid.scheme.second.phases)[:, None]).real.reshape(state.shape)

    family = _torus_family(family, grid, [state, heading])
    system = torus_system(family, grid.scheme)
    x = family.state(state, {**event.parameters, ROTATION: modulation.rotation}, event.period)
    tangent = system.metric.normalised(family.joined(heading, {}))
    return Node(system, x, tangent, rough=event.multiplicity > 1 or bool(family.conditions.symmetries))


def _first_scheme(event: Orbit, slices: Slices, orbit: Array, mode: Array) -> Fourier | Radau:
    """The fewest Fourier points that resolve an orbit and its mode; or for a sharp one, intervals like its own."""
    grid = slices.grid
    oscillation = slices.oscillation(orbit)
    parts = [
        oscillation / max(slices.norm(oscillation), 1e-3 * slices.family.amplitude_scale),
        mode / slices.norm(mode),
    ]
    for points in range(FIRST_POINTS, MOST_POINTS + 1, 4):
        scheme = Fourier(points)
        matrix = scheme.error_matrix() @ grid.scheme.interpolation(scheme.phases)
        layout = Layout(grid.ranks.time, len(matrix))
        tails = [grid.mapping(matrix, layout)(part) for part in parts]
        error = max(slices.row_norms(each, layout).max() for tail in tails for each in (tail.real, tail.imag))
        if error < (slices.family.time_tolerance or TIME_TOLERANCE):
            return scheme
    return twin_scheme(Radau, event.scheme)


def _torus_family(family: Family, grid: TorusGrid, parts: list[Array]) -> TorusFamily:
    """With the phase conditions that a torus made of these parts needs."""
    slices = Slices(family, grid)
    parts = [part / (slices.norm(part) or 1.0) for part in parts]
    needed = needed_conditions(slices, parts)
    moving = family.conditions.broken_by(parts, [], slices.product).symmetries
    settings = {each.name: getattr(family, each.name) for each in fields(Family) if each.name != "further"}
    settings["conditions"] = needed
    return TorusFamily(**settings, first_rotation=grid.scheme.rotation, can_lock=len(moving) <= len(needed.symmetries))


def torus_node(family: Family, scheme: TorusScheme, slices: Array) -> Node:
    """As `orbit_node`."""
    grid = TorusGrid(scheme, family.problem.ranks)
    slices = family.equation.from_user(slices)
    modulation = grid.modulation(slices)
    family = replace(family, amplitude_scale=Slices(family, grid).amplitude(slices))
    family = _torus_family(family, grid, [slices - modulation, modulation])
    system = torus_system(family, scheme)
    x = family.state(slices, {**family.values, ROTATION: scheme.rotation}, family.first_period)
    system.equations.anchor(x, x)
    return Node(system, x, system.upwards)


@numerical_failures()
def go_on_from(torus: Torus, family: Family, schemes: Schemes | None) -> Node:
    """Along the torus's own branch, in the direction that the controls ask for."""
    node = torus_node(family, torus.scheme, fields_of(torus).state)
    scheme = None if schemes is None else TorusScheme(*schemes, torus.rotation_number)
    at_fold = torus.kind == "fold" and family.name == torus.parameter_name
    if at_fold:
        node.tangent = node.system.points.node(torus, node.system).tangent
    try:
        node = converged(node, scheme, fix_parameter=not at_fold)
        tangent = node.system.corrector.tangent(node.x, node.tangent)
    except ConvergenceError as error:
        raise ConvergenceError(f"The first torus does not converge: {error}. Try one that is no event.") from None
    node.tangent = family.controls.direction(node.parameter) * tangent
    return node
