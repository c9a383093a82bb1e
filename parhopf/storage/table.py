"""branch.h5: one row of numbers for each point. Reading it needs no Firedrake."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np

from parhopf._version import versions
from parhopf.results.branch import History, Stop
from parhopf.results.measures import EXTREMES, Measures, Station
from parhopf.results.orbit import Orbit
from parhopf.results.points import Cost, FieldSource, Point, spectrum_name, station_of, with_fields, with_slopes
from parhopf.results.steady_state import SteadyState
from parhopf.results.torus import Torus
from parhopf.schemes.collocation import Gauss, Radau, Trapezoid
from parhopf.schemes.fourier import Fourier
from parhopf.schemes.scheme import Scheme
from parhopf.schemes.torus import TorusScheme
from parhopf.storage.files import flush_partial, partial_path, publish, reading, stamp

SCHEMES: dict[str, Any] = {scheme.__name__: scheme for scheme in (Trapezoid, Radau, Gauss, Fourier, TorusScheme)}
TEXT = h5py.string_dtype()
NAME_LISTS = ("conditions", "without", "free")
GROUPS = ("parameters", "outputs")
COSTS = ("newton", "krylov", "seconds")
ORBIT_NUMBERS = ("period", "amplitude", "multiplier_error", "time_error")
TORUS_NUMBERS = ("period", "amplitude", "rotation_number", "modulation", "exponent_error", "time_error")
NO_INDEX = -1


def write_table(path: Path, history: History, settings: dict[str, Any], options: dict[str, Any]) -> None:
    # HDF5 does not recover from a full disk, and Python does. So the file is built in memory.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        stamp(file, "branch")
        file.attrs.update(
            settings=json.dumps(settings),
            options=json.dumps(options, default=float),
            versions=json.dumps(versions()),
            stop_reason=history.stop.reason,
            stop_message=history.stop.message,
            steps=history.steps,
            next_step=history.next_step,
        )
        _write_columns(file, history.points)
        _write_measures(file, "slopes", [station_of(point).slopes for point in history.points])
        if history.origin:
            _write_measures(file, "origin", [history.origin.values, history.origin.slopes])
    try:
        partial_path(path).write_bytes(image.getbuffer())
        flush_partial(path)
    except OSError:
        partial_path(path).unlink(missing_ok=True)
        raise
    publish(path)


def _write_columns(file: h5py.File, points: Sequence[Point]) -> None:
    # All points have the same names as the first.
    first = next(iter(points), None)
    for name in NAME_LISTS:
        file.attrs[name] = json.dumps(getattr(first, name, []))
    for group in GROUPS:
        names = list(getattr(first, group, []))
        file[group] = [[getattr(point, group)[name] for name in names] for point in points]
        file[group].attrs.create("names", names, dtype=TEXT)
    for name in "norm", "reliable", "multiplicity", "has_fields":
        file[name] = [getattr(point, name) for point in points]
    for name in EXTREMES:
        # The points that an older format has left have none.
        count = max((len(point.minimum) for point in points), default=0)
        file[name] = [getattr(point, name) or [np.nan] * count for point in points]
    for name in COSTS:
        file[name] = [getattr(point.cost, name) for point in points]
    file["index"] = [NO_INDEX if point.index is None else point.index for point in points]
    file["frequency"] = np.array([point.frequency for point in points], dtype=float)
    for name in "kind", "degeneracy":
        file.create_dataset(name, (len(points),), TEXT, [getattr(point, name) or "" for point in points])

    if isinstance(first, Orbit | Torus):
        for name in TORUS_NUMBERS if isinstance(first, Torus) else ORBIT_NUMBERS:
            file[name] = np.array([getattr(point, name) for point in points], dtype=float)
        file.create_dataset("scheme", data=[describe(vars(point)["scheme"]) for point in points], dtype=TEXT)
    spectra = [vars(point)[spectrum_name(point)] for point in points]
    file["spectrum"] = np.concatenate([np.empty(0, complex), *spectra])
    file["spectrum_start"] = np.cumsum([0, *map(len, spectra)])


def _write_measures(file: h5py.File, name: str, rows: Sequence[Measures]) -> None:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    file[name] = np.reshape([[row.get(key, np.nan) for key in keys] for row in rows], (len(rows), len(keys)))
    file[name].attrs.create("names", keys, dtype=TEXT)


def _read_measures(file: h5py.File, name: str) -> list[Measures]:
    if name not in file:
        return []
    keys = list(file[name].attrs["names"])
    rows = file[name][...].tolist()
    return [{key: value for key, value in zip(keys, row, strict=True) if not np.isnan(value)} for row in rows]


def read_table(path: Path, source_of: Callable[[int, Scheme | None], FieldSource]) -> tuple[History, Any]:
    """The branch and its settings. `source_of(number, scheme)` gives the way to a point's large data."""
    table: dict[str, Any] = {}
    with reading(path, "branch") as file:
        attributes = dict(file.attrs)
        names = {group: list(file[group].attrs["names"]) for group in GROUPS}
        slopes = _read_measures(file, "slopes")
        origin = _read_measures(file, "origin")
        for name, dataset in file.items():
            table[name] = dataset.asstr()[...] if dataset.dtype == TEXT else dataset[...]
    settings = json.loads(attributes["settings"])
    shared: dict[str, Any] = {name: tuple(json.loads(attributes.get(name, "[]"))) for name in NAME_LISTS}
    shared["parameter_name"] = settings["parameter_name"]
    count = len(table["norm"])
    # Format 1 lacks these two.
    table.setdefault("has_fields", [True] * count)
    table.setdefault("degeneracy", [""] * count)
    # Formats up to 3 lack these.
    for name in "amplitude", *EXTREMES:
        table.setdefault(name, np.full(count, np.nan))

    points = []
    for k in range(count):
        groups = {group: dict(zip(names[group], table[group][k].tolist(), strict=True)) for group in GROUPS}
        point = _point(table, k, shared | groups)
        if slopes:
            point = with_slopes(point, slopes[k])
        if table["has_fields"][k]:
            point = with_fields(point, source_of(k, getattr(point, "scheme", None)))
        points.append(point)
    stop = Stop(attributes["stop_reason"], attributes["stop_message"])
    history = History(points, int(attributes["steps"]), float(attributes["next_step"]), stop)
    if origin:
        history.origin = Station(*origin)
    return history, settings


def _point(table: Mapping[str, Any], row: int, known: dict[str, Any]) -> Point:
    """Without its fields. Some of its attributes are `known` already."""
    index = int(table["index"][row])
    entries: dict[str, Any] = known | {
        "norm": table["norm"][row].item(),
        "reliable": table["reliable"][row].item(),
        "multiplicity": table["multiplicity"][row].item(),
        "index": None if index == NO_INDEX else index,
        "kind": table["kind"][row] or None,
        "degeneracy": table["degeneracy"][row] or None,
        "frequency": _optional(table["frequency"][row]),
        "cost": Cost(*(table[name][row].item() for name in COSTS)),
    }
    if not np.isnan(table["minimum"][row]).all():
        entries |= {name: tuple(table[name][row].tolist()) for name in EXTREMES}
    spectrum = table["spectrum"][table["spectrum_start"][row] : table["spectrum_start"][row + 1]]
    if "period" not in table:
        return SteadyState(**entries, eigenvalues=spectrum)
    entries["scheme"] = _scheme(json.loads(table["scheme"][row]))
    if "rotation_number" in table:
        entries |= {name: _optional(table[name][row]) for name in TORUS_NUMBERS}
        return Torus(**entries, exponents=spectrum.real)
    entries |= {name: _optional(table[name][row]) for name in ORBIT_NUMBERS}
    return Orbit(**entries, multipliers=spectrum)


def describe(scheme: Scheme) -> str:
    """A scheme as JSON."""
    return json.dumps(scheme, default=_as_json)


def _as_json(value: Any) -> Any:
    """Of a scheme, or of a NumPy integer."""
    if not isinstance(value, Scheme):
        return int(value)
    arguments = {field.name: getattr(value, field.name) for field in fields(cast(Any, value)) if field.init}
    return {"family": type(value).__name__, **arguments}


def _scheme(described: dict[str, Any]) -> Scheme:
    family = SCHEMES[described.pop("family")]
    return family(**{name: _scheme(value) if isinstance(value, dict) else value for name, value in described.items()})


def _optional(value: float) -> float | None:
    if np.isnan(value):
        return None
    return float(value)
