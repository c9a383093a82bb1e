"""The methods for large meshes, on a cube whose eigenvalues and multipliers are known, and mostly multiple.

`test_parallel.py` runs these on two ranks too.
"""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, oscillator, petsc_options, trivial_branch, values_of
from pytest import approx

import parhopf as ph

CELLS = 6
SIDE = 10.0
THRESHOLD = 0.05
ROUTINE_ERROR = 0.05  # of an exponent: a few times the residual that an ordinary point may have


def wave_numbers_squared():
    """The eigenvalues of the Laplacian with trilinear elements."""
    angles = np.pi * np.arange(CELLS + 1) / CELLS
    line = 6 * (CELLS / SIDE) ** 2 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    return np.sort(np.add.outer(np.add.outer(line, line), line).ravel())


@cache
def cube():
    """An oscillator, and a third component that grows at the rate |z|² - THRESHOLD."""
    mesh = fd.BoxMesh(CELLS, CELLS, CELLS, SIDE, SIDE, SIDE, hexahedral=True, comm=COMM)
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)

    def residual(u, v, p):
        rates = [*oscillator(u[0], u[1], p.p), (u[0] ** 2 + u[1] ** 2 - THRESHOLD) * u[2]]
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(fd.as_vector(rates), v)) * fd.dx(degree=3)

    return ph.Problem(V, residual, {"p": -0.1}, ensemble=ENSEMBLE)


@cache
def steady():
    with petsc_options(parhopf_eigensolver="davidson"):
        return trivial_branch(cube(), (-0.1, 0.25))


@cache
def orbits():
    with petsc_options(parhopf_floquet_method="subspace"):
        return ph.continue_orbits(steady().events("hopf")[0], bounds=(0, 0.2), **QUIET)


def exact_multipliers(p):
    squares = wave_numbers_squared()
    rates = np.concatenate([-squares, -squares - 2 * p, p - THRESHOLD - squares])
    return -np.sort(-np.exp(2 * np.pi * rates))


def test_followed_eigenvalues_give_each_hopf_point_with_its_multiplicity():
    events = steady().events()
    assert [(event.kind, event.multiplicity) for event in events] == [("hopf", 1), ("hopf", 3), ("hopf", 3)]
    assert values_of(events, "p") == approx(wave_numbers_squared()[[0, 1, 4]], abs=1e-8)
    assert [event.frequency for event in events] == approx([1, 1, 1], abs=1e-8)
    assert steady()[-1].index == 14


def test_carried_multipliers_give_each_branch_point_with_its_multiplicity():
    events = orbits().events()
    assert [(event.kind, event.multiplicity) for event in events] == [("branch", 1), ("branch", 3)]
    assert values_of(events, "p") == approx(THRESHOLD + wave_numbers_squared()[:2], abs=1e-5)
    for orbit in orbits():
        exact = exact_multipliers(orbit.parameters["p"])
        for place, multiplier in enumerate(orbit.multipliers[:3]):
            nearest = exact[np.argmin(abs(exact - multiplier))]
            assert np.log(multiplier) == approx(np.log(nearest), rel=0.02, abs=1e-3)
            # Far inside the circle, one may be listed in place of another that is up to 3 % larger.
            assert nearest == approx(exact[place], rel=0.03 if nearest < 0.8 else 1e-3)
        assert orbit.index == np.count_nonzero(exact > 1 + 1e-4)


@pytest.mark.parametrize("method", ["subspace", "shift-invert", "arnoldi"])
def test_each_method_finds_the_multipliers_from_nothing(method):
    result = ph.floquet(orbits()[-1], 5, method=method)
    assert result.multipliers[:5] == approx(exact_multipliers(0.2)[:5], abs=1e-4)
    assert (result.index, result.reliable) == (4, True)


@pytest.mark.parametrize("diffusion", [1.0, 1e4])
def test_strong_diffusion_costs_the_multipliers_no_digits(diffusion):
    """It magnifies the rounding of single precision, and any error with which the coarse grids hold a constant."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(15, 15, comm=COMM), "CG", 1, dim=2)

    def residual(u, v, p):
        rates = fd.as_vector(oscillator(u[0], u[1], p.p))
        return (diffusion * fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=4)

    problem = ph.Problem(V, residual, {"p": -0.1}, ensemble=ENSEMBLE)
    hopf = trivial_branch(problem, (-0.1, 0.1)).events("hopf")[0]
    with petsc_options(parhopf_floquet_method="subspace"):
        branch = ph.continue_orbits(hopf, bounds=(-0.01, 0.05), **QUIET)
    for orbit in branch:
        exponent = -4 * np.pi * orbit.parameters["p"]
        assert np.log(orbit.multipliers[1].real) == approx(exponent, rel=ROUTINE_ERROR)
    assert branch[-1].multipliers[1] == approx(np.exp(-0.2 * np.pi), abs=2e-5)


def test_stiff_algebraic_equation_costs_the_multipliers_no_digits():
    """It sets the uniform w = |z|², though its diffusion outweighs that term by more than single precision resolves."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(12, 12, comm=COMM), "CG", 1, dim=3)

    def residual(u, v, p):
        growth = p.p - u[2]
        rates = fd.as_vector([growth * u[0] - u[1], growth * u[1] + u[0], u[0] ** 2 + u[1] ** 2 - u[2]])
        flux = fd.diag(fd.as_vector([0.05, 0.05, 1e5])) * fd.grad(u)
        return (fd.inner(flux, fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=3)

    def mass(u, v, p):
        return (u[0] * v[0] + u[1] * v[1]) * fd.dx

    problem = ph.Problem(V, residual, {"p": -0.1}, mass=mass, ensemble=ENSEMBLE)
    hopf = trivial_branch(problem, (-0.1, 0.1)).events("hopf")[0]
    with petsc_options(parhopf_floquet_method="subspace"):
        branch = ph.continue_orbits(hopf, bounds=(-0.01, 0.02), **QUIET)
    for orbit in branch:
        assert np.log(orbit.multipliers[1].real) == approx(-4 * np.pi * orbit.parameters["p"], rel=ROUTINE_ERROR)
