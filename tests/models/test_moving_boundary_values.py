"""Dirichlet values that depend on the time. `test_parallel.py` runs these on two ranks too."""

import math
import warnings
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, rates, values_of
from mpi4py import MPI
from pytest import approx

import parhopf as ph
from parhopf.problem.problem import discrete_of


def driven(V, residual, parameters, bcs, **more):
    return ph.Problem(V, residual, parameters, bcs=bcs, forcing_period="T", ensemble=ENSEMBLE, **more)


def from_rest(problem, name, bounds, **options):
    rest = ph.Guess(problem, lambda t: fd.Function(problem.V))
    return ph.continue_orbits(rest, name=name, bounds=bounds, **QUIET, **options)


@cache
def cellar(cells=6, degree=4):
    """u_t = 0.1 u_xx, with u = f cos(2 π t / T) at x = 0, and no flux at x = 1."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(cells, comm=COMM), "CG", degree)
    return driven(
        V,
        lambda u, v, p: 0.1 * u.dx(0) * v.dx(0) * fd.dx,
        {"f": 1.0, "T": 6.0},
        lambda p: [fd.DirichletBC(V, p.f * fd.cos(2 * fd.pi * p.t / p.T), 1)],
        outputs={"floor": lambda u, p: u * fd.ds(2), "square": lambda u, p: u**2 * fd.ds(2)},
    )


def at_floor(period):
    """The complex amplitude at x = 1."""
    return 1 / np.cosh(np.sqrt(2j * np.pi / period / 0.1))


@pytest.mark.slow
@pytest.mark.usefixtures("checked_jacobians")
def test_heat_wave_in_the_period_with_its_multiplier_and_its_gradient(tmp_path):
    from_rest(cellar(), "T", (6, 9), max_steps=1, output=tmp_path)
    orbit = from_rest(cellar(), "T", (6, 9), output=tmp_path)[-1]
    found = cellar().evaluate("floor", orbit.state_at(2.0))
    assert found == approx((at_floor(9) * np.exp(4j * np.pi / 9)).real, abs=1e-5)
    assert orbit.multipliers[0] == approx(np.exp(-0.1 * 9 * np.pi**2 / 4), rel=1e-5)
    assert (orbit.index, orbit.reliable) == (0, True)
    squares = abs(at_floor(np.array([9, 9 + 1e-6, 9 - 1e-6]))) ** 2 / 2
    assert ph.gradient(orbit, "square") == approx(
        {"f": 2 * squares[0], "T": (squares[1] - squares[2]) / 2e-6}, rel=1e-4
    )


def on_one_cell(time):
    """There v = u(1) solves v' / 3 + g' / 6 = 0.1 (g - v), so the rate of the boundary value g matters much."""
    rate = 2j * np.pi / 6
    return ((0.1 - rate / 6) / (0.1 + rate / 3) * np.exp(rate * time)).real


@pytest.mark.parametrize(
    ("scheme", "order"), [(ph.Trapezoid, 2), (lambda n: ph.Radau(n, 2), 3), (lambda n: ph.Radau(n, 3), 5)]
)
def test_schemes_keep_their_order(scheme, order):
    problem = cellar(1, 1)
    errors = []
    for intervals in 8, 16, 32:
        orbit = from_rest(problem, "f", (1, 2), scheme=scheme(intervals), max_steps=0, stability=False)[0]
        errors.append(max(abs(problem.evaluate("floor", orbit.state_at(t)) - on_one_cell(t)) for t in (0.75, 1.5, 3)))
    assert rates(errors) == approx([order, order], abs=0.2)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_integration_is_as_exact_as_asked(tolerance):
    problem = cellar(1, 1)
    run = ph.integrate(problem, fd.Function(problem.V), 10.0, tolerance=tolerance)
    exact = on_one_cell(run.times) - on_one_cell(0) * np.exp(-0.3 * run.times)
    assert run.outputs["floor"] == approx(exact, abs=10 * tolerance)


def test_square_wave():
    """v + g / 2 is continuous, and relaxes at the rate 0.3 to 3 g / 2."""
    V = cellar(1, 1).V
    problem = driven(
        V,
        lambda u, v, p: 0.1 * u.dx(0) * v.dx(0) * fd.dx,
        {"f": 1.0, "T": 6.0},
        lambda p: [fd.DirichletBC(V, fd.conditional(p.t <= p.T / 2, p.f, -p.f), 1)],
        outputs={"floor": lambda u, p: u * fd.ds(2)},
    )
    exact = 1 - 1.5 * (1 + np.tanh(0.45)) * np.exp(-0.3)
    orbit = from_rest(problem, "f", (1, 2), scheme=ph.Radau(4, 4), max_steps=0)[0]
    assert problem.evaluate("floor", orbit.state_at(1.5)) == approx(1 + (exact - 1) * np.exp(-0.15), abs=1e-6)
    assert ph.integrate(problem, orbit, 13.0).outputs["floor"][-1] == approx(exact, abs=1e-4)


@pytest.mark.slow
def test_square_wave_with_a_nonlinear_mass_settles_on_the_orbit():
    V = cellar(2, 1).V
    problem = driven(
        V,
        lambda u, v, p: u.dx(0) * v.dx(0) * fd.dx,
        {"f": 1.0, "T": 1.0},
        lambda p: [fd.DirichletBC(V, fd.conditional(p.t <= p.T / 2, p.f, 0), 1)],
        mass=lambda u, v, p: (u + u**3 / 3) * v * fd.dx,
    )
    orbit = from_rest(problem, "f", (1, 2), scheme=ph.Radau(16, 4), max_steps=0)[0]
    run = ph.integrate(problem, fd.Function(V), 7.4, tolerance=1e-5)
    assert fd.errornorm(run.state, orbit.state_at(0.4)) < 1e-4


@pytest.mark.slow
@pytest.mark.usefixtures("checked_jacobians")
def test_curve_of_period_doublings_under_a_pump_from_the_boundary():
    """The pump w = f exp(2 i t) is uniform. It makes z' = (i - d) z + w conj(z) unstable from f = d on."""
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(2, comm=COMM), "CG", 1, dim=4)

    def residual(u, v, p):
        a, b, x, y = u
        growth = [-2 * b, 2 * a, a * x + b * y - y - p.d * x, b * x - a * y + x - p.d * y]
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(fd.as_vector(growth), v)) * fd.dx

    def bcs(p):
        return [fd.DirichletBC(V.sub(k), p.f * wave(2 * p.t), 1) for k, wave in enumerate((fd.cos, fd.sin))]

    problem = driven(V, residual, {"f": 0.05, "d": 0.1, "T": np.pi}, bcs)
    (event,) = from_rest(problem, "f", (0.05, 0.15)).events()
    curve = ph.continue_curve(event, "d", bounds=(0.1, 0.3), **QUIET)
    assert (event.kind, curve[-1].parameters["d"]) == ("period_doubling", 0.3)
    assert values_of(curve, "f") == approx(values_of(curve, "d"), rel=1e-5)


def test_steady_states_exist_only_while_the_boundary_rests():
    with pytest.raises(ph.InputError, match="forcing acts on this state"):
        ph.continue_steady(cellar(), fd.Function(cellar().V), "T", bounds=(6, 7), **QUIET)


def test_time_needs_a_forcing_period():
    V = cellar().V
    with pytest.raises(ph.InputError, match="forcing_period"):
        ph.Problem(V, lambda u, v, p: u * v * fd.dx, {}, bcs=lambda p: [fd.DirichletBC(V, p.t, 1)])


def test_output_sees_the_boundary_values_of_the_state_that_it_is_given():
    V = cellar().V
    outputs = {"top": lambda u, p: u * fd.ds(1), "clock": lambda u, p: p.t * u * fd.ds(1)}
    problem = driven(
        V,
        lambda u, v, p: u.dx(0) * v.dx(0) * fd.dx,
        {"T": 6.0},
        lambda p: [fd.DirichletBC(V, fd.cos(2 * fd.pi * p.t / p.T), 1)],
        outputs=outputs,
    )
    state = from_rest(problem, "T", (6, 7), max_steps=0)[0].state_at(2.0)
    assert problem.evaluate("top", state) == approx(-0.5, abs=1e-4)
    assert problem.evaluate("clock", state, time=2.0) == approx(-1, abs=2e-4)


FREEZING = {
    "math": lambda symbol, V: math.sin(symbol),
    "if": lambda symbol, V: 1.0 if float(symbol) < 0.51 else 2.0,
    "Constant": lambda symbol, V: fd.Constant(float(symbol)),
    "interpolate": lambda symbol, V: fd.Function(V).interpolate(symbol * fd.SpatialCoordinate(V.mesh())[0]),
}


def heat_with(value, place):
    """`value(p)` is a source, a heat capacity's excess, or a boundary value."""
    V = cellar().V

    def at(own, p):
        return value(p) if place == own else 0

    return driven(
        V,
        lambda u, v, p: (u.dx(0) * v.dx(0) - at("residual", p) * v) * fd.dx,
        {"f": 0.505, "T": 1.0},
        lambda p: [fd.DirichletBC(V, at("bcs", p), 1)],
        mass=lambda u, v, p: (1 + at("mass", p)) * u * v * fd.dx,
    )


@pytest.mark.parametrize("place", ["residual", "mass", "bcs"])
@pytest.mark.parametrize("way", FREEZING)
def test_time_that_has_become_a_number_is_refused(way, place):
    with pytest.raises(ph.InputError, match=r"turns p\.t into a plain number"):
        heat_with(lambda p: FREEZING[way](p.t, cellar().V), place)


@pytest.mark.parametrize("way", FREEZING)
def test_parameter_that_has_become_a_number_is_named(way):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ph.ParhopfWarning)
        heat_with(lambda p: FREEZING[way](p.f, cellar().V) * fd.sin(p.t), "bcs")
    if MPI.COMM_WORLD.rank == 0:
        (warning,) = caught
        assert "turns p.f into a plain number" in str(warning.message)


def test_trial_builds_leave_a_field_of_the_user_at_its_starting_value():
    field = fd.Function(cellar().V)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ph.ParhopfWarning)
        heat_with(lambda p: field.interpolate(p.f), "residual")
    assert fd.norm(field) == approx(0.505)


def test_random_coefficient_is_not_taken_for_a_parameter():
    numbers = np.random.default_rng(0)
    problem = heat_with(lambda p: p.f * numbers.uniform(), "residual")
    assert discrete_of(problem).definition.frozen == []
