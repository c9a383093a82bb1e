"""The largest eigenvalues of a real operator that acts on several vectors at once, from a guess of their subspace.

SLEPc's Krylov-Schur method starts from one vector, and so forgets what a neighbouring operator has taught. Here the
whole guess is the first block of a Krylov space, which grows by the residuals of the Ritz pairs that are still inexact.
A small residual enters with a small weight, so its product needs few digits; see Simoncini, SIAM J. Numer. Anal. 43
(2005). A search from random vectors then shows that nothing else reaches the unit circle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal, Protocol

import numpy as np
import scipy.linalg

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.carried.lookout import ACCURACY, BLOCK, Lookout
from parhopf.linear.carried.subspaces import combined, new_directions, orthonormal_rows, products, real_parts, row_norms
from parhopf.linear.unknowns import Unknowns

ROUGHEST = 2e-2  # the largest error of a product
FINEST = 1e-12  # the least residual that is asked for
MOST_ROUNDS = 60
SPARE = 24  # a basis may hold this many vectors, and three for each that is wanted

MOST_SEARCH_ROUNDS = 60  # of one look
MOST_CLEAR_LOOKS = 4  # that show nothing unstable, but still add to the leading ones
PATIENCE = 10  # rounds after which what has been found is handed on
SURELY_STABLE = 0.8  # the modulus below which a rough Ritz value will not turn out to be near the unit circle
CLEARLY_LARGER = 0.03  # the share by which such a one must exceed a known one to take its place


class BlockOperator(Protocol):
    unknowns: Unknowns

    def __call__(self, vectors: Array, errors: Array, relative: bool = False) -> Array:
        """The images of unit vectors, each within its error; if `relative`, within that share of whatever is left."""


# From Ritz values by decreasing modulus: the residuals that those of interest may have, which are the first.
Demand = Callable[[Array], Array]
# What to seek beyond the guess: nothing, all eigenvalues outside the unit circle, or all that are of interest.
Search = Literal["none", "outside", "leading"]


@dataclass(frozen=True)
class Subspace:
    """An orthonormal basis and its images.

    Each product has its own error. A row of `errors` says how much of each of these an image holds, so that
    combinations in which they cancel are known to be exact.
    """

    basis: Array
    images: Array
    errors: Array

    @classmethod
    def of(cls, operator: BlockOperator, basis: Array, errors: Array | float) -> Subspace:
        bounds = np.minimum(np.broadcast_to(errors, len(basis)), ROUGHEST)
        return cls(basis, operator(basis, bounds), np.diag(bounds))

    def __add__(self, other: Subspace) -> Subspace:
        """For one that is orthogonal to this."""
        basis = np.vstack([self.basis, other.basis])
        images = np.vstack([self.images, other.images])
        return Subspace(basis, images, scipy.linalg.block_diag(self.errors, other.errors))

    def part(self, axes: Array) -> Subspace:
        """Along orthonormal rows of coordinates."""
        return Subspace(axes @ self.basis, axes @ self.images, _lower_factor(axes @ self.errors))

    def sharpened(self, operator: BlockOperator, axes: Array, errors: Array) -> Subspace:
        """With new products along some axes, which are weighed against the old ones by least squares.

        This is the square-root form of Kalman's update: [[R, A E], [0, E]] = [[S, 0], [K, E']] Q for the errors E
        and R of the old and new images, and the gain is K S⁻¹.
        """
        new = Subspace.of(operator, axes @ self.basis, errors)
        count = len(axes)
        joint = scipy.linalg.block_diag(new.errors, self.errors)
        joint[:count, count:] = axes @ self.errors
        factor = operator.unknowns.comm.bcast(_lower_factor(joint))
        gain = factor[count:, :count] @ np.linalg.inv(factor[:count, :count])
        return Subspace(self.basis, self.images + gain @ (new.images - axes @ self.images), factor[count:, count:])


def _lower_factor(matrix: Array) -> Array:
    """L of L Q, for a wide matrix."""
    return np.transpose(np.linalg.qr(matrix.T, mode="r"))


class RitzPairs:
    """Those of a subspace, by decreasing modulus. A row of `coordinates` gives each vector in its basis."""

    def __init__(self, space: Subspace, unknowns: Unknowns) -> None:
        self._comm = comm = unknowns.comm
        self.projection = products(comm, space.basis, space.images)
        self.outside = space.images - self.projection.T @ space.basis
        values, vectors = comm.bcast(np.linalg.eig(self.projection))
        order = np.lexsort((-values.imag, -abs(values)))
        self.values = values[order].astype(complex)
        self.coordinates = vectors.T[order].astype(complex)
        self.product_errors = np.linalg.norm(self.coordinates @ space.errors, axis=1)
        squares = np.linalg.eigvalsh(products(comm, space.images, space.images))
        self.gain = comm.bcast(math.sqrt(squares.max(initial=0.0)) / abs(values).max(initial=1.0))

    def residuals(self, count: int) -> Array:
        return combined(self.coordinates[:count], self.outside)

    def leading_axes(self, count: int) -> Array:
        """Schur vectors for the `count` largest, and for any others of the last one's modulus."""
        if count >= len(self.values):
            return np.eye(len(self.values))
        if count == 0:
            return np.empty((0, len(self.values)))
        moduli = abs(self.values)
        smaller = moduli[moduli < (1 - 1e-6) * moduli[count - 1]]
        edge = (moduli[count - 1] + smaller.max(initial=-moduli[count - 1])) / 2
        _, axes, kept = scipy.linalg.schur(self.projection, sort=lambda re, im: math.hypot(re, im) >= edge)
        return self._comm.bcast(axes[:, :kept].T)


@dataclass(frozen=True)
class Dominant:
    """The operator on the invariant subspace of its largest eigenvalues.

    Attributes
    ----------
    values, errors
        The eigenvalues, and an estimate from their residuals and from the errors of the products.
    gain
        The most that the operator was seen to magnify a vector, beyond what its eigenvalues explain. It is 1 for a
        normal operator. Any other may magnify errors by as much.
    """

    basis: Array
    projection: Array
    values: Array
    errors: Array
    gain: float


def dominant_pairs(
    operator: BlockOperator,
    guess: Array,
    accuracy: float,
    demand: Demand,
    search: Search,
    limit: int,
    seeds: Iterator[int],
    gain: float = 1.0,
) -> Dominant:
    """`accuracy` is that of the first products, and `limit` the most eigenvalues that may be wanted.

    No seed may have served before. `gain` is what is known of that attribute of the result.
    """
    unknowns = operator.unknowns
    space = Subspace.of(operator, guess, accuracy / gain)
    clear_looks = 0
    for attempt, seed in enumerate(islice(seeds, MOST_ROUNDS)):
        # From a few vectors, a search gets on sooner than their own Krylov space would.
        if attempt or search != "leading" or len(guess) >= BLOCK:
            space, gain = _converged(operator, space, demand, limit, gain)
        pairs = RitzPairs(space, unknowns)
        if search == "none":
            break
        lookout, is_certain = _looked_out(operator, space.basis, seed, ACCURACY / gain)
        wanted = _newcomers(pairs.values, lookout.values, demand, accuracy)
        if not (wanted.any() or is_certain):
            raise ConvergenceError("too many multipliers lie just inside the unit circle")
        if not wanted.any():
            break
        rough = 0.1 * lookout.residuals[wanted].min() + accuracy
        space += Subspace.of(operator, lookout.ritz_space(wanted), rough / gain)
        clear_looks += is_certain
        may_have_copies = np.count_nonzero(wanted) >= BLOCK
        if clear_looks == MOST_CLEAR_LOOKS or (is_certain and search == "outside" and not may_have_copies):
            search = "none"
    else:
        raise ConvergenceError("the search for multipliers does not end")
    residuals = row_norms(unknowns.comm, pairs.residuals(len(pairs.values)))
    return Dominant(space.basis, pairs.projection, pairs.values, gain * (residuals + pairs.product_errors), gain)


def _newcomers(known: Array, others: Array, demand: Demand, accuracy: float) -> Array:
    """Which of the other Ritz values are wanted, beside the known ones."""
    # One that is surely stable takes another's place only if it is clearly larger: no mere copy, and no mere error.
    moduli = np.maximum(abs(others), 1e-300)
    # Both may be off by the accuracy. Even a tiny one stays above zero, since it is wanted if too few are known.
    discounts = np.maximum(1 - CLEARLY_LARGER - 2 * accuracy / moduli, accuracy)
    values = np.append(known, np.where(moduli < SURELY_STABLE, discounts * others, others))
    order = np.lexsort((-values.imag, -abs(values)))
    return np.isin(len(known) + np.arange(len(others)), order[: len(demand(values[order]))])


def _converged(
    operator: BlockOperator, space: Subspace, demand: Demand, limit: int, gain: float
) -> tuple[Subspace, float]:
    """The invariant subspace of the Ritz values that are wanted, and the gain."""
    comm = operator.unknowns.comm
    for _ in range(MOST_ROUNDS):
        pairs = RitzPairs(space, operator.unknowns)
        gain = max(gain, pairs.gain)
        allowed = np.maximum(demand(pairs.values) / gain, FINEST)
        count = len(allowed)
        if count > limit:
            raise ConvergenceError(f"more than {limit} multipliers lie near or outside the unit circle")
        residuals = pairs.residuals(count)
        norms = row_norms(comm, residuals)

        # The products of a vector are repeated more exactly only once their errors are what holds it back.
        blurred = comm.bcast(np.flatnonzero(pairs.product_errors[:count] > np.maximum(allowed, 0.3 * norms)))
        inexact = comm.bcast(np.flatnonzero(norms > allowed))
        if len(blurred):
            space = _sharpened(operator, space, pairs, blurred, np.maximum(0.3 * allowed, 1e-3 * norms))
        elif len(inexact):
            # In units of what is allowed, so that the directions that matter least can be left out.
            scaled = real_parts(pairs.values[inexact], residuals[inexact] / allowed[inexact, None])
            directions = new_directions(comm, scaled, space.basis, least=0.5)
            sizes = abs(products(comm, directions, scaled)).max(axis=1)
            if len(space.basis) + len(directions) > 3 * count + SPARE:
                space = space.part(pairs.leading_axes(count + (count + SPARE) // 2))
            space += Subspace.of(operator, directions, np.minimum(0.1 / sizes, ROUGHEST / gain))
        else:
            return space.part(pairs.leading_axes(count)), gain
    raise ConvergenceError("the leading multipliers do not converge")


def _sharpened(operator: BlockOperator, space: Subspace, pairs: RitzPairs, chosen: Array, errors: Array) -> Subspace:
    """The same subspace, with new images of some Ritz vectors, each within its error."""
    coordinates = []
    bounds = []
    for k in chosen[np.argsort(errors[chosen], kind="stable")]:
        parts = real_parts(pairs.values[[k]], pairs.coordinates[[k]])
        coordinates += list(parts)
        bounds += [errors[k]] * len(parts)
    axes = operator.unknowns.comm.bcast(orthonormal_rows(np.array(coordinates)))
    return space.sharpened(operator, axes, np.array(bounds))


def _looked_out(operator: BlockOperator, known: Array, seed: int, accuracy: float) -> tuple[Lookout, bool]:
    """For the operator deflated by the `known` basis. Are all its eigenvalues inside the unit circle?"""

    def images(vectors: Array) -> Array:
        return operator(vectors, np.full(len(vectors), accuracy), relative=True)

    lookout = Lookout(images, operator.unknowns, known, seed)
    while lookout.rounds < MOST_SEARCH_ROUNDS:
        lookout.grow()
        moduli = abs(lookout.values)
        largest = moduli.max()
        angles = np.append(np.linspace(0, np.pi, 65), abs(np.angle(lookout.values[moduli > SURELY_STABLE])))
        if largest < 1 and lookout.excludes(np.exp(1j * angles)):
            return lookout, True
        is_sharp = lookout.residuals[np.argmax(moduli)] < 0.01 * largest
        if largest > 1 and (is_sharp or lookout.rounds >= PATIENCE):
            break
        if largest > 0.95 and lookout.rounds >= 2 * PATIENCE:
            break
    return lookout, False
