"""Bifurcations of orbits on the orbit's own scheme: their critical modes, and exactly where they lie."""

from __future__ import annotations

import cmath

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.stability import stability_of
from parhopf.multipliers.twisted import inverse_iteration, nearest_multipliers, transferred_mode
from parhopf.spacetime.equations import SpaceTime, spacetime_of


def critical_mode(node: Node, twist: complex) -> Array:
    """This rank's slices of the Floquet solution whose multiplier is nearest `twist`, other than a neutral one."""
    system = spacetime_of(node)
    judge, x = stability_of(node).judged(node)
    if twist == 1:
        (mode,) = iterated_modes(judge, x, 1.0, 1)
    else:
        _, (mode,) = nearest_multipliers(judge.operator(x), twist, 1)
    if judge is not system:
        mode = transferred_mode(mode, twist, judge.grid, system.grid)
    if twist.imag:
        return mode
    return mode.real


def critical_direction(node: Node, twist: float = 1.0) -> BlockVector:
    """That solution for a real twist, with the changes of the scalars that go with it."""
    _, direction = inverse_iteration(spacetime_of(node), node.x, twist, critical_mode(node, twist))
    return direction


def critical_directions(node: Node, twist: float, count: int) -> list[BlockVector]:
    """The same for all solutions of a multiple multiplier."""
    if count == 1:
        return [critical_direction(node, twist)]
    system = spacetime_of(node)
    judge, x = stability_of(node).judged(node)
    modes = iterated_modes(judge, x, twist, count)
    if judge is not system:
        modes = [transferred_mode(mode, twist, judge.grid, system.grid).real for mode in modes]
    return _iterated(system, node.x, twist, modes)


def iterated_modes(system: SpaceTime, x: BlockVector, twist: complex, count: int) -> list[Array]:
    """By inverse iteration, in which the border keeps the neutral directions out. The starts have no symmetry."""
    angles = 2 * np.pi * system.grid.own_phases + 1
    harmonics = np.arange(4) + abs(cmath.phase(twist)) / (2 * np.pi)
    modes = [
        np.sum(
            [np.cos(harmonic * angles) * system.equation.probe(4 * j + k) for k, harmonic in enumerate(harmonics)],
            axis=0,
        )
        for j in range(count)
    ]
    for _ in range(3):
        modes = [each.fields / system.slices.norm(each.fields) for each in _iterated(system, x, twist, modes)]
    return modes


def _iterated(system: SpaceTime, x: BlockVector, twist: complex, modes: list[Array]) -> list[BlockVector]:
    return [inverse_iteration(system, x, twist, mode, modes[:k] + modes[k + 1 :])[1] for k, mode in enumerate(modes)]


def pinpointed(event: Node, twist: complex) -> Node:
    """The orbit near `event` whose own scheme has a multiplier on the unit circle near `twist`.

    The secant method moves along the branch until the real part of the offset is zero, and its imaginary part turns
    the twist.
    """
    system = spacetime_of(event)
    span = system.metric.span
    normal = system.metric.weigh(event.tangent)
    mode = critical_mode(event, twist)
    x = event.x
    move = 1e-4 * span
    previous = None
    for _ in range(12):
        offset, direction = inverse_iteration(system, x, twist, mode)
        mode = direction.fields
        twist *= cmath.exp(1j * offset.imag)
        if previous == offset.real:
            break
        if previous is not None:
            move *= offset.real / (previous - offset.real)
        if abs(move) <= 1e-9 * span and abs(offset.imag) <= 1e-7:
            return Node(event.system, x, event.tangent)
        previous = offset.real
        x = event.system.corrector.correct(x + np.clip(move, -0.1 * span, 0.1 * span) * event.tangent, normal)
    raise ConvergenceError("the critical multiplier does not reach the unit circle")
