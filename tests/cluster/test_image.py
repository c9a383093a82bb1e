"""The image, built and run by real Apptainer as an ordinary user. It is unpacked to run, so FUSE is not needed."""

import os
import shutil
import tempfile

import numpy as np
import pytest
from cases import ROOT, complaints
from pytest import approx
from sites import slurm_site

import parhopf as ph

pytestmark = [pytest.mark.cluster, pytest.mark.alone]


@pytest.fixture(scope="session")
def image(prepared, user):
    """On the last image, if there is one, which saves building the stack again."""
    image = user.home / "parhopf.sif"
    base = image if image.exists() else prepared / "bookworm"
    bootstrap = ["--build-arg", "BOOTSTRAP=localimage", "--build-arg", f"BASE={base}"]
    new = user.home / "new.sif"
    user.run("apptainer", "build", "--fakeroot", "--force", *bootstrap, new, "containers/parhopf.def", cwd=user.clone)
    return new.replace(image)


@pytest.fixture
def site(user, image, work):
    (work / "parhopf.sif").symlink_to(image)
    user.give(work)
    with slurm_site(work, several_hosts=True) as site:
        kept = {name: site.variables[name] for name in ("SLURM_CONF", "OMPI_MCA_mpi_yield_when_idle")}
        site.variables = user.variables | kept | {"PARHOPF_HOME": str(user.clone), "APPTAINER_UNSQUASH": "1"}
        site.as_user = user.words
        site.clone = user.clone
        yield site


def test_doctor(user, image):
    report = user.run("apptainer", "run", "--unsquash", image, "parhopf", "doctor", cwd=user.home).stdout
    assert [line.split()[0] for line in report.splitlines()[1:]] == 7 * ["ok"]


def test_demo_on_two_ranks(user, image, work):
    user.give(work)
    demo = ["mpiexec", "-n", "2", "python", "/opt/parhopf/demos/cgl3d.py"]
    result = user.run("apptainer", "--quiet", "run", "--unsquash", image, *demo, cwd=work)
    assert "2 x 1 ranks" in result.stdout
    assert complaints(result) == []
    branch = ph.load_branch(work / "output/cgl3d/first")
    assert (branch[0].index, len(branch.events("fold")), branch[-1].index) == (1, 1, 0)
    assert branch.events("fold")[0].period == approx(6.524522, rel=0.01)


def test_cgl_job_on_two_nodes_through_a_signal(site):
    arguments = ["--cells", "6", "4", "3", "--bounds", "5.4", "5.8"]
    job = site.submit("cgl3d-container.sbatch", *arguments, options="--nodes=2 --ntasks=4")
    folder = site.work / "output/cgl3d/orbits1"
    site.wait_until((folder / "points/000000.h5").exists)
    site("scancel", "--batch", "--signal=USR1", job)
    assert site.finish(job) == ("COMPLETED", 1), site.log
    assert "stopped by SIGUSR1" in site.log
    assert "each node has the forms of" in site.log
    branch = ph.load_branch(folder)
    assert (branch.stop_reason, branch[-1].index) == ("bounds", 0)
    assert branch.events("fold")[0].period == approx(6.524522, rel=0.01)


def test_brusselator_job_on_two_nodes(site):
    arguments = ["--cells", "5", "5", "5", "--bounds", "2.79", "2.7915", "--max-steps", "2"]
    job = site.submit("brusselator3d-container.sbatch", *arguments, options="--nodes=2 --ntasks=2")
    assert site.finish(job) == ("COMPLETED", 0), site.log
    assert ph.load_branch(site.work / "output/brusselator3d/orbits1")[0].period == approx(
        2 * np.pi / 1.014538, rel=0.01
    )


def test_script_from_a_folder_that_apptainer_does_not_bind(site):
    with tempfile.TemporaryDirectory(dir="/var/spool") as folder:
        os.chmod(folder, 0o755)
        script = shutil.copy(ROOT / "tests/programs/stored_run.py", folder)
        site.variables["PARHOPF_IMAGE"] = "parhopf.sif"
        job = site.submit("script.sbatch", script, "orbits", options="--nodes=1 --ntasks=2")
        assert site.finish(job) == ("COMPLETED", 0), site.log
    assert ph.load_branch(site.work / "orbits").stop_reason == "bounds"
