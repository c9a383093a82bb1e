"""The complex Ginzburg-Landau equation against exact and spectral values."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, first_hopf, index_sequence, rates, reaction
from pytest import approx

import parhopf as ph

# Hopf point; the fold and its period; a parameter value on the upper part, with period and norm there.
REFERENCE = {
    1: (0.25, 0.026855, 6.582520, 1.0, 7.318922, 1.070250),
    2: (1.25, 1.049218, 6.552338, 2.0, 7.239829, 0.876118),
    3: (5.25, 5.069130, 6.524522, 6.0, 7.163010, 0.696217),
}


def corner_problem(dimension, cells):
    """By symmetry, one corner of the box is enough: u = 0 on its outer faces, and u' = 0 on the cuts."""
    if dimension == 1:  # the second mode, cos(x/2 + pi/2), vanishes in the middle instead
        mesh, outer = fd.IntervalMesh(2 * cells, np.pi), [1]
    elif dimension == 2:
        mesh, outer = fd.RectangleMesh(2 * cells, cells, np.pi, np.pi / 2, quadrilateral=True), [1, 3]
    else:
        mesh, outer = fd.BoxMesh(2 * cells, cells, cells, np.pi, np.pi / 2, np.pi / 4, hexahedral=True), [1, 3, 5]
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)

    def residual(u, v, p):
        square = fd.inner(u, u)
        growth = (p.r + square - square**2) * u + (1 - square / 10) * fd.perp(u)
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(growth, v)) * fd.dx(degree=3)

    return ph.Problem(V, residual, {"r": REFERENCE[dimension][0] - 0.1}, bcs=[fd.DirichletBC(V, 0, outer)])


@pytest.mark.parametrize(("dimension", "coarse"), [(1, 8), (2, 6), (3, 4)])
def test_second_order_in_space(dimension, coarse):
    hopf_value, *_, end, _, _ = REFERENCE[dimension]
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
            bounds=(hopf_value - 0.5, end),
            scheme=ph.Fourier(3),
            step=0.2,
            max_step=0.4,
            stability=stability,
            **QUIET,
        )
        assert not stability or index_sequence(orbits) == [1, 0]
        (fold,), last = orbits.events(), orbits[-1]
        found = hopf.parameters["r"], fold.parameters["r"], fold.period, last.parameters["r"], last.period, last.norm
        errors.append(np.delete(np.array(found) - REFERENCE[dimension], 3))
    # Richardson's extrapolation removes nearly all of an error of order 2.
    extrapolated = (4 * errors[1] - errors[0]) / 3
    assert np.all(abs(extrapolated) < 0.05 * abs(errors[1]) + 1e-5), errors
    assert np.all(abs(extrapolated) < 1e-3)


@cache
def harmonic_rich_hopf():
    """On the circle of radius sqrt(p), the angle obeys a' = 1 - sqrt(p) sin(a): the period is 2 pi / sqrt(1 - p)."""

    def circle(u, p):
        radial, angular = p.p - u[0] ** 2 - u[1] ** 2, 1 - u[1]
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


@pytest.mark.parametrize("scheme", [ph.Trapezoid(40), ph.Radau(10, 3), ph.Gauss(10, 3), ph.Fourier(11)], ids=str)
def test_time_error_is_of_the_size_of_the_true_error(scheme):
    orbit = ph.resample(harmonic_rich_orbit(), scheme)
    states = [orbit.state_at(time).dat.data_ro[0] for time in np.linspace(0, orbit.period, 200)]
    true = max(abs(np.linalg.norm(states, axis=1) / 0.5 - 1).max(), abs(period_error(orbit)))
    assert 0.3 * true < orbit.time_error < 30 * true


def test_relaxation_oscillation_needs_no_care():
    """Van der Pol's equation with mu = 10 has the period 19.07836957."""
    problem = reaction(lambda u, p: [p.p * u[0] - u[0] ** 3 / 3 - u[1], u[0]], {"p": -0.1}, 2, diffusion=10.0)
    orbits = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(0, 10), max_step=4.0, **QUIET)
    assert index_sequence(orbits) == [0]
    assert max(orbit.time_error for orbit in orbits) < 1.5e-4
    assert orbits[-1].period == approx(19.07836957, rel=1e-6)
    lengths = orbits[-1].scheme.lengths
    assert lengths.max() > 10 * lengths.min()
