"""Jobs that are killed, signalled, short of time or short of disk lose no finished point."""

import errno
import fcntl
import os
import random
import shlex
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from cases import COMM, QUIET, command, environment, run, stuart_landau, stuart_landau_hopf, trivial_branch, values_of
from pytest import approx

import parhopf as ph
from parhopf.capacity import memory_limit
from parhopf.storage.files import check_readable, check_room, point_path

PROGRAM = "tests/programs/stored_run.py"


def numbers(branch):
    return np.array([[orbit.parameters["r"], orbit.period, orbit.norm, orbit.index] for orbit in branch])


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run(PROGRAM, folder)
    return numbers(ph.load_branch(folder))


def test_torn_files_and_signals_lose_only_the_point_in_progress(uninterrupted, tmp_path):
    """A new folder publishes its table and its mesh; then each step a point and the table."""
    for mishap, call, ranks, status, kept, reason in [
        ("tear", 5, 1, -9, 1, "unfinished"),
        ("tear", 4, 1, -9, 2, "unfinished"),
        ("SIGUSR1", 1, 2, 75, 3, "signal"),
        ("SIGTERM", 2, 1, 75, 4, "signal"),
    ]:
        assert run(PROGRAM, tmp_path, mishap, call, ranks=ranks, check=False).returncode == status
        branch = ph.load_branch(tmp_path)
        assert (len(branch), branch.stop_reason) == (kept, reason)
    run(PROGRAM, tmp_path)
    assert numbers(ph.load_branch(tmp_path)) == approx(uninterrupted, abs=1e-8)


def killed_run(folder, ranks, chance):
    """The points that a run reports as finished, and whether the kill of some of its ranks came before its end."""
    line = command(PROGRAM, folder, ranks=ranks)
    with subprocess.Popen(line, env=environment(), stdout=subprocess.PIPE, text=True) as job:
        lines = [job.stdout.readline() for _ in range(chance.randint(1, 12))]
        time.sleep(chance.uniform(0.0, 0.3))
        processes = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split() if ranks > 1 else [job.pid]
        for process in processes[: chance.randint(1, ranks)]:
            with suppress(ProcessLookupError):
                os.kill(int(process), signal.SIGKILL)
        lines += job.stdout.readlines()
    return [float(line.split()[1]) for line in lines if line.startswith("finished")], job.returncode != 0


@pytest.mark.parametrize(("kills", "most_ranks"), [(3, 1), pytest.param(100, 2, marks=pytest.mark.cluster)])
def test_kills_at_random_moments(uninterrupted, tmp_path, kills, most_ranks):
    chance = random.Random(0)
    folders = (tmp_path / str(number) for number in count())
    folder = next(folders)
    finished = []
    while kills:
        reported, was_killed = killed_run(folder, chance.randint(1, most_ranks), chance)
        kills -= was_killed
        finished += reported
        if not (folder / "branch.h5").exists():
            assert not finished
            continue
        branch = ph.load_branch(folder)
        assert set(finished) <= set(values_of(branch, "r"))
        assert numbers(branch).ravel() == approx(uninterrupted[: len(branch)].ravel(), abs=1e-8)
        for number in range(len(branch)):
            check_readable(point_path(folder, number), "point")
        if branch.stop_reason == "bounds":
            assert len(branch) == len(uninterrupted)
            folder = next(folders)
            finished = []
    run(PROGRAM, folder)
    assert numbers(ph.load_branch(folder)) == approx(uninterrupted, abs=1e-8)


@pytest.mark.parametrize(("call", "ranks"), [(6, 2), (7, 1)], ids=["before a point", "before the table"])
def test_full_disk(uninterrupted, tmp_path, call, ranks):
    private = ["unshare", "--mount", "--map-root-user"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this user may not mount a small disk")
    job = shlex.join(command(PROGRAM, "disk", "fill", call, ranks=ranks))
    script = f"mkdir disk && mount -t tmpfs -o size=2m tmpfs disk && ! {job} && cp -r disk rescued"
    result = subprocess.run(
        [*private, "sh", "-c", script], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert "No space left on device" in result.stderr
    assert "points stored so far are kept" in result.stderr
    assert numbers(ph.load_branch(tmp_path / "rescued")) == approx(uninterrupted[:2], abs=1e-8)
    if ranks == 1:
        run(PROGRAM, tmp_path / "rescued")
        assert numbers(ph.load_branch(tmp_path / "rescued")) == approx(uninterrupted, abs=1e-8)


def test_wall_time_stops_in_time_and_resumes(tmp_path):
    problem = stuart_landau()
    stopped = trivial_branch(problem, (-0.2, 0.2), output=tmp_path, wall_time=0)
    assert (len(stopped), stopped.stop_reason) == (1, "wall_time")
    assert trivial_branch(problem, (-0.2, 0.2), output=tmp_path, wall_time=1e3).stop_reason == "bounds"


def test_second_job_on_a_folder_is_refused(tmp_path):
    problem = stuart_landau()

    def intrude(point):
        with pytest.raises(ph.StorageError, match="Another job is writing"):
            trivial_branch(problem, (-0.2, 0.2), output=tmp_path)
        return True

    assert trivial_branch(problem, (-0.2, 0.2), output=tmp_path, callback=intrude).stop_reason == "callback"


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_without_locks_the_earlier_of_two_jobs_stops(tmp_path, monkeypatch, number):
    problem = stuart_landau()
    monkeypatch.setattr("parhopf.storage.ownership._lock", Mock(side_effect=OSError(number, "no locks")))
    later = []

    def intrude(point):
        later.append(trivial_branch(problem, (-0.2, 0.2), output=tmp_path))

    with pytest.raises(ph.StorageError, match="Another job has taken over"):
        trivial_branch(problem, (-0.2, 0.2), output=tmp_path, callback=intrude)
    stored = ph.load_branch(tmp_path, problem)
    assert (len(stored), stored.stop_reason) == (len(later[0]), "bounds")


def test_lock_is_on_a_range_of_bytes(tmp_path):
    """Only such a one holds between the nodes of GPFS."""

    def try_lock(point):
        with (tmp_path / "lock").open("a") as file, pytest.raises(BlockingIOError):
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True

    assert trivial_branch(stuart_landau(), (-0.2, 0.2), output=tmp_path, callback=try_lock).stop_reason == "callback"


def test_room_is_checked_where_it_cannot_be_reserved(tmp_path, monkeypatch):
    monkeypatch.setattr("parhopf.storage.files._reserved", lambda *_: False)
    check_room(tmp_path / "point.h5", 1000, COMM)
    with pytest.raises(OSError, match="No space left"):
        check_room(tmp_path / "point.h5", 2 * shutil.disk_usage(tmp_path).total, COMM)
    assert not list(tmp_path.iterdir())


def test_damaged_and_foreign_folders_are_left_as_they_are(tmp_path):
    problem, good = stuart_landau(), tmp_path / "good"
    trivial_branch(problem, (-0.2, 0.2), output=good, max_steps=2)

    def newer(path):
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99

    for number, (name, damage, message) in enumerate(
        [
            ("points/000001.h5", lambda path: path.write_bytes(path.read_bytes()[:3000]), "000001.h5.*damaged"),
            ("points/000002.h5", newer, "version 99"),
            ("branch.h5", lambda path: path.write_text("notes"), "damaged"),
            ("branch.h5", lambda path: path.unlink(), "no branch.h5 that says whose"),
        ]
    ):
        folder = shutil.copytree(good, tmp_path / str(number))
        damage(folder / name)
        before = {path: path.read_bytes() for path in folder.rglob("*.h5")}
        with pytest.raises(ph.StorageError, match=message):
            trivial_branch(problem, (-0.2, 0.2), output=folder)
        assert {path: path.read_bytes() for path in folder.rglob("*.h5")} == before


def test_keep_drops_all_but_events_targets_and_the_latest(tmp_path):
    problem = stuart_landau()
    options = {"output": tmp_path, "keep": 2, "targets": [-0.1]}
    trivial_branch(problem, (-0.2, 0.2), max_steps=4, **options)
    branch = trivial_branch(problem, (-0.2, 0.2), **options)
    kept = [k for k, point in enumerate(branch) if point.kind or point.parameters["p"] == -0.1 or k >= len(branch) - 2]
    assert [int(path.stem) for path in sorted((tmp_path / "points").iterdir())] == kept
    assert [k for k, point in enumerate(ph.load_branch(tmp_path)) if point.has_fields] == kept
    with pytest.raises(ph.InputError, match="were not kept"):
        branch[0].state  # noqa: B018


def test_run_that_cannot_fit_is_refused_unless_the_user_insists(monkeypatch):
    hopf = stuart_landau_hopf()
    monkeypatch.setattr("parhopf.capacity.memory_limit", lambda: 1e8)
    with pytest.raises(ph.CapacityError, match=r"about 0.35 GB on a machine that allows 0.1 GB.*check_memory=False"):
        ph.continue_orbits(hopf, bounds=(0, 0.1))
    assert len(ph.continue_orbits(hopf, bounds=(0, 0.1), max_steps=1, check_memory=False, **QUIET)) == 1


@pytest.mark.parametrize("grant", [{"SLURM_MEM_PER_NODE": "300"}, {"SLURM_MEM_PER_CPU": "100"}])
def test_memory_limit_is_what_slurm_grants(monkeypatch, grant):
    monkeypatch.setattr("os.environ", {"SLURM_CPUS_ON_NODE": "3"} | grant)
    assert memory_limit.__wrapped__() == 300 * 2**20
