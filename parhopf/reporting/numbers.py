"""What a report says of its branches, but for their fields. It needs no Firedrake."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import mode
from typing import Any

import numpy as np

from parhopf.plotting.diagram import EVENTS, colour_of, marked_events
from parhopf.plotting.spectra import outside_circle, right_of_axis
from parhopf.plotting.strokes import strokes_of
from parhopf.reporting.packing import packed
from parhopf.results.branch import Branch
from parhopf.results.measures import EXTREMES, SCALARS, key_of
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, spectrum_name, station_of
from parhopf.results.torus import Torus, shown_laps


def diagram_data(branches: Sequence[tuple[str, Branch[Any]]]) -> dict[str, Any]:
    """Each point and each line has a value for each of the `quantities`, of which two are the first axes."""
    keys = _quantities([branch for _, branch in branches])
    points = [point for _, branch in branches for point in branch]
    across = mode(_varied(branch) for _, branch in branches if branch)
    up = "norm"
    # An orbit about a large steady state would lie on top of it.
    orbits = [point for point in points if isinstance(point, Orbit)]
    if orbits and all(orbit.amplitude is not None and orbit.amplitude < orbit.norm / 2 for orbit in orbits):
        up = "amplitude"
    return {
        "quantities": [_label(key, keys) for key in keys],
        "axes": [keys.index(across), keys.index(up)],
        "branches": [_branch_data(number, name, branch, keys) for number, (name, branch) in enumerate(branches)],
    }


def _varied(branch: Branch[Any]) -> str:
    if branch.parameter_name in branch[0].parameters:
        return key_of("parameter", branch.parameter_name)
    return branch.parameter_name


def _quantities(branches: Sequence[Branch[Any]]) -> list[str]:
    """The keys of all measures but the parameters that never change."""
    values: dict[str, set[float]] = {_varied(branch): set() for branch in branches if branch}
    varied = list(values)
    for point in (point for branch in branches for point in branch):
        for key, value in station_of(point).values.items():
            values.setdefault(key, set()).add(value)
    return [key for key, own in values.items() if key in varied or len(own) > 1 or not key.startswith("parameter")]


def _label(key: str, keys: Sequence[str]) -> str:
    """A user's name stands alone, unless another quantity has it too."""
    group, _, name = key.partition(" ")
    if group in EXTREMES:
        return f"{group} of u[{name}]"
    if group in SCALARS or name in SCALARS or {key_of("parameter", name), key_of("output", name)} <= set(keys):
        return key
    return name


def _branch_data(number: int, name: str, branch: Branch[Any], keys: Sequence[str]) -> dict[str, Any]:
    marked = marked_events(branch)
    strokes = [
        {"stability": stroke.stability, "values": [packed(stroke.values.get(key, [])) for key in keys]}
        for stroke in strokes_of(branch)
    ]
    return {
        "name": name,
        "colour": colour_of(number),
        "stop": branch.stop_message,
        "strokes": strokes,
        "points": [_point_data(point, point in marked, keys) for point in branch],
    }


def _point_data(point: Point, is_marked: bool, keys: Sequence[str]) -> dict[str, Any]:
    values = station_of(point).values
    name = spectrum_name(point)
    spectrum = getattr(point, name)
    unstable = right_of_axis(spectrum)
    if isinstance(point, Orbit):
        unstable = outside_circle(spectrum, point.multiplier_error or 0.0)
    return {
        "values": packed([values.get(key, np.nan) for key in keys]),
        "event": _event(point) if is_marked else None,
        "period": getattr(point, "period", None),
        "laps": shown_laps(point),
        "facts": _facts(point),
        "spectrum": {
            "name": name,
            "real": packed(spectrum.real),
            "imaginary": packed(spectrum.imag),
            "unstable": packed(unstable, "i1"),
        },
    }


def _event(point: Point) -> str:
    return EVENTS[point.degeneracy or point.kind or ""][1]


def _facts(point: Point) -> list[tuple[str, str]]:
    """The rows of a point's table. The parameters that vary come first."""
    facts = [("verdict", _verdict(point))]
    if point.kind:
        facts.append(("event", _event(point) + f", multiplicity {point.multiplicity}" * (point.multiplicity > 1)))
    moving = [name for name in (point.parameter_name, *point.free) if name in point.parameters]
    values = station_of(point).values
    scalars = [name for name in SCALARS if name in values and (hasattr(point, "period") or name != "amplitude")]
    keys = [
        *(key_of("parameter", name) for name in moving),
        *scalars,
        *(key_of("output", name) for name in point.outputs),
    ]
    facts += [(_label(key, list(values)), f"{values[key]:.8g}") for key in keys]
    for component, (low, high) in enumerate(zip(point.minimum, point.maximum, strict=True)):
        facts.append((f"u[{component}]", f"{low:.5g} to {high:.5g}"))
    if isinstance(point, Orbit):
        scheme = f"{type(point.scheme).__name__}, {point.scheme.slices} slices"
        facts.append(("time scheme", f"{scheme}; error {point.time_error:.1e}"))
    if isinstance(point, Torus):
        slices = f"{point.scheme.first.slices} x {point.scheme.second.points} slices"
        facts.append(("frequencies", "{:.8g} and {:.8g}".format(*point.frequencies)))
        facts.append(("time scheme", f"{slices}; error {point.time_error:.1e}"))
    if fixed := [f"{name} = {value:.8g}" for name, value in point.parameters.items() if name not in moving]:
        facts.append(("fixed", ", ".join(fixed)))
    return facts


def _verdict(point: Point) -> str:
    if point.index is None:
        return "stability was not computed"
    verdict = f"index {point.index}"
    if not point.reliable:
        return f"{verdict}, but NOT reliable"
    if point.index:
        return f"unstable, {verdict}"
    if point.kind:
        return f"on the edge of stability, {verdict}"
    return f"stable, {verdict}"
