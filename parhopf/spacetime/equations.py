"""The defining system of periodic orbits: (D ⊗ M) U + T (B ⊗ I) G(U, p) = 0, and its border's equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.capacity import check_indices, check_memory, free_petsc_objects, free_unused
from parhopf.choices import has_small_intervals
from parhopf.continuation.newton.defining import FREED_SCALE, Linearisation, Metric
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.continuation.system import Node, System
from parhopf.linear.bordered import Border
from parhopf.linear.matrix import Matrix, MatrixPool, Operator
from parhopf.linear.memory import orbit_memory
from parhopf.linear.vectors import BlockLayout, BlockVector
from parhopf.logs import logged
from parhopf.schemes.grid import Grid
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.border import BorderEquations
from parhopf.spacetime.family import LOG_PERIOD, Family
from parhopf.spacetime.operator import SliceOperator, integrated
from parhopf.spacetime.preconditioners import candidates, on_assembled
from parhopf.spacetime.slices import Slices

LARGEST_EXACT = 20_000  # unknowns up to which tangents are so exact that points agree on all ranks to 1e-8
LARGEST_TO_LINGER = 50_000  # unknowns of a system that may wait for Python's own collection of garbage


class SpaceTime:
    """For the slices U and the period T of a family's orbits, on one scheme."""

    prefix = "orbit_"
    noun = "An orbit"

    def __init__(self, family: Family, scheme: Scheme, grid: Grid | None = None) -> None:
        family.conditions.check_varied(family.name, family.timing.free, *family.further)
        self.family = family
        self.scheme = scheme
        self.equation = family.equation
        self.unknowns = unknowns = family.equation.unknowns
        self.ranks = family.problem.ranks
        self.grid = grid or Grid(scheme, self.ranks)
        self.slices = Slices(family, self.grid)

        total = unknowns.size.total * scheme.slices
        what = f"{self.noun} with {scheme.slices} slices"
        check_indices(total, what)
        if family.controls.check_memory:
            needed = orbit_memory(unknowns, self.grid.layout.count, self.equation.definition.mass_varies)
            check_memory(self.ranks.world, needed, what)
        self.is_small = has_small_intervals(unknowns.size, scheme.block)
        self._is_large = total > LARGEST_TO_LINGER
        # The error of a tangent only shifts the next point a little along the branch.
        self.tangent_tolerance = 1e-8 if self.is_small and total <= LARGEST_EXACT else 1e-4

        # A further unknown need not be a parameter, as the angle of a torus point is none.
        changes = self.equation.scales.parameters
        freed_scales = [FREED_SCALE * changes.get(name, 1.0) for name in family.freed]
        scales = np.array([*freed_scales, 1.0, family.controls.span])
        self.layout = BlockLayout(self.ranks.world, self.slices.shape, len(scales), unknowns.block_size)
        self.metric = Metric(self.layout, self.slices.weigh, family.amplitude_scale, scales, family.controls.span)
        self.border = BorderEquations(self.slices, family.amplitude_scale)

        self._jacobians = MatrixPool(self.ranks.space)
        self._last_operator: tuple[BlockVector, SliceOperator] | None = None
        self._last_forces: tuple[BlockVector, Array] | None = None

    @property
    def base(self) -> SpaceTime:
        return self

    def anchor(self, x: BlockVector, predicted: BlockVector) -> None:
        """Scale the norm by one orbit, and hold solutions to the phase and the place of another."""
        field_scale = max(self.family.amplitude_scale, self.slices.amplitude(x.fields))
        self.metric = replace(self.metric, field_scale=field_scale)
        self.border = BorderEquations.anchored(self.slices, field_scale, x.fields, predicted.fields)

    @logged("ParhopfResidual")
    def residual(self, x: BlockVector) -> BlockVector:
        return BlockVector(self.grid_at(x).apply_d(self.inertias(x)) + self._forces(x), self.border.residual(x))

    def grid_at(self, x: BlockVector) -> Grid:
        """With the D of a state, which on a torus depends on it."""
        return self.grid

    def inertias(self, x: BlockVector) -> Array:
        """m(U), which is M U unless the mass varies."""
        if self.equation.definition.has_plain_inertia:
            return self.mass_at(x, 0.0) @ x.fields
        return self.slices.mapped(self.equation.inertia, x)

    def linearise(self, x: BlockVector) -> Linearisation:
        return Linearisation(self.operator(x), self.border_for(x, self.family.scalar_names))

    def border_for(self, x: BlockVector, names: Sequence[str]) -> Border:
        """That of the Jacobian, with the columns of these scalars."""
        rows = self.border.rows(x)
        kept = [self.family.scalar_names.index(name) for name in names]
        corner = np.reshape([row.border[kept] for row in rows], (len(rows), len(names)))
        return Border([self.column(x, name) for name in names], [row.fields for row in rows], corner)

    def column(self, x: BlockVector, name: str) -> Array:
        """The derivative of the slices' equations by a scalar or a parameter."""
        if name == LOG_PERIOD:
            return self._forces(x)
        if name not in self.family.values:
            return np.zeros(self.slices.shape)
        forces = self.slices.mapped(partial(self.slices.by_parameter, self.equation.derivative, name), x)
        column = self._integrated(forces, x)
        if self.equation.definition.inertia_feels(name):
            inertias = self.slices.mapped(partial(self.slices.by_parameter, self.equation.inertia, name), x)
            column += self.grid_at(x).apply_d(inertias)
        return column

    def mass_at(self, x: BlockVector, phase: float) -> Matrix:
        """M on an orbit, on every time group."""
        definition = self.equation.definition
        u = np.zeros(self.unknowns.local_size)
        if definition.mass_varies:
            u = self.grid.layout.combined(self.scheme.interpolation(np.array([phase]))[0], x.fields)
        return self.equation.mass(u, definition.at_phase(self.family.parameters(x), self.family.timing.laps * phase))

    @logged("ParhopfJacobian")
    def operator(self, x: BlockVector) -> SliceOperator:
        """The slice block of the Jacobian at a state."""
        if self._last_operator is None or not self.layout.are_equal(self._last_operator[0], x):
            self._last_operator = None
            equation = self.equation
            mass = self.mass_at(x, 0.0)
            jacobians = self._assembled_jacobians(x)
            masses = None
            if equation.definition.mass_varies:
                masses = list(map(equation.mass, x.fields, self.slices.instants(x)))
            period = self.family.period(x)
            operator = SliceOperator(self.grid_at(x), period, jacobians, mass, self.unknowns, equation.rate, masses)
            self._last_operator = (x.copy(), operator)
        return self._last_operator[1]

    def preconditioners(self, block: SliceOperator) -> Sequence[Candidate]:
        return candidates(block)

    def assembled_preconditioner(self, block: SliceOperator, factor: Callable[[PETSc.Mat], Operator]) -> Operator:
        return on_assembled(block, factor)

    def leaves_domain(self, x: BlockVector) -> bool:
        if not self.equation.definition.powers.present:
            return False
        outside = list(map(self.equation.leaves_domain, x.fields, self.slices.instants(x)))
        return self.ranks.time.allreduce(any(outside), MPI.LOR)

    def crosses_pole(self, start: BlockVector, end: BlockVector) -> bool:
        """Steps of orbits are not examined."""
        return False

    def transferred(self, node: Node, laps: int = 1) -> tuple[BlockVector, BlockVector]:
        """The state and the tangent of another system's node in this one, whose period is `laps` times as long."""
        source = spacetime_of(node)

        def carried(stack: Array) -> Array:
            if laps > 1 or source.scheme != self.scheme:
                stack = source.grid.transfer(self.grid, laps)(stack)
            return self.equation.carried(stack, source.equation)

        scalars = source.family.scalars(node.x)
        further = {name: scalars[name] for name in self.family.further if name in scalars}
        p = source.family.parameters(node.x) | further
        x = self.family.state(carried(node.x.fields), p, laps * source.family.period(node.x))
        return x, self.family.joined(carried(node.tangent.fields), source.family.scalars(node.tangent))

    def release(self) -> None:
        """Give up the matrices; they are made again if need be."""
        self._jacobians = MatrixPool(self.ranks.space)
        self._last_operator = None
        self._last_forces = None
        self.free_unused()

    def free_unused(self) -> None:
        """If the system is large, collect at once what it has given up."""
        if self._is_large:
            free_unused(*self.ranks.petsc_comms)

    def _assembled_jacobians(self, x: BlockVector) -> list[Matrix]:
        """They take the memory of the last ones, unless an operator that holds those is still in use."""
        free_petsc_objects(*self.ranks.petsc_comms)
        spare = self._jacobians.reclaim()
        if self.ranks.time.allreduce(len(spare) < self.grid.layout.count, MPI.LOR):
            self.free_unused()
        return self._jacobians.lend(self.equation.jacobians(x.fields, self.slices.instants(x), spare))

    def _forces(self, x: BlockVector) -> Array:
        """T (B ⊗ I) G(U), which is also its own derivative by log T."""
        if self._last_forces is None or not self.layout.are_equal(self._last_forces[0], x):
            forces = self.slices.mapped(self.equation.residual, x)
            self._last_forces = (x.copy(), self._integrated(forces, x))
        return self._last_forces[1]

    def _integrated(self, forces: Array, x: BlockVector) -> Array:
        return self.family.period(x) * integrated(self.grid, forces, self.unknowns.dynamic)


def equations_of(system: System) -> SpaceTime:
    """Those of the orbits of a branch or a curve."""
    base = system.equations.base
    assert isinstance(base, SpaceTime)
    return base


def spacetime_of(node: Node) -> SpaceTime:
    return equations_of(node.system)
