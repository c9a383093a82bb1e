"""Each demo with --quick, against exact and spectral values."""

import re

import numpy as np
from cases import index_sequence, run, values_of
from pytest import approx
from scipy.optimize import brentq


def distance_factors(text):
    return [float(factor) for factor in re.findall(r"the distance changes by (\S+)", text)]


def brusselator_onset(point, wave_number, oscillatory):
    """b and the frequency at which a mode of the uniform state turns unstable, by the dispersion relation."""
    a, near = point.parameters["a"], point.parameters["b"]

    def leading(b):
        kinetics = np.array([[b - 2, a**2, 1], [-b, -(a**2), 0], [1, 0, -1]])
        rates = np.linalg.eigvals(kinetics - wave_number**2 * np.diag([0.01, 0.1, 1]))
        return max(rates[(rates.imag != 0) == oscillatory], key=np.real)

    b = brentq(lambda b: leading(b).real, near - 0.05, near + 0.05)
    return b, abs(leading(b).imag)


def test_cgl1d(demo):
    text, branches = demo("cgl1d")
    assert values_of(branches["steady"].events("hopf"), "r") == approx([0, 0.25, 1], abs=2e-5)
    first, second = branches["first"], branches["second"]
    assert (index_sequence(first), index_sequence(second)) == ([1, 0], [3, 2, 1])
    assert values_of(first.events(), "r") == approx([-0.25], abs=1e-6)
    assert [event.kind for event in second.events()] == ["fold", "branch"]
    assert values_of(second.events(), "r") == approx([0.026855, 0.36298], abs=1e-4)
    assert (second.events()[0].period, second[-1].period, second[-1].norm) == approx(
        (6.582520, 7.318922, 1.070250), 1e-5
    )
    assert second[-1].multipliers[:4] == approx([189.72, 1, 0.98266, 0.01266], rel=1e-3)
    c5 = np.array(values_of(branches["c5"], "c5"))
    square = (1 + np.sqrt(1 + 4 * c5)) / (2 * c5)
    assert [orbit.period for orbit in branches["c5"]] == approx(2 * np.pi / (1 - square / 10), rel=1e-6)
    stable, unstable = distance_factors(text)
    assert stable < 0.01 < 10 < unstable


def test_cgl2d(demo):
    text, branches = demo("cgl2d")
    assert values_of(branches["steady"].events("hopf"), "r") == approx([1.25, 2], rel=2e-3)
    first = branches["first"]
    assert (index_sequence(first), index_sequence(branches["second"])[:2]) == ([1, 0], [3, 2])
    (fold,), (orbit,) = first.events(), first.at(r=2.0)
    assert (fold.parameters["r"], fold.period) == approx((1.049218, 6.552338), rel=3e-3)  # 6 x 3 cells
    assert (orbit.period, orbit.norm) == approx((7.239829, 0.876118), rel=1e-2)
    assert index_sequence(branches["c5"]) == [0]
    stable, unstable = distance_factors(text)
    assert stable < 0.1 < 3 < unstable


def test_cgl3d(demo):
    _, branches = demo("cgl3d", "--cells", 6, 4, 3, "--time-ranks", 2, ranks=2)

    def eigenvalue(mode, cells, length):
        """Of minus the second derivative, with linear elements."""
        cosine = np.cos(mode * np.pi / cells)
        return 6 * (cells / length) ** 2 * (1 - cosine) / (2 + cosine)

    across = eigenvalue(1, 4, np.pi) + eigenvalue(1, 3, np.pi / 2)
    hopf_values = [across + eigenvalue(mode, 6, 2 * np.pi) for mode in (1, 2)]
    assert values_of(branches["steady"].events("hopf"), "r")[:2] == approx(hopf_values, abs=1e-9)
    assert (index_sequence(branches["first"]), index_sequence(branches["second"])[:2]) == ([1, 0], [3, 2])
    (fold,) = branches["first"].events("fold")
    assert (hopf_values[0] - fold.parameters["r"], fold.period) == approx(
        (5.25 - 5.069130, 6.524522), rel=0.05
    )  # coarse


def test_brusselator1d(demo):
    _, branches = demo("brusselator1d")
    hopf_points = [(event.parameters["b"], event.frequency) for event in branches["steady"].events("hopf")]
    assert np.array(hopf_points) == approx(
        np.array([(2.790134, 1.009298), (2.850010, 0.926008), (2.931182, 1.094211)]), 1e-6
    )
    turing_points = values_of(branches["steady"].events("branch"), "b")
    assert turing_points == approx([2.911760, 2.924934, 2.939628, 2.968475], abs=5e-4)
    assert branches["turing-hopf"][0].period == approx(2 * np.pi / branches["turing"].events("hopf")[0].frequency, 1e-3)
    assert (index_sequence(branches["wave"]), branches["uniform"][0].index) == ([0, 1, 2], 2)
    first, second = branches["wave"].events("branch")
    # A supercritical pitchfork hands on the index from before, and a subcritical one that from after.
    assert (branches["pitchfork1"][0].parameters["b"] > first.parameters["b"], branches["pitchfork1"][0].index) == (
        True,
        0,
    )
    assert (branches["pitchfork2"][0].parameters["b"] < second.parameters["b"], branches["pitchfork2"][0].index) == (
        True,
        2,
    )
    for name, wave_number, tolerance in ("wave", 0.7, 1e-7), ("hopf", 0.0, 1e-7), ("turing", 6.3, 5e-4):
        curve = branches[f"{name}-curve"]
        assert curve[-1].parameters["a"] == 0.7
        for point in curve:
            onset = brusselator_onset(point, wave_number, oscillatory=name != "turing")
            assert (point.parameters["b"], point.frequency or 0.0) == approx(onset, abs=tolerance)


def test_brusselator2d(demo):
    _, branches = demo("brusselator2d")
    hopf_points = [(event.parameters["b"], event.frequency) for event in branches["steady"].events("hopf")]
    assert np.array(hopf_points) == approx(np.array([(2.817778, 1.059571), (2.850010, 0.926008)]), rel=1e-6)
    assert values_of(branches["steady"].events("branch"), "b") == approx([2.911443], abs=1e-4)
    coarse, fine = branches["turing-coarse"][-1], branches["turing"][0]
    assert 0 < abs(fine.norm - coarse.norm) < 1e-3
    hopf, orbit = branches["turing"].events("hopf")[0], branches["spots"][0]
    assert orbit.period == approx(2 * np.pi / hopf.frequency, rel=0.01)
    assert orbit.index - hopf.index in (0, 1)


def test_brusselator3d(demo):
    _, branches = demo("brusselator3d", "--cells", 8, 1, 1)
    wave_number = np.sqrt(6 * (8 / np.pi) ** 2 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8)))  # 1 on this mesh
    hopf = branches["steady"].events("hopf")[0]
    assert (hopf.parameters["b"], hopf.frequency) == approx(brusselator_onset(hopf, wave_number, True), abs=1e-8)
    assert (index_sequence(branches["wave"]), branches["wave"].stop_reason) == ([0], "bounds")


def test_pollution(demo):
    text, branches = demo("pollution")
    hopf_points = [(event.parameters["rho"], event.frequency) for event in branches["steady"].events("hopf")]
    assert np.array(hopf_points) == approx(np.array([(0.529019, 0.180334), (0.581205, 0.169581)]), abs=2e-5)
    assert re.findall(r"index - n/2: (\d+)", text) == ["0", "3"]
    assert [int(power) >= 30 for power in re.findall(r"up to 1e(\d+) pair", text)] == [True, True]
    orbit = branches["uniform"][0]  # so small that its objective is the steady one, the current value over rho
    rho = orbit.parameters["rho"]
    stock = (1 + rho - 0.2 / (1 + rho)) / 2
    assert orbit.outputs["current_value"] == approx(stock * (1 - stock) - 0.2 * stock, rel=2e-3)
    assert len(orbit.multipliers) == 44


def test_benchmark_runs():
    assert "1.0 times as many" in run("benchmarks/run.py", "size", "--quick").stdout
