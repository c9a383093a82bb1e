"""Output that a job makes once, without starting MPI if the command has not."""

import sys
from contextlib import AbstractContextManager


def is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0


def say(text: str) -> None:
    if is_first_rank():
        print(text, flush=True)


def on_all_ranks() -> AbstractContextManager[None]:
    """For a command that uses MPI. An error on any rank then reaches the first, which reports it."""
    from mpi4py import MPI

    from parhopf.parallel import failing_together

    return failing_together(MPI.COMM_WORLD)
