"""The jobs in slurm/, on a real SLURM with one node on the loopback address."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from cases import ROOT, environment
from pytest import approx

import parhopf as ph

PATH = f"{os.environ['PATH']}:/usr/sbin"
CONFIGURATION = """
ClusterName=parhopf
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
SMALL_CGL = ["--cells", "6", "4", "3", "--bounds", "5.4", "5.8"]
# A stand-in that notes the image, and runs the command natively.
APPTAINER = """#!/bin/sh
[ "$1 $2" = "run --bind" ] && [ -d "$3" ] || exit 2
[ "$SLURM_PROCID" = 0 ] && echo "$4" >>entered
shift 4
exec "$PARHOPF_HOME/run" "$@"
"""

needs = [shutil.which(program, path=PATH) for program in ("munged", "slurmctld", "slurmd", "sbatch")]
pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") or (all(needs) and os.geteuid() == 0)),
    reason="needs root, and SLURM as .ci/run installs it",
)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, seconds, report=str):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, report()
        time.sleep(0.3)


@pytest.fixture
def slurm(tmp_path):
    """A way to call SLURM's commands in `tmp_path`."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket needs a short path
        text = CONFIGURATION.format(
            host=socket.gethostname().split(".")[0], ports=(free_port(), free_port()), folder=folder
        )
        (folder / "slurm.conf").write_text(text)
        (tmp_path / "apptainer").write_text(APPTAINER)
        (tmp_path / "apptainer").chmod(0o700)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        variables = environment() | {"SLURM_CONF": str(folder / "slurm.conf"), "PARHOPF_HOME": str(ROOT)}
        variables["PATH"] = f"{tmp_path}:{PATH}"
        # Without it, every run of the tests would compile all forms anew.
        variables["PARHOPF_CACHE"] = str(Path(os.environ.get("PARHOPF_STACK", tmp_path), "slurm-forms"))

        def call(*command):
            return subprocess.run(
                command, env=variables, cwd=tmp_path, capture_output=True, text=True, timeout=60
            ).stdout.strip()

        def start(*command):
            daemon = subprocess.Popen(
                command,
                env=variables,
                stdout=subprocess.DEVNULL,
                stderr=stack.enter_context((tmp_path / f"{command[0]}.log").open("w")),
            )
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.terminate)

        files = [
            f"--{option}={folder / name}"
            for option, name in [
                ("key-file", "key"),
                ("socket", "munge.socket"),
                ("pid-file", "munge.pid"),
                ("seed-file", "seed"),
            ]
        ]
        start("munged", "--foreground", "--force", *files)
        wait_for((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        stack.callback(call, "scancel", "--user=root")
        wait_for(lambda: call("sinfo", "--noheader", "--format=%T") == "idle", 60, (tmp_path / "slurmd.log").read_text)
        yield call


def submit(slurm, job, *arguments, options=()):
    return slurm(
        "sbatch", "--parsable", "--ntasks=2", "--output=job.out", *options, str(ROOT / "slurm" / job), *arguments
    )


def finish(slurm, job, log):
    wait_for(lambda: not slurm("squeue", "--noheader"), 900, log.read_text)
    assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job), log.read_text()


def test_signalled_job_is_requeued_and_finishes(slurm, tmp_path):
    job, log = submit(slurm, "cgl3d.sbatch", *SMALL_CGL), tmp_path / "job.out"
    folder = tmp_path / "output/cgl3d/orbits1"
    wait_for(lambda: (folder / "points/000000.h5").exists() or not slurm("squeue", "--noheader"), 900)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "PENDING" in slurm("scontrol", "show", "job", job), 120, log.read_text)
    stopped = ph.load_branch(folder)
    assert stopped.stop_reason == "signal"
    time.sleep(2)  # SLURM refuses a job that starts in the second in which its credential was revoked
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    finish(slurm, job, log)
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    branch = ph.load_branch(folder)
    assert (branch.stop_reason, branch[-1].index, branch[0].cost) == ("bounds", 0, stopped[0].cost)
    assert branch.events("fold")[0].period == approx(6.524522, rel=0.01)


@pytest.mark.parametrize("script", ["brusselator3d", pytest.param("brusselator3d-container", marks=pytest.mark.slow)])
def test_brusselator_job(slurm, tmp_path, script):
    arguments = ["--cells", "8", "1", "1", "--bounds", "2.8", "2.83", "--max-steps", "4", "--step", "0.02"]
    finish(slurm, submit(slurm, f"{script}.sbatch", *arguments), tmp_path / "job.out")
    period = ph.load_branch(tmp_path / "output/brusselator3d/orbits1")[0].period
    assert period == approx(2 * 3.14159265 / 1.059571, rel=0.01)
    assert (tmp_path / "entered").exists() == script.endswith("container")


@pytest.mark.slow
def test_cgl_container_job(slurm, tmp_path):
    finish(slurm, submit(slurm, "cgl3d-container.sbatch", *SMALL_CGL, "--max-steps", "1"), tmp_path / "job.out")
    assert ph.load_branch(tmp_path / "output/cgl3d/orbits1")[0].index == 1
    assert (tmp_path / "entered").read_text().splitlines()[-1] == str(tmp_path / "parhopf.sif")


@pytest.mark.slow
def test_sweep_gives_each_value_its_folder(slurm, tmp_path):
    job = submit(slurm, "sweep.sbatch", *SMALL_CGL, "--max-steps", "1", options=["--array=0,3"])
    finish(slurm, job, tmp_path / "job.out")
    orbits = [ph.load_branch(tmp_path / f"output/sweep/mu={mu}/orbits1")[0] for mu in ("0.0", "0.3")]
    assert [orbit.parameters["mu"] for orbit in orbits] == [0.0, 0.3]


@pytest.mark.slow
def test_scaling_job_prints_both_rows(slurm, tmp_path):
    finish(slurm, submit(slurm, "scaling.sbatch", "8", "5", "4"), tmp_path / "job.out")
    rows = re.findall(r"(\w+): 1 ranks, ([\d,]+) unknowns", (tmp_path / "job.out").read_text())
    assert rows == [("strong", f"{17 * 11 * 9 * 40:,}"), ("weak", f"{9 * 6 * 5 * 40:,}")]
