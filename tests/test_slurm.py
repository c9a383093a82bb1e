"""The jobs in slurm/, on a real SLURM with one node on the loopback address."""

import os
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
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        variables = environment() | {"PATH": PATH, "SLURM_CONF": str(folder / "slurm.conf"), "PARHOPF_HOME": str(ROOT)}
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
    job, log = submit(slurm, "cgl3d.sbatch", "--cells", "6", "4", "3", "--bounds", "5.4", "5.8"), tmp_path / "job.out"
    folder = tmp_path / "output/cgl3d/orbits1"
    wait_for(lambda: (folder / "points/000000.h5").exists() or not slurm("squeue", "--noheader"), 900)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "PENDING" in slurm("scontrol", "show", "job", job), 120, log.read_text)
    stopped = ph.load_branch(folder)
    assert stopped.stop_reason == "signal"
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    finish(slurm, job, log)
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    branch = ph.load_branch(folder)
    assert (branch.stop_reason, branch[-1].index, branch[0].cost) == ("bounds", 0, stopped[0].cost)
    assert branch.events("fold")[0].period == approx(6.524522, rel=0.01)


def test_brusselator_job(slurm, tmp_path):
    job = submit(
        slurm,
        "brusselator3d.sbatch",
        "--cells",
        "8",
        "1",
        "1",
        "--bounds",
        "2.8",
        "2.83",
        "--max-steps",
        "4",
        "--step",
        "0.02",
    )
    finish(slurm, job, tmp_path / "job.out")
    assert ph.load_branch(tmp_path / "output/brusselator3d/orbits1")[0].period == approx(
        2 * 3.14159265 / 1.059571, rel=0.01
    )
