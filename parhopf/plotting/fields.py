"""Pictures of solutions. All ranks must call these, and each gets the whole picture.

A `source` is a Function, a steady state, an orbit, a torus, a trajectory's end, or `lab_frame` of a wave.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.patches import Patches
from parhopf.mesh.sampling import Sampler, count_components, grid_lines, mesh_of
from parhopf.plotting.axes import new_axes
from parhopf.plotting.labels import add_legend
from parhopf.plotting.source import Source
from parhopf.plotting.views import AXES, COLOURS, extended_axes, is_bent, label_of, limits_of, view_of
from parhopf.results.orbit import Orbit
from parhopf.results.torus import Torus

# The label of an axis, the places along it, and what gives the values of a state there.
Path = tuple[str, Array, Callable[[Any], Array]]


def plot_snapshot(
    source: Any,
    time: float = 0.0,
    *,
    component: int = 0,
    plane: tuple[str, float] | None = None,
    cutaway: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One component at one time, on its mesh: a graph in 1D, and otherwise colours.

    Parameters
    ----------
    plane
        Where a body is cut, like ``("y", 0.5)``; by default z is that of the middle.
    cutaway
        Show a body whole instead, with one corner cut away.
    label
        The component's name.
    ax
        For a cutaway, or a curve or surface that lies in 3D, they must be 3D axes.
    """
    state = Source(source).at(time)
    view = view_of(state.function_space(), component, plane, cutaway)
    ax = view.checked(ax or new_axes(view.projection))
    values = view.sample(state)
    view.draw(ax, values, limits_of(values), label_of(component, label))
    return ax


def plot_components(source: Any, time: float = 0.0, *, labels: Sequence[str] | None = None) -> Figure:
    """A snapshot of each scalar component, of all parts of a mixed space; bodies as cutaways. `labels` names them."""
    state = Source(source).at(time)
    count = count_components(state.function_space())
    if labels is not None and len(labels) != count:
        raise InputError(f"There are {count} scalar components, and {len(labels)} labels.")
    columns = math.ceil(count / math.ceil(count / 3))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
    for component in range(count):
        view = view_of(state.function_space(), component, None, cutaway=True)
        ax = figure.add_subplot(rows, columns, component + 1, projection=view.projection)
        values = view.sample(state)
        view.draw(ax, values, limits_of(values), label_of(component, labels[component] if labels else None))
    return figure


def plot_space_time(
    source: Any,
    *,
    duration: float | None = None,
    component: int = 0,
    line: tuple[Sequence[float], Sequence[float]] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One component along a line, over a `duration`: by default a period, or four of a torus.

    `line` gives its two ends; by default it runs along x through the middle of the mesh. A bent curve in the plane
    is followed by its angle. `label` is the component's name.
    """
    states = Source(source)
    ax = ax or new_axes()
    laps = abs(duration or 0.0) / (source.period if isinstance(source, Orbit | Torus) else math.inf)
    times = states.times(duration, int(np.clip(40 * laps, 161, 2001)))
    space = states.at(0.0).function_space()
    if is_bent(mesh_of(space, component)):
        place, along, sample = _around_curve(space, component)
    else:
        place, along, sample = _along_line(space, component, line)
    values = np.array([sample(states.at(time)) for time in times])
    image = ax.pcolormesh(along, times, values, shading="gouraud", cmap=COLOURS, rasterized=True)
    image.set_clim(*limits_of(values))
    ax.figure.colorbar(image, ax=ax, label=label_of(component, label))
    ax.set(xlabel=place, ylabel="t")
    return ax


def _along_line(space: Any, component: int, line: Sequence[Sequence[float]] | None) -> Path:
    mesh = mesh_of(space, component)
    box = bounding_box(mesh)
    axis = extended_axes(box)[0]
    if line:
        ends = np.array(line, float)
    else:
        ends = np.where(np.arange(box.shape[1]) == axis, box, box.mean(axis=0))
    if ends.shape != box.shape:
        raise InputError(f"line must be two points with {box.shape[1]} coordinates each, not {line!r}.")
    points = np.linspace(ends[0], ends[1], 241)
    sample = Sampler(space, points, component)
    if line:
        return "distance along the line", np.linalg.norm(points - points[0], axis=1), sample
    return AXES[axis], points[:, axis], sample


def _around_curve(space: Any, component: int) -> Path:
    patches = Patches(space, component, 500)
    points = patches.points
    if points.shape[1] == 3:
        raise InputError("No straight line lies in this surface or curve. Use plot_snapshot or save_movie.")
    x, y = (points - (points.min(axis=0) + points.max(axis=0)) / 2).T
    angles = np.arctan2(y, x)
    order = np.argsort(angles)
    return "angle about the middle", angles[order], lambda state: patches(state)[order]


def plot_isosurface(
    source: Any, time: float = 0.0, *, levels: Sequence[float] | None = None, component: int = 0, ax: Any = None
) -> Axes:
    """The surfaces on which one component of a 3D solution takes some `levels`; `ax` must be 3D axes.

    By default they lie a quarter and three quarters of the way through its range.
    """
    from skimage.measure import marching_cubes  # slow to import

    state = Source(source).at(time)
    ax = ax or new_axes("3d")
    mesh = mesh_of(state.function_space(), component)
    if mesh.topological_dimension != 3 or ax.name != "3d":
        raise InputError("An isosurface needs a 3D mesh, and axes with projection='3d'. Otherwise use plot_snapshot.")
    lines = grid_lines(mesh, 15_000, range(3))
    values = Sampler(state.function_space(), np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1), component)(state)
    low = np.nanmin(values)
    high = np.nanmax(values)
    if levels is None:
        levels = [low + (high - low) / 4, high - (high - low) / 4]
    if not all(low < level < high for level in levels):
        raise InputError(f"The levels must lie strictly between {low:.6g} and {high:.6g}, the component's range.")
    for number, level in enumerate(levels):
        spacing = tuple(line[1] - line[0] for line in lines)
        corners, faces, _, _ = marching_cubes(values, level, spacing=spacing)
        faces = faces[np.isfinite(corners[faces]).all(axis=(1, 2))]
        x, y, z = (np.nan_to_num(corners) + [line[0] for line in lines]).T
        ax.plot_trisurf(
            x, y, z, triangles=faces, color=f"C{3 * number % 10}", alpha=0.55, label=f"u[{component}] = {level:.3g}"
        )
    for axis, line in zip(AXES, lines, strict=True):
        ax.set(**{f"{axis}label": axis, f"{axis}lim": (line[0], line[-1])})
    ax.set_box_aspect([np.ptp(line) for line in lines])
    ax.locator_params(nbins=3)
    handles, names = ax.get_legend_handles_labels()
    add_legend(ax, list(zip(names, handles, strict=True)))
    return ax


def plot_tip_path(path: Array, *, ax: Axes | None = None) -> Axes:
    """A path from `tip_path`, with a dot where it starts."""
    path = np.asarray(path)
    ax = ax or new_axes()
    if path.ndim != 2 or path.shape[1] != 2:
        raise InputError("plot_tip_path needs rows (x, y), as parhopf.tip_path gives them.")
    ax.plot(*path.T, linewidth=1, marker="o", markevery=[0])
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    return ax
