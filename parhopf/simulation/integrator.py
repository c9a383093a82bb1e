"""d/dt m(u) = -G(u) by PETSc's TS, one adaptive step at a time."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.capacity import free_petsc_objects, weak_callback
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Action, set_python_preconditioner
from parhopf.linear.options import default_options
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.sizing import scaled_near
from parhopf.progress import doing
from parhopf.simulation.systems import PREFIX, ConservativeSystem, PlainSystem

# A Rosenbrock-W method: L-stable, of order 3 also with a singular mass, and one factorisation a step.
# See Rang and Angermann, BIT 45 (2005).
ROSENBROCK = {
    "ts_type": "rosw",
    "snes_type": "ksponly",
    "ts_rosw_type": "ra34pw2",
    "ksp_type": "preonly",
    "ts_max_step_rejections": 100,
}
LEAST_SIZE = 1e-4  # of a component that has not moved yet, relative to the size that the equation suggests
LEAST_ERROR = 1e-12  # that is asked of a step, relative to the largest size that a component has had
INNER_SHARES = (0.3, 0.7)  # of a step, where its interpolant is checked
INNER_SLACK = 30.0  # times the error of a step's end is allowed there, since it is of lower order and is not carried on


class Integrator:
    """Each time group integrates for itself. States are given and returned in the user's units."""

    def __init__(
        self, problem: DiscreteProblem, u: Array, p: Values, span: float, tolerance: float, clock: float
    ) -> None:
        """`span` is about how long the run will be; `tolerance` bounds the relative error of a step.

        A forcing sees `clock` at the start.
        """
        self._tolerance = tolerance
        self._equation = equation = scaled_near(problem, u, p)
        kind = PlainSystem if equation.definition.has_plain_inertia else ConservativeSystem
        self._system = system = kind(equation, p, clock)
        u = equation.with_boundary_values(equation.from_user(u), system.instant(0.0))
        if equation.pencil(u, system.instant(0.0)).runs_backward:
            raise InputError("This equation has backward diffusion, so it cannot be integrated forward in time.")

        start = system.start(u)
        self._action = Action(start.shape)
        self._inverse = Action(start.shape)
        mat = self._action.as_matrix(equation.comm)
        self._solution = mat.createVecRight()
        self._work = mat.createVecRight()
        self._allowed = mat.createVecRight()
        self._solution.array_w[:] = start
        self._ts = ts = PETSc.TS().create(equation.comm)
        ts.setOptionsPrefix(PREFIX)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(weak_callback(self._residual), mat.createVecLeft())
        ts.setIJacobian(weak_callback(self._jacobian), mat)
        ts.setSolution(self._solution)
        ts.setTimeStep(1e-6 * span)
        # PETSc wants a limit; the callers stop long before.
        ts.setMaxTime(1e6 * span)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        # A solution at rest must not step over a forcing. PETSc's own limits would depend on the unit of time.
        longest = 1e6 * span
        self._shortest = 1e-13 * span  # a defect that remains on such a step is a jump
        if forcing := equation.definition.forcing_period:
            longest = p[forcing] / 16
            self._shortest += 1e-9 * p[forcing]
        ts.setStepLimits(0.0, longest)
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(-1)
        with default_options(PREFIX, ROSENBROCK):
            ts.setFromOptions()
        set_python_preconditioner(ts.getSNES().getKSP().pc, self._inverse)
        # TSSolve would serve this option, and call the monitors; but the steps are taken one by one.
        ts.viewFromOptions("-ts_view")
        self._sizes = np.full(equation.unknowns.component_count, LEAST_SIZE)

    @property
    def time(self) -> float:
        return self._ts.getTime()

    @property
    def state(self) -> Array:
        return self._equation.to_user(self._system.field(self._solution.array_r))

    @property
    def sizes(self) -> Array:
        """The largest root mean square that each component has had."""
        return self._sizes * self._equation.scales.sizes

    def step(self) -> None:
        try:
            with doing(f"t = {self.time:.6g}"):
                self._step()
        except ConvergenceError as error:
            raise ConvergenceError(
                f"Time integration breaks down at t = {self.time:.9g}: {error}. "
                "The solution may blow up there, or leave the range in which the residual is defined."
            ) from None

    @numerical_failures()
    def _step(self) -> None:
        equation = self._equation
        ts = self._ts
        unknowns = equation.unknowns
        norms = equation.component_norms(self._system.field(self._solution.array_r))
        self._sizes = np.maximum(self._sizes, norms)
        # A component that has decayed may grow again, and bring its relative error back with it.
        floors = self._tolerance * np.where(self._sizes > LEAST_SIZE, norms, LEAST_SIZE)
        floors = np.maximum(floors, min(self._tolerance, LEAST_ERROR) * self._sizes)
        self._allowed.array_w[:] = self._system.allowed_errors(self._solution.array_r, floors, self._tolerance)
        ts.setTolerances(atol=self._allowed, rtol=self._system.relative_share * self._tolerance)
        self._step_within_defect()
        if ts.getConvergedReason() < 0 or ts.getTimeStep() < 1e-14 * self.time:
            raise ConvergenceError("no step is short enough")
        if not np.isfinite(self._solution.norm()):
            raise ConvergenceError("the solution is not finite")
        errors = 100 * self._tolerance * self._sizes[unknowns.components]
        if equation.leaves_domain(self._system.field(self._solution.array_r), self._system.instant(self.time), errors):
            raise ConvergenceError("a fractional power has a negative base")
        ts.monitor(ts.getStepNumber(), self.time, self._solution)
        free_petsc_objects(equation.comm)

    def _step_within_defect(self) -> None:
        """The defect goes as the cube of the step, except across a jump of the forcing."""
        ts = self._ts
        start = self.time
        while True:
            ts.step()
            if ts.getConvergedReason() < 0:
                return
            taken = self.time - start
            defect = self._defect_since(start)
            fitting = taken * max(0.1, 0.9 * np.nan_to_num(defect + 1e-30, nan=np.inf) ** (-1 / 3))
            if defect <= 1:
                ts.setTimeStep(min(fitting, ts.getTimeStep()))
                return
            if taken <= self._shortest:
                self._solution.array_w[:] = self._system.mended(
                    self._solution.array_r, self.time, self._allowed.array_r
                )
                return
            ts.rollBack()
            ts.setTimeStep(fitting)

    def _defect_since(self, start: float) -> float:
        """A long step can pass over a latent heat and end right, so the states inside it count too."""
        system = self._system
        allowed = self._allowed.array_r
        defects = [system.defect(self._solution.array_r, self.time, allowed)]
        if self._equation.definition.mass_varies:
            for share in INNER_SHARES:
                time = start + share * (self.time - start)
                self._ts.interpolate(time, self._work)
                defects.append(system.defect(self._work.array_r, time, allowed) / INNER_SLACK)
        return float(np.max(defects))

    def state_at(self, time: float) -> Array:
        """Step on as far as needed. Times must not decrease."""
        while self.time < time:
            self.step()
        if time == self.time:
            return self.state
        self._ts.interpolate(time, self._work)
        return self._equation.to_user(self._system.interpolated(self._work.array_r, time))

    def _residual(self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = self._system.residual(time, x.array_r, rate.array_r)

    def _jacobian(self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *__: PETSc.Mat) -> None:
        self._action.operator, self._inverse.operator = self._system.linearised(time, x.array_r, shift)
