"""The settings by which a folder knows whether a run is the one that it holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.mesh.fields import to_array
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.guess import Guess, guessed_field
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus
from parhopf.results.trajectory import Trajectory
from parhopf.storage.fingerprint import OVERFLOWED, differing_parts, fingerprint, old_fingerprint
from parhopf.storage.stored_points import has_its_eigenvalues, strangers

EQUATION = "the equation, mesh or function space"
# Relative differences that the same equation can show. Some quadrature rules depend on the order of a cell's
# vertices, and that on the partition.
ON_SAME_RANKS = 1e-8
ON_OTHER_RANKS = 1e-4
OF_POINTS = 1e-5  # the residual of a stored point, relative to its terms
SWEEP = 48  # values of the parameter at which the fingerprint is taken, between the bounds
COMPARED_APART = ("fingerprint", "equation", "output_values", "ranks", "start", "start_state", "start_norms", "mode")


def settings_of(
    controls: Controls, conditions: Conditions, name: str, start: Any, task: dict[str, Any]
) -> dict[str, Any]:
    """`start` is the point, trajectory or Guess that the branch leaves, or a field at the problem's parameters."""
    problem = conditions.problem
    values = {**problem.parameters, **getattr(start, "parameters", {})}
    scales = conditions.equation.scales
    moved = {key: values[key] + 0.137 * change for key, change in scales.parameters.items()}
    ends = []
    sweep = []
    # The period may be varied, and is no parameter of the forms.
    if name in values:
        ends = controls.reached(name, values[name])[1:]
        reached = [case[name] for case in (values, *ends)]
        sweep = np.linspace(min(reached), max(reached), SWEEP + 2)[1:-1].tolist()
    cases = [values | changed for changed in ({}, moved, *ends)]
    settings = task | {
        "parameter_name": name,
        "start": values,
        **problem.ranks.replicated(_signature(problem, start)),
        "start_kind": getattr(start, "kind", None),
        "fingerprint": fingerprint(problem, scales, cases, [values | {name: value} for value in sweep]),
        "ranks": _ranks(problem),
        "outputs": list(problem.equation.functionals),
        "bounds": [controls.low, controls.high],
        "direction": controls.direction(values.get(name, controls.low)),
        "targets": controls.targets,
        "stability": bool(controls.stability),
        "tolerance": f"{controls.tolerance:g}",
    }
    if frees := problem.definition.frees:
        settings["conditions"] = {name: freed for name, freed in frees.items() if name not in conditions.without}
    return settings


def mode_signature(event: Point, modes: Array, given: object) -> dict[str, list[float]]:
    """The setting for the direction chosen at a multiple event."""
    if given is None:
        return {}
    problem = fields_of(event).problem
    products = np.array([problem.space.inner(problem.space.probe(k), modes[0]) for k in range(3)])
    # These do not depend on the mode's phase.
    pairs = np.outer(products, products.conj())
    return {"mode": problem.ranks.replicated([np.trace(pairs).real, *pairs.view(float).ravel()])}


class Comparison:
    """A stored branch beside the Problem that claims it."""

    def __init__(self, problem: DiscreteProblem, stored: Mapping[str, Any], points: list[Point]) -> None:
        self._problem = problem
        self._stored = stored
        self._points = points
        self._is_old = "fingerprint" not in stored  # of format 1 or 2
        self._tolerance = ON_SAME_RANKS if stored["ranks"] == _ranks(problem) else ON_OTHER_RANKS
        self._parts = self._differing_parts()

    def differences(self, given: Mapping[str, Any]) -> list[str]:
        """What keeps a run with these settings from resuming the branch."""
        stored = self._stored
        names = [name for name in {**stored, **given} if name not in COMPARED_APART]
        found = [name for name in names if stored.get(name) != given.get(name)]
        found += [name for name in ("start", "start_state", "mode") if not self._has_same(name, given)]
        if "forms" in self._parts:
            return [EQUATION, *found]
        if "outputs" in self._parts and "outputs" not in found:
            found.append("the outputs")
        return found

    def has_same_equation(self, resuming: bool) -> bool:
        """By the fingerprint, and by the points: all for resuming, and a few for loading.

        Points of formats 1 and 2 were accepted on weaker checks. If a few are no solutions, they are marked unreliable.
        """
        if "forms" in self._parts:
            return False
        points = self._points
        numbers = [number for number, point in enumerate(points) if point.has_fields and point.reliable]
        numbers = numbers or [number for number, point in enumerate(points) if point.has_fields and not point.kind]
        vouches = not self._is_old or bool(np.all(abs(np.array(self._stored["equation"])) < OVERFLOWED))
        if not numbers:
            return True
        if vouches and not resuming:
            numbers = sorted({numbers[0], numbers[len(numbers) // 2], numbers[-1]})
        tolerance = max(OF_POINTS, 10 * self._tolerance, 100 * float(self._stored["tolerance"]))
        failed = strangers(points, numbers, tolerance)
        if not self._is_old:
            return not failed
        if resuming or not vouches:
            last = points[numbers[-1]]
            if 2 * len(failed) > len(numbers) or (isinstance(last, SteadyState) and not has_its_eigenvalues(last)):
                return False
        for number in failed:
            points[number] = replace(points[number], reliable=False)
        if failed:
            self._problem.ranks.warn(
                f"The stored points {failed} do not solve the equation, and are marked unreliable."
            )
        return True

    def _differing_parts(self) -> set[str]:
        stored = self._stored
        problem = self._problem
        if not self._is_old:
            return differing_parts(problem, stored["fingerprint"], self._tolerance)
        if stored["start"].keys() != problem.parameters.keys():
            return {"forms"}
        forms, outputs = old_fingerprint(problem, stored["start"])
        compared = [
            ("forms", stored["equation"], forms, 0.0),
            ("outputs", stored.get("output_values", outputs), outputs, 1e-9),
        ]
        return {part for part, old, new, floor in compared if not _finite_ones_agree(old, new, self._tolerance, floor)}

    def _has_same(self, name: str, given: Mapping[str, Any]) -> bool:
        old = self._stored.get(name)
        new = given.get(name)
        if old is None or new is None or len(old) != len(new):
            return old == new
        # An earlier release may have found the start on another time mesh, or by other steps.
        tolerance = ON_OTHER_RANKS if self._is_old else self._tolerance
        scales = given["fingerprint"]["scales"]
        if name == "start":
            allowed = {key: self._tolerance * abs(value) for key, value in new.items()}
            allowed |= {key: tolerance * max(abs(new[key]), change) for key, change in scales["parameters"].items()}
            return all(abs(old.get(key, np.nan) - value) <= allowed[key] for key, value in new.items())
        if name == "mode":
            return len(old) == len(new) and bool(np.allclose(old, new, rtol=0, atol=100 * tolerance * new[0]))
        sizes = np.array(scales["sizes"])
        # The first two are a norm and a mean of the field, and the others have units of their own.
        floors = np.append([100 * max(old[0], new[0], 1e-3 * sizes.max())] * 2, np.zeros(len(new) - 2))
        alike = np.allclose(old, new, rtol=10 * tolerance, atol=tolerance * floors)
        norms = self._stored.get("start_norms", given["start_norms"])
        if np.shape(norms) != np.shape(given["start_norms"]):
            return False
        return bool(alike and np.allclose(norms, given["start_norms"], rtol=0, atol=100 * tolerance * sizes))


def _ranks(problem: DiscreteProblem) -> list[int]:
    return [problem.ranks.space.size, problem.ranks.time.size]


def _finite_ones_agree(old: Sequence[float], new: Sequence[float], tolerance: float, floor: float) -> bool:
    if len(old) != len(new):
        return False
    finite = abs(np.array(old)) < OVERFLOWED
    return bool(np.allclose(np.array(old)[finite], np.array(new)[finite], rtol=tolerance, atol=floor))


def _signature(problem: DiscreteProblem, start: Any) -> dict[str, list[Any]]:
    """Numbers that tell starts apart, even mirror images: of the whole field, and of each component."""
    space = problem.space
    if isinstance(start, Orbit | Torus):
        fields = fields_of(start)
        u = fields.mean(fields.state)
        more = [start.norm, start.period]
    elif isinstance(start, Point):
        u = fields_of(start).state[0]
        more = [start.frequency or 0.0]
    elif isinstance(start, Guess):
        u = guessed_field(start, 0.3 * start.period)
        more = [space.norm(guessed_field(start, 0.7 * start.period)), start.period]
    elif isinstance(start, Trajectory):
        u = to_array(start.state)
        more = []
    else:
        u = start
        more = []
    probe = space.probe(0)
    components = space.unknowns.components
    means = [float(space.inner(probe * (components == k), u).real) for k in range(space.unknowns.component_count)]
    return {
        "start_state": [space.norm(u), float(space.inner(probe, u).real), *more],
        "start_norms": [space.component_norms(u).tolist(), means],
    }
