"""The loop that turns steps into a branch: progress, storage, callbacks and reasons to stop."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from parhopf.capacity import free_petsc_objects
from parhopf.continuation.events.doubts import Doubt, uncertainty_warning, with_doubts
from parhopf.continuation.events.filling import Step
from parhopf.continuation.events.origin import Origin
from parhopf.continuation.signals import received_signal
from parhopf.continuation.stepper import Stepper
from parhopf.continuation.system import Node, analyse, departure_from, point_of, spectrum_of
from parhopf.errors import CapacityError, ConvergenceError
from parhopf.failures import numerical_failures
from parhopf.parallel import failing_together, watching_for_lone_failures
from parhopf.progress import doing
from parhopf.results.branch import UNFINISHED, Branch, History, Stop
from parhopf.results.points import NOT_KEPT, Cost, Point, critical_count, value_of, with_fields
from parhopf.results.table import table_header, table_row

RESUMABLE = ("unfinished", "max_steps", "callback", "stalled", "wall_time", "signal")
# A branch runs off to infinity if its norm grows by this factor, while the parameter moves by this part of its span.
RUNAWAY = 100.0
ASYMPTOTIC = 1e-8


class Store(Protocol):
    """Where a branch is kept."""

    history: History

    def save(self) -> None: ...


def follow(start: Node, store: Store | None, origin: Point | None = None) -> Branch[Any]:
    """Follow the branch through `start`. If that is a bifurcation, the `origin`, it is not one of the points."""
    return _Run(start, store, origin).branch()


class _Run:
    def __init__(self, start: Node, store: Store | None, origin: Point | None) -> None:
        self._start = start
        self._store = store
        self._origin = origin
        self._doubts: list[Doubt] = []
        self._controls = start.system.controls
        self._ranks = start.system.ranks
        self._history = store.history if store else History()
        self._clock = time.perf_counter()
        self._longest = max((point.cost.seconds for point in self._history.points[-3:]), default=0.0)  # of a step

    def branch(self) -> Branch[Any]:
        history = self._history
        name = self._start.system.name
        if self._origin and history.origin is None:
            history.origin = departure_from(self._origin, self._start)
        self._print(table_header(name, self._start.system.shown))
        for number, point in enumerate(history.points):
            self._print(table_row(number, point))
        if history.stop.reason in RESUMABLE and not self._stops_again():
            history.stop = UNFINISHED
            self._walk()
        self._print(history.stop.message)
        if history.stop.reason == "stalled":
            self._ranks.warn(f"{history.stop.message} The branch holds the {len(history.points)} points before.")
        if warning := uncertainty_warning(history.points, name, self._doubts):
            self._ranks.warn(warning)
        return history.branch(name)

    def _stops_again(self) -> bool:
        """If a callback ended the stored branch, ask the present one about that last step."""
        points = self._history.points
        first = 1 + max((k for k, point in enumerate(points[:-1]) if point.cost.seconds), default=-1)
        return self._history.stop.reason == "callback" and self._requested_stop(points[first:]) is not None

    def _walk(self) -> None:
        history = self._history
        if history.points:
            self._print(f"Resuming after these {len(history.points)} stored points.")
            stepper = self._resumed()
        else:
            stepper = self._started()
        while history.stop is UNFINISHED:
            if pause := self._reason_to_pause():
                self._record([], pause, stepper)
                break
            try:
                behind = stepper.here
                where = f"{behind.system.name} = {behind.parameter:.7g}"
                stage = f"step {history.steps + 1} from {where}"
                with watching_for_lone_failures(self._ranks.world), numerical_failures(), doing(stage):
                    step = self._up_to_start(behind, stepper.advance(), stepper.here)
                    points = [point_of(node) for node in step.nodes]
            except (ConvergenceError, CapacityError) as error:
                step = Step([], stepper.stalled(error))
                points = []
            if not (points or history.points):
                step = _with_advice_on_bounds(step)
            history.steps += bool(points)
            self._doubts += step.doubts
            self._record(self._flagged(points, step.doubts), step.stop or self._blow_up(points), stepper)

    def _flagged(self, points: list[Point], doubts: Sequence[Doubt]) -> list[Point]:
        """The points of a step with its doubts, which may also concern the last point before it."""
        earlier = self._history.points
        if not earlier:
            return with_doubts(points, doubts)
        earlier[-1], *points = with_doubts([earlier[-1], *points], doubts)
        return points

    def _blow_up(self, new: list[Point]) -> Stop | None:
        """End at a vertical asymptote, before rounding alone makes turns and crossings there."""
        points = [*self._history.points, *new]
        if not new or not self._start.system.reports_turns:
            return None
        last = points[-1]
        for point, following in reversed(list(pairwise(points))):
            if abs(value_of(point) - value_of(last)) > ASYMPTOTIC * self._controls.span:
                break
            has_grown = 0 < RUNAWAY * point.norm < last.norm and last.norm >= max(each.norm for each in points)
            # A branch that merely starts from zero grows by large factors too, but gets no steeper.
            if has_grown and _flatness(*points[-2:]) <= 0.1 * _flatness(point, following):
                where = f"{last.parameter_name} = {value_of(last):.9g}"
                return Stop("blow_up", f"The solution grows without bound near {where} (norm {last.norm:.3g}).")
        return None

    @numerical_failures()
    def _resumed(self) -> Stepper:
        last = self._history.points[-1]
        system = self._start.system
        node = system.points.node(last, system)
        if last.kind and last.index is not None and system.reports_turns:
            critical = spectrum_of(node).nearest_axis(critical_count(last))
            node = node.as_event(last.kind, critical)
        return Stepper(node, self._history.next_step)

    def _started(self) -> Stepper:
        controls = self._controls
        start = self._start
        if self._origin:
            # From a rough origin, a step must be long enough to outweigh the mesh's lack of symmetry.
            share = 0.1 if start.rough else 0.02
            return Stepper(start, controls.first_step(share), Origin.of(self._origin, start))
        stepper = Stepper(start, controls.first_step(0.05))
        with numerical_failures():
            analyse(start)
            point = point_of(start)
        self._record([point], None, stepper)
        return stepper

    def _reason_to_pause(self) -> Stop | None:
        history = self._history
        controls = self._controls
        world = self._ranks.world
        if history.steps >= controls.max_steps:
            return Stop("max_steps", f"Took max_steps = {controls.max_steps} steps.")
        if name := received_signal(world):
            return Stop("signal", f"Stopped by {name}. Run it again with the same output to resume.")
        expected = time.perf_counter() - controls.started + 1.2 * self._longest
        if world.bcast(controls.wall_time is not None and expected > controls.wall_time):
            return Stop("wall_time", f"Another step might exceed wall_time = {controls.wall_time:.4g} s.")
        return None

    def _up_to_start(self, behind: Node, step: Step, here: Node) -> Step:
        """The step; only as far as the start, if it runs through that again in the same direction."""
        start = self._start
        distance = here.system.points.distance
        if step.stop or self._history.steps < 3:
            return step
        stride = distance(behind, here)
        reach = distance(behind, start)
        if here.system.agreed(reach + distance(start, here) > 1.02 * stride):
            return step
        ahead = Node(start.system, start.ahead(1e-3 * stride), start.tangent)
        if here.system.agreed(distance(behind, ahead) - reach < 0.8 * distance(start, ahead)):
            return step
        kept = here.system.agreed(sum(distance(behind, node) < (1 - 1e-6) * reach for node in step.nodes))
        return Step(step.nodes[:kept], Stop("closed", "The branch is a closed loop."))

    def _record(self, points: list[Point], stop: Stop | None, stepper: Stepper) -> None:
        history = self._history
        effort = stepper.here.system.corrector.effort
        if points:
            cost = Cost(effort.newton, effort.krylov, time.perf_counter() - self._clock)
            points[-1] = replace(points[-1], cost=self._ranks.world.bcast(cost))
            self._longest = max(self._longest, cost.seconds)
        effort.newton = 0
        effort.krylov = 0
        for point in points:
            self._print(table_row(len(history.points), point))
            history.points.append(point)
        self._drop_fields()
        history.next_step = stepper.length
        history.stop = stop or UNFINISHED
        self._save()
        if (requested := self._requested_stop(points)) and stop is None:
            history.stop = requested
            self._save()
        free_petsc_objects(*self._ranks.petsc_comms)
        self._clock = time.perf_counter()

    def _drop_fields(self) -> None:
        points = self._history.points
        controls = self._controls
        if controls.keep is None:
            return
        ordinary = [k for k, point in enumerate(points) if not (point.kind or value_of(point) in controls.targets)]
        for k in ordinary[: -controls.keep]:
            points[k] = with_fields(points[k], NOT_KEPT)

    @doing("storing")
    def _save(self) -> None:
        if self._store:
            self._store.save()

    def _requested_stop(self, points: list[Point]) -> Stop | None:
        """A user's callback asks for it by True, and one of the package by a Stop that says why."""
        callback = self._controls.callback
        world = self._ranks.world
        requested = None
        if not world.allreduce(callback is not None):
            return None
        for point in points:
            with failing_together(world):
                answer = callback and callback(point)
            if isinstance(answer, Stop):
                requested = answer
            elif isinstance(answer, bool | np.bool_) and answer:
                requested = Stop("callback", "The callback asked to stop.")
        return world.allreduce(requested, lambda first, second: first or second)

    def _print(self, line: str) -> None:
        if self._controls.verbose:
            self._ranks.say(line)


def _with_advice_on_bounds(step: Step) -> Step:
    """For a branch without points: its origin may lie on a bound, while it runs the other way."""
    if step.stop is None or step.stop.reason != "bounds":
        return step
    advice = "The branch starts there and runs outwards, so it has no points. Widen the bounds on that side."
    return replace(step, stop=Stop("bounds", f"{step.stop.message} {advice}"))


def _flatness(first: Point, second: Point) -> float:
    """The change of the parameter for each unit of the norm."""
    return abs(value_of(second) - value_of(first)) / max(abs(second.norm - first.norm), 1e-300)
