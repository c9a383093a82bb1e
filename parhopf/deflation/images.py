"""Whether a solution is a known one, shifted in time or moved along the symmetries that the problem names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize

from parhopf.arrays import Array
from parhopf.assembly.generators import Generator
from parhopf.continuation.scaling import scaled_at
from parhopf.errors import InputError
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of

# Distances that still count as none: relative to the size of a steady state, of an orbit's oscillation, and of the part
# that a symmetry moves. A mesh has that symmetry only roughly.
OF_STATES = 1e-6
OF_ORBITS = 3e-3
OF_MOVED_PART = 2e-2
PLACES = 48  # at which a solution is tried on its way round one symmetry


def is_image(point: Point, known: Point) -> bool:
    """One state decides, since it determines its orbit. Both must belong to the same parameters."""
    if type(point) is not type(known):
        return False
    equation = scaled_at(point)
    space = equation.space
    fields = fields_of(point)
    reference = fields_of(known)
    weights = 1 / equation.scales.sizes[space.unknowns.components]
    u = fields.at_phase()
    allowed = OF_STATES
    if isinstance(point, Orbit) and isinstance(known, Orbit):
        if not math.isclose(point.period, known.period, rel_tol=OF_ORBITS):
            return False
        allowed += OF_ORBITS * space.norm(weights * (u - fields.mean(fields.state)))

    def distance(state: Array) -> float:
        return fields.problem.ranks.replicated(reference.distance_to(state, weights))

    if distance(u) <= allowed:
        return True
    named = fields.problem.equation.generators
    generators = [generator for name, generator in named.items() if name not in point.without]
    moved_parts = [space.norm(weights * each(u)) * each.period / (2 * math.pi) for each in generators]
    allowed += OF_MOVED_PART * min(max(moved_parts, default=0.0), space.norm(weights * u))
    sizes = [np.linalg.norm(each.component_norms(each.state) / equation.scales.sizes) for each in (fields, reference)]
    if not generators or fields.problem.ranks.replicated(bool(abs(sizes[0] - sizes[1]) > allowed)):
        return False
    try:
        nearest = min(_images(u, generators), key=distance)
    except InputError:
        # On a mesh with ends, no field can be shifted. There the size alone must tell.
        return fields.problem.ranks.replicated(bool(abs(sizes[0] - sizes[1]) < 0.1 * allowed))

    def distance_after(shares: Array) -> float:
        moved = nearest
        for generator, share in zip(generators, shares, strict=True):
            moved = generator.flow(moved, share * generator.period / PLACES)
        return distance(moved)

    simplex = np.vstack([np.zeros(len(generators)), 0.5 * np.eye(len(generators))])
    options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 0.1 * allowed}
    return bool(minimize(distance_after, simplex[0], method="Nelder-Mead", options=options).fun <= allowed)


def _images(u: Array, generators: Sequence[Generator]) -> Iterator[Array]:
    if not generators:
        yield u
        return
    first, *others = generators
    for _ in range(PLACES):
        yield from _images(u, others)
        u = first.flow(u, first.period / PLACES)
