"""The first node of a branch of steady states, from each kind of start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.scaling import scaled_for_leaving
from parhopf.continuation.system import Node, analyse, point_of
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values
from parhopf.problem.conditions import Conditions
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.sizing import ZERO, Sizing, misfit
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.points import marked, stored_state, stored_tangent
from parhopf.steady.states import SteadyStates, states_of
from parhopf.steady.switching import BranchPoint
from parhopf.steady.system import in_scaling, steady_system

MISJUDGED = 30.0  # a solution found with sizes that are off by this factor is converged again


def states_at(point: Point, scaled: ScaledEquation, name: str, controls: Controls) -> SteadyStates:
    return SteadyStates.in_parameter(ExtendedEquation.at(point, scaled), point.parameters, name, controls)


@numerical_failures()
def settled_state(conditions: Conditions, u: Array, p: Values, name: str, controls: Controls) -> Point:
    """The steady state near a guess, with its eigenvalues."""
    node = start_from_guess(conditions, u, p, name, controls)
    analyse(node)
    return point_of(node)


@numerical_failures()
def start_from_guess(
    conditions: Conditions, u: Array, p: Values, name: str, controls: Controls, inherits: bool = False
) -> Node:
    """For a guess in the user's units. The solution, and not the guess, decides the scales.

    If the guess `inherits` its scales from an earlier branch, they only grow.
    """
    try:
        for _ in range(6):
            node = _settled(conditions, u, p, name, controls)
            used = conditions.equation
            fitting = _fitting_equation(node, inherits)
            change = misfit(fitting.scales.sizes, used.scales.sizes)
            if change < 1.01:
                return node
            if change < MISJUDGED:
                return in_scaling(node, fitting)
            conditions = conditions.on(fitting)
            u = used.to_user(node.x.fields)
            p = states_of(node).parameters(node.x)
        raise ConvergenceError("the size of the solution does not settle")
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The guess does not converge to a steady state at {name} = {p[name]:.9g}: {error}. "
            "Try a closer guess, or start at parameter values where the solution is known."
        ) from None


def _settled(conditions: Conditions, u: Array, p: Values, name: str, controls: Controls) -> Node:
    """Newton's method, with the phase conditions that the guess needs, and then with those that the solution does."""
    scaled = conditions.equation
    u = scaled.with_boundary_values(scaled.from_user(u), p)
    needed = conditions.broken_by_fields(u)
    given = p
    for _ in range(3):
        states = SteadyStates.in_parameter(ExtendedEquation(needed, u), p, name, controls)
        system = steady_system(states)
        try:
            x = system.corrector.converge(states.joined(u, p), system.upwards).with_scalar(-1, p[name])
        except ConvergenceError:
            if not needed.symmetries:
                raise
            # It may be heading for an invariant state, which has no phase.
            needed = replace(needed, names=tuple(needed.constraints))
            continue
        u = x.fields
        found = conditions.broken_by_fields(u)
        if found == needed:
            return Node(system, x, system.corrector.tangent(x, system.upwards))
        needed = found
        p = {**given, **{freed: states.parameters(x)[freed] for freed in found.freed}}
    raise ConvergenceError("it is unclear which symmetries the solution has")


def _fitting_equation(node: Node, inherits: bool) -> ScaledEquation:
    """Scaled by the solution and by its growth along the branch, which matters where it starts near zero."""
    states = states_of(node)
    scaled = states.scaled
    scales = scaled.scales
    measured = np.maximum(scaled.component_norms(node.x.fields), _linear_growth(node))
    measured[measured < ZERO] = 0.0
    changes: Values = {states.name: states.controls.span}
    if inherits:
        measured = np.maximum(measured, 1.0)
        changes = scales.parameters

    # Newton's error in a freed parameter is no source.
    p = states.parameters(node.x)
    p |= {name: 0.0 for name in states.equation.freed if abs(p[name]) < 1e-9 * scales.parameters[name]}
    sizing = Sizing(scaled.problem, scaled.to_user(node.x.fields), p, changes)
    return sizing.fitted(scales.sizes * measured, scales.sizes, states.controls.reached(states.name, node.parameter))


def _linear_growth(node: Node) -> Array:
    """How far each component moves along the tangent, before the bounds or the nonlinear terms are reached."""
    states = states_of(node)
    controls = states.controls
    dot = states.layout.dot
    change = controls.direction(node.parameter) * controls.span
    step = node.tangent * change / np.float64(node.slope)
    linear = change * states.derivative(node.x, by=[states.name])
    # Where sizes are far too small, the tangent's own error would pose as a nonlinear term.
    missed = linear + states.pencil(node.x).shifted(0.0) @ states.extended(step)
    for share in 0.25 ** np.arange(16):
        remainder = states.residual(node.x + share * step) - share * missed
        if node.system.agreed(dot(remainder, remainder) <= share**2 * dot(linear, linear)):
            return share * states.scaled.component_norms(step.fields)
        if not dot(linear, linear):
            break
    return np.zeros(states.unknowns.component_count)


@numerical_failures()
def start_at_event(states: SteadyStates, event: SteadyState) -> Node:
    """To go on along the event's own branch."""
    assert event.kind is not None
    system = steady_system(states)
    fields = fields_of(event)
    x = stored_state(states, event)
    on_this_branch = event.parameter_name == system.name and event.free == tuple(system.shown)
    if (event.multiplicity > 1 or system.steered) and on_this_branch:
        tangent = stored_tangent(states, event) * np.sign(fields.tangent_scalars[-1])
    elif event.kind == "branch":
        tangent, _ = BranchPoint(states, event, fields.modes).tangents()
    elif event.kind == "fold" and not system.steered:
        mode = states.scaled.from_user(fields.modes[0].real)
        tangent = states.equation.completed(states.pencil(x), mode).appended([0.0])
    else:
        tangent = system.corrector.tangent(x, system.upwards)
    node = Node(system, x, system.metric.normalised(tangent))
    # Without eigenvectors, only a fold is of use as an event.
    if not system.controls.stability and event.kind != "fold":
        return node
    return marked(node, event.kind, event.frequency or 0.0, event.multiplicity)


@numerical_failures()
def leave_branch_point(conditions: Conditions, event: SteadyState, name: str, controls: Controls, modes: Array) -> Node:
    """Set off on the other branch, along the first of the critical eigenvectors `modes`."""
    draft = states_at(event, conditions.equation, name, controls)
    displacement, bend = BranchPoint(draft, event, modes).displacements()
    scaled = scaled_for_leaving(conditions.equation, event, displacement, bend)
    old = states_at(event, scaled, name, controls)
    _, heading = BranchPoint(old, event, modes).tangents()

    u = stored_state(old, event).fields
    conditions = conditions.on(scaled).broken_by_fields(u, heading.fields * controls.span)
    scale = old.layout.agreed(scaled.norm(scaled.from_user(displacement)))
    new = SteadyStates.in_parameter(ExtendedEquation(conditions, u), event.parameters, name, controls, scale, u)
    tangent = controls.direction(event.parameters[name]) * new.carried(heading, old)
    return Node(steady_system(new), stored_state(new, event), new.metric.normalised(tangent), rough=len(modes) > 1)
