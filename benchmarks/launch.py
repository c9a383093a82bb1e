"""Running a measurement in a process of its own, with this clone or with release 0.3.0."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CACHE = Path.home() / ".cache" / "parhopf"
RELEASE = "3022a9f"  # 0.3.0
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def output_of(command, ranks=1, clone=HERE.parent):
    launcher = ["mpiexec", "--bind-to", "none", "-n", ranks] if ranks > 1 else []
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(clone)}
    result = subprocess.run([*map(str, [*launcher, *command])], capture_output=True, text=True, env=environment)
    if result.returncode:
        sys.exit(result.stdout[-2000:] + result.stderr[-4000:])
    return result.stdout


def measured(command, case, ranks=1, clone=HERE.parent):
    """For a script that takes its case as JSON, and prints its result so."""
    output = output_of([*command, json.dumps(case)], ranks, clone)
    return json.loads(output.rsplit("result ", 1)[1].splitlines()[0])


@cache
def release():
    """A folder with its files, from this clone's history."""
    folder = CACHE / RELEASE
    if not (folder / "parhopf").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "-C", HERE.parent, "archive", RELEASE], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def side_by_side(*works):
    """Their results, from running them all at once."""
    with ThreadPoolExecutor(len(works)) as pool:
        return list(pool.map(lambda work: work(), works))


def fastest_in_turn(works, rounds, key=None):
    """The least result of each work. They take turns, so that the machine's other work slows them all alike."""
    results = [[work() for work in works] for _ in range(rounds)]
    return [min(own, key=key) for own in zip(*results, strict=True)]
