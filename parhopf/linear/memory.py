"""A model of the bytes that a rank needs, from the size of the problem alone."""

import math

from parhopf.linear.pencil import LARGEST_FRONT_TO_INVERT, Unknowns

STEADY_VECTORS, ORBIT_VECTORS = 300, 65  # Krylov bases and working copies, of a field and of an orbit


def steady_memory(unknowns: Unknowns) -> float:
    """The mesh, the matrices and their copies; a complex solver; Arnoldi's vectors."""
    direct = unknowns.can_factor(LARGEST_FRONT_TO_INVERT)
    solver = 4 * _factors(unknowns) if direct else 50 * unknowns.entries
    return 70 * unknowns.entries + solver + 8 * STEADY_VECTORS * len(unknowns.fixed)


def orbit_memory(unknowns: Unknowns, slices: int) -> float:
    """For this many slices on the rank: a Jacobian each, and a complex solver for every two."""
    jacobian = (8 + 4 / unknowns.block_size**2) * unknowns.entries
    solvers = 2 * slices * _factors(unknowns) if unknowns.factors_to_precondition else 40 * unknowns.entries
    return 70 * unknowns.entries + solvers + slices * (jacobian + 8 * ORBIT_VECTORS * len(unknowns.fixed))


def _factors(unknowns: Unknowns) -> float:
    """Of one real LU, by the fill of nested dissection."""
    front = unknowns.front
    fill = {1: 0.0, 2: 6 * front**2 * math.log2(max(front / unknowns.component_count, 2))}.get(
        unknowns.dimension, 20 * front**2
    )
    return 12 * (2 * unknowns.entries + fill / unknowns.comm.size)
