"""Fields as values at points in space, which mean the same under every partition of the mesh.

Firedrake numbers unknowns by partition, so files identify them by position instead.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
from finat.ufl import TensorProductElement
from firedrake.embedding import get_embedding_dg_element
from mpi4py import MPI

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
        if self._nodal is not self._space:
            values = self._embedding(values)
        return values.reshape(-1, self.components)

    def from_nodes(self, values: Array) -> Array:
        if self._nodal is self._space:
            return values.ravel()
        return _Projection(self._nodal, self._space)(values.ravel())

    @cached_property
    def _embedding(self) -> _Projection:
        return _Projection(self._space, self._nodal)


class _Projection:
    """In L2, between arrays of unknowns. It keeps its factorisation."""

    def __init__(self, source: fd.FunctionSpace, target: fd.FunctionSpace) -> None:
        self._source = fd.Function(source)
        self._projector = fd.Projector(self._source, target, solver_parameters=EXACT_PROJECTION)

    def __call__(self, values: Array) -> Array:
        fill(self._source, values)
        return to_array(self._projector.project())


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

    def by_component(self, fields: Array) -> list[Array]:
        """A stack of fields as one array (fields, nodes) for each scalar component."""
        return [stack[:, :, column] for stack in self.split(fields) for column in range(stack.shape[2])]

    def join(self, stacks: list[Array]) -> Array:
        """The inverse of `split`."""
        pieces = []
        for part, stack in zip(self.parts, stacks, strict=True):
            values = np.array([part.from_nodes(u) for u in stack])
            pieces.append(values.reshape(len(stack), part.size))
        return self._ordering.joined(pieces)


def extremes_of(components: Iterable[Array], comm: MPI.Intracomm) -> dict[str, tuple[float, ...]]:
    """The `minimum` and the `maximum` of each component's values, over the ranks."""
    bounds = np.array([[-values.min(initial=np.inf), values.max(initial=-np.inf)] for values in components])
    comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
    return {"minimum": tuple((-bounds[:, 0]).tolist()), "maximum": tuple(bounds[:, 1].tolist())}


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
