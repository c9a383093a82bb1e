"""Floquet multipliers and modes of a finished orbit."""

from __future__ import annotations

import cmath
from dataclasses import dataclass, field, replace
from numbers import Complex, Integral
from typing import get_args

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.choices import LARGEST_SCHUR
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.multipliers.spectra import multipliers_of
from parhopf.multipliers.stability import Method, stability_of
from parhopf.multipliers.twisted import TwistedBlock, envelope, nearest_multipliers
from parhopf.orbits.resampling import standalone
from parhopf.problem.scaled import ScaledEquation
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import critical_count
from parhopf.schemes.grid import Grid
from parhopf.spacetime.equations import SpaceTime, spacetime_of
from parhopf.spacetime.operator import SliceOperator
from parhopf.steady.modes import reproducible_basis


@dataclass(frozen=True)
class ModeSlices:
    """A Floquet solution v, as this rank's slices of its periodic factor v / multiplier^phase.

    For an `adjoint` one, the factor is v multiplier^phase.
    """

    equation: ScaledEquation
    grid: Grid
    multiplier: complex
    periodic: Array
    adjoint: bool = False

    def at_phase(self, phase: float) -> Array:
        scheme = self.grid.scheme
        phases = np.array([phase])
        if self.adjoint:
            weights = self.multiplier**-phase * scheme.adjoint_interpolation(phases)[0]
        else:
            weights = self.multiplier**phase * scheme.interpolation(phases)[0]
        return self.grid.layout.combined(weights, self.periodic)

    def function(self, values: Array) -> fd.Function:
        if self.adjoint:
            return self.equation.adjoint_function(values)
        return self.equation.function(values)


@dataclass(frozen=True)
class FloquetMode:
    """A solution of the linearised equation with v(t + period) = multiplier v(t), and norm 1 at time 0.

    An adjoint mode w solves the adjoint equation with w(t + period) = w(t) / multiplier. It is scaled
    so that mass(v, w) is 1 at all times, for the mode v of the same multiplier, without a complex conjugate.

    Attributes
    ----------
    multiplier
        The factor by which v grows in one period.
    period
        That of the orbit.
    """

    multiplier: complex
    period: float
    _slices: ModeSlices = field(repr=False)

    def at(self, time: float) -> tuple[fd.Function, fd.Function]:
        """The real and the imaginary part at any time. All ranks must call this."""
        value = self._slices.at_phase(time / self.period)
        return self._slices.function(value.real), self._slices.function(value.imag)


def slices_of(mode: FloquetMode) -> ModeSlices:
    return mode._slices  # noqa: SLF001


@dataclass(frozen=True)
class Floquet:
    """The stability of an orbit.

    Attributes
    ----------
    multipliers
        Largest modulus first. The trivial one is included, unless the problem is forced.
    index
        The number outside the unit circle.
    error
        Of the multipliers near 1: at least the trivial one's distance from 1.
    reliable
        False if the solver is not sure of the index.
    """

    multipliers: Array
    index: int
    error: float
    reliable: bool


@reported
@numerical_failures()
def floquet(orbit: Orbit, count: int = 6, *, method: Method = "auto") -> Floquet:
    """At least `count` leading multipliers of an orbit, and every unstable one.

    `method` is "arnoldi" for SLEPc on the monodromy operator, "shift-invert" for SLEPc on the space-time
    operator, "subspace" for a block method on the monodromy operator, or "schur" for a periodic Schur
    decomposition, which gives all multipliers of a problem with up to 1200 unknowns however widely
    they are spread. By default "subspace" is used in 2D and 3D, and "schur" on tiny problems and where
    the others fail.
    """
    node = standalone(orbit)
    _check_count(count)
    if method not in get_args(Method):
        raise InputError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}.")
    size = spacetime_of(node).unknowns.size.dynamic
    if method == "schur" and size > LARGEST_SCHUR:
        raise InputError(f"The Schur method is dense, and takes {LARGEST_SCHUR} unknowns, not {size}. Use 'arnoldi'.")
    spectrum = stability_of(node).of(node, count, method)
    critical = spectrum.nearest_axis(critical_count(orbit))
    index = spectrum.index_without(critical)
    return Floquet(multipliers_of(spectrum), index, spectrum.error, spectrum.is_sure(critical))


@reported
@numerical_failures()
def floquet_modes(orbit: Orbit, near: complex, count: int = 1, *, adjoint: bool = False) -> list[FloquetMode]:
    """The `count` multipliers nearest a point, nearest first, with their modes or adjoint modes.

    They are found by SLEPc's shift-invert, and include neutral ones.
    """
    node = standalone(orbit)
    _check_count(count)
    if not (isinstance(near, Complex) and cmath.isfinite(near) and near != 0):
        raise InputError(f"near must be a finite number other than 0, such as -1 or 1j, not {near!r}.")
    judge, x = stability_of(node).judged(node)
    operator = judge.operator(x)
    multipliers, stacks = nearest_multipliers(operator, complex(near), count)
    modes = [_normalised(judge, complex(value), stack) for value, stack in zip(multipliers, stacks, strict=True)]
    if adjoint:
        modes = [_adjoint(operator, mode, modes) for mode in modes]
    return [FloquetMode(mode.multiplier, orbit.period, mode) for mode in modes]


def _normalised(system: SpaceTime, multiplier: complex, slices: Array) -> ModeSlices:
    """With the norm 1 and a reproducible phase at time 0."""
    equation = system.equation
    periodic = slices / envelope(system.grid, multiplier)
    norms = system.slices.component_norms(abs(periodic))
    mode = ModeSlices(equation, system.grid, multiplier, equation.cleaned(periodic, norms, 100 * norms.max()))
    start = equation.to_user(mode.at_phase(0.0))
    factor = equation.space.inner(reproducible_basis(equation, start[None])[0], start)
    return replace(mode, periodic=mode.periodic / factor)


def _adjoint(operator: SliceOperator, mode: ModeSlices, modes: list[ModeSlices]) -> ModeSlices:
    """By bordering the transposed block with all modes of its multiplier, which makes them dual to each other."""
    grid = mode.grid
    if not grid.b_is_diagonal:
        raise InputError("Adjoint modes are not available under backward diffusion.")
    twist = mode.multiplier
    if abs(twist.imag) <= 1e-9 * abs(twist):
        twist = twist.real
    others = [other for other in modes if other is not mode and abs(other.multiplier / mode.multiplier - 1) < 1e-6]
    factor = envelope(grid, twist)
    inertias = [grid.own_weights * operator.inertias(each.periodic * factor) for each in (mode, *others)]
    left, _ = TwistedBlock(operator.twisted(twist)).transposed().null_vector(inertias, inertias)
    return replace(mode, periodic=left.fields.conj() * factor, adjoint=True)


def _check_count(count: int) -> None:
    if not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"count must be a whole number, 1 or more, not {count!r}.")
