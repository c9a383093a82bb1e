"""Switching at every event, branch after branch."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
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
from parhopf.errors import CapacityError, ConvergenceError, InputError
from parhopf.exploration.likeness import crosses_at, mirror_images, same_place
from parhopf.forms.parameters import check_name
from parhopf.orbits.branches import continue_orbits
from parhopf.orbits.modes import is_standing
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
from parhopf.steady.branches import continue_steady, switch_branch
from parhopf.steady.modes import chosen_modes
from parhopf.steady.waves import continue_waves

Start = partial[Branch[Any]]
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
    **options: Unpack[Options],
) -> Diagram:
    """The steady branch through a guess, and every branch that `depth` switches lead to.

    A branch that repeats an earlier one, up to a shift in time or a symmetry, is skipped. One that
    fails is reported in ``diagram.failures``, and the rest go on. With `output`, each branch gets a
    folder in it, the picture is diagram.png, and a second call resumes.

    Parameters
    ----------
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

    explorer = _Explorer(discrete.ranks, bounds, options, controls)
    explorer.follow_trunk(partial(continue_steady, problem, guess, name), p[name])
    explorer.branch_out(depth)
    return explorer.finish()


class _Explorer:
    def __init__(self, ranks: Ranks, bounds: tuple[float, float], options: Options, controls: Controls) -> None:
        self._ranks = ranks
        self._bounds = bounds
        self._options = options
        self._controls = controls
        self._branches: dict[str, Branch[Any]] = {}
        self._failures: dict[str, str] = {}
        self._skipped: dict[str, str] = {}
        self._left: list[tuple[str, Point]] = []  # the events that have been switched at

    def follow_trunk(self, start: Start, value: float) -> None:
        """In both directions from this parameter value, unless `step` has chosen one."""
        controls = self._controls
        self._branches["steady"] = trunk = self._follow("steady", start, step=controls.step)
        if controls.step is None and controls.low < value < controls.high and trunk.stop_reason != "closed":
            self._add("steady-down", start, step=-controls.first_step(0.05))

    def branch_out(self, depth: int) -> None:
        """Breadth first."""
        waiting = deque((label, 0) for label in self._branches)
        while waiting and not self._is_out_of_time():
            parent, level = waiting.popleft()
            if level >= depth:
                continue
            counts: Counter[str | None] = Counter()
            for event in self._branches[parent].events():
                counts[event.kind] += 1
                label = f"{parent}.{event.kind}{counts[event.kind]}".removeprefix("steady.")
                waiting += [(child, level + 1) for child in self._switch(parent, label, event)]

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
        starts = list(_starts(event))
        if not starts:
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


def _starts(event: Point) -> Iterator[Start]:
    """The calls that follow the branches from an event. At a multiple one they try the likely directions."""
    if isinstance(event, Orbit):
        if event.kind in ("branch", "period_doubling"):
            yield from (partial(continue_orbits, event, mode=mode) for mode in _orbit_modes(event))
        return
    if not isinstance(event, SteadyState) or event.kind == "fold":
        return
    follow: Callable[..., Branch[Any]] = continue_orbits if event.kind == "hopf" else switch_branch
    if event.multiplicity == 1:
        yield partial(follow, event)
        return
    try:
        chosen_modes(event, "standing")
    except InputError:
        yield from (partial(follow, event, mode=row.tolist()) for row in np.eye(event.multiplicity))
        return
    yield partial(follow, event, mode="standing")
    if event.kind == "hopf":
        yield partial(continue_waves, event)


def _orbit_modes(event: Orbit) -> list[list[float] | None]:
    """The axes and the diagonals, along which the symmetries of a square or a cube make branches."""
    count = event.multiplicity
    if count == 1 or is_standing(event):
        return [None]
    axes = np.eye(count)
    return [*axes.tolist(), *np.cumsum(axes, axis=0)[1:].tolist(), (axes[0] - axes[1]).tolist()]
