"""Travelling and rotating waves, as steady states in the frame that moves with them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Unpack

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls, Options
from parhopf.continuation.engine import follow
from parhopf.continuation.scaling import controls_at, scaled_at
from parhopf.continuation.system import Node
from parhopf.failures import numerical_failures
from parhopf.problem.conditions import Conditions
from parhopf.progress import reported
from parhopf.results.branch import Branch
from parhopf.results.points import fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.steady.critical import Critical
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.modes import Mode, chosen_modes, wave_number
from parhopf.steady.normal_form import check_hopf, hopf_expansion, scaled_for_orbits
from parhopf.steady.states import SteadyStates
from parhopf.steady.system import steady_system
from parhopf.storage.folder import folder_for
from parhopf.storage.identity import mode_signature


@reported
def continue_waves(
    hopf: SteadyState,
    *,
    bounds: tuple[float, float],
    name: str | None = None,
    mode: Mode | None = None,
    **options: Unpack[Options],
) -> Branch[SteadyState]:
    """Follow the travelling or rotating waves born at a Hopf point, as steady states in their own frame.

    That costs far less than following them as orbits, and their torus points become Hopf points,
    from which `continue_orbits` follows modulated waves. The speed is the symmetry's parameter.

    Parameters
    ----------
    name
        The parameter to vary; by default the one in which the event was found.
    mode
        As for `continue_orbits`; by default the travelling wave.
    options
        See `Options`. Of two opposite waves, a negative `step` picks the one with negative speed.
    """
    check_hopf(hopf)
    name = name or hopf.parameter_name
    controls = controls_at(hopf, name, bounds, options)
    if mode is None and hopf.multiplicity > 1:
        mode = "travelling"
    modes = chosen_modes(hopf, mode, math.copysign(1.0, controls.step or 1.0))
    speed, number = wave_number(hopf, modes[0])
    old = Conditions.chosen(scaled_at(hopf, {name: controls.span}), controls.without, hopf)
    conditions = replace(old, names=(*old.symmetries, speed, *old.constraints))
    with folder_for(controls, conditions, name, hopf, task="waves", **mode_signature(hopf, modes, mode)) as store:
        return follow(_first_wave(conditions, hopf, name, controls, modes, (speed, number)), store, origin=hopf)


@numerical_failures()
def _first_wave(
    conditions: Conditions, hopf: SteadyState, name: str, controls: Controls, modes: Array, wave: tuple[str, float]
) -> Node:
    """The wave of amplitude zero, with the first two derivatives of its branch. `wave` is from `wave_number`.

    A mode with X q = i k q and the frequency ω stands still in the frame of speed -ω / k.
    """
    speed, number = wave
    at_hopf = Conditions(conditions.equation, hopf.conditions, hopf.without)
    expansion = hopf_expansion(at_hopf, Critical.of(hopf), name, modes)
    scaled, scale = scaled_for_orbits(conditions.equation, hopf, expansion, controls.span)
    u = scaled.from_user(fields_of(hopf).state[0])
    p = {**hopf.parameters, speed: hopf.parameters[speed] - expansion.form.frequency / number}
    states = SteadyStates.in_parameter(ExtendedEquation(conditions.on(scaled), u), p, name, controls, scale, u)

    predictor = expansion.predictor(controls.span)
    linear = states.joined(scaled.from_user(predictor.linear), {})
    changes = predictor.changes | {speed: -predictor.frequency_change / number}
    quadratic = states.joined(scaled.from_user(predictor.quadratic), changes)
    length = states.metric.length(linear)
    return Node(steady_system(states), states.joined(u, p), linear / length, 2 * quadratic / length**2, rough=True)
