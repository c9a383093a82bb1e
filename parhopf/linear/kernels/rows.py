"""A rank's rows of sparse matrices as the C kernels read them, and the rows of other ranks that they need."""

from __future__ import annotations

import copy
import ctypes
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from numpy.typing import DTypeLike
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.kernels.lanes import C_TYPES, compiled, empty_lanes, zero_lanes
from parhopf.parallel import summed

Rows = ctypes.c_void_p * 6  # the struct of shifted.c
Flags = tuple[bool, ...]  # for each entry of a block
LANES = 8  # fields in one product
FEW_ROWS = 2000  # so few stay in the cache with three times as many, and then the calls cost most


class Ghosts:
    """The columns of other ranks that a matrix has. In its arrays they come after this rank's own."""

    def __init__(self, columns: Array, own: int, comm: MPI.Intracomm) -> None:
        """`columns` are global numbers, of which this rank has `own`. The attribute holds the local ones."""
        starts = np.cumsum([0, *comm.allgather(own)])
        self.own = own
        self.most_own = np.diff(starts).max()
        self.columns = (columns - starts[comm.rank]).astype(np.int32)
        is_foreign = (self.columns < 0) | (self.columns >= own)
        ghosts, places = np.unique(columns[is_foreign], return_inverse=True)
        self.columns[is_foreign] = own + places
        self.size = own + len(ghosts)

        self._star_forest = None
        if comm.size > 1:
            owners = np.searchsorted(starts, ghosts, side="right") - 1
            sources = np.column_stack([owners, ghosts - starts[owners]]).astype(PETSc.IntType)
            self._star_forest = PETSc.SF().create(comm)
            self._star_forest.setGraph(own, None, sources)

    def exchange(self, x: Array) -> None:
        """Fill the ghosts' rows of `x` from their owners."""
        if self._star_forest is not None:
            # PETSc moves doubles fastest, and the lanes are even in number.
            x = x.view(float)
            arguments = (_row_type(x.shape[1]), x[: self.own], x[self.own :], MPI.REPLACE)
            self._star_forest.bcastBegin(*arguments)
            self._star_forest.bcastEnd(*arguments)


def renumbered(rows: sparse.csr_array, numbers: Array, total: int, comm: MPI.Intracomm) -> sparse.csr_array:
    """With a new global number for each column, of which each rank gives its own. Those with -1 are left out."""
    ghosts = Ghosts(rows.indices, len(numbers), comm)
    known = np.empty((ghosts.size, 1))
    known[: len(numbers), 0] = numbers
    ghosts.exchange(known)
    columns = known[:, 0].astype(PETSc.IntType)[ghosts.columns]
    is_kept = columns >= 0
    starts = np.append(0, np.cumsum(is_kept))[rows.indptr]
    result = sparse.csr_array((rows.data[is_kept], columns[is_kept], starts), (rows.shape[0], total))
    result.sort_indices()
    return result


@dataclass(frozen=True)
class Entries:
    """Those of one matrix, with a row for each block.

    Attributes
    ----------
    flags
        Which entries of a block, by columns, are not zero in all blocks. Only these are stored.
    values
        The last axis is the stage of a time step, if the matrix has several.
    """

    flags: Flags
    values: Array
    _converted: dict[np.dtype, tuple[Array, int]] = field(default_factory=dict)

    def address(self, precision: np.dtype) -> int:
        """Of the values in this precision, which are kept."""
        if precision not in self._converted:
            values = np.ascontiguousarray(self.values, precision)
            self._converted[precision] = (values, values.ctypes.data)
        return self._converted[precision][1]


class NodeRows:
    """One matrix or two, by the blocks that couple two nodes, as the struct `Rows` of shifted.c.

    Attributes
    ----------
    own, size
        How many rows of an array for the columns are this rank's, and how many it has with the ghosts.
    """

    def __init__(
        self,
        first: sparse.csr_array,
        own: int,
        comm: MPI.Intracomm,
        block_size: int = 1,
        second: sparse.csr_array | None = None,
        partial_rows: int = 0,
    ) -> None:
        """The matrices have global column numbers. They end in so many `partial_rows`, whose sum the last rank owns."""
        self._comm = comm
        self._partial_rows = partial_rows
        if second is None:
            second = sparse.csr_array(first.shape)
        matrices = [_by_blocks(matrix, block_size) for matrix in (first, second)]
        # Bit k of a block's mark says that matrix k has it.
        marks = _block_pattern(matrices[0]) + 2 * _block_pattern(matrices[1])
        self._ghosts = ghosts = Ghosts(marks.indices, own // block_size, comm)
        self.own = own
        self.size = block_size * ghosts.size
        self.nodes = len(marks.indptr) - 1
        self._block_size = block_size

        starts = marks.indptr.astype(np.int64)
        nodes = np.repeat(np.arange(self.nodes), np.diff(starts))
        order = np.argsort(nodes * ghosts.size + ghosts.columns, kind="stable")
        columns = ghosts.columns[order]
        middles = starts[:-1] + np.bincount(nodes[columns < nodes], minlength=self.nodes)
        laters = starts[:-1] + np.bincount(nodes[columns <= nodes], minlength=self.nodes)
        self._indices = (starts, middles, laters, columns)
        self._pattern = [indices.ctypes.data for indices in self._indices]

        self.first = _entries(matrices[0], marks.data & 1 > 0, order)
        self.second = _entries(matrices[1], marks.data & 2 > 0, order)

    def diagonals(self) -> Array:
        """For both matrices, the block that couples each node to itself."""
        _, middles, laters, _ = self._indices
        has_own = laters > middles
        size = self._block_size
        blocks = np.zeros((2, self.nodes, size**2))
        for target, entries in zip(blocks, (self.first, self.second), strict=True):
            target[np.ix_(has_own, entries.flags)] = entries.values[middles[has_own], :, 0]
        return blocks.reshape(2, self.nodes, size, size).swapaxes(2, 3)

    def ghost_masses(self) -> Array:
        """For each node, the sum of the moduli of the second matrix's blocks that couple it to other ranks."""
        starts, _, _, columns = self._indices
        by_node = sparse.csr_array((columns >= self.nodes, np.arange(len(columns)), starts), (self.nodes, len(columns)))
        size = self._block_size
        blocks = np.zeros((self.nodes, size**2))
        blocks[:, self.second.flags] = by_node @ abs(self.second.values[..., 0])
        return blocks.reshape(self.nodes, size, size).swapaxes(1, 2)

    @cached_property
    def share_after_sweep(self) -> float:
        """Of the blocks, about that which a residual reads after a first sweep: half a row, or all if it has ghosts."""
        starts, _, _, columns = self._indices
        lengths = np.diff(starts)
        filled = lengths > 0
        has_ghosts = columns[starts[1:][filled] - 1] >= self.nodes
        return 0.5 + 0.5 * lengths[filled][has_ghosts].sum() / max(len(columns), 1)

    def with_stages(self, values: Array) -> NodeRows:
        """With other values of the first matrix, for any number of stages."""
        other = copy.copy(self)
        other.first = Entries(self.first.flags, values)
        return other

    def second_alone(self) -> NodeRows:
        """The second matrix as the first."""
        other = copy.copy(self)
        other.first = self.second
        other.second = Entries((False,) * self._block_size**2, self.second.values[:, :0])
        return other

    def exchange(self, x: Array) -> None:
        self._ghosts.exchange(x.reshape(self._ghosts.size, self._block_size * x.shape[1]))

    def with_ghosts(self, x: Array, precision: DTypeLike = float) -> Array:
        """A copy of this rank's rows, and those of the others."""
        whole = empty_lanes((self.size, x.shape[1]), precision)
        whole[: self.own] = x
        self.exchange(whole)
        return whole

    def run(self, name: str, like: Array, *arguments: object, fields: int = 1, share: float = 1.0) -> None:
        """Call a kernel of shifted.c for lanes `like` these. It reads this share of the entries."""
        lanes = like.shape[1]
        blocks, _, stages = self.first.values.shape
        flags = (self.first.flags, self.second.flags)
        addresses = [self.first.address(like.dtype), self.second.address(like.dtype)]
        kernel = getattr(_kernels(like.dtype, lanes, fields, stages, self._block_size, *flags), name)
        pointers = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments]
        PETSc.Log.logFlops(2 * share * lanes * blocks * sum(map(sum, flags)))
        kernel(self.nodes, Rows(*self._pattern, *addresses), *pointers)

    def add_product(self, x: Array, result: Array) -> None:
        """Add the first matrix times x, which has room for the ghosts."""
        self.exchange(x)
        self.run("add_product", x, x, result)

    def shifted_product(self, shifts: Array, x: Array) -> Array:
        """(J + s M) x for the first matrix J and the second M. The lanes are those of a `LaneCycle`."""
        x = self.with_ghosts(x)
        result = empty_lanes((self.nodes * self._block_size, x.shape[1]))
        self.run("residual", x, np.append(shifts.real, shifts.imag), None, x, result, False)
        return np.negative(result, out=result)

    def stage_product(self, d: Array, x: Array, precision: DTypeLike = float) -> Array:
        """J_i x_i + Σ_j D_ij M x_j, for the first matrix J_i of each stage i, and the second M.

        The axes of x are the unknown, the stage and the field.
        """
        size, stages, fields = x.shape
        whole = self.with_ghosts(x.reshape(size, stages * fields), precision)
        result = empty_lanes((self.nodes * self._block_size, stages, fields), precision)
        self.run("stage_product", whole, np.ascontiguousarray(d, precision), whole, result)
        return self._completed(result)

    def lane_product(self, x: Array) -> Array:
        """The first matrix times each column."""
        result = zero_lanes((self.nodes * self._block_size, x.shape[1]))
        whole = self.with_ghosts(x)
        self.run("add_product", whole, whole, result)
        return self._completed(result)

    def product(self, stack: Array) -> Array:
        """The first matrix, which must be square, times each field. Several share a pass and an exchange."""
        result = np.empty(stack.shape)
        lanes = LANES
        if len(stack) > 2 * LANES and self._ghosts.most_own * self._block_size <= FEW_ROWS:
            lanes = 3 * LANES
        x = zero_lanes((self.size, lanes))
        for first in range(0, len(stack), lanes):
            group = stack[first : first + lanes]
            x[: self.own, : len(group)] = group.T
            y = zero_lanes((self.own, lanes))
            self.add_product(x, y)
            result[first : first + lanes] = y.T[: len(group)]
        return result

    def _completed(self, result: Array) -> Array:
        if not self._partial_rows:
            return result
        result[-self._partial_rows :] = summed(self._comm, result[-self._partial_rows :].astype(float))
        return result[: self.own]


def _by_blocks(matrix: sparse.csr_array, block_size: int) -> sparse.bsr_array:
    blocks = matrix.tobsr((block_size, block_size))
    blocks.sort_indices()
    return blocks


def _block_pattern(blocks: sparse.bsr_array) -> sparse.csr_array:
    """The matrix with a 1 for each block."""
    shape = (len(blocks.indptr) - 1, blocks.shape[1] // blocks.blocksize[1])
    return sparse.csr_array((np.ones(len(blocks.indices), np.int8), blocks.indices, blocks.indptr), shape)


def _entries(blocks: sparse.bsr_array, is_present: Array, order: Array) -> Entries:
    """For the blocks of a wider pattern, in this order."""
    size = blocks.blocksize[0]
    by_rows = blocks.data.reshape(len(blocks.data), size**2)
    places = np.arange(size**2).reshape(size, size).T.ravel()
    flags = (np.ones(len(by_rows)) @ abs(by_rows) != 0)[places]
    entries = by_rows.take(places[flags], axis=1)
    if not is_present.all():
        padded = np.zeros((len(is_present), entries.shape[1]))
        padded[is_present] = entries
        entries = padded
    return Entries(tuple(flags.tolist()), entries.take(order, axis=0)[..., None])


@cache
def _kernels(
    dtype: np.dtype, lanes: int, fields: int, stages: int, block_size: int, first: Flags, second: Flags
) -> ctypes.CDLL:
    definitions = {
        "REAL": C_TYPES[dtype],
        "LANES": lanes,
        "FIELDS": fields,
        "STAGES": stages,
        "BLOCK": block_size,
        "FIRST": ", ".join(str(int(has)) for has in first),
        "SECOND": ", ".join(str(int(has)) for has in second),
        "FIRST_ENTRIES": sum(first),
        "SECOND_ENTRIES": sum(second),
    }
    library = compiled("shifted.c", definitions)
    for name, arrays, flags in ("add_product", 3, 0), ("stage_product", 4, 0), ("residual", 5, 1), ("smooth", 5, 2):
        getattr(library, name).argtypes = [ctypes.c_long] + arrays * [ctypes.c_void_p] + flags * [ctypes.c_int]
    return library


@cache
def _row_type(length: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(length).Commit()
