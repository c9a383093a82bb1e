"""The order of a rank's unknowns in arrays and matrices.

It is Firedrake's, part after part, except in a mixed space of like parts such as S * S. There all components of a node
lie next to each other, as in a vector space, which block matrices and the shared multigrid cycle need.
Parts in the Real space come after all others, on the last rank.
"""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase

from parhopf.arrays import Array
from parhopf.linear.nonlocal_matrix import holds_numbers
from parhopf.linear.unknowns import Component


def scalar_element(part: fd.FunctionSpace) -> FiniteElementBase:
    """That of each component of a space that is not mixed."""
    element = part.ufl_element()
    if part.shape:
        return element.sub_elements[0]
    return element


def is_real(part: fd.FunctionSpace) -> bool:
    """Are the unknowns of a space that is not mixed single numbers? Firedrake keeps a copy of them on every rank."""
    return part.ufl_element().family() == "Real"


def own_nodes(part: fd.FunctionSpace) -> int:
    """How many this rank has."""
    if is_real(part):
        return int(holds_numbers(part.comm))
    return part.node_set.size


def is_interleaved(space: Sequence[fd.FunctionSpace]) -> bool:
    """Are these several parts, whose components all have the same nodes?"""
    if len(space) == 1:
        return False
    return all(_are_alike(part, space[0]) for part in space)


def _are_alike(part: fd.FunctionSpace, other: fd.FunctionSpace) -> bool:
    has_scalar_element = part.value_size == part.block_size
    return has_scalar_element and part.node_set is other.node_set and scalar_element(part) == scalar_element(other)


def layout_of(space: fd.FunctionSpace) -> tuple[Component, ...]:
    parts = list(space)
    layout = []
    for number, part in enumerate(parts):
        nodes = next((k for k in range(number) if _are_alike(part, parts[k])), number)
        layout += [Component(number, None if is_real(part) else nodes)] * part.block_size
    return tuple(layout)


def nodal_space(space: fd.FunctionSpace) -> fd.FunctionSpace:
    """The vector space whose unknowns are those of an interleaved space. Any other space stands for itself."""
    if not is_interleaved(space) or any(map(is_real, space)):
        return space
    return fd.VectorFunctionSpace(space.mesh().unique(), scalar_element(space[0]), dim=space.value_size)


class Ordering:
    """Between the unknowns of a space, and one array for each of its parts. Leading axes are left as they are.

    Attributes
    ----------
    field_size
        How many of this rank's unknowns come before those in the Real space.
    """

    def __init__(self, space: fd.FunctionSpace) -> None:
        self.reals = [k for k, part in enumerate(space) if is_real(part)]
        self._fields = [k for k in range(len(space)) if k not in self.reals]
        parts = list(space)
        self.is_interleaved = is_interleaved([parts[k] for k in self._fields])
        self._components = [part.block_size for part in parts]
        self._sizes = [own_nodes(part) * part.block_size for part in parts]
        self.field_size = sum(self._sizes[k] for k in self._fields)

    @property
    def block_size(self) -> int:
        """How many consecutive unknowns belong to one node."""
        if not self.reals and (self.is_interleaved or len(self._fields) == 1):
            return sum(self._components)
        return 1

    def joined(self, parts: Sequence[Array]) -> Array:
        """Every rank may give the values of a Real part."""
        fields = [parts[k] for k in self._fields]
        numbers = [parts[k][..., : self._sizes[k]] for k in self.reals]
        if self.is_interleaved:
            leading = fields[0].shape[:-1]
            by_node = [parts[k].reshape(*leading, self._nodes, self._components[k]) for k in self._fields]
            fields = [np.concatenate(by_node, axis=-1).reshape(*leading, self.field_size)]
            if not numbers:
                return fields[0]
        return np.concatenate([*fields, *numbers], axis=-1)

    def split(self, values: Array) -> list[Array]:
        if len(self._sizes) == 1:
            return [values]
        order = [*self._fields, *self.reals]
        pieces = np.split(values, np.cumsum([self._sizes[k] for k in order])[:-1], axis=-1)
        if self.is_interleaved:
            leading = values.shape[:-1]
            ends = np.cumsum([self._components[k] for k in self._fields])
            by_node = np.split(values[..., : self.field_size].reshape(*leading, self._nodes, ends[-1]), ends[:-1], -1)
            pieces[: len(ends)] = [part.reshape(*leading, self._nodes * part.shape[-1]) for part in by_node]
        return [pieces[place] for place in np.argsort(order)]

    def firedrake_numbers(self) -> Array:
        """For each unknown, its place among this rank's in Firedrake's own order."""
        ends = np.cumsum(self._sizes)
        return self.joined(np.split(np.arange(ends[-1]), ends[:-1]))

    @property
    def _nodes(self) -> int:
        first = self._fields[0]
        return self._sizes[first] // self._components[first]
