"""In 2D, orbits start on Fourier points. Uniform ones must still be those of their ODE."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf, oscillator, petsc_options
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import j0

import parhopf as ph


def plane(rates, components, **parameters):
    """With so much diffusion that only uniform modes come near the axis."""
    mesh = fd.UnitSquareMesh(14, 14, comm=COMM)
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=components)

    def residual(u, v, p):
        return (3 * fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(fd.as_vector(rates(u, p)), v)) * fd.dx(degree=2)

    return ph.Problem(V, residual, parameters, ensemble=ENSEMBLE)


def van_der_pol(u, mu):
    return [u[1], (mu - u[0] ** 2) * u[1] - u[0]]


@cache
def relaxation():
    hopf = first_hopf(plane(lambda u, p: van_der_pol(u, p.mu), 2, mu=-0.1), (-0.1, 0.1), "mu")
    return ph.continue_orbits(hopf, bounds=(0, 1.5), targets=[0.3], **QUIET)


def period_by_scipy(mu):
    def section(_, u):
        return u[0]

    section.direction = 1
    run = solve_ivp(lambda _, u: van_der_pol(u, mu), (0, 150), [1, 0], "DOP853", events=section, rtol=1e-11, atol=1e-11)
    return np.diff(run.t_events[0])[-1]


def test_fourier_gives_way_to_radau_as_the_orbits_grow_sharp():
    orbits = relaxation()
    for orbit, family in (orbits.at(mu=0.3)[0], ph.Fourier), (orbits[-1], ph.Radau):
        assert isinstance(orbit.scheme, family)
        assert orbit.period == approx(period_by_scipy(orbit.parameters["mu"]), rel=1e-6)
    assert {(orbit.index, orbit.kind) for orbit in orbits} == {(0, None)}


def test_a_fourier_orbit_can_be_refined_like_one_with_intervals():
    (orbit,) = relaxation().at(mu=0.3)
    scheme = orbit.scheme
    gauss = ph.Gauss(scheme.intervals, scheme.stages, mesh=scheme.mesh)
    for finer in scheme.refined_near(0.25), scheme.resampled(2 * scheme.intervals), gauss:
        assert ph.resample(orbit, finer).period == approx(orbit.period, rel=1e-6)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_circulant_serves_unequal_intervals(solver):
    orbit = relaxation()[-1]
    scheme = orbit.scheme.refined_near(0.6, width=0.2)
    with petsc_options(parhopf_preconditioner="circulant", parhopf_inner_solver=solver):
        assert ph.resample(orbit, scheme).period == approx(orbit.period, rel=1e-6)


@pytest.mark.slow
def test_jacobian_with_more_harmonics_than_its_orbit():
    """On the circle of radius √p, a third component grows at the mean rate J₀(9 √p) - 0.1, with Bessel's J₀."""
    problem = plane(lambda u, p: [*oscillator(u[0], u[1], p.p), (fd.cos(9 * u[0]) - 0.1) * u[2]], 3, p=-0.1)
    orbits = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1), "p"), bounds=(0, 0.7), **QUIET)
    assert isinstance(orbits[-1].scheme, ph.Fourier)
    radii = np.sqrt([event.parameters["p"] for event in orbits.events("branch")])
    assert j0(9 * radii) == approx([0.1, 0.1], abs=1e-4)
