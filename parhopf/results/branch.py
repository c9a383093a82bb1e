"""A computed branch."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Generic, Literal, get_args, overload

from parhopf.errors import InputError, ParhopfWarning
from parhopf.results.measures import Station
from parhopf.results.points import Degeneracy, Kind, P, Point, value_of
from parhopf.results.table import free_parameters, html_table, table_header, table_row

Reason = Literal[
    "bounds",
    "max_steps",
    "callback",
    "stalled",
    "closed",
    "hopf",
    "blow_up",
    "period_blow_up",
    "bogdanov_takens",
    "unfinished",
    "wall_time",
    "signal",
    "resonance",
    "break_up",
    "torus",
]


@dataclass(frozen=True)
class Stop:
    """Why a branch ends."""

    reason: Reason
    message: str


UNFINISHED = Stop("unfinished", "The run has not finished. Run it again with the same output to resume.")


@dataclass
class History:
    """Everything needed to show a branch, or to go on with it. It leaves its `origin`, which is none of its points."""

    points: list[Point] = field(default_factory=list)
    steps: int = 0
    next_step: float = 0.0
    stop: Stop = UNFINISHED
    origin: Station | None = None

    def branch(self, parameter_name: str) -> Branch[Any]:
        return Branch(self.points, parameter_name, self.stop, self.origin)


class Branch(Sequence[P], Generic[P]):
    """The points of a branch in the order in which it passes them, events included.

    Attributes
    ----------
    parameter_name
        The continuation parameter.
    stop_reason
        One word: "bounds", "max_steps", "callback", "wall_time", "signal", "stalled", "closed", "hopf",
        "blow_up", "period_blow_up", "bogdanov_takens", "resonance", "break_up", "torus", or "unfinished" for a stored
        branch whose job is running or was killed.
    stop_message
        The same as a sentence.
    """

    def __init__(self, points: Sequence[P], parameter_name: str, stop: Stop, origin: Station | None = None) -> None:
        self._points = tuple(points)
        self._origin = origin
        self.parameter_name: str = parameter_name
        self.stop_reason: str = stop.reason
        self.stop_message: str = stop.message

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, position: int) -> P: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[P]: ...
    def __getitem__(self, position: int | slice) -> P | Sequence[P]:
        return self._points[position]

    def events(self, kind: Kind | Degeneracy | None = None) -> list[P]:
        """The bifurcation points: all, or those of one kind or degeneracy. On a curve, every point is one."""
        known = get_args(Kind) + get_args(Degeneracy)
        if kind is not None and kind not in known:
            raise InputError(f"There is no event kind {kind!r}. Choose from {', '.join(known)}.")
        return [point for point in self if point.kind and kind in (None, point.kind, point.degeneracy)]

    def at(self, **parameter: float) -> list[P]:
        """The points with the given parameter value, as in ``branch.at(r=6.0)``.

        A branch has points exactly at its `targets`, and at the bound where it ends.
        """
        known = dict.fromkeys(parameter)
        if self:
            known = dict.fromkeys([*self[0].parameters, self.parameter_name])
        if len(parameter) != 1 or not parameter.keys() <= known.keys():
            raise InputError(f"at() takes one of the parameters {', '.join(known)}, not {parameter}.")
        ((name, value),) = parameter.items()
        values = [value_of(point, name) for point in self]
        found = [point for point, own in zip(self, values, strict=True) if math.isclose(own, value, rel_tol=1e-14)]
        if not found and any((a - value) * (b - value) < 0 for a, b in pairwise(values)):
            message = f"The branch passes {name} = {value} but has no point there. Pass targets=[{value}]."
            warnings.warn(message, ParhopfWarning, stacklevel=2)
        return found

    def __repr__(self) -> str:
        return (
            f"Branch({len(self)} points in {self.parameter_name}, {len(self.events())} events, "
            f"stop_reason={self.stop_reason!r})"
        )

    def __str__(self) -> str:
        rows = [table_row(number, point) for number, point in enumerate(self)]
        return "\n".join([table_header(self.parameter_name, free_parameters(self)), *rows, self.stop_message])

    def _repr_html_(self) -> str:
        return html_table(self, self.parameter_name, self.stop_message)


def origin_of(branch: Branch[Any]) -> Station | None:
    """The bifurcation at which a branch starts, as the limit of its own solutions."""
    return branch._origin  # noqa: SLF001
