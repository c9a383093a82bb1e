"""A mesh of a disk that keeps rotating waves round."""

from __future__ import annotations

from numbers import Integral

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from parhopf.errors import InputError


def disk_mesh(
    rings: int, radius: float = 1.0, *, degree: int = 2, sectors: int = 7, comm: MPI.Intracomm | None = None
) -> fd.MeshGeometry:
    """Triangles between equally spaced circles, curved at the boundary to this `degree`. That has the tag 1.

    The mesh has this many equal `sectors`. A double eigenvalue stays double unless twice its wave number is a multiple
    of theirs. Standing waves need an even number: without a half turn, the mesh makes their pitchforks imperfect.
    """
    if not (isinstance(sectors, Integral) and sectors >= 3):
        raise InputError(f"A disk needs a whole number of sectors, 3 or more, not {sectors!r}.")
    if not (isinstance(rings, Integral) and rings >= 1 and radius > 0):
        raise InputError(f"A disk needs a whole number of rings and a positive radius, not {rings!r} and {radius!r}.")

    def vertex(ring: int, position: int) -> int:
        if ring == 0:
            return 0
        inside = 1 + sectors * ring * (ring - 1) // 2
        return inside + position % (sectors * ring)

    places = [0j]
    cells = []
    for ring in range(1, rings + 1):
        places += list(radius * ring / rings * np.exp(2j * np.pi * np.arange(sectors * ring) / (sectors * ring)))
        for outer in range(sectors * ring):
            inner = outer - outer // ring
            cells.append([vertex(ring, outer), vertex(ring, outer + 1), vertex(ring - 1, inner)])
            if (outer + 1) % ring:
                cells.append([vertex(ring - 1, inner), vertex(ring, outer + 1), vertex(ring - 1, inner + 1)])
    if comm is None:
        comm = MPI.COMM_WORLD
    plex = plex_from_cell_list(2, cells, np.array(places).view(float).reshape(-1, 2), comm)
    plex.markBoundaryFaces("Face Sets", 1)
    straight = fd.Mesh(plex, comm=comm)
    space = fd.VectorFunctionSpace(straight, "CG", degree)
    x = fd.SpatialCoordinate(straight)
    coordinates = fd.Function(space).interpolate(x)
    fd.DirichletBC(space, radius * x / fd.sqrt(fd.dot(x, x) + 1e-300), 1).apply(coordinates)
    return fd.Mesh(coordinates)
