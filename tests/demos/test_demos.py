"""Each demo with --quick, against closed forms and the values of tests/reference/spectral.py."""

import re
from itertools import product

import numpy as np
import pytest
from cases import index_sequence, run, values_of
from pytest import approx
from scipy.optimize import brentq

CGL_BOX = (2 * np.pi, np.pi, np.pi / 2)


def distance_factors(text):
    return [float(end) / float(start) for start, end in re.findall(r"the distance falls from (\S+) to (\S+)", text)]


def linear_element_eigenvalue(mode, cells, length):
    """Of minus the second derivative, for the sine or cosine with this many half waves."""
    cosine = np.cos(mode * np.pi / cells)
    return 6 * (cells / length) ** 2 * (1 - cosine) / (2 + cosine)


def cgl3d_hopf_values(cells):
    """In rising order. They are the eigenvalues of minus the Laplacian with trilinear elements."""
    axes = []
    for count, length in zip(cells, CGL_BOX, strict=True):
        axes.append(linear_element_eigenvalue(np.arange(1, count), count, length))
    return np.sort([sum(parts) for parts in product(*axes)])


def brusselator_onset(point, wave_number, oscillatory):
    """b and the frequency at which a mode of the uniform state turns unstable, by the dispersion relation."""
    a = point.parameters["a"]
    near = point.parameters["b"]

    def leading(b):
        kinetics = np.array([[b - 2, a**2, 1], [-b, -(a**2), 0], [1, 0, -1]])
        rates = np.linalg.eigvals(kinetics - wave_number**2 * np.diag([0.01, 0.1, 1]))
        return max(rates[(rates.imag != 0) == oscillatory], key=np.real)

    b = brentq(lambda b: leading(b).real, near - 0.05, near + 0.05)
    return b, abs(leading(b).imag)


def pollution_onset(wave_number):
    """rho and the frequency at which a mode of the steady state turns unstable, by the dispersion relation."""

    def leftmost(rho):
        stock = (1 + rho - 0.2 / (1 + rho)) / 2
        decay = 1 - 2 * stock
        kinetics = [[0, 0, 1 / 300, 0], [1, -decay, 0, 0], [0, 0, rho, -1], [0, 2 * (1 + rho), 0, rho + decay]]
        rates = np.linalg.eigvals(kinetics - wave_number**2 * np.diag([0.001, 0.2, -0.001, -0.2]))
        return min(rates, key=np.real)

    rho = brentq(lambda rho: leftmost(rho).real, 0.5, 0.65)
    return rho, abs(leftmost(rho).imag)


@pytest.mark.slow
def test_cgl1d(demo, spectral):
    text, branches = demo("cgl1d")
    expected = spectral["cgl1d"]
    assert values_of(branches["steady"].events("hopf"), "r") == approx([0, 0.25, 1], abs=2e-5)

    first = branches["first"]
    assert index_sequence(first) == [1, 0]
    assert values_of(first.events(), "r") == approx([-0.25], abs=1e-6)

    second = branches["second"]
    assert index_sequence(second) == [3, 2, 1]
    assert [event.kind for event in second.events()] == ["fold", "branch"]
    fold, branch_point = second.events()
    assert fold.parameters["r"] == approx(expected["fold"]["r"], abs=1e-5)
    assert fold.period == approx(expected["fold"]["period"], rel=1e-5)
    assert branch_point.parameters["r"] == approx(expected["branch_point"]["r"], abs=1e-4)
    (orbit,) = second.at(r=1.0)
    assert orbit.period == approx(expected["upper"]["period"], rel=1e-5)
    assert orbit.norm == approx(expected["upper"]["norm"], rel=1e-5)
    assert orbit.multipliers[:4] == approx(expected["upper"]["moduli"], rel=1e-3)

    c5 = np.array(values_of(branches["c5"], "c5"))
    square = (1 + np.sqrt(1 + 4 * c5)) / (2 * c5)
    assert c5[-1] == 3
    assert [orbit.period for orbit in branches["c5"]] == approx(2 * np.pi / (1 - square / 10), rel=1e-6)
    assert distance_factors(text) == approx([0, 0], abs=1e-3)


@pytest.mark.slow
def test_cgl2d(demo, spectral):
    """The tolerances are those of 6 x 3 quadratic elements."""
    text, branches = demo("cgl2d")
    expected = spectral["cgl2d"]
    assert values_of(branches["steady"].events("hopf"), "r") == approx([1.25, 2], rel=2e-3)
    assert index_sequence(branches["first"]) == [1, 0]
    assert index_sequence(branches["second"]) == [3, 2]

    (fold,) = branches["first"].events()
    assert fold.parameters["r"] == approx(expected["fold"]["r"], rel=3e-3)
    assert fold.period == approx(expected["fold"]["period"], rel=1e-3)
    (orbit,) = branches["first"].at(r=2.0)
    assert orbit.period == approx(expected["upper"]["period"], rel=2e-3)
    assert orbit.norm == approx(expected["upper"]["norm"], rel=2e-3)

    assert distance_factors(text) == approx([0], abs=1e-3)


def test_cgl3d(demo, spectral):
    cells = (6, 4, 3)
    _, branches = demo("cgl3d", "--cells", *cells, "--time-ranks", 2, ranks=2)
    hopf_values = cgl3d_hopf_values(cells)[:2]
    assert values_of(branches["steady"].events("hopf"), "r")[:2] == approx(hopf_values, abs=1e-9)
    assert index_sequence(branches["first"]) == [1, 0]
    assert index_sequence(branches["second"]) == [3, 2]

    # This coarse mesh moves the fold nearly as far as the Hopf point.
    (fold,) = branches["first"].events("fold")
    expected = spectral["cgl3d"]["fold"]
    assert hopf_values[0] - fold.parameters["r"] == approx(5.25 - expected["r"], rel=0.05)
    assert fold.period - 2 * np.pi == approx(expected["period"] - 2 * np.pi, rel=0.05)


@pytest.mark.slow
def test_cgl3d_takes_slepc_and_the_shared_multigrid_by_default(demo, spectral):
    """The options only ask for reports. The expected values solve the equations of this very mesh."""
    expected = spectral["cgl3d_trilinear"]
    text, branches = demo("cgl3d", "--cells", *expected["cells"], "-parhopf_view", "-info", ":pc", quick=False)

    assert set(re.findall(r"-parhopf_(?:eigensolver|floquet_method): (\w+)", text)) == {"arnoldi", "subspace"}
    # Had the shared cycle given way to one for each harmonic, GAMG would also appear under a prefix without "shared".
    hierarchies = re.findall(r"PCSetUp_GAMG\(\): (\w+): (\d+) levels", text)
    assert all(prefix.endswith("_shared_") for prefix, _ in hierarchies)
    assert min(int(levels) for _, levels in hierarchies) >= 2

    steady = branches["steady"]
    hopf_values = cgl3d_hopf_values(expected["cells"])
    assert values_of(steady.events(), "r") == approx(hopf_values[:2], abs=1e-9)
    assert index_sequence(steady) == [0, 2, 4]
    for point in steady:
        growth_rates = point.parameters["r"] - hopf_values[:2]
        assert point.eigenvalues[:4].real == approx(np.repeat(growth_rates, 2), abs=1e-9)
        assert abs(point.eigenvalues[:4].imag) == approx(1, abs=1e-9)

    # What remains is the error of the time scheme.
    for name, key, indices in ("first", "fold", [1, 0]), ("second", "second_fold", [3, 2]):
        (fold,) = branches[name].events()
        assert fold.kind == "fold"
        assert fold.parameters["r"] == approx(expected[key]["r"], abs=1e-5)
        assert fold.period == approx(expected[key]["period"], rel=1e-5)
        assert index_sequence(branches[name]) == indices
        assert all(orbit.reliable for orbit in branches[name])
    (orbit,) = branches["first"].at(r=6.0)
    assert orbit.period == approx(expected["upper"]["period"], rel=1e-5)
    assert orbit.norm == approx(expected["upper"]["norm"], rel=1e-5)
    assert orbit.multipliers[:2] == approx(expected["upper"]["moduli"][:2], abs=1e-4)


@pytest.mark.slow
def test_brusselator1d(demo):
    """The interval admits the wave numbers 0.7 j."""
    _, branches = demo("brusselator1d")
    for hopf, j in zip(branches["steady"].events("hopf"), (1, 0, 2), strict=True):
        onset = brusselator_onset(hopf, 0.7 * j, oscillatory=True)
        assert (hopf.parameters["b"], hopf.frequency) == approx(onset, rel=1e-6)
    for turing, j in zip(branches["steady"].events("branch"), (9, 10, 8, 11), strict=True):
        b, _ = brusselator_onset(turing, 0.7 * j, oscillatory=False)
        assert turing.parameters["b"] == approx(b, abs=5e-4)
    frequency = branches["turing"].events("hopf")[0].frequency
    assert branches["turing-hopf"][0].period == approx(2 * np.pi / frequency, rel=1e-3)
    assert index_sequence(branches["wave"]) == [0, 1, 2]
    assert branches["uniform"][0].index == 2

    # A supercritical pitchfork hands on the index from before, and a subcritical one that from after.
    first, second = branches["wave"].events("branch")
    assert branches["pitchfork1"][0].parameters["b"] > first.parameters["b"]
    assert branches["pitchfork1"][0].index == 0
    assert branches["pitchfork2"][0].parameters["b"] < second.parameters["b"]
    assert branches["pitchfork2"][0].index == 2

    for name, wave_number, tolerance in ("wave", 0.7, 1e-7), ("hopf", 0.0, 1e-7), ("turing", 6.3, 5e-4):
        curve = branches[f"{name}-curve"]
        assert curve[-1].parameters["a"] == 0.7
        for point in curve:
            onset = brusselator_onset(point, wave_number, oscillatory=name != "turing")
            assert (point.parameters["b"], point.frequency or 0.0) == approx(onset, abs=tolerance)


@pytest.mark.slow
def test_brusselator2d(demo, spectral):
    _, branches = demo("brusselator2d")
    for hopf, wave_number in zip(branches["steady"].events("hopf"), (1, 0), strict=True):
        onset = brusselator_onset(hopf, wave_number, oscillatory=True)
        assert (hopf.parameters["b"], hopf.frequency) == approx(onset, rel=1e-6)
    (turing,) = branches["steady"].events("branch")
    b, _ = brusselator_onset(turing, np.hypot(5, 4), oscillatory=False)
    assert turing.parameters["b"] == approx(b, abs=1e-4)
    assert 0 < abs(branches["turing"][0].norm - branches["turing-coarse"][-1].norm) < 1e-3

    expected = spectral["brusselator_spots"]
    hopf = branches["turing"].events("hopf")[0]
    assert hopf.parameters["b"] == approx(expected["b"], rel=2e-3)
    assert hopf.frequency == approx(expected["frequency"], rel=5e-3)

    # The Hopf point is supercritical. So the orbits lie where its pair is unstable, and do not inherit that pair.
    assert expected["lyapunov"] < 0
    orbit = branches["spots"][0]
    assert orbit.parameters["b"] > hopf.parameters["b"]
    assert orbit.index == hopf.index
    assert orbit.period == approx(2 * np.pi / hopf.frequency, rel=0.01)


@pytest.mark.slow
def test_brusselator3d(demo):
    """The mode (1, 1, 1) comes first."""
    _, branches = demo("brusselator3d", "--cells", 8, 8, 8)
    wave_number = np.sqrt(sum(linear_element_eigenvalue(1, 8, side) for side in (8, 7.5, 7)))
    hopf = branches["steady"].events("hopf")[0]
    onset = brusselator_onset(hopf, wave_number, oscillatory=True)
    assert (hopf.parameters["b"], hopf.frequency) == approx(onset, abs=1e-7)
    assert branches["wave"][0].index == 0


@pytest.mark.slow
def test_brusselator3d_in_a_narrow_box(demo):
    _, branches = demo("brusselator3d", "--cells", 8, 1, 1, "--size", np.pi, np.pi / 4, np.pi / 4, quick=False)
    wave_number = np.sqrt(linear_element_eigenvalue(1, 8, np.pi))
    hopf = branches["steady"].events("hopf")[0]
    onset = brusselator_onset(hopf, wave_number, oscillatory=True)
    assert (hopf.parameters["b"], hopf.frequency) == approx(onset, abs=1e-8)
    assert index_sequence(branches["wave"]) == [0]
    assert branches["wave"][-1].parameters["b"] == 2.87


def test_pollution(demo):
    text, branches = demo("pollution")
    for hopf, wave_number in zip(branches["steady"].events("hopf"), (1, 0), strict=True):
        assert (hopf.parameters["rho"], hopf.frequency) == approx(pollution_onset(wave_number), abs=2e-5)
    assert re.findall(r"index - n/2: (\d+)", text) == ["0", "3"]
    assert [int(power) >= 30 for power in re.findall(r"up to 1e(\d+) pair", text)] == [True, True]

    # The first orbit is so small that its current value is that of the steady state.
    orbit = branches["uniform"][0]
    rho = orbit.parameters["rho"]
    stock = (1 + rho - 0.2 / (1 + rho)) / 2
    assert orbit.outputs["current_value"] == approx(stock * (1 - stock) - 0.2 * stock, rel=2e-3)
    assert len(orbit.multipliers) == 44


@pytest.mark.slow
def test_pollution_in_full_leaves_no_doubt(demo):
    """A new time mesh moves the rates a little, which must not pass for an excursion across the axis."""
    _, branches = demo("pollution", quick=False)
    assert all(orbit.reliable for name in ("patterned", "uniform") for orbit in branches[name])


@pytest.mark.slow
def test_benchmark_runs():
    """With --quick, the small and the large case have the same mesh."""
    assert "which is 1.0 times as many" in run("benchmarks/run.py", "size", "--quick").stdout
