"""The choice of one direction at a multiple branch point or period doubling of orbits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import firedrake as fd
import numpy as np
import scipy.linalg

from parhopf.arrays import Array
from parhopf.assembly.space import DiscreteSpace
from parhopf.errors import InputError
from parhopf.linear.matrix import Matrix
from parhopf.linear.vectors import BlockVector
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.parts import Expression
from parhopf.parallel import summed
from parhopf.results.orbit import Orbit
from parhopf.results.points import fields_of
from parhopf.spacetime.equations import SpaceTime
from parhopf.steady.modes import Mode
from parhopf.storage.identity import mode_signature

AXIS_WEIGHTS = (1.0, 0.37, 0.13)
LEAST_OVERLAP = 1e-3  # of a shape with the critical solutions, if both have the norm 1


@dataclass(frozen=True)
class OrbitMode:
    """What a user's `mode` asks for: coefficients in the basis of `_aligned`, or a shape in the user's units."""

    event: Orbit
    coefficients: Array | None = None
    shape: Array | None = None

    @classmethod
    def checked(cls, event: Orbit, mode: Mode | None) -> OrbitMode:
        count = event.multiplicity
        if (mode is None and count == 1) or (is_standing(event) and (mode is None or _is_named(mode, "standing"))):
            return cls(event, np.eye(count)[0])
        if mode is None or isinstance(mode, str):
            raise InputError(
                f"This event has multiplicity {count}. Choose a direction with mode=: a UFL shape, or {count} real "
                "coefficients. 'standing' needs a double event of a symmetry that the Problem names."
            )
        is_listed = isinstance(mode, Sequence) or (isinstance(mode, np.ndarray) and mode.dtype != object)
        if not is_listed:
            return cls(event, shape=fields_of(event).problem.space.field_of(mode, "mode"))
        are_numbers = len(mode) == count and all(isinstance(each, Number) for each in mode)
        if not (are_numbers and np.isfinite(mode).all() and np.any(mode) and not np.any(np.imag(mode))):
            raise InputError(f"mode must be one shape, or {count} real coefficients that are not all zero: {mode!r}.")
        return cls(event, np.real(mode) / np.linalg.norm(mode))

    @property
    def signature(self) -> dict[str, Any]:
        """As a folder records it. A simple event has only one direction."""
        if self.event.multiplicity == 1:
            return {}
        if self.coefficients is not None:
            return {"mode": [1.0, *np.outer(self.coefficients, self.coefficients).ravel().tolist()]}
        assert self.shape is not None
        norm = fields_of(self.event).problem.space.norm(self.shape) or 1.0
        return mode_signature(self.event, self.shape[None] / norm, self.shape)

    def among(self, system: SpaceTime, directions: Sequence[BlockVector]) -> BlockVector:
        """For directions that span the critical Floquet solutions."""
        if len(directions) == 1 and self.shape is None:
            return directions[0]
        basis = _aligned(system, directions)
        coefficients = self.coefficients if self.shape is None else _nearest(system, basis, self.shape)
        assert coefficients is not None
        return _combined(coefficients, basis)


def is_standing(event: Orbit) -> bool:
    """Is it double by a named symmetry? Then all directions are images of one."""
    generators = fields_of(event).problem.equation.generators
    return event.multiplicity == 2 and bool(set(generators) - {*event.conditions, *event.without})


def sign_of(system: SpaceTime, mode: Array) -> float:
    """A sign that flips with the mode and does not depend on the ranks."""
    equation = system.equation
    weights = system.grid.own_weights * np.exp(-3 * system.grid.own_phases)
    probe = equation.space.probes.functional() * equation.scales.conventional_weights[equation.unknowns.components]
    return float(np.copysign(1.0, summed(system.ranks.world, weights[:, 0] @ equation.to_user(mode) @ probe)))


def _is_named(mode: Mode, name: str) -> bool:
    return isinstance(mode, str) and mode == name


def _combined(coefficients: Array, directions: Sequence[BlockVector]) -> BlockVector:
    terms = [float(factor) * direction for factor, direction in zip(coefficients, directions, strict=True)]
    return sum(terms[1:], terms[0])


def _aligned(system: SpaceTime, directions: Sequence[BlockVector]) -> list[BlockVector]:
    """An orthonormal basis in which each vector is even or odd in the mirrors of the mesh's box, if it has any.

    These are the eigenvectors of a weight that has those mirrors and no other symmetry.
    """
    weight = _mirror_weight(system.equation.space)
    stacks = [direction.fields for direction in directions]
    gram = np.array([[system.slices.product(a, b) for b in stacks] for a in stacks])
    loads = [system.grid.own_weights * (weight @ stack) for stack in stacks]
    weighted = summed(system.ranks.world, np.array([[np.vdot(a, b) for b in loads] for a in stacks]))
    _, vectors = system.ranks.world.bcast(scipy.linalg.eigh(weighted, gram))
    basis = [_combined(coefficients, directions) for coefficients in vectors.T[::-1]]
    return [sign_of(system, each.fields) * each for each in basis]


def _mirror_weight(space: DiscreteSpace) -> Matrix:
    low, high = bounding_box(space.mesh)
    centre = fd.Constant((low + high) / 2)
    radius = fd.Constant(np.max(high - low) / 2)

    def weighted(mesh: fd.MeshGeometry, trial: Expression, test: Expression) -> Expression:
        offsets = (fd.SpatialCoordinate(mesh) - centre) / radius
        weight = sum(factor * abs(offset) ** 3 for factor, offset in zip(AXIS_WEIGHTS, offsets, strict=False))
        return weight * fd.inner(trial, test)

    return space.mean_matrix(space.means.integrated(weighted, fd.TrialFunction(space.V), fd.TestFunction(space.V)))


def _nearest(system: SpaceTime, basis: Sequence[BlockVector], shape: Array) -> Array:
    """The coefficients of the solution whose product with the shape has the largest mean square over the period."""
    equation = system.equation
    scaled = equation.from_user(shape)
    load = equation.gram @ scaled / (equation.norm(scaled) or 1.0)
    overlaps = summed(equation.comm, np.array([each.fields @ load for each in basis]))
    squares = summed(system.ranks.time, (overlaps * system.grid.own_weights[:, 0]) @ overlaps.T)
    values, vectors = system.ranks.world.bcast(np.linalg.eigh(squares))
    if not values[-1] > LEAST_OVERLAP**2:
        raise InputError("The shape in mode has no part in the critical Floquet solutions. See floquet_modes.")
    return vectors[:, -1]
