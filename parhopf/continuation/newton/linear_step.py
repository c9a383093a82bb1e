"""The linear algebra of Newton's method: F'(x) with one more row, and its preconditioner."""

from __future__ import annotations

import math
from dataclasses import dataclass

from petsc4py import PETSc

from parhopf.capacity import weak_callback
from parhopf.continuation.newton.defining import DefiningSystem, Linearisation
from parhopf.continuation.newton.preconditioning import Candidate, PreconditionerPolicy
from parhopf.linear.bordered import BorderedSolver
from parhopf.linear.solvers.krylov import UserPreconditioner
from parhopf.linear.vectors import BlockVector


@dataclass
class Effort:
    """Iterations so far."""

    newton: int = 0
    krylov: int = 0


class LinearStep:
    """Fills a KSP with the bordered matrices of a defining system, and keeps count of its work."""

    def __init__(self, system: DefiningSystem, ksp: PETSc.KSP, effort: Effort) -> None:
        self._system = system
        self._effort = effort
        base = system.base
        self.solver = BorderedSolver(base.layout, base.metric.scales / base.metric.field_scale, ksp)
        ksp.setConvergenceHistory(reset=True)
        ksp.addConvergenceTest(weak_callback(self._end_lost_trial))

        split_prefix = system.prefix + "fieldsplit_slices_"
        if PETSc.Options(split_prefix).hasName("pc_type"):
            given = UserPreconditioner(split_prefix)
            candidate = Candidate("assembled", lambda block, _: base.assembled_preconditioner(block, given))
            self.policy = PreconditionerPolicy(lambda _: [candidate], split_prefix)
            self.solver.describe_preconditioner(given.view)
        else:
            self.policy = PreconditionerPolicy(base.preconditioners, system.prefix + "inner_")
            self.solver.describe_preconditioner(self.policy.view)

    def linearise(self, x: BlockVector, last_row: BlockVector, rebuild: bool) -> Linearisation:
        """With `rebuild`, the preconditioner is renewed even if it has served well."""
        self.solver.release()
        jacobian = self._system.linearise(x)
        precondition = self.policy.for_block(jacobian.block, rebuild)
        self.solver.set_matrix(jacobian.block, precondition, jacobian.border.with_rows(last_row))
        return jacobian

    def record_solve(self, rates_preconditioner: bool = True) -> None:
        ksp = self.solver.ksp
        iterations = ksp.getIterationNumber()
        self._effort.krylov += iterations
        if rates_preconditioner and iterations:
            self.policy.record(iterations, _digits_gained(ksp))

    def record_newton_step(self) -> None:
        self._effort.newton += 1
        self.record_solve()

    def _end_lost_trial(self, ksp: PETSc.KSP, iterations: int, _: float) -> int:
        if self.policy.is_on_trial and self.policy.abandons(iterations, _digits_gained(ksp)):
            return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return PETSc.KSP.ConvergedReason.ITERATING


def _digits_gained(ksp: PETSc.KSP) -> float:
    history = ksp.getConvergenceHistory()
    if not (len(history) and 0 < history[0] < math.inf):
        return 0.0
    return math.log10(history[0] / max(history[-1], 1e-16 * history[0]))
