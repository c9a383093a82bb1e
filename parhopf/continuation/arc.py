"""The piece of a branch between two nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from parhopf.continuation.spectrum import Vicinity
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError
from parhopf.linear.vectors import BlockVector

# The cubics that weigh the start, its tangent, the end and its tangent.
HERMITE = [Polynomial(c) for c in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])]
DERIVATIVES = [[cubic.deriv(order) for cubic in HERMITE] for order in range(3)]


class Arc:
    """A Hermite cubic from `start` at position 0 to `end` at position 1, and the solutions near it."""

    def __init__(self, start: Node, end: Node) -> None:
        self.start = start
        self.end = end
        self.system = end.system
        self.length = self.system.metric.length(end.x - start.x)
        self._data = [start.x, self.length * start.tangent, end.x, self.length * end.tangent]
        self._nodes = {0.0: start, 1.0: end}

    @property
    def share(self) -> float:
        """Its length relative to the span of the parameter."""
        return self.length / self.system.controls.span

    def estimate(self, position: float, derivative: int = 0) -> BlockVector:
        terms = [cubic(position) * data for cubic, data in zip(DERIVATIVES[derivative], self._data, strict=True)]
        return sum(terms[1:], terms[0])

    @property
    def parameter(self) -> Polynomial:
        """The estimate's parameter as a function of position."""
        return sum((cubic * data.last for cubic, data in zip(HERMITE, self._data, strict=True)), Polynomial([0]))

    def position(self, node: Node) -> float:
        """Where the cubic passes closest to a node, by Gauss-Newton steps from its projection on the chord."""
        for position, known in self._nodes.items():
            if known.x is node.x:
                return position
        inner = self.system.metric.inner
        position = inner(node.x - self.start.x, self.end.x - self.start.x) / self.length**2
        for _ in range(3):
            velocity = self.estimate(position, derivative=1)
            position += inner(node.x - self.estimate(position), velocity) / inner(velocity, velocity)
        return self.system.agreed(position)

    def guess(self, position: float) -> Node:
        """The cubic, plus its error as interpolated between the nearest solutions on both sides.

        Near a branch point, the cubic alone is too far off for Newton's method to stay on this branch.
        """
        below = max(known for known in self._nodes if known <= position)
        above = min(known for known in self._nodes if known >= position)
        share = 0.0
        if above > below:
            share = (position - below) / (above - below)
        x = self.estimate(position)
        x += (1 - share) * (self._nodes[below].x - self.estimate(below))
        x += share * (self._nodes[above].x - self.estimate(above))
        return Node(self.system, x, self.system.metric.normalised(self.estimate(position, derivative=1)))

    def vicinity(self, position: float) -> Vicinity | None:
        """The nearest spectra that are known on both sides."""
        known = [place for place, node in self._nodes.items() if node.spectrum is not None]
        below = max((place for place in known if place <= position), default=0.0)
        above = min((place for place in known if place > position), default=1.0)
        share = (position - below) / max(above - below, 1e-300)
        return Vicinity.of(self._nodes[below].spectrum, self._nodes[above].spectrum, share)

    def solve(self, position: float) -> Node:
        """The solution at a position; its tangent is only the cubic's."""
        if position not in self._nodes:
            system = self.system
            node = self.guess(position)
            x = system.corrector.correct(node.x, system.metric.weigh(node.tangent))
            if system.separation(x, node.x) > 0.2 * self.share + 1e-6:
                raise ConvergenceError("the corrector left the branch")
            node.x = x
            node.vicinity = self.vicinity(position)
            self._nodes[position] = node
        return self._nodes[position]

    def root(self, function: Callable[[Node], float], tolerance: float) -> Node:
        """The solution where `function` changes sign or is 0, to a tolerance relative to the parameter's span."""

        def at_position(position: float) -> float:
            return self.system.agreed(function(self.solve(position)))

        xtol = np.clip(tolerance / max(self.share, 1e-300), 1e-14, 1.0)
        return self.solve(brentq(at_position, 0.0, 1.0, xtol=xtol, maxiter=60, disp=False))
