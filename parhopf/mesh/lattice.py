"""A mesh whose cells are divided equally into small simplices, with one component's values at their corners."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from scipy.spatial import Delaunay

from parhopf.arrays import Array
from parhopf.mesh.fields import box_around
from parhopf.mesh.ordering import is_real
from parhopf.mesh.parts import part_of
from parhopf.mesh.sampling import component_of
from parhopf.parallel import summed

MOST_DIVISIONS = {1: 8, 2: 6, 3: 3}  # of a cell's edge, by its dimension


class Lattice:
    """This rank's part. Each cell has nodes of its own, so curved cells and jumps are kept.

    Parameters
    ----------
    points
        The cells are divided until a line, a surface or a cut through a body would have about so many.

    Attributes
    ----------
    positions, on_boundary
        Of each node. The sides of a periodic mesh count as its boundary.
    cells
        The nodes of each cell, one a row.
    subdivision
        The simplices of a cell, as columns of `cells`.
    """

    def __init__(self, space: fd.FunctionSpace, component: int, points: int) -> None:
        self._field = fd.Function(space)
        mesh, scalar = component_of(self._field, component)
        self._part = part_of(space, component)[0]
        self.comm = mesh.comm
        self.dimension: int = mesh.topological_dimension
        self.is_discontinuous = _is_discontinuous(space[self._part])

        divisions = _divisions(mesh, points)
        continuous = fd.FunctionSpace(mesh, "CG", divisions, variant="equispaced")
        family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
        nodes = fd.FunctionSpace(mesh, family, divisions, variant="equispaced")
        self._values = fd.Function(nodes)
        self._interpolator = None
        if not is_real(space[self._part]):
            self._interpolator = fd.get_interpolator(fd.interpolate(scalar, nodes))

        places = fd.Function(fd.VectorFunctionSpace(mesh, nodes.ufl_element())).interpolate(fd.SpatialCoordinate(mesh))
        self.positions: Array = places.dat.data_ro.reshape(-1, mesh.geometric_dimension).copy()
        self.box = box_around(self.positions, self.comm)
        self.on_boundary = self._boundary(continuous)
        self.cells = _cell_nodes(nodes)
        self.subdivision = _subdivision(nodes)

    def __call__(self, state: fd.Function) -> Array:
        """The component at the nodes."""
        given = state.subfunctions[self._part]
        if self._interpolator is None:
            return np.full(len(self.positions), float(given))
        self._field.subfunctions[self._part].dat.data_wo[...] = given.dat.data_ro
        self._interpolator.assemble(tensor=self._values)
        return self._values.dat.data_ro

    def _boundary(self, continuous: fd.FunctionSpace) -> Array:
        marker = fd.Function(continuous)
        sides = ["top", "bottom"] if continuous.extruded and not continuous.mesh().extruded_periodic else []
        # Firedrake warns of a condition on no facets.
        if summed(self.comm, continuous.mesh().exterior_facets.set.size):
            sides.append("on_boundary")
        for side in sides:
            fd.DirichletBC(continuous, 1.0, side).apply(marker)
        marked = self._values.interpolate(marker).dat.data_ro > 0.999
        if self.dimension < self.positions.shape[1]:
            return marked
        at_sides = abs(self.positions[:, None] - self.box) < 1e-9 * np.ptp(self.box, axis=0)
        return marked | at_sides.any(axis=(1, 2))


def _is_discontinuous(part: fd.FunctionSpace) -> bool:
    return not is_real(part) and part.ufl_element() not in fd.H1


def _divisions(mesh: fd.MeshGeometry, points: int) -> int:
    dimension = mesh.topological_dimension
    cells = summed(mesh.comm, mesh.cell_set.size)
    if mesh.extruded:
        cells *= mesh.layers - 1
    # The cutaway view of a body shows about eight squares.
    wanted = {1: points, 2: points**0.5, 3: (points / 8) ** 0.5}[dimension]
    return int(np.clip(wanted / cells ** (1 / dimension), 1, MOST_DIVISIONS[dimension]))


def _cell_nodes(nodes: fd.FunctionSpace) -> Array:
    mapping = nodes.cell_node_map()
    if not nodes.extruded:
        return mapping.values
    layers = np.arange(nodes.mesh().layers - 1)[:, None, None]
    return np.vstack(mapping.values + layers * mapping.offset)


def _subdivision(space: fd.FunctionSpace) -> Array:
    _, places = space.finat_element.dual_basis
    nodes = np.array(places.points)
    if nodes.shape[1] == 1:
        order = np.argsort(nodes[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    simplices = Delaunay(nodes).simplices
    # Qhull joins unlike diagonals of a square by a flat tetrahedron.
    volumes = abs(np.linalg.det(nodes[simplices[:, 1:]] - nodes[simplices[:, :1]]))
    return simplices[volumes > 1e-9]
