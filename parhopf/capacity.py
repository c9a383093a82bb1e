"""The limits of memory and of PETSc's integers: keeping within them, and refusing a run that cannot."""

from __future__ import annotations

import gc
import os
import weakref
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.errors import CapacityError

PROCESS = 350e6  # bytes that a rank takes for Python and the libraries


def check_memory(comm: MPI.Intracomm, needed: float, what: str) -> None:
    """`needed` is this rank's estimate in bytes. Ranks that share a machine share its memory."""
    machines: dict[str, list[float]] = {}
    for machine, own, limit in comm.allgather((MPI.Get_processor_name(), PROCESS + needed, memory_limit())):
        machines.setdefault(machine, [0.0, limit])[0] += own
    total, limit = max(machines.values(), key=lambda sizes: sizes[0] / sizes[1])
    if total > limit:
        raise CapacityError(
            f"{what} would need about {total / 1e9:.3g} GB on a machine that allows {limit / 1e9:.3g} GB. "
            f"Use more nodes, a coarser mesh or fewer time slices. "
            "To try anyway, give check_memory=False or --no-memory-check."
        )


def check_indices(count: int, what: str) -> None:
    if count > (largest := np.iinfo(PETSc.IntType).max):
        raise CapacityError(
            f"{what} has {count:,} unknowns, and this PETSc counts only to {largest:,}. "
            "Use a coarser mesh or fewer time slices, or a PETSc configured --with-64-bit-indices."
        )


def free_unused(*comms: MPI.Intracomm) -> None:
    """Systems and their solvers refer to each other, and Python does not know how much memory they hold."""
    gc.collect()
    free_petsc_objects(*comms)


def free_petsc_objects(*comms: MPI.Intracomm) -> None:
    """In parallel, those that Python has dropped are destroyed only when all ranks call this."""
    for comm in comms:
        PETSc.garbage_cleanup(comm)


def weak_callback(method: Callable[..., Any]) -> Callable[..., Any]:
    """For a PETSc solver. In parallel, a cycle of references through its callbacks is never freed whole."""
    reference = weakref.WeakMethod(method)

    def callback(*arguments: object) -> Any:
        living = reference()
        assert living is not None
        return living(*arguments)

    return callback


@cache
def memory_limit() -> float:
    """The least of the machine's memory, the control groups' limits, and what SLURM has granted."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    megabytes = _count("SLURM_MEM_PER_NODE") or _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    if megabytes:
        limits.append(megabytes * 2.0**20)
    for file in _control_group_limits():
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdecimal():
            limits.append(float(text))
    return min(limits)


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _control_group_limits() -> Iterator[Path]:
    """The files that may hold one, for this process's groups and all above them, in both versions of cgroups."""
    own = Path("/proc/self/cgroup")
    if not own.exists():
        return
    for line in own.read_text().splitlines():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for level in group, *group.parents:
            yield Path("/sys/fs/cgroup", level, "memory.max")
            yield Path("/sys/fs/cgroup/memory", level, "memory.limit_in_bytes")
