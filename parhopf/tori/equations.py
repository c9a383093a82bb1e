"""The defining system of tori: that of orbits on a `TorusScheme`, with the rotation number as one more unknown.

    (∂₁ + ρ ∂₂) m(U) + T G(U, p) = 0,    ⟨U, ∂₁ Ũ⟩ = 0,    ⟨U, ∂₂ Ũ⟩ = 0

for the predicted torus Ũ. A forcing sets T, and takes the place of the first phase condition.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from parhopf.arrays import Array
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.continuation.system import Node
from parhopf.linear.vectors import BlockVector
from parhopf.schemes.torus import TorusScheme
from parhopf.schemes.torus_grid import TorusGrid
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.family import Family
from parhopf.spacetime.operator import SliceOperator
from parhopf.tori.preconditioners import torus_candidates
from parhopf.tori.resonances import strong_resonance_between

ROTATION = "rotation number"  # its name among the scalars; no parameter can have it


@dataclass(frozen=True)
class TorusFamily(Family):
    """What stays the same along a branch of tori.

    Attributes
    ----------
    can_lock
        False if a symmetry moves solutions along the torus. Then no point of it is singled out, and nothing locks.
    """

    further: tuple[str, ...] = (ROTATION,)
    first_rotation: float = 0.0
    can_lock: bool = True

    def rotation(self, x: BlockVector) -> float:
        """Of a state; or its change, of a tangent."""
        return self.scalars(x)[ROTATION]


class TorusEquations(SpaceTime):
    prefix = "torus_"
    noun = "A torus"
    family: TorusFamily
    scheme: TorusScheme
    grid: TorusGrid

    def __init__(self, family: TorusFamily, scheme: TorusScheme) -> None:
        super().__init__(family, scheme, TorusGrid(scheme, family.problem.ranks))

    def grid_at(self, x: BlockVector) -> TorusGrid:
        return self.grid.turning(self.family.rotation(x))

    def column(self, x: BlockVector, name: str) -> Array:
        if name == ROTATION:
            return self.grid.own_weights * self.grid.along(self.scheme.ring_derivative, self.inertias(x))
        return super().column(x, name)

    def preconditioners(self, block: SliceOperator) -> Sequence[Candidate]:
        return torus_candidates(block)

    def crosses_pole(self, start: BlockVector, end: BlockVector) -> bool:
        """At a strong resonance p / q, the divisor q ρ - p of a low harmonic passes through zero."""
        family = self.family
        return family.can_lock and strong_resonance_between(family.rotation(start), family.rotation(end))


def torus_equations_of(node: Node) -> TorusEquations:
    equations = node.system.equations
    assert isinstance(equations, TorusEquations)
    return equations
