"""The stability of the orbits of a branch: which twin, which method, and how many digits."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from parhopf.choices import ALWAYS_SCHUR, LARGEST_SCHUR, falls_back_on_arnoldi, falls_back_on_schur, floquet_method
from parhopf.continuation.newton.corrector import Corrector
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.vectors import BlockVector
from parhopf.logs import logged
from parhopf.multipliers.carried.leading import Accuracy
from parhopf.multipliers.carried.subspace import SubspaceMethod
from parhopf.multipliers.monodromy import MONODROMY_PREFIX
from parhopf.multipliers.spectra import by_arnoldi, by_schur, by_shift_invert
from parhopf.multipliers.twin import SAMPLED_TOLERANCE, Fitness, finer, fitness_at, has_moved, is_resolved, is_sampled
from parhopf.multipliers.twin_check import TwinCheck, most_twin_slices
from parhopf.progress import doing
from parhopf.schemes.collocation import Radau
from parhopf.schemes.scheme import Scheme
from parhopf.spacetime.equations import SpaceTime
from parhopf.spacetime.intervals import IntervalSolvers

Method = Literal["auto", "arnoldi", "schur", "subspace", "shift-invert"]
# Of the multipliers. Where each product is a series of Krylov solves, a point gets only the digits that it needs.
EXACT_TOLERANCE = 1e-11
ROUTINE_TOLERANCE = 3e-4
CARRIED_TOLERANCE = 1e-3  # of those far from the circle; the others get more digits as they come nearer
USUAL_TOLERANCE = 1e-5
EVENT_TOLERANCE = 1e-8


class Stability:
    """Computes Floquet spectra for the nodes of one space-time system."""

    def __init__(self, system: SpaceTime) -> None:
        self._system = system
        self.release()

    def release(self) -> None:
        """Give up the twin and the solvers; they are made again if need be."""
        self.fitness = Fitness(self._system.scheme)
        self._twin: tuple[SpaceTime, Corrector] | None = None
        self._solvers: tuple[BlockVector, IntervalSolvers] | None = None
        self._subspace: SubspaceMethod | None = None
        self._nearby: Spectrum | None = None
        self._check = TwinCheck()

    @property
    def is_exact(self) -> bool:
        return self._twin is None

    @property
    def widest_gap(self) -> float:
        if self._system.unknowns.size.dynamic <= ALWAYS_SCHUR:
            return 1 / 16
        return math.inf

    def exponent_time(self, node: Node) -> float:
        return self._system.family.period(node.x)

    @doing("multipliers")
    @logged("ParhopfFloquet")
    def of(self, node: Node, count: int | None = None, method: Method = "auto") -> Spectrum:
        self._fit(node)
        fitness = self.fitness

        def compute() -> Spectrum:
            return self._computed(node, *self._on_twin(node), count, method)

        spectrum = self._from_interpolation(node) or compute()
        if not self.is_exact and isinstance(fitness.scheme, Radau):
            if count or is_sampled(self._system):
                spectrum = self._on_fine_twin(node, spectrum, compute, is_asked_for=count is not None)
            spectrum = replace(spectrum, error=max(spectrum.error, spectrum.defect))
        if spectrum.trivial is None:
            # Without a trivial multiplier, nothing shows the errors that Newton's method has left.
            spectrum = replace(spectrum, noise=np.maximum(spectrum.noise, 100 * node.system.controls.tolerance))
        complete = spectrum.complete and fitness.resolves
        return replace(spectrum, complete=complete, error=max(spectrum.error, fitness.damping))

    def judged(self, node: Node) -> tuple[SpaceTime, BlockVector]:
        """The system and the state on which the node's stability is judged."""
        self._fit(node)
        return self._on_twin(node)

    def _on_fine_twin(
        self, node: Node, spectrum: Spectrum, compute: Callable[[], Spectrum], is_asked_for: bool
    ) -> Spectrum:
        """Further harmonics of the orbit cannot mend an error of its twin. So that is refined while it helps."""
        while self._check.is_due(spectrum, is_asked_for):
            scheme = self.fitness.scheme if self._subspace is None else self._subspace.scheme
            assert isinstance(scheme, Radau)
            if scheme.slices >= most_twin_slices(self._system.scheme):
                break
            self._take_twin(node, finer(scheme))
            coarser = spectrum
            spectrum = compute()
            if self._check.agrees(coarser, spectrum, is_asked_for):
                self._take_twin(node, scheme)
                break
        return spectrum

    def _from_interpolation(self, node: Node) -> Spectrum | None:
        """A twin for fast modes has many slices. Far from events, the orbit is exact enough without converging it."""
        if self._twin is None or not node.routine or is_sampled(self._system) or not is_resolved(self._system):
            return None
        twin, _ = self._twin
        x, _ = twin.transferred(node)
        twin.anchor(x, x)
        spectrum = self._computed(node, twin, x, None, "auto")
        error = max(spectrum.error, SAMPLED_TOLERANCE)
        if not (spectrum.complete and spectrum.clearance > 30 * error):
            return None
        return replace(spectrum, noise=np.maximum(spectrum.noise, error))

    def _on_twin(self, node: Node) -> tuple[SpaceTime, BlockVector]:
        system = self._system
        if self._twin is None:
            return system, node.x

        twin, corrector = self._twin
        x, tangent = twin.transferred(node)
        twin.anchor(x, x)
        if is_sampled(system):
            return twin, x
        # Far enough from a fold, the twin can keep the parameter.
        if abs(node.slope) > 0.1:
            with suppress(ConvergenceError):
                return twin, corrector.correct(x, twin.layout.unit())
        # The schemes differ most in the period, which says nothing of the place on the branch.
        return twin, corrector.correct(x, twin.metric.weigh(tangent.with_scalar(-2, 0.0)))

    def _fit(self, node: Node) -> None:
        last = self.fitness
        if last.holds_at(self._system, node.x):
            return
        self.fitness = fitness_at(self._system, node.x, last, needs_modes=node.vicinity is None)
        self._check = TwinCheck()
        if self.fitness.scheme != last.scheme:
            self._take_twin(node, self.fitness.scheme)

    def _take_twin(self, node: Node, scheme: Scheme) -> None:
        family = self._system.family
        twin = SpaceTime(family, scheme)
        self.fitness = replace(self.fitness, scheme=scheme)
        self._twin = (twin, Corrector(twin, family.controls.tolerance, node.system.corrector.effort))
        self._solvers = None
        self._subspace = None

    def _computed(self, node: Node, judge: SpaceTime, x: BlockVector, count: int | None, asked: Method) -> Spectrum:
        damps = isinstance(judge.scheme, Radau)
        size = judge.unknowns.size
        method = floquet_method(size, damps, self.fitness.has_fast_modes, asked)
        if method == "schur":
            return by_schur(judge, x)
        if method == "shift-invert":
            return _sharpened(node, count, lambda wanted, tolerance: by_shift_invert(judge, x, wanted, tolerance))
        if method == "subspace":
            try:
                with numerical_failures():
                    spectrum = self._by_subspace(node, judge, x, count)
                # On a large mesh, no other method would settle what this one has left in doubt.
                is_final = spectrum.complete or (spectrum.error < math.inf and size.dynamic > LARGEST_SCHUR)
                if is_final or not falls_back_on_arnoldi("floquet_method", asked):
                    return spectrum
            except ConvergenceError:
                if not falls_back_on_arnoldi("floquet_method", asked):
                    raise
        return self._by_arnoldi_or_else(node, judge, x, count, asked)

    def _by_arnoldi_or_else(
        self, node: Node, judge: SpaceTime, x: BlockVector, count: int | None, method: Method
    ) -> Spectrum:
        size = judge.unknowns.size
        try:
            with numerical_failures():
                spectrum = self._by_arnoldi(node, judge, x, count)
        except ConvergenceError:
            if not falls_back_on_schur(size, method, math.inf):
                raise
            return by_schur(judge, x)
        error = spectrum.error if spectrum.complete else math.inf
        if falls_back_on_schur(size, method, error):
            # If this fails too, a shorter step would not help. The point is flagged instead.
            with suppress(ConvergenceError):
                return by_schur(judge, x)
        return spectrum

    def _by_arnoldi(self, node: Node, judge: SpaceTime, x: BlockVector, count: int | None) -> Spectrum:
        solvers = self._interval_solvers(judge, x)
        compute = partial(by_arnoldi, judge, x, solvers)
        if solvers.exact:
            return compute(count or 6, EXACT_TOLERANCE, None)

        def from_nearby(wanted: int, tolerance: float) -> Spectrum:
            self._nearby = compute(wanted, tolerance, self._nearby)
            return self._nearby

        if count:
            self._nearby = None
        return _sharpened(node, count, from_nearby)

    def _by_subspace(self, node: Node, judge: SpaceTime, x: BlockVector, count: int | None) -> Spectrum:
        if self._subspace is None:
            self._subspace = SubspaceMethod(self._system, judge)
        accuracy = Accuracy(count or 4, USUAL_TOLERANCE)
        if node.routine:
            accuracy = Accuracy(4, CARRIED_TOLERANCE, is_routine=True)
        return self._subspace.of(node, x, accuracy, self.fitness.modes)

    def _interval_solvers(self, judge: SpaceTime, x: BlockVector) -> IntervalSolvers:
        if self._solvers is None or self._solvers[1].exact or has_moved(judge, self._solvers[0], x):
            # The old factors go before the new ones are made.
            self._solvers = None
            self._solvers = (x, IntervalSolvers(judge.operator(x), MONODROMY_PREFIX + "inner_"))
        return self._solvers[1]


def _sharpened(node: Node, count: int | None, compute: Callable[[int, float], Spectrum]) -> Spectrum:
    """With as few digits as the node needs. `compute` takes the number of multipliers and their tolerance."""
    if node.routine and not count:
        spectrum = compute(2, ROUTINE_TOLERANCE)
        if spectrum.is_sure():
            return spectrum
    spectrum = compute(count or 4, USUAL_TOLERANCE)
    is_locating_event = node.kind != "fold" and np.any(abs(spectrum.exponents.real) < 1e-4)
    if is_locating_event:
        return compute(count or 4, EVENT_TOLERANCE)
    return spectrum


def stability_of(node: Node) -> Stability:
    """For a node of a branch in one parameter."""
    spectra = node.system.spectra
    assert isinstance(spectra, Stability)
    return spectra
