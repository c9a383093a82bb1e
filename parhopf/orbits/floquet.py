"""Floquet multipliers and modes of a finished orbit."""

from __future__ import annotations

import cmath
from dataclasses import dataclass, field
from numbers import Complex, Integral
from typing import get_args

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.orbits.multipliers import multipliers_of
from parhopf.orbits.orbit import Orbit
from parhopf.orbits.resampling import standalone
from parhopf.orbits.spacetime import SpaceTime
from parhopf.orbits.stability import Method
from parhopf.orbits.transfers import LARGEST_SCHUR
from parhopf.orbits.twisted import envelope, nearest_multipliers
from parhopf.steady.base import reproducible_basis


@dataclass(frozen=True)
class FloquetMode:
    """A solution of the linearised equation with v(t + period) = multiplier v(t), and norm 1 at time 0."""

    multiplier: complex
    period: float
    _system: SpaceTime = field(repr=False)
    _periodic: Array = field(repr=False)  # this rank's slices of v / multiplier^phase

    def at(self, time: float) -> tuple[fd.Function, fd.Function]:
        """The real and the imaginary part at any time. All ranks must call this."""
        value, function = self._value(time / self.period), self._system.equation.function
        return function(value.real), function(value.imag)

    def _value(self, phase: float) -> Array:
        grid = self._system.grid
        return self.multiplier**phase * grid.layout.combined(
            grid.scheme.interpolation(np.array([phase]))[0], self._periodic
        )


@dataclass(frozen=True)
class Floquet:
    """The stability of an orbit.

    Attributes
    ----------
    multipliers
        Largest modulus first, the trivial one included.
    index
        The number outside the unit circle.
    error
        The distance of the trivial multiplier from 1.
    reliable
        False if the solver is not sure of the index.
    """

    multipliers: Array
    index: int
    error: float
    reliable: bool


def floquet(orbit: Orbit, count: int = 6, *, method: Method = "auto") -> Floquet:
    """At least `count` leading multipliers of an orbit, and every unstable one.

    `method` is "arnoldi" for SLEPc on the monodromy operator, or "schur" for a periodic Schur
    decomposition, which gives all multipliers of a problem with up to 1200 unknowns however widely
    they are spread. By default "schur" is used where "arnoldi" would fail.
    """
    system, node = standalone(orbit)
    _check_count(count)
    if method not in get_args(Method):
        raise InputError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}.")
    if method == "schur" and (size := system.equation.unknowns.total_dynamic) > LARGEST_SCHUR:
        raise InputError(f"The Schur method is dense, and takes {LARGEST_SCHUR} unknowns, not {size}. Use 'arnoldi'.")
    spectrum = system.stability.spectrum(node, count, method)
    critical = spectrum.nearest_axis(orbit._critical_count)
    index = min([spectrum.index, *critical])
    return Floquet(multipliers_of(spectrum), index, spectrum.error, spectrum.is_sure(critical))


def floquet_modes(orbit: Orbit, near: complex, count: int = 1) -> list[FloquetMode]:
    """The `count` multipliers nearest a point, nearest first, with their modes; by SLEPc's shift-invert."""
    system, node = standalone(orbit)
    _check_count(count)
    if not (isinstance(near, Complex) and cmath.isfinite(near) and near != 0):
        raise InputError(f"near must be a finite number other than 0, such as -1 or 1j, not {near!r}.")
    judge, x = system.stability.judged(node)
    modes = []
    for multiplier, slices in zip(*nearest_multipliers(judge.operator(x), complex(near), count), strict=True):
        periodic = slices / envelope(judge.grid, multiplier)
        start = FloquetMode(multiplier, orbit.period, judge, periodic)._value(0.0)
        size = judge.equation.inner(reproducible_basis(judge.equation, start[None])[0], start)
        modes.append(FloquetMode(complex(multiplier), orbit.period, judge, periodic / size))
    return modes


def _check_count(count: int) -> None:
    if not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"count must be a whole number, 1 or more, not {count!r}.")
