"""Convergence in space and time, against closed forms and the values of tests/reference/spectral.py."""

import json
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, ROOT, first_hopf, index_sequence, rates, reaction
from pytest import approx
from scipy.optimize import minimize_scalar

import parhopf as ph

SPECTRAL = json.loads((ROOT / "tests/reference/spectral.json").read_text())
HOPF_VALUES = {1: 1 / 4, 2: 5 / 4, 3: 21 / 4}  # of the complex Ginzburg-Landau equation, by dimension
DECAY = 2 - np.sqrt(3)  # from one harmonic of `harmonic_rich_orbit` to the next


def corner_problem(dimension, cells):
    """By symmetry, one corner of the box is enough: u = 0 on its outer faces, and u' = 0 on the cuts."""
    if dimension == 1:  # the second mode, cos(x/2 + pi/2), vanishes in the middle instead
        mesh = fd.IntervalMesh(2 * cells, np.pi)
    elif dimension == 2:
        mesh = fd.RectangleMesh(2 * cells, cells, np.pi, np.pi / 2, quadrilateral=True)
    else:
        mesh = fd.BoxMesh(2 * cells, cells, cells, np.pi, np.pi / 2, np.pi / 4, hexahedral=True)
    outer = [1, 3, 5][:dimension]
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)

    def residual(u, v, p):
        square = fd.inner(u, u)
        growth = (p.r + square - square**2) * u + (1 - square / 10) * fd.perp(u)
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(growth, v)) * fd.dx(degree=3)

    return ph.Problem(V, residual, {"r": HOPF_VALUES[dimension] - 0.1}, bcs=[fd.DirichletBC(V, 0, outer)])


@pytest.mark.parametrize(("dimension", "coarse"), [(1, 8), (2, 6), pytest.param(3, 4, marks=pytest.mark.slow)])
def test_second_order_in_space(dimension, coarse):
    hopf_value = HOPF_VALUES[dimension]
    exact_fold = SPECTRAL[f"cgl{dimension}d"]["fold"]
    upper = SPECTRAL[f"cgl{dimension}d"]["upper"]
    exact = [hopf_value, exact_fold["r"], exact_fold["period"], upper["period"], upper["norm"]]
    errors = []
    for cells in coarse, 2 * coarse:
        problem = corner_problem(dimension, cells)
        steady = ph.continue_steady(
            problem, fd.Function(problem.V), "r", bounds=(hopf_value - 0.1, hopf_value + 0.2), step=0.3, **QUIET
        )
        (hopf,) = steady.events()
        stability = cells == coarse
        # The orbit is a single harmonic, so Fourier has no error in time.
        orbits = ph.continue_orbits(
            hopf,
            bounds=(hopf_value - 0.5, upper["r"]),
            scheme=ph.Fourier(3),
            step=0.2,
            max_step=0.4,
            stability=stability,
            **QUIET,
        )
        if stability:
            assert index_sequence(orbits) == [1, 0]
        (fold,) = orbits.events()
        found = [hopf.parameters["r"], fold.parameters["r"], fold.period, orbits[-1].period, orbits[-1].norm]
        errors.append(np.subtract(found, exact))
    # Richardson's extrapolation removes nearly all of an error of order 2.
    extrapolated = (4 * errors[1] - errors[0]) / 3
    assert np.all(abs(extrapolated) < 0.05 * abs(errors[1]) + 1e-5), errors
    assert np.all(abs(extrapolated) < 1e-3)


@cache
def harmonic_rich_hopf():
    """On the circle of radius sqrt(p), the angle obeys a' = 1 - sqrt(p) sin(a): the period is 2 pi / sqrt(1 - p)."""

    def circle(u, p):
        radial = p.p - u[0] ** 2 - u[1] ** 2
        angular = 1 - u[1]
        return [radial * u[0] - angular * u[1], radial * u[1] + angular * u[0]]

    return first_hopf(reaction(circle, {"p": -0.1}, 2), (-0.1, 0.1))


@cache
def harmonic_rich_orbit():
    return ph.continue_orbits(harmonic_rich_hopf(), bounds=(0, 0.25), step=0.08, **QUIET)[-1]


def period_error(orbit):
    return orbit.period * np.sqrt(1 - orbit.parameters["p"]) / (2 * np.pi) - 1


@pytest.mark.parametrize(
    ("family", "order", "intervals"),
    [
        (ph.Trapezoid, 2, 32),
        (lambda n: ph.Radau(n, 2), 3, 32),
        (lambda n: ph.Radau(n, 3), 5, 16),
        (lambda n: ph.Gauss(n, 2), 4, 16),
        (lambda n: ph.Gauss(n, 2, mesh=np.linspace(0, 1, n + 1) * np.linspace(0.7, 1, n + 1)), 4, 16),
    ],
    ids=["trapezoid", "radau2", "radau3", "gauss2", "gauss2 unequal"],
)
def test_order_in_time(family, order, intervals):
    orbits = [ph.resample(harmonic_rich_orbit(), family(n)) for n in (intervals, 2 * intervals)]
    errors = [np.hypot(period_error(orbit), orbit.norm - 0.5) for orbit in orbits]
    assert rates(errors) == approx([order], abs=0.25)


def test_fourier_converges_geometrically():
    errors = [abs(period_error(ph.resample(harmonic_rich_orbit(), ph.Fourier(n)))) for n in (7, 13, 25)]
    assert errors[1] < 1e-2 * errors[0]
    assert errors[2] < 1e-9


def harmonic_rich_state(phases):
    """The exact orbit at p = 1/4, as x + i y. Its harmonic n > 0 has the modulus DECAY^(n - 1) (1 - DECAY^2) / 2."""
    turn = np.exp(2j * np.pi * phases)
    return (turn + 1j * DECAY) / (1 - 1j * DECAY * turn) / 2


def true_time_error(orbit):
    """The largest error of the period, or of the state relative to the root mean square of the oscillation."""
    phases = np.arange(400) / 400
    states = np.array([complex(*orbit.state_at(phase * orbit.period).dat.data_ro[0]) for phase in phases])

    def distances(shift):
        return abs(states - harmonic_rich_state(phases + shift))

    # An orbit has no preferred phase, so the exact one is shifted to fit.
    rough = min(phases, key=lambda shift: np.sum(distances(shift) ** 2))
    fit = minimize_scalar(lambda shift: np.sum(distances(shift) ** 2), bracket=(rough - 0.01, rough + 0.01))
    oscillation = np.sqrt(1 - DECAY**2) / 2
    return max(distances(fit.x).max() / oscillation, abs(period_error(orbit)))


@pytest.mark.parametrize("refinement", [1, 4])
@pytest.mark.parametrize("scheme", [ph.Trapezoid(40), ph.Radau(10, 3), ph.Gauss(10, 3)], ids=str)
def test_time_error_of_collocation_is_within_a_factor_of_two(scheme, refinement):
    """The estimate is the error's leading term, so their ratio does not drift as the mesh is refined.

    It does not tend to 1 either, since it is taken from slices whose own errors have that same order.
    """
    orbit = ph.resample(harmonic_rich_orbit(), scheme.resampled(refinement * scheme.intervals))
    assert 1 / 2 < orbit.time_error / true_time_error(orbit) < 2


@pytest.mark.parametrize("points", [11, 15])
def test_time_error_of_fourier_is_the_size_of_its_last_harmonic_but_one(points):
    orbit = ph.resample(harmonic_rich_orbit(), ph.Fourier(points))
    harmonic = points // 2 - 1
    # The harmonic three places further on is aliased onto this one, and changes it by DECAY^3, or 2 %.
    assert orbit.time_error == approx(DECAY ** (harmonic - 1) * np.sqrt(1 - DECAY**2), rel=0.05)
    # The first harmonic that is left out lies two places further on. It counts twice: as missing, and as aliased.
    assert 1 < orbit.time_error / true_time_error(orbit) < 1 / (2 * DECAY**2)


def test_relaxation_oscillation_needs_no_care():
    """This is Van der Pol's equation, as far as mu = 10."""
    problem = reaction(lambda u, p: [p.p * u[0] - u[0] ** 3 / 3 - u[1], u[0]], {"p": -0.1}, 2, diffusion=10.0)
    orbits = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(0, 10), max_step=4.0, **QUIET)
    assert index_sequence(orbits) == [0]
    assert max(orbit.time_error for orbit in orbits) <= 1e-4  # the default time_tolerance
    assert orbits[-1].period == approx(SPECTRAL["van_der_pol"]["period"], rel=1e-6)
    lengths = orbits[-1].scheme.lengths
    assert lengths.max() > 10 * lengths.min()
