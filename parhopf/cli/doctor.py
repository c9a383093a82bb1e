"""parhopf doctor: check MPI, PETSc, SLEPc and parallel HDF5, and say how to mend them."""

from __future__ import annotations

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from importlib.resources import files
from shutil import which

from parhopf._version import versions

RUN = "use ./run from a clone, which builds all of this"


@dataclass(frozen=True)
class Check:
    """A function of `checks.py`. Each runs in a process of its own, since a broken library may crash or hang."""

    name: str
    remedy: str
    ranks: int = 1
    optional: bool = False


CHECKS = {
    "MPI": Check(
        "mpi", f"Install an MPI with mpiexec, and `pip install --no-binary mpi4py mpi4py` with its mpicc; or {RUN}.", 2
    ),
    "PETSc": Check("petsc", f"Build a real PETSc with MUMPS and SuiteSparse, and petsc4py against it; or {RUN}."),
    "SLEPc": Check(
        "slepc", "With PETSC_DIR set: `pip install --no-build-isolation slepc slepc4py`, in PETSc's version."
    ),
    "parallel HDF5": Check(
        "hdf5", "`CC=mpicc HDF5_MPI=ON pip install --force-reinstall --no-deps --no-binary h5py h5py`.", 2
    ),
    "Firedrake": Check(
        "firedrake", f"Install Firedrake and a C compiler, and set FIREDRAKE_CACHE_DIR to a writable folder; or {RUN}."
    ),
    "other packages": Check("packages", "`pip install ctrlsys matplotlib plotly scikit-image scipy`."),
    "ParaView export": Check("vtk", "`pip install vtk`.", optional=True),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--timeout", type=float, default=120, metavar="SECONDS", help="for each check (120)")


def execute(args: Namespace) -> int:
    print(f"parhopf {versions()['parhopf']}, Python {versions()['python']}")
    healthy = True
    for title, check in CHECKS.items():
        passed, report = _tried(check, args.timeout)
        print(f"{_status(check, passed):7}{title}: {report}", flush=True)
        if not passed:
            print(f"{'':7}To mend it: {check.remedy}")
        healthy &= passed or check.optional
    if os.environ.get("OMP_NUM_THREADS") != "1":
        print("note   Set OMP_NUM_THREADS=1, or the threads of several ranks compete for the cores.")
    return 0 if healthy else 1


def _status(check: Check, passed: bool) -> str:
    if passed:
        return "ok"
    if check.optional:
        return "absent"
    return "FAILED"


def _tried(check: Check, timeout: float) -> tuple[bool, str]:
    if check.ranks > 1 and not which("mpiexec"):
        return False, "mpiexec is not on the PATH"
    launcher = []
    if check.ranks > 1:
        launcher = ["mpiexec", "-n", str(check.ranks)]
    lenient = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    command = [*launcher, sys.executable, "-P", str(files("parhopf.cli") / "checks.py"), check.name]
    try:
        result = subprocess.run(
            command, capture_output=True, text=True, timeout=timeout, env=lenient | dict(os.environ)
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer within {timeout:g} s"
    reports = [line.removeprefix("report: ") for line in result.stdout.splitlines() if line.startswith("report: ")]
    complaints = [line for line in result.stderr.splitlines() if line.strip(" -")]
    return result.returncode == 0, (reports or complaints or [f"it ended with status {result.returncode}"])[0]
