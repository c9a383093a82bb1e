"""Algebraic unknowns that the equation determines only up to a constant, as the pressure in a closed flow."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.assembly.space import DiscreteSpace
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import nudged
from parhopf.linear.matrix import Matrix
from parhopf.linear.unknowns import Unknowns
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.nodes import NodalPart
from parhopf.parallel import summed
from parhopf.problem.balance import typical_forces
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.sizing import trial_jacobians


@numerical_failures()
def floating_unknowns(problem: DiscreteProblem) -> Array | None:
    """A mask with one unknown of each such component, to be held at zero; None if there is none.

    It is judged a little away from the parameter values if it can be, since a term may vanish there by accident.
    """
    unknowns = problem.space.unknowns
    decided = unknowns.component_sums(unknowns.dynamic | unknowns.fixed)
    floating = np.flatnonzero(decided == 0).tolist()
    if not floating:
        return None
    tried = False
    for values in nudged(problem.parameters), problem.parameters:
        for *_, jacobian in trial_jacobians(problem, values):
            floating = [component for component in floating if _ignores_constant(jacobian, unknowns, component)]
            tried = True
            if not floating:
                return None
        if tried:
            break
    if not tried:
        return None
    for component in floating:
        _check_solvable(problem, unknowns.components == component)
    return np.any([_first_node(problem.space, component) for component in floating], axis=0)


def _ignores_constant(jacobian: Matrix, unknowns: Unknowns, component: int) -> bool:
    """Is a constant in this component a null vector from the right, and the sum of its equations one from the left?"""
    constant = (unknowns.components == component).astype(float)
    for matrix in jacobian, jacobian.transposed():
        gross = typical_forces(matrix.absolute() @ constant, unknowns)
        remains = abs(matrix @ constant) > 1e-9 * gross[unknowns.components]
        if summed(unknowns.comm, np.count_nonzero(remains)) or not gross.any():
            return False
    return True


def _check_solvable(problem: DiscreteProblem, own: Array) -> None:
    """Holding an unknown drops one equation, which must follow from the others."""
    equation = problem.equation
    comm = problem.space.comm
    p = problem.parameters
    u = equation.with_boundary_values(np.zeros(len(own)), p)
    forces = equation.residual(u, p)[own]
    net, gross = summed(comm, np.array([forces.sum(), abs(forces).sum()]))
    # Where the boundary values drive no flow through any cell, all forces are rounding errors.
    largest = comm.allreduce(abs(u).max(initial=0.0), MPI.MAX)
    terms = equation.jacobian(u, p).absolute() @ (largest * problem.space.unknowns.dynamic)
    rounding = 1e-12 * summed(comm, np.nansum(terms[own]))
    if abs(net) > 1e-3 * gross + rounding:
        raise InputError(
            f"The algebraic equations cannot all hold: their sum is {net:.3g} for every state. "
            "In a closed flow, as much must leave through the boundary as enters."
        )


def _first_node(space: DiscreteSpace, component: int) -> Array:
    """The component's unknown with the least coordinates, which is the same under every partition."""
    parts = list(space.V)
    number = np.searchsorted(np.cumsum([part.block_size for part in parts]), component, side="right")
    positions = NodalPart(parts[number]).positions
    mask = space.unknowns.components == component
    if summed(space.comm, int(len(positions) != np.count_nonzero(mask))):
        raise InputError("An unknown is determined only up to a constant. Fix it by a DirichletBC or a small term.")
    positions = (positions / np.ptp(bounding_box(space.mesh), axis=0).max()).round(10)
    own_least = min(map(tuple, positions), default=None)
    least = min(each for each in space.comm.allgather(own_least) if each)
    mask[np.flatnonzero(mask)] = np.all(positions == least, axis=1)
    return mask
