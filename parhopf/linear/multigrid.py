"""One multigrid cycle for (J + s M) x = b, with many complex shifts s at once.

All shifts share GAMG's interpolations and the Galerkin products of J and of M. PETSc has no smoother for
several matrices at once, so that is in shifted.c. A solver per shift takes five times the time and memory.
"""

from __future__ import annotations

import ctypes
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.ghosted import Ghosted, compiled_kernels
from parhopf.linear.matrix import Matrix, Operator
from parhopf.linear.options import default_options
from parhopf.parallel import summed

MOST_SHIFTS = 12  # at once; beyond it, the sums of a row no longer fit the registers
LARGEST_COARSE = 600  # unknowns that every rank may solve for densely
COARSENING = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "preonly",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


@dataclass(frozen=True)
class Level:
    """J and M on a level that is smoothed, and the ways to the next coarser one and back."""

    matrices: Ghosted
    restriction: Ghosted
    interpolation: Ghosted
    diagonals: tuple[Array, Array]


class Hierarchy:
    """What does not depend on the shifts, for AIJ matrices. `typical` is a positive shift that chooses the grids."""

    def __init__(self, jacobian: Matrix, mass: Matrix, block: int, typical: float, prefix: str) -> None:
        self.comm, self.block, self.levels = jacobian.mat.comm.tompi4py(), block, []
        self.sweeps = PETSc.Options(prefix).getInt("mg_levels_ksp_max_it", 1)
        pair = [jacobian, mass]
        for interpolation in _interpolations(pair, block, typical, prefix):
            fine, coarse = interpolation.local_size
            matrices = Ghosted([matrix.rows() for matrix in pair], fine, self.comm, block)
            down, up = (Matrix(mat).rows() for mat in (interpolation.transpose(PETSc.Mat()), interpolation))
            diagonals = matrices.diagonal_blocks(0, block), matrices.diagonal_blocks(1, block)
            self.levels.append(
                Level(matrices, Ghosted([down], fine, self.comm), Ghosted([up], coarse, self.comm), diagonals)
            )
            pair = [Matrix(matrix.mat.ptap(interpolation)) for matrix in pair]
        self.coarse_size, self.coarse_rows = pair[0].mat.size[0], slice(*pair[0].mat.owner_range)
        if self.coarse_size <= LARGEST_COARSE:
            self.coarse = [sparse.vstack(self.comm.allgather(matrix.rows())).toarray() for matrix in pair]


def _interpolations(pair: list[Matrix], block: int, typical: float, prefix: str) -> list[PETSc.Mat]:
    """From the finest level down. They come from the sum of the components' own diffusion-like parts, and serve all."""
    comm = pair[0].mat.comm.tompi4py()
    own = ([rows[k::block][:, k::block] for k in range(block)] for rows in map(Matrix.rows, pair))
    parts = [jacobian + typical * mass for jacobian, mass in zip(*own, strict=True)]
    sizes = summed(comm, np.array([abs(part.data).sum() for part in parts]))
    scalar = Matrix.from_rows(sparse.csr_array(sum(part / size for part, size in zip(parts, sizes, strict=True))), comm)
    pc = PETSc.PC().create(comm)
    pc.setOptionsPrefix(prefix + "shared_")
    pc.setOperators(scalar.mat)
    with default_options(prefix + "shared_", COARSENING | {"pc_gamg_coarse_eq_limit": 160 // block}):
        pc.setFromOptions()
        pc.setUp()
    found = []
    for level in range(pc.getMGLevels() - 1, 0, -1):
        mat = pc.getMGInterpolation(level)
        rows = sparse.kron(Matrix(mat).rows(), np.eye(block), "csr")
        rows.eliminate_zeros()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        found.append(
            PETSc.Mat().createAIJ([(block * own, block * total) for own, total in mat.sizes], csr=csr, comm=comm)
        )
    pc.destroy()
    return found


def shifted_multigrid(hierarchy: Hierarchy, shifts: Array) -> Operator:
    """It overwrites a stack that holds the real and the imaginary part for each shift in turn."""
    groups = np.array_split(np.arange(len(shifts)), -(-len(shifts) // MOST_SHIFTS))
    cycles = [(slice(2 * group[0], 2 * group[-1] + 2), Cycle(hierarchy, shifts[group])) for group in groups]

    def solve(stack: Array) -> Array:
        for rows, cycle in cycles:
            parts = stack[rows].reshape((rows.stop - rows.start) // 2, 2, stack.shape[1]).T
            b = np.zeros((len(parts), 2, cycle.width))
            b[..., : parts.shape[2]] = parts
            parts[:] = cycle(b.reshape(len(b), 2 * cycle.width)).reshape(b.shape)[..., : parts.shape[2]]
        return stack

    return solve


class Cycle:
    """A V-cycle for up to MOST_SHIFTS shifts. Its arrays have a row per unknown: the real parts, then the imaginary."""

    def __init__(self, hierarchy: Hierarchy, shifts: Array) -> None:
        self._hierarchy, self.width = hierarchy, len(shifts) + len(shifts) % 2
        shifts = np.resize(shifts, self.width)
        self._kernels, self._shifts = compiled_kernels(self.width, hierarchy.block), np.append(shifts.real, shifts.imag)
        self._inverses = []
        for level in hierarchy.levels:
            jacobian, mass = level.diagonals
            inverses = np.empty((*jacobian.shape, 2, self.width), np.float32)
            for k, shift in enumerate(shifts):
                inverse = np.linalg.inv(jacobian + shift * mass)
                inverses[..., 0, k], inverses[..., 1, k] = inverse.real, inverse.imag
            self._inverses.append(inverses)
        jacobian, mass = hierarchy.coarse
        self._coarse = np.linalg.inv(jacobian + shifts[:, None, None] * mass)[:, hierarchy.coarse_rows].copy()

    def __call__(self, b: Array, depth: int = 0) -> Array:
        hierarchy, kernels = self._hierarchy, self._kernels
        if depth == len(hierarchy.levels):
            return self._solve_coarse(b)
        level, nodes = hierarchy.levels[depth], len(b) // hierarchy.block
        x, defects = np.zeros((level.matrices.size, b.shape[1])), np.empty((level.restriction.size, b.shape[1]))
        system = ctypes.c_long(nodes), *level.matrices.rows, self._shifts.ctypes, b.ctypes, x.ctypes

        def smooth(backward: bool) -> None:
            for sweep in range(hierarchy.sweeps):
                if backward or sweep:
                    level.matrices.exchange(x)
                kernels.smooth(*system, self._inverses[depth].ctypes, backward, not (backward or sweep))

        smooth(backward=False)
        level.matrices.exchange(x)
        kernels.residual(*system, defects.ctypes)
        level.restriction.exchange(defects)
        coarse = np.zeros((level.interpolation.size, b.shape[1]))
        own = coarse[: level.interpolation.own]
        kernels.add_product(ctypes.c_long(len(own)), *level.restriction.rows, defects.ctypes, coarse.ctypes)
        own[:] = self(own, depth + 1)
        level.interpolation.exchange(coarse)
        kernels.add_product(ctypes.c_long(len(b)), *level.interpolation.rows, coarse.ctypes, x.ctypes)
        smooth(backward=True)
        return x[: len(b)]

    def _solve_coarse(self, b: Array) -> Array:
        whole = np.zeros((self._hierarchy.coarse_size, b.shape[1]))
        whole[self._hierarchy.coarse_rows] = b
        whole = summed(self._hierarchy.comm, whole).T
        solution = (self._coarse @ (whole[: self.width] + 1j * whole[self.width :])[..., None])[..., 0].T
        return np.hstack([solution.real, solution.imag])
