"""The side conditions of a branch: phase conditions of symmetries, and constraints. Each frees one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.errors import InputError

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem
    from parhopf.problem.scaled import ScaledEquation

# Meshes break symmetries a little, so a generator counts only where it exceeds these shares.
MOVES = 0.02  # of its size without cancellation
INDEPENDENT = 0.15  # of itself, once the time shift and the generators before it are taken away
NEGLIGIBLE = 1e-6  # relative to the typical size of a field


@dataclass(frozen=True)
class Conditions:
    """The conditions in force, by name. `without` are those that the user has switched off."""

    equation: ScaledEquation
    names: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    covered: tuple[str, ...] = ()  # symmetries of a forced orbit that its phase condition in time holds in place

    @classmethod
    def chosen(cls, equation: ScaledEquation, without: Iterable[str] | None, origin: object) -> Conditions:
        """The constraints that are on, and the origin's phase conditions. By default `without` is the origin's."""
        known = equation.definition.frees
        if without is None:
            without = [name for name in getattr(origin, "without", ()) if name in known]
        off = tuple([without] if isinstance(without, str) or not isinstance(without, Iterable) else without)
        if unknown := [name for name in off if name not in known]:
            raise InputError(
                f"without= names {unknown[0]!r}, but the problem's symmetries and constraints are "
                f"{', '.join(known) or 'none'}."
            )
        inherited = [name for name in getattr(origin, "conditions", ()) if name in equation.generators]
        return cls(equation, tuple(name for name in [*inherited, *equation.constraints] if name not in off), off)

    @property
    def problem(self) -> Problem:
        return self.equation.problem

    def on(self, equation: ScaledEquation) -> Conditions:
        """The same conditions for another scaling."""
        return replace(self, equation=equation)

    @property
    def symmetries(self) -> list[str]:
        return [name for name in self.names if name in self.equation.generators]

    @property
    def constraints(self) -> list[str]:
        return [name for name in self.names if name in self.equation.constraints]

    @property
    def conserved(self) -> list[str]:
        return [name for name in self.names if name in self.problem._conserved]

    @property
    def steering(self) -> list[str]:
        """The constraints that pick a path through the parameters, and have no bearing on stability."""
        return [name for name in self.constraints if name not in self.problem._conserved]

    @property
    def freed(self) -> list[str]:
        return [self.equation.definition.frees[name] for name in self.names]

    def leaks(self, values: Mapping[str, float]) -> bool:
        """Does a quantity that was conserved at the problem's parameters need a source at these?"""
        freed = [self.equation.definition.frees[name] for name in self.conserved]
        start, changes = self.problem.parameters, self.equation.scales.parameters
        return any(abs(values[name] - start[name]) > NEGLIGIBLE * changes[name] for name in freed)

    def resting(self, values: Mapping[str, float], rate: float) -> list[str]:
        """The symmetries along which the frame all but stands still, where things happen at this `rate`."""
        generators = self.equation.generators
        return [name for name in self.symmetries if abs(values[name]) < NEGLIGIBLE * rate * generators[name].period]

    def moving(self, values: Mapping[str, float]) -> list[str]:
        """The symmetries whose speed is more than Newton's error."""
        return [name for name in self.symmetries if is_moving(values[name], self.equation.scales.parameters[name])]

    def unsteered(self) -> Conditions:
        return replace(self, names=tuple(name for name in self.names if name not in self.steering))

    def check_varied(self, *parameters: str | None) -> None:
        for name, freed in zip(self.names, self.freed, strict=True):
            if freed in parameters:
                raise InputError(f"{freed} is already freed by {name!r}. Switch that off with without=[{name!r}].")

    def broken_by(
        self, parts: Sequence[Array], velocities: Sequence[Array] | None, product: Callable[[Array, Array], float]
    ) -> Conditions:
        """With a phase condition for each symmetry that moves a solution other than time or an earlier symmetry does.

        The solution is a sum of `parts`, which may have any weights. Each is a stack of fields, in units
        of its typical size, with the inner `product`. `velocities` are their derivatives in time, if the
        solution can be shifted in time.
        """
        ranks, forced = self.problem._ranks, self.equation.forced
        names: list[str] = []
        covered: list[str] = []
        generators = {name: each for name, each in self.equation.generators.items() if name not in self.without}
        if not generators:
            return self
        sizes = np.sqrt([product(part, part) for part in parts])
        weights = np.where(sizes > NEGLIGIBLE, 1 / np.maximum(sizes, NEGLIGIBLE), 0.0)[:, None, None]
        taken = [] if velocities is None else [weights * velocities]

        def dot(first: Array, second: Array) -> float:
            return sum(product(a, b) for a, b in zip(first, second, strict=True))

        for name, generator in generators.items():
            images = np.zeros_like(parts)
            for part, image in zip(weights * parts, images, strict=True):
                image[:] = np.reshape([generator(field) for field in part], part.shape)
                gross = ranks.world.allreduce(max(map(generator.gross_norm, part), default=0.0), MPI.MAX)
                image *= math.sqrt(product(image, image)) > MOVES * gross * (name not in self.names) + NEGLIGIBLE
            rest = images.copy()
            for other in taken:
                rest -= other * dot(other, rest) / (dot(other, other) or 1.0)
            left, whole = ranks.replicated((dot(rest, rest), dot(images, images)))
            if forced and velocities is not None and not covered and left < 0.5 * whole:
                taken.append(rest)
                covered.append(name)
            elif left > (name not in self.names) * INDEPENDENT**2 * whole:
                taken.append(rest)
                names.append(name)
        return replace(self, names=(*names, *self.constraints), covered=tuple(covered))

    def broken_by_fields(self, *fields: Array) -> Conditions:
        """The same for a steady state that is a sum of these fields."""
        inner = self.equation.inner
        return self.broken_by([field[None] for field in fields], None, lambda a, b: inner(a[0], b[0]).real)


def is_moving(speed: float, typical: float) -> bool:
    """Is a frame's speed more than Newton's error?"""
    return abs(speed) > 1e-8 * typical
