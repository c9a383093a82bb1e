"""Generated cases. None may be wrong without a warning or crash, and nearly all must be right."""

import os
import subprocess
import sys
from collections import Counter

import hunt
import lines
import planes
import pytest
from cases import ROOT, environment

FIRST_SEED = int(os.environ.get("PARHOPF_SEED", "0"))


def check(verdicts):
    assert [verdict for verdict in verdicts if verdict.grade in ("wrong", "crashed")] == []
    return Counter(verdict.grade for verdict in verdicts)["right"] / len(verdicts)


@pytest.mark.parametrize("first", [pytest.param(0, marks=pytest.mark.slow), 10])
def test_a_quick_share(first):
    assert check([hunt.judge(seed) for seed in range(first, first + 10)]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 500])
def test_a_thousand(first):
    """Set PARHOPF_SEED for fresh ones."""
    assert check([hunt.judge(FIRST_SEED + seed) for seed in range(first, first + 500)]) >= 0.97


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("time_ranks", ["1", "2"], ids=["in space", "in time"])
def test_two_ranks_give_the_same_verdicts(time_ranks):
    line = [
        "mpiexec",
        "-n",
        "2",
        sys.executable,
        "-m",
        "mpi4py",
        ROOT / "tests/verdicts/hunt.py",
        str(FIRST_SEED),
        "60",
    ]
    paths = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(ROOT / "tests"), str(ROOT / "tests/verdicts")])
    subprocess.run(line, env=environment() | {"TIME_RANKS": time_ranks, "PYTHONPATH": paths}, check=True, timeout=3600)


@pytest.mark.slow
def test_sixty_on_planes():
    """Fewer digits of the rates leave more cases flagged."""
    assert check([hunt.judge_known(FIRST_SEED + seed, planes) for seed in range(60)]) >= 0.85


@pytest.mark.slow
def test_two_hundred_on_lines():
    assert check([hunt.judge_known(FIRST_SEED + seed, lines) for seed in range(200)]) >= 0.95


RARE_ON_LINES = {"the next to cross at an event": 21032, "the next to cross in a tight cluster": 23000}


@pytest.mark.parametrize("seed", RARE_ON_LINES.values(), ids=RARE_ON_LINES.keys())
def test_rare_cases_on_lines(seed):
    assert hunt.judge_known(seed, lines).grade == "right"


RARE_ON_PLANES = {"indefinite mass": 2, "fold by multigrid": 22, "errors magnified": 36, "root within the noise": 40}


@pytest.mark.slow
@pytest.mark.parametrize("seed", RARE_ON_PLANES.values(), ids=RARE_ON_PLANES.keys())
def test_rare_cases_on_planes(seed):
    assert hunt.judge_known(seed, planes).grade == "right"


RARE = {
    "a mode almost parallel to the tangent crosses beside a fold": 547,
    "event within the noise": 1151,
    "preconditioner from a failed solve": 1236,
    "rates change places on the first step": 2142,
    "last term of the forecast small by accident": 2145,
    "rate bends just before a long interval": 2430,
    "start from zero under strong diffusion": 3002,
    "another mode is slower than a fold's own": 5017,
    "a real and a complex multiplier of nearly equal modulus": 7965,
    "a sample hits the axis after the event's own equations have failed": 8981,
    "an ill-conditioned cluster hides its unstable member": 11606,
}


@pytest.mark.parametrize("seed", RARE.values(), ids=RARE.keys())
def test_rare_cases(seed):
    assert hunt.judge(seed).grade == "right"
