"""From a node to the `SteadyState` that a user gets, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.system import Node, spectrum_of
from parhopf.errors import InputError
from parhopf.forms.parameters import Values
from parhopf.linear.vectors import BlockVector
from parhopf.mesh.nodes import extremes_of
from parhopf.parallel import summed
from parhopf.problem.scaled import ScaledEquation
from parhopf.results.fields import Fields
from parhopf.results.points import Kind, Point, fields_of, with_fields
from parhopf.results.steady_state import SteadyState
from parhopf.steady.modes import reproducible_basis
from parhopf.steady.states import SteadyStates, states_of


def steady_state(node: Node, modes: Array, frequency: float | None) -> SteadyState:
    """`modes` are the fields of the critical eigenvectors."""
    states = states_of(node)
    scaled = states.scaled
    conditions = states.conditions
    p = states.parameters(node.x)
    _check_unforced(states, node.x.fields, p)
    node = replace(node, doubtful=node.doubtful or conditions.leaks(p))

    fields = Fields(
        conditions.problem,
        state=scaled.to_user(_cleaned(scaled, node.x))[None],
        tangent=scaled.to_user(node.tangent.fields)[None],
        tangent_scalars=np.array(list(states.scalars(node.tangent).values())),
        modes=node.system.agreed(user_modes(scaled, modes)),
        scales=scaled.scales,
    )
    eigenvalues = np.empty(0, complex)
    if node.spectrum is not None:
        eigenvalues = node.spectrum.exponents
    point = SteadyState(
        parameter_name=states.name,
        frequency=frequency,
        conditions=conditions.names,
        without=conditions.without,
        free=tuple(node.system.shown),
        eigenvalues=eigenvalues,
        **steady_numbers(states, node.x),
        **node.verdict(),
    )
    return with_fields(point, fields)


def steady_numbers(states: SteadyStates, x: BlockVector) -> dict[str, Any]:
    """The attributes of a point that follow from its state alone."""
    scaled = states.scaled
    p = states.parameters(x)
    u = _cleaned(scaled, x)
    state = scaled.to_user(u)
    return {
        "parameters": p,
        "norm": scaled.space.norm(state),
        "amplitude": 0.0,
        "outputs": dict(zip(scaled.functionals, scaled.outputs(u, p).tolist(), strict=True)),
        **extremes_of(scaled.space.nodes.by_component(state[None]), scaled.comm),
    }


def _cleaned(scaled: ScaledEquation, x: BlockVector) -> Array:
    return scaled.cleaned(x.fields, scaled.component_norms(x.fields))


def user_modes(scaled: ScaledEquation, modes: Array) -> Array:
    """The fields of eigenvectors as a user gets them."""
    cleaned = [scaled.cleaned(mode, scaled.component_norms(mode), 100 * scaled.norm(mode)) for mode in modes]
    return reproducible_basis(scaled, scaled.to_user(np.reshape(cleaned, modes.shape)))


def stored_state(states: SteadyStates, point: Point) -> BlockVector:
    return states.joined(states.scaled.from_user(fields_of(point).state[0]), point.parameters)


def stored_tangent(states: SteadyStates, point: Point) -> BlockVector:
    """Of a point that has the same further scalars."""
    fields = fields_of(point)
    count = len(point.conditions)
    changes = dict(zip(point.free[:count], fields.tangent_scalars, strict=False))
    y = states.equation.extended(states.scaled.from_user(fields.tangent[0]), changes)
    return y.appended(fields.tangent_scalars[count:])


def steady_distance(states: SteadyStates, first: Node, second: Node) -> float:
    difference = states.carried(first.x, states_of(first)) - states.carried(second.x, states_of(second))
    return states.metric.length(difference)


def marked(node: Node, kind: Kind, frequency: float, multiplicity: int = 1) -> Node:
    """A node that is known to be an event, with its critical eigenvalues picked out."""
    if not node.system.controls.stability:
        return replace(node, kind=kind)
    spectrum = spectrum_of(node)
    critical, distances = spectrum.nearest_pair(frequency, multiplicity * (1 + (kind == "hopf")))
    event = node.as_event(kind, critical)
    # At a Bogdanov-Takens point the critical eigenvalues feel the square root of every error.
    allowed = 1e-4 * states_of(node).scaled.rate + 100 * spectrum.noise[critical]
    event.doubtful |= bool(np.any(distances > allowed))
    return event


def _check_unforced(states: SteadyStates, u: Array, p: Values) -> None:
    """A forced problem has steady states, and eigenvalues, only where the forcing acts on neither."""
    scaled = states.scaled
    if not scaled.forced:
        return
    probe = states.metric.field_scale * scaled.probe(1)

    def terms(instant: Values) -> Array:
        forces = [scaled.residual(u, instant), scaled.derivative(u, instant, probe)]
        if not scaled.definition.has_plain_inertia:
            forces += [scaled.rate * scaled.inertia(u, instant), scaled.rate * scaled.inertia(u, instant, probe)]
        return np.array(forces)

    samples = map(terms, scaled.definition.sampled_instants(p))
    first = next(samples)
    changes = np.zeros_like(first)
    for sample in samples:
        changes = np.maximum(changes, abs(sample - first))
    if summed(scaled.comm, changes.sum()) > 1e-10 * summed(scaled.comm, abs(first).sum()):
        raise InputError(
            "The forcing acts on this state or on its perturbations, so it is not steady or has no eigenvalues. "
            "Follow it as an orbit: continue_orbits(parhopf.Guess(...))."
        )
