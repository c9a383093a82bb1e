"""The tags of cells and facets: their names, and a check that those which a problem uses exist."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral

import firedrake as fd
import ufl

from parhopf.errors import InputError

# PETSc's labels.
CELLS = "Cell Sets"
FACETS = "Face Sets"
TAGGED = {CELLS: "cells", FACETS: "boundary"}
FIREDRAKE_NAMES = ("on_boundary", "top", "bottom")


class _Tags(dict[str, int]):
    """By name."""

    def __missing__(self, name: str) -> int:
        known = ", ".join(map(repr, self)) or "none"
        raise _UnknownName(f"The mesh has no such group named {name!r}; those with names are {known}.")


class _UnknownName(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True)
class PhysicalGroups:
    """The tags of a Gmsh mesh by name.

    Attributes
    ----------
    cells
        For ``dx``.
    facets
        For ``ds``, ``dS`` and ``DirichletBC``.
    """

    cells: dict[str, int] = field(default_factory=_Tags)
    facets: dict[str, int] = field(default_factory=_Tags)


def physical_groups(mesh: fd.MeshGeometry) -> PhysicalGroups:
    """The named groups of a mesh from `read_mesh`, as in ``fd.ds(physical_groups(mesh).facets["inlet"])``."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"Expected a mesh, not {type(mesh).__name__}.")
    return mesh.topology_dm.getAttr("parhopf_groups") or PhysicalGroups()


def name_groups(mesh: fd.MeshGeometry, names: Iterable[tuple[int, int, str]]) -> None:
    """From the dimension, the number and the name of each. Meshes that only move these nodes share them."""
    groups = PhysicalGroups()
    for dimension, number, name in names:
        if dimension == mesh.topological_dimension:
            groups.cells[name] = number
        elif dimension == mesh.topological_dimension - 1:
            groups.facets[name] = number
    mesh.topology_dm.setAttr("parhopf_groups", groups)


def facet_tags(mesh: fd.MeshGeometry, groups: Iterable[int | str]) -> tuple[int, ...]:
    """Of groups that are given by number or by name."""
    named = physical_groups(mesh).facets
    return tuple(named[group] if isinstance(group, str) else group for group in groups)


def check_tags(mesh: fd.MeshGeometry, tags: object, label: str) -> None:
    """With a tag that the mesh lacks, Firedrake would integrate over nothing, or fix nothing."""
    wanted = _flattened(tags)
    for name in wanted:
        if isinstance(name, str) and label == FACETS and name not in (*FIREDRAKE_NAMES, "everywhere", "otherwise"):
            raise InputError(f"Firedrake takes tags by number. Give physical_groups(mesh).facets[{name!r}].")
    numbers = [int(tag) for tag in wanted if isinstance(tag, Integral)]
    if not numbers:
        return
    plex = mesh.topology_dm
    own = []
    if plex.hasLabel(label):
        own = [tag for tag in plex.getLabelIdIS(label).indices.tolist() if plex.getStratumSize(label, tag)]
    known = set(mesh.comm.allreduce(own))
    for tag in numbers:
        if tag not in known:
            raise InputError(
                f"The mesh has no {TAGGED[label]} with the tag {tag}; its tags are "
                f"{', '.join(map(str, sorted(known))) or 'none'}. In Gmsh, tags are the numbers of physical groups."
            )


def check_form_tags(form: ufl.Form) -> None:
    for integral in form.integrals():
        label = CELLS if integral.integral_type() == "cell" else FACETS
        check_tags(integral.ufl_domain(), integral.subdomain_id(), label)


def _flattened(tags: object) -> list[object]:
    if isinstance(tags, tuple | list):
        return [each for tag in tags for each in _flattened(tag)]
    return [tags]
