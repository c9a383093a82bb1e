"""One-step time schemes: Radau, Gauss and the trapezoid rule, on equal or unequal intervals.

On an interval of length h, the stages solve M (U_i - u_0) + T h Σ_j A_ij G(U_j) = 0, with Butcher's matrix A and the
value u_0 at its start. For these methods see Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np
from numpy.polynomial import legendre, polynomial

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.schemes.scheme import Scheme

MOST_STAGES = 7
SYMMETRY_PRICE = 1.5  # a symmetric orbit needs hardly more intervals on a symmetric mesh


@dataclass(frozen=True)
class Collocation(Scheme):
    """A polynomial on each interval of a time mesh. `mesh` gives the ends of unequal intervals."""

    intervals: int
    stages: int = 3
    mesh: tuple[float, ...] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not (isinstance(self.intervals, Integral) and self.intervals >= 2 and self.intervals * self.stages >= 4):
            raise InputError(f"{name} needs a whole number of intervals: at least 2, and 4 slices in all. Got {self}.")
        if not (isinstance(self.stages, Integral) and 1 <= self.stages <= MOST_STAGES):
            raise InputError(f"{name} takes 1 to {MOST_STAGES} stages, not {self.stages!r}.")
        if self.mesh is not None:
            object.__setattr__(self, "mesh", tuple(map(float, self.mesh)))
            ends = self.ends
            if not (len(ends) == self.intervals + 1 and ends[0] == 0 and ends[-1] == 1 and all(np.diff(ends) > 0)):
                raise InputError(f"mesh must be {self.intervals + 1} numbers that increase from 0 to 1.")

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """Where the slices lie in an interval of length 1."""

    @cached_property
    def ends(self) -> Array:
        if self.mesh is None:
            return np.linspace(0, 1, self.intervals + 1)
        return np.array(self.mesh)

    @cached_property
    def lengths(self) -> Array:
        if self.mesh is None:
            return np.full(self.intervals, 1 / self.intervals)
        return np.diff(self.mesh)

    @property
    def block(self) -> int:
        return self.stages

    @cached_property
    def phases(self) -> Array:
        return (self.ends[:-1, None] + np.outer(self.lengths, self.nodes)).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.lengths, self.tableau[1]).ravel()

    @cached_property
    def tableau(self) -> tuple[Array, Array]:
        """Butcher's matrix and weights."""
        integrals = polynomial.polyint(_lagrange_basis(self.nodes))
        return polynomial.polyval(self.nodes, integrals).T, integrals.sum(axis=0)

    def matrices(self, twist: complex = 1.0) -> tuple[Array, Array]:
        own_d, back_d, own_b, back_b = self._blocks()
        same = np.eye(self.intervals)
        before = np.eye(self.intervals, k=-1) + 0 * twist
        before[0, -1] = 1 / twist
        d = np.kron(same, own_d) + np.kron(before, back_d)
        b = np.kron(same * self.lengths, own_b) + np.kron(before * self.lengths, back_b)
        return d, b

    def interpolation(self, phases: Array, derivative: int = 0) -> Array:
        return self._interpolation(phases, derivative, self._interpolation_stencil)

    def adjoint_interpolation(self, phases: Array) -> Array:
        """It runs backward in time, so an interval's polynomial meets the next interval's first slice."""
        return self._interpolation(phases, 0, range(self.stages + 1))

    def _interpolation(self, phases: Array, derivative: int, stencil: range) -> Array:
        phases = np.mod(phases, 1.0)
        intervals = np.clip(np.searchsorted(self.ends, phases) - 1, 0, None)
        matrix = np.zeros((len(phases), self.slices))
        for k in np.unique(intervals):
            rows = np.flatnonzero(intervals == k)
            columns, positions = self._stencil(k, stencil)
            basis = polynomial.polyder(_lagrange_basis(positions), derivative, scl=1 / self.lengths[k])
            values = polynomial.polyval((phases[rows] - self.ends[k]) / self.lengths[k], basis)
            np.add.at(matrix, (rows[None], columns[:, None]), values)
        return matrix

    def error_matrix(self) -> Array:
        return self._error_matrix

    @cached_property
    def _error_matrix(self) -> Array:
        """The next divided difference, over each interval and the end of the following one, times its constant."""
        matrix = np.zeros((self.intervals, self.slices))
        for k in range(self.intervals):
            columns, positions = self._stencil(k, [*range(-1, self.stages), 2 * self.stages - 1])
            np.add.at(matrix[k], columns, self._error_constant * _lagrange_basis(positions)[-1])
        return matrix

    def fitted(self, errors: Array, target: float, symmetric: bool = False) -> Self:
        density = (errors / target) ** (1 / (self.stages + 1)) / self.lengths
        # An estimate may vanish by accident, and very unequal neighbours spoil the next one.
        density = np.maximum.reduce([density, np.roll(density, 1) / 2, np.roll(density, -1) / 2])
        density = np.maximum(density, 4.0)
        needed = density @ self.lengths
        # Equal intervals are worth a few more, since they suit the circulant preconditioner.
        if density.max() <= 1.4 * needed:
            return replace(self, intervals=even_above(density.max()), mesh=None)
        if symmetric and (repeating := self._repeating(density, SYMMETRY_PRICE * needed)):
            return repeating
        return self._with_density(density, even_above(needed))

    def _repeating(self, density: Array, most_intervals: float) -> Self | None:
        """A mesh with at least this density that consists of equal parts: eight, four or two, as far as it may."""
        for parts in 8, 4, 2:
            ends = np.unique(np.append(self.ends * parts % 1, 1.0))
            middles = (ends[:-1] + ends[1:]) / 2
            copies = np.searchsorted(self.ends, (middles + np.arange(parts)[:, None]) / parts) - 1
            measure = np.append(0.0, np.cumsum(density[copies].max(axis=0) * np.diff(ends) / parts))
            count = int(np.ceil(measure[-1]))
            if parts * measure[-1] <= most_intervals:
                starts = np.interp(np.linspace(0, measure[-1], count + 1)[:-1], measure, ends)
                mesh = (starts + np.arange(parts)[:, None]) / parts
                return replace(self, intervals=parts * count, mesh=(*mesh.ravel(), 1.0))
        return None

    def refined_near(self, phase: float, width: float = 0.1, factor: int = 2) -> Self:
        """This scheme with each interval within `width` / 2 of a phase split into `factor` parts.

        Phases and widths are fractions of the period.
        """
        if not (np.isfinite(phase) and width > 0 and isinstance(factor, Integral) and factor >= 1):
            raise InputError("refined_near needs a finite phase, a positive width and a whole factor of 1 or more.")
        ends = self.ends
        lengths = self.lengths
        distances = abs((ends[:-1] + lengths / 2 - phase + 0.5) % 1 - 0.5)
        parts = np.where(distances < (width + lengths) / 2, factor, 1)
        starts = [start + h * np.arange(n) / n for start, h, n in zip(ends, lengths, parts, strict=False)]
        return replace(self, intervals=int(parts.sum()), mesh=(*np.concatenate(starts), 1.0))

    def resampled(self, intervals: int) -> Self:
        """This scheme with another number of intervals, spread in the same way."""
        if self.mesh is None:
            return replace(self, intervals=intervals)
        return self._with_density(1 / self.lengths, intervals)

    def halved(self) -> Self:
        return self.resampled(2 * self.intervals)

    def doubled(self) -> Self:
        if self.mesh is None:
            return replace(self, intervals=2 * self.intervals)
        mesh = (*(self.ends[:-1] / 2), *(0.5 + self.ends / 2))
        return replace(self, intervals=2 * self.intervals, mesh=mesh)

    @abstractmethod
    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        """How an interval's rows of D, and of B per length, weigh its own slices and those before."""

    @cached_property
    def _error_constant(self) -> float:
        """Inside an interval, the error follows the integral of the nodal polynomial."""
        integral = polynomial.polyint(polynomial.polyfromroots(self.nodes))
        return (self.stages + 1) * abs(polynomial.polyval(np.linspace(0, 1, 101), integral)).max()

    @property
    def _interpolation_stencil(self) -> range:
        return range(-1, self.stages)

    def _stencil(self, interval: int, offsets: Sequence[int]) -> tuple[Array, Array]:
        """Slices counted from an interval's first, and their positions in units of that interval."""
        laps, columns = np.divmod(interval * self.stages + np.array(offsets), self.slices)
        return columns, (self.phases[columns] + laps - self.ends[interval]) / self.lengths[interval]

    def _with_density(self, density: Array, intervals: int) -> Self:
        measure = np.append(0.0, np.cumsum(density * self.lengths))
        inner = np.interp(np.linspace(0, measure[-1], intervals + 1)[1:-1], measure, self.ends)
        return replace(self, intervals=intervals, mesh=(0.0, *inner, 1.0))


@dataclass(frozen=True)
class Radau(Collocation):
    """Radau IIA collocation: order 2 stages - 1, and L-stable, so stiff modes are damped."""

    @cached_property
    def nodes(self) -> Array:
        inner = legendre.legroots([0] * (self.stages - 1) + [-1, 1]).real[:-1]  # the last root is 1
        return (np.append(inner, 1.0) + 1) / 2

    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        # The stage equations times diag(b) A⁻¹, which makes B diagonal. u_0 is the last slice before.
        a, b = self.tableau
        own = b[:, None] * np.linalg.inv(a)
        back = np.zeros_like(a)
        back[:, -1] = -own.sum(axis=1)
        return own, back, np.diag(b), np.zeros_like(a)


@dataclass(frozen=True)
class Gauss(Collocation):
    """Gauss collocation: order 2 stages, and symmetric in time, so it suits backward diffusion."""

    @cached_property
    def nodes(self) -> Array:
        return (legendre.leggauss(self.stages)[0] + 1) / 2

    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        # Each row integrates from one slice to the next, which spares unknowns at the ends of intervals.
        a, b = self.tableau
        difference = np.eye(self.stages) - np.eye(self.stages, k=-1)
        back_d = np.zeros_like(a)
        back_b = np.zeros_like(a)
        back_d[0, -1] = -1.0
        back_b[0] = b - a[-1]
        return difference, back_d, difference @ a, back_b

    @property
    def _interpolation_stencil(self) -> range:
        return range(-1, self.stages + 1)


@dataclass(frozen=True)
class Trapezoid(Collocation):
    """The trapezoid rule: order 2, one slice per interval."""

    stages: int = field(default=1, init=False, repr=False)
    _error_constant = 0.25  # that of linear interpolation

    @property
    def nodes(self) -> Array:
        return np.ones(1)

    @cached_property
    def weights(self) -> Array:
        return (self.lengths + np.roll(self.lengths, -1)) / 2

    def matrices(self, twist: complex = 1.0) -> tuple[Array, Array]:
        d, _ = super().matrices(twist)
        return d, self.lengths[:, None] * (np.eye(self.intervals) - d / 2)

    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        one = np.ones((1, 1))
        return one, -one, one / 2, one / 2

    @property
    def _interpolation_stencil(self) -> range:
        return range(-2, 2)


def even_above(count: float) -> int:
    """The next even number. So many equal intervals are the same in both halves of the period."""
    return 2 * int(np.ceil(count / 2))


def _lagrange_basis(nodes: Array) -> Array:
    """One column of coefficients for each node, lowest power first."""
    return np.linalg.inv(polynomial.polyvander(nodes, len(nodes) - 1))
