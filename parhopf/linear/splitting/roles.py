"""Which components are solved for together, and which are pressures. The Jacobian alone tells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.linear.matrix import Matrix
from parhopf.linear.unknowns import Unknowns


@dataclass(frozen=True)
class Group:
    """Components with the same nodes. A pressure is a group of its own, right after the velocity that it constrains."""

    components: tuple[int, ...]
    is_pressure: bool = False


def groups_of(jacobian: Matrix, unknowns: Unknowns) -> list[Group] | None:
    """In the order in which they are solved for. None if a constraint is of a kind that no split here can serve."""
    groups = []
    remaining = set(range(unknowns.component_count))
    for pressure, velocity in _constraints(jacobian, unknowns).items():
        has_like_nodes = len({unknowns.layout[component].nodes for component in velocity}) == 1
        if not (has_like_nodes and remaining >= {pressure, *velocity}):
            return None
        groups += [Group(velocity), Group((pressure,), is_pressure=True)]
        remaining -= {pressure, *velocity}

    by_nodes: dict[int | None, list[int]] = {}
    for component in sorted(remaining):
        by_nodes.setdefault(unknowns.layout[component].nodes, []).append(component)
    return groups + [Group(tuple(components)) for components in by_nodes.values()]


def _constraints(jacobian: Matrix, unknowns: Unknowns) -> dict[int, tuple[int, ...]]:
    """Each pressure, with the components that it acts on and that act on it.

    A pressure is algebraic, and its own block E is outweighed by C A⁻¹ G, which it gets by way of those. Beside
    components with its own nodes, it is left to the smoother unless it has no such block at all.
    """
    algebraic = np.flatnonzero(unknowns.component_sums(unknowns.dynamic) == 0).tolist()
    if not algebraic:
        return {}
    moduli = jacobian.absolute()
    diagonal = abs(jacobian.diagonal())

    def forces(field: Array) -> Array:
        return moduli @ (field * ~unknowns.fixed)

    # Entry (k, l) is the size of the action of component l on the equation of component k.
    count = unknowns.component_count
    couplings = np.array([unknowns.component_sums(forces(unknowns.components == each)) for each in range(count)]).T
    found = {}
    for component in algebraic:
        is_partner = (couplings[component] > 0) & (couplings[:, component] > 0) & (couplings.diagonal() > 0)
        is_partner[component] = False
        if couplings[component, component]:
            is_partner &= [each.nodes != unknowns.layout[component].nodes for each in unknowns.layout]
        responds = is_partner[unknowns.components] & (diagonal > 0)
        response = forces(unknowns.components == component) / np.where(responds, diagonal, np.inf)
        induced = unknowns.component_sums(forces(response))[component]
        if induced > couplings[component, component]:
            found[component] = tuple(np.flatnonzero(is_partner).tolist())
    return found
