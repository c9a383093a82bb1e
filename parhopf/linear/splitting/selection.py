"""Some of the components of a field, and the blocks of a matrix that they pick."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.kernels.rows import renumbered
from parhopf.linear.unknowns import Unknowns


@dataclass(frozen=True)
class Selection:
    """Components that have the same nodes.

    Attributes
    ----------
    indices
        Of this rank's unknowns, node by node.
    numbers
        For each of this rank's unknowns, its global number in the selection; or -1.
    """

    comm: MPI.Intracomm
    components: tuple[int, ...]
    indices: Array
    numbers: Array
    total: int

    @classmethod
    def of(cls, unknowns: Unknowns, components: Sequence[int]) -> Selection:
        comm = unknowns.comm
        indices = np.column_stack([np.flatnonzero(unknowns.components == each) for each in components]).ravel()
        counts = comm.allgather(len(indices))
        numbers = np.full(unknowns.local_size, -1)
        numbers[indices] = sum(counts[: comm.rank]) + np.arange(len(indices))
        return cls(comm, tuple(components), indices, numbers, sum(counts))

    @property
    def local_size(self) -> int:
        return len(self.indices)

    def block(self, rows: sparse.csr_array, columns: Selection) -> sparse.csr_array:
        """Of this rank's rows of a whole matrix: these equations, and the columns of another selection."""
        own = rows[self.indices]
        own.eliminate_zeros()
        return renumbered(own, columns.numbers, columns.total, self.comm)
