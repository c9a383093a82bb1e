"""Preconditioners for the slice block L = D ⊗ M + T (B ⊗ I) diag(J_k).

Each is made from a `SliceOperator` and the options prefix of its spatial solves. parhopf/choices.py puts them in order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from parhopf.choices import TimeMesh, preconditioner_order
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.linear.matrix import Operator
from parhopf.linear.solvers.blocks import ShiftedPreconditioners
from parhopf.linear.solvers.krylov import direct_solver
from parhopf.schemes.collocation import Collocation, Radau
from parhopf.schemes.grid import Grid
from parhopf.spacetime.harmonics import Diagonalised, Harmonics
from parhopf.spacetime.intervals import IntervalSolvers, sweep
from parhopf.spacetime.operator import SliceOperator, in_assembled_order

# L is singular on an orbit, and its average at a Hopf point. So D + shift B stands for D, which damps every mode by
# this exponent over a period.
CIRCULANT_SHIFT = 0.05
DIRECT_SHIFT = 1e-6
# The errors of the spatial solves are magnified by as much as the eigenvectors in time cancel.
LARGEST_CONDITION = 30.0


def circulant(operator: SliceOperator, prefix: str, shared: bool = False) -> Operator:
    """Approximate L by D ⊗ M + T B ⊗ mean(J).

    Diagonalising (D, B) leaves one solve with mean(J) + s M for each harmonic, and these are independent, so it is
    parallel in time. See McDonald, Pestana and Wathen, SIAM J. Sci. Comput. 40 (2018).

    If `shared`, one multigrid cycle serves all harmonics: several times cheaper, but weak under strong advection.
    """
    grid = operator.grid
    if isinstance(grid.scheme, Collocation) and grid.scheme.mesh is not None:
        grid = _evened(grid, grid.scheme)
    spatial = ShiftedPreconditioners(operator.mean, prefix, shared)
    return Harmonics(grid.d + CIRCULANT_SHIFT * grid.b, grid.b, grid.weights, operator.period, grid.layout, spatial)


def _evened(grid: Grid, scheme: Collocation) -> Grid:
    """The grid itself if its eigenvectors are independent enough; or else one whose intervals differ less."""
    for power in 1.0, 0.7, 0.4:
        ends = np.cumsum(np.append(0.0, scheme.lengths**power))
        evened = grid.for_scheme(replace(scheme, mesh=tuple(ends / ends[-1])))
        pair = Diagonalised.of(evened.d + CIRCULANT_SHIFT * evened.b, evened.b, evened.weights, grid.ranks.world)
        if pair.condition < LARGEST_CONDITION:
            return evened
    return grid.for_scheme(replace(scheme, mesh=None))


def forward_sweep(operator: SliceOperator, prefix: str) -> Operator:
    """Drop the block of A that closes the period, which leaves it block triangular, and solve forward in time.

    It is serial in time, but follows large amplitudes and unequal intervals.
    """
    solvers = IntervalSolvers(operator, prefix).solvers
    if operator.grid.b_is_diagonal:
        # Then only M couples the intervals, and the Jacobians need not live as long as the preconditioner.
        operator = replace(operator, jacobians=())
    return partial(sweep, operator, lambda k, stack: solvers[k](stack))


def direct(operator: SliceOperator, prefix: str) -> Operator:
    """Sparse LU of the whole of L: a baseline, and a last resort for small problems."""
    return on_assembled(operator, partial(direct_solver, prefix=prefix))


def on_assembled(operator: SliceOperator, factor: Callable[[PETSc.Mat], Operator]) -> Operator:
    return in_assembled_order(factor(operator.assembled(slice(None), DIRECT_SHIFT)))


CANDIDATES = (
    Candidate("shared circulant", partial(circulant, shared=True), price=0.4),
    Candidate("circulant", circulant),
    Candidate("sweep", forward_sweep),
    Candidate("direct", direct, costly=True),
)


def candidates(operator: SliceOperator) -> list[Candidate]:
    """Those that can serve, the most promising first; or the one that the user has set."""
    scheme = operator.grid.scheme
    mesh = TimeMesh(
        slices=scheme.slices,
        stages=scheme.block,
        time_ranks=operator.grid.ranks.time.size,
        is_one_step=isinstance(scheme, Collocation),
        is_uniform=getattr(scheme, "mesh", None) is None,
        damps_stiff_modes=isinstance(scheme, Radau),
    )
    mean = operator.mean
    order = preconditioner_order(operator.unknowns.size, mesh, mean.shares_grids, lambda: mean.runs_backward)
    by_name = {candidate.name: candidate for candidate in CANDIDATES}
    # While one time group sweeps, all others wait.
    by_name["sweep"] = replace(by_name["sweep"], price=mesh.time_ranks)
    return [by_name[name] for name in order]
