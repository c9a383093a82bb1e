"""One SNES solve of F(x) = 0 and normal · (x - guess) = 0.

No exception may pass through SNES, which would leave its vectors locked. The callbacks keep it for later.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from parhopf.capacity import weak_callback
from parhopf.continuation.newton.convergence import EXACT, ROUNDING_FLOOR, NewtonHistory
from parhopf.continuation.newton.defect import Terms
from parhopf.continuation.newton.defining import DefiningSystem
from parhopf.continuation.newton.linear_step import LinearStep
from parhopf.errors import ConvergenceError
from parhopf.linear.solvers.krylov import LinearSolveError, aim_gmres
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import abort_if_alone

SNESReason = PETSc.SNES.ConvergedReason
StepFactor = Callable[[BlockVector, BlockVector], float]  # from an iterate and its step
# Iterations, unless the user sets snes_max_it.
MOST_ITERATIONS = 12
MOST_FAR_ITERATIONS = 50
SMALL_SYSTEM = 2000  # unknowns up to which digits are cheap


class NewtonIteration:
    """The callbacks of SNES, and their history.

    Parameters
    ----------
    sharpness
        The sine of the angle at which the branch meets the hyperplane; errors grow by its inverse.
    """

    def __init__(
        self,
        system: DefiningSystem,
        linear: LinearStep,
        guess: BlockVector,
        normal: BlockVector,
        tolerance: float,
        is_far: bool,
        sharpness: float,
    ) -> None:
        self._system = system
        self._base = base = system.base
        self._linear = linear
        self._solver = linear.solver
        self._guess = guess
        self._normal = normal
        if base.layout.size <= SMALL_SYSTEM:
            # The error that is left after the last update is only an estimate, so keep a margin.
            self._history = NewtonHistory(tolerance, 0.03 * tolerance, is_far)
            self._negligible = 0.0
        else:
            self._history = NewtonHistory(tolerance, tolerance, is_far)
            self._negligible = 0.3 * sharpness * tolerance * base.metric.field_scale * math.sqrt(base.layout.size)
        self._residuals: deque[BlockVector] = deque(maxlen=2)  # F at the last two iterates
        self._latest: BlockVector | None = None  # F wherever it was last evaluated
        self._terms: Terms | None = None
        self._failure: Exception | None = None
        self._is_guess_exact = False
        self._step_factor: StepFactor | None = None
        self._doubted: BlockVector | None = None  # the first iterate whose updates were small, but proved nothing

    def solution(self, snes: PETSc.SNES, step_factor: StepFactor | None) -> BlockVector:
        history = self._history
        x = self._guess.copy()
        nest = self._solver.unknowns_nest(x)
        snes.setFunction(weak_callback(self._residual), snes.getFunction()[0])
        snes.setJacobian(weak_callback(self._jacobian), self._solver.nest)
        snes.setConvergenceTest(weak_callback(self._convergence_test))
        self._step_factor = step_factor
        snes.setLineSearchPreCheck(step_factor and weak_callback(self._scale_step))
        usual = MOST_FAR_ITERATIONS if history.is_far else MOST_ITERATIONS
        snes.setTolerances(max_it=PETSc.Options(snes.prefix).getInt("snes_max_it", usual))
        with self._solver.failure.raised_after():
            snes.solve(None, nest)

        if self._failure is not None:
            raise self._failure
        reason = snes.getConvergedReason()
        if reason == SNESReason.DIVERGED_LINEAR_SOLVE and not self._is_guess_exact:
            raise LinearSolveError(snes.ksp)
        has_strayed = not history.is_far and max(history.updates, default=0.0) > 1
        if has_strayed or reason == SNESReason.DIVERGED_FUNCTION_NANORINF:
            self._linear.policy.discard()
        if reason == SNESReason.DIVERGED_FUNCTION_NANORINF:
            raise ConvergenceError("the residual is NaN or infinite")

        x = BlockVector(x.fields, self._solver.unknowns(nest).border)
        if not self._is_guess_exact and self._is_solution(snes, x):
            return x
        if history.defects and history.defects[0] <= 10 * EXACT:
            return self._guess.copy()
        if self._doubted is not None and history.wanders_at_rounding():
            return self._doubted
        raise ConvergenceError(
            f"Newton's method did not converge: after {len(history.updates)} iterations "
            f"the residual is {min(history.defects[-1:], default=math.inf):.2e} of the equation's terms"
        )

    def _residual(self, _: PETSc.SNES, nest: PETSc.Vec, result: PETSc.Vec) -> None:
        x = self._solver.unknowns(nest)
        offset = self._base.layout.dot(self._normal, x - self._guess)
        try:
            self._latest = self._system.residual(x)
            self._base.layout.assign(result, self._latest.appended([offset]))
        except Exception as error:
            abort_if_alone(error)
            self._failure = error
            result.set(np.nan)

    def _jacobian(self, snes: PETSc.SNES, nest: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Linearise, unless the last Jacobian still serves, and set the tolerances of the linear solve."""
        history = self._history
        is_relinearised = history.wants_jacobian()
        try:
            if is_relinearised:
                self._linearise(self._solver.unknowns(nest))
        except Exception as error:
            abort_if_alone(error)
            self._failure = error
            self._solver.set_identity()
        if self._failure is not None or self._is_guess_exact:
            # This callback cannot stop SNES, but it can make the step nothing.
            snes.ksp.setTolerances(atol=np.finfo(float).max)
        elif history.distrust:
            aim_gmres(snes.ksp, history.forcing_term(is_relinearised))
        else:
            aim_gmres(snes.ksp, history.forcing_term(is_relinearised), self._negligible)

    def _linearise(self, x: BlockVector) -> None:
        history = self._history
        jacobian = self._linear.linearise(x, self._normal, rebuild=history.has_leapt())
        if self._terms is None or history.is_far:
            self._terms = Terms(self._base, x, jacobian)
        if not history.defects:
            assert self._latest is not None
            history.defects.append(self._terms.defect(self._latest))
            # At a branch point, a Newton step from an exact guess would only magnify its rounding errors.
            self._is_guess_exact = history.defects[0] <= EXACT

    def _scale_step(self, nest: PETSc.Vec, update: PETSc.Vec) -> bool:
        """SNES subtracts its update."""
        assert self._step_factor is not None
        try:
            update.scale(self._step_factor(self._solver.unknowns(nest), -self._solver.unknowns(update)))
        except Exception as error:
            abort_if_alone(error)
            self._failure = error
        return True

    def _convergence_test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if self._is_guess_exact:
            return SNESReason.CONVERGED_FNORM_RELATIVE
        try:
            if self._failure is None:
                return self._judged(snes, iteration, norms[2])
        except Exception as error:
            abort_if_alone(error)
            self._failure = error
        return SNESReason.DIVERGED_JACOBIAN_DOMAIN

    def _judged(self, snes: PETSc.SNES, iteration: int, residual_norm: float) -> int:
        history = self._history
        assert self._latest is not None
        self._residuals.append(self._latest)
        history.residuals.append(residual_norm)
        if iteration == 0:
            return SNESReason.ITERATING if residual_norm else SNESReason.CONVERGED_FNORM_ABS
        if self._terms is None:
            raise ConvergenceError(f"-{snes.prefix}snes_type {snes.getType()} has not asked for a Jacobian")

        self._linear.record_newton_step()
        history.defects.append(self._terms.defect(self._latest))
        history.updates.append(self._update_size(snes))
        outcome = history.outcome(snes.ksp.rtol)
        if outcome == "diverged":
            return SNESReason.DIVERGED_DTOL
        if outcome == "converged":
            if history.residual_confirms(partial(self._update_is_exact, snes, self._residuals[0])):
                return SNESReason.CONVERGED_SNORM_RELATIVE
            if not history.distrust and history.is_residual_small():
                self._doubted = self._solver.unknowns(snes.getSolution()).copy()
            history.distrust += 1
        if iteration >= snes.max_it:
            return SNESReason.DIVERGED_MAX_IT
        return SNESReason.ITERATING

    def _is_solution(self, snes: PETSc.SNES, x: BlockVector) -> bool:
        """Other reasons than those of the convergence test come from a line search, or from the user's solver."""
        history = self._history
        reason = snes.getConvergedReason()
        if reason == SNESReason.CONVERGED_SNORM_RELATIVE or history.residuals[-1:] == [0.0]:
            return True
        if self._terms is None or not (reason > 0 or reason == SNESReason.DIVERGED_LINE_SEARCH):
            return False
        defect = self._terms.defect(self._system.residual(x))
        history.defects.append(defect)
        if defect > 100 * EXACT or self._update_size(snes) > ROUNDING_FLOOR:
            return False
        if defect <= 10 * EXACT:
            return True
        return bool(self._residuals) and self._update_is_exact(snes, self._residuals[-1])

    def _update_is_exact(self, snes: PETSc.SNES, rhs: BlockVector) -> bool:
        """Does the last update solve Newton's equation? If the residual has not fallen, rounding is then the cause."""
        assert self._terms is not None
        missed = self._solver.product(_update(snes)).fields - rhs.fields
        return self._terms.defect(BlockVector(missed, np.zeros_like(rhs.border))) <= 0.1 * self._history.defects[-2]

    def _update_size(self, snes: PETSc.SNES) -> float:
        metric = self._base.metric
        size = metric.span
        if self._history.is_far:
            # The scales may be those of a guess that was far too small.
            x = self._solver.unknowns(snes.getSolution())
            fields = BlockVector(x.fields, np.zeros_like(x.border))
            size = max(size, metric.length(fields) * min(metric.field_scale, 1.0))
        return metric.length(self._solver.unknowns(_update(snes))) / size


def _update(snes: PETSc.SNES) -> PETSc.Vec:
    update = snes.getSolutionUpdate()
    if not update:
        raise ConvergenceError(f"-{snes.prefix}snes_type {snes.getType()} does not show its updates")
    return update
