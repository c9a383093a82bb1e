"""Provoke errors on several ranks, and print what each rank catches. Usage: failures.py CASE FOLDER"""

import sys
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

import parhopf as ph
import parhopf.parallel

world, ensemble = MPI.COMM_WORLD, ph.make_ensemble(time_ranks=2)
problem = ph.models.cgl(fd.UnitIntervalMesh(4, comm=ensemble.comm), r=-0.1, ensemble=ensemble)
folder = Path(sys.argv[2])


def follow(guess=None, **options):
    return ph.continue_steady(problem, guess or fd.Function(problem.V), "r", bounds=(-0.1, -0.05), **options)


def fail_on_last_rank(point):
    if world.rank == world.size - 1:
        raise KeyError("only the last rank fails")


def fail_before_a_collective_call(point):
    fail_on_last_rank(point)
    world.Barrier()


def guess_with_nan():
    guess = fd.Function(problem.V)
    guess.dat.data_wo[:] = float("nan") if world.rank == 1 else 0.0
    return guess


if sys.argv[1] == "uncaught":
    fail_on_last_rank(None)
    follow()
elif sys.argv[1] == "stuck":
    parhopf.parallel.PATIENCE = 1.0
    follow(callback=fail_before_a_collective_call)
else:
    caught = []
    for attempt in [
        lambda: follow(callback=fail_on_last_rank),
        lambda: ph.models.cgl(fd.UnitIntervalMesh(4), ensemble=ensemble),
        lambda: ph.models.cgl(fd.UnitIntervalMesh(4 + world.rank, comm=ensemble.comm), ensemble=ensemble),
        lambda: follow(guess_with_nan()),
        lambda: follow(output=Path(__file__) / "below a file"),
        lambda: ph.make_ensemble(3),
    ]:
        try:
            attempt()
        except Exception as error:
            caught.append(f"{type(error).__name__}: {error}")
    assert follow().stop_reason == "bounds"  # the ranks are still in step
    (folder / f"{world.rank}.txt").write_text("\n".join(caught))
