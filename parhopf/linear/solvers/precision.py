"""When single precision is exact enough.

It is up to twice as fast. But GMRES takes its rounding for part of the solution, and stiff equations magnify that.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from parhopf.arrays import Array
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import euclidean_norm

SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
MARGIN = 10.0  # by which the error of single precision must lie below a tolerance


def precision_for(rtol: float, single_error: float) -> DTypeLike:
    if MARGIN * single_error < rtol:
        return np.float32
    return float


def single_precision_error(
    precondition: Callable[[Array, DTypeLike], Array], forces: Array, comm: MPI.Intracomm
) -> float:
    """By how much it changes the result of a preconditioner. The forces are those of random fields."""
    exact = precondition(forces, float)
    with np.errstate(all="ignore"):
        return euclidean_norm(comm, precondition(forces, np.float32) - exact) / euclidean_norm(comm, exact)


def single_precision_rate(pencil: Pencil) -> float:
    """How far rounding the entries may move a growth rate: by that share of the fastest one.

    Algebraic equations have no rate that would show how much they magnify it.
    """
    if pencil.unknowns.size.has_algebraic_equations:
        return math.inf
    return SINGLE_ROUNDING * pencil.stiffness
