"""Print the figures of docs/performance.md. Each ratio comes from measurements of this one run.

The peer, pyoomph, is installed on first use into an environment of its own.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from math import pi
from operator import itemgetter
from pathlib import Path

import whole_jobs
from launch import CACHE, HERE, fastest_in_turn, measured, release

CGL = {"model": "cgl", "size": (2 * pi, pi, pi / 2), "search": (5.24, 5.36), "bounds": (5.0, 6.4), "tolerance": 1e-8}
BRUSSELATOR = CGL | {
    "model": "brusselator",
    "size": (pi, pi / 4, pi / 4),
    "search": (2.81, 2.83),
    "bounds": (2.75, 3.75),
}
COMPARISONS = {  # the peer's step is in its own norm
    "1d": CGL
    | {"size": (2 * pi,), "cells": (60,), "search": (0.2, 0.3), "bounds": (0.0, 1.4), "steps": 30, "peer_step": 0.05},
    "2d": CGL
    | {
        "size": (2 * pi, pi),
        "cells": (40, 20),
        "search": (1.2, 1.3),
        "bounds": (1.0, 2.6),
        "steps": 15,
        "peer_step": 0.095,
    },
    "3d": CGL | {"cells": (27, 12, 7), "steps": 6, "peer_step": 0.095, "multipliers": True},
    "brusselator": BRUSSELATOR | {"cells": (20, 6, 6), "steps": 4, "peer_step": 0.1},
}
SMALL, MILLION = (26, 13, 6), (56, 28, 15)


def ours(task, case, ranks=1, clone=HERE.parent):
    if args.quick:
        case = case | {"cells": (6, 4, 3), "coarse": (6, 4, 3), "search": (5.65, 5.72), "bounds": (5.0, 5.9)}
    return measured([sys.executable, clone / "benchmarks" / "measure.py", task], case, ranks, clone)


@cache
def peer_python():
    python = args.peer / "bin" / "python"
    if not (args.peer / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", args.peer], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "pyoomph==0.2.2"], check=True)
        (args.peer / "installed").touch()
    return python


def compare(label):
    case = {"intervals": 20, "multipliers": False} | COMPARISONS[label]
    case |= ours("onset", case)
    peer = measured([peer_python(), HERE / "peer.py"], case)
    case["points"] = peer["points"]
    # Runs of a few seconds feel the machine's other work most, so the fastest of three counts.
    works = [partial(ours, "stretch", case, clone=clone) for clone in (HERE.parent, release())]
    own, old = fastest_in_turn(works, rounds=3, key=itemgetter("step_seconds"))
    print(f"{label}, {case['cells']} cells, {case['steps']} steps from {peer['points'][0][0]:.4f}")
    print(
        "  last parameter and period: {:.4f}, {:.4f}; pyoomph {:.4f}, {:.4f}".format(*own["end"], *peer["points"][-1])
    )
    for title, key in (
        ("step, s", "step_seconds"),
        ("memory, MB", "megabytes"),
        ("ten multipliers, s", "floquet_seconds"),
    ):
        if key in own:
            print(f"  {title}: {own[key]:.4g}; pyoomph {peer[key]:.4g}, which is {peer[key] / own[key]:.1f} times that")
            print(f"    release 0.3.0: {old[key]:.4g}")
    mean, median = (own[key] / own["residual_seconds"] for key in ("step_seconds", "median_seconds"))
    print(f"  a step costs {mean:.0f} space-time residuals on average, and the median one {median:.0f}")
    if case["multipliers"]:
        for who, result in ("parhopf", own), ("pyoomph", peer):
            print(f"  moduli by {who}: {', '.join(f'{value:.4g}' for value in result['moduli'][:4])}")


@cache
def step(cells, space=1, time=1, stability=False):
    """Four intervals share out evenly."""
    case = CGL | {"cells": cells, "time_ranks": time, "radau": (4, 5), "repeats": 4}
    return ours("steps", case | {"stability": stability}, space * time)


def ranks():
    one = step(MILLION)
    print(f"a step with {one['unknowns']:,} unknowns takes {one['seconds']:.3g} s on one rank")
    for label, split in ("space", (2, 1)), ("time", (1, 2)):
        print(f"  two ranks in {label} are {one['seconds'] / step(MILLION, *split)['seconds']:.2f} times as fast")
    with ThreadPoolExecutor() as pool:
        slowest = max(run["seconds"] for run in pool.map(step.__wrapped__, [MILLION] * 2))
    print(f"  two separate runs side by side do {2 * one['seconds'] / slowest:.2f} times the work of one")


def size():
    small, large = step(SMALL), step(MILLION)
    unknowns, seconds = (large[key] / small[key] for key in ("unknowns", "seconds"))
    print(f"{large['unknowns']:,} against {small['unknowns']:,} unknowns, which is {unknowns:.1f} times as many")
    print(f"  {seconds:.1f} times the time, {large['megabytes'][0] / small['megabytes'][0]:.1f} times the memory")
    print(f"  {large['krylov']} against {small['krylov']} Krylov iterations in a step")
    for cells, plain in (SMALL, small), (MILLION, large):
        added = step(cells, stability=True)["seconds"] - plain["seconds"]
        print(
            f"  {plain['unknowns']:,} unknowns: a step takes {plain['seconds']:.3g} s, and stability adds {added:.3g} s"
        )


def largest():
    case = CGL | {"cells": (108, 54, 27), "coarse": (26, 13, 7), "bounds": (5.0, 6.0), "radau": (6, 5)}
    run = ours("largest", case, ranks=2)
    print("{unknowns:,} unknowns on two ranks: {seconds:.0f} s, {megabytes:.0f} MB".format(**run))
    print("  period {period:.5f}, norm {norm:.5f}, index {index}, reliable: {reliable}, moduli {moduli}".format(**run))


ROWS = {label: lambda label=label: compare(label) for label in COMPARISONS}
ROWS |= {row.__name__: row for row in (ranks, size, largest)}
ROWS |= whole_jobs.ROWS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all, which takes hours: {', '.join(ROWS)}")
    parser.add_argument("--peer", type=Path, default=CACHE / "pyoomph", help="its environment")
    parser.add_argument("--quick", action="store_true", help="a tiny 3D cGL, to see that a row without the peer runs")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    for label in args.rows or ROWS:
        ROWS[label]()
        sys.stdout.flush()
