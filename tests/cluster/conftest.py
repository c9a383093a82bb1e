"""What tests/cluster/prepare has set up."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]  # importing `cases` here would start MPI before the workers
PREPARED = Path(os.environ.get("PARHOPF_CLUSTER_DIR", "/var/tmp/parhopf-cluster"))
USER = "parhopf-test"


class User:
    """An ordinary one, with a copy of the clone, and none of our environment."""

    def __init__(self, home):
        self.home = home
        self.clone = home / "clone"
        self.words = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--init-groups"]
        self.variables = {"HOME": str(home), "LANG": "C.UTF-8"}
        self.variables["PATH"] = f"/usr/local/bin:/usr/bin:/bin:/usr/sbin:{PREPARED}/apptainer/bin"

    def run(self, *command, cwd):
        line = [*self.words, *map(str, command)]
        result = subprocess.run(line, env=self.variables, cwd=cwd, capture_output=True, text=True)
        assert result.returncode == 0, (result.stdout + result.stderr)[-5000:]
        return result

    def give(self, folder):
        subprocess.run(["chown", "-R", f"{USER}:", folder], check=True)


@pytest.fixture(scope="session")
def prepared():
    assert os.geteuid() == 0 and (PREPARED / "trixie").exists(), (
        "Run tests/cluster/prepare first; all of it needs root."
    )
    return PREPARED


@pytest.fixture(scope="session")
def copy_clone():
    def copy_clone(target):
        shutil.rmtree(target, ignore_errors=True)
        listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")[:-1]:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)

    return copy_clone


@pytest.fixture(scope="session")
def user(prepared, copy_clone):
    user = User(prepared / "home")
    copy_clone(user.clone)
    user.give(user.clone)
    return user


@pytest.fixture
def work(prepared, request):
    """A folder that all nodes and the user can reach. It stays for a look afterwards."""
    folder = prepared / "runs" / re.sub(r"\W+", "-", request.node.name).strip("-")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
