"""From a node to the `Torus` that a user gets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.system import Node
from parhopf.linear.vectors import BlockVector
from parhopf.orbits.points import orbit_numbers, stored_fields, user_norm
from parhopf.results.points import with_fields
from parhopf.results.torus import Torus
from parhopf.schemes.layout import Layout
from parhopf.tori.equations import TorusEquations, torus_equations_of

UNRESOLVED = 1e-2  # a torus with a larger error is not to be trusted


def torus_of(node: Node) -> Torus:
    system = torus_equations_of(node)
    family = system.family
    scheme = system.grid_at(node.x).scheme
    time_error = float(angle_errors(system, node.x.fields).max())
    is_doubtful = node.doubtful or time_error > UNRESOLVED or family.conditions.leaks(family.parameters(node.x))

    exponents = np.empty(0)
    exponent_error = None
    if node.spectrum is not None:
        exponents = node.spectrum.exponents.real / family.period(node.x)
        exponent_error = node.spectrum.error / family.period(node.x)

    torus = Torus(
        parameter_name=family.name,
        conditions=family.conditions.names,
        without=family.conditions.without,
        free=tuple(node.system.shown),
        exponents=exponents,
        exponent_error=exponent_error,
        time_error=time_error,
        scheme=scheme,
        **torus_numbers(system, node.x),
        **replace(node, doubtful=is_doubtful).verdict(),
    )
    return with_fields(torus, replace(stored_fields(node), scheme=scheme))


def torus_numbers(system: TorusEquations, x: BlockVector) -> dict[str, Any]:
    """The attributes of a torus that follow from its state alone."""
    modulation = user_norm(system, system.grid.modulation(x.fields))
    return orbit_numbers(system, x) | {"rotation_number": system.family.rotation(x), "modulation": modulation}


def angle_errors(system: TorusEquations, stack: Array) -> Array:
    """The scheme's estimates. The modulation counts as much as the rest of the oscillation, however small it is."""
    slices = system.slices
    modulation = system.grid.modulation(stack)
    rest = slices.oscillation(stack - modulation)
    # At a torus point the modulation is mere rounding, which has all harmonics.
    size = max(slices.norm(modulation), 1e-7 * slices.norm(stack))
    balanced = modulation / size + rest / max(slices.norm(rest), size)
    matrix = system.scheme.error_matrix()
    layout = Layout(system.ranks.time, len(matrix))
    return slices.row_norms(system.grid.mapping(matrix, layout)(balanced), layout)
