"""Whether a state solves its equations, judged by the residual alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.balance import typical_values
from parhopf.parallel import summed

if TYPE_CHECKING:
    from parhopf.continuation.equations import Equations, Linearisation


class Terms:
    """The size of the terms that cancel in each equation: |A| (|x| + scales), for the Jacobian A at a state x.

    A residual relative to these is the change of the coefficients that would make the state exact; see Oettli and
    Prager, Numer. Math. 6 (1964). The block is known only by its action, so a product with random signs stands in for
    its part, and a row where that happens to be small takes the size that is typical of its component.
    """

    def __init__(self, system: Equations, x: Array, jacobian: Linearisation) -> None:
        self._comm = comm = system.shape.comm
        size = system.shape.size
        fields = abs(x[:size]) + 1.0
        chance = np.random.default_rng(0)
        block = system.scales @ abs(jacobian.columns)
        for _ in range(2 if summed(comm, size) < 10_000 else 1):
            block += abs(jacobian.block(fields * chance.uniform(0.5, 1.5, size) * chance.choice([-1, 1], size)))
        block += typical_values(block, system.groups, system.group_count, comm)[system.groups]
        rows = abs(jacobian.rows)
        border = summed(comm, rows[:, :size] @ fields) + rows[:, size:] @ system.scales
        self._sizes = np.append(block, border)

    def defect(self, residual: Array) -> float:
        """The largest ratio of a residual to its terms; infinite if one is not finite."""
        ratios = abs(residual) / np.where(self._sizes > 0, self._sizes, 1.0)
        return self._comm.allreduce(float(np.nan_to_num(ratios, nan=np.inf).max(initial=0.0)), MPI.MAX)
