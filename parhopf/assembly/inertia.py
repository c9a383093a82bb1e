"""The term m(u, p) under the time derivative, and its derivative M by u."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.assembly.derivatives import Derivatives
from parhopf.assembly.inputs import FormInputs
from parhopf.assembly.numbers import matrix_assembler
from parhopf.errors import InputError
from parhopf.forms.analysis import holds
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed

TRIAL_SIZES = (1.0, -1.0, 1e-6, 1e6, 1e-12, 1e12)  # of the states that show which rows a nonlinear form has


class Inertia:
    """In the user's units, and zero in the Dirichlet rows.

    Attributes
    ----------
    dynamic
        Which rows have a time derivative.
    """

    def __init__(self, inputs: FormInputs) -> None:
        self._inputs = inputs
        self._definition = definition = inputs.definition
        self._derivatives = Derivatives(definition.inertia, inputs)
        self._parameters = [name for name in definition.values if holds(definition.mass, definition.constants[name])]
        self._assembler: Callable[[], Matrix] | None = None
        self._last: tuple[list[float], Matrix] | None = None
        self.dynamic = self._dynamic_rows()

    def mass(self, u: Array, p: Values) -> Matrix:
        """M. Unless it varies, it is the same object for as long as its parameters stay the same."""
        if self._definition.mass_varies:
            return self._assembled(u, p)
        key = [p[name] for name in self._parameters]
        if self._last is None or self._last[0] != key:
            self._last = (key, self._assembled(u, p).unblocked())
        return self._last[1]

    def derivative(
        self, u: Array, p: Values, *directions: Array, by: Sequence[str] = (), adjoint: Array | None = None
    ) -> Array:
        """m itself, or a derivative as of G. What Dirichlet values at rest add to m may be left out."""
        if self._definition.has_plain_inertia:
            order = len(directions) + (adjoint is not None)
            if order > 1 or any(name not in self._parameters for name in by):
                return np.zeros(len(u))
            if not by and adjoint is None:
                return self.mass(u, p) @ (directions[0] if directions else u)
        values = self._derivatives(u, p, directions, by, adjoint)
        if by and adjoint is None and summed(self._comm, np.count_nonzero(values[~self.dynamic])):
            raise InputError(f"Changing {by[0]} gives an algebraic equation a time derivative. Start it nonzero.")
        return values

    @property
    def _comm(self) -> MPI.Intracomm:
        return self._definition.space.comm

    def _assembled(self, u: Array, p: Values) -> Matrix:
        definition = self._definition
        assembler = self._assembler or matrix_assembler(definition.mass, definition.space, self._inputs.fixed, 0.0)
        # An assembler is as large as a Jacobian, so it is kept only if it will be needed again.
        if self._parameters or definition.mass_varies:
            self._assembler = assembler
        self._inputs.load(u, p)
        return assembler()

    def _dynamic_rows(self) -> Array:
        """A nonlinear form may be flat at any one state, or not defined there."""
        definition = self._definition
        pattern = np.random.default_rng(0).uniform(0.5, 1.5, len(self._inputs.fixed))
        if not definition.mass_varies:
            return self.mass(pattern, definition.values).row_sums() > 0
        instants = cycle(definition.sampled_instants(definition.values))
        sums = [self.mass(size * pattern, next(instants)).row_sums() for size in TRIAL_SIZES]
        return np.any(np.nan_to_num(sums) > 0, axis=0)
