"""The public functions that follow steady states and their bifurcations."""

from __future__ import annotations

from collections.abc import Mapping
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
from parhopf.problem.parameters import check_name, with_defaults
from parhopf.problem.problem import Problem, check_problem
from parhopf.simulation.trajectory import Trajectory
from parhopf.steady.critical import Critical, CriticalSystem
from parhopf.steady.state import SteadyState
from parhopf.steady.switching import crossing_tangents, pitchfork_scale
from parhopf.steady.system import SteadySystem
from parhopf.storage.folder import folder_for


def continue_steady(
    problem: Problem,
    guess: fd.Function | SteadyState | Trajectory,
    name: str,
    *,
    bounds: tuple[float, float],
    **options: Unpack[Options],
) -> Branch[SteadyState]:
    """Follow steady states in a parameter, with their index, Hopf points, folds and branch points.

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
    store = folder_for(controls, problem, name, source or u, task="steady")
    if isinstance(guess, SteadyState) and guess.kind and guess.problem is problem:
        start = _start_at_event(SteadySystem(problem, values, name, controls, _field_scale(guess)), guess)
    else:
        start = _start_from_guess(problem, values, name, controls, u)
    start.tangent *= controls.direction(values[name])
    return follow(start, store, bifurcating=False)


def switch_branch(
    event: SteadyState, *, bounds: tuple[float, float], name: str | None = None, **options: Unpack[Options]
) -> Branch[SteadyState]:
    """Follow the other branch of steady states through a branch point.

    The sign of `step` picks its half: a positive one goes upwards in the parameter or, at a
    pitchfork, along ``event.eigenvectors[0]``. `name` is the event's parameter by default.
    """
    if not (isinstance(event, SteadyState) and event.kind == "branch"):
        raise InputError(
            f"switch_branch needs one of steady.events('branch'), not {event!r}. For orbits use continue_orbits."
        )
    name = name or event.parameter_name
    check_name(name, event.parameters)
    controls = Controls.checked(name, event.parameters[name], bounds, options)
    store = folder_for(controls, event.problem, name, event, task="switch")
    system = SteadySystem(event.problem, event.parameters, name, controls, _field_scale(event))
    scale = min(system.field_scale, max(pitchfork_scale(system, event), 1e-3 * system.field_scale))
    system = SteadySystem(event.problem, event.parameters, name, controls, scale, background=event._fields().state[0])
    _, tangent = crossing_tangents(system, event)
    x = np.append(event._fields().state, event.parameters[name])
    return follow(Node(system, x, controls.direction(event.parameters[name]) * tangent), store, bifurcating=True)


def continue_curve(
    event: SteadyState,
    name: str,
    *,
    bounds: tuple[float, float],
    free: str | None = None,
    **options: Unpack[Options],
) -> Branch[SteadyState]:
    """Follow a Hopf point, fold or branch point of steady states in a second parameter.

    Every point of the curve is an event of that kind, from which other branches can start.

    Parameters
    ----------
    name
        The second parameter, to which `bounds`, `targets` and the sign of `step` refer.
    free
        The parameter that adjusts to keep the point critical; by default the one it was found in.
    """
    if not (isinstance(event, SteadyState) and event.kind):
        raise InputError(f"continue_curve needs an event of a steady branch, not {event!r}. See steady.events().")
    if event.multiplicity > 1:
        raise InputError(f"This event has multiplicity {event.multiplicity}; only simple ones can be followed.")
    free = free or event.parameter_name
    for parameter in name, free:
        check_name(parameter, event.parameters)
    if name == free:
        raise InputError(f"A curve needs two parameters, but {name} is also the free one. Name another, or set free=.")
    controls = Controls.checked(name, event.parameters[name], bounds, options)
    store = folder_for(controls, event.problem, name, event, task="curve", free=free)
    scales = _field_scale(event), max(abs(event.parameters[free]), controls.span)
    system = CriticalSystem(event.problem, Critical.of(event), [free, name], controls, scales)
    upwards = system.shape.unit()
    try:
        x = system.corrector.correct(system.start, upwards)
        x[-1] = event.parameters[name]
        tangent = system.corrector.tangent(x, upwards)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The curve cannot start: {error}. The point may be degenerate, or not move with {free}."
        ) from None
    if abs(system.force(tangent)) * controls.span > 1e-5:
        raise InputError(f"This branch point does not persist: changing {name} separates the two branches.")
    return follow(Node(system, x, controls.direction(x[-1]) * tangent), store, bifurcating=False)


def _field_scale(point: Point) -> float:
    return point.norm if point.norm > 1e-6 else 1.0


def settled_state(problem: Problem, values: Mapping[str, float], name: str, controls: Controls, u: Array) -> Point:
    """The steady state near a guess, with its eigenvalues."""
    node = _start_from_guess(problem, values, name, controls, u)
    spectrum_of(node)
    return node.system.point(node)


def _start_from_guess(problem: Problem, values: Mapping[str, float], name: str, controls: Controls, u: Array) -> Node:
    problem._equation.set_parameters(values)
    u = problem._equation.with_boundary_values(u)
    size = problem._equation.norm(u)
    system = SteadySystem(problem, values, name, controls, size if size > 1e-12 else 1.0)
    upwards, value, span, x = system.shape.unit(), values[name], controls.span, np.append(u, values[name])
    try:
        x = system.corrector.converge(x, upwards)
        x[-1] = value
        tangent = system.corrector.tangent(x, upwards)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The guess does not converge to a steady state at {system.name} = {value:.9g}: {error}. "
            "Try a closer guess, or start at parameter values where the solution is known."
        ) from None
    # The solution's size sets the scale of the field; if it starts near zero, its growth does.
    growth = system.equation.norm(tangent[:-1]) * span / abs(tangent[-1])
    scale = max(system.equation.norm(x[:-1]), min(growth, 1.0))
    if scale > 1e-6 * system.field_scale:
        effort = system.corrector.effort
        system = SteadySystem(problem, values, name, controls, scale)
        system.corrector.effort = effort
    return Node(system, x, tangent)


def _start_at_event(system: SteadySystem, event: SteadyState) -> Node:
    assert event.kind is not None
    x = np.append(event._fields().state, event.parameters[system.name])
    if event.multiplicity > 1 and event.parameter_name == system.name:
        tangent = system.stored_tangent(event) * np.sign(event._fields().tangent_scalars[-1])
    elif event.kind == "branch":
        tangent, _ = crossing_tangents(system, event)
    elif event.kind == "fold":
        tangent = np.append(event._fields().modes[0].real, 0.0)
    else:
        tangent = system.corrector.tangent(x, system.shape.unit())
    if not system.controls.stability and event.kind != "fold":  # without eigenvectors it is of no use as an event
        return Node(system, x, tangent)
    return system.marked(Node(system, x, tangent), event.kind, event.frequency or 0.0, event.multiplicity)
