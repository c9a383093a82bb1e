"""Ways to draw one component at one time. Each samples a state, draws the samples, and can replace them."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.spatial import Delaunay

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.patches import Patches
from parhopf.mesh.sampling import mesh_of
from parhopf.plotting.axes import plain

AXES = "xyz"
COLOURS = "RdBu_r"
LIGHT = np.array([0.2, -0.5, 0.84])
# How many points a picture may have.
CURVE_POINTS = 4000
FLAT_POINTS = 40_000
SOLID_POINTS = 20_000

Limits = tuple[float, float]
Redraw = Callable[[Array], object]


class View:
    """The patches of a component, and the axes along which they extend."""

    projection: str | None = None

    def __init__(self, patches: Patches) -> None:
        self.sample = patches
        self._axes = extended_axes(patches.points)

    def draw(self, ax: Any, values: Array, limits: Limits, label: str) -> Redraw:
        raise NotImplementedError

    def checked(self, ax: Axes) -> Axes:
        if (ax.name == "3d") != (self.projection == "3d"):
            raise InputError(f"This picture needs axes with projection={self.projection!r}.")
        return ax


def view_of(space: Any, component: int, plane: tuple[str, float] | None, cutaway: bool = False) -> View:
    mesh = mesh_of(space, component)
    box = bounding_box(mesh)
    dimension = mesh.topological_dimension
    if plane and dimension < 3 and is_bent(mesh):
        raise InputError("plane cuts a body, and this component lives on a curve or a surface. Leave it out.")
    if plane and not (dimension == 3 and _cuts(box, plane)):
        raise InputError(f"plane must be like ('z', 0.5), and cut a 3D mesh; this one spans {box.T.tolist()}.")
    if plane and cutaway:
        raise InputError("A body is shown either on a plane or as a cutaway. Leave one of them out.")
    if dimension == 3 and not cutaway:
        normal, height = plane or ("z", box[:, 2].mean())
        patches = Patches(space, component, FLAT_POINTS, (AXES.index(normal), height))
        if not len(patches.simplices):
            raise InputError(f"The plane {normal} = {height:.6g} misses the mesh. Give another as plane=.")
        return Flat(patches)
    if dimension == 1:
        patches = Patches(space, component, CURVE_POINTS)
        return BentCurve(patches) if is_bent(mesh) else Graph(patches)
    if dimension == 2 and not is_bent(mesh):
        return Flat(Patches(space, component, FLAT_POINTS))
    return Surface(Patches(space, component, SOLID_POINTS))


def is_bent(mesh: Any) -> bool:
    """Is it a curve or a surface that does not lie along the axes?"""
    return len(extended_axes(bounding_box(mesh))) > mesh.topological_dimension


def extended_axes(points: Array) -> list[int]:
    sides = np.ptp(points, axis=0)
    return np.flatnonzero(sides > 1e-8 * sides.max()).tolist()


def limits_of(values: Array) -> Limits:
    """Their range. That of a uniform field is widened, or the solver's errors would fill the picture."""
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    size = max(abs(low), abs(high))
    if high - low > 1e-7 * size:
        return low, high
    margin = 0.05 * size or 1.0
    return low - margin, high + margin


def label_of(component: int, label: str | None) -> str:
    return plain(label or f"u[{component}]")


def polyline(patches: Patches, axis: int) -> Array:
    """The numbers of the points of a straight 1D mesh, from left to right."""
    along = patches.points[:, axis]
    segments = np.take_along_axis(patches.simplices, np.argsort(along[patches.simplices], axis=1), axis=1)
    order = segments[np.argsort(along[segments[:, 0]])].ravel()
    return order[np.diff(order, prepend=-1) != 0]


def _cuts(box: Array, plane: tuple[str, float]) -> bool:
    """Does a plane go through a box in 3D?"""
    if len(plane) != 2 or plane[0] not in tuple(AXES) or not isinstance(plane[1], Real):
        return False
    normal, height = plane
    low, high = box[:, AXES.index(normal)]
    return low <= height <= high


class Graph(View):
    """The values over a straight 1D mesh."""

    def draw(self, ax: Any, values: Array, limits: Limits, label: str) -> Redraw:
        (axis,) = self._axes
        order = polyline(self.sample, axis)
        along = self.sample.points[order, axis]
        (line,) = ax.plot(along, values[order])
        ax.update_datalim([(along[0], limit) for limit in limits])
        ax.autoscale_view()
        ax.set(xlabel=AXES[axis], ylabel=label)
        return lambda values: line.set_ydata(values[order])


class Flat(View):
    """A 2D mesh, or a plane through a 3D one, in the colours of the component."""

    def draw(self, ax: Any, values: Array, limits: Limits, label: str) -> Redraw:
        # Matplotlib blends the colours of a triangle's corners, which follows the colour bar only over a small range.
        refine, triangles = _refined(self.sample.simplices)
        across, up = refine(self.sample.points[:, self._axes]).T
        colours = {"cmap": COLOURS, "norm": Normalize(*limits), "shading": "gouraud", "rasterized": True}
        image = ax.tripcolor(across, up, triangles, refine(values), **colours)
        ax.set(xlabel=AXES[self._axes[0]], ylabel=AXES[self._axes[1]])
        ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        # A very thin domain is stretched.
        shape = np.ptp(up) / np.ptp(across)
        is_true_to_scale = 1 / 12 < shape < 12
        if is_true_to_scale:
            ax.set_aspect("equal")
        # As an inset, the bar is as long as the side of the picture, whatever its shape.
        width = 0.05 * min(shape, 1.0) ** 0.5 if is_true_to_scale else 0.04
        ax.figure.colorbar(image, cax=ax.inset_axes((1 + width, 0, width, 1)), label=label)
        return lambda values: image.set_array(refine(values))


def _refined(triangles: Array) -> tuple[Callable[[Array], Array], Array]:
    """Equal parts of triangles, as many as a picture can have; and what interpolates to their corners."""
    parts = int(np.clip(np.sqrt(FLAT_POINTS / len(triangles)), 1, 16))
    if parts == 1:
        return np.asarray, triangles
    places = np.array([(i, j) for i in range(parts + 1) for j in range(parts + 1 - i)]) / parts
    weights = np.column_stack([places, 1 - places.sum(axis=1)])
    # Sheared, the places leave Qhull no choice of diagonals.
    small = Delaunay(np.rint(parts * places) @ [[2, 0], [1, 2]]).simplices

    def refine(values: Array) -> Array:
        return np.einsum("pc,tc...->tp...", weights, values[triangles]).reshape(-1, *values.shape[1:])

    return refine, np.vstack(small + len(places) * np.arange(len(triangles))[:, None, None])


class BentCurve(View):
    def __init__(self, patches: Patches) -> None:
        super().__init__(patches)
        if patches.points.shape[1] == 3:
            self.projection = "3d"

    def draw(self, ax: Any, values: Array, limits: Limits, label: str) -> Redraw:
        segments = self.sample.simplices
        lines = Line3DCollection if self.projection else LineCollection
        style: dict[str, Any] = {"cmap": COLOURS, "norm": Normalize(*limits), "linewidths": 4, "capstyle": "round"}
        collection = lines(list(self.sample.points[segments]), **style)

        def redraw(values: Array) -> None:
            collection.set_array(values[segments].mean(axis=1))

        redraw(values)
        ax.add_collection(collection)
        _frame(ax, self.sample.points, collection, label)
        return redraw


class Surface(View):
    """A surface in space, or a body with a corner cut away. A little shade shows its shape."""

    projection = "3d"

    def draw(self, ax: Any, values: Array, limits: Limits, label: str) -> Redraw:
        triangles = self.sample.simplices
        corners = self.sample.points[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = abs(normals @ LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        brightness = 0.72 + 0.33 * np.minimum(facing, LIGHT[2])
        norm = Normalize(*limits)
        # Smoothed edges would leave light seams between the triangles.
        collection = Poly3DCollection(corners, linewidths=0, antialiased=False, rasterized=True)

        def redraw(values: Array) -> None:
            colours = colormaps[COLOURS](norm(values[triangles].mean(axis=1)))
            collection.set_facecolor(brightness[:, None] * colours[:, :3])

        redraw(values)
        ax.add_collection(collection)
        _frame(ax, self.sample.points, ScalarMappable(norm, COLOURS), label)
        return redraw


def _frame(ax: Any, points: Array, colours: ScalarMappable, label: str) -> None:
    margin = 0.03 * np.ptp(points, axis=0).max()
    for axis, coordinates in zip(AXES, points.T, strict=False):
        ax.set(**{f"{axis}label": axis, f"{axis}lim": (coordinates.min() - margin, coordinates.max() + margin)})
        # A common factor would be printed over the axis's name.
        getattr(ax, f"{axis}axis").set_major_formatter("{x:g}")
    ax.set_aspect("equal")
    ax.locator_params(nbins=3)
    ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.7, pad=0.14)
