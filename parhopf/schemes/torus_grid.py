"""The slices of a torus over the time ranks. Each holds whole rings, so the second angle needs no messages."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.matrix import Operator
from parhopf.parallel import Ranks
from parhopf.schemes.grid import Grid, dense_phases
from parhopf.schemes.layout import Layout
from parhopf.schemes.torus import TorusScheme

LEAST_ANGLES = 64  # in each direction; these miss the crest of a sine by about 1e-3


class TorusGrid(Grid):
    """It applies the Kronecker products of a `TorusScheme` one angle at a time."""

    scheme: TorusScheme

    def __init__(self, scheme: TorusScheme, ranks: Ranks) -> None:
        super().__init__(scheme, ranks)
        self.b_is_diagonal = True
        self.first = Grid(scheme.first, ranks)

    def turning(self, rotation: float) -> TorusGrid:
        """For another rotation number."""
        grid = copy.copy(self)
        grid.scheme = replace(self.scheme, rotation=rotation)
        vars(grid).pop("_matrices", None)
        return grid

    def apply_d(self, stack: Array) -> Array:
        across = self.across(self.first.apply_d, stack) / self.scheme.second.points
        return across + self.own_weights * self.along(self.scheme.ring_rates, stack)

    def derivatives(self, stack: Array) -> list[Array]:
        return [self.across(self.first.derivative, stack), self.along(self.scheme.ring_derivative, stack)]

    def rings(self, stack: Array) -> Array:
        """With an axis for each angle."""
        points = self.scheme.second.points
        return stack.reshape(len(stack) // points, points, stack.shape[1])

    def across(self, operator: Operator, stack: Array) -> Array:
        """Apply a map of the first angle, at each second one."""
        points = self.scheme.second.points
        size = stack.shape[1]
        image = operator(stack.reshape(len(stack) // points, points * size))
        return image.reshape(len(image) * points, size)

    def along(self, matrix: Array, stack: Array) -> Array:
        """Apply a matrix on each ring."""
        image = matrix @ self.rings(stack)
        return image.reshape(len(image) * len(matrix), stack.shape[1])

    def ring_means(self, stack: Array) -> Array:
        return self.rings(stack).mean(axis=1)

    def modulation(self, stack: Array) -> Array:
        """The part that depends on the second angle."""
        return stack - np.repeat(self.ring_means(stack), self.scheme.second.points, axis=0)

    def transfer(self, target: Grid, laps: int = 1) -> Operator:
        assert isinstance(target, TorusGrid)
        return partial(self._resampled, self.first.transfer(target.first, laps), target.scheme.second.phases)

    def densely(self) -> Operator:
        firsts = dense_phases(self.scheme.first.phases, LEAST_ANGLES)
        across = self.first.mapping(self.scheme.first.interpolation(firsts), Layout(self.ranks.time, len(firsts)))
        return partial(self._resampled, across, dense_phases(self.scheme.second.phases, LEAST_ANGLES))

    def _resampled(self, across: Operator, seconds: Array, stack: Array) -> Array:
        return self.along(self.scheme.second.interpolation(seconds), self.across(across, stack))
