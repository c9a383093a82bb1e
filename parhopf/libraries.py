"""Refusing a Firedrake or a PETSc with which the results could not be trusted."""

from __future__ import annotations

import os
import sys
from functools import cache
from importlib import import_module

import numpy as np

from parhopf._version import versions
from parhopf.errors import ParhopfError

FIREDRAKE_RELEASES = ("2026.4", "2026.10")  # with which the tests have run
OVERRIDE = "PARHOPF_ANY_FIREDRAKE"
OWN_STACK = "or deactivate this environment, and let ./run build its own"


def trusts_pyop2() -> bool:
    """May its private parts be called? Firedrake is replacing it, so only in the releases that we know."""
    return os.environ.get(OVERRIDE, "") in ("", "0")


def refines_locally() -> bool:
    """Firedrake 2026.4 does so only for Netgen's own meshes."""
    return _release(versions()["firedrake"]) != "2026.4"


@cache
def start_firedrake() -> None:
    """Only if it comes first can it hand PETSc the command line, and PyOP2 the folder for its cache."""
    if trusts_pyop2():
        check_release(versions()["firedrake"])
    if folder := os.environ.get("FIREDRAKE_CACHE_DIR"):
        # Firedrake 2026.4 heeds only these two.
        os.environ.setdefault("PYOP2_CACHE_DIR", os.path.join(folder, "pyop2"))
        os.environ.setdefault("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", os.path.join(folder, "tsfc"))
    import_module("firedrake")
    check_scalars(import_module("petsc4py.PETSc").ScalarType)


def is_first_rank() -> bool:
    """This starts no MPI, which a login node may not allow."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0


def check_release(version: str) -> None:
    if version == "unknown":
        # If it is missing, Python's own error says so best.
        import_module("firedrake")
    if _release(version) not in FIREDRAKE_RELEASES:
        raise ParhopfError(
            f"parhopf supports Firedrake {' and '.join(FIREDRAKE_RELEASES)}, and this one's version is {version}. "
            f"Load one of those, {OWN_STACK}. To try anyway, set {OVERRIDE}=1, and run the tests first."
        )


def check_scalars(scalar: type) -> None:
    if np.dtype(scalar) != np.float64:
        raise ParhopfError(
            f"parhopf needs a PETSc with real numbers in double precision, and this one has {np.dtype(scalar)}. "
            f"Load a real build of Firedrake, {OWN_STACK}."
        )


def _release(version: str) -> str:
    return ".".join(version.split(".")[:2])
