"""Whether a solution is a known one, shifted in time or moved along the symmetries that the problem names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize

from parhopf.arrays import Array
from parhopf.assembly.generators import Generator
from parhopf.continuation.scaling import scaled_at
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of

# Distances that still count as none: relative to the size of a steady state, of an orbit's oscillation, and of the part
# that a symmetry moves. A mesh has that symmetry only roughly.
OF_STATES = 1e-6
OF_ORBITS = 3e-3
OF_MOVED_PART = 2e-2
PLACES = 48  # at which a solution is tried on its way round one symmetry


def is_image(point: Point, known: Point) -> bool:
    """One state decides, since it determines its orbit. Both must belong to the same parameters.

    So a wave that is steady in its frame, and the orbit that it is at rest, are images too.
    """
    periods = [each.period for each in (point, known) if isinstance(each, Orbit)]
    if periods and not math.isclose(min(periods), max(periods), rel_tol=OF_ORBITS):
        return False
    comparison = _Comparison(point, known)
    agreed = comparison.agreed
    u = fields_of(point).at_phase()
    allowed = OF_STATES + OF_ORBITS * max(map(comparison.oscillation, (point, known)))
    if agreed(comparison.distance(u) <= allowed):
        return True
    named = fields_of(point).problem.equation.generators
    generators = [generator for name, generator in named.items() if name not in point.without]
    if not generators:
        return False

    moved_part = max(comparison.norm(each(u)) * each.period / (2 * math.pi) for each in generators)
    allowed += OF_MOVED_PART * min(moved_part, comparison.norm(u))
    size_gap = abs(comparison.size(point) - comparison.size(known))
    if not all(each.has_flow for each in generators):
        # On a mesh with ends, no field can be shifted. There the size alone must tell.
        return agreed(size_gap < 0.1 * allowed)
    if agreed(size_gap > allowed) and comparison.keeps_size(u, generators, 0.1 * allowed):
        return False
    # On a coarse mesh the short waves lag behind, by as much as a field misses itself after a whole turn.
    lags = (each.flow(u, each.period / 2) - each.flow(u, -each.period / 2) for each in generators)
    allowed += max(map(comparison.norm, lags))
    return agreed(comparison.least_distance(u, generators, 0.1 * allowed) <= allowed)


class _Comparison:
    """With a known solution, relative to the size of a new one. Components that a gauge mixes weigh the same."""

    def __init__(self, point: Point, known: Point) -> None:
        scales = scaled_at(point).scales
        self._known = fields_of(known)
        self._space = self._known.problem.space
        self._component_weights = scales.conventional_weights / scales.sizes.max()
        self._weights = self._component_weights[self._space.unknowns.components]

    def agreed(self, verdict: bool) -> bool:
        return self._known.problem.ranks.replicated(bool(verdict))

    def norm(self, u: Array) -> float:
        return self._space.norm(self._weights * u)

    def size(self, point: Point) -> float:
        fields = fields_of(point)
        return float(np.linalg.norm(self._component_weights * fields.component_norms(fields.state)))

    def oscillation(self, point: Point) -> float:
        fields = fields_of(point)
        return self.norm(fields.at_phase() - fields.mean(fields.state))

    def distance(self, u: Array) -> float:
        return self._known.problem.ranks.replicated(self._known.distance_to(u, self._weights))

    def keeps_size(self, u: Array, generators: Sequence[Generator], tolerance: float) -> bool:
        """Not so a symmetry that mixes components with different units."""
        sizes = [self.norm(each.flow(u, share * each.period)) for each in generators for share in (0.0, 0.13, 0.29)]
        return self.agreed(np.ptp(sizes) < tolerance)

    def least_distance(self, u: Array, generators: Sequence[Generator], tolerance: float) -> float:
        nearest = min(_images(u, generators), key=self.distance)

        def distance_after(shares: Array) -> float:
            moved = nearest
            for generator, share in zip(generators, shares, strict=True):
                moved = generator.flow(moved, share * generator.period / PLACES)
            return self.distance(moved)

        simplex = np.vstack([np.zeros(len(generators)), 0.5 * np.eye(len(generators))])
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": tolerance}
        return minimize(distance_after, simplex[0], method="Nelder-Mead", options=options).fun


def _images(u: Array, generators: Sequence[Generator]) -> Iterator[Array]:
    """From half a turn back, so that none has come further than that."""
    if not generators:
        yield u
        return
    first, *others = generators
    u = first.flow(u, -first.period / 2)
    for _ in range(PLACES):
        yield from _images(u, others)
        u = first.flow(u, first.period / PLACES)
