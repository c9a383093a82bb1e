"""The public function that finds solutions off the known branches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import firedrake as fd

from parhopf.continuation.controls import Controls
from parhopf.deflation.attempts import OrbitGuess, Setting, StateGuess
from parhopf.deflation.images import is_image
from parhopf.errors import ConvergenceError, InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values, check_name, checked_values, with_defaults
from parhopf.orbits.starts import default_scheme, guessed_slices
from parhopf.parallel import watching_for_lone_failures
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.guess import Guess, guessed_field
from parhopf.problem.problem import Problem, discrete_of
from parhopf.problem.sizing import scaled_near, typical_change_near
from parhopf.progress import doing, reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import Point, fields_of
from parhopf.results.steady_state import SteadyState

AnyGuess: TypeAlias = fd.Function | Guess | SteadyState | Orbit

# Of a `Deflation`. A guess is given up when each has failed.
SENSES = (1.0, -1.0, 0.0)
MOST_IMAGES = 6  # of known solutions, that a guess may lead to before it is given up


@reported
def deflate(
    problem: Problem,
    guesses: AnyGuess | Iterable[AnyGuess],
    parameters: Mapping[str, float] | None = None,
    *,
    known: Iterable[SteadyState | Orbit] = (),
    name: str | None = None,
    most: int = 20,
    verbose: bool = True,
) -> list[Any]:
    """Further steady states and orbits at fixed parameters, each with its stability.

    Newton's method starts from each guess again and again, repelled by all that is known, until it fails. Solutions
    that differ by a shift in time or by a named symmetry count as one. More may exist than are found.

    Parameters
    ----------
    guesses
        A Function or a steady state leads to steady states, and a `Guess` or an orbit to orbits. They need not be
        close, and may be known solutions.
    parameters
        Values that differ from the problem's. By default they are those of the first known solution, or else of the
        first guess that has any.
    known
        Solutions at these values that are not to be found again, as from ``branch.at(r=0.5)``.
    name
        The parameter in which a result's branch goes on by default; otherwise the problem's first.
    most
        The search ends with this many new solutions.
    """
    discrete = discrete_of(problem)
    guesses = listed_guesses(guesses)
    known = [known] if isinstance(known, SteadyState | Orbit) else list(known)
    if not (isinstance(most, Integral) and most >= 1):
        raise InputError(f"most must be a whole number, 1 or more, not {most!r}.")
    values = _values(discrete, parameters, [*known, *guesses])
    _check_known(discrete, known, values)
    name = name or getattr(next(iter(known), None), "parameter_name", None) or next(iter(values))
    check_name(name, values)

    starts = []
    for number, guess in enumerate(guesses, start=1):
        try:
            starts.append(_start(discrete, guess, values, name))
        except ConvergenceError as error:
            raise InputError(f"The equation cannot be evaluated at guess {number}: {error}. Check its size.") from None
    found: list[Point] = []
    for number, start in enumerate(starts, start=1):
        with doing(f"guess {number}"), watching_for_lone_failures(discrete.ranks.world):
            for point in _solutions_from(start, [*known, *found]):
                found.append(point)
                if verbose:
                    discrete.ranks.say(f"From guess {number}: {point!r}")
                if len(found) == most:
                    break
        if len(found) == most:
            break
    if doubtful := [number for number, point in enumerate(found) if not point.reliable]:
        discrete.ranks.warn(f"The index of the solutions {doubtful} is uncertain. See point.reliable.")
    if verbose:
        discrete.ranks.say(f"New solutions: {len(found)}.")
    return found


def listed_guesses(guesses: AnyGuess | Iterable[AnyGuess]) -> list[AnyGuess]:
    # A Function can be iterated too, over its components.
    listed = list(guesses) if isinstance(guesses, Sequence | Iterator) else [guesses]
    if strangers := [guess for guess in listed if not isinstance(guess, AnyGuess)]:
        raise InputError(
            f"A guess is a Function, a parhopf.Guess, a steady state or an orbit, not a {type(strangers[0]).__name__}. "
            "For an expression, give firedrake.Function(problem.V).interpolate(expression)."
        )
    if not listed:
        raise InputError("Give at least one guess. A known solution can serve as one.")
    return listed


def _solutions_from(start: StateGuess | OrbitGuess, known: list[Point]) -> Iterator[Point]:
    """An image of a known solution under a symmetry is deflated too, once it has been met."""
    images: list[Point] = []
    while len(images) < MOST_IMAGES:
        point = _next_solution(start, [*known, *images])
        if point is None:
            return
        if any(is_image(point, other) for other in known):
            images.append(point)
        else:
            known.append(point)
            yield point


def _next_solution(start: StateGuess | OrbitGuess, deflated: Sequence[Point]) -> Point | None:
    for sense in SENSES:
        try:
            with numerical_failures():
                return start.solution(deflated, sense)
        except ConvergenceError:
            continue
    return None


def _values(problem: DiscreteProblem, given: Values | None, sources: Sequence[object]) -> Values:
    """Parameters that a symmetry or a constraint frees start from the problem's values."""
    if given is None:
        given = next((source.parameters for source in sources if isinstance(source, Point | Guess)), {})
        given = {name: value for name, value in given.items() if name not in problem.definition.frees.values()}
    return checked_values(with_defaults(given, **problem.parameters))


def _check_known(problem: DiscreteProblem, known: Sequence[object], values: Values) -> None:
    for point in known:
        if not isinstance(point, SteadyState | Orbit):
            raise InputError(
                f"known must hold steady states and orbits, as from branch.at(...), not a {type(point).__name__}."
            )
        if point.problem is not problem.public:
            raise InputError(f"known must hold steady states and orbits of this problem, not {point!r}.")
        for name in values.keys() - problem.definition.frees.values():
            if not math.isclose(point.parameters[name], values[name], rel_tol=1e-9):
                raise InputError(
                    f"A known solution has {name} = {point.parameters[name]:.9g}, but the search {values[name]:.9g}. "
                    "Give its branch that value as a target, and take branch.at(...)."
                )


@numerical_failures()
def _start(problem: DiscreteProblem, guess: AnyGuess, values: Values, name: str) -> StateGuess | OrbitGuess:
    if isinstance(guess, Guess | Point) and guess.problem is not problem.public:
        raise InputError("A guess belongs to another problem. For a point of another mesh, use transfer.")
    if isinstance(guess, Guess):
        u = guessed_field(guess, 0.0)
    elif isinstance(guess, Point):
        u = fields_of(guess).at_phase()
    else:
        u = problem.checked_field(guess, "guess")
    first_values = values
    if isinstance(guess, Guess | Point):
        first_values = {**values, **{freed: guess.parameters[freed] for freed in problem.definition.frees.values()}}
    controls = Controls.unbounded(typical_change_near(problem, u, first_values, name))
    setting = Setting(problem, values, first_values, name, controls)
    if isinstance(guess, Orbit):
        return OrbitGuess(setting, guess.scheme, fields_of(guess).state, guess.period)
    if isinstance(guess, Guess):
        laps = round(guess.period / values.get(problem.definition.forcing_period or "", guess.period))
        scheme = default_scheme(scaled_near(problem, u, first_values), u, first_values, max(laps, 1))
        return OrbitGuess(setting, scheme, guessed_slices(guess, scheme), guess.period)
    return StateGuess(setting, u)
