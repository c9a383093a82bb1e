"""./run and the installer's decisions, with stand-ins for the programs that they call."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT


@pytest.fixture
def sandbox(tmp_path):
    """A copy of the scripts, and a way to run them with only a few programs replaced."""
    clone, tools = tmp_path / "a clone", tmp_path / "bin"
    shutil.copytree(ROOT / "stack", clone / "stack")
    for name in "run", "setup.cfg":
        shutil.copy(ROOT / name, clone)
    tools.mkdir()

    def run(*arguments, variables=None, **programs):
        for name, body in programs.items():
            (tools / name.replace("_", "-")).write_text(f"#!/bin/sh\n{body}\n")
            (tools / name.replace("_", "-")).chmod(0o755)
        environment = {"PATH": f"{tools}:{os.defpath}", "HOME": str(tmp_path)} | (variables or {})
        return subprocess.run([clone / "run", *arguments], env=environment, capture_output=True, text=True, cwd="/")

    return clone, run


def test_active_firedrake_is_used_with_this_clone(sandbox, tmp_path):
    clone, run = sandbox
    assert run("printenv", "PYTHONPATH", python3="exit 0").stdout.strip() == str(clone)
    assert not (tmp_path / ".cache").exists()


def test_without_root_the_missing_packages_are_named(sandbox):
    dpkg = 'case "$*" in *libmumps-dev) ;; *) printf installed ;; esac'
    result = sandbox[1]("true", python3="exit 1", id="echo 1000", dpkg_query=dpkg)
    assert result.returncode == 1
    assert result.stderr.rstrip().endswith("apt-get install --no-install-recommends libmumps-dev")


def test_build_resumes_at_the_stage_that_failed_and_is_then_reused(sandbox, tmp_path):
    tools = {"python3": '[ "$1" != -c ]', "dpkg_query": "printf installed", "python": "true", "gcc": "true"}
    failed = sandbox[1]("echo", "done", pip='case "$*" in *petsc4py*) exit 1 ;; esac', **tools)
    assert (failed.returncode, "install.log" in failed.stderr) == (1, True)
    resumed = sandbox[1]("echo", "done", pip="true")
    assert ("[3/7]" in resumed.stderr, "[4/7]" in resumed.stderr, resumed.stdout) == (False, True, "done\n")
    assert sandbox[1]("echo", "again", pip="exit 1").stderr == ""


@pytest.mark.parametrize(
    ("change", "objection"),
    [
        ("sys.version_info = (3, 9, 2)", "its version is 3.9, and the stack needs 3.11 to 3.14"),
        ("sys.version_info = (3, 15, 0)", "its version is 3.15"),
        ("sysconfig.get_config_var = lambda name: 1", "global interpreter lock"),
        ("sys.base_prefix = os.environ['HOME']; os.mkdir(sys.base_prefix + '/conda-meta')", "belongs to conda"),
        ("sysconfig.get_path = lambda name: '/nowhere'", "lacks its C headers"),
        ("sys.modules['ensurepip'] = None", "lacks the module ensurepip"),
        ("sys.exit(1)", "does not run"),
    ],
)
def test_unsuitable_python_is_refused_before_the_build(sandbox, tmp_path, change, objection):
    code = f"import os, runpy, sys, sysconfig; {change}; runpy.run_path(sys.argv[1], run_name='__main__')"
    python = f'[ "$1" != -c ] && exec {sys.executable} -c "{code}" "$1"'
    result = sandbox[1]("true", python3=python, dpkg_query="printf installed")
    assert result.returncode == 1
    assert objection in result.stderr
    assert "PARHOPF_PYTHON=" in result.stderr
    assert not list(tmp_path.glob(".cache/parhopf/*/stamps/*"))


def test_another_python_may_be_named(sandbox):
    tools = {"python3": "exit 1", "dpkg_query": "printf installed", "other": "true", "pip": "exit 1"}
    assert "[2/7]" in sandbox[1]("true", variables={"PARHOPF_PYTHON": "other"}, **tools).stderr


@pytest.fixture
def exported(sandbox):
    """What ./run exports once its stack is built."""
    build = {"python3": '[ "$1" != -c ]', "dpkg_query": "printf installed", "python": "true", "pip": "true"}

    def exported(**more):
        lines = sandbox[1]("env", gcc="true", **build, **more).stdout.splitlines()
        return dict(line.split("=", 1) for line in lines)

    return exported


def test_each_processor_has_its_own_kernels(exported):
    old, new = (exported(grep=f"echo flags: {flags}")["PYOP2_CACHE_DIR"] for flags in ("avx2", "avx2 avx512f"))
    assert old != new
    found = exported(variables={"FIREDRAKE_CACHE_DIR": "/local"})
    for name in "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME":
        assert Path(found[name]).is_relative_to("/local")


def test_fast_network_is_switched_on_where_there_is_one(exported):
    assert "OMPI_MCA_pml" not in exported(ls="true")
    found = exported(ls="echo mlx5_0", variables={"OMPI_MCA_mtl": "psm2"})
    assert (found["OMPI_MCA_pml"], found["OMPI_MCA_mtl"], found["PMIX_MCA_psec"]) == ("", "psm2", "native")
