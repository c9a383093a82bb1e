"""Newton's method by SNES on a system and one more linear equation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.continuation.preconditioning import PreconditionerPolicy
from parhopf.errors import ConvergenceError
from parhopf.linear.bordered import BorderedSystem
from parhopf.linear.krylov import LinearSolveError
from parhopf.linear.options import default_options
from parhopf.parallel import summed

if TYPE_CHECKING:
    from parhopf.continuation.equations import Equations

T = TypeVar("T")
Reason = PETSc.SNES.ConvergedReason

LOOSEST, TIGHTEST = 3e-3, 1e-5  # by how much a linear solve reduces the error
SMALL_UPDATE, FAST_RATE = 1e-2, 0.03  # the Jacobian is kept while updates are this small, and shrink this fast
LARGE_UPDATE = 0.1  # from a far guess, the preconditioner is rebuilt after any that is larger
ROUNDING_FLOOR = 1e-6  # updates this small are accepted once rounding stops them from shrinking
# SNES never rebuilds the preconditioner: the policy does.
NEWTON = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_lag_preconditioner": -2}


@dataclass
class Effort:
    """Iterations so far."""

    newton: int = 0
    krylov: int = 0


class Corrector:
    """Solves a system on a hyperplane, and finds its tangents."""

    def __init__(self, system: Equations) -> None:
        self._system = system
        self.effort = Effort()
        self._policy = PreconditionerPolicy(system.preconditioners)
        self._snes = snes = PETSc.SNES().create(system.shape.comm)
        snes.setOptionsPrefix(system.prefix)
        self._bordered = BorderedSystem(system.shape, system.scales / system.field_scale, snes.ksp)
        self._solution = self._bordered.vector()
        snes.setFunction(self._residual, self._bordered.vector())
        snes.setJacobian(self._jacobian, self._bordered.nest)
        snes.setConvergenceTest(self._converged)
        snes.ksp.setConvergenceHistory(reset=True)
        with default_options(system.prefix, NEWTON):
            snes.setFromOptions()
        self._gain: float | None = None  # the residual that errors of size 1 would leave
        self._entries = summed(system.shape.comm, system.shape.size)

    def correct(self, guess: Array, normal: Array, sharpness: float = 1.0) -> Array:
        """The solution x near `guess` with normal . (x - guess) = 0.

        `sharpness` is the sine of the angle at which the branch meets that plane; errors grow by its inverse.
        """
        return self._agreed(lambda: self._newton(guess, normal, far=False, sharpness=sharpness))

    def converge(self, guess: Array, normal: Array) -> Array:
        """Like `correct`, for a guess that may be far off."""
        try:
            return self._agreed(lambda: self._newton(guess, normal, far=True))
        except ConvergenceError:
            search = self._snes.getLineSearch()
            usual = search.getType()
            search.setType("bt")
            try:
                return self._agreed(lambda: self._newton(guess, normal, far=True))
            finally:
                search.setType(usual)

    def tangent(self, x: Array, guess: Array, rtol: float | None = None) -> Array:
        """The unit tangent at a solution, on the side of `guess`."""

        def solve() -> Array:
            normal = self._system.weigh(guess)
            self._linearise(x, normal, rebuild=False)
            rhs = self._system.shape.unit() * self._system.shape.dot(normal, guess)
            tangent = self._bordered.solve(rhs, rtol or self._system.tangent_tolerance, guess)
            self._record_solve()
            return tangent / self._system.length(tangent)

        return self._agreed(solve)

    def _agreed(self, attempt: Callable[[], T]) -> T:
        """Run an attempt, with other preconditioners if need be; all ranks get the same outcome."""
        result, failure, attempts = None, None, 0
        while result is None and failure is None:
            attempts += 1
            try:
                result = attempt()
            except LinearSolveError as error:
                ours = error.prefix == self._system.prefix  # and not a solve inside the system's equations
                failure = None if ours and self._policy.has_remedy(attempts) else str(error)
            except ConvergenceError as error:
                failure = str(error)
        result, failure = self._system.agreed((result, failure))
        if result is None:
            raise ConvergenceError(failure)
        return result

    def _newton(self, guess: Array, normal: Array, far: bool, sharpness: float = 1.0) -> Array:
        self._guess, self._normal, self._far, self._sharpness = guess, normal, far, sharpness
        self._updates: list[float] = []
        self._residuals: list[float] = []
        self._defects: list[float] = []  # residuals of the block's equations alone
        self._distrust = False
        self._bordered.put_unknowns(guess, self._solution)
        self._snes.setTolerances(max_it=50 if far else 12)
        self._failure: Exception | None = None
        self._snes.solve(None, self._solution)
        if self._failure is not None:
            raise self._failure
        reason = self._snes.getConvergedReason()
        if reason == Reason.DIVERGED_LINEAR_SOLVE:
            raise LinearSolveError(self._snes.ksp)
        if reason > 0 or (reason == Reason.DIVERGED_LINE_SEARCH and self._update_size() <= ROUNDING_FLOOR):
            return self._bordered.unknowns(self._solution)
        if reason == Reason.DIVERGED_FUNCTION_NANORINF:
            raise ConvergenceError("the residual is NaN or infinite")
        raise ConvergenceError(
            f"Newton's method did not converge: after {len(self._updates)} iterations "
            f"the residual is {self._snes.getFunctionNorm():.2e}"
        )

    def _residual(self, _: PETSc.SNES, vec: PETSc.Vec, out: PETSc.Vec) -> None:
        x = self._bordered.unknowns(vec)
        with np.errstate(over="ignore", invalid="ignore"):  # SNES reports a residual that is not finite
            offset = self._system.shape.dot(self._normal, x - self._guess)
            try:
                values = self._system.residual(x)
                self._defects.append(self._block_norm(values))
                self._bordered.put_equations(np.append(values, offset), out)
            except Exception as error:  # passing through SNES would leave its vectors locked
                self._failure = error
                out.set(np.nan)

    def _jacobian(self, snes: PETSc.SNES, *_: object) -> None:
        """The matrix is up to date: `_converged` sees to that, since it alone can report a failure."""
        small = (
            0.3
            * self._sharpness
            * self._system.controls.tolerance
            * self._system.field_scale
            * math.sqrt(self._entries)
        )
        if self._distrust:
            snes.ksp.setTolerances(rtol=1e-11, atol=0.0)
            return
        # Solving beyond the error of the linearisation, about the distance from where it was made, would be wasted.
        forcing = (0.03 * self._updates[-1] if self._is_fresh else 0.3 * self._updates[0]) if self._updates else LOOSEST
        snes.ksp.setTolerances(rtol=TIGHTEST if self._far else min(max(forcing, TIGHTEST), LOOSEST), atol=small)

    def _wants_jacobian(self) -> bool:
        updates = self._updates
        if self._far or not updates:
            return True
        return updates[-1] > SMALL_UPDATE or (len(updates) > 1 and updates[-1] > FAST_RATE * updates[-2])

    def _linearise(self, x: Array, normal: Array, rebuild: bool) -> None:
        self._bordered.release()
        jacobian = self._system.linearise(x)
        if self._gain is None:
            rough = np.random.default_rng(0).standard_normal(self._system.shape.size)
            self._gain = self._block_norm(jacobian.block(rough))
        precondition = self._policy.current(rebuild)
        self._bordered.set_matrix(jacobian.block, precondition, jacobian.columns, np.vstack([jacobian.rows, normal]))
        self._bordered.set_up()

    def _record_solve(self) -> None:
        ksp = self._snes.ksp
        history, iterations = ksp.getConvergenceHistory(), ksp.getIterationNumber()
        self.effort.krylov += iterations
        if iterations and len(history):
            self._policy.record(iterations, math.log10(history[0] / max(history[-1], 1e-16 * history[0])))

    def _block_norm(self, values: Array) -> float:
        block = values[: self._system.shape.size]
        return math.sqrt(summed(self._system.shape.comm, block @ block))

    def _residual_is_small(self) -> bool:
        allowed = 10 * self._system.controls.tolerance * self._system.field_scale * (self._gain or 0.0)
        return self._defects[-1] <= max(allowed, 1e-6 * self._defects[0])

    def _update_size(self) -> float:
        update = self._bordered.unknowns(self._snes.getSolutionUpdate())
        return self._system.length(update) / self._system.controls.span

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        verdict = self._verdict(snes, iteration, norms[2])
        if verdict == Reason.CONVERGED_SNORM_RELATIVE and not self._residual_is_small():
            # A nearly singular preconditioner can make GMRES stop early, and so the updates small.
            self._distrust = True
            verdict = Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else Reason.ITERATING
        self._is_fresh = verdict == Reason.ITERATING and self._wants_jacobian()
        if self._is_fresh:
            leaps = self._far and (not self._updates or self._updates[-1] > LARGE_UPDATE)
            try:
                self._linearise(self._bordered.unknowns(self._solution), self._normal, rebuild=leaps)
            except Exception as error:
                self._failure = error
                return Reason.DIVERGED_JACOBIAN_DOMAIN
        return verdict

    def _verdict(self, snes: PETSc.SNES, iteration: int, residual: float) -> int:
        """Judge by the updates, which mean the same on every mesh and for every scaling of the equations."""
        updates, residuals = self._updates, self._residuals
        residuals.append(residual)
        if iteration == 0:
            return Reason.ITERATING if residual else Reason.CONVERGED_FNORM_ABS
        self.effort.newton += 1
        self._record_solve()
        updates.append(self._update_size())
        size, tolerance = updates[-1], self._system.controls.tolerance
        if size <= tolerance:
            return Reason.CONVERGED_SNORM_RELATIVE
        if iteration > 1:
            rate, progress = max(size / updates[-2], snes.ksp.rtol), residuals[-1] < 0.5 * residuals[-2]
            if progress and rate < 0.5 and size * rate <= tolerance:
                return Reason.CONVERGED_SNORM_RELATIVE
            if not progress and rate > 0.5 and size <= ROUNDING_FLOOR:
                return Reason.CONVERGED_SNORM_RELATIVE
            if rate > 1 and iteration > 2 and not self._far:
                return Reason.DIVERGED_DTOL
        return Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else Reason.ITERATING
