"""All unstable eigenvalues of M v' = -J v, and the leading stable ones, with no shift given.

Shift-invert with a real shift a > 0 maps the stable half-plane into a disk, with the real
eigenvalues on its diameter. An eigenvalue near the imaginary axis whose modulus is comparable
to a lies on the rim, far from them, so Arnoldi's method finds it quickly however many they are.
A ladder of shifts, from the stiffest eigenvalues down to the slowest, thus covers the whole axis.
For such transformations see Meerbergen and Roose, IMA J. Numer. Anal. (1996).

Under advection, a small residual does not prove an eigenvalue. So those that decide the index are found twice.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

import numpy as np

from parhopf.arrays import Array, rightmost_first
from parhopf.choices import eigensolver, falls_back_on_arnoldi, falls_back_on_dense, hands_over_to_davidson
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.bordered import Border
from parhopf.linear.eigen.arnoldi import Arnoldi, NearestSearch, RitzValues, Run, deflated_search
from parhopf.linear.eigen.dense import dense_eigenvalues
from parhopf.linear.eigen.eigenpairs import LEADING, ROUNDING, TOP, Eigenpairs, backward_errors, slow_scale
from parhopf.linear.eigen.ladder import Band, is_near_axis
from parhopf.linear.eigen.shift_invert import ShiftInvert, eigenvalue_tolerance
from parhopf.linear.pencil import Pencil

OVERLAP = 0.05  # of the bands of neighbouring shifts, while searching
CLUSTER = 0.05  # of their modulus; many eigenvalues so near the axis make a search slow
ON_AXIS = 1e-7  # of its modulus; an eigenvalue so near is crossing now, and another is the next
WIDTH = 32
RESTARTS = 30
CONFIRMED = 300  # times the tolerance, a pair's residual with the assembled matrices may be
PATIENCE = 4  # restarts before slow eigenvalues are left to a smaller shift
REPEATABLE = 1e-5  # of its modulus; if an eigenvalue differs more between two searches, it may be far from a true one
MOST_EIGENVALUES = 100  # by Arnoldi's method, for one shift


def rightmost_eigenvalues(
    pencil: Pencil,
    neutral: Border | None = None,
    carried: Callable[[Pencil], Eigenpairs] | None = None,
    has_neighbours: bool = False,
) -> Eigenpairs:
    """`neutral` leaves directions out: v is held to be orthogonal to its rows, by forces along its columns.

    `carried` is that of `CarriedEigenvalues`, if the caller has one. If it `has_neighbours`, it has served at those.
    """
    size = pencil.unknowns.size

    def can_follow() -> bool:
        return carried is not None and neutral is None and pencil.suits_cycle

    def followed() -> Eigenpairs | None:
        assert carried is not None
        try:
            return carried(pencil)
        except ConvergenceError:
            if not falls_back_on_arnoldi("eigensolver"):
                raise
            return None

    method = eigensolver(size, lambda: pencil.runs_backward, can_follow, has_neighbours)
    if method == "dense":
        return dense_eigenvalues(pencil, neutral)
    if method == "davidson":
        return followed() or _by_ladder_or_densely(pencil, neutral)
    pairs = _by_ladder_or_densely(pencil, neutral)
    if _is_crowded(pairs) and hands_over_to_davidson(can_follow):
        return followed() or pairs
    return pairs


def _by_ladder_or_densely(pencil: Pencil, neutral: Border | None) -> Eigenpairs:
    size = pencil.unknowns.size
    try:
        pairs = _by_ladder(pencil, neutral)
    except ConvergenceError:
        if not falls_back_on_dense(size):
            raise
        return dense_eigenvalues(pencil, neutral)
    if not pairs.complete and falls_back_on_dense(size):
        return dense_eigenvalues(pencil, neutral)
    return pairs


def _is_crowded(pairs: Eigenpairs) -> bool:
    """Do so many eigenvalues lie near the axis, or beyond it, that each new search would take long?"""
    near = pairs.values.real > -CLUSTER * abs(pairs.values)
    return not pairs.complete or bool(np.count_nonzero(near) > LEADING)


@numerical_failures()
def _by_ladder(pencil: Pencil, neutral: Border | None) -> Eigenpairs:
    found_values = []
    found_vectors = []
    found_scatters = []
    complete = True
    tolerance = eigenvalue_tolerance(pencil)
    shift = TOP * pencil.stiffness
    while True:
        operator = ShiftInvert(pencil, shift, neutral)
        band = Band(pencil, shift)
        rung = _Rung(pencil, operator, band)
        with closing(Arnoldi(operator)) as arnoldi:
            arnoldi.follow(rung)
            values, vectors = arnoldi.eigenpairs()
            own = band.holds(values)
            values = values[own]
            vectors = vectors[own]
            scatters = np.zeros(len(values))
            decisive = rung.decisive(values)
            if pencil.advects and rung.is_complete and decisive.any():
                noise = 1e-3 * operator.start(len(own) + 1)
                scatters[decisive] = _scatters(arnoldi, values[decisive], vectors[decisive], noise, tolerance)
        found_values.append(values)
        found_vectors.append(vectors)
        found_scatters.append(scatters)
        complete &= rung.is_complete
        if not band.low:
            break
        shift = band.next_shift

    values = np.concatenate(found_values)
    order = rightmost_first(values)
    values = values[order]
    vectors = np.concatenate(found_vectors)[order]
    scale = max(slow_scale(pencil, values), band.slow)
    residuals, sensitivities = backward_errors(pencil, neutral, values, vectors)
    scatters = np.concatenate(found_scatters)[order]
    moduli = np.maximum(scale, abs(values))
    errors = 10 * np.maximum(tolerance * moduli, scatters) + ROUNDING * sensitivities
    complete = complete and bool(np.all(scatters <= max(REPEATABLE, CONFIRMED * tolerance) * moduli))
    complete = complete and len(values) > 0 and bool(residuals.max() <= CONFIRMED * tolerance)
    return Eigenpairs(values, vectors, scale, errors, sensitivities, complete)


def _scatters(arnoldi: Arnoldi, values: Array, vectors: Array, noise: Array, tolerance: float) -> Array:
    """How far a second search puts each of these eigenvalues from its first place.

    It starts from their eigenvectors with some noise, which moves a point of a pseudospectrum but no eigenvalue.
    """
    targets = values.tolist()
    # One Krylov space shows one copy of a multiple eigenvalue.
    count = sum(all(abs(z - other) > 1e-7 * abs(z) for other in targets[:k]) for k, z in enumerate(targets))
    weights = np.random.default_rng(0).uniform(1, 2, (2, len(targets)))
    start = weights[0] @ vectors.real + weights[1] @ vectors.imag + noise

    def nearness(value: complex) -> float:
        return -min(abs(value - target) for target in targets)

    again = arnoldi.look(Run(start, count, WIDTH + 2 * count, tolerance, RESTARTS, nearness), deflated=False)
    return abs(values[:, None] - again).min(axis=1, initial=np.inf)


class _Rung:
    """The search for eigenvalues near the imaginary axis, or right of it, whose moduli lie in one band."""

    def __init__(self, pencil: Pencil, operator: ShiftInvert, band: Band) -> None:
        self._operator = operator
        self._band = band
        self._advects = pencil.advects
        self._tolerance = eigenvalue_tolerance(pencil)
        self._width = WIDTH
        self._seeks_leading = True
        self._needs_run = True
        self._is_settled = False
        self._lacks_next = False
        self._restarts = 0

    @property
    def is_complete(self) -> bool:
        return self._is_settled and not self._needs_run

    def next_run(self, arnoldi: Arnoldi) -> Run | None:
        if not self._needs_run or len(arnoldi.basis) > MOST_EIGENVALUES:
            return None
        self._restarts = 0
        self._is_settled = False
        start = self._operator.start(len(arnoldi.basis))
        return Run(start, self._width // 2, self._width, self._tolerance, RESTARTS, self._priority, self._enough)

    def record(self, arnoldi: Arnoldi, values: Array) -> None:
        # Anything unstable, or nearly so, may have further copies.
        may_have_copies = bool(np.any(self._band.holds(values, OVERLAP) & (values.real > -1e-3 * self._band.shift)))
        is_cut_short = not self._is_settled and len(values) >= self._width // 2
        self._needs_run = may_have_copies or is_cut_short
        if np.count_nonzero(abs(values) < 1e-4 * self._band.shift) >= LEADING:
            self._band.leave_slow_ones()
        # Under advection or in a large domain many eigenvalues lie near the axis, and only a wider Krylov space tells
        # them apart. The next to cross must be among the results, and the last band must yield some.
        self._seeks_leading = self._lacks_next or not (self._band.low or len(arnoldi.basis))
        is_unfinished = self._seeks_leading or not self._is_settled
        if is_unfinished and not self._needs_run and self._width == WIDTH:
            self._width = 4 * WIDTH
            self._needs_run = True

    def decisive(self, values: Array) -> Array:
        """Which are unstable, or the next to cross? In an upper band, only one near the axis counts as that."""
        leading = values.real >= values.real[values.real < 0].max(initial=-np.inf)
        if self._band.low:
            return leading & is_near_axis(values)
        return leading

    def _priority(self, value: complex) -> float:
        """The rightmost in the band come first. SLEPc calls this thousands of times, so it avoids NumPy."""
        modulus = abs(value)
        if (1 - OVERLAP) * self._band.low <= modulus < (1 + OVERLAP) * self._band.high:
            return value.real
        return -2 * self._band.high - modulus

    def _enough(self, ritz: RitzValues) -> bool:
        """Is every Ritz value that has not converged surely stable, and are the leading stable ones in?"""
        self._restarts += 1
        values = ritz.values
        converged = ritz.converged
        errors = ritz.residuals
        # Under advection no condition number means much, and the decisive eigenvalues are found twice instead.
        if not self._advects:
            errors = errors * ritz.conditions
        order = np.arange(len(values))
        unconverged = order >= converged
        # Away from the axis, large errors only mean a dense spectrum, which need not be resolved.
        near_axis = is_near_axis(values)
        may_be_unstable = values.real + 2 * errors * abs(self._band.shift - values) > 0
        doubtful = unconverged & near_axis & may_be_unstable
        # Under advection the last Ritz values never sharpen. After many restarts, their order is trusted.
        if self._restarts >= 3 * PATIENCE:
            doubtful &= (order < converged + 2 * LEADING) | (values.real > 0)
        # However many are unstable, the next two count: one may be on the axis, as all along a curve of events.
        wanted = max(LEADING, int(np.count_nonzero(values[:converged].real > 0)) + 2)
        leading = unconverged & (order < wanted) & self._seeks_leading

        slow = abs(values) < self._band.slow
        is_crowded = self._restarts == 1 and self._seeks_leading and np.count_nonzero(slow) >= LEADING
        is_stuck = self._restarts >= PATIENCE and np.any(slow & (doubtful | leading))
        if is_crowded or is_stuck:
            self._band.leave_slow_ones()

        inside = self._band.holds(values, OVERLAP)
        is_stable = values.real < -ON_AXIS * abs(values)
        is_next = np.isin(order, np.flatnonzero(inside & is_stable)[:1])
        awaited = is_next & unconverged & near_axis & self._seeks_leading
        self._lacks_next = bool(awaited.any()) and not self._advects
        if self._band.low:
            # In an upper band only the next eigenvalue to cross is of interest, and only if it is near the axis.
            leading = awaited
        self._is_settled = not np.any(inside & doubtful)
        return self._is_settled and (self._restarts >= 2 * PATIENCE or not np.any(inside & leading))


def nearest_eigenvalues(pencil: Pencil, neutral: Border | None, target: float, count: int) -> Array:
    """At least the `count` eigenvalues nearest a real target, in no order."""
    # The target itself may be an eigenvalue.
    shift = target + 1e-7 * pencil.rate + 1e-4 * abs(target)
    operator = ShiftInvert(pencil, shift, neutral)
    starts = map(operator.start, range(10_000))
    first = Run(next(starts), count + 2, 2 * count + 24, 1e-10, 100, priority=lambda value: -abs(value - shift))
    search = NearestSearch(first, starts, count, distance=lambda values: abs(values - target))
    values, vectors = deflated_search(operator, search).eigenpairs()
    nearest = np.argsort(abs(values - target), kind="stable")[:count]
    residuals, _ = backward_errors(pencil, neutral, values[nearest], vectors[nearest])
    if not residuals.max() < 1e-4:
        raise ConvergenceError(f"The eigenvalues near {target} do not solve their equation. Check the PETSc options.")
    return values
