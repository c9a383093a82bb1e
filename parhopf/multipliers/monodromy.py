"""Leading Floquet multipliers: SLEPc on the monodromy operator of a Radau scheme.

With the slice block L = L₀ + L₁, where L₀ is block triangular and L₁ closes the period, that operator takes v(0) to the
last slice of -L₀⁻¹ L₁ v(0). So each product is one sweep forward in time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.eigen.arnoldi import Run, deflated_search
from parhopf.linear.eigen.shell import ShellOperator
from parhopf.linear.solvers.krylov import KrylovSolver, euclidean_norm
from parhopf.multipliers.search import DominantSearch, DominantSpace, Hint
from parhopf.parallel import summed
from parhopf.spacetime.intervals import IntervalSolvers, interval_action, own_intervals, sweep
from parhopf.spacetime.operator import SliceOperator

MONODROMY_PREFIX = "floquet_"


class Monodromy:
    """The map from a perturbation at phase 0 to that one period later, to an absolute `tolerance`.

    Its vectors live on the first time group; the others hold no entries, and only pass it along.
    """

    def __init__(self, operator: SliceOperator, solvers: IntervalSolvers) -> None:
        self._operator = operator
        self._solvers = solvers
        self._layout = operator.grid.layout
        self._ranks = operator.grid.ranks
        self._size = operator.unknowns.local_size
        self.local_size = self._size if self._ranks.time.rank == 0 else 0
        self.tolerance = 1e-12
        self._is_checked = False
        self._refiner = None
        if not solvers.exact:
            self._refiner = _IntervalRefiner(operator, solvers)

    def __call__(self, x: Array) -> Array:
        layout = self._layout
        time_ranks = self._ranks.time
        solution = sweep(self._operator, self._interval_solver(x), self._entering(x))
        final = np.empty(self._size)
        if time_ranks.rank == layout.last_rank:
            final = solution[-1]
        time_ranks.Bcast(final, layout.last_rank)
        if not np.isfinite(summed(self._ranks.space, final.sum())):
            raise ConvergenceError("a time step of the Floquet analysis could not be solved")
        image = final[: self.local_size]
        if not self._is_checked:
            self._check(solution, x, image)
        return image

    def run(self, field: Array, count: int, tolerance: float) -> Run:
        """As `Products`."""
        self.tolerance = tolerance
        return Run(field[: self.local_size], count, count + 2, tolerance, restarts=4, is_relative=False)

    def _interval_solver(self, x: Array) -> Callable[[int, Array], Array]:
        if self._refiner is None:
            return lambda k, stack: self._solvers.solvers[k](stack)
        rtol = self.tolerance
        if self._solvers.overridden:
            # The user's preconditioner may say little about the error.
            rtol = min(rtol, 1e-11)
        # What has decayed needs few digits.
        return partial(self._refiner.solve, rtol=rtol, atol=rtol * euclidean_norm(self._ranks.world, x))

    def _entering(self, x: Array) -> Array:
        """-L₁ x: the forces by which a perturbation at phase 0 acts on the first interval."""
        operator = self._operator
        stages = self._layout.block
        forces = np.zeros(operator.shape)
        if self._ranks.time.rank == 0:
            forces[:stages] = -np.outer(operator.grid.d[:stages, -1], operator.mass @ x)
        return forces

    def _check(self, solution: Array, x: Array, image: Array) -> None:
        """Does a solution satisfy the assembled space-time equations, whichever solvers found it?"""
        norm = partial(euclidean_norm, self._ranks.world)
        residual = norm(self._operator(solution) - self._entering(x - image))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], solution.shape)
        terms = norm(self._operator(signs * solution)) + norm(self._entering(x))
        if not residual <= 100 * max(self.tolerance, 1e-11) * terms:
            raise ConvergenceError("the time steps of the Floquet analysis do not solve their equations")
        self._is_checked = True


@dataclass
class _Interval:
    """The diagonal block of one of this rank's intervals, and its preconditioner."""

    operator: SliceOperator
    solvers: IntervalSolvers
    number: int = 0

    def apply(self, stack: Array) -> Array:
        rows = own_intervals(self.operator.grid.layout)[self.number]
        return interval_action(self.operator, rows, rows, stack)

    def precondition(self, stack: Array) -> Array:
        return self.solvers.solvers[self.number](stack)


class _IntervalRefiner:
    """One GMRES, and so one Krylov basis, for all intervals in turn."""

    def __init__(self, operator: SliceOperator, solvers: IntervalSolvers) -> None:
        self._interval = interval = _Interval(operator, solvers)
        shape = (operator.grid.layout.block, operator.unknowns.local_size)
        prefix = MONODROMY_PREFIX + "interval_"
        self._solver = KrylovSolver(interval.apply, interval.precondition, shape, operator.unknowns.comm, prefix)

    def solve(self, k: int, stack: Array, rtol: float, atol: float) -> Array:
        self._interval.number = k
        try:
            return self._solver.solve(stack, rtol, atol)
        except ConvergenceError:
            # The other time groups are waiting, and learn of the failure by NaN.
            return np.full_like(stack, np.nan)


def swept_space(
    operator: SliceOperator, solvers: IntervalSolvers, count: int, tolerance: float, hint: Hint | None
) -> DominantSpace:
    """At least `count` multipliers, and more until the largest one left out is safely stable."""
    ranks = operator.grid.ranks
    monodromy = Monodromy(operator, solvers)
    search = DominantSearch(monodromy, operator.unknowns, solvers.exact, count, tolerance, hint)
    arnoldi = deflated_search(ShellOperator(monodromy, monodromy.local_size, ranks.world, MONODROMY_PREFIX), search)
    return search.space(ranks.world.bcast(arnoldi.projection()), ranks.replicated(arnoldi.basis), arnoldi.defect())
