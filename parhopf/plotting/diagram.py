"""Bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import groupby, pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from parhopf.continuation.branch import Branch
from parhopf.continuation.points import Point
from parhopf.errors import InputError

MARKERS = {"hopf": "o", "fold": "s", "branch": "D", "period_doubling": "v", "torus": "*"}
STYLES: dict[str, Any] = {"stable": "-", "unstable": "--", "stability unknown": ":"}


def plot_diagram(
    branches: Branch[Any] | Iterable[Branch[Any]] | Mapping[str, Branch[Any]],
    *,
    x: str | None = None,
    y: str = "norm",
    ax: Axes | None = None,
) -> Axes:
    """Draw branches: solid where stable, dashed where not, with their events marked.

    Parameters
    ----------
    branches
        One branch, several, or a dict from labels to branches.
    x, y
        "norm", "period", "frequency", a parameter or an output. By default x is the continuation parameter.
    ax
        Where to draw; by default on a new figure, which ``ax.figure.savefig(path)`` saves.
    """
    if isinstance(branches, Branch):
        branches = [branches]
    labelled = list(branches.items()) if isinstance(branches, Mapping) else [("", branch) for branch in branches]
    if not labelled:
        raise InputError("There is no branch to draw.")
    ax = ax or Figure(figsize=(7, 4.5), layout="constrained").subplots()
    x = x or labelled[0][1].parameter_name
    names, symbols = {}, {}
    for number, (label, branch) in enumerate(labelled):
        colour = f"C{number}"
        if label:
            names[label] = Line2D([], [], color=colour)
        for stability, group in groupby(pairwise(branch), key=_stability):
            pairs = list(group)
            points = [pairs[0][0], *(end for _, end in pairs)]
            ax.plot(_values(points, x), _values(points, y), STYLES[stability], color=colour)
            symbols[stability] = Line2D([], [], color="0.3", linestyle=STYLES[stability])
        events = branch.events()
        for event in events if len(events) < len(branch) else ():  # on a curve, every point is one
            style: dict[str, Any] = {"marker": MARKERS[event.kind], "linestyle": "", "markerfacecolor": "white"}
            ax.plot(_values([event], x), _values([event], y), color=colour, zorder=3, **style)
            symbols[event.kind.replace("_", " ").replace("hopf", "Hopf")] = Line2D([], [], color="0.3", **style)
    ax.set(xlabel=x, ylabel=y)
    entries = [*names.items(), *sorted(symbols.items(), key=lambda entry: entry[0] not in STYLES)]
    if entries:
        ax.legend([line for _, line in entries], [label for label, _ in entries], fontsize="small")
    return ax


def _stability(pair: tuple[Point, Point]) -> str:
    """An event has the lower of the indices on its two sides, so the higher end speaks for a stretch."""
    indices = [point.index for point in pair if point.index is not None and (point.reliable or point.index)]
    return "unstable" if any(indices) else "stable" if len(indices) == 2 else "stability unknown"


def _values(points: list[Point], name: str) -> list[float]:
    values = []
    for point in points:
        own = {key: getattr(point, key, None) for key in ("norm", "period", "frequency")}
        known = {key: value for key, value in own.items() if value is not None} | {**point.outputs, **point.parameters}
        if name not in known:
            raise InputError(f"{point!r} has no quantity {name!r}. Choose from {', '.join(known)}.")
        values.append(known[name])
    return values
