"""Solvers for (J + s M) x = b. They take real fields if the shift s is real, and complex ones if not."""

from __future__ import annotations

from functools import partial

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.choices import Choice, cycles_alone, report
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.multigrid import DIVERGENCE, shifted_multigrid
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
DAMPINGS = (0.0, 0.003, 0.03, 0.3, 3.0)  # added to the shift in turn until that cycle is stable, relative to the rate


def petsc_preconditioner(pencil: Pencil, shift: complex, prefix: str) -> Operator:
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
    cycle = shifted_multigrid(grids, np.array([shift], complex), grids.least_shift)
    if cycle is None:
        return None

    def precondition(b: Array) -> Array:
        real, imaginary = cycle(np.array([b.real, b.imag]))
        if shift.imag:
            return real + 1j * imaginary
        return real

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
    return _lone_cycle(pencil, shift, prefix) or _without_cycle(pencil, shift, prefix)


def _without_cycle(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    if pencil.is_factored(exact=True):
        return pencil.factored(shift, prefix)
    return petsc_preconditioner(pencil, shift, prefix)


def shifted_inverse(pencil: Pencil, shift: complex, prefix: str, often: bool = False) -> Operator:
    """The inverse, to twelve digits. If it is used `often`, an LU pays for longer."""
    is_plain = pencil.is_factored(exact=True) and not is_overridden(prefix)
    cycle = None
    if not (is_plain and often):
        cycle = _lone_cycle(pencil, shift, prefix)
    if is_plain and cycle is None:
        return pencil.factored(shift, prefix)
    return _krylov_inverse(pencil, shift, cycle or _without_cycle(pencil, shift, prefix), prefix + "outer_")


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


def set_near_null_space(mat: PETSc.Mat, unknowns: Unknowns) -> None:
    """Tell GAMG that its coarse grids must hold a constant in each component."""
    constants = [mat.createVecRight() for _ in range(unknowns.component_count)]
    for component, constant in enumerate(constants):
        constant.array_w[:] = unknowns.components == component
        constant.normalize()
    mat.setNearNullSpace(PETSc.NullSpace().create(vectors=constants, comm=unknowns.comm))


def _multigrid(pencil: Pencil, shift: float, prefix: str) -> Operator:
    """A cycle for this shift, or for a larger one if it would diverge.

    Where a reaction outweighs diffusion, incomplete factors can magnify an error exponentially along the mesh. GMRES
    would remove that one direction, and take the rest for solved. See Manteuffel, Math. Comp. 34 (1980), for the cure.
    """
    for damping in DAMPINGS:
        damped = shift + damping * pencil.rate
        mat = pencil.assembled(damped, pencil.unknowns.block_size)
        set_near_null_space(mat, pencil.unknowns)
        cycle = matrix_solver(mat, prefix, MULTIGRID)
        if not _diverges(cycle, pencil, damped):
            return cycle
    # The diagonal is a weak preconditioner, but with it GMRES either solves or says that it has not.
    report("inner_solver", Choice("jacobi", "multigrid diverges with any damping"), "in preconditioners")
    return matrix_solver(pencil.assembled(shift, pencil.unknowns.block_size), prefix, {"pc_type": "jacobi"})


def _diverges(cycle: Operator, pencil: Pencil, shift: float) -> bool:
    """Do two cycles blow up a random error?"""
    comm = pencil.unknowns.comm
    error = pencil.unknowns.random(0)
    start = euclidean_norm(comm, error)
    with np.errstate(all="ignore"):
        for _ in range(2):
            error = error - cycle(pencil.shifted(shift)(error))
        return not euclidean_norm(comm, error) <= DIVERGENCE * start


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
