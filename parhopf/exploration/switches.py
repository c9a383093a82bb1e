"""The ways to leave an event."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from parhopf.errors import InputError
from parhopf.orbits.branches import continue_orbits
from parhopf.orbits.modes import is_standing
from parhopf.results.branch import Branch
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point
from parhopf.results.steady_state import SteadyState
from parhopf.steady.branches import switch_branch
from parhopf.steady.modes import chosen_modes
from parhopf.steady.waves import continue_waves
from parhopf.tori.branches import continue_tori

Start = partial[Branch[Any]]


def switches_at(event: Point, tori: bool) -> Iterator[Start]:
    """The calls that follow the branches from an event. At a multiple one they try the likely directions."""
    if isinstance(event, Orbit):
        if event.kind in ("branch", "period_doubling"):
            yield from (partial(continue_orbits, event, mode=mode) for mode in _orbit_modes(event))
        elif event.kind == "torus" and tori:
            yield partial(continue_tori, event)
        return
    if not isinstance(event, SteadyState) or event.kind == "fold":
        return
    follow: Callable[..., Branch[Any]] = continue_orbits if event.kind == "hopf" else switch_branch
    if event.multiplicity == 1:
        yield partial(follow, event)
        return
    try:
        chosen_modes(event, "standing")
    except InputError:
        yield from (partial(follow, event, mode=row.tolist()) for row in np.eye(event.multiplicity))
        return
    yield partial(follow, event, mode="standing")
    if event.kind == "hopf":
        yield partial(continue_waves, event)


def _orbit_modes(event: Orbit) -> list[list[float] | None]:
    """The axes and the diagonals, along which the symmetries of a square or a cube make branches."""
    count = event.multiplicity
    if count == 1 or is_standing(event):
        return [None]
    axes = np.eye(count)
    return [*axes.tolist(), *np.cumsum(axes, axis=0)[1:].tolist(), (axes[0] - axes[1]).tolist()]
