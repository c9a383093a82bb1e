"""The points of a branch: what a user reads off a steady state or an orbit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from parhopf.arrays import Array

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem

Kind = Literal["hopf", "fold", "branch", "period_doubling", "torus"]


@dataclass(frozen=True)
class Cost:
    """The work of the step that led to a point, its events included."""

    newton: int = 0
    krylov: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Fields:
    """This rank's share of a point's large data, one field a row."""

    problem: Problem
    state: Array
    tangent: Array
    tangent_scalars: Array
    modes: Array  # the critical eigenvectors of a steady event, complex


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Point:
    """What steady states and orbits have in common.

    Attributes
    ----------
    parameters
        The value of every parameter.
    parameter_name
        The parameter that was varied to reach the point.
    norm
        The root mean square of the solution over the domain, and over the period of an orbit.
    index
        The number of unstable eigenvalues or multipliers; None if stability was switched off.
    reliable
        False if the solver is not sure of the index, or of where an event lies.
    outputs
        The values of the problem's output functionals.
    kind, multiplicity
        For an event, which bifurcation it is, and how many eigenvalues or pairs are critical.
    frequency
        For a Hopf point, the angular frequency.
    """

    parameters: Mapping[str, float]
    parameter_name: str
    norm: float
    index: int | None
    reliable: bool
    outputs: Mapping[str, float]
    kind: Kind | None = None
    multiplicity: int = 0
    frequency: float | None = None
    cost: Cost = field(default_factory=Cost)
    _fields: Callable[[], Fields]

    @property
    def problem(self) -> Problem:
        """The problem that the point solves."""
        return self._fields().problem

    @property
    def _critical_count(self) -> int:
        """How many eigenvalues or multipliers are on the edge of stability."""
        return self.multiplicity * (2 if self.kind in ("hopf", "torus") else 1)

    def __repr__(self) -> str:
        name = self.parameter_name
        entries = {name: self.parameters[name], "period": getattr(self, "period", None), "norm": self.norm}
        numbers = ", ".join(f"{key}={value:.8g}" for key, value in entries.items() if value is not None)
        event = f", kind={self.kind!r}" if self.kind else ""
        return f"{type(self).__name__}({numbers}, index={self.index}{event})"
