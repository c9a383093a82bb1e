"""The side conditions of a branch: phase conditions of symmetries, and constraints. Each frees one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scaled import ScaledEquation

# Meshes break symmetries a little, so a generator counts only where it exceeds these shares.
MOVES = 0.02  # of its size without cancellation
INDEPENDENT = 0.15  # of itself, once the time shift and the generators before it are taken away
NEGLIGIBLE = 1e-6  # relative to the typical size of a field

Product = Callable[[Array, Array], float]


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
        elif isinstance(without, str) or not isinstance(without, Iterable):
            without = [without]
        off = tuple(without)
        if unknown := [name for name in off if name not in known]:
            raise InputError(
                f"without= names {unknown[0]!r}, but the problem's symmetries and constraints are "
                f"{', '.join(known) or 'none'}."
            )
        inherited = [name for name in getattr(origin, "conditions", ()) if name in equation.generators]
        names = tuple(name for name in [*inherited, *equation.constraints] if name not in off)
        return cls(equation, names, off)

    @property
    def problem(self) -> DiscreteProblem:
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
        return [name for name in self.names if name in self.problem.conserved]

    @property
    def steering(self) -> list[str]:
        """The constraints that pick a path through the parameters, and have no bearing on stability."""
        return [name for name in self.constraints if name not in self.problem.conserved]

    @property
    def freed(self) -> list[str]:
        return [self.equation.definition.frees[name] for name in self.names]

    def leaks(self, p: Values) -> bool:
        """Does a quantity that was conserved at the problem's parameters need a source at these?"""
        freed = [self.equation.definition.frees[name] for name in self.conserved]
        start = self.problem.parameters
        changes = self.equation.scales.parameters
        return any(abs(p[name] - start[name]) > NEGLIGIBLE * changes[name] for name in freed)

    def resting(self, p: Values, rate: float) -> list[str]:
        """The symmetries along which the frame all but stands still, where things happen at this `rate`."""
        generators = self.equation.generators
        return [name for name in self.symmetries if abs(p[name]) < NEGLIGIBLE * rate * generators[name].period]

    def moving(self, p: Values) -> list[str]:
        """The symmetries whose speed is more than Newton's error."""
        return [name for name in self.symmetries if is_moving(p[name], self.equation.scales.parameters[name])]

    def unsteered(self) -> Conditions:
        return replace(self, names=tuple(name for name in self.names if name not in self.steering))

    def check_varied(self, *parameters: str | None) -> None:
        for name, freed in zip(self.names, self.freed, strict=True):
            if freed in parameters:
                raise InputError(f"{freed} is already freed by {name!r}. Switch that off with without=[{name!r}].")

    def broken_by(
        self, parts: Sequence[Array], shifts: Sequence[Sequence[Array]], product: Product, may_cover: bool = False
    ) -> Conditions:
        """With a phase condition for each symmetry that moves a solution other than time or an earlier symmetry does.

        The solution is a sum of `parts`, which may have any weights. Each is a stack of fields, in units
        of its typical size, with the inner `product`. Each of the `shifts` holds their derivatives by an angle
        of time that is free to move. The motions are made orthogonal by Gram and Schmidt's method.
        """
        candidates = [name for name in self.equation.generators if name not in self.without]
        if not candidates:
            return self

        def dot(first: Array, second: Array) -> float:
            return sum(product(a, b) for a, b in zip(first, second, strict=True))

        sizes = np.sqrt([product(part, part) for part in parts])
        weights = np.where(sizes > NEGLIGIBLE, 1 / np.maximum(sizes, NEGLIGIBLE), 0.0)[:, None, None]
        motions: list[Array] = []

        def new_part(motion: Array) -> Array:
            for other in motions:
                motion = motion - other * dot(other, motion) / (dot(other, other) or 1.0)
            return motion

        for shift in shifts:
            motions.append(new_part(weights * shift))
        names: list[str] = []
        covered: list[str] = []
        for name in candidates:
            motion = np.array([self._true_motion(name, part, product) for part in weights * parts])
            rest = new_part(motion)
            left, whole = self.problem.ranks.replicated((dot(rest, rest), dot(motion, motion)))
            # A condition that is in force stays for as long as its motion is there at all.
            least = 0.0 if name in self.names else INDEPENDENT**2 * whole
            if may_cover and not covered and left < 0.5 * whole:
                covered.append(name)
                motions.append(rest)
            elif left > least:
                names.append(name)
                motions.append(rest)
        return replace(self, names=(*names, *self.constraints), covered=tuple(covered))

    def broken_by_fields(self, *fields: Array) -> Conditions:
        """The same for a steady state that is a sum of these fields."""
        inner = self.equation.inner
        return self.broken_by([u[None] for u in fields], [], lambda a, b: inner(a[0], b[0]).real)

    def _true_motion(self, name: str, stack: Array, product: Product) -> Array:
        """X applied to a stack of norm 1, or zero if that is no more than the mesh's lack of symmetry."""
        generator = self.equation.generators[name]
        motion = np.reshape([generator(u) for u in stack], stack.shape)
        least = NEGLIGIBLE
        if name not in self.names:
            gross = max(map(generator.gross_norm, stack), default=0.0)
            least += MOVES * self.problem.ranks.world.allreduce(gross, MPI.MAX)
        if math.sqrt(product(motion, motion)) > least:
            return motion
        return np.zeros_like(motion)


@dataclass(frozen=True)
class PhaseCondition:
    """⟨u - origin, d⟩ = 0: a solution differs from the last one orthogonally to the direction d of a neutral motion.

    That is X u for a symmetry, and u' for the time. See Beyn and Thümmler, SIAM J. Appl. Dyn. Syst. 3 (2004).
    """

    comm: MPI.Intracomm
    row: Array
    offset: float

    @classmethod
    def across(
        cls, load: Array, origin: Array, gram: Matrix, comm: MPI.Intracomm, weights: Array | float = 1.0
    ) -> PhaseCondition:
        """`load` is the Gram matrix times d, for one field or for slices with these quadrature weights."""
        norm = math.sqrt(summed(comm, np.sum(weights * load**2 / gram.diagonal())))
        row = weights * load / (norm or 1.0)
        return cls(comm, row, summed(comm, np.vdot(row, origin)))

    def value(self, u: Array) -> float:
        return summed(self.comm, np.vdot(self.row, u)) - self.offset


def is_moving(speed: float, typical: float) -> bool:
    """Is a frame's speed more than Newton's error?"""
    return abs(speed) > 1e-8 * typical
