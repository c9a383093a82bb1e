"""The directions of the two branches that cross at a simple branch point."""

from __future__ import annotations

import math

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError, InputError
from parhopf.linear.matrix import Operator
from parhopf.linear.nullvector import Bordering, left_null_vector
from parhopf.parallel import summed
from parhopf.steady.state import SteadyState
from parhopf.steady.system import SteadySystem


def crossing_tangents(system: SteadySystem, event: SteadyState) -> tuple[Array, Array]:
    """Unit tangents of the branch on which the event was found, and of the other one.

    Each points upwards in the parameter or, at the tip of a pitchfork, along the eigenvector.
    """
    fields, name, equation = event._fields(), system.name, system.equation
    u, (mode, left, solve) = fields.state[0], _reduction(system, event)
    drift = solve(-equation.derivative(u, by=name))
    kernel = np.array([np.append(mode, 0.0), np.append(drift, 1.0)])
    lengths = np.array([system.length(vector) for vector in kernel])

    # The tangents are the roots of a quadratic form on the kernel: the second derivative, projected.
    inside = drift * ~equation.unknowns.fixed
    forces = [
        equation.derivative(u, mode, mode),
        equation.derivative(u, mode, inside) + equation.derivative(u, mode, by=name),
        equation.derivative(u, inside, inside)
        + 2 * equation.derivative(u, inside, by=name)
        + equation.second_derivative(u, name, name),
    ]
    a, b, c = summed(equation.comm, np.array(forces) @ left)
    (negative, positive), axes = np.linalg.eigh(np.array([[a, b], [b, c]]) / np.outer(lengths, lengths))
    if not negative < 0 < positive:
        raise ConvergenceError(f"No two branches cross in {name} at this point. Start from a guess instead.")
    roots = [axes @ [np.sqrt(positive), sign * np.sqrt(-negative)] / np.sqrt(positive - negative) for sign in (1, -1)]
    tangents = [np.sign(root[int(abs(root[1]) > 1e-5)]) * (root / lengths) @ kernel for root in roots]

    on_a_branch = event.parameter_name == name and len(fields.tangent_scalars) == 1
    known = system.stored_tangent(event) if on_a_branch else system.shape.unit()
    other, own = sorted(tangents, key=lambda tangent: abs(system.inner(tangent, known)))
    return system.agreed((own, other))


def pitchfork_scale(system: SteadySystem, event: SteadyState) -> float:
    """The amplitude at which a pitchfork's cubic term has moved the parameter across the bounds."""
    mode, left, solve = _reduction(system, event)
    equation, u, name = system.equation, event._fields().state[0], system.name
    second, drift = solve(-equation.derivative(u, mode, mode)), solve(-equation.derivative(u, by=name))
    forces = [
        equation.derivative(u, mode, mode, mode) / 6 + equation.derivative(u, mode, second) / 2,
        equation.derivative(u, mode, by=name) + equation.derivative(u, mode, drift * ~equation.unknowns.fixed),
    ]
    cubic, slope = system.agreed(abs(summed(equation.comm, np.array(forces) @ left)))
    return math.sqrt(system.controls.span * slope / cubic) if cubic and slope else math.inf


def _reduction(system: SteadySystem, event: SteadyState) -> tuple[Array, Array, Operator]:
    """The right and left null vectors of the Jacobian, and its inverse on the rest."""
    if event.multiplicity > 1:
        raise InputError(
            f"This branch point has multiplicity {event.multiplicity}, and only simple ones can be switched at. "
            "Break the symmetry, or start continue_steady from a guess of the pattern."
        )
    fields = event._fields()
    pencil, mode = system.pencil(np.append(fields.state, event.parameters[system.name])), fields.modes[0].real
    rate = 1e-4 * pencil.stiffness
    left = left_null_vector(pencil, 0.0, rate, mode)
    bordering = Bordering.near(pencil, 0.0, rate, left, system.equation.gram @ mode)
    return mode, left, lambda force: bordering.solve(pencil, 0.0, force)[0]
