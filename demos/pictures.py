"""What several demos' pictures share."""

from string import ascii_lowercase

from matplotlib.figure import Figure


class Panels:
    """A figure whose panels are made one after the other, row by row, and are lettered as in a paper."""

    def __init__(self, rows, columns):
        self.figure = Figure(figsize=(5.0 * columns, 3.6 * rows), layout="constrained")
        self._rows = self.figure.subfigures(rows, 1, squeeze=False)[:, 0]
        self._grids = [row.add_gridspec(1, columns) for row in self._rows]
        self._columns = columns
        self._filled = 0
        self._letters = iter(ascii_lowercase)

    def add(self, title, *, width=1, projection=None):
        row, column = divmod(self._filled, self._columns)
        self._filled += width
        panel = self._rows[row].add_subfigure(self._grids[row][0, column : column + width])
        panel.suptitle(f"({next(self._letters)}) {title}", x=0.02, ha="left", size="medium")
        return panel.add_subplot(projection=projection)


def distances(ax, trajectories, reference):
    """Of each trajectory from the orbit that is called `reference`."""
    for label, trajectory in trajectories.items():
        ax.semilogy(trajectory.times, trajectory.distances, label=label)
    ax.set(xlabel="t", ylabel=f"distance from {reference}")
    legend_below(ax)


def legend_below(ax):
    ax.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
