"""The fastest time stepper that we could set up, as a measure for the cost of a continuation step.

It is the linearly implicit BDF method, with the orbit's mean Jacobian J as its implicit part:

    M Σ a_j u_{n+1-j} / h + G(ũ) + J (u_{n+1} - ũ) = 0,    ũ = Σ e_j u_{n+1-j},

where e extrapolates. So a step takes one residual and one solve, always with the same matrix. Its LU is not timed, nor
is the search for the best order and step, and the orbit itself gives the first values.
"""

import time
from math import comb

import numpy as np

from parhopf.linear.kernels.factors import block_lu
from parhopf.orbits.resampling import standalone
from parhopf.spacetime.equations import spacetime_of

ACCURACY = 1e-4  # of the state after one period, relative to the amplitude: the default time tolerance
ORDERS = (3, 4, 5)
STEPS = [round(16 * 2 ** (k / 3)) for k in range(25)]


def fastest_period(orbit):
    """The seconds, the order and the steps of the cheapest run that meets the accuracy."""
    node = standalone(orbit)
    for steps in STEPS:
        for order in ORDERS:
            error, seconds = one_period(node, order, steps)
            if error < ACCURACY:
                seconds = min(seconds, *(one_period(node, order, steps)[1] for _ in range(2)))
                return {"seconds": seconds, "order": order, "steps": steps}
    raise RuntimeError("no step is short enough")


def one_period(node, order, steps):
    """The relative error after it, and its seconds."""
    system = spacetime_of(node)
    parameters = system.family.parameters(node.x)
    mean = system.operator(node.x).mean
    step = system.family.period(node.x) / steps
    lags = np.arange(1, order + 1)
    extrapolation = np.array([(-1) ** (lag + 1) * comb(order, lag) for lag in lags])
    history = extrapolation / lags / step
    solve = block_lu(mean, complex(history.sum()), "stepper_")

    states = system.grid.layout.combined(system.scheme.interpolation((1 - lags) / steps), node.x.fields)
    latest = states.copy()
    # From the latest states to ũ, and to the difference quotient that ũ has.
    weights = np.array([extrapolation, history.sum() * extrapolation - history])
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        for number in range(steps):
            # The newest state takes the place of the oldest.
            guess, velocity = np.roll(weights, -number, axis=1) @ latest
            defect = mean.mass @ velocity + system.equation.residual(guess, parameters)
            u = guess - solve(defect[None, :, None])[0, :, 0]
            latest[-(number + 1) % order] = u
    seconds = time.perf_counter() - started
    # A shift in phase is the error of any simulation, and none of the orbit.
    velocity = system.grid.layout.combined(system.scheme.interpolation(np.zeros(1), derivative=1)[0], node.x.fields)
    error = u - states[0]
    error -= velocity * system.equation.inner(velocity, error) / system.equation.inner(velocity, velocity)
    return system.equation.norm(error) / system.slices.amplitude(node.x.fields), seconds
