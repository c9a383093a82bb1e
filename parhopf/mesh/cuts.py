"""What can be seen of a mesh: itself if it is a curve or a surface; of a body, a plane or a cutaway view.

Planes cut tetrahedra as in Doi and Koide, IEICE Trans. Inf. Syst. 74 (1991).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parhopf.arrays import Array
from parhopf.mesh.lattice import Lattice

# The pieces of a simplex whose corners are sorted by their distance from a plane, by how many are not beyond it.
# Each corner of a piece is where the plane meets an edge (i, j), or the corner (i, i) itself.
SECTIONS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
SPLITS = {
    0: [[(0, 0), (1, 1), (2, 2)]],
    1: [[(0, 0), (0, 1), (0, 2)], [(0, 1), (1, 1), (2, 2)], [(0, 1), (2, 2), (0, 2)]],
    2: [[(0, 2), (1, 2), (2, 2)], [(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
    3: [[(0, 0), (1, 1), (2, 2)]],
}
# Where the cutaway's planes lie, as shares of the sides. In the middle, many modes would vanish.
CUTAWAY = np.array([0.4, 0.6, 0.4])
REMOVED_CORNER = np.array([1, -1, 1])  # the one that faces the usual camera


@dataclass(frozen=True)
class Pieces:
    """Segments or triangles, each within one simplex of a lattice.

    Attributes
    ----------
    nodes
        Those of the simplex around each piece.
    weights
        The barycentric coordinates of each corner of each piece.
    """

    nodes: Array
    weights: Array

    @classmethod
    def whole(cls, simplices: Array) -> Pieces:
        count, corners = simplices.shape
        return cls(simplices, np.broadcast_to(np.eye(corners), (count, corners, corners)))

    @classmethod
    def joined(cls, parts: list[Pieces]) -> Pieces:
        return cls(np.concatenate([part.nodes for part in parts]), np.concatenate([part.weights for part in parts]))

    def __getitem__(self, chosen: Array) -> Pieces:
        return Pieces(self.nodes[chosen], self.weights[chosen])

    def at_corners(self, values: Array) -> Array:
        """Of something that is given at the lattice's nodes."""
        return np.einsum("pcn,pn...->pc...", self.weights, values[self.nodes])


def whole_mesh(lattice: Lattice) -> Pieces:
    return Pieces.whole(_simplices(lattice, slice(None)))


def section(lattice: Lattice, axis: int, height: float) -> Pieces:
    """Of a body, across an axis."""
    distances = _distances(lattice, axis, height)
    by_cell = distances[lattice.cells]
    crossed = (by_cell.min(axis=1) <= 0) & (by_cell.max(axis=1) > 0)
    return _cut(Pieces.whole(_simplices(lattice, crossed)), distances, SECTIONS)


def cutaway(lattice: Lattice) -> Pieces:
    """The surface of a body from which one corner has been taken."""
    low, high = lattice.box
    corner = low + CUTAWAY * (high - low)
    visible = []
    for own_axis in None, 0, 1, 2:
        pieces = _skin(lattice) if own_axis is None else section(lattice, own_axis, corner[own_axis])
        others = [axis for axis in range(3) if axis != own_axis]
        for axis in others:
            pieces = _cut(pieces, _distances(lattice, axis, corner[axis]), SPLITS)
        offsets = REMOVED_CORNER * (pieces.at_corners(lattice.positions).mean(axis=1) - corner)
        at_corner = np.all(offsets[:, others] > 0, axis=1)
        visible.append(pieces[~at_corner if own_axis is None else at_corner])
    return Pieces.joined(visible)


def _simplices(lattice: Lattice, cells: Array | slice) -> Array:
    return lattice.cells[cells][:, lattice.subdivision].reshape(-1, lattice.dimension + 1)


def _skin(lattice: Lattice) -> Pieces:
    """The faces whose corners lie on the boundary. The few of them that run through the body stay hidden."""
    on_boundary = lattice.on_boundary
    tetrahedra = Pieces.whole(_simplices(lattice, np.flatnonzero(on_boundary[lattice.cells].any(axis=1))))
    faces = []
    for face in map(list, combinations(range(4), 3)):
        outer = tetrahedra[np.flatnonzero(on_boundary[tetrahedra.nodes[:, face]].all(axis=1))]
        faces.append(Pieces(outer.nodes, outer.weights[:, face]))
    return Pieces.joined(faces)


def _distances(lattice: Lattice, axis: int, height: float) -> Array:
    """They are positive on the wider side, so that a plane along a wall has cells there."""
    low, high = lattice.box[:, axis]
    distances = (lattice.positions[:, axis] - height) / (high - low)
    if height > (low + high) / 2:
        distances = -distances
    return np.where(abs(distances) < 1e-9, 0.0, distances)


def _cut(pieces: Pieces, distances: Array, cases: dict[int, list[list[tuple[int, int]]]]) -> Pieces:
    heights = pieces.at_corners(distances)
    order = np.argsort(heights, axis=1)
    heights = np.take_along_axis(heights, order, axis=1)
    pieces = Pieces(pieces.nodes, np.take_along_axis(pieces.weights, order[:, :, None], axis=1))
    counts = np.count_nonzero(heights <= 0, axis=1)
    results = []
    for count, triangles in cases.items():
        chosen = pieces[counts == count]
        for triangle in triangles:
            corners = [_on_edge(chosen.weights, heights[counts == count], *edge) for edge in triangle]
            results.append(Pieces(chosen.nodes, np.stack(corners, axis=1)))
    return Pieces.joined(results)


def _on_edge(weights: Array, heights: Array, start: int, end: int) -> Array:
    """Where the height is 0."""
    if start == end:
        return weights[:, start]
    share = heights[:, start] / (heights[:, start] - heights[:, end])
    return weights[:, start] + share[:, None] * (weights[:, end] - weights[:, start])
