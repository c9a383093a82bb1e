"""One period of the orbit on which a trajectory has settled, as a guess for Newton's method."""

from __future__ import annotations

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.orbits.collocation import Radau, even_above
from parhopf.orbits.layout import Layout
from parhopf.simulation.integrator import Integrator
from parhopf.simulation.trajectory import Trajectory

TOLERANCE = 1e-6
STEPS_PER_INTERVAL = 8  # of the integrator, whose steps show where the orbit is fast
CLOSE = 0.05  # how near the solution must return, relative to how far it has been


def return_times(trajectory: Trajectory) -> Array:
    """The times of the integrator's steps from the end state until it is next passed; the last is the period."""
    equation, duration = trajectory.problem._equation, trajectory.times[-1]
    start = equation.array(trajectory.state)
    integrator = Integrator(trajectory.problem, trajectory.parameters, start, duration, TOLERANCE)
    heading = integrator.state_at(1e-5 * duration) - start
    times, furthest, before = [0.0], 0.0, np.zeros_like(start)
    while integrator.time < duration:
        integrator.step()
        offset = integrator.state - start
        behind, ahead = (equation.inner(heading, part).real for part in (before, offset))
        furthest = max(furthest, equation.norm(offset))
        if behind < 0 <= ahead and furthest > 100 * TOLERANCE * trajectory.norms.max():
            time = times[-1] + (integrator.time - times[-1]) * behind / (behind - ahead)
            if equation.norm(integrator.state_at(time) - start) < CLOSE * furthest:
                return np.array([*times, time])
        times.append(integrator.time)
        before = offset
    raise ConvergenceError(
        "The trajectory's end state does not recur. Integrate for longer; if it has come to rest, use continue_steady."
    )


def sampled_period(trajectory: Trajectory) -> tuple[float, Radau, Array]:
    """The period, a scheme that suits it, and this rank's slices."""
    problem, ranks = trajectory.problem, trajectory.problem._ranks
    times = ranks.replicated(return_times(trajectory))
    period, intervals = float(times[-1]), max(8, even_above(len(times) / STEPS_PER_INTERVAL))
    steps = np.append(0.0, times[times > 0.2 * np.median(np.diff(times))])  # without the integrator's warm-up
    mesh = np.interp(np.linspace(0, len(steps) - 1, intervals + 1), np.arange(len(steps)), steps / period)
    scheme = Radau(intervals, 4, mesh=tuple(mesh))
    start = problem._equation.array(trajectory.state)
    integrator = Integrator(problem, trajectory.parameters, start, period, TOLERANCE)
    phases = scheme.phases[Layout(ranks.time, scheme.slices, scheme.block).own]
    return period, scheme, np.array([integrator.state_at(period * phase) for phase in phases])
