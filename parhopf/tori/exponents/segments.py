"""The linearised flow from a torus's Poincaré section, where the first angle is 0, back to it.

The solution that starts at the second angle θ returns at θ + ρ. This segment is sampled on a Radau scheme. Then the
solvers that carry perturbations along an orbit serve, since they never use that it closes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.choices import is_wide
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.carried.propagator import IntervalPreconditioners, Propagator
from parhopf.multipliers.carried.stages import StageJacobians
from parhopf.multipliers.monodromy import MONODROMY_PREFIX, Monodromy
from parhopf.schemes.collocation import Radau
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.intervals import IntervalSolvers
from parhopf.tori.equations import TorusEquations

# From perturbations of length 1, one a row, and the error that each may get, to the same a period later.
Flow = Callable[[Array, float], Array]


class Segments:
    """Those of one torus.

    Attributes
    ----------
    twin
        The equations of an orbit on the segments' scheme.
    """

    def __init__(self, system: TorusEquations, x: BlockVector, scheme: Radau) -> None:
        self.scheme = scheme
        self.twin = SpaceTime(system.family, scheme)
        self._system = system
        self._x = x
        self._spread = system.family.problem.spread
        self._rings = system.grid.rings(system.grid.across(system.grid.first.transfer(self.twin.grid), x.fields))
        self._kept: dict[float, Flow] = {}
        self._preconditioners: IntervalPreconditioners | None = None

    def state(self, angle: float) -> BlockVector:
        """The segment from this second angle, as a state of the twin."""
        angles = angle + self._system.family.rotation(self._x) * self.twin.grid.own_phases[:, 0]
        weights = self._system.scheme.second.interpolation(angles)
        return BlockVector(np.einsum("ij,ijk->ik", weights, self._rings), self._x.border)

    def carried(self, angle: float, perturbations: Array, error: float) -> Array:
        """As `Flow`. Every time group holds the perturbations."""
        if is_wide(self.twin.unknowns.size):
            # Their Jacobians would take far more memory than those of the torus, and cost little beside the solves.
            return self._by_propagator(angle, perturbations, error)
        if angle not in self._kept:
            operator = self.twin.operator(self.state(angle))
            monodromy = Monodromy(operator, IntervalSolvers(operator, MONODROMY_PREFIX + "inner_"))
            self._kept[angle] = partial(self._by_sweeps, monodromy)
        return self._kept[angle](perturbations, error)

    def _by_sweeps(self, monodromy: Monodromy, perturbations: Array, error: float) -> Array:
        monodromy.tolerance = error
        images = np.array([monodromy(each[: monodromy.local_size]) for each in perturbations])
        return self.twin.ranks.replicated(images)

    def _by_propagator(self, angle: float, perturbations: Array, error: float) -> Array:
        spread = self._spread
        if self._preconditioners is None:
            whole = self._system.operator(self._x)
            self._preconditioners = IntervalPreconditioners(spread.pencil(whole.mean), whole.period, self.scheme)
        jacobians = StageJacobians(self.twin.operator(self.state(angle)), spread)
        propagator = Propagator(spread, jacobians, self.scheme, self._preconditioners)
        return spread.joined(propagator(spread.part(perturbations), np.full(len(perturbations), error)))
