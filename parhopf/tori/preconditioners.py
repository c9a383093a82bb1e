"""Preconditioners for the slice block of a torus, L = D ⊗ M + T (B ⊗ I) diag(J).

With the Jacobians averaged over each ring, the Fourier transform in the second angle splits L. Its harmonic k sees

    (D₁ + 2 π i k ρ B₁) ⊗ M + T (B₁ ⊗ I) diag(mean of J over the ring),

which is the block of an orbit, detuned. So each preconditioner of orbits gives one of tori. The circulant one
diagonalises the first angle too, and leaves one solve in space for each pair of harmonics.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.linear.matrix import Matrix, Operator
from parhopf.schemes.grid import Grid
from parhopf.schemes.torus_grid import TorusGrid
from parhopf.spacetime.operator import SliceOperator
from parhopf.spacetime.preconditioners import candidates

Build = Callable[[SliceOperator, str], Operator]


def torus_candidates(operator: SliceOperator) -> list[Candidate]:
    """The most promising first."""
    return [replace(each, build=partial(by_harmonics, each.build)) for each in candidates(_ring_averaged(operator))]


def by_harmonics(build: Build, operator: SliceOperator, prefix: str) -> Operator:
    """`build` makes the preconditioner of one harmonic."""
    grid = _grid_of(operator)
    averaged = _ring_averaged(operator)
    # The eigenvalues of a circulant matrix are the transform of its first column.
    detunings = np.fft.rfft(grid.scheme.ring_rates[:, 0])
    detunings[0] = 0.0
    blocks = [averaged.detuned(complex(detuning)) for detuning in detunings]
    return partial(_solved, grid, [(block.grid, build(block, prefix)) for block in blocks])


def _solved(grid: TorusGrid, solvers: Sequence[tuple[Grid, Operator]], stack: Array) -> Array:
    points = grid.scheme.second.points
    # The equations hold the weight 1 / points, which this undoes.
    harmonics = points * np.fft.rfft(grid.rings(stack), axis=1)
    for k, (own, solve) in enumerate(solvers):
        harmonics[:, k] = own.to_slices(solve(np.ascontiguousarray(own.to_rows(harmonics[:, k]))))
    return np.fft.irfft(harmonics, points, axis=1).reshape(stack.shape)


def _ring_averaged(operator: SliceOperator) -> SliceOperator:
    grid = _grid_of(operator)
    weights = grid.scheme.second.weights

    def means(matrices: Sequence[Matrix]) -> list[Matrix]:
        rings = [matrices[first : first + len(weights)] for first in range(0, len(matrices), len(weights))]
        return [operator.mass.sum_like(weights, ring, groups=MPI.COMM_SELF) for ring in rings]

    # The means no longer share one pattern, which a sum of them would need.
    return replace(operator.on_grid(grid.first, means), known_mean=operator.mean)


def _grid_of(operator: SliceOperator) -> TorusGrid:
    assert isinstance(operator.grid, TorusGrid)
    return operator.grid
