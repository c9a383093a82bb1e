"""Movies of solutions."""

from __future__ import annotations

import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter
from matplotlib.axes import Axes

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.parallel import failing_together
from parhopf.plotting.axes import new_axes
from parhopf.plotting.source import Source
from parhopf.plotting.views import Redraw, label_of, limits_of, view_of
from parhopf.problem.problem import discrete_of
from parhopf.progress import reported


@reported
def save_movie(
    source: Any,
    path: str | os.PathLike[str],
    *,
    duration: float | None = None,
    frames: int = 40,
    component: int = 0,
    plane: tuple[str, float] | None = None,
    cutaway: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`plot_snapshot` of an orbit or a lab frame, over a period or a `duration`. All ranks must call this.

    A .gif needs nothing more; other formats need the program ffmpeg.
    """
    path = Path(path).absolute()
    states = Source(source)
    if not (isinstance(frames, Integral) and frames >= 2):
        raise InputError(f"frames must be a whole number, 2 or more, not {frames!r}.")
    if path.suffix.lower() != ".gif" and not FFMpegWriter.isAvailable():
        raise InputError(f"Writing {path.name} needs the program ffmpeg. Install it, or name a .gif.")
    times = states.times(duration, frames, endpoint=False)
    view = view_of(states.at(0.0).function_space(), component, plane, cutaway)
    ax = view.checked(ax or new_axes(view.projection))
    values = np.array([view.sample(states.at(time)) for time in times])
    redraw = view.draw(ax, values[0], limits_of(values), label_of(component, label))
    world = discrete_of(source.problem).ranks.world
    with failing_together(world):
        if world.rank == 0:
            _record(path, ax, redraw, times, values)
    return ax


def _record(path: Path, ax: Axes, redraw: Redraw, times: Array, frames: Array) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    writer_class = PillowWriter if path.suffix.lower() == ".gif" else FFMpegWriter
    writer = writer_class(fps=12)
    figure = ax.get_figure(root=True)
    assert figure is not None
    with writer.saving(figure, path, dpi=80):
        for time, frame in zip(times, frames, strict=True):
            redraw(frame)
            ax.set_title(f"t = {time:.3g}")
            writer.grab_frame()
            # A new layout for each frame would make the axes jitter.
            figure.set_layout_engine("none")
