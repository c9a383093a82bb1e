"""A component on a bounded number of segments or triangles, which is all that a picture brings to one rank.

Where a mesh has too many corners, those in one box of a grid are merged; see Rossignac and Borrel, Multi-resolution 3D
approximations for rendering complex scenes (1993).
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from parhopf.arrays import Array
from parhopf.mesh.cuts import Pieces, cutaway, section, whole_mesh
from parhopf.mesh.lattice import Lattice
from parhopf.parallel import summed, summed_by_group

FINEST_GRID = 2**20  # boxes along a side; three such numbers fit into one integer
RIM_WEIGHT = 1e6  # of a corner on the boundary among those that it is merged with, so that the outline stays


class Patches:
    """Those of the mesh that holds one component, on every rank.

    Parameters
    ----------
    most
        The number of points that they may have.
    plane
        The axis and the height at which a body is cut. Without one it is seen as a cutaway.

    Attributes
    ----------
    points, simplices
        The corners, one a row; and for each segment or triangle, the numbers of its corners.
    """

    def __init__(
        self, space: fd.FunctionSpace, component: int, most: int, plane: tuple[int, float] | None = None
    ) -> None:
        self._lattice = lattice = Lattice(space, component, most)
        self._comm = comm = lattice.comm
        pieces = _visible(lattice, plane)
        count, corners, _ = pieces.weights.shape
        if lattice.is_discontinuous and summed(comm, count * corners) <= 6 * most:
            numbers = np.arange(count * corners) + (comm.exscan(count * corners) or 0)
            total = summed(comm, count * corners)
        else:
            numbers, total = self._clusters(pieces.at_corners(lattice.positions), most)

        weights = np.ones(len(numbers))
        if plane or lattice.dimension < 3:
            weights[pieces.at_corners(lattice.on_boundary.astype(float)).ravel() > 0.999] = RIM_WEIGHT
        weights /= summed_by_group(comm, weights, numbers, total)[numbers]
        self._means = _mean_matrix(pieces, numbers, weights, (total, len(lattice.positions)))
        self.points: Array = summed(comm, self._means @ lattice.positions)

        simplices = np.unique(np.sort(numbers.reshape(count, corners), axis=1), axis=0)
        simplices = simplices[np.all(np.diff(simplices, axis=1) > 0, axis=1)]
        self.simplices: Array = np.unique(np.vstack(comm.allgather(simplices)), axis=0)

    def __call__(self, state: fd.Function) -> Array:
        """The component at the points."""
        return summed(self._comm, self._means @ self._lattice(state))

    def _clusters(self, corners: Array, most: int) -> tuple[Array, int]:
        """The number of each corner's box, on the finest grid of which few enough boxes are occupied; and how many."""
        low, high = self._lattice.box
        sides = np.maximum(high - low, 1e-9 * (high - low).max())
        shares = (corners.reshape(-1, len(low)) - low) / sides
        boxes = float(FINEST_GRID)
        while True:
            # The odd offset keeps the nodes of a regular mesh off the sides of the boxes.
            places = np.floor(shares * boxes + 0.4321).astype(np.int64)
            keys = places @ (FINEST_GRID + 1) ** np.arange(len(low))
            own = np.unique(keys)
            if self._comm.allreduce(len(own), max) <= most:
                occupied = self._comm.allreduce(own, np.union1d)
                if len(occupied) <= most:
                    return np.searchsorted(occupied, keys), len(occupied)
            boxes = min(0.85 * boxes, most ** (1 / (corners.shape[1] - 1)) * 2)


def _visible(lattice: Lattice, plane: tuple[int, float] | None) -> Pieces:
    if lattice.dimension < 3:
        return whole_mesh(lattice)
    if plane:
        return section(lattice, *plane)
    return cutaway(lattice)


def _mean_matrix(pieces: Pieces, numbers: Array, weights: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """From this rank's nodes to its share of the points' values, for corners with these numbers and weights."""
    by_corner = (*pieces.weights.shape[:2], 1)
    entries = weights.reshape(by_corner) * pieces.weights
    rows = np.broadcast_to(numbers.reshape(by_corner), entries.shape)
    columns = np.broadcast_to(pieces.nodes[:, None], entries.shape)
    used = entries != 0
    return sparse.csr_array((entries[used], (rows[used], columns[used])), shape=shape)
