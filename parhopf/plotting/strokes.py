"""A branch as smooth lines, one for each stretch of equal stability.

Between two points, each measure q follows the Hermite cubic through its values and its slopes q' by arclength, as the
branch itself does in `Arc`. The arclength h between them is fitted to q₁ - q₀ = h (q₀' + q₁') / 2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Literal

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from parhopf.arrays import Array
from parhopf.results.branch import Branch, origin_of
from parhopf.results.measures import Measures, key_of
from parhopf.results.points import Point, critical_count, station_of

Stability = Literal["stable", "unstable", "stability unknown"]

PIECES = 12  # straight ones, from one point to the next


@dataclass(frozen=True)
class Stroke:
    """The values of each measure along a stretch; NaN where it is not known."""

    stability: Stability
    values: dict[str, Array]


def strokes_of(branch: Branch[Any]) -> list[Stroke]:
    """They start at the bifurcation that the branch leaves, if there is one."""
    stations = [station_of(point) for point in branch]
    stabilities = _stabilities(branch)
    if origin := origin_of(branch):
        stations.insert(0, origin)
    else:
        stabilities = stabilities[1:]
    if len(stations) < 2:
        return []
    keys = list(dict.fromkeys(key for station in stations for key in station.values))
    values = _table([station.values for station in stations], keys)
    slopes = _table([station.slopes for station in stations], keys)
    smooth = np.isin(keys, [key_of("parameter", branch.parameter_name), "period", "norm", "amplitude"])
    curves = _cubics(values, slopes, _arclengths(values[:, smooth], slopes[:, smooth]))

    strokes = []
    first = 0
    for stability, group in groupby(stabilities):
        last = first + len(list(group))
        rows = curves[PIECES * first : PIECES * last + 1]
        strokes.append(Stroke(stability, dict(zip(keys, rows.T, strict=True))))
        first = last
    return strokes


def is_curve(branch: Branch[Any]) -> bool:
    """On a curve of bifurcations every point is an event."""
    return len(branch) > 1 and origin_of(branch) is None and len(branch.events()) == len(branch)


def _table(rows: Sequence[Measures], keys: Sequence[str]) -> Array:
    table = np.array([[row.get(key, np.nan) for key in keys] for row in rows])
    return np.where(np.isfinite(table), table, np.nan)


def _arclengths(values: Array, slopes: Array) -> Array:
    """By least squares, in which each measure counts relative to its range; NaN where there are no slopes."""
    changes = np.diff(values, axis=0)
    mean_slopes = (slopes[:-1] + slopes[1:]) / 2
    # A measure that only rounding changes must not count.
    ranges = np.nansum(abs(changes), axis=0) + 1e-6 * np.nan_to_num(abs(values)).max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        changes /= ranges
        mean_slopes /= ranges
        return np.nansum(changes * mean_slopes, axis=1) / np.nansum(mean_slopes**2, axis=1)


def _cubics(values: Array, slopes: Array, arclengths: Array) -> Array:
    """A row for each end of a piece. Where the slopes do not explain a change, as at a corner, the line is straight."""
    changes = np.diff(values, axis=0)
    velocities = arclengths[:, None] * np.array([slopes[:-1], slopes[1:]])
    is_smooth = abs(changes - velocities.mean(axis=0)) <= 0.5 * abs(velocities).max(axis=0)
    # Where a measure is constant but for rounding, its slopes are noise, and far larger than its changes.
    is_smooth &= abs(velocities).max(axis=0) <= 4 * np.nansum(abs(changes), axis=0)
    velocities = np.where(is_smooth, velocities, changes)
    # SciPy refuses NaN, which the start of each cubic brings back.
    ends = np.nan_to_num([0 * changes, changes])
    rises = CubicHermiteSpline([0, 1], ends, np.nan_to_num(velocities))(np.arange(PIECES) / PIECES)
    rises[1:] += 0 * changes
    inner = np.swapaxes(values[:-1] + rises, 0, 1)
    return np.vstack([*inner, values[-1]])


def _stabilities(branch: Branch[Any]) -> list[Stability]:
    """That of the stretch before each point."""
    if not branch:
        return []
    sides = [_stability(branch[0]), *(_stability(*pair) for pair in pairwise(branch))]
    if is_curve(branch):
        return sides
    # An event has the lower of the indices on its two sides. If that is 0 and one side is stable, the other is not.
    turns = [bool(point.kind) and point.index == 0 and critical_count(point) > 0 for point in branch]
    for k in range(1, len(branch) - 1):
        if turns[k] and turns[k + 1] and sides[k] == "stable" and not all(turns[: k + 1]):
            sides[k + 1] = "unstable"
    leading = next((k for k, turn in enumerate(turns) if not turn), 0)
    for k in reversed(range(leading)):
        if sides[k + 1] == "stable":
            sides[k] = "unstable"
    return sides


def _stability(*ends: Point) -> Stability:
    """The end with the higher index speaks for a stretch."""
    indices = [point.index for point in ends if point.index is not None and (point.reliable or point.index)]
    if any(indices):
        return "unstable"
    if len(indices) == len(ends):
        return "stable"
    return "stability unknown"
