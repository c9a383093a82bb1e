"""The slice block of the space-time Jacobian, L = (D ⊗ I) diag(M_k) + T (B ⊗ I) diag(J_k)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix, Operator
from parhopf.linear.pencil import Pencil
from parhopf.linear.unknowns import Unknowns
from parhopf.schemes.grid import Grid
from parhopf.schemes.layout import Layout


def integrated(grid: Grid, forces: Array, dynamic: Array) -> Array:
    """(B ⊗ I) forces. An equation without time derivative holds at each slice by itself.

    Averaged over neighbours as B does, it would admit solutions that alternate in sign.
    """
    if grid.b_is_diagonal:
        return grid.own_weights * forces
    return np.where(dynamic, grid.apply_b(forces), grid.own_weights * forces)


@dataclass(frozen=True)
class SliceOperator:
    """The block, from the Jacobians J_k of this rank's slices. It acts on stacks.

    Attributes
    ----------
    mass
        M at the phase 0.
    masses
        The M_k of this rank's slices; None if they all are that one.
    """

    grid: Grid
    period: float
    jacobians: Sequence[Matrix]
    mass: Matrix
    unknowns: Unknowns
    rate: float  # of the least stiff equation
    masses: Sequence[Matrix] | None = None
    known_mean: Pencil | None = None

    def __call__(self, stack: Array) -> Array:
        forces = integrated(self.grid, self.forces(stack), self.unknowns.dynamic)
        if self.grid.adjoint:
            return self.inertias(self.grid.apply_d(stack)) + self.period * forces
        return self.grid.apply_d(self.inertias(stack)) + self.period * forces

    @property
    def shape(self) -> tuple[int, int]:
        """Of a stack."""
        return self.grid.layout.count, self.unknowns.local_size

    def forces(self, stack: Array, first: int = 0) -> Array:
        """J_k v_k for consecutive slices, from this rank's slice number `first`."""
        products = np.empty(stack.shape)
        for k, (v, result) in enumerate(zip(stack, products, strict=True), start=first):
            self.jacobians[k].multiply(v, result)
        return products

    def inertias(self, stack: Array, first: int = 0) -> Array:
        """The same for M_k v_k. The stack may be complex."""
        if self.masses is None:
            return self.mass @ stack
        products = [self.masses[k] @ v for k, v in enumerate(stack, start=first)]
        return np.array(products, stack.dtype).reshape(stack.shape)

    def mass_of(self, k: int) -> Matrix:
        """M_k, for this rank's slice number k."""
        if self.masses is None:
            return self.mass
        return self.masses[k]

    @cached_property
    def mean(self) -> Pencil:
        """The pencil of the time-averaged matrices."""
        if self.known_mean is not None:
            return self.known_mean
        return self._averaged(self.grid.own_weights[:, 0])

    def frozen(self, number: int) -> Pencil:
        """The pencil of one slice, on every time group."""
        layout = self.grid.layout
        return self._averaged((np.arange(layout.rows)[layout.own] == number).astype(float))

    def twisted(self, twist: complex) -> SliceOperator:
        """The same linearisation for solutions with v(1) = twist v(0)."""
        grid = Grid(self.grid.scheme, self.grid.ranks, twist)
        return self.on_grid(grid, lambda matrices: _repeated(matrices, grid.copies))

    def detuned(self, detuning: complex) -> SliceOperator:
        """The same with D + detuning B for D. Both share their `mean`, and so its multigrid hierarchy."""
        grid = Grid(self.grid.scheme, self.grid.ranks, detuning=detuning)
        return replace(self.on_grid(grid, lambda matrices: _repeated(matrices, grid.copies)), known_mean=self.mean)

    def transposed(self) -> SliceOperator:
        """Only for a diagonal B, with which it has the same form, except that the M_k act after D."""
        grid = self.grid
        assert grid.b_is_diagonal

        def transposes(matrices: Sequence[Matrix]) -> list[Matrix]:
            return _repeated([matrix.transposed() for matrix in matrices[:: grid.copies]], grid.copies)

        adjoint = Grid(grid.scheme, grid.ranks, grid.twist, not grid.adjoint)
        return replace(self.on_grid(adjoint, transposes), mass=self.mass.transposed())

    def on_grid(self, grid: Grid, changed: Callable[[Sequence[Matrix]], list[Matrix]]) -> SliceOperator:
        """With the matrices of the slices changed to suit."""
        masses = None if self.masses is None else changed(self.masses)
        return replace(self, grid=grid, jacobians=changed(self.jacobians), masses=masses, known_mean=None)

    def assembled(self, slices: slice, shift: float = 0.0) -> PETSc.Mat:
        """The rows and columns of some of this rank's slices, or of all slices of all ranks, as one matrix.

        Within a time group, unknowns are ordered by node first and slice second; see `in_assembled_order`.
        With a `shift`, D + shift B stands for D.
        """
        grid = self.grid
        count = len(grid.weights[slices])
        if count == grid.layout.rows:
            layout = grid.layout
            first = 0
        else:
            layout = Layout(MPI.COMM_SELF, count)
            first = slices.start - grid.layout.own.start
        rows, columns, values = self._entries(slices, shift, layout, first)

        sizes = (layout.count * self.unknowns.local_size, count * self.unknowns.size.total)
        if layout.comm.size == 1:
            # Every entry is in this rank's rows, and SciPy sorts them far faster than PETSc.
            first_row = count * self.mass.first_row
            own = sparse.csr_array((values, (rows - first_row, columns)), shape=sizes)
            return Matrix.from_rows(own, self.unknowns.comm).mat
        mat = PETSc.Mat().create(grid.ranks.world)
        mat.setSizes((sizes, sizes))
        mat.setType(PETSc.Mat.Type.AIJ)
        mat.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        mat.setValuesCOO(values)
        return mat

    def _averaged(self, own_weights: Array) -> Pencil:
        averaged = partial(self.mass.sum_like, own_weights, groups=self.grid.ranks.time)
        mass = self.mass if self.masses is None else averaged(self.masses)
        return Pencil(averaged(self.jacobians), mass, self.unknowns, self.rate)

    def _entries(self, slices: slice, shift: float, layout: Layout, first: int) -> tuple[Array, Array, Array]:
        """The global rows, the global columns and the values that this rank's slices contribute, from its `first`."""
        b = self.grid.b[slices, slices]
        d = self.grid.d[slices, slices] + shift * b
        weights = np.diag(self.grid.weights[slices])

        # The unknown n of the slice i has the number offsets[i] + strides[i] n.
        owners = np.searchsorted(layout.starts, np.arange(len(d)), side="right") - 1
        firsts = layout.starts[owners]
        strides = np.diff(layout.starts)[owners]
        offsets = self.unknowns.size.total * firsts + np.arange(len(d)) - firsts

        first_row = self.mass.first_row
        mass = self.mass.rows().tocoo()
        rows = [np.empty(0, int)]
        columns = [np.empty(0, int)]
        values = [np.empty(0)]
        for k, j in enumerate(range(layout.own.start, layout.own.stop), start=first):
            jacobian = self.jacobians[k].rows().tocoo()
            if self.masses is not None:
                mass = self.masses[k].rows().tocoo()
            quadrature = np.where(self.unknowns.dynamic[jacobian.row], b[:, j, None], weights[:, j, None])
            # A slice's matrices make up its column of blocks; in an adjoint, its row.
            differences = d[j, :, None] if self.grid.adjoint else d[:, j, None]
            for part, factors in (mass, differences), (jacobian, self.period * quadrature):
                entries = factors * part.data
                others, kept = np.nonzero(entries)
                row_slices, column_slices = (j, others) if self.grid.adjoint else (others, j)
                rows.append(offsets[row_slices] + strides[row_slices] * (first_row + part.row[kept]))
                columns.append(offsets[column_slices] + strides[column_slices] * part.col[kept])
                values.append(entries[others, kept])
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)


def in_assembled_order(solve: Operator) -> Operator:
    """A solver for a matrix of `SliceOperator.assembled`, as one for stacks."""
    return lambda stack: solve(stack.T.ravel()).reshape(stack.shape[::-1]).T


def _repeated(matrices: Sequence[Matrix], copies: int) -> list[Matrix]:
    return [matrix for matrix in matrices for _ in range(copies)]
