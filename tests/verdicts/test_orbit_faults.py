"""Branches of orbits on which a verdict is easily wrong, or that are hard to follow."""

import firedrake as fd
import numpy as np
import pytest
from cases import (
    QUIET,
    constant,
    first_hopf,
    index_sequence,
    oscillator,
    petsc_options,
    reaction,
    trivial_branch,
    values_of,
)
from equations import MODELS
from posing import Posed, space_of
from pytest import approx
from reference import shot

import parhopf as ph

SPACES = pytest.mark.parametrize("kind", ["ode", pytest.param((2, 1), marks=pytest.mark.slow)], ids=["ode", "pde"])


@pytest.mark.parametrize("gap", [0.04, -0.01, 1e-3, -1e-5])
def test_pair_that_turns_unstable_beside_a_real_mode_that_turns_stable(gap):
    def rates(u, p):
        pair = oscillator(u[2], u[3], p.p - 0.5, frequency=0.37)
        return [*oscillator(u[0], u[1], p.p), *pair, (0.5 + p.gap - p.p) * u[4] - u[4] ** 3]

    steady = trivial_branch(reaction(rates, {"p": -0.1, "gap": gap}, 5), (-0.1, 1))
    orbits = ph.continue_orbits(steady.events()[0], bounds=(-0.1, 1), **QUIET)
    for events, pair in (steady.events()[1:], "hopf"), (orbits.events(), "torus"):
        assert {event.kind: event.parameters["p"] for event in events} == approx(
            {pair: 0.5, "branch": 0.5 + gap}, abs=1e-7
        )
    assert index_sequence(orbits) == ([1, 3, 2] if gap > 0 else [1, 0, 2]) or abs(gap) < 1e-4


def test_period_doubling_right_after_a_fold():
    """The circle has |z|^4 - |z|^2 = p, with its fold at |z|^2 = 1/2. The band has the rates -0.71 +- |z|."""

    def rates(u, p):
        x, y, a, b = u
        square, band = x**2 + y**2, oscillator(a, b, -0.71, frequency=0.5)
        return [*oscillator(x, y, p.p + 2 * square - square**2), band[0] + x * a + y * b, band[1] + y * a - x * b]

    hopf = first_hopf(reaction(rates, {"p": -0.1}, 4), (-0.1, 0.1))
    events = ph.continue_orbits(hopf, bounds=(-0.5, 0.5), **QUIET).events()
    assert [event.kind for event in events] == ["fold", "period_doubling"]
    assert values_of(events, "p") == approx([-0.25, 0.71**4 - 0.71**2], abs=1e-7)


@pytest.mark.parametrize("offset", [2e-4, 2e-5])
def test_event_within_the_first_step(offset):
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p), *oscillator(u[2], u[3], p.p - p.offset, frequency=0.37)]

    hopf = first_hopf(reaction(rates, {"p": -0.1, "offset": offset}, 4), (-0.1, 0.1))
    (torus,) = ph.continue_orbits(hopf, bounds=(-1, 1), max_steps=2, **QUIET).events()
    assert (torus.kind, torus.parameters["p"]) == ("torus", approx(offset, rel=1e-3))


def test_fold_within_the_first_step():
    problem = ph.models.cgl(fd.UnitIntervalMesh(2), r=-0.1, c3=-0.004)
    (fold,) = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1), "r"), bounds=(-1, 1), max_steps=2, **QUIET).events()
    assert (fold.kind, fold.parameters["r"]) == ("fold", approx(-(0.004**2) / 4, rel=1e-2))


@pytest.mark.slow
def test_coarse_trapezoid_rule_invents_no_event_beside_the_hopf_point():
    mesh = fd.BoxMesh(14, 7, 4, 2 * np.pi, np.pi, np.pi / 2)
    problem = ph.models.cgl(mesh, degree=2, dirichlet=True, r=4.5)
    orbits = ph.continue_orbits(
        first_hopf(problem, (4.5, 5.6), "r"), bounds=(4.5, 5.6), scheme=ph.Trapezoid(24), **QUIET
    )
    (fold,) = orbits.events()
    assert (fold.kind, fold.parameters["r"], index_sequence(orbits)) == ("fold", approx(5.07, abs=0.02), [1, 0])


@pytest.mark.slow
@SPACES
def test_pitchfork_of_the_lorenz_orbits_survives_the_time_mesh(kind):
    posed = Posed(MODELS["lorenz"], kind=kind, rho=280.0)
    settled = ph.integrate(posed.problem, posed.state([1.0, 1.0, 280.0]), 20.0, samples=1)
    events = posed.events(posed.orbits(settled, bounds=(220, 350)))
    assert events[0] == ("branch", approx(312.9735, rel=1e-5))
    assert [kind for kind, _ in events[1:]] == ["period_doubling"]  # on the mirror image


@pytest.mark.slow
@SPACES
def test_canard(kind):
    posed = Posed(MODELS["fitzhugh_nagumo"], kind=kind)
    first, second = posed.steady().events("hopf")
    orbits = posed.orbits(first, targets=[0.0])
    expected = [("fold", -0.55082), ("fold", 0.55082), ("hopf", posed.value(second))]
    assert posed.events(orbits) == [(kind, approx(value, abs=1e-5)) for kind, value in expected]
    assert (orbits.at(I=0.0)[0].period, orbits.stop_reason) == (approx(36.4183, abs=1e-4), "hopf")
    assert index_sequence(orbits) == [1, 0, 1, 0]


@pytest.mark.parametrize("steepness", [2e5, pytest.param(1e6, marks=pytest.mark.slow)])
def test_mode_almost_parallel_to_a_steep_branch_makes_no_fold(steepness):
    """|z|^2 = s solves p = 1/2 + (s^2 - s) / steepness. A mode that drives z grows at the rate s - 0.3."""

    def rates(u, p):
        square, mode = u[0] ** 2 + u[1] ** 2, u[2] - 1
        growth = p.p - 0.5 + square + (square - square**2) / steepness + mode
        return [*oscillator(u[0], u[1], growth), (square - 0.3) * mode]

    problem = reaction(rates, {"p": 0.4}, 3, diffusion=100.0)
    rest = fd.Function(problem.V).assign(fd.Constant([0, 0, 1]))
    (hopf,) = ph.continue_steady(problem, rest, "p", bounds=(0.4, 0.6), **QUIET).events()
    orbits = ph.continue_orbits(hopf, bounds=(0, 1), callback=lambda orbit: orbit.norm**2 > 1.6, **QUIET)
    assert [event.kind for event in orbits.events()] == ["branch", "fold"]
    assert [event.norm**2 - 1 for event in orbits.events()] == approx([0.3, 0.5], abs=1e-3)


@pytest.mark.slow
def test_homoclinic_end_is_recognised_within_a_few_steps():
    """The value is that of these ten cells, to which finer time meshes converge."""
    posed = Posed(MODELS["tube"])
    orbits = posed.orbits(posed.steady().events("hopf")[0])
    assert (orbits.stop_reason, posed.value(orbits[-1])) == ("period_blow_up", approx(0.1812944, abs=2e-6))
    assert sum(abs(posed.value(orbit) - 0.1812944) < 2e-6 for orbit in orbits) <= 8


@pytest.mark.parametrize(
    "options",
    [
        {"floquet_inner_pc_type": "jacobi"},
        {"floquet_inner_pc_type": "jacobi", "floquet_interval_ksp_type": "preonly"},
        {"floquet_eps_tol": 0.5, "floquet_eps_smallest_magnitude": None},
    ],
    ids=lambda options: " ".join(options),
)
def test_multipliers_do_not_depend_on_solver_options(options):
    problem = ph.models.cgl(fd.IntervalMesh(24, 1.0), r=-0.1)
    hopf = first_hopf(problem, (-0.1, 0.1), "r")
    with petsc_options(**options):
        (orbit,) = ph.continue_orbits(hopf, bounds=(-0.1, 0.1), step=0.05, max_steps=1, **QUIET)
    square = orbit.norm**2
    assert (orbit.index, orbit.reliable) == (1, True)
    assert orbit.multipliers[0] == approx(np.exp((2 * square - 4 * square**2) * orbit.period), abs=1e-3)


def test_event_just_before_the_branch_ends_in_a_hopf_point():
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p * (1 - p.p)), *oscillator(u[2], u[3], p.p - 0.9999, frequency=0.37)]

    orbits = ph.continue_orbits(first_hopf(reaction(rates, {"p": -0.1}, 4), (-0.1, 0.1)), bounds=(-1, 2), **QUIET)
    assert [event.kind for event in orbits.events()] == ["torus", "hopf"]
    assert values_of(orbits.events(), "p") == approx([0.9999, 1], abs=1e-7)


@pytest.mark.slow
def test_pitchfork_that_a_given_scheme_makes_imperfect_is_not_passed_in_silence():
    posed = Posed(MODELS["lorenz"], rho=280.0)
    settled = ph.integrate(posed.problem, posed.state([1.0, 1.0, 280.0]), 20.0, samples=1)
    uneven = ph.Radau(16, 4).refined_near(0.7, 0.2)
    with pytest.warns(ph.ParhopfWarning, match=r"rho in \[3[01]\d.*time mesh decides"):
        orbits = posed.orbits(settled, bounds=(250, 350), scheme=uneven)
    assert (orbits.stop_reason, orbits[0].reliable, orbits[-1].reliable) == ("bounds", True, True)


def test_forced_orbit_from_a_guess_that_is_zero():
    """u' = -u + cos t has the orbit (cos t + sin t) / 2."""

    def residual(u, v, p):
        return (u[0] - fd.cos(2 * np.pi * p.t / p.T)) * v[0] * fd.dx + u[1] * v[1] * fd.dx

    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(2), "DG", 0, dim=2)
    problem = ph.Problem(V, residual, {"T": 2 * np.pi}, forcing_period="T")
    guess = ph.Guess(problem, lambda t: fd.as_vector([0 * t, 0 * t]))
    orbit = ph.continue_orbits(guess, name="T", bounds=(6, 7), max_steps=1, **QUIET)[0]
    assert fd.assemble(orbit.state_at(0.0)[0] * fd.dx) == approx(0.5, abs=1e-5)


def test_orbit_through_kinks_is_surely_stable():
    """McKean's oscillator; the period is from SciPy's integration."""

    def residual(u, v, p):
        forces = [10 * (abs(u[0] + 1) - abs(u[0] - 1) - u[0] - u[1]), u[0] - p.a]
        return -fd.inner(fd.as_vector(forces), v) * fd.dx

    problem = ph.Problem(space_of("ode", 2, 1.0), residual, {"a": 0.0})
    settled = ph.integrate(problem, constant(problem, 0.1, 0), 20.0, samples=1)
    orbits = ph.continue_orbits(settled, name="a", bounds=(0, 0.5), max_steps=2, **QUIET)
    assert (orbits[0].period, index_sequence(orbits)) == (approx(2.96574, rel=1e-4), [0])


def test_a_component_keeps_its_digits_far_below_its_peak():
    problem = ph.Problem(space_of("ode", 2, 1.0), lambda u, v, p: p.rate * fd.inner(u, v) * fd.dx, {"rate": 1.0})
    end = ph.integrate(problem, constant(problem, 1, 1), 15.0).state
    assert fd.assemble(end[0] * fd.dx) == approx(np.exp(-15), rel=1e-3)


def test_twin_of_a_fourier_orbit_is_refined_beside_a_period_doubling():
    """The first twin puts this multiplier on the wrong side of -1, while its trivial one happens to be exact."""
    model = MODELS["hastings_powell"]
    problem = Posed(model).problem
    steady = ph.continue_steady(problem, constant(problem, *model.guess), "b", bounds=(2, 2.2), **QUIET)
    options = {"scheme": ph.Fourier(24), "stability": False, **QUIET}
    orbit = ph.continue_orbits(steady.events("hopf")[0], bounds=(2, 2.291), **options)[-1]
    states = np.array([orbit.state_at(time).dat.data_ro[0] for time in np.linspace(0, orbit.period, 200)])
    _, multipliers = shot(model, np.append(states[np.argmax(states[:, 0])], orbit.period), 2.291)
    result = ph.floquet(orbit)
    assert (result.index, result.reliable) == (1, True)
    assert abs(result.multipliers[0] - multipliers.real.min()) < 3 * result.error < 3e-4
