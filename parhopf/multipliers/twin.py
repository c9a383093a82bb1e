"""The scheme on which an orbit's stability is judged.

Trapezoid, Gauss and Fourier do not damp stiff modes, which then pose as multipliers near +1 and -1.
Radau damps them, but also damps what it does not resolve: fast unstable modes, and backward diffusion.
So unless its own scheme is fit, an orbit is converged once more on one that is: its twin.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from parhopf.arrays import Array
from parhopf.choices import CHEAP_SCHUR, LARGEST_SCHUR
from parhopf.linear.carried.eigenvalues import CarriedEigenvalues
from parhopf.linear.eigen.eigenpairs import Eigenpairs
from parhopf.linear.eigen.rightmost import rightmost_eigenvalues
from parhopf.linear.pencil import Pencil
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.stiff_modes import Imprint, excess_growths
from parhopf.schemes.collocation import Collocation, Gauss, Radau, even_above
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.operator import SliceOperator

S = TypeVar("S", bound=Collocation)
FAST = 3 * math.pi  # a larger exponent lies beyond the first harmonic
CLEARLY_DAMPED = 0.02  # over one period
HARMLESS_DRIFT = 30.0  # of an exponent; the coarsest twins still show growth up to twice this
HARMLESS_EXCESS = 0.5  # of the growth over one interval, for each stage
TWIN_STAGES = 4  # with an even number, Gauss has no pole on the real axis
MOST_TWIN_INTERVALS = 400
ALWAYS_AFFORDABLE = 16  # intervals of a twin
SAMPLED_TOLERANCE = 1e-4
MULTIPLIER_ERROR = 3e-3  # of the trivial one; a larger one calls for a finer time mesh
MOST_REFINEMENT = 6  # of a twin whose Jacobians are not resolved; at a jump they never are


@dataclass(frozen=True)
class Fitness:
    """A scheme for the multipliers, and what the time-averaged Jacobian says of it.

    Attributes
    ----------
    resolves
        False if even this scheme may damp an unstable mode.
    own_scheme_resolves
        False if fast modes have called for a finer scheme than the orbit's own.
    has_fast_modes
        True if weakly damped modes oscillate faster than the orbit.
    damping
        The scheme's error in the growth of modes near the axis.
    modes
        Real fields that span the leading modes of that Jacobian. Near a Hopf point, they are the orbit's too.
    x, imprint
        The state for which all this was found, and the imprint of its Jacobians.
    """

    scheme: Scheme
    resolves: bool = True
    own_scheme_resolves: bool = True
    has_fast_modes: bool = False
    damping: float = 0.0
    modes: Array | None = None
    x: BlockVector | None = None
    imprint: Imprint | None = None

    def holds_at(self, system: SpaceTime, x: BlockVector) -> bool:
        """Does it serve for another state too?"""
        if self.has_fast_modes or has_moved(system, self.x, x):
            return False
        return self.imprint is None or self.imprint.drift(system.operator(x)) < HARMLESS_DRIFT


def is_resolved(system: SpaceTime) -> bool:
    """Has parhopf chosen the scheme, and to its usual tolerance?"""
    family = system.family
    return family.has_own_scheme and family.time_tolerance is not None and family.time_tolerance <= SAMPLED_TOLERANCE


def is_sampled(system: SpaceTime) -> bool:
    """An orbit whose harmonics have died out need not be converged again. Its twin only interpolates it."""
    return isinstance(system.scheme, Fourier) and is_resolved(system)


def has_moved(system: SpaceTime, old: BlockVector | None, x: BlockVector) -> bool:
    """Far enough to renew what was derived from the time-averaged Jacobian?"""
    share = 0.3 if system.is_small else 1.0
    return old is None or system.metric.length(x - old) > share * system.metric.span


def fitness_at(system: SpaceTime, x: BlockVector, last: Fitness, needs_modes: bool) -> Fitness:
    """For an orbit or a torus. The scheme that served for the `last` one is only ever refined."""
    operator = system.operator(x)
    mean = operator.mean
    last = replace(last, x=x)
    if mean.runs_backward and mean.unknowns.size.dynamic <= LARGEST_SCHUR:
        return replace(last, scheme=twin_scheme(Gauss, last.scheme))
    scheme = twin_scheme(Radau, last.scheme)
    if is_sampled(system) and last.scheme == system.scheme:
        scheme = Radau(max(4, even_above(system.scheme.slices / 4)), 6)
    if mean.runs_backward:
        return replace(last, scheme=scheme, resolves=False)

    pairs = _rightmost(system, mean, slowest=0.0 if needs_modes else FAST / operator.period)
    exponents, resolves = system.ranks.replicated((pairs.values * operator.period, pairs.complete))
    frequencies = abs(exponents.imag)
    # The first harmonic and anything slower are resolved as well as the orbit itself.
    is_fast = (exponents.real > -3) & (abs(exponents) > FAST)
    # A mode far above the orbit's harmonics feels only the mean Jacobian. If that damps it, so may the scheme.
    harmonics = system.scheme.slices / 3
    if is_sampled(system):
        harmonics = max(system.scheme.slices, 10)
    is_averaged = (frequencies > 2 * math.pi * harmonics) & (exponents.real < -CLEARLY_DAMPED)
    fast = exponents[is_fast & ~is_averaged]

    spurt = _Spurt.on(system, operator, scheme)
    most_intervals = MOST_TWIN_INTERVALS
    if np.any(fast.real > FAST) or not spurt.is_resolved(scheme):
        most_intervals = _most_intervals_for_growth(system)

    own_scheme_resolves = last.own_scheme_resolves
    while not (np.all(_growth_errors(scheme, fast) <= 3e-6 + 1e-3 * abs(fast.real)) and spurt.is_resolved(scheme)):
        own_scheme_resolves = False
        if scheme.intervals >= most_intervals:
            resolves = False
            break
        scheme = replace(scheme, stages=max(scheme.stages, 6)).resampled(even_above(1.3 * scheme.intervals))
    return Fitness(
        scheme,
        resolves,
        own_scheme_resolves,
        has_fast_modes=bool(np.any((frequencies > FAST) & (exponents.real > -frequencies))),
        damping=_growth_errors(scheme, exponents[abs(exponents.real) < 0.1]).max(initial=0.0),
        modes=pairs.basis if needs_modes else None,
        x=x,
        imprint=Imprint.of(operator),
    )


@dataclass(frozen=True)
class _Spurt:
    """The fastest growth, as an exponent, at the phase where it may exceed that of the mean Jacobian most."""

    phase: float
    exponent: float

    @classmethod
    def on(cls, system: SpaceTime, operator: SliceOperator, scheme: Radau) -> _Spurt:
        phases = system.scheme.phases
        excesses = excess_growths(operator) * _lengths_at(scheme, phases)
        worst = int(np.argmax(excesses))
        if excesses[worst] < HARMLESS_EXCESS * scheme.stages:
            return cls(phases[worst], 0.0)
        rates = _rightmost(system, operator.frozen(worst), slowest=FAST / operator.period).values.real
        return cls(phases[worst], system.ranks.replicated(operator.period * rates.max(initial=0.0)))

    def is_resolved(self, scheme: Radau) -> bool:
        step = self.exponent * _lengths_at(scheme, np.array([self.phase]))
        return bool(abs(_growths(scheme, step) - step) <= MULTIPLIER_ERROR)


def _most_intervals_for_growth(system: SpaceTime) -> int:
    """Only the dense method can cope with strong growth. For many unknowns, a fine twin would cost memory in vain."""
    affordable = MOST_TWIN_INTERVALS * CHEAP_SCHUR // system.unknowns.size.dynamic
    return int(np.clip(affordable, ALWAYS_AFFORDABLE, MOST_TWIN_INTERVALS))


def _rightmost(system: SpaceTime, pencil: Pencil, slowest: float) -> Eigenpairs:
    carried = CarriedEigenvalues(system.family.problem.spread)
    return rightmost_eigenvalues(pencil, carried=partial(carried.of, slowest=slowest))


def twin_scheme(family: type[S], scheme: Scheme) -> S:
    """The scheme if it is of this family, or else such a one of like accuracy."""
    if isinstance(scheme, family):
        return scheme
    intervals = max(6, even_above(scheme.slices / 3))
    if not isinstance(scheme, Collocation):
        return family(intervals, TWIN_STAGES)
    return family(intervals, TWIN_STAGES, mesh=scheme.resampled(intervals).mesh)


def finer(scheme: Radau) -> Radau:
    return scheme.resampled(even_above(1.4 * scheme.intervals))


def _growth_errors(scheme: Radau, exponents: Array) -> Array:
    """Over one period."""
    return abs(_growths(scheme, np.multiply.outer(exponents, scheme.lengths)).sum(axis=1) - exponents.real)


def _growths(scheme: Radau, steps: Array) -> Array:
    """log |r(z)| for each z, with the scheme's stability function r(z) = 1 + z bᵀ (I - z A)⁻¹ 1."""
    a, b = scheme.tableau
    stages = np.linalg.solve(np.eye(len(b)) - steps[..., None, None] * a, np.ones((*steps.shape, len(b), 1)))
    return np.log(abs(1 + steps * (stages[..., 0] @ b)))


def _lengths_at(scheme: Radau, phases: Array) -> Array:
    """Of the intervals that hold these phases."""
    return scheme.lengths[np.searchsorted(scheme.ends[1:-1], phases)]
