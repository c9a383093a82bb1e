"""Solutions of a defining system on a hyperplane, and their tangents."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from petsc4py import PETSc

from parhopf.continuation.newton.defining import DefiningSystem
from parhopf.continuation.newton.iteration import NewtonIteration, StepFactor
from parhopf.continuation.newton.linear_step import Effort, LinearStep
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.options import default_options
from parhopf.linear.solvers.krylov import LinearSolveError
from parhopf.linear.vectors import BlockVector
from parhopf.parallel import summed
from parhopf.progress import doing

T = TypeVar("T")
TANGENT_ERROR = 30  # that is allowed, relative to the residual that was asked for
TIGHT_TANGENT = 2e-8  # a tangent's residual that needs no estimate of the error
# SNES never rebuilds the preconditioner: the policy does.
NEWTON = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_lag_preconditioner": -2}


class _Solvers:
    """The SNES and what fills its KSP. They hold a Krylov basis and a preconditioner."""

    def __init__(self, system: DefiningSystem, effort: Effort) -> None:
        layout = system.base.layout
        self.snes = snes = PETSc.SNES().create(layout.comm)
        snes.setOptionsPrefix(system.prefix)
        self.linear = LinearStep(system, snes.ksp, effort)
        snes.setFunction(None, self.linear.solver.equations_nest(layout.zeros()))
        with default_options(system.prefix, NEWTON):
            snes.setFromOptions()


class Corrector:
    """Newton's method by SNES, to a tolerance relative to the size of the solution."""

    def __init__(self, system: DefiningSystem, tolerance: float, effort: Effort | None = None) -> None:
        """Iterations are added to `effort`, which the correctors of one branch share."""
        self.effort = effort or Effort()
        self._system = system
        self._tolerance = tolerance
        self._made: _Solvers | None = None

    def correct(self, guess: BlockVector, normal: BlockVector, sharpness: float = 1.0) -> BlockVector:
        """The solution x near `guess` with normal · (x - guess) = 0; see `NewtonIteration` for the sharpness."""
        return self._agreed(partial(self._newton, guess, normal, is_far=False, sharpness=sharpness))

    def converge(self, guess: BlockVector, normal: BlockVector) -> BlockVector:
        """The same for a guess that may be far off. If full steps fail, a line search follows."""
        try:
            return self._agreed(partial(self._newton, guess, normal, is_far=True))
        except ConvergenceError:
            if self._solvers.snes.getType() != PETSc.SNES.Type.NEWTONLS:
                raise
        search = self._solvers.snes.getLineSearch()
        usual = search.getType()
        search.setType("bt")
        try:
            return self._agreed(partial(self._newton, guess, normal, is_far=True))
        finally:
            search.setType(usual)

    def steered(self, guess: BlockVector, normal: BlockVector, step_factor: StepFactor) -> BlockVector:
        """The same with each of Newton's steps scaled by a factor, in place of a line search."""
        return self._agreed(partial(self._newton, guess, normal, is_far=True, step_factor=step_factor))

    def tangent(self, x: BlockVector, guess: BlockVector, rtol: float | None = None) -> BlockVector:
        """The unit tangent t at a solution, on the side of `guess`: F'(x) t = 0 and ⟨guess, t⟩ > 0."""
        return self._agreed(partial(self._tangent, x, guess, rtol or self._system.base.tangent_tolerance))

    def response(self, x: BlockVector, tangent: BlockVector, force: BlockVector, rtol: float) -> BlockVector:
        """The solution w of F'(x) w = force that is orthogonal to the tangent."""

        def attempt() -> BlockVector:
            linear = self._solvers.linear
            linear.linearise(x, self._as_equation(self._system.base.metric.weigh(tangent)), rebuild=False)
            return linear.solver.solve(force, rtol)

        return self._agreed(attempt)

    def release(self) -> None:
        """Give up the Krylov basis and the preconditioner; they are made again if need be."""
        if self._made is not None:
            self._made.linear.solver.release()
        self._made = None

    @property
    def _solvers(self) -> _Solvers:
        if self._made is None:
            self._made = _Solvers(self._system, self.effort)
        return self._made

    @doing("Newton's method")
    def _newton(
        self,
        guess: BlockVector,
        normal: BlockVector,
        is_far: bool,
        sharpness: float = 1.0,
        step_factor: StepFactor | None = None,
    ) -> BlockVector:
        solvers = self._solvers
        row = self._as_equation(normal)
        iteration = NewtonIteration(self._system, solvers.linear, guess, row, self._tolerance, is_far, sharpness)
        x = iteration.solution(solvers.snes, step_factor)
        if self._system.base.leaves_domain(x):
            raise ConvergenceError("the residual is NaN, since a fractional power has a negative base")
        return x

    @doing("the tangent")
    def _tangent(self, x: BlockVector, guess: BlockVector, rtol: float) -> BlockVector:
        layout = self._system.base.layout
        metric = self._system.base.metric
        linear = self._solvers.linear
        row = self._as_equation(metric.weigh(guess))
        linear.linearise(x, row, rebuild=False)
        rhs = layout.zeros().with_scalar(-1, layout.dot(row, guess))
        tangent = linear.solver.solve(rhs, rtol, guess)
        linear.record_solve()

        # Beside a bifurcation, a loose solve can leave a small residual with a large error. Then it goes on.
        allowed = TANGENT_ERROR * rtol
        while rtol > TIGHT_TANGENT:
            error = metric.length(linear.solver.error_estimate(rhs, tangent))
            if layout.agreed(not error > allowed * metric.length(tangent)):
                break
            rtol /= 100
            tangent = linear.solver.solve(rhs, rtol, tangent)
            linear.record_solve(rates_preconditioner=False)

        length = metric.length(tangent)
        if not 0 < length < math.inf:
            raise ConvergenceError("the branch has no tangent")
        return tangent / length

    def _agreed(self, attempt: Callable[[], T]) -> T:
        """Run an attempt, with other preconditioners if need be; all ranks get the same outcome."""
        result = failure = None
        attempts = 0
        while result is None and failure is None:
            attempts += 1
            try:
                with numerical_failures():
                    result = attempt()
            except LinearSolveError as error:
                # Another prefix is that of a solve inside the system's equations.
                is_ours = error.prefix == self._system.prefix
                if not (is_ours and self._solvers.linear.policy.has_remedy(attempts)):
                    failure = str(error)
            except ConvergenceError as error:
                failure = str(error)
                # A library's exception leaves the solver's vectors locked.
                if error.__cause__ is not None:
                    self.release()
        result, failure = self._system.base.layout.agreed((result, failure))
        if result is None:
            raise ConvergenceError(failure)
        return result

    def _as_equation(self, normal: BlockVector) -> BlockVector:
        """The same hyperplane, with a row that is of size 1 like the other equations."""
        base = self._system.base
        return normal / (summed(base.layout.comm, abs(normal.fields).sum()) + abs(normal.border) @ base.metric.scales)
