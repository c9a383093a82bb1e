"""A pencil with a few more unknowns and equations, which have no time derivative and act only on means in time.

An extended field is this rank's unknowns and then, on the first rank only, the further ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.krylov import KrylovSolver
from parhopf.linear.matrix import Matrix, Operator
from parhopf.linear.pencil import Pencil, Unknowns
from parhopf.parallel import summed

# The block is singular for shift 0, and eliminating the border through it would lose every digit.
LEAST_SHIFT = 1e-6  # relative to the pencil's rate


@dataclass(frozen=True)
class Extension:
    """Splits and joins extended fields."""

    comm: MPI.Intracomm
    size: int
    count: int

    @property
    def owned(self) -> int:
        return self.count if self.comm.rank == 0 else 0

    def split(self, y: Array) -> tuple[Array, Array]:
        """The field, and on every rank the further unknowns."""
        if not self.count:
            return y, np.empty(0)
        return y[: self.size], summed(self.comm, y[self.size :] if self.owned else np.zeros(self.count, y.dtype))

    def join(self, field: Array, scalars: Array | list[float] | None = None) -> Array:
        if not self.count:
            return field
        return np.append(field, (np.zeros(self.count) if scalars is None else scalars)[: self.owned])


@dataclass(frozen=True)
class ExtendedMatrix:
    """[[block, columns], [rows, corner]]; `columns` and `rows` hold one field each."""

    extension: Extension
    block: Matrix
    corner: Array
    columns: Array | None = None
    rows: Array | None = None

    def __matmul__(self, y: Array) -> Array:
        field, scalars = self.extension.split(y)
        if self.columns is None or self.rows is None:
            return self.extension.join(self.block @ field, self.corner @ scalars)
        below = summed(self.extension.comm, self.rows @ field) + self.corner @ scalars
        return self.extension.join(self.block @ field + scalars @ self.columns, below)


@dataclass(frozen=True)
class ExtendedPencil:
    """Serves as a `Pencil`. A shift that is not real stands for an oscillation, which the border does not feel."""

    inner: Pencil
    extension: Extension
    columns: Array
    rows: Array
    corner: Array

    @property
    def jacobian(self) -> ExtendedMatrix:
        return ExtendedMatrix(self.extension, self.inner.jacobian, self.corner, self.columns, self.rows)

    @property
    def mass(self) -> ExtendedMatrix:
        return ExtendedMatrix(self.extension, self.inner.mass, 0 * self.corner)

    @property
    def stiffness(self) -> float:
        return self.inner.stiffness

    @property
    def rate(self) -> float:
        return self.inner.rate

    @cached_property
    def unknowns(self) -> Unknowns:
        inner = self.inner.unknowns
        return replace(inner, fixed=np.append(inner.fixed, np.zeros(self.extension.owned, bool)))

    def transposed(self) -> ExtendedPencil:
        return ExtendedPencil(self.inner.transposed(), self.extension, self.rows, self.columns, self.corner.T)

    def shifted(self, shift: complex) -> Operator:
        if shift.imag:
            return self._beside(self.inner.shifted(shift))
        return lambda y: self.jacobian @ y + shift.real * (self.mass @ y)

    def close_preconditioner(self, shift: complex, prefix: str) -> Operator:
        if shift.imag:
            return self._beside(self.inner.close_preconditioner(shift, prefix))
        solve = self.inner.close_preconditioner(max(shift.real, LEAST_SHIFT * self.rate), prefix)
        eliminate = eliminating(solve, self.columns, self.rows, self.corner, self.extension.comm)
        return lambda y: self.extension.join(*eliminate(*self.extension.split(y)))

    def inverse(self, shift: complex, prefix: str) -> Operator:
        if shift.imag:
            return self._beside(self.inner.inverse(shift, prefix))
        size, comm = len(self.unknowns.fixed), self.extension.comm
        return KrylovSolver(
            self.shifted(shift), self.close_preconditioner(shift, prefix), size, comm, prefix + "outer_"
        ).solve

    def _beside(self, operator: Operator) -> Operator:
        size = self.extension.size
        return lambda y: np.append(operator(y[:size]), y[size:])


def eliminating(
    solve: Operator, columns: Array, rows: Array, corner: Array, comm: MPI.Intracomm
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From a solver for a block, one for the block with a border."""
    responses = np.array([solve(column) for column in columns])
    complement = corner - summed(comm, rows @ responses.T)
    # Rows and columns come in any units.
    left = 1 / np.maximum(abs(complement).max(axis=1, keepdims=True), 1e-300)
    right = 1 / np.maximum(abs(left * complement).max(axis=0), 1e-300)
    inverse = right[:, None] * np.linalg.pinv(np.nan_to_num(left * complement * right)) * left.T

    def bordered(field: Array, scalars: Array) -> tuple[Array, Array]:
        solution = solve(field)
        further = inverse @ (scalars - summed(comm, rows @ solution))
        return solution - further @ responses, further

    return bordered
