"""A model of the bytes that a rank needs, from the size of the problem alone."""

from __future__ import annotations

import math

from parhopf.choices import is_lu_affordable
from parhopf.linear.unknowns import Unknowns

# Krylov bases and working copies, of a field and of an orbit.
STEADY_VECTORS = 300
ORBIT_VECTORS = 65


def steady_memory(unknowns: Unknowns) -> float:
    """The mesh, the matrices and their copies; a complex solver; Arnoldi's vectors."""
    solver = 50.0 * unknowns.entries
    if is_lu_affordable(unknowns.size, exact=True):
        solver = 4 * _factor_memory(unknowns)
    return 70 * unknowns.entries + solver + 8 * STEADY_VECTORS * unknowns.local_size


def orbit_memory(unknowns: Unknowns, slices: int, mass_varies: bool) -> float:
    """For this many slices on the rank: a Jacobian each, a mass if that varies, and a complex solver for every two."""
    matrices = (8 + 4 / unknowns.block_size**2) * unknowns.entries
    if mass_varies:
        matrices *= 2
    solvers = 40.0 * unknowns.entries
    if is_lu_affordable(unknowns.size, exact=False):
        solvers = 2 * slices * _factor_memory(unknowns)
    return 70 * unknowns.entries + solvers + slices * (matrices + 8 * ORBIT_VECTORS * unknowns.local_size)


def _factor_memory(unknowns: Unknowns) -> float:
    """Of one real LU, by the fill of nested dissection."""
    front = unknowns.size.front
    if unknowns.dimension == 1:
        fill = 0.0
    elif unknowns.dimension == 2:
        fill = 6 * front**2 * math.log2(max(front / unknowns.component_count, 2))
    else:
        fill = 20 * front**2
    return 12 * (2 * unknowns.entries + fill / unknowns.comm.size)
