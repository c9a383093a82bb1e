"""Null vectors of a nearly singular J + i w M, by bordering it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.bordered import bordered_solver
from parhopf.linear.matrix import Operator, as_pairs, on_pairs
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed

PREFIX = "critical_"


@dataclass(frozen=True)
class Bordering:
    """Solves A v + g column = f, row^H v = h for A = J + i w M. With f = 0, g is zero where A is singular.

    The arrays are complex unless w is 0. The preconditioner may come from a nearby pencil.
    """

    column: Array
    row: Array
    precondition: Operator

    @classmethod
    def near(cls, pencil: Pencil, frequency: float, scale: float, column: Array, row: Array) -> Bordering:
        """For eigenvalues of modulus about `scale`; the offset keeps the preconditioner regular."""
        comm = pencil.unknowns.comm
        column, row = (vector / np.sqrt(summed(comm, np.vdot(vector, vector).real)) for vector in (column, row))
        return cls(column, row, pencil.close_preconditioner(1e-4 * scale + 1j * frequency, PREFIX + "inner_"))

    def solve(self, pencil: Pencil, frequency: float, f: Array | None = None) -> tuple[Array, complex]:
        """v and g: for f = 0 and h = 1, or for the given f and h = 0."""
        comm, operator = pencil.unknowns.comm, pencil.shifted(1j * frequency)
        fields, h = (np.zeros_like(self.row), 1.0) if f is None else (f, 0.0)
        if not np.iscomplexobj(self.row):
            solver = bordered_solver(comm, operator, self.precondition, self.column[None], self.row[None], PREFIX)
            solution = solver.solve(np.append(fields, h), rtol=1e-12)
        else:
            columns, rows = (as_pairs(np.array([vector, 1j * vector])) for vector in (self.column, self.row))
            solver = bordered_solver(comm, on_pairs(operator), on_pairs(self.precondition), columns, rows, PREFIX)
            solution = solver.solve(as_pairs(np.append(fields, h)), rtol=1e-12).view(complex)
        return solution[:-1], solution[-1]


def left_null_vector(pencil: Pencil, frequency: float, scale: float, mode: Array) -> Array:
    """w with w^H (J + i frequency M) = 0 and w^H M mode = 1, for a simple eigenvalue."""
    transposed, weighted = pencil.transposed(), pencil.mass @ mode
    left, _ = Bordering.near(transposed, -frequency, scale, mode, weighted).solve(transposed, -frequency)
    return left / np.conj(summed(pencil.unknowns.comm, np.vdot(left, weighted)))
