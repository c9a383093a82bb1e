"""Output that a job makes once, without starting MPI if the command has not."""

from contextlib import AbstractContextManager

from parhopf.libraries import is_first_rank


def say(text: str) -> None:
    if is_first_rank():
        print(text, flush=True)


def on_all_ranks() -> AbstractContextManager[None]:
    """For a command that uses MPI. An error on any rank then reaches the first, which reports it."""
    from mpi4py import MPI

    from parhopf.parallel import failing_together

    return failing_together(MPI.COMM_WORLD)
