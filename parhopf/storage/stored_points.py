"""Checking the stored points themselves against an equation, where a fingerprint might miss an edit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.scaling import scaled_at
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.eigen.rightmost import rightmost_eigenvalues
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.scaled import ScaledEquation
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of, with_fields
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus


def strangers(points: Sequence[Point], numbers: Sequence[int], tolerance: float) -> list[int]:
    """The numbers of those points that do not solve their problem. They are read one at a time, and not kept."""
    found = []
    for number in numbers:
        point = with_fields(points[number], fields_of(points[number], keep=False))
        if not _solves(point, tolerance):
            found.append(number)
    return found


def has_its_eigenvalues(state: SteadyState) -> bool:
    """Is the stored leading eigenvalue one of its problem? A state that is zero solves many equations."""
    if state.conditions or not len(state.eigenvalues):
        return True
    equation = scaled_at(state)
    pencil = equation.pencil(equation.from_user(fields_of(state).state[0]), state.parameters)
    try:
        with numerical_failures():
            pairs = rightmost_eigenvalues(pencil)
    except ConvergenceError:
        return True
    distance = abs(pairs.values - state.eigenvalues[0]).min(initial=np.inf)
    # A mesh splits the double eigenvalues of a symmetry, which are stored as their mean.
    share = 1e-2 if equation.generators else 1e-5
    allowed = share * max(pairs.scale, abs(state.eigenvalues[0])) + 1e-12 * pencil.stiffness
    return equation.problem.ranks.replicated(bool(distance <= allowed) or not pairs.complete)


def _solves(point: Point, tolerance: float) -> bool:
    """Is the residual small when it is tested with smooth functions, beside which diffusion hides no reaction?"""
    equation = scaled_at(point)
    unknowns = equation.unknowns
    own = (unknowns.components == np.arange(unknowns.component_count)[:, None]) & ~unknowns.fixed
    tests = np.vstack([own, own * equation.probe(2)])
    with np.errstate(all="ignore"):
        residuals = _tested_residuals(equation, point, tests)
        weak, gross = _terms(equation, point, tests, own * (1 + 0.3 * equation.probe(1)))
    return equation.problem.ranks.replicated(bool(np.all(residuals <= tolerance * weak + 1e-12 * gross)))


def _tested_residuals(equation: ScaledEquation, point: Point, tests: Array) -> Array:
    """Their moduli; for an orbit, the mean over the period."""
    fields = fields_of(point)
    p = point.parameters
    slices = equation.from_user(fields.state)
    if not isinstance(point, Orbit | Torus):
        return abs(summed(equation.comm, tests @ equation.residual(slices[0], p)))
    inertias = np.zeros((fields.layout.rows, len(tests)))
    forces = np.zeros_like(inertias)
    for row, u in enumerate(slices, start=fields.layout.own.start):
        instant = equation.definition.at_time(p, point.period * point.scheme.phases[row])
        inertias[row] = tests @ equation.inertia(u, instant)
        forces[row] = tests @ equation.residual(u, instant)
    inertias, forces = summed(fields.problem.ranks.world, np.array([inertias, forces]))
    d, b = point.scheme.matrices()
    return abs(d @ inertias / point.period + b @ forces).sum(axis=0)


def _terms(equation: ScaledEquation, point: Point, tests: Array, changes: Array) -> tuple[Array, Array]:
    """What smooth changes of each component do to the tested residuals, and the same without any cancellation."""
    p = point.parameters
    u = equation.from_user(fields_of(point).at_phase())

    def effect(matrix: Matrix) -> Array:
        return abs(summed(equation.comm, tests @ (matrix @ changes).T)).sum(axis=1)

    jacobian = equation.pencil(u, p).jacobian
    # That may vanish at the point itself, as at the fold of a single equation.
    nearby = equation.pencil(u + 0.03 * changes.sum(axis=0), p).jacobian
    weak = np.nan_to_num(effect(jacobian), posinf=0.0) + np.nan_to_num(effect(nearby), posinf=0.0)
    if isinstance(point, Orbit | Torus):
        weak += effect(equation.mass(u, p)) / point.period
    rows = jacobian.absolute() @ (abs(u) + 1)
    return weak, summed(equation.comm, abs(tests) @ np.maximum(np.nan_to_num(rows), 1.0))
