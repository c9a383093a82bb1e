"""G = 0 with its side conditions c = 0, as one equation for an extended field y = (u | freed parameters).

Its Jacobian is [[G_u, G_q], [c_u, c_q]], for the freed parameters q. The border of y holds each of them in units of
its typical change, and is empty if there are no conditions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from parhopf.arrays import Array
from parhopf.forms.parameters import Values
from parhopf.linear.bordered import Border
from parhopf.linear.eigen.eigenpairs import least_squares
from parhopf.linear.nullvector import BorderedPencil
from parhopf.linear.vectors import BlockVector, inner_product
from parhopf.parallel import summed
from parhopf.problem.conditions import Conditions, PhaseCondition
from parhopf.problem.scaled import ScaledEquation
from parhopf.results.points import Point, fields_of


class ExtendedEquation:
    """Offers what `ScaledEquation` does. The values `p` need not hold the freed parameters, which come from y."""

    def __init__(self, conditions: Conditions, origin: Array, heading: Array | None = None) -> None:
        """Phase conditions make u - origin orthogonal to the ways in which the symmetries move `heading`."""
        self.conditions = conditions
        self.scaled = scaled = conditions.equation
        self.comm = scaled.comm
        self.freed = conditions.freed
        self._changes = np.array([scaled.scales.parameters[name] for name in self.freed])
        if heading is None:
            heading = origin
        self._phases = {
            name: PhaseCondition.across(scaled.generators[name].load(heading), origin, scaled.gram, self.comm)
            for name in conditions.symmetries
        }

    @classmethod
    def at(cls, point: Point, scaled: ScaledEquation) -> ExtendedEquation:
        """The equation that a steady state solves, with its phase conditions anchored there."""
        conditions = Conditions(scaled, point.conditions, point.without)
        return cls(conditions, scaled.from_user(fields_of(point).state[0]))

    def extended(self, u: Array, values: Values | None = None) -> BlockVector:
        """A field with the freed parameters' values, or for a tangent their changes; 0 where none is given."""
        values = values or {}
        return BlockVector(u, np.array([values.get(name, 0.0) for name in self.freed]) / self._changes)

    def freed_values(self, y: BlockVector) -> dict[str, float]:
        return dict(zip(self.freed, (self._changes * y.border).tolist(), strict=True))

    def inside(self, y: BlockVector) -> BlockVector:
        """With zeros on the Dirichlet boundary, whose motion the derivatives by a parameter already hold."""
        return BlockVector(y.fields * ~self.scaled.unknowns.fixed, y.border)

    def residual(self, y: BlockVector, p: Values) -> BlockVector:
        p = {**p, **self.freed_values(y)}
        return BlockVector(self.scaled.residual(y.fields, p), self._values(y.fields, p))

    def pencil(self, y: BlockVector, p: Values) -> BorderedPencil:
        u = y.fields
        p = {**p, **self.freed_values(y)}
        rows = [self._gradient(name, u, p) for name in self.conditions.names]
        columns = [change * self._partial(u, p, [], [name]) for name, change in self._freed_changes()]
        border = Border((), rows, np.empty((len(rows), 0))).with_columns(*columns)
        return BorderedPencil(self.scaled.pencil(u, p), border)

    def completed(self, pencil: BorderedPencil, mode: Array) -> BlockVector:
        """A real null vector of the extended Jacobian, from its field."""
        if not self.freed:
            return self.extended(mode)
        force = pencil.pencil.jacobian @ mode
        return BlockVector(mode, least_squares(np.array(pencil.border.columns), -force, self.comm))

    def derivative(
        self,
        y: BlockVector,
        p: Values,
        *directions: BlockVector,
        by: Sequence[str] = (),
        adjoint: BlockVector | None = None,
        shift: complex = 0.0,
    ) -> BlockVector:
        """As `CompiledEquation.derivative`, but of G + shift m, as for a term that goes with exp(shift t).

        A direction moves the field and each freed parameter, so the result is a sum over one such part of each.
        """
        u = y.fields
        p = {**p, **self.freed_values(y)}
        total = self.extended(np.zeros_like(u))
        for parts in product(*map(self._parts, directions)):
            fields = [direction.fields for direction, (name, _) in zip(directions, parts, strict=True) if name is None]
            names = [*by, *(name for name, _ in parts if name is not None)]
            weight = math.prod(change for _, change in parts)
            # As in the pencil, the freed parameters of the first direction have no inertia.
            own_shift = shift if parts and parts[0][0] is None else 0.0
            if adjoint is None:
                total += weight * self._partial(u, p, fields, names, own_shift)
            else:
                total += weight * self._pulled_back(u, p, fields, names, own_shift, adjoint)
        return total

    def _freed_changes(self) -> Iterable[tuple[str, float]]:
        return zip(self.freed, self._changes.tolist(), strict=True)

    def _parts(self, direction: BlockVector) -> list[tuple[str | None, complex]]:
        """None for its field, and each freed parameter that it moves, with how far."""
        moved = [(name, change) for name, change in self.freed_values(direction).items() if change]
        return [(None, 1.0), *moved]

    def _partial(self, u: Array, p: Values, fields: list[Array], names: list[str], shift: complex = 0.0) -> BlockVector:
        if fields:
            gradients = [self._gradient(name, u, p, *fields[1:], by=names) for name in self.conditions.names]
            conditions = np.array([summed(self.comm, fields[0] @ gradient) for gradient in gradients])
        else:
            conditions = self._values(u, p, names)
        return BlockVector(self._shifted(shift, u, p, *fields, by=names), conditions)

    def _pulled_back(
        self, u: Array, p: Values, fields: list[Array], names: list[str], shift: complex, adjoint: BlockVector
    ) -> BlockVector:
        gradient = self._shifted(shift, u, p, *fields, by=names, adjoint=adjoint.fields)
        for name, multiplier in zip(self.conditions.names, adjoint.border, strict=True):
            gradient = gradient + multiplier * self._gradient(name, u, p, *fields, by=names)
        by_freed = [
            change * inner_product(self.comm, adjoint.conj(), self._partial(u, p, fields, [*names, name], shift))
            for name, change in self._freed_changes()
        ]
        return BlockVector(gradient, np.array(by_freed))

    def _shifted(
        self, shift: complex, u: Array, p: Values, *fields: Array, by: Sequence[str], adjoint: Array | None = None
    ) -> Array:
        forces = self.scaled.derivative(u, p, *fields, by=by, adjoint=adjoint)
        if not shift:
            return forces
        return forces + shift * self.scaled.inertia(u, p, *fields, by=by, adjoint=adjoint)

    def _values(self, u: Array, p: Values, by: Sequence[str] = ()) -> Array:
        """Of the conditions, or of their derivatives by parameters."""
        values = []
        for name in self.conditions.names:
            if name not in self._phases:
                values.append(self.scaled.constraints[name].value(u, p, by))
            elif by:
                values.append(0.0)
            else:
                values.append(self._phases[name].value(u))
        return np.array(values, float)

    def _gradient(self, name: str, u: Array, p: Values, *directions: Array, by: Sequence[str] = ()) -> Array:
        if name not in self._phases:
            return self.scaled.constraints[name].gradient(u, p, *directions, by=by)
        if directions or by:
            return np.zeros(len(u))
        return self._phases[name].row
