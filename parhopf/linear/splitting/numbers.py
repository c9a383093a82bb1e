"""Unknowns that are single numbers, as a border round any solver for the field.

With F, C, R and E the blocks of J + s M, as in `NonlocalMatrix`, and a regular P ≈ F,

    y = (E - R P⁻¹ Cᵀ)⁻¹ (g - R P⁻¹ f),    x = P⁻¹ f - P⁻¹ Cᵀ y.
"""

from __future__ import annotations

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.kernels.cycles import Grids, LaneCycle, as_complex, as_lanes
from parhopf.linear.matrix import Operator
from parhopf.linear.nonlocal_matrix import NonlocalMatrix
from parhopf.parallel import summed


class Elimination:
    """For arrays with a column for each shift, on which `solve` is P⁻¹."""

    def __init__(self, jacobian: NonlocalMatrix, mass: NonlocalMatrix, shifts: Array, solve: Operator) -> None:
        self._jacobian = jacobian
        self._mass = mass
        self._shifts = shifts
        self._solve = solve
        columns = jacobian.to_field[..., None] + shifts * mass.to_field[..., None]
        self._responses = np.array([solve(column) for column in columns])
        feedback = summed(jacobian.comm, np.array([self._on_numbers(response) for response in self._responses]))
        complements = jacobian.corner + shifts[:, None, None] * mass.corner - feedback.T
        try:
            self._inverses = np.linalg.inv(complements)
        except np.linalg.LinAlgError:
            # GMRES is left to find those directions.
            self._inverses = np.linalg.pinv(complements)

    def __call__(self, b: Array) -> Array:
        jacobian = self._jacobian
        forces, demands = jacobian.split(b.T)
        field = self._solve(forces.T)
        remains = summed(jacobian.comm, demands - self._on_numbers(field).T)
        numbers = np.einsum("skl,sl->sk", self._inverses, remains)
        field = field - np.einsum("kns,sk->ns", self._responses, numbers)
        return jacobian.joined(field.T, numbers).T

    def _on_numbers(self, fields: Array) -> Array:
        """This rank's share of R x."""
        return self._jacobian.from_field @ fields + self._shifts * (self._mass.from_field @ fields)


class BorderedGrids:
    """The `Grids`, from those of the field."""

    def __init__(self, field: Grids, jacobian: NonlocalMatrix, mass: NonlocalMatrix) -> None:
        self._field = field
        self._jacobian = jacobian
        self._mass = mass

    def cycle(self, shifts: Array, fields: int = 1, may_be_slow: bool = True) -> BorderedCycle:
        return BorderedCycle(self._field.cycle(shifts, fields, may_be_slow), self._jacobian, self._mass)

    def product(self, shifts: Array, x: Array) -> Array:
        return as_lanes(as_complex((self._jacobian @ x.T).T) + shifts * as_complex((self._mass @ x.T).T))


class BorderedCycle:
    """The `LaneCycle`. It always works in double precision, since P may be nearly singular."""

    def __init__(self, field: LaneCycle, jacobian: NonlocalMatrix, mass: NonlocalMatrix) -> None:
        self.shifts = field.shifts
        self.diverges = field.diverges

        def solve(forces: Array) -> Array:
            return as_complex(field(as_lanes(forces)))

        self._elimination = Elimination(jacobian, mass, field.shifts, solve)

    def __call__(self, b: Array) -> Array:
        return as_lanes(self._elimination(as_complex(b.astype(float, copy=False))))
