"""The public function that starts branches of orbits."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Unpack

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.branch import Branch
from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Point
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError, InputError
from parhopf.orbits.collocation import Gauss, Radau
from parhopf.orbits.critical import critical_mode
from parhopf.orbits.hopf import amplitude_scale, departure, undamped
from parhopf.orbits.orbit import Orbit
from parhopf.orbits.resampling import converged, node_of, orbit_node, system_of
from parhopf.orbits.scheme import Scheme, check_scheme
from parhopf.orbits.spacetime import Family
from parhopf.orbits.system import OrbitSystem
from parhopf.orbits.twisted import exponent_offset, transferred_mode
from parhopf.parallel import summed
from parhopf.problem.parameters import check_name
from parhopf.simulation.recurrence import sampled_period
from parhopf.simulation.trajectory import Trajectory
from parhopf.steady.normal_form import check_simple_hopf, normal_form
from parhopf.steady.state import SteadyState
from parhopf.storage.folder import folder_for
from parhopf.storage.table import describe

TIME_TOLERANCE = 1e-4


def continue_orbits(
    event: SteadyState | Orbit | Trajectory,
    *,
    bounds: tuple[float, float],
    scheme: Scheme | None = None,
    name: str | None = None,
    time_tolerance: float | None = None,
    **options: Unpack[Options],
) -> Branch[Orbit]:
    """Follow periodic orbits, with their multipliers and bifurcations.

    Parameters
    ----------
    event
        A Hopf point, or a period doubling or branch point of orbits: the orbits born there are
        followed. From any other orbit, or a trajectory that has settled on one, that orbit's
        own branch goes on.
    bounds
        The branch ends where the parameter leaves (low, high).
    scheme
        A fixed time scheme. By default parhopf chooses one and adapts its mesh along the branch.
    name
        The parameter to vary; by default the one in which the event was found.
    time_tolerance
        The largest `Orbit.time_error` that adaptation allows (1e-4). Given together with a
        scheme, it makes that scheme adapt too.
    options
        See `Options`. At a branch point, the sign of `step` picks the half of the new branch.
    """
    if not isinstance(event, Point | Trajectory):
        raise InputError(f"continue_orbits needs a point, not {type(event).__name__}. Try steady.events('hopf')[0].")
    if not isinstance(event, Orbit | Trajectory):
        check_simple_hopf(event)
    if scheme is not None:
        check_scheme(scheme)
    if time_tolerance is not None and not (isinstance(time_tolerance, Real) and 1e-12 <= time_tolerance <= 0.1):
        raise InputError(f"time_tolerance must lie between 1e-12 and 0.1, not {time_tolerance!r}.")
    name = name or getattr(event, "parameter_name", None)
    if name is None:
        raise InputError("A trajectory belongs to no branch. Say which parameter to vary, with name=.")
    check_name(name, event.parameters)
    controls = Controls.checked(name, event.parameters[name], bounds, options)
    tolerance = time_tolerance or (TIME_TOLERANCE if scheme is None else None)
    task = {"task": "orbits", "scheme": scheme and describe(scheme), "time_tolerance": tolerance and f"{tolerance:g}"}
    store = folder_for(controls, event.problem, name, event, **task)

    if isinstance(event, SteadyState):
        return follow(_leave_hopf(event, name, controls, scheme, tolerance), store, bifurcating=True)
    if isinstance(event, Trajectory):
        start = orbit_node(event.problem, event.parameters, name, controls, sampled_period(event), tolerance)
        return follow(_go_on(start, scheme, at_fold=False), store, bifurcating=False)
    start = node_of(event, name, controls, tolerance)
    if event.kind in ("branch", "period_doubling"):
        return follow(_leave_orbit(event, start, scheme), store, bifurcating=True)
    if event.kind == "fold" and name != event.parameter_name:
        raise InputError("At a fold, an orbit cannot go on in another parameter. Start from a point beside it.")
    start = _go_on(start, scheme, at_fold=event.kind == "fold")
    if event.kind and controls.stability:
        start = replace(start, kind=event.kind)
        start.critical = start.undecided = spectrum_of(start).nearest_axis(event._critical_count)
    return follow(start, store, bifurcating=False)


def _leave_hopf(
    hopf: SteadyState, name: str, controls: Controls, scheme: Scheme | None, tolerance: float | None
) -> Node:
    form, problem = normal_form(hopf, name), hopf.problem
    if scheme is None:
        backward = problem._equation.pencil(hopf._fields().state[0]).runs_backward
        scheme = undamped(Gauss(8, 4) if backward else Radau(6, 5), form, controls.targets, tolerance or TIME_TOLERANCE)
    scale = problem._ranks.replicated(amplitude_scale(hopf, form, controls.span))
    family = Family(problem, hopf.parameters, name, controls, scale, 2 * math.pi / form.frequency, tolerance)
    system = OrbitSystem(family, scheme)
    return Node(system, *departure(system, hopf, form))


def _leave_orbit(event: Orbit, start: Node, scheme: Scheme | None) -> Node:
    """Set off along the critical Floquet solution, across the old branch."""
    if event.multiplicity > 1:
        raise InputError(
            f"This event has multiplicity {event.multiplicity}, and only simple ones can be switched at. "
            "Break the symmetry that makes it multiple."
        )
    old, twist = system_of(start), 1.0 if event.kind == "branch" else -1.0
    _, mode, period_change = exponent_offset(old, start.x, twist, critical_mode(old, old.stability, start, twist))
    laps = 1 if twist == 1 else 2
    family = replace(old.family, first_period=laps * event.period)
    system = OrbitSystem(family, scheme or (event.scheme if laps == 1 else event.scheme.doubled()))
    x, along = old.transferred(start, system, laps)
    tangent = np.append(transferred_mode(mode, twist, old.grid, system.grid, laps).real, [period_change, 0.0])
    if event.parameter_name == system.name:
        across = tangent - along * system.inner(along, tangent) / system.inner(along, along)
        if system.length(across) < 0.1 * system.length(tangent):  # the old branch is the pitchfork's side branch
            return Node(system, x, old.controls.direction(start.parameter) * system.shape.unit())
        tangent = across
    sign = _sign_of(old, mode) * old.controls.direction(start.parameter)
    return Node(system, x, sign * tangent / system.length(tangent))


def _sign_of(system: OrbitSystem, mode: Array) -> float:
    """A sign that flips with the mode and does not depend on the ranks."""
    weights = system.grid.own_weights[:, 0] * np.exp(-3 * system.scheme.phases[system.grid.layout.own])
    return math.copysign(1.0, summed(system.ranks.world, weights @ mode @ system.equation.probes.functional()))


def _go_on(start: Node, scheme: Scheme | None, at_fold: bool) -> Node:
    try:
        node = converged(start, scheme, fix_parameter=not at_fold)
        system = node.system
        node.tangent = system.corrector.tangent(node.x, node.tangent if at_fold else system.shape.unit())
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The first orbit does not converge: {error}. Try a finer scheme, or a start further from a bifurcation."
        ) from None
    node.tangent *= system.controls.direction(node.parameter)
    return node
