"""Solvers for (J + s M) x = b. They take real fields if the shift s is real, and complex ones if not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.choices import Choice, cycles_alone, report
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.factors import block_lu, is_small
from parhopf.linear.kernels.multigrid import Cycle, shifted_multigrid
from parhopf.linear.krylov import KrylovSolver, euclidean_norm, matrix_solver
from parhopf.linear.matrix import Operator, on_complex, on_pairs
from parhopf.linear.options import default_options, is_overridden
from parhopf.linear.pencil import Pencil
from parhopf.linear.unknowns import Unknowns

TRIAL_ITERATIONS = 60  # for six digits; where multigrid needs more, an affordable LU is better
# One cycle that smooths on the way up only, by incomplete LU on each rank.
MULTIGRID: dict[str, object] = {
    "pc_type": "gamg",
    "pc_mg_type": "kaskade",
    "pc_gamg_coarse_eq_limit": 600,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_shift_type": "nonzero",
}


def _own_preconditioner(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """A fixed linear approximation of the inverse, by PETSc's solvers."""
    if pencil.is_factored(exact=False):
        return pencil.factored(shift, prefix)
    if shift.imag:
        return _presb(pencil, shift, prefix)
    return _multigrid(pencil, shift.real, prefix)


def _lone_cycle(pencil: Pencil, shift: complex, prefix: str) -> Operator | None:
    """The same by the shared multigrid, where that serves and no options ask for a solver of PETSc's."""
    if is_overridden(prefix) or not cycles_alone(pencil.unknowns.size, lambda: pencil.suits_cycle):
        return None
    grids = pencil.grids(prefix)
    if grids is None:
        return None
    cycle = Cycle(grids, np.array([shift], complex), grids.least_shift)

    def precondition(b: Array) -> Array:
        lanes = np.zeros((len(b), 4))
        lanes[:, 0] = b.real
        lanes[:, 2] = b.imag
        x = cycle(lanes)
        if shift.imag:
            return x[:, 0] + 1j * x[:, 2]
        return x[:, 0]

    if pencil.is_factored(exact=True) and not _converges_soon(pencil, shift, precondition):
        report("inner_solver", Choice("direct", "multigrid is slow for a nearly singular matrix"), "for exact solves")
        return None
    return precondition


def _converges_soon(pencil: Pencil, shift: complex, precondition: Operator) -> bool:
    """Does GMRES find a random solution within the trial's iterations?"""
    exact = pencil.unknowns.random(0).astype(complex if shift.imag else float)
    with default_options("trial_", {"ksp_max_it": TRIAL_ITERATIONS}):
        solve = _krylov_inverse(pencil, shift, precondition, "trial_", rtol=1e-6)
    try:
        error = solve(pencil.shifted(shift)(exact)) - exact
    except ConvergenceError:
        return False
    comm = pencil.unknowns.comm
    return euclidean_norm(comm, error) < 0.1 * euclidean_norm(comm, exact)


def close_preconditioner(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """The same for a nearly singular matrix, or for many digits."""
    if cycle := _lone_cycle(pencil, shift, prefix):
        return cycle
    if pencil.is_factored(exact=True):
        return pencil.factored(shift, prefix)
    return _own_preconditioner(pencil, shift, prefix)


def shifted_inverse(pencil: Pencil, shift: complex, prefix: str, often: bool = False) -> Operator:
    """The inverse, to twelve digits. If it is used `often`, an LU pays for longer."""
    is_plain = pencil.is_factored(exact=True) and not is_overridden(prefix)
    cycle = None
    if not (is_plain and often):
        cycle = _lone_cycle(pencil, shift, prefix)
    if is_plain and cycle is None:
        return pencil.factored(shift, prefix)
    return _krylov_inverse(pencil, shift, cycle or close_preconditioner(pencil, shift, prefix), prefix + "outer_")


def _krylov_inverse(
    pencil: Pencil, shift: complex, precondition: Operator, prefix: str, rtol: float = 1e-12
) -> Operator:
    operator = pencil.shifted(shift)
    size = pencil.unknowns.local_size
    comm = pencil.unknowns.comm
    if not shift.imag:
        return partial(KrylovSolver(operator, precondition, (size,), comm, prefix).solve, rtol=rtol)
    solver = KrylovSolver(on_pairs(operator), on_pairs(precondition), (2 * size,), comm, prefix)
    return on_complex(partial(solver.solve, rtol=rtol))


def block_preconditioner(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """It overwrites a block as in factors.py, of both parts and a multiple of four fields."""
    if pencil.shares_grids and (grids := pencil.grids(prefix)):
        return partial(_cycled, cache(lambda width: Cycle(grids, np.full(width, shift))), bool(shift.imag))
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
        """The result overwrites a stack that holds the real and the imaginary part for each shift in turn."""
        pencil = self.pencil
        if self._shared and len(shifts) and (grids := pencil.grids(self._prefix)):
            return shifted_multigrid(grids, shifts, grids.least_shift)

        if is_small(pencil) and not is_overridden(self._prefix):
            return partial(_each_factored, [block_lu(pencil, shift, self._prefix) for shift in shifts], shifts)

        solvers = [_own_preconditioner(pencil, shift, self._prefix) for shift in shifts]

        def one_by_one(stack: Array) -> Array:
            for k, (shift, solve) in enumerate(zip(shifts, solvers, strict=True)):
                b = stack[2 * k]
                if shift.imag:
                    b = b + 1j * stack[2 * k + 1]
                solution = solve(b)
                stack[2 * k] = solution.real
                stack[2 * k + 1] = solution.imag
            return stack

        return one_by_one


def _each_factored(solvers: Sequence[Operator], shifts: Array, stack: Array) -> Array:
    for k, (shift, solve) in enumerate(zip(shifts, solvers, strict=True)):
        parts = stack[2 * k : 2 * k + (2 if shift.imag else 1), :, None]
        parts[:] = solve(parts)
    return stack


def set_near_null_space(mat: PETSc.Mat, unknowns: Unknowns) -> None:
    """Tell GAMG that its coarse grids must hold a constant in each component."""
    constants = [mat.createVecRight() for _ in range(unknowns.component_count)]
    for component, constant in enumerate(constants):
        constant.array_w[:] = unknowns.components == component
        constant.normalize()
    mat.setNearNullSpace(PETSc.NullSpace().create(vectors=constants, comm=unknowns.comm))


def _multigrid(pencil: Pencil, shift: float, prefix: str) -> Operator:
    mat = pencil.assembled(shift, pencil.unknowns.block_size)
    set_near_null_space(mat, pencil.unknowns)
    return matrix_solver(mat, prefix, MULTIGRID)


def _presb(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """Two real solves with H = A + B for the complex matrix A + i B, where A = J + Re(s) M and B = Im(s) M.

    They invert [[A, -B], [B, A + 2 B]] in place of [[A, -B], [B, A]]. For symmetric positive A and B, that leaves
    eigenvalues in [1/2, 1]. This is PRESB; see Axelsson, Neytcheva and Ahmad, Numer. Algorithms (2014).
    """
    sign = np.sign(shift.imag)
    frequency = abs(shift.imag)
    solve = _multigrid(pencil, shift.real + frequency, prefix)
    mass = pencil.mass

    def precondition(b: Array) -> Array:
        total = solve(b.real + sign * b.imag)
        imaginary = solve(sign * b.imag - frequency * (mass @ total))
        return total - imaginary + 1j * sign * imaginary

    return precondition
