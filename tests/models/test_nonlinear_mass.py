"""Equations d/dt m(u) = -G(u) that are oscillators of known solution in the variable z = m(u).

`test_parallel.py` runs these on two ranks too.
"""

from functools import cache
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf, oscillator, petsc_options, rates, trivial_branch, values_of
from pytest import approx

import parhopf as ph

SHEAR = 0.4
CELLS = 8
SIDE = 6.0


def density(u, p):
    """Its Jacobian is full, unsymmetric, and varies by a factor of three on the orbits. It is zero at u = (k, 0)."""
    first = u[0] - p.k
    return fd.as_vector([fd.exp(first) - 1 + 0.2 * u[1], (1 + p.k) * u[1] + 0.5 * first**2 - 0.3 * first, *u[2:]])


def disguised(growth, parameters, size=2, mesh=None, **more):
    """z_t = Δz + growth(z, p)."""
    V = fd.VectorFunctionSpace(mesh or fd.UnitIntervalMesh(2, comm=COMM), "CG", 1, dim=size)
    dx = fd.dx(degree=2)

    def z_of(u, p):
        return density(list(u), p)

    def residual(u, v, p):
        z = z_of(u, p)
        return (fd.inner(fd.grad(z), fd.grad(v)) - fd.inner(fd.as_vector(growth(z, p)), v)) * dx

    def mass(u, v, p):
        return fd.inner(z_of(u, p), v) * dx

    outputs = {"square": lambda u, p: fd.inner(z_of(u, p), z_of(u, p)) * dx, "x": lambda u, p: z_of(u, p)[0] * dx}
    return ph.Problem(V, residual, {"k": 0.1} | parameters, mass=mass, outputs=outputs, ensemble=ENSEMBLE, **more)


def stuart_landau(z, p):
    return oscillator(z[0], z[1], p.p - p.k**2, p.c)


@cache
def hopf():
    return first_hopf(disguised(stuart_landau, {"p": -0.1, "c": SHEAR}), (-0.1, 0.1))


@cache
def orbit():
    return ph.continue_orbits(hopf(), bounds=(0, 0.21), **QUIET)[-1]


def period(square):
    return 2 * np.pi / (1 - SHEAR * square)


def test_hopf_point_and_its_normal_form():
    assert (hopf().parameters["p"], hopf().frequency) == approx((0.01, 1), abs=1e-9)
    form = ph.normal_form(hopf())
    assert (form.slope, form.cubic.imag / form.cubic.real) == approx((1, SHEAR), abs=1e-8)
    # The parameter k moves the steady state and changes the mass, but the frequency feels neither.
    assert ph.normal_form(hopf(), "k").slope == approx(-0.2, abs=1e-8)


def test_orbit_its_multipliers_and_its_gradients():
    assert (orbit().period, orbit().outputs["square"]) == approx((period(0.2), 0.2), rel=1e-5)
    assert orbit().multipliers[:2] == approx([1, np.exp(-0.4 * period(0.2))], abs=1e-4)
    assert (orbit().index, orbit().reliable) == (0, True)
    slope = period(0.2) ** 2 / (2 * np.pi)
    expected = {"p": SHEAR * slope, "c": 0.2 * slope, "k": -0.2 * SHEAR * slope}
    assert ph.gradient(orbit()) == approx(expected, rel=1e-4)


@pytest.mark.parametrize("preconditioner", ["sweep", "circulant", "direct"])
def test_adjoint_mode_is_dual_to_its_mode_at_all_times(preconditioner):
    with petsc_options(parhopf_preconditioner=preconditioner):
        (mode,), (adjoint,) = (ph.floquet_modes(orbit(), 0.1, adjoint=adjoint) for adjoint in (False, True))
    assert mode.multiplier == approx(np.exp(-0.4 * period(0.2)), rel=1e-4)
    for time in 0.3, 2.0, 5.0:
        u = orbit().state_at(time)
        z = density(list(u), SimpleNamespace(k=0.1))
        product = fd.derivative(fd.inner(z, adjoint.at(time)[0]) * fd.dx, u, mode.at(time)[0])
        assert fd.assemble(product) == approx(1, abs=5e-3)


@pytest.mark.parametrize(
    ("scheme", "order"), [(ph.Trapezoid, 2), (lambda n: ph.Radau(n, 2), 3), (lambda n: ph.Gauss(n, 2), 4)]
)
def test_schemes_keep_their_order(scheme, order):
    periods = [ph.resample(orbit(), scheme(intervals)).period for intervals in (24, 48, 96)]
    assert rates(np.array(periods) - period(0.2)) == approx([order, order], abs=0.25)


@pytest.mark.usefixtures("checked_jacobians")
def test_hopf_curve():
    curve = ph.continue_curve(hopf(), "k", bounds=(0.1, 0.5), **QUIET)
    assert curve[-1].parameters["k"] == 0.5
    assert values_of(curve, "p") == approx(np.array(values_of(curve, "k")) ** 2, abs=1e-8)


def until(kind):
    return {"callback": lambda orbit: orbit.kind == kind, **QUIET}


@pytest.mark.slow
@pytest.mark.usefixtures("checked_jacobians")
def test_curve_of_folds_of_orbits():
    """|z|² - 4 |z|⁴ = k² - p has a fold at p = k² - 1/16."""

    def growth(z, p):
        square = z[0] ** 2 + z[1] ** 2
        return oscillator(z[0], z[1], p.p - p.k**2 + 2 * square - 4 * square**2, SHEAR)

    start = first_hopf(disguised(growth, {"p": -0.1}), (-0.1, 0.1))
    (fold,) = ph.continue_orbits(start, bounds=(-0.2, 0.1), **until("fold")).events()
    curve = ph.continue_curve(fold, "k", bounds=(0.1, 0.4), **QUIET)
    assert curve[-1].parameters["k"] == 0.4
    assert values_of(curve, "p") == approx(np.array(values_of(curve, "k")) ** 2 - 1 / 16, abs=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("checked_jacobians")
def test_curve_of_torus_points():
    """A second oscillator, whose mass varies with the first, grows at the rate |z|² - k."""

    def growth(z, p):
        return [*oscillator(z[0], z[1], p.p), *oscillator(z[2], z[3], z[0] ** 2 + z[1] ** 2 - p.k, frequency=0.3)]

    start = first_hopf(disguised(growth, {"p": -0.1}, 4), (-0.1, 0.05))
    (torus,) = ph.continue_orbits(start, bounds=(0, 0.2), **until("torus")).events()
    curve = ph.continue_curve(torus, "k", bounds=(0.1, 0.2), **QUIET)
    assert curve[-1].parameters["k"] == 0.2
    assert values_of(curve, "p") == approx(values_of(curve, "k"), abs=1e-5)


@cache
def orbit_on_a_square():
    mesh = fd.SquareMesh(CELLS, CELLS, SIDE, quadrilateral=True, comm=COMM)
    start = first_hopf(disguised(stuart_landau, {"p": -0.1, "c": 0.0}, mesh=mesh), (-0.1, 0.1))
    return ph.continue_orbits(start, bounds=(0, 0.21), **QUIET)[-1]


@pytest.mark.parametrize("method", ["auto", "subspace", "shift-invert", "arnoldi", "schur"])
def test_each_method_finds_the_multipliers_on_a_square(method):
    angle = np.pi / CELLS
    wave = 6 * (CELLS / SIDE) ** 2 * (1 - np.cos(angle)) / (2 + np.cos(angle))
    result = ph.floquet(orbit_on_a_square(), 4, method=method)
    assert result.multipliers[:4] == approx(np.exp(-2 * np.pi * np.array([0, wave, wave, 0.4])), abs=2e-4)
    assert (result.index, result.reliable) == (0, True)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_integration_follows_the_logistic_law_of_the_amplitude(tolerance):
    problem = disguised(stuart_landau, {"p": 0.21, "c": SHEAR})
    start = fd.Function(problem.V).assign(fd.Constant([0.15, 0.0]))
    run = ph.integrate(problem, start, 15.0, tolerance=tolerance)
    first = run.outputs["square"][0]
    exact = 0.2 / (1 + (0.2 / first - 1) * np.exp(-0.4 * run.times))
    assert run.outputs["square"] == approx(exact, rel=50 * tolerance)


def test_integration_resolves_u_where_its_density_grows_evenly():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=COMM), "CG", 1)
    problem = ph.Problem(
        V,
        lambda u, v, p: (u.dx(0) * v.dx(0) - v) * fd.dx,
        {},
        mass=lambda u, v, p: fd.exp(u) * v * fd.dx,
        ensemble=ENSEMBLE,
    )
    run = ph.integrate(problem, fd.Function(V), 50.0)
    assert run.norms == approx(np.log1p(run.times), rel=1e-5)


def melting(latent):
    """H(u)_t = u_xx + 1 with the enthalpy H = u + latent(u), so a uniform state from zero has H = t."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=COMM), "CG", 1)
    return ph.Problem(
        V,
        lambda u, v, p: (u.dx(0) * v.dx(0) - v) * fd.dx,
        {},
        mass=lambda u, v, p: (u + latent(u)) * v * fd.dx,
        ensemble=ENSEMBLE,
    )


@pytest.mark.parametrize("heat", [0.1, 0.5, 2.0])
@pytest.mark.parametrize("width", [0.1, 0.01])
def test_integration_does_not_step_over_a_latent_heat(heat, width):
    problem = melting(lambda u: fd.Constant(heat) * fd.min_value(fd.max_value((u - 1) / fd.Constant(width), 0), 1))
    run = ph.integrate(problem, fd.Function(problem.V), 6.0)
    exact = np.interp(run.times, [0, 1, 1 + width + heat, 6], [0, 1, 1 + width, 6 - heat])
    assert run.norms == approx(exact, abs=1e-4)


@pytest.mark.parametrize("latent", [lambda u: fd.conditional(u > 1, 2, 0), lambda u: fd.sign(u - 1)])
def test_mass_with_a_jump_is_refused(latent):
    with pytest.raises(ph.InputError, match="as a ramp"):
        melting(latent)


def test_enthalpy_is_conserved_by_integration_and_by_a_constraint():
    """(u + u³)_t = u_xx settles where u + u³ is its first mean."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(8, comm=COMM), "CG", 1)

    def enthalpy(u, v, p):
        return (u + u**3) * v * fd.dx

    problem = ph.Problem(
        V,
        lambda u, v, p: u.dx(0) * v.dx(0) * fd.dx,
        {"total": 2.0},
        mass=enthalpy,
        outputs={"heat": lambda u, p: enthalpy(u, 1, p)},
        constraints={"heat": ph.Constraint(lambda u, p: (u + u**3 - p.total) * fd.dx)},
        ensemble=ENSEMBLE,
    )
    start = fd.Function(V).interpolate(2 * fd.SpatialCoordinate(V.mesh())[0])
    run = ph.integrate(problem, start, 20.0)
    assert run.outputs["heat"] == approx(np.full(101, 3.0), rel=1e-5)
    state = ph.continue_steady(problem, run.state, "total", bounds=(2, 10), **QUIET)[-1]
    assert (state.norm, state.index, state.reliable) == (approx(2), 0, True)
    assert state.eigenvalues[0] == approx(-6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8)) / 13)


@pytest.mark.slow
def test_travelling_wave_has_the_speed_of_its_density():
    """The frame moves m(u), and not u."""
    mesh = fd.PeriodicIntervalMesh(64, 2 * np.pi, comm=COMM)
    parameters = {"p": 0.9, "c": SHEAR}
    problem = disguised(stuart_landau, parameters, mesh=mesh, symmetries={"speed": ph.Translation()})
    start = trivial_branch(problem, (0.9, 1.1)).events("hopf")[0]
    wave = ph.continue_waves(start, bounds=(0.9, 1.11), **QUIET)[-1]
    assert abs(wave.parameters["speed"]) == approx(1 - SHEAR * 0.1, abs=2e-3)


def test_stored_branch_resumes_and_tells_another_mass(tmp_path):
    options = {"bounds": (0, 0.21), "output": tmp_path, **QUIET}
    ph.continue_orbits(hopf(), max_steps=2, **options)
    assert ph.continue_orbits(hopf(), **options)[-1].period == approx(orbit().period, rel=1e-8)

    def steady(power):
        V = hopf().problem.V
        problem = ph.Problem(
            V,
            lambda u, v, p: fd.inner(u - fd.as_vector([p.p, 0]), v) * fd.dx,
            {"p": 0.0},
            mass=lambda u, v, p: (1 + u[0] ** power) * fd.inner(u, v) * fd.dx,
            ensemble=ENSEMBLE,
        )
        return trivial_branch(problem, (0, 1), output=tmp_path / "steady")[-1]

    assert steady(2).eigenvalues.max() == approx(-1 / 4)
    with pytest.raises(ph.StorageError):
        steady(4)


def test_mass_may_depend_on_the_time():
    """(ρ u)' = 1 - ρ u for the density ρ = 2 + cos t."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=COMM), "CG", 1)
    problem = ph.Problem(
        V,
        lambda u, v, p: (u.dx(0) * v.dx(0) + ((2 + fd.cos(p.t)) * u - p.f) * v) * fd.dx,
        {"f": 1.0, "T": 2 * np.pi},
        mass=lambda u, v, p: (2 + fd.cos(p.t)) * u * v * fd.dx,
        forcing_period="T",
        ensemble=ENSEMBLE,
    )
    run = ph.integrate(problem, fd.Function(V), 8 * np.pi + 1)
    found = ph.continue_orbits(run, name="f", bounds=(1, 2), **QUIET)[-1]
    assert run.norms[-1] == approx(1 / (2 + np.cos(1)), rel=1e-4)
    assert fd.norm(found.state_at(1.0)) == approx(2 / (2 + np.cos(1)), rel=1e-4)
    assert found.multipliers[0] == approx(np.exp(-2 * np.pi), rel=1e-3)
