"""How ranks are split over space and time, and how they fail together."""

from __future__ import annotations

import inspect
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from mpi4py import MPI

from parhopf.compiler import let_nodes_compile_alone
from parhopf.errors import InputError, ParhopfError, ParhopfWarning
from parhopf.libraries import start_firedrake
from parhopf.progress import say

if TYPE_CHECKING:
    import firedrake as fd

T = TypeVar("T")

# Below so many unknowns of a slice for each rank, two time groups pay, and four; see benchmarks/model.py.
TWO_GROUPS_BELOW = 4000
FOUR_GROUPS_BELOW = 250
PATIENCE = 15.0  # seconds for which a failed rank waits for the others before it aborts the job

# An ensemble frees its communicators when it is collected, though a mesh may still live on them.
_ensembles: list[fd.Ensemble] = []
# For each block that is being watched for lone failures: its ballot and its start. None where they are voted on anyway.
_watches: list[tuple[MPI.Intracomm, float] | None] = [None]
_BY_PLACE = MPI.Comm.Create_keyval()


def make_ensemble(
    time_ranks: int | None = None, *, unknowns: int | None = None, comm: MPI.Intracomm | None = None
) -> fd.Ensemble:
    """Split the ranks into groups that each hold the whole mesh and a part of the period.

    Build the mesh on ``ensemble.comm``, and pass the ensemble to `Problem`.

    Parameters
    ----------
    time_ranks
        The number of groups; it must divide the number of ranks. The default is 2 for an even number of ranks from 4
        on, and otherwise 1.
    unknowns
        About how many the function space will have. The default is then one group if each rank has enough of the
        mesh to hide its messages, and up to four if it has very little.
    comm
        The ranks to split; all of them by default.
    """
    start_firedrake()
    import firedrake as fd

    if comm is None:
        comm = MPI.COMM_WORLD
    divisors = [n for n in range(1, comm.size + 1) if comm.size % n == 0]
    if time_ranks is None:
        time_ranks = default_time_ranks(comm.size, unknowns)
    if not isinstance(time_ranks, Integral) or time_ranks not in divisors:
        raise InputError(
            f"time_ranks={time_ranks!r} does not divide the {comm.size} ranks of this job. "
            f"Choose one of {divisors}, or start another number of ranks."
        )
    # With threads, Scotch partitions a mesh differently each time, and so differently in each group.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    ensemble = fd.Ensemble(comm, comm.size // int(time_ranks))
    _ensembles.append(ensemble)
    let_nodes_compile_alone(ensemble.comm)
    return ensemble


def default_time_ranks(ranks: int, unknowns: int | None) -> int:
    """Groups save messages between the parts of the mesh, so there are never more groups than parts."""
    most = 2
    if unknowns is not None and unknowns >= TWO_GROUPS_BELOW * ranks:
        most = 1
    if unknowns is not None and unknowns < FOUR_GROUPS_BELOW * ranks:
        most = 4
    return max(groups for groups in range(1, most + 1) if ranks % groups == 0 and groups**2 <= ranks)


@dataclass(frozen=True)
class Ranks:
    """All ranks of a problem; those that share a mesh; those that hold the same part of it."""

    world: MPI.Intracomm
    space: MPI.Intracomm
    time: MPI.Intracomm

    @property
    def by_place(self) -> MPI.Intracomm:
        """All ranks, ordered by their part of the mesh first, and by their time group second."""
        if self.time.size == 1:
            return self.space
        # All problems of an ensemble share it, so that each frees the PETSc objects that the last has left on it.
        if self.time.Get_attr(_BY_PLACE) is None:
            place = self.space.rank * self.time.size + self.time.rank
            self.time.Set_attr(_BY_PLACE, MPI.Intracomm(self.world.Split(0, place)))
        return cast(MPI.Intracomm, self.time.Get_attr(_BY_PLACE))

    @property
    def petsc_comms(self) -> tuple[MPI.Intracomm, ...]:
        """All those on which a problem makes PETSc objects."""
        return self.world, self.by_place, self.space

    def replicated(self, value: T) -> T:
        """The first time group's copy of something that every group has computed.

        Rounding must not lead the groups to different decisions.
        """
        if self.time.size == 1:
            return value
        return self.time.bcast(value)

    def say(self, text: str) -> None:
        """Print once for the whole job."""
        if self.world.rank == 0:
            say(text)

    def warn(self, message: str) -> None:
        """Warn once for the whole job, at the line from which the user has called parhopf."""
        if self.world.rank != 0:
            return
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
        inner = takewhile(lambda name: name.partition(".")[0] in ("parhopf", "contextlib"), modules)
        warnings.warn(message, ParhopfWarning, stacklevel=1 + len(list(inner)))


def summed(comm: MPI.Intracomm, local: Any) -> Any:
    """The sum of a number or a small array over the ranks."""
    if comm.size == 1:
        return local
    total = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total[()]


def summed_by_group(comm: MPI.Intracomm, values: Any, groups: Any, count: int) -> Any:
    """The sum of the values in each of `count` numbered groups, over the ranks."""
    # On a rank without values, NumPy would count in integers.
    return summed(comm, np.bincount(groups, values, count).astype(float))


@contextmanager
def failing_together(comm: MPI.Intracomm) -> Iterator[None]:
    """If the block raises on any rank, raise that exception on all of them.

    Should the other ranks be stuck in a collective call inside the block, the job is aborted.
    """
    if comm.size == 1:
        with _watching(None):
            yield
        return
    # A communicator of its own, so that the vote cannot be matched with a call in the block.
    ballot = comm.Dup()
    failure = None
    try:
        with _watching(None):
            yield
    except Exception as error:
        failure = error
    first_failed = np.array([ballot.rank if failure else ballot.size])
    vote = ballot.Iallreduce(MPI.IN_PLACE, first_failed, op=MPI.MIN)
    if failure:
        _wait_or_abort(vote, failure, PATIENCE)
    vote.Wait()
    root = int(first_failed[0])
    shared = None
    if root < ballot.size:
        shared = ballot.bcast(_portable(failure), root)
    ballot.Free()
    if shared is not None:
        raise failure or shared


@contextmanager
def in_lockstep(comm: MPI.Intracomm) -> Iterator[None]:
    """For a block that all ranks must finish, or none. If it raises on only some of them, the job is aborted.

    Such a block changes the structure of a parallel HDF5 file. Ranks that differ on that would hang in closing it.
    """
    with failing_together(comm):
        yield
        # This keeps the healthy ranks from the vote, so a rank that has failed alone aborts the job.
        comm.Barrier()


@contextmanager
def watching_for_lone_failures(comm: MPI.Intracomm) -> Iterator[None]:
    """For a block that recovers from errors, as by a shorter step. See `abort_if_alone`."""
    ballot = comm.Dup()
    try:
        with _watching((ballot, time.monotonic())):
            yield
    finally:
        ballot.Free()


def abort_if_alone(failure: Exception) -> None:
    """Return once all ranks have caught a library's error. A rank that went on alone would hang the job."""
    if (watch := _watches[-1]) is None or isinstance(failure, ParhopfError):
        return
    ballot, started = watch
    # Time groups drift apart while each works on a steady state.
    _wait_or_abort(ballot.Ibarrier(), failure, PATIENCE + time.monotonic() - started)


def abort_unless_all_exit(ending: SystemExit) -> None:
    if MPI.Is_initialized() and not MPI.Is_finalized():
        _wait_or_abort(MPI.COMM_WORLD.Ibarrier(), ending, PATIENCE)


@contextmanager
def _watching(watch: tuple[MPI.Intracomm, float] | None) -> Iterator[None]:
    _watches.append(watch)
    try:
        yield
    finally:
        _watches.pop()


def _wait_or_abort(vote: MPI.Request, failure: BaseException, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not vote.Test():
        if time.monotonic() > deadline:
            traceback.print_exception(failure)
            where = f"rank {MPI.COMM_WORLD.rank} on {MPI.Get_processor_name()}"
            print(f"parhopf: {where} has failed without the others; stopping them all.", file=sys.stderr, flush=True)
            MPI.COMM_WORLD.Abort(1)
        time.sleep(0.001)


def _portable(failure: Exception | None) -> Exception | None:
    """The exception itself if it survives pickling, or else its message."""
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(failure))
    except Exception:
        return ParhopfError(f"{type(failure).__name__}: {failure}")
