"""The dense matrices that carry a perturbation across each time interval, for the periodic Schur method."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from parhopf.arrays import Array
from parhopf.orbits.collocation import Collocation
from parhopf.orbits.intervals import own_intervals
from parhopf.orbits.operator import SliceOperator

LARGEST_SCHUR = 1200  # unknowns that evolve in time


def transfer_matrices(operator: SliceOperator, scheme: Collocation) -> list[Array]:
    """One matrix per interval on the first rank of the job, and none on the others.

    They act on M v in the rows that have a time derivative, so constraints add no multiplier.
    """
    ranks, layout = operator.grid.ranks, operator.grid.layout
    mass, dynamic = operator.mass.gathered(), gathered(operator, operator.unknowns.dynamic)
    a, b = scheme.tableau
    transfers = []
    for k, rows in enumerate(own_intervals(layout)):
        jacobians = [jacobian.gathered() for jacobian in operator.jacobians[k * len(b) : (k + 1) * len(b)]]
        if mass is not None:
            step = operator.period * scheme.lengths[rows.start // len(b)]
            transfers.append(_transfer(mass, step * sparse.block_diag(jacobians), dynamic, np.linalg.inv(a), b))
    return [transfer for share in ranks.time.gather(transfers) or () for transfer in share]


def gathered(operator: SliceOperator, local: Array) -> Array:
    """Small fields whole, along the last axis."""
    return np.concatenate(operator.unknowns.comm.allgather(local), axis=-1)


def _transfer(mass: sparse.csr_array, forces: sparse.sparray, dynamic: Array, inverse: Array, b: Array) -> Array:
    starts = sparse.eye(len(dynamic), format="csr")[:, dynamic]
    stages = splu(sparse.csc_array(sparse.kron(inverse, mass) + forces)).solve(
        sparse.kron(inverse.sum(axis=1, keepdims=True), starts).toarray()
    )
    weights = b @ inverse
    return (1 - weights.sum()) * np.eye(starts.shape[1]) + sparse.kron(weights[None], mass[dynamic], "csr") @ stages
