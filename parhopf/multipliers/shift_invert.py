"""Leading Floquet multipliers: SLEPc's shift-invert on the space-time operator of a Radau scheme.

With L = L₀ + L₁, where L₁ closes the period, the Floquet solutions solve L₀ v = (1 / μ) (-L₁) v. The shift 1 / σ gives
the operator L(σ)⁻¹ (-L₁), where L(σ) = L₀ + L₁ / σ is the slice block for v(1) = σ v(0). Its eigenvalues are
μ σ / (σ - μ). For σ well above 1 it is far from singular, and the circulant preconditioner is at its best; see Gander,
Liu, Wu, Yue and Zhou, arXiv:2005.09158 (2020).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from slepc4py import SLEPc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.carried.subspaces import products
from parhopf.linear.eigen.arnoldi import Run, deflated_search
from parhopf.linear.matrix import Action, Operator, set_python_preconditioner
from parhopf.linear.options import default_options, set_tolerances
from parhopf.linear.solvers.krylov import GMRES, LinearSolveError, euclidean_norm
from parhopf.multipliers.monodromy import MONODROMY_PREFIX
from parhopf.multipliers.search import DominantSearch, DominantSpace
from parhopf.multipliers.twisted import TwistedBlock
from parhopf.spacetime.operator import SliceOperator

TWIST = 21.37  # no round number, which might be a multiplier


def shift_inverted_space(operator: SliceOperator, count: int, tolerance: float) -> DominantSpace:
    """At least `count` multipliers, and more until the largest one left out is safely stable."""
    twisted = TwistedBlock(operator.twisted(TWIST))

    def attempt(precondition: Operator) -> DominantSpace:
        transformation = _ShiftInvert(twisted.operator, precondition)
        search = DominantSearch(transformation, operator.unknowns, False, count, tolerance, None)
        arnoldi = deflated_search(transformation, search)
        basis, images = transformation.at_start(arnoldi.basis, arnoldi.images, tolerance)
        projection = operator.grid.ranks.world.bcast(products(operator.unknowns.comm, basis, images))
        return search.space(projection, basis, arnoldi.defect())

    return twisted.with_any_preconditioner(attempt)


class _ShiftInvert:
    """The `Transformation`, on this rank's slices as one vector."""

    def __init__(self, twisted: SliceOperator, precondition: Operator) -> None:
        self._twisted = twisted
        self._grid = grid = twisted.grid
        self.comm = grid.ranks.world
        self.local_size = math.prod(twisted.shape)
        corner = np.zeros_like(grid.d)
        corner[: grid.layout.block, -1] = -TWIST * grid.d[: grid.layout.block, -1]
        self._corner = grid.mapping(corner)

        block_size = twisted.unknowns.block_size
        opened = Action(twisted.shape, lambda stack: twisted(stack) + self._closing(stack) / TWIST)
        closing = Action(twisted.shape, self._closing).as_matrix(self.comm, block_size)
        self._x, self._y = closing.createVecs()
        self._eps = eps = SLEPc.EPS().create(self.comm)
        eps.setOptionsPrefix(MONODROMY_PREFIX)
        eps.setOperators(opened.as_matrix(self.comm, block_size), closing)
        self._st = st = eps.getST()
        st.setMatMode(SLEPc.ST.MatMode.SHELL)
        with default_options(MONODROMY_PREFIX + "st_", GMRES):
            eps.setFromOptions()
        # The transformation and its shift are ours, whatever the options say.
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.setPurify(False)
        eps.setTarget(1 / TWIST)
        st.setType(SLEPc.ST.Type.SINVERT)
        st.setShift(1 / TWIST)
        set_python_preconditioner(st.getKSP().pc, Action(twisted.shape, precondition))
        st.setUp()

    def __call__(self, x: Array) -> Array:
        self._x.array_w[:] = x
        with self.running(0):
            self._st.apply(self._x, self._y)
        return self._y.array_r.copy()

    def run(self, field: Array, count: int, tolerance: float) -> Run:
        """As `Products`."""
        set_tolerances(self._st.getKSP(), max(0.1 * tolerance, 1e-13))
        start = self(np.tile(field, self._twisted.shape[0]))
        return Run(start, count, count + 2, tolerance, 4, lambda inverse: -abs(inverse), is_relative=False)

    def create_solver(self) -> SLEPc.EPS:
        return self._eps

    def eigenvalues(self, ritz_values: Array) -> Array:
        """The multipliers themselves."""
        return ritz_values * TWIST / (TWIST + ritz_values)

    def images(self, vectors: Array, schur_form: Array | None) -> Array:
        """True products, each checked with the assembled equations, whichever solver has found it."""
        images = np.array([self(vector) for vector in vectors])
        rtol = max(self._st.getKSP().rtol, 1e-11)
        for vector, image in zip(vectors, images, strict=True):
            force = self._closing(vector.reshape(self._twisted.shape))
            stack = image.reshape(self._twisted.shape)
            signs = np.random.default_rng(0).choice([-1.0, 1.0], stack.shape)
            terms = euclidean_norm(self.comm, self._twisted(signs * stack)) + euclidean_norm(self.comm, force)
            if not euclidean_norm(self.comm, self._twisted(stack) - force) <= 100 * rtol * terms:
                raise ConvergenceError("the Floquet solutions do not solve their equations")
        return images

    @contextmanager
    def running(self, width: int) -> Iterator[None]:
        ksp = self._st.getKSP()
        try:
            yield
        except (RuntimeError, SystemError):
            # slepc4py wraps PETSc's errors in a SystemError.
            if ksp.is_diverged:
                raise LinearSolveError(ksp) from None
            raise

    def at_start(self, inputs: Array, outputs: Array, tolerance: float) -> tuple[Array, Array]:
        """Orthonormal perturbations at phase 0, and what they are one period later, from products with the operator.

        A product takes the last slice x of its input to a solution that starts from x + y / σ, and ends in y.
        """
        grid = self._grid
        shape = (len(inputs), *self._twisted.shape)
        last = np.eye(grid.layout.rows)[-1]
        ends = grid.layout.combined(last, outputs.reshape(shape))
        starts = grid.layout.combined(last, inputs.reshape(shape)) + ends / TWIST
        for least in max(tolerance, 1e-7), 0.5:
            squares, axes = self.comm.bcast(np.linalg.eigh(products(grid.ranks.space, starts, starts)))
            kept = squares > least**2 * squares.max(initial=0.0)
            weights = (axes[:, kept] / np.sqrt(squares[kept])).T
            starts = weights @ starts
            ends = weights @ ends
        return starts, ends

    def _closing(self, stack: Array) -> Array:
        """-L₁ v. It acts on the first interval alone."""
        forces = self._corner(stack)
        if self._grid.ranks.time.rank == 0:
            stages = self._grid.layout.block
            forces[:stages] = self._twisted.mass @ forces[:stages]
        return forces
