"""Collocation in two angles, which are fractions of a turn. A solution on a torus is u(t) = U(t / T, ρ t / T).

With the matrices (D₁, B₁) of the first angle, and (D₂, B₂) of the second for the rotation number ρ,

    D = D₁ ⊗ B₂ + B₁ ⊗ D₂(ρ),    B = B₁ ⊗ B₂.

The slices with the same first angle form a ring, and follow each other.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from parhopf.arrays import Array
from parhopf.schemes.collocation import Radau
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.scheme import Scheme


@dataclass(frozen=True)
class TorusScheme(Scheme):
    """A phase is t / T, and may exceed 1. Two schemes that differ only in `rotation` hold the same slices."""

    first: Fourier | Radau
    second: Fourier
    rotation: float = field(compare=False)

    @property
    def phases(self) -> Array:
        return np.repeat(self.first.phases, self.second.points)

    @property
    def weights(self) -> Array:
        return np.kron(self.first.weights, self.second.weights)

    @property
    def block(self) -> int:
        return self.first.block * self.second.points

    @property
    def ring_derivative(self) -> Array:
        """By the second angle."""
        return self.second.interpolation(self.second.phases, derivative=1)

    @property
    def ring_rates(self) -> Array:
        """B₂⁻¹ D₂(ρ). It damps the alternating mode as `Fourier` does, however slow the rotation is."""
        with_damping = self.second.points * self.second.matrices()[0]
        return with_damping + (self.rotation - 1) * self.ring_derivative

    def matrices(self, twist: complex = 1.0) -> tuple[Array, Array]:
        d, b = self.first.matrices(twist)
        ring_b = np.diag(self.second.weights)
        return np.kron(d, ring_b) + np.kron(b, ring_b @ self.ring_rates), np.kron(b, ring_b)

    def interpolation(self, phases: Array, derivative: int = 0) -> Array:
        """Along the solution that starts where both angles are 0."""
        assert derivative <= 1
        seconds = self.rotation * phases
        if derivative:
            return self.at_angles(phases, seconds, (1, 0)) + self.rotation * self.at_angles(phases, seconds, (0, 1))
        return self.at_angles(phases, seconds)

    def at_angles(self, firsts: Array, seconds: Array, derivatives: tuple[int, int] = (0, 0)) -> Array:
        """The matrix that evaluates U, or a partial derivative of it, at pairs of angles."""
        across = self.first.interpolation(firsts, derivatives[0])
        along = self.second.interpolation(seconds, derivatives[1])
        return np.einsum("ki,kj->kij", across, along).reshape(len(firsts), self.slices)

    @property
    def places(self) -> Array:
        return np.column_stack([self.phases, np.tile(self.second.phases, self.first.slices)])

    def value_and_slopes(self, place: Array) -> Array:
        return np.vstack([self.at_angles(place[:1], place[1:], orders) for orders in ((0, 0), (1, 0), (0, 1))])

    def error_matrix(self) -> Array:
        """The estimates of the first scheme at each second angle, and then those of the second on each ring."""
        across = np.kron(self.first.error_matrix(), np.eye(self.second.points))
        along = np.kron(np.eye(self.first.slices), self.second.error_matrix())
        return np.vstack([across, along])

    def errors_by_angle(self, errors: Array) -> tuple[Array, Array]:
        """From the rows of `error_matrix`, the estimates of the two schemes."""
        across, along = np.split(errors, [len(self.first.error_matrix()) * self.second.points])
        return across.reshape(-1, self.second.points).max(axis=1), along.reshape(self.first.slices, -1).max(axis=0)

    def fitted(self, errors: Array, target: float, symmetric: bool = False) -> Self:
        across, along = self.errors_by_angle(errors)
        return replace(
            self, first=self.first.fitted(across, target, symmetric), second=self.second.fitted(along, target)
        )

    def halved(self) -> Self:
        return replace(self, first=self.first.halved(), second=self.second.halved())

    def doubled(self) -> Self:
        return replace(self, first=self.first.doubled(), rotation=2 * self.rotation)
