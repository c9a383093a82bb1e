import fcntl
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def tmp_path(tmp_path):
    """One folder for all ranks."""
    from mpi4py import MPI  # not at the top: workers would inherit MPI's variables, and their mpiexec would fail

    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Hold the other workers back during a test that is marked `alone`."""
    if not hasattr(item.config, "workerinput"):
        return (yield)
    shared = Path(item.config.option.basetemp).parent
    with (shared / "queue").open("w") as queue, (shared / "cores").open("w") as cores:
        fcntl.flock(queue, fcntl.LOCK_EX)  # so that no later test overtakes one that waits for all cores
        fcntl.flock(cores, fcntl.LOCK_EX if item.get_closest_marker("alone") else fcntl.LOCK_SH)
        fcntl.flock(queue, fcntl.LOCK_UN)
        return (yield)
