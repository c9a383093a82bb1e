"""Fields without symmetry that are the same on every partition of the mesh.

They pick the signs, phases and bases of eigenvectors reproducibly, and serve as perturbations.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.linear.krylov import KrylovSolver
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.assemblers import VectorAssembler
from parhopf.problem.fields import fill, to_array


class Probes:
    """A numbered sequence of slowly varying functions that are constant on each cell."""

    def __init__(self, space: fd.FunctionSpace, fixed: Array, gram: Matrix) -> None:
        mesh, test = space.mesh().unique(), fd.TestFunction(space)
        self._comm, self._fixed, self._gram = mesh.comm, fixed, gram
        centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh))
        points = to_array(centres).reshape(-1, mesh.geometric_dimension)
        low = np.min(self._comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
        sides = np.max(self._comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0) - low
        self._positions = np.insert((points - low) / np.maximum(sides, 1e-3 * sides.max() or 1.0), 0, 1.0, axis=1)
        parts = [test[index] if index else test for index in np.ndindex(*test.ufl_shape)]
        self._values = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(parts)))
        self._assembler = VectorAssembler(fd.inner(self._values, fd.as_vector(parts)) * fd.dx, fixed)

    def functional(self, number: int = 0) -> Array:
        """The inner product with that function."""
        shape = self._positions.shape[1], self._values.ufl_shape[0]
        angles = self._positions @ np.random.default_rng(number).uniform(0.5, 4.0, shape)
        fill(self._values, np.sin(angles**2 / 4).ravel())
        return self._assembler()

    def field(self, number: int) -> Array:
        """Its projection onto the fields that vanish on the Dirichlet boundary, with norm 1."""
        free, diagonal = ~self._fixed, self._gram.diagonal()
        solver = KrylovSolver(
            lambda x: free * (self._gram @ x), lambda b: b / diagonal, len(free), self._comm, "probe_"
        )
        field = solver.solve(self.functional(number))
        return field / np.sqrt(summed(self._comm, field @ (self._gram @ field)))
