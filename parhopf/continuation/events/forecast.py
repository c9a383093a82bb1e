"""What sampled growth rates say about the interval between two samples.

A rate is modelled by the polynomial through the ends of the interval and up to two further samples. The last term of
Newton's form serves as the model's error, as in adaptive quadrature. The tables have a row for each sample, a column
for each rate, and NaN where a rate is not known.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from parhopf.arrays import Array

CAUTION = 4.0  # the error estimate is multiplied by this
# The least distances between the samples of a model, as parts of the interval. Close samples magnify their noise, but
# they alone show a rate that has just begun to bend. So there is one model for each.
APART = 0.2
CLOSE = 0.03
LEAST_DECAY = 0.03  # the last term may be small by accident, so it counts as at least this part of the one before
DIP = 0.5  # of the smaller value at the ends
GRID = np.linspace(0, 1, 33)[1:-1, None]


@dataclass(frozen=True)
class Suspicion:
    """Where a rate may be on the other side of the axis than at both ends."""

    position: float
    is_predicted: bool  # does the model say so, and not just its error?


def further_rows(positions: Array, row: int, apart: float) -> list[int]:
    """Up to two samples outside the interval after this row, one on each side if possible."""
    least = apart * (positions[row + 1] - positions[row])
    sides = []
    for end, others in (row, range(row - 1, -1, -1)), (row + 1, range(row + 2, len(positions))):
        chosen = [end]
        for other in others:
            if len(chosen) < 3 and abs(positions[other] - positions[chosen[-1]]) >= least:
                chosen.append(other)
        sides.append(chosen[1:])
    before, after = sides
    rows = [*before[:1], *after[:1], *before[1:], *after[1:]][:2]
    return sorted(rows, key=lambda other: abs(positions[other] - positions[row : row + 2].mean()))


def suspicion(positions: Array, rates: Array, signs: Array, noise: Array, row: int, touches: bool) -> Suspicion | None:
    """For the interval after this row, in which no rate changes its sign. `touches` is from either end's sample."""
    others = further_rows(positions, row, APART)
    if not others or _lacks_history(rates, signs, row, others):
        return Suspicion(positions[row : row + 2].mean(), is_predicted=False)
    if found := _suspicion_from(others, positions, rates, signs, noise, row, touches):
        return found
    closer = further_rows(positions, row, CLOSE)
    if closer == others:
        return None
    magnified = noise * _magnification(positions, row, closer)
    return _suspicion_from(closer, positions, rates, signs, noise, row, touches, slack=magnified)


def _lacks_history(rates: Array, signs: Array, row: int, others: list[int]) -> bool:
    """Is the rate nearest to the axis known at the ends alone, though others change by more than its distance?"""
    ends = rates[row : row + 2]
    watched = np.flatnonzero(signs[row] * signs[row + 1] > 0)
    if not len(watched):
        return False
    distances = abs(ends[:, watched]).min(axis=0)
    nearest = watched[np.argmin(distances)]
    return bool(np.isnan(rates[others, nearest]).all() and distances.min() < np.nanmax(abs(ends[1] - ends[0])))


def place_of_excursion(positions: Array, rates: Array, signs: Array, noise: Array, row: int) -> float | None:
    """Where in (0, 1) the model through the nearest samples on both sides takes a rate furthest across the axis."""
    others = further_rows(positions, row, CLOSE)
    if len(others) < 2 or max(others) <= row:
        return None
    rows = [row, row + 1, *others]
    watched = (signs[row] * signs[row + 1] > 0) & np.isfinite(rates[rows]).all(axis=0)
    values = (signs[row] * rates)[:, watched]
    nodes = (positions[others] - positions[row]) / (positions[row + 1] - positions[row])
    places, model, _ = _model(values[row], values[row + 1], nodes, values[others])
    slack = CAUTION * _magnification(positions, row, others) * noise[rows][:, watched].max(axis=0)
    if not np.any(model < -slack):
        return None
    return float(places.flat[np.argmin(model + slack)])


def _magnification(positions: Array, row: int, others: list[int]) -> float:
    """About the factor by which close samples magnify their noise in a model."""
    gaps = np.diff(np.sort(positions[[row, row + 1, *others]])) / (positions[row + 1] - positions[row])
    return float(1 / np.prod(np.minimum(gaps, 1.0)))


def _suspicion_from(
    others: list[int],
    positions: Array,
    rates: Array,
    signs: Array,
    noise: Array,
    row: int,
    touches: bool,
    slack: Array | None = None,
) -> Suspicion | None:
    """By the model through these further rows. `slack` is how far the noise of each sample may have moved it."""
    width = positions[row + 1] - positions[row]
    ends = signs[row : row + 2]
    side = np.sign(ends.sum(axis=0))
    watched = np.flatnonzero(abs(side) == 1)
    if not len(watched):
        return None
    # Mirror the rates so that all are positive.
    values = (side * np.where(signs == 0, 0.0, rates))[:, watched]
    nodes = (positions[others] - positions[row]) / width
    places, model, error = _model(values[row], values[row + 1], nodes, values[others])
    if slack is not None:
        model = model + CAUTION * slack[row : row + 2, watched].max(axis=0)
    noise = noise[row : row + 2, watched]
    error = np.maximum(error - noise.max(axis=0), 0.0)
    # A rate may get more digits as it nears the axis. So only the lesser noise says what a further sample could show.
    noise = noise.min(axis=0)
    margin = model - CAUTION * error
    on_axis = (ends[:, watched] == 0).any(axis=0)
    # Beside a double root, any error of the slope would look like a crossing.
    if touches:
        margin = np.where(on_axis, np.where(abs(places - 0.5) < 0.35, model, np.inf), margin)
    nearer, further = np.sort(values[row : row + 2], axis=0)
    least = np.where(on_axis, -noise, np.minimum(noise, nearer - noise))
    # A deep dip between the samples gets one of its own, however small its error looks.
    dips = ~on_axis & (model < DIP * nearer - noise).any(axis=0)
    least = np.where(dips, DIP * nearer, least)
    for curve, is_predicted in (np.where(margin < np.inf, model, np.inf), True), (margin, False):
        shortfall = (least - curve) / (further + noise)
        if shortfall.max() > 0:
            place = places.flat[np.argmax(shortfall)]
            return Suspicion(positions[row] + width * np.clip(place, 0.1, 0.9), is_predicted)
    return None


def root_estimate(positions: Array, rates: Array, row: int) -> float:
    """Where one rate is zero in the interval after this row, by the polynomial through the samples nearest to that."""
    low, high = positions[row : row + 2]
    root = low + (high - low) * rates[row] / (rates[row] - rates[row + 1])
    known = np.flatnonzero(np.isfinite(rates))
    known = known[(known != row) & (known != row + 1)]
    rows = [row, row + 1, *known[np.argsort(abs(positions[known] - root))[:2]]]
    nodes = (positions[rows] - low) / (high - low)
    differences = _divided_differences(nodes, rates[rows])

    def polynomial(place: float) -> float:
        return float(differences @ np.cumprod([1.0, *(place - nodes[:-1])]))

    if not (np.isfinite(differences).all() and polynomial(0.0) * polynomial(1.0) < 0):
        return float(root)
    return float(low + (high - low) * brentq(polynomial, 0.0, 1.0, xtol=1e-15, disp=False))


def _divided_differences(nodes: Array, values: Array) -> Array:
    """The coefficients of Newton's form, for each column of values."""
    table = values.astype(float)
    for order in range(1, len(nodes)):
        gaps = nodes[order:] - nodes[:-order]
        table[order:] = ((table[order:] - table[order - 1 : -1]).T / gaps).T
    return table


def _model(start: Array, end: Array, nodes: Array, values: Array) -> tuple[Array, Array, Array]:
    """Places in (0, 1) that include each polynomial's extremes, its values there, and their errors."""
    table = _divided_differences(np.array([0.0, 1.0, *nodes]), np.vstack([start, end, values]))
    has_cubic = np.isfinite(table[-1]) & (len(nodes) > 1)
    slope = table[1]
    quadratic = np.nan_to_num(table[2])
    cubic = np.where(has_cubic, table[-1], 0.0)

    # The derivative is a s² + b s + c, whose roots come from the formula that avoids cancellation.
    a = 3 * cubic
    b = 2 * quadratic - 2 * (1 + nodes[0]) * cubic
    c = slope - quadratic + nodes[0] * cubic
    with np.errstate(all="ignore"):
        half = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        extremes = np.array([half / a, c / half])
    extremes = np.where((extremes > 1e-3) & (extremes < 1 - 1e-3), extremes, 0.5)
    places = np.vstack([np.broadcast_to(GRID, (len(GRID), len(start))), extremes])

    second = quadratic * places * (places - 1)
    third = cubic * places * (places - 1) * (places - nodes[0])
    error = np.where(has_cubic, np.maximum(abs(third), LEAST_DECAY * abs(second)), abs(second))
    return places, start + slope * places + second + third, error
