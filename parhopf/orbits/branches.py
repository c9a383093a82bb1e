"""The public function that starts branches of orbits."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Unpack

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.scaling import scaled_at, typical_change
from parhopf.continuation.system import Node, spectrum_of
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import check_name
from parhopf.mesh.fields import to_array
from parhopf.orbits.modes import OrbitMode
from parhopf.orbits.resampling import node_of, orbit_node, scaled_for_slices
from parhopf.orbits.starts import (
    TIME_TOLERANCE,
    default_scheme,
    fold_tangent,
    go_on,
    guessed_slices,
    leave_hopf,
    leave_orbit,
)
from parhopf.problem.conditions import Conditions
from parhopf.problem.guess import Guess, guessed_field
from parhopf.problem.problem import discrete_of
from parhopf.problem.sizing import scaled_near, typical_change_near
from parhopf.progress import reported
from parhopf.results.branch import Branch
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, critical_count
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus
from parhopf.results.trajectory import Trajectory
from parhopf.schemes.scheme import Scheme, check_scheme
from parhopf.simulation.recurrence import SampledPeriod, sampled_period
from parhopf.spacetime.family import PERIOD, Family, Timing
from parhopf.steady.modes import Mode, chosen_modes
from parhopf.steady.normal_form import check_hopf
from parhopf.storage.folder import folder_for
from parhopf.storage.identity import mode_signature
from parhopf.storage.table import describe


@reported
def continue_orbits(
    event: SteadyState | Orbit | Trajectory | Guess,
    *,
    bounds: tuple[float, float],
    scheme: Scheme | None = None,
    name: str | None = None,
    time_tolerance: float | None = None,
    mode: Mode | None = None,
    free: str | None = None,
    period: float | None = None,
    **options: Unpack[Options],
) -> Branch[Orbit]:
    """Follow periodic orbits, with their multipliers and bifurcations.

    Parameters
    ----------
    event
        A Hopf point, or a period doubling or branch point of orbits: the orbits born there are
        followed. From any other orbit, a `Guess`, or a trajectory that has settled on an orbit,
        that orbit's own branch goes on.
    bounds
        The branch ends where the parameter leaves (low, high).
    scheme
        A fixed time scheme. By default parhopf chooses one and adapts its mesh along the branch.
    name
        The parameter to vary, or "period"; by default the one in which the event was found.
    time_tolerance
        The largest `Orbit.time_error` that adaptation allows (1e-4). Given together with a
        scheme, it makes that scheme adapt too.
    mode
        At a multiple Hopf point, the direction in which to leave: "standing", or "travelling" or
        "rotating", for a symmetry that the problem names; complex coefficients of
        ``event.eigenvectors``; or a UFL shape, or its real and imaginary part, to project onto them.
        At a multiple event of orbits: a UFL shape, or real coefficients; on a square, [1, 0] varies
        along x, and [1, 1] along a diagonal.
    free
        A parameter that adjusts in place of the period, which is then fixed or varied. In a forced
        problem it keeps the phase condition, which is otherwise dropped.
    period
        The value at which `free` holds the period; by default that of the start.
    options
        See `Options`. The sign of `step` picks the half of the new branch at a branch point, and
        the direction of a travelling wave.
    """
    name = _checked_name(event, name, mode)
    tolerance = checked_tolerance(scheme, time_tolerance)
    sampled = None
    if isinstance(event, Trajectory):
        sampled = sampled_period(event)
        first_period = sampled.period
    else:
        first_period = _first_period(event)

    problem = discrete_of(event.problem)
    typical = partial(_typical_change, event, first_period)
    controls = Controls.checked(name, event.parameters.get(name, first_period), bounds, options, partial(typical, name))
    timing = Timing.checked(problem, event.parameters, name, first_period, free, period)
    changes = {name: controls.span}
    task = scheme_settings(scheme, tolerance)
    if free:
        changes[free] = typical(free)
        task |= {"free": free, "period": period and f"{period:.12g}"}
    if isinstance(event, Point):
        equation = scaled_at(event, changes)
    else:
        equation = scaled_near(problem, _first_state(event), event.parameters, changes)
    conditions = Conditions.chosen(equation, controls.without, event)
    family = Family(conditions, event.parameters, name, controls, 1.0, first_period, tolerance, timing)
    family = replace(family, has_own_scheme=scheme is None)
    if isinstance(event, SteadyState):
        modes = chosen_modes(event, mode, math.copysign(1.0, controls.step or 1.0))
        task |= mode_signature(event, modes, mode)
    elif isinstance(event, Orbit) and _is_left_sideways(event):
        chosen = OrbitMode.checked(event, mode)
        task |= chosen.signature

    with folder_for(controls, conditions, name, event, task="orbits", **task) as store:
        if isinstance(event, SteadyState):
            return follow(leave_hopf(event, modes, family, scheme), store, origin=event)
        if isinstance(event, Orbit) and _is_left_sideways(event):
            return follow(_across_branch(chosen, family, scheme), store, origin=event)
        if isinstance(event, Orbit):
            return follow(_along_branch(event, family, scheme), store)
        if isinstance(event, Guess):
            first_scheme = scheme or default_scheme(equation, _first_state(event), event.parameters, timing.laps)
            sampled = SampledPeriod(first_period, first_scheme, guessed_slices(event, first_scheme))
        assert sampled is not None
        family = scaled_for_slices(family, sampled.scheme, sampled.slices)
        return follow(go_on(orbit_node(family, sampled.scheme, sampled.slices), scheme, at_fold=False), store)


def checked_tolerance(scheme: Scheme | None, time_tolerance: float | None) -> float | None:
    """The tolerance to which the time mesh adapts, if it does."""
    if scheme is not None:
        check_scheme(scheme)
    if time_tolerance is not None and not (isinstance(time_tolerance, Real) and 1e-12 <= time_tolerance <= 0.1):
        raise InputError(f"time_tolerance must lie between 1e-12 and 0.1, not {time_tolerance!r}.")
    if time_tolerance is None and scheme is None:
        return TIME_TOLERANCE
    return time_tolerance


def scheme_settings(scheme: Scheme | None, tolerance: float | None) -> dict[str, Any]:
    """As a folder records them."""
    return {"scheme": scheme and describe(scheme), "time_tolerance": tolerance and f"{tolerance:g}"}


def _is_left_sideways(start: object) -> bool:
    """Is it an event of orbits at which another branch starts?"""
    return isinstance(start, Orbit) and start.kind in ("branch", "period_doubling")


def _checked_name(start: object, name: str | None, mode: Mode | None) -> str:
    """Of the parameter to vary, for a start that is one."""
    if isinstance(start, Torus):
        raise InputError("A torus is no orbit. Use continue_tori; or if it locks, integrate and start from that.")
    if not isinstance(start, Point | Trajectory | Guess):
        raise InputError(f"continue_orbits needs a point, not {type(start).__name__}. Try steady.events('hopf')[0].")
    if isinstance(start, SteadyState):
        check_hopf(start)
    elif mode is not None and not _is_left_sideways(start):
        raise InputError(
            "mode= chooses a direction at a Hopf point, branch point or period doubling, and this is none."
        )
    name = name or getattr(start, "parameter_name", None)
    if name is None:
        raise InputError("A trajectory or a guess belongs to no branch. Say which parameter to vary, with name=.")
    if name != PERIOD:
        check_name(name, start.parameters)
    return name


def _first_state(start: Trajectory | Guess) -> Array:
    if isinstance(start, Guess):
        return guessed_field(start, 0.0)
    return to_array(start.state)


def _typical_change(start: Point | Trajectory | Guess, period: float, name: str) -> float:
    if name not in start.parameters:
        return period
    if isinstance(start, Point):
        return typical_change(start, name)
    return typical_change_near(discrete_of(start.problem), _first_state(start), start.parameters, name)


def _first_period(start: SteadyState | Orbit | Guess) -> float:
    if isinstance(start, SteadyState):
        return 2 * math.pi / (start.frequency or 0.0)
    if isinstance(start, Orbit) and start.kind == "period_doubling":
        return 2 * start.period
    return start.period


@numerical_failures()
def _across_branch(chosen: OrbitMode, family: Family, scheme: Scheme | None) -> Node:
    """`family` is that of the new branch, whose period may be twice the orbit's."""
    orbit = chosen.event
    laps = round(family.first_period / orbit.period)
    timing = replace(family.timing, laps=max(family.timing.laps // laps, 1))
    if timing.period:
        timing = replace(timing, period=orbit.period)
    start = node_of(orbit, replace(family, first_period=orbit.period, timing=timing))
    return leave_orbit(chosen, start, family, scheme)


@numerical_failures()
def _along_branch(orbit: Orbit, family: Family, scheme: Scheme | None) -> Node:
    start = node_of(orbit, family)
    at_fold = orbit.kind == "fold" and not family.is_steered
    if at_fold and (family.name != orbit.parameter_name or orbit.free != tuple(family.freed)):
        start.tangent = fold_tangent(start)
    start = go_on(start, scheme, at_fold)
    if not (orbit.kind and family.controls.stability):
        return start
    start.kind = orbit.kind
    critical = spectrum_of(start).nearest_axis(critical_count(orbit))
    return start.as_event(orbit.kind, critical)
