"""The public function that starts branches of tori."""

from __future__ import annotations

from typing import Any, Unpack

from parhopf.continuation.controls import Options
from parhopf.continuation.engine import follow
from parhopf.continuation.scaling import controls_at, scaled_at
from parhopf.errors import InputError
from parhopf.orbits.branches import checked_tolerance, scheme_settings
from parhopf.problem.conditions import Conditions
from parhopf.progress import reported
from parhopf.results.branch import Branch
from parhopf.results.orbit import Orbit
from parhopf.results.points import fields_of
from parhopf.results.torus import Torus
from parhopf.schemes.collocation import Radau
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.torus import TorusScheme
from parhopf.spacetime.family import Family, Timing
from parhopf.steady.modes import Mode
from parhopf.storage.folder import folder_for
from parhopf.storage.identity import mode_signature
from parhopf.storage.table import describe
from parhopf.tori.starts import Modulation, Schemes, go_on_from, leave_torus_point


@reported
def continue_tori(
    event: Orbit | Torus,
    *,
    bounds: tuple[float, float],
    name: str | None = None,
    scheme: Schemes | TorusScheme | None = None,
    time_tolerance: float | None = None,
    mode: Mode | None = None,
    **options: Unpack[Options],
) -> Branch[Torus]:
    """Follow quasi-periodic solutions with two frequencies, and their stability.

    The branch ends near a strong resonance, where the tori break up, and where they shrink into another torus point.

    Parameters
    ----------
    event
        A torus point of orbits, forced or not: the tori born there are followed. From a torus, its own branch goes on.
    bounds
        The branch ends where the parameter leaves (low, high).
    name
        The parameter to vary; by default the one in which the event was found.
    scheme
        Fixed schemes for the two angles: Fourier or Radau for the parent orbit's, and Fourier for the other;
        or a torus's `scheme`. By default parhopf chooses them, and adapts their harmonics along the branch.
    time_tolerance
        The largest `Torus.time_error` that adaptation allows (1e-4). Given together with a scheme, it makes that
        scheme adapt too.
    mode
        At a multiple torus point, the direction in which to leave: a UFL shape, or its real and imaginary part,
        which is projected on the critical Floquet solutions at time 0.
    options
        See `Options`.
    """
    _check_start(event, mode)
    scheme = _checked_schemes(scheme)
    tolerance = checked_tolerance(scheme and scheme[0], time_tolerance)
    name = name or event.parameter_name
    controls = controls_at(event, name, bounds, options)
    conditions = Conditions.chosen(scaled_at(event, {name: controls.span}), controls.without, event)
    timing = Timing.checked(fields_of(event).problem, event.parameters, name, event.period, None, None)
    family = Family(
        conditions, event.parameters, name, controls, 1.0, event.period, tolerance, timing, has_own_scheme=not scheme
    )
    task = scheme_settings(None, tolerance) | {"scheme": scheme and list(map(describe, scheme))}
    if isinstance(event, Torus):
        with folder_for(controls, conditions, name, event, task="tori", **task) as store:
            return follow(go_on_from(event, family, scheme), store)
    modulation = Modulation.at(event, mode)
    task |= mode_signature(event, modulation.grid.at_start(modulation.slices)[None], mode)
    with folder_for(controls, conditions, name, event, task="tori", **task) as store:
        return follow(leave_torus_point(event, modulation, family, scheme), store, origin=event)


def _check_start(event: object, mode: Mode | None) -> None:
    if isinstance(event, Torus):
        if mode is not None:
            raise InputError("mode= chooses a direction at a torus point of orbits, and this is a torus.")
        return
    if not (isinstance(event, Orbit) and event.kind == "torus"):
        raise InputError(f"continue_tori needs one of orbits.events('torus'), or a torus, not {event!r}.")
    if event.index is None:
        raise InputError("This torus point has no multipliers. Follow its curve with stability=True.")
    is_no_shape = isinstance(mode, str) or (isinstance(mode, tuple | list) and len(mode) != 2)
    if is_no_shape or (mode is None and event.multiplicity > 1):
        raise InputError(
            f"This torus point has multiplicity {event.multiplicity}. Choose a direction with mode=: "
            "a UFL shape, or its real and imaginary part."
        )


def _checked_schemes(schemes: Any) -> Schemes | None:
    match schemes:
        case None:
            return None
        case TorusScheme(first=Fourier() | Radau() as first, second=second):
            return first, second
        case (Fourier() | Radau() as first, Fourier() as second):
            return first, second
    raise InputError(
        "scheme must be a pair such as (parhopf.Fourier(16), parhopf.Fourier(8)), of which only the first may be "
        f"Radau, not {schemes!r}."
    )
