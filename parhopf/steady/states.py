"""The defining system of steady states, for the state x = (u | freed parameters, further scalars)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.capacity import check_memory
from parhopf.choices import cycles_alone, is_wide
from parhopf.continuation.controls import Controls
from parhopf.continuation.newton.defining import FREED_SCALE, Linearisation, Metric
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.continuation.system import Node
from parhopf.forms.parameters import Values
from parhopf.linear.matrix import Operator
from parhopf.linear.memory import steady_memory
from parhopf.linear.nullvector import LEAST_SHIFT, BorderedPencil
from parhopf.linear.vectors import BlockLayout, BlockVector
from parhopf.steady.extended import ExtendedEquation

# A shift spares the factorisation a zero pivot at a bifurcation.
PRECONDITIONER_SHIFT = 1e-12


@dataclass(frozen=True)
class SteadyBlock:
    """The block of a steady linearisation: the action of J, and the pencil that it comes from."""

    pencil: BorderedPencil

    def __call__(self, v: Array) -> Array:
        return self.pencil.pencil.jacobian @ v


class SteadyStates:
    """G(u, p) = 0 and its side conditions. Each time group solves it for itself.

    Parameters
    ----------
    further
        The name and the scale of each scalar after the freed parameters. The last is the continuation parameter.
        A name that is not a parameter's belongs to equations that a curve adds.
    field_scale, background
        The size of a field is measured from the background, and counts as at least this scale.
    """

    prefix = "steady_"

    def __init__(
        self,
        equation: ExtendedEquation,
        values: Values,
        further: Values,
        controls: Controls,
        field_scale: float = 1.0,
        background: Array | float = 0.0,
    ) -> None:
        self.equation = equation
        self.conditions = equation.conditions
        self.scaled = equation.scaled
        self.unknowns = unknowns = equation.scaled.unknowns
        self.ranks = ranks = self.conditions.problem.ranks
        self.values = dict(values)
        self.further = list(further)
        self.name = self.further[-1]
        self.controls = controls
        self.least_scale = field_scale
        self.background = background
        # An LU gives a tangent more digits than are asked for, and a fold needs them. Multigrid does not.
        self.tangent_tolerance = 1e-10 if cycles_alone(unknowns.size, lambda: is_wide(unknowns.size)) else 1e-8
        self.conditions.check_varied(*further)
        if controls.check_memory:
            check_memory(ranks.world, steady_memory(unknowns), "This steady branch")

        scales = np.array([FREED_SCALE] * len(equation.freed) + list(further.values()))
        self.layout = BlockLayout(ranks.space, (unknowns.local_size,), len(scales), unknowns.block_size, ranks.time)
        self.metric = Metric(self.layout, self.scaled.gram.__matmul__, field_scale, scales, controls.span)
        self._last_pencil: tuple[BlockVector, BorderedPencil] | None = None

    @classmethod
    def in_parameter(
        cls,
        equation: ExtendedEquation,
        values: Values,
        name: str,
        controls: Controls,
        field_scale: float = 1.0,
        background: Array | float = 0.0,
    ) -> SteadyStates:
        return cls(equation, values, {name: controls.span}, controls, field_scale, background)

    @property
    def base(self) -> SteadyStates:
        return self

    def joined(self, u: Array, scalars: Values) -> BlockVector:
        """A state from a field and its scalars by name, or a tangent from their changes; 0 where none is given."""
        return self.equation.extended(u, scalars).appended([scalars.get(name, 0.0) for name in self.further])

    def extended(self, x: BlockVector) -> BlockVector:
        """The extended field of a state or a tangent."""
        return BlockVector(x.fields, x.border[: len(self.equation.freed)])

    def scalars(self, x: BlockVector) -> dict[str, float]:
        """Those of a state or a tangent by name, in the user's units."""
        further = zip(self.further, x.border[len(self.equation.freed) :].tolist(), strict=True)
        return self.equation.freed_values(self.extended(x)) | dict(further)

    def parameters(self, x: BlockVector) -> dict[str, float]:
        scalars = self.scalars(x)
        return {name: scalars.get(name, value) for name, value in self.values.items()}

    def carried(self, x: BlockVector, source: SteadyStates) -> BlockVector:
        """A state or a tangent of the same branch in another scaling."""
        return self.joined(self.scaled.carried(x.fields, source.scaled), source.scalars(x))

    def derivative(
        self,
        x: BlockVector,
        *directions: BlockVector,
        by: Sequence[str] = (),
        adjoint: BlockVector | None = None,
        shift: complex = 0.0,
    ) -> BlockVector:
        """That of the extended equation at a state; zero by a scalar that is no parameter."""
        if not set(by) <= self.values.keys():
            return 0 * self.extended(x)
        p = self.parameters(x)
        return self.equation.derivative(self.extended(x), p, *directions, by=by, adjoint=adjoint, shift=shift)

    def pencil(self, x: BlockVector) -> BorderedPencil:
        if self._last_pencil is None or not self.layout.are_equal(self._last_pencil[0], x):
            self._last_pencil = (x.copy(), self.equation.pencil(self.extended(x), self.parameters(x)))
        return self._last_pencil[1]

    def residual(self, x: BlockVector) -> BlockVector:
        return self.equation.residual(self.extended(x), self.parameters(x))

    def linearise(self, x: BlockVector) -> Linearisation:
        pencil = self.pencil(x)
        columns = [self.derivative(x, by=[name]) for name in self.further]
        return Linearisation(SteadyBlock(pencil), pencil.border.with_columns(*columns))

    def anchor(self, x: BlockVector, predicted: BlockVector) -> None:
        field_scale = max(self.least_scale, self.scaled.norm(x.fields - self.background))
        self.metric = replace(self.metric, field_scale=field_scale)
        if self.conditions.symmetries:
            self.equation = ExtendedEquation(self.conditions, x.fields, predicted.fields)
            self._last_pencil = None

    def preconditioners(self, block: SteadyBlock) -> Sequence[Candidate]:
        def shifted_by_rate(block: SteadyBlock, prefix: str) -> Operator:
            return block.pencil.preconditioner(PRECONDITIONER_SHIFT * block.pencil.pencil.rate, prefix)

        # In stiff rows, that shift is lost in rounding.
        def shifted_by_stiffness(block: SteadyBlock, prefix: str) -> Operator:
            return block.pencil.preconditioner(PRECONDITIONER_SHIFT * block.pencil.pencil.stiffness, prefix)

        return [Candidate("J + ε M", shifted_by_rate), Candidate("J + ε M, stiff", shifted_by_stiffness, costly=True)]

    def assembled_preconditioner(self, block: SteadyBlock, factor: Callable[[PETSc.Mat], Operator]) -> Operator:
        pencil = block.pencil.pencil
        return factor(pencil.assembled(LEAST_SHIFT * pencil.rate, self.unknowns.block_size))

    def leaves_domain(self, x: BlockVector) -> bool:
        return self.scaled.leaves_domain(x.fields, self.parameters(x))

    def crosses_pole(self, start: BlockVector, end: BlockVector) -> bool:
        def path(share: float) -> tuple[Array, Values]:
            x = start + share * (end - start)
            return self.scaled.to_user(x.fields), self.parameters(x)

        return self.layout.agreed(self.conditions.problem.equation.has_pole_on(path))


def states_of(node: Node) -> SteadyStates:
    base = node.system.equations.base
    assert isinstance(base, SteadyStates)
    return base
