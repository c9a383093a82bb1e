"""The 3D demo on 64 ranks, however few the cores are."""

import numpy as np
import pytest
from cases import complaints, run
from pytest import approx

import parhopf as ph

pytestmark = [pytest.mark.cluster, pytest.mark.alone]

CELLS = (60, 30, 15)  # about the most that the memory check admits for 64 ranks in 24 GiB


def test_64_ranks_agree_with_one(work):
    for ranks in 1, 64:
        result = run("demos/cgl3d.py", "--cells", *CELLS, "--output", work / str(ranks), ranks=ranks, timeout=3 * 3600)
        assert complaints(result) == []
    for name in "steady", "first", "second":
        serial, parallel = (ph.load_branch(work / ranks / name) for ranks in ("1", "64"))
        assert all(point.reliable for point in parallel)
        assert [(event.kind, event.index) for event in parallel.events()] == [
            (event.kind, event.index) for event in serial.events()
        ]
        assert numbers(parallel.events()) == approx(numbers(serial.events()), rel=1e-5)
        assert parallel[-1].index == serial[-1].index


def numbers(events):
    return np.array([[event.parameters["r"], event.norm, getattr(event, "period", 0.0)] for event in events])
