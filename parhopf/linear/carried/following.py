"""Eigenpairs of M v' = -J v from guesses of them, such as those of a neighbouring state.

This is Davidson's method for a block: each residual (J + λ M) v goes through one multigrid cycle with a shift beside
its own λ, and the result joins the subspace. See Morgan, J. Comput. Phys. 101 (1992). It finds nothing that the guesses
lack.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array, rightmost_first
from parhopf.errors import ConvergenceError
from parhopf.linear.carried.projection import EDGE, Projection, padded
from parhopf.linear.carried.subspaces import combined, new_directions, orthonormal_rows, real_parts, row_norms
from parhopf.linear.eigen.eigenpairs import LEADING, slow_scale
from parhopf.linear.kernels.cycles import LaneCycle, as_complex
from parhopf.linear.kernels.lanes import zero_lanes
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import KrylovSolver
from parhopf.linear.solvers.precision import precision_for, single_precision_rate

# The error that an eigenvalue may have: relative to its distance from the axis, but within these shares of its modulus.
SHARE = 1e-3
LOOSEST = 1e-5
TIGHTEST = 1e-9
ROUGH = 0.05  # the share for those that are not listed
MARGIN = 3  # times its estimated error, a Ritz value of a pencil that is not normal may be off
# A pair is given up if it lies further left than this share of its modulus, has had so many rounds, and its relative
# error has not fallen from the first figure by the second in each.
FAR = 0.1
PATIENCE = 8
EXPECTED_ERROR = 0.3
EXPECTED_RATE = 0.85
LONG_PATIENCE = 40  # rounds after which one more is given up, even nearer the axis
SHIFT_SPACING = 1 / 8  # relative to the modulus of the eigenvalue
WIDTHS = (2, 8, 16)  # residuals in one cycle
SPLIT_TOLERANCE = 0.1  # of a correction by a fieldsplit
MOST_ROUNDS = 300
SPARE = 16  # directions of a basis, beside the Ritz vectors and two rounds of corrections


class Corrections:
    """The cycles for the shifts of a lattice. They serve for nearby pencils too."""

    def __init__(self, pencil: Pencil, prefix: str) -> None:
        grids = pencil.grids(prefix)
        if grids is None:
            raise ConvergenceError("the mesh could not be coarsened")
        self._grids = grids
        self._unknowns = pencil.unknowns
        self._prefix = prefix
        self._single_rounding = single_precision_rate(pencil)
        self._cycles: dict[tuple[complex, int], LaneCycle] = {}

    def __call__(self, shifts: Array, residuals: Array) -> Array:
        corrections = np.empty_like(residuals)
        for shift in np.unique(shifts):
            rows = np.flatnonzero(shifts == shift)
            for first in range(0, len(rows), WIDTHS[-1]):
                chosen = rows[first : first + WIDTHS[-1]]
                corrections[chosen] = self._cycle(shift, residuals[chosen])
        return corrections

    def _cycle(self, shift: complex, residuals: Array) -> Array:
        count = len(residuals)
        width = next(width for width in WIDTHS if width >= count)
        if (shift, width) not in self._cycles:
            cycle = self._grids.cycle(np.array([shift]), fields=width)
            if cycle.diverges():
                raise ConvergenceError("multigrid diverges at the frequency of an eigenvalue")
            self._cycles[shift, width] = cycle
        # A correction is only a direction, and needs a single digit.
        precision = precision_for(0.1, self._single_rounding / abs(shift))
        lanes = zero_lanes((residuals.shape[1], 2 * width), precision)
        lanes[:, :count] = residuals.real.T
        lanes[:, width : width + count] = residuals.imag.T
        cycle = self._cycles[shift, width]
        lanes = cycle(lanes) if self._unknowns.size.is_nodal else self._iterated(cycle, lanes)
        return (lanes[:, :count] + 1j * lanes[:, width : width + count]).T

    def _iterated(self, cycle: LaneCycle, lanes: Array) -> Array:
        """A fieldsplit leaves out half of the coupling between its fields, which GMRES has to supply."""
        comm = self._unknowns.comm
        # One residual measures all, so they must be of one size.
        sizes = np.maximum(row_norms(comm, as_complex(lanes).T), 1e-300)
        product = partial(self._grids.product, cycle.shifts)
        solver = KrylovSolver(product, cycle, lanes.shape, comm, self._prefix + "outer_")
        return solver.solve(lanes / np.tile(sizes, 2), SPLIT_TOLERANCE)


@dataclass(frozen=True)
class Followed:
    """Eigenpairs by decreasing real part, and an orthonormal basis of their invariant subspace."""

    values: Array
    vectors: Array
    errors: Array
    basis: Array

    @classmethod
    def none(cls, size: int) -> Followed:
        return cls(np.empty(0, complex), np.empty((0, size), complex), np.empty(0), np.empty((0, size)))


class _Patience:
    """In a dense part of the spectrum no pair converges. It is enough to know that it is stable.

    A Ritz value whose error reaches the axis may be an unstable eigenvalue's that has strayed for a round or two.
    So only the leftmost of those is given up, and only after there have been some for many rounds on end.

    The spectrum may be dense nearer the axis too, where a Ritz value then wanders among the eigenvalues. But the listed
    pairs converge slowly without their neighbours there, so those are given up one by one.
    """

    def __init__(self) -> None:
        self._rounds = 0
        self._unsure_rounds = 0
        self._deadline = LONG_PATIENCE

    def gives_up(self, values: Array, errors: Array, moduli: Array, listed: Array) -> Array:
        """Which of the pairs that are still inexact in this round?"""
        is_far = values.real < -FAR * abs(values)
        lags = errors > EXPECTED_ERROR * EXPECTED_RATE**self._rounds * moduli
        is_hopeless = is_far & lags & (self._rounds >= PATIENCE)
        self._rounds += 1

        unsure = np.flatnonzero(is_hopeless & (values.real + MARGIN * errors > 0))
        is_hopeless[unsure] = False
        self._unsure_rounds = self._unsure_rounds + 1 if len(unsure) else 0
        if self._unsure_rounds >= PATIENCE:
            is_hopeless[unsure[np.argmin(values.real[unsure])]] = True
            self._unsure_rounds = 0

        spare = np.flatnonzero(~listed & (values.real + errors < 0))
        if self._rounds >= self._deadline and len(spare):
            is_hopeless[spare[np.argmin(values.real[spare])]] = True
            self._deadline = self._rounds + LONG_PATIENCE
        return is_hopeless


def are_listed(values: Array) -> Array:
    """Which eigenvalues does a point list? The unstable ones, those near the axis, and a few more.

    The others that are carried keep these apart from the rest of the spectrum, and need few digits. Of a complex
    pair, only the upper one is looked at.
    """
    upper = values[values.imag >= 0]
    rates = np.sort(np.repeat(upper.real, 1 + (upper.imag > 0)))[::-1]
    count = max(LEADING, np.count_nonzero(rates > 0) + 2)
    return (values.real >= rates[:count].min(initial=np.inf)) | (values.real > -EDGE * abs(values))


def followed_pairs(
    pencil: Pencil, corrections: Corrections, guess: Array, further: Array, scale: float, sharpens_all: bool = True
) -> Followed:
    """`guess` is an orthonormal basis, and `further` holds any other vectors that may help.

    `scale` is about the modulus of the slow eigenvalues. Unless it `sharpens_all`, those that are not listed stay as
    they come.
    """
    comm = pencil.unknowns.comm
    projection = Projection(pencil, scale)
    projection.extend(np.vstack([guess, new_directions(comm, further, guess, least=1e-7)]))
    tracked = np.eye(len(guess))
    earlier = tracked[:0]
    pending = np.empty(0, complex)
    patience = _Patience()
    for _ in range(MOST_ROUNDS):
        values, coordinates = projection.ritz_pairs(tracked)
        tracked = orthonormal_rows(real_parts(values, coordinates))
        moduli = np.maximum(abs(values), slow_scale(pencil, values))
        allowed = _allowed_errors(pencil, values, moduli, sharpens_all)

        # All pairs are looked at again only when those that were inexact are done.
        for examined in linear_sum_assignment(abs(pending[:, None] - values))[1], np.arange(len(values)):
            residuals, errors = projection.residuals(values[examined], coordinates[examined])
            is_inexact = ~(errors <= allowed[examined])
            if is_inexact.any():
                break
        else:
            return _with_conjugates(values, coordinates @ tracked.T, errors, tracked @ projection.basis)

        inexact = examined[is_inexact]
        is_hopeless = patience.gives_up(
            values[inexact], errors[is_inexact], moduli[inexact], are_listed(values)[inexact]
        )
        if is_hopeless.any():
            kept = np.delete(np.arange(len(values)), inexact[is_hopeless])
            tracked = orthonormal_rows(real_parts(values[kept], coordinates[kept]))
        pending = values[inexact]
        shifts = _lattice_shifts(pending, moduli[inexact], values.real.max())
        directions = real_parts(pending, corrections(shifts, residuals[is_inexact]))
        directions /= np.maximum(row_norms(comm, directions), 1e-300)[:, None]
        latest = real_parts(pending, coordinates[inexact])
        if len(projection.basis) > len(tracked) + 2 * len(directions) + SPARE:
            # The last change of the Ritz vectors keeps the momentum; see Stathopoulos, SIAM J. Sci. Comput. 29 (2007).
            axes = orthonormal_rows(np.vstack([tracked, padded(earlier, tracked.shape[1])]))
            projection.restrict(axes)
            tracked = tracked @ axes.T
            latest = latest @ axes.T
        earlier = latest
        projection.extend(new_directions(comm, directions, projection.basis, least=1e-6))
    raise ConvergenceError("the eigenvalues could not be followed")


def _allowed_errors(pencil: Pencil, values: Array, moduli: Array, sharpens_all: bool) -> Array:
    rounding = 1e-13 * pencil.rate
    if_listed = np.clip(SHARE * abs(values.real), TIGHTEST * moduli, LOOSEST * moduli) + rounding
    if_unlisted = ROUGH * abs(values.real) if sharpens_all else np.inf
    return np.where(are_listed(values), if_listed, if_unlisted)


def _lattice_shifts(values: Array, moduli: Array, rightmost: float) -> Array:
    """Beside each eigenvalue, and right of all, since multigrid needs a definite matrix."""
    spacings = SHIFT_SPACING * 2 ** np.round(np.log2(moduli))
    return spacings * (np.round(max(rightmost, 0.0) / spacings) + 1 + 1j * np.round(values.imag / spacings))


def _with_conjugates(values: Array, coordinates: Array, errors: Array, basis: Array) -> Followed:
    paired = values.imag > 0
    values = np.append(values, values[paired].conj())
    order = rightmost_first(values)
    coordinates = np.vstack([coordinates, coordinates[paired].conj()])[order]
    errors = np.append(errors, errors[paired])[order]
    return Followed(values[order], combined(coordinates, basis), errors, basis)
