"""Bifurcation diagrams."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from parhopf.errors import InputError, ParhopfWarning
from parhopf.plotting.axes import new_axes, plain
from parhopf.plotting.labels import add_label, add_legend
from parhopf.plotting.strokes import is_curve, strokes_of
from parhopf.results.branch import Branch
from parhopf.results.measures import EXTREMES, SCALARS, key_of
from parhopf.results.points import Point, station_of

Branches = Branch[Any] | Iterable[Branch[Any]] | Mapping[str, Branch[Any]]

EVENTS = {  # marker, name, label
    "hopf": ("o", "Hopf", "H"),
    "fold": ("s", "fold", "F"),
    "branch": ("D", "branch", "B"),
    "period_doubling": ("v", "period doubling", "PD"),
    "torus": ("*", "torus", "T"),
    "bautin": ("P", "Bautin", "GH"),
    "bogdanov_takens": ("X", "Bogdanov-Takens", "BT"),
    "zero_hopf": ("<", "zero-Hopf", "ZH"),
    "hopf_hopf": (">", "Hopf-Hopf", "HH"),
    "cusp": ("^", "cusp", "C"),
}
STYLES: dict[str, Any] = {"stable": "-", "unstable": "--", "stability unknown": ":"}
WIDTHS = {"-": 2.0, "--": 1.1, ":": 1.3}


def plot_diagram(
    branches: Branches,
    *,
    x: str | None = None,
    y: str = "norm",
    component: int = 0,
    labels: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw branches: solid where stable, dashed where not, with their events marked.

    Parameters
    ----------
    branches
        One branch, several, or a dict from labels to branches.
    x, y
        "norm", "amplitude", "minimum", "maximum", "period", "frequency", a parameter or an output; for tori also
        "rotation_number" and "modulation". By default x is the continuation parameter. A branch that lacks one of them
        is left out, as steady states are for "period".
    component
        The one whose minimum or maximum is meant.
    labels
        Write each event's kind and value of x beside it, where there is room.
    legend
        False leaves out the legend, which stands to the right of the axes.
    ax
        Where to draw; by default on a new figure, which ``ax.figure.savefig(path)`` saves.
    """
    named = named_branches(branches)
    ax = ax or new_axes()
    x = x or named[0][1].parameter_name
    names = {}
    symbols: dict[str, Line2D] = {}
    if component and not {x, y} & set(EXTREMES):
        warnings.warn(f"component= has no effect on {x} and {y}, only on extremes.", ParhopfWarning, stacklevel=2)
    refusals = []
    for number, (name, branch) in enumerate(named):
        colour = colour_of(number)
        if branch:
            try:
                keys = _key(branch, x, component), _key(branch, y, component)
            except InputError as error:
                refusals.append(error)
                continue
            symbols |= _draw_lines(ax, branch, keys, colour)
            symbols |= _draw_events(ax, branch, keys, colour, labels)
        if name:
            names[name] = Line2D([], [], color=colour)
    if refusals and len(refusals) == sum(len(branch) > 0 for _, branch in named):
        raise refusals[0]
    ax.set(xlabel=_axis_label(named, x, component), ylabel=_axis_label(named, y, component))
    order = [*STYLES, *(word for _, word, _ in EVENTS.values())]
    entries = [*names.items(), *((word, symbols[word]) for word in order if word in symbols)]
    if legend and entries:
        add_legend(ax, entries)
    return ax


def named_branches(branches: Branches) -> list[tuple[str, Branch[Any]]]:
    """Those that came without a name have the empty one."""
    if isinstance(branches, Branch | str) or not isinstance(branches, Iterable):
        branches = [cast(Branch[Any], branches)]
    if isinstance(branches, Mapping):
        named = list(branches.items())
    else:
        named = [("", branch) for branch in branches]
    if not named:
        raise InputError("There is no branch to draw.")
    if strangers := [branch for _, branch in named if not isinstance(branch, Branch)]:
        raise InputError(f"Expected whole branches, not {strangers[0]!r}. A folder needs load_branch first.")
    return named


def colour_of(number: int) -> str:
    """Of a branch. After matplotlib's ten come twenty more."""
    if number < 10:
        return to_hex(f"C{number}")
    return to_hex(colormaps["tab20b"](4 * (number - 10) % 20 + (number - 10) // 5 % 4))


def marked_events(branch: Branch[Any]) -> list[Point]:
    """On a curve every point is an event, so only the special ones are marked."""
    if is_curve(branch):
        return [point for point in branch if point.degeneracy]
    return branch.events()


def _draw_lines(ax: Axes, branch: Branch[Any], keys: tuple[str, str], colour: str) -> dict[str, Line2D]:
    """Return the legend's entries for what was drawn."""
    entries: dict[str, Line2D] = {}
    strokes = strokes_of(branch)
    for stroke in strokes:
        style = STYLES[stroke.stability]
        ax.plot(stroke.values[keys[0]], stroke.values[keys[1]], style, color=colour, linewidth=WIDTHS[style])
        entries[stroke.stability] = Line2D([], [], color="0.3", linestyle=style, linewidth=WIDTHS[style])
    if not strokes:
        ax.plot(*_place(branch[0], keys), ".", color=colour)
    return entries


def _draw_events(ax: Axes, branch: Branch[Any], keys: tuple[str, str], colour: str, labels: bool) -> dict[str, Line2D]:
    entries = {}
    for event in marked_events(branch):
        marker, word, short = EVENTS[event.degeneracy or event.kind or ""]
        style: dict[str, Any] = {"marker": marker, "linestyle": "", "markerfacecolor": "white", "markersize": 4.5}
        if marker == "*":
            style["markersize"] = 7
        place = _place(event, keys)
        ax.plot(*place, color=colour, zorder=3, **style)
        if labels and np.isfinite(place).all():
            add_label(ax, f"{short} {_shown(place[0], branch, keys[0])}", place, colour)
        entries[word] = Line2D([], [], color="0.3", **style)
    return entries


def _shown(value: float, branch: Branch[Any], key: str) -> str:
    """Four digits; more where the branch stays within less than a hundredth of the value. Rounding errors are 0."""
    values = [station_of(point).values.get(key, value) for point in branch]
    width = max(values) - min(values)
    if abs(value) < 1e-8 * width:
        return "0"
    digits = np.clip(np.log10(abs(value) / width) + 3, 4, 9) if width else 4
    return f"{value:.{int(digits)}g}"


def _place(point: Point, keys: tuple[str, str]) -> tuple[float, float]:
    values = station_of(point).values
    return values.get(keys[0], np.nan), values.get(keys[1], np.nan)


def _key(branch: Branch[Any], name: str, component: int) -> str:
    """Of the measure that a name stands for. The user's own names come first."""
    last = branch[-1]
    keys = {own: own for own in SCALARS} | {own: key_of(own, component) for own in EXTREMES}
    keys |= {own: key_of("output", own) for own in last.outputs}
    keys |= {own: key_of("parameter", own) for own in last.parameters}
    present = {key for point in branch for key in station_of(point).values}
    known = [own for own, key in keys.items() if key in present]
    if name in known:
        return keys[name]
    if name in EXTREMES and last.minimum:
        raise InputError(f"component must be one of 0 to {len(last.minimum) - 1}, not {component!r}.")
    raise InputError(f"{last!r} has no quantity {name!r}. Choose from {', '.join(known)}.")


def _axis_label(named: list[tuple[str, Branch[Any]]], name: str, component: int) -> str:
    is_users = any(name in {**branch[0].parameters, **branch[0].outputs} for _, branch in named if branch)
    if name in EXTREMES and not is_users:
        return f"{name} of u[{component}]"
    return plain(name)
