"""Floquet solutions as null vectors of the slice block L(σ) for v(1) = σ v(0).

L(σ) = L₀ + L₁ / σ, where L₀ is block triangular and L₁ closes the period. It is singular exactly where the twist σ is a
multiplier. For bordering it, see Doedel, Govaerts and Kuznetsov, SIAM J. Numer. Anal. 41 (2003).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.errors import ConvergenceError
from parhopf.linear.bordered import Border, BorderedMatrix
from parhopf.linear.eigen.arnoldi import Arnoldi, NearestSearch, Run, deflated_search
from parhopf.linear.eigen.shell import ShellOperator
from parhopf.linear.matrix import Operator, RealForm
from parhopf.linear.nullvector import Bordering
from parhopf.linear.solvers.krylov import KrylovSolver, LinearSolveError, euclidean_norm
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import summed
from parhopf.schemes.grid import Grid
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.operator import SliceOperator, integrated
from parhopf.spacetime.preconditioners import candidates

T = TypeVar("T")
PREFIX = "twisted_"
TOLERANCE = 1e-11
MOST_MAGNIFICATION = 1e-3 / TOLERANCE


class SwampedError(ConvergenceError):
    """A preconditioner magnifies one mode so much that GMRES would converge without a look at the others."""


@dataclass(frozen=True)
class TwistedBlock:
    """The Jacobian for one twist, at a fixed parameter. Only for a twist of 1 does it have a border."""

    operator: SliceOperator
    border: Border = field(default_factory=Border)

    @classmethod
    def at(cls, system: SpaceTime, x: BlockVector, twist: complex) -> TwistedBlock:
        operator = system.operator(x).twisted(twist)
        if twist != 1:
            return cls(operator)
        return cls(operator, system.border_for(x, system.family.own_scalars))

    def transposed(self) -> TwistedBlock:
        return TwistedBlock(self.operator.transposed(), self.border.transposed())

    @property
    def matrix(self) -> BorderedMatrix:
        grid = self.operator.grid
        form = None
        if grid.copies == 2:
            form = RealForm(grid.to_rows, grid.to_slices)
        return BorderedMatrix(grid.ranks.world, self.operator, self.border, self.operator.unknowns.block_size, form)

    def solve(self, rhs: BlockVector) -> BlockVector:
        return self.with_any_preconditioner(partial(self.matrix.solve, rhs, prefix=PREFIX, rtol=TOLERANCE))

    def null_vector(
        self,
        columns: Sequence[Array],
        rows: Sequence[Array],
        precondition: Operator | None = None,
        force: BlockVector | None = None,
    ) -> tuple[BlockVector, complex]:
        """v and g of `Bordering`, for stacks as its columns and rows. Without a preconditioner, all kinds are tried."""
        if precondition is None:
            return self.with_any_preconditioner(partial(self.null_vector, columns, rows, force=force))

        def padded(stacks: Sequence[Array]) -> list[BlockVector]:
            return [BlockVector(stack, np.zeros(len(self.border.rows))) for stack in stacks]

        return Bordering(padded(columns), padded(rows), precondition, PREFIX, TOLERANCE).solve(self.matrix, force)

    def with_any_preconditioner(self, attempt: Callable[[Operator], T]) -> T:
        """The result of an attempt with the first preconditioner under which it converges."""
        *others, last = candidates(self.operator)
        for candidate in others:
            with suppress(LinearSolveError, SwampedError):
                return attempt(self._preconditioner(candidate))
        return attempt(self._preconditioner(last))

    def _preconditioner(self, candidate: Candidate) -> Operator:
        operator = self.operator
        world = operator.grid.ranks.world
        precondition = candidate.build(operator, PREFIX + "inner_")
        trial = np.random.default_rng(world.rank).standard_normal(operator.shape)
        with np.errstate(all="ignore"):
            magnified = euclidean_norm(world, precondition(operator(trial)))
        if not magnified < MOST_MAGNIFICATION * euclidean_norm(world, trial):
            raise SwampedError(f"perturbations grow too much along the orbit for the {candidate.name} preconditioner")
        return precondition


def nearest_multipliers(operator: SliceOperator, target: complex, count: int) -> tuple[Array, Array]:
    """The multipliers of a one-step scheme nearest a target, and this rank's slices of their Floquet solutions.

    This is shift-invert: L(σ)⁻¹ L₁ / σ has the eigenvalue μ / (μ - σ) for each multiplier μ.
    """
    # The target itself may be a multiplier, as 1 always is.
    twist = 1.003 * target
    block = operator.twisted(twist)
    dimension = block.unknowns.size.dynamic
    search = partial(_shift_inverted_search, block, block.grid.copies * min(count + 1, dimension))
    images, modes = _complex_pairs(TwistedBlock(block).with_any_preconditioner(search), block)
    with np.errstate(divide="ignore", invalid="ignore"):
        multipliers = twist * images / (images - 1)
    nearest = np.argsort(abs(multipliers - target))[: min(count, dimension)]
    return multipliers[nearest], modes[nearest]


def _shift_inverted_search(block: SliceOperator, count: int, precondition: Operator) -> Arnoldi:
    grid = block.grid
    world = grid.ranks.world
    corner = np.zeros_like(grid.d)
    corner[: grid.layout.block, -grid.layout.block :] = 1
    closing_d = grid.mapping(corner * grid.d)
    closing_b = grid.mapping(corner * grid.b)
    solver = KrylovSolver(block, precondition, block.shape, world, PREFIX)

    def invert(flat: Array) -> Array:
        stack = flat.reshape(block.shape)
        forces = block.period * block.unknowns.dynamic * closing_b(block.forces(stack))
        return solver.solve(closing_d(block.inertias(stack)) + forces).ravel()

    size = math.prod(block.shape)
    starts = (np.random.default_rng([seed, world.rank]).standard_normal(size) for seed in range(10_000))
    first = Run(next(starts), count, 2 * count + 8, tolerance=1e-10, restarts=30, is_relative=False)
    # Images below 1e-8 are rounding, and all count as equally far.
    search = NearestSearch(first, starts, count, distance=lambda images: -np.maximum(abs(images), 1e-8))
    return deflated_search(ShellOperator(invert, size, world, PREFIX), search)


def _complex_pairs(arnoldi: Arnoldi, block: SliceOperator) -> tuple[Array, Array]:
    """Eigenpairs of the complex operator. Its real form has each twice, so the basis is redundant."""
    world = block.grid.ranks.world

    def stacks(rows: Array) -> Array:
        return np.array([block.grid.to_slices(row.reshape(block.shape)) for row in rows])

    basis = stacks(arnoldi.basis)

    def products(others: Array) -> Array:
        return world.bcast(summed(world, np.einsum("isn,jsn->ij", basis.conj(), others)))

    squares, axes = np.linalg.eigh(products(basis))
    orthonormal = axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6])
    values, vectors = np.linalg.eig(orthonormal.conj().T @ products(stacks(arnoldi.images)) @ orthonormal)
    return values.astype(complex), np.einsum("ik,isn->ksn", orthonormal @ vectors, basis).astype(complex)


def transferred_mode(mode: Array, multiplier: complex, source: Grid, target: Grid, laps: int = 1) -> Array:
    """A Floquet solution on another grid, of `laps` periods; only its periodic factor can be interpolated."""
    periodic = source.transfer(target, laps)(mode / envelope(source, multiplier))
    return envelope(target, multiplier) ** laps * periodic


def envelope(grid: Grid, multiplier: complex) -> Array:
    """multiplier^phase at this rank's slices, as a column."""
    return complex(multiplier) ** grid.own_phases


def inverse_iteration(
    system: SpaceTime, x: BlockVector, twist: complex, mode: Array, others: Sequence[Array] = ()
) -> tuple[complex, BlockVector]:
    """One step on the orbit's own scheme, from a Floquet solution near the twist: L v + g (B ⊗ M) mode = 0.

    Returns g, which is log(multiplier / twist) to first order and zero exactly where the twist is a multiplier; and the
    improved solution v as a direction of the state. Only for a twist of 1 do the scalars change with it.
    At a multiple multiplier, the `others` span the rest of its solutions, and v is orthogonal to them.
    """
    block = TwistedBlock.at(system, x, twist)
    grid = block.operator.grid
    modes = [mode, *others]
    inertias = [block.operator.inertias(grid.to_rows(each)) for each in modes]
    columns = [grid.to_slices(integrated(grid, inertia, system.unknowns.dynamic)) for inertia in inertias]
    v, offset = block.null_vector(columns, [system.slices.weigh(each) for each in modes])
    square = system.slices.product(mode, mode)
    changes = dict(zip(system.family.own_scalars, v.border, strict=False))
    return square * offset, square * system.family.joined(v.fields, changes)
