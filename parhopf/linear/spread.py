"""Sharing out over the time groups what each of them would otherwise repeat, or wait for.

Every time group holds the same parts of the mesh. For eigenvalues, and for sweeps through time, each of the ranks with
the same part takes a compact piece of it. All ranks then work as if the job were split in space alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.kernels.rows import renumbered
from parhopf.linear.matrix import ConstantMatrix, Matrix
from parhopf.linear.nonlocal_matrix import NonlocalMatrix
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
        All ranks, by their part of the mesh first and their group second.
    takers
        The group that takes each of this rank's unknowns. A single number falls to the last.
    """

    whole: Unknowns
    groups: MPI.Intracomm
    comm: MPI.Intracomm
    takers: Array

    def rows(self, group: int) -> Array:
        """Those of this rank's part of the mesh that a group takes."""
        return np.flatnonzero(self.takers == group)

    @cached_property
    def own(self) -> Array:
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
        """This rank's pieces of fields that all groups have."""
        if self.groups.size == 1:
            return fields
        return fields.take(self.own, axis=-1)

    def joined(self, parts: Array) -> Array:
        """The inverse of `part`."""
        if self.groups.size == 1:
            return parts
        return np.concatenate(self.groups.allgather(parts), axis=-1).take(self._places, axis=-1)

    def renumbered(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows of a whole matrix, with the columns that a spread field has."""
        comm = self.whole.comm
        if self.groups.size == 1:
            return rows
        first = comm.exscan(self.whole.local_size) or 0
        return renumbered(rows, first + self._places, self.whole.size.total, comm)

    def pencil(self, pencil: Pencil) -> Pencil:
        if self.groups.size == 1:
            return pencil
        jacobian = self.matrix(pencil.jacobian, Matrix)
        mass = self.matrix(pencil.mass, ConstantMatrix)
        return replace(pencil, jacobian=jacobian, mass=mass, unknowns=self.unknowns)

    def matrix(self, matrix: Matrix, kind: type[Matrix]) -> Matrix:
        if not isinstance(matrix, NonlocalMatrix):
            return kind.from_rows(self.renumbered(matrix.rows()[self.own]), self.comm)
        field = replace(self, whole=self.whole.field, takers=self.takers[: self.whole.field.local_size])
        borders = (field.part(matrix.to_field), field.part(matrix.from_field))
        return NonlocalMatrix(field.matrix(matrix.field, kind), *borders, matrix.corner)

    @cached_property
    def _places(self) -> Array:
        """That of each of this rank's unknowns, if the groups' shares are put in a row."""
        return np.argsort(np.argsort(self.takers, kind="stable"))


def compact_pieces(positions: Array, count: int) -> Array:
    """For each point, its number among `count` pieces of equal size. A single point falls to the last.

    Each cut halves the longest extent; see Berger and Bokhari, IEEE Trans. Comput. 36 (1987). Runs of Firedrake's
    numbering would be thin shells, with three times the ghosts and a weaker smoother.
    """
    pieces = np.zeros(len(positions), int)
    if count == 1 or not len(positions):
        return pieces
    extents = np.ptp(positions, axis=0)
    along = positions[:, np.argmax(extents)]
    # Points in one plane keep their order, whatever their rounding errors.
    order = np.argsort(np.round((along - along.min()) / (extents.max() or 1.0), 9), kind="stable")
    lower_count = count // 2
    lower, upper = map(np.sort, np.split(order, [len(order) * lower_count // count]))
    pieces[lower] = compact_pieces(positions[lower], lower_count)
    pieces[upper] = lower_count + compact_pieces(positions[upper], count - lower_count)
    return pieces
