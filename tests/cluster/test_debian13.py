"""The README's two commands, on a Debian 13 that has nothing but its base system."""

import re
import shlex
import subprocess

import pytest
from cases import ROOT
from pytest import approx

import parhopf as ph

pytestmark = [pytest.mark.cluster, pytest.mark.alone]

# pivot_root, unlike chroot, leaves the tests in there free to make namespaces of their own.
ENTER = """
set -e
mount --bind "$0" "$0"
cd "$0"
mount -t proc proc proc
mount --rbind /dev dev
mount --rbind /sys sys
cp /etc/hosts /etc/resolv.conf etc/
pivot_root . mnt
umount --lazy /mnt
cd /root/parhopf
exec "$@"
"""


def test_readme_commands(prepared, copy_clone, work):
    """The root keeps its stack for the next time. Remove it and run `prepare` again to start from nothing."""
    root = prepared / "trixie"
    clone = root / "root/parhopf"
    copy_clone(clone)
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1].splitlines()
    assert len(commands) == 2
    variables = {"HOME": "/root", "PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
    with (work / "log").open("w") as log:
        for command in commands:
            line = ["unshare", "--mount", "sh", "-c", ENTER, root, *shlex.split(command)]
            status = subprocess.run(line, env=variables, stdout=log, stderr=log).returncode
            assert status == 0, (work / "log").read_text()[-5000:]
    assert ph.load_branch(clone / "output/cgl3d/first").events("fold")[0].period == approx(6.524522, rel=0.01)
