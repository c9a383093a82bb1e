"""Movies of solutions."""

from __future__ import annotations

import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter
from matplotlib.axes import Axes

from parhopf.errors import InputError
from parhopf.parallel import failing_together
from parhopf.plotting.axes import new_axes
from parhopf.plotting.fields import Section
from parhopf.plotting.sampling import Source


def save_movie(
    source: Any,
    path: str | os.PathLike[str],
    *,
    duration: float | None = None,
    frames: int = 40,
    component: int = 0,
    plane: tuple[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`plot_snapshot` of an orbit or a lab frame, over a period or a `duration`. All ranks must call this.

    A .gif needs nothing more; other formats need the program ffmpeg.
    """
    path, states, ax = Path(path).absolute(), Source(source), ax or new_axes()
    if not (isinstance(frames, Integral) and frames >= 2):
        raise InputError(f"frames must be a whole number, 2 or more, not {frames!r}.")
    if path.suffix.lower() != ".gif" and not FFMpegWriter.isAvailable():
        raise InputError(f"Writing {path.name} needs the program ffmpeg. Install it, or name a .gif.")
    times = states.times(duration, frames, endpoint=False)
    section = Section(states.at(0.0).function_space(), component, plane)
    values = np.array([section.sample(states.at(time)) for time in times])
    drawn, world = section.draw(ax, values[0], (np.nanmin(values), np.nanmax(values))), source.problem._ranks.world
    with failing_together(world):
        if world.rank == 0:
            path.parent.mkdir(parents=True, exist_ok=True)
            writer, figure = (
                (PillowWriter if path.suffix.lower() == ".gif" else FFMpegWriter)(fps=12),
                ax.get_figure(root=True),
            )
            assert figure is not None
            with writer.saving(figure, path, dpi=80):
                for time, frame in zip(times, values, strict=True):
                    (drawn.set_ydata if frame.ndim == 1 else drawn.set_array)(frame)
                    ax.set_title(f"t = {time:.3g}")
                    writer.grab_frame()
                    figure.set_layout_engine("none")  # or the axes would jitter
    return ax
