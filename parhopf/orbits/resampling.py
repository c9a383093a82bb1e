"""From a finished orbit back to a system that can be solved, on its own scheme or another."""

from __future__ import annotations

import math
from dataclasses import replace

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError, InputError
from parhopf.orbits.orbit import Orbit
from parhopf.orbits.scheme import Scheme
from parhopf.orbits.spacetime import Family
from parhopf.orbits.system import OrbitSystem


def node_of(orbit: Orbit, name: str, controls: Controls, time_tolerance: float | None = None) -> Node:
    """The orbit as a node of a branch in the parameter `name`."""
    if orbit.kind == "hopf":
        raise InputError("This orbit has shrunk to a Hopf point. Take that point from the branch of steady states.")
    family = Family(orbit.problem, orbit.parameters, name, controls, 1.0, orbit.period, time_tolerance)
    sizing = OrbitSystem(family, orbit.scheme)
    system = OrbitSystem(replace(family, amplitude_scale=sizing.amplitude(sizing.node(orbit).x)), orbit.scheme)
    node = system.node(orbit)
    if name != orbit.parameter_name:
        node.tangent = system.shape.unit()
    node.tangent /= system.length(node.tangent)
    system.anchor(node, 0.0)
    return node


def standalone(orbit: Orbit) -> tuple[OrbitSystem, Node]:
    """The orbit's system and node, for work outside a branch."""
    if not isinstance(orbit, Orbit):
        raise InputError(f"Expected an orbit from continue_orbits, not {orbit!r}.")
    name = orbit.parameter_name
    node = node_of(orbit, name, Controls.checked(name, orbit.parameters[name], (-math.inf, math.inf), {}))
    assert isinstance(node.system, OrbitSystem)
    return node.system, node


def converged(node: Node, scheme: Scheme | None, fix_parameter: bool) -> Node:
    """The solution near a node, on another scheme if one is given, and within the family's time tolerance."""
    system = node.system
    assert isinstance(system, OrbitSystem)
    if scheme is not None and scheme != system.scheme:
        target = OrbitSystem(system.family, scheme)
        node = Node(target, *system.transferred(node, target))
    for _ in range(6):
        node.system.anchor(node, 0.0)
        normal = node.system.shape.unit() if fix_parameter else node.system.weigh(node.tangent)
        x = node.system.corrector.converge(node.x, normal)
        if fix_parameter:
            x[-1] = node.x[-1]
        _check_oscillates(node, x)
        node = Node(node.system, x, node.tangent)
        refitted = node.system.refitted(node, node, may_coarsen=False)
        if refitted is None:
            return node
        node = refitted
    raise ConvergenceError("the time mesh does not settle")


def resample(orbit: Orbit, scheme: Scheme) -> Orbit:
    """The orbit at the same parameters on another time scheme, converged and with its multipliers.

    To refine near a time t, pass ``orbit.scheme.refined_near(t / orbit.period)``.
    """
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheme must be a time scheme such as parhopf.Radau(10, 3), not {scheme!r}.")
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
    orbit = node.system.point(node)
    assert isinstance(orbit, Orbit)
    return orbit


def _check_oscillates(guess: Node, x: Array) -> None:
    """Every steady state solves the space-time equations too."""
    system = guess.system
    assert isinstance(system, OrbitSystem)
    if system.amplitude(x) < 0.05 * system.amplitude(guess.x):
        raise ConvergenceError("Newton's method fell onto a steady state")
