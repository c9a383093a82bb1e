"""What solvers need to know of the unknowns of one field."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.choices import Size
from parhopf.parallel import summed, summed_by_group


@dataclass(frozen=True)
class Unknowns:
    """The arrays cover this rank's unknowns, and `comm` holds the ranks that share the mesh."""

    comm: MPI.Intracomm
    dimension: int
    block_size: int
    components: Array  # which component of the solution each unknown belongs to
    component_count: int
    fixed: Array  # is it held by a Dirichlet condition?
    dynamic: Array  # does its equation have a time derivative?
    entries: int = 0  # about how many this rank's rows of a Jacobian have

    @property
    def local_size(self) -> int:
        return len(self.fixed)

    @cached_property
    def size(self) -> Size:
        local = [self.local_size, np.count_nonzero(~self.fixed), np.count_nonzero(self.dynamic)]
        total, free, dynamic = summed(self.comm, np.array(local)).tolist()
        is_nodal = self.block_size == self.component_count
        return Size(total, free, dynamic, self.component_count, self.dimension, self.comm.size, is_nodal)

    def component_sums(self, values: Array) -> Array:
        """The sum of a field's entries for each component, over the ranks."""
        return summed_by_group(self.comm, values, self.components, self.component_count)

    def random(self, seed: int) -> Array:
        """A random field that is zero on the Dirichlet boundary."""
        generator = np.random.default_rng([seed, self.comm.rank])
        return generator.standard_normal(self.local_size) * ~self.fixed

    def random_lanes(self, count: int) -> Array:
        """Several, as the columns of an array."""
        return np.column_stack([self.random(seed) for seed in range(count)])
