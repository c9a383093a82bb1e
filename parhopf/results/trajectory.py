"""The record of a time integration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from parhopf.arrays import Array

if TYPE_CHECKING:
    import firedrake as fd

    from parhopf.problem.problem import Problem


@dataclass(frozen=True)
class Progress:
    """What is needed to go on from the end of a trajectory.

    Attributes
    ----------
    clock
        The time that a forcing has reached.
    sizes
        The largest root mean square that each component has had.
    """

    clock: float = 0.0
    sizes: Array | None = None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What `integrate` returns. It can start `continue_steady` or `continue_orbits`, or be integrated further.

    Attributes
    ----------
    problem, parameters
        What was integrated, and at which values.
    times
        The equally spaced times, from 0, at which the arrays are sampled.
    norms
        The root mean square of the solution over the domain.
    distances
        The same for its difference from the reference: from a steady state, or from the nearest
        state of an orbit or a torus. None without a reference.
    outputs
        The problem's output functionals.
    state
        The solution at the last time.
    """

    problem: Problem
    parameters: Mapping[str, float]
    times: Array = field(repr=False)
    norms: Array = field(repr=False)
    distances: Array | None = field(repr=False)
    outputs: Mapping[str, Array] = field(repr=False)
    state: fd.Function = field(repr=False)
    _progress: Progress = field(default=Progress(), repr=False)


def progress_of(trajectory: Trajectory) -> Progress:
    return trajectory._progress  # noqa: SLF001
