"""From a file to a mesh that is spread over the ranks."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import firedrake as fd
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.errors import InputError
from parhopf.linear.options import default_options
from parhopf.mesh.gmsh.content import Content
from parhopf.mesh.gmsh.geometry import ONE_KIND, Geometry, curved
from parhopf.mesh.tags import CELLS, FACETS, name_groups
from parhopf.parallel import Ranks, failing_together

DAMAGED = "It may be damaged; save it again."
# By the words of PETSc's error.
ADVICE = {
    "Could not determine Plex": (
        "A curve or a surface in it is not made of the cells' facets. Embed it, or leave it out of the physical groups."
    ),
    "Parametric": "Save it with Mesh.SaveParametric = 0.",
    "hybrid": ONE_KIND,
}


def read_mesh(path: str | os.PathLike[str], *, comm: MPI.Intracomm | None = None) -> fd.MeshGeometry:
    """A mesh from a Gmsh file of format 2.2 or 4.1, text or binary, spread over `comm` (all ranks by default).

    The numbers of its physical groups, which may overlap, are the tags that ``DirichletBC``, ``ds`` and ``dx`` take;
    `physical_groups` gives them by name. Cells of second order are curved, and a surface may lie in 3D.
    """
    if comm is None:
        comm = MPI.COMM_WORLD
    path = Path(path)
    geometry = None
    found = None
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "mesh.msh")
        # One rank reads it first, since a failure inside a collective read would leave the others waiting.
        with failing_together(comm):
            if comm.rank == 0:
                content = Content.of(path)
                copy.write_bytes(content.data)
                geometry = _geometry(copy, content.version, path)
                found = (copy, content.version, content.names, geometry.nodes.shape[1], geometry.straight is not None)
        copy, version, names, dimension, is_curved = comm.bcast(found)
        plex = _plex(copy, version, comm, {"spacedim": dimension, "highorder": False})

    plex.setName("mesh_topology")
    mesh = fd.Mesh(plex, comm=comm, name="mesh")
    name_groups(mesh, names)
    if mesh.topological_dimension == 1 < dimension:
        Ranks(comm, comm, MPI.COMM_SELF).warn(
            f"{path} holds only curves. If they bound a surface, give that a physical group too."
        )
    if is_curved:
        return curved(mesh, geometry, path)
    return mesh


def _geometry(copy: Path, version: str, path: Path) -> Geometry:
    try:
        plex = _plex(copy, version, MPI.COMM_SELF, {"spacedim": 3, "periodic": False})
    except PETSc.Error as error:
        cause = str(error).strip().splitlines()[-1].removeprefix("[0] ")
        advice = next((advice for symptom, advice in ADVICE.items() if symptom in cause), DAMAGED)
        raise InputError(f"{path} cannot be read as a Gmsh mesh ({cause}). {advice}") from None
    if plex.getDimension() == 0:
        raise InputError(f"{path} holds no cells. Give the surface or the volume a physical group, or none at all.")
    return Geometry.of(plex, path)


def _plex(copy: Path, version: str, comm: MPI.Intracomm, options: Mapping[str, object]) -> PETSc.DMPlex:
    """All on the first rank, with each cell once and in all its groups."""
    # In format 2.2, an element's further tags are no physical groups.
    with default_options("dm_plex_gmsh_", {"multiple_tags": version != "2.2", **options}):
        plex = PETSc.DMPlex().createFromFile(str(copy), comm=comm)
    for name in CELLS, FACETS:
        if plex.hasLabel(name):
            _drop_signs(plex.getLabel(name))
    return _tidied(plex, comm)


def _drop_signs(label: PETSc.DMLabel) -> None:
    """Gmsh negates a group's number for a member that runs backward."""
    tags = label.getValueIS().indices.tolist()
    if min(tags, default=0) >= 0:
        return
    members = [(point, abs(tag)) for tag in tags for point in label.getStratumIS(tag).indices.tolist()]
    label.reset()
    for point, tag in members:
        label.setValue(point, tag)


def _tidied(plex: PETSc.DMPlex, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """Format 2.2 lists a cell once for each of its groups. Either format may list points outside all cells."""
    cells = range(*plex.getHeightStratum(0))
    firsts: dict[frozenset[int], int] = {}
    originals = [firsts.setdefault(frozenset(plex.getCone(cell).tolist()), cell) for cell in cells]
    has_loose_points = not all(plex.getSupportSize(vertex) for vertex in range(*plex.getDepthStratum(0)))
    if plex.getDimension() == 0 or not comm.bcast(len(firsts) < len(cells) or has_loose_points):
        return plex

    kept = PETSc.DMLabel().create("kept", PETSc.COMM_SELF)
    repeats = []
    for cell, original in zip(cells, originals, strict=True):
        if cell == original:
            kept.setValue(cell, 1)
        else:
            repeats.append((original, plex.getLabelValue(CELLS, cell)))
    for original, tag in repeats:
        plex.setLabelValue(CELLS, original, tag)
    return plex.filter(label=kept, value=1, comm=comm)[0]
