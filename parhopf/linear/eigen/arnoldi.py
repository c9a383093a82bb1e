"""Invariant subspaces by SLEPc's Krylov-Schur method; see Stewart, SIAM J. Matrix Anal. Appl. 23 (2001).

One Krylov space holds only one copy of a multiple eigenvalue. So a search consists of runs, each from a fresh start
and orthogonal to the Schur vectors that have been found. A basis holds one local vector a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.linalg
from mpi4py import MPI
from petsc4py import PETSc
from scipy.optimize import linear_sum_assignment
from slepc4py import SLEPc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.matrix import Operator
from parhopf.parallel import summed


@dataclass(frozen=True)
class RitzValues:
    """Those of one restart, as eigenvalues of the problem. The first `converged` have met the tolerance.

    Attributes
    ----------
    conditions
        Their condition numbers in the projected matrix. A residual moves its value by that many times its size.
    """

    values: Array
    residuals: Array
    conditions: Array
    converged: int


# Is it time to stop?
Enough = Callable[[RitzValues], bool]


@dataclass(frozen=True)
class Run:
    """One start of the method: for `count` eigenvalues, or as many as converge, from Krylov spaces of this width.

    Attributes
    ----------
    priority
        The eigenvalues that it rates highest are sought, and without it the largest.
    is_relative
        Is the tolerance relative to the operator's eigenvalue, or absolute?
    """

    start: Array
    count: int
    width: int
    tolerance: float
    restarts: int
    priority: Callable[[complex], float] | None = None
    enough: Enough | None = None
    is_relative: bool = True


class Transformation(Protocol):
    """The real operator on which the method runs, and its way to SLEPc."""

    comm: MPI.Intracomm
    local_size: int

    def __call__(self, x: Array) -> Array: ...

    def create_solver(self) -> SLEPc.EPS:
        """An EPS with its operators, and with the user's options."""

    def eigenvalues(self, ritz_values: Array) -> Array:
        """Those of the problem, from those of the operator."""

    def images(self, vectors: Array, schur_form: Array | None) -> Array:
        """The operator on the Schur vectors of the last run. Their Schur form is given if nothing was deflated."""

    def running(self, width: int) -> AbstractContextManager[None]:
        """The context of one run."""


class Search(Protocol):
    """Decides which runs to make."""

    def next_run(self, arnoldi: Arnoldi) -> Run | None:
        """None ends the search."""

    def record(self, arnoldi: Arnoldi, values: Array) -> None:
        """Take note of the eigenvalues of a run, whose vectors have joined the basis."""


def deflated_search(operator: Transformation, search: Search) -> Arnoldi:
    """Make the runs that a search asks for, and return what they have found."""
    with closing(Arnoldi(operator)) as arnoldi:
        arnoldi.follow(search)
    return arnoldi


class Arnoldi:
    """An orthonormal basis Q of an invariant subspace, its images under the operator, and the EPS that extends it."""

    def __init__(self, operator: Transformation) -> None:
        self._operator = operator
        self._comm = operator.comm
        self.basis = np.empty((0, operator.local_size))
        self.images = np.empty((0, operator.local_size))
        self._dimension = int(summed(self._comm, operator.local_size))
        self._eps = eps = operator.create_solver()
        # What a search misses, no residual can show. So options may make it more thorough, but not less.
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        everywhere = SLEPc.RG().create(self._comm)
        everywhere.setType(SLEPc.RG.Type.INTERVAL)
        eps.setRG(everywhere)
        options = PETSc.Options(eps.prefix)
        self._least_count = options.getInt("eps_nev", 0)
        self._least_width = options.getInt("eps_ncv", 0)
        self._least_restarts = options.getInt("eps_max_it", 0)
        self._largest_tolerance = options.getReal("eps_tol", 1.0)
        self._watch = _Watch(operator.eigenvalues, self._least_count)
        eps.setStoppingTest(self._watch.stop)

    def follow(self, search: Search) -> None:
        while (run := search.next_run(self)) is not None:
            search.record(self, self.extend(run))

    def extend(self, run: Run) -> Array:
        """The eigenvalues of a run. Its vectors join the basis."""
        values = self.look(run)
        if len(values):
            found = self._watch.schur_vectors(len(values))
            schur_form = None if len(self.basis) else self._watch.schur_form[: len(values), : len(values)]
            self.images = np.vstack([self.images, self._operator.images(found, schur_form)])
            self.basis = np.vstack([self.basis, found])
        return values

    def look(self, run: Run, deflated: bool = True) -> Array:
        """The same, but the basis stays as it is."""
        eps = self._eps
        width = self._set_dimensions(run)
        eps.setTolerances(min(run.tolerance, self._largest_tolerance), max(run.restarts, self._least_restarts))
        eps.setInitialSpace(self._vector(run.start))
        if deflated and len(self.basis):
            eps.setDeflationSpace([self._vector(row) for row in self.basis])
        if run.priority is None:
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        else:
            eps.setWhichEigenpairs(SLEPc.EPS.Which.USER)
            eps.setEigenvalueComparison(_comparison(run.priority))
        eps.setConvergenceTest(SLEPc.EPS.Conv.REL if run.is_relative else SLEPc.EPS.Conv.ABS)
        self._watch.begin(run.enough, run.is_relative)
        with self._operator.running(width):
            eps.solve()
        values = self._watch.values[: eps.getConverged()]
        # Deflation leaves the basis wider than SLEPc's array of eigenvalues, whose length it later infers from it.
        eps.getBV().resize(eps.getDimensions()[1] + 1, copy=False)
        return values

    def close(self) -> None:
        self._eps.destroy()

    def projection(self) -> Array:
        """Qᵀ A Q."""
        return summed(self._comm, self.basis @ self.images.T)

    def defect(self) -> float:
        """How far the images reach out of the subspace, relative to the largest of them and to 1."""
        outside = self.images - self.projection().T @ self.basis
        local = np.array([np.sum(outside**2, axis=1), np.sum(self.images**2, axis=1)])
        outside_squares, squares = summed(self._comm, local)
        return math.sqrt(outside_squares.max(initial=0.0) / squares.max(initial=1.0))

    def eigenpairs(self) -> tuple[Array, Array]:
        """The problem's eigenvalues in the subspace, and their complex eigenvectors."""
        ritz_values, coefficients = np.linalg.eig(self._comm.bcast(self.projection()))
        values = self._operator.eigenvalues(ritz_values.astype(complex))
        return values, coefficients.T.astype(complex) @ self.basis

    def _set_dimensions(self, run: Run) -> int:
        room = self._dimension - len(self.basis)
        width = min(run.width, room)
        count = max(min(run.count, width - 2), 1, self._least_count)
        width = max(width, self._least_width)
        if self._least_count:
            width = max(width, count + 2)
        self._eps.setDimensions(count, width, width)
        return width

    def _vector(self, values: Array) -> PETSc.Vec:
        vector = self._eps.getOperators()[0].createVecRight()
        vector.array_w[:] = values
        return vector


class _Watch:
    """Decides from inside SLEPc when a run stops, and keeps its Krylov-Schur decomposition.

    That has to be taken there: after a spectral transformation, EPSSolve may turn Schur vectors into eigenvectors.
    """

    def __init__(self, eigenvalues: Operator, least_count: int) -> None:
        self._eigenvalues = eigenvalues
        self._least_count = least_count
        self.begin(None, False)

    def begin(self, enough: Enough | None, is_relative: bool) -> None:
        self._enough = enough
        self._is_relative = is_relative
        self.values = np.empty(0, complex)
        self._krylov_basis = self._rotation = self.schur_form = np.empty((0, 0))

    def schur_vectors(self, count: int) -> Array:
        return self._rotation[:, :count].T @ self._krylov_basis

    def stop(self, eps: SLEPc.EPS, restart: int, restarts: int, converged: int, count: int) -> int:
        # The last row holds the residuals of the Schur vectors.
        form = _projected(eps, SLEPc.DS.MatType.A)
        self.schur_form = form[:-1]
        ritz = self._ritz_values(form, converged)
        self.values = ritz.values
        has_enough = self._enough is not None and self._enough(ritz)
        has_enough = has_enough and converged >= self._least_count
        if not (has_enough or converged >= count or restart >= restarts):
            return SLEPc.EPS.ConvergedReason.ITERATING
        self._take_basis(eps)
        if has_enough or converged >= count:
            return SLEPc.EPS.ConvergedReason.CONVERGED_TOL
        return SLEPc.EPS.ConvergedReason.DIVERGED_ITS

    def _ritz_values(self, form: Array, converged: int) -> RitzValues:
        """In the order of the Schur form."""
        values, lefts, vectors = scipy.linalg.eig(form[:-1], left=True)
        conditions = 1 / np.maximum(abs(np.sum(lefts.conj() * vectors, axis=0)), 1e-16)
        # A pair a ± i b stands there as a block [[a, p], [q, a]] with p q = -b².
        parts = np.sqrt(abs(np.diagonal(form, 1))) * np.sqrt(abs(np.diagonal(form[:-1], -1)))
        diagonal = np.diagonal(form) + 1j * (np.append(parts, 0.0) - np.append(0.0, parts))
        _, order = linear_sum_assignment(abs(diagonal[:, None] - values))
        errors = abs(form[-1] @ vectors)
        if self._is_relative:
            errors /= np.maximum(abs(values), 1e-300)
        return RitzValues(self._eigenvalues(values[order]), errors[order], conditions[order], converged)

    def _take_basis(self, eps: SLEPc.EPS) -> None:
        """SLEPc has not yet turned it by the last Schur vectors."""
        self._rotation = _projected(eps, SLEPc.DS.MatType.Q)
        basis = eps.getBV()
        vectors = []
        for k in range(len(self._rotation)):
            column = basis.getColumn(k)
            vectors.append(column.array_r.copy())
            basis.restoreColumn(k, column)
        self._krylov_basis = np.array(vectors)


def _projected(eps: SLEPc.EPS, which: SLEPc.DS.MatType) -> Array:
    small = eps.getDS()
    mat = small.getMat(which)
    values = mat.getDenseArray(readonly=True).copy()
    small.restoreMat(which, mat)
    return values


def _comparison(priority: Callable[[complex], float]) -> Callable[..., int]:
    def compare(first: complex, second: complex, *_: object) -> int:
        a = priority(first)
        b = priority(second)
        return int(a < b) - int(a > b)

    return compare


class NearestSearch:
    """Seeks the `count` eigenvalues nearest a target, until a fresh start finds no nearer one than these.

    Parameters
    ----------
    first
        The first run. Later ones differ from it in their start, which `starts` gives, and in their count.
    distance
        Of each of some eigenvalues from the target, or any measure that grows with that.
    """

    def __init__(self, first: Run, starts: Iterator[Array], count: int, distance: Operator) -> None:
        self._run: Run | None = first
        self._starts = starts
        self._count = count
        self._distance = distance
        self._distances = np.empty(0)

    def next_run(self, arnoldi: Arnoldi) -> Run | None:
        return self._run

    def record(self, arnoldi: Arnoldi, values: Array) -> None:
        assert self._run is not None
        if not len(values):
            raise ConvergenceError(f"SLEPc found only {len(self._distances)} of the eigenvalues that were sought")
        distances = self._distance(values)
        missing = self._count - len(self._distances)
        if missing <= 0 and distances.min() >= self._distances[self._count - 1]:
            self._run = None
            return
        self._distances = np.sort(np.append(self._distances, distances))
        self._run = replace(self._run, start=next(self._starts), count=max(missing - len(values), 1))
