import json

import numpy as np
import pytest
from cases import run


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run("tests/programs/agreement.py", 1, folder)
    return folder


@pytest.mark.alone
@pytest.mark.parametrize(("space", "time"), [(3, 1), (1, 3), (2, 2)])
def test_every_split_agrees_with_one_rank(serial, tmp_path, space, time):
    run("tests/programs/agreement.py", time, tmp_path, serial, ranks=space * time)
    expected, found = (json.loads((folder / "numbers.json").read_text()) for folder in (serial, tmp_path))
    assert expected.keys() == found.keys()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-8, err_msg=name)


def test_errors_reach_every_rank(tmp_path):
    run("tests/programs/failures.py", "caught", tmp_path, ranks=2)
    first, second = ((tmp_path / f"{rank}.txt").read_text().splitlines() for rank in range(2))
    assert first == second
    causes = ["only the last rank", "comm=ensemble.comm", "different meshes", "NaN", "Cannot write", "does not divide"]
    for message, cause in zip(first, causes, strict=True):
        assert cause in message


@pytest.mark.parametrize("case", ["uncaught", "stuck"])
def test_exception_on_one_rank_ends_the_job(tmp_path, case):
    result = run("tests/programs/failures.py", case, tmp_path, ranks=2, check=False)
    assert result.returncode != 0
    assert "only the last rank fails" in result.stderr
