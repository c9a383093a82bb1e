"""Moving an orbit to new scales or to a new time mesh, along a branch or a curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from parhopf.continuation.system import Node, System, expected_change
from parhopf.errors import ConvergenceError
from parhopf.multipliers.stability import Stability
from parhopf.multipliers.twin import MULTIPLIER_ERROR
from parhopf.orbits.time_mesh import MeshChoice, tightened
from parhopf.problem.sizing import OUTGROWN, renewed_equation
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import equations_of, spacetime_of
from parhopf.spacetime.family import Family

# A new time mesh counts on the scheme's full order. At a kink, as where a forcing jumps, each gains far less.
MOST_REFITS = 30

# The system that takes over from that of a node, for another family or scheme.
OrbitRebuild = Callable[[Node, Family, Scheme], System]


@dataclass(frozen=True)
class OrbitAdaptation:
    rebuild: OrbitRebuild

    def rescaled(self, node: Node) -> Node | None:
        old = spacetime_of(node)
        family = old.family
        norms = old.slices.component_norms(node.x.fields)
        expected = expected_change(node) * old.slices.component_norms(node.tangent.fields)
        u = old.grid.at_start(node.x.fields)
        equation = renewed_equation(old.equation, u, family.parameters(node.x), norms, expected)
        if equation is None:
            return None
        return self.moved(node, family.on(equation), old.scheme)

    def refitted(self, start: Node, end: Node, may_coarsen: bool) -> Node | None:
        old = spacetime_of(end)
        tolerance = old.family.time_tolerance
        if tolerance is None:
            return None
        if end.spectrum is not None:
            tolerance = tightened(old, end.x, end.spectrum, tolerance)
            if tolerance == old.family.time_tolerance:
                return None
        elif start.spectrum is not None and start.spectrum.error > 0.1 * MULTIPLIER_ERROR:
            may_coarsen = False
        scheme = MeshChoice(old, end.x, end.spectrum or start.spectrum, tolerance).scheme(may_coarsen)
        if scheme is None:
            return None
        moved = self.moved(start, old.family, scheme)
        return replace(start, system=moved.system, x=moved.x, tangent=moved.tangent, bend=None)

    def moved(self, node: Node, family: Family, scheme: Scheme) -> Node:
        """The node in the system that takes over from its own, without its spectrum."""
        moved = self.brought(node, self.rebuild(node, family, scheme))
        _release(node)
        return moved

    def brought(self, node: Node, system: System) -> Node:
        new = equations_of(system)
        x, tangent = new.transferred(node)
        return Node(system, x, new.metric.normalised(tangent), rough=node.rough)


def _release(node: Node) -> None:
    """Give up the matrices and solvers of a node's system."""
    node.system.corrector.release()
    if isinstance(node.system.spectra, Stability):
        node.system.spectra.release()
    spacetime_of(node).release()


def converged(node: Node, scheme: Scheme | None, fix_parameter: bool) -> Node:
    """The solution near a node, on another scheme if one is given, and within the family's time tolerance."""
    adaptation = node.system.adaptation
    assert isinstance(adaptation, OrbitAdaptation)
    if scheme is not None and scheme != spacetime_of(node).scheme:
        node = adaptation.moved(node, spacetime_of(node).family, scheme)
    for _ in range(MOST_REFITS):
        node = _converged_once(node, fix_parameter)
        moved = None
        if spacetime_of(node).slices.component_norms(node.x.fields).max() > OUTGROWN:
            moved = adaptation.rescaled(node)
        moved = moved or adaptation.refitted(node, node, may_coarsen=False)
        if moved is None:
            return node
        node = moved
    if spacetime_of(node).equation.forced:
        raise ConvergenceError(
            "the time mesh does not settle; if the forcing jumps, give a scheme with an interval's end at each jump"
        )
    raise ConvergenceError("the time mesh does not settle")


def _converged_once(node: Node, fix_parameter: bool) -> Node:
    system = node.system
    system.equations.anchor(node.x, node.x)
    if fix_parameter:
        x = system.corrector.converge(node.x, system.upwards).with_scalar(-1, node.parameter)
    else:
        x = system.corrector.converge(node.x, system.metric.weigh(node.tangent))
    # Every steady state solves the equations too.
    amplitude = spacetime_of(node).slices.amplitude
    if amplitude(x.fields) < 0.05 * amplitude(node.x.fields) - 1e-10 * system.metric.field_scale:
        raise ConvergenceError("Newton's method fell onto a steady state")
    return Node(system, x, node.tangent)
