"""One pseudo-arclength step, with everything that lies on it; see Keller (1977).

From a solution x with the unit tangent t and the bend b, the predictor is x + h t + h² b / 2. The corrector solves
F = 0 on the hyperplane through it that is orthogonal to t.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from parhopf.continuation.arc import Arc
from parhopf.continuation.events.doubts import Doubt
from parhopf.continuation.events.filling import LENIENT, Step, filled_step, first_step
from parhopf.continuation.events.origin import Origin
from parhopf.continuation.events.tracks import Sample
from parhopf.continuation.kinks import round_corner
from parhopf.continuation.landing import landings, turns_twice
from parhopf.continuation.spectrum import Vicinity
from parhopf.continuation.system import Node, analyse
from parhopf.errors import ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.linear.vectors import BlockVector
from parhopf.results.branch import Stop

# Angles by which the tangent turns over a step, in radians.
GENTLE = 0.3
SHARP = 0.55
TOO_SHARP = 0.8
MOST_SKEW = 0.075
CHECKED_TANGENT = 1e-6  # the residual of a tangent whose skew would hold the steps back
# Steps, relative to the span of the parameter.
SHORTEST = 1e-8
CORNER = 1e-4  # if one as short as this fails, the branch may have a corner
NEAREST_LIMIT = 2e-3  # from the end of a branch, to which events are sought
SHORTENING = 0.73  # of a step that has ended too close to a bifurcation


class Stepper:
    """Walks along a branch.

    Where a step lands depends only on the last node and the step length, and lengths change by
    fixed factors. So the points are the same on any number of ranks, and after a restart.
    """

    def __init__(self, here: Node, length: float, origin: Origin | None = None) -> None:
        """With an `origin`, `here` is the bifurcation point at which the branch starts."""
        self.here = here
        self.length = length
        self._controls = here.system.controls
        self._origin = origin
        self._previous: Node | None = None
        self._trail: Sequence[Sample] = ()

    @numerical_failures()
    def advance(self) -> Step:
        """Take the longest step that succeeds."""
        if last := self._last_step():
            return last
        self._rescale()
        has_failed = False
        is_shortened = False
        may_have_corner = self._origin is None
        while True:
            try:
                with numerical_failures():
                    if step := self._try_step(has_failed, is_shortened):
                        return step
                is_shortened = True
                self.length = SHORTENING * self._usable_length()
            except ConvergenceError:
                has_failed = True
                if may_have_corner and self.length < CORNER * self._controls.span:
                    may_have_corner = False
                    if step := self._round_corner():
                        return step
                self.length = self._usable_length() / 2
                if self.length < SHORTEST * self._controls.span:
                    raise

    def stalled(self, error: Exception) -> Stop:
        if not isinstance(error, ConvergenceError):
            return Stop("stalled", str(error))
        known_stall = self.here.system.known_stall
        if known_stall and (stop := known_stall(self.here, str(error))):
            return stop
        advice = "check the equation near that value"
        if self._controls.natural:
            advice = "natural=True cannot pass a fold"
        return Stop("stalled", f"Stalled at {self.here.system.name} = {self.here.parameter:.9g}: {error}; {advice}.")

    def _try_step(self, has_failed: bool, is_shortened: bool) -> Step | None:
        """Take a step of the present length. None if it would end too close to a bifurcation, unless it is a retry."""
        end, angle = self._corrected(may_coarsen=not (has_failed or self._origin))
        if not is_shortened and self._grazes_fold(end):
            return None
        if self._origin:
            step = first_step(self._origin, self.here, end)
        else:
            step = filled_step(self.here, end, self._trail)
        if not (is_shortened or step.stop) and self._hits_bifurcation(end):
            return None

        self.length = min(step_growth(angle, has_failed) * self.length, self._controls.longest_step)
        self._previous = None if self._origin else self.here
        self._origin = None
        self._trail = step.trail
        self.here = end
        return step

    def _usable_length(self) -> float:
        return min([self.length, *(limit.longest_step(self.here) for limit in self.here.system.limits)])

    def _start_afresh(self, node: Node) -> None:
        self.here = node
        self._previous = None
        self._trail = ()

    def _rescale(self) -> None:
        if self._origin:
            return
        if moved := self.here.system.adaptation.rescaled(self.here):
            self._start_afresh(replace(self.here, system=moved.system, x=moved.x, tangent=moved.tangent, spectrum=None))

    def _round_corner(self) -> Step | None:
        rounded = round_corner(self.here, 2 * self.length)
        if rounded is None:
            return None
        step, end = rounded
        self._start_afresh(end)
        self.length = self._controls.first_step(0.01)
        return step

    def _grazes_fold(self, end: Node) -> bool:
        """Might the step end between a fold and the place where the spectrum shows it?"""
        if self._origin or end.system.spectra.is_exact:
            return False
        return abs(end.slope) < 0.1 * abs(end.slope - self.here.slope)

    def _hits_bifurcation(self, end: Node) -> bool:
        """Round numbers can put a step right on a bifurcation, where neither index nor tangent is clear."""
        before = self.here.spectrum
        after = end.spectrum
        if not (before and after and after.complete) or self.here.kind or not end.system.reports_turns:
            return False
        return bool(end.kind) or after.neutral > before.neutral or (before.is_sure() and not after.is_sure())

    def _last_step(self) -> Step | None:
        """To the end of the branch; None if there is none near, or if an event may still lie before it."""
        here = self.here
        ending = next(filter(None, (limit.ending(here) for limit in here.system.limits)), None)
        if ending is None:
            return None
        limit = ending.limit
        if limit is None:
            return Step([], ending.stop)
        doubts = []
        if not Origin.at_end(limit).resembles(limit, replace(here, tangent=-here.tangent)):
            if here.system.separation(limit.x, here.x) > NEAREST_LIMIT:
                return None
            doubts.append(Doubt(here.parameter, limit.parameter, "an event lies too close to the end of the branch"))
        nodes, at_bound = landings([here, limit])
        analyse(*nodes)
        if at_bound:
            return Step(nodes, at_bound, doubts)
        return Step([*nodes, limit], ending.stop, doubts)

    def _corrected(self, may_coarsen: bool) -> tuple[Node, float]:
        """The far end of the step, on a discretisation that suits it, and the angle of the turn."""
        end, angle = self._predict_and_correct()
        for _ in range(6):
            adaptation = end.system.adaptation
            refitted = adaptation.refitted(self.here, end, may_coarsen)
            if refitted is None and self._controls.stability:
                analyse(end)
                refitted = adaptation.refitted(self.here, end, may_coarsen=False)
            if refitted is None:
                break
            self.here = refitted
            self._previous = None
            # Rates may jump with the discretisation, and feign an excursion that only this node can refute.
            for sample in self._trail:
                sample.node = sample.node and adaptation.brought(sample.node, refitted.system)
            may_coarsen = False
            end, angle = self._predict_and_correct()
        return end, angle

    def _predict_and_correct(self) -> tuple[Node, float]:
        here = self.here
        system = here.system
        length = self._usable_length()
        system.equations.anchor(here.x, here.ahead(length))
        here.tangent = system.metric.normalised(here.tangent)
        normal = system.metric.weigh(here.tangent)
        if self._controls.natural and not self._origin:
            normal = system.upwards
            length /= max(abs(here.slope), 1e-12)

        guess, heading = self._predicted(length, normal)
        x = system.corrector.correct(guess, normal)
        # On a circle, the chord makes half the angle that the tangent does.
        is_sharp = 2 * _angle(here, x - here.x) > TOO_SHARP
        if is_sharp and system.separation(x, here.ahead(length)) > 1e-3 and not here.rough:
            raise ConvergenceError("the corrector moved too far")
        if system.equations.base.crosses_pole(here.x, x):
            raise ConvergenceError("a denominator of the equation passes through zero")

        end = Node(system, x, system.corrector.tangent(x, heading), routine=True, vicinity=self._vicinity(length))
        if self._origin:
            return end, _angle(here, end.tangent)
        skew = _skew(here, end)
        if skew > MOST_SKEW / 2 and system.equations.base.tangent_tolerance > CHECKED_TANGENT:
            # Beside a branch point, a loose tangent errs along the critical mode, and would feign a bend.
            end.tangent = system.corrector.tangent(x, end.tangent, CHECKED_TANGENT)
            skew = _skew(here, end)
        angle = _angle(here, end.tangent)
        hides_folds = length > LENIENT * self._controls.span and turns_twice(Arc(here, end))
        if angle > TOO_SHARP or skew > MOST_SKEW or hides_folds:
            raise ConvergenceError("the branch turns too sharply")
        # At an inflection the tangents agree, but the skew shows that the branch is about to bend.
        return end, max(angle, SHARP * skew / MOST_SKEW)

    def _vicinity(self, length: float) -> Vicinity | None:
        here = self.here
        if self._previous is None:
            return Vicinity.of(None, here.spectrum, 1.0)
        behind = here.system.agreed(here.system.metric.length(here.x - self._previous.x))
        return Vicinity.of(self._previous.spectrum, here.spectrum, 1 + length / behind)

    def _predicted(self, length: float, normal: BlockVector) -> tuple[BlockVector, BlockVector]:
        """The state and the tangent. They follow the bend, if that is known and moderate."""
        here = self.here
        metric = here.system.metric
        bend = here.bend
        if self._previous is not None:
            behind = Arc(self._previous, here)
            bend = behind.estimate(1.0, derivative=2) / behind.length**2
        if bend is not None:
            bend = bend - here.tangent * metric.layout.dot(normal, bend) / metric.layout.dot(normal, here.tangent)
            if length * metric.length(bend) < 2 * TOO_SHARP:
                return here.ahead(length) + length**2 / 2 * bend, here.tangent + length * bend
        return here.ahead(length), here.tangent


def step_growth(angle: float, has_failed: bool) -> float:
    """The factor for the next step, after one that turned by this angle."""
    if angle > SHARP:
        return 0.7
    if angle > GENTLE or has_failed:
        return 1.0
    if angle > GENTLE / 5:
        return 1.5
    return 2.0


def _angle(node: Node, direction: BlockVector) -> float:
    metric = node.system.metric
    weighted = metric.weigh(direction)
    cosine = metric.layout.dot(weighted, node.tangent) / math.sqrt(metric.layout.dot(weighted, direction))
    return math.acos(max(-1.0, min(1.0, cosine)))


def _skew(start: Node, end: Node) -> float:
    """How far the chord is from bisecting the two tangents, as it does unless the step has changed branch."""
    metric = end.system.metric
    chord = end.x - start.x
    length = metric.length(chord)
    skew = metric.length(chord / length - metric.normalised(start.tangent + end.tangent))
    # A new time mesh shifts a node by this much.
    if skew * length <= 1e-4 * metric.span:
        return 0.0
    return skew
