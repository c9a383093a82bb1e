"""Poincaré sections of tori: the closed curve of their states at the first angle 0. All ranks must call these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.plotting.axes import new_axes, plain
from parhopf.results.fields import Fields
from parhopf.results.points import fields_of, value_of
from parhopf.results.torus import Torus
from parhopf.schemes.torus import TorusScheme

ANGLES = np.linspace(0, 1, 161)


def plot_poincare_section(
    tori: Torus | Sequence[Torus], *, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """The states of a torus at the times 0, period, 2 period, and so on, which fill a closed curve.

    Parameters
    ----------
    tori
        One torus, or several such as a branch. Stable ones are drawn solid, and others dashed.
    x, y
        Two of the problem's outputs. By default the plane is that in which the widest section extends most.
        If the sizes of the components differ more than a hundredfold, each is measured in its own.
    """
    listed = [tori] if isinstance(tori, Torus) else tori
    if not (isinstance(listed, Sequence) and listed and all(isinstance(each, Torus) for each in listed)):
        raise InputError(f"A Poincaré section needs a torus or a branch from continue_tori, not {tori!r}.")
    listed = [torus for torus in listed if torus.has_fields] or listed
    outputs = listed[0].outputs
    if (x or y) and not {x, y} <= outputs.keys():
        raise InputError(f"Give both x and y from the outputs ({', '.join(outputs) or 'none'}), or neither.")
    if x and y:
        curves = [_of_outputs(torus, x, y) for torus in listed]
        labels = plain(x), plain(y)
    else:
        plane = Plane.fitting(fields_of(max(listed, key=lambda torus: torus.modulation)))
        curves = [plane.section(fields_of(torus, keep=False)) for torus in listed]
        labels = "first principal component", "second principal component"

    ax = ax or new_axes()
    values = [value_of(torus) for torus in listed]
    colours = ScalarMappable(Normalize(min(values), max(values)), colormaps["viridis"])
    for torus, value, curve in zip(listed, values, curves, strict=True):
        style = "-" if torus.index == 0 and torus.reliable else "--"
        ax.plot(*curve.T, style, color=colours.to_rgba(np.array(value)), linewidth=1.2)
    if len(listed) > 1:
        ax.figure.colorbar(colours, ax=ax, label=plain(listed[0].parameter_name))
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax


@dataclass(frozen=True)
class Plane:
    """A centre, and two fields whose products with a state's offset from it are its coordinates."""

    centre: Array
    loads: Array

    @classmethod
    def fitting(cls, fields: Fields) -> Plane:
        """That of a section's two leading principal components, in which no component drowns another."""
        space = fields.problem.space
        assert fields.scales is not None
        weights = fields.scales.conventional_weights[space.unknowns.components]
        ring = _ring(fields)
        offsets = weights * (ring - ring.mean(axis=0))
        gram = np.array([[space.inner(a, b).real for b in offsets] for a in offsets])
        _, vectors = fields.problem.ranks.world.bcast(np.linalg.eigh(gram))
        # Signs that do not depend on rounding.
        vectors = vectors[:, [-1, -2]] * np.copysign(1.0, np.exp(-np.arange(len(ring))) @ vectors[:, [-1, -2]])
        axes = [axis / space.norm(axis) for axis in vectors.T @ offsets]
        return cls(ring.mean(axis=0), weights * np.array(axes))

    def section(self, fields: Fields) -> Array:
        """A row of coordinates for each of `ANGLES`."""
        assert isinstance(fields.scheme, TorusScheme)
        inner = fields.problem.space.inner
        places = [[inner(load, u - self.centre).real for load in self.loads] for u in _ring(fields)]
        return fields.scheme.second.interpolation(ANGLES) @ places


def _ring(fields: Fields) -> Array:
    """The section at the scheme's own second angles."""
    scheme = fields.scheme
    assert isinstance(scheme, TorusScheme)
    seconds = scheme.second.phases
    return fields.layout.combined(scheme.at_angles(0 * seconds, seconds), fields.state)


def _of_outputs(torus: Torus, *names: str) -> Array:
    fields = fields_of(torus, keep=False)
    problem = fields.problem
    instant = problem.definition.at_time(torus.parameters, 0.0)
    ring = _ring(fields)
    rows = [problem.equation.outputs(weights @ ring, instant) for weights in torus.scheme.second.interpolation(ANGLES)]
    return np.array(rows)[:, [list(problem.equation.functionals).index(name) for name in names]]
