"""With one Jacobian for all slices, diagonalising B⁻¹ D = V Λ V⁻¹ splits a space-time solve into spatial ones:

    (D ⊗ M + T B ⊗ J)⁻¹ = (V ⊗ I) diag((J + λ_k M / T)⁻¹) (V⁻¹ B⁻¹ / T ⊗ I).

For a whole period on equal intervals B⁻¹ D is block circulant, so its eigenvectors are the
harmonics of the discrete Fourier transform, and the spatial solves are spread over the time ranks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.linear.solvers.blocks import ShiftedPreconditioners
from parhopf.schemes.layout import Layout, TimeMap


@dataclass(frozen=True)
class Diagonalised:
    """B⁻¹ D = V Λ V⁻¹. One of each conjugate pair is enough, counted twice.

    Attributes
    ----------
    analysis, algebraic_analysis
        The rows of V⁻¹ B⁻¹; and the same with the weights in place of B, for algebraic equations.
    synthesis
        The columns of V. The real part of their sum is meant.
    """

    rates: Array
    analysis: Array
    algebraic_analysis: Array
    synthesis: Array

    @classmethod
    def of(cls, d: Array, b: Array, weights: Array, comm: MPI.Intracomm) -> Diagonalised:
        if not np.allclose(b, np.diag(weights)):
            # Symmetric schemes have a singular B. A trace of implicit Euler makes it regular.
            b = b + 1e-8 * weights[:, None] * d
        rates, vectors = comm.bcast(np.linalg.eig(np.linalg.solve(b, d)))
        kept = rates.imag >= 0
        inverse = np.linalg.inv(vectors)[kept]
        synthesis = vectors[:, kept] * np.where(rates[kept].imag > 0, 2, 1)
        return cls(rates[kept].astype(complex), inverse @ np.linalg.inv(b), inverse / weights, synthesis)

    @property
    def condition(self) -> float:
        """The largest norm of the projector on one mode, in the mean square over the period."""
        return float(
            np.max(np.linalg.norm(self.algebraic_analysis, axis=1) * np.linalg.norm(self.synthesis, axis=0))
            / len(self.synthesis)
        )


class Harmonics:
    """That inverse, with one approximate `spatial` solve for each real eigenvalue or conjugate pair."""

    def __init__(
        self, d: Array, b: Array, weights: Array, period: float, layout: Layout, spatial: ShiftedPreconditioners
    ) -> None:
        unknowns = spatial.pencil.unknowns
        pair = Diagonalised.of(d, b, weights, layout.comm)
        modes = Layout(layout.comm, 2 * len(pair.rates), block=2)
        self._analyse = TimeMap(interleaved(pair.analysis / period), layout, modes)
        self._synthesise = TimeMap(interleaved(pair.synthesis.conj().T).T, modes, layout)

        self._algebraic = np.flatnonzero(~unknowns.dynamic)
        self._analyse_algebraic = None
        if not np.allclose(b, np.diag(weights)) and unknowns.size.dynamic < unknowns.size.total:
            self._analyse_algebraic = TimeMap(interleaved(pair.algebraic_analysis / period), layout, modes)

        own_rates = pair.rates[modes.own.start // 2 : modes.own.stop // 2]
        self._solve = spatial(own_rates / period)

    def __call__(self, stack: Array) -> Array:
        modes = self._analyse(stack)
        if self._analyse_algebraic is not None:
            modes[:, self._algebraic] = self._analyse_algebraic(stack[:, self._algebraic])
        return self._synthesise(self._solve(modes))


def interleaved(matrix: Array) -> Array:
    """The real and the imaginary part of each row in turn."""
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(-1, matrix.shape[1])
