"""Spaces, boundary conditions and bad input."""

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, first_hopf, oscillator, stuart_landau, stuart_landau_hopf, trivial_branch
from pytest import approx
from scipy.optimize import brentq

import parhopf as ph

LINE = fd.UnitIntervalMesh(16)
SCALAR = fd.FunctionSpace(LINE, "CG", 1)


def heat(u, v, p):
    return (u.dx(0) * v.dx(0) - p.p * u * v) * fd.dx


def test_robin_condition():
    V = fd.FunctionSpace(LINE, "CG", 3)
    problem = ph.Problem(V, lambda u, v, p: heat(u, v, p) + 2 * u * v * fd.ds(2), {"p": 0.0})
    (event,) = trivial_branch(problem, (0, 2)).events()
    assert event.parameters["p"] == approx(brentq(lambda k: k * np.tan(k) - 2, 0.1, 1.5) ** 2, abs=1e-9)


def test_periodic_mesh_has_double_eigenvalues():
    V = fd.FunctionSpace(fd.PeriodicIntervalMesh(50, 2 * np.pi), "CG", 3)
    events = trivial_branch(ph.Problem(V, heat, {"p": -0.3}), (-0.3, 2)).events()
    assert [(round(event.parameters["p"], 6), event.multiplicity) for event in events] == [(0, 1), (1, 2)]


def test_mixed_space_with_a_condition_on_one_component_and_a_singular_mass():
    """z oscillates with growth p w, where w'' = 0 is held at 2 by its boundary values."""
    W = fd.VectorFunctionSpace(LINE, "CG", 2, dim=2) * SCALAR

    def residual(state, test, p):
        (z, w), (y, _) = fd.split(state), fd.split(test)
        rates = fd.as_vector(oscillator(z[0], z[1], p.p * w))
        return (fd.inner(fd.grad(state), fd.grad(test)) - fd.inner(rates, y)) * fd.dx(degree=4)

    def mass(state, test, p):
        return fd.inner(fd.split(state)[0], fd.split(test)[0]) * fd.dx

    problem = ph.Problem(W, residual, {"p": -0.1}, mass=mass, bcs=[fd.DirichletBC(W.sub(1), 2, "on_boundary")])
    orbits = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(0, 0.1), step=0.05, **QUIET)
    assert orbits[-1].norm ** 2 == approx(4 + 0.2, rel=1e-6)
    assert orbits[-1].multipliers[:2] == approx([1, np.exp(-0.8 * np.pi)], abs=1e-5)


def test_inhomogeneous_condition_on_one_vector_component():
    V = fd.VectorFunctionSpace(LINE, "CG", 2, dim=2)
    (x,) = fd.SpatialCoordinate(LINE)

    def residual(u, v, p):
        return (fd.inner(fd.grad(u), fd.grad(v)) + p.p * v[0] + (u[1] - 3) * v[1]) * fd.dx

    problem = ph.Problem(V, residual, {"p": 0.0}, bcs=[fd.DirichletBC(V.sub(0), 1 + x, "on_boundary")])
    state = trivial_branch(problem, (0, 2))[-1].state
    assert fd.errornorm(fd.as_vector([1 + x**2, 3]), state) < 1e-9


def test_forms_compile_once(monkeypatch):
    hopf = stuart_landau_hopf()
    ph.continue_orbits(hopf, bounds=(0, 0.1), max_steps=1, **QUIET)
    monkeypatch.setattr(fd.tsfc_interface, "compile_form", lambda *_, **__: pytest.fail("compiled again"))
    assert len(ph.continue_orbits(hopf, bounds=(0, 0.3), scheme=ph.Gauss(5, 3), max_steps=2, **QUIET)) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"residual": lambda u, v, p: p.q * u * v * fd.dx}, "no parameter 'q'. The problem has p"),
        ({"residual": lambda u, v, p: u * u * fd.dx}, "rank 0"),
        ({"residual": lambda u, v, p: fd.TrialFunction(SCALAR) * v * fd.dx}, "rank 2"),
        ({"residual": lambda u, v, p: (u * v + u) * fd.dx}, "linear in v"),
        ({"residual": lambda u, v, p: u * v}, r"\* dx"),
        ({"residual": lambda u, v, p: v * fd.dx}, "does not depend on u"),
        ({"residual": fd.TestFunction(SCALAR) * fd.dx}, "must be a function"),
        ({"mass": lambda u, v, p: u * v * v * fd.dx}, "linear in v"),
        ({"mass": lambda u, v, p: v * fd.dx}, "does not depend on u"),
        ({"mass": lambda u, v, p: fd.Constant(0) * u * v * fd.dx}, "No unknown evolves"),
        ({"outputs": {"bad": lambda u, p: u * fd.TestFunction(SCALAR) * fd.dx}}, "'bad'.*rank 1"),
        ({"parameters": {"p": float("nan")}}, "NaN"),
        ({"parameters": {"p": "1,5"}}, "finite real number"),
        ({"parameters": {"p": 1.0, "two words": 1.0}}, "plain word"),
        ({"bcs": [0]}, "DirichletBC"),
        ({"bcs": [fd.DirichletBC(fd.FunctionSpace(LINE, "CG", 2), 0, 1)]}, "another function space"),
        ({"V": LINE}, "function space"),
        ({"ensemble": 2}, "make_ensemble"),
    ],
)
def test_bad_problems_are_refused(arguments, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.Problem(**{"V": SCALAR, "residual": heat, "parameters": {"p": 1.0}} | arguments)


def test_outputs_are_recorded_and_can_be_evaluated():
    orbit = ph.continue_orbits(stuart_landau_hopf(), bounds=(0, 0.1), step=0.1, **QUIET)[-1]
    assert orbit.outputs["square"] == approx(0.1, rel=1e-5)
    assert orbit.problem.evaluate("square", orbit.state_at(1.0)) == approx(0.1, rel=1e-4)
    with pytest.raises(ph.InputError, match="has square"):
        stuart_landau().evaluate("cube", orbit.state_at(1.0))


@pytest.mark.parametrize("leak", [0.0, 1.0])
def test_pressure_of_a_closed_flow_needs_no_condition(leak):
    """Stokes flow in the unit square, whose slowest mode decays at the rate 52.3447."""
    mesh = fd.UnitSquareMesh(6, 6, diagonal="crossed")
    V = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    x, y = fd.SpatialCoordinate(mesh)

    def residual(state, test, p):
        (u, pressure), (v, q) = fd.split(state), fd.split(test)
        return (fd.inner(fd.grad(u), fd.grad(v)) - pressure * fd.div(v) - q * fd.div(u) - p.g * v[1]) * fd.dx

    def pose():
        walls = fd.DirichletBC(V.sub(0), fd.as_vector([fd.Constant(leak) * x, 0]), "on_boundary")
        return ph.Problem(
            V, residual, {"g": 2.0}, mass=lambda u, v, p: (u[0] * v[0] + u[1] * v[1]) * fd.dx, bcs=[walls]
        )

    if leak:
        with pytest.raises(ph.InputError, match="as much must leave"):
            pose()
    else:
        (rest,) = trivial_branch(pose(), (1, 3), "g", max_steps=0)
        assert fd.norm(rest.state.sub(1) - 2 * y) < 1e-9
        assert rest.eigenvalues[0] == approx(-52.3447, rel=3e-3)


def test_numpy_function_of_a_parameter_is_explained():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    with pytest.raises(ph.InputError, match=r"Use fd\.sin"):
        ph.Problem(V, lambda u, v, p: np.sin(p.r) * u * v * fd.dx, {"r": 1.0})


def test_number_takes_no_dirichlet_condition():
    mesh = fd.UnitIntervalMesh(2)
    V = fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0)
    with pytest.raises(ph.InputError, match="has no boundary"):
        ph.Problem(V, lambda u, v, p: fd.inner(u, v) * fd.dx, {"r": 1.0}, bcs=[fd.DirichletBC(V.sub(1), 0, 1)])
