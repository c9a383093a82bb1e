"""The public function that integrates in time."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.scaling import scaled_at
from parhopf.errors import InputError
from parhopf.forms.parameters import Values, with_defaults
from parhopf.parallel import failing_together, summed, watching_for_lone_failures
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.problem import Problem, discrete_of
from parhopf.problem.sizing import scaled_near
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus
from parhopf.results.trajectory import Progress, Trajectory, progress_of
from parhopf.simulation.integrator import Integrator


@reported
def integrate(
    problem: Problem,
    start: fd.Function | SteadyState | Orbit | Torus | Trajectory,
    duration: float,
    *,
    perturbation: float = 0.0,
    reference: SteadyState | Orbit | Torus | None = None,
    samples: int = 100,
    tolerance: float = 1e-6,
    callback: Callable[[float, fd.Function], object] | None = None,
) -> Trajectory:
    """Integrate M u' = -G(u, p) in time, with adaptive steps.

    Parameters
    ----------
    start
        A Function, taken at the problem's parameters; or a point or an earlier trajectory, with its own.
        A forcing starts at time 0, or goes on from where that trajectory ended.
    perturbation
        The root mean square of a smooth field without symmetry that is added to the start.
        Components of very different sizes get their shares in proportion.
        To first order, it changes no conserved quantity that is one of the problem's constraints.
    reference
        The steady state, orbit or torus from which distances are measured; by default `start`, if it is one.
    samples
        The number of intervals into which the record divides the duration.
    tolerance
        For the error of each step, relative to each component; but at least 1e-12 of that component's peak.
    callback
        Called on every rank with the time and the solution, at each sample.
    """
    discrete = discrete_of(problem)
    for name, rule, holds in [
        ("duration", "a positive number", isinstance(duration, Real) and 0 < duration < math.inf),
        ("perturbation", "a finite number", isinstance(perturbation, Real) and math.isfinite(perturbation)),
        ("samples", "a whole number, 1 or more", isinstance(samples, Integral) and samples >= 1),
        ("tolerance", "between 1e-13 and 0.1", isinstance(tolerance, Real) and 1e-13 <= tolerance <= 0.1),
        ("reference", "a point of this problem", reference is None or getattr(reference, "problem", None) is problem),
    ]:
        if not holds:
            raise InputError(f"{name} must be {rule}.")
    p = dict(problem.parameters)
    if isinstance(start, Point | Trajectory):
        p = with_defaults(start.parameters, **p)
    if isinstance(start, Orbit | Torus):
        u = discrete.checked_field(start.state_at(0.0), "start")
    else:
        u = discrete.checked_field(getattr(start, "state", start), "start")
    if perturbation:
        u = u + perturbation * _disturbance(discrete, start, u, p)
    if reference is None and isinstance(start, SteadyState | Orbit | Torus):
        reference = start
    clock = 0.0
    if isinstance(start, Trajectory):
        clock = progress_of(start).clock

    space = discrete.space
    integrator = Integrator(discrete, u, p, duration, tolerance, clock)
    times = np.linspace(0, duration, samples + 1)
    norms = []
    distances = []
    outputs = []
    for time in times:
        with watching_for_lone_failures(discrete.ranks.world):
            u = discrete.ranks.replicated(integrator.state_at(time))
        norms.append(space.norm(u))
        outputs.append(discrete.equation.outputs(u, discrete.definition.at_time(p, clock + time)))
        if reference is not None:
            distances.append(fields_of(reference).distance_to(u))
        if callback is not None:
            with failing_together(discrete.ranks.world):
                callback(float(time), space.function(u))
    return Trajectory(
        problem,
        p,
        times,
        np.array(norms),
        np.array(distances) if distances else None,
        dict(zip(discrete.equation.functionals, np.transpose(outputs), strict=True)),
        space.function(u),
        Progress(clock + duration, discrete.ranks.replicated(integrator.sizes)),
    )


def _disturbance(problem: DiscreteProblem, start: object, u: Array, p: Values) -> Array:
    """A sum of probes, of norm 1, that is orthogonal to the gradients of the conserved quantities."""
    space = problem.space
    if isinstance(start, Point) and start.problem is problem.public:
        scales = scaled_at(start).scales
    else:
        scales = scaled_near(problem, u, p).scales
    probes = np.array([space.probe(3 + k) for k in range(len(problem.conserved) + 1)])
    probes /= scales.conventional_weights[space.unknowns.components]
    disturbance = probes[0]
    if problem.conserved:
        gradients = np.array([problem.equation.constraints[name].gradient(u, p) for name in sorted(problem.conserved)])
        changes = summed(space.comm, gradients @ probes.T)
        _, _, axes = np.linalg.svd(changes / abs(changes).max(axis=1, keepdims=True))
        weights = problem.ranks.replicated(axes[-1])
        disturbance = math.copysign(1.0, weights[0]) * weights @ probes
    return disturbance / space.norm(disturbance)
