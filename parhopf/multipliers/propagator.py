"""The monodromy operator of a Radau scheme on several perturbations at once.

The stages V of an interval solve (D_kk ⊗ M + T (B_kk ⊗ I) diag(J_i)) V = -D_k,k-1 ⊗ M v, for the perturbation v at its
start. The axes of such an array are the stage, the unknown and the perturbation, so that each matrix entry is read once
for all perturbations. The unknowns are spread over all ranks, and no time group waits for another.
"""

from __future__ import annotations

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.blocks import block_preconditioner
from parhopf.linear.carried.subspaces import row_norms
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.krylov import KrylovSolver
from parhopf.linear.matrix import Operator
from parhopf.linear.pencil import Pencil
from parhopf.linear.spread import Spread
from parhopf.multipliers.monodromy import MONODROMY_PREFIX
from parhopf.multipliers.stages import StageJacobians
from parhopf.schemes.collocation import Radau
from parhopf.spacetime.harmonics import Diagonalised, interleaved
from parhopf.spacetime.operator import SliceOperator

WIDTHS = (4, 8)  # perturbations at once
FEW_INTERVALS = 8
ROUGHEST_STEP = 3e-2  # the relative error of an interval, even for a perturbation that has decayed


class IntervalPreconditioners:
    """Approximate inverses of the intervals' blocks, with the time-averaged Jacobian. They serve for several orbits."""

    def __init__(self, mean: Pencil, period: float, scheme: Radau) -> None:
        self._mean = mean
        own = slice(scheme.stages)
        weights = scheme.tableau[1] / scheme.intervals
        pair = Diagonalised.of(scheme.matrices()[0][own, own], np.diag(weights), weights, mean.unknowns.comm)
        self._shifts = pair.rates / period
        # From the stages to the real and the imaginary part of each mode in turn, and back.
        self._analysis = interleaved(pair.analysis) / period
        self._synthesis = interleaved(pair.synthesis.conj().T).T
        # Each interval is taken to have the mean length times the nearest power of the square root of two.
        self._stretches = 2 ** (np.round(2 * np.log2(scheme.lengths * scheme.intervals)) / 2)
        self._solvers: dict[complex, Operator] = {}

    def __call__(self, interval: int, forces: Array) -> Array:
        stretch = self._stretches[interval]
        modes = _along_stages(self._analysis / stretch, forces)
        for k, shift in enumerate(self._shifts / stretch):
            if shift not in self._solvers:
                self._solvers[shift] = block_preconditioner(self._mean, shift, MONODROMY_PREFIX + "inner_")
            self._solvers[shift](modes[2 * k : 2 * k + 2])
        return _along_stages(self._synthesis, modes)


class _Interval:
    """The block of one interval after another, and its preconditioner."""

    def __init__(
        self, mass: NodeRows, jacobians: StageJacobians, scheme: Radau, preconditioners: IntervalPreconditioners
    ) -> None:
        self._mass = mass
        self._jacobians = jacobians
        self._scheme = scheme
        self._preconditioners = preconditioners
        d = scheme.matrices()[0][: scheme.stages]
        self._difference = d[:, : scheme.stages]
        self._entering = -d[:, -1]
        self._number = 0
        self._forces: list[NodeRows] = []

    def enter(self, number: int, starts: Array) -> Array:
        """Turn to an interval, and return its right-hand side for the perturbations at its start."""
        self._number = number
        self._forces = self._jacobians.of_interval(self._scheme, number)
        inertias = np.zeros(starts.shape)
        self._mass.add_product(starts, inertias)
        return np.multiply.outer(self._entering, inertias)

    def apply(self, x: Array) -> Array:
        result = np.zeros(x.shape)
        for stage, difference in enumerate(_along_stages(self._difference, x)):
            self._mass.add_product(difference, result[stage])
            self._forces[stage].add_product(x[stage], result[stage])
        return result

    def precondition(self, forces: Array) -> Array:
        return self._preconditioners(self._number, forces)


class Propagator:
    """Takes perturbations at phase 0 to those one period later. Its vectors are spread over all ranks."""

    def __init__(
        self,
        operator: SliceOperator,
        spread: Spread,
        jacobians: StageJacobians,
        scheme: Radau,
        preconditioners: IntervalPreconditioners,
    ) -> None:
        self.unknowns = unknowns = spread.unknowns
        self._intervals = scheme.intervals
        mass = NodeRows(operator.mass.rows()[spread.own], unknowns.local_size, spread.comm, unknowns.block_size)
        self._interval = interval = _Interval(mass, jacobians, scheme, preconditioners)
        self._solvers = {}
        for width in WIDTHS:
            shape = (scheme.stages, unknowns.local_size, width)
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
            stages = self._solvers[width].solve(self._interval.enter(number, starts), max(allowed.min(), 1e-13))
            vectors = (stages[-1, :, :count] / weights).T
        return vectors


def _along_stages(matrix: Array, x: Array) -> Array:
    return (matrix @ x.reshape(len(x), x[0].size)).reshape(len(matrix), *x.shape[1:])
