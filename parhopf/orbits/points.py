"""From a node to the `Orbit` that a user gets, and back."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.scaling import scaled_at
from parhopf.continuation.system import Node, System
from parhopf.forms.parameters import Values
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.spectra import multipliers_of
from parhopf.orbits.hopf import first_harmonic
from parhopf.orbits.time_mesh import time_errors
from parhopf.problem.scaled import NEGLIGIBLE_NORM
from parhopf.results.fields import Fields
from parhopf.results.orbit import Orbit
from parhopf.results.points import fields_of, with_fields
from parhopf.results.torus import Torus
from parhopf.spacetime.equations import SpaceTime, spacetime_of
from parhopf.spacetime.extremes import orbit_extremes
from parhopf.spacetime.family import Family


def orbit_of(node: Node) -> Orbit:
    system = spacetime_of(node)
    family = system.family
    x = node.x
    p = family.parameters(x)
    node = replace(node, doubtful=node.doubtful or family.conditions.leaks(p))

    frequency = None
    time_error = 0.0
    if node.kind == "hopf":
        frequency = first_harmonic(system.scheme).imag / family.period(x)
    else:
        time_error = float(time_errors(system, x).max())
    multipliers = np.empty(0, complex)
    multiplier_error = None
    if node.spectrum is not None:
        multipliers = multipliers_of(node.spectrum)
        multiplier_error = node.spectrum.error

    orbit = Orbit(
        parameter_name=family.name,
        frequency=frequency,
        conditions=family.conditions.names,
        without=family.conditions.without,
        free=tuple(node.system.shown),
        multipliers=multipliers,
        multiplier_error=multiplier_error,
        time_error=time_error,
        scheme=system.scheme,
        **orbit_numbers(system, x),
        **node.verdict(),
    )
    return with_fields(orbit, stored_fields(node))


def stored_fields(node: Node) -> Fields:
    system = spacetime_of(node)
    equation = system.equation
    state = _user_slices(system, node.x)
    tangent = equation.to_user(node.tangent.fields)
    return Fields(equation.problem, state, tangent, node.tangent.border, state[:0], equation.scales, system.scheme)


def orbit_numbers(system: SpaceTime, x: BlockVector) -> dict[str, Any]:
    """The attributes of an orbit that follow from its state alone."""
    family = system.family
    equation = system.equation
    outputs = list(map(equation.outputs, x.fields, system.slices.instants(x)))
    mean_outputs = system.grid.mean(np.reshape(outputs, (len(x.fields), len(equation.functionals))))
    return {
        "parameters": family.parameters(x),
        "period": x.last if family.varies_period else family.period(x),
        "norm": user_norm(system, x.fields),
        "amplitude": user_norm(system, system.slices.oscillation(x.fields)),
        "outputs": dict(zip(equation.functionals, mean_outputs.tolist(), strict=True)),
        **orbit_extremes(equation.space, system.grid, _user_slices(system, x)),
    }


def _user_slices(system: SpaceTime, x: BlockVector) -> Array:
    norms = system.slices.component_norms(x.fields)
    return system.equation.to_user(system.equation.cleaned(x.fields, norms))


def user_norm(system: SpaceTime, stack: Array) -> float:
    norms = system.slices.component_norms(stack)
    return float(np.linalg.norm(system.equation.scales.sizes * norms * (norms >= NEGLIGIBLE_NORM)))


def family_for(family: Family, orbit: Orbit | Torus) -> Family:
    """The family in the scaling that an orbit was found with; the same object if it has that."""
    if fields_of(orbit).are_scaled_by(family.equation.scales):
        return family
    return family.on(scaled_at(orbit))


def stored_node(
    system: System, family: Family, orbit: Orbit | Torus, changes: Values, further: Values | None = None
) -> Node:
    """`changes` are the scalars of its tangent, and `further` those of its state that are no parameters."""
    fields = fields_of(orbit)
    from_user = family.equation.from_user
    x = family.state(from_user(fields.state), {**orbit.parameters, **(further or {})}, orbit.period)
    return Node(system, x, family.joined(from_user(fields.tangent), changes))


def orbit_distance(system: SpaceTime, first: Node, second: Node) -> float:
    """By their means, amplitudes, periods and parameters, which depend on neither the time mesh nor the phase."""
    equation = system.equation
    metric = system.metric
    means = []
    amplitudes = []
    for node in first, second:
        own = spacetime_of(node)
        slices = equation.carried(node.x.fields, own.equation)
        means.append(own.grid.mean(slices))
        amplitudes.append(own.slices.amplitude(slices))
    by_fields = math.hypot(equation.norm(means[0] - means[1]), amplitudes[0] - amplitudes[1]) / metric.field_scale
    by_scalars = (first.x.border[-2:] - second.x.border[-2:]) / metric.scales[-2:]
    return metric.span * math.hypot(by_fields, *by_scalars)
