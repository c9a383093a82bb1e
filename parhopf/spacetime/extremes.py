"""The least and the greatest values that the components of an orbit take."""

from __future__ import annotations

import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.space import DiscreteSpace
from parhopf.mesh.nodes import extremes_of
from parhopf.schemes.grid import Grid

VALUES_AT_ONCE = 2**17  # of the slices


def orbit_extremes(space: DiscreteSpace, grid: Grid, stack: Array) -> dict[str, tuple[float, ...]]:
    """Over the nodes and the period, for slices in the user's units. A few slices alone would miss the crests."""
    dense = grid.densely()
    at_once = max(VALUES_AT_ONCE // max(grid.scheme.slices, 64), 1)

    def least_and_greatest(slices: Array) -> Array:
        """In time, for each node of one component."""
        bounds = np.empty((2, slices.shape[1]))
        for start in range(0, slices.shape[1], at_once):
            nodes = slice(start, start + at_once)
            values = dense(np.ascontiguousarray(slices[:, nodes]))
            bounds[0, nodes] = values.min(axis=0, initial=np.inf)
            bounds[1, nodes] = values.max(axis=0, initial=-np.inf)
        return bounds

    return extremes_of(map(least_and_greatest, space.nodes.by_component(stack)), grid.ranks.world)
