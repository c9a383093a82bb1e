"""The least and the greatest values that the components of an orbit take."""

from __future__ import annotations

import math

import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.space import DiscreteSpace
from parhopf.mesh.nodes import extremes_of
from parhopf.schemes.grid import Grid
from parhopf.schemes.layout import Layout

LEAST_PHASES = 256  # these miss the crest of a sine by less than 1e-4
NODES_AT_ONCE = 2048


def orbit_extremes(space: DiscreteSpace, grid: Grid, stack: Array) -> dict[str, tuple[float, ...]]:
    """Over the nodes and the period, for slices in the user's units. A few slices alone would miss the crests."""
    phases = _dense_phases(grid.scheme.phases)
    dense = grid.mapping(grid.scheme.interpolation(phases), Layout(grid.ranks.time, len(phases)))

    def least_and_greatest(slices: Array) -> Array:
        """In time, for each node of one component."""
        bounds = np.empty((2, slices.shape[1]))
        for start in range(0, slices.shape[1], NODES_AT_ONCE):
            nodes = slice(start, start + NODES_AT_ONCE)
            values = dense(np.ascontiguousarray(slices[:, nodes]))
            bounds[0, nodes] = values.min(axis=0, initial=np.inf)
            bounds[1, nodes] = values.max(axis=0, initial=-np.inf)
        return bounds

    return extremes_of(map(least_and_greatest, space.nodes.by_component(stack)), grid.ranks.world)


def _dense_phases(phases: Array) -> Array:
    """The gaps between slices are divided equally, so a spike keeps the resolution that the time mesh gave it."""
    parts = max(4, math.ceil(LEAST_PHASES / len(phases)))
    gaps = np.diff(phases, prepend=phases[-1] - 1)
    return np.ravel(phases[:, None] - gaps[:, None] * np.arange(parts)[::-1] / parts)
