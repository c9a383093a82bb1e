"""What the solver needs to know of a symmetry on one mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Protocol

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.parts import Expression, mapped


class Motion(Protocol):
    """The flow exp(-s X) of a generator X.

    Attributes
    ----------
    period
        The s after which every field is back in its place.
    """

    period: float

    def generator(self, u: fd.Function) -> Expression:
        """X u."""

    def gross(self, mesh: fd.MeshGeometry, u: Expression) -> Expression:
        """The square of a size against which X u is small if the field is invariant; for its parts on a mesh."""

    def even_weight(self, mesh: fd.MeshGeometry) -> Expression:
        """One that is even about a likely mirror line of the mesh, and holds every wave number."""

    def moved(self, points: Array, amount: float) -> Array:
        """Where points of the frame are once it has moved by this much."""


class Shift:
    """X = ∂/∂x along an axis."""

    def __init__(self, mesh: fd.MeshGeometry, axis: int) -> None:
        if not (isinstance(axis, Integral) and 0 <= axis < mesh.geometric_dimension):
            raise InputError(f"This mesh has the axes 0 to {mesh.geometric_dimension - 1}, and not {axis!r}.")
        self._middle: fd.Constant = _middle(mesh, axis)
        self._axis: int = axis
        self.period = float(np.ptp(bounding_box(mesh)[:, axis]))

    def generator(self, u: fd.Function) -> Expression:
        return mapped(u, lambda _, piece: piece.dx(self._axis))

    def gross(self, mesh: fd.MeshGeometry, u: Expression) -> Expression:
        return fd.inner(fd.grad(u), fd.grad(u))

    def even_weight(self, mesh: fd.MeshGeometry) -> Expression:
        return (fd.SpatialCoordinate(mesh)[self._axis] - self._middle) ** 2

    def moved(self, points: Array, amount: float) -> Array:
        return points + amount * np.eye(points.shape[-1])[self._axis]


class Turn:
    """X = x ∂/∂y - y ∂/∂x, with x and y measured from a centre."""

    period = 2 * math.pi

    def __init__(self, mesh: fd.MeshGeometry, centre: Sequence[float]) -> None:
        if mesh.geometric_dimension < 2 or np.shape(centre) != (2,):
            raise InputError("A Rotation needs a mesh in 2D or 3D, and a centre (x, y).")
        self._centre = complex(*centre)

    def generator(self, u: fd.Function) -> Expression:
        def turned(mesh: fd.MeshGeometry, piece: Expression) -> Expression:
            x, y = self._arm(mesh)
            return x * piece.dx(1) - y * piece.dx(0)

        return mapped(u, turned)

    def gross(self, mesh: fd.MeshGeometry, u: Expression) -> Expression:
        x, y = self._arm(mesh)
        return (x**2 + y**2) * fd.inner(fd.grad(u), fd.grad(u))

    def even_weight(self, mesh: fd.MeshGeometry) -> Expression:
        return -abs(self._arm(mesh)[1])

    def moved(self, points: Array, amount: float) -> Array:
        arms = points[..., 0] + 1j * points[..., 1] - self._centre
        turned = self._centre + np.exp(1j * amount) * arms
        moved = points.copy()
        moved[..., 0] = turned.real
        moved[..., 1] = turned.imag
        return moved

    def _arm(self, mesh: fd.MeshGeometry) -> tuple[Expression, Expression]:
        position = fd.SpatialCoordinate(mesh)
        return position[0] - self._centre.real, position[1] - self._centre.imag


class GivenMotion:
    """One of which only the generator is known, and whether it leaves every point of the mesh in its place."""

    def __init__(
        self, mesh: fd.MeshGeometry, generator: Callable[[fd.Function], Expression], period: float, is_local: bool
    ) -> None:
        self._middle = _middle(mesh, 0)
        self._generator = generator
        self.period = period
        self.is_local = is_local

    def generator(self, u: fd.Function) -> Expression:
        return self._generator(u)

    def gross(self, mesh: fd.MeshGeometry, u: Expression) -> Expression:
        return (0.1 * 2 * math.pi / self.period) ** 2 * fd.inner(u, u)

    def even_weight(self, mesh: fd.MeshGeometry) -> Expression:
        return (fd.SpatialCoordinate(mesh)[0] - self._middle) ** 2

    def moved(self, points: Array, amount: float) -> Array:
        if not self.is_local:
            raise InputError("Points can be followed only under a Translation, a Rotation or a Gauge.")
        return points


def _middle(mesh: fd.MeshGeometry, axis: int) -> fd.Constant:
    return fd.Constant(bounding_box(mesh)[:, axis].mean())
