"""Steady branches on which a verdict is easily wrong. An ODE is posed on one cell, and on two with strong diffusion."""

import gc

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, first_hopf, index_sequence, oscillator, petsc_options, reaction, trivial_branch
from equations import MODELS, Model
from posing import Posed, Units, space_of
from pytest import approx
from scipy.optimize import brentq

import parhopf as ph
from parhopf.continuation.events import survey

SPACES = pytest.mark.parametrize("kind", ["ode", (2, 1)], ids=["ode", "pde"])
TANK = [("fold", 0.1318027), ("hopf", 0.1315513), ("fold", 0.1312014), ("hopf", 0.1325024)]


def near(events, tolerance):
    return [(kind, approx(value, abs=tolerance)) for kind, value in events]


@SPACES
def test_oregonator_has_two_hopf_points_and_only_solutions(kind):
    posed = Posed(MODELS["oregonator"], kind=kind)
    branch = posed.steady()
    assert posed.events(branch) == near([("hopf", 0.5051936), ("hopf", 2.3321992)], 1e-7)
    for point in branch:
        x, y, z = point.state.dat.data_ro[0]
        assert (2 * 2.016 * x, 0.0768 * y + 2.4e6 * x * y) == approx(
            (0.02 * z, posed.value(point) * 0.01 * z), rel=1e-7
        )


@SPACES
def test_tank_in_small_units(kind):
    posed = Posed(MODELS["tank"], Units(components=1e-7), kind)
    assert sorted(posed.events(posed.steady(bounds=(0, 0.2)))) == near(sorted(TANK), 1e-7)


@pytest.mark.slow
def test_tank_has_its_four_events_whatever_the_upper_bound():
    posed = Posed(MODELS["tank"])
    for high in np.linspace(0.14, 0.52, 20):
        assert sorted(posed.events(posed.steady(bounds=(0, high)))) == near(sorted(TANK), 1e-7)


@SPACES
def test_fold_curve_of_a_plane_has_no_zero_hopf_point(kind):
    fold = Posed(MODELS["tank"], kind=kind).steady().events("fold")[0]
    halves = [ph.continue_curve(fold, "B", bounds=(0, 9.8), step=step, **QUIET) for step in (0.4, -0.4)]
    special = [(point.degeneracy, point.parameters["B"]) for half in halves for point in half if point.degeneracy]
    assert sorted(special) == near([("bogdanov_takens", 7.118951), ("cusp", 6.96)], 1e-6)


@pytest.mark.parametrize("concentration", [1e-3, 1e-6])
def test_tube_in_its_engineers_units(concentration):
    posed = Posed(MODELS["tube"], Units(components=np.array([concentration, 600])))
    hopf = posed.steady().events("hopf")[0]
    assert (posed.value(hopf), hopf.frequency) == approx((0.1650383, 0.364812), rel=5e-6)
    assert hopf.eigenvalues[0] == approx(1j * hopf.frequency, abs=1e-9)
    assert index_sequence(posed.orbits(hopf, max_steps=3)) == [0]


@SPACES
@pytest.mark.parametrize("stiffness", [1e8, 1e12])
def test_hopf_point_beside_a_stiff_mode(kind, stiffness):
    model = Model(
        lambda u, p, lib: [*oscillator(u[0], u[1], p.p), -p.k * u[2]], {"p": -0.3, "k": 0}, (-0.3, 0.4), (0,) * 3
    )
    (hopf,) = Posed(model, kind=kind, k=stiffness).steady().events()
    assert (hopf.kind, hopf.multiplicity, hopf.parameters["p"], hopf.frequency) == (
        "hopf",
        1,
        approx(0, abs=1e-9),
        approx(1),
    )
    orbit = ph.continue_orbits(hopf, bounds=(0, 0.1), **QUIET)[-1]
    assert orbit.multipliers[:2] == approx([1, np.exp(-0.4 * np.pi)], abs=1e-6)


def test_stiff_mode_of_a_large_problem_hides_no_hopf_point():
    problem = reaction(lambda u, p: [*oscillator(u[0], u[1], p.p), 1e12 * (u[0] - u[2])], {"p": -0.3}, 3, cells=150)
    (hopf,) = trivial_branch(problem, (-0.3, 0.4)).events()
    assert (hopf.multiplicity, hopf.parameters["p"], hopf.frequency) == (1, approx(0, abs=1e-9), approx(1))


@pytest.mark.parametrize(
    "options",
    [
        {"stability_pc_type": "gamg"},
        {"stability_pc_type": "jacobi"},
        {"stability_ksp_type": "richardson", "stability_ksp_max_it": 1, "stability_pc_type": "none"},
        {"stability_eps_tol": 0.5, "stability_eps_max_it": 1},
        {"stability_eps_smallest_real": None, "stability_eps_ncv": 4, "stability_eps_nev": 1},
        {"stability_eps_type": "power"},
        {"stability_st_type": "sinvert"},
    ],
    ids=lambda options: " ".join(options),
)
def test_index_does_not_depend_on_solver_options(options):
    problem = ph.models.cgl(fd.RectangleMesh(24, 12, 2, 1), dirichlet=True, r=13.0)
    with petsc_options(**options):
        (point,) = trivial_branch(problem, (13, 14), "r", max_steps=0)
    assert (point.index, point.reliable) == (2, True)


@pytest.mark.filterwarnings("ignore::parhopf.ParhopfWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"steady_ksp_max_it": 0},
        {"steady_ksp_type": "preonly", "steady_inner_pc_type": "jacobi"},
        {"steady_ksp_convergence_test": "skip", "steady_ksp_max_it": 1, "steady_inner_pc_type": "none"},
        {"steady_snes_type": "ksponly"},
        {"steady_snes_convergence_test": "skip"},
        {"steady_snes_linesearch_damping": 1e-9},
    ],
    ids=lambda options: " ".join(options),
)
def test_no_solver_option_yields_a_state_that_is_no_solution(options):
    """The solution is p^2 x (1 - x), and the cubic term makes Newton's method work for it."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(400), "CG", 2)
    (x,) = fd.SpatialCoordinate(V.mesh())

    def residual(u, v, p):
        return (u.dx(0) * v.dx(0) + (u**3 - (p.p**2 * x * (1 - x)) ** 3 - 2 * p.p**2) * v) * fd.dx(degree=8)

    problem = ph.Problem(V, residual, {"p": 1.0}, bcs=[fd.DirichletBC(V, 0, "on_boundary")])
    with petsc_options(**options):
        try:
            branch = ph.continue_steady(
                problem,
                fd.Function(V).interpolate(x * (1 - x)),
                "p",
                bounds=(1, 2),
                max_steps=3,
                stability=False,
                **QUIET,
            )
        except ph.ConvergenceError:
            return
    for point in branch:
        assert fd.errornorm(point.parameters["p"] ** 2 * x * (1 - x), point.state) < 1e-7


@SPACES
def test_switch(kind):
    posed = Posed(MODELS["switch"], kind=kind)
    assert sorted(posed.events(posed.steady())) == near(
        [("fold", 4.228101), ("fold", 9.063088), ("hopf", 11.186247)], 1e-6
    )


@SPACES
def test_fold_at_a_kink(kind):
    posed = Posed(MODELS["stommel"], kind=kind)
    branch = posed.steady()
    assert [kind for kind, _ in posed.events(branch)] == ["fold", "fold"]
    assert posed.events(branch)[1][1] == approx(0.9, abs=1e-8)
    assert (index_sequence(branch), posed.value(branch[-1])) == ([0, 1, 0], 2)


@SPACES
def test_edge_of_a_fractional_power(kind):
    model = Model(
        lambda u, p, lib: [u[0] ** p.n / (258 + u[0] ** p.n) - 4.638 * u[0]], {"n": 2.5163}, (1.5, 4.0), (0.2,)
    )
    posed = Posed(model, kind=kind)
    run = ph.integrate(posed.problem, posed.state(0.2), 20.0)
    assert run.norms[-1] < 1e-7
    for guess in run, posed.state(0.0):
        branch = ph.continue_steady(posed.problem, guess, "n", targets=[3.0], bounds=model.bounds, **QUIET)
        assert (branch.stop_reason, branch.events(), index_sequence(branch)) == ("bounds", [], [0])
        assert (branch[-1].norm, branch[-1].eigenvalues[0]) == approx((0, -4.638), abs=1e-9)


def test_state_beyond_the_edge_of_a_power_is_no_solution():
    problem = reaction(lambda u, p: [p.p - u[0] - u[0] ** 1.5], {"p": 1.0}, 1)
    with pytest.warns(ph.ParhopfWarning, match="negative base"):
        branch = ph.continue_steady(problem, constant(problem, 0.5), "p", bounds=(-1, 1), **QUIET)
    assert (branch.stop_reason, branch[-1].parameters["p"]) == ("stalled", approx(0, abs=1e-6))


def test_infinite_slope_at_the_edge_of_a_power_leaves_the_index_uncertain():
    problem = reaction(lambda u, p: [fd.sqrt(u[0]) - p.p * u[0]], {"p": 1.0}, 1)
    with pytest.warns(ph.ParhopfWarning, match=r"uncertain for p in \[1, 2\]"):
        assert not any(point.reliable for point in trivial_branch(problem, (1, 2)))


def test_eigenvalue_that_jumps_across_the_axis_is_flagged_and_the_branch_goes_on():
    problem = reaction(lambda u, p: [fd.conditional(p.p > 0.4, 1.0, -1.0) * u[0] - u[0] ** 3], {"p": 0.0}, 1)
    with pytest.warns(ph.ParhopfWarning, match="jump across the axis"):
        branch = trivial_branch(problem, (0, 1))
    (event,) = branch.events()
    assert (event.parameters["p"], event.reliable, branch[-1].index) == (approx(0.4, abs=1e-7), False, 1)
    position = list(branch).index(event)
    assert [point.reliable for point in branch[position - 2 : position + 3]] == [True, False, False, False, True]


@pytest.mark.parametrize("imperfection", [1e-2, 1e-4, 1e-6])
def test_step_does_not_jump_across_an_imperfect_pitchfork(imperfection):
    problem = reaction(
        lambda u, p: [p.e + p.p * u[0] - u[0] ** 3, 1 - u[1]], {"p": -1.0, "e": imperfection}, 2, diffusion=10
    )
    branch = ph.continue_steady(problem, constant(problem, 0, 1), "p", bounds=(-1, 1), **QUIET)
    assert (branch.events(), index_sequence(branch)) == ([], [0])
    assert branch[-1].state.dat.data_ro[0, 0] == approx(1, abs=0.01)


def test_mesh_outlives_the_ensemble_that_it_was_built_on():
    def pose():
        return ph.models.cgl(fd.UnitIntervalMesh(2, comm=ph.make_ensemble().comm), r=-0.1)

    problem = pose()
    gc.collect()
    assert first_hopf(problem, (-0.1, 0.1), "r").frequency == approx(1)


def chemostat(saturation):
    """Monod's: the substrate is K D / (1 - D), so the branch never turns, and meets the washout at D = 1 / (1 + K)."""
    constant_k = fd.Constant(saturation)

    def forces(u, p):
        growth = u[0] / (constant_k + u[0])
        return [p.D * (1 - u[0]) - growth * u[1], (growth - p.D) * u[1]]

    def residual(u, v, p):
        return -fd.inner(fd.as_vector(forces(u, p)), v) * fd.dx

    return ph.Problem(space_of("ode", 2, 1.0), residual, {"D": 0.1})


@pytest.mark.parametrize("saturation", [1e-3, 1e-4])
def test_steep_branch_point_is_no_fold_and_an_asymptote_ends_the_branch(saturation):
    problem = chemostat(saturation)
    branch = ph.continue_steady(problem, constant(problem, saturation / 9, 1), "D", bounds=(0.1, 2), **QUIET)
    assert [(event.kind, event.parameters["D"]) for event in branch.events()] == near(
        [("branch", 1 / (1 + saturation))], 1e-8
    )
    assert (branch.stop_reason, branch[-1].parameters["D"]) == ("blow_up", approx(1, abs=1e-8))


def uptake(rate):
    """u' = u_xx + 0.2 - u - k rate(u)."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)

    def residual(u, v, p):
        return (u.dx(0) * v.dx(0) + (u - 0.2 + p.k * rate(u)) * v) * fd.dx(degree=2)

    problem = ph.Problem(V, residual, {"k": 0.01})
    return ph.continue_steady(problem, fd.Function(V).assign(0.19), "k", bounds=(0.01, 1), **QUIET)


@pytest.mark.parametrize("saturation", [1e-5, 1e-7])
@pytest.mark.parametrize("power", [1, 3])
def test_no_step_jumps_across_the_pole_of_a_saturating_rate(saturation, power):
    constant_k = fd.Constant(saturation)
    branch = uptake(lambda u: (u / (constant_k + u)) ** power)
    exact = brentq(lambda u: u - 0.2 + (u / (saturation + u)) ** power, 0, 0.2, xtol=1e-18)
    assert fd.assemble(branch[-1].state * fd.dx) == approx(exact, rel=1e-3)
    assert (branch.stop_reason, branch.events()) == ("bounds", [])


def test_a_quotient_that_stays_finite_is_no_pole():
    """The rate of Hodgkin and Huxley's gates, whose denominator changes its sign at u = 0."""
    branch = uptake(lambda u: u / (1 - fd.exp(-u)))
    exact = brentq(lambda u: u - 0.2 + u / (1 - np.exp(-u)), -2, -0.1)
    assert fd.assemble(branch[-1].state * fd.dx) == approx(exact, rel=1e-7)
    assert len(branch) < 20


def test_excursion_that_the_forecast_has_missed_is_flagged_in_hindsight(monkeypatch):
    """The Hopf points are 0.385 ± 0.003, between the last two samples of a step."""
    monkeypatch.setattr(survey, "suspicion", lambda *table: None)
    problem = reaction(lambda u, p: oscillator(*u, 0.003**2 - (p.p - 0.385) ** 2), {"p": 0.0}, 2)
    with pytest.warns(ph.ParhopfWarning, match="crossed zero and returned"):
        branch = trivial_branch(problem, (0, 1))
    assert (branch.stop_reason, branch.events()) == ("bounds", [])
    assert not all(point.reliable for point in branch)
