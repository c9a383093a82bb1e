"""Two cheap looks at the Jacobians of a solution, for stiff modes that have turned unstable.

Such a mode can go from fast decay to fast growth while the solution hardly moves, or within each period. A twin that
does not resolve it damps it on both sides, so no multiplier shows the change.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.parallel import summed
from parhopf.spacetime.operator import SliceOperator


@dataclass(frozen=True)
class Imprint:
    """What the Jacobians of this rank's slices do to a field of random signs.

    Attributes
    ----------
    weights
        For each equation, the change of a growth rate that a change of its force by 1 may cause.
    """

    forces: Array
    weights: Array

    @classmethod
    def of(cls, operator: SliceOperator) -> Imprint:
        mean = operator.mean
        # An algebraic equation may feed the stiffest of the others.
        sizes = np.where(mean.unknowns.dynamic, mean.mass.row_sums(), mean.jacobian.row_sums() / mean.stiffness)
        return cls(_forces_on_signs(operator), 1 / np.where(sizes > 0, sizes, np.inf))

    def drift(self, operator: SliceOperator) -> float:
        """About how far an exponent can have moved, from these Jacobians to those of another solution."""
        changes = self.weights * abs(_forces_on_signs(operator) - self.forces)
        return operator.period * operator.grid.ranks.world.allreduce(changes.max(initial=0.0), MPI.MAX)


def _forces_on_signs(operator: SliceOperator) -> Array:
    signs = np.sign(operator.unknowns.random(0))
    return operator.forces(np.broadcast_to(signs, operator.shape))


def excess_growths(operator: SliceOperator) -> Array:
    """For each slice, about the fastest growth of any unknown by itself that the mean lacks, times the period.

    The diagonal shows what exceeds the mean, but not whether that is growth, since diffusion outweighs it there.
    A constant component shows growth, since diffusion spares it.
    """
    ranks = operator.grid.ranks
    layout = operator.grid.layout
    unknowns = operator.unknowns
    mean = operator.mean
    masses = np.where(mean.mass.diagonal() != 0, mean.mass.diagonal(), np.inf)
    mean_rates = -mean.jacobian.diagonal() / masses
    constants = (unknowns.components == np.arange(unknowns.component_count)[:, None]).astype(float)

    growths = np.zeros(layout.rows)
    for k, jacobian in enumerate(operator.jacobians, start=layout.own.start):
        excesses = -jacobian.diagonal() / masses - mean_rates
        rates = -np.sum(constants * (jacobian @ constants), axis=0) / masses
        growths[k] = np.minimum(excesses, rates).max(initial=0.0)
    ranks.space.Allreduce(MPI.IN_PLACE, growths, MPI.MAX)
    return operator.period * summed(ranks.time, growths)
