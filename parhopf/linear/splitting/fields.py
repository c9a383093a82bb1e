"""PETSc's multiplicative fieldsplit over groups of components, with the shared multigrid cycle for each.

    P = [ Â₁            ]
        [ A₂₁  Â₂       ]
        [ A₃₁  A₃₂  Â₃  ]

Here A = J + s M. For a pressure, Â is the Schur complement's approximation, which makes P the block triangular
preconditioner of Elman, Silvester and Wathen, Finite Elements and Fast Iterative Solvers (2014), chapter 9.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse
from numpy.typing import DTypeLike
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.kernels.cycles import LaneCycle
from parhopf.linear.kernels.multigrid import Hierarchy
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.matrix import Action, Matrix, set_python_preconditioner
from parhopf.linear.splitting.pressure import PressureGrids, SaddleBlocks
from parhopf.linear.splitting.roles import Group
from parhopf.linear.splitting.selection import Selection
from parhopf.linear.unknowns import Unknowns
from parhopf.parallel import summed


class SplitGrids:
    """The `Grids`.

    Attributes
    ----------
    couplings
        The blocks of J and M below the diagonal that are not zero, by their row and column.
    """

    def __init__(
        self, jacobian: Matrix, mass: Matrix, unknowns: Unknowns, groups: Sequence[Group], rate: float, prefix: str
    ) -> None:
        self.comm = comm = unknowns.comm
        self._matrices = (jacobian, mass)
        self.selections = [Selection.of(unknowns, group.components) for group in groups]
        self.blocks: list[Hierarchy | PressureGrids] = []
        self.couplings: dict[tuple[int, int], NodeRows] = {}
        rows = (jacobian.rows(), mass.rows())
        for k, (group, own) in enumerate(zip(groups, self.selections, strict=True)):
            if group.is_pressure:
                velocity = self.blocks[-1]
                assert isinstance(velocity, Hierarchy)
                blocks = self._saddle_blocks(rows[0], self.selections[k - 1], own, unknowns)
                self.blocks.append(PressureGrids(blocks, velocity, rate, prefix))
            else:
                own_jacobian, own_mass = (Matrix.from_rows(own.block(each, own), comm) for each in rows)
                self.blocks.append(Hierarchy(own_jacobian, own_mass, len(own.components), rate, prefix, gently=True))
            if not self.is_coarsened:
                return
            for j, earlier in enumerate(self.selections[:k]):
                first, second = (own.block(each, earlier) for each in rows)
                if summed(comm, first.nnz + second.nnz):
                    self.couplings[k, j] = NodeRows(first, earlier.local_size, comm, second=second)

    @property
    def is_coarsened(self) -> bool:
        return all(block.is_coarsened for block in self.blocks)

    def cycle(self, shifts: Array, fields: int = 1, may_be_slow: bool = True) -> SplitCycle:
        return SplitCycle(self, [block.cycle(shifts, fields, may_be_slow) for block in self.blocks])

    def product(self, shifts: Array, x: Array) -> Array:
        return self._whole.shifted_product(shifts, x)

    @cached_property
    def _whole(self) -> NodeRows:
        jacobian, mass = self._matrices
        return NodeRows(jacobian.rows(), jacobian.shape[0], self.comm, second=mass.rows())

    def _saddle_blocks(
        self, rows: sparse.csr_array, velocity: Selection, pressure: Selection, unknowns: Unknowns
    ) -> SaddleBlocks:
        def block(equations: Selection, columns: Selection) -> Matrix:
            return Matrix.from_block(equations.block(rows, columns), columns.local_size, self.comm)

        jacobian, mass = self._matrices
        return SaddleBlocks(
            gradient=block(velocity, pressure),
            divergence=block(pressure, velocity),
            own=block(pressure, pressure),
            stiffnesses=jacobian.diagonal()[velocity.indices],
            masses=mass.diagonal()[velocity.indices],
            free=~unknowns.fixed[pressure.indices],
        )


@dataclass
class _Precision:
    """That of the present call. PETSc's vectors, which lie between the cycles, are always double."""

    dtype: DTypeLike = float

    def applied(self, cycle: LaneCycle, b: Array) -> Array:
        return cycle(b.astype(self.dtype, copy=False))


class SplitCycle:
    """The `LaneCycle`, from that of each group."""

    def __init__(self, grids: SplitGrids, cycles: Sequence[LaneCycle]) -> None:
        self._cycles = cycles
        self.shifts = cycles[0].shifts
        self._order = np.concatenate([selection.indices for selection in grids.selections])
        self._precision = _Precision()

        comm = grids.comm
        shapes = [(selection.local_size, 2 * len(self.shifts)) for selection in grids.selections]
        blocks: list[list[PETSc.Mat | None]] = [[None] * len(shapes) for _ in shapes]
        for k, shape in enumerate(shapes):
            # The fieldsplit never applies a diagonal block.
            blocks[k][k] = Action(shape).as_matrix(comm)
        for (k, j), coupling in grids.couplings.items():
            product = partial(coupling.shifted_product, self.shifts)
            blocks[k][j] = Action(shapes[j], product, image_shape=shapes[k]).as_matrix(comm)
        nest = PETSc.Mat().createNest(blocks, comm=comm)
        self._x, self._b = nest.createVecs()

        self._pc = pc = PETSc.PC().create(comm)
        pc.setOptionsPrefix("split_")
        pc.setOperators(nest)
        pc.setType(PETSc.PC.Type.FIELDSPLIT)
        pc.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        pc.setFieldSplitIS(*((str(k), indices) for k, indices in enumerate(nest.getNestISs()[0])))
        pc.setUp()
        for ksp, shape, cycle in zip(pc.getFieldSplitSubKSP(), shapes, cycles, strict=True):
            set_python_preconditioner(ksp.pc, Action(shape, partial(self._precision.applied, cycle)))

    def __call__(self, b: Array) -> Array:
        self._precision.dtype = b.dtype
        self._b.array_w.reshape(b.shape)[:] = b[self._order]
        self._pc.apply(self._b, self._x)
        x = np.empty_like(b)
        x[self._order] = self._x.array_r.reshape(b.shape)
        return x

    def diverges(self) -> bool:
        return any(cycle.diverges() for cycle in self._cycles)
