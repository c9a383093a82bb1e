"""Algebraic equations and unlike parts without a sparse LU. `test_parallel.py` runs these on two ranks too."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf, oscillator, petsc_options
from pytest import approx

import parhopf as ph
from parhopf.linear.kernels.cycles import single_cycle
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import euclidean_norm, krylov_inverse
from parhopf.problem.sizing import scaled_near

USERS_FIELDSPLIT = {
    "spatial_pc_type": "fieldsplit",
    "spatial_pc_fieldsplit_type": "schur",
    "spatial_pc_fieldsplit_0_fields": "0,2",
    "spatial_pc_fieldsplit_1_fields": "1",
    "spatial_pc_fieldsplit_schur_precondition": "selfp",
    "spatial_fieldsplit_0_ksp_type": "preonly",
    "spatial_fieldsplit_0_pc_type": "redundant",
    "spatial_fieldsplit_1_ksp_type": "preonly",
    "spatial_fieldsplit_1_pc_type": "redundant",
}


@pytest.fixture
def without_lu(monkeypatch):
    monkeypatch.delattr(Pencil, "real_form")
    with petsc_options(parhopf_inner_solver="multigrid"):
        yield


def convection(cells=3, inertia=1.0, viscosity=1.0, drag=0.0):
    """Double-diffusive convection between free-slip walls, in a box that holds one roll."""
    mesh = fd.RectangleMesh(cells, cells, np.sqrt(2), 1, quadrilateral=True, comm=COMM)
    pairs = fd.VectorFunctionSpace(mesh, "CG", 2)
    V = pairs * fd.FunctionSpace(mesh, "CG", 1) * pairs
    inertia, viscosity, drag = map(fd.Constant, (inertia, viscosity, drag))

    def residual(state, test, p):
        u, pressure, c = fd.split(state)
        v, q, d = fd.split(test)
        friction = viscosity * fd.inner(fd.grad(u), fd.grad(v)) + drag * fd.inner(u, v)
        buoyancy = (p.Ra * c[0] - 2000 * c[1]) * v[1]
        flow = friction + fd.inner(fd.grad(u) * u, v) - pressure * fd.div(v) - q * fd.div(u) - buoyancy
        diffusion = fd.inner(fd.grad(c[0]), fd.grad(d[0])) + 0.3 * fd.inner(fd.grad(c[1]), fd.grad(d[1]))
        return (flow + diffusion + fd.inner(fd.grad(c) * u, d) - u[1] * (d[0] + d[1])) * fd.dx(degree=5)

    def mass(state, test, p):
        u, _, c = fd.split(state)
        v, _, d = fd.split(test)
        return (inertia * fd.inner(u, v) + fd.inner(c, d)) * fd.dx(degree=5)

    walls = [fd.DirichletBC(V.sub(0).sub(0), 0, (1, 2)), fd.DirichletBC(V.sub(0).sub(1), 0, (3, 4))]
    bcs = [*walls, fd.DirichletBC(V.sub(2), 0, (3, 4))]
    return ph.Problem(V, residual, {"Ra": 2400.0}, mass=mass, bcs=bcs, ensemble=ENSEMBLE)


@cache
def roll():
    return convection(5)


def first_orbit():
    steady = ph.continue_steady(
        roll(), fd.Function(roll().V), "Ra", bounds=(2200, 2600), step=200, max_step=200, **QUIET
    )
    (hopf,) = steady.events()
    assert (hopf.parameters["Ra"], hopf.frequency) == approx((2411.194, 14.61533), rel=2e-3)
    orbit = ph.continue_orbits(hopf, bounds=(2300, 2440), max_steps=1, **QUIET)[-1]
    assert orbit.reliable
    return [hopf.parameters["Ra"], orbit.period, orbit.index, *np.sort(abs(orbit.multipliers))[-2:]]


@cache
def first_orbit_by_lu():
    with petsc_options(parhopf_inner_solver="direct"):
        return first_orbit()


@pytest.mark.slow
def test_flow_by_the_fieldsplit_agrees_with_lu(request):
    expected = first_orbit_by_lu()
    request.getfixturevalue("without_lu")
    found = first_orbit()
    assert found[:3] == approx(expected[:3], rel=1e-6)
    assert found[3:] == approx(expected[3:], abs=1e-4)


def test_flow_by_a_users_fieldsplit_agrees_with_lu(monkeypatch):
    expected = first_orbit_by_lu()
    monkeypatch.delattr(Pencil, "real_form")
    monkeypatch.delattr(Pencil, "grids")
    with petsc_options(**USERS_FIELDSPLIT):
        found = first_orbit()
    assert found[:3] == approx(expected[:3], rel=1e-6)
    assert found[3:] == approx(expected[3:], abs=1e-4)


def iterations(problem, shift):
    """That GMRES needs for eight digits with the shared cycle."""
    discrete = problem._discrete
    rest = np.zeros(discrete.space.unknowns.local_size)
    pencil = scaled_near(discrete, rest, discrete.parameters).pencil(rest, discrete.parameters)
    cycle = single_cycle(pencil.grids("test_"), shift)
    calls = []
    solution = pencil.unknowns.random(1).astype(complex)
    solve = krylov_inverse(pencil.shifted(shift), lambda b: calls.append(1) or cycle(b), solution, COMM, "test_", 1e-8)
    assert euclidean_norm(COMM, solve(pencil.shifted(shift)(solution)) - solution) < 1e-4 * euclidean_norm(
        COMM, solution
    )
    return len(calls)


@pytest.mark.parametrize(
    "kind",
    [{}, {"inertia": 0.0}, {"viscosity": 1e-3, "drag": 1e3}],
    ids=["navier_stokes", "stokes", "porous"],
)
def test_krylov_counts_of_a_flow_stay_level(kind):
    coarse, fine = (iterations(convection(cells, **kind), 30 + 100j) for cells in (12, 24))
    assert fine < 1.3 * coarse < 100


@pytest.mark.usefixtures("without_lu")
@pytest.mark.parametrize("degree", [1, 2], ids=["like_parts", "unlike_parts"])
def test_oscillator_that_acts_through_an_elliptic_equation(degree):
    """With w - Δw = x in place of x, the uniform orbit is that of the oscillator."""
    mesh = fd.UnitSquareMesh(14, 14, quadrilateral=True, comm=COMM)
    V = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", degree)

    def residual(u, v, p):
        rates = [*oscillator(u[2], u[1], p.p), u[0] - u[2]]
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(fd.as_vector(rates), v)) * fd.dx(degree=3)

    problem = ph.Problem(
        V, residual, {"p": -0.1}, mass=lambda u, v, p: (u[0] * v[0] + u[1] * v[1]) * fd.dx, ensemble=ENSEMBLE
    )
    hopf = first_hopf(problem, (-0.1, 0.1))
    orbit = ph.continue_orbits(hopf, bounds=(-0.1, 0.1), **QUIET)[-1]
    assert (hopf.parameters["p"], orbit.period) == approx((0, 2 * np.pi), abs=1e-6)
    assert orbit.multipliers[:2] == approx([1, np.exp(-0.4 * np.pi)], abs=1e-4)


@pytest.mark.usefixtures("without_lu")
def test_fourth_order_equation_split_in_two():
    """u' = -Δ²u - 2 Δu + (p - 1) u, with w = Δu. The mode cos x crosses at p = 0."""
    mesh = fd.RectangleMesh(24, 16, np.pi, 2, quadrilateral=True, comm=COMM)
    V = fd.VectorFunctionSpace(mesh, "CG", 1)

    def residual(u, v, p):
        first = -fd.inner(fd.grad(u[1]), fd.grad(v[0])) + (2 * u[1] + (1 - p.p) * u[0] + u[0] ** 3) * v[0]
        return (first + fd.inner(fd.grad(u[0]), fd.grad(v[1])) + u[1] * v[1]) * fd.dx(degree=3)

    problem = ph.Problem(V, residual, {"p": -0.1}, mass=lambda u, v, p: u[0] * v[0] * fd.dx, ensemble=ENSEMBLE)
    (event,) = ph.continue_steady(problem, fd.Function(V), "p", bounds=(-0.1, 0.1), **QUIET).events()
    square = 6 * (24 / np.pi) ** 2 * (1 - np.cos(np.pi / 24)) / (2 + np.cos(np.pi / 24))
    assert (event.kind, event.parameters["p"]) == ("branch", approx((square - 1) ** 2, abs=1e-8))
