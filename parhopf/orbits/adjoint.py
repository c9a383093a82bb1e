"""Sensitivities of an orbit, each from one solve with the transposed space-time Jacobian.

For a quantity Q(x, p) on the solutions of F(x, p) = 0, let F_xᵀ w = Q_x. Then dQ/dp = Q_p - wᵀ F_p for every parameter.
For the phase response, see Ermentrout, Neural Comput. 8 (1996).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np

from parhopf.continuation.system import Node
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.constraints import Functional
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.twisted import TwistedBlock
from parhopf.orbits.adaptation import converged
from parhopf.orbits.resampling import has_adjoint, scheme_with_adjoint, standalone
from parhopf.orbits.system import unsteered
from parhopf.problem.scaled import ScaledEquation, ScaledFunctional
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import LOG_PERIOD


@reported
@numerical_failures()
def gradient(orbit: Orbit, quantity: str | Functional = "period") -> dict[str, float]:
    """The derivatives of a quantity by all parameters, along the orbits through this one.

    `quantity` is "period", the name of an output, or a functional ``f(u, p)``; the last two are
    averaged over the period. Parameters that conditions free adjust, and are not listed.
    """
    node = _regular_node(orbit)
    system = spacetime_of(node)
    x = node.x
    functional = _functional(system.equation, quantity)
    if functional is None:
        adjoint = _adjoint_solution(node, _period_gradient(node))
    else:
        adjoint = _adjoint_solution(node, system.slices.mean_gradient(functional, x))

    derivatives = {}
    for name in orbit.parameters:
        if name in system.family.freed:
            continue
        column = BlockVector(system.column(x, name), system.border.column(x, name))
        derivatives[name] = -system.layout.dot(adjoint, column)
        if functional is not None:
            derivatives[name] += system.slices.mean_value(functional, x, name)
    return derivatives


@dataclass(frozen=True)
class PhaseResponse:
    """Z(t): a small kick du at time t advances the orbit in the long run by the time mass(du, Z(t)).

    With the default mass form that is the integral of du . Z(t). A nonlinear one is linearised on the orbit.

    Attributes
    ----------
    period
        That of the orbit.
    """

    period: float
    _at_phase: Callable[[float], fd.Function] = field(repr=False)

    def at(self, time: float) -> fd.Function:
        """Z at any time. All ranks must call this."""
        return self._at_phase(time / self.period)


@reported
@numerical_failures()
def phase_response(orbit: Orbit) -> PhaseResponse:
    """The infinitesimal phase response function: the adjoint Floquet mode of the trivial multiplier."""
    node = _regular_node(orbit)
    if spacetime_of(node).equation.forced:
        raise InputError("A forcing holds the phase, so this orbit has no phase response.")
    # A kick moves no parameter.
    if spacetime_of(node).family.conditions.steering:
        node = unsteered(node)
    # A force that advances the phase shortens the period.
    slices = _adjoint_solution(node, -_period_gradient(node)).fields
    system = spacetime_of(node)
    grid = system.grid
    equation = system.equation

    def at_phase(phase: float) -> fd.Function:
        weights = grid.scheme.adjoint_interpolation(np.array([phase]))[0]
        return equation.adjoint_function(grid.layout.combined(weights, slices))

    return PhaseResponse(system.family.period(node.x), at_phase)


def _regular_node(orbit: Orbit) -> Node:
    """On a scheme that has an adjoint."""
    if getattr(orbit, "kind", None) in ("fold", "branch"):
        raise InputError(f"At this {orbit.kind} point the derivatives do not exist. Take an orbit beside it.")
    node = standalone(orbit)
    if has_adjoint(orbit.scheme):
        return node
    return converged(node, scheme_with_adjoint(node), fix_parameter=True)


def _period_gradient(node: Node) -> BlockVector:
    system = spacetime_of(node)
    return system.family.joined(np.zeros(system.slices.shape), {LOG_PERIOD: system.family.period(node.x)})


def _adjoint_solution(node: Node, gradient: BlockVector) -> BlockVector:
    """The varied parameter stays fixed, so its entry of the gradient is left out."""
    block = TwistedBlock.at(spacetime_of(node), node.x, 1.0)
    return block.transposed().solve(BlockVector(gradient.fields, gradient.border[:-1]))


def _functional(equation: ScaledEquation, quantity: str | Functional) -> ScaledFunctional | None:
    """None for the period."""
    if not isinstance(quantity, str):
        return equation.scaled_functional("The quantity", quantity)
    known = ["period", *equation.functionals]
    if quantity not in known:
        raise InputError(f"quantity must be a functional or one of {known}, not {quantity!r}.")
    return equation.functionals.get(quantity)
