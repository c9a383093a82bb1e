"""Telling neutral multipliers from the others by their eigenvectors.

The time shift and each symmetry give a right eigenvector for the multiplier 1, and each conserved quantity a left one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array
from parhopf.linear.periodic_schur import product_exponents
from parhopf.orbits.spacetime import SpaceTime

NEAR_ONE = 0.02  # within this distance of 1, size does not tell which multiplier is a neutral one
LARGEST_DEFECT = 0.1  # how far a mesh may move the exponent of a symmetry


@dataclass(frozen=True)
class NeutralVectors:
    """Stacks of them at some phases: the first axis counts the phases. The time shift, if any, comes first."""

    rights: Array
    lefts: Array
    has_time_shift: bool

    @classmethod
    def at(cls, system: SpaceTime, x: Array, phases: Array) -> NeutralVectors:
        equation, conditions, slices = system.equation, system.family.conditions, system.stack(x)
        equation.set_parameters(system.parameters(x))
        states, velocities = (
            system.grid.layout.combined(system.scheme.interpolation(phases, derivative), slices)
            for derivative in (0, 1)
        )
        rights: list[Any] = [] if equation.forced else [velocities]
        rights += [[equation.generators[name](u) for u in states] for name in conditions.symmetries]
        lefts = [[equation.constraints[name].gradient(u) for u in states] for name in conditions.conserved]
        right, left = (np.reshape(part, (len(part), *states.shape)).swapaxes(0, 1) for part in (rights, lefts))
        return cls(right, left, has_time_shift=not equation.forced)

    @property
    def count(self) -> int:
        return self.rights.shape[1] + self.lefts.shape[1]

    def across(self, k: int) -> Array:
        """An orthonormal basis, in columns, of what is left at the k-th phase."""
        vectors = np.vstack([self.rights[k], self.lefts[k]])
        if not len(vectors):
            return np.eye(vectors.shape[1])
        return scipy.linalg.null_space(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def without_neutral(factors: Sequence[Array], neutral: NeutralVectors) -> tuple[Array, float | None, bool]:
    """The other exponents of a product; its trivial multiplier; and whether the neutral ones were where they belong.

    `neutral` holds the vectors before each factor. Deflating by them is only as exact as the
    discretisation, so it decides only among multipliers near 1.
    """
    exponents, count = product_exponents(factors), neutral.count
    if not count:
        return exponents, None, True
    order = np.argsort(abs(exponents))
    only_time = count == 1 and neutral.has_time_shift
    near = max(int(np.sum(abs(exponents) < (NEAR_ONE if only_time else LARGEST_DEFECT))), count)
    if near < len(order) and exponents[order[near - 1]].imag == -exponents[order[near]].imag != 0:
        near += 1  # keep a conjugate pair together
    close, others = exponents[order[:near]], np.empty(0, complex)
    if near > count:
        across = [neutral.across(k) for k in range(len(factors))]
        deflated = [across[(k + 1) % len(across)].T @ factor @ across[k] for k, factor in enumerate(factors)]
        others = np.array(sorted(product_exponents(deflated), key=abs)[: near - count])
    removed = close.sum() - others.sum()
    if not only_time:
        partners = linear_sum_assignment(abs(others[:, None] - close))[1]
        others = np.where(
            (abs(others) > NEAR_ONE) & (abs(others - close[partners]) < 0.1 * abs(others)), close[partners], others
        )
        neutrals = sorted(np.delete(close, partners), key=abs)
        in_place = len(neutrals) == count and abs(neutrals[-1]) < LARGEST_DEFECT
        # A conserved quantity's multiplier is exact, and says nothing of the error.
        removed = neutrals[min(neutral.lefts.shape[1], len(neutrals) - 1)] if near == count else removed / count
    trivial = float(np.exp(removed).real) if neutral.has_time_shift else None
    return np.append(others, exponents[order[near:]]), trivial, bool(only_time or in_place)
