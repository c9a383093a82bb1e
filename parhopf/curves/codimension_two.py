"""The special points of steady curves: roots of test functions, and crossings of further eigenvalues.

With the right and left null vectors v and w, the test functions are

    Bautin point            Re(cubic) of the normal form    on a Hopf curve
    cusp                    wᵀ G_uu(v, v)                   on a fold curve
    Bogdanov-Takens point   wᵀ M v                          on a curve of folds or branch points

See Kuznetsov, Elements of Applied Bifurcation Theory. The bordering keeps the signs of v and w along a step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parhopf.continuation.arc import Arc
from parhopf.continuation.events.forecast import suspicion
from parhopf.continuation.events.survey import FINE, RESOLUTION
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node, spectrum_of
from parhopf.results.points import Degeneracy
from parhopf.steady.critical import CriticalPoints
from parhopf.steady.normal_form import hopf_expansion
from parhopf.steady.points import marked

Test = Callable[[Node], float]
MOST_FURTHER_SAMPLES = 10  # of one test function in one step; beside a pole, its forecast never settles


@dataclass(frozen=True)
class CodimensionTwo:
    equations: CriticalPoints

    def watched(self, node: Node) -> Spectrum:
        kind = self.equations.kind
        spectrum = spectrum_of(node)
        event = marked(replace(node, doubtful=False), kind, self.equations.frequency(node.x))
        own = event.critical
        others = spectrum.without(own)
        if event.doubtful:
            # The curve's own eigenvalues are missing, so others have been taken out in their place.
            return replace(others, complete=False)
        if kind == "hopf" or not (own and len(others.exponents)):
            return others
        # Near a Bogdanov-Takens point, errors part the two eigenvalues by their square root, but not their sum.
        value = spectrum.exponents[own[0]]
        partner = int(np.argmin(abs(others.exponents + value)))
        if abs(others.exponents[partner]) > 100 * abs(value):
            return others
        exponents = others.exponents.copy()
        exponents[partner] = (exponents[partner] + value).real
        kinds = list(others.kinds)
        kinds[partner] = "branch"
        return replace(others, exponents=exponents, kinds=tuple(kinds))

    def on_arc(self, arc: Arc, nodes: Sequence[Node], crossings: Sequence[Node]) -> list[Node]:
        kind = self.equations.kind
        found = []
        for name, test in self._tests().items():
            found += [replace(root, degeneracy=name) for root in _roots(arc, nodes, test, name)]
        for event in crossings:
            # On a curve of real events, a further real crossing is the Bogdanov-Takens point, or has no name here.
            if "hopf" in (kind, event.kind):
                name = "hopf_hopf" if kind == event.kind else "zero_hopf"
                found.append(replace(event, kind=None, critical=(), undecided=(), degeneracy=name))
        if nodes[-1] is arc.end and any(limit.ending(arc.end) for limit in arc.system.limits):
            arc.end.degeneracy = "bogdanov_takens"
        return found

    def _tests(self) -> dict[Degeneracy, Test]:
        if self.equations.kind == "hopf":
            return {"bautin": self._lyapunov}
        if self.equations.kind == "fold":
            return {"cusp": self._curvature, "bogdanov_takens": self._overlap}
        return {"bogdanov_takens": self._overlap}

    def _lyapunov(self, node: Node) -> float:
        states = self.equations.base
        hopf = self.equations.critical(node.x)
        mode = hopf.mode / states.scaled.norm(states.scaled.from_user(hopf.mode))
        form = hopf_expansion(states.conditions.unsteered(), hopf, self.equations.free[0], mode[None]).form
        if form.degenerate:
            return 0.0
        return form.cubic.real

    def _curvature(self, node: Node) -> float:
        states = self.equations.base
        right = self.equations.right_vector(node.x)
        return states.layout.dot(self.equations.left_vector(node.x), states.derivative(node.x, right, right))

    def _overlap(self, node: Node) -> float:
        states = self.equations.base
        right = self.equations.right_vector(node.x)
        return states.layout.dot(self.equations.left_vector(node.x), states.pencil(node.x).inertia(right))


class _Value(NamedTuple):
    node: Node
    test: float


def _roots(arc: Arc, nodes: Sequence[Node], test: Test, name: Degeneracy) -> list[Node]:
    """Those of a test function, with further samples where it may have two between neighbours."""

    def agreed_test(node: Node) -> float:
        return arc.system.agreed(test(node))

    values = {arc.position(node): _Value(node, agreed_test(node)) for node in nodes}
    if arc.start.degeneracy == name:
        values[0.0] = _Value(arc.start, 0.0)
    for _ in range(MOST_FURTHER_SAMPLES):
        positions = np.array(sorted(values))
        table = np.array([[values[position].test] for position in positions])
        signs = np.sign(table)
        is_wide = np.diff(positions) * arc.share > RESOLUTION
        rows = np.flatnonzero(is_wide & (signs[:-1, 0] * signs[1:, 0] >= 0)).tolist()
        suspects = (suspicion(positions, table, signs, np.zeros_like(table), row, touches=False) for row in rows)
        suspect = next(filter(None, suspects), None)
        if suspect is None:
            break
        node = arc.solve(suspect.position)
        values[suspect.position] = _Value(node, agreed_test(node))
    ordered = [values[position] for position in sorted(values)]
    roots = [_root(first, second, agreed_test) for first, second in pairwise(ordered)]
    return [root for root in roots if root]


def _root(first: _Value, second: _Value, test: Test) -> Node | None:
    """None if the test keeps its sign between two nodes, or changes it through a pole."""
    if not first.test * second.test <= 0 or not first.test:
        return None
    if not second.test:
        return second.node
    largest = max(abs(first.test), abs(second.test))

    def bounded(node: Node) -> float:
        value = test(node)
        if abs(value) > 100 * largest:
            raise _Pole
        return value

    arc = Arc(first.node, second.node)
    try:
        root = arc.root(bounded, FINE)
    except _Pole:
        return None
    if arc.share < 1e4 * FINE or abs(bounded(root)) < 1e-3 * largest:
        return root
    return None


class _Pole(Exception):
    """A test function grows without bound."""
