"""Compiling C code: by PyOP2's private compiler and cache where they are trusted, or else by PETSc's."""

from __future__ import annotations

import ctypes
import shlex
import subprocess
import tempfile
from pathlib import Path

from mpi4py import MPI

from parhopf.libraries import trusts_pyop2

PLAIN_FLAGS = ("-shared", "-fPIC", "-O3", "-march=native", "-fno-math-errno", "-ffp-contract=fast")


def library_from(source: str, *flags: str) -> ctypes.CDLL:
    """For this rank alone."""
    if trusts_pyop2():
        from pyop2.compilation import load

        return load(source, "c", cppargs=flags, comm=MPI.COMM_SELF)
    from petsctools import get_petscvariables

    compiler = shlex.split(get_petscvariables()["CC"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "library.so")
        command = [*compiler, *PLAIN_FLAGS, *flags, "-x", "c", "-", "-o", str(path), "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(str(path))


def let_nodes_compile_alone(comm: MPI.Intracomm) -> None:
    """Have PyOP2 split the ranks by node now, while all of them are here.

    It would otherwise do so at the first kernel that a node's cache lacks, and wait for ever for the other nodes.
    """
    if trusts_pyop2():
        from pyop2.mpi import compilation_comm, internal_comm

        holder = _Holder()
        compilation_comm(internal_comm(comm, holder), holder)


class _Holder:
    """PyOP2 counts who holds its communicators, but keeps them for as long as the user's own lives."""
