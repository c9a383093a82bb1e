"""From a finished orbit, or a guess of one, back to a system that can be solved."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.scaling import scaled_at, typical_change
from parhopf.continuation.system import Node, analyse
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.multipliers.twin import twin_scheme
from parhopf.orbits.adaptation import converged
from parhopf.orbits.system import orbit_system
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.sizing import Sizing
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.torus import Torus
from parhopf.schemes.collocation import Radau
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.grid import Grid
from parhopf.schemes.scheme import Scheme, check_scheme
from parhopf.spacetime.equations import spacetime_of
from parhopf.spacetime.family import LOG_PERIOD, Family, Timing
from parhopf.spacetime.slices import Slices


def scaled_for_slices(family: Family, scheme: Scheme, slices: Array, problem: DiscreteProblem | None = None) -> Family:
    """The family scaled for this rank's slices of a guess, on its own problem or on another of the same equation."""
    problem = problem or family.problem
    grid = Grid(scheme, problem.ranks)
    norms = problem.space.mean_component_norms(slices, grid.mean)
    sizing = Sizing(problem, grid.at_start(slices), family.values, family.equation.scales.parameters)
    return family.on(sizing.fitted(norms, reached=family.controls.reached(family.name, family.first_value)))


def orbit_node(family: Family, scheme: Scheme, slices: Array) -> Node:
    """This rank's slices, at the family's values and first period, as a node whose tangent points up the parameter.

    They are in the user's units. The family gets its amplitude from them, and the phase conditions that they need.
    """
    draft = Slices(family, Grid(scheme, family.problem.ranks))
    slices = family.equation.from_user(slices)
    scale = draft.amplitude(slices)
    size = draft.norm(slices)
    if not family.has_phase_condition:
        scale = max(scale, 0.3 * size) or 1.0
    elif not scale > 1e-12 * size:
        raise InputError("The start does not change with time, so it is near no orbit. Use continue_steady.")
    family = replace(family, amplitude_scale=scale, conditions=needed_conditions(draft, [slices / max(scale, size)]))
    system = orbit_system(family, scheme)
    x = family.state(slices, family.values, family.first_period)
    system.equations.anchor(x, x)
    return Node(system, x, system.upwards)


def needed_conditions(slices: Slices, parts: list[Array]) -> Conditions:
    """The family's conditions, with those of the symmetries that an orbit made of these parts breaks."""
    family = slices.family
    shifts = list(zip(*map(slices.shifts, parts), strict=True))
    may_cover = bool(family.forcing) and family.has_phase_condition
    return family.conditions.broken_by(parts, shifts, slices.product, may_cover)


def node_of(orbit: Orbit, family: Family) -> Node:
    """The orbit as a node of a family."""
    if orbit.kind == "hopf":
        raise InputError("This orbit has shrunk to a Hopf point. Take that point from the branch of steady states.")
    fields = fields_of(orbit)
    node = orbit_node(family, orbit.scheme, fields.state)
    if family.name == orbit.parameter_name and len(fields.tangent_scalars) == len(orbit.free) + 2:
        changes = dict(zip([*orbit.free, LOG_PERIOD, orbit.parameter_name], fields.tangent_scalars, strict=True))
        tangent = spacetime_of(node).family.joined(family.equation.from_user(fields.tangent), changes)
        node.tangent = node.system.metric.normalised(tangent)
    return node


def family_of(orbit: Orbit | Torus) -> Family:
    """The plainest family that holds an orbit or a torus."""
    p = orbit.parameters
    name = orbit.parameter_name
    if name not in p:
        name = orbit.free[-1]
    controls = Controls.unbounded(typical_change(orbit, name))
    timing = Timing.checked(fields_of(orbit).problem, p, name, orbit.period, None, None)
    conditions = Conditions.chosen(scaled_at(orbit, {name: controls.span}), None, orbit)
    return Family(conditions, p, name, controls, 1.0, orbit.period, timing=timing)


def standalone(orbit: Orbit) -> Node:
    """The orbit as a node, for work outside a branch."""
    if not isinstance(orbit, Orbit):
        raise InputError(f"Expected an orbit from continue_orbits, not {orbit!r}.")
    return node_of(orbit, family_of(orbit))


@reported
@numerical_failures()
def resample(orbit: Orbit, scheme: Scheme) -> Orbit:
    """The orbit at the same parameters on another time scheme, converged and with its multipliers.

    To refine near a time t, pass ``orbit.scheme.refined_near(t / orbit.period)``.
    """
    check_scheme(scheme)
    return cast(Orbit, finished(standalone(orbit), scheme))


@numerical_failures()
def finished(node: Node, scheme: Scheme | None) -> Point:
    """Converge a node at its parameter value, and make it a point with tangent and stability."""
    try:
        node = converged(node, scheme, fix_parameter=True)
        node.tangent = node.system.corrector.tangent(node.x, node.tangent)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The orbit does not converge on the new discretisation: {error}. "
            "Try a finer one, or an orbit further from a fold or a Hopf point."
        ) from None
    # The multipliers can take the memory of Newton's solver.
    node.system.corrector.release()
    spacetime_of(node).free_unused()
    analyse(node)
    return node.system.points.point(node)


def has_adjoint(scheme: Scheme) -> bool:
    """Its B must be diagonal."""
    return isinstance(scheme, Radau | Fourier)


def scheme_with_adjoint(node: Node, backward: bool | None = None) -> Scheme:
    """The node's scheme, or one of like accuracy with an adjoint. Unless given, `backward` diffusion is detected."""
    system = spacetime_of(node)
    scheme = system.scheme
    if has_adjoint(scheme):
        return scheme
    if backward is None:
        backward = system.operator(node.x).mean.runs_backward
    if backward:
        return Fourier(2 * (scheme.slices // 2) + 1)
    return twin_scheme(Radau, scheme)
