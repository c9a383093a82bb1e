"""Solutions that were computed in a moving frame, seen from outside it."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.scaling import typical_change
from parhopf.errors import InputError
from parhopf.problem.conditions import is_moving
from parhopf.results.orbit import Orbit, check_time
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus


class LabFrame:
    """A wave or a modulated wave in the frame at rest. `lab_frame` makes one.

    Attributes
    ----------
    point
        The steady state, orbit or torus in the moving frame.
    speeds
        The speed of each symmetry along which the frame moves.
    """

    def __init__(self, point: SteadyState | Orbit | Torus) -> None:
        self.point: SteadyState | Orbit | Torus = point
        self.problem = point.problem
        self._generators = fields_of(point).problem.equation.generators
        speeds = {name: point.parameters[name] for name in self._generators if point.parameters[name]}
        self.speeds: dict[str, float] = {
            name: speed for name, speed in speeds.items() if is_moving(speed, typical_change(point, name))
        }

    @property
    def period(self) -> float:
        """The time in which the frame goes round once. A wave with several arms repeats sooner too."""
        if len(self.speeds) != 1:
            raise InputError(
                f"A period needs a frame that moves along one symmetry; here the speeds are {self.speeds}."
            )
        ((name, speed),) = self.speeds.items()
        return self._generators[name].period / abs(speed)

    @property
    def period_ratio(self) -> float:
        """For a modulated wave, `period` over that of the modulation. Where it is rational, the motion is periodic."""
        if not isinstance(self.point, Orbit):
            raise InputError("A period ratio needs a modulated wave, which is an orbit in its frame.")
        return self.period / self.point.period

    @property
    def multipliers(self) -> Array:
        """For a wave, its Floquet multipliers over `period`, largest first and with the trivial one."""
        if not isinstance(self.point, SteadyState):
            raise InputError("A modulated wave is not periodic at rest. Its own multipliers give its stability.")
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.append(np.exp(self.period * self.point.eigenvalues), 1.0)
        return values[np.argsort(-abs(values), kind="stable")]

    def state_at(self, time: float) -> fd.Function:
        """The solution at any time, as a new Function. All ranks must call this."""
        check_time(time)
        fields = fields_of(self.point)
        if isinstance(self.point, Orbit | Torus):
            u = fields.at_phase(time / self.point.period)
        else:
            u = fields.state[0]
        for name, speed in self.speeds.items():
            u = self._generators[name].flow(u, speed * time)
        return fields.problem.space.function(u)


def lab_frame(point: Point) -> LabFrame:
    """A steady state, orbit or torus as it looks from the frame at rest."""
    if not isinstance(point, SteadyState | Orbit | Torus):
        raise InputError(f"lab_frame needs a steady state, an orbit or a torus, not {type(point).__name__}.")
    return LabFrame(point)
