"""Values of solutions on a grid of fixed size, which is all that a picture brings to one rank."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from numbers import Integral

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.ordering import is_real
from parhopf.mesh.parts import Expression, part_of

CELL_TOLERANCE = 1e-3  # how far outside a cell, in its widths, a point still counts as inside; Firedrake allows 0.5


def count_components(space: fd.FunctionSpace) -> int:
    """The scalar ones, of all parts."""
    return sum(part.value_size for part in space)


def mesh_of(space: fd.FunctionSpace, component: int) -> fd.MeshGeometry:
    """That on which a scalar component lives."""
    count = count_components(space)
    if not (isinstance(component, Integral) and 0 <= component < count):
        raise InputError(f"component must be one of 0 to {count - 1}, not {component!r}.")
    return space[part_of(space, component)[0]].mesh()


def component_of(field: fd.Function, component: int) -> tuple[fd.MeshGeometry, Expression]:
    """A scalar component's mesh, and an expression for it that holds no other mesh."""
    space = field.function_space()
    mesh = mesh_of(space, component)
    part, number = part_of(space, component)
    own = field.subfunctions[part]
    if not own.ufl_shape:
        return mesh, own
    return mesh, own[tuple(map(int, np.unravel_index(number, own.ufl_shape)))]


class Sampler:
    """One component at some points, on every rank; NaN outside its mesh."""

    def __init__(self, space: fd.FunctionSpace, points: Array, component: int) -> None:
        mesh = mesh_of(space, component)
        self._part, self._column = part_of(space, component)
        self._shape: tuple[int, ...] = points.shape[:-1]
        flat = points.reshape(-1, points.shape[-1])
        self._evaluator: fd.PointEvaluator = fd.PointEvaluator(mesh, flat, missing_points_behaviour="ignore")

    def __call__(self, state: fd.Function) -> Array:
        part = state.subfunctions[self._part]
        if is_real(part.function_space()):
            return np.full(self._shape, float(part))
        # The points are located at the first evaluation, with the tolerance that the mesh has then.
        mesh = self._evaluator.mesh
        usual = mesh.tolerance
        mesh.tolerance = CELL_TOLERANCE
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = self._evaluator.evaluate(part)
        finally:
            mesh.tolerance = usual
        return values.reshape(*self._shape, -1)[..., self._column]


def grid_lines(mesh: fd.MeshGeometry, points: int, axes: Sequence[int]) -> list[Array]:
    """About this many points in all, equally spaced along these axes of the mesh's box."""
    low, high = bounding_box(mesh)[:, axes]
    spacing = (np.prod(high - low) / points) ** (1 / len(axes))
    counts = np.clip(np.round((high - low) / spacing).astype(int), 12, 1000)
    return [np.linspace(start, stop, count) for start, stop, count in zip(low, high, counts, strict=True)]
