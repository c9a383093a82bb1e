"""G = 0 with its side conditions, as one equation for an extended field: u and the parameters that they free."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.extended import ExtendedMatrix, ExtendedPencil, Extension
from parhopf.linear.nullvector import AnyPencil
from parhopf.parallel import summed
from parhopf.problem.conditions import Conditions


class SteadyEquation:
    """Offers what `ScaledEquation` does. Without conditions, an extended field is a plain one.

    It holds each freed parameter in units of its typical change.
    """

    def __init__(self, conditions: Conditions, reference: Array) -> None:
        """Phase conditions first hold solutions to the place of the plain field `reference`."""
        self.conditions = conditions
        self.plain = conditions.equation
        self.freed = conditions.freed
        self._changes = np.array([self.plain.scales.parameters[name] for name in self.freed])
        self.comm, self.extension = self.plain.comm, Extension(self.plain.comm, len(reference), len(self.freed))
        self.free_mask = np.append(~self.plain.unknowns.fixed, np.ones(self.extension.owned, bool))
        self.set_reference(reference, reference)

    def set_reference(self, origin: Array, heading: Array) -> None:
        """Make u - origin orthogonal to the ways in which the symmetries move `heading`. Both are plain fields."""
        self._phases: dict[str, tuple[Array, float]] = {}
        for name in self.conditions.symmetries:
            row = self.plain.generators[name].load(heading)
            row /= math.sqrt(summed(self.comm, row @ (row / self.plain.gram.diagonal()))) or 1.0
            self._phases[name] = row, summed(self.comm, row @ origin)

    def extended(self, u: Array, values: Mapping[str, float]) -> Array:
        """A plain field with the freed parameters' values, or for a tangent their changes; 0 where none is given."""
        return self.extension.join(u, np.array([values.get(name, 0.0) for name in self.freed]) / self._changes)

    def freed_values(self, y: Array) -> dict[str, float]:
        return dict(zip(self.freed, (self._changes * self.extension.split(y)[1]).tolist(), strict=True))

    def field(self, y: Array) -> Array:
        """The plain field; the equation takes on the freed parameters."""
        self.plain.set_parameters(self.freed_values(y))
        return y[: self.extension.size]

    def residual(self, y: Array) -> Array:
        u = self.field(y)
        return self.extension.join(self.plain.residual(u), [self._value(name, u) for name in self.conditions.names])

    def pencil(self, y: Array) -> AnyPencil:
        u, names = self.field(y), self.conditions.names
        if not names:
            return self.plain.pencil(u)
        columns = [self.plain.derivative(u, by=[name]) for name in self.freed]
        rows = [self._gradient(name, u) for name in names]
        corner = [[self._value(name, u, [freed]) for freed in self.freed] for name in names]
        return ExtendedPencil(
            self.plain.pencil(u),
            self.extension,
            self._changes[:, None] * columns,
            np.array(rows),
            self._changes * corner,
        )

    def completed(self, pencil: AnyPencil, mode: Array) -> Array:
        """A real null vector of the extended Jacobian, from its plain part."""
        if not isinstance(pencil, ExtendedPencil):
            return mode
        columns = pencil.columns
        products = summed(self.comm, columns @ np.vstack([columns, -(pencil.inner.jacobian @ mode)]).T)
        return self.extension.join(mode, np.linalg.lstsq(products[:, :-1], products[:, -1])[0])

    def derivative(self, y: Array, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None) -> Array:
        """As `Equation.derivative`; each direction moves the field and the freed parameters."""
        u, total = self.field(y), np.zeros(len(y))
        splits = [(field, self._changes * scalars) for field, scalars in map(self.extension.split, directions)]
        choices = [[None, *np.flatnonzero(scalars)] for _, scalars in splits]
        for choice in product(*choices):
            fields = [field for (field, _), k in zip(splits, choice, strict=True) if k is None]
            weight = math.prod(scalars[k] for (_, scalars), k in zip(splits, choice, strict=True) if k is not None)
            names = [*by, *(self.freed[k] for k in choice if k is not None)]
            if adjoint is None:
                total = total + weight * self.extension.join(*self._partial(u, fields, names))
            else:
                total = total + weight * self._pulled_back(u, fields, names, adjoint)
        return total

    def mass_derivative(self, by: str) -> ExtendedMatrix | None:
        derivative = self.plain.mass_derivative(by)
        corner = np.zeros((len(self.freed), len(self.freed)))
        return None if derivative is None else ExtendedMatrix(self.extension, derivative, corner)

    def weigh(self, y: Array, weight: float) -> Array:
        """Apply the Gram matrix, in which each freed parameter has this weight."""
        return ExtendedMatrix(self.extension, self.plain.gram, weight * np.eye(len(self.freed))) @ y

    def norm(self, y: Array) -> float:
        return self.plain.norm(y[: self.extension.size])

    def _partial(self, u: Array, fields: list[Array], names: list[str]) -> tuple[Array, list[Any]]:
        below = [
            summed(self.comm, fields[0] @ self._gradient(name, u, *fields[1:], by=names))
            if fields
            else self._value(name, u, names)
            for name in self.conditions.names
        ]
        return self.plain.derivative(u, *fields, by=names), below

    def _pulled_back(self, u: Array, fields: list[Array], names: list[str], adjoint: Array) -> Array:
        weights, multipliers = self.extension.split(adjoint)
        gradient = self.plain.derivative(u, *fields, by=names, adjoint=weights)
        for name, multiplier in zip(self.conditions.names, multipliers, strict=True):
            gradient = gradient + multiplier * self._gradient(name, u, *fields, by=names)
        by_freed = [self.extension.join(*self._partial(u, fields, [*names, freed])) for freed in self.freed]
        return self.extension.join(gradient, self._changes * [summed(self.comm, adjoint @ each) for each in by_freed])

    def _value(self, name: str, u: Array, by: Sequence[str] = ()) -> float:
        if name not in self._phases:
            return self.plain.constraints[name].value(u, by)
        row, offset = self._phases[name]
        return 0.0 if by else summed(self.comm, row @ u) - offset

    def _gradient(self, name: str, u: Array, *directions: Array, by: Sequence[str] = ()) -> Array:
        if name not in self._phases:
            return self.plain.constraints[name].gradient(u, *directions, by=by)
        return np.zeros(len(u)) if directions or by else self._phases[name][0]
