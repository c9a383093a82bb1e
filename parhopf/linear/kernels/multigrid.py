"""One multigrid V-cycle for (J + s M) x = b, with many complex shifts s at once.

All shifts share GAMG's interpolations P, and the Galerkin products Pᵀ J P and Pᵀ M P. On each level a forward
Gauss-Seidel sweep over the nodes comes before the coarse correction, and a backward one after it. PETSc has no smoother
for several matrices at once, so that is in shifted.c. A solver per shift takes five times the time and memory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.cycles import MOST_SHIFTS
from parhopf.linear.kernels.lanes import empty_lanes, zero_lanes
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.matrix import Matrix
from parhopf.linear.options import default_options
from parhopf.parallel import summed

LARGEST_COARSE = 600  # unknowns that every rank may solve for densely
USUAL_COARSE = 160  # at which GAMG stops coarsening
# The grids are chosen for J + s M with this s, relative to the rate. It gives a matrix to a component that does not act
# on itself. With a larger one they would not hold constants, whose errors GMRES then overlooks under strong diffusion.
COARSENING_SHIFT = 1e-8
TOLERATED_GROWTH = 1.5  # of an error over two cycles; GMRES removes the few modes that cause so little
DIVERGENCE = 100.0  # the growth of an error over two sweeps at which a cycle is given up
LUMPED_SHARE = 0.25  # of the mass on other ranks; both less and more take further iterations
COARSENING: dict[str, object] = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "preonly",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


@dataclass(frozen=True)
class Level:
    """J and M on a level that is smoothed, and the ways to the next coarser one and back."""

    matrices: NodeRows
    restriction: NodeRows
    interpolation: NodeRows

    @classmethod
    def above(cls, interpolation: PETSc.Mat, jacobian: Matrix, mass: Matrix, block_size: int) -> Level:
        fine, coarse = interpolation.local_size
        comm = jacobian.comm
        matrices = NodeRows(jacobian.rows(), fine, comm, block_size, mass.rows())
        down = NodeRows(Matrix(interpolation.transpose(PETSc.Mat())).rows(), fine, comm, block_size)
        up = NodeRows(Matrix(interpolation).rows(), coarse, comm, block_size)
        return cls(matrices, down, up)

    @cached_property
    def diagonals(self) -> tuple[Array, Array]:
        """The blocks of J and M that the smoother inverts.

        Between ranks, Gauss-Seidel's method is Jacobi's, which overshoots on a mass matrix. So some of a node's mass on
        other ranks joins its own, as in the l1 smoothers of Baker et al., SIAM J. Sci. Comput. 33 (2011).
        """
        jacobians, masses = self.matrices.diagonals()
        if self.matrices.size > self.matrices.own:
            masses += LUMPED_SHARE * np.sign(masses) * self.matrices.ghost_masses()
        return jacobians, masses


class Hierarchy:
    """The `Grids`. `rate` is a bound on the slow eigenvalues."""

    def __init__(
        self, jacobian: Matrix, mass: Matrix, block_size: int, rate: float, prefix: str, gently: bool = False
    ) -> None:
        """Coarsening `gently` takes more work in each cycle, and makes it more exact."""
        self._rate = rate
        self.comm = jacobian.comm
        self.block_size = block_size
        self.sweeps = PETSc.Options(prefix).getInt("mg_levels_ksp_max_it", 1)
        self.levels = []
        if jacobian.mat.getType().endswith("baij"):
            jacobian = jacobian.unblocked()
        for interpolation in interpolations(jacobian, mass, block_size, COARSENING_SHIFT * rate, prefix, gently):
            self.levels.append(Level.above(interpolation, jacobian, mass, block_size))
            jacobian = Matrix(jacobian.mat.ptap(interpolation))
            mass = Matrix(mass.mat.ptap(interpolation))
        self.coarse_size = jacobian.mat.size[0]
        self.coarse_rows = slice(*jacobian.mat.owner_range)
        if self.is_coarsened:
            self.coarse = [sparse.vstack(self.comm.allgather(matrix.rows())).toarray() for matrix in (jacobian, mass)]

    @property
    def is_coarsened(self) -> bool:
        return self.coarse_size <= LARGEST_COARSE

    def cycle(self, shifts: Array, fields: int = 1, may_be_slow: bool = True) -> Cycle:
        return Cycle(self, shifts, self.least_shift if may_be_slow else 0.0, fields)

    def product(self, shifts: Array, x: Array) -> Array:
        if not self.levels:
            raise ConvergenceError("the mesh could not be coarsened")
        return self.levels[0].matrices.shifted_product(shifts, x)

    @cached_property
    def least_shift(self) -> float:
        """That with which two cycles on J x = 0 do not magnify a random start; 0 if they need none.

        Where a reaction outweighs diffusion on some level, as near a Turing instability, Gauss-Seidel diverges there.
        A shift cures that, as for Helmholtz's equation; see Erlangga, Vuik and Oosterlee, Appl. Numer. Math. 50 (2004).
        A larger one than that would only blur the slow modes.
        """
        if not self.levels:
            return 0.0
        shifts = self._rate / 3.0 ** np.arange(MOST_SHIFTS)
        cycle = Cycle(self, shifts + 0j)
        rows = self.levels[0].matrices
        errors = np.zeros((rows.size, 2 * MOST_SHIFTS))
        errors[: rows.own, :MOST_SHIFTS] = np.random.default_rng(self.comm.rank).standard_normal((rows.own, 1))
        start = math.sqrt(summed(self.comm, np.sum(errors[:, 0] ** 2)))
        with np.errstate(all="ignore"):
            for _ in range(2):
                forces = np.zeros((rows.own, 2 * MOST_SHIFTS))
                rows.add_product(errors, forces)
                errors[: rows.own] -= cycle(forces)
            norms = np.sqrt(summed(self.comm, np.sum(errors[: rows.own, :MOST_SHIFTS] ** 2, axis=0)))
        norms[~np.isfinite(norms)] = np.inf
        smallest = np.flatnonzero(norms <= TOLERATED_GROWTH * max(start, norms.min()))[-1]
        return float(shifts[smallest]) * (smallest < MOST_SHIFTS - 1)


def interpolations(
    jacobian: Matrix, mass: Matrix, block_size: int, shift: float, prefix: str, gently: bool = False
) -> list[PETSc.Mat]:
    """From the finest level down. GAMG coarsens one scalar matrix, and each component uses its interpolation."""
    comm = jacobian.comm
    pc = PETSc.PC().create(comm)
    pc.setOptionsPrefix(prefix + "shared_")
    pc.setOperators(_scalar_matrix(jacobian, mass, block_size, shift).mat)
    defaults = COARSENING | {"pc_gamg_coarse_eq_limit": USUAL_COARSE // block_size}
    if gently:
        defaults["pc_gamg_aggressive_coarsening"] = 0
    with default_options(prefix + "shared_", defaults):
        pc.setFromOptions()
        pc.setUp()
    found = []
    for level in range(pc.getMGLevels() - 1, 0, -1):
        scalar = pc.getMGInterpolation(level)
        rows = sparse.kron(Matrix(scalar).rows(), np.eye(block_size), "csr")
        rows.eliminate_zeros()
        found.append(Matrix.from_block(rows, block_size * scalar.local_size[1], comm).mat)
    pc.destroy()
    return found


def _scalar_matrix(jacobian: Matrix, mass: Matrix, block_size: int, shift: float) -> Matrix:
    """The sum of the blocks of J + shift M that are most like diffusion, one from each equation and all of one size.

    That is an equation's own block, unless only another has diffusion, as where a fourth derivative is split in two.
    """
    comm = jacobian.comm
    shifted = jacobian.rows() + shift * mass.rows()
    total = sparse.csr_array(tuple(size // block_size for size in shifted.shape))
    for k in range(block_size):
        rows = shifted[k::block_size]
        columns = [k, *range(k), *range(k + 1, block_size)]
        blocks = (
            _NodeBlock.of(rows[:, column::block_size], jacobian.first_row // block_size, comm) for column in columns
        )
        own = next(blocks)
        chosen = own if own.diffuses else next((block for block in blocks if block.diffuses), own)
        if chosen.size:
            total = total + chosen.rows / math.copysign(chosen.size, chosen.trace)
    return Matrix.from_rows(total, comm)


@dataclass(frozen=True)
class _NodeBlock:
    """The action of one component on one equation, with the sums of its moduli, its diagonal and all its entries."""

    rows: sparse.csr_array
    size: float
    trace: float
    total: float

    @classmethod
    def of(cls, rows: sparse.csr_array, first_row: int, comm: MPI.Intracomm) -> _NodeBlock:
        sums = np.array([abs(rows.data).sum(), rows.diagonal(first_row).sum(), rows.data.sum()])
        return cls(rows, *summed(comm, sums))

    @property
    def diffuses(self) -> bool:
        """Diffusion has a diagonal, unlike advection. The other entries oppose that, unlike those of a reaction."""
        return abs(self.trace) > 0.1 * self.size and self.total / self.trace < 1


class Cycle:
    """The `LaneCycle`: one V-cycle.

    Above the coarsest level, a shift whose modulus is below `least_shift` is moved to the right by the difference.
    """

    def __init__(self, hierarchy: Hierarchy, shifts: Array, least_shift: float = 0.0, fields: int = 1) -> None:
        self._hierarchy = hierarchy
        self._fields = fields
        count = len(shifts)
        if fields == 1:
            # The kernels need a multiple of four, or just two.
            count = 2 if count <= 2 else 4 * math.ceil(count / 4)
        self.width = count * fields
        self.shifts = np.repeat(np.resize(shifts, count), fields)
        smoothed = shifts + np.maximum(least_shift - abs(shifts), 0.0)
        by_lane = np.repeat(np.resize(smoothed, count), fields)
        self._shifts = np.append(by_lane.real, by_lane.imag)
        self._inverses = [_inverse_blocks(level, smoothed, count) for level in hierarchy.levels]
        jacobian, mass = hierarchy.coarse
        inverses = np.linalg.inv(jacobian + shifts[:, None, None] * mass)
        self._coarse_inverses = inverses[:, hierarchy.coarse_rows].copy()

    def __call__(self, b: Array, depth: int = 0) -> Array:
        if depth == len(self._hierarchy.levels):
            return self._solve_coarse(b)
        level = self._hierarchy.levels[depth]
        lanes = b.shape[1]
        x = zero_lanes((level.matrices.size, lanes), b.dtype)
        self.smooth(depth, b, x, backward=False)

        defects = empty_lanes((level.restriction.size, lanes), b.dtype)
        self.residual(depth, b, x, defects, after_first_sweep=self._hierarchy.sweeps == 1)
        coarse = zero_lanes((level.interpolation.size, lanes), b.dtype)
        own = coarse[: level.interpolation.own]
        level.restriction.add_product(defects, own)
        own[:] = self(own, depth + 1)
        level.interpolation.add_product(coarse, x)

        self.smooth(depth, b, x, backward=True)
        return x[: len(b)]

    def diverges(self) -> bool:
        """Does Gauss-Seidel blow up a random error, on any level and for any shift?

        It does where a shift meets waves that a grid barely resolves, as under weak damping or strong dispersion.
        """
        comm = self._hierarchy.comm
        for depth, level in enumerate(self._hierarchy.levels):
            rows = level.matrices
            errors = np.zeros((rows.size, 2 * self.width))
            errors[: rows.own] = np.random.default_rng(comm.rank).standard_normal((rows.own, 1))
            before = summed(comm, np.sum(errors[: rows.own] ** 2, axis=0))
            for _ in range(2):
                self.smooth(depth, np.zeros((rows.own, 2 * self.width)), errors, backward=True)
            with np.errstate(all="ignore"):
                after = summed(comm, np.sum(errors[: rows.own] ** 2, axis=0))
            if not np.all(after <= DIVERGENCE**2 * before):
                return True
        return False

    def smooth(self, depth: int, b: Array, x: Array, backward: bool) -> None:
        """Gauss-Seidel sweeps on x, which must be zero before the forward ones."""
        rows = self._hierarchy.levels[depth].matrices
        for sweep in range(self._hierarchy.sweeps):
            from_zero = not backward and sweep == 0
            if not from_zero:
                rows.exchange(x)
            arguments = (self._shifts.astype(b.dtype), b, x, self._inverses[depth], backward, from_zero)
            rows.run("smooth", b, *arguments, fields=self._fields, share=0.5 if from_zero else 1.0)

    def residual(self, depth: int, b: Array, x: Array, result: Array, after_first_sweep: bool = False) -> None:
        """b - (J + s M) x."""
        rows = self._hierarchy.levels[depth].matrices
        rows.exchange(x)
        arguments = (self._shifts.astype(b.dtype), b, x, result, after_first_sweep)
        share = rows.share_after_sweep if after_first_sweep else 1.0
        rows.run("residual", b, *arguments, fields=self._fields, share=share)

    def _solve_coarse(self, b: Array) -> Array:
        hierarchy = self._hierarchy
        count = len(self._coarse_inverses)
        # The axes are the unknown, the real or imaginary part, the shift and the field.
        axes = (2, self.width // self._fields, self._fields)
        whole = np.zeros((hierarchy.coarse_size, *axes))
        whole[hierarchy.coarse_rows] = b.reshape(len(b), *axes)
        whole = summed(hierarchy.comm, whole[:, :, :count])
        by_shift = np.ascontiguousarray((whole[:, 0] + 1j * whole[:, 1]).swapaxes(0, 1))
        solution = (self._coarse_inverses @ by_shift).swapaxes(0, 1)
        x = np.zeros((len(b), *axes), b.dtype)
        x[:, 0, :count] = solution.real
        x[:, 1, :count] = solution.imag
        return x.reshape(b.shape)


def _inverse_blocks(level: Level, shifts: Array, count: int) -> Array:
    """Of J + s M at each node, padded to `count` shifts. Single precision is enough, and halves the memory traffic."""
    jacobians, masses = level.diagonals
    inverses = np.zeros((*masses.shape, 2, count), np.float32)
    for k, shift in enumerate(shifts):
        shifted = jacobians + shift * masses
        try:
            inverse = np.linalg.inv(shifted)
        except np.linalg.LinAlgError:
            # Only this rank would fail. The smoother may as well leave those directions alone.
            inverse = np.linalg.pinv(shifted)
        inverses[..., 0, k] = inverse.real
        inverses[..., 1, k] = inverse.imag
    return inverses
