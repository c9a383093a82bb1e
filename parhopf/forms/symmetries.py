"""Continuous symmetries, each named by its generator X.

With the frame speed s, the solution at rest is exp(-s t X) applied to the one that is computed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import firedrake as fd
import numpy as np
import ufl

from parhopf.errors import InputError
from parhopf.forms.motions import GivenMotion, Motion, Shift, Turn
from parhopf.mesh.parts import Expression


class Symmetry:
    """A symmetry of your own.

    Parameters
    ----------
    generator
        ``generator(u)`` is the rate at which the symmetry changes u: a UFL expression of u's shape,
        linear in u. In a frame of speed s the equation is M u' = -G(u) + s M generator(u).
    period
        After how much of that motion every field is back in its place.
    """

    def __init__(self, generator: Callable[[fd.Function], Expression], period: float = 2 * math.pi) -> None:
        self._generator = generator
        self._period = period
        if not callable(generator) or isinstance(generator, ufl.core.expr.Expr):
            raise InputError("A symmetry's generator must be a function of u that returns a UFL expression.")
        if not (isinstance(period, Real) and 0 < period < math.inf):
            raise InputError(f"A symmetry's period must be a positive number, not {period!r}.")


@dataclass(frozen=True)
class Translation(Symmetry):
    """Shifts along an axis: u(x, t) = v(x - s t, t). A positive speed s moves up the axis."""

    axis: int = 0


@dataclass(frozen=True)
class Rotation(Symmetry):
    """Turns in the (x, y) plane about `centre`. A positive speed is anticlockwise, in radians per time.

    Every component is carried along as a scalar. If some form a vector that turns too, write a `Symmetry`.
    """

    centre: Sequence[float] = (0.0, 0.0)


class Gauge(Symmetry):
    """Turns the phase of complex fields: u = exp(i s t) v.

    Each pair gives the numbers of a field's real and imaginary component; by default (0, 1).
    """

    def __init__(self, *pairs: tuple[int, int]) -> None:
        self.pairs = pairs or ((0, 1),)
        super().__init__(self._turned)

    def _turned(self, u: fd.Function) -> Expression:
        count = 0
        if len(u.ufl_shape) == 1:
            count = u.ufl_shape[0]
        numbers = np.ravel(self.pairs).tolist()
        if np.shape(self.pairs)[1:] != (2,) or len(set(numbers) & set(range(count))) < len(numbers):
            raise InputError(f"A Gauge needs pairs of distinct components among the {count} of u, not {self.pairs}.")
        rates = [0 * u[0]] * count
        for real, imaginary in self.pairs:
            rates[real] = u[imaginary]
            rates[imaginary] = -u[real]
        return fd.as_vector(rates)


def motion_of(symmetry: Symmetry, mesh: fd.MeshGeometry) -> Motion:
    if isinstance(symmetry, Translation):
        return Shift(mesh, symmetry.axis)
    if isinstance(symmetry, Rotation):
        return Turn(mesh, symmetry.centre)
    return GivenMotion(mesh, symmetry._generator, symmetry._period, isinstance(symmetry, Gauge))  # noqa: SLF001
