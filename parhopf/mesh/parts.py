"""Mixed spaces whose parts live on several meshes, as a bulk and its surface do."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl

Expression: TypeAlias = ufl.core.expr.Expr


def meshes_of(space: fd.FunctionSpace) -> list[fd.MeshGeometry]:
    """Each once, in the order of the parts."""
    return list(dict.fromkeys(part.mesh() for part in space))


def main_mesh(space: fd.FunctionSpace) -> fd.MeshGeometry:
    """The first of the highest dimension."""
    return max(meshes_of(space), key=lambda mesh: mesh.topological_dimension)


def volume_of(mesh: fd.MeshGeometry) -> float:
    return float(fd.assemble(fd.Constant(1.0) * fd.dx(domain=mesh)))


def part_of(space: fd.FunctionSpace, component: int) -> tuple[int, int]:
    """The number of the part that holds a scalar component, and the component's number in it."""
    ends = np.cumsum([part.value_size for part in space])
    part = int(np.searchsorted(ends, component, side="right"))
    return part, int(component - ends[part] + space[part].value_size)


def pieces(space: fd.FunctionSpace, field: Expression) -> list[Expression]:
    """An expression of the space's shape, as its components on each of the space's meshes."""
    meshes = meshes_of(space)
    if len(meshes) == 1:
        return [field]
    homes = _homes(space)
    return [fd.as_vector([field[k] for k, home in enumerate(homes) if home is mesh]) for mesh in meshes]


def mapped(field: fd.Function, function: Callable[[fd.MeshGeometry, Expression], Expression]) -> Expression:
    """The function of each mesh and the field's piece on it, joined to the field's shape again."""
    space = field.function_space()
    meshes = meshes_of(space)
    results = {mesh: function(mesh, piece) for mesh, piece in zip(meshes, pieces(space, field), strict=True)}
    if len(meshes) == 1:
        return results[meshes[0]]
    components = {mesh: iter(result) for mesh, result in results.items()}
    return fd.as_vector([next(components[home]) for home in _homes(space)])


def integrated(space: fd.FunctionSpace, integrand: Callable[..., Expression], *fields: Expression) -> ufl.Form:
    """The sum over the meshes of the integrals of integrand(mesh, the pieces of the fields on it)."""
    by_mesh = zip(meshes_of(space), *(pieces(space, field) for field in fields), strict=True)
    forms = [integrand(mesh, *own) * fd.dx(domain=mesh) for mesh, *own in by_mesh]
    return sum(forms[1:], forms[0])


def product(space: fd.FunctionSpace, first: Expression, second: Expression) -> ufl.Form:
    """The L2 inner product, with each part on its own mesh."""
    return integrated(space, lambda _, a, b: fd.inner(a, b), first, second)


def misfit(form: ufl.Form) -> float:
    """How far apart the meshes lie that its integrals couple, as the largest root mean square over one of them.

    `fd.Submesh` takes the vertices as they were made or read. It misses curved cells, and coordinates that were moved.
    """
    distances = [0.0]
    for integral in form.integrals():
        kinds = {integral.ufl_domain(): integral.integral_type()} | integral.extra_domain_integral_type_map()
        own, *others = (_position(mesh, kind) for mesh, kind in kinds.items())
        for other in others:
            square = fd.assemble(ufl.Form([integral.reconstruct(integrand=fd.inner(own - other, own - other))]))
            size = fd.assemble(ufl.Form([integral.reconstruct(integrand=fd.Constant(1.0))]))
            if size > 0:
                distances.append(math.sqrt(square / size))
    return max(distances)


def _position(mesh: fd.MeshGeometry, integral_type: str) -> Expression:
    if integral_type == "interior_facet":
        return mesh.coordinates("+")
    return mesh.coordinates


class Means:
    """Integrals in which each mesh counts as if it had the main one's volume, so that no length enters a norm."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        self._space = space
        main = main_mesh(space)
        self.volume = volume_of(main)
        self._weights = {
            mesh: 1.0 if mesh is main else fd.Constant(self.volume / volume_of(mesh)) for mesh in meshes_of(space)
        }

    def integrated(self, integrand: Callable[..., Expression], *fields: Expression) -> ufl.Form:
        """As the function of that name. Divided by `volume`, it is a sum of means."""
        return integrated(self._space, lambda mesh, *own: self._weights[mesh] * integrand(mesh, *own), *fields)

    def product(self, first: Expression, second: Expression) -> ufl.Form:
        return self.integrated(lambda _, a, b: fd.inner(a, b), first, second)


def _homes(space: fd.FunctionSpace) -> list[fd.MeshGeometry]:
    """The mesh of each scalar component."""
    return [part.mesh() for part in space for _ in range(part.value_size)]
