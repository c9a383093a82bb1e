"""M u' = -G(u) by PETSc's TS, one adaptive step at a time."""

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
from parhopf.linear.shifted import shifted_inverse
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.sizing import scaled_near
from parhopf.progress import doing

PREFIX = "integrate_"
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


class Integrator:
    """Each time group integrates for itself. States are given and returned in the user's units."""

    def __init__(
        self, problem: DiscreteProblem, u: Array, p: Values, span: float, tolerance: float, clock: float
    ) -> None:
        """`span` is about how long the run will be; `tolerance` bounds the relative error of a step.

        A forcing sees `clock` at the start.
        """
        self._clock = clock
        self._p = p
        self._tolerance = tolerance
        self._equation = equation = scaled_near(problem, u, p)
        u = equation.with_boundary_values(equation.from_user(u), p)
        if equation.pencil(u, self._instant(0.0)).runs_backward:
            raise InputError("This equation has backward diffusion, so it cannot be integrated forward in time.")

        self._action = Action(u.shape)
        self._inverse = Action(u.shape)
        mat = self._action.as_matrix(equation.comm)
        self._solution = mat.createVecRight()
        self._work = mat.createVecRight()
        self._floor = mat.createVecRight()
        self._solution.array_w[:] = u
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
        if forcing := equation.definition.forcing_period:
            longest = p[forcing] / 16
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
        return self._equation.to_user(self._solution.array_r)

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
        norms = equation.component_norms(self._solution.array_r)
        self._sizes = np.maximum(self._sizes, norms)
        # A component that has decayed may grow again, and bring its relative error back with it.
        floors = self._tolerance * np.where(self._sizes > LEAST_SIZE, norms, LEAST_SIZE)
        floors = np.maximum(floors, min(self._tolerance, LEAST_ERROR) * self._sizes)
        # Constraints follow from the other unknowns, and may jump at the start, so they do not limit the step.
        self._floor.array_w[:] = np.where(unknowns.dynamic, floors[unknowns.components], 1e100)
        ts.setTolerances(atol=self._floor, rtol=self._tolerance)
        ts.step()
        if ts.getConvergedReason() < 0 or ts.getTimeStep() < 1e-14 * self.time:
            raise ConvergenceError("no step is short enough")
        if not np.isfinite(self._solution.norm()):
            raise ConvergenceError("the solution is not finite")
        errors = 100 * self._tolerance * self._sizes[unknowns.components]
        if equation.leaves_domain(self._solution.array_r, self._instant(self.time), errors):
            raise ConvergenceError("a fractional power has a negative base")
        ts.monitor(ts.getStepNumber(), self.time, self._solution)
        free_petsc_objects(equation.comm)

    def state_at(self, time: float) -> Array:
        """Step on as far as needed. Times must not decrease."""
        while self.time < time:
            self.step()
        if time == self.time:
            return self.state
        self._ts.interpolate(time, self._work)
        return self._equation.to_user(self._work.array_r)

    def _instant(self, time: float) -> Values:
        return self._equation.definition.at_time(self._p, self._clock + time)

    def _residual(self, _: PETSc.TS, time: float, u: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        p = self._instant(time)
        out.array_w[:] = self._equation.mass(p) @ rate.array_r + self._equation.residual(u.array_r, p)

    def _jacobian(self, _: PETSc.TS, time: float, u: PETSc.Vec, rate: PETSc.Vec, shift: float, *__: PETSc.Mat) -> None:
        pencil = self._equation.pencil(u.array_r, self._instant(time))
        self._action.operator = pencil.shifted(shift)
        self._inverse.operator = shifted_inverse(pencil, shift, PREFIX + "inner_", often=True)
