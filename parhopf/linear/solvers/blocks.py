"""Solvers for (J + s M) x = b that take several fields at once, so that each matrix entry is read once for all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import DTypeLike

from parhopf.arrays import Array
from parhopf.choices import Choice, report
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.cycles import LaneCycle, shifted_multigrid
from parhopf.linear.kernels.factors import are_small_together, block_lu, is_small, joint_lu
from parhopf.linear.matrix import Operator
from parhopf.linear.options import is_overridden
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import KrylovSolver, euclidean_norm
from parhopf.linear.solvers.precision import precision_for, single_precision_error
from parhopf.linear.solvers.shifted import petsc_preconditioner


class BlockPreconditioner:
    """Approximate inverses for a few shifts, each on the same number of fields, which is a power of two from four.

    The axes of its arrays are the unknown, the real or imaginary part, the shift and the field.
    """

    def __init__(self, pencil: Pencil, shifts: Array, prefix: str) -> None:
        self._shifts = shifts
        self._cycle_for: Callable[[int], LaneCycle] | None = None
        if pencil.shares_grids and (grids := pencil.grids(prefix)):
            cycle_for = cache(lambda fields: grids.cycle(shifts, fields, may_be_slow=False))
            if not cycle_for(4).diverges():
                self._cycle_for = cycle_for
                return
        if not pencil.is_factored(exact=True):
            raise ConvergenceError("neither the shared multigrid nor an LU can serve several fields at once")
        self._solvers = [block_lu(pencil, shift, prefix) for shift in shifts]

    @property
    def is_cycle(self) -> bool:
        """Then it works in the precision of its argument."""
        return self._cycle_for is not None

    def __call__(self, b: Array) -> Array:
        size, _, count, fields = b.shape
        if self._cycle_for is not None:
            return self._cycle_for(fields)(b.reshape(size, 2 * count * fields)).reshape(b.shape)
        x = np.zeros(b.shape)
        for k, (shift, solve) in enumerate(zip(self._shifts, self._solvers, strict=True)):
            parts = 2 if shift.imag else 1
            x[:, :parts, k] = solve(b[:, :parts, k].swapaxes(0, 1)).swapaxes(0, 1)
        return x


def block_inverse(pencil: Pencil, shift: float, count: int, rtol: float, prefix: str) -> Operator:
    """For stacks of real fields, `count` at a time, that are M times something. The shared multigrid must serve."""
    grids = pencil.grids(prefix)
    if grids is None:
        raise ConvergenceError("the mesh could not be coarsened")
    unknowns = pencil.unknowns
    shape = (unknowns.local_size, count)
    # With a real shift, half of the fields can pass for imaginary parts.
    shifts = np.full(count // 2, complex(shift))
    product = partial(grids.product, shifts)
    cycle = grids.cycle(shifts[:1], fields=len(shifts))
    weights = _error_weights(pencil, cycle)

    def precondition(forces: Array, precision: DTypeLike) -> Array:
        return cycle(forces.astype(precision, copy=False))

    error = single_precision_error(precondition, product(unknowns.random_lanes(count)), unknowns.comm)
    chosen = partial(precondition, precision=precision_for(rtol, error))
    if weights is None:
        solver = KrylovSolver(product, chosen, shape, unknowns.comm, prefix + "outer_")
    else:
        operators = (lambda x: product(x / weights), lambda b: weights * chosen(b))
        solver = KrylovSolver(*operators, shape, unknowns.comm, prefix + "outer_")

    def solve(stack: Array) -> Array:
        solutions = np.empty(stack.shape)
        for first in range(0, len(stack), count):
            group = stack[first : first + count]
            lanes = np.zeros(shape)
            lanes[:, : len(group)] = group.T
            solutions[first : first + count] = solver.solve(lanes, rtol).T[: len(group)]
        return solutions if weights is None else solutions / weights.T

    return solve


def _error_weights(pencil: Pencil, cycle: LaneCycle) -> Array | None:
    """A column that keeps algebraic unknowns from outweighing the others, as a pressure does under a large shift."""
    unknowns = pencil.unknowns
    if not unknowns.size.has_algebraic_equations:
        return None
    response = cycle(np.outer(pencil.mass @ unknowns.random(0), np.ones(2 * len(cycle.shifts))))
    share = euclidean_norm(unknowns.comm, response[pencil.evolving]) / euclidean_norm(unknowns.comm, response)
    return np.where(pencil.evolving, 1.0, share)[:, None]


class ShiftedPreconditioners:
    """Makes preconditioners for several shifts at once. If they are `shared`, one multigrid hierarchy serves all."""

    def __init__(self, pencil: Pencil, prefix: str, shared: bool) -> None:
        self.pencil = pencil
        self._prefix = prefix
        self._shared = shared and not is_overridden(prefix)

    def __call__(self, shifts: Array) -> Operator:
        """The result may overwrite a stack that holds the real and the imaginary part for each shift in turn."""
        pencil = self.pencil
        if self._shared and len(shifts) and (grids := pencil.grids(self._prefix)):
            if cycle := shifted_multigrid(grids, shifts):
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
