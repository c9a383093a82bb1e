"""Floquet solutions as null vectors of the slice block for v(1) = twist v(0)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.arnoldi import Arnoldi
from parhopf.linear.bordered import bordered_solver
from parhopf.linear.krylov import KrylovSolver, LinearSolveError
from parhopf.linear.matrix import Operator
from parhopf.orbits.grid import Grid
from parhopf.orbits.operator import SliceOperator, integrated
from parhopf.orbits.preconditioners import candidates
from parhopf.orbits.spacetime import SpaceTime
from parhopf.parallel import summed

T = TypeVar("T")

PREFIX = "twisted_"


def nearest_multipliers(operator: SliceOperator, target: complex, count: int) -> tuple[Array, Array]:
    """The multipliers of a one-step scheme nearest a target, and this rank's slices of their Floquet solutions.

    With C the block that closes the period, A(twist)^-1 C has the eigenvalues mu / (mu - twist).
    """
    twist = 1.003 * target  # the target itself may be a multiplier, as 1 always is
    block = operator.twisted(twist)
    grid, world = block.grid, block.grid.ranks.world
    closing = np.zeros_like(grid.d)
    closing[: grid.layout.block, -grid.layout.block :] = 1
    close_d, close_b = grid.mapping(closing * grid.d), grid.mapping(closing * grid.b)
    size = grid.layout.count * len(block.unknowns.fixed)

    def search(precondition: Operator) -> Arnoldi:
        solver = KrylovSolver(block, precondition, size, world, PREFIX)

        def invert(flat: Array) -> Array:
            stack = block.stack(flat)
            closure = close_d(block.mass @ stack) + block.period * block.unknowns.dynamic * close_b(block.forces(stack))
            return solver.solve(closure.ravel())

        arnoldi, found = Arnoldi(invert, size, world, PREFIX), np.empty(0)
        wanted = grid.copies * min(count + 1, block.unknowns.total_dynamic)
        for seed in range(count + 1):  # until a fresh start finds no further copy of a near multiplier
            start = np.random.default_rng([seed, world.rank]).standard_normal(size)
            new = abs(arnoldi.run(start, 1 if seed else wanted, 2 * wanted + 8, 1e-10, 30))
            if not len(new):
                raise ConvergenceError(f"SLEPc found no multiplier near {target}")
            if seed and new.max() < 0.99 * found[:wanted][-1] + 1e-8:
                break
            found = -np.sort(-np.append(found, new))
        return arnoldi

    images, modes = _complex_pairs(_with_any_preconditioner(block, search), block)
    with np.errstate(divide="ignore", invalid="ignore"):
        multipliers = twist * images / (images - 1)
    nearest = np.argsort(abs(multipliers - target))[: min(count, block.unknowns.total_dynamic)]
    return multipliers[nearest], modes[nearest]


def transferred_mode(mode: Array, multiplier: complex, source: Grid, target: Grid, laps: int = 1) -> Array:
    """A Floquet solution on another grid, of `laps` periods; only its periodic factor can be interpolated."""
    return envelope(target, multiplier) ** laps * source.transfer(target, laps)(mode / envelope(source, multiplier))


def envelope(grid: Grid, multiplier: complex) -> Array:
    """multiplier^phase at this rank's slices, as a column."""
    return complex(multiplier) ** grid.scheme.phases[grid.layout.own, None]


def exponent_offset(system: SpaceTime, x: Array, twist: complex, mode: Array) -> tuple[complex, Array, float]:
    """One step of inverse iteration on the orbit's own scheme, from a Floquet solution near the twist.

    Returns log(multiplier / twist) to first order, zero exactly where the twist is a multiplier;
    the improved solution; and, for a twist of 1, the change of log period that goes with it.
    """
    block = system.operator(x).twisted(twist)
    grid, gram = block.grid, system.equation.gram
    stacks = [grid.to_rows(factor * mode) for factor in (1, 1j)[: grid.copies]]
    columns = [integrated(grid, block.mass @ stack, block.unknowns.dynamic).ravel() for stack in stacks]
    rows = [(grid.own_weights * (gram @ stack)).ravel() for stack in stacks]
    if twist == 1:  # the time shift is a null vector too, until the phase condition removes it
        columns.append(system.period_column(x).ravel())
        rows.append(system.phase_row[:-2])
    size, world = len(rows[0]), grid.ranks.world
    rhs = np.zeros(size + len(rows))
    rhs[size] = summed(world, rows[0] @ stacks[0].ravel())

    def solve(precondition: Operator) -> Array:
        return bordered_solver(world, block, precondition, np.array(columns), np.array(rows), PREFIX).solve(rhs, 1e-11)

    solution = _with_any_preconditioner(block, solve)
    offset = complex(*solution[size : size + grid.copies])
    return offset, grid.to_slices(block.stack(solution[:size])), solution[-1] if twist == 1 else 0.0


def _with_any_preconditioner(block: SliceOperator, attempt: Callable[[Operator], T]) -> T:
    *others, last = candidates(block)
    for build in others:
        try:
            return attempt(build(block, PREFIX + "inner_"))
        except LinearSolveError:
            continue
    return attempt(last(block, PREFIX + "inner_"))


def _complex_pairs(arnoldi: Arnoldi, block: SliceOperator) -> tuple[Array, Array]:
    """Eigenpairs of the complex operator. Its real form has each twice, so the basis is redundant."""
    world = block.grid.ranks.world
    basis, images = (
        np.array([block.grid.to_slices(block.stack(row)) for row in rows]) for rows in (arnoldi.basis, arnoldi.images)
    )

    def products(stacks: Array) -> Array:
        return world.bcast(summed(world, np.einsum("isn,jsn->ij", basis.conj(), stacks)))

    squares, axes = np.linalg.eigh(products(basis))
    orthonormal = axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6])
    values, vectors = np.linalg.eig(orthonormal.conj().T @ products(images) @ orthonormal)
    return values.astype(complex), np.einsum("ik,isn->ksn", orthonormal @ vectors, basis).astype(complex)
