"""A space on submeshes as labels on their common parent, and a list of its parts. Firedrake cannot store it whole."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElement

from parhopf.mesh.ordering import scalar_element
from parhopf.mesh.parts import meshes_of

LABEL = "parhopf_submesh_{}"


def root_of(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    while mesh.submesh_parent is not None:
        mesh = mesh.submesh_parent
    return mesh


def can_be_described(space: fd.FunctionSpace) -> bool:
    """Its meshes must come from one by `Submesh`, and its elements be known by family and degree."""
    has_plain_elements = all(type(scalar_element(part)) is FiniteElement for part in space)
    return has_plain_elements and len({root_of(mesh) for mesh in meshes_of(space)}) == 1


def described(space: fd.FunctionSpace) -> list[dict[str, Any]]:
    """Each part. This labels the cells of the submeshes in their root."""
    labels = {mesh: _labelled(mesh, LABEL.format(number)) for number, mesh in enumerate(meshes_of(space))}
    parts = []
    for part in space:
        element = scalar_element(part)
        parts.append(
            {
                "label": labels[part.mesh()],
                "dimension": part.mesh().topological_dimension,
                "family": element.family(),
                "degree": element.degree(),
                "variant": element.variant(),
                "shape": part.shape,
            }
        )
    return parts


def rebuilt(root: fd.MeshGeometry, parts: list[dict[str, Any]]) -> fd.FunctionSpace:
    """The inverse of `described`."""
    meshes = {None: root}
    spaces = []
    for part in parts:
        label = part["label"]
        if label not in meshes:
            meshes[label] = fd.Submesh(root, part["dimension"], 1, label_name=label, name=label)
        mesh = meshes[label]
        element = FiniteElement(part["family"], mesh.ufl_cell(), part["degree"], variant=part["variant"])
        if len(part["shape"]) == 1:
            element = fd.VectorElement(element, dim=part["shape"][0])
        elif part["shape"]:
            element = fd.TensorElement(element, shape=tuple(part["shape"]))
        spaces.append(fd.FunctionSpace(mesh, element))
    return fd.MixedFunctionSpace(spaces)


def _labelled(mesh: fd.MeshGeometry, label: str) -> str | None:
    """The label, or None for the root itself."""
    if mesh.submesh_parent is None:
        return None
    points = np.arange(*mesh.topology_dm.getHeightStratum(0))
    while mesh.submesh_parent is not None:
        points = mesh.topology_dm.getSubpointIS().indices[points]
        mesh = mesh.submesh_parent
    plex = mesh.topology_dm
    if plex.hasLabel(label):
        plex.removeLabel(label)
    plex.createLabel(label)
    for point in points:
        plex.setLabelValue(label, point, 1)
    return label
