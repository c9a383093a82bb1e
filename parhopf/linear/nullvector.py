"""Null vectors of a nearly singular J + i w M, by bordering it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.bordered import bordered_solver
from parhopf.linear.extended import ExtendedPencil
from parhopf.linear.matrix import Operator, as_pairs, on_pairs
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed

PREFIX = "critical_"

AnyPencil = Pencil | ExtendedPencil


@dataclass(frozen=True)
class Bordering:
    """Solves A v + g . columns = f, rows^H v = h for A = J + i w M. With f = 0, g is zero where A is singular.

    There is a column and a row for each null vector. They are complex unless w is 0. The
    preconditioner may come from a nearby pencil.
    """

    columns: Array
    rows: Array
    precondition: Operator

    @classmethod
    def near(cls, pencil: AnyPencil, frequency: float, scale: float, columns: Array, rows: Array) -> Bordering:
        """For eigenvalues of modulus about `scale`; the offset keeps the preconditioner regular."""
        columns, rows = (
            stack / np.sqrt(summed(pencil.unknowns.comm, np.sum(abs(stack) ** 2, axis=1, keepdims=True)))
            for stack in map(np.atleast_2d, (columns, rows))
        )
        return cls(columns, rows, pencil.close_preconditioner(1e-4 * scale + 1j * frequency, PREFIX + "inner_"))

    def solve(self, pencil: AnyPencil, frequency: float, f: Array | None = None) -> tuple[Array, complex]:
        """v and the first of g: for f = 0 and h = (1, 0, ...), or for the given f and h = 0."""
        comm, operator, size = pencil.unknowns.comm, pencil.shifted(1j * frequency), self.rows.shape[1]
        rhs = np.zeros(size + len(self.rows), self.rows.dtype)
        if f is None:
            rhs[size] = 1.0
        else:
            rhs[:size] = f
        if not np.iscomplexobj(rhs):
            solver = bordered_solver(comm, operator, self.precondition, self.columns, self.rows, PREFIX)
            solution = solver.solve(rhs, rtol=1e-12)
        else:
            columns, rows = (
                as_pairs(np.array([factor * vector for vector in stack for factor in (1, 1j)]))
                for stack in (self.columns, self.rows)
            )
            solver = bordered_solver(comm, on_pairs(operator), on_pairs(self.precondition), columns, rows, PREFIX)
            solution = solver.solve(as_pairs(rhs), rtol=1e-12).view(complex)
        return solution[:size], solution[size].item()


def left_null_vector(pencil: AnyPencil, frequency: float, scale: float, modes: Array) -> Array:
    """w with w^H (J + i frequency M) = 0, and w^H M mode = 1 for the first null vector and 0 for any others."""
    modes = np.atleast_2d(modes)
    transposed, weighted = pencil.transposed(), np.array([pencil.mass @ mode for mode in modes])
    left, _ = Bordering.near(transposed, -frequency, scale, modes, weighted).solve(transposed, -frequency)
    return left / np.conj(summed(pencil.unknowns.comm, np.vdot(left, weighted[0])))
