"""The Floquet spectrum of a linearised orbit, with the trivial multiplier told apart by its eigenvector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from parhopf.arrays import Array
from parhopf.continuation.points import Kind
from parhopf.continuation.spectrum import Spectrum
from parhopf.linear.periodic_schur import product_exponents
from parhopf.orbits.collocation import Collocation
from parhopf.orbits.intervals import IntervalSolvers
from parhopf.orbits.monodromy import dominant_space
from parhopf.orbits.operator import SliceOperator
from parhopf.orbits.transfers import gathered, transfer_matrices
from parhopf.parallel import failing_together, summed

NEAR_ONE = 0.02  # within this distance of 1, size does not tell which multiplier is the trivial one
LARGEST_ERROR = 0.02


def multipliers_of(spectrum: Spectrum) -> Array:
    """Largest modulus first, the trivial one included."""
    with np.errstate(over="ignore"):
        moduli = np.exp(spectrum.exponents.real)
    angles = spectrum.exponents.imag
    values = moduli.astype(complex)
    values[angles != 0] *= np.where(abs(angles) == np.pi, -1, np.exp(1j * angles))[angles != 0]
    return np.insert(values, np.count_nonzero(moduli > abs(spectrum.trivial)), spectrum.trivial)


def by_arnoldi(
    operator: SliceOperator,
    orbit: Array,
    solvers: IntervalSolvers,
    count: int,
    tolerance: float,
    nearby: Spectrum | None,
) -> Spectrum:
    """The leading multipliers on a Radau scheme. `orbit` holds this rank's slices; `nearby` speeds up the search."""
    unknowns, grid = operator.unknowns, operator.grid
    velocity = grid.layout.combined(grid.scheme.interpolation(np.array([0.0]), derivative=1)[0], orbit)
    velocity /= np.sqrt(summed(unknowns.comm, velocity @ velocity))
    guess, expected = None, 0
    if nearby is not None:
        large = nearby.vectors[: max(np.sum(nearby.exponents.real > -1), 1)]
        guess, expected = velocity + (large.real + large.imag).sum(axis=0), len(large) + 1
    space = dominant_space(operator, solvers, count, tolerance, guess, expected)
    direction = grid.ranks.world.bcast(summed(unknowns.comm, space.basis @ velocity))
    if not len(direction):
        return _spectrum(np.empty(0, complex), np.nan, space.basis, space.noise, complete=False)
    exponents, trivial = _without_trivial([space.projection], [direction])
    across = scipy.linalg.null_space(direction[None])
    values, vectors = np.linalg.eig(across.T @ space.projection @ across)
    vectors = (across @ vectors[:, np.argsort(-abs(values))]).T @ space.basis
    listed = np.exp(exponents.real) >= space.floor
    complete = space.complete and bool(direction @ direction > 0.9)
    return _spectrum(exponents[listed], trivial, vectors[: np.count_nonzero(listed)], space.noise, complete)


def by_schur(operator: SliceOperator, orbit: Array) -> Spectrum:
    """All multipliers on a Radau or Gauss scheme."""
    scheme = operator.grid.scheme
    assert isinstance(scheme, Collocation)
    ranks, dynamic = operator.grid.ranks, operator.unknowns.dynamic
    velocities = operator.grid.layout.combined(scheme.interpolation(scheme.ends[:-1], derivative=1), orbit)
    directions = gathered(operator, (operator.mass @ velocities)[:, dynamic])
    result = None
    with failing_together(ranks.world):
        transfers = transfer_matrices(operator, scheme)
        if ranks.world.rank == 0:
            result = _without_trivial(transfers, directions)
    exponents, trivial = ranks.world.bcast(result)
    return _spectrum(exponents, trivial, np.empty((0, len(dynamic))), noise=1e-10, complete=True)


def _without_trivial(factors: Sequence[Array], directions: Sequence[Array] | Array) -> tuple[Array, float]:
    """The other exponents of a product, and its trivial multiplier. `directions` is the time shift before each factor.

    Deflating by that vector is only as exact as the time scheme, so it decides only among multipliers near 1.
    """
    exponents = product_exponents(factors)
    order = np.argsort(abs(exponents))
    near = max(int(np.sum(abs(exponents) < NEAR_ONE)), 1)
    if near < len(order) and exponents[order[near - 1]].imag == -exponents[order[near]].imag != 0:
        near += 1  # keep a conjugate pair together
    others = np.empty(0, complex)
    if near > 1:
        across = [scipy.linalg.null_space(direction[None]) for direction in directions]
        deflated = [across[(k + 1) % len(across)].T @ factor @ across[k] for k, factor in enumerate(factors)]
        others = np.array(sorted(product_exponents(deflated), key=abs)[: near - 1])
    trivial = np.exp(exponents[order[:near]].sum() - others.sum())
    return np.append(others, exponents[order[near:]]), float(trivial.real)


def _spectrum(exponents: Array, trivial: float, vectors: Array, noise: float, complete: bool) -> Spectrum:
    exponents = exponents[np.lexsort((-exponents.imag, -exponents.real))]
    kinds: tuple[Kind, ...] = tuple(
        "torus" if abs(np.sin(angle)) > 1e-6 else "branch" if abs(angle) < 1 else "period_doubling"
        for angle in exponents.imag
    )
    error = abs(trivial - 1)
    return Spectrum(exponents, kinds, vectors, noise, 1.0, complete and error < LARGEST_ERROR, error, trivial)
