"""Pictures that several demos draw. All ranks call these; the first one saves."""

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure


def panels(rows, columns):
    figure = Figure(figsize=(5.2 * columns, 3.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def sampler(mesh, points):
    """A function that gives the values of a Function at these few points, on every rank."""
    return fd.PointEvaluator(mesh, np.asarray(points), tolerance=1e-6).evaluate


def space_time(ax, orbit, line, title, component=0):
    """One component along a line of points (one a row), over one period."""
    sample, times = sampler(orbit.problem.V.mesh(), line), np.linspace(0, orbit.period, 41)
    values = [sample(orbit.state_at(time))[:, component] for time in times]
    ax.figure.colorbar(ax.pcolormesh(line[:, 0], times, values, shading="gouraud"))
    ax.set(xlabel="x", ylabel="t", title=title)


def snapshot(ax, state, x, y, title, component=0, height=None):
    """One component on a grid; in 3D, on the plane z = height."""
    points = [(a, b) if height is None else (a, b, height) for b in y for a in x]
    values = sampler(state.function_space().mesh(), points)(state)[:, component].reshape(len(y), len(x))
    ax.figure.colorbar(ax.pcolormesh(x, y, values, shading="gouraud"), location="bottom")
    ax.set(xlabel="x", ylabel="y", title=title, aspect="equal")


def distances(ax, trajectories):
    for label, trajectory in trajectories.items():
        ax.semilogy(trajectory.times, trajectory.distances, label=label)
    ax.set(xlabel="t", ylabel="distance from the orbit", title="time integration from a small perturbation")
    ax.legend()
