"""Algebraic unknowns that the equation determines only up to a constant, as the pressure in a closed flow."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.equation import Equation
from parhopf.problem.nodes import NodalPart
from parhopf.problem.parameters import nudged


def floating_unknowns(equation: Equation, values: Mapping[str, float]) -> Array | None:
    """A mask with one unknown of each such component, to be held at zero; None if there is none.

    It is judged a little away from these parameter values, at which a term may vanish by accident.
    """
    unknowns, comm = equation.unknowns, equation.comm
    if unknowns.total_dynamic == unknowns.total_free:
        return None
    equation.set_parameters(nudged(values))
    u = equation.with_boundary_values(np.full(len(unknowns.fixed), 0.6))
    jacobian, mask = equation.jacobian(u), np.zeros(len(u), bool)
    sizes = Matrix.from_rows(abs(jacobian.rows()), comm)
    for component in range(unknowns.component_count):
        own = unknowns.components == component
        if summed(comm, np.count_nonzero(own & (unknowns.dynamic | unknowns.fixed))):
            continue
        constant = own.astype(float)
        effects = [abs(matrix @ constant).sum() for matrix in (jacobian, jacobian.transposed(), sizes)]
        right, left, size = summed(comm, np.array(effects))
        if max(right, left) < 1e-11 * size:
            _check_solvable(equation, own)
            mask |= _first_node(equation, component)
    return mask if summed(comm, np.count_nonzero(mask)) else None


def _check_solvable(equation: Equation, own: Array) -> None:
    """Holding an unknown drops one equation, which must follow from the others."""
    forces = equation.residual(equation.with_boundary_values(np.zeros(len(own))))[own]
    net, gross = summed(equation.comm, np.array([forces.sum(), abs(forces).sum()]))
    if abs(net) > 1e-3 * gross + 1e-12:
        raise InputError(
            f"The algebraic equations cannot all hold: their sum is {net:.3g} for every state. "
            "In a closed flow, as much must leave through the boundary as enters."
        )


def _first_node(equation: Equation, component: int) -> Array:
    """The component's unknown with the least coordinates, which is the same under every partition."""
    number = np.searchsorted(np.cumsum([part.block_size for part in equation.space]), component, side="right")
    part, mask = NodalPart(list(equation.space)[number]), equation.unknowns.components == component
    if summed(equation.comm, int(len(part.positions) != np.count_nonzero(mask))):
        raise InputError("An unknown is determined only up to a constant. Fix it by a DirichletBC or a small term.")
    positions = part.positions.round(10)
    least = min(filter(None, equation.comm.allgather(min(map(tuple, positions), default=None))))
    mask[np.flatnonzero(mask)] = np.all(positions == least, axis=1)
    return mask
