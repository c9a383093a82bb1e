"""The path of a spiral's tip."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError, InputError
from parhopf.forms.motions import GivenMotion
from parhopf.frames.lab import lab_frame
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.zeros import CommonZeros
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.torus import Torus

SAMPLES = 48  # times in a period at which the tip is located; a spline joins them


@reported
def tip_path(
    point: Point,
    times: Sequence[float] | Array,
    *,
    levels: tuple[float, float] = (0.0, 0.0),
    components: tuple[int, int] = (0, 1),
    near: tuple[float, float] | None = None,
    lab: bool = True,
) -> Array:
    """The tip of a spiral at these times, one row (x, y) each. All ranks must call this.

    The tip is where two `components` take the values `levels`, found by interpolation within the cells.

    Parameters
    ----------
    near
        Of several tips, the one that starts nearest this place is followed; by default the middle of the mesh.
    lab
        False gives the path in the moving frame.
    """
    if isinstance(point, Torus):
        raise InputError("tip_path needs a wave or a modulated wave, not a torus.")
    speeds = lab_frame(point).speeds
    fields = fields_of(point)
    space = fields.problem.space
    count = space.unknowns.component_count
    if space.mesh.geometric_dimension != 2 or len(set(components) & set(range(count))) != 2 or len(levels) != 2:
        raise InputError(f"A tip needs a mesh in the plane, two of the {count} components, and a level for each.")
    motions = {name: fields.problem.definition.motions[name] for name in speeds}
    turns_phase = any(isinstance(motion, GivenMotion) and motion.is_local for motion in motions.values())
    if lab and any(levels) and turns_phase:
        raise InputError("In a frame that turns the phase, only the levels (0, 0) mean the same at rest.")

    box = bounding_box(space.mesh)
    zeros = CommonZeros(space.V, components)

    def tip_at(phase: float, guess: Array) -> Array:
        places = zeros(fields.at_phase(phase), levels)
        if not len(places):
            raise ConvergenceError(f"The components never take the values {levels} at one place. Choose other levels.")
        return places[np.argmin(np.linalg.norm(places - guess, axis=1))]

    times = np.asarray(times, float)
    if near is None:
        near = box.mean(axis=0)
    tips = [tip_at(0.0, np.array(near))]
    path = np.tile(tips[0], (len(times), 1))
    if isinstance(point, Orbit):
        phases = np.linspace(0, 1, SAMPLES + 1)
        for phase in phases[1:]:
            tips.append(tip_at(phase, tips[-1]))
        if np.linalg.norm(tips[-1] - tips[0]) > 1e-6 * np.ptp(box):
            raise ConvergenceError("The tip does not come back to its place within a period. Choose other levels.")
        path = CubicSpline(phases, [*tips[:-1], tips[0]], bc_type="periodic")(times / point.period)
    if lab:
        for name, motion in motions.items():
            for row, time in enumerate(times):
                path[row] = motion.moved(path[row], speeds[name] * time)
    return path
