"""parhopf installed by pip into an environment that has Firedrake, away from this clone."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from cases import ROOT, environment
from pytest import approx

import parhopf as ph

WITH_GIT = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=WITH_GIT)])
def test_installed_command_runs_the_3d_cgl(tmp_path, route):
    variables = {name: value for name, value in environment().items() if name != "PYTHONPATH"}
    variables.setdefault("FIREDRAKE_CACHE_DIR", str(Path(sys.prefix, ".cache")))

    def call(*command):
        result = subprocess.run(list(map(str, command)), cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    source, python = tmp_path / "source", tmp_path / "env/bin/python"
    shutil.copytree(ROOT / "parhopf", source / "parhopf", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "setup.cfg", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    (next(tmp_path.glob("env/lib/*/site-packages")) / "firedrake.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-index", "--no-build-isolation"]
    if route == "wheel":
        call(python, "-m", "pip", "wheel", *offline, "--no-deps", source)
        call(python, "-m", "pip", "install", *offline, *tmp_path.glob("parhopf-*.whl"))
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for words in ["init"], ["add", "."], ["commit", "-m", "test"]:
            call(*git, *words)
        call(python, "-m", "pip", "install", *offline, f"git+file://{source}")
    shutil.rmtree(source)
    # The multigrid solver needs a C file of the package.
    small = ["--cells", 6, 4, 3, "--bounds", 5.6, 5.7, "--max-steps", 3, "--petsc=-parhopf_inner_solver multigrid"]
    call(python.with_name("parhopf"), "run", "cgl3d", *small, "--set", "r=5.67")
    assert ph.load_branch(tmp_path / "output/cgl3d/orbits1")[0].period == approx(6.2832, rel=1e-2)
