"""The trials behind `parhopf doctor`, as a program. Each returns a report, or raises."""

import sys
import tempfile
from importlib import import_module
from pathlib import Path


def mpi() -> str:
    from mpi4py import MPI

    if MPI.COMM_WORLD.allreduce(1) != 2:
        raise RuntimeError("mpiexec -n 2 started separate jobs: it belongs to another MPI than mpi4py")
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}, on two ranks"


def petsc() -> str:
    import numpy as np
    from petsc4py import PETSc

    from parhopf.libraries import check_scalars

    check_scalars(PETSc.ScalarType)
    for package in "mumps", "umfpack", "klu":
        solver = PETSc.PC().create()
        solver.setOperators(PETSc.Mat().createAIJ((1, 1), csr=([0, 1], [0], [1.0])))
        solver.setType("lu")
        solver.setFactorSolverType(package)
        try:
            solver.setUp()
        except PETSc.Error:
            raise RuntimeError(f"this PETSc lacks {package}") from None
    return f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, real, {np.iinfo(PETSc.IntType).bits}-bit indices"


def slepc() -> str:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    solver = SLEPc.EPS().create()
    solver.setOperators(PETSc.Mat().createAIJ((2, 2), csr=([0, 1, 2], [0, 1], [1.0, 3.0])))
    solver.solve()
    if abs(solver.getEigenvalue(0) - 3) > 1e-8:
        raise RuntimeError("it found a wrong eigenvalue")
    return ".".join(map(str, SLEPc.Sys.getVersion()))


def hdf5() -> str:
    import h5py
    from mpi4py import MPI

    if not h5py.get_config().mpi:
        raise RuntimeError("this h5py was built without MPI")
    world = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        path = Path(world.bcast(folder), "trial.h5")
        with h5py.File(path, "w", driver="mpio", comm=world) as file:
            file.create_dataset("ranks", (2,), "i4")[world.rank] = world.rank + 1
        with h5py.File(path, "r", locking=False) as file:
            written = file["ranks"][...].tolist()
        world.Barrier()
    if written != [1, 2]:
        raise RuntimeError("two ranks could not write one file")
    return f"{h5py.version.hdf5_version}, written by two ranks"


def firedrake() -> str:
    import firedrake as fd

    import parhopf as ph
    from parhopf._version import versions

    problem = ph.models.cgl(fd.UnitIntervalMesh(2), r=-1.0)
    (state,) = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-1, 0), max_steps=0, verbose=False)
    if abs(state.eigenvalues[0] - (-1 + 1j)) > 1e-8:
        raise RuntimeError("a small problem has a wrong eigenvalue")
    return f"{versions()['firedrake']}, compiles and solves"


def packages() -> str:
    for name in "ctrlsys", "matplotlib", "plotly", "scipy", "skimage":
        import_module(name)
    return "present"


def vtk() -> str:
    return import_module("vtkmodules").__version__


if __name__ == "__main__":
    trial = globals()[sys.argv.pop()]
    try:
        print(f"report: {trial()}", flush=True)
    except Exception as error:
        lines = str(error).strip().splitlines() or [repr(error)]
        print(f"report: {lines[0]}", flush=True)
        sys.exit(1)
