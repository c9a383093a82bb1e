"""The special points of steady curves, in normal forms."""

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, constant, first_hopf, index_sequence, oscillator, reaction, values_of
from pytest import approx

import parhopf as ph


def special(curve, *names):
    return [
        (point.degeneracy, *(round(point.parameters[name], 5) for name in names)) for point in curve if point.degeneracy
    ]


def test_zero_hopf_and_hopf_hopf_points():
    def rates(u, p):
        return [
            *oscillator(u[0], u[1], p.p - p.q),
            *oscillator(u[2], u[3], p.q - 0.6, frequency=1.7),
            (p.q - 0.3) * u[4] - u[4] ** 3,
        ]

    curve = ph.continue_curve(
        first_hopf(reaction(rates, {"p": -0.2, "q": 0.0}, 5), (-0.2, 0.2)), "q", bounds=(0, 1), **QUIET
    )
    assert special(curve, "p", "q") == [("zero_hopf", 0.3, 0.3), ("hopf_hopf", 0.6, 0.6)]
    assert [point.index for point in curve if point.degeneracy] == [0, 1]


def test_cusp():
    problem = reaction(lambda u, p: [p.a + p.b * u[0] - u[0] ** 3, -u[1]], {"a": 0.0, "b": 1.0}, 2)
    steady = ph.continue_steady(
        problem,
        constant(problem, 1.0, 0.0),
        "a",
        bounds=(-1, 1),
        step=-0.1,
        callback=lambda point: bool(point.kind),
        **QUIET,
    )
    curve = ph.continue_curve(steady.events("fold")[0], "b", bounds=(-1, 1), **QUIET)
    assert special(curve, "a", "b") == [("cusp", 0, 0)]
    assert curve[-1].parameters["a"] == approx(2 / 27**0.5)


def test_bogdanov_takens_point_is_found_from_both_curves():
    problem = reaction(
        lambda u, p: [u[1], p.a + p.b * u[1] + u[0] ** 2 + u[0] * u[1]], {"a": -0.5, "b": 0.5}, 2, diffusion=5.0
    )
    steady = ph.continue_steady(problem, constant(problem, -0.7, 0.0), "a", bounds=(-0.5, 0.1), **QUIET)
    for kind in "hopf", "fold":
        curve = ph.continue_curve(steady.events(kind)[0], "b", bounds=(-0.4, 0.5), **QUIET)
        (point,) = curve.events("bogdanov_takens")
        assert (point.parameters["a"], point.parameters["b"], point.index) == approx((0, 0, 0), abs=1e-6)


def test_folds_of_orbits_start_at_the_bautin_point():
    hopf = first_hopf(ph.models.cgl(fd.UnitIntervalMesh(2), r=-0.1, c3=0.7), (-0.1, 0.1), "r")
    curve = ph.continue_curve(hopf, "c3", bounds=(-1, 0.7), **QUIET)
    assert special(curve, "r", "c3") == [("bautin", 0, 0)]
    folds = ph.continue_curve(curve.events("bautin")[0], "c3", bounds=(-0.6, 0.7), orbit_folds=True, step=0.15, **QUIET)
    assert folds[-1].parameters["c3"] == -0.6
    assert values_of(folds, "r") == approx(-(np.array(values_of(folds, "c3")) ** 2) / 4, abs=1e-7)
    with pytest.raises(ph.InputError, match="needs a Bautin point"):
        ph.continue_curve(hopf, "c3", bounds=(-1, 1), orbit_folds=True)


def test_curve_keeps_its_own_eigenvalue_behind_six_unstable_ones():
    """Along the Brusselator's Turing curve a third pair crosses once, at the a that the dispersion relation gives."""
    problem = ph.models.brusselator(
        fd.IntervalMesh(48, -np.pi / 1.4, np.pi / 1.4, comm=COMM), degree=3, b=2.9, ensemble=ENSEMBLE
    )
    guess = ph.models.brusselator_equilibrium(problem)
    (turing,) = ph.continue_steady(problem, guess, "b", bounds=(2.9, 2.915), **QUIET).events("branch")
    curve = ph.continue_curve(turing, "a", bounds=(0.7, 0.95), max_steps=4, **QUIET)
    assert index_sequence(curve) == [4, 6]
    (event,) = curve.events("zero_hopf")
    a, b = event.parameters["a"], event.parameters["b"]
    kinetics = np.array([[b - 2, a**2, 1], [-b, -(a**2), 0], [1, 0, -1]])
    assert np.linalg.eigvals(kinetics - 1.4**2 * np.diag([0.01, 0.1, 1])).real.max() == approx(0, abs=1e-7)
