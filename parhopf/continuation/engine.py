"""The loop that turns steps into a branch: progress, storage, callbacks and reasons to stop."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from parhopf.continuation.branch import UNFINISHED, Branch, History, Stop
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Cost, Point
from parhopf.continuation.progress import table_header, table_row
from parhopf.continuation.stepper import Step, Stepper
from parhopf.continuation.system import Node
from parhopf.parallel import failing_together

RESUMABLE = ("unfinished", "max_steps", "callback", "stalled")


class Store(Protocol):
    """Where a branch is kept."""

    history: History

    def save(self) -> None: ...


def follow(start: Node, store: Store | None, *, bifurcating: bool) -> Branch[Any]:
    """Follow the branch through `start`. If it is `bifurcating` there, the start is not one of its points."""
    return _Run(start, store, bifurcating).branch()


class _Run:
    def __init__(self, start: Node, store: Store | None, bifurcating: bool) -> None:
        self._start, self._store, self._bifurcating = start, store, bifurcating
        self._controls, self._ranks = start.system.controls, start.system.ranks
        self._history = store.history if store else History()
        self._clock = time.perf_counter()

    def branch(self) -> Branch[Any]:
        history, name = self._history, self._start.system.name
        self._print(table_header(name))
        for number, point in enumerate(history.points):
            self._print(table_row(number, point))
        if history.stop.reason in RESUMABLE:
            history.stop = UNFINISHED
            self._walk()
        self._print(history.stop.message)
        if history.stop.reason == "stalled":
            self._ranks.warn(f"{history.stop.message} The branch holds the {len(history.points)} points before.")
        if doubtful := sum(not point.reliable for point in history.points):
            self._ranks.warn(f"The index is uncertain at {doubtful} points of this branch: see point.reliable.")
        return Branch(history.points, name, history.stop)

    def _walk(self) -> None:
        history, controls, start = self._history, self._controls, self._start
        if history.points:
            stepper = Stepper(start.system.node(history.points[-1]), history.next_step, at_origin=False)
        else:
            stepper = Stepper(start, controls.first_step(0.02 if self._bifurcating else 0.05), self._bifurcating)
            if not self._bifurcating:
                if controls.stability:
                    spectrum_of(start)
                self._record(Step([start]), stepper)
        while history.stop is UNFINISHED:
            if history.steps >= controls.max_steps:
                self._record(Step([], Stop("max_steps", f"Took max_steps = {controls.max_steps} steps.")), stepper)
                break
            behind, step = stepper.here, stepper.advance()
            history.steps += bool(step.nodes)
            if step.stop is None and self._closes(behind, stepper.here):
                step = replace(step, stop=Stop("closed", "The branch is a closed loop."))
            self._record(step, stepper)

    def _closes(self, behind: Node, here: Node) -> bool:
        """Has the last step run through the start again, in the same direction?"""
        start, system = self._start, here.system
        if self._history.steps < 4 or not (start.system is system is behind.system):
            return False
        stride = system.length(here.x - behind.x)
        detour = system.length(start.x - behind.x) + system.length(here.x - start.x)
        aligned = system.inner(start.tangent, here.x - behind.x) > 0.8 * stride * system.length(start.tangent)
        return bool(system.agreed(detour < 1.02 * stride and aligned))

    def _record(self, step: Step, stepper: Stepper) -> None:
        history, effort = self._history, stepper.here.system.corrector.effort
        points = [node.system.point(node) for node in step.nodes]
        if points:
            cost = Cost(effort.newton, effort.krylov, time.perf_counter() - self._clock)
            points[-1] = replace(points[-1], cost=self._ranks.world.bcast(cost))
        effort.newton = effort.krylov = 0
        for point in points:
            self._print(table_row(len(history.points), point))
            history.points.append(point)
        history.next_step, history.stop = stepper.length, step.stop or UNFINISHED
        self._save()
        if self._asked_to_stop(points) and step.stop is None:
            history.stop = Stop("callback", "The callback asked to stop.")
            self._save()
        for comm in self._ranks.world, self._ranks.space:
            PETSc.garbage_cleanup(comm)
        self._clock = time.perf_counter()

    def _save(self) -> None:
        if self._store:
            self._store.save()

    def _asked_to_stop(self, points: list[Point]) -> bool:
        callback, asked = self._controls.callback, False
        if callback is None:
            return False
        for point in points:
            with failing_together(self._ranks.world):
                answer = callback(point)
            asked |= isinstance(answer, bool | np.bool_) and bool(answer)
        return bool(self._ranks.world.allreduce(asked))

    def _print(self, line: str) -> None:
        if self._controls.verbose and self._ranks.world.rank == 0:
            print(line, flush=True)
