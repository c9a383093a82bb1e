"""A time scheme laid out over the time ranks."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.matrix import Operator
from parhopf.parallel import Ranks
from parhopf.schemes.layout import Layout, TimeMap
from parhopf.schemes.scheme import Scheme

LEAST_PHASES = 256  # these miss the crest of a sine by less than 1e-4


class Grid:
    """The matrices (D, B) for solutions with v(1) = twist v(0), and who holds which slice.

    PETSc is real, so under a complex twist each slice becomes two rows: its real and imaginary part.
    """

    def __init__(
        self, scheme: Scheme, ranks: Ranks, twist: complex = 1.0, adjoint: bool = False, detuning: complex = 0.0
    ) -> None:
        """With `adjoint`, D and B are transposed. With a `detuning` s, D + s B stands for D."""
        self.scheme = scheme
        self.ranks = ranks
        self.adjoint = adjoint
        self.twist = twist if twist.imag else twist.real
        self.detuning = detuning
        self.copies = 2 if twist.imag or detuning.imag else 1
        self.weights = np.repeat(scheme.weights, self.copies)
        self.layout = Layout(ranks.time, len(self.weights), self.copies * scheme.block)
        self.own_weights = self.weights[self.layout.own, None]

    def for_scheme(self, scheme: Scheme) -> Grid:
        return Grid(scheme, self.ranks, self.twist, self.adjoint, self.detuning)

    @property
    def d(self) -> Array:
        return self._matrices[0]

    @property
    def b(self) -> Array:
        return self._matrices[1]

    @cached_property
    def b_is_diagonal(self) -> bool:
        return np.allclose(self.b, np.diag(self.weights), rtol=1e-13, atol=0)

    def apply_d(self, stack: Array) -> Array:
        return self._maps[0](stack)

    def apply_b(self, stack: Array) -> Array:
        return self._maps[1](stack)

    def mapping(self, matrix: Array, target: Layout | None = None) -> TimeMap:
        return TimeMap(matrix, self.layout, target or self.layout)

    def as_real(self, matrix: Array) -> Array:
        if self.copies == 1:
            return matrix.real
        return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])

    def to_rows(self, stack: Array) -> Array:
        """Slices, complex if the twist is, as this grid's real rows."""
        if self.copies == 1:
            return stack.real
        return np.stack([stack.real, stack.imag], axis=1).reshape(2 * len(stack), stack.shape[1])

    def to_slices(self, rows: Array) -> Array:
        if self.copies == 1:
            return rows
        return rows[0::2] + 1j * rows[1::2]

    @property
    def own_phases(self) -> Array:
        """Of this rank's slices, as a column. The twist must be real."""
        return self.scheme.phases[self.layout.own, None]

    def at_start(self, stack: Array) -> Array:
        """The value at the phase 0, on every time group."""
        return self.layout.combined(self.scheme.interpolation(np.zeros(1))[0], stack)

    def mean(self, stack: Array) -> Array:
        return self.layout.combined(self.weights, stack)

    @cached_property
    def derivative(self) -> TimeMap:
        """By the phase, at the slices."""
        return self.mapping(self.scheme.interpolation(self.scheme.phases, derivative=1))

    def derivatives(self, stack: Array) -> list[Array]:
        """By each angle; an orbit has one."""
        return [self.derivative(stack)]

    def transfer(self, target: Grid, laps: int = 1) -> Operator:
        """Interpolation to another grid, whose period holds this one `laps` times."""
        return self.mapping(self.scheme.interpolation(laps * target.scheme.phases), target.layout)

    def densely(self) -> Operator:
        """Interpolation to so many phases that none misses a crest."""
        phases = dense_phases(self.scheme.phases, LEAST_PHASES)
        return self.mapping(self.scheme.interpolation(phases), Layout(self.ranks.time, len(phases)))

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        d, b = self.scheme.matrices(self.twist)
        d = d + self.detuning * b
        if self.adjoint:
            return self.as_real(d.conj().T), self.as_real(b.conj().T)
        return self.as_real(d), self.as_real(b)

    @cached_property
    def _maps(self) -> tuple[TimeMap, TimeMap]:
        return self.mapping(self.d), self.mapping(self.b)


def dense_phases(phases: Array, least: int) -> Array:
    """The gaps between slices are divided equally, so a spike keeps the resolution that the time mesh gave it."""
    parts = max(4, math.ceil(least / len(phases)))
    gaps = np.diff(phases, prepend=phases[-1] - 1)
    return np.ravel(phases[:, None] - gaps[:, None] * np.arange(parts)[::-1] / parts)
