"""The demos with constraints, symmetries or forcing, and the flows.

They are checked against closed forms, the values of tests/reference/spectral.py, and published ones.
"""

import re

import numpy as np
import pytest
from cases import index_sequence, values_of
from pytest import approx
from scipy.optimize import brentq
from scipy.special import jnp_zeros


def numbers_after(words, text):
    return [float(number) for number in re.findall(rf"{words} ([-+.e\d]*\d)", text)]


def sideband_hopf_point(q, mu):
    """r and the frequency at which the cGL wave R exp(i (speed t - x)) gains stability to the wave numbers 1 +- q.

    That happens past its fold at r = 3/4. The frequency is taken in the wave's frame.
    """

    def leading(r):
        square = 0.5 + np.sqrt(r - 0.75)
        own = square * (1 - 2 * square - 1j * mu)
        matrix = [[own + 1 - (1 + q) ** 2, own], [own.conjugate(), own.conjugate() + 1 - (1 - q) ** 2]]
        speed = 1 - mu * square
        return max(np.linalg.eigvals(matrix), key=np.real) - 1j * q * speed

    r = brentq(lambda r: leading(r).real, 0.75, 1.3)
    return r, abs(leading(r).imag)


def test_mass_conservation(demo):
    text, branches = demo("mass_conservation")
    # The 2 x 2 matrix of the wave number k has the trace -(alpha + golden^2 + 2 k^2), and then this determinant.
    golden = (1 + np.sqrt(5)) / 2
    k = np.array([1, 2, 3]) / 2
    determinant = 20 * golden**2 * k**2 - k**4
    events = branches["steady"].events("hopf")
    assert values_of(events, "alpha") == approx(-(golden**2) - 2 * k**2, rel=1e-4)
    assert [event.frequency for event in events] == approx(np.sqrt(determinant), rel=1e-4)
    assert [index_sequence(branches[f"h{j}"]) for j in (1, 2, 3)] == [[1], [3], [5]]
    assert numbers_after("at most", text) == approx([0, 0, 0, 0], abs=1e-8)

    # The solution ends on the uniform state (-level, level) that has the same beta.
    rest = branches["rest"]
    level = -branches["h1"][-1].parameters["alpha"] / golden
    assert (rest[0].norm, rest[0].index) == approx((np.sqrt(2) * level, 0))
    assert rest.events("hopf")[0].parameters["alpha"] == approx(-(level**2) - 1 / 2, rel=1e-4)


@pytest.mark.slow
def test_kuramoto_sivashinsky(demo, spectral):
    _, branches = demo("kuramoto_sivashinsky")
    expected = spectral["kuramoto_sivashinsky"]
    for label in "mixed", "fourth-order":
        events = branches[f"{label}-flat"].events()
        assert values_of(events, "alpha") == approx([(2 / (k * np.pi)) ** 2 for k in (1, 2, 3, 4)], rel=2e-4)
        assert [event.multiplicity for event in events] == [2, 2, 2, 2]
        (hopf,) = branches[f"{label}-2"].events("hopf")
        assert hopf.parameters["alpha"] == approx(expected["two_humps"]["alpha"], rel=1e-4)
        assert hopf.frequency == approx(expected["two_humps"]["frequency"], rel=3e-4)

    # The Hopf point of two humps is supercritical, so its orbits start stable.
    assert expected["two_humps"]["lyapunov"] < 0
    for label in "h1", "fourth-order-h1":
        (pitchfork,) = branches[label].events()
        assert pitchfork.kind == "branch"
        assert pitchfork.parameters["alpha"] == approx(expected["pitchfork"]["alpha"], rel=1e-4)
        assert pitchfork.period == approx(expected["pitchfork"]["period"], rel=5e-4)
        assert index_sequence(branches[label]) == [0, 1]
    energies = [branches[label].events()[0].outputs["energy"] for label in ("h1", "fourth-order-h1")]
    assert energies[1] == approx(energies[0], rel=1e-3)
    assert branches["pitchfork"][0].parameters["alpha"] < expected["pitchfork"]["alpha"]
    assert branches["pitchfork"][0].index == 0

    (double,) = branches["mixed-3"].events("hopf")
    assert double.parameters["alpha"] == approx(expected["three_humps"]["alpha"], rel=1e-5)
    assert double.frequency == approx(expected["three_humps"]["frequency"], rel=1e-5)
    assert double.multiplicity == expected["three_humps"]["multiplicity"]
    for label in "h2", "h3":
        assert branches[label][0].period == approx(2 * np.pi / expected["three_humps"]["frequency"], rel=0.02)

    (drift,) = branches["mixed-1"].events()
    assert drift.parameters["alpha"] == approx(expected["drift"]["alpha"], rel=1e-6)
    assert branches["wave"][0].parameters["alpha"] == approx(expected["drift"]["alpha"], rel=1e-3)
    (hopf,) = branches["wave"].events("hopf")
    assert hopf.parameters["alpha"] == approx(expected["wave"]["alpha"], rel=1e-6)
    assert hopf.frequency == approx(expected["wave"]["frequency"], rel=1e-6)
    assert abs(hopf.parameters["speed"]) == approx(expected["wave"]["speed"], rel=1e-6)

    # The wave's Hopf point is subcritical, so its orbits are unstable, and lie where the wave is stable.
    assert expected["wave"]["lyapunov"] > 0
    assert branches["modulated"][0].parameters["alpha"] > hopf.parameters["alpha"]
    assert branches["modulated"][0].index == 1


@pytest.mark.slow
def test_breather(demo, spectral):
    _, branches = demo("breather")
    expected = spectral["breather"]
    (hopf,) = branches["steady"].events("hopf")
    assert hopf.parameters["delta"] == approx(expected["hopf"]["delta"], rel=1e-4)
    assert hopf.frequency == approx(expected["hopf"]["frequency"], rel=3e-4)
    (doubling,) = branches["breather"].events("period_doubling")
    assert doubling.parameters["delta"] == approx(expected["doubling"]["delta"], rel=1e-3)
    assert doubling.period == approx(expected["doubling"]["period"], rel=1e-3)
    assert index_sequence(branches["breather"]) == [0, 1]
    assert branches["doubled"][0].period == approx(2 * doubling.period, rel=0.01)
    assert branches["doubled"][0].index == 0


@pytest.mark.slow
def test_doubled_breather_meets_a_torus_point(demo, spectral):
    _, branches = demo("breather", quick=False)
    (torus,) = branches["doubled"].events("torus")
    assert torus.parameters["delta"] == approx(spectral["breather"]["torus"]["delta"], rel=1e-3)
    assert index_sequence(branches["doubled"]) == [0, 2]
    assert branches["curve"].stop_reason == "bounds"


@pytest.mark.slow
def test_cgl_periodic(demo):
    _, branches = demo("cgl_periodic")
    wave = branches["wave"]
    assert index_sequence(wave) == [5, 4, 2, 0]
    fold, *hopf_points = wave.events()
    assert fold.parameters["r"] == approx(0.75, abs=2e-5)
    for hopf, q, label in zip(hopf_points, (2, 1), ("modulated1", "modulated2"), strict=True):
        r, frequency = sideband_hopf_point(q, mu=-0.5)
        assert hopf.parameters["r"] == approx(r, abs=2e-5)
        assert hopf.frequency == approx(frequency, rel=1e-4)
        assert branches[label][0].period == approx(2 * np.pi / frequency, rel=1e-3)

    steady = wave.at(r=0.95)[0]
    orbit = branches["travelling"].at(r=0.95)[0]
    square = 0.5 - np.sqrt(0.95 - 0.75)
    assert steady.norm**2 == approx(square, rel=1e-4)
    assert orbit.norm**2 == approx(square, rel=1e-4)
    assert steady.parameters["speed"] == approx(1 + square / 2, rel=1e-5)
    assert 2 * np.pi / orbit.period == approx(1 + square / 2, rel=1e-5)

    (triple,) = branches["square"].events()
    assert triple.multiplicity == 3
    # Near the onset, norm^2 = (r_H - r) / (the mean of |mode|^4).
    for label, fourth in ("tw", 1), ("swx", 3 / 2), ("swy", 3 / 2), ("swxy", 9 / 4):
        first = branches[label][0]
        assert (triple.parameters["r"] - first.parameters["r"]) / first.norm**2 == approx(fourth, rel=0.05)


@pytest.mark.slow
def test_cgl_disk(demo):
    text, branches = demo("cgl_disk")
    # The mode J_m(k rho) exp(i m theta) sets in at r = k^2, where J_m'(k pi) = 0.
    onsets = [(jnp_zeros(m, 1)[0] / np.pi) ** 2 for m in (1, 2, 0)]
    events = branches["steady"].events("hopf")
    assert values_of(events, "r") == approx([0, *onsets], rel=3e-3, abs=1e-9)
    assert [event.multiplicity for event in events] == [1, 2, 2, 1]
    assert branches["spiral"][0].parameters["speed"] == approx(1.2, rel=0.01)

    # The two opposite waves grow at the rates r - r_H + a |own|^2 + 2 a |other|^2, with a > 0. So a spiral is unstable
    # to its own amplitude and to the opposite wave, a pair; and a standing wave only to the sum of its two amplitudes.
    # Both also inherit the unstable pair of the uniform mode.
    for label, index in ("spiral", 1 + 2 + 2), ("standing", 1 + 2):
        assert branches[label][0].parameters["r"] < events[1].parameters["r"]
        assert branches[label][0].index == index

    lower, upper = (event for event in branches["spiral"].events("hopf") if event.index == 0)
    # Both are subcritical, and one default step changes their periods by up to 1 %.
    first, second = (branches[f"meander{number}"][0] for number in (1, 2))
    assert lower.parameters["r"] < first.parameters["r"] < second.parameters["r"] < upper.parameters["r"]
    onset_periods = [2 * np.pi / lower.frequency, 2 * np.pi / upper.frequency]
    assert [first.period, second.period] == approx(onset_periods, rel=0.02)
    inner = numbers_after("between", text)
    outer = numbers_after("and", text)
    assert [0 < near < far < 1 for near, far in zip(inner, outer, strict=True)] == [True, True]


@pytest.mark.slow
def test_spirals(demo, spectral):
    text, branches = demo("spirals")
    events = branches["steady"].events("hopf")
    for event, expected in zip(events, spectral["spirals"][:3], strict=True):
        assert event.parameters["r"] == approx(expected["r"], abs=5e-4)
        assert event.frequency == approx(expected["frequency"], rel=1e-3)
    assert [event.multiplicity for event in events] == [1, 2, 2]

    frequency = spectral["spirals"][1]["frequency"]
    assert branches["rw2"][0].parameters["speed"] == approx(frequency, rel=1e-3)
    assert branches["sw2"][0].period == approx(2 * np.pi / frequency, rel=1e-3)
    # The two opposite waves grow at the rates r - r_H - a |own|^2 - 2 a |other|^2, with a > 0. So a rotating wave is
    # stable among them, and a standing one is unstable to the difference of its two amplitudes. Both also inherit the
    # unstable pair of the mode without arms.
    for label, index in ("rw2", 2), ("sw2", 1 + 2):
        assert branches[label][0].parameters["r"] > events[1].parameters["r"]
        assert branches[label][0].index == index

    assert index_sequence(branches["spiral"]) == [2, 0]
    assert branches["modulated"][0].index == 1
    assert numbers_after("goes round in", text) == approx([1], abs=0.02)
    # A developed spiral hardly feels the boundary.
    grown = branches["grown"]
    assert grown[-1].parameters["delta"] == 0.2
    assert grown[-1].parameters["speed"] == approx(grown[0].parameters["speed"], rel=0.01)


@pytest.mark.slow
def test_cgl_forced(demo):
    _, branches = demo("cgl_forced", may_warn=True)
    assert values_of(branches["steady"].events(), "r") == approx([0, 0.25], abs=1e-6)
    for label in "n1", "n2", "n3", "standing", "travelling":
        assert [orbit.period for orbit in branches[label]] == approx([2 * np.pi] * len(branches[label]))

    # Small orbits have r = k^2 - m4 norm^2 + m6 norm^4 and nu = 1 + m4 norm^2 / 10, with mj the mean of |mode|^j.
    # The forcing is odd in x, and drops out of these means.
    modes = ("n1", 0, 1, 1), ("n2", 0.25, 1.5, 2.5), ("standing", 1, 1.5, 2.5), ("travelling", 1, 1, 1)
    for label, onset, fourth, sixth in modes:
        first = branches[label][0]
        square = first.norm**2
        assert onset - first.parameters["r"] == approx(fourth * square - sixth * square**2, rel=0.01)
        assert first.parameters["nu"] - 1 == approx(fourth * square / 10, rel=0.01)
    assert [branches[label][0].index for label in ("n1", "n2", "n3")] == [1, 3, 4]


@pytest.mark.slow
def test_cylinder(demo):
    text, branches = demo("cylinder", quick=False, ranks=2)
    assert 0.295 <= numbers_after("Strouhal number", text)[0] <= 0.305
    assert 2.46 <= numbers_after("pressure difference", text)[0] <= 2.50
    assert numbers_after("largest drag", text) == approx([3.23], abs=0.01 + 0.0322)
    assert numbers_after("largest lift", text) == approx([1.0], abs=0.01 + 0.0099)
    assert branches["street"][-1].parameters["Re"] == 100
    assert "index 0, reliable: True" in text


@pytest.mark.slow
def test_convection3d(demo):
    """The quick mesh has two cells over the height."""
    text, branches = demo("convection3d")
    assert "exactly 2411.194 and 14.61533" in text
    (hopf,) = branches["rest"].events()
    assert (hopf.parameters["Ra"], hopf.frequency) == approx((2411.194, 14.61533), rel=0.04)
    assert [(orbit.index, orbit.reliable) for orbit in branches["oscillation"]] == [(0, True)] * 2
