"""The carried subspace along a branch: which Jacobians its propagator takes, and what it keeps between orbits."""

from __future__ import annotations

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node
from parhopf.linear.carried.lookout import seeds_for
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.carried.leading import Accuracy
from parhopf.multipliers.carried.propagator import IntervalPreconditioners, Propagator
from parhopf.multipliers.carried.stages import StageJacobians
from parhopf.multipliers.spectra import by_subspace
from parhopf.multipliers.twin import MOST_REFINEMENT, finer, has_moved, is_sampled
from parhopf.schemes.collocation import Radau
from parhopf.spacetime.equations import SpaceTime


class SubspaceMethod:
    """For the orbits of one system, judged on one Radau scheme."""

    def __init__(self, system: SpaceTime, judge: SpaceTime) -> None:
        assert isinstance(judge.scheme, Radau)
        self._system = system
        self._judge = judge
        self.scheme = judge.scheme
        self._most_intervals = MOST_REFINEMENT * judge.scheme.intervals
        self._spread = system.family.problem.spread
        self._preconditioners: tuple[BlockVector, IntervalPreconditioners] | None = None

    def of(self, node: Node, x: BlockVector, accuracy: Accuracy, modes: Array | None) -> Spectrum:
        """`x` is the node's state on the judging scheme."""
        if is_sampled(self._system):
            source, x, jacobians = self._sampled(node)
        else:
            source = self._judge
            jacobians = StageJacobians(source.operator(x), self._spread)
        operator = source.operator(x)
        if self._preconditioners is None or has_moved(self._system, self._preconditioners[0], node.x):
            # The old factors go before the new ones are made.
            self._preconditioners = None
            mean = self._spread.pencil(operator.mean)
            self._preconditioners = (node.x, IntervalPreconditioners(mean, operator.period, self.scheme))
        propagator = Propagator(self._spread, jacobians, self.scheme, self._preconditioners[1])
        seeds = seeds_for(node.x.border, self._spread.comm)
        return by_subspace(source, x, propagator, accuracy, node.vicinity, modes, seeds)

    def _sampled(self, node: Node) -> tuple[SpaceTime, BlockVector, StageJacobians]:
        """The orbit's own Jacobians; or if those have further harmonics, the ones of a twin that resolves them."""
        jacobians = StageJacobians(self._system.operator(node.x), self._spread)
        if jacobians.are_resolved():
            return self._system, node.x, jacobians
        while True:
            x, _ = self._judge.transferred(node)
            jacobians = StageJacobians(self._judge.operator(x), self._spread)
            if jacobians.are_resolved() or not self._refine():
                return self._judge, x, jacobians

    def _refine(self) -> bool:
        """Give the twin more intervals, if it may have any."""
        if self.scheme.intervals >= self._most_intervals:
            return False
        self.scheme = finer(self.scheme)
        self._judge = SpaceTime(self._system.family, self.scheme)
        self._preconditioners = None
        return True
