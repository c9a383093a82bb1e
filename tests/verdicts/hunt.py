"""Judging generated cases. Run `hunt.py FIRST COUNT` for seeds of your own; it lists each case that is not right.

With `planes` or `lines` as a third argument, all cases are those of that module.

A case is right if it gives no warning and all that is known of it. Otherwise it is flagged if each fault lies beside an
unreliable point or beyond a stall, and wrong if not.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import count

import invariance
import known
import lines
import numpy as np
import planes
from mpi4py import MPI

import parhopf as ph


@dataclass(frozen=True)
class Verdict:
    case: str
    grade: str  # right, flagged, wrong or crashed
    notes: list


@dataclass(frozen=True)
class Fault:
    place: float
    note: str


def event_faults(expected, found, tolerance):
    """Both are lists of (place, kind, multiplicity)."""
    left, faults = list(found), []
    for place, kind, multiplicity in expected:
        twins = [
            event for event in left if event[1:] == (kind, multiplicity) and abs(event[0] - place) <= tolerance(place)
        ]
        if twins:
            left.remove(min(twins, key=lambda event: abs(event[0] - place)))
        else:
            faults.append(Fault(place, f"lost {kind} x{multiplicity} at {place:.8g}"))
    return faults + [Fault(place, f"invented {kind} x{times} at {place:.8g}") for place, kind, times in left]


def is_excused(fault, branch, places, rising):
    if branch.stop_reason == "stalled" and (not places or (fault.place > places[-1]) == rising):
        return True
    for k, point in enumerate(branch):
        around = places[max(k - 1, 0) : k + 2]
        if not point.reliable and min(around) <= fault.place <= max(around):
            return True
    return False


def judged(name, work):
    """`work()` returns the faults, and those of them that no flag excuses."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            faults, silent = work()
        except ph.ConvergenceError as error:
            return Verdict(name, "flagged", [str(error)])
        except Exception as error:
            return Verdict(name, "crashed", [repr(error)])
    said = [str(warning.message) for warning in caught if warning.category is ph.ParhopfWarning]
    grade = "wrong" if silent else "flagged" if faults or said else "right"
    return Verdict(name, grade, [fault.note for fault in silent or faults] + said)


def known_case(seed, families=known):
    """One in three is of orbits, if the module has any."""
    family = families.Steady
    if seed % 3 == 0 and hasattr(families, "Orbits"):
        family = families.Orbits
    return next(case for attempt in count() if (case := family(1000 * seed + attempt)).is_resolvable())


def judge_known(seed, families=known):
    case = known_case(seed, families)

    def work():
        branch = case.run()
        places = [case.place(point) for point in branch]
        found = [(s, point.kind, point.multiplicity) for s, point in zip(places, branch, strict=True) if point.kind]
        faults = event_faults(case.events(), found, case.tolerance)
        for s, point in zip(places, branch, strict=True):
            # At an event, the critical exponents do not count.
            least, most = case.index(s, 1e-6 if point.kind else 0.0), case.index(s)
            if not least <= point.index <= most:
                faults.append(Fault(s, f"index {point.index} in place of {most} at {s:.8g}"))
            if abs(case.path(s) - point.parameters["p"] / case.units.parameter) > 1e-4:
                faults.append(Fault(s, f"no solution at {s:.8g}"))
        if branch.stop_reason != "bounds":
            faults.append(Fault(places[-1] + np.sign(places[-1] - places[0]) * 1e-9, branch.stop_message))
        rising = not places or places[0] < 0.5
        return faults, [fault for fault in faults if not is_excused(fault, branch, places, rising)]

    return judged(f"{families.__name__} {seed}", work)


def judge_variant(seed):
    variant = invariance.Variant(seed)

    def work():
        posed, branch, expected, tolerance = variant.run()
        places = [posed.value(point) for point in branch]
        found = [(posed.value(event), event.kind, event.multiplicity) for event in branch.events()]
        faults = event_faults(expected, found, lambda _: tolerance)
        if branch.stop_reason not in ("bounds", "closed", "hopf"):
            faults.append(Fault(places[-1], branch.stop_message))
        stalled = branch.stop_reason == "stalled"
        return faults, [fault for fault in faults if not (stalled or is_excused(fault, branch, places, True))]

    return judged(f"variant {seed}, {variant}", work)


def judge(seed):
    """Three in five cases have known events, and the others are variants of the models."""
    return judge_known(seed) if seed % 5 < 3 else judge_variant(seed)


if __name__ == "__main__":
    first, number = map(int, sys.argv[1:3])
    families = {"lines": lines, "planes": planes}[sys.argv[3]] if len(sys.argv) > 3 else None
    grades = Counter()
    for seed in range(first, first + number):
        started = time.perf_counter()
        verdict = judge_known(seed, families) if families else judge(seed)
        grades[verdict.grade] += 1
        seconds = time.perf_counter() - started
        if MPI.COMM_WORLD.rank == 0 and (verdict.grade != "right" or seconds > 30):
            print(f"{verdict.case}: {verdict.grade} in {seconds:.0f} s", *verdict.notes[:6], sep="\n    ", flush=True)
    if MPI.COMM_WORLD.rank == 0:
        print(dict(grades))
    sys.exit(bool(grades["wrong"] or grades["crashed"]))
