"""The monodromy operator of a Radau scheme on several perturbations at once.

The stages V of an interval solve ((D_kk ⊗ I) diag(M_i) + T (B_kk ⊗ I) diag(J_i)) V = -D_k,k-1 ⊗ M v, for the
perturbation v at its start. The axes of such an array are the unknown, the stage and the perturbation, so that each
matrix entry is read once for all perturbations. The unknowns are spread over all ranks, and no time group waits.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.carried.subspaces import row_norms
from parhopf.linear.kernels.lanes import mixed
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.matrix import Operator
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.blocks import BlockPreconditioner
from parhopf.linear.solvers.krylov import KrylovSolver
from parhopf.linear.solvers.precision import (
    SINGLE_ROUNDING,
    precision_for,
    single_precision_error,
    single_precision_rate,
)
from parhopf.linear.spread import Spread
from parhopf.multipliers.carried.stages import StageJacobians
from parhopf.multipliers.monodromy import MONODROMY_PREFIX
from parhopf.schemes.collocation import Radau
from parhopf.spacetime.harmonics import Diagonalised

WIDTHS = (4, 8)  # perturbations at once
FEW_INTERVALS = 8
ROUGHEST_STEP = 3e-2  # the relative error of an interval, even for a perturbation that has decayed


class IntervalPreconditioners:
    """Approximate inverses of the intervals' blocks, with the time-averaged Jacobian. They serve for several orbits."""

    def __init__(self, mean: Pencil, period: float, scheme: Radau) -> None:
        self._mean = mean
        # Of a perturbation that crosses an interval with its block in single precision.
        self.single_block_error = SINGLE_ROUNDING + single_precision_rate(mean) * period * scheme.lengths.max()
        own = slice(scheme.stages)
        weights = scheme.tableau[1] / scheme.intervals
        pair = Diagonalised.of(scheme.matrices()[0][own, own], np.diag(weights), weights, mean.unknowns.comm)
        self._shifts = pair.rates / period
        # From the stages to the real parts of all modes and then the imaginary ones, and back.
        self._analysis = np.vstack([pair.analysis.real, pair.analysis.imag]) / period
        self._synthesis = np.hstack([pair.synthesis.real, -pair.synthesis.imag])
        # Each interval is taken to have the mean length times the nearest power of the square root of two.
        self._stretches = 2 ** (np.round(2 * np.log2(scheme.lengths * scheme.intervals)) / 2)
        self._solvers: dict[float, BlockPreconditioner] = {}
        self._single_errors: dict[float, float] = {}

    def __call__(self, interval: int, forces: Array, precision: DTypeLike) -> Array:
        size, _, fields = forces.shape
        modes = mixed(self._analysis / self._stretches[interval], forces, precision)
        solutions = self._solver(interval)(modes.reshape(size, 2, len(self._shifts), fields))
        return mixed(self._synthesis, solutions.reshape(modes.shape))

    def precision(self, interval: int, block: Operator, tolerance: float) -> DTypeLike:
        """That in which to precondition an interval's block, for a solve to this tolerance."""
        stretch = self._stretches[interval]
        if not self._solver(interval).is_cycle:
            return float
        if stretch not in self._single_errors:
            unknowns = self._mean.unknowns
            shape = (unknowns.local_size, len(self._synthesis), WIDTHS[0])
            forces = block(unknowns.random_lanes(shape[1] * shape[2]).reshape(shape))
            self._single_errors[stretch] = single_precision_error(partial(self, interval), forces, unknowns.comm)
        return precision_for(tolerance, self._single_errors[stretch])

    def _solver(self, interval: int) -> BlockPreconditioner:
        stretch = self._stretches[interval]
        if stretch not in self._solvers:
            prefix = MONODROMY_PREFIX + "inner_"
            self._solvers[stretch] = BlockPreconditioner(self._mean, self._shifts / stretch, prefix)
        return self._solvers[stretch]


class _Interval:
    """The block of one interval after another, and its preconditioner."""

    def __init__(self, jacobians: StageJacobians, scheme: Radau, preconditioners: IntervalPreconditioners) -> None:
        self._jacobians = jacobians
        self._scheme = scheme
        self._preconditioners = preconditioners
        d = scheme.matrices()[0][: scheme.stages]
        self._difference = d[:, : scheme.stages]
        self._entering = -d[:, -1:]
        self._number = 0
        self._matrices: NodeRows
        self._masses: NodeRows | None = None
        self._product_precision: DTypeLike = float
        self._cycle_precision: DTypeLike = float

    def enter(self, number: int, starts: Array, tolerance: float) -> Array:
        """Turn to an interval, and return its right-hand side for the perturbations at its start."""
        self._number = number
        inertias = self._inertias_at_start(starts)
        self._matrices = self._jacobians.of_interval(self._scheme, number)
        self._masses = self._jacobians.masses_of(self._scheme, number)
        self._cycle_precision = self._preconditioners.precision(number, self._product, tolerance)
        self._product_precision = precision_for(tolerance, self._preconditioners.single_block_error)
        return mixed(self._entering, inertias[:, None])

    def apply(self, x: Array) -> Array:
        return self._product(x, self._product_precision)

    def precondition(self, forces: Array) -> Array:
        return self._preconditioners(self._number, forces, self._cycle_precision)

    def _product(self, x: Array, precision: DTypeLike = float) -> Array:
        if self._masses is None:
            return self._matrices.stage_product(self._difference, x, precision)
        alone = np.zeros_like(self._difference)
        inertias = self._masses.stage_product(alone, x, precision)
        return self._matrices.stage_product(alone, x, precision) + mixed(self._difference, inertias, precision)

    def _inertias_at_start(self, starts: Array) -> Array:
        """M v. A varying M is that of the last stage before."""
        scheme = self._scheme
        if masses := self._jacobians.masses_of(scheme, (self._number - 1) % scheme.intervals):
            stages = np.repeat(starts[:, None], scheme.stages, axis=1)
            return np.ascontiguousarray(masses.stage_product(np.zeros_like(self._difference), stages)[:, -1])
        return self._jacobians.mass.lane_product(starts)


class Propagator:
    """Takes perturbations at phase 0 to those one period later. Its vectors are spread over all ranks."""

    def __init__(
        self, spread: Spread, jacobians: StageJacobians, scheme: Radau, preconditioners: IntervalPreconditioners
    ) -> None:
        self.unknowns = unknowns = spread.unknowns
        self._intervals = scheme.intervals
        self._interval = interval = _Interval(jacobians, scheme, preconditioners)
        self._solvers = {}
        for width in WIDTHS:
            shape = (unknowns.local_size, scheme.stages, width)
            prefix = MONODROMY_PREFIX + "interval_"
            self._solvers[width] = KrylovSolver(interval.apply, interval.precondition, shape, spread.comm, prefix)

    def __call__(self, vectors: Array, errors: Array, relative: bool = False) -> Array:
        """As `BlockOperator`."""
        images = np.empty(vectors.shape)
        order = np.argsort(errors, kind="stable")
        for first in range(0, len(order), WIDTHS[-1]):
            chosen = order[first : first + WIDTHS[-1]]
            images[chosen] = self._swept(vectors[chosen], errors[chosen], relative)
        return images

    def _swept(self, vectors: Array, errors: Array, relative: bool) -> Array:
        count = len(vectors)
        # GMRES overshoots its tolerance by enough for a few intervals. The errors of many would add up to more.
        errors = errors * min(1.0, FEW_INTERVALS / self._intervals)
        width = next(width for width in WIDTHS if width >= count)
        starts = np.zeros((self.unknowns.local_size, width))
        for number in range(self._intervals):
            sizes = np.maximum(row_norms(self.unknowns.comm, vectors), 1e-200)
            if not np.isfinite(sizes).all():
                raise ConvergenceError("a time step of the Floquet analysis could not be solved")
            allowed = errors if relative else np.minimum(errors / sizes, ROUGHEST_STEP)
            # One residual measures all, so each is weighted by the digits that it needs.
            weights = allowed.min() / allowed / sizes
            starts[:, :count] = weights * vectors.T
            tolerance = max(allowed.min(), 1e-13)
            stages = self._solvers[width].solve(self._interval.enter(number, starts, tolerance), tolerance)
            vectors = (stages[:, -1, :count] / weights).T
        return vectors
