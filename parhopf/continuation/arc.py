"""The piece of a branch between two nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from parhopf.arrays import Array
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError

# The cubics that weigh the start, its tangent, the end and its tangent.
HERMITE = [Polynomial(c) for c in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])]
DERIVATIVES = [[cubic.deriv(order) for cubic in HERMITE] for order in range(3)]


class Arc:
    """A Hermite cubic from `start` at position 0 to `end` at position 1, and the solutions near it."""

    def __init__(self, start: Node, end: Node) -> None:
        self.start, self.end, self.system = start, end, end.system
        self.length = self.system.length(end.x - start.x)
        self._data = [start.x, self.length * start.tangent, end.x, self.length * end.tangent]
        self._nodes = {0.0: start, 1.0: end}

    def estimate(self, position: float, derivative: int = 0) -> Array:
        weights = [cubic(position) for cubic in DERIVATIVES[derivative]]
        return sum((weight * data for weight, data in zip(weights, self._data, strict=True)), np.zeros(1))

    @property
    def parameter(self) -> Polynomial:
        """The estimate's parameter as a function of position."""
        return sum((cubic * data[-1] for cubic, data in zip(HERMITE, self._data, strict=True)), Polynomial([0]))

    def position(self, node: Node) -> float:
        """Where the cubic passes closest to a node."""
        for position, known in self._nodes.items():
            if known.x is node.x:
                return position
        position = self.system.inner(node.x - self.start.x, self.end.x - self.start.x) / self.length**2
        for _ in range(3):
            velocity = self.estimate(position, derivative=1)
            position += self.system.inner(node.x - self.estimate(position), velocity) / self.system.inner(
                velocity, velocity
            )
        return self.system.agreed(position)

    def guess(self, position: float) -> Node:
        """The estimate, mended by its known errors nearby: close to a branch point only that converges."""
        below = max(known for known in self._nodes if known <= position)
        above = min(known for known in self._nodes if known >= position)
        share = (position - below) / (above - below) if above > below else 0.0
        x, tangent = self.estimate(position), self.estimate(position, derivative=1)
        for known, weight in (below, 1 - share), (above, share):
            x += weight * (self._nodes[known].x - self.estimate(known))
        return Node(self.system, x, tangent / self.system.length(tangent))

    def solve(self, position: float) -> Node:
        """The solution at a position; its tangent is only the cubic's."""
        if position not in self._nodes:
            node = self.guess(position)
            x = self.system.corrector.correct(node.x, self.system.weigh(node.tangent))
            if self.system.length(x - node.x) > 0.2 * self.length + 1e-6 * self.system.controls.span:
                raise ConvergenceError("the corrector left the branch")
            node.x = x
            self._nodes[position] = node
        return self._nodes[position]

    def root(self, function: Callable[[Node], float], tolerance: float) -> Node:
        """The solution where `function` changes sign or is 0, to a tolerance relative to the parameter's span."""
        xtol = max(tolerance * self.system.controls.span / max(self.length, 1e-300), 1e-14)
        position, _ = brentq(
            lambda position: self.system.agreed(function(self.solve(position))),
            0.0,
            1.0,
            xtol=min(xtol, 1.0),
            maxiter=60,
            full_output=True,
            disp=False,
        )
        return self.solve(position)
