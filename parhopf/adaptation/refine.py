"""Local mesh refinement."""

from __future__ import annotations

from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.libraries import refines_locally
from parhopf.linear.options import default_options
from parhopf.mesh.fields import is_periodic
from parhopf.mesh.indicator import JumpIndicator
from parhopf.mesh.parts import meshes_of
from parhopf.parallel import summed
from parhopf.progress import reported
from parhopf.results.fields import Fields
from parhopf.results.points import Point, fields_of

PETSC_REFINE = 1  # DM_ADAPT_REFINE


@reported
def refine_mesh(point: Point, marker: ufl.core.expr.Expr | None = None, *, fraction: float = 0.5) -> fd.MeshGeometry:
    """The point's mesh, refined once where its solution is least accurate. See `transfer` for the next step.

    Parameters
    ----------
    marker
        A UFL condition, expression or Function on the mesh. If given, the cells in whose centre it
        is true or positive are refined instead.
    fraction
        The worst cells that together hold this share of the squared error indicator are refined.
        The indicator is the jump of the gradient between cells, averaged over the period of an orbit.
    """
    if not isinstance(point, Point):
        raise InputError(f"refine_mesh needs a steady state or an orbit, not {type(point).__name__}.")
    if not (isinstance(fraction, Real) and 0 < fraction <= 1):
        raise InputError(f"fraction must be above 0 and at most 1, not {fraction!r}.")
    fields = fields_of(point)
    mesh = fields.problem.space.mesh
    if not mesh.ufl_cell().is_simplex or is_periodic(mesh) or len(meshes_of(fields.problem.space.V)) > 1:
        raise InputError(
            "Only a single non-periodic mesh of intervals, triangles or tetrahedra can be refined locally. "
            "Build a finer mesh yourself, and use transfer."
        )
    marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    if marker is None:
        marks.dat.data_wo[:] = _worst(_squared_errors(fields), fraction, mesh.comm)
    else:
        if not isinstance(marker, ufl.classes.Condition):
            marker = marker > 0
        marks.interpolate(fd.conditional(marker, 1, 0))
    marks.dat.data_wo[:] = fields.problem.ranks.replicated(marks.dat.data_ro.copy())
    if refines_locally():
        return mesh.refine_marked_elements(marks)
    return _bisected_by_petsc(mesh, marks.dat.data_ro_with_halos > 0)


def _bisected_by_petsc(mesh: fd.MeshGeometry, is_marked: Array) -> fd.MeshGeometry:
    """The skeleton-based refinement of Plaza and Carey, Appl. Numer. Math. 32 (2000). Each rank keeps its cells."""
    if mesh.topological_dimension == 3:
        raise InputError("Refining tetrahedra needs Firedrake 2026.10. Or build a finer mesh, and use transfer.")
    plex = mesh.topology_dm.clone()
    plex.createLabel("marked")
    for cell in mesh.cell_closure[is_marked, -1]:
        plex.setLabelValue("marked", cell, PETSC_REFINE)
    with default_options("", {"dm_plex_transform_type": "refine_sbr"}):
        refined = plex.adaptLabel("marked")
    # Firedrake must sort the new points into its own and others' afresh.
    for label in "marked", "pyop2_core", "pyop2_owned", "pyop2_ghost":
        refined.removeLabel(label)
    as_it_lies = {"partition": False, "overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
    return fd.Mesh(refined, dim=mesh.geometric_dimension, distribution_parameters=as_it_lies, comm=mesh.comm)


def _squared_errors(fields: Fields) -> Array:
    indicator = JumpIndicator(fields.problem.space.V)
    errors = np.array([indicator(u) for u in fields.state])
    return fields.mean(errors.reshape(len(fields.state), indicator.cells))


def _worst(errors: Array, fraction: float, comm: MPI.Intracomm) -> Array:
    """The marking of Dörfler, SIAM J. Numer. Anal. 33 (1996).

    Its threshold is found by bisection, which needs no global sort and treats equal cells alike.
    """
    low = 0.0
    high = comm.allreduce(errors.max(initial=0.0), MPI.MAX)
    wanted = fraction * summed(comm, errors.sum())
    for _ in range(50):
        middle = (low + high) / 2
        if summed(comm, errors[errors >= middle].sum()) >= wanted:
            low = middle
        else:
            high = middle
    return errors >= (1 - 1e-6) * low
