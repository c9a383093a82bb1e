"""The rows of run.py for whole jobs on default settings."""

import sys
import tempfile
import time
from functools import cache, partial
from itertools import combinations
from statistics import mean, median

from launch import HERE, fastest_in_turn, measured, output_of, release, side_by_side

NUMBERED = {"1": "brusselator", "2": "meander", "3": "newcomer", "4": "cylinder", "5": "panel"}
# Enough of each job to compile all its forms.
WARM_UP = {"brusselator": {"cells": 3}}
# From its own first step, release 0.3.0 does not get away from the Hopf point of the wake.
RELEASE_NEEDS = {"cylinder": {"step": 8}}
SPLITS = [(1, 1), (4, 1), (2, 2), (1, 4), (16, 1), (8, 2), (4, 4)]  # ranks in space and in time
SIZES = {
    "2D": [(21, 11), (31, 15), (44, 22), (55, 27), (70, 35), (100, 50), (140, 70), (222, 111), (314, 157)],
    "3D": [(9, 5, 4), (13, 7, 4), (17, 8, 6), (20, 10, 6), (26, 13, 6), (32, 16, 8), (42, 21, 10), (56, 28, 14)],
}
SIZES["3D"].append((70, 35, 18))


def job(name, ranks=1, clone=HERE.parent, **case):
    return measured([sys.executable, HERE / "job.py", name], case, ranks, clone)


@cache
def warm_up(name, clone=HERE.parent):
    job(name, clone=clone, orbits=2, **WARM_UP.get(name, {}))


def seconds(run):
    return run["steady_seconds"] + run["orbit_seconds"]


def describe(run):
    events = [f"{len(branch['events'])} events" for branch in run["branches"]]
    orbits = run["branches"][-1]
    print(
        f"  steady {run['steady_seconds']:.3g} s, {len(orbits['steps'])} steps of orbits {run['orbit_seconds']:.3g} s"
    )
    print(f"  {', '.join(events)}; reliable: {all(branch['reliable'] for branch in run['branches'])}")
    print(f"  ends at {orbits['end']:.6g} with the period {run['period']:.6g} and the index {orbits['indices'][-1]}")


def whole(name):
    """With and without stability, and a step against a simulated period."""
    warm_up(name)
    run = job(name, plain=True, simulate=name != "panel")
    print(f"{name}, {run['field_unknowns']:,} unknowns a slice: {seconds(run):.3g} s, {run['megabytes']:.0f} MB")
    describe(run)
    print(f"  multipliers and events add {run['orbit_seconds'] / run['plain_seconds'] - 1:.0%} to the orbits")
    if simulation := run.get("simulation"):
        step = median(run["branches"][-1]["steps"])
        print("  a period takes {seconds:.3g} s, in {steps} steps of order {order}".format(**simulation))
        print(f"  the median step of {step:.3g} s is {step / simulation['seconds']:.1f} periods")


def against_release(name):
    """The Brusselator only as far as its second orbit."""
    case = {"orbits": 2} if name == "brusselator" else {}
    warm_up(name)
    warm_up(name, release())
    before = job(name, clone=release(), **case, **RELEASE_NEEDS.get(name, {}))
    runs = [job(name, **case), before]
    for label, run in zip(["now", "release 0.3.0"], runs, strict=True):
        print(f"{name}, {label}: {seconds(run):.4g} s")
        describe(run)
    print(f"{name} is {seconds(runs[1]) / seconds(runs[0]):.1f} times as fast")


def large_brusselator():
    warm_up("brusselator")
    run = job("brusselator", cells=24)
    print(f"brusselator, {run['field_unknowns']:,} unknowns a slice: {seconds(run):.4g} s, {run['megabytes']:.0f} MB")
    describe(run)


def groups():
    """By PETSc's count of operations. The busiest of four time groups sets the pace, and a sweep holds up all."""
    one = job("brusselator", count=True)
    four = job("brusselator", ranks=4, time_ranks=4, count=True)
    steady = 4 * max(four["steady_flops"])
    orbits = [whole - first for whole, first in zip(four["flops"], four["steady_flops"], strict=True)]
    orbits = 4 * max(orbits) + 3 * sum(four["sweep_flops"])
    needed = one["flops"][0]
    print(f"one group does {needed:.3g} operations, and four do {sum(four['flops']):.3g}")
    print(f"  they wait through or repeat {1 - needed / (steady + orbits):.1%} of the job")
    print(f"  and {1 - one['steady_flops'][0] / steady:.1%} of its steady branch")


def traffic():
    """The third step of the 3D cGL's orbits, with its multipliers, on more ranks than there may be cores."""
    units = {"megabytes": 1, "flops": 1e6, "messages": 1, "bytes": 1e6, "reductions": 1}
    print("space x time, Krylov iterations; per rank, mean / most: MB held, Mflop, messages, MB sent, reductions")
    for space, groups in SPLITS:
        run = job("box", space * groups, time_ranks=groups, cells=(32, 16, 8), orbits=3, count=True, traffic=3)
        columns = [[counts[key] / unit for counts in run["traffic"]] for key, unit in units.items()]
        cells = [f"{mean(column):.4g} / {max(column):.4g}" for column in columns]
        print(f"  {space} x {groups}, {run['krylov']}; {', '.join(cells)}", flush=True)


def two_ranks(label, timed, rounds=1):
    """`timed(ranks, time_ranks)` gives the seconds of one run. Of several rounds, the fastest of each kind counts."""

    def paired():
        return max(side_by_side(*2 * [partial(timed, 1, 1)]))

    works = [partial(timed, 1, 1), paired, partial(timed, 2, 1), partial(timed, 2, 2)]
    alone, pair, in_space, in_time = fastest_in_turn(works, rounds)
    offered = 2 * alone / pair
    print(f"{label}: {alone:.3g} s on one rank; two runs side by side do {offered:.2f} times the work")
    for split, gain in ("space", alone / in_space), ("time", alone / in_time):
        print(f"  two ranks in {split} are {gain:.2f} times as fast, which is {gain / offered:.0%} of that")


def brusselator_seconds(ranks, time_ranks):
    return seconds(job("brusselator", ranks, time_ranks=time_ranks))


def demo_seconds(ranks, time_ranks):
    with tempfile.TemporaryDirectory() as folder:
        demo = HERE.parent / "demos" / "cgl3d.py"
        started = time.perf_counter()
        output_of([sys.executable, demo, "--time-ranks", time_ranks, "--output", folder], ranks)
        return time.perf_counter() - started


def sizes():
    """The steady branch and six orbits of the cGL; the faster of two runs."""
    for label, meshes in SIZES.items():
        costs = {}
        for cells in meshes:
            run = min((job("box", cells=cells, orbits=6) for _ in range(2)), key=seconds)
            costs[run["field_unknowns"]] = seconds(run)
            print(f"{label}, {run['field_unknowns']:7,} unknowns a slice: {seconds(run):.3g} s", flush=True)
        pairs = list(combinations(costs, 2))
        slower = max(costs[small] / costs[large] for small, large in pairs)
        growths = [costs[large] / costs[small] * 10 * small / large for small, large in pairs if 7 < large / small < 14]
        print(f"  a smaller mesh takes at most {slower:.2f} times as long, and ten times the size {max(growths):.1f}")


def search():
    run = job("box", cells=(76, 38, 20), orbits=6)
    step = median(run["branches"][-1]["steps"])
    points = len(run["branches"][0]["steps"])
    print(f"{run['unknowns']:,} space-time unknowns: the median step of orbits takes {step:.3g} s")
    print(f"  the {points} steady steps with the Hopf point take {run['steady_seconds'] / step:.1f} times that")


def flow():
    """Two orbits with their stability, on a mesh and on one with half its spacing."""
    rates = []
    for cells in (8, 8, 5), (16, 16, 10):
        run = job("convection", cells=cells, orbits=2)
        newton, krylov = map(sum, zip(*run["branches"][-1]["iterations"], strict=True))
        rates.append(krylov / newton)
        print(
            f"convection, {run['field_unknowns']:,} unknowns a slice: {seconds(run):.4g} s, {run['megabytes']:.0f} MB"
        )
        describe(run)
        print(
            f"  Hopf point at {run['branches'][0]['events'][0][1]:.3f}; {rates[-1]:.1f} Krylov iterations a Newton step"
        )
    print(f"the count changes by {rates[1] / rates[0] - 1:+.0%}")


def elliptic():
    run = job("elliptic", cells=(14, 14, 14))
    print(f"elliptic, {run['field_unknowns']:,} unknowns a slice: {seconds(run):.3g} s, {run['megabytes']:.0f} MB")
    describe(run)


def tori():
    """Nine steps from a torus point, on meshes that halve."""
    for cells in 14, 28, 56:
        run = measured([sys.executable, HERE / "torus.py"], {"cells": cells, "stability": True})
        print("{slices} slices, {unknowns:,} unknowns: {seconds:.3g} s, {megabytes:.0f} MB".format(**run))
        print(
            f"  {run['krylov'] / run['newton']:.1f} Krylov iterations a Newton step; index, reliable: {run['verdict']}"
        )
        print("  ends at r = {:.5f} with the modulation {:.4f} and the rotation number {:.5f}".format(*run["end"]))


ROWS = {f"job{number}": partial(whole, name) for number, name in NUMBERED.items()}
ROWS |= {f"release{number}": partial(against_release, NUMBERED[number]) for number in "1234"}
ROWS |= {"flow": flow, "elliptic": elliptic, "tori": tori}
ROWS |= {"job1-large": large_brusselator, "groups": groups, "sizes": sizes, "search": search, "traffic": traffic}
ROWS |= {"job1-ranks": partial(two_ranks, "brusselator", brusselator_seconds)}
ROWS |= {"demo-ranks": partial(two_ranks, "demos/cgl3d.py", demo_seconds, rounds=3)}
