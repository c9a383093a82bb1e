"""Labels and legends that cover no data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from parhopf.plotting.axes import plain

# In points.
CLEARANCE = 4.0
DISTANCES = (6, 14, 24, 38, 56, 80)
DIRECTIONS = np.exp(2j * np.pi * np.array([1, 7, 3, 5, 2, 6, 0, 4]) / 8)
LEGEND_ROWS = 18


def add_legend(ax: Axes, entries: Sequence[tuple[str, Artist]]) -> None:
    """To the right of the axes, where no change of their limits can bring data under it."""
    is_first = ax.get_legend() is None
    legend = ax.legend(
        [handle for _, handle in entries],
        [plain(label) for label, _ in entries],
        loc="upper left",
        bbox_to_anchor=(1.0, 1.0),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(entries) - 1) // LEGEND_ROWS,
    )
    figure = ax.get_figure(root=True)
    assert figure is not None
    if figure.get_layout_engine() is None and is_first:
        # Nothing else will make room for it.
        box = ax.get_position()
        width = legend.get_window_extent().width / figure.bbox.width
        ax.set_position((box.x0, box.y0, max(box.width - width, box.width / 3), box.height))


def add_label(ax: Axes, text: str, place: tuple[float, float], colour: Any = "black") -> None:
    """It finds a free spot whenever the axes are drawn, and is left out if there is none near."""
    leader = {"arrowstyle": "-", "linewidth": 0.4, "color": "0.6", "shrinkA": 0, "shrinkB": CLEARANCE}
    label = ax.annotate(
        text,
        place,
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        size="x-small",
        bbox={"pad": 0.5, "facecolor": "none", "edgecolor": "none"},
        arrowprops=leader,
        in_layout=False,
    )
    placer = next((artist for artist in ax.artists if isinstance(artist, LabelPlacer)), None)
    if placer is None:
        placer = LabelPlacer(ax)
        ax.add_artist(placer)
    placer.labels.append(label)


class LabelPlacer(Artist):
    """Draws nothing. It moves the labels just before they are drawn, when the size and the limits are final."""

    zorder = 0

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax = ax
        self.labels: list[Annotation] = []

    def draw(self, renderer: RendererBase) -> None:
        taken: list[Bbox] = []
        for label in self.labels:
            label.set_visible(True)
            if box := self._placed(label, taken, renderer):
                taken.append(box)
            else:
                label.set_visible(False)

    def _placed(self, label: Annotation, taken: list[Bbox], renderer: RendererBase) -> Bbox | None:
        """Move a label to the nearest free spot, and return the box that it then fills."""
        pixels = self._ax.figure.dpi / 72
        half = np.array(Text.get_window_extent(label, renderer).size) / 2
        anchor = self._ax.transData.transform(label.xy)
        for distance in DISTANCES:
            for direction in DIRECTIONS:
                heading = np.array([direction.real, direction.imag])
                offset = distance * pixels * heading + half * np.sign(heading.round(6))
                box = Bbox([anchor + offset - half, anchor + offset + half])
                if self._is_free(box.padded(CLEARANCE * pixels)) and not box.padded(pixels).count_overlaps(taken):
                    label.set_position(tuple(offset / pixels))
                    return box
        return None

    def _is_free(self, box: Bbox) -> bool:
        if self._ax.bbox.count_contains(box.corners()) < 4:
            return False
        for line in self._ax.lines:
            path = line.get_transform().transform_path(line.get_path())
            if box.count_contains(path.vertices):
                return False
            if line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False):
                return False
        return True
