"""Choosing an orbit's time mesh: by its error, by the growth of its perturbations, and by its symmetry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Spectrum
from parhopf.errors import ConvergenceError
from parhopf.linear.eigen.rightmost import rightmost_eigenvalues
from parhopf.linear.pencil import Pencil
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.twin import MULTIPLIER_ERROR
from parhopf.parallel import summed
from parhopf.schemes.collocation import Collocation
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.layout import Layout
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime

MOST_SLICES = 2000
MOST_POINTS = 48  # of Fourier; a sharper orbit is better served by unequal intervals, and by sweeps through them
WASTEFUL = 0.6  # a mesh is coarsened if this share of its slices would do
NEAR_ONE = 0.15  # a real exponent below this may be that of a pitchfork
# The growth exponent over one interval, for each stage, that keeps clear of the poles of the stability function.
GROWTH_PER_STAGE = 0.5
DECAY_MARGIN = 10  # decay is resolved up to this many times the mean rate of growth
MOST_GROWTH_INTERVALS = 150  # a mode that needs more is unstable all along, and is left to the twin
# Up to this many unknowns, local growth rates are computed for every new mesh. Larger problems wait for trouble.
CHEAP_GROWTH = 120
# Errors of the undeflated trivial multiplier that count as trouble.
STRAIN_IF_CHEAP = 1e-4
STRAIN = 5e-3
MOST_TIGHTENING = 300  # of the tolerance, by an error of the multipliers


def time_errors(system: SpaceTime, x: BlockVector) -> Array:
    """The scheme's estimates, relative to the size of the oscillation."""
    matrix = system.scheme.error_matrix()
    layout = Layout(system.ranks.time, len(matrix))
    oscillation = system.slices.oscillation(x.fields)
    errors = system.slices.row_norms(system.grid.mapping(matrix, layout)(oscillation), layout)
    # A forced orbit may be at rest.
    return errors / max(system.slices.norm(oscillation), 1e-8 * system.metric.field_scale)


def tightened(system: SpaceTime, x: BlockVector, spectrum: Spectrum, tolerance: float) -> float:
    """A tolerance at which the multipliers would be good enough, unless a broken symmetry may be what spoils them."""
    if system.family.conditions.names or not MULTIPLIER_ERROR < spectrum.error < np.inf:
        return tolerance
    wanted = time_errors(system, x).max() * max(MULTIPLIER_ERROR / spectrum.error, 0.03)
    return float(np.clip(wanted, tolerance / MOST_TIGHTENING, tolerance))


def may_be_near_pitchfork(spectrum: Spectrum | None, distance: float = NEAR_ONE) -> bool:
    return spectrum is not None and bool(np.any(abs(spectrum.exponents[spectrum.ordinals_of("branch")]) < distance))


@dataclass(frozen=True)
class MeshChoice:
    """For the state `x`, given its spectrum or that of a neighbour."""

    system: SpaceTime
    x: BlockVector
    spectrum: Spectrum | None
    tolerance: float

    def scheme(self, may_coarsen: bool) -> Scheme | None:
        """A better scheme than the system's; None if that serves."""
        present = self.system.scheme
        errors = time_errors(self.system, self.x)
        fitted = self._fitted(errors)
        is_sharp = self.system.family.has_own_scheme and fitted.slices > MOST_POINTS
        if isinstance(present, Fourier) and is_sharp and not self.system.operator(self.x).mean.runs_backward:
            fitted = present.as_radau()
        if isinstance(present, Collocation) and self._needs_growth(errors, fitted, may_coarsen):
            errors = np.maximum(errors, self._growth_errors(present))
            fitted = self._fitted(errors)
        if fitted == present or fitted.slices > MOST_SLICES:
            return None
        gains_symmetry = may_be_near_pitchfork(self.spectrum) and fitted.repeats and not present.repeats
        if gains_symmetry or self._is_due(errors, fitted, may_coarsen):
            return fitted
        return None

    def _is_due(self, errors: Array, fitted: Scheme, may_coarsen: bool) -> bool:
        return errors.max() > self.tolerance or (may_coarsen and fitted.slices < WASTEFUL * self.system.scheme.slices)

    def _fitted(self, errors: Array) -> Scheme:
        present = self.system.scheme
        tolerance = self.tolerance
        symmetric = may_be_near_pitchfork(self.spectrum)
        fitted = present.fitted(errors, tolerance / 3, symmetric)
        while fitted.slices > MOST_SLICES and tolerance < errors.max():
            tolerance *= 2
            fitted = present.fitted(errors, tolerance / 3, symmetric)
        if tolerance != self.tolerance:
            self.system.ranks.warn(f"{MOST_SLICES} slices do not meet time_tolerance. See orbit.time_error.")
        return fitted

    def _needs_growth(self, errors: Array, fitted: Scheme, may_coarsen: bool) -> bool:
        is_cheap = self.system.unknowns.size.free <= CHEAP_GROWTH
        if self.spectrum is None:
            return is_cheap
        if not is_cheap:
            return self.spectrum.strain > STRAIN
        return self.spectrum.strain > STRAIN_IF_CHEAP or self._is_due(errors, fitted, may_coarsen)

    def _growth_errors(self, scheme: Collocation) -> Array:
        """Errors that exceed the tolerance on the intervals in which a perturbation grows too much.

        An orbit may be smooth where it is strongly unstable, as a canard is, or a passage by a saddle. Long intervals
        there damp what should grow, or hit a pole, and then both the multipliers and the branch are wrong.
        """
        system = self.system
        operator = system.operator(self.x)
        growths = np.zeros(scheme.intervals)
        if not operator.mean.runs_backward:
            first = system.grid.layout.own.start // scheme.stages
            for k, middle in enumerate(range(scheme.stages // 2, len(operator.jacobians), scheme.stages), start=first):
                pencil = Pencil(operator.jacobians[middle], operator.mass_of(middle), operator.unknowns, operator.rate)
                growths[k] = _largest_growth(pencil, operator.period * scheme.lengths[k])
        growths = summed(system.ranks.time, growths)
        needed = growths / (GROWTH_PER_STAGE * scheme.stages)
        # Growth that the multipliers do not show is undone elsewhere, and long intervals would damp too little.
        if self.spectrum is not None:
            undone = growths.sum() - self.spectrum.exponents.real.max(initial=0.0)
            needed = np.maximum(needed, DECAY_MARGIN * undone * scheme.lengths / scheme.stages)
        if needed.sum() > MOST_GROWTH_INTERVALS:
            return 0 * needed
        return self.tolerance * needed ** (scheme.stages + 1)


def _largest_growth(pencil: Pencil, duration: float) -> float:
    """The largest growth exponent of a frozen Jacobian over this time."""
    if pencil.stiffness * duration < 1:
        return 0.0
    try:
        exponents = duration * rightmost_eigenvalues(pencil).values
    except ConvergenceError:
        return 0.0
    return float(exponents.real.max(initial=0.0))
