"""A rank's rows of sparse matrices as C kernels read them, and the rows of other ranks that they need.

The kernels act on many fields at once. Their arrays have a row for each unknown, and in it a lane for each field.
"""

from __future__ import annotations

import copy
import ctypes
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc
from pyop2.compilation import load

from parhopf.arrays import Array

LANES = 8  # fields in one product
FEW_ROWS = 2000  # so few stay in the cache with three times as many, and then the calls cost most
REGISTERS = 12  # that the sums of a node may take, of four numbers each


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
            arguments = (_row_type(x.shape[1]), x[: self.own], x[self.own :], MPI.REPLACE)
            self._star_forest.bcastBegin(*arguments)
            self._star_forest.bcastEnd(*arguments)


class NodeRows:
    """One matrix or two, by the blocks that couple two nodes, as the struct `Rows` of shifted.c.

    Attributes
    ----------
    own, size
        How many rows of an array for the columns are this rank's, and how many it has with the ghosts.
    diagonal
        The block that couples each node to itself. Its imaginary part is that of the second matrix.
    """

    def __init__(self, matrix: sparse.csr_array, own: int, comm: MPI.Intracomm, block_size: int = 1) -> None:
        """`matrix` has global column numbers. A second one may be given as its imaginary part."""
        blocks = matrix.tobsr((block_size, block_size))
        self._ghosts = ghosts = Ghosts(blocks.indices, own // block_size, comm)
        self.own = own
        self.size = block_size * ghosts.size
        self.nodes = len(blocks.indptr) - 1
        self._block_size = block_size

        starts = blocks.indptr.astype(np.int64)
        nodes = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        order = np.argsort(nodes * ghosts.size + ghosts.columns, kind="stable")
        columns = ghosts.columns[order]
        data = blocks.data[order]
        middles = starts[:-1] + np.bincount(nodes[columns < nodes], minlength=len(starts) - 1)
        laters = starts[:-1] + np.bincount(nodes[columns <= nodes], minlength=len(starts) - 1)
        self.diagonal = np.zeros((len(middles), block_size, block_size), data.dtype)
        self.diagonal[laters > middles] = data[columns == nodes]

        # A block is stored by columns, without the entries that are zero in all blocks.
        entries = np.stack([data.real, data.imag], axis=-1).swapaxes(1, 2)
        present = entries.any(axis=0)
        self._pattern = tuple(present.astype(int).ravel().tolist())
        self._indices = (starts, middles, laters, columns)
        self.values = np.ascontiguousarray(entries[:, present])
        self.struct = as_struct(*self._indices, self.values)

    def with_values(self, values: Array) -> NodeRows:
        """Another matrix of the same pattern, from an array like `values`. It has no `diagonal`."""
        other = copy.copy(self)
        del other.diagonal
        other.values = np.ascontiguousarray(values)
        other.struct = as_struct(*self._indices, other.values)
        return other

    def exchange(self, x: Array) -> None:
        self._ghosts.exchange(x.reshape(self._ghosts.size, self._block_size * x.shape[1]))

    def with_ghosts(self, x: Array) -> Array:
        """From this rank's rows alone."""
        if self.size > self.own:
            x = np.vstack([x, np.empty((self.size - self.own, x.shape[1]))])
        self.exchange(x)
        return x

    def count_pass(self, lanes: int, share: float = 1.0) -> None:
        """Tell -log_view of a kernel that reads this share of the entries."""
        PETSc.Log.logFlops(2 * share * lanes * self.values.size)

    def kernels(self, lanes: int) -> ctypes.CDLL:
        return compiled_kernels(lanes, self._block_size, self._pattern)

    def add_product(self, x: Array, result: Array) -> None:
        """Add the first matrix times x. If that has no room for the ghosts, it is copied."""
        if len(x) < self.size:
            x = self.with_ghosts(x)
        else:
            self.exchange(x)
        self.count_pass(x.shape[1])
        self.kernels(x.shape[1]).add_product(self.nodes, self.struct, x.ctypes.data, result.ctypes.data)

    def product(self, stack: Array) -> Array:
        """The first matrix, which must be square, times each field. Several share a pass and an exchange."""
        result = np.empty(stack.shape)
        lanes = LANES
        if len(stack) > 2 * LANES and self._ghosts.most_own * self._block_size <= FEW_ROWS:
            lanes = 3 * LANES
        x = np.zeros((self.size, lanes))
        for first in range(0, len(stack), lanes):
            group = stack[first : first + lanes]
            x[: self.own, : len(group)] = group.T
            y = np.zeros((self.own, lanes))
            self.add_product(x, y)
            result[first : first + lanes] = y.T[: len(group)]
        return result


@cache
def compiled_kernels(lanes: int, block_size: int, pattern: tuple[int, ...]) -> ctypes.CDLL:
    """Those of shifted.c."""
    sums = block_size * (1 + any(pattern[1::2]))
    fours = lanes // 4
    definitions = {
        "LANES": lanes,
        "BLOCK": block_size,
        "FIRST": ", ".join(map(str, pattern[0::2])),
        "SECOND": ", ".join(map(str, pattern[1::2])),
        "ENTRIES": sum(pattern),
        "CHUNK": max(n for n in range(1, fours + 1) if fours % n == 0 and (n == 1 or n * sums <= REGISTERS)),
    }
    library = compiled("shifted.c", definitions)
    for name, arrays, flags in ("add_product", 3, 0), ("residual", 5, 1), ("smooth", 5, 2):
        getattr(library, name).argtypes = [ctypes.c_long] + arrays * [ctypes.c_void_p] + flags * [ctypes.c_int]
    return library


def as_struct(*arrays: Array) -> ctypes.Array:
    """Pointers to arrays, which the caller must keep alive."""
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


def compiled(name: str, definitions: Mapping[str, object]) -> ctypes.CDLL:
    """A C file of this package with these macros, compiled for this machine and cached with Firedrake's kernels."""
    header = "".join(f"#define {macro} {value}\n" for macro, value in definitions.items())
    source = (files("parhopf.linear.kernels") / name).read_text()
    # Regrouping the sums would take more registers than there are.
    return load(header + source, "c", cppargs=("-fno-associative-math",), comm=MPI.COMM_SELF)


@cache
def _row_type(length: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(length).Commit()
