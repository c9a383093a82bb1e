"""An error on any one rank, at any stage, ends the whole job and names its cause."""

import subprocess
from itertools import product

import pytest
from cases import command, environment

STAGES = [
    "compiling a form",
    "Newton's method",
    "the tangent",
    "eigenvalues",
    "locating events",
    "the normal form",
    "multipliers",
    "a sparse LU",
    "product",
    "residual of an orbit",
    "storing",
    "mesh file",
    "end of the mesh file",
    "point file",
    "values of a point",
    "flush",
]
QUICK = [("point file", "OSError", 1, 2), ("mesh file", "OSError", 0, 2), ("multipliers", "RuntimeError", 1, 2)]
CASES = [
    pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow)
    for case in product(STAGES, ["OSError", "RuntimeError"], [0, 1], [1, 2])
    # Only the first time group writes the mesh.
    if not (case[0].endswith("mesh file") and case[2:] == (1, 2))
]


def injected(*arguments):
    line = command("tests/programs/injected.py", *arguments, ranks=2)
    # Its own children would outlive an mpiexec that is killed, but it ends them after a SIGTERM.
    return subprocess.run(["timeout", "300", *line], env=environment(), capture_output=True, text=True)


@pytest.mark.parametrize(("stage", "error", "rank", "time_ranks"), CASES)
def test_error_on_one_rank_ends_the_job(tmp_path, stage, error, rank, time_ranks):
    result = injected(stage, error, rank, time_ranks, tmp_path)
    assert "injecting" in result.stdout
    assert result.returncode == 1
    assert "an injected failure" in result.stderr


def test_mesh_that_the_first_group_cannot_store_costs_only_its_file(tmp_path):
    result = injected("mesh file", "NotImplementedError", 0, 2, tmp_path)
    assert result.returncode == 0
    assert "cannot store this mesh or space (an injected failure)" in result.stderr
    assert sorted(path.parent.name for path in tmp_path.glob("*/*.h5")) == ["orbits1", "orbits1", "steady"]
