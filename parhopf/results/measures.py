"""The numbers by which a diagram places a solution, under keys that no name of a user's can take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Measures = Mapping[str, float]
SCALARS = ("norm", "amplitude", "period", "frequency", "rotation_number", "modulation")
EXTREMES = ("minimum", "maximum")


@dataclass(frozen=True)
class Station:
    """A place on a branch: its measures, and their derivatives by arclength as far as they are known."""

    values: Measures
    slopes: Measures


def key_of(group: str, name: str | int) -> str:
    """Of a "parameter" or an "output" by its name, or of a component's "minimum" or "maximum"."""
    return f"{group} {name}"


def measures_in(attributes: Mapping[str, Any]) -> dict[str, float]:
    """From the attributes of a point, or from some of them."""
    measures = {name: attributes[name] for name in SCALARS if attributes.get(name) is not None}
    for group in EXTREMES:
        measures |= {key_of(group, component): value for component, value in enumerate(attributes[group])}
    for group in "output", "parameter":
        measures |= {key_of(group, name): value for name, value in attributes[f"{group}s"].items()}
    return measures


def difference_quotients(start: Measures, end: Measures, length: float) -> dict[str, float]:
    """Those that are finite."""
    quotients = {key: (end[key] - value) / length for key, value in start.items() if key in end}
    return {key: slope for key, slope in quotients.items() if math.isfinite(slope)}
