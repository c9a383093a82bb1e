"""A site's own Firedrake and PETSc."""

import subprocess
import sys

import numpy as np
import pytest
from cases import environment, run
from petsc4py import PETSc
from pytest import approx

import parhopf as ph
from parhopf import libraries
from parhopf.linear.options import default_options
from parhopf.linear.solvers.krylov import GMRES


@pytest.mark.parametrize("version", ["2025.10.4", "2027.4.0.dev0", "2026.1", "0.13.0+6118.g149f8fda6", "unknown"])
def test_other_releases_are_refused(version):
    with pytest.raises(ph.ParhopfError, match=r"supports Firedrake 2026\.4 and 2026\.10.*PARHOPF_ANY_FIREDRAKE=1"):
        libraries.check_release(version)


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_other_numbers_are_refused(scalar):
    with pytest.raises(ph.ParhopfError, match=f"real numbers in double precision.*{scalar.__name__}"):
        libraries.check_scalars(scalar)


@pytest.mark.parametrize("use", ["parhopf.Problem", "parhopf.make_ensemble()", "parhopf.models"])
def test_refusal_comes_with_the_first_use(use):
    code = f"import parhopf, parhopf._version as v; v.versions()['firedrake'] = '2025.4.2'; parhopf.load_branch; {use}"
    variables = environment() | {libraries.OVERRIDE: "0"}
    result = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True)
    assert "this one's version is 2025.4.2" in result.stderr.splitlines()[-1]


def test_petsc_heeds_our_option_for_orthogonalisation(tmp_path):
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOptionsPrefix("trial_")
    with default_options("trial_", GMRES):
        ksp.setFromOptions()
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"), comm=PETSc.COMM_SELF)
    ksp.view(viewer)
    viewer.destroy()
    assert "refinement when needed" in (tmp_path / "view").read_text()


@pytest.mark.slow
def test_unknown_release_runs_without_private_calls():
    result = run("tests/programs/plain_firedrake.py", ranks=2)
    assert [float(word) for word in result.stdout.split()] == approx(
        2 * [2 * np.pi / 0.9, np.exp(-0.8 * np.pi / 0.9)], rel=1e-4
    )
