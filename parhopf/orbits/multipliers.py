"""The Floquet spectrum of a linearised orbit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parhopf.arrays import Array, rightmost_first
from parhopf.continuation.points import Kind
from parhopf.continuation.spectrum import Spectrum
from parhopf.orbits.collocation import Collocation
from parhopf.orbits.intervals import IntervalSolvers
from parhopf.orbits.monodromy import dominant_space
from parhopf.orbits.neutral import NeutralVectors, Separated, without_neutral
from parhopf.orbits.spacetime import SpaceTime
from parhopf.orbits.transfers import gathered, transfer_matrices
from parhopf.parallel import failing_together, summed

LARGEST_ERROR = 0.02


def multipliers_of(spectrum: Spectrum) -> Array:
    """Largest modulus first, with the trivial one if there is one."""
    with np.errstate(over="ignore"):
        moduli = np.exp(spectrum.exponents.real)
    angles = spectrum.exponents.imag
    values = moduli.astype(complex)
    values[angles != 0] *= np.where(abs(angles) == np.pi, -1, np.exp(1j * angles))[angles != 0]
    if spectrum.trivial is None:
        return values
    return np.insert(values, np.count_nonzero(moduli > abs(spectrum.trivial)), spectrum.trivial)


def by_arnoldi(
    system: SpaceTime, x: Array, solvers: IntervalSolvers, count: int, tolerance: float, nearby: Spectrum | None
) -> Spectrum:
    """The leading multipliers on a Radau scheme. The spectrum of a `nearby` orbit speeds up the search."""
    comm, neutral = system.ranks.space, NeutralVectors.at(system, x, np.zeros(1))
    rights = neutral.rights[0] / np.sqrt(summed(comm, np.sum(neutral.rights[0] ** 2, axis=1, keepdims=True)))
    guess, expected = None, 0
    if nearby is not None:
        large = nearby.vectors[: max(np.sum(nearby.exponents.real > -1), 1)]
        guess, expected = rights.sum(axis=0) + (large.real + large.imag).sum(axis=0), len(large) + neutral.count
    wanted = count + neutral.count - neutral.has_time_shift
    space = dominant_space(system.operator(x), solvers, wanted, tolerance, guess, expected)
    if len(space.basis) <= neutral.count - neutral.has_time_shift:
        return _spectrum(Separated(np.empty(0, complex), np.nan, np.inf), space.basis, space.noise, complete=False)
    rights, lefts = (
        system.ranks.world.bcast(summed(comm, part @ space.basis.T)) for part in (rights, neutral.lefts[0])
    )
    neutral = replace(neutral, rights=rights[None], lefts=lefts[None])
    found = without_neutral([space.projection], neutral)
    across = neutral.across(0)
    values, vectors = np.linalg.eig(across.T @ space.projection @ across)
    vectors = (across @ vectors[:, np.argsort(-abs(values))]).T @ space.basis
    listed = found.exponents[np.exp(found.exponents.real) >= space.floor]
    complete = space.complete and bool(np.all(np.sum(rights**2, axis=1) > 0.8))
    return _spectrum(replace(found, exponents=listed), vectors[: len(listed)], space.noise, complete)


def by_schur(system: SpaceTime, x: Array) -> Spectrum:
    """All multipliers on a Radau or Gauss scheme."""
    operator, scheme, ranks = system.operator(x), system.scheme, system.ranks
    assert isinstance(scheme, Collocation)
    dynamic, neutral = operator.unknowns.dynamic, NeutralVectors.at(system, x, scheme.ends[:-1])
    # The transfer matrices act on M v, in the rows that have a time derivative.
    rights = np.reshape([operator.mass @ stack for stack in neutral.rights], neutral.rights.shape)
    rights, lefts, rows = (gathered(operator, part) for part in (rights[..., dynamic], neutral.lefts, dynamic))
    mass, result = operator.mass.gathered(), None
    with failing_together(ranks.world):
        transfers = transfer_matrices(operator, scheme)
        if ranks.world.rank == 0 and mass is not None:
            lefts = lefts @ np.linalg.pinv(mass[rows].toarray()) if lefts.size else lefts[..., rows]
            result = without_neutral(transfers, replace(neutral, rights=rights, lefts=lefts))
    return _spectrum(ranks.world.bcast(result), np.empty((0, len(dynamic))), noise=1e-10, complete=True)


def _spectrum(found: Separated, vectors: Array, noise: float, complete: bool) -> Spectrum:
    exponents = found.exponents[rightmost_first(found.exponents)]
    kinds: tuple[Kind, ...] = tuple(
        "torus" if abs(np.sin(angle)) > 1e-6 else "branch" if abs(angle) < 1 else "period_doubling"
        for angle in exponents.imag
    )
    complete = complete and found.error < LARGEST_ERROR
    return Spectrum(exponents, kinds, vectors, noise, 1.0, complete, found.error, found.trivial)
