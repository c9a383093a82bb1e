"""Fields without symmetry that are the same on every partition of the mesh.

They pick the signs, phases and bases of eigenvectors reproducibly, and serve as perturbations.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.numbers import vector_assembler
from parhopf.mesh.fields import box_around, fill, to_array
from parhopf.mesh.parts import Expression, Means, meshes_of


class Probes:
    """A numbered sequence of slowly varying functions that are constant on each cell. Stored files depend on them."""

    def __init__(self, V: fd.FunctionSpace, means: Means, fixed: Array) -> None:
        centres = {mesh: _cell_centres(mesh) for mesh in meshes_of(V)}
        low, high = box_around(np.vstack(list(centres.values())), V.comm)
        sides = high - low
        sides = np.maximum(sides, 1e-3 * sides.max() or 1.0)
        self._positions = {mesh: np.insert((points - low) / sides, 0, 1.0, axis=1) for mesh, points in centres.items()}
        self._values: dict[fd.MeshGeometry, fd.Function] = {}
        self._assembler = vector_assembler(means.integrated(self._tested, fd.TestFunction(V)), V, fixed)

    def functional(self, number: int = 0) -> Array:
        """The inner product with that function."""
        generator = np.random.default_rng(number)
        for mesh, values in self._values.items():
            positions = self._positions[mesh]
            angles = positions @ generator.uniform(0.5, 4.0, (positions.shape[1], values.ufl_shape[0]))
            fill(values, np.sin(angles**2 / 4).ravel())
        return self._assembler()

    def integrals(self) -> Array:
        """The inner product with the function whose components are all 1."""
        for values in self._values.values():
            values.assign(1.0)
        return self._assembler()

    def _tested(self, mesh: fd.MeshGeometry, test: Expression) -> Expression:
        components = [test]
        if test.ufl_shape:
            components = [test[index] for index in np.ndindex(*test.ufl_shape)]
        self._values[mesh] = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(components)))
        return fd.inner(self._values[mesh], fd.as_vector(components))


def _cell_centres(mesh: fd.MeshGeometry) -> Array:
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh))
    return to_array(centres).reshape(-1, mesh.geometric_dimension)
