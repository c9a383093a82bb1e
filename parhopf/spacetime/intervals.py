"""Solving forward in time through the intervals of a one-step scheme: v_k = A_kk⁻¹ (f_k - A_k,k-1 v_k-1)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.choices import factors_intervals, has_users_preconditioner
from parhopf.linear.matrix import Operator
from parhopf.linear.options import is_overridden
from parhopf.linear.solvers.blocks import ShiftedPreconditioners
from parhopf.linear.solvers.krylov import direct_solver
from parhopf.logs import logged
from parhopf.schemes.layout import Layout
from parhopf.spacetime.harmonics import Harmonics
from parhopf.spacetime.operator import SliceOperator, in_assembled_order


class IntervalSolvers:
    """Approximate inverses of the diagonal blocks A_kk of this rank's intervals.

    Small problems factor each block, and are `exact`. Others use the time-averaged Jacobian, so
    that intervals of about the same length share their solvers.
    """

    def __init__(self, operator: SliceOperator, prefix: str) -> None:
        layout = operator.grid.layout
        factored = factors_intervals(operator.unknowns.size, layout.block, operator.mean.is_factored(exact=False))
        self.overridden = is_overridden(prefix) or has_users_preconditioner()
        self.exact = factored and not self.overridden
        intervals = own_intervals(layout)
        if factored:
            self.solvers = [in_assembled_order(direct_solver(operator.assembled(rows), prefix)) for rows in intervals]
        else:
            self.solvers = _averaged_solvers(operator, intervals, prefix)


def _averaged_solvers(operator: SliceOperator, intervals: Sequence[slice], prefix: str) -> list[Operator]:
    """Each interval is taken to have the mean length times the nearest power of two."""
    grid = operator.grid
    mean = operator.mean
    spatial = ShiftedPreconditioners(mean, prefix, shared=mean.shares_grids and not mean.is_factored(exact=False))
    alone = Layout(MPI.COMM_SELF, grid.layout.block)
    by_octave: dict[int, Operator] = {}
    solvers = []
    for rows in intervals:
        length = grid.weights[rows].mean() / grid.weights.mean()
        octave = round(np.log2(length))
        if octave not in by_octave:
            stretch = 2.0**octave / length
            b = stretch * grid.b[rows, rows]
            weights = stretch * grid.weights[rows]
            by_octave[octave] = Harmonics(grid.d[rows, rows], b, weights, operator.period, alone, spatial)
        solvers.append(by_octave[octave])
    return solvers


def own_intervals(layout: Layout) -> list[slice]:
    return [slice(start, start + layout.block) for start in range(layout.own.start, layout.own.stop, layout.block)]


def interval_action(operator: SliceOperator, rows: slice, columns: slice, stack: Array) -> Array:
    """One block of the operator applied to the slices `columns`, which this rank owns. It must be no adjoint."""
    grid = operator.grid
    first = columns.start - grid.layout.own.start
    d = grid.d[rows, columns]
    b = grid.b[rows, columns]
    unused = int(np.argmax(d.any(axis=0)))
    result = d[:, unused:] @ operator.inertias(stack[unused:], first + unused)
    if not b.any():
        return result
    forces = operator.period * operator.forces(stack, first)
    pointwise = 0.0
    if rows == columns:
        pointwise = grid.weights[rows, None] * forces
    if grid.b_is_diagonal:
        return result + pointwise
    return result + np.where(operator.unknowns.dynamic, b @ forces, pointwise)


@logged("ParhopfSweep")
def sweep(operator: SliceOperator, solve: Callable[[int, Array], Array], rhs: Array) -> Array:
    """Substitution forward in time, or backward for an adjoint, without the block that closes the period.

    `solve(k, stack)` inverts the diagonal block of this rank's interval k. Ranks work one after another.
    """
    grid = operator.grid
    layout = grid.layout
    comm = layout.comm
    block = layout.block
    ahead = -1 if grid.adjoint else 1
    working = range(layout.last_rank + 1)
    solution = np.empty_like(rhs)
    carried = np.zeros((block, rhs.shape[1]))
    if comm.rank in working and comm.rank - ahead in working:
        comm.Recv(carried, comm.rank - ahead)
    for k, rows in list(enumerate(own_intervals(layout)))[::ahead]:
        local = slice(k * block, (k + 1) * block)
        # In an adjoint, the masses that act are those of the interval that is entered.
        entering = operator.inertias(carried, local.start) if grid.adjoint else carried
        solution[local] = solve(k, rhs[local] - entering)
        following = slice(rows.start + ahead * block, rows.stop + ahead * block)
        if not 0 <= following.start < layout.rows:
            break
        if grid.adjoint:
            carried = grid.d[following, rows] @ solution[local]
        else:
            carried = interval_action(operator, following, rows, solution[local])
    if comm.rank in working and comm.rank + ahead in working:
        comm.Send(np.ascontiguousarray(carried), comm.rank + ahead)
    return solution
