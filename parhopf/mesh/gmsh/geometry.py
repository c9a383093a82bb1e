"""What a Gmsh file says of its shape beyond the corners of its cells: the dimension around them, and their curving."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import search_tree

FLAT = 1e-12  # a coordinate that varies by less than this share of the mesh's extent is constant
Polytope = PETSc.DM.PolytopeType
CELLS = (Polytope.SEGMENT, Polytope.TRIANGLE, Polytope.QUADRILATERAL, Polytope.TETRAHEDRON, Polytope.HEXAHEDRON)
ONE_KIND = (
    "Use triangles, quadrilaterals, tetrahedra or hexahedra alone. "
    "Mesh.SubdivisionAlgorithm = 1 makes all cells quadrilaterals, and 2 hexahedra."
)


@dataclass(frozen=True)
class Geometry:
    """The nodes of the whole mesh, on the rank that has read it.

    Attributes
    ----------
    nodes
        Their coordinates, without the last ones if those are constant.
    straight
        Where they would be if the cells were not curved; None if the mesh is of first order.
    """

    nodes: Array
    straight: Array | None

    @classmethod
    def of(cls, plex: PETSc.DMPlex, path: Path) -> Geometry:
        """The plex has three coordinates, and all the file's nodes."""
        _check_cells(plex, path)
        nodes = plex.getCoordinatesLocal().array_r.reshape(-1, 3)
        if not np.isfinite(nodes).all():
            raise InputError(f"{path} has a node whose coordinates are not finite.")
        extents = np.ptp(nodes, axis=0)
        varying = np.flatnonzero(extents > FLAT * extents.max())
        dimension = max(plex.getDimension(), 1 + varying.max(initial=0))
        nodes = nodes[:, :dimension].copy()

        order = _order(plex)
        if order > 2:
            raise InputError(f"{path} has cells of order {order}. Save it with -order 1 or -order 2.")
        return cls(nodes, _straightened(plex, nodes) if order == 2 else None)


def curved(mesh: fd.MeshGeometry, geometry: Geometry | None, path: Path) -> fd.MeshGeometry:
    """The mesh with its cells of second order. The first rank gives the geometry."""
    comm = mesh.comm
    element = mesh.ufl_coordinate_element().reconstruct(degree=2)
    coordinates = fd.Function(fd.FunctionSpace(mesh, element)).interpolate(fd.SpatialCoordinate(mesh))
    own = coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    places = comm.gather(own)
    answers = None
    if geometry is not None:
        assert geometry.straight is not None
        tree = search_tree(geometry.straight)
        answers = [geometry.nodes[tree.query(each)[1]] for each in places]
    coordinates.dat.data_wo[:] = comm.scatter(answers).reshape(coordinates.dat.data_ro.shape)
    _check_folds(coordinates, path)
    return fd.Mesh(coordinates, name=mesh.name)


def _check_cells(plex: PETSc.DMPlex, path: Path) -> None:
    kinds = {plex.getCellType(cell) for cell in range(*plex.getHeightStratum(0))}
    if len(kinds) > 1 or not kinds <= set(CELLS):
        raise InputError(f"{path} has prisms, pyramids or cells of several kinds. {ONE_KIND}")
    if any(plex.getSupportSize(facet) > 2 for facet in range(*plex.getHeightStratum(1))):
        raise InputError(
            f"In {path}, more than two cells meet at one facet. If these are the walls of a body, "
            "give its volume a physical group too."
        )


def _order(plex: PETSc.DMPlex) -> int:
    if _cells_hold_all_nodes(plex):
        return len(np.unique(_reference_nodes(plex)[:, 0].round(9))) - 1
    section = plex.getCoordinateSection()
    first_edge = plex.getDepthStratum(1)[0]
    if first_edge not in range(*section.getChart()):
        return 1
    return 1 + section.getDof(first_edge) // 3


def _cells_hold_all_nodes(plex: PETSc.DMPlex) -> bool:
    """PETSc 3.25 gives each curved cell a copy of its nodes."""
    return plex.getCoordinateSection().getDof(plex.getDepthStratum(0)[0]) == 0


def _reference_nodes(plex: PETSc.DMPlex) -> Array:
    """Where a cell's nodes lie in PETSc's reference cell, whose corners have the coordinates ±1."""
    dual = plex.getCoordinateDM().getField(0)[0].getDualSpace()
    return np.array([dual.getFunctional(number).getData()[0] for number in range(0, dual.getDimension(), 3)])


def _straightened_by_cell(plex: PETSc.DMPlex, nodes: Array) -> Array:
    """Interpolate between the corners by the monomials 1, x, y, z, xy, ..., as many as there are corners."""
    reference = _reference_nodes(plex)
    is_corner = np.isclose(abs(reference), 1).all(axis=1)
    axes = range(plex.getDimension())
    factors = [list(chosen) for count in range(len(axes) + 1) for chosen in combinations(axes, count)]
    monomials = np.column_stack([reference[:, chosen].prod(axis=1) for chosen in factors[: is_corner.sum()]])
    weights = monomials @ np.linalg.inv(monomials[is_corner])
    corners = nodes.reshape(-1, len(reference), nodes.shape[1])[:, is_corner]
    return (weights @ corners).reshape(nodes.shape)


def _straightened(plex: PETSc.DMPlex, nodes: Array) -> Array:
    """An edge, a face or a cell has at most one node of its own, at its centre."""
    if _cells_hold_all_nodes(plex):
        return _straightened_by_cell(plex, nodes)
    section = plex.getCoordinateSection()
    centres = np.empty((plex.getChart()[1], nodes.shape[1]))
    straight = np.empty_like(nodes)
    for depth in range(plex.getDimension() + 1):
        points = range(*plex.getDepthStratum(depth))
        numbers = [section.getOffset(point) // 3 for point in points]
        if depth == 0:
            centres[points] = nodes[numbers]
        else:
            centres[points] = centres[[plex.getCone(point) for point in points]].mean(axis=1)
        if section.getDof(points[0]):
            straight[numbers] = centres[points]
    return straight


def _check_folds(coordinates: fd.Function, path: Path) -> None:
    """Firedrake takes the modulus of a cell's Jacobian determinant, so it would integrate over a folded cell too."""
    mesh = coordinates.function_space().mesh().unique()
    edges = fd.Jacobian(mesh)
    stretch = fd.det(edges.T * fd.grad(coordinates) * edges) / fd.det(edges.T * edges)
    samples = fd.FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", 2, variant="equispaced")
    signed = fd.Function(samples).interpolate(stretch)
    if mesh.comm.allreduce(np.count_nonzero(signed.dat.data_ro < -FLAT)):
        raise InputError(
            f"{path} has cells that are curved so much that they fold over. "
            "Refine it there, or mesh it with Mesh.HighOrderOptimize = 2."
        )
