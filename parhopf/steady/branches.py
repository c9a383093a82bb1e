"""The public functions that follow steady states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.branch import Branch
from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Point
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError, InputError
from parhopf.problem.conditions import Conditions
from parhopf.problem.parameters import check_name, with_defaults
from parhopf.problem.problem import Problem, check_problem
from parhopf.simulation.trajectory import Trajectory
from parhopf.steady.equation import SteadyEquation
from parhopf.steady.modes import Mode, chosen_modes
from parhopf.steady.state import SteadyState
from parhopf.steady.switching import Crossing
from parhopf.steady.system import SteadySystem
from parhopf.storage.folder import folder_for
from parhopf.storage.identity import mode_signature


def continue_steady(
    problem: Problem,
    guess: fd.Function | SteadyState | Trajectory,
    name: str,
    *,
    bounds: tuple[float, float],
    **options: Unpack[Options],
) -> Branch[SteadyState]:
    """Follow steady states in a parameter, with their index, Hopf points, folds and branch points.

    If the problem names symmetries, these include travelling and rotating waves, which are steady in their frame.

    Parameters
    ----------
    guess
        A Function near a steady state at the problem's parameters. Or, with its own parameters,
        a point of any steady branch or curve of this problem, or a trajectory that has come to rest.
    name
        The parameter to vary.
    bounds
        The branch ends where the parameter leaves (low, high).
    options
        See `Options`. The parameter first increases, unless `step` is negative.
    """
    check_problem(problem)
    check_name(name, problem.parameters)
    source = guess if isinstance(guess, SteadyState | Trajectory) else None
    values = with_defaults(source.parameters if source else {}, **problem.parameters)
    controls = Controls.checked(name, values[name], bounds, options)
    u = problem._values_of(source.state if source else guess, "guess")
    conditions = Conditions.chosen(problem, controls.without, source)
    with folder_for(controls, conditions, name, source or u, task="steady") as store:
        if (
            isinstance(guess, SteadyState)
            and guess.kind
            and guess.problem is problem
            and guess.without == conditions.without
        ):
            start = _start_at_event(system_at(guess, name, controls), guess)
        else:
            start = _start_from_guess(conditions, values, name, controls, u)
        start.tangent *= controls.direction(values[name])
        return follow(start, store, bifurcating=False)


def switch_branch(
    event: SteadyState,
    *,
    bounds: tuple[float, float],
    name: str | None = None,
    mode: Mode | None = None,
    **options: Unpack[Options],
) -> Branch[SteadyState]:
    """Follow the other branch of steady states through a branch point.

    The sign of `step` picks its half: a positive one goes upwards in the parameter or, at a
    pitchfork, along ``event.eigenvectors[0]`` or `mode`.

    Parameters
    ----------
    name
        The parameter to vary; by default the one in which the event was found.
    mode
        At a multiple point, the direction in which to leave: real coefficients of ``event.eigenvectors``,
        or a UFL shape to project onto them. A double point that a named symmetry causes needs none.
    """
    if not (isinstance(event, SteadyState) and event.kind == "branch"):
        raise InputError(
            f"switch_branch needs one of steady.events('branch'), not {event!r}. For orbits use continue_orbits."
        )
    name = name or event.parameter_name
    check_name(name, event.parameters)
    controls = Controls.checked(name, event.parameters[name], bounds, options)
    conditions, modes = Conditions.chosen(event.problem, controls.without, event), chosen_modes(event, mode).real
    with folder_for(controls, conditions, name, event, task="switch", **mode_signature(event, modes, mode)) as store:
        old, u = system_at(event, name, controls), event._fields().state[0]
        crossing = Crossing(old, event, modes)
        scale = crossing.pitchfork_scale()
        if event.norm > 1e-6 or not 1e-9 < scale < 1e9:  # the state's own size is a better measure
            scale = min(old.field_scale, max(scale, 1e-3 * old.field_scale))
        _, heading = crossing.tangents()
        changes = old.equation.freed_values(heading[:-1]) | {name: heading[-1]}
        conditions = conditions.broken_by_fields(
            u / old.field_scale, old.plain(heading) * controls.span / old.field_scale
        )
        system = SteadySystem(SteadyEquation(conditions, u), event.parameters, name, controls, scale, background=u)
        tangent = controls.direction(event.parameters[name]) * system.joined(old.plain(heading), changes)
        start = Node(system, system.joined(u, event.parameters), tangent / system.length(tangent), rough=len(modes) > 1)
        return follow(start, store, bifurcating=True)


def field_scale_of(point: Point) -> float:
    return point.norm if point.norm > 1e-6 else 1.0


def equation_at(point: Point) -> SteadyEquation:
    """The equation that a steady state solves, with its phase conditions anchored there."""
    return SteadyEquation(Conditions(point.problem, point.conditions, point.without), point._fields().state[0])


def system_at(point: Point, name: str, controls: Controls) -> SteadySystem:
    return SteadySystem(equation_at(point), point.parameters, name, controls, field_scale_of(point))


def settled_state(
    conditions: Conditions, values: Mapping[str, float], name: str, controls: Controls, u: Array
) -> Point:
    """The steady state near a guess, with its eigenvalues."""
    node = _start_from_guess(conditions, values, name, controls, u)
    spectrum_of(node)
    return node.system.point(node)


def _start_from_guess(
    conditions: Conditions, values: Mapping[str, float], name: str, controls: Controls, u: Array
) -> Node:
    equation = conditions.problem._equation
    equation.set_parameters(values)
    u = equation.with_boundary_values(u)
    size = equation.norm(u)
    size, value, span = size if size > 1e-12 else 1.0, values[name], controls.span
    try:
        system, x = _settled(conditions, values, name, controls, u, size)
        tangent = system.corrector.tangent(x, system.shape.unit())
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The guess does not converge to a steady state at {name} = {value:.9g}: {error}. "
            "Try a closer guess, or start at parameter values where the solution is known."
        ) from None
    # The solution's size sets the scale of the field; if it starts near zero, its growth does.
    growth = system.equation.norm(tangent) * span / abs(tangent[-1])
    scale = max(system.equation.norm(x), min(growth, 1.0))
    if scale > 1e-6 * system.field_scale:
        effort = system.corrector.effort
        system = SteadySystem(system.equation, system.parameters(x), name, controls, scale)
        system.corrector.effort = effort
    return Node(system, x, tangent)


def _settled(
    conditions: Conditions, values: Mapping[str, float], name: str, controls: Controls, u: Array, size: float
) -> tuple[SteadySystem, Array]:
    """Newton's method, with the phase conditions that the guess needs, and then with those that the solution does."""
    needed = conditions.broken_by_fields(u / size)
    for _ in range(3):
        system = SteadySystem(SteadyEquation(needed, u), values, name, controls, size)
        try:
            x = system.corrector.converge(system.joined(u, values), system.shape.unit())
        except ConvergenceError:
            if not needed.symmetries:
                raise
            needed = replace(needed, names=tuple(needed.constraints))  # it may be heading for an invariant state
            continue
        x[-1], u = values[name], system.plain(x)
        found = conditions.broken_by_fields(u / size)
        if found == needed:
            return system, x
        needed, values = found, {**values, **{name: system.parameters(x)[name] for name in found.freed}}
    raise ConvergenceError("it is unclear which symmetries the solution has")


def _start_at_event(system: SteadySystem, event: SteadyState) -> Node:
    assert event.kind is not None
    fields = event._fields()
    x = system.joined(fields.state[0], event.parameters)
    on_this_branch = event.parameter_name == system.name and event.free == tuple(system.shown)
    if (event.multiplicity > 1 or system.steered) and on_this_branch:
        tangent = system.stored_tangent(event) * np.sign(fields.tangent_scalars[-1])
    elif event.kind == "branch":
        tangent, _ = Crossing(system, event, fields.modes).tangents()
    elif event.kind == "fold" and not system.steered:
        tangent = np.append(system.equation.completed(system.pencil(x), fields.modes[0].real), 0.0)
    else:
        tangent = system.corrector.tangent(x, system.shape.unit())
    if not system.controls.stability and event.kind != "fold":  # without eigenvectors it is of no use as an event
        return Node(system, x, tangent)
    return system.marked(Node(system, x, tangent), event.kind, event.frequency or 0.0, event.multiplicity)
