"""Null vectors of a nearly singular matrix K, by bordering it with guesses c and r of its left and right ones.

    [ K   c ] [ v ]   [ 0 ]
    [ rᴴ  0 ] [ g ] = [ 1 ]

The test function g is zero exactly where K is singular, and v is then its null vector. With the solution w of the
adjoint system, the derivative of g is -wᴴ K' v. See Griewank and Reddien, SIAM J. Numer. Anal. 21 (1984).
K is J + i ω M for a steady state, and the twisted space-time operator for an orbit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.bordered import Border, BorderedMatrix
from parhopf.linear.matrix import PAIRS, Operator, on_pairs
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.shifted import close_preconditioner, shifted_inverse
from parhopf.linear.vectors import BlockVector, inner_product

PREFIX = "critical_"
PRECONDITIONER_OFFSET = 1e-4  # relative to the eigenvalues of interest; it keeps the preconditioner regular
# A pencil with a border has a singular block, and eliminating the border through it would lose every digit.
LEAST_SHIFT = 1e-6  # relative to the pencil's rate


@dataclass(frozen=True)
class Bordering:
    """A column and a row for each null vector, with the solver's preconditioner and its settings.

    The preconditioner is for the block of K, and may come from a nearby one.
    """

    columns: Sequence[BlockVector]
    rows: Sequence[BlockVector]
    precondition: Operator
    prefix: str = PREFIX
    rtol: float = 1e-12

    @classmethod
    def near(
        cls,
        pencil: BorderedPencil,
        frequency: float,
        scale: float,
        columns: Sequence[BlockVector],
        rows: Sequence[BlockVector],
    ) -> Bordering:
        """For J + i frequency M, whose eigenvalues of interest have about the modulus `scale`."""

        def normalised(vectors: Sequence[BlockVector]) -> list[BlockVector]:
            return [x / math.sqrt(inner_product(pencil.comm, x, x).real) for x in vectors]

        shift = PRECONDITIONER_OFFSET * scale + 1j * frequency
        precondition = pencil.preconditioner(shift, PREFIX + "inner_")
        return cls(normalised(columns), normalised(rows), precondition)

    def solve(self, matrix: BorderedMatrix, force: BlockVector | None = None) -> tuple[BlockVector, complex]:
        """v, and the first entry of g. With a `force`, the right-hand side is (force, 0) in place of (0, 1)."""
        if matrix.form is None:
            v, g = self._solve_real(matrix, self.columns, self.rows, force)
            return v, float(g[0])

        # A complex matrix has no border of its own. Its real form needs each column and row also times i.
        form = matrix.form

        def real(x: BlockVector) -> BlockVector:
            return BlockVector(form.to_real(x.fields), np.empty(0))

        columns = [real(factor * column) for column in self.columns for factor in (1, 1j)]
        rows = [real(factor * row) for row in self.rows for factor in (1, 1j)]
        v, g = self._solve_real(matrix, columns, rows, force and real(force))
        scalars = np.zeros(len(self.rows[0].border), complex)
        return BlockVector(form.to_complex(v.fields), scalars), complex(g[0], g[1])

    def _solve_real(
        self,
        matrix: BorderedMatrix,
        columns: Sequence[BlockVector],
        rows: Sequence[BlockVector],
        force: BlockVector | None,
    ) -> tuple[BlockVector, Array]:
        own = len(matrix.border.rows)
        zeros = np.zeros(len(rows))
        border = matrix.border.with_columns(*(column.real for column in columns))
        border = border.with_rows(*(row.real.appended(zeros) for row in rows))
        if force is None:
            rhs = BlockVector(np.zeros(rows[0].fields.shape), np.zeros(own + len(rows))).with_scalar(own, 1.0)
        else:
            rhs = force.appended(zeros)
        solution = replace(matrix, border=border).solve(rhs, self.precondition, self.prefix, self.rtol)
        return BlockVector(solution.fields, solution.border[:own]), solution.border[own:]


@dataclass(frozen=True)
class BorderedPencil:
    """A pencil with a few more unknowns and equations, which have no time derivative.

    They act only on means in time, so an oscillation does not feel them.
    """

    pencil: Pencil
    border: Border = field(default_factory=Border)

    @property
    def comm(self) -> MPI.Intracomm:
        return self.pencil.unknowns.comm

    def transposed(self) -> BorderedPencil:
        return BorderedPencil(self.pencil.transposed(), self.border.transposed())

    def inertia(self, y: BlockVector) -> BlockVector:
        """M y."""
        return BlockVector(self.pencil.mass @ y.fields, np.zeros(len(y.border)))

    def shifted(self, shift: complex) -> BorderedMatrix:
        """J + shift M."""
        block_size = self.pencil.unknowns.block_size
        if shift.imag:
            return BorderedMatrix(self.comm, on_pairs(self.pencil.shifted(shift)), Border(), 2 * block_size, PAIRS)
        return BorderedMatrix(self.comm, self.pencil.shifted(shift), self.border, block_size)

    def preconditioner(self, shift: complex, prefix: str) -> Operator:
        """For the block of `shifted`."""
        if shift.imag:
            return on_pairs(close_preconditioner(self.pencil, shift, prefix))
        shift = shift.real
        if self.border.rows:
            shift = max(shift, LEAST_SHIFT * self.pencil.rate)
        return close_preconditioner(self.pencil, shift, prefix)

    def inverse(self, shift: complex, prefix: str) -> Callable[[BlockVector], BlockVector]:
        """Of `shifted`."""
        if shift.imag or not self.border.rows:
            inverse = shifted_inverse(self.pencil, shift, prefix)
            return lambda force: BlockVector(inverse(force.fields), np.zeros(len(force.border)))
        precondition = self.preconditioner(shift, prefix)
        return partial(self.shifted(shift).solve, precondition=precondition, prefix=prefix + "outer_", rtol=1e-12)


def left_null_vector(
    pencil: BorderedPencil, frequency: float, scale: float, modes: Sequence[BlockVector]
) -> BlockVector:
    """w with wᴴ (J + i frequency M) = 0, and wᴴ M mode = 1 for the first right null vector and 0 for any others."""
    transposed = pencil.transposed()
    inertias = [pencil.inertia(mode) for mode in modes]
    bordering = Bordering.near(transposed, -frequency, scale, modes, inertias)
    left, _ = bordering.solve(transposed.shifted(-1j * frequency))
    return left / np.conj(inner_product(pencil.comm, left, inertias[0]))
