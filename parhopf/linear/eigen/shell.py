"""An operator without a matrix as SLEPc's eigenproblem."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from slepc4py import SLEPc

from parhopf.arrays import Array
from parhopf.linear.matrix import Action, Operator
from parhopf.linear.solvers.krylov import euclidean_norm
from parhopf.parallel import abort_if_alone, summed


class ShellOperator:
    """An operator that is known by its action, whose own eigenvalues are sought."""

    def __init__(self, operator: Operator, local_size: int, comm: MPI.Intracomm, prefix: str) -> None:
        self._operator = operator
        self.local_size = local_size
        self.comm = comm
        self._prefix = prefix
        self._width = 0
        self._inputs: list[Array] = []
        self._outputs: list[Array] = []
        self._failure: Exception | None = None

    def __call__(self, x: Array) -> Array:
        return self._operator(x)

    def create_solver(self) -> SLEPc.EPS:
        eps = SLEPc.EPS().create(self.comm)
        eps.setOptionsPrefix(self._prefix)
        eps.setOperators(Action((self.local_size,), self._recorded).as_matrix(self.comm))
        eps.setFromOptions()
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.getST().setType(SLEPc.ST.Type.SHIFT)
        eps.getST().setShift(0.0)
        return eps

    def eigenvalues(self, ritz_values: Array) -> Array:
        return ritz_values

    def images(self, vectors: Array, schur_form: Array | None) -> Array:
        """True products, so that they can check the Schur form. Without a restart they are sums of those made."""
        inputs = np.array(self._inputs)
        weights = summed(self.comm, vectors @ inputs.T)
        if euclidean_norm(self.comm, vectors - weights @ inputs) < 1e-13:
            return weights @ np.array(self._outputs)
        return np.array([self._operator(vector) for vector in vectors])

    @contextmanager
    def running(self, width: int) -> Iterator[None]:
        self._width = width
        self._inputs = []
        self._outputs = []
        yield
        if self._failure is not None:
            raise self._failure

    def _recorded(self, x: Array) -> Array:
        if self._failure is not None:
            return np.zeros_like(x)
        try:
            y = self._operator(x)
        except Exception as error:
            # No exception may pass through SLEPc.
            abort_if_alone(error)
            self._failure = error
            return np.zeros_like(x)
        if len(self._inputs) < self._width:
            self._inputs.append(x.copy())
            self._outputs.append(y)
        return y
