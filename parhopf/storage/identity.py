"""The settings by which a folder knows whether a run is the one that it holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.points import Point
from parhopf.orbits.orbit import Orbit
from parhopf.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from parhopf.problem.conditions import Conditions
    from parhopf.problem.problem import Problem

MEASURED = ("equation", "output_values", "start", "start_state", "mode")  # these vary a little with the partition


def settings_of(
    controls: Controls, conditions: Conditions, name: str, start: Any, task: dict[str, Any]
) -> dict[str, Any]:
    """`start` is the point, trajectory or Guess that the branch leaves, or a field at the problem's parameters."""
    problem = conditions.problem
    values = {**problem.parameters, **getattr(start, "parameters", {})}
    settings = task | {
        "parameter_name": name,
        "start": values,
        "start_state": problem._ranks.replicated(_signature(problem, start)),
        "start_kind": getattr(start, "kind", None),
        **identity_of(problem, values),
        "outputs": problem._equation.output_names,
        "output_values": problem._ranks.replicated(problem._equation.output_fingerprint()),
        "bounds": [controls.low, controls.high],
        "direction": controls.direction(values.get(name, controls.low)),
        "targets": controls.targets,
        "stability": bool(controls.stability),
        "tolerance": f"{controls.tolerance:g}",
    }
    if frees := problem._equation.definition.frees:
        settings["conditions"] = {name: freed for name, freed in frees.items() if name not in conditions.without}
    return settings


def identity_of(problem: Problem, values: dict[str, float]) -> dict[str, Any]:
    fits = values.keys() == problem.parameters.keys()
    fingerprint = problem._ranks.replicated(problem._equation.fingerprint(values)) if fits else None
    return {"equation": fingerprint, "ranks": [problem._ranks.space.size, problem._ranks.time.size]}


def mode_signature(event: Point, modes: Array, given: object) -> dict[str, list[float]]:
    """The setting for the direction chosen at a multiple event."""
    if given is None:
        return {}
    equation = event.problem._equation
    products = np.array([equation.inner(equation.probes.field(k), modes[0]) for k in range(3)])
    pairs = np.outer(products, products.conj())  # these do not depend on the mode's phase
    return {"mode": event.problem._ranks.replicated([np.trace(pairs).real, *pairs.view(float).ravel()])}


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """The names of the given settings that differ by more than another partition of the mesh can explain."""
    # Some quadrature rules depend on the order of a cell's vertices, and that on the partition.
    tolerance = 1e-8 if stored["ranks"] == given["ranks"] else 1e-4

    def same(name: str) -> bool:
        old, new = stored.get(name), given.get(name)
        if name not in MEASURED or old is None or new is None:
            return old == new
        if name == "start":
            old, new = [old.get(key, np.nan) for key in new], list(new.values())
        floor = 0.0 if name == "equation" else 1e-9
        if name in ("start_state", "mode"):  # the first entry is a norm, which sets the scale of the others
            floor += 100 * tolerance * new[0]
        return len(old) == len(new) and bool(np.allclose(old, new, rtol=tolerance, atol=floor))

    return [name for name in given if name != "ranks" and not same(name)]


def _signature(problem: Problem, start: Any) -> list[float]:
    """Numbers that tell starts apart, even mirror images."""
    equation = problem._equation
    if isinstance(start, Orbit):
        u, more = start._mean(), [start.norm, start.period]
    elif isinstance(start, Point):
        u, more = start._fields().state[0], [start.frequency or 0.0]
    elif isinstance(start, Trajectory | np.ndarray):
        u, more = equation.array(start.state) if isinstance(start, Trajectory) else start, []
    else:
        u, more = start._at(0.3 * start.period), [equation.norm(start._at(0.7 * start.period)), start.period]
    return [equation.norm(u), float(equation.inner(equation.probes.field(0), u).real), *more]
