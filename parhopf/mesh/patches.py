"""A curve or a surface as a bounded number of segments or triangles, which is all that a picture brings to one rank.

Corners that fall into one box of a grid are merged; see Rossignac and Borrel, Multi-resolution 3D approximations for
rendering complex scenes (1993).
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
from scipy.spatial import Delaunay

from parhopf.arrays import Array
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.sampling import component_of
from parhopf.parallel import summed_by_group

BOXES = {1: 1000, 2: 60}  # along the longest side, for a curve and for a surface
MOST_DIVISIONS = 3  # of a cell's edge


class Patches:
    """Those of the mesh that holds one component, on every rank.

    Attributes
    ----------
    points, simplices
        The corners, one a row; and for each segment or triangle, the numbers of its corners.
    """

    def __init__(self, space: fd.FunctionSpace, component: int) -> None:
        self._field = fd.Function(space)
        mesh, scalar = component_of(self._field, component)
        self._comm = comm = mesh.comm
        degrees = [part.ufl_element().embedded_superdegree for part in (*space, mesh.coordinates.function_space())]
        degree = min(max(np.max(each) for each in degrees), MOST_DIVISIONS)
        family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
        cells = fd.FunctionSpace(mesh, family, int(degree), variant="equispaced")
        self._values = fd.Function(cells)
        self._interpolator = fd.get_interpolator(fd.interpolate(scalar, cells))

        positions = np.column_stack(
            [self._values.interpolate(x).dat.data_ro.copy() for x in fd.SpatialCoordinate(mesh)]
        )
        low, high = bounding_box(mesh)
        # The odd offset keeps the nodes of a regular mesh off the sides of the boxes.
        boxes = np.floor((positions - low) / (high - low).max() * BOXES[mesh.topological_dimension] + 0.4321)
        keys = (boxes @ 2000.0 ** np.arange(len(low))).astype(np.int64)
        occupied = np.unique(np.concatenate(comm.allgather(np.unique(keys))))
        self._corners = np.searchsorted(occupied, keys)
        self._counts = summed_by_group(comm, np.ones(len(keys)), self._corners, len(occupied))
        self.points = np.column_stack([self._merged(coordinate) for coordinate in positions.T])

        own = cells.cell_node_map().values[:, _subdivision(cells)].reshape(-1, mesh.topological_dimension + 1)
        simplices = np.unique(np.sort(self._corners[own], axis=1), axis=0)
        simplices = simplices[np.all(np.diff(simplices, axis=1) > 0, axis=1)]
        self.simplices = np.unique(np.vstack(comm.allgather(simplices)), axis=0)

    def __call__(self, state: fd.Function) -> Array:
        """The component at the points."""
        for own, given in zip(self._field.dat, state.dat, strict=True):
            own.data_wo[...] = given.data_ro
        self._interpolator.assemble(tensor=self._values)
        return self._merged(self._values.dat.data_ro)

    def _merged(self, values: Array) -> Array:
        return summed_by_group(self._comm, values, self._corners, len(self._counts)) / self._counts


def _subdivision(cells: fd.FunctionSpace) -> Array:
    """The segments or triangles between the nodes of one cell."""
    functionals = cells.finat_element.fiat_equivalent.dual_basis()
    nodes = np.array([next(iter(functional.get_point_dict())) for functional in functionals])
    if nodes.shape[1] == 1:
        order = np.argsort(nodes[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    return Delaunay(nodes).simplices
