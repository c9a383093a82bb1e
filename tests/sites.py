"""A real SLURM of the tests' own: one node on the loopback address, or several in network namespaces."""

import os
import shlex
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cases import ROOT, environment

PATH = f"{os.environ['PATH']}:/usr/sbin"
CONFIGURATION = """
ClusterName=parhopf
SlurmctldHost={head}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# Open MPI and PMIx name shared files after the job's number, so two sites at once must not have the same.
FirstJobId={ports[0]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={scratch}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
{nodes}
PartitionName=all Nodes=ALL Default=YES State=UP
"""
# These addresses are reserved for examples, and no route leads out of the namespaces.
ADDRESSES = {"head": "192.0.2.1", "node1": "192.0.2.11", "node2": "192.0.2.12"}


def wait_for(condition, seconds, report=str):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, report()
        time.sleep(0.3)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class OneHost:
    """This machine is the head and the only node."""

    def __init__(self, folder):
        self.scratch = folder
        self.head = socket.gethostname().split(".")[0]
        self.nodes = [self.head]
        self.addresses = {self.head: "127.0.0.1"}

    def on(self, host):
        return []


class SeveralHosts:
    """A head and two nodes on a bridge. Each has its own name, /tmp and /dev/shm, and shares the other files."""

    scratch = "/tmp"

    def __init__(self, folder, stack):
        self.head, *self.nodes = ADDRESSES
        self.addresses = ADDRESSES
        self._folder = folder
        lines = [f"{address} {host}\n" for host, address in {"localhost": "127.0.0.1", **ADDRESSES}.items()]
        (folder / "hosts").write_text("".join(lines))
        for host in ADDRESSES:
            self.tmp(host).mkdir()
            self.tmp(host).chmod(0o1777)
            ip(f"netns add {self._namespace(host)}")
            stack.callback(ip, f"netns delete {self._namespace(host)}")
        head = f"-n {self._namespace(self.head)}"
        ip(f"{head} link add eth0 type bridge")
        for node in self.nodes:
            ip(f"{head} link add {node} type veth peer name eth0 netns {self._namespace(node)}")
            ip(f"{head} link set {node} master eth0 up")
        for host, address in ADDRESSES.items():
            ip(f"-n {self._namespace(host)} address add {address}/24 dev eth0")
            ip(f"-n {self._namespace(host)} link set eth0 up")
            ip(f"-n {self._namespace(host)} link set lo up")

    def tmp(self, host):
        return self._folder / f"tmp-{host}"

    def on(self, host):
        """The words that run a command there."""
        mounts = f"mount --bind {self.tmp(host)} /tmp; mount --bind {self._folder}/hosts /etc/hosts"
        script = f'set -e; hostname {host}; {mounts}; mount -t tmpfs tmpfs /dev/shm; exec "$@"'
        # `ip netns exec` would hide the control groups, without which slurmd does not start.
        network = ["nsenter", f"--net=/run/netns/{self._namespace(host)}"]
        return [*network, "unshare", "--mount", "--uts", "sh", "-c", script, "sh"]

    def _namespace(self, host):
        return f"parhopf-{os.getpid()}-{host}"


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True, env={"PATH": PATH})


class Site:
    """Calls SLURM's commands in the folder `work`, with the words `as_user` before them."""

    def __init__(self, hosts, work, configuration):
        self.hosts = hosts
        self.work = work
        self.as_user = []
        self.clone = ROOT
        self.variables = environment() | {"SLURM_CONF": str(configuration), "PATH": PATH, "PARHOPF_HOME": str(ROOT)}

    def __call__(self, *command):
        line = [*self.hosts.on(self.hosts.head), *self.as_user, *map(str, command)]
        result = subprocess.run(line, env=self.variables, cwd=self.work, capture_output=True, text=True, timeout=600)
        return result.stdout.strip()

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self.work.glob("*.out")))

    def submit(self, script, *arguments, options="--ntasks=2"):
        """The job's number. A bare name is that of a job in slurm/."""
        job = self("sbatch", "--parsable", *shlex.split(options), self.clone / "slurm" / script, *arguments)
        assert job.isdecimal()
        return job

    def shown(self, job):
        """What SLURM knows of a job."""
        return dict(word.split("=", 1) for word in self("scontrol", "show", "job", job).split() if "=" in word)

    def wait_until(self, condition, seconds=1800):
        wait_for(lambda: condition() or not self("squeue", "--noheader"), seconds, lambda: self.log)
        assert condition(), self.log

    def finish(self, job, seconds=1800):
        """Wait for all jobs to end, and return this one's state and the number of its restarts."""
        wait_for(self._is_empty, seconds, lambda: self.log)
        shown = self.shown(job)
        return shown["JobState"], int(shown["Restarts"])

    def _is_empty(self):
        jobs = [line.split() for line in self("squeue", "--noheader", "--array", "--format=%i %r").splitlines()]
        for job, reason in jobs:
            if reason == "BeginTime":  # a requeued job would wait for minutes
                time.sleep(2)  # SLURM refuses one that starts in the second in which its credential was revoked
                self("scontrol", "update", f"JobId={job}", "StartTime=now")
        return not jobs


@contextmanager
def slurm_site(work, several_hosts=False):
    with ExitStack() as stack:
        # A socket needs a short path, and the hosts must share it. As on a cluster, containers do not see it.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/spool")))
        folder.chmod(0o755)
        hosts = SeveralHosts(folder, stack) if several_hosts else OneHost(folder)
        site = Site(hosts, work, _configure(folder, hosts))

        def start(host, *command):
            log = stack.enter_context((work / f"{command[0]}-{host}.log").open("w"))
            daemon = subprocess.Popen([*hosts.on(host), *command], env=site.variables, stdout=log, stderr=log)
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.terminate)

        def cancel_all():
            site.as_user = []
            site("scancel", "--partition=all", "--signal=KILL", "--full")
            site("scancel", "--partition=all")
            wait_for(lambda: not site("squeue", "--noheader"), 90)

        files = {"key-file": "key", "socket": "munge.socket", "pid-file": "munge.pid", "seed-file": "seed"}
        start(hosts.head, "munged", "--foreground", "--force", *(f"--{key}={folder / files[key]}" for key in files))
        wait_for((folder / "munge.socket").exists, 30)
        start(hosts.head, "slurmctld", "-D")
        for node in hosts.nodes:
            start(node, "slurmd", "-D", "-N", node)
        stack.callback(cancel_all)
        logs = lambda: "".join(path.read_text() for path in work.glob("*.log"))  # noqa: E731
        wait_for(lambda: site("sinfo", "--noheader", "--format=%T") == "idle", 60, logs)
        yield site


def _configure(folder, hosts):
    nodes = [f"NodeName={node} NodeAddr={hosts.addresses[node]} CPUs=2 RealMemory=8000" for node in hosts.nodes]
    text = CONFIGURATION.format(
        head=hosts.head,
        address=hosts.addresses[hosts.head],
        ports=(free_port(), free_port()),
        folder=folder,
        scratch=hosts.scratch,
        nodes="\n".join(nodes),
    )
    (folder / "slurm.conf").write_text(text)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    return folder / "slurm.conf"
