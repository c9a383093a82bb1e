"""./run and the installer's decisions, with stand-ins for the programs that they call."""

import os
import shutil
import subprocess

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

    def run(*arguments, **programs):
        for name, body in programs.items():
            (tools / name.replace("_", "-")).write_text(f"#!/bin/sh\n{body}\n")
            (tools / name.replace("_", "-")).chmod(0o755)
        environment = {"PATH": f"{tools}:{os.defpath}", "HOME": str(tmp_path)}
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
    tools = {"python3": '[ "$1" = -m ]', "dpkg_query": "printf installed", "python": "true", "gcc": "true"}
    failed = sandbox[1]("echo", "done", pip='case "$*" in *petsc4py*) exit 1 ;; esac', **tools)
    assert (failed.returncode, "install.log" in failed.stderr) == (1, True)
    resumed = sandbox[1]("echo", "done", pip="true")
    assert ("[3/7]" in resumed.stderr, "[4/7]" in resumed.stderr, resumed.stdout) == (False, True, "done\n")
    assert sandbox[1]("echo", "again", pip="exit 1").stderr == ""
