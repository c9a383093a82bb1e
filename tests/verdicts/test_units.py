"""Whatever else a user computes from a branch must not depend on the units either."""

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, oscillator, petsc_options
from equations import MODELS, Model
from posing import Posed, Units
from pytest import approx

import parhopf as ph

SEEDS = pytest.mark.parametrize("seed", range(3))


def units_of(seed, model):
    """The two extremes, and a random mixture."""
    count = len(model.guess)
    if seed == 2:
        return Units.random(np.random.default_rng(seed), count)
    factor = (1e-12, 1e12)[seed]
    return Units(factor ** ((-1.0) ** np.arange(count)), factor, factor, 1 / factor, factor)


def sheared(u, p, lib):
    """The frequency is 1 - c |z|^2, with |z|^2 held in a third variable that is zero at rest."""
    x, y, square = u
    growth, frequency = p.p - p.c3 * square - square**2, 1 - p.c * square
    return [growth * x - frequency * y, growth * y + frequency * x, 1e6 * (x**2 + y**2 - square)]


SHEARED = Model(sheared, {"p": -0.2, "c": 0.5, "c3": 1.0}, (-0.2, 0.3), (0, 0, 0))


@SEEDS
@pytest.mark.parametrize("kind", ["ode", (2, 1)], ids=["ode", "pde"])
def test_normal_form_orbits_and_their_sensitivities(seed, kind):
    units = units_of(seed, SHEARED)
    posed = Posed(SHEARED, units, kind)
    (hopf,) = posed.steady().events()
    form = ph.normal_form(hopf)
    assert form.supercritical
    assert form.period(0.01 * units.parameter) / units.time == approx(2 * np.pi / 0.995, rel=1e-5)
    assert form.amplitude(0.01 * units.parameter) == approx(
        0.1 * np.linalg.norm(posed.sizes[:2]) / 2**0.5, rel=1e-5, abs=0
    )

    orbit = posed.orbits(hopf)[-1]
    square = np.sqrt(0.55) - 0.5
    period = 2 * np.pi / (1 - square / 2)
    assert orbit.period / units.time == approx(period, rel=1e-5)
    assert orbit.norm**2 == approx(posed.sizes**2 @ [square / 2, square / 2, square**2], rel=1e-5, abs=0)
    assert ph.floquet(orbit).multipliers[1] == approx(np.exp(-(2 * square + 4 * square**2) * period), rel=1e-4)
    assert ph.gradient(orbit)["c"] / units.time == approx(period * square / (1 - square / 2), rel=1e-4)
    assert ph.resample(orbit, ph.Fourier(9)).period == approx(orbit.period, rel=1e-5, abs=0)


@SEEDS
def test_curves(seed):
    posed = Posed(MODELS["tank"], units_of(seed, MODELS["tank"]))
    fold = posed.steady().events("fold")[0]
    halves = [ph.continue_curve(fold, "B", bounds=(6.5, 7.5), step=step, **QUIET) for step in (0.05, -0.05)]
    special = sorted((point.degeneracy, point.parameters["B"]) for half in halves for point in half if point.degeneracy)
    assert special == [("bogdanov_takens", approx(7.118951, abs=1e-6)), ("cusp", approx(6.96, abs=1e-6))]

    posed = Posed(SHEARED, units_of(seed, SHEARED))
    (bautin,) = ph.continue_curve(posed.steady().events()[0], "c3", bounds=(-1, 1), **QUIET).events("bautin")
    folds = ph.continue_curve(bautin, "c3", bounds=(-0.6, 1), orbit_folds=True, **QUIET)
    assert (bautin.parameters["c3"], folds[-1].parameters["c3"]) == approx((0, -0.6), abs=1e-5)
    assert posed.value(folds[-1]) == approx(-0.09, abs=1e-6)


@SEEDS
def test_simulation_and_the_orbit_that_it_settles_on(seed):
    units = units_of(seed, SHEARED)
    posed = Posed(SHEARED, units, p=0.24)
    rest = posed.steady(max_steps=0)[0]
    run = ph.integrate(posed.problem, rest, 60 * units.time, perturbation=1e-3 * posed.sizes.max(), samples=2)
    x, y, square = run.state.dat.data_ro[0] / posed.sizes
    assert (x**2 + y**2, square) == approx((0.2, 0.2), rel=1e-4)
    assert posed.orbits(run, max_steps=0)[0].period / units.time == approx(2 * np.pi / 0.9, rel=1e-5)


@SEEDS
def test_diagram(seed):
    def rates(u, p, lib):
        return [*oscillator(u[0], u[1], p.p - 0.4), p.p * u[2] - u[2] ** 3]

    model = Model(rates, {"p": -0.2}, (-0.2, 0.6), (0, 0, 0))
    posed = Posed(model, units_of(seed, model))
    diagram = ph.explore(posed.problem, posed.state(0.0), "p", bounds=posed.options()["bounds"], **QUIET)
    assert (list(diagram), diagram.skipped) == (
        ["steady", "branch1", "hopf1", "branch1.hopf1"],
        {"branch1b": "branch1"},
    )
    assert diagram["branch1.hopf1"][-1].norm ** 2 == approx(posed.sizes**2 @ [0.1, 0.1, 0.6], rel=1e-5, abs=0)


@SEEDS
def test_resuming_gives_the_same_points(seed, tmp_path):
    def pose():
        return Posed(MODELS["switch"], units_of(seed, MODELS["switch"]))

    whole = pose().steady()
    for steps in 7, 20, 500:
        resumed = pose().steady(output=tmp_path, max_steps=steps)
    assert [point.kind for point in resumed] == [point.kind for point in whole]
    assert [point.norm for point in resumed] == approx([point.norm for point in whole], rel=1e-7, abs=0)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_infinite_bounds_take_their_scale_from_the_equation(factor):
    posed = Posed(MODELS["selkov"], Units(parameter=factor))
    branch = posed.steady(bounds=(0, np.inf), callback=lambda point: point.kind == "hopf")
    assert (posed.value(branch.events()[0]), len(branch) < 100) == (approx(0.12**0.5), True)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_wave_with_a_conserved_quantity_and_moving_boundary_values(factor):
    """Stuart-Landau in a turning frame. Its growth rate is a third variable, which trades with a store."""
    V = fd.VectorFunctionSpace(fd.IntervalMesh(2, factor), "CG", 1, dim=5)
    size = fd.Constant(factor)

    def residual(state, v, p):
        u = state / size
        rates = fd.as_vector([*oscillator(u[0], u[1], u[2] + u[4], shear=0.5), u[3] - u[2], u[2] - u[3], 0])
        return (size**2 * fd.inner(u.dx(0), v.dx(0)) - fd.inner(rates, v)) * fd.dx(degree=2)

    problem = ph.Problem(
        V,
        residual,
        {"p": -0.5 * factor},
        bcs=lambda p: [fd.DirichletBC(V.sub(4), p.p, "on_boundary")],
        constraints={"total": ph.Constraint(lambda u, p: (u[2] + u[3] - 0.4 * size) * fd.dx)},
        symmetries={"turn": ph.Gauge()},
    )
    bounds = (-0.5 * factor, 0.1 * factor)
    (hopf,) = ph.continue_steady(problem, fd.Function(V), "p", bounds=bounds, **QUIET).events()
    wave = ph.continue_waves(hopf, bounds=bounds, **QUIET)[-1]
    assert (hopf.parameters["p"] / factor, hopf.frequency * factor) == approx((-0.2, 1))
    assert (wave.parameters["turn"] * factor, wave.index) == approx((0.85, 0))
    assert ph.lab_frame(wave).period / factor == approx(2 * np.pi / 0.85)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_large_problem_with_multigrid(factor):
    """The cGL equation on a square, with its real and imaginary part in different units."""

    def last_orbit(factor):
        mesh = fd.SquareMesh(16, 16, np.pi * factor, quadrilateral=True)
        V = fd.VectorFunctionSpace(mesh, "CG", 1)
        inverse, length = fd.Constant(np.diag([factor, 1 / factor])), fd.Constant(factor)

        def residual(state, v, p):
            u = inverse * state
            rates = fd.as_vector(oscillator(u[0], u[1], p.p, shear=0.3))
            return (length**2 * fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=2)

        def mass(state, v, p):
            return length * fd.inner(inverse * state, v) * fd.dx

        problem = ph.Problem(V, residual, {"p": 1.9}, mass=mass, bcs=[fd.DirichletBC(V, 0, "on_boundary")])
        with petsc_options(parhopf_inner_solver="multigrid"):
            (hopf,) = ph.continue_steady(problem, fd.Function(V), "p", bounds=(1.9, 2.1), step=0.15, **QUIET).events()
            orbit = ph.continue_orbits(hopf, bounds=(1.9, 2.1), scheme=ph.Radau(4, 3), step=0.05, **QUIET)[-1]
        return hopf.parameters["p"], orbit.period / factor, orbit.index, orbit.multipliers[1].real

    assert last_orbit(factor) == approx(last_orbit(1.0), rel=1e-4)
