"""Curves of steady bifurcations, with the codimension-two points on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.arc import Arc
from parhopf.continuation.events import FINE, spectrum_of
from parhopf.continuation.points import Degeneracy
from parhopf.continuation.system import Node
from parhopf.steady.critical import CriticalSystem
from parhopf.steady.equation import SteadyEquation
from parhopf.steady.normal_form import expansion_at
from parhopf.steady.state import SteadyState

Test = Callable[[Node], float]


class SteadyCurve(CriticalSystem):
    """Each codimension-two point is a root of a test function."""

    def degeneracies(self, start: Node, end: Node) -> list[Node]:
        arc, found = Arc(start, end), []
        tests: dict[Degeneracy, Test] = {"bautin": self._lyapunov} if self.kind == "hopf" else {}
        if self.kind == "fold":
            tests["cusp"] = self._curvature
        if self.kind != "hopf":
            tests["bogdanov_takens"] = self._overlap
        for name, test in tests.items():
            if start.degeneracy != name and (root := self._root(arc, test)):
                found.append(replace(root, degeneracy=name))
        indices = [np.count_nonzero(self._others(node).real > spectrum_of(node).noise) for node in (start, end)]
        rank = int(min(indices))
        while rank < max(indices):
            root = self._root(arc, partial(self._growth, rank))
            paired = root is not None and abs(self._others(root)[rank].imag) > 1e-5 * spectrum_of(root).scale
            # On a curve of real events, a further real crossing is the Bogdanov-Takens point, or has no name here.
            if (
                root is not None
                and (paired or self.kind == "hopf")
                and not (start.degeneracy and arc.position(root) < 1e-6)
            ):
                found.append(replace(root, degeneracy="hopf_hopf" if paired and self.kind == "hopf" else "zero_hopf"))
            rank += 1 + paired
        if self.ending(end):
            end.degeneracy = "bogdanov_takens"
        return sorted(found, key=arc.position)

    def point(self, node: Node) -> SteadyState:
        point = super().point(node)
        if node.degeneracy in (None, "bautin", "cusp") or not self.controls.stability:
            return point
        # More eigenvalues than the curve's own are critical here.
        spectrum = spectrum_of(node)
        count = {"bogdanov_takens": 2, "zero_hopf": 3, "hopf_hopf": 4}[node.degeneracy]
        critical = spectrum.nearest_axis(count)
        return replace(point, index=min(spectrum.index, *critical), reliable=spectrum.is_sure(critical))

    def _root(self, arc: Arc, test: Test) -> Node | None:
        """None if the test keeps its sign, or changes it through a pole."""
        ends = self.agreed([test(arc.start), test(arc.end)])
        if not ends[0] * ends[1] <= 0 or not ends[0]:
            return None
        sizes = [max(map(abs, ends))]

        def bounded(node: Node) -> float:
            sizes.append(abs(value := self.agreed(test(node))))
            if sizes[-1] > 100 * sizes[0]:
                raise _Pole
            return value

        try:
            root = arc.root(bounded, FINE)
        except _Pole:
            return None
        return root if abs(bounded(root)) < 1e-3 * sizes[0] else None

    def _others(self, node: Node) -> Array:
        """The eigenvalues other than the curve's own."""
        own = self.marked(node, self.kind, self.frequency(node.x)).critical
        return np.delete(spectrum_of(node).exponents, own)

    def _growth(self, rank: int, node: Node) -> float:
        others = self._others(node)
        return float(others[rank].real) if rank < len(others) else -spectrum_of(node).scale

    def _lyapunov(self, node: Node) -> float:
        critical = self.critical(node.x)
        mode = critical.mode / self.equation.plain.norm(critical.mode)
        values, frequency = critical.parameters, critical.frequency
        equation = SteadyEquation(self.conditions.unsteered(), critical.state)
        form = expansion_at(equation, critical.state, values, frequency, self.free[0], mode[None])
        return 0.0 if form.degenerate else form.cubic.real

    def _curvature(self, node: Node) -> float:
        """The quadratic coefficient of a fold. The bordering keeps the signs of its vectors along a step."""
        mode, left = self._null_vectors(node.x)
        return self._dot(left, self.equation.derivative(self.field(node.x), mode, mode)).real

    def _overlap(self, node: Node) -> float:
        """Left and right null vectors are orthogonal where the zero eigenvalue is double."""
        mode, left = self._null_vectors(node.x)
        return self._dot(left, self.pencil(node.x).mass @ mode).real


class _Pole(Exception):
    """A test function grows without bound."""
