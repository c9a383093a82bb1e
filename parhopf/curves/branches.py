"""The public function that follows a bifurcation in two parameters."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from parhopf.choices import is_wide
from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.scaling import controls_at, scaled_at, typical_change
from parhopf.continuation.system import Node
from parhopf.curves.critical_orbits import ANGLE, FURTHER_UNKNOWNS, LARGEST_FORCE, CriticalOrbits
from parhopf.curves.orbits import find_mode, orbit_curve
from parhopf.curves.steady import steady_curve
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import check_name
from parhopf.orbits.adaptation import converged
from parhopf.orbits.branches import checked_tolerance, scheme_settings
from parhopf.orbits.resampling import has_adjoint, node_of, scheme_with_adjoint
from parhopf.orbits.starts import leave_hopf
from parhopf.problem.conditions import Conditions
from parhopf.progress import reported
from parhopf.results.branch import Branch
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import Family, Timing
from parhopf.steady.critical import Critical, CriticalPoints
from parhopf.steady.extended import ExtendedEquation
from parhopf.storage.folder import folder_for

FIRST_AMPLITUDE = 0.15  # of the first fold from a Bautin point, relative to the scale of its orbits


@reported
def continue_curve(
    event: SteadyState | Orbit,
    name: str,
    *,
    bounds: tuple[float, float],
    free: str | None = None,
    orbit_folds: bool = False,
    scheme: Scheme | None = None,
    time_tolerance: float | None = None,
    **options: Unpack[Options],
) -> Branch[Any]:
    """Follow a bifurcation in a second parameter.

    It may be a Hopf point, fold or branch point of steady states, or any bifurcation
    of orbits. Every point of the curve is an event of that kind, from which other branches can
    start. On steady curves, ``curve.events("bautin")`` and the like give the codimension-two points.

    Parameters
    ----------
    name
        The second parameter, to which `bounds`, `targets` and the sign of `step` refer.
    free
        The parameter that adjusts to keep the point critical; by default the one it was found in.
    orbit_folds
        From a Bautin point, follow the folds of orbits that are born there.
    scheme, time_tolerance
        For orbits, as in `continue_orbits`; the scheme must be Radau or Fourier.
    """
    _check_event(event, orbit_folds)
    free = free or _default_free(event, name)
    check_name(name, event.parameters)
    check_name(free, event.parameters)
    if name == free:
        raise InputError(f"A curve needs two parameters, but {name} is also the free one. Name another, or set free=.")
    controls = controls_at(event, name, bounds, options)
    equation = scaled_at(event, {name: controls.span, free: typical_change(event, free)})
    conditions = Conditions.chosen(equation, controls.without, event)
    conditions.check_varied(name, free)
    if conditions.steering and (orbit_folds or event.kind in ("fold", "branch")):
        raise InputError(f"A curve of real bifurcations cannot keep a constraint. Use without={conditions.steering}.")
    folder = partial(folder_for, controls, conditions, name, event, task="curve", free=free)

    if isinstance(event, SteadyState) and not orbit_folds:
        if scheme is not None or time_tolerance is not None:
            raise InputError("A curve of steady bifurcations takes no scheme and no time_tolerance.")
        with folder() as store:
            return follow(_steady_start(event, conditions, free, name, controls), store)

    tolerance = checked_tolerance(scheme, time_tolerance)
    if scheme is not None and not has_adjoint(scheme):
        raise InputError(f"A curve of orbits needs a Radau or Fourier scheme, not {scheme}.")
    if isinstance(event, Orbit):
        period = event.period
        first_node = partial(_orbit_start, event)
    else:
        period = 2 * math.pi / (event.frequency or 0.0)
        first_node = partial(_bautin_start, event)
    timing = Timing.checked(conditions.problem, event.parameters, free, period, None, None)
    family = Family(
        conditions, event.parameters, free, controls, 1.0, period, tolerance, timing, has_own_scheme=scheme is None
    )
    with folder(**scheme_settings(scheme, tolerance)) as store:
        try:
            start = first_node(family, name, scheme)
        except ConvergenceError as error:
            raise ConvergenceError(f"The curve cannot start: {error}. The point may not move with {free}.") from None
        return follow(start, store)


def _check_event(event: Point, orbit_folds: bool) -> None:
    if not (isinstance(event, Point) and event.kind):
        raise InputError(f"continue_curve needs an event of a branch, not {event!r}. See branch.events().")
    if isinstance(event, Torus):
        raise InputError("The events of tori have no curves. Those of steady states and of orbits do.")
    if event.multiplicity > 1:
        raise InputError(f"This event has multiplicity {event.multiplicity}; only simple ones can be followed.")
    if orbit_folds and event.degeneracy != "bautin":
        raise InputError("orbit_folds=True needs a Bautin point: one of curve.events('bautin').")
    if isinstance(event, Orbit) and event.kind == "hopf":
        raise InputError("This orbit has shrunk to a Hopf point. Take that point from the branch of steady states.")


def _default_free(event: Point, name: str) -> str:
    """The parameter in which the event was found; or, to go on along its own curve, the one that was free there."""
    free_on_curve = event.free[len(event.conditions) :]
    if free_on_curve and name == event.parameter_name:
        return free_on_curve[-1]
    return event.parameter_name


@numerical_failures()
def _steady_start(event: SteadyState, conditions: Conditions, free: str, name: str, controls: Controls) -> Node:
    critical = Critical.of(event)
    equation = ExtendedEquation(conditions, conditions.equation.from_user(critical.state))
    equations = CriticalPoints(equation, critical, [free, name], controls)
    system = steady_curve(equations)
    try:
        x = system.corrector.correct(equations.start, system.upwards).with_scalar(-1, event.parameters[name])
        tangent = system.corrector.tangent(x, system.upwards)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The curve cannot start: {error}. The point may be degenerate, or not move with {free}."
        ) from None
    if abs(equations.force(tangent)) * controls.span > 1e-5:
        raise InputError(f"This branch point does not persist: changing {name} separates the two branches.")
    return Node(system, x, controls.direction(x.last) * tangent, degeneracy=event.degeneracy)


def _scheme_for_mode(node: Node) -> Scheme:
    """Fourier points that were fitted to the orbit alone may be too few for its critical mode."""
    system = spacetime_of(node)
    scheme = system.scheme
    if isinstance(scheme, Fourier) and is_wide(system.unknowns.size) and not system.operator(node.x).mean.runs_backward:
        return scheme.as_radau()
    return scheme_with_adjoint(node)


@numerical_failures()
def _orbit_start(event: Orbit, family: Family, name: str, scheme: Scheme | None) -> Node:
    """`family` is that of the event's own branch, in the free parameter."""
    assert event.kind is not None
    plain = node_of(event, family)
    further = (*FURTHER_UNKNOWNS.get(event.kind, ()), family.name)
    curve = replace(spacetime_of(plain).family, name=name, further=further)
    equations = CriticalOrbits(curve, scheme or _scheme_for_mode(plain), event.kind)
    system = orbit_curve(equations)
    x, _ = equations.base.transferred(plain)
    if event.kind == "torus":
        upper = event.multipliers[event.multipliers.imag > 1e-6]
        critical = upper[np.argmin(abs(abs(upper) - 1))]
        x = x.with_scalar(curve.scalar_names.index(ANGLE), cmath.phase(critical))
    node = Node(system, x, system.upwards)
    find_mode(equations, node)
    node = converged(node, None, fix_parameter=True)
    tangent = node.system.corrector.tangent(node.x, node.system.upwards)
    if abs(equations.force(tangent)) * family.controls.span > 10 * LARGEST_FORCE:
        raise InputError(f"This branch point does not persist: changing {name} separates the two branches.")
    node.tangent = family.controls.direction(node.parameter) * tangent
    return node


@numerical_failures()
def _bautin_start(hopf: SteadyState, family: Family, name: str, scheme: Scheme | None) -> Node:
    """The fold of a small amplitude: near a Bautin point, that is what tells folds apart."""
    controls = family.controls
    origin = leave_hopf(hopf, fields_of(hopf).modes, family, scheme)
    curve = replace(spacetime_of(origin).family, name=name, further=(family.name,))
    equations = CriticalOrbits(curve, scheme or scheme_with_adjoint(origin, backward=True), "fold")
    system = orbit_curve(equations)
    x, heading = equations.base.transferred(origin)
    heading /= equations.base.slices.amplitude(heading.fields)
    amplitude = FIRST_AMPLITUDE * curve.amplitude_scale
    for _ in range(6):
        equations.guess_mode(heading.fields)
        node = converged(Node(system, x + amplitude * heading, heading), None, fix_parameter=False)
        if controls.low <= node.parameter <= controls.high:
            node.tangent = node.system.corrector.tangent(node.x, node.tangent)
            return node
        amplitude /= 3
    raise InputError(f"The folds lie on the side of {name} = {hopf.parameters[name]:.6g} that the bounds leave out.")
