"""The one place that writes to the Function and the Constants in which the forms are written.

Every evaluation loads its own state and parameters first, so none depends on an earlier one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from parhopf.arrays import Array
from parhopf.forms.definition import Definition
from parhopf.forms.parameters import TIME, Values
from parhopf.mesh.fields import fill
from parhopf.mesh.ordering import Ordering

Names = tuple[str, ...]
# Each of Firedrake's interpolations takes a millisecond, and all slices of an orbit ask for theirs again and again.
KEPT_BOUNDARIES = 1000


class FormInputs:
    """`fixed` marks the unknowns that are held: at their Dirichlet values, or else at zero."""

    def __init__(self, definition: Definition, fixed: Array) -> None:
        self.definition = definition
        self.fixed = fixed
        self.ordering = Ordering(definition.space)
        self.fixed_rows = np.flatnonzero(fixed)
        self._loaded: dict[str, float] = {}
        self._boundaries: dict[Names, Callable[[], Array] | None] = {(): definition.dirichlet.values}
        self._kept: dict[tuple[Names, tuple[float, ...]], Array] = {}

    def load_parameters(self, p: Values) -> None:
        definition = self.definition
        wanted = {name: p[name] for name in definition.values}
        if definition.forcing_period:
            wanted[TIME] = definition.time_of(p)
        for name, value in wanted.items():
            if self._loaded.get(name) != value:
                definition.constants[name].assign(value)
        self._loaded = wanted

    def load(self, u: Array, p: Values) -> None:
        """The forms see the boundary values in place of the fixed unknowns."""
        self.load_as_given(self.with_boundary_values(u, p), p)

    def load_as_given(self, u: Array, p: Values) -> None:
        self.load_parameters(p)
        fill(self.definition.state, u, self.ordering)

    def boundary_values(self, p: Values, by: Names = ()) -> Array:
        """Of the fixed unknowns; or a derivative of those that is not zero."""
        self.load_parameters(p)
        key = (by, tuple(self._loaded[name] for name in self.definition.boundary_symbols))
        if key not in self._kept:
            if len(self._kept) == KEPT_BOUNDARIES:
                self._kept.clear()
            evaluate = self._boundaries[by]
            assert evaluate is not None
            self._kept[key] = evaluate()[self.fixed_rows]
        return self._kept[key]

    def with_boundary_values(self, u: Array, p: Values) -> Array:
        u = u.copy()
        u[..., self.fixed_rows] = self.boundary_values(p)
        return u

    def boundary_drift(self, p: Values, by: Sequence[str]) -> Array | None:
        """The derivative of the boundary values by these parameters, as a field; None if it is zero."""
        definition = self.definition
        if not set(by) <= set(definition.boundary_symbols):
            return None
        names = tuple(sorted(by))
        if names not in self._boundaries:
            self._boundaries[names] = definition.dirichlet.derivative([definition.p[name] for name in names])
        if self._boundaries[names] is None:
            return None
        drift = np.zeros(len(self.fixed))
        drift[self.fixed_rows] = self.boundary_values(p, names)
        return drift
