"""A problem as the rest of the package sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.equation import CompiledEquation
from parhopf.assembly.space import DiscreteSpace
from parhopf.errors import InputError
from parhopf.forms.definition import Definition
from parhopf.forms.parameters import Values
from parhopf.linear.spread import Spread
from parhopf.mesh.fields import to_array
from parhopf.parallel import Ranks, summed

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """The inside of a `Problem`.

    Attributes
    ----------
    public
        The Problem itself, which results hand back to the user.
    conserved
        The names of the constraints that fix a quantity which the equation conserves.
    """

    public: Problem
    equation: CompiledEquation
    ranks: Ranks
    conserved: frozenset[str] = frozenset()

    @property
    def space(self) -> DiscreteSpace:
        return self.equation.space

    @cached_property
    def spread(self) -> Spread:
        groups = self.ranks.time
        takers = groups.bcast(self.space.pieces(groups.size))
        return Spread(self.space.unknowns, groups, self.ranks.by_place, takers)

    @property
    def definition(self) -> Definition:
        return self.equation.definition

    @property
    def parameters(self) -> Values:
        """Their starting values."""
        return self.definition.values

    def checked_field(self, state: object, role: str) -> Array:
        """The unknowns of a user's Function."""
        if not isinstance(state, fd.Function) or state.function_space() != self.space.V:
            raise InputError(f"The {role} must be a Function on the problem's space: use fd.Function(problem.V).")
        values = to_array(state)
        if summed(self.ranks.world, np.count_nonzero(~np.isfinite(values))):
            raise InputError(f"The {role} holds NaN or infinite values. Check how it was computed.")
        return self.ranks.replicated(values)
