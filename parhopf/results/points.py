"""The points of a branch: what a user reads off a steady state or an orbit, and the package's way to the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, TypeVar

from parhopf.errors import InputError
from parhopf.results.measures import Measures, Station, measures_in

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem
    from parhopf.results.fields import Fields

Kind = Literal["hopf", "fold", "branch", "period_doubling", "torus"]
Degeneracy = Literal["bautin", "bogdanov_takens", "zero_hopf", "hopf_hopf", "cusp"]
PAIRED = ("hopf", "torus")  # the kinds at which a complex pair is critical


@dataclass(frozen=True)
class Cost:
    """The work of the step that led to a point, its events included."""

    newton: int = 0
    krylov: int = 0
    seconds: float = 0.0


class FieldSource:
    """The way to a point's fields, which are read when they are first used."""

    def __init__(self, read: Callable[[], Fields]) -> None:
        self._read = read
        self._fields: Fields | None = None

    @classmethod
    def holding(cls, fields: Fields) -> FieldSource:
        return cls(lambda: fields)

    @classmethod
    def missing(cls, reason: str) -> FieldSource:
        def refuse() -> Fields:
            raise InputError(reason)

        return cls(refuse)

    def __call__(self, keep: bool = True) -> Fields:
        fields = self._fields or self._read()
        if keep:
            self._fields = fields
        return fields


NOT_KEPT = FieldSource.missing("This point's fields were not kept. Make it a target, or raise keep=.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Point:
    """What steady states, orbits and tori have in common.

    Attributes
    ----------
    parameters
        The value of every parameter.
    parameter_name
        The parameter that was varied to reach the point.
    norm
        The root mean square of the solution over the domain, and over the period of an orbit.
    amplitude
        The same for the solution less its mean over the period; 0 for a steady state.
    minimum, maximum
        For each scalar component, its extreme value at the nodes, over the period. In a folder of format 3 or
        older these are empty, and an orbit's amplitude is None.
    index
        The number of unstable eigenvalues, multipliers or exponents; None if stability was switched off.
    reliable
        False if the solver is not sure of the index, or of where an event lies.
    outputs
        The values of the problem's output functionals.
    kind, multiplicity
        For an event, which bifurcation it is, and how many eigenvalues or pairs are critical.
    degeneracy
        On a curve of steady bifurcations, the codimension-two point that this one is.
    frequency
        For a Hopf point, the angular frequency.
    conditions, without
        The symmetries and constraints whose conditions held on the branch, and those that were switched off.
    free
        The parameters that adjusted to meet them, or to keep a period.
    cost
        The Newton and Krylov iterations and the seconds of the step that ended at this point.
    """

    parameters: Mapping[str, float]
    parameter_name: str
    norm: float
    index: int | None
    reliable: bool
    outputs: Mapping[str, float]
    amplitude: float | None = 0.0
    minimum: tuple[float, ...] = ()
    maximum: tuple[float, ...] = ()
    kind: Kind | None = None
    multiplicity: int = 0
    degeneracy: Degeneracy | None = None
    frequency: float | None = None
    conditions: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    free: tuple[str, ...] = ()
    cost: Cost = field(default_factory=Cost)
    _fields: FieldSource = NOT_KEPT
    _slopes: Measures = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        """The problem that the point solves."""
        return self._fields().problem.public

    @property
    def has_fields(self) -> bool:
        """False if the option `keep` has dropped the solution, and left only the numbers."""
        return self._fields is not NOT_KEPT

    def __repr__(self) -> str:
        entries = {self.parameter_name: value_of(self), "period": getattr(self, "period", None), "norm": self.norm}
        parts = [f"{key}={value:.8g}" for key, value in entries.items() if value is not None]
        parts.append(f"index={self.index}")
        if self.kind:
            parts.append(f"kind={self.kind!r}")
        return f"{type(self).__name__}({', '.join(parts)})"


P = TypeVar("P", bound=Point)


def fields_of(point: Point, keep: bool = True) -> Fields:
    """Unless told to `keep` them, fields that are on disk stay there."""
    return point._fields(keep)


def with_fields(point: P, source: FieldSource | Fields) -> P:
    if not isinstance(source, FieldSource):
        source = FieldSource.holding(source)
    return replace(point, _fields=source)


def station_of(point: Point) -> Station:
    return Station(measures_in(vars(point)), point._slopes)  # noqa: SLF001


def with_slopes(point: P, slopes: Measures) -> P:
    return replace(point, _slopes=slopes)


def value_of(point: Point, name: str | None = None) -> float:
    """A parameter, or the period; by default the one that was varied."""
    name = name or point.parameter_name
    if name in point.parameters:
        return point.parameters[name]
    return getattr(point, name)


def critical_count(point: Point) -> int:
    """How many eigenvalues or multipliers are on the edge of stability."""
    if point.kind in PAIRED:
        return 2 * point.multiplicity
    return point.multiplicity


def spectrum_name(point: Point) -> str:
    """The attribute by which its stability is judged."""
    return next(name for name in ("eigenvalues", "multipliers", "exponents") if hasattr(point, name))
