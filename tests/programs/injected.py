"""`parhopf run`, with one error on one rank. Usage: injected.py STAGE ERROR RANK TIME_RANKS FOLDER"""

import builtins
import os
import sys
from contextlib import ExitStack
from unittest.mock import patch

import firedrake as fd
import h5py
from mpi4py import MPI

import parhopf.parallel
import parhopf.progress
from parhopf.cli.main import main
from parhopf.linear.matrix import Matrix
from parhopf.spacetime.equations import SpaceTime
from parhopf.storage import mesh_file

stage, error, rank, time_ranks, folder = sys.argv[1:]
CALLS = {
    "mesh file": (fd.CheckpointFile, "save_function"),
    "end of the mesh file": (mesh_file, "stamp"),
    "point file": (h5py.Group, "create_group"),
    "values of a point": (h5py.Dataset, "__setitem__"),
    "flush": (os, "fsync"),
    "product": (Matrix, "__matmul__"),
    "residual of an orbit": (SpaceTime, "residual"),
}
failures = [getattr(builtins, error)("an injected failure")] * (MPI.COMM_WORLD.rank == int(rank))


def fail_once():
    if failures:
        print("injecting", flush=True)
        raise failures.pop()


class Stages(list):
    def append(self, name):
        if name == stage:
            fail_once()
        super().append(name)


def failing_in_a_branch(function):
    def call(*arguments, **keywords):
        if parhopf.progress._stages:
            fail_once()
        return function(*arguments, **keywords)

    return call


parhopf.parallel.PATIENCE = 1.0
parhopf.progress._stages = Stages()
with ExitStack() as stack:
    if stage in CALLS:
        stack.enter_context(patch.object(*CALLS[stage], failing_in_a_branch(getattr(*CALLS[stage]))))
    options = ["--cells", "4", "--bounds", "-0.1", "0.1", "--max-steps", "2", "--time-ranks", time_ranks]
    sys.exit(main(["run", "cgl1d", *options, "--output", folder]))
