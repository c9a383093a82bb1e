"""Switching at every event, branch after branch."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from numbers import Integral
from pathlib import Path
from string import ascii_lowercase
from typing import Any, Unpack, cast

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from parhopf.continuation.controls import Controls, Options
from parhopf.deflation.search import AnyGuess, deflate, listed_guesses
from parhopf.errors import CapacityError, ConvergenceError, InputError
from parhopf.exploration.likeness import crosses_at, look_alike, mirror_images, same_place, surrounds
from parhopf.exploration.switches import Start, switches_at
from parhopf.forms.parameters import check_name
from parhopf.orbits.branches import continue_orbits
from parhopf.parallel import Ranks, failing_together
from parhopf.plotting.diagram import plot_diagram
from parhopf.problem.problem import Problem, discrete_of
from parhopf.problem.sizing import typical_change_near
from parhopf.progress import reported
from parhopf.results.branch import Branch, Stop
from parhopf.results.diagram import Diagram
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of, value_of
from parhopf.results.steady_state import SteadyState
from parhopf.steady.branches import continue_steady
from parhopf.steady.waves import continue_waves

SEARCHED_VALUES = 5
FAILURES = (ConvergenceError, InputError, CapacityError)
AT_PITCHFORK = Stop("callback", "The branch turns round in a pitchfork, and would go on as its own mirror image.")


@reported
def explore(
    problem: Problem,
    guess: fd.Function | SteadyState,
    name: str,
    *,
    bounds: tuple[float, float],
    depth: int = 2,
    tori: bool = False,
    guesses: Iterable[AnyGuess] | None = None,
    **options: Unpack[Options],
) -> Diagram:
    """The steady branch through a guess, and every branch that `depth` switches lead to.

    A branch that repeats an earlier one, up to a shift in time or a symmetry, is skipped. One that
    fails is reported in ``diagram.failures``, and the rest go on. With `output`, each branch gets a
    folder in it, the picture is diagram.png, and a second call resumes.

    Parameters
    ----------
    tori
        True switches at torus points too.
    guesses
        As for `deflate`. From them, solutions off the known branches are sought at each of the `targets`, by default
        at five values between the bounds. Each starts a branch, from which the switches go on.
    options
        See `Options`; they hold for every branch, but `step` for the first alone, and `wall_time` for all together.
    """
    if not (isinstance(depth, Integral) and depth >= 0):
        raise InputError(f"depth must be a whole number, 0 or more, not {depth!r}.")
    if options.get("stability") is False:
        raise InputError("Events are found by stability, so explore cannot do without it.")
    discrete = discrete_of(problem)
    check_name(name, problem.parameters)
    p = getattr(guess, "parameters", problem.parameters)
    u = discrete.checked_field(getattr(guess, "state", guess), "guess")
    controls = Controls.checked(name, p[name], bounds, options, partial(typical_change_near, discrete, u, p, name))

    if guesses is not None:
        guesses = listed_guesses(guesses)
        options["targets"] = controls.targets or _spread_values(controls)

    explorer = _Explorer(discrete.ranks, bounds, options, controls, tori)
    explorer.follow_trunk(partial(continue_steady, problem, guess, name), p[name])
    explorer.branch_out(depth)
    if guesses is not None:
        fixed = {key: value for key, value in p.items() if key not in discrete.definition.frees.values()}
        for value in options["targets"]:
            explorer.search(partial(deflate, problem, guesses, fixed | {name: value}, name=name), name, value)
            explorer.branch_out(depth)
    return explorer.finish()


def _spread_values(controls: Controls) -> list[float]:
    """No round fractions of the bounds, on which bifurcations like to lie."""
    if not math.isfinite(controls.high - controls.low):
        raise InputError("With an infinite bound, say by targets= at which values the guesses are to be tried.")
    return (controls.low + controls.span * (np.arange(SEARCHED_VALUES) + 0.513) / SEARCHED_VALUES).tolist()


class _Explorer:
    def __init__(
        self, ranks: Ranks, bounds: tuple[float, float], options: Options, controls: Controls, tori: bool
    ) -> None:
        self._follows_tori = tori
        self._ranks = ranks
        self._bounds = bounds
        self._options = options
        self._controls = controls
        self._branches: dict[str, Branch[Any]] = {}
        self._failures: dict[str, str] = {}
        self._skipped: dict[str, str] = {}
        self._left: list[tuple[str, Point]] = []  # the events that have been switched at
        self._searched: set[str] = set()  # the branches whose events have had their turn
        self._found = 0

    def follow_trunk(self, start: Start, value: float) -> None:
        """In both directions from this parameter value, unless `step` has chosen one."""
        self._branches["steady"] = self._follow("steady", start, step=self._controls.step)
        if self._controls.step is None:
            self._add_lower_half("steady", start, value)

    def search(self, deflated: Callable[..., list[Point]], name: str, value: float) -> None:
        """Follow the solutions at this parameter value that lie on no branch so far, nor on a mirror image of one."""
        if self._is_out_of_time():
            return
        self._say(f"\nDeflation at {name} = {value:.9g}")
        for point in deflated(known=self._points_at(value), verbose=self._controls.verbose):
            if any(look_alike(point, other) for other in self._points_at(value)) or self._is_out_of_time():
                continue
            self._found += 1
            label = f"found{self._found}"
            start: Start = partial(continue_steady, point.problem, point, name)
            if isinstance(point, Orbit):
                start = partial(continue_orbits, point)
            self._add(label, start, step=None)
            if label in self._branches:
                self._add_lower_half(label, start, value)

    def _add_lower_half(self, label: str, start: Start, value: float) -> None:
        controls = self._controls
        if controls.low < value < controls.high and self._branches[label].stop_reason != "closed":
            self._add(f"{label}-down", start, step=-controls.first_step(0.05))

    def _points_at(self, value: float) -> list[Point]:
        """The steady states and orbits of all branches. Where two halves start, they share one."""
        points = [point for branch in self._branches.values() for point in branch if value_of(point) == value]
        return [point for point in points if isinstance(point, SteadyState | Orbit)]

    def branch_out(self, depth: int) -> None:
        """Breadth first, from the branches that are new."""
        waiting = deque((label, 0) for label in self._branches if label not in self._searched)
        while waiting and not self._is_out_of_time():
            parent, level = waiting.popleft()
            if level >= depth:
                continue
            counts: Counter[str | None] = Counter()
            for event in self._branches[parent].events():
                counts[event.kind] += 1
                label = f"{parent}.{event.kind}{counts[event.kind]}".removeprefix("steady.")
                waiting += [(child, level + 1) for child in self._switch(parent, label, event)]
        self._searched.update(self._branches)

    def finish(self) -> Diagram:
        diagram = Diagram(self._branches)
        diagram.failures.update(self._failures)
        diagram.skipped.update(self._skipped)
        if diagram.failures:
            self._ranks.warn(f"These branches have failed: {', '.join(diagram.failures)}. See diagram.failures.")
        with failing_together(self._ranks.world):
            if self._controls.output is not None and self._ranks.world.rank == 0:
                figure = cast(Figure, plot_diagram(diagram).figure)
                figure.savefig(Path(self._controls.output, "diagram.png"), dpi=150)
        self._say(f"\n{diagram}")
        return diagram

    def _switch(self, parent: str, label: str, event: Point) -> list[str]:
        """Follow what leaves an event, and return the new branches' names."""
        starts = list(switches_at(event, self._follows_tori))
        if not starts:
            return []
        if event.kind == "torus" and (other := self._tori_ending_in(event)):
            self._skipped[label] = other
            return []
        if event.multiplicity == 1 and (other := self._known_at(event, parent)):
            self._skipped[label] = other
            return []
        self._left.append((label, event))

        halves = (1, -1) if event.kind == "branch" else (1,)
        share = 0.02 if event.multiplicity == 1 else 0.1
        children: list[str] = []
        for letter, (start, sign) in zip(["", *ascii_lowercase[1:]], product(starts, halves), strict=False):
            if self._is_out_of_time():
                break
            child = label + letter
            step = sign * share * self._controls.span
            if twin := self._twin(start, step, event, children):
                self._skipped[child] = twin
                continue
            self._add(child, start, step=step)
            if child in self._branches:
                children.append(child)
        return children

    def _known_at(self, event: Point, parent: str) -> str | None:
        """The branch that crosses at a simple event, if it has been followed from here or from elsewhere."""
        span = self._controls.span
        for label, known in self._left:
            if same_place(event, known, span):
                return label
        for label, branch in self._branches.items():
            if label != parent and any(crosses_at(known, event, span) for known in branch.events()):
                return label
        return None

    def _twin(self, start: Start, step: float, event: Point, siblings: list[str]) -> str | None:
        """An earlier branch from the same event that has come back through it, or of which this is the image."""
        if event.multiplicity == 2 and (label := self._ending_in(event, start)):
            return label
        for label in siblings:
            if self._branches[label].stop_reason == "closed" and event.multiplicity == 1:
                return label
        if not siblings:
            return None
        try:
            trial = self._follow(None, start, step=step, max_steps=1, verbose=False, callback=None)
        except FAILURES:
            # The run itself will report that.
            return None
        for label in siblings:
            sibling = self._branches[label]
            if trial and sibling and mirror_images(trial[0], sibling[0], self._controls.span):
                return label
        return None

    def _ending_in(self, event: Point, start: Start) -> str | None:
        """A branch of the start's kind that shrinks into a double Hopf point. It has no event there."""
        kind = SteadyState if start.func is continue_waves else Orbit
        for label, branch in self._branches.items():
            shrinks = branch.stop_reason == event.kind and isinstance(branch[-1], kind)
            if shrinks and abs(value_of(branch[-1]) - value_of(event)) < 1e-3 * self._controls.span:
                return label
        return None

    def _tori_ending_in(self, event: Point) -> str | None:
        for label, branch in self._branches.items():
            if branch.stop_reason == "torus" and surrounds(branch[-1], event, self._controls.span):
                return label
        return None

    def _add(self, label: str, start: Start, **changes: Any) -> None:
        try:
            self._branches[label] = branch = self._follow(label, start, **changes)
        except FAILURES as error:
            self._failures[label] = str(error)
            return
        if branch.stop_reason == "stalled":
            self._failures[label] = branch.stop_message

    def _follow(self, label: str | None, start: Start, **changes: Any) -> Branch[Any]:
        """Without a label it is only a trial, and is not stored."""
        controls = self._controls
        own: dict[str, Any] = {"output": None, "callback": self._ends_at}
        if label:
            self._say(f"\nThe branch {label}")
        if label and controls.output is not None:
            own["output"] = Path(controls.output, label)
        if controls.wall_time is not None:
            own["wall_time"] = max(controls.wall_time - (time.perf_counter() - controls.started), 0.0)
        return start(bounds=self._bounds, **{**self._options, **own, **changes})

    def _ends_at(self, point: Point) -> object:
        asked = self._controls.callback and self._controls.callback(point)
        is_simple_branch_point = point.kind == "branch" and point.multiplicity == 1
        if is_simple_branch_point and abs(fields_of(point).tangent_scalars[-1]) < 1e-3:
            return AT_PITCHFORK
        return asked

    def _is_out_of_time(self) -> bool:
        return any(branch.stop_reason == "wall_time" for branch in self._branches.values())

    def _say(self, text: str) -> None:
        if self._controls.verbose:
            self._ranks.say(text)
