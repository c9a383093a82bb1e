"""From a finished orbit, or a guess of one, back to a system that can be solved."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError, InputError
from parhopf.orbits.orbit import Orbit
from parhopf.orbits.scheme import Scheme, check_scheme
from parhopf.orbits.spacetime import Family
from parhopf.orbits.system import OrbitSystem
from parhopf.problem.problem import Problem


def orbit_node(
    problem: Problem,
    values: Mapping[str, float],
    name: str,
    controls: Controls,
    guess: tuple[float, Scheme, Array],
    time_tolerance: float | None = None,
) -> Node:
    """A period, a scheme and this rank's slices as a node whose tangent points up in the parameter `name`."""
    period, scheme, slices = guess
    x = np.append(slices, [math.log(period), values[name]])
    family = Family(problem, values, name, controls, 1.0, period, time_tolerance)
    system = OrbitSystem(replace(family, amplitude_scale=OrbitSystem(family, scheme).amplitude(x)), scheme)
    node = Node(system, x, system.shape.unit())
    system.anchor(node, 0.0)
    return node


def node_of(orbit: Orbit, name: str, controls: Controls, time_tolerance: float | None = None) -> Node:
    """The orbit as a node of a branch in the parameter `name`."""
    if orbit.kind == "hopf":
        raise InputError("This orbit has shrunk to a Hopf point. Take that point from the branch of steady states.")
    guess = orbit.period, orbit.scheme, orbit._fields().state
    node = orbit_node(orbit.problem, orbit.parameters, name, controls, guess, time_tolerance)
    if name == orbit.parameter_name:
        tangent = node.system.node(orbit).tangent
        node.tangent = tangent / node.system.length(tangent)
    return node


def standalone(orbit: Orbit) -> tuple[OrbitSystem, Node]:
    """The orbit's system and node, for work outside a branch."""
    if not isinstance(orbit, Orbit):
        raise InputError(f"Expected an orbit from continue_orbits, not {orbit!r}.")
    name = orbit.parameter_name
    node = node_of(orbit, name, Controls.checked(name, orbit.parameters[name], (-math.inf, math.inf), {}))
    return system_of(node), node


def system_of(node: Node) -> OrbitSystem:
    assert isinstance(node.system, OrbitSystem)
    return node.system


def converged(node: Node, scheme: Scheme | None, fix_parameter: bool) -> Node:
    """The solution near a node, on another scheme if one is given, and within the family's time tolerance."""
    system = system_of(node)
    if scheme is not None and scheme != system.scheme:
        target = OrbitSystem(system.family, scheme)
        node = Node(target, *system.transferred(node, target))
    for _ in range(8):
        system = system_of(node)
        system.anchor(node, 0.0)
        x = system.corrector.converge(node.x, system.shape.unit() if fix_parameter else system.weigh(node.tangent))
        if system.amplitude(x) < 0.05 * system.amplitude(node.x):  # every steady state solves the equations too
            raise ConvergenceError("Newton's method fell onto a steady state")
        if fix_parameter:
            x[-1] = node.x[-1]
        node = Node(system, x, node.tangent)
        refitted = system.refitted(node, node, may_coarsen=False)
        if refitted is None:
            return node
        node = refitted
    raise ConvergenceError("the time mesh does not settle")


def resample(orbit: Orbit, scheme: Scheme) -> Orbit:
    """The orbit at the same parameters on another time scheme, converged and with its multipliers.

    To refine near a time t, pass ``orbit.scheme.refined_near(t / orbit.period)``.
    """
    check_scheme(scheme)
    return finished(standalone(orbit)[1], scheme)


def finished(node: Node, scheme: Scheme | None) -> Orbit:
    """Converge a node at its parameter value, and make it an orbit with tangent and multipliers."""
    try:
        node = converged(node, scheme, fix_parameter=True)
        node.tangent = node.system.corrector.tangent(node.x, node.tangent)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The orbit does not converge on the new discretisation: {error}. "
            "Try a finer one, or an orbit further from a fold or a Hopf point."
        ) from None
    spectrum_of(node)
    return system_of(node).point(node)
