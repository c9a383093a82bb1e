"""Solvers for (J + s M) x = b that take several fields at once, so that each matrix entry is read once for all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from parhopf.arrays import Array
from parhopf.choices import Choice, report
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.factors import are_small_together, block_lu, is_small, joint_lu
from parhopf.linear.kernels.multigrid import Cycle, shifted_multigrid
from parhopf.linear.krylov import KrylovSolver
from parhopf.linear.matrix import Operator
from parhopf.linear.options import is_overridden
from parhopf.linear.pencil import Pencil
from parhopf.linear.shifted import petsc_preconditioner


def block_preconditioner(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """It overwrites a block as in factors.py, of both parts and a multiple of four fields."""
    if pencil.shares_grids and (grids := pencil.grids(prefix)):
        cycle_of_width = cache(lambda width: Cycle(grids, np.full(width, shift)))
        if not cycle_of_width(4).diverges():
            return partial(_cycled, cycle_of_width, bool(shift.imag))
    if not pencil.is_factored(exact=True):
        raise ConvergenceError("neither the shared multigrid nor an LU can serve several fields at once")
    solve = block_lu(pencil, shift, prefix)
    used = 2 if shift.imag else 1

    def precondition(parts: Array) -> Array:
        parts[:used] = solve(parts[:used])
        return parts

    return precondition


def _cycled(cycle_of_width: Callable[[int], Cycle], is_complex: bool, parts: Array) -> Array:
    _, size, width = parts.shape
    if is_complex:
        parts[:] = cycle_of_width(width)(np.hstack([parts[0], parts[1]])).reshape(size, 2, width).swapaxes(0, 1)
    else:
        # With a real shift, half of the fields can pass for imaginary parts.
        parts[0] = cycle_of_width(width // 2)(parts[0])
    return parts


def block_inverse(pencil: Pencil, shift: float, count: int, prefix: str) -> Callable[[Array, float], Array]:
    """For stacks of up to `count` real fields, and a relative tolerance. The shared multigrid must serve."""
    grids = pencil.grids(prefix)
    if grids is None or not grids.levels:
        raise ConvergenceError("the mesh could not be coarsened")
    # With a real shift, half of the fields can pass for imaginary parts.
    shifts = np.full(count // 2, complex(shift))
    shape = (pencil.unknowns.local_size, count)
    cycle = Cycle(grids, shifts, grids.least_shift)
    solver = KrylovSolver(partial(grids.product, shifts), cycle, shape, pencil.unknowns.comm, prefix + "outer_")

    def solve(stack: Array, rtol: float) -> Array:
        lanes = np.zeros(shape)
        lanes[:, : len(stack)] = stack.T
        return np.ascontiguousarray(solver.solve(lanes, rtol).T[: len(stack)])

    return solve


class ShiftedPreconditioners:
    """Makes preconditioners for several shifts at once. If they are `shared`, one multigrid hierarchy serves all."""

    def __init__(self, pencil: Pencil, prefix: str, shared: bool) -> None:
        self.pencil = pencil
        self._prefix = prefix
        self._shared = shared

    def __call__(self, shifts: Array) -> Operator:
        """The result may overwrite a stack that holds the real and the imaginary part for each shift in turn."""
        pencil = self.pencil
        if self._shared and len(shifts) and (grids := pencil.grids(self._prefix)):
            if cycle := shifted_multigrid(grids, shifts, grids.least_shift):
                return cycle
            report("shared_multigrid", Choice("false", "its smoother diverges at these frequencies"))

        if are_small_together(pencil, shifts) and not is_overridden(self._prefix):
            return joint_lu(pencil, shifts)
        if is_small(pencil) and not is_overridden(self._prefix):
            solvers = [block_lu(pencil, shift, self._prefix) for shift in shifts]
        else:
            solvers = [partial(_on_block, petsc_preconditioner(pencil, shift, self._prefix)) for shift in shifts]
        return partial(_one_by_one, solvers, shifts)


def _one_by_one(solvers: Sequence[Operator], shifts: Array, stack: Array) -> Array:
    """Each solver takes a block of one field."""
    for k, (shift, solve) in enumerate(zip(shifts, solvers, strict=True)):
        parts = stack[2 * k : 2 * k + (2 if shift.imag else 1), :, None]
        parts[:] = solve(parts)
    return stack


def _on_block(solve: Operator, block: Array) -> Array:
    """A solver for a real or a complex field, on a block that holds just that."""
    if len(block) == 1:
        return solve(block.ravel()).reshape(block.shape)
    solution = solve(block[0, :, 0] + 1j * block[1, :, 0])
    return np.array([solution.real, solution.imag])[..., None]
