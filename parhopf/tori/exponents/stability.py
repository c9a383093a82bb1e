"""The stability of the tori of a branch: on which twin, at how many angles, and to how many digits."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node
from parhopf.linear.carried.subspaces import new_directions, row_norms
from parhopf.linear.vectors import BlockVector
from parhopf.multipliers.search import LARGEST_MULTIPLIER
from parhopf.multipliers.spectra import LARGEST_ERROR, SMALLEST_FOLLOWED
from parhopf.multipliers.twin import MOST_REFINEMENT, MULTIPLIER_ERROR, Fitness, finer, fitness_at
from parhopf.multipliers.twin_check import CLEARANCE_SHARE
from parhopf.progress import doing
from parhopf.schemes.collocation import Radau, even_above
from parhopf.schemes.fourier import Fourier
from parhopf.tori.equations import TorusEquations
from parhopf.tori.exponents.segments import Segments
from parhopf.tori.exponents.subspace import DECAYED, Exponents, Section, Subspace

# Errors of exponents, over one period.
FLOORS = (1e-5, 1e-8)  # that are aimed at in turn, until the nearest one is clear of zero
LEAST_ERROR = 1e-5  # of the discretisation, below which nothing is refined
ROUGHEST = 0.5  # the noise of an exponent that is listed
ALIASED_SHARE = 0.02  # of such an exponent
# Maps that are not resolved at all show an aliasing of about 0.2, whatever their exponent. That must never pass.
MOST_BEARABLE = 5.0
MOST_OVERSAMPLING = 4  # of the Poincaré section, beyond the torus's own angles


def tolerated_error(spectrum: Spectrum) -> float:
    return float(np.clip(CLEARANCE_SHARE * spectrum.clearance, LEAST_ERROR, MULTIPLIER_ERROR))


class TorusStability:
    """Lyapunov exponents for the nodes of one system. Any of them that crosses zero counts as a real one."""

    is_exact = False
    widest_gap = math.inf

    def __init__(self, system: TorusEquations) -> None:
        self._system = system
        self._fitness = Fitness(_first_twin(system))
        self._angles = Fourier(system.scheme.second.points // 2 * 2 + 1)

    def exponent_time(self, node: Node) -> float:
        return self._system.family.period(node.x)

    @doing("Lyapunov exponents")
    def of(self, node: Node) -> Spectrum:
        if self._system.operator(node.x).mean.runs_backward:
            return Spectrum.unknown("the stability of tori is not computed under backward diffusion")
        segments = self._segments(node.x)
        if segments is None:
            return Spectrum.unknown("a fast mode may be unstable, and no time mesh can tell")
        for floor in FLOORS:
            spectrum = self._at_enough_angles(segments, node.x, floor)
            if spectrum.clearance > 30 * floor:
                break
        return spectrum

    def _segments(self, x: BlockVector) -> Segments | None:
        """On a twin that damps no fast unstable mode, and that a finer one confirms; if there is one."""
        system = self._system
        assert isinstance(self._fitness.scheme, Radau)
        if self._fitness.holds_at(system, x):
            return Segments(system, x, self._fitness.scheme)
        fitness = fitness_at(system, x, self._fitness, needs_modes=False)
        if not fitness.resolves:
            return None
        assert isinstance(fitness.scheme, Radau)
        segments = Segments(system, x, fitness.scheme)
        rights = _section(system, x, self._angles).rights[-1]
        rights = rights / row_norms(system.unknowns.comm, rights)[:, None]
        images = segments.carried(1.0, rights, 0.1 * LEAST_ERROR)
        while True:
            refined = Segments(system, x, finer(segments.scheme))
            coarse_images = images
            images = refined.carried(1.0, rights, 0.1 * LEAST_ERROR)
            change = system.ranks.replicated(row_norms(system.unknowns.comm, images - coarse_images).max())
            is_finest = refined.scheme.intervals > MOST_REFINEMENT * _first_twin(system).intervals
            if change < LEAST_ERROR or is_finest:
                break
            segments = refined
        self._fitness = replace(fitness, scheme=segments.scheme)
        return segments

    def _at_enough_angles(self, segments: Segments, x: BlockVector, floor: float) -> Spectrum:
        """The maps may have more harmonics than the torus, as where they act on a component at rest."""
        system = self._system
        while True:
            found = system.ranks.world.bcast(Subspace(segments, _section(system, x, self._angles), floor).exponents())
            spectrum = self._spectrum(found)
            is_finest = 2 * self._angles.points > MOST_OVERSAMPLING * system.scheme.second.points + 2
            is_resolved = _aliasing(found) <= max(tolerated_error(spectrum), found.defect)
            if (is_resolved and not _are_aliased(found)[:1].any()) or is_finest:
                return spectrum
            self._angles = Fourier(2 * self._angles.points - 1)

    def _spectrum(self, found: Exponents) -> Spectrum:
        is_listed = _are_followed(found) & ~np.logical_or.accumulate(_are_aliased(found))
        is_bounded = np.all(is_listed | (found.values + found.noise < 0))
        values = _with_equal_pairs(found.values[is_listed], found.noise[is_listed])
        error = max(found.defect, _aliasing(found), self._fitness.damping)
        is_swamped = not found.peak < LARGEST_MULTIPLIER
        return Spectrum(
            values.astype(complex),
            kinds=tuple("branch" for _ in values),
            vectors=np.empty((0, self._system.unknowns.local_size)),
            noise=found.noise[is_listed],
            complete=bool(found.complete and is_bounded and error < LARGEST_ERROR and not is_swamped),
            error=error,
            trivial=None,
            floor=math.log(DECAYED),
            failure="one mode grows so fast that it hides the others" if is_swamped else None,
        )


def _first_twin(system: TorusEquations) -> Radau:
    """A segment has the harmonics of the first angle, and those of the second times the rotation number."""
    scheme = system.scheme
    from_rings = abs(scheme.rotation) * scheme.second.points / 4
    if isinstance(scheme.first, Radau):
        return scheme.first.resampled(max(scheme.first.intervals, even_above(from_rings)))
    return Radau(max(4, even_above(max(scheme.first.points / 4, from_rings))), 6)


def _section(system: TorusEquations, x: BlockVector, angles: Fourier) -> Section:
    equation = system.equation
    conditions = system.family.conditions
    p = system.family.parameters(x)
    # At the end of an interval, Radau's velocity is of its full order.
    firsts = np.full(angles.points, -1e-14)

    def sampled(derivatives: tuple[int, int]) -> Array:
        return system.grid.layout.combined(system.scheme.at_angles(firsts, angles.phases, derivatives), x.fields)

    def by_angle(vectors: list[Array]) -> Array:
        """Orthonormal over the whole section. On a thin torus, the two shifts may be nearly parallel."""
        flat = np.reshape(vectors, (len(vectors), states.size))
        flat = new_directions(equation.comm, flat / row_norms(equation.comm, flat)[:, None])
        return flat.reshape(len(flat), *states.shape).swapaxes(0, 1)

    states = sampled((0, 0))
    rights = [sampled((0, 1))]
    if not equation.forced:
        rights.append(sampled((1, 0)))
    rights += [np.array([equation.generators[name](u) for u in states]) for name in conditions.symmetries]
    lefts = [np.array([equation.constraints[name].gradient(u, p) for u in states]) for name in conditions.conserved]
    return Section(angles, system.family.rotation(x), by_angle(rights), by_angle(lefts))


def _are_followed(found: Exponents) -> Array:
    return (found.values > SMALLEST_FOLLOWED) & (found.noise < ROUGHEST)


def _are_aliased(found: Exponents) -> Array:
    """Which stable exponents have a sure sign, but too few angles for their value?"""
    allowed = np.maximum(ALIASED_SHARE * abs(found.values), LARGEST_ERROR)
    return _are_followed(found) & (found.values < 0) & (found.aliasing > allowed)


def _aliasing(found: Exponents) -> float:
    """As an error near zero. An exponent further from there can bear more, and one that has decayed any."""
    matters = found.values > math.log(DECAYED)
    bearable = np.clip(CLEARANCE_SHARE * abs(found.values) / MULTIPLIER_ERROR, 1.0, MOST_BEARABLE)
    return float(np.max(found.aliasing / bearable, where=matters, initial=0.0))


def _with_equal_pairs(values: Array, noise: Array) -> Array:
    """The two exponents of a rotating perturbation are equal, and must cross zero together."""
    groups = np.cumsum(np.append(0, -np.diff(values) > noise[:-1] + noise[1:]))[: len(values)]
    return (np.bincount(groups, values) / np.bincount(groups))[groups]
