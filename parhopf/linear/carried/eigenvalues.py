"""The rightmost eigenvalues of a large pencil, where each solve is iterative and a neighbour's can be carried over.

Those are followed by Davidson's method. On the ladder of shifts, a `Lookout` then bounds the rest. It
hands over whatever it sees near the axis, since a shift beside a cluster resolves that far sooner.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.carried.following import MARGIN, Corrections, Followed, are_listed, followed_pairs
from parhopf.linear.carried.lookout import ACCURACY, BLOCK, Lookout, seeds_for
from parhopf.linear.carried.projection import SHARP
from parhopf.linear.carried.subspaces import interpolated_space, new_directions, real_parts
from parhopf.linear.eigen.eigenpairs import LEADING, ROUNDING, TOP, Eigenpairs, slow_scale
from parhopf.linear.eigen.ladder import REACH, Band, is_near_axis
from parhopf.linear.eigen.shift_invert import PREFIX
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.blocks import block_inverse
from parhopf.linear.spread import Spread
from parhopf.parallel import summed

MOST_LOOKS = 60
PATIENCE = 12  # rounds of a look, after which rough Ritz vectors will do
MOST_ROUNDS = 60
MOST_FAILURES = 2
MOST_CARRIED = 400
KEPT = 0.05  # eigenvalues that lie so near the axis, for their modulus, would slow down the next search


@dataclass(frozen=True)
class Neighbours:
    """The bases at two other states, and the place of this state between or beyond them; see `Vicinity`."""

    first: Array
    second: Array
    share: float
    is_searched: bool


class CarriedEigenvalues:
    """For the pencils along one branch. It keeps the multigrid cycles and the scale of the last search."""

    def __init__(self, spread: Spread) -> None:
        self._spread = spread
        self._corrections: Corrections | None = None
        self._scale = 0.0
        self._failures = 0

    def of(self, whole: Pencil, neighbours: Neighbours | None = None, slowest: float = 0.0) -> Eigenpairs:
        """Moduli below `slowest` are of no interest. A failure is dear, so after a few there is no further try."""
        if self._failures >= MOST_FAILURES:
            raise ConvergenceError("the eigenvalues could not be followed")
        try:
            return self._found(whole, neighbours, slowest)
        except ConvergenceError:
            self._failures += 1
            raise

    @numerical_failures()
    def _found(self, whole: Pencil, neighbours: Neighbours | None, slowest: float) -> Eigenpairs:
        spread = self._spread
        pencil = spread.pencil(whole)
        if not self._scale:
            neighbours = None
        searches = neighbours is None or not neighbours.is_searched
        if searches or self._corrections is None:
            self._corrections = Corrections(pencil, PREFIX + "inner_")

        pairs = Followed.none(pencil.unknowns.local_size)
        if neighbours is not None:
            bases = [spread.part(neighbours.first), spread.part(neighbours.second)]
            guess = interpolated_space(spread.comm, bases[0], bases[1], neighbours.share)
            further = np.vstack(bases)
            pairs = followed_pairs(pencil, self._corrections, guess, further, self._scale, sharpens_all=searches)
        if searches:
            pairs, self._scale = _searched(pencil, self._corrections, pairs, slowest)
            pairs = _pruned(pencil, pairs)

        listed = are_listed(pairs.values)
        values = pairs.values[listed]
        if not (len(values) or slowest):
            raise ConvergenceError("the leading eigenvalues lie too close together")
        sensitivities = _sensitivities(pencil, values, pairs.vectors[listed])
        errors = MARGIN * pairs.errors[listed] + ROUNDING * sensitivities
        vectors = spread.joined(pairs.vectors[listed])
        return Eigenpairs(values, vectors, self._scale, errors, sensitivities, True, spread.joined(pairs.basis))


def _sensitivities(pencil: Pencil, values: Array, vectors: Array) -> Array:
    """Those of `backward_errors`, with each row's entries lumped on its diagonal."""
    masses = pencil.mass.row_sums()
    row_sizes = pencil.jacobian.row_sums() + abs(values)[:, None] * masses
    squares = abs(vectors) ** 2
    local = np.array([squares.sum(axis=1), np.sum(squares * masses / row_sizes, axis=1)])
    changes, totals = summed(pencil.unknowns.comm, local)
    return changes / totals


def _searched(pencil: Pencil, corrections: Corrections, pairs: Followed, slowest: float) -> tuple[Followed, float]:
    """The pairs with all that the ladder adds, and the modulus of the slow eigenvalues."""
    top = _first_shift(pencil, pairs.values)
    rung = _Rung(pencil, top, slowest)
    for seed in islice(seeds_for(np.append(pairs.values.real, top), pencil.unknowns.comm), MOST_LOOKS):
        band = rung.band
        sighting = rung.look(pairs, seed)
        known = len(pairs.values)
        if len(sighting.space):
            scale = max(slow_scale(pencil, pairs.values), band.slow) if known else band.shift
            guess = np.vstack([pairs.basis, new_directions(pencil.unknowns.comm, sighting.space, pairs.basis)])
            pairs = followed_pairs(pencil, corrections, guess, guess[:0], scale)
        if len(pairs.values) > MOST_CARRIED:
            break

        has_grown = len(pairs.values) > known
        if sighting.is_clear:
            if sighting.has_leading and has_grown:
                # The new ones may have further copies.
                continue
            if band.low <= slowest:
                return pairs, max(slow_scale(pencil, pairs.values), band.slow)
            rung = _Rung(pencil, band.next_shift, slowest)
        elif not 0.5 < _first_shift(pencil, pairs.values) / top < 2:
            top = _first_shift(pencil, pairs.values)
            rung = _Rung(pencil, top, slowest)
        elif not has_grown:
            break
    raise ConvergenceError("too many eigenvalues lie near the imaginary axis")


def _first_shift(pencil: Pencil, values: Array) -> float:
    """So that a later one is about the modulus of the oscillations near the axis, which it then sees best."""
    top = TOP * pencil.stiffness
    oscillating = values[is_near_axis(values) & (abs(values.imag) > abs(values.real))]
    if not len(oscillating):
        return top
    wanted = 1.137 * float(np.median(abs(oscillating)))
    return wanted * REACH ** (2 * np.ceil(np.log(top / wanted) / np.log(REACH**2)))


@dataclass(frozen=True)
class _Sighting:
    """What one look has shown.

    Attributes
    ----------
    space
        Of the Ritz vectors that are worth following.
    is_clear
        True if the band holds no further unstable eigenvalue.
    has_leading
        True if one of those Ritz values would be among the first few that a point lists.
    """

    space: Array
    is_clear: bool
    has_leading: bool


class _Rung:
    """The operator a (J + a M)⁻¹ M, whose eigenvalues are a / (a - λ), and the band for which it answers.

    Algebraic unknowns follow from the others, and would only make it far from normal. So a look leaves them out.
    """

    def __init__(self, pencil: Pencil, shift: float, slowest: float) -> None:
        self.band = Band(pencil, shift, slowest)
        self._pencil = pencil
        self._has_algebraic = pencil.unknowns.size.has_algebraic_equations
        self._solve = block_inverse(pencil, shift, BLOCK, ACCURACY, PREFIX + "inner_")

    def look(self, known: Followed, seed: int) -> _Sighting:
        """Grow a lookout until it has cleared the band, or has found something unstable there."""
        band = self.band
        lookout = Lookout(self._transformed, self._pencil.unknowns, self._without_algebraic(known.basis), seed)
        while True:
            lookout.grow()
            values = band.shift * (1 - 1 / lookout.values)
            leading = are_listed(np.append(values, known.values))[: len(values)]
            is_clear = self._is_clear(lookout, values)
            if not is_clear and self._is_crowded(lookout, values, leading, known):
                band.leave_slow_ones()
                is_clear = self._is_clear(lookout, values)

            inside = band.holds(values)
            leading &= inside & (is_near_axis(values) | (band.low == 0))
            unstable = inside & (values.real > 0)
            errors = lookout.residuals / abs(lookout.values) + ACCURACY
            is_sharp = np.all(errors[leading | unstable] < SHARP) or lookout.rounds >= PATIENCE
            if ((is_clear or unstable.any()) and is_sharp) or lookout.rounds >= MOST_ROUNDS:
                break
        near = inside & (values.real > -KEPT * abs(values))
        if not is_clear and not np.any(near | leading):
            near = inside & (values.real >= values.real[inside].max(initial=-np.inf))
        return _Sighting(self._with_algebraic(lookout.ritz_space(near | leading)), is_clear, bool(leading.any()))

    def _transformed(self, vectors: Array) -> Array:
        images = self._solve(self.band.shift * (self._pencil.mass @ vectors))
        if self._has_algebraic:
            images *= self._pencil.evolving
        return images

    def _without_algebraic(self, basis: Array) -> Array:
        if not self._has_algebraic:
            return basis
        return new_directions(self._pencil.unknowns.comm, basis * self._pencil.evolving)

    def _with_algebraic(self, basis: Array) -> Array:
        """For an invariant subspace."""
        if not (self._has_algebraic and len(basis)):
            return basis
        return new_directions(self._pencil.unknowns.comm, self._solve(self._pencil.mass @ basis))

    def _is_crowded(self, lookout: Lookout, values: Array, leading: Array, known: Followed) -> bool:
        """Are there many slow eigenvalues, which either matter or have held up the look?"""
        slow = abs(values) < self.band.slow
        count = np.count_nonzero(slow) + np.count_nonzero(abs(known.values) < self.band.slow)
        return bool(count >= LEADING and (lookout.rounds >= PATIENCE or np.any(leading & slow)))

    def _is_clear(self, lookout: Lookout, values: Array) -> bool:
        """The region is the part of the band right of the axis. It is symmetric, so its upper edge is enough."""
        band = self.band
        if np.any(band.holds(values) & (values.real > 0)):
            return False
        frequencies = np.append(np.geomspace(1e-3 * band.shift, band.high, 60), abs(values.imag))
        turns = np.exp(1j * np.append(np.linspace(0, np.pi / 2, 12), abs(np.angle(values[values.real > 0]))))
        edge = np.concatenate([1j * np.clip(frequencies, band.low, band.high), band.low * turns, band.high * turns])
        return lookout.excludes(band.shift / (band.shift - edge))


def _pruned(pencil: Pencil, pairs: Followed) -> Followed:
    """Without those that have moved far to the left."""
    values = pairs.values
    # An eigenvalue stays with its copies.
    last = values.real[are_listed(values)].min(initial=0.0)
    kept = values.real >= np.minimum(1.01 * last, -KEPT * abs(values))
    if kept.all():
        return pairs
    basis = new_directions(pencil.unknowns.comm, real_parts(values[kept], pairs.vectors[kept]))
    return Followed(values[kept], pairs.vectors[kept], pairs.errors[kept], basis)
