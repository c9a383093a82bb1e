"""The first node of a branch of orbits, from each kind of start."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.choices import starts_with_fourier
from parhopf.continuation.scaling import scaled_for_leaving
from parhopf.continuation.system import Node, System
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values
from parhopf.linear.solvers.krylov import euclidean_norm
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.critical import critical_direction, critical_directions
from parhopf.multipliers.twisted import transferred_mode
from parhopf.orbits.adaptation import converged
from parhopf.orbits.hopf import departure, undamped
from parhopf.orbits.modes import OrbitMode, sign_of
from parhopf.orbits.resampling import needed_conditions
from parhopf.orbits.system import orbit_system
from parhopf.parallel import failing_together, summed
from parhopf.problem.conditions import Conditions
from parhopf.problem.guess import Guess, guessed_field
from parhopf.problem.problem import discrete_of
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.sizing import ZERO
from parhopf.results.orbit import Orbit
from parhopf.results.points import fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.schemes.collocation import Collocation, Gauss, Radau
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.layout import slice_layout
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime, equations_of, spacetime_of
from parhopf.spacetime.family import Family
from parhopf.steady.critical import Critical
from parhopf.steady.normal_form import hopf_expansion, scaled_for_orbits

TIME_TOLERANCE = 1e-4
FIRST_POINTS = 8  # three harmonics
SECANT_REACH = 0.01  # from a pitchfork's tip, relative to the span of the parameter
NONLINEAR_EXPONENT = 3.0  # a change of the Floquet exponent by this much marks a mode's typical amplitude


def default_scheme(equation: ScaledEquation, u: Array, p: Values, laps: int) -> Collocation:
    """For orbits near the field `u`, in the user's units, that last so many periods of a forcing."""
    if equation.problem.ranks.replicated(equation.pencil(equation.from_user(u), p).runs_backward):
        return Gauss(8 * laps, 4)
    return Radau(6 * laps, 5)


def guessed_slices(guess: Guess, scheme: Scheme) -> Array:
    """This rank's, in the user's units."""
    problem = discrete_of(guess.problem)
    phases = scheme.phases[slice_layout(scheme, problem.ranks).own]
    with failing_together(problem.ranks.world):
        slices = [guessed_field(guess, guess.period * phase) for phase in phases]
    if summed(problem.ranks.world, np.count_nonzero(~np.isfinite(slices))):
        raise InputError("The guess holds NaN or infinite values. Check how it is computed.")
    stack = np.reshape(slices, (len(phases), problem.space.unknowns.local_size))
    for u, phase in zip(stack, phases, strict=True):
        instant = problem.definition.at_time(guess.parameters, guess.period * phase)
        u[:] = problem.equation.with_boundary_values(u, instant)
    return stack


@numerical_failures()
def leave_hopf(hopf: SteadyState, modes: Array, family: Family, scheme: Scheme | None) -> Node:
    """Set off along the first of the critical eigenvectors `modes`."""
    if not family.has_phase_condition:
        raise InputError(
            "At a Hopf point a forcing does not yet set the phase. Keep the phase condition with free=, "
            "which names a parameter that adjusts the frequency; or start from a parhopf.Guess."
        )
    name = family.true_parameter
    at_hopf = Conditions(family.equation, hopf.conditions, hopf.without)
    expansion = hopf_expansion(at_hopf, Critical.of(hopf), name, modes)
    if scheme is None:
        targets = () if family.varies_period else family.controls.targets
        first = default_scheme(family.equation, fields_of(hopf).state[0], family.values, family.timing.laps)
        scheme = undamped(first, expansion.form, targets, family.time_tolerance or TIME_TOLERANCE)
        if starts_with_fourier(family.equation.unknowns.size, damps_stiff_modes=isinstance(first, Radau)):
            scheme = Fourier(FIRST_POINTS)
    equation, amplitude = scaled_for_orbits(family.equation, hopf, expansion, family.equation.scales.parameters[name])
    family = replace(family.on(equation), amplitude_scale=amplitude)

    # Which phase conditions the orbits need shows only on a draft of them.
    draft = SpaceTime(family, scheme)
    x, tangent, _ = departure(draft, hopf, expansion)
    conditions = needed_conditions(draft.slices, [x.fields, tangent.fields * family.controls.span / amplitude])
    system = orbit_system(replace(family, conditions=conditions), scheme)
    is_exact = len(modes) == 1 and not (family.timing.free or conditions.symmetries)
    return Node(system, *departure(equations_of(system), hopf, expansion), rough=not is_exact)


@numerical_failures()
def leave_orbit(chosen: OrbitMode, start: Node, family: Family, scheme: Scheme | None) -> Node:
    """Set off along a critical Floquet solution, across the old branch on which `start` lies."""
    event = chosen.event
    old = spacetime_of(start)
    twist = 1.0
    laps = 1
    if event.kind == "period_doubling":
        twist = -1.0
        laps = 2
        scheme = scheme or event.scheme.doubled()
    scheme = scheme or event.scheme
    direction = chosen.among(old, critical_directions(start, twist, event.multiplicity))
    equation = scaled_for_mode(event, old, start.x, direction.fields)
    family = replace(family, amplitude_scale=old.family.amplitude_scale, conditions=old.family.conditions.on(equation))

    draft = SpaceTime(family, scheme)
    mode = equation.carried(direction.fields, old.equation)
    heading = transferred_mode(mode, twist, old.grid, draft.grid, laps).real
    parts = [draft.transferred(start, laps)[0].fields, heading]
    conditions = needed_conditions(draft.slices, [part / (draft.slices.norm(part) or 1.0) for part in parts])
    family = replace(family, conditions=conditions)
    system = orbit_system(family, scheme)

    x, along = equations_of(system).transferred(start, laps)
    tangent = family.joined(heading, old.family.scalars(direction))
    sense = family.controls.direction(start.parameter)
    metric = system.metric
    if event.parameter_name == system.name:
        across = tangent - along * metric.inner(along, tangent) / metric.inner(along, along)
        # If the mode is the old tangent, the old branch is the side branch of a pitchfork.
        if metric.length(across) < 0.1 * metric.length(tangent):
            return Node(system, x, sense * _trunk_tangent(system, x, tangent))
        tangent = across
    tangent = sense * sign_of(old, direction.fields) * metric.normalised(tangent)
    return Node(system, x, tangent, rough=bool(conditions.symmetries) or event.multiplicity > 1)


def _trunk_tangent(system: System, tip: BlockVector, mode: BlockVector) -> BlockVector:
    """Upwards in the parameter, at a pitchfork's tip; from a secant, since the Jacobian is singular there.

    The side branch lies on one side only, so at least one of two nearby solutions is on the trunk.
    """
    upwards = system.upwards
    system.equations.anchor(tip, tip)
    metric = system.metric
    reach = SECANT_REACH * system.controls.span
    secants = []
    for change in reach, -reach:
        with suppress(ConvergenceError):
            secants.append((system.corrector.converge(tip + change * upwards, upwards) - tip) / change)
    secant = min(secants, key=lambda each: abs(metric.inner(each, mode)), default=upwards)
    return metric.normalised(secant - mode * metric.inner(mode, secant) / metric.inner(mode, mode))


def scaled_for_mode(event: Orbit, system: SpaceTime, x: BlockVector, mode: Array) -> ScaledEquation:
    """A mode in components that are zero on the old branch gives them the size at which it becomes nonlinear."""
    equation = system.equation
    components = equation.unknowns.components
    shares = system.slices.component_norms(mode)
    takes_part = shares > 1e-3 * shares.max()
    if np.any(takes_part & (system.slices.component_norms(x.fields) > ZERO)):
        return equation

    norm = partial(euclidean_norm, system.ranks.world)
    step = system.family.joined(mode / float(np.linalg.norm(shares)), {})
    inertia = norm(system.grid.own_weights * (system.mass_at(x, 0.0) @ step.fields))
    rest = system.residual(x)
    for amplitude in 2.0 ** np.arange(-12, 30):
        # The second difference, relative to M v, is about the change of the Floquet exponent.
        bend = system.residual(x + 2 * amplitude * step) - 2 * system.residual(x + amplitude * step) + rest
        if not norm(bend.fields * takes_part[components]) < NONLINEAR_EXPONENT * amplitude * inertia:
            sizes = amplitude * shares / np.linalg.norm(shares) * equation.scales.sizes
            return scaled_for_leaving(equation, event, equation.space.constant_field * sizes[components])
    return equation


@numerical_failures()
def go_on(start: Node, scheme: Scheme | None, at_fold: bool) -> Node:
    """Along the start's own branch, in the direction that the controls ask for."""
    try:
        node = converged(start, scheme, fix_parameter=not at_fold)
        system = node.system
        tangent = system.corrector.tangent(node.x, node.tangent if at_fold else system.upwards)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The first orbit does not converge: {error}. Try a finer scheme, or a start further from a bifurcation."
        ) from None
    node.tangent = system.controls.direction(node.parameter) * tangent
    return node


@numerical_failures()
def fold_tangent(start: Node) -> BlockVector:
    """At a fold in one parameter, the branch in any other turns too: along the critical Floquet solution."""
    direction = critical_direction(start)
    return sign_of(spacetime_of(start), direction.fields) * start.system.metric.normalised(direction)
