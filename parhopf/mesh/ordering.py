"""The order of a rank's unknowns in arrays and matrices.

It is Firedrake's, part after part, except in a mixed space of like parts such as S * S. There all components of a node
lie next to each other, as in a vector space, which block matrices and the shared multigrid cycle need.
"""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase

from parhopf.arrays import Array


def scalar_element(part: fd.FunctionSpace) -> FiniteElementBase:
    """That of each component of a space that is not mixed."""
    element = part.ufl_element()
    if part.shape:
        return element.sub_elements[0]
    return element


def is_interleaved(space: fd.FunctionSpace) -> bool:
    """Is this a mixed space whose components all have the same nodes?"""
    if len(space) == 1:
        return False
    first = space[0]
    return all(
        part.node_set is first.node_set
        and scalar_element(part) == scalar_element(first)
        and part.value_size == part.block_size
        for part in space
    )


def nodal_space(space: fd.FunctionSpace) -> fd.FunctionSpace:
    """The vector space whose unknowns are those of an interleaved space. Any other space stands for itself."""
    if not is_interleaved(space):
        return space
    return fd.VectorFunctionSpace(space.mesh().unique(), scalar_element(space[0]), dim=space.value_size)


class Ordering:
    """Between the unknowns of a space, and one array for each of its parts. Leading axes are left as they are."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        self.is_interleaved = is_interleaved(space)
        self._shapes = [(part.node_set.size, part.block_size) for part in space]

    @property
    def block_size(self) -> int:
        """How many consecutive unknowns belong to one node."""
        if self.is_interleaved or len(self._shapes) == 1:
            return sum(components for _, components in self._shapes)
        return 1

    def joined(self, parts: Sequence[Array]) -> Array:
        if not self.is_interleaved:
            return np.concatenate(parts, axis=-1)
        leading = parts[0].shape[:-1]
        by_node = [part.reshape(*leading, *shape) for part, shape in zip(parts, self._shapes, strict=True)]
        return np.concatenate(by_node, axis=-1).reshape(*leading, self._shapes[0][0] * self.block_size)

    def split(self, values: Array) -> list[Array]:
        if len(self._shapes) == 1:
            return [values]
        if not self.is_interleaved:
            ends = np.cumsum([nodes * components for nodes, components in self._shapes])
            return np.split(values, ends[:-1], axis=-1)
        leading = values.shape[:-1]
        nodes = self._shapes[0][0]
        ends = np.cumsum([components for _, components in self._shapes])
        by_node = np.split(values.reshape(*leading, nodes, self.block_size), ends[:-1], axis=-1)
        return [part.reshape(*leading, nodes * part.shape[-1]) for part in by_node]

    def firedrake_numbers(self) -> Array:
        """For each unknown, its place among this rank's in Firedrake's own order."""
        ends = np.cumsum([nodes * components for nodes, components in self._shapes])
        return self.joined(np.split(np.arange(ends[-1]), ends[:-1]))
