"""Unknowns that are single numbers. `test_parallel.py` runs these on two ranks too."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf, oscillator, petsc_options, trivial_branch, values_of
from pytest import approx

import parhopf as ph
from parhopf.linear.nonlocal_matrix import NonlocalMatrix
from parhopf.storage.mesh_file import load_for_viewing

CELLS = 8
SIDE = 6.0


def wave_number_squared(number):
    angle = number * np.pi / CELLS
    return 6 * (CELLS / SIDE) ** 2 * (1 - np.cos(angle)) / (2 + np.cos(angle))


@cache
def feedback(cells=CELLS):
    """The field u and the number y are the two parts of an oscillator, in which the number m is the mean of u.

    The other modes of u decay by diffusion and at the rate |z|² - growth. The space begins with a number.
    """
    mesh = fd.SquareMesh(cells, cells, SIDE, quadrilateral=True, comm=COMM)
    R = fd.FunctionSpace(mesh, "R", 0)
    V = R * fd.FunctionSpace(mesh, "CG", 1) * R

    def residual(state, test, p):
        y, u, mean = fd.split(state)
        a, v, b = fd.split(test)
        growth = p.p - p.k**2
        radial = growth - mean**2 - y**2
        terms = fd.inner(fd.grad(u), fd.grad(v)) - (radial * u - y) * v - (radial * y + u) * a + (mean - u) * b
        return terms * fd.dx(degree=2)

    def mass(state, test, p):
        return (state[0] * test[0] + state[1] * test[1]) * fd.dx

    outputs = {"square": lambda state, p: (state[0] ** 2 + state[1] ** 2) / SIDE**2 * fd.dx}
    return ph.Problem(V, residual, {"p": -0.1, "k": 0.1}, mass=mass, outputs=outputs, ensemble=ENSEMBLE)


@cache
def steady():
    return trivial_branch(feedback(), (-0.1, 0.35))


@cache
def orbit():
    return ph.continue_orbits(steady().events("hopf")[0], bounds=(0, 0.21), **QUIET)[-1]


def test_events_of_the_steady_state():
    events = steady().events()
    assert [(event.kind, event.multiplicity) for event in events] == [("hopf", 1), ("branch", 2)]
    assert values_of(events, "p") == approx([0.01, 0.01 + wave_number_squared(1)], abs=1e-8)
    assert ph.normal_form(events[0]).slope == approx(1)


@pytest.mark.parametrize("method", ["auto", "subspace", "shift-invert", "arnoldi", "schur"])
def test_orbit_and_its_multipliers(method):
    assert (orbit().period, orbit().outputs["square"]) == approx((2 * np.pi, 0.2), rel=1e-6)
    result = ph.floquet(orbit(), 4, method=method)
    rates = np.array([0, wave_number_squared(1), wave_number_squared(1), 0.4])
    assert result.multipliers[:4] == approx(np.exp(-2 * np.pi * rates), abs=2e-4)
    assert (result.index, result.reliable) == (0, True)


@pytest.mark.parametrize("eigensolver", ["davidson", "arnoldi"])
def test_multigrid_serves_the_field_and_no_dense_row_is_gathered(monkeypatch, eigensolver):
    monkeypatch.setattr(NonlocalMatrix, "rows", None)
    with petsc_options(parhopf_inner_solver="multigrid", parhopf_eigensolver=eigensolver):
        found = ph.continue_orbits(first_hopf(feedback(24), (-0.1, 0.1)), bounds=(0, 0.06), **QUIET)[-1]
    assert (found.period, found.outputs["square"]) == approx((2 * np.pi, 0.05), rel=1e-6)
    assert found.multipliers[:2] == approx([1, np.exp(-0.2 * np.pi)], abs=1e-4)


@pytest.mark.usefixtures("checked_jacobians")
def test_hopf_curve_and_gradient():
    curve = ph.continue_curve(steady().events("hopf")[0], "k", bounds=(0.1, 0.4), **QUIET)
    assert values_of(curve, "p") == approx(np.array(values_of(curve, "k")) ** 2, abs=1e-8)
    assert ph.gradient(orbit(), "square") == approx({"p": 1, "k": -0.2}, rel=1e-5)


def test_integration_returns_to_the_orbit_by_its_slowest_multiplier():
    small = ph.continue_orbits(steady().events("hopf")[0], bounds=(0, 0.06), **QUIET)[-1]
    run = ph.integrate(feedback(), small, 6 * np.pi, perturbation=0.003, samples=3)
    assert run.distances[3] / run.distances[2] == approx(np.exp(-2 * np.pi * 0.1), rel=0.03)


def test_storage_transfer_and_pictures(tmp_path, drawn):
    options = {"bounds": (0, 0.21), "output": tmp_path / "branch", **QUIET}
    hopf = steady().events("hopf")[0]
    ph.continue_orbits(hopf, max_steps=2, **options)
    last = ph.continue_orbits(hopf, **options)[-1]
    assert last.norm == approx(orbit().norm, rel=1e-6)
    y = float(last.state_at(0.5).sub(0))
    assert ph.transfer(last, feedback(4)).norm == approx(last.norm, rel=1e-6)
    stored = load_for_viewing(tmp_path / "branch")[-1]
    assert np.asarray(drawn(stored, 0).collections[0].get_array()) == approx(y)


def test_multiplier_that_makes_a_singular_field_regular():
    """-u'' + λ = p x with zero mean and no flux has λ = p / 2, and u(1) = p / 24."""
    mesh = fd.UnitIntervalMesh(4, comm=COMM)
    V = fd.FunctionSpace(mesh, "CG", 3) * fd.FunctionSpace(mesh, "R", 0)
    (x,) = fd.SpatialCoordinate(mesh)
    problem = ph.Problem(
        V,
        lambda u, v, p: (u[0].dx(0) * v[0].dx(0) + (u[1] - p.p * x) * v[0] + u[0] * v[1]) * fd.dx,
        {"p": 0.0},
        mass=lambda u, v, p: u[0] * v[0] * fd.dx,
        outputs={"end": lambda u, p: u[0] * fd.ds(2), "multiplier": lambda u, p: u[1] * fd.dx},
        ensemble=ENSEMBLE,
    )
    state = trivial_branch(problem, (0, 1))[-1]
    assert state.outputs == approx({"end": 1 / 24, "multiplier": 1 / 2})
    assert (state.eigenvalues[0], state.index, state.reliable) == (approx(-(np.pi**2), rel=1e-5), 0, True)


@pytest.mark.slow
def test_numbers_drive_a_field_through_its_boundary():
    """Only the numbers evolve. The field solves u'' = 0, with u(0) = 0 and the flux z[0] at x = 1."""
    mesh = fd.UnitIntervalMesh(4, comm=COMM)
    R = fd.FunctionSpace(mesh, "R", 0)
    V = fd.FunctionSpace(mesh, "CG", 1) * R * R

    def residual(state, test, p):
        u, *z = fd.split(state)
        v, *w = fd.split(test)
        at_end = z[0] * v + fd.inner(fd.as_vector(oscillator(u, z[1], p.p, shear=0.5)), fd.as_vector(w))
        return u.dx(0) * v.dx(0) * fd.dx - at_end * fd.ds(2)

    def mass(state, test, p):
        return (state[1] * test[1] + state[2] * test[2]) * fd.ds(2)

    problem = ph.Problem(V, residual, {"p": -0.1}, mass=mass, bcs=fd.DirichletBC(V.sub(0), 0, 1), ensemble=ENSEMBLE)
    found = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(0, 0.2), **QUIET)[-1]
    assert found.period == approx(2 * np.pi / 0.9, rel=1e-6)
    assert found.multipliers == approx([1, np.exp(-0.4 * found.period)], abs=1e-5)


@pytest.mark.parametrize("families", [("R", "CG"), ("CG", "R"), ("CG", "CG")], ids="-".join)
def test_part_without_an_equation_is_named(families):
    mesh = fd.UnitIntervalMesh(4, comm=COMM)
    V = fd.MixedFunctionSpace([fd.FunctionSpace(mesh, family, int(family == "CG")) for family in families])
    used = families.index("CG")

    def form(state, test, p):
        u, v = fd.split(state)[used], fd.split(test)[used]
        return (fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx

    with pytest.raises(ph.InputError, match=rf"V.sub\({1 - used}\) has no equation"):
        ph.Problem(V, form, {}, mass=form, ensemble=ENSEMBLE)


def test_vector_of_numbers_is_refused_for_a_product():
    mesh = fd.UnitIntervalMesh(4, comm=COMM)
    V = fd.FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "R", 0, dim=2)
    with pytest.raises(ph.InputError, match=r"R \* R"):
        ph.Problem(V, lambda u, v, p: fd.inner(u, v) * fd.dx, {})
