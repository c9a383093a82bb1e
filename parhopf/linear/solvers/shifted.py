"""Solvers for (J + s M) x = b. They take real fields if the shift s is real, and complex ones if not."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.choices import SPATIAL_PREFIX, Choice, cycles_alone, has_users_preconditioner, report
from parhopf.linear.kernels.cycles import single_cycle
from parhopf.linear.kernels.multigrid import DIVERGENCE
from parhopf.linear.matrix import Operator
from parhopf.linear.nonlocal_matrix import NonlocalMatrix
from parhopf.linear.options import is_overridden, options_under
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import (
    converges_within,
    euclidean_norm,
    krylov_inverse,
    matrix_solver,
    users_defaults,
)
from parhopf.linear.splitting.numbers import Elimination
from parhopf.linear.splitting.parts import parts_as_dm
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
    """A fixed linear approximation of the inverse for one shift."""
    if has_users_preconditioner() and not is_overridden(prefix):
        prefix = SPATIAL_PREFIX
    # The parts of a mixed space are known only in a real matrix.
    is_split = options_under(prefix).get("pc_type") == "fieldsplit"
    if pencil.is_factored(exact=False) and not is_split:
        return pencil.factored(shift, prefix)
    if pencil.unknowns.has_numbers:
        return _round_field(pencil, shift, prefix)
    if pencil.unknowns.size.has_algebraic_fields and not is_overridden(prefix):
        grids = pencil.grids(prefix)
        return (grids and single_cycle(grids, shift)) or pencil.factored(shift, prefix)
    if shift.imag:
        return _presb(pencil, shift, prefix)
    return _real_preconditioner(pencil, shift.real, prefix)


def _round_field(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    assert isinstance(pencil.jacobian, NonlocalMatrix) and isinstance(pencil.mass, NonlocalMatrix)
    solve = petsc_preconditioner(pencil.field, shift, prefix)
    shifts = np.array([shift if shift.imag else shift.real])
    elimination = Elimination(pencil.jacobian, pencil.mass, shifts, lambda b: solve(b[:, 0])[:, None])
    return lambda b: elimination(b[:, None])[:, 0]


def _lone_cycle(pencil: Pencil, shift: complex, prefix: str) -> Operator | None:
    """The same by the shared multigrid, where that serves and no options ask for a solver of PETSc's."""
    if is_overridden(prefix) or not cycles_alone(pencil.unknowns.size, lambda: pencil.suits_cycle):
        return None
    grids = pencil.grids(prefix)
    if grids is None:
        return None
    cycle = single_cycle(grids, shift)
    if cycle is None or not pencil.is_factored(exact=True):
        return cycle
    if converges_within(
        TRIAL_ITERATIONS, pencil.shifted(shift), cycle, _any_field(pencil, shift), pencil.unknowns.comm
    ):
        return cycle
    report("inner_solver", Choice("direct", "multigrid is slow for a nearly singular matrix"), "for exact solves")
    return None


def _any_field(pencil: Pencil, shift: complex) -> Array:
    return pencil.unknowns.random(0).astype(complex if shift.imag else float)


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
    precondition = cycle or _without_cycle(pencil, shift, prefix)
    like = _any_field(pencil, shift)
    return krylov_inverse(pencil.shifted(shift), precondition, like, pencil.unknowns.comm, prefix + "outer_")


def set_near_null_space(mat: PETSc.Mat, unknowns: Unknowns) -> None:
    """Tell GAMG that its coarse grids must hold a constant in each component."""
    constants = [mat.createVecRight() for _ in range(unknowns.component_count)]
    for component, constant in enumerate(constants):
        constant.array_w[:] = unknowns.components == component
        constant.normalize()
    mat.setNearNullSpace(PETSc.NullSpace().create(vectors=constants, comm=unknowns.comm))


def _real_preconditioner(pencil: Pencil, shift: float, prefix: str) -> Operator:
    if options_under(prefix).get("pc_type", "gamg") == "gamg":
        return _multigrid(pencil, shift, prefix)
    unknowns = pencil.unknowns
    mat = pencil.assembled(shift, unknowns.block_size)
    return matrix_solver(mat, prefix, users_defaults(prefix), parts_as_dm(unknowns))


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
    solve = _real_preconditioner(pencil, shift.real + frequency, prefix)
    mass = pencil.mass

    def precondition(b: Array) -> Array:
        total = solve(b.real + sign * b.imag)
        imaginary = solve(sign * b.imag - frequency * (mass @ total))
        return total - imaginary + 1j * sign * imaginary

    return precondition
