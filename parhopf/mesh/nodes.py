"""Fields as values at points in space, which mean the same under every partition of the mesh.

Firedrake numbers unknowns by partition, so files identify them by position instead.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
from finat.ufl import TensorProductElement
from firedrake.embedding import get_embedding_dg_element

from parhopf.arrays import Array
from parhopf.mesh.fields import fill, to_array
from parhopf.mesh.ordering import Ordering, is_real, own_nodes, scalar_element

POINT_FAMILIES = {"Lagrange", "Q", "Discontinuous Lagrange", "DQ", "Crouzeix-Raviart", "Real"}
EXACT_PROJECTION = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class NodalPart:
    """One part of a mixed space. Elements without point values are embedded in a discontinuous space."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        self._space = self._nodal = space.collapse()
        self.size = own_nodes(space) * space.block_size
        if not has_point_values(space):
            embedding = get_embedding_dg_element(space.ufl_element(), space.value_shape)
            self._nodal = fd.FunctionSpace(space.mesh(), embedding)
        self.components = self._nodal.block_size
        self.positions = _positions(self._nodal)

    def to_nodes(self, values: Array) -> Array:
        """One row of components for each row of `positions`."""
        return _transferred(values, self._space, self._nodal).reshape(-1, self.components)

    def from_nodes(self, values: Array) -> Array:
        return _transferred(values.ravel(), self._nodal, self._space)


class NodeTable:
    """The nodal parts of a whole space."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        self.parts = [NodalPart(part) for part in space]
        self._ordering = Ordering(space)

    def split(self, fields: Array) -> list[Array]:
        """A stack of fields as one array (fields, nodes, components) for each part."""
        stacks = []
        for part, stack in zip(self.parts, self._ordering.split(fields), strict=True):
            values = np.array([part.to_nodes(u) for u in stack])
            stacks.append(values.reshape(len(fields), len(part.positions), part.components))
        return stacks

    def join(self, stacks: list[Array]) -> Array:
        """The inverse of `split`."""
        pieces = []
        for part, stack in zip(self.parts, stacks, strict=True):
            values = np.array([part.from_nodes(u) for u in stack])
            pieces.append(values.reshape(len(stack), part.size))
        return self._ordering.joined(pieces)


def has_point_values(space: fd.FunctionSpace) -> bool:
    """Are the unknowns of a space that is not mixed its values at points?"""
    return _has_point_values(scalar_element(space))


def _has_point_values(element: fd.FiniteElementBase) -> bool:
    if isinstance(element, TensorProductElement):
        return all(map(_has_point_values, element.factor_elements))
    return element.family() in POINT_FAMILIES and element.variant() in (None, "spectral", "equispaced")


def _positions(space: fd.FunctionSpace) -> Array:
    mesh = space.mesh()
    if is_real(space):
        # Any place will do for a number that holds everywhere.
        return np.ones((own_nodes(space), mesh.geometric_dimension))
    element = scalar_element(space)
    x = fd.SpatialCoordinate(mesh)
    if space.finat_element.is_dg():
        # Cells that meet have nodes at the same place; a step towards the centre tells them apart.
        centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
        x = 0.9 * x + 0.1 * centres
    # A node on a periodic boundary has two positions. The smaller does not depend on the order of cells.
    positions = fd.Function(fd.VectorFunctionSpace(mesh, element)).assign(np.finfo(float).max)
    fd.assemble(fd.interpolate(x, positions.function_space(), access=fd.MIN), tensor=positions)
    return to_array(positions).reshape(-1, mesh.geometric_dimension)


def _transferred(values: Array, source: fd.FunctionSpace, target: fd.FunctionSpace) -> Array:
    if source is target:
        return values
    function = fill(fd.Function(source), values)
    return to_array(fd.project(function, target, solver_parameters=EXACT_PROJECTION))
