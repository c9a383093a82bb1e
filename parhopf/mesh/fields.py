"""Between Firedrake functions and arrays of this rank's unknowns, in the order of matrix rows."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from parhopf.arrays import Array
from parhopf.mesh.ordering import Ordering, own_nodes


def to_array(function: fd.Function | fd.Cofunction) -> Array:
    return Ordering(function.function_space()).joined([part.data_ro.ravel() for part in function.dat])


def fill(function: fd.Function, values: Array, ordering: Ordering | None = None) -> fd.Function:
    """Whoever fills a Function often can keep the `ordering` of its space."""
    ordering = ordering or Ordering(function.function_space())
    pieces = ordering.split(values)
    for k in ordering.reals:
        pieces[k] = function.comm.bcast(pieces[k], function.comm.size - 1)
    for part, own in zip(function.dat, pieces, strict=True):
        data = part.data_wo
        data[...] = own.reshape(data.shape)
    return function


def component_numbers(space: fd.FunctionSpace) -> tuple[Array, int]:
    """Which scalar component each local unknown belongs to, and how many components there are."""
    numbers = []
    count = 0
    for part in space:
        numbers.append(count + np.tile(np.arange(part.block_size), own_nodes(part)))
        count += part.block_size
    return Ordering(space).joined(numbers), count


def bounding_box(mesh: fd.MeshGeometry) -> Array:
    """The least and the greatest coordinates, as two rows."""
    return box_around(mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension), mesh.comm)


def box_around(points: Array, comm: MPI.Intracomm) -> Array:
    """The same for points that are spread over the ranks."""
    lows = comm.allgather(points.min(axis=0, initial=np.inf))
    highs = comm.allgather(points.max(axis=0, initial=-np.inf))
    return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])


def search_tree(points: Array) -> KDTree:
    """For nearest neighbours. Its boxes are split in the middle.

    Where most points of a box lie at 0, SciPy's split at the median takes the next number after 0. But a kernel that
    GCC 12 has linked with -ffast-math makes the process round that to 0, and the splitting then overflows the stack.
    """
    return KDTree(points, balanced_tree=False)


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    """Firedrake gives such a mesh discontinuous coordinates."""
    return mesh.coordinates.function_space().finat_element.is_dg()
