"""The eigenproblem J v = λ (-M) v under SLEPc's shift-and-invert transformation, with a real shift a.

The operator is -(J + a M)⁻¹ M, whose eigenvalues are 1 / (λ - a).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from parhopf.arrays import Array
from parhopf.choices import has_users_preconditioner
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.bordered import Border
from parhopf.linear.matrix import Action, Matrix, Operator, set_python_preconditioner
from parhopf.linear.options import changes_solver, default_options, is_overridden, options_under, set_tolerances
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import GMRES, euclidean_norm, lu_options
from parhopf.linear.solvers.shifted import MULTIGRID, close_preconditioner, set_near_null_space
from parhopf.parallel import summed

PREFIX = "stability_"
# Of the eigenvalues. Where each product is a Krylov solve, digits are dear.
DIRECT_TOLERANCE = 1e-11
ITERATIVE_TOLERANCE = 1e-7
SINGULAR = "the Jacobian is singular for every shift, as with an undetermined pressure"


def eigenvalue_tolerance(pencil: Pencil) -> float:
    if pencil.is_factored(exact=True):
        return DIRECT_TOLERANCE
    return ITERATIVE_TOLERANCE


class ShiftInvert:
    """The `Transformation`. With `neutral` directions, each solve is that of [[J + a M, C], [R, 0]]."""

    def __init__(self, pencil: Pencil, shift: float, neutral: Border | None) -> None:
        self.comm = pencil.unknowns.comm
        self.local_size = pencil.unknowns.local_size
        self._unknowns = pencil.unknowns
        self._shift = shift

        is_assembled = _is_assembled(pencil)
        jacobian, mass = _matrices(pencil, is_assembled)
        self._x, self._y = mass.createVecs()
        self._eps = eps = SLEPc.EPS().create(self.comm)
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(jacobian, mass)
        self._st = st = eps.getST()
        st.setType(SLEPc.ST.Type.SINVERT)
        st.getKSP().setTolerances(rtol=0.3 * eigenvalue_tolerance(pencil), atol=0.0)
        defaults = GMRES
        if is_assembled:
            defaults = _solver_options(pencil, jacobian)
        else:
            st.setMatMode(SLEPc.ST.MatMode.SHELL)
            precondition = close_preconditioner(pencil, shift, PREFIX + "inner_")
            set_python_preconditioner(st.getKSP().pc, Action((self.local_size,), precondition))
        with default_options(PREFIX + "st_", defaults):
            eps.setFromOptions()
            self._set_up(pencil)
        set_tolerances(st.getKSP(), 0.3 * eigenvalue_tolerance(pencil))

        self.projector: NeutralProjector | None = None
        if neutral is not None:
            self.projector = NeutralProjector(self._solve, neutral, self.comm)
            st.getKSP().setPostSolve(self.projector.apply)

    def __call__(self, x: Array) -> Array:
        self._x.array_w[:] = x
        self._st.apply(self._x, self._y)
        if not math.isfinite(self._y.norm()):
            raise ConvergenceError(SINGULAR)
        return self._y.array_r.copy()

    def start(self, seed: int) -> Array:
        """A random vector. Two products rid it of the infinite eigenvalues of a singular mass."""
        x = self._unknowns.random(seed)
        for _ in range(2):
            x = self(x)
            x /= euclidean_norm(self.comm, x)
        return x

    def create_solver(self) -> SLEPc.EPS:
        return self._eps

    def eigenvalues(self, ritz_values: Array) -> Array:
        return self._shift + 1 / np.where(ritz_values == 0, 1e-100, ritz_values)

    def images(self, vectors: Array, schur_form: Array | None) -> Array:
        if schur_form is None:
            return np.array([self(vector) for vector in vectors])
        return schur_form.T @ vectors

    @contextmanager
    def running(self, width: int) -> Iterator[None]:
        with numerical_failures():
            self._eps.setUp()
            # SLEPc has declared each deflated vector with |(J + a M) v| < 1e-7 a null vector, whatever the units.
            self._st.getKSP().getOperators()[0].setNullSpace(PETSc.NullSpace())
            yield

    def _set_up(self, pencil: Pencil) -> None:
        """The transformation and its shift are the caller's, whatever the options say."""
        st = self._st
        self._eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        self._eps.setPurify(False)
        self._eps.setTarget(self._shift)
        st.setType(SLEPc.ST.Type.SINVERT)
        st.setShift(self._shift)
        # Asking for the operator forms J + a M, but does not yet set up its solver.
        st.restoreOperator(st.getOperator())
        ksp = st.getKSP()
        if ksp.pc.getType() == PETSc.PC.Type.GAMG:
            set_near_null_space(ksp.getOperators()[1], pencil.unknowns)
        try:
            st.setUp()
            ksp.setUpOnBlocks()
        except PETSc.Error:
            if ksp.pc.getFailedReason():
                raise ConvergenceError(SINGULAR) from None
            raise

    def _solve(self, b: Array) -> Array:
        self._x.array_w[:] = b
        self._st.getKSP().solve(self._x, self._y)
        return self._y.array_r.copy()


class NeutralProjector:
    """x to x - Z (R Z)⁻¹ R x, with Z = (J + a M)⁻¹ C: the forces along the columns C that hold x to R x = 0."""

    def __init__(self, solve: Operator, neutral: Border, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._rows = np.array(neutral.rows)
        self.responses = np.array([solve(column) for column in neutral.columns])
        products = summed(comm, self._rows @ self.responses.T)
        # Rows and columns come in any units.
        left = 1 / np.maximum(abs(products).max(axis=1, keepdims=True), 1e-300)
        right = 1 / np.maximum(abs(left * products).max(axis=0), 1e-300)
        self.inverse = right[:, None] * np.linalg.pinv(np.nan_to_num(left * products * right)) * left.T

    def apply(self, _: PETSc.KSP, rhs: PETSc.Vec, x: PETSc.Vec) -> None:
        forces = self.inverse @ summed(self._comm, self._rows @ x.array_r)
        x.array[:] -= forces @ self.responses


def _is_assembled(pencil: Pencil) -> bool:
    """Does SLEPc get the entries, for an LU, for GAMG or for what options ask? If not, it gets our preconditioner."""
    if pencil.is_factored(exact=True) or changes_solver(_aliases()) or is_overridden(PREFIX + "st_"):
        return True
    unknowns = pencil.unknowns
    return not (unknowns.size.has_algebraic_fields or unknowns.has_numbers or has_users_preconditioner())


def _matrices(pencil: Pencil, is_assembled: bool) -> tuple[PETSc.Mat, PETSc.Mat]:
    """J and -M."""
    unknowns = pencil.unknowns
    if is_assembled:
        mass = Matrix.from_rows(-pencil.mass.rows(), unknowns.comm, unknowns.block_size)
        return pencil.assembled(0.0, unknowns.block_size), mass.mat
    shape = (unknowns.local_size,)
    actions = (Action(shape, pencil.shifted(0)), Action(shape, lambda x: -(pencil.mass @ x)))
    return actions[0].as_matrix(unknowns.comm), actions[1].as_matrix(unknowns.comm)


def _aliases() -> dict[str, str | None]:
    """The options of the ST's linear solver may also be given without st_, or with outer_ instead."""
    given = options_under(PREFIX)
    return {name.removeprefix("outer_"): value for name, value in given.items() if not name.startswith(("eps_", "st_"))}


def _solver_options(pencil: Pencil, mat: PETSc.Mat) -> dict[str, object]:
    """The defaults of the ST's linear solver."""
    given = options_under(PREFIX)
    aliases = _aliases()
    for name in given:
        # Asking for an option tells PETSc that it is used.
        if name.removeprefix("outer_") in aliases:
            PETSc.Options(PREFIX).hasName(name)
    if not pencil.is_factored(exact=True):
        return GMRES | MULTIGRID | aliases
    lu = lu_options(mat, given.get("st_pc_type") or given.get("pc_type") or "lu")
    if changes_solver(aliases) or is_overridden(PREFIX + "st_"):
        # The user's preconditioner may not be exact.
        return GMRES | lu | aliases
    return {"ksp_type": "preonly"} | lu | aliases
