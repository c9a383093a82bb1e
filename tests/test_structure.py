"""The shape of the package and of its tests."""

import subprocess
import sys
from importlib import import_module

from cases import ROOT, environment

import parhopf as ph

PACKAGE = ROOT / "parhopf"


def test_imports_point_one_way():
    result = subprocess.run(["lint-imports", "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_no_folder_hides_a_public_name():
    """Importing a subpackage binds its name in `parhopf`, where it would replace a function of that name."""
    for name in ph.__all__:
        assert not (PACKAGE / name).is_dir()
    for path in PACKAGE.glob("*/__init__.py"):
        import_module(f"parhopf.{path.parent.name}")
    assert all(callable(getattr(ph, name)) for name in ph.__all__)


def test_no_conftest_starts_mpi():
    """One may be loaded before the workers start. They would inherit MPI's variables, on which mpiexec fails."""
    conftests = sorted((ROOT / "tests").rglob("conftest.py"))
    code = """
import runpy, sys
for path in sys.argv[1:]:
    runpy.run_path(path)
    assert not {"mpi4py.MPI", "petsc4py.PETSc"} & sys.modules.keys(), path
"""
    assert conftests
    subprocess.run([sys.executable, "-c", code, *conftests], cwd=ROOT / "tests", env=environment(), check=True)
