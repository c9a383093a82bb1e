"""The Floquet spectrum of a linearised orbit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array, rightmost_first
from parhopf.continuation.spectrum import Spectrum, Vicinity
from parhopf.failures import numerical_failures
from parhopf.linear.carried.subspaces import combined, row_norms
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.carried.leading import Accuracy, carried_space
from parhopf.multipliers.carried.propagator import Propagator
from parhopf.multipliers.monodromy import swept_space
from parhopf.multipliers.neutral import NeutralVectors, Separated, without_neutral
from parhopf.multipliers.search import LARGEST_MULTIPLIER, DominantSpace, Hint
from parhopf.multipliers.shift_invert import shift_inverted_space
from parhopf.multipliers.transfers import gathered, transfer_matrices
from parhopf.parallel import Ranks, failing_together, summed
from parhopf.results.points import Kind
from parhopf.schemes.collocation import Collocation
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.intervals import IntervalSolvers

# Of the trivial multiplier: in general, and if no other multiplier is near the unit circle.
LARGEST_ERROR = 0.02
LARGEST_CLEAR_ERROR = 0.3
SMALLEST_FOLLOWED = -8.0  # exponent; below it lie the modes that the time mesh does not resolve


def multipliers_of(spectrum: Spectrum) -> Array:
    """Largest modulus first, with the trivial one if there is one."""
    with np.errstate(over="ignore"):
        moduli = np.exp(spectrum.exponents.real)
    angles = spectrum.exponents.imag
    # Real multipliers are to be exactly real, even if they have overflowed.
    values = moduli.astype(complex)
    values[angles != 0] *= np.where(abs(angles) == np.pi, -1, np.exp(1j * angles))[angles != 0]
    if spectrum.trivial is None:
        return values
    return np.insert(values, np.count_nonzero(moduli > abs(spectrum.trivial)), spectrum.trivial)


def by_arnoldi(
    system: SpaceTime, x: BlockVector, solvers: IntervalSolvers, count: int, tolerance: float, nearby: Spectrum | None
) -> Spectrum:
    """The leading multipliers on a Radau scheme. The spectrum of a `nearby` orbit speeds up the search."""
    neutral = _neutral_at_start(system, x)
    rights = neutral.rights[0]
    hint = None
    if nearby is not None:
        large = nearby.vectors[: max(np.sum(nearby.exponents.real > -1), 1)]
        start = rights.sum(axis=0) + (large.real + large.imag).sum(axis=0)
        hint = Hint(start, max(len(large) + neutral.count, 1))
    space = swept_space(system.operator(x), solvers, count + neutral.unlisted, tolerance, hint)
    return _spectrum_in(space, neutral, system.ranks)


def by_shift_invert(system: SpaceTime, x: BlockVector, count: int, tolerance: float) -> Spectrum:
    """The same by solves with the whole space-time operator, which are parallel in time."""
    neutral = _neutral_at_start(system, x)
    space = shift_inverted_space(system.operator(x), count + neutral.unlisted, tolerance)
    return _spectrum_in(space, neutral, system.ranks)


def by_subspace(
    system: SpaceTime,
    x: BlockVector,
    propagator: Propagator,
    accuracy: Accuracy,
    vicinity: Vicinity | None,
    modes: Array | None,
    seeds: Iterator[int],
) -> Spectrum:
    """The same from the invariant subspace of the neighbours, all of whose vectors are propagated at once."""
    neutral = _neutral_at_start(system, x)
    accuracy = replace(accuracy, count=accuracy.count + neutral.unlisted, neutral=neutral.count)
    space = carried_space(propagator, system.family.problem.spread, neutral.rights[0], accuracy, vicinity, modes, seeds)
    return replace(_spectrum_in(space, neutral, system.ranks), basis=space.basis, gain=space.gain)


def _neutral_at_start(system: SpaceTime, x: BlockVector) -> NeutralVectors:
    """The right ones have the length 1."""
    neutral = NeutralVectors.at(system, x, np.zeros(1))
    lengths = row_norms(system.ranks.space, neutral.rights[0])
    return replace(neutral, rights=neutral.rights / lengths[:, None])


def _spectrum_in(space: DominantSpace, neutral: NeutralVectors, ranks: Ranks) -> Spectrum:
    if len(space.basis) <= neutral.unlisted:
        return _spectrum(Separated(np.empty(0, complex), np.nan, np.inf), space.basis, space.noise, complete=False)

    def coordinates(vectors: Array) -> Array:
        return ranks.world.bcast(summed(ranks.space, vectors[0] @ space.basis.T))[None]

    neutral = replace(neutral, rights=coordinates(neutral.rights), lefts=coordinates(neutral.lefts))
    found = without_neutral([space.projection], neutral)
    listed = found.exponents[np.exp(found.exponents.real) >= space.floor]
    across = neutral.across(0)
    vectors = combined(_eigenvectors(across, space.projection @ across, listed), space.basis)
    holds_neutral_vectors = bool(np.all(np.sum(neutral.rights[0] ** 2, axis=1) > 0.8))
    spectrum = _spectrum(
        replace(found, exponents=listed), vectors, space.noise, space.complete and holds_neutral_vectors
    )
    return replace(spectrum, noise=space.noise_at(np.exp(spectrum.exponents)))


def by_schur(system: SpaceTime, x: BlockVector) -> Spectrum:
    """All multipliers on a Radau or Gauss scheme. The first rank does the dense work."""
    scheme = system.scheme
    assert isinstance(scheme, Collocation)
    operator = system.operator(x)
    ranks = system.ranks
    dynamic = operator.unknowns.dynamic
    whole = partial(gathered, operator)

    # The transfer matrices act on M v, in the rows that have a time derivative. A stiff equation has a tiny mass, so
    # these are brought to one size.
    rows = whole(dynamic)
    masses = whole(operator.mass.absolute() @ np.ones(len(dynamic)))[rows]
    neutral = NeutralVectors.at(system, x, scheme.ends[:-1])
    at_ends = [system.mass_at(x, phase) for phase in scheme.ends[:-1]]
    inertias = [mass @ stack for mass, stack in zip(at_ends, neutral.rights, strict=True)]
    rights = whole(np.reshape(inertias, neutral.rights.shape)[..., dynamic]) / masses
    lefts = whole(neutral.lefts)
    # One matrix serves for all phases, unless the mass varies.
    distinct = at_ends[:1] if operator.masses is None else at_ends
    whole_masses = [matrix for mass in distinct if (matrix := mass.gathered()) is not None]
    result = None
    with failing_together(ranks.world), numerical_failures():
        transfers = transfer_matrices(operator, scheme)
        if ranks.world.rank == 0:
            transfers = [transfer * masses / masses[:, None] for transfer in transfers]
            if lefts.size:
                lefts = lefts @ np.linalg.pinv([mass[rows].toarray() / masses[:, None] for mass in whole_masses])
            else:
                lefts = lefts[..., rows]
            neutral = replace(neutral, rights=rights, lefts=lefts)
            found = without_neutral(transfers, neutral)
            result = (found, _leading_vectors(transfers, neutral, found.exponents))
    found, vectors = ranks.world.bcast(result)

    first = ranks.space.exscan(np.count_nonzero(dynamic)) or 0
    own = np.zeros((len(vectors), len(dynamic)), complex)
    own[:, dynamic] = vectors[:, first : first + np.count_nonzero(dynamic)]
    return _spectrum(found, own, noise=1e-10, complete=True)


def _leading_vectors(transfers: list[Array], neutral: NeutralVectors, exponents: Array) -> Array:
    """Those of the multipliers that are followed along a branch, largest first; none if the product is too large."""
    across = neutral.across(0)
    if exponents.real.max(initial=0.0) > np.log(LARGEST_MULTIPLIER):
        return np.empty((0, len(across)))
    image = across
    for transfer in transfers:
        image = transfer @ image
    if not np.isfinite(image).all():
        return np.empty((0, len(across)))
    return _eigenvectors(across, image, exponents[exponents.real > SMALLEST_FOLLOWED])


def _eigenvectors(basis: Array, image: Array, exponents: Array) -> Array:
    """Of an operator's projection on orthonormal columns, from their image; a row for each exponent, rightmost first.

    The projection's eigenvalues differ a little from the multipliers. They are paired by value, since their order may
    differ where two modes are near the unit circle at once.
    """
    values, vectors = np.linalg.eig(basis.T @ image)
    multipliers = np.exp(exponents[rightmost_first(exponents)])[: len(values), None]
    distances = abs(multipliers - values) / (abs(multipliers) + abs(values))
    _, partners = linear_sum_assignment(np.nan_to_num(distances, nan=1.0))
    return (basis @ vectors[:, partners]).T


def _kind(exponent: complex) -> Kind:
    if abs(math.sin(exponent.imag)) > 1e-6:
        return "torus"
    if abs(exponent.imag) < 1:
        return "branch"
    return "period_doubling"


def _spectrum(found: Separated, vectors: Array, noise: float, complete: bool) -> Spectrum:
    exponents = found.exponents[rightmost_first(found.exponents)]
    # A kink of the equation leaves a large error on any mesh. That does not matter to multipliers far from the circle.
    is_clear = found.error < min(LARGEST_CLEAR_ERROR, 0.1 * abs(exponents.real).min(initial=np.inf))
    return Spectrum(
        exponents,
        tuple(map(_kind, exponents)),
        vectors,
        noise=np.full(len(exponents), noise),
        complete=complete and (found.error < LARGEST_ERROR or is_clear),
        error=found.error,
        trivial=found.trivial,
        floor=max(SMALLEST_FOLLOWED, np.log(30 * noise)),
        strain=max(found.strain, found.error),
        defect=found.defect,
    )
