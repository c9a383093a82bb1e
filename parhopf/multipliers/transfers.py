"""The dense matrices that carry a perturbation across each time interval, for the periodic Schur method."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from parhopf.arrays import Array
from parhopf.schemes.collocation import Collocation
from parhopf.spacetime.intervals import own_intervals
from parhopf.spacetime.operator import SliceOperator

LARGEST_DENSE_SOLVE = 500


def transfer_matrices(operator: SliceOperator, scheme: Collocation) -> list[Array]:
    """One matrix per interval on the first rank of the job, and none on the others.

    They act on M v in the rows that have a time derivative, so constraints add no multiplier.
    """
    ranks = operator.grid.ranks
    layout = operator.grid.layout
    dynamic = gathered(operator, operator.unknowns.dynamic)
    a, b = scheme.tableau
    masses = len(b) * [operator.mass.gathered()]
    transfers = []
    for k, rows in enumerate(own_intervals(layout)):
        stages = range(k * len(b), (k + 1) * len(b))
        jacobians = [operator.jacobians[stage].gathered() for stage in stages]
        if operator.masses is not None:
            masses = [operator.masses[stage].gathered() for stage in stages]
        if ranks.space.rank == 0:
            step = operator.period * scheme.lengths[rows.start // len(b)]
            forces = [step * jacobian for jacobian in jacobians]
            transfers.append(_transfer(masses, forces, dynamic, np.linalg.inv(a), b))
    return [transfer for share in ranks.time.gather(transfers) or () for transfer in share]


def gathered(operator: SliceOperator, local: Array) -> Array:
    """Small fields whole, along the last axis."""
    return np.concatenate(operator.unknowns.comm.allgather(local), axis=-1)


def _transfer(
    masses: list[sparse.csr_array], forces: list[sparse.csr_array], dynamic: Array, inverse: Array, b: Array
) -> Array:
    """The stages V solve ((A⁻¹ ⊗ I) diag(masses) + diag(forces)) V = A⁻¹ 1 ⊗ y, where y is M v at the start.

    At the end it is y + (bᵀ A⁻¹ ⊗ I) (diag(masses) V - 1 ⊗ y).
    """
    starts = np.kron(inverse.sum(axis=1, keepdims=True), np.eye(len(dynamic))[:, dynamic])
    if len(starts) <= LARGEST_DENSE_SOLVE:
        inertia = np.hstack([np.kron(inverse[:, [j]], mass.toarray()) for j, mass in enumerate(masses)])
        stages = np.linalg.solve(inertia + block_diag(*(force.toarray() for force in forces)), starts)
    else:
        inertia = sparse.hstack([sparse.kron(inverse[:, [j]], mass) for j, mass in enumerate(masses)])
        stages = splu(sparse.csc_array(inertia + sparse.block_diag(forces))).solve(starts)
    weights = b @ inverse
    stages = stages.reshape(len(b), len(dynamic), -1)
    end = np.tensordot(weights, [mass @ stage for mass, stage in zip(masses, stages, strict=True)], axes=1)
    return (1 - weights.sum()) * np.eye(starts.shape[1]) + end[dynamic]
