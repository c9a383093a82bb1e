"""Steady states in one parameter."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.equations import Linearisation
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Point
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError
from parhopf.problem.problem import Problem
from parhopf.steady.base import SteadyBase, reproducible_basis
from parhopf.steady.critical import Critical, located
from parhopf.steady.state import SteadyState


class SteadySystem(SteadyBase):
    """G(u, p) = 0 for the state (u, p)."""

    prefix = "steady_"

    def __init__(
        self,
        problem: Problem,
        values: Mapping[str, float],
        name: str,
        controls: Controls,
        field_scale: float,
        background: Array | float = 0.0,
    ) -> None:
        """The size of a field is measured from `background`."""
        super().__init__(problem, values, [name], controls, field_scale, [controls.span])
        self.background = background

    def residual(self, x: Array) -> Array:
        return self.equation.residual(self.field(x))

    def linearise(self, x: Array) -> Linearisation:
        jacobian = self.pencil(x).jacobian
        column = self.equation.derivative(self.field(x), by=self.name)
        return Linearisation(jacobian.__matmul__, column[None], np.empty((0, len(x))))

    def pinpoint(self, event: Node) -> Node | None:
        modes, frequency = self._critical_modes(event)
        if len(modes) != 1 or event.kind is None:
            return None
        mode = reproducible_basis(self.equation, modes)[0]
        guess = Critical(event.kind, self.field(event.x), self.parameters(event.x), frequency or 0.0, mode)
        try:
            exact = located(self.problem, guess, self.name, self.controls, self.field_scale)
        except ConvergenceError:
            return None
        return Node(self, np.append(exact.state, exact.parameters[self.name]), event.tangent)

    def point(self, node: Node) -> SteadyState:
        return self.state(node, *self._critical_modes(node))

    def node(self, point: Point) -> Node:
        return Node(self, np.append(point._fields().state, point.parameters[self.name]), self.stored_tangent(point))

    def _critical_modes(self, node: Node) -> tuple[Array, float | None]:
        """The critical eigenvectors, one of each conjugate pair, and the frequency of a Hopf point."""
        if not node.critical:  # without a spectrum, a fold's tangent still is its eigenvector
            return node.tangent[None, :-1][: int(node.kind == "fold")], None
        spectrum = spectrum_of(node)
        if node.kind != "hopf":
            return spectrum.vectors[list(node.critical)], None
        upper = [rank for rank in node.critical if spectrum.exponents[rank].imag > 0]
        return spectrum.vectors[upper], float(spectrum.exponents[upper].imag.mean())
