"""What solvers need to know of the unknowns of one field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.choices import Size
from parhopf.parallel import summed, summed_by_group


@dataclass(frozen=True)
class Component:
    """Where one lives.

    Attributes
    ----------
    part
        Of a mixed space.
    nodes
        A label that components with the same nodes share; None for a single number.
    """

    part: int = 0
    nodes: int | None = 0


@dataclass(frozen=True)
class Unknowns:
    """The arrays cover this rank's unknowns, and `comm` holds the ranks that share the mesh."""

    comm: MPI.Intracomm
    dimension: int
    block_size: int
    components: Array  # which component of the solution each unknown belongs to
    component_count: int
    fixed: Array  # is it held by a Dirichlet condition?
    dynamic: Array  # does its equation have a time derivative?
    entries: int = 0  # about how many this rank's rows of a Jacobian have
    layout: tuple[Component, ...] = (Component(),)

    @property
    def local_size(self) -> int:
        return len(self.fixed)

    @cached_property
    def size(self) -> Size:
        is_algebraic = ~(self.fixed | self.dynamic)
        is_field = np.array([component.nodes is not None for component in self.layout])
        local = [self.local_size, np.count_nonzero(~self.fixed), np.count_nonzero(self.dynamic)]
        local.append(np.count_nonzero(is_algebraic & is_field[self.components]))
        total, free, dynamic, algebraic = summed(self.comm, np.array(local)).tolist()
        return Size(
            total,
            free,
            dynamic,
            components=int(np.count_nonzero(is_field)),
            dimension=self.dimension,
            ranks=self.comm.size,
            is_nodal=len({component.nodes for component in self.layout} - {None}) == 1,
            has_algebraic_fields=algebraic > 0,
        )

    @property
    def has_numbers(self) -> bool:
        return any(component.nodes is None for component in self.layout)

    @cached_property
    def field(self) -> Unknowns:
        """Without the single numbers, which come last."""
        kept = [k for k, component in enumerate(self.layout) if component.nodes is not None]
        own = np.isin(self.components, kept)
        return replace(
            self,
            block_size=len(kept) if self.size.is_nodal else 1,
            components=np.searchsorted(kept, self.components[own]),
            component_count=len(kept),
            fixed=self.fixed[own],
            dynamic=self.dynamic[own],
            layout=tuple(self.layout[k] for k in kept),
        )

    def component_sums(self, values: Array) -> Array:
        """The sum of a field's entries for each component, over the ranks."""
        return summed_by_group(self.comm, values, self.components, self.component_count)

    def random(self, seed: int) -> Array:
        """A random field that is zero on the Dirichlet boundary."""
        generator = np.random.default_rng([seed, self.comm.rank])
        return generator.standard_normal(self.local_size) * ~self.fixed

    def random_lanes(self, count: int) -> Array:
        """Several, as the columns of an array."""
        return np.column_stack([self.random(seed) for seed in range(count)])
