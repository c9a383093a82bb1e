"""Multipliers and eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.plotting.axes import new_axes
from parhopf.plotting.labels import add_label


def plot_multipliers(source: Any, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Floquet multipliers with the unit circle; or with `log`, their moduli in order on a logarithmic scale.

    `source` is an orbit, a result of `floquet` or `lab_frame`, or an array. Multipliers far outside
    the circle are drawn as triangles on the way there, with their moduli.
    """
    values = _values(source, "multipliers")
    ax = ax or new_axes()
    moduli = abs(values)
    outside = outside_circle(values, getattr(source, "multiplier_error", None) or getattr(source, "error", 0.0))
    if log:
        ax.axhline(0.0, color="0.6", linewidth=1)
        with np.errstate(divide="ignore"):
            _dots(ax, np.arange(1, len(values) + 1) + 1j * np.clip(np.log10(moduli), -400, 400), outside)
        ax.set(xlabel="number", ylabel="log10 |multiplier|")
        return ax
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    far = moduli > 2
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=1)
    _dots(ax, values[~far], outside[~far])
    for angle in np.unique(np.round(np.angle(values[far]), 1)):
        along = moduli[far][np.round(np.angle(values[far]), 1) == angle]
        place = 2 * np.exp(1j * angle)
        label = f"{along.max():.3g}" + f" and {len(along) - 1} more" * (len(along) > 1)
        ax.plot(place.real, place.imag, marker=(3, 0, np.degrees(angle) - 90), markersize=8, linestyle="", color="C3")
        add_label(ax, label, (place.real, place.imag))
    ax.set(xlabel="Re multiplier", ylabel="Im multiplier", aspect="equal")
    ax.margins(0.12)
    return ax


def plot_spectrum(source: Any, *, ax: Axes | None = None) -> Axes:
    """Eigenvalues in the complex plane.

    `source` is a steady state, an array such as `eigenvalues` gives, or a torus for its exponents.
    """
    values = _values(source, "exponents" if hasattr(source, "exponents") else "eigenvalues")
    ax = ax or new_axes()
    ax.axvline(0.0, color="0.6", linewidth=1)
    _dots(ax, values, right_of_axis(values))
    ax.set(xlabel="Re eigenvalue", ylabel="Im eigenvalue")
    return ax


def outside_circle(multipliers: Array, error: float) -> Array:
    return abs(multipliers) > 1 + max(1e-6, 2 * error)


def right_of_axis(eigenvalues: Array) -> Array:
    return eigenvalues.real > 1e-8 * abs(eigenvalues).min(initial=np.inf)


def _values(source: Any, name: str) -> Array:
    values = np.asarray(getattr(source, name, source))
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "ifc":
        raise InputError(f"{source!r} has no {name} to draw.")
    return values.astype(complex)


def _dots(ax: Axes, values: Array, unstable: Array) -> None:
    for part, colour in (values[~unstable], "C0"), (values[unstable], "C3"):
        ax.plot(part.real, part.imag, "o", markersize=4, color=colour)
