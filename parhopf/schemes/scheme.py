"""Time schemes. Each is a pair of small matrices (D, B) in (D x M) U + T (B x I) G(U) = 0.

U holds the solution at the scheme's `phases`, fractions of the period in (0, 1]: its slices.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError


class Scheme(ABC):
    """A discretisation of one period."""

    @property
    @abstractmethod
    def phases(self) -> Array: ...

    @property
    @abstractmethod
    def weights(self) -> Array:
        """Of the quadrature rule for the mean over the period."""

    @property
    @abstractmethod
    def block(self) -> int:
        """How many consecutive slices must share a time rank."""

    @abstractmethod
    def matrices(self, twist: complex = 1.0) -> tuple[Array, Array]:
        """D and B, for solutions with v(1) = twist v(0)."""

    @abstractmethod
    def interpolation(self, phases: Array, derivative: int = 0) -> Array:
        """The matrix that evaluates a periodic solution, or its derivative, at other phases."""

    def adjoint_interpolation(self, phases: Array) -> Array:
        """The same for a solution of the transposed equations."""
        return self.interpolation(phases)

    @property
    def places(self) -> Array:
        """The angles of each slice, in turns. An orbit has one, its phase."""
        return self.phases[:, None]

    def value_and_slopes(self, place: Array) -> Array:
        """The rows that evaluate a solution at some angles, and its derivative by each."""
        return np.vstack([self.interpolation(place), self.interpolation(place, derivative=1)])

    @abstractmethod
    def error_matrix(self) -> Array:
        """Each row, applied to the slices, estimates the error in some part of the period."""

    @abstractmethod
    def fitted(self, errors: Array, target: float, symmetric: bool = False) -> Self:
        """The scheme of this family that would bring these estimates down, or up, to `target`.

        A `symmetric` one `repeats`, unless that would cost far more.
        """

    @property
    def repeats(self) -> bool:
        """Is the second half of the period discretised like the first?

        Many orbits repeat, mirrored, after half a period. Any other mesh breaks that symmetry, and with it their
        pitchforks.
        """
        first, second = np.array_split(self.phases, 2)
        return self.slices % (2 * self.block) == 0 and np.allclose(first + 0.5, second, rtol=0, atol=1e-12)

    @abstractmethod
    def halved(self) -> Self:
        """The scheme with half the distance between slices."""

    @abstractmethod
    def doubled(self) -> Self:
        """The scheme for two periods."""

    @property
    def slices(self) -> int:
        return len(self.phases)


def check_scheme(scheme: object) -> None:
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheme must be a time scheme such as parhopf.Radau(10, 3), not {scheme!r}.")
