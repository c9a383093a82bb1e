"""Ways to draw one component at one time. Each samples a state, draws the samples, and can replace them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.patches import Patches
from parhopf.mesh.sampling import Sampler, grid_lines, mesh_of

AXES = "xyz"
COLOURS = "RdBu_r"
Limits = tuple[float, float] | None
Redraw = Callable[[Array], object]


def view_of(space: Any, component: int, plane: tuple[str, float] | None) -> Section | Manifold:
    if not is_bent(mesh_of(space, component)):
        return Section(space, component, plane)
    if plane:
        raise InputError("plane cuts a body, and this component lives on a curve or a surface. Leave it out.")
    return Manifold(space, component)


def is_bent(mesh: Any) -> bool:
    """Is it a curve or a surface that does not lie along the axes?"""
    return len(extended_axes(mesh)) > mesh.topological_dimension


def extended_axes(mesh: Any) -> list[int]:
    sides = np.ptp(bounding_box(mesh), axis=0)
    return np.flatnonzero(sides > 1e-10 * sides.max()).tolist()


class Section:
    """A line through a 1D mesh, a 2D mesh whole, or a plane through a 3D one."""

    projection = None

    def __init__(self, space: Any, component: int, plane: tuple[str, float] | None) -> None:
        mesh = mesh_of(space, component)
        box = bounding_box(mesh)
        origin = box.mean(axis=0)
        self._axes = extended_axes(mesh)
        if plane and not (len(self._axes) == 3 and _cuts(box, *plane)):
            raise InputError(f"plane must be like ('z', 0.5), and cut a 3D mesh; this one spans {box.T.tolist()}.")
        if len(self._axes) == 3:
            normal, height = plane or ("z", origin[2])
            origin[self._axes.pop(AXES.index(normal))] = height
        self._lines = grid_lines(mesh, 400 if len(self._axes) == 1 else 12_000, self._axes)
        grid = np.stack(np.meshgrid(*self._lines), axis=-1)
        points = np.tile(origin, (*grid.shape[:-1], 1))
        points[..., self._axes] = grid
        self.sample = Sampler(space, points, component)
        self._label = f"u[{component}]"

    def draw(self, ax: Axes, values: Array, limits: Limits = None) -> Redraw:
        if values.ndim == 1:
            (line,) = ax.plot(self._lines[0], values)
            ax.set(xlabel=AXES[self._axes[0]], ylabel=self._label, ylim=limits)
            return line.set_ydata
        low, high = limits or (None, None)
        image = ax.pcolormesh(*self._lines, values, shading="gouraud", cmap=COLOURS, vmin=low, vmax=high)
        ax.figure.colorbar(image, ax=ax, label=self._label, shrink=0.8)
        ax.set(xlabel=AXES[self._axes[0]], ylabel=AXES[self._axes[1]], aspect="equal")
        return image.set_array


def _cuts(box: Array, normal: str, height: float) -> bool:
    """Does a plane go through a box in 3D?"""
    if normal not in tuple(AXES):
        return False
    low, high = box[:, AXES.index(normal)]
    return low <= height <= high


class Manifold:
    """A curve or a surface, in the colours of the component."""

    def __init__(self, space: Any, component: int) -> None:
        self.sample = Patches(space, component)
        self.projection = "3d" if self.sample.points.shape[1] == 3 else None
        self._label = f"u[{component}]"

    def draw(self, ax: Any, values: Array, limits: Limits = None) -> Redraw:
        points = self.sample.points
        simplices = self.sample.simplices
        if (ax.name == "3d") != (self.projection == "3d"):
            raise InputError(f"This component needs axes with projection={self.projection!r}.")
        collection: Any
        if simplices.shape[1] == 3:
            # Smoothed edges would leave light seams between the triangles.
            collection = Poly3DCollection(points[simplices], cmap=COLOURS, linewidths=0, antialiased=False)
        else:
            lines = Line3DCollection if self.projection else LineCollection
            collection = lines(list(points[simplices]), cmap=COLOURS, linewidths=4, capstyle="round")

        def redraw(values: Array) -> None:
            collection.set_array(values[simplices].mean(axis=1))

        redraw(values)
        collection.set_clim(*(limits or (values.min(), values.max())))
        ax.add_collection(collection)
        margin = 0.03 * np.ptp(points, axis=0).max()
        for axis, coordinates in zip(AXES, points.T, strict=False):
            ax.set(**{f"{axis}label": axis, f"{axis}lim": (coordinates.min() - margin, coordinates.max() + margin)})
        ax.set_aspect("equal")
        ax.locator_params(nbins=4)
        ax.figure.colorbar(collection, ax=ax, label=self._label, shrink=0.8, pad=0.1)
        return redraw
