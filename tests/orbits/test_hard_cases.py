"""Small cases with orbits that continuation tools have got wrong."""

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, first_hopf, index_sequence, oscillator, reaction, stuart_landau, stuart_landau_hopf, values_of
from pytest import approx

import parhopf as ph
from parhopf.continuation.newton import convergence
from parhopf.multipliers.stability import stability_of
from parhopf.orbits.resampling import standalone


@pytest.mark.parametrize("scheme", [None, ph.Trapezoid(20)], ids=str)
def test_branch_ends_in_the_second_hopf_point(scheme):
    hopf = first_hopf(stuart_landau(b=-1.0), (-0.2, 0.3))
    orbits = ph.continue_orbits(hopf, bounds=(-0.5, 1.5), targets=[0.5, 0.9999], scheme=scheme, **QUIET)
    assert orbits.stop_reason == "hopf"
    assert orbits.events() == [orbits[-1]]
    assert orbits[-1].parameters["p"] == approx(1, abs=1e-9)
    assert orbits[-1].frequency == approx(1, abs=1e-9)
    assert np.all(np.diff([orbit.parameters["p"] for orbit in orbits]) > 0)
    for p in 0.5, 0.9999:
        assert orbits.at(p=p)[0].norm ** 2 == approx(p * (1 - p), rel=1e-3)


@pytest.mark.parametrize("scheme", [ph.Trapezoid(20), ph.Trapezoid(21), ph.Gauss(7, 2), ph.Gauss(7, 3)], ids=str)
def test_stiff_mode_has_no_multiplier_near_the_unit_circle(scheme):
    problem = reaction(lambda u, p: [*oscillator(u[0], u[1], p.p), -1e6 * u[2]], {"p": -0.1}, 3)
    orbits = ph.continue_orbits(
        first_hopf(problem, (-0.1, 0.1)), bounds=(0, 0.5), step=0.15, max_step=0.3, scheme=scheme, **QUIET
    )
    assert not orbits.events()
    assert index_sequence(orbits) == [0]
    assert orbits[-1].multipliers[:2] == approx([1, np.exp(-2 * np.pi)], abs=1e-4)
    assert np.all(abs(orbits[-1].multipliers[2:]) < 1e-8)


@pytest.mark.parametrize("scheme", [None, ph.Trapezoid(40), ph.Gauss(8, 2), ph.Fourier(8)], ids=str)
def test_algebraic_variable_adds_no_eigenvalue_and_no_multiplier(scheme):
    def rates(u, p):
        x, y, w = u
        return [(p.p - w) * x - y, (p.p - w) * y + x, w - x**2 - y**2]

    hopf = first_hopf(reaction(rates, {"p": -0.1}, 3, capacities=[2.0, 2.0, 0.0]), (-0.1, 0.1))
    assert hopf.frequency == approx(0.5)
    assert len(hopf.eigenvalues) == 6
    assert ph.normal_form(hopf).cubic == approx(-1.0)  # |z|^2 is twice that of the normal form's variable
    orbit = ph.continue_orbits(hopf, bounds=(0, 0.25), step=0.08, max_step=0.15, scheme=scheme, **QUIET)[-1]
    assert orbit.period == approx(4 * np.pi, rel=3e-3)
    assert orbit.state_at(1.0).dat.data_ro[:, 2] == approx(0.25, rel=1e-2)
    assert len(orbit.multipliers) == 6
    assert orbit.multipliers[:2] == approx([1, np.exp(-np.pi)], abs=1e-3)


@pytest.mark.parametrize("cells", [2, 20], ids=["schur", "arnoldi"])
def test_double_branch_point_of_orbits(cells):
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p), *((p.p - 0.5) * u[k] - u[k] ** 3 for k in (2, 3))]

    hopf = first_hopf(reaction(rates, {"p": -0.1}, 4, cells=cells), (-0.1, 0.1))
    orbits = ph.continue_orbits(hopf, bounds=(0, 0.8), step=0.2, max_step=0.4, **QUIET)
    (event,) = orbits.events()
    assert (event.kind, event.multiplicity) == ("branch", 2)
    assert event.parameters["p"] == approx(0.5, abs=1e-6)
    assert index_sequence(orbits) == [0, 2]
    with pytest.raises(ph.InputError, match="multiplicity 2"):
        ph.continue_orbits(event, bounds=(0, 0.8))


@pytest.mark.parametrize("cells", [2, 30], ids=["schur", "arnoldi"])
def test_multiplier_next_to_the_trivial_one(cells):
    problem = reaction(lambda u, p: oscillator(*u, p.p), {"p": -0.1}, 2, cells=cells)
    orbits = ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(-1, 1), targets=[1e-6], max_steps=1, **QUIET)
    (orbit,) = orbits.at(p=1e-6)
    assert orbit.norm**2 == approx(1e-6, abs=1e-9)  # Newton's tolerance in p
    assert 1 - orbit.multipliers[1] == approx(4e-6 * np.pi, rel=1e-3)
    assert orbit.multipliers[0] == approx(1, abs=1e-8)
    assert (orbit.index, orbit.reliable) == (0, True)


def test_predictor_period_is_right_to_first_order():
    form = ph.normal_form(stuart_landau_hopf(c=2.0))
    assert form.period(0.01) == approx(2 * np.pi / (1 - 0.02))
    assert form.amplitude(0.01) == approx(0.1)


def test_fast_unstable_mode_is_not_damped_away():
    """The orbit's own time mesh is far too coarse for the second oscillator."""

    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p), *oscillator(u[2], u[3], 5 * (p.p - 0.3), frequency=8.3)]

    hopf = first_hopf(reaction(rates, {"p": -0.1}, 4), (-0.1, 0.1))
    orbits = ph.continue_orbits(hopf, bounds=(0, 0.33), step=0.08, max_step=0.15, **QUIET)
    (torus,) = orbits.events()
    assert (torus.kind, index_sequence(orbits)) == ("torus", [0, 2])
    assert torus.parameters["p"] == approx(0.3, abs=1e-6)


def orbits_with_a_stiff_mode(stiffness, swing):
    """On average, the third component grows at the rate stiffness (p - 0.43). The fourth swings more, but decays."""

    def rates(u, p):
        third = p.stiffness * (p.p - 0.43 + p.swing * u[0]) * u[2]
        return [*oscillator(u[0], u[1], p.p), third, 10 * p.stiffness * p.swing * (-2 - u[0]) * u[3] - 9 * u[3]]

    problem = reaction(rates, {"p": -0.1, "stiffness": stiffness, "swing": swing}, 4, diffusion=10 * stiffness)
    return ph.continue_orbits(first_hopf(problem, (-0.1, 0.1)), bounds=(0, 1), max_steps=10, **QUIET)


@pytest.mark.parametrize(("stiffness", "swing"), [(1e3, 0.0), (1e2, 0.5)])
def test_stiff_mode_is_seen_to_cross_within_a_step(stiffness, swing):
    orbits = orbits_with_a_stiff_mode(stiffness, swing)
    assert values_of(orbits.events(), "p") == approx([0.43], abs=1e-5)
    assert index_sequence(orbits) == [0, 1]
    assert all(orbit.reliable for orbit in orbits)


@pytest.mark.parametrize(("stiffness", "swing"), [(1e5, 0.0), (1e4, 0.5)])
def test_growth_that_no_twin_resolves_is_flagged(stiffness, swing):
    with pytest.warns(ph.ParhopfWarning, match="uncertain"):
        orbits = orbits_with_a_stiff_mode(stiffness, swing)
    assert {orbit.reliable for orbit in orbits if orbit.parameters["p"] > 0.43} == {False}


def test_twin_of_many_unknowns_stays_small_under_strong_growth():
    problem = reaction(lambda u, p: [*oscillator(u[0], u[1], p.p), 200 * u[2]], {"p": 0.1}, 3, cells=500, diffusion=100)
    guess = ph.Guess(problem, lambda t: 0.3 * fd.as_vector([fd.cos(t), fd.sin(t), 0]), 2 * np.pi)
    node = standalone(ph.continue_orbits(guess, name="p", bounds=(0, 1), max_steps=0, stability=False, **QUIET)[0])
    twin, _ = stability_of(node).judged(node)
    assert twin.scheme.intervals < 50
    assert not stability_of(node).fitness.resolves


def test_floquet_mode_is_not_swamped_by_a_huge_multiplier():
    """The third component grows by a factor of 1e27 in a period. The mode sought is that of the radius."""
    problem = reaction(lambda u, p: [*oscillator(u[0], u[1], p.p), 10 * u[2]], {"p": 0.1}, 3, diffusion=100)
    guess = ph.Guess(problem, lambda t: 0.3 * fd.as_vector([fd.cos(t), fd.sin(t), 0]), 2 * np.pi)
    (orbit,) = ph.continue_orbits(guess, name="p", bounds=(0, 1), scheme=ph.Radau(20, 5), max_steps=0, **QUIET)
    (mode,) = ph.floquet_modes(orbit, near=0.3, count=1)
    assert mode.multiplier == approx(np.exp(-0.4 * np.pi), rel=1e-6)


def test_period_blows_up_at_a_saddle_node_on_the_circle():
    """On the circle of radius sqrt(p), the angle obeys a' = 1 - sqrt(p) sin(a)."""

    def rates(u, p):
        return oscillator(*u, p.p, frequency=1 - u[1])

    hopf = first_hopf(reaction(rates, {"p": -0.1}, 2), (-0.1, 0.1))
    orbits = ph.continue_orbits(hopf, bounds=(-0.5, 1.5), targets=[0.99], stability=False, max_step=0.8, **QUIET)
    assert orbits.stop_reason == "period_blow_up"
    assert orbits.at(p=0.99)[0].period == approx(20 * np.pi, rel=1e-5)
    assert orbits[-1].parameters["p"] == approx(1, abs=1e-3)


def test_mass_and_boundary_values_that_depend_on_the_parameter(monkeypatch):
    """p z' = z_xx + SL about the value p, so the orbit has |z - p|^2 = p - 1 and period 2 pi p."""
    # Exact Newton steps, whose count shows a wrong derivative.
    monkeypatch.setattr(convergence, "LOOSEST", convergence.TIGHTEST)
    monkeypatch.setattr(convergence, "SMALL_UPDATE", 0.0)
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(2), "CG", 1, dim=3)

    def residual(u, v, p):
        rates = fd.as_vector([*oscillator(u[0] - u[2], u[1], u[2] - 1), 0])
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=2)

    problem = ph.Problem(
        V,
        residual,
        {"p": 0.8},
        mass=lambda u, v, p: p.p * fd.inner(u, v) * fd.dx,
        bcs=lambda p: [fd.DirichletBC(V.sub(2), p.p, "on_boundary")],
    )
    hopf = first_hopf(problem, (0.8, 1.1))
    assert (hopf.parameters["p"], ph.normal_form(hopf).slope) == approx((1.0, 1 - 1j))
    orbits = ph.continue_orbits(hopf, bounds=(0.9, 1.5), step=0.05, max_step=0.2, **QUIET)
    assert (orbits[-1].period, orbits[-1].norm ** 2) == approx((3 * np.pi, 0.5 + 2 * 1.5**2), rel=1e-6)
    assert max(orbit.cost.newton for orbit in orbits[:-1]) <= 4
