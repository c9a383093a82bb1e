"""Newton's method on m(x) F(x) = 0, where m has a pole at each known solution, so that none is found again.

    m(x) = Π_k (1 + 1 / ‖e_k(x)‖²)

Here e_k(x) leads from the k-th known solution to x. The step of that equation is the usual one δ, times
1 / (1 - ⟨∇ log m, δ⟩). So it needs no solver of its own. See Farrell, Birkisson and Funke, SIAM J. Sci. Comput. 37
(2015).

Between two solutions |m F| has local minima, round which that iteration can circle for ever. So a search may also
march: while δ points at no new solution nearby, it goes along ± δ and keeps its direction. That traces the curve on
which F keeps its own, through folds and through known solutions; see Branin, IBM J. Res. Dev. 16 (1972).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from parhopf.arrays import Array
from parhopf.continuation.newton.defining import Metric
from parhopf.errors import ConvergenceError
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import summed
from parhopf.spacetime.slices import Slices

# From a state to e, for a known solution or for a set of them. For a set, e starts at its nearest member.
Offset = Callable[[BlockVector], BlockVector]


# Lengths, relative to the distance from the nearest known solution.
STRIDE = 0.4  # of a march
LEAP = 3.0  # the longest step otherwise, since longer ones mostly overflow
# And relative to the typical size of the fields.
NEAREST = 0.02  # that distance counts as at least this
FARTHEST = 1e4
LARGEST_DRIFT = 3.0  # of the scalars, as of the logarithm of a period
# And relative to δ.
AIM = 0.3  # if δ ends so near to a known solution, it aims at that
OVERSHOOT = 1.3  # the step that leads through it

OVERSAMPLING = 4  # of a known orbit, whose slices may crowd where it is fast


class Deflation:
    """The lengths of the steps of one search. A march sets out along `sense` times δ; for the sense 0 there is none."""

    def __init__(self, metric: Metric, start: BlockVector, offsets: Sequence[Offset], sense: float) -> None:
        self._start = start
        self._metric = metric
        self._offsets = offsets
        self._sense = sense
        self._last_step: BlockVector | None = None

    def step_factor(self, x: BlockVector, step: BlockVector) -> float:
        metric = self._metric
        offsets = [each(x) for each in self._offsets]
        distances = [metric.length(offset) for offset in offsets]
        distance = max(min(distances), NEAREST * metric.span)
        scalars = BlockVector(0 * x.fields, x.border - self._start.border)
        if distance > FARTHEST * metric.span or metric.length(scalars) > LARGEST_DRIFT * metric.span:
            raise ConvergenceError("the search has run off to infinity")
        length = max(metric.length(step), 1e-300)
        longest = (STRIDE if self._sense else LEAP) * distance / length
        factor = float(np.clip(self._deflated(offsets, step), -longest, longest))
        if self._sense:
            sense = self._sense
            if self._last_step is not None:
                sense = math.copysign(1.0, metric.inner(self._last_step, step))
            # A leap through a further one could pass over a new solution.
            nearest = self._offsets[int(np.argmin(distances))]
            aims_at_known = metric.length(nearest(x + step)) < AIM * length
            if aims_at_known and sense > 0:
                factor = OVERSHOOT
            elif aims_at_known or longest < 1:
                factor = sense * longest
        self._last_step = factor * step
        return factor

    def _deflated(self, offsets: Sequence[BlockVector], step: BlockVector) -> float:
        """1 / (1 - ⟨∇ log m, δ⟩)."""
        metric = self._metric
        slope = 0.0
        for offset in offsets:
            square = max(metric.inner(offset, offset), 1e-300)
            slope -= 2 * metric.inner(offset, step) / square / (1 + square / metric.span**2)
        return 1 / ((1 - slope) or 1e-300)


def from_state(known: Array) -> Offset:
    return lambda x: BlockVector(x.fields - known, 0 * x.border)


def from_rest(slices: Slices) -> Offset:
    """Every steady state solves the equations of an orbit, with any period."""
    return lambda x: BlockVector(slices.oscillation(x.fields), 0 * x.border)


def from_orbit(slices: Slices, known: BlockVector) -> Offset:
    """From all its shifts in time. Under a forcing, those are whole periods of that."""

    def offset(x: BlockVector) -> BlockVector:
        scheme = slices.grid.scheme
        phases = scheme.phases + _nearest_shift(slices, x.fields, known.fields)
        shifted = slices.grid.mapping(scheme.interpolation(phases))(known.fields)
        log_period_change = x.border[-2] - known.border[-2]
        return BlockVector(x.fields - shifted, 0 * x.border).with_scalar(-2, log_period_change)

    return offset


def _nearest_shift(slices: Slices, stack: Array, known: Array) -> float:
    """The s at which ⟨U(t), K(t + s)⟩ is largest. The slices of K pass by one at a time."""
    grid = slices.grid
    scheme = grid.scheme
    weighted = slices.weigh(stack)
    products = np.zeros((scheme.slices, scheme.slices))
    for column, unit in enumerate(np.eye(scheme.slices)):
        products[grid.layout.own, column] = weighted @ grid.layout.combined(unit, known)
    products = summed(grid.ranks.world, products)

    # By the harmonics of K, that product is a Fourier series in s.
    samples = OVERSAMPLING * scheme.slices
    spectra = np.fft.fft(scheme.interpolation(np.arange(samples) / samples), axis=0)
    rates = 2j * np.pi * np.fft.fftfreq(samples, 1 / samples)
    coefficients = np.sum(np.exp(np.outer(rates, scheme.phases)) * (spectra @ products.T), axis=1)

    def mismatch(shift: float) -> float:
        return -(np.exp(rates * shift) @ coefficients).real

    if not slices.family.has_phase_condition:
        laps = slices.family.timing.laps
        return grid.ranks.world.bcast(min(np.arange(laps) / laps, key=mismatch))
    gap = 1 / scheme.slices
    best = min(gap * np.arange(scheme.slices), key=mismatch)
    return grid.ranks.world.bcast(minimize_scalar(mismatch, bounds=(best - gap, best + gap), options={"xatol": 1e-8}).x)
