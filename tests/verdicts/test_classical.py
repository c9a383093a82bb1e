"""Classical models on default settings, against values that reference.py finds with SciPy."""

import json

import numpy as np
import pytest
import reference
from equations import CLASSICAL
from invariance import plain_orbits, plain_steady
from posing import Posed
from pytest import approx

import parhopf as ph

VALUES = json.loads(reference.FILE.read_text())


@pytest.mark.parametrize("name", CLASSICAL)
def test_steady_events(name):
    run, width = plain_steady(name), np.ptp(CLASSICAL[name].bounds)
    found = [[kind, run.values[k], run.points[k].frequency] for k, kind, _ in run.events]
    expected = VALUES["steady"][name]
    assert found == [[kind, approx(value, abs=1e-8 * width), approx(frequency)] for kind, value, frequency in expected]


@pytest.mark.parametrize("name", VALUES["orbits"])
def test_stable_orbit_from_a_simulation(name):
    model, expected = CLASSICAL[name], VALUES["orbits"][name]
    _, start, _ = reference.STABLE_ORBITS[name]
    posed = Posed(model, **{model.name: expected["value"]})
    settled = ph.integrate(posed.problem, posed.state(start), 8 * expected["period"], samples=1, tolerance=1e-4)
    (orbit,) = posed.orbits(settled, max_steps=0)
    assert (orbit.period, orbit.index) == (approx(expected["period"], rel=1e-5), 0)
    assert abs(orbit.multipliers[1]) == approx(expected["multiplier"], abs=1e-3)


def test_period_doubling_of_roessler():
    run = plain_orbits("roessler")
    assert [(kind, run.values[k]) for k, kind, _ in run.events] == [
        ("period_doubling", approx(VALUES["doublings"]["roessler"], abs=1e-6))
    ]


@pytest.mark.slow
def test_stored_values_are_those_that_scipy_gives():
    computed = json.loads(json.dumps(reference.computed()))
    for name, events in VALUES["steady"].items():
        assert computed["steady"][name] == [
            [kind, approx(value), approx(frequency)] for kind, value, frequency in events
        ]
    assert computed["orbits"] == {name: approx(orbit, rel=1e-5) for name, orbit in VALUES["orbits"].items()}
    assert computed["doublings"] == approx(VALUES["doublings"])
