"""The Brusselator in a large box on a small mesh, where dozens of eigenvalues lie near the axis."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, petsc_options, values_of
from pytest import approx
from scipy.optimize import brentq

import parhopf as ph
from parhopf.steady.system import SteadySpectra

SIDES = (8, 7.5, 7)


@cache
def box(cells):
    return ph.models.brusselator(fd.BoxMesh(cells, cells, cells, *SIDES, hexahedral=True, comm=COMM), ensemble=ENSEMBLE)


def steady(cells, high, **options):
    problem = box(cells)
    guess = ph.models.brusselator_equilibrium(problem)
    return ph.continue_steady(problem, guess, "b", bounds=(2.75, high), **QUIET, **options)


def wave_numbers_squared(cells):
    cosines = np.cos(np.pi * np.arange(cells + 1) / cells)
    x, y, z = (6 * (cells / side) ** 2 * (1 - cosines) / (2 + cosines) for side in SIDES)
    return np.add.outer(np.add.outer(x, y), z).ravel()


def growth(b, square):
    reaction = np.array([[b - 2, 0.95**2, 1], [-b, -(0.95**2), 0], [1, 0, -1]])
    return np.linalg.eigvals(reaction - square * np.diag([0.01, 0.1, 1])).real.max()


@cache
def onset():
    return steady(6, 2.795, step=0.03)


def test_each_mode_has_its_hopf_point():
    crossing = [square for square in wave_numbers_squared(6) if growth(2.795, square) > 0]
    exact = sorted(brentq(growth, 2.75, 2.795, args=(square,)) for square in crossing)
    assert len(exact) > 3
    assert values_of(onset().events("hopf"), "b") == approx(exact, abs=1e-7)


def test_arnoldi_alone_resolves_the_leading_eigenvalue_of_a_stable_crowd():
    with petsc_options(parhopf_eigensolver="arnoldi"):
        branch = steady(8, 2.85, max_steps=1)
    for state in branch:
        exact = max(growth(state.parameters["b"], square) for square in wave_numbers_squared(8))
        assert state.eigenvalues[0].real == approx(exact, abs=1e-8)


def test_crowded_multipliers_are_found_without_a_guess():
    """So near the first Hopf point, each other pair of eigenvalues λ has become the multipliers exp(λ T)."""
    hopf = onset().events("hopf")[0]
    orbit = ph.continue_orbits(hopf, bounds=(2.75, 2.85), max_steps=1, stability=False, **QUIET)[-1]
    with petsc_options(parhopf_eigensolver="arnoldi"):
        result = ph.floquet(orbit, 4, method="subspace")
    rates = sorted(growth(hopf.parameters["b"], square) for square in wave_numbers_squared(6))
    assert (result.index, result.reliable) == (0, True)
    assert abs(result.multipliers[2]) == approx(np.exp(orbit.period * rates[-2]), abs=5e-4)


def test_each_of_many_roots_in_one_step_takes_few_samples(monkeypatch):
    """The rates are nearly linear in b, so a forecast finds each root at once, and bisection is never needed."""
    values = []
    spectrum = SteadySpectra.of
    monkeypatch.setattr(SteadySpectra, "of", lambda self, node: values.append(node.parameter) or spectrum(self, node))
    branch = steady(6, 2.795, step=0.03)
    assert len(values) <= 3 * len(branch)


def test_davidsons_method_keeps_every_real_eigenvalue_among_turing_modes():
    """Their Ritz values stray, and merge with spurious ones into complex pairs."""
    mesh = fd.RectangleMesh(13, 8, 2, 1.2, quadrilateral=True, comm=COMM)
    problem = ph.models.brusselator(mesh, ensemble=ENSEMBLE)
    guess = ph.models.brusselator_equilibrium(problem)
    branches = []
    for method in "davidson", "dense":
        with petsc_options(parhopf_eigensolver=method, parhopf_shared_multigrid="true"):
            branches.append(ph.continue_steady(problem, guess, "b", bounds=(2.75, 3.0), **QUIET))
    followed, dense = branches
    assert all(point.reliable for point in followed)
    assert values_of(followed.events(), "b") == approx(values_of(dense.events(), "b"), abs=1e-6)


@pytest.mark.slow
def test_thousands_of_damped_turing_modes_do_not_derail_davidsons_method():
    """Among them, the projected pencil has unstable Ritz values that belong to no eigenvalue."""
    with petsc_options(parhopf_eigensolver="davidson"):
        (state,) = steady(24, 2.85, max_steps=0)
    exact = max(growth(2.75, square) for square in wave_numbers_squared(24))
    assert state.reliable
    assert state.eigenvalues[0].real == approx(exact, abs=1e-5)
