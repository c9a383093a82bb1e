"""The one place that writes to the Function and the Constants in which the forms are written.

Every evaluation loads its own state and parameters first, so none depends on an earlier one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from parhopf.arrays import Array
from parhopf.forms.definition import TIME, Definition
from parhopf.forms.parameters import Values
from parhopf.mesh.fields import fill
from parhopf.mesh.ordering import Ordering

Names = tuple[str, ...]


class FormInputs:
    """`fixed` marks the unknowns that are held: at their Dirichlet values, or else at zero."""

    def __init__(self, definition: Definition, fixed: Array) -> None:
        self.definition = definition
        self.fixed = fixed
        self.ordering = Ordering(definition.space)
        self.fixed_rows = np.flatnonzero(fixed)
        self._loaded: dict[str, float] = {}
        self._boundary = definition.dirichlet.values()[self.fixed_rows]
        self._drifts: dict[Names, Callable[[], Array] | None] = {}

    def load_parameters(self, p: Values) -> None:
        definition = self.definition
        changed = [name for name in definition.values if self._loaded.get(name) != p[name]]
        for name in changed:
            self._assign(name, p[name])
        if changed and definition.boundary_varies:
            self._boundary = definition.dirichlet.values()[self.fixed_rows]
        if definition.forcing_period:
            self._assign(TIME, definition.time_of(p))

    def load(self, u: Array, p: Values) -> None:
        """The forms see the boundary values in place of the fixed unknowns."""
        fill(self.definition.state, self.with_boundary_values(u, p), self.ordering)

    def boundary_values(self, p: Values) -> Array:
        """Of the fixed unknowns."""
        self.load_parameters(p)
        return self._boundary

    def with_boundary_values(self, u: Array, p: Values) -> Array:
        u = u.copy()
        u[..., self.fixed_rows] = self.boundary_values(p)
        return u

    def boundary_drift(self, p: Values, by: Sequence[str]) -> Array | None:
        """The derivative of the boundary values by these parameters, as a field; None if it is zero."""
        definition = self.definition
        if not definition.boundary_varies or any(name not in definition.values for name in by):
            return None
        key = tuple(sorted(by))
        if key not in self._drifts:
            self._drifts[key] = definition.dirichlet.derivative([definition.p[name] for name in key])
        drift = self._drifts[key]
        if drift is None:
            return None
        self.load_parameters(p)
        return drift()

    def _assign(self, name: str, value: float) -> None:
        self.definition.constants[name].assign(value)
        self._loaded[name] = value
