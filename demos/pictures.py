"""What several demos' pictures share."""

from matplotlib.figure import Figure


def panels(rows, columns):
    figure = Figure(figsize=(5.2 * columns, 3.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def distances(ax, trajectories):
    for label, trajectory in trajectories.items():
        ax.semilogy(trajectory.times, trajectory.distances, label=label)
    ax.set(xlabel="t", ylabel="distance from the orbit", title="time integration from a small perturbation")
    ax.legend()
