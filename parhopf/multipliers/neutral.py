"""Telling neutral multipliers from the others by their eigenvectors.

The time shift and each symmetry give a right eigenvector for the multiplier 1, and each conserved quantity a left one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array
from parhopf.linear.eigen.periodic_schur import product_exponents
from parhopf.linear.vectors import BlockVector
from parhopf.spacetime.equations import SpaceTime

NEAR_ONE = 0.02  # within this distance of 1, size does not tell which multiplier is a neutral one
WELL_CONDITIONED = 1e-5  # an error of the trivial multiplier that needs no second opinion
LARGEST_DEFECT = 0.1  # how far a mesh may move the exponent of a symmetry


@dataclass(frozen=True)
class NeutralVectors:
    """Stacks of them at some phases: the first axis counts the phases. The time shift, if any, comes first."""

    rights: Array
    lefts: Array
    has_time_shift: bool
    resting: tuple[int, ...]  # which of the rights belong to symmetries along which the frame does not move

    @classmethod
    def at(cls, system: SpaceTime, x: BlockVector, phases: Array) -> NeutralVectors:
        equation = system.equation
        conditions = system.family.conditions
        p = system.family.parameters(x)
        # At the end of an interval, Radau's velocity is of its full order.
        phases = phases - 1e-14
        states = system.grid.layout.combined(system.scheme.interpolation(phases), x.fields)

        rights = []
        if not equation.forced:
            rights.append(system.grid.layout.combined(system.scheme.interpolation(phases, derivative=1), x.fields))
        resting = []
        for name in *conditions.covered, *conditions.symmetries:
            if name in conditions.resting(p, 1 / system.family.period(x)):
                resting.append(len(rights))
            rights.append(np.array([equation.generators[name](u) for u in states]))
        lefts = [np.array([equation.constraints[name].gradient(u, p) for u in states]) for name in conditions.conserved]

        def by_phase(vectors: list[Array]) -> Array:
            return np.reshape(vectors, (len(vectors), *states.shape)).swapaxes(0, 1)

        return cls(by_phase(rights), by_phase(lefts), not equation.forced, tuple(resting))

    @property
    def count(self) -> int:
        return self.rights.shape[1] + self.lefts.shape[1]

    @property
    def unlisted(self) -> int:
        """How many of their multipliers a user does not get: all but the time shift's."""
        return self.count - self.has_time_shift

    def across(self, k: int) -> Array:
        """An orthonormal basis, in columns, of what is left at the k-th phase."""
        vectors = np.vstack([self.rights[k], self.lefts[k]])
        if not len(vectors):
            return np.eye(vectors.shape[1])
        return scipy.linalg.null_space(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


@dataclass(frozen=True)
class Separated:
    """The exponents that are not neutral, and how well the neutral ones could be told from them."""

    exponents: Array
    trivial: float | None
    error: float  # of the exponents near 0; infinite if the neutral ones were not where they belong
    strain: float = 0.0  # that error without deflation along the orbit, if it is larger
    defect: float = 0.0  # as in `Spectrum`


def without_neutral(factors: Sequence[Array], neutral: NeutralVectors) -> Separated:
    """For the product of these factors. `neutral` holds the vectors before each.

    Deflating by them is only as exact as the discretisation, so it decides only among multipliers near 1.
    """
    exponents = product_exponents(factors)
    exponents = exponents[np.argsort(abs(exponents))]
    found = _separated(exponents, factors, neutral)
    if neutral.has_time_shift:
        found = replace(found, defect=_defect(factors, neutral.rights[0, 0], exponents))
    if found.error > WELL_CONDITIONED and len(factors) > 1 and neutral.count == 1 and neutral.has_time_shift:
        transverse = _transverse(factors, neutral)
        better = min(found, transverse, key=lambda each: each.error)
        return replace(better, strain=found.error, defect=min(found.defect, transverse.error))
    if found.error == math.inf and neutral.resting:
        # The orbit solves the equation at rest, so the multiplier of its broken symmetry is a true one.
        return _separated(exponents, factors, replace(neutral, rights=np.delete(neutral.rights, neutral.resting, 1)))
    return found


def _defect(factors: Sequence[Array], velocity: Array, exponents: Array) -> float:
    """|Φ u' - u'| / |u'|, without the growth that an unstable multiplier gives to any error."""
    image = velocity
    with np.errstate(all="ignore"):
        for factor in factors:
            image = factor @ image
        growth = np.exp(exponents.real.max(initial=0.0))
        return float(np.nan_to_num(np.linalg.norm(image - velocity) / np.linalg.norm(velocity) / growth))


def _transverse(factors: Sequence[Array], neutral: NeutralVectors) -> Separated:
    """From the maps between sections across the orbit, which know nothing of the time shift.

    Where perturbations grow and decay by many orders along the orbit, the whole product magnifies the errors of its
    factors as much. These maps only add them up. See Lust, Int. J. Bifurcation and Chaos 11 (2001).
    """
    velocities = neutral.rights[:, 0]
    arrivals = np.roll(velocities, -1, axis=0)
    images = np.array([factor @ velocity for factor, velocity in zip(factors, velocities, strict=True)])
    squares = np.sum(arrivals**2, axis=1)
    trivial = float(np.prod(np.sum(images * arrivals, axis=1) / squares))
    defects = np.linalg.norm(images - arrivals, axis=1) / np.sqrt(squares)
    return Separated(_deflated(factors, neutral), trivial, float(np.nan_to_num(defects.sum(), nan=np.inf)))


def _separated(exponents: Array, factors: Sequence[Array], neutral: NeutralVectors) -> Separated:
    """`exponents` are all of the product's, nearest 0 first. Those near 0 give way to the deflated ones."""
    count = neutral.count
    if not count:
        return Separated(exponents, None, 0.0)
    has_only_time_shift = count == 1 and neutral.has_time_shift
    radius = NEAR_ONE if has_only_time_shift else LARGEST_DEFECT
    near = max(int(np.count_nonzero(abs(exponents) < radius)), count)
    # A conjugate pair stays together.
    if near < len(exponents) and exponents[near - 1].imag == -exponents[near].imag != 0:
        near += 1
    close = exponents[:near]
    others = np.empty(0, complex)
    if near > count:
        others = _deflated(factors, neutral, abs(exponents[near - 1 : near + 1]))[: near - count]

    # The determinant is the same either way, so what deflation has removed is the sum of the neutral exponents.
    removed = close.sum() - others.sum()
    doubt = 0.0
    if not has_only_time_shift:
        others, removed, doubt = _matched(close, others, factors, neutral)
    trivial = None
    if neutral.has_time_shift:
        trivial = float(np.exp(removed).real)
    return Separated(np.append(others, exponents[near:]), trivial, max(doubt, abs((trivial or 1.0) - 1)))


def _matched(
    close: Array, deflated: Array, factors: Sequence[Array], neutral: NeutralVectors
) -> tuple[Array, complex, float]:
    """With symmetries or conserved quantities: the exponents that are not neutral, the trivial one, and a doubt.

    Each deflated exponent is paired with one of the `close` ones. Those that are left over are the neutral ones.
    """
    removed = close.sum() - deflated.sum()
    partners = linear_sum_assignment(abs(deflated[:, None] - close))[1]
    gaps = abs(deflated - close[partners])
    neutrals = sorted(np.delete(close, partners), key=abs)
    is_clear = (abs(deflated) > NEAR_ONE) & (gaps < 0.1 * abs(deflated))
    others = np.where(is_clear, close[partners], deflated)

    # If a symmetry is broken, its multiplier lies far off, and deflating leaves one too many near 1.
    spare = abs(_deflated(factors, neutral)[len(deflated) :]).min(initial=math.inf)
    doubt = math.inf
    if abs(neutrals[-1]) < LARGEST_DEFECT and spare > 0.6 * LARGEST_DEFECT:
        doubt = min(gaps.max(initial=0.0), abs(removed))

    # The multipliers of conserved quantities are exact, and say nothing of the error.
    conserved = neutral.lefts.shape[1]
    first_inexact = neutrals[min(conserved, neutral.count - 1)]
    return others, min(first_inexact, removed, key=abs), doubt


def _deflated(factors: Sequence[Array], neutral: NeutralVectors, edge: Array | None = None) -> Array:
    """The exponents that the neutral vectors leave, nearest 0 first.

    `edge` holds the moduli of the last near exponent and of the next.
    """
    if len(factors) == 1 and edge is not None and len(edge) == 2:
        factor, neutral = _restricted(factors[0], neutral, radius=min(edge.mean(), edge[0] + 1))
        factors = [factor]
    across = [neutral.across(k) for k in range(len(factors))]
    deflated = [across[(k + 1) % len(across)].T @ factor @ across[k] for k, factor in enumerate(factors)]
    return np.array(sorted(product_exponents(deflated), key=abs))


def _restricted(matrix: Array, neutral: NeutralVectors, radius: float) -> tuple[Array, NeutralVectors]:
    """On the invariant subspace of the exponents within a radius, which drops the vectors' errors along other modes.

    The right vectors are taken there by the spectral projector, which comes from a Sylvester equation.
    """

    def is_near(real: float, imaginary: float) -> bool:
        return abs(np.log(complex(real, imaginary) + 1e-300)) < radius

    form, basis, k = scipy.linalg.schur(matrix, sort=is_near)
    coupling = scipy.linalg.solve_sylvester(form[:k, :k], -form[k:, k:], form[:k, k:])
    rights = neutral.rights @ (basis[:, :k] + basis[:, k:] @ coupling.T)
    return form[:k, :k], replace(neutral, rights=rights, lefts=neutral.lefts @ basis[:, :k])
