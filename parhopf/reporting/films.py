"""The solutions of a report, in a given number of bytes.

A component over the period is the matrix of its values, with a row for each frame and a column for each point of its
patches. Its leading singular vectors are kept, rounded to short integers; see Eckart and Young, Psychometrika 1 (1936).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError, StorageError
from parhopf.mesh.patches import Patches
from parhopf.mesh.sampling import count_components
from parhopf.plotting.sections import Plane
from parhopf.plotting.views import extended_axes, limits_of, polyline
from parhopf.progress import doing
from parhopf.reporting.packing import packed
from parhopf.results.branch import Branch
from parhopf.results.fields import Fields
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.torus import Torus, shown_laps

FRAMES = 48  # in a period
TOLERANCE = 0.005  # of a film's largest error, relative to the range of its values
# The number of points of a picture.
FEWEST_POINTS = 100
MOST_POINTS = {1: 400, 2: 3000, 3: 6000}
# Planned for an orbit. Those that need fewer leave more to later ones.
USUAL_MODES = 8
FEWEST_MODES = 3
# Bytes.
SHAPE_BYTES = 20  # for each point: its coordinates, and its share of the triangles
ENTRY_BYTES = 120  # for each component of a solution, beside its modes


class Films:
    """Those of some branches. All ranks must work through their points together.

    Attributes
    ----------
    shapes
        The patches on which films play. Components and branches share one where they can.
    """

    def __init__(self, branches: Sequence[Branch[Any]], size: float) -> None:
        self.shapes: list[dict[str, Any]] = []
        self._patches: dict[Any, list[tuple[Patches, int]]] = {}
        points = [point for branch in branches for point in branch if point.has_fields]
        counts = [_component_count(branch) for branch in branches]
        self._modes_left = sum(
            count * sum(map(_planned_modes, branch)) for count, branch in zip(counts, branches, strict=True)
        )
        self._bytes_left = size - ENTRY_BYTES * len(points) * max(counts)
        self._points = max(self._bytes_left / max(self._modes_left + SHAPE_BYTES * sum(counts), 1), FEWEST_POINTS)

    @doing("sampling the solutions")
    def of(self, point: Point) -> dict[str, Any]:
        """Its "films", one for each component, or why there is none; and the "section" of a torus."""
        try:
            fields = fields_of(point, keep=False)
        except (InputError, StorageError) as error:
            # A running job with `keep` may just have removed the file.
            return {"films": str(error)}
        patches = self._patches_of(fields.problem.space.V)
        movies = _sampled(fields, [own for own, _ in patches], shown_laps(point))
        planned = _planned_modes(point)
        films = [self._film(movie, shape, planned) for movie, (_, shape) in zip(movies, patches, strict=True)]
        if not isinstance(point, Torus):
            return {"films": films}
        return {"films": films, "section": [packed(each, "f4") for each in Plane.fitting(fields).section(fields).T]}

    def _patches_of(self, space: Any) -> list[tuple[Patches, int]]:
        """For each component, with the number of their shape."""
        if space not in self._patches:
            found: list[tuple[Patches, int]] = []
            for part in space:
                most = int(min(self._points, MOST_POINTS[part.mesh().topological_dimension]))
                for _ in range(part.value_size):
                    patches = Patches(space, len(found), most)
                    shape = _shape(patches)
                    if shape not in self.shapes:
                        self.shapes.append(shape)
                        self._bytes_left -= SHAPE_BYTES * len(patches.points)
                    found.append((patches, self.shapes.index(shape)))
            # Only the present branch's are kept, since each holds a field of its whole mesh.
            self._patches = {space: found}
        return self._patches[space]

    def _film(self, movie: Array, shape: int, planned: int) -> dict[str, Any]:
        low, high = limits_of(movie)
        movie = (movie - low) / (high - low)
        # A graph would show the steps of single bytes, which colours hide.
        kind = "i2" if self.shapes[shape]["kind"] == "graph" else "i1"
        mode_bytes = np.dtype(kind).itemsize * movie.shape[1] + 4 * len(movie)
        allowed = max(self._bytes_left * planned / max(self._modes_left, 1) / mode_bytes, FEWEST_MODES)
        weights, modes = _factors(movie, int(allowed), np.iinfo(kind).max)
        self._bytes_left -= len(modes) * mode_bytes
        self._modes_left -= planned
        return {
            "shape": shape,
            "range": [low, high],
            "weights": packed(weights, "f4"),
            "modes": packed(modes, kind),
            "error": round(float(abs(weights @ modes - movie).max()), 3),
        }


def _component_count(branch: Branch[Any]) -> int:
    """Only a table of an older format makes it necessary to read a point for that."""
    if known := max((len(point.minimum) for point in branch), default=0):
        return known
    try:
        return count_components(fields_of(branch[-1], keep=False).problem.space.V)
    except (IndexError, InputError, StorageError):
        return 0


def _planned_modes(point: Point) -> int:
    if not point.has_fields:
        return 0
    if isinstance(point, Orbit | Torus):
        return USUAL_MODES
    return 1


def _sampled(fields: Fields, patches: Sequence[Patches], laps: int) -> list[Array]:
    """The matrix of each component. No more fields are sampled than there are slices, or frames."""
    to_frames = np.ones((1, 1))
    if fields.scheme is not None:
        to_frames = fields.scheme.interpolation(np.arange(laps * FRAMES) / FRAMES)
    mixing, combinations = np.linalg.qr(to_frames)
    samples = []
    for weights in combinations:
        state = fields.problem.space.function(fields.layout.combined(weights, fields.state))
        samples.append([own(state) for own in patches])
    return [mixing @ np.array(rows) for rows in zip(*samples, strict=True)]


def _factors(movie: Array, most: int, largest: int) -> tuple[Array, Array]:
    """Weights, and modes of integers up to `largest`, whose product is about the movie."""
    left, sizes, right = np.linalg.svd(movie, full_matrices=False)
    left *= sizes
    count = 1
    while count < min(most, len(sizes)) and abs(left[:, count:] @ right[count:]).max() > TOLERANCE:
        count += 1
    units = abs(right[:count]).max(axis=1) / largest
    return left[:, :count] * units, np.round(right[:count] / units[:, None])


def _shape(patches: Patches) -> dict[str, Any]:
    points = patches.points
    axes = extended_axes(points)
    simplices = patches.simplices
    kind = "surface"
    if simplices.shape[1] == 2:
        kind = "curve"
    if len(axes) == 1:
        kind = "graph"
        simplices = polyline(patches, axes[0])
    low = points[:, axes].min(axis=0)
    sides = np.ptp(points[:, axes], axis=0)
    return {
        "kind": kind,
        "axes": ["xyz"[axis] for axis in axes],
        "low": low.tolist(),
        "sides": sides.tolist(),
        "shares": [packed(np.round(65535 * shares), "u2") for shares in ((points[:, axes] - low) / sides).T],
        "simplices": packed(simplices, "u2"),
    }
