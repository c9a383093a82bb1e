"""The demos with constraints, symmetries or forcing, and the cylinder, against exact and published values."""

import re

import numpy as np
import pytest
from cases import index_sequence, values_of
from pytest import approx


def numbers_after(words, text):
    return [float(number) for number in re.findall(rf"{words} ([-+.e\d]*\d)", text)]


def test_mass_conservation(demo):
    text, branches = demo("mass_conservation")
    events = branches["steady"].events("hopf")
    assert values_of(events, "alpha") == approx([-(3 + 5**0.5) / 2 - j**2 / 2 for j in (1, 2, 3)], rel=1e-4)
    assert [event.frequency for event in events] == approx([3.609386, 7.166637, 10.618335], rel=1e-4)
    assert [index_sequence(branches[f"h{j}"]) for j in (1, 2, 3)] == [[1], [3], [5]]
    assert [mass < 1e-8 for mass in numbers_after("at most", text)] == [True] * 4
    assert (numbers_after("distance of", text)[0] > 0.3, branches["rest"][0].index) == (True, 0)


def test_kuramoto_sivashinsky(demo):
    """For the pitchfork of orbits and the onset of drift the guide has 0.0486 and 0.13; these values are our own."""
    _, branches = demo("kuramoto_sivashinsky")
    for label in "mixed", "fourth-order":
        events = branches[f"{label}-flat"].events()
        assert values_of(events, "alpha") == approx([(2 / (k * np.pi)) ** 2 for k in (1, 2, 3)], rel=1e-4)
        assert [event.multiplicity for event in events] == [2, 2, 2]
        (hopf,) = branches[f"{label}-2"].events("hopf")
        assert (hopf.parameters["alpha"], hopf.frequency) == approx((0.053423, 8.258), rel=1e-3)
    (double,) = branches["mixed-3"].events("hopf")
    assert (double.parameters["alpha"], double.frequency, double.multiplicity) == approx((0.024286, 15.31, 2), rel=2e-3)
    (pitchfork,), (again,) = branches["h1"].events(), branches["fourth-order-h1"].events()
    assert (pitchfork.kind, pitchfork.parameters["alpha"]) == ("branch", approx(0.049345, rel=1e-3))
    assert (again.period, again.outputs["energy"]) == approx((pitchfork.period, pitchfork.outputs["energy"]), rel=1e-3)
    assert (index_sequence(branches["h1"]), branches["pitchfork"][0].index) == ([0, 1], 0)
    assert [branches[label][0].period for label in ("h2", "h3")] == approx([2 * np.pi / 15.31] * 2, rel=0.03)
    wave, (hopf,), modulated = branches["wave"], branches["wave"].events("hopf"), branches["modulated"][0]
    assert (wave[0].parameters["alpha"], abs(hopf.parameters["speed"]) > 1) == (approx(0.12466, rel=1e-3), True)
    assert (modulated.parameters["alpha"] > hopf.parameters["alpha"], modulated.index) == (True, 1)  # subcritical


def test_breather(demo):
    """The guide's coarse mesh has 0.006 and 0.0044; these are the values to which ours converge."""
    _, branches = demo("breather")
    (doubling,) = branches["breather"].events("period_doubling")
    assert values_of([*branches["steady"].events("hopf"), doubling], "delta") == approx([0.005374, 0.00505], rel=2e-3)
    assert (branches["doubled"][0].period, branches["doubled"][0].index) == (approx(2 * doubling.period, rel=0.01), 0)


@pytest.mark.slow
def test_doubled_breather_meets_a_torus_point(demo):
    _, branches = demo("breather", quick=False)
    assert values_of(branches["doubled"].events("torus"), "delta") == approx([0.00496], rel=3e-3)
    assert (index_sequence(branches["doubled"]), branches["curve"].stop_reason) == ([0, 2], "bounds")


def test_cgl_periodic(demo):
    _, branches = demo("cgl_periodic")
    wave = branches["wave"]
    assert values_of(wave.events(), "r") == approx([0.75, 0.750062, 1.211624], abs=2e-5)
    assert index_sequence(wave) == [5, 4, 2, 0]
    steady, orbit, square = wave.at(r=0.95)[0], branches["travelling"].at(r=0.95)[0], 0.5 - 0.2**0.5
    assert (steady.norm**2, orbit.norm**2) == approx((square, square), rel=1e-4)
    assert (steady.parameters["speed"], 2 * np.pi / orbit.period) == approx([1 + square / 2] * 2, rel=1e-5)
    assert [branches[f"modulated{k}"][0].period for k in (1, 2)] == approx([2.28, 3.03], rel=0.02)
    (triple,) = branches["square"].events()
    assert triple.multiplicity == 3
    # Near the onset, norm^2 = (r_H - r) / (the mean of |mode|^4).
    for label, fourth in ("tw", 1), ("swx", 3 / 2), ("swy", 3 / 2), ("swxy", 9 / 4):
        first = branches[label][0]
        assert (triple.parameters["r"] - first.parameters["r"]) / first.norm**2 == approx(fourth, rel=0.05)


def test_cgl_disk(demo):
    text, branches = demo("cgl_disk")
    events = branches["steady"].events("hopf")
    assert values_of(events, "r") == approx([0, 0.343475, 0.945161, 1.487595], rel=3e-3, abs=1e-9)
    assert [event.multiplicity for event in events] == [1, 2, 2, 1]
    assert (branches["spiral"][0].parameters["speed"], branches["standing"][0].index > 0) == (
        approx(1.2, rel=0.01),
        True,
    )
    ends = [event for event in branches["spiral"].events("hopf") if event.index == 0]
    for number, event in enumerate(ends, start=1):
        assert branches[f"meander{number}"][0].period == approx(2 * np.pi / event.frequency, rel=0.02)
    inner, outer = numbers_after("between", text), numbers_after("and", text)
    assert [0 < near < far < 1 for near, far in zip(inner, outer, strict=True)] == [True, True]


def test_spirals(demo):
    text, branches = demo("spirals")
    events = branches["steady"].events("hopf")
    assert values_of(events, "r") == approx([-0.21061, -0.14234, -0.04597], abs=5e-4)
    assert [event.frequency for event in events] == approx([0.96821, 0.96703, 0.96487], rel=1e-3)
    assert [event.multiplicity for event in events] == [1, 2, 2]
    assert (branches["rotating1"][0].parameters["speed"], branches["standing1"][0].period) == approx(
        (0.967, 6.497), rel=3e-3
    )
    assert index_sequence(branches["spiral"]) == [2, 0]
    assert numbers_after("goes round in", text) == approx([1], abs=0.02)
    speeds = values_of(branches["grown"], "speed")
    assert speeds[-1] == approx(speeds[0], rel=0.01)  # a developed spiral hardly feels the boundary


def test_cgl_forced(demo):
    _, branches = demo("cgl_forced")
    assert values_of(branches["steady"].events(), "r") == approx([0, 0.25], abs=1e-6)
    for label in "n1", "n2", "n3", "standing", "travelling":
        assert [orbit.period for orbit in branches[label]] == approx([2 * np.pi] * len(branches[label]))
    # Small orbits have r = k^2 - m norm^2 and nu = 1 + m norm^2 / 10, with m the mean of |mode|^4.
    for label, onset, fourth in ("n1", 0, 1), ("n2", 0.25, 1.5), ("travelling", 1, 1):
        first = branches[label][0]
        assert (onset - first.parameters["r"], 10 * (first.parameters["nu"] - 1)) == approx(
            [fourth * first.norm**2] * 2, rel=0.1
        )
    assert [branches[label][0].index for label in ("n1", "n2", "n3")] == [1, 3, 4]


@pytest.mark.slow
def test_cylinder(demo):
    text, branches = demo("cylinder", quick=False, ranks=2)
    assert 0.295 <= numbers_after("Strouhal number", text)[0] <= 0.305
    assert 2.46 <= numbers_after("pressure difference", text)[0] <= 2.50
    assert (branches["street"][-1].parameters["Re"], "index 0, reliable: True" in text) == (100, True)
