"""The jobs on a SLURM with two nodes, each with its own host name and /tmp."""

import numpy as np
import pytest
from cases import ROOT, run
from pytest import approx
from sites import slurm_site

import parhopf as ph

pytestmark = [pytest.mark.cluster, pytest.mark.alone]

TWO_BY_TWO = "--nodes=2 --ntasks=4"
ONE_EACH = "--nodes=2 --ntasks=2"
DEMO = ROOT / "demos/cgl3d.py"
SHORT_RUN = ROOT / "tests/programs/stored_run.py"
# It leaves most of its time to a steady branch of 100 slow steps.
SLOW_SCRIPT = """
import time
import firedrake as fd
import parhopf as ph

problem = ph.models.cgl(fd.UnitIntervalMesh(8), r=-2.0)
ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-2, -1), step=0.01, max_step=0.01, natural=True,
                   callback=lambda point: time.sleep(1), output="steady")
"""


@pytest.fixture
def site(work):
    with slurm_site(work, several_hosts=True) as site:
        yield site


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run(DEMO, "--quick", "--output", folder)
    return folder


def summary(folder):
    """What does not depend on the steps."""
    branch = ph.load_branch(folder)
    return np.array([[orbit.parameters["r"], orbit.period, orbit.norm] for orbit in (*branch.events(), branch[-1])])


def test_nodes_are_separate_hosts(site):
    shown = site("srun", "--nodes=2", "sh", "-c", 'touch "/tmp/$(hostname)"; sleep 1; echo "$(hostname)" /tmp/node*')
    assert sorted(shown.splitlines()) == ["node1 /tmp/node1", "node2 /tmp/node2"]


@pytest.mark.parametrize("distribution", ["block", "cyclic"], ids=["a group on each node", "each group on both"])
def test_signal_and_requeue_with_time_groups(site, serial, distribution):
    site.variables["SLURM_DISTRIBUTION"] = distribution
    job = site.submit("script.sbatch", DEMO, "--quick", "--output", "out", options=f"{TWO_BY_TWO} -m {distribution}")
    site.wait_until((site.work / "out/first/points/000001.h5").exists)
    site("scancel", "--batch", "--signal=USR1", job)
    assert site.finish(job) == ("COMPLETED", 1), site.log
    for line in "2 x 2 ranks", "stopped by SIGUSR1", "each node has the forms of", "Resuming after":
        assert line in site.log
    for name in "first", "second":
        assert summary(site.work / "out" / name) == approx(summary(serial / name), rel=1e-5)
    assert not [path for node in site.hosts.nodes for path in site.hosts.tmp(node).glob("parhopf-*")]


def test_cgl_job_through_a_signal(site):
    job = site.submit("cgl3d.sbatch", "--cells", "6", "4", "3", "--bounds", "5.4", "5.8", options=TWO_BY_TWO)
    folder = site.work / "output/cgl3d/orbits1"
    site.wait_until((folder / "points/000000.h5").exists)
    site("scancel", "--batch", "--signal=USR1", job)
    assert site.finish(job) == ("COMPLETED", 1), site.log
    assert ph.load_branch(folder).events("fold")[0].period == approx(6.524522, rel=0.01)


def test_job_outlives_a_short_time_limit(site):
    (site.work / "slow.py").write_text(SLOW_SCRIPT)
    state, restarts = site.finish(site.submit("script.sbatch", "slow.py", options=f"{ONE_EACH} --time=2"))
    assert (state, restarts > 0) == ("COMPLETED", True), site.log
    assert site.log.count("stopped by SIGUSR1") == restarts
    assert len(ph.load_branch(site.work / "steady")) >= 101


def test_script_that_stores_nothing_is_not_requeued_for_ever(site):
    (site.work / "slow.py").write_text(SLOW_SCRIPT.replace(', output="steady"', ""))
    assert site.finish(site.submit("script.sbatch", "slow.py", options=f"{ONE_EACH} --time=1")) == ("FAILED", 1)
    assert "no new point in two runs" in site.log


def test_death_of_one_rank_ends_the_job(site):
    death = "import os\nif os.environ['SLURM_PROCID'] == '1':\n    import signal\n    signal.alarm(20)\n"
    (site.work / "dying.py").write_text(death + SLOW_SCRIPT)
    assert site.finish(site.submit("script.sbatch", "dying.py", options=ONE_EACH), seconds=300) == ("FAILED", 0)


def test_nodes_with_different_processors_share_no_kernels(site):
    (site.work / "cpuinfo").write_text("flags : of an older processor\n")
    site("srun", "--nodelist=node2", "mount", "--bind", "cpuinfo", "/proc/cpuinfo")
    job = site.submit("script.sbatch", SHORT_RUN, "orbits", options=ONE_EACH)
    assert site.finish(job) == ("COMPLETED", 0), site.log
    assert "the nodes are not of one kind" in site.log
    assert not list((site.work / ".forms").iterdir())


def test_nodes_whose_caches_differ_do_not_hang(site):
    site.variables |= {"FIREDRAKE_CACHE_DIR": "/tmp/forms"}
    for name in "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR":
        del site.variables[name]
    for folder, nodes in ("first", "node1"), ("second", "node1,node2"):
        launch = ["srun", "--mpi=pmix", "--time=5", "--ntasks=2", f"--nodelist={nodes}"]
        site(*launch, ROOT / "run", "python", SHORT_RUN, folder)
        assert ph.load_branch(site.work / folder).stop_reason == "bounds"


def test_ucx_carries_a_job_where_a_fast_network_shows(site):
    """No such hardware is here, so the nodes only pretend to have it, and UCX is allowed to use TCP."""
    pretend = """
        mkdir /tmp/sys && mount -t sysfs sysfs /tmp/sys
        mount -t tmpfs tmpfs /sys/class
        ln -s /tmp/sys/class/net /sys/class/net
        mkdir -p /sys/class/infiniband/trial_0
    """
    site.variables |= {"OMPI_MCA_opal_common_ucx_tls": "any", "OMPI_MCA_opal_common_ucx_devices": "any"}
    site.variables["OMPI_MCA_pml_base_verbose"] = "10"
    site("srun", "--nodes=2", "sh", "-c", pretend)
    job = site.submit("script.sbatch", SHORT_RUN, "orbits", options=ONE_EACH)
    assert site.finish(job) == ("COMPLETED", 0), site.log
    assert site.log.count("component ucx selected") == 2
