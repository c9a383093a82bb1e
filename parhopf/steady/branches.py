"""The public functions that follow steady states."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import firedrake as fd

from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.scaling import controls_at, scaled_at
from parhopf.errors import InputError
from parhopf.forms.parameters import check_name, with_defaults
from parhopf.problem.conditions import Conditions
from parhopf.problem.problem import Problem, discrete_of
from parhopf.problem.sizing import scaled_near, typical_change_near
from parhopf.progress import reported
from parhopf.results.branch import Branch
from parhopf.results.steady_state import SteadyState
from parhopf.results.trajectory import Trajectory
from parhopf.steady.modes import Mode, chosen_modes
from parhopf.steady.starts import leave_branch_point, start_at_event, start_from_guess, states_at
from parhopf.storage.folder import folder_for
from parhopf.storage.identity import mode_signature


@reported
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
    discrete = discrete_of(problem)
    check_name(name, problem.parameters)
    source = guess if isinstance(guess, SteadyState | Trajectory) else None
    p = with_defaults(getattr(source, "parameters", {}), **problem.parameters)
    u = discrete.checked_field(getattr(source, "state", guess), "guess")

    # A point of this very problem hands on its scales.
    known = guess if isinstance(guess, SteadyState) and guess.problem is problem else None
    if known:
        controls = controls_at(known, name, bounds, options)
        scaled = scaled_at(known, {name: controls.span})
    else:
        controls = Controls.checked(name, p[name], bounds, options, partial(typical_change_near, discrete, u, p, name))
        scaled = scaled_near(discrete, u, p, {name: controls.span}, controls.reached(name, p[name]))
    conditions = Conditions.chosen(scaled, controls.without, source)

    with folder_for(controls, conditions, name, source or u, task="steady") as store:
        if known and known.kind and known.without == conditions.without:
            start = start_at_event(states_at(known, scaled, name, controls), known)
        else:
            start = start_from_guess(conditions, u, p, name, controls, inherits=known is not None)
        start.tangent *= controls.direction(p[name])
        return follow(start, store)


@reported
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
    controls = controls_at(event, name, bounds, options)
    conditions = Conditions.chosen(scaled_at(event, {name: controls.span}), controls.without, event)
    modes = chosen_modes(event, mode).real
    with folder_for(controls, conditions, name, event, task="switch", **mode_signature(event, modes, mode)) as store:
        return follow(leave_branch_point(conditions, event, name, controls, modes), store, origin=event)
