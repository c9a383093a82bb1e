"""The things that can be drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.results.torus import shown_laps
from parhopf.results.trajectory import Trajectory


@dataclass(frozen=True)
class Source:
    """Anything that has a state at each time: a Function, a steady state, an orbit, a trajectory or a lab frame."""

    given: Any

    def at(self, time: float) -> fd.Function:
        if time and isinstance(self.given, Trajectory):
            raise InputError("A trajectory holds only its last state. For others, give integrate a callback.")
        if hasattr(self.given, "state_at"):
            state = self.given.state_at(time)
        else:
            state = getattr(self.given, "state", self.given)
        if not isinstance(state, fd.Function):
            raise InputError(f"Expected a Function, a steady state, an orbit or a lab frame, not {self.given!r}.")
        return state

    def times(self, duration: float | None, count: int, endpoint: bool = True) -> Array:
        """Over a duration, by default that of `shown_laps`."""
        if not hasattr(self.given, "state_at"):
            raise InputError("This holds only one state. Give an orbit, or lab_frame(wave).")
        if duration is None:
            duration = shown_laps(self.given) * self.given.period
        return np.linspace(0, duration, count, endpoint=endpoint)
