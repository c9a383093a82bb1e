"""An approximate inverse of the Schur complement S(s) = E - C (A + s M)⁻¹ G of a saddle point problem,

    [ A + s M   G ] [ u ]
    [ C         E ] [ p ].

After Cahouet and Chabard, Int. J. Numer. Methods Fluids 8 (1988), it is

    S(s)⁻¹ ≈ α W⁻¹ + (σ + β s) L⁻¹.

Viscosity makes S like a mass matrix W, and inertia or drag makes it like a Laplacian L. Both come from the blocks:
W is the diagonal of E - C diag(A)⁻¹ G, and L = -C diag(M)⁻¹ G. The three factors are fitted to S on a rough and on a
smooth pressure, so they hold for any element and in any units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from parhopf.arrays import Array
from parhopf.linear.kernels.cycles import as_complex, as_lanes
from parhopf.linear.kernels.multigrid import Hierarchy
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed

# Relative to its diagonal, this is added to L, which is singular if nothing fixes the pressure's level.
REGULARISATION = 1e-8
# Relative to the rate, the shifts at which viscosity and inertia alone count.
SLOW_SHIFT = 1e-8
FAST_SHIFT = 1e4


@dataclass(frozen=True)
class SaddleBlocks:
    """G, C and E; the diagonals of A and M; and which pressures are free."""

    gradient: Matrix
    divergence: Matrix
    own: Matrix
    stiffnesses: Array
    masses: Array
    free: Array

    def lumped_complement(self, diagonal: Array) -> sparse.csr_array:
        """This rank's rows of -C D⁻¹ G."""
        scaled = self.gradient.copy()
        inverse = 1 / np.where(diagonal == 0, np.inf, diagonal)
        scaled.scale(-inverse, np.ones(len(self.free)))
        return Matrix(self.divergence.mat.matMult(scaled.mat)).rows()


class PressureGrids:
    """For the velocity's hierarchy, and a bound on its slow eigenvalues."""

    def __init__(self, blocks: SaddleBlocks, velocity: Hierarchy, rate: float, prefix: str) -> None:
        self._blocks = blocks
        self.comm = comm = blocks.own.comm
        self.free = free = blocks.free
        viscous = Matrix.from_rows(blocks.own.rows() + blocks.lumped_complement(blocks.stiffnesses), comm)
        self.diagonal = np.where(viscous.diagonal() == 0, 1.0, viscous.diagonal())

        # One held unknown leaves the level of a closed flow's pressure nearly free, which W does not show.
        typical = summed(comm, free @ self.diagonal) / summed(comm, np.count_nonzero(free))
        self.level_stiffness = max(summed(comm, free @ (viscous @ free.astype(float))), typical, key=abs)

        has_inertia = bool(summed(comm, np.count_nonzero(blocks.masses)))
        rows = blocks.lumped_complement(rate * blocks.masses if has_inertia else blocks.stiffnesses)
        held = sparse.diags_array(~free * typical, offsets=viscous.first_row, shape=rows.shape, format="csr")
        self._laplacian = Matrix.from_rows(rows + held, comm)
        weights = sparse.diags_array(self._laplacian.diagonal(), offsets=viscous.first_row, shape=rows.shape)
        self.laplace = Hierarchy(self._laplacian, Matrix.from_rows(weights.tocsr(), comm), 1, 1.0, prefix, gently=True)
        self.viscous = self.drag = self.inertial = 0.0
        if self.is_coarsened:
            self._fit(velocity, rate, has_inertia)

    @property
    def is_coarsened(self) -> bool:
        return self.laplace.is_coarsened

    def cycle(self, shifts: Array, fields: int = 1, may_be_slow: bool = True) -> PressureCycle:
        return PressureCycle(self, shifts, fields)

    def _fit(self, velocity: Hierarchy, rate: float, has_inertia: bool) -> None:
        """If S, W and L had the same eigenvectors, each p would have 1 / pᵀ S p = α / pᵀ W p + (σ + β s) / pᵀ L p."""
        blocks = self._blocks
        rough = self.free * np.random.default_rng(self.comm.rank).standard_normal(len(self.free))
        smooth = self._smoothed(self._smoothed(rough))
        pressures = np.array([rough, smooth])

        def quotients(images: Array) -> Array:
            return 1 / summed(self.comm, np.sum(pressures * images, axis=1))

        def of_complement(shift: float) -> Array:
            cycle = velocity.cycle(np.array([shift], complex), fields=2)
            forces = np.array([blocks.gradient @ p for p in pressures], complex)
            responses = cycle(as_lanes(forces.T)).T[:2]
            return quotients(blocks.own @ pressures - np.array([blocks.divergence @ u for u in responses]))

        of_diagonal = quotients(self.diagonal * pressures)
        of_laplacian = quotients(self._laplacian @ pressures)
        slow = of_complement(SLOW_SHIFT * rate)
        self.drag = max((slow[1] - slow[0] * of_diagonal[1] / of_diagonal[0]) / of_laplacian[1], 0.0)
        self.viscous = max((slow[0] - self.drag * of_laplacian[0]) / of_diagonal[0], 0.0)
        if has_inertia:
            self.inertial = of_complement(FAST_SHIFT * rate)[1] / (FAST_SHIFT * rate * of_laplacian[1])

    def _smoothed(self, pressure: Array) -> Array:
        """L⁻¹ p, with the mean zero before and after."""

        def centred(values: Array) -> Array:
            total, count = summed(self.comm, np.array([self.free @ values, np.count_nonzero(self.free)]))
            return self.free * (values - total / count)

        cycle = self.laplace.cycle(np.array([REGULARISATION], complex), may_be_slow=False)
        return centred(cycle(np.outer(centred(pressure), [1.0, 0.0, 0.0, 0.0]))[:, 0])


class PressureCycle:
    """The `LaneCycle`."""

    def __init__(self, grids: PressureGrids, shifts: Array, fields: int) -> None:
        self._grids = grids
        self._laplace = grids.laplace.cycle(np.full(len(shifts), REGULARISATION, complex), fields, may_be_slow=False)
        self.shifts = np.repeat(np.resize(shifts, len(self._laplace.shifts) // fields), fields)

    def __call__(self, b: Array) -> Array:
        grids = self._grids
        free = grids.free[:, None]
        forces = free * b
        by_laplacian = as_lanes((grids.drag + grids.inertial * self.shifts) * as_complex(self._laplace(forces)))
        level = summed(grids.comm, forces.sum(axis=0, dtype=float)) / grids.level_stiffness
        by_diagonal = b / grids.diagonal[:, None]
        return np.where(free, grids.viscous * (by_diagonal + level) + by_laplacian, by_diagonal)

    def diverges(self) -> bool:
        return self._laplace.diverges()
