"""The jobs in slurm/, on a real SLURM with one node. tests/cluster has those on two nodes, and in an image."""

import os
import re
import shutil
import textwrap
from pathlib import Path

import pytest
from cases import ROOT
from pytest import approx
from sites import PATH, slurm_site

import parhopf as ph

SMALL_CGL = ["--cells", "6", "4", "3", "--bounds", "5.4", "5.8"]
SCRIPT = ROOT / "tests/programs/stored_run.py"

needs = [shutil.which(program, path=PATH) for program in ("munged", "slurmctld", "slurmd", "sbatch")]
pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") or (all(needs) and os.geteuid() == 0)),
    reason="needs root, and SLURM as .ci/run installs it",
)


@pytest.fixture
def site(tmp_path):
    with slurm_site(tmp_path) as site:
        yield site


@pytest.fixture
def warm_site(site):
    """Without its archives, every run of the tests would compile all forms anew."""
    site.variables["PARHOPF_CACHE"] = str(Path(os.environ.get("PARHOPF_STACK", site.work), "slurm-forms"))
    return site


def shell_job(site, program, options="", warm="warm shell"):
    """Submit a job whose one rank is a shell program."""
    (site.work / "program").write_text(textwrap.dedent(program))
    lines = ["#!/usr/bin/env bash", 'source "$PARHOPF_HOME/slurm/common.sh"', warm, "resumable bash program"]
    (site.work / "job").write_text("\n".join(lines))
    return site.submit(site.work / "job", options=f"--ntasks=1 --requeue --open-mode=append {options}")


def test_signalled_script_is_requeued_and_resumes_with_its_forms(warm_site):
    """The script signals itself while it stores its second orbit. Its limit is too short for ten minutes' notice."""
    site = warm_site
    del site.variables["PARHOPF_HOME"]
    (site.work / "mine.py").write_text(
        "import os, runpy, sys\n"
        "if 'SLURM_RESTART_COUNT' not in os.environ:\n"
        "    sys.argv += ['SIGUSR1', '5']\n"
        f"runpy.run_path({str(SCRIPT)!r})\n"
    )
    job = site.submit("script.sbatch", "mine.py", "my orbits", options="--ntasks=2 --time=9")
    assert site.finish(job) == ("COMPLETED", 1), site.log
    before, after = site.log.split("requeueing job")
    assert "stopped by SIGUSR1" in before
    assert "a branch without `output` is not stored" in before
    assert "Resuming after these 2 stored points" in after
    assert "each node has the forms of" in after
    branch = ph.load_branch(site.work / "my orbits")
    assert (branch.stop_reason, branch[-1].parameters["r"]) == ("bounds", 0.5)


def test_only_the_array_task_that_stopped_is_requeued(site):
    """The last task has the array's own number."""
    program = """
        echo "$SLURM_ARRAY_TASK_ID" >>runs
        [[ $SLURM_JOB_ID != "$SLURM_ARRAY_JOB_ID" || -n $SLURM_RESTART_COUNT ]] || exit 75
    """
    job = shell_job(site, program, "--array=0-1")
    assert [site.finish(f"{job}_{task}") for task in (0, 1)] == [("COMPLETED", 0), ("COMPLETED", 1)], site.log
    assert sorted((site.work / "runs").read_text().split()) == ["0", "1", "1"]


@pytest.mark.parametrize(
    ("program", "restarts", "message"),
    [
        ("exit 75", 1, "no new point in two runs"),
        ('touch "$PARHOPF_PROGRESS"; exit 75', 2, "used its 2 requeues"),
        ('touch "$PARHOPF_PROGRESS"; echo my own error; exit 1', 0, "my own error"),
    ],
)
def test_no_job_is_requeued_for_ever(site, program, restarts, message):
    site.variables["PARHOPF_REQUEUES"] = "2"
    assert site.finish(shell_job(site, program)) == ("FAILED", restarts), site.log
    assert message in site.log
    assert [path.suffix for path in (site.work / ".forms").iterdir()] == [".tar"]


@pytest.mark.slow
def test_job_that_exports_few_variables_and_finds_a_damaged_archive(site):
    program = 'touch "$PARHOPF_PROGRESS"; ((SLURM_RESTART_COUNT == 2)) || exit 75'
    names = "SLURM_CONF,PARHOPF_HOME,PARHOPF_STACK" if "PARHOPF_STACK" in site.variables else "ALL"
    damage = 'warm shell; [[ ! -e $archive ]] || echo rubbish >"$archive"; warm shell'
    assert site.finish(shell_job(site, program, f"--export={names}", damage)) == ("COMPLETED", 2), site.log
    assert site.log.count("is damaged") == 2


@pytest.mark.slow
def test_rank_that_exits_alone_ends_the_job(site):
    lines = ["import sys", "from mpi4py import MPI", "if MPI.COMM_WORLD.rank == 1: sys.exit('no mesh file')"]
    (site.work / "mine.py").write_text("\n".join([*lines, "MPI.COMM_WORLD.barrier()"]))
    assert site.finish(site.submit("script.sbatch", "mine.py"), seconds=200) == ("FAILED", 0), site.log
    assert "no mesh file" in site.log


def test_copied_job_asks_for_the_clone(site):
    del site.variables["PARHOPF_HOME"]
    copy = shutil.copy(ROOT / "slurm/script.sbatch", site.work / "mine.sbatch")
    assert site.finish(site.submit(copy, SCRIPT)) == ("FAILED", 0)
    assert "Name yours in PARHOPF_HOME" in site.log


def test_step_that_cannot_start_fails_the_job(site):
    """PMIx finds its folder taken. srun then reports no error status."""
    job = shell_job(site, "true", "--hold")
    for step in range(5):
        (site.hosts.scratch / f"spmix_appdir_0_{job}.{step}").touch()
    site("scontrol", "release", job)
    assert site.finish(job) == ("FAILED", 0), site.log
    assert "SLURM has not started the ranks" in site.log


def test_step_that_outlasts_the_grace_is_given_up(site):
    site.variables["PARHOPF_GRACE"] = "1"
    program = """
        [[ -z $SLURM_RESTART_COUNT ]] || exit 0
        trap "" USR1
        touch started
        sleep 1000
    """
    job = shell_job(site, program)
    site.wait_until((site.work / "started").exists)
    site("scancel", "--batch", "--signal=USR1", job)
    assert site.finish(job, seconds=200) == ("COMPLETED", 1), site.log


def test_trial_run_compiles_for_the_job(site):
    trial = "warm shell sh -c 'mkdir -p $PYOP2_CACHE_DIR; echo kernel >$PYOP2_CACHE_DIR/kernel; echo trial >>runs'"
    for _ in range(2):
        job = shell_job(site, 'cat "$PYOP2_CACHE_DIR/kernel" >>runs', warm=trial)
        assert site.finish(job) == ("COMPLETED", 0), site.log
    assert (site.work / "runs").read_text().split() == ["trial", "kernel", "kernel"]
    (archive,) = (site.work / ".forms").iterdir()
    assert re.fullmatch(r"shell-firedrake-20\d\d\.[\d.]+-processor-\d+\.tar", archive.name)


@pytest.mark.slow
def test_cgl_job(warm_site):
    assert warm_site.finish(warm_site.submit("cgl3d.sbatch", *SMALL_CGL)) == ("COMPLETED", 0), warm_site.log
    branch = ph.load_branch(warm_site.work / "output/cgl3d/orbits1")
    assert (branch.stop_reason, branch[-1].index) == ("bounds", 0)
    assert branch.events("fold")[0].period == approx(6.524522, rel=0.01)


@pytest.mark.slow
def test_brusselator_job(warm_site):
    arguments = ["--cells", "5", "5", "5", "--bounds", "2.79", "2.7915", "--max-steps", "2"]
    assert warm_site.finish(warm_site.submit("brusselator3d.sbatch", *arguments)) == ("COMPLETED", 0), warm_site.log
    period = ph.load_branch(warm_site.work / "output/brusselator3d/orbits1")[0].period
    assert period == approx(2 * 3.14159265 / 1.014538, rel=0.01)


@pytest.mark.slow
def test_sweep_gives_each_value_its_folder(warm_site):
    job = warm_site.submit("sweep.sbatch", *SMALL_CGL, "--max-steps", "1", options="--ntasks=2 --array=0,3")
    assert warm_site.finish(job) == ("COMPLETED", 0), warm_site.log
    orbits = [ph.load_branch(warm_site.work / f"output/sweep/mu={mu}/orbits1")[0] for mu in ("0.0", "0.3")]
    assert [orbit.parameters["mu"] for orbit in orbits] == [0.0, 0.3]


@pytest.mark.slow
def test_scaling_job_prints_both_rows(warm_site):
    assert warm_site.finish(warm_site.submit("scaling.sbatch", "8", "5", "4")) == ("COMPLETED", 0), warm_site.log
    rows = re.findall(r"(\w+): 1 ranks, ([\d,]+) unknowns", warm_site.log)
    assert rows == [("strong", f"{17 * 11 * 9 * 40:,}"), ("weak", f"{9 * 6 * 5 * 40:,}")]
