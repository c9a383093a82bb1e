"""Sharing out over the time groups what each of them would otherwise repeat, or wait for.

Every time group holds the same parts of the mesh. For eigenvalues, and for sweeps through time, each of the ranks with
the same part takes a run of its nodes. All ranks then work as if the job were split in space alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.matrix import ConstantMatrix, Matrix
from parhopf.linear.pencil import Pencil
from parhopf.linear.unknowns import Unknowns


@dataclass(frozen=True)
class Spread:
    """The unknowns of one field over all ranks.

    Attributes
    ----------
    groups
        The ranks that hold the same part of the mesh.
    comm
        All ranks, by their part of the mesh first and their group second. So each unknown keeps its global number.
    """

    whole: Unknowns
    groups: MPI.Intracomm
    comm: MPI.Intracomm

    def rows(self, group: int) -> slice:
        """Those of this rank's part of the mesh that a group takes."""
        block_size = self.whole.block_size
        nodes = self.whole.local_size // block_size
        first = nodes * group // self.groups.size
        last = nodes * (group + 1) // self.groups.size
        return slice(block_size * first, block_size * last)

    @cached_property
    def own(self) -> slice:
        return self.rows(self.groups.rank)

    @cached_property
    def unknowns(self) -> Unknowns:
        whole = self.whole
        if self.groups.size == 1:
            return whole
        return replace(
            whole,
            comm=self.comm,
            entries=whole.entries // self.groups.size,
            components=whole.components[self.own],
            fixed=whole.fixed[self.own],
            dynamic=whole.dynamic[self.own],
        )

    def part(self, fields: Array) -> Array:
        """This rank's run of fields that all groups have."""
        return fields[..., self.own]

    def joined(self, parts: Array) -> Array:
        """The inverse of `part`."""
        if self.groups.size == 1:
            return parts
        return np.concatenate(self.groups.allgather(parts), axis=-1)

    def pencil(self, pencil: Pencil) -> Pencil:
        if self.groups.size == 1:
            return pencil
        jacobian = Matrix.from_rows(pencil.jacobian.rows()[self.own], self.comm)
        mass = ConstantMatrix.from_rows(pencil.mass.rows()[self.own], self.comm)
        return replace(pencil, jacobian=jacobian, mass=mass, unknowns=self.unknowns)
