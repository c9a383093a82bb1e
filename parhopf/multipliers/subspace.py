"""The carried subspace along a branch: which Jacobians its propagator takes, and what it keeps between orbits."""

from __future__ import annotations

import math

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node
from parhopf.linear.carried.lookout import seeds_for
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.carried import Accuracy
from parhopf.multipliers.propagator import IntervalPreconditioners, Propagator
from parhopf.multipliers.spectra import by_subspace
from parhopf.multipliers.stages import StageJacobians
from parhopf.multipliers.twin import MULTIPLIER_ERROR, has_moved, is_sampled
from parhopf.schemes.collocation import Radau, even_above
from parhopf.spacetime.equations import SpaceTime

MOST_REFINEMENT = 6  # of a twin whose Jacobians are not resolved; at a jump they never are


class SubspaceMethod:
    """For the orbits of one system, judged on one Radau scheme."""

    def __init__(self, system: SpaceTime, judge: SpaceTime) -> None:
        assert isinstance(judge.scheme, Radau)
        self._system = system
        self._judge = judge
        self._scheme = judge.scheme
        self._most_intervals = MOST_REFINEMENT * judge.scheme.intervals
        self._accepted_error = MULTIPLIER_ERROR
        self._spread = system.family.problem.spread
        self._preconditioners: tuple[BlockVector, IntervalPreconditioners] | None = None

    def of(self, node: Node, x: BlockVector, accuracy: Accuracy, modes: Array | None) -> Spectrum:
        """`x` is the node's state on the judging scheme."""
        spectrum = self._on_scheme(node, x, accuracy, modes)
        # Further harmonics of the orbit cannot mend an error of its twin, so that is refined for as long as it helps.
        while is_sampled(self._system) and self._accepted_error < spectrum.error < math.inf and self._refine():
            finer = self._on_scheme(node, x, accuracy, modes)
            if not finer.error < 0.5 * spectrum.error:
                self._accepted_error = 3 * spectrum.error
            spectrum = finer
        return spectrum

    def _on_scheme(self, node: Node, x: BlockVector, accuracy: Accuracy, modes: Array | None) -> Spectrum:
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
            self._preconditioners = (node.x, IntervalPreconditioners(mean, operator.period, self._scheme))
        propagator = Propagator(self._spread, jacobians, self._scheme, self._preconditioners[1])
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
        if self._scheme.intervals >= self._most_intervals:
            return False
        self._scheme = self._scheme.resampled(even_above(1.4 * self._scheme.intervals))
        self._judge = SpaceTime(self._system.family, self._scheme)
        self._preconditioners = None
        return True
