"""What stays the same along a branch of orbits, and the scalars of its states."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.errors import InputError
from parhopf.forms.parameters import Values, check_name
from parhopf.linear.vectors import BlockVector
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scaled import ScaledEquation

PERIOD = "period"  # may be varied like a parameter, unless the problem has one of that name
LOG_PERIOD = "log period"  # its name among the scalars; no parameter can have it


@dataclass(frozen=True)
class Timing:
    """What sets the period. By default it is an unknown, or else that of the problem's forcing.

    Attributes
    ----------
    free
        The parameter that adjusts instead, to meet the phase condition.
    period
        The fixed period of an unforced problem.
    laps
        How many periods of the forcing make one of the orbit.
    """

    free: str | None = None
    period: float | None = None
    laps: int = 1

    @classmethod
    def checked(
        cls, problem: DiscreteProblem, p: Values, name: str, near: float, free: str | None, period: float | None
    ) -> Timing:
        """From the user's arguments, for orbits in the parameter `name` whose period starts `near` that."""
        forcing = problem.definition.forcing_period
        varies_period = name not in p
        if free is not None:
            check_name(free, p)
        if free == name:
            raise InputError(f"{name} is varied, so it cannot be free too. Free another parameter.")
        if forcing:
            if period is not None or varies_period:
                raise InputError(f"The forcing sets the period. To change it, change or vary the parameter {forcing}.")
            return cls(free, None, max(round(near / p[forcing]), 1))
        if free is None and (period is not None or varies_period):
            raise InputError("To fix or to vary the period, say with free= which parameter adjusts instead.")
        if period is not None and (varies_period or not (isinstance(period, Real) and 0 < period < math.inf)):
            raise InputError(
                f"period must be a positive number, and cannot be both fixed and varied; it is {period!r}."
            )
        if free is None or varies_period:
            return cls(free)
        return cls(free, period or near)


@dataclass(frozen=True)
class Family:
    """A state of its orbits is (slices | freed parameters, further unknowns, log period, varied parameter).

    Attributes
    ----------
    values
        Of all parameters at the start.
    amplitude_scale
        The typical size of the oscillation, in the scaled equation.
    time_tolerance
        To which the time mesh adapts; None keeps the scheme as it is.
    further
        The unknowns for which a curve adds equations.
    has_own_scheme
        True if the user has named none. Then Fourier gives way to Radau when the orbits grow sharp.
    """

    conditions: Conditions
    values: Values
    name: str
    controls: Controls
    amplitude_scale: float
    first_period: float
    time_tolerance: float | None = None
    timing: Timing = field(default_factory=Timing)
    further: tuple[str, ...] = ()
    has_own_scheme: bool = False

    @property
    def problem(self) -> DiscreteProblem:
        return self.conditions.problem

    @property
    def equation(self) -> ScaledEquation:
        return self.conditions.equation

    def on(self, equation: ScaledEquation) -> Family:
        """The same family in another scaling."""
        return replace(self, conditions=self.conditions.on(equation))

    @cached_property
    def freed(self) -> list[str]:
        return [*self.conditions.freed, *filter(None, [self.timing.free]), *self.further]

    @cached_property
    def scalar_names(self) -> list[str]:
        return [*self.freed, LOG_PERIOD, self.name]

    @property
    def own_scalars(self) -> list[str]:
        """Those that the orbit's own equations determine, at a fixed value of the varied parameter."""
        return [name for name in self.scalar_names[:-1] if name not in self.further]

    @property
    def forcing(self) -> str | None:
        return self.problem.definition.forcing_period

    @property
    def has_phase_condition(self) -> bool:
        return not self.forcing or self.timing.free is not None

    @property
    def is_steered(self) -> bool:
        return bool(self.timing.free or self.conditions.steering)

    @property
    def first_value(self) -> float:
        """Of what is varied."""
        return self.values.get(self.name, self.first_period)

    @property
    def varies_period(self) -> bool:
        return self.name not in self.values

    @property
    def true_parameter(self) -> str:
        """The varied parameter; or, if the period is varied, the one that adjusts to it."""
        if self.varies_period:
            assert self.timing.free is not None
            return self.timing.free
        return self.name

    @property
    def period_source(self) -> str | None:
        """The parameter that the period follows, if any."""
        if self.varies_period:
            return PERIOD
        return self.forcing

    def joined(self, slices: Array, scalars: Mapping[str, complex]) -> BlockVector:
        """A state or a tangent from its scalars by name; one that is not given is 0."""
        return BlockVector(slices, np.array([scalars.get(name, 0.0) for name in self.scalar_names]))

    def state(self, slices: Array, p: Values, period: float) -> BlockVector:
        return self.joined(slices, {PERIOD: period, **p, LOG_PERIOD: math.log(period)})

    def scalars(self, x: BlockVector) -> dict[str, float]:
        return dict(zip(self.scalar_names, x.border.tolist(), strict=True))

    def parameters(self, x: BlockVector) -> dict[str, float]:
        scalars = self.scalars(x)
        return {name: scalars.get(name, value) for name, value in self.values.items()}

    def period(self, x: BlockVector) -> float:
        return float(np.exp(x.border[-2]))
